"""`fixfilt build`: from a spec to verified Verilog and all that goes with it."""

from pathlib import Path
from typing import Annotated

import typer

from fixfilt.cli.common import (
    EffortOption,
    JsonOption,
    SimulatorOption,
    SpecArgument,
    err,
    out,
    print_json,
    progress,
)
from fixfilt.errors import located
from fixfilt.fixed.datapath import Datapath

_OPTIONAL = ("_tb.v", "_tb_in.hex", "_tb_out.hex", "_pkg.vhd", "_model.c", "_dpi.c", ".report.html")
"""Endings of the files that one build of a name may write and the next may not."""


def _description(design: Datapath) -> list[str]:
    channels = f", {design.channels} channels" if design.channels > 1 else ""
    lines = [
        f"{design.name}: {'PDM' if design.pdm else design.input} at "
        f"{float(design.sample_rate):.10g} Hz to {design.output} at "
        f"{float(design.output_rate):.10g} Hz{channels}."
    ]
    for number, stage in enumerate(design.stages, 1):
        lines += [f"Stage {number}: {stage.type}", *(f"  {choice}" for choice in stage.choices)]
    return lines


def build(
    spec: SpecArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ] = Path("build"),
    simulator: SimulatorOption = "auto",
    effort: EffortOption = "standard",
    with_report: Annotated[
        bool, typer.Option("--report/--no-report", help="Write the HTML report.")
    ] = True,
    as_json: JsonOption = False,
) -> None:
    """Write Verilog, a lock file, a testbench and a report, once the core is verified."""
    from dataclasses import replace

    from fixfilt.analysis.summary import analyze
    from fixfilt.export.bundle import companions
    from fixfilt.files.atomic import whole_files
    from fixfilt.files.spec import lock_bytes, read_datapath, source_files
    from fixfilt.hdl.plan import plan
    from fixfilt.hdl.verilog import to_verilog
    from fixfilt.verify.run import verify
    from fixfilt.verify.simulators.choice import SimulatorChoice

    design = read_datapath(spec)
    name = design.name
    SimulatorChoice(simulator, "generated")  # Report a missing simulator before the slow steps.
    with located(spec):
        hardware = plan(design)
        analysis = analyze(design)
    if not as_json:
        out.print("\n".join([*_description(design), *analysis.headline(), *hardware.lines()]))

    lock_name = f"{name}.lock.json"
    lock = lock_bytes(design, output / lock_name, source=spec)
    with whole_files(output, source_files(spec)) as scratch:
        # A core that fails must not take the place of one that passed.
        failed = Path(f"{name}.failed")
        notes: list[str] = []
        with located(spec), progress("Verifying", 1) as advance:
            verilog = to_verilog(design)
            verification = verify(
                design,
                simulator=simulator,
                effort=effort,
                generated=verilog,
                vcd=scratch / failed / f"{name}.vcd",
                progress=advance,
            )
        if verification.vcd:
            verification = replace(verification, vcd=output / verification.vcd.relative_to(scratch))
        files = {f"{name}.v": verilog.encode(), lock_name: lock}
        if verification.passed:
            others, notes = companions(design)
            files |= {file: text.encode() for file, text in others.items()}
        if with_report:
            from fixfilt.report.page import report

            page = report(design, verification=verification, lock=lock)
            files[f"{name}.report.html"] = page.encode()
        place = Path() if verification.passed else failed
        (scratch / place).mkdir(exist_ok=True)
        for file, content in files.items():
            (scratch / place / file).write_bytes(content)

    folder = output / place
    older = (name + ending for ending in _OPTIONAL if name + ending not in files)
    if stale := [file for file in older if (folder / file).exists()]:
        notes.append(f"{folder} still has {', '.join(stale)} of another build. Delete or ignore.")
    for note in notes:
        err.print(f"warning: {note}")
    passed = verification.passed and analysis.passed
    if as_json:
        print_json(
            {
                "passed": passed,
                "files": [str(folder / file) for file in files],
                "notes": notes,
                "bounds": analysis.bounds.as_dict(),
                "hardware": hardware.as_dict(),
                "verification": verification.as_dict(),
            }
        )
    else:
        out.print("\n".join([*verification.lines(), f"Wrote to {folder}: {', '.join(files)}"]))
    if not passed:
        raise typer.Exit(1)
