"""Prove the assertions in a Verilog module `bench` by induction, with SymbiYosys and Yices.

An induction step starts from any state that satisfies the assertions, and most such states never
occur. So the states of the logic behind the bench's output `alarm` are first listed, and "the
state is one of these" joins the assertions. It is asserted, not assumed: a wrong list proves
nothing.
"""

import json
import os
import re
import shutil
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from reachable import Circuit, membership, reachable

from fixfilt.errors import ToolError
from fixfilt.hdl.synth.tools import find_tool, search_path
from fixfilt.process import excerpt, reading_output, run_tool

_STEPS = 1  # of the induction
_LONGEST_TRACE = 60  # clocks
_REMEDY = "Run `pip install 'fixfilt[synth]'`, and set SBY=yowasp-sby."

_PREPARE = """
read_verilog -formal core.v {sources}
hierarchy -top bench
proc
flatten
check -assert
memory_collect
memory_map
setundef -init -zero -undriven
opt -keepdc -fast -nodffe -nosdff
rename -enumerate -pattern r%
write_rtlil bench.il
write_json bench.json

chformal -remove
opt_clean
techmap
aigmap
opt -fast -nodffe -nosdff
write_aiger -ascii -map control.map control.aag
"""
_JOB = """
[options]
mode {mode}
depth {depth}

[engines]
smtbmc yices

[script]
read_rtlil bench.il
{expose}
read_verilog -formal {mode}.v
hierarchy -top proof
proc
flatten
check -assert

[files]
bench.il
{mode}.v
"""


@dataclass(frozen=True)
class Outcome:
    proved: bool
    states: int
    """How many were listed."""
    broken: frozenset[str]
    """The labels of the assertions that a trace from power-up breaks, if one was found."""


def _program(name: str) -> str:
    """SymbiYosys works only with the Yosys of its own release, so take all from where it is."""
    sby = Path(find_tool("sby"))
    prefix = "yowasp-" if sby.name.startswith("yowasp-") else ""
    if not (found := shutil.which(prefix + name, path=sby.parent)):
        raise ToolError(f"{sby} has no {prefix}{name} beside it. {_REMEDY}")
    return found


def _reading(what: str) -> AbstractContextManager[None]:
    return reading_output(what, [_program("yosys"), "-V"], _REMEDY)


def _lemma(folder: Path) -> tuple[int, set[str], list[str]] | None:
    """How many states there are, the registers that hold them, and Verilog that asserts them.

    None if the alarm can go high.
    """
    circuit = Circuit.parse((folder / "control.aag").read_text())
    if not circuit.latches:
        return 0, set(), []
    if (states := reachable(circuit)) is None:
        return None
    names: dict[int, tuple[str, int]] = {}
    for line in (folder / "control.map").read_text().splitlines():
        kind, latch, bit, name = line.split(maxsplit=3)
        if kind == "latch":
            names.setdefault(int(latch), (name, int(bit)))
    order = sorted(range(len(circuit.latches)), key=names.__getitem__)
    bits = ["\\{} [{}]".format(*names[latch]) for latch in order]
    wires, member = membership(states[:, order], bits)
    lines = [*wires, f"always @* state_is_listed: assert ({member});"]
    return len(states), {name for name, _ in names.values()}, lines


def _proof_module(folder: Path, registers: set[str], lemma: list[str]) -> str:
    """`bench` with free inputs, and with `registers` brought out for the lemma to read."""
    inputs = []
    lines = []
    connected = []
    with _reading("the bench's wires"):
        module = json.loads((folder / "bench.json").read_bytes())["modules"]["bench"]
        widths = {name: len(net["bits"]) for name, net in module["netnames"].items()}
        free = {name for name, port in module["ports"].items() if port["direction"] == "input"}
        declarations = {name: f"[{widths[name] - 1}:0] \\{name} " for name in free | registers}
    for name, declared in sorted(declarations.items()):
        if name in free:
            inputs.append(f"input {declared}")
        else:
            lines.append(f"wire {declared};")
        connected.append(f".\\{name} (\\{name} )")
    lines += [f"bench bench({', '.join(connected)});", *lemma]
    return "\n".join([f"module proof({', '.join(inputs)});", *lines, "endmodule", ""])


def _sby(
    folder: Path, mode: str, depth: int, registers: set[str], lemma: list[str]
) -> tuple[str, str]:
    """Run the job named `mode`. Returns its status (PASS, FAIL or UNKNOWN) and its log."""
    (folder / f"{mode}.v").write_text(_proof_module(folder, registers, lemma))
    expose = "\n".join(f"expose bench/w:{name}" for name in sorted(registers))
    (folder / f"{mode}.sby").write_text(_JOB.format(mode=mode, depth=depth, expose=expose))
    tools = {"yosys": "yosys", "smtbmc": "yosys-smtbmc", "witness": "yosys-witness"}
    options = [f"--{option}={Path(_program(name)).name}" for option, name in tools.items()]
    # SymbiYosys runs its tools through a shell, so they are found on PATH, as Yices is.
    sby = find_tool("sby")
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sby).parent), search_path()])}
    status_file = folder / mode / "status"
    status_file.unlink(missing_ok=True)
    command = [sby, "-f", *options, f"{mode}.sby"]
    printed = run_tool(command, folder, check=False, environment=environment)
    status = status_file.read_text().partition(" ")[0].strip() if status_file.exists() else None
    if status not in ("PASS", "FAIL", "UNKNOWN"):
        raise ToolError(f"{sby} gave no verdict. {_REMEDY} It printed:\n{excerpt(printed)}")
    return status, printed


def prove(core: str, sources: dict[str, str], folder: Path) -> Outcome:
    """`sources` holds the text of the bench's files by name. `folder` keeps logs and traces."""
    folder.mkdir(parents=True, exist_ok=True)
    script = _PREPARE.format(sources=" ".join(sources))
    for name, text in (sources | {"core.v": core, "prepare.ys": script}).items():
        (folder / name).write_text(text)
    run_tool([_program("yosys"), "-ql", "prepare.log", "prepare.ys"], folder)
    with _reading("the control logic"):
        listed = _lemma(folder)
    if listed:
        states, registers, lemma = listed
        status, _ = _sby(folder, "prove", _STEPS, registers, lemma)
        if status == "PASS":
            return Outcome(True, states, frozenset())
    status, printed = _sby(folder, "bmc", _LONGEST_TRACE, set(), [])
    broken = frozenset(re.findall(r"Assert failed in \S+ \S*?(\w+)\s", printed))
    with _reading("the failed assertions"):
        if status == "FAIL" and not broken:
            raise ValueError("the log names none")
    return Outcome(False, 0, broken)
