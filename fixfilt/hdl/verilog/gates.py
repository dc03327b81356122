"""A flat netlist of words, which folds constants and shares equal operations as it is built."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Bit = Literal[0, 1] | tuple["Word", int]
"""A constant, or a word and an index into it."""
Bits = tuple[Bit, ...]
"""The least significant first."""

TRUE: Bits = (1,)
FALSE: Bits = (0,)
SELECTS = ("?", "if")
"""Multiplexers. An "if" stands for a statement, and is written as one if it feeds a register."""

# The low bits of their results depend on the low bits of their operands alone.
_NARROWING = ("+", "-", "*", "&", "|", "^", "~", "register", *SELECTS)


@dataclass(eq=False)
class Ram:
    name: str
    width: int
    init: Sequence[int]
    attributes: Mapping[str, object]
    writes: list[tuple[Bits, Bits, Bits]] = field(default_factory=list)
    """The enable, address and data of each port."""


@dataclass(eq=False)
class Word:
    """The result of `op`: a Verilog operator, one of `SELECTS`, "input", "register" or "read".

    An operator with the prefix r is a reduction, and "s<" is a signed comparison.
    """

    op: str
    width: int
    operands: tuple[Bits, ...] = ()
    scope: str = ""
    name: str = ""
    init: int | None = None
    """What a register starts with. That of a RAM's read port has no such value."""
    ram: Ram | None = None

    @property
    def bits(self) -> Bits:
        return tuple((self, index) for index in range(self.width))

    @property
    def inputs(self) -> tuple[Bits, ...]:
        """The operands, without the top bits that the result does not depend on."""
        if self.op not in _NARROWING:
            return self.operands
        return tuple(operand[: self.width] for operand in self.operands)


def constant(number: int, width: int) -> Bits:
    return tuple(1 if (number >> index) & 1 else 0 for index in range(width))


def extremes(bits: Bits, signed: bool = False) -> tuple[int, int]:
    """The least and greatest value, as far as the constant bits tell."""
    low = high = 0
    for index, bit in enumerate(bits):
        is_sign = signed and index == len(bits) - 1
        weight = -(1 << index) if is_sign else 1 << index
        ends = [bit * weight] if isinstance(bit, int) else [0, weight]
        low += min(ends)
        high += max(ends)
    return low, high


def value_of(bits: Bits) -> int | None:
    """None unless every bit is constant."""
    return extremes(bits)[0] if all(isinstance(bit, int) for bit in bits) else None


class Gates:
    """Builds a netlist. Each operation returns the bits of its result, in a new word if need be.

    `words` lists each word after its operands; only registers read later ones. New words get the
    present `scope`.
    """

    def __init__(self) -> None:
        self.words: list[Word] = []
        self.scope = ""
        self._made: dict[tuple[str, tuple[Bits, ...]], Bits] = {}

    def add(self, word: Word) -> Bits:
        self.words.append(word)
        return word.bits

    def apply(self, op: str, width: int, *operands: Bits) -> Bits:
        if not width:
            return ()
        if (op, operands) not in self._made:
            self._made[op, operands] = self.add(Word(op, width, operands, self.scope))
        return self._made[op, operands]

    def invert(self, bits: Bits) -> Bits:
        if (number := value_of(bits)) is not None:
            return constant(~number, len(bits))
        inverse = self.apply("~", len(bits), bits)
        self._made.setdefault(("~", (inverse,)), bits)  # Inverting twice takes no logic.
        return inverse

    def bitwise(self, op: str, left: Bits, right: Bits) -> Bits:
        zeros, ones = constant(0, len(left)), constant(-1, len(left))
        neutral = ones if op == "&" else zeros
        for operand, other in ((left, right), (right, left)):
            if operand == neutral:
                return other
            if operand in (zeros, ones):
                return self.invert(other) if op == "^" else operand
        return self.apply(op, len(left), left, right)

    def arithmetic(self, op: str, left: Bits, right: Bits) -> Bits:
        a, b = value_of(left), value_of(right)
        if a is not None and b is not None:
            return constant({"+": a + b, "-": a - b, "*": a * b}[op], len(left))
        if op != "*" and b == 0:
            return left
        if op == "+" and a == 0:
            return right
        return self.apply(op, len(left), left, right)

    def reduce(self, op: str, bits: Bits) -> Bits:
        """The AND, OR or XOR of all bits."""
        neutral = 1 if op == "&" else 0
        if op != "^":
            dominant = 1 - neutral
            if dominant in bits:
                return constant(dominant, 1)
            bits = tuple(dict.fromkeys(bits))  # A repeated bit changes nothing.
        bits = tuple(bit for bit in bits if bit != neutral)
        if len(bits) > 1:
            return self.apply(f"r{op}", 1, bits)
        return bits or constant(neutral, 1)

    def equal(self, left: Bits, right: Bits) -> Bits:
        distinct_pairs = dict.fromkeys(zip(left, right, strict=True))
        open_pairs = [(one, other) for one, other in distinct_pairs if one != other]
        if not open_pairs:
            return TRUE
        if (0, 1) in open_pairs or (1, 0) in open_pairs:
            return FALSE
        left, right = zip(*open_pairs, strict=True)
        if len(open_pairs) == 1:
            return self.bitwise("^", left, self.invert(right))
        return self.apply("==", 1, left, right)

    def less(self, left: Bits, right: Bits, signed: bool) -> Bits:
        left_low, left_high = extremes(left, signed)
        right_low, right_high = extremes(right, signed)
        if left_high < right_low:
            return TRUE
        if left_low >= right_high:
            return FALSE
        return self.apply("s<" if signed else "<", 1, left, right)

    def select(self, condition: Bits, chosen: Bits, other: Bits, op: str = "?") -> Bits:
        if condition == TRUE:
            return chosen
        if condition == FALSE or chosen == other:
            return other
        return self.apply(op, len(chosen), condition, chosen, other)

    def prune(self, outputs: Sequence[Bits]) -> list[Word]:
        """The words that `outputs` depend on. Each is narrowed to the bits in use, if it can be."""
        widths: dict[Word, int] = {}
        pending = list(outputs)
        while pending:
            for word, width in used_widths(pending.pop()).items():
                if width <= widths.get(word, 0):
                    continue
                if word.ram and word not in widths:
                    pending += (bits for port in word.ram.writes for bits in port)
                if word.op in _NARROWING:
                    word.width = width
                widths[word] = word.width
                pending += word.inputs
        return [word for word in self.words if word in widths]


def variable_bits(bits: Bits) -> Iterator[tuple[Word, int]]:
    return (bit for bit in bits if not isinstance(bit, int))


def used_widths(bits: Bits) -> dict[Word, int]:
    """For each word among `bits`, one more than its highest index there."""
    found: dict[Word, int] = {}
    for word, index in variable_bits(bits):
        found[word] = max(found.get(word, 0), index + 1)
    return found
