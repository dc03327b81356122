"""A netlist together with models of its cells, ready for a simulator."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from fixfilt.errors import InputError
from fixfilt.hdl.synth.families import family
from fixfilt.hdl.synth.result import Synthesis
from fixfilt.hdl.synth.tools import reading
from fixfilt.hdl.synth.yosys import run_script

# Leave out what Icarus cannot read, and netlists do not need.
_PLAIN = "`define NO_ICE40_DEFAULT_ASSIGNMENTS\n`define NO_INCLUDES"
_INCLUDE = re.compile(r'(?m)^`include "(.*)"')


def _ecp5_multiplier() -> str:
    """Yosys has no model of this cell. It uses it in one mode only: with no register."""

    def bus(name: str, width: int) -> str:
        return ", ".join(f"{name}{bit}" for bit in reversed(range(width)))

    return f"""
module MULT18X18D(input {bus("A", 18)}, {bus("B", 18)}, {bus("C", 18)},
                  input SIGNEDA, SIGNEDB, SOURCEA, SOURCEB, output {bus("P", 36)});
  wire signed [35:0] a = $signed({{SIGNEDA & A17, {bus("A", 18)}}});
  wire signed [35:0] b = $signed({{SIGNEDB & B17, {bus("B", 18)}}});
  assign {{{bus("P", 36)}}} = a * b;
endmodule
"""


def _shared_file(path: PurePosixPath, folder: Path) -> str:
    """A file from Yosys's data folder, which its commands call `+/`, with its includes put in."""
    copy = folder / "copy.v"
    copy.unlink(missing_ok=True)
    run_script([f"write_file {copy.name} +/{path}"], folder)
    text = copy.read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda found: _shared_file(path.parent / found[1], folder), text)


def _cell_models(path: str, cells: Iterable[str]) -> str:
    with (
        reading("the cell models", "yosys"),
        tempfile.TemporaryDirectory(prefix="fixfilt-") as name,
    ):
        models = _shared_file(PurePosixPath(path), Path(name))
        modules = re.findall(r"\bmodule\s+(\w+)", models)
        if missing := [cell for cell in cells if cell not in modules]:
            raise ValueError(f"{path} has no {', '.join(missing)}")
    # The bench has no time unit, and Icarus 11 no $error outside a process.
    return re.sub(r"(?m)^(`timescale.*|\s*\$error\(.*\);)$", "", models)


def with_models(synthesis: Synthesis) -> str:
    """The netlist and the models that come with Yosys, as one Verilog text."""
    chip = family(synthesis.target)
    if missing := [cell for cell in synthesis.cells if re.fullmatch(chip.unmodelled, cell)]:
        raise InputError(
            f"the netlist cannot be simulated: Yosys has no model of {', '.join(missing)}. "
            "Use the target ice40, whose cells all have one, or the vendor's models."
        )
    models = _cell_models(chip.models, set(synthesis.cells) - {"MULT18X18D"})
    multiplier = _ecp5_multiplier() if "MULT18X18D" in synthesis.cells else ""
    return "\n".join([synthesis.netlist, multiplier, _PLAIN, models])
