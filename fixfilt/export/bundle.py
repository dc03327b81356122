"""Every file that a design gives to other tools, by kind."""

from collections.abc import Callable, Sequence
from functools import partial

from fixfilt.errors import InputError, suggest
from fixfilt.export.c_model import c_files, dpi_files
from fixfilt.export.cmsis import cmsis_files
from fixfilt.export.declarations import fusesoc_files, vhdl_files
from fixfilt.export.tables import coe_files, fir_coe_files, readmemh_files
from fixfilt.fixed.datapath import Datapath

ExportedFiles = dict[str, str]
"""The text of each file, by its name."""


def _verilog(datapath: Datapath) -> ExportedFiles:
    from fixfilt.export.verilog import verilog_text

    return {f"{datapath.name}.v": verilog_text(datapath)}


def _testbench(datapath: Datapath) -> ExportedFiles:
    from fixfilt.export.testbench import testbench_files

    return testbench_files(datapath)


def _fusesoc(datapath: Datapath) -> ExportedFiles:
    return fusesoc_files(datapath) | _verilog(datapath) | _testbench(datapath)


_DESIGN_EXPORTS: dict[str, Callable[[Datapath], ExportedFiles]] = {
    "verilog": _verilog,
    "testbench": _testbench,
    "fusesoc": _fusesoc,
    "vhdl": vhdl_files,
    "c": c_files,
    "dpi": dpi_files,
}
_COEFFICIENT_EXPORTS: dict[str, Callable[..., ExportedFiles]] = {
    "cmsis-q15": partial(cmsis_files, kind="q15"),
    "cmsis-q31": partial(cmsis_files, kind="q31"),
    "cmsis-f32": partial(cmsis_files, kind="f32"),
    "coe": coe_files,
    "coe-fir": fir_coe_files,
    "readmemh": readmemh_files,
}
KINDS = (*_DESIGN_EXPORTS, *_COEFFICIENT_EXPORTS)


def export(datapath: Datapath, kind: str, *, stages: Sequence[int] = ()) -> ExportedFiles:
    """The files of one of `KINDS`. For coefficients, `stages` picks stages by number from 1."""
    if kind in _COEFFICIENT_EXPORTS:
        return _COEFFICIENT_EXPORTS[kind](datapath, stages=stages)
    if kind not in _DESIGN_EXPORTS:
        raise InputError(f"there is no export {kind!r}. {suggest(kind, KINDS)}")
    if stages:
        raise InputError(f"`{kind}` covers the whole design. Choose stages only for coefficients.")
    return _DESIGN_EXPORTS[kind](datapath)


def companions(datapath: Datapath) -> tuple[ExportedFiles, list[str]]:
    """What goes beside NAME.v in a build, and for each part that cannot be made, why not."""
    files: ExportedFiles = {}
    skipped = []
    parts = {"testbench": _testbench, "VHDL declaration": vhdl_files, "C model": dpi_files}
    for title, make in parts.items():
        try:
            files |= make(datapath)
        except InputError as error:
            skipped.append(f"No {title}: {error}")
    files |= fusesoc_files(datapath, testbench=f"{datapath.name}_tb.v" in files)
    return files, skipped
