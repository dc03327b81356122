"""`fixfilt build`: from a spec to verified Verilog and all that goes with it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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

if TYPE_CHECKING:
    from fixfilt.verdict.verdict import Verdict
    from fixfilt.verify.result import Verification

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


def _conclusion(verdict: "Verdict", verification: "Verification") -> str:
    if not verification.passed:
        return "FAIL: the core did not pass its verification."
    if verdict.failures:
        return f"FAIL: {verdict.conclusion()}. The files are written, and say so."
    return f"PASS: the core equals the model, and {verdict.conclusion()}."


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
    """Write Verilog, a lock file, a testbench and a report, once the core is verified.

    Exits with 1 if the core fails, or if the filter misses a requirement of its spec.
    """
    from dataclasses import replace

    from fixfilt.export.bundle import companions
    from fixfilt.export.verilog import verilog_text
    from fixfilt.files.atomic import whole_files
    from fixfilt.files.spec import lock_bytes, read_datapath, source_files
    from fixfilt.hdl.plan import plan
    from fixfilt.verdict.analysis import analyze
    from fixfilt.verify.run import verify
    from fixfilt.verify.simulators.choice import SimulatorChoice

    design = read_datapath(spec)
    name = design.name
    SimulatorChoice(simulator, "generated")  # Report a missing simulator before the slow steps.
    with located(spec):
        hardware = plan(design)
        analysis = analyze(design)
    if not as_json:
        guarantees = analysis.verdict.guarantees()
        out.print("\n".join([*_description(design), *guarantees, hardware.timing_text]))

    lock_name = f"{name}.lock.json"
    lock = lock_bytes(design, output / lock_name, source=spec)
    with whole_files(output, source_files(spec)) as scratch:
        # A core that fails must not take the place of one that passed.
        failed = Path(f"{name}.failed")
        notes: list[str] = []
        with located(spec), progress("Verifying", 1) as advance:
            verilog = verilog_text(design)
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
                "failures": list(analysis.failures),
                **analysis.verdict.as_dict(),
                "bounds": analysis.bounds.as_dict(),
                "hardware": hardware.as_dict(),
                "verification": verification.as_dict(),
            }
        )
    else:
        lines = [
            *verification.lines(conclusive=analysis.passed),
            f"Wrote to {folder}: {', '.join(files)}",
            "",
        ]
        lines += [*analysis.verdict.lines(), _conclusion(analysis.verdict, verification)]
        out.print("\n".join(lines))
    if not passed:
        raise typer.Exit(1)
