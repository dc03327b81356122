"""Words and bits as Verilog expressions.

Every wire is an unsigned vector and every operand is as wide as its result, so Verilog's rules
of width and sign never come into play. The one exception, the product, gets a wire of its own.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby

from fixfilt.hdl.verilog.gates import SELECTS, Bits, Word, extremes, value_of, variable_bits

_LONGEST_INLINE = 48  # characters


def literal(number: int, width: int) -> str:
    number &= (1 << width) - 1
    if width == 1:
        return f"1'b{number}"
    return f"{width}'d{number}" if number < 1000 else f"{width}'h{number:x}"


def sized(width: int) -> str:
    return f"[{width - 1}:0] " if width > 1 else ""


def _braced(text: str) -> str:
    return "{" + text + "}"


def _runs(bits: Bits) -> Iterator[tuple[Bits, int]]:
    """`bits` as the parts of a concatenation, each with how often it repeats.

    A part is a constant, a slice of a word, or one bit that repeats, as in a sign extension.
    """
    start = 0
    while start < len(bits):
        first = bits[start]
        stop = start + 1
        if isinstance(first, int):
            while stop < len(bits) and isinstance(bits[stop], int):
                stop += 1
        elif bits[stop : stop + 1] == (first,) or (start and bits[start - 1] == first):
            while bits[stop : stop + 1] == (first,):
                stop += 1
            yield (first,), stop - start
            start = stop
            continue
        else:
            word, index = first
            while bits[stop : stop + 1] == ((word, index + stop - start),):
                stop += 1
        yield bits[start:stop], 1
        start = stop


def _narrowed(bits: Bits, signed: bool) -> Bits:
    """Without the top bits that only extend it."""
    while len(bits) > 1 and bits[-1] == (bits[-2] if signed else 0):
        bits = bits[:-1]
    return bits


class Expressions:
    """Prints expressions. It names each word at its first use, and notes which bits are read.

    `roots` are what is read besides the words' operands, and `taken` the names to avoid.
    """

    def __init__(self, words: Iterable[Word], roots: Iterable[Bits], taken: Iterable[str]) -> None:
        self._taken = set(taken)
        self._numbers = Counter[str]()
        self._names: dict[Word, str] = {}
        self._inline: dict[Word, str] = {}
        self._read: set[tuple[Word, int]] = set()
        self.uses = Counter[Word]()
        """How often each word is read. A slice counts twice, since only a name can be sliced."""
        for bits in (*roots, *(operand for word in words for operand in word.inputs)):
            for run, _ in _runs(bits):
                for word, _ in variable_bits(run[:1]):
                    self.uses[word] += 1 if len(run) == word.width else 2

    def unique(self, wanted: str) -> str:
        """`wanted` as an identifier, with a number after it if it is taken."""
        name = wanted = re.sub(r"[\W_]+", "_", wanted, flags=re.ASCII)
        while name in self._taken:
            self._numbers[wanted] += 1
            name = f"{wanted}_{self._numbers[wanted] + 1}"
        self._taken.add(name)
        return name

    def name(self, word: Word) -> str:
        if word not in self._names:
            wanted = f"{word.scope}_{word.name or 'net'}"
            self._names[word] = word.name if word.op == "input" else self.unique(wanted)
        return self._names[word]

    def define(self, word: Word) -> str | None:
        """The expression for the word's wire. None if it needs no wire, and is written in place."""
        text = self._operation(word)
        used_once = self.uses[word] == 1
        is_inverted_bit = word.width == 1 and re.fullmatch(r"~[\w\[\]]+", text)
        if is_inverted_bit or (used_once and word.op == "read"):
            self._inline[word] = text
        elif used_once and len(text) <= _LONGEST_INLINE and not word.name and word.op != "*":
            self._inline[word] = f"({text})"
        else:
            return text
        return None

    def bare(self, bits: Bits) -> str:
        """`bits` as a whole expression, which needs no brackets."""
        text = self.operand(bits)
        return text[1:-1] if text.startswith("(") else text

    def operand(self, bits: Bits) -> str:
        """`bits` as an expression that can stand beside any operator."""
        parts = []
        for run, times in _runs(bits):
            text = self._slice(run)
            parts.append(text if times == 1 else _braced(f"{times}{_braced(text)}"))
        return _braced(", ".join(reversed(parts))) if len(parts) > 1 else parts[0]

    def address(self, bits: Bits) -> str:
        """An index into a RAM. One of a single word has no address bits."""
        return self.bare(bits or (0,))

    def _slice(self, run: Bits) -> str:
        if isinstance(run[0], int):
            return literal(extremes(run)[0], len(run))
        word, low = run[0]
        self._read.update(variable_bits(run))
        if len(run) == word.width:
            return self._inline.get(word) or self.name(word)
        high = low + len(run) - 1
        return f"{self.name(word)}[{high}:{low}]" if high > low else f"{self.name(word)}[{low}]"

    def _operation(self, word: Word) -> str:
        if word.ram:
            return f"{word.ram.name}[{self.address(word.inputs[0])}]"
        if word.op == "*":
            return self._product(*word.inputs)
        texts = [self.operand(bits) for bits in word.inputs]
        if word.op in SELECTS:
            return "{} ? {} : {}".format(*texts)
        if word.op == "s<":
            return "$signed({}) < $signed({})".format(*texts)
        if len(texts) > 1:
            return f" {word.op} ".join(texts)
        # A unary operator takes a primary, and `~&` would be read as one operator.
        return word.op[-1] + (f"({texts[0]})" if texts[0][0] == "~" else texts[0])

    def _product(self, *factors: Bits) -> str:
        """With operands no wider than they are, which is what maps it to a DSP block."""
        if all(bits[-1] == 0 for bits in factors):
            # Braces keep an operation written in place from growing to the product's width.
            plain = (self.operand(_narrowed(bits, False)) for bits in factors)
            return " * ".join(_braced(text) if text[0] in "(~" else text for text in plain)
        texts = []
        for bits in (_narrowed(bits, True) for bits in factors):
            number = extremes(bits, signed=True)[0]
            # The most negative number cannot be written as a negated literal of its own width.
            if value_of(bits) is not None and abs(number) < (1 << (len(bits) - 1)):
                sign = "-" if number < 0 else ""
                texts.append(f"{sign}{len(bits)}'sd{abs(number)}")
            else:
                texts.append(f"$signed({self.bare(bits)})")
        return " * ".join(texts)

    def unread(self, words: Iterable[Word]) -> list[str]:
        """The slices of these words that nothing so far has read."""
        stretches = [
            tuple(bits)
            for word in words
            for read, bits in groupby(word.bits, lambda bit: bit in self._read)
            if not read
        ]
        return [self._slice(bits) for bits in stretches]
