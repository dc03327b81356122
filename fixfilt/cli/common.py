"""What the commands share. Import heavy layers inside a command, so that --help stays quick."""

import json
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from fixfilt.api import Design, load
from fixfilt.errors import InputError, ToolWarning
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.options import Effort, SimulatorName

SpecArgument = Annotated[
    Path, typer.Argument(metavar="SPEC", help="A spec (.toml) or a lock file.", show_default=False)
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
RawOption = Annotated[bool, typer.Option("--raw", help="Values in files are raw integers (codes).")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace a spec that exists.")]
RateOption = Annotated[
    int | None,
    typer.Option(metavar="R", help="The ratio on the core's `rate` port, if it has one."),
]
SimulatorOption = Annotated[
    SimulatorName,
    typer.Option(
        "--sim",
        case_sensitive=False,
        metavar="NAME",
        help="The simulator: verilator, icarus, amaranth, or auto for what is installed.",
    ),
]
EffortOption = Annotated[
    Effort,
    typer.Option(
        case_sensitive=False,
        metavar="LEVEL",
        help="How long the stimuli are: quick, standard or thorough.",
    ),
]

# No markup: brackets in users' names and paths stay text.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def refuse_existing(spec: Path, force: bool) -> None:
    """A spec may hold the user's edits, so only --force replaces one."""
    if spec.is_file() and not force:
        raise InputError("exists. Choose another name, or add --force.", (str(spec),))


def load_at_rate(spec: Path, rate: int | None) -> Design:
    """The design in `spec`, with `--rate` on its `rate` port if that is given."""
    design = load(spec)
    return design if rate is None else design.at_rate(rate)


def warn_of_misses(design: Datapath) -> None:
    """For a command that gives no verdict, so that its success is not taken for one."""
    from fixfilt.verdict.verdict import verdict_of

    for miss in verdict_of(design).missed_response():
        err.print(f"warning: {miss}. `fixfilt analyze` gives the remedy.")


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(results: Any) -> None:
    """Print strict JSON, in which an infinite or undefined number is null."""
    print(json.dumps(_finite(results), indent=2))


@contextmanager
def tool_warnings_printed() -> Iterator[None]:
    """Print every `ToolWarning` on standard error, without Python's file name and source line."""
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **keys: Any) -> None:
        if issubclass(category, ToolWarning):
            err.print(f"warning: {message}")
        else:
            show_others(message, category, *where, **keys)

    with warnings.catch_warnings(action="always", category=ToolWarning):
        warnings.showwarning = show
        yield


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A progress bar on a terminal. The callback takes how much is done so far."""
    from rich.progress import Progress

    with Progress(console=err, transient=True, disable=not err.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
