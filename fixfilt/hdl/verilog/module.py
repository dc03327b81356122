"""A flat netlist as the text of one Verilog-2005 module."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from fixfilt.hdl.ports import Port
from fixfilt.hdl.verilog.expressions import Expressions, literal, sized
from fixfilt.hdl.verilog.flatten import FlatModule
from fixfilt.hdl.verilog.gates import TRUE, Bits, Ram, Word

_INDENT = "    "
_COLUMNS = 100
_LONGEST_LOOP = 256  # Synthesis tools unroll a loop, slowly, and some refuse a long one.
_MOST_WORDS_WITHOUT_LOOP = 4

_Branches = list[tuple[Bits, Bits | None]]
"""The conditions of an if-else chain, each with a register's next value. None keeps the value."""


def _indented(lines: Iterable[str]) -> list[str]:
    return [_INDENT + line if line and line[0] != "`" else line for line in lines]


def _block(head: str, statements: Sequence[str]) -> list[str]:
    return [f"{head} begin", *_indented(statements), "end"]


def _wrapped(line: str) -> list[str]:
    if len(line) <= _COLUMNS:
        return [line]
    indent = line[: len(line) - len(line.lstrip())] + _INDENT
    return textwrap.wrap(
        line, _COLUMNS, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


class _ModuleWriter:
    def __init__(self, name: str, ports: Sequence[Port], flat: FlatModule) -> None:
        self._flat = flat
        self._ports = ports
        self._rams = list(dict.fromkeys(word.ram for word in flat.words if word.ram))
        written = (bits for ram in self._rams for port in ram.writes for bits in port)
        taken = [name, *(port.name for port in ports)]
        self._text = Expressions(flat.words, [*flat.outputs.values(), *written], taken)
        for ram in self._rams:
            ram.name = self._text.unique(ram.name)
        self._absorbed: set[Word] = set()  # Multiplexers that are written as if statements.
        registers = [word for word in flat.words if word.op == "register"]
        self._registers = {word: self._branches(word) for word in registers}

    def _branches(self, register: Word) -> _Branches:
        """Take the multiplexers that only feed a register as its if-else chain."""
        branches: _Branches = []
        (value,) = register.inputs
        while not isinstance(value[0], int):
            word, _ = value[0]
            if word.op != "if" or value != word.bits or self._text.uses[word] > 1:
                break
            self._absorbed.add(word)
            condition, chosen, value = word.inputs
            branches.append((condition, None if chosen == register.bits else chosen))
        return branches if value == register.bits else [*branches, (TRUE, value)]

    def lines(self) -> Iterator[str]:
        """The module's body."""
        text = self._text
        yield "// Registers"
        for word in self._registers:
            yield f"reg {sized(word.width)}{text.name(word)};"
        for ram in self._rams:
            attributes = ", ".join(
                f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value}"
                for key, value in ram.attributes.items()
            )
            declaration = f"reg {sized(ram.width)}{ram.name} [0:{len(ram.init) - 1}];"
            yield f"(* {attributes} *) {declaration}" if attributes else declaration
        yield from ("", "// Logic")
        wires = []
        for word in self._flat.words:
            if word in self._registers or word in self._absorbed:
                continue
            if expression := text.define(word):
                wires.append(word)
                yield f"wire {sized(word.width)}{text.name(word)} = {expression};"
        yield ""
        for port in self._ports:
            if port.direction == "output":
                yield f"assign {port.name} = {text.bare(self._flat.outputs[port.name])};"
        yield from self._always_blocks()
        yield from self._initial_values()
        inputs = [word for name, word in self._flat.inputs.items() if name != "clk"]
        if unread := text.unread([*inputs, *self._registers, *wires]):
            yield from ("", "// Bits that are dropped on purpose. The name tells linters so.")
            yield f"wire {text.unique('unused')} = &{{1'b0, {', '.join(unread)}}};"

    def _always_blocks(self) -> Iterator[str]:
        """One always block for the registers of a unit that change under the same conditions."""
        groups = defaultdict(list)
        for word, branches in self._registers.items():
            chain = tuple((condition, value is None) for condition, value in branches)
            groups[word.scope, chain].append(word)
        for words in groups.values():
            if statements := self._if_else(words, 0):
                yield from ("", *_block("always @(posedge clk)", statements))
        for ram in self._rams:
            writes = [
                f"if ({self._text.bare(enable)}) {ram.name}[{self._text.address(address)}]"
                f" <= {self._text.bare(data)};"
                for enable, address, data in ram.writes
            ]
            if writes:
                yield from ("", *_block("always @(posedge clk)", writes))

    def _if_else(self, words: Sequence[Word], start: int) -> list[str]:
        """The branches from `start` on, of registers that all have the same conditions."""
        lines: list[str] = []
        text = self._text
        branches = self._registers[words[0]]
        for index, (condition, value) in list(enumerate(branches))[start:]:
            if value is None:  # In place of an empty branch, the rest goes under its negation.
                operand = text.operand(condition)
                test = operand[1:] if operand[0] == "~" else f"~{operand}"
                statements = self._if_else(words, index + 1)
            else:
                test = "" if condition == TRUE else text.bare(condition)
                values = (self._registers[word][index][1] or () for word in words)
                statements = [
                    f"{text.name(word)} <= {text.bare(each)};"
                    for word, each in zip(words, values, strict=True)
                ]
            if lines:
                lines.pop()  # The `end` of the branch before, which opens this one's line.
                lines += _block(f"end else if ({test})" if test else "end else", statements)
            else:
                lines = _block(f"if ({test})", statements) if test else statements
            if value is None:
                break
        return lines

    def _initial_values(self) -> Iterator[str]:
        """Power-up values. Those that only keep X out of a simulation are not for synthesis."""
        synthesized: list[str] = []
        simulated: list[str] = []
        for word in self._registers:
            statement = f"{self._text.name(word)} = {literal(word.init or 0, word.width)};"
            if word.init is None:
                simulated.append(statement)
            else:
                synthesized.append(statement)
        index = self._text.unique("ram_index")
        for ram in self._rams:
            # A reset cannot clear a RAM, so no core counts on its zeros.
            if ram.writes and len(ram.init) > _LONGEST_LOOP and not any(ram.init):
                simulated += _fill(ram, index)
            else:
                synthesized += _fill(ram, index)
        yield ""
        if _has_loop(synthesized):
            yield f"integer {index};"
        yield from _block("initial", synthesized)
        if simulated:
            yield from ("", "`ifndef SYNTHESIS", "// synthesis translate_off")
            if _has_loop(simulated) and not _has_loop(synthesized):
                yield f"integer {index};"
            yield from _block("initial", simulated)
            yield from ("// synthesis translate_on", "`endif")


def _has_loop(statements: Iterable[str]) -> bool:
    return any(statement.startswith("for") for statement in statements)


def _fill(ram: Ram, index: str) -> Iterator[str]:
    """Statements that give a RAM its first contents. `index` is the loop variable."""
    start = 0
    for value, alike in groupby(ram.init):
        stop = start + len(list(alike))
        word = literal(value, ram.width)
        if stop - start > _MOST_WORDS_WITHOUT_LOOP:
            loop = f"for ({index} = {start}; {index} < {stop}; {index} = {index} + 1)"
            yield f"{loop} {ram.name}[{index}] = {word};"
        else:
            yield from (f"{ram.name}[{address}] = {word};" for address in range(start, stop))
        start = stop


def module_text(name: str, ports: Sequence[Port], flat: FlatModule) -> str:
    widest = max(len(sized(port.width)) for port in ports)
    heads = [f"{port.direction:6} wire {sized(port.width):{widest}}{port.name}" for port in ports]
    lines = [
        f"module {name} (",
        *_indented(",\n".join(heads).splitlines()),
        ");",
        *_indented(_ModuleWriter(name, ports, flat).lines()),
        "endmodule",
    ]
    return "".join(f"{part}\n" for line in lines for part in _wrapped(line))
