"""`fixfilt analyze`: what quantization does to a design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from fixfilt.api import load
from fixfilt.cli.common import JsonOption, SpecArgument, err, out, print_json

if TYPE_CHECKING:
    from fixfilt.fixed.datapath import Datapath
    from fixfilt.verdict.analysis import Analysis

_RESPONSE = "Response"
_MEASUREMENT = "Measurement"


def _save_inputs(design: "Datapath", analysis: "Analysis", folder: Path, spec: Path) -> None:
    """One file of codes for each overflow and each cycle that was found."""
    import numpy as np

    from fixfilt.files.signals import write_signal
    from fixfilt.files.spec import source_files

    sources = source_files(spec)
    inputs = {f"overflow-{path}": found.codes for path, found in analysis.witnesses.items()}
    inputs |= {cycle.kind.replace(" ", "-"): cycle.replay() for cycle in analysis.cycles.found}
    for name, codes in inputs.items():
        path = folder / f"{name}.txt"
        rows = np.repeat(codes[:, None], design.channels, axis=1)
        rate = design.sample_rate
        write_signal(path, [rows], design.input, raw=True, sample_rate=rate, inputs=sources)
        err.print(f"wrote {path}")
    if not inputs:
        err.print("No overflow and no cycle was found, so no input was written.")


def analyze(
    spec: SpecArgument,
    rate: Annotated[
        int | None,
        typer.Option(metavar="R", help="One ratio of a run-time rate. Default: bound them all."),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Also exit with 1 if an inner signal may overflow.")
    ] = False,
    save_inputs: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write the stimuli that cause each overflow and limit cycle."
        ),
    ] = None,
    as_json: JsonOption = False,
    stage: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="One stage, from 1. Default: the chain.", rich_help_panel=_RESPONSE
        ),
    ] = None,
    version: Annotated[
        Literal["analog", "ideal", "quantized"],
        typer.Option(
            help="The coefficients whose response is described.", rich_help_panel=_RESPONSE
        ),
    ] = "quantized",
    at: Annotated[
        list[float] | None,
        typer.Option(
            metavar="HZ",
            help="List the gain, phase and delays here. Repeat for more.",
            rich_help_panel=_RESPONSE,
        ),
    ] = None,
    samples: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            help="List N samples of the step and impulse responses.",
            rich_help_panel=_RESPONSE,
        ),
    ] = 0,
    tone: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            help="The test tone. Default: in the passband.",
            rich_help_panel=_MEASUREMENT,
        ),
    ] = None,
    record: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of outputs to measure. Default: automatic.",
            rich_help_panel=_MEASUREMENT,
        ),
    ] = None,
) -> None:
    """Show ranges, worst-case error, noise, limit cycles, coefficient effects and the response.

    Exits with 1 if the filter is unstable, or misses a requirement of its spec.
    """
    design = load(spec)
    analysis = design.analyze(rate=rate, tone=tone, record=record)
    running = design if rate is None else design.at_rate(rate)
    shown = running.profile(version, stage, at=at or (), samples=samples)
    if as_json:
        print_json(analysis.as_dict(shown))
    else:
        out.print("\n".join(analysis.lines(shown)))
    if save_inputs:
        _save_inputs(running, analysis, save_inputs, spec)
    if not analysis.passed or (strict and not analysis.bounds.safe):
        raise typer.Exit(1)
