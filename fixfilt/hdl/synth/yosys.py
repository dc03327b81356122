"""Running Yosys, and reading its netlist."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from fixfilt.errors import ToolError
from fixfilt.hdl.synth.families import Family, count
from fixfilt.hdl.synth.tools import find_tool, reading, use_pip_instead
from fixfilt.process import run_tool

NETLIST = "netlist.json"
"""The file that is left for the router."""


@dataclass(frozen=True)
class MappedCore:
    """A core made of a family's cells."""

    cells: dict[str, int]
    verilog: str
    version: str
    """Of Yosys."""
    notes: list[str]


def run_script(commands: list[str], folder: Path) -> None:
    program = find_tool("yosys")
    try:
        run_tool([program, "-q", "-p", "; ".join(commands)], folder)
    except ToolError as error:
        if Path(program).name.startswith("yowasp-"):
            raise
        remedy = f"{program} may be too old or broken. {use_pip_instead('yosys')}"
        raise ToolError(f"{error}\n{remedy}") from None


def map_to_cells(verilog: str, top: str, chip: Family, folder: Path) -> MappedCore:
    (folder / "design.v").write_text(verilog, encoding="utf-8")
    script = [
        "read_verilog design.v",
        f"{chip.synth} -top {top}",
        "delete t:$scopeinfo",  # Older routers stop at these.
        "write_verilog -noattr netlist.v",
    ]
    if chip.needs_pins:
        script.append(f"delete -port {top}/x:* {top}/w:clk %d")  # Every port but the clock.
    script.append(f"write_json {NETLIST}")
    if chip.optional_dsps:
        script.append(f"tee -q -o help.txt help {chip.synth.split()[0]}")
    run_script(script, folder)

    with reading("the netlist", "yosys"):
        netlist = json.loads((folder / NETLIST).read_bytes())
        kinds = Counter(cell["type"] for cell in netlist["modules"][top]["cells"].values())
        cells = dict(sorted(kinds.items()))
        version = netlist["creator"].partition(" (")[0]
        _check_cells(cells, chip)
        notes = []
        if unknown := chip.unknown(cells):
            notes.append(f"The figures may leave out these unknown cells: {', '.join(unknown)}.")
        if chip.optional_dsps and "dsp" not in (folder / "help.txt").read_text().lower():
            notes.append(
                f"{version} does not use this family's DSP blocks, so multipliers count as logic. "
                + use_pip_instead("yosys")
            )
        return MappedCore(cells, (folder / "netlist.v").read_text(encoding="utf-8"), version, notes)


def _check_cells(cells: dict[str, int], chip: Family) -> None:
    """Refuse a netlist that would be reported as free of logic or of flip-flops by mistake."""
    if not cells:
        raise ValueError("it has no cells")
    has_logic = bool(chip.router) or count(cells, chip.logic) > 0  # A router counts for itself.
    unknown = chip.unknown(cells)
    if unknown and not (has_logic and count(cells, chip.flip_flops)):
        raise ValueError(f"it is made of unknown cells: {', '.join(unknown)}")
