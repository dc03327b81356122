"""The layout of a text table: its delimiter, its header, and the line where samples start."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fixfilt.errors import InputError
from fixfilt.files.numerals import NUMBER
from fixfilt.files.signals.options import ReadOptions, ReadRequest
from fixfilt.files.text import encoding_of

NumberedLine = tuple[int, str]
"""A line's number, from 1, and its text."""

UNKNOWN = re.compile(r"(?i)(?:0x)?[0-9a-f_]*[xz][0-9a-fxz_]*|u{2,}")
_PATTERN = re.compile(r"(?i)(?:0x|0b|\d*'s?[hbo])?[0-9a-f][0-9a-f_]*h?")
_PREFIXED = re.compile(r"(?i)(?:0x|\d*'s?[hbo])[0-9a-f_]+")
_NOT_FINITE = re.compile(r"(?i)[-+]?(?:nan|inf|infinity)")
_DAMAGED = re.compile(r"(?i)[-+−]?[.,]?\d\S*|[xz]{2,}|#\S*[!?]|#?n/a|null|none|\?+|-+")
_COMMENT = re.compile(r"(?:#(?!\w*[/!?]\S*(?:[,;\t]|$))|//|%|--(?!\d))")
_COMMA_FRACTION = re.compile(r"[-+−]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?")
_RADIX_ROW = re.compile(
    r'(?i)[\s",;]*(?:(?:radix - )?(?:(?:un)?signed|hex|binary|octal|ascii|real)\b[\s",;]*)+'
)
_LONGEST_LINE = 1 << 23
TEXT_BLOCK = 1 << 17


def line_blocks(request: ReadRequest) -> Iterator[tuple[int, list[str]]]:
    """The file's lines after the skipped ones, some at a time, each block with its first number."""
    path = request.path
    number = 1
    rest = ""  # The start of a line whose end has not been read yet.
    size = max(path.stat().st_size, 1)
    with path.open(encoding=encoding_of(path), errors="replace") as file:
        while text := file.read(TEXT_BLOCK) or ("\n" if rest else ""):
            if "\0" in text:
                raise InputError(
                    f"is not text. Name its type with {request.options.flag('dtype')}."
                )
            *lines, rest = (rest + text).replace("\x1a", "").replace("\ufeff", "").split("\n")
            if len(rest) > _LONGEST_LINE:
                raise InputError("has a line of more than 8 MiB. Write one sample to a line.")
            request.done = os.lseek(file.fileno(), 0, os.SEEK_CUR) / size
            skipped = min(len(lines), max(0, request.options.skip + 1 - number))
            if lines[skipped:]:
                yield number + skipped, lines[skipped:]
            number += len(lines)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line.lstrip(' \t"')))


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, less a comment and empty cells at its end. None splits at blanks."""
    line = re.sub(r"\s(?:# |//).*", "", line)
    if '"' in line:
        try:
            cells = next(
                csv.reader([line.strip(" ")], delimiter=delimiter or " ", skipinitialspace=True)
            )
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@dataclass(frozen=True, kw_only=True)
class TableLayout:
    delimiter: str | None
    start: int
    """The number of the first line of samples."""
    rows: Sequence[Sequence[str]]
    """The first rows of samples."""
    numeric: Sequence[int]
    """The columns that hold numbers."""
    width: int
    headers: Sequence[Sequence[str]]
    """The rows above the samples that have a cell for each column."""
    radices: Sequence[str]
    """The radix of each column, where the file states them, as Vivado does."""
    analyzer: bool
    """A logic analyzer wrote it: cells are bit patterns, and rows of X were never captured."""


def _delimiter(lines: Sequence[str], options: ReadOptions) -> str | None:
    numeric = [line for line in lines if re.search(r"\d", line)] or lines
    body = re.sub(r'"[^"]*"|\s(?:# |//).*', "0", numeric[-1]).strip(" ")
    for delimiter in ";\t,":
        if delimiter in body and (delimiter != "," or not _commas_are_decimal(lines, options)):
            # Tabs that only align columns are blanks.
            aligned = delimiter == "\t" and re.search(r"^\t|\t\s", body.rstrip())
            return None if aligned else delimiter
    return "|" if "|" in body else None


def _commas_are_decimal(lines: Sequence[str], options: ReadOptions) -> bool:
    if options.decimal:
        return options.decimal == "comma"
    fits = [all(map(_COMMA_FRACTION.fullmatch, line.split())) for line in lines]
    if not fits[-1] or options.radix:
        return False
    first = fits.index(True)
    body = [line.strip() for line in lines[first:]]
    if any("." in line or re.search(r",[-,\s]", line) for line in body):
        return False
    if any(len(line.split()) > 1 for line in body):
        return True
    if first and len(split(lines[first - 1], ",")) == 2 and ", " not in lines[first - 1]:
        return False
    if any(re.search(r"^[^,]*$|^[-−]0,|,0\d|[eE]", line) for line in body):
        return True
    if options.raw or options.columns:
        return False
    flag = options.flag("decimal")
    raise InputError(
        f"{body[0]!r} could be one number or two. "
        f"Give {flag} comma for one, or {flag} point for two."
    )


def _check_above(line: NumberedLine, cells: Sequence[str], first: Sequence[str], flag: str) -> None:
    """Refuse a row that would pass for a header, but may be a damaged row of samples."""
    if list(cells) == ["", *map(str, range(len(cells) - 1))]:
        return  # pandas names columns so.
    for cell, below in zip(cells, first, strict=False):
        like_hex = len(cell) == len(below) >= 4 and _PATTERN.fullmatch(cell)
        if (_DAMAGED.fullmatch(cell) or like_hex) and NUMBER.fullmatch(below):
            raise InputError(
                f"line {line[0]}, {line[1].strip()[:60]!r}, is neither samples nor a header. "
                f"Mend it, or pass over it with {flag} {line[0]}."
            )


def find_layout(lines: Sequence[NumberedLine], options: ReadOptions) -> TableLayout | None:
    """The layout that the first `lines` of a file show; None if they hold no samples."""
    filled = [(number, text) for number, text in lines if text.strip(' \t,;|"\u00a0')]
    content = [line for line in filled if not is_comment(line[1])]
    if not content:
        return None
    texts = [text for _, text in content]
    starts = [i for i, pair in enumerate(pairwise([*texts, ""])) if _analyzer_header(*pair)]
    delimiter = max(",;\t", key=texts[starts[0]].count) if starts else _delimiter(texts, options)
    rows = [split(text, delimiter) for _, text in content]
    patterns = bool(starts) or options.radix in ("hex", "bin", "oct")

    def is_number(cell: str) -> bool:
        if patterns and (_PATTERN.fullmatch(cell) or (len(cell) > 1 and UNKNOWN.fullmatch(cell))):
            return True
        return any(kind.fullmatch(cell) for kind in (NUMBER, _PREFIXED, _NOT_FINITE))

    radices: list[str] = []
    if starts:
        first = starts[0] + 1
        width = len(rows[starts[0]])
        if rows[first:] and _RADIX_ROW.fullmatch(texts[first]):
            radices = [cell.lower().removeprefix("radix - ") for cell in rows[first]]
            first += 1
        numeric = list(range(width))
        headers = [rows[starts[0]]]
    else:
        typical = [row for row in rows if any(map(is_number, row))][-9:]
        if not typical:
            raise InputError(
                f"line {content[-1][0]}, {content[-1][1].strip()[:60]!r}, holds no number. "
                f"Give {options.flag('radix')} if the file is in hex, or check that it is a signal."
            )
        model = sorted(typical, key=lambda row: sum(map(is_number, row)))[len(typical) // 2]
        width = len(model)
        numeric = [i for i, cell in enumerate(model) if is_number(cell)]
        first = next(
            index
            for index, row in enumerate(rows)
            if all(map(is_number, row))
            or (len(row) == width and all(is_number(row[i]) for i in numeric))
        )
        # A name such as `dac` is also a hex number.
        if patterns and rows[first + 1 :] and _names_in_hex(rows[first], rows[first + 1]):
            first += 1
        if first and len(rows[first - 1]) <= width:
            repeated = first > 1 and rows[first - 1] == rows[first - 2]
            cells = ["?"] * width if repeated else rows[first - 1]
            _check_above(content[first - 1], cells, rows[first], options.flag("skip"))
        above = (text.lstrip("#%/ ") for number, text in filled if number < content[first][0])
        headers = [_names(text, delimiter, width) for text in above]
        if delimiter and headers and len(headers[-1]) > width:
            headers[-1] = headers[-1][:width]  # Its last columns are empty.
        headers = [row for row in headers if len(row) == width]
    if not rows[first:]:
        return None
    return TableLayout(
        delimiter=delimiter,
        start=content[first][0],
        rows=rows[first:],
        numeric=numeric,
        width=width,
        headers=headers,
        radices=radices if len(radices) == width else (),
        analyzer=bool(starts),
    )


def _names(text: str, delimiter: str | None, width: int) -> list[str]:
    """A header's cells. Between blanks, a unit in brackets belongs to the name before it."""
    cells = split(text, delimiter)
    if delimiter is None and len(cells) != width:
        return split(re.sub(r"\s+(?=[(\[])", "", text), None)
    return cells


def _names_in_hex(row: Sequence[str], below: Sequence[str]) -> bool:
    words = ("adc", "dac")
    return any(a.lower() in words and len(a) != len(b) for a, b in zip(row, below, strict=False))


def _analyzer_header(text: str, below: str) -> bool:
    """Whether this is the header of Vivado's ILA or of SignalTap, as saved or as edited since."""
    named = "sample in buffer" in text.lower() or text.lstrip(' "').lower().startswith("time unit:")
    return named or bool(_RADIX_ROW.fullmatch(below))
