"""Many faults in one copy of a generated core. Bit k of `+mutant=HEX` switches fault k on."""

import re
from collections import defaultdict
from dataclasses import dataclass

_LITERAL = re.compile(r"(\d+)'(s?)([dh])([0-9a-f]+)")
_WIRE = re.compile(r"wire (\[(\d+):0\] )?(\w+) = (.*);")
_STORE = re.compile(r"(\w+) <= (.*);")
_ROM_WORD = re.compile(r"\w+\[\d+\] = .*;")


@dataclass
class Register:
    line: int
    enable: str | None
    block_end: int = 0
    reset_line: int | None = None


def _statements(verilog):
    """One to a line, without comments."""
    text = re.sub(r"/\*.*?\*/|//[^\n]*", "", verilog, flags=re.DOTALL)
    lines = [""]
    for line in filter(None, map(str.strip, text.splitlines())):
        lines[-1] = f"{lines[-1]} {line}".strip()
        if re.search(r"(;|\bbegin|\bend|endmodule|endcase)$", line) or line.startswith("`"):
            lines.append("")
    return lines


class Netlist:
    """Each method that adds a fault takes one of the sites listed, and describes the fault."""

    def __init__(self, verilog):
        self._lines = _statements(verilog)
        declared = re.findall(r"\breg (?:\[(\d+):0\] )?(\w+);", verilog)
        self.widths = {name: int(high or 0) + 1 for high, name in declared}
        self.registers = {}
        self.wires = {}  # The line of each.
        self.constants = []  # The line and column of each literal.
        self._find_sites()

        self._faults = 0
        self._edits = defaultdict(list)  # By signal: expressions in which @ stands for its value.
        self._flips = defaultdict(list)  # By literal: what it is XORed with.
        self._unreset = {}  # By register: the switch that takes its reset away.
        self._after = defaultdict(list)  # By line: statements that end the always block there.

    def _find_sites(self):
        reset_lines = {}
        enable = None
        in_reset = False
        block_registers = []
        for number, line in enumerate(self._lines):
            wire = _WIRE.fullmatch(line)
            if wire and wire[3] == "unused":
                continue
            store = _STORE.fullmatch(line)
            if line.startswith(("always", "if (", "end else")) and line.endswith("begin"):
                in_reset = line == "if (rst) begin"
                condition = re.fullmatch(r"(?:end else )?if \((.*)\) begin", line)
                enable = condition[1] if condition else None
            elif line == "end" and self._lines[number + 1] != "end":
                for register in block_registers:
                    register.block_end = number
                block_registers = []
            elif wire:
                self.wires[wire[3]] = number
                self.widths[wire[3]] = int(wire[2] or 0) + 1
            elif store and in_reset:
                reset_lines[store[1]] = number
            elif store:
                register = Register(number, enable, reset_line=reset_lines.get(store[1]))
                block_registers.append(register)
                self.registers[store[1]] = register
            if wire or store or _ROM_WORD.fullmatch(line):
                self.constants += [(number, found.start()) for found in _LITERAL.finditer(line)]

    def _switch(self):
        """The bit that turns the next fault on."""
        self._faults += 1
        return f"mutant[{self._faults - 1}]"

    def flip_constant(self, site, rng):
        """Half of the time it is the lowest bit, which is the hardest to see."""
        line = self._lines[site[0]]
        found = _LITERAL.match(line, site[1])
        bit = rng.choice([0, rng.randrange(int(found[1]))])
        self._flips[site].append(
            f"({self._switch()} ? {found[1]}'{found[2]}h{1 << bit:x} : {found[1]}'{found[2]}h0)"
        )
        return f"bit {bit} of {found[0]} in `{line[:90]}`"

    def drop_top_bit(self, name, rng):
        """It copies the next one, or is zero, as in a signed or unsigned value too narrow."""
        top = self.widths[name] - 1
        signed = rng.random() < 0.7
        bit = f"@[{top - 1}]" if signed else "1'b0"
        self._edits[name].append(f"{self._switch()} ? {{{bit}, @[{top - 1}:0]}} : @")
        return f"bit {top} of {name} is {'the next one' if signed else '0'}"

    def break_bit(self, name, rng):
        width = self.widths[name]
        bit = rng.randrange(width)
        how, operator = rng.choice([("0", "& ~"), ("1", "| "), ("inverted", "^ ")])
        self._edits[name].append(f"{self._switch()} ? @ {operator}{width}'h{1 << bit:x} : @")
        return f"bit {bit} of {name} ({width} bits) is {how}"

    def drop_reset(self, name, rng):
        self._unreset[name] = self._switch()
        return name

    def ignore_enable(self, name, rng):
        register = self.registers[name]
        running = "" if register.reset_line is None else " && !rst"
        self._after[register.block_end].append(
            f"if ({self._switch()}{running}) {name} <= {name}__next;"
        )
        return f"{name} ignores {register.enable}"

    def _chain(self, name, result, value):
        """Wires that take `value` through the faults of `name` to `result`."""
        declare = f"wire [{self.widths[name] - 1}:0]"
        wires = []
        for number, edit in enumerate(self._edits[name]):
            wires.append(f"{declare} {name}__{number} = {value};")
            value = edit.replace("@", f"{name}__{number}")
        return "\n".join([*wires, f"{declare} {result} = {value};"])

    def verilog(self):
        lines = list(self._lines)
        for (number, start), flips in sorted(self._flips.items(), reverse=True):
            found = _LITERAL.match(lines[number], start)
            flipped = f"({' ^ '.join([found[0], *flips])})"
            lines[number] = lines[number][:start] + flipped + lines[number][found.end() :]
        for name, number in self.wires.items():
            lines[number] = self._chain(name, name, _WIRE.fullmatch(lines[number])[4])
        next_values = []
        for name, register in self.registers.items():
            value = _STORE.fullmatch(lines[register.line])[2]
            next_values.append(self._chain(name, f"{name}__next", value))
            lines[register.line] = store = f"{name} <= {name}__next;"
            if name in self._unreset:
                reset = lines[register.reset_line]
                enable = register.enable or 1
                lines[register.reset_line] = (
                    f"if (!{self._unreset[name]}) {reset} else if ({enable}) {store}"
                )
        for number, statements in self._after.items():
            lines[number] = "\n".join([*statements, lines[number]])
        first = next(n for n, line in enumerate(lines) if line.startswith("always"))
        lines[first] = "\n".join([*next_values, lines[first]])
        lines[0] += f"\nreg [{self._faults}:0] mutant;"
        read = 'initial begin if (!$value$plusargs("mutant=%h", mutant)) $finish;'
        return "\n".join(read if line == "initial begin" else line for line in lines)
