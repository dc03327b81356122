"""`fixfilt export`: files for other tools."""

from pathlib import Path
from typing import Annotated

import typer

from fixfilt.cli.common import SpecArgument, out, warn_of_misses
from fixfilt.errors import located

_KINDS = (
    "One or more of: verilog, testbench, fusesoc, vhdl, c, dpi; and for the coefficients "
    "cmsis-q15, cmsis-q31, cmsis-f32, coe, coe-fir, readmemh."
)


def export(
    spec: SpecArgument,
    kinds: Annotated[list[str], typer.Argument(metavar="KIND", help=_KINDS, show_default=False)],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ] = Path(),
    stage: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Only this stage's coefficients, from 1. Repeat for more."),
    ] = None,
) -> None:
    """Write files for other tools: C, a testbench, declarations or coefficient tables."""
    from fixfilt.export import bundle
    from fixfilt.files.atomic import whole_files
    from fixfilt.files.spec import read_datapath, source_files

    datapath = read_datapath(spec)
    files: dict[str, str] = {}
    with located(spec):
        for kind in kinds:
            files |= bundle.export(datapath, kind.lower(), stages=stage or ())
    with whole_files(output, source_files(spec)) as folder:
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8", newline="\n")
    for name in files:
        out.print(str(output / name))
    warn_of_misses(datapath)
