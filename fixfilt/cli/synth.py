"""`fixfilt synth`: area and clock from the open tools."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from fixfilt.cli.common import JsonOption, SpecArgument, out, print_json, progress
from fixfilt.errors import InputError, ToolError, located

_MOST_SEEDS = 100


def synth(
    spec: SpecArgument,
    target: Annotated[
        str, typer.Option(metavar="FAMILY", help="ecp5, ice40, xilinx7 or gowin.")
    ] = "ecp5",
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Route with seeds 1 to N; 0 only counts cells.")
    ] = 1,
    path: Annotated[bool, typer.Option("--path", help="Print the critical path.")] = False,
    netlist: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write Yosys's netlist, as Verilog.")
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--verify", help="Simulate the netlist against the model, in Icarus.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Report the core's size, and for ECP5 and iCE40 its clock after place and route.

    Exits with 1 if that clock is below the spec's, or if the netlist differs from the model.
    """
    from fixfilt.files.atomic import refuse_overwrite, write_text
    from fixfilt.files.spec import read_datapath, source_files
    from fixfilt.hdl.synth import synthesize, with_models
    from fixfilt.hdl.synth.families import family
    from fixfilt.verify.simulators import icarus

    family(target)
    if not 0 <= seeds <= _MOST_SEEDS:
        raise InputError(f"--seeds {seeds} is out of range. Use 0 to {_MOST_SEEDS}.")
    if simulate:  # Before the slow steps.
        if not shutil.which(icarus.PROGRAM):
            raise ToolError("--verify needs Icarus Verilog. Install it, and put iverilog on PATH.")
        icarus.check_installation()
    datapath = read_datapath(spec)
    if netlist:
        refuse_overwrite(netlist, source_files(spec))
    with located(spec), progress("Synthesizing", None):
        result = synthesize(datapath, target, seeds=range(1, seeds + 1))
    if not as_json:
        out.print("\n".join(result.lines(path=path)))
    if netlist:
        write_text(netlist, result.netlist)
    figures = result.as_dict()
    if simulate:
        from fixfilt.verify.run import verify

        with located(spec), progress("Simulating the netlist", 1) as advance:
            checked = verify(
                datapath,
                simulator="icarus",
                effort="quick",
                verilog=with_models(result),
                progress=advance,
            )
        figures |= {"verification": checked.as_dict(), "passed": result.passed and checked.passed}
        if not as_json:
            out.print("\n".join(checked.lines()))
    if as_json:
        print_json(figures)
    if not figures["passed"]:
        raise typer.Exit(1)
