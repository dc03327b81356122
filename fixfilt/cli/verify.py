"""`fixfilt verify`: a core against the model, in simulation."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fixfilt.api import load
from fixfilt.cli.common import (
    EffortOption,
    JsonOption,
    SimulatorOption,
    SpecArgument,
    out,
    print_json,
    progress,
    warn_of_misses,
)
from fixfilt.errors import InputError
from fixfilt.verify.dut.dut import Dut, whole_number


def _own(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Your own core (DUT)")


def _pairs(option: str, given: list[str] | None, *, bare: bool = False) -> dict[str, Any]:
    """NAME=VALUE arguments. With `bare`, a NAME alone gives None."""
    pairs: dict[str, str | None] = {}
    for text in given or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not (equals or bare):
            raise InputError(f"{option} {text!r} has no name and value. Write NAME=VALUE.")
        if name in pairs:
            raise InputError(f"{option} {name} is given twice. Keep one.")
        pairs[name] = value if equals else None
    return pairs


def _ties(given: list[str] | None) -> dict[str, Any]:
    """Text that is no number is kept, for `Dut` to refuse."""
    ties = _pairs("--tie", given)
    for name, text in ties.items():
        if (number := whole_number(text)) is not None:
            ties[name] = number
    return ties


def verify(
    spec: SpecArgument,
    more_files: Annotated[list[Path] | None, typer.Argument(metavar="FILE", hidden=True)] = None,
    simulator: SimulatorOption = "auto",
    effort: EffortOption = "standard",
    samples: Annotated[int, typer.Option(metavar="N", help="Add N input samples of noise.")] = 0,
    seed: Annotated[
        int, typer.Option(metavar="N", help="The seed of the noise, the gaps and the backpressure.")
    ] = 0,
    vcd: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The waveform of a failure. Default: NAME_failure.vcd."),
    ] = None,
    as_json: JsonOption = False,
    dut: Annotated[
        list[Path] | None, _own("Verilog files, in place of the generated core.", metavar="FILE...")
    ] = None,
    top: Annotated[str | None, _own("Their top module.", metavar="NAME")] = None,
    port: Annotated[
        list[str] | None,
        _own(
            "The port for clock, reset, or in_ or out_ data, valid, ready or last. No PORT: none.",
            metavar="ROLE=PORT",
        ),
    ] = None,
    tie: Annotated[list[str] | None, _own("Hold an input constant.", metavar="PORT=VALUE")] = None,
    param: Annotated[list[str] | None, _own("Set a parameter.", metavar="NAME=VALUE")] = None,
    define: Annotated[list[str] | None, _own("Define a macro.", metavar="NAME[=TEXT]")] = None,
    include: Annotated[list[Path] | None, _own("A folder of includes.", metavar="DIR")] = None,
    interface: Annotated[
        str | None,
        _own("valid-ready, strobe or clock. Default: from the ports.", metavar="STYLE"),
    ] = None,
    reset: Annotated[
        str | None, _own("The reset's active level. Default: from its name.", metavar="high|low")
    ] = None,
    reset_clocks: Annotated[
        int | None, _own("The length of a reset. Default: 16.", metavar="CLOCKS")
    ] = None,
    spacing: Annotated[
        int | None, _own("The minimum interval from one input to the next.", metavar="CLOCKS")
    ] = None,
    hold: Annotated[bool, _own("Keep each input on its port until the next.", "--hold")] = False,
    steady: Annotated[bool, _own("No stalls: no gaps and no backpressure.", "--steady")] = False,
    latency: Annotated[int | None, _own("Require this latency.", metavar="CLOCKS")] = None,
    phase: Annotated[int | None, _own("Require this decimation phase.", metavar="N")] = None,
) -> None:
    """Simulate the generated core, or your own, and require exactly the model's outputs."""
    from fixfilt.files.atomic import refuse_overwrite
    from fixfilt.files.spec import source_files

    options: dict[str, Any] = {
        "top": top,
        "ports": _pairs("--port", port),
        "ties": _ties(tie),
        "parameters": _pairs("--param", param),
        "defines": _pairs("--define", define, bare=True),
        "includes": include,
        "interface": interface,
        "reset": reset,
        "reset_clocks": reset_clocks,
        "spacing": spacing,
        "hold": hold or None,
        "steady": steady or None,
        "latency": latency,
        "phase": phase,
    }
    stated = {key: value for key, value in options.items() if value not in (None, {}, [])}
    if not dut and (stated or more_files):
        what = more_files[0] if more_files else f"`{next(iter(stated))}`"
        raise InputError(f"{what} is for a core of your own. Give its files after --dut.")
    core = Dut([*dut, *(more_files or ())], **stated) if dut else None
    design = load(spec)
    wave = vcd or Path(f"{design.name}_failure.vcd")
    refuse_overwrite(wave, source_files(spec))
    with progress("Verifying", 1) as advance:
        result = design.verify(
            simulator=simulator,
            effort=effort,
            dut=core,
            seed=seed,
            samples=samples,
            vcd=wave,
            progress=advance,
        )
    if as_json:
        print_json(result.as_dict())
    else:
        out.print("\n".join([*result.table(), "", *result.lines()]))
    warn_of_misses(design)
    raise typer.Exit(0 if result.passed else 1)
