"""From Amaranth's netlist to `Gates`, with a name for each word that a signal stands for.

The problem. Amaranth's netlist is a hierarchy of cells, some of which (pattern matches, priority
encoders, lists of conditional assignments) have no plain Verilog operator. We want one module of
plain operators, with no dead or constant logic for a linter to warn of.

The method. Registers and RAMs are declared first, since they cut every cycle. Then the logic behind
each of their inputs, and behind each output, is translated depth first: a cell is expanded into
word-level operations once all cells that drive it have been. `Gates` folds constants and shares
equal operations on the way. Last, words are named after signals, and unused bits are dropped.

Why it is right. In Amaranth's netlist widths and signs are already explicit and a reset or an
enable is ordinary logic before a register, so each cell can be translated alone. A kind of cell or
an operator that is not known here raises an error. Names are chosen afterwards and change no logic.
The tests compare Icarus with Amaranth's simulator on random logic.

Only this file reads Amaranth's intermediate form, which is stable within its 0.5 series.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Fragment, _ir, _nir
from amaranth.lib import wiring

from fixfilt.hdl.verilog.gates import FALSE, TRUE, Bits, Gates, Ram, Word, constant, variable_bits

_SCOPE_DEPTH = 3  # The top, the core, a unit. What lies deeper counts as part of its unit.

_NEGATED_COMPARISONS = {"u<=": "u>", "s<=": "s>", "u>=": "u<", "s>=": "s<"}
_NET_BITS = 16  # Amaranth numbers a net as (cell << 16) | bit.


def _cell_of(net: int) -> int:
    return net >> _NET_BITS


def _bit_of(net: int) -> int:
    return net & ((1 << _NET_BITS) - 1)


@dataclass(frozen=True)
class FlatModule:
    """A module with one clock. `words` are in order of evaluation."""

    inputs: Mapping[str, Word]
    outputs: Mapping[str, Bits]
    words: list[Word]


class _Flattener:
    def __init__(self, netlist: Any) -> None:
        self._netlist = netlist
        self._cells = netlist.cells
        self.gates = Gates()
        self.inputs = {
            name: Word("input", width, name=name)
            for name, (_, width) in netlist.top.ports_i.items()
        }
        ports = (bit for word in self.inputs.values() for bit in word.bits)
        # All three are by the index of a cell. Cell 0 drives the two constants and the inputs.
        self._results: dict[int, Bits] = {0: (0, 1, *ports)}
        self._rams: dict[int, Ram] = {}
        self._registers: dict[int, Word] = {}
        for index, cell in enumerate(self._cells):
            self._declare(index, cell)
        for index, cell in enumerate(self._cells):
            self.gates.scope = self._scope(cell.module_idx)
            self._connect(index, cell)

    def _scope(self, module: int) -> str:
        """The prefix for the names in a module."""
        path = self._netlist.modules[module].name[:_SCOPE_DEPTH]
        return path[-1] if len(path) > 1 else "axis"

    def _declare(self, index: int, cell: Any) -> None:
        scope = self._scope(cell.module_idx)
        if isinstance(cell, _nir.Memory):
            name = "table" if "$" in cell.name else cell.name  # A made-up name has a $ in it.
            self._rams[index] = Ram(f"{scope}_{name}", cell.width, cell.init, cell.attributes)
        elif isinstance(cell, _nir.FlipFlop):
            self._add_register(index, Word("register", len(cell.data), scope=scope, init=cell.init))
        elif isinstance(cell, _nir.SyncReadPort):
            self._add_register(index, Word("register", cell.width, scope=scope))

    def _add_register(self, index: int, register: Word) -> None:
        self._registers[index] = register
        self._results[index] = self.gates.add(register)

    def _connect(self, index: int, cell: Any) -> None:
        """Give a register its next value, or a RAM its write port."""
        if isinstance(cell, _nir.FlipFlop):
            self._registers[index].operands = (self.bits(cell.data),)
        elif isinstance(cell, _nir.SyncWritePort):
            self._rams[cell.memory].writes.append(self._write_port(cell))
        elif isinstance(cell, _nir.SyncReadPort):
            data = self._read(cell)
            for port in cell.transparent_for:
                enable, address, written = self._write_port(self._cells[port])
                same_address = self.gates.equal(address, self.bits(cell.addr))
                hit = self.gates.bitwise("&", enable, same_address)
                data = self.gates.select(hit, written, data)
            data = self.gates.select(self.bits([cell.en]), data, self._results[index], "if")
            self._registers[index].operands = (data,)

    def _write_port(self, cell: Any) -> tuple[Bits, Bits, Bits]:
        (enable,) = set(cell.en)  # Whole words only.
        return self.bits([enable]), self.bits(cell.addr), self.bits(cell.data)

    def _read(self, cell: Any) -> Bits:
        address = self.bits(cell.addr)
        ram = self._rams[cell.memory]
        return self.gates.add(Word("read", cell.width, (address,), self.gates.scope, ram=ram))

    def bits(self, nets: Iterable[int]) -> Bits:
        """What drives `nets`, with all the logic that this takes."""
        nets = list(nets)
        callers_scope = self.gates.scope
        # A stack of our own, since a path can be longer than Python's recursion limit.
        pending = [_cell_of(net) for net in nets]
        while pending:
            index = pending[-1]
            cell = self._cells[index]
            if index in self._results:
                pending.pop()
                continue
            drivers = {_cell_of(net) for net in cell.input_nets()}
            if missing := [each for each in drivers if each not in self._results]:
                pending += sorted(missing, reverse=True)
            else:
                self.gates.scope = self._scope(cell.module_idx)
                self._results[index] = self._logic(cell)
        self.gates.scope = callers_scope
        return tuple(self._results[_cell_of(net)][_bit_of(net)] for net in nets)

    def _logic(self, cell: Any) -> Bits:
        """The result of a combinational cell."""
        if isinstance(cell, _nir.Operator):
            return self._operator(cell.operator, *map(self.bits, cell.inputs))
        if isinstance(cell, _nir.AssignmentList):
            return self._assignments(cell)
        if isinstance(cell, _nir.Matches):
            return self._matches(cell)
        if isinstance(cell, _nir.PriorityMatch):
            return self._first_match(cell)
        if isinstance(cell, _nir.Part):
            value, offset = self.bits(cell.value), self.bits(cell.offset)
            return self._shifted(value, offset, cell.value_signed, cell.stride, cell.width)
        if isinstance(cell, _nir.AsyncReadPort):
            return self._read(cell)
        raise NotImplementedError(f"no Verilog is written for {type(cell).__name__}")

    def _assignments(self, cell: Any) -> Bits:
        """Conditional assignments to parts of a word, of which the last one wins."""
        result = self.bits(cell.default)
        for assignment in cell.assignments:
            below = result[: assignment.start]
            above = result[assignment.start + len(assignment.value) :]
            assigned = (below + self.bits(assignment.value) + above)[: len(result)]
            result = self.gates.select(self.bits([assignment.cond]), assigned, result, "if")
        return result

    def _matches(self, cell: Any) -> Bits:
        """Whether a value matches any pattern. Those have the top bit first, and - for any bit."""
        value = self.bits(cell.value)
        result = FALSE
        for pattern in cell.patterns:
            pairs = zip(value, reversed(pattern), strict=True)
            tested = [(bit, digit) for bit, digit in pairs if digit != "-"]
            actual = tuple(bit for bit, _ in tested)
            wanted: Bits = tuple(1 if digit == "1" else 0 for _, digit in tested)
            result = self.gates.bitwise("|", result, self.gates.equal(actual, wanted))
        return result

    def _first_match(self, cell: Any) -> Bits:
        """Of the conditions of an if-else chain, only the first that is true."""
        gates = self.gates
        none_yet = self.bits([cell.en])
        result: Bits = ()
        for condition in self.bits(cell.inputs):
            result += gates.bitwise("&", none_yet, (condition,))
            none_yet = gates.bitwise("&", none_yet, gates.invert((condition,)))
        return result

    def _operator(self, op: str, *operands: Bits) -> Bits:
        """`op` is Amaranth's code. A prefix u, s or r means unsigned, signed or reduction."""
        gates = self.gates
        left, right = operands[0], operands[-1]
        match op:
            case "m":
                condition, chosen, other = operands
                return gates.select(condition, chosen, other)
            case "~":
                return gates.invert(left)
            case "-" if len(operands) == 1:
                return gates.arithmetic(op, constant(0, len(left)), left)
            case "+" | "-" | "*":
                return gates.arithmetic(op, left, right)
            case "&" | "|" | "^":
                return gates.bitwise(op, left, right)
            case "b":
                return gates.reduce("|", left)
            case "r|" | "r&" | "r^":
                return gates.reduce(op[1], left)
            case "==" | "!=":
                return gates.bitwise("^", gates.equal(left, right), TRUE if op == "!=" else FALSE)
            case "u<" | "s<":
                return gates.less(left, right, signed=op[0] == "s")
            case "u>" | "s>":
                return gates.less(right, left, signed=op[0] == "s")
            case "u<=" | "s<=" | "u>=" | "s>=":
                return gates.invert(self._operator(_NEGATED_COMPARISONS[op], left, right))
            case "u>>" | "s>>":
                return self._shifted(left, right, op[0] == "s", 1, len(left))
            case "<<":  # A right shift, mirrored.
                return self._shifted(left[::-1], right, False, 1, len(left))[::-1]
        raise NotImplementedError(f"no Verilog is written for the operator {op}")

    def _shifted(self, value: Bits, amount: Bits, signed: bool, stride: int, width: int) -> Bits:
        """`width` bits of `value >> (amount * stride)`, by a barrel shifter."""
        fill = value[-1:] if signed else FALSE
        value += fill * (width - len(value))
        for place, bit in reversed(list(enumerate(amount))):
            kept = value[(stride << place) :]
            value = self.gates.select((bit,), kept + fill * (len(value) - len(kept)), value)
        return value[:width]

    def name_words(self) -> None:
        """Call each word after the signal of its scope that is most like it.

        A signal qualifies if it has all of the word's bits, or consists mostly of them. Best is the
        one that declared the register, then that with the most bits of the word, then the
        narrowest, then that with the longest name.
        """
        best: dict[Word, tuple[int, ...]] = {}
        declared_at = {word: self._cells[index].src_loc for index, word in self._registers.items()}
        for index, module in enumerate(self._netlist.modules):
            for signal in module.signal_names:
                if not signal.name[:1].isalpha():
                    continue
                nets = self._netlist.signals[signal]
                bits = self.bits(net for net in nets if _cell_of(net) in self._results)
                shared = Counter(word for word, _ in set(variable_bits(bits)))
                for word, count in shared.items():
                    qualifies = count == word.width or 2 * count > len(nets)
                    if not qualifies or word.scope != self._scope(index):
                        continue
                    declared_it = declared_at.get(word) == signal.src_loc
                    rank = declared_it, count, -len(nets), len(signal.name)
                    if rank > best.get(word, ()):
                        best[word] = rank
                        word.name = signal.name


def flatten(component: wiring.Component) -> FlatModule:
    """The logic of a component whose ports are plain signals, in one domain: `clk` and `rst`."""
    ports = {
        name: (
            getattr(component, name),
            _ir.PortDirection.Input if member.flow == wiring.In else _ir.PortDirection.Output,
        )
        for name, member in component.signature.members.items()
    }
    netlist = _ir.build_netlist(Fragment.get(component, None), ports)
    flattener = _Flattener(netlist)
    outputs = {name: flattener.bits(nets) for name, nets in netlist.top.ports_o.items()}
    flattener.name_words()
    words = flattener.gates.prune(list(outputs.values()))
    return FlatModule(flattener.inputs, outputs, words)
