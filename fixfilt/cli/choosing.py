"""What `nearest` and `antialias` share: a numbered list, and one row of it written as a spec."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import dedent
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fixfilt.cli.common import err, out, refuse_existing
from fixfilt.errors import InputError
from fixfilt.text import aligned
from fixfilt.version import __version__

if TYPE_CHECKING:
    from fixfilt.design.stage import StageSpec
    from fixfilt.tools.nearest import LoopChoice

SampleRateOption = Annotated[
    float, typer.Option(metavar="HZ", help="The input rate. With 1, frequencies are normalized.")
]
ShiftOnlyOption = Annotated[
    bool, typer.Option("--shift-only", help="Only constants that are powers of two.")
]
CountOption = Annotated[int, typer.Option(metavar="N", help="How many to list of each type.")]
OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="SPEC", help="Write one row as a spec.")
]
PickOption = Annotated[
    int | None, typer.Option(metavar="ROW", help="The row to write. Default: the best.")
]
InputOption = Annotated[
    str | None, typer.Option(metavar="FORMAT", help="The spec's input format. Default: s16/15.")
]


def type_names(given: list[str] | None, default: Sequence[str]) -> Sequence[Any]:
    """The types in repeated or comma-separated options. The tool checks them."""
    return [name for some in given for name in some.split(",")] if given else default


def cost(choice: "LoopChoice") -> list[str]:
    """The cells for a filter's adders, and for what it needs besides."""
    division = f"divides by {choice.divisor}" if choice.divisor > 1 else ""
    return [str(choice.adders), "shifts only" if choice.shift_only else division]


def constants(choice: "LoopChoice") -> list[str]:
    return [choice.keys.get(name, "") for name in ("alpha", "beta", "k")]


def print_rows(header: list[str], rows: list[list[str]]) -> None:
    """Print numbered rows, leaving out empty columns. No cell is ever wrapped or cut."""
    table = [["#", *header], *([str(number), *row] for number, row in enumerate(rows, 1))]
    columns = [column for column in zip(*table, strict=True) if any(column[1:])]
    out.print(dedent(aligned(zip(*columns, strict=True))))


def write_choice(
    chains: Sequence[Sequence["StageSpec"]],
    output: Path | None,
    *,
    pick: int | None,
    best: int,
    sample_rate: float,
    input: str | None,
    force: bool,
) -> None:
    """Write the stages of row `pick`, or else of row `best`, if there is an `output`."""
    if output is None:
        if pick is not None or input is not None:
            raise InputError("--pick and --input say what to write. Add -o NAME.toml.")
        return
    from fixfilt.design.spec import Spec
    from fixfilt.files.atomic import write_text
    from fixfilt.files.spec import dump_spec

    row = best if pick is None else pick
    if not 1 <= row <= len(chains):
        raise InputError(f"--pick {row} is no row of the list. Use 1 to {len(chains)}.")
    refuse_existing(output, force)
    keys: dict[str, Any] = {"sample_rate": sample_rate, "input": input or "s16/15"}
    if keys["input"].strip().lower() == "pdm":
        keys["output"] = "s16/15"
    spec = Spec(stage=tuple(chains[row - 1]), **keys)
    write_text(output, f"# Written by fixfilt {__version__}.\n{dump_spec(spec)}")
    err.print(f"wrote row {row} to {output}")
