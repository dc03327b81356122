"""Signals in text: tables of decimal numbers or bit patterns, and `$readmemh` files."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.errors import InputError
from fixfilt.files.numerals import decimal_mark, parse_decimal
from fixfilt.files.signals.columns import Column, choose
from fixfilt.files.signals.layout import (
    UNKNOWN,
    TableLayout,
    find_layout,
    is_comment,
    line_blocks,
    split,
)
from fixfilt.files.signals.options import Chunk, ReadRequest
from fixfilt.fixed.arrays import code_dtype
from fixfilt.text import counted

MEMORY = (".hex", ".mem", ".memh", ".memb", ".vmem")
_SPELLINGS = {
    "hex": (16, re.compile(r"(?i)(?:0x|\d*'s?h)?([0-9a-f]{1,300})h?")),
    "bin": (2, re.compile(r"(?i)(?:0b|\d*'s?b)?([01]{1,1200})b?")),
    "oct": (8, re.compile(r"(?i)(?:0o|\d*'s?o)?([0-7]{1,400})")),
    "unsigned": (10, re.compile(r"([0-9]{1,400})")),
    "signed": (10, re.compile(r"([-+]?[0-9]{1,400})")),
}
_NOT_PLAIN = re.compile(r"[^-+0-9.eE \t]")
_LAYOUT_LINES = 2000


class _Cells:
    """Turns the texts of one column into numbers. Errors name the line."""

    def __init__(
        self, request: ReadRequest, column: Column, points_may_group: bool = False
    ) -> None:
        self._request = request
        self._column = column
        self._points_may_group = points_may_group or request.options.raw
        self._mark = {"point": ".", "comma": ",", None: None}[request.options.decimal]
        format = request.format
        narrow = column.bits and column.bits < format.word and not request.pdm
        if narrow and column.radix != "signed" and format.signed:
            raise InputError(
                f"{column.label} has {column.bits} bits, too few for {format}. "
                f"Choose another with {request.options.flag('column')}, or mend the spec."
            )

    @property
    def _small(self) -> bool:
        """float64 holds every code of up to 53 bits, and is what printed such values."""
        return self._request.format.word <= 53 and abs(self._request.format.frac) <= 900

    def takes_floats(self, text: str) -> bool:
        """Whether `float` reads this column's part of `text` as `read` would."""
        settled = self._mark == "." or "." not in text
        return settled and self._small and not self._column.radix

    def read(self, texts: Sequence[str], lines: Sequence[int]) -> NDArray[Any]:
        if self._column.radix:
            codes = list(map(self._code, texts, lines))
            return np.array(codes, dtype=code_dtype(self._request.format))
        joined = " ".join(texts)
        if self._mark is None and ("." in joined or "," in joined):
            flag = self._request.options.flag("decimal")
            self._mark = decimal_mark(
                texts, self._points_may_group, f"Give {flag} point or {flag} comma."
            )
        small = self._small
        comma = self._mark == ","
        plain = joined.replace(".", "?").replace(",", ".") if comma else joined
        if small and not _NOT_PLAIN.search(plain):
            try:
                return np.array([t.replace(",", ".") for t in texts] if comma else texts, float)
            except ValueError:
                pass
        return np.array(list(map(self._number, texts, lines)), float if small else object)

    def _refuse(self, text: str, line: int, problem: str) -> InputError:
        if UNKNOWN.fullmatch(text.strip()):
            skip, valid = map(self._request.options.flag, ("skip", "valid"))
            problem = f"has unknown bits. Pass over such rows with {valid} or {skip}."
        shown = repr(text.strip()[:60]) if text.strip() else "an empty cell"
        return InputError(f"line {line}: {shown} {problem}")

    def _number(self, text: str, line: int) -> Any:
        number = parse_decimal(text, self._mark or ".")
        if number is None:
            remedy = "Mend that line."
            if re.fullmatch(r"(?i)\s*(?:0x)?[0-9a-f]+\s*", text):
                remedy = f"Give {self._request.options.flag('radix')} hex if the file is in hex."
            elif self._mark and parse_decimal(text, "," if self._mark == "." else "."):
                remedy = f"The numbers before it have {self._mark!r} as decimal mark: use one mark."
            raise self._refuse(text, line, f"is not a finite number. {remedy}")
        return number

    def _code(self, text: str, line: int) -> int:
        format = self._request.format
        radix = self._column.radix
        flag = self._request.options.flag
        base, spelling = _SPELLINGS[radix or "signed"]
        match = spelling.fullmatch(text.strip().replace("_", ""))
        if not match:
            raise self._refuse(
                text, line, f"is no {radix} number. Mend it, or set {flag('radix')}."
            )
        code = int(match[1], base)
        bus = self._column.bits
        if radix == "signed":
            if code < 0 and bus and not format.signed:
                code += 1 << bus
        elif format.signed and code > format.max_code and not self._request.pdm:
            # Two's complement: in the format's own word, or sign-extended to a wider bus.
            width = max(code.bit_length(), format.word)
            filled = base == 16 and width == 4 * len(match[1])
            if width in (format.word, bus) or (not bus and (filled or width % 8 == 0)):
                code -= 1 << width
        if not format.min_code <= code <= format.max_code:
            problem = f"does not fit {format} as {radix}. Check the format and {flag('radix')}."
            raise self._refuse(text, line, problem)
        return code


def _rows(
    layout: TableLayout, first: int, lines: list[str]
) -> tuple[Sequence[int], list[list[str]]]:
    """The rows of samples among `lines`, with their line numbers."""
    skipped = max(0, layout.start - first)
    first += skipped
    lines = lines[skipped:]
    delimiter = layout.delimiter
    text = "\n".join(lines)
    if not any(mark in text for mark in ('"', "#", "%", "//", "--")):
        rows = [line.split(delimiter) for line in lines]
        if all(len(row) == layout.width and row[-1].strip() for row in rows):
            return range(first, first + len(rows)), rows
    numbers, rows = [], []
    for number, line in enumerate(lines, first):
        if not is_comment(line) and (row := split(line, delimiter)):
            if len(row) != layout.width:
                raise InputError(
                    f"line {number}, {line.strip()[:60]!r}, has {counted(len(row), 'cell')} "
                    f"where other lines have {layout.width}. Mend it."
                )
            numbers.append(number)
            rows.append(row)
    return numbers, rows


def _at_once(
    layout: TableLayout, lines: list[str], readers: Sequence[_Cells]
) -> NDArray[Any] | None:
    """Lines of nothing but plain numbers, through numpy's parser, which is ten times as fast."""
    text = " ".join(lines).replace(layout.delimiter or " ", " ")
    if (
        not text.strip()
        or _NOT_PLAIN.search(text)
        or not all(r.takes_floats(text) for r in readers)
    ):
        return None
    try:
        table = np.loadtxt(lines, delimiter=layout.delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == layout.width else None


def _is_set(text: str, line: int, gate: Column) -> bool:
    level = {"1": True, "true": True, "": False, "false": False}.get(
        text.lower().lstrip(" 0").strip()
    )
    if level is None or not text.strip():
        raise InputError(
            f"line {line}: {gate.label} is {text.strip()!r}. Give a column of 0 and 1."
        )
    return level


def _one_row(request: ReadRequest, layout: TableLayout) -> Chunk:
    column = Column((), (0,), radix=request.options.radix)
    cells = layout.rows[0]
    numbers = _Cells(request, column).read(cells, [layout.start] * len(cells))
    return Chunk(numbers[:, None], "codes" if column.radix else "numbers")


def read_table(request: ReadRequest) -> Iterator[Chunk]:
    blocks = line_blocks(request)
    head, lines = [], []
    for first, block in blocks:
        head.append((first, block))
        lines += [line for line in enumerate(block, first) if line[1].strip()][:_LAYOUT_LINES]
        if len(lines) >= _LAYOUT_LINES:
            break
    layout = find_layout(lines[:_LAYOUT_LINES], request.options)
    if layout is None:
        return
    alone = len(layout.rows) == 1 and len(lines) < _LAYOUT_LINES and not layout.headers
    if alone and len(layout.rows[0]) != request.channels and not request.options.columns:
        yield _one_row(request, layout)
        return
    columns, gates = choose(request, layout)
    if len({bool(column.radix) for column in columns}) > 1:
        raise InputError(f"mixes codes and decimals. Give {request.options.flag('radix')}.")
    readers = [_Cells(request, column, layout.delimiter == ";") for column in columns]
    uncaptured = 0
    for first, block in chain(head, blocks):
        simple = first >= layout.start and not (gates or layout.analyzer)
        if simple and (table := _at_once(layout, block, readers)) is not None:
            yield Chunk(table[:, [column.cells[0] for column in columns]], "numbers")
            continue
        numbers, rows = _rows(layout, first, block)
        if layout.analyzer:
            keep = [any(cell.strip(" xX") for cell in row[1:]) for row in rows]
            uncaptured += keep.count(False)
            numbers, rows = list(compress(numbers, keep)), list(compress(rows, keep))
        for gate in gates:
            keep = [_is_set(t, n, gate) for t, n in zip(gate.texts(rows), numbers, strict=True)]
            numbers, rows = list(compress(numbers, keep)), list(compress(rows, keep))
        if rows:
            pairs = zip(readers, columns, strict=True)
            data = np.stack([cells.read(column.texts(rows), numbers) for cells, column in pairs], 1)
            yield Chunk(data, "codes" if columns[0].radix else "numbers")
    if uncaptured:
        request.note(f"{uncaptured} rows hold only X, as never captured, and are left out.")


def _words(request: ReadRequest) -> Iterator[tuple[list[str], list[int]]]:
    """The words of a `$readmemh` file, and their lines. Addresses must follow each other."""
    in_comment = False
    address = None
    for first, block in line_blocks(request):
        words, lines = [], []
        for number, line in enumerate(block, first):
            if in_comment or "/" in line or "#" in line:
                if in_comment:
                    line = f"/*{line}"
                line = re.sub(r"/\*.*?\*/|//.*|#.*", " ", line)
                line, opened, _ = line.partition("/*")
                in_comment = bool(opened)
            for word in line.replace(",", " ").split():
                if not re.fullmatch(r"@[0-9a-fA-F]+", word):
                    words.append(word)
                    lines.append(number)
                    address = (address or 0) + 1
                elif address is None:
                    address = int(word[1:], 16)
                elif address != int(word[1:], 16):
                    raise InputError(f"line {number}: {word} leaves a gap or goes back. Mend it.")
        if words:
            yield words, lines


def read_memory(request: ReadRequest) -> Iterator[Chunk]:
    options = request.options
    word = request.format.word
    radix = options.radix or ("bin" if request.path.suffix.lower() == ".memb" else "hex")
    cells = _Cells(request, Column((), (0,), radix=radix))
    for words, lines in _words(request):
        looks_binary = word > 2 and all(len(w) >= word and not w.strip("01_") for w in words)
        if looks_binary and radix == "hex" and not options.radix:
            flag = options.flag("radix")
            raise InputError(f"holds only 0 and 1. Give {flag} bin, or {flag} hex if it is hex.")
        yield Chunk(cells.read(words, lines)[:, None], "codes")
