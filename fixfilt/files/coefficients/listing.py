"""The arrays in text: assignments in C, MATLAB or Python, and tables with or without labels."""

import re
from collections.abc import Iterator

from fixfilt.errors import InputError
from fixfilt.files.coefficients.arrays import Array, Scalar
from fixfilt.files.numerals import NUMBER, decimal_mark, parse_decimal

_COMMENT = re.compile(r"(?s:/\*.*?\*/)|//.*|[%#](?!define\b)(?!\w*[/!?]).*")
_DEFINE = re.compile(r"(?m)^\s*#define[ \t]+(\w+)[ \t]+\(?(\d{1,9})[uU]?\)?[ \t]*$")
_ASSIGNMENT = re.compile(
    r"(?m)(?P<declared>^[\w \t]*?|(?<=;)[\w \t]*?)(?P<name>[A-Za-z_][\w.]*)\s*(?:\[[^]=\n]*\]\s*)*"
    r"=\s*(?:(?:[\w.]*array\s*\(\s*)?(?P<open>[\[{])|(?P<scalar>[^\s;]+)[ \t]*(?:;|$))"
)
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_REAL}(?=[-+]))?[-+]?{_REAL}[ij]\)?")
_COLUMNS = re.compile(r"(?i)[ab]_?[012]|g|gain|scale")
_REMEDY = "Write numbers with a decimal point and no thousands separator."


def _number(cell: str, mark: str) -> Scalar | None:
    if _COMPLEX.fullmatch(cell):
        return complex(cell.replace("i", "j"))
    exact = parse_decimal(cell, mark)
    if exact is None:
        return None
    return int(exact) if exact == exact.to_integral() and abs(exact) < 2**63 else float(exact)


def _joined(text: str) -> str:
    """`0.5 + 0.2i` as one word."""
    return re.sub(rf"(?<=[\d.])[ \t]*([-+])[ \t]*({_REAL}[ij])\b", r"\1\2", text)


# Source code


def _literal(cell: str, name: str, c_type: str) -> Scalar:
    if re.fullmatch(r"(?i)[-+]?0x[0-9a-f]{1,8}[ul]*", cell):
        code = int(cell.rstrip("uUlL"), 16)
        word = 16 if re.search("15|16", c_type) else 32
        return code - (1 << word) if code.bit_length() == word else code
    octal = c_type and re.fullmatch(r"[-+]?0\d+", cell)
    number = None if octal else _number(cell.rstrip("fFuUlL") if c_type else cell, ".")
    if number is None:
        raise InputError(f"`{name}` holds {cell[:40]!r}, which is not a plain number. Write one.")
    return number


def _body(text: str, start: int, name: str) -> str:
    """What lies between the bracket at `start` and the one that closes it."""
    depth = 0
    for bracket in re.finditer(r"[][{}]", text[start:]):
        depth += 1 if bracket[0] in "[{" else -1
        if depth == 0:
            after = text[start + bracket.end() :].partition("\n")[0].partition(";")[0]
            if not re.fullmatch(r"\s*(?:,\s*dtype=[\w.]+)?\s*\)?\s*", after):
                raise InputError(f"`{name}` ends in {after.strip()[:40]!r}. Write its values out.")
            return text[start + 1 : start + bracket.start()]
    raise InputError(f"the brackets of `{name}` are not closed. Check that the file is whole.")


def _rows(body: str, name: str, c_type: str) -> list[list[Scalar]]:
    body = re.sub(
        r"\((?:q15|q31|int16|int32|float32)_t\)", "", re.sub(r"\.\.\.[ \t]*\n", " ", body)
    )
    ends = r"[]}]" if re.search(r"[\[{]", body) else r"[;\n]"
    lines = (re.findall(r"[^\s,\[{]+", line) for line in re.split(ends, _joined(body)))
    return [[_literal(cell, name, c_type) for cell in line] for line in lines if line]


def _assigned(text: str) -> Iterator[Array]:
    for name, value in _DEFINE.findall(text):
        yield Array(name, [[int(value)]], "#define")
    for match in _ASSIGNMENT.finditer(text):
        name = match["name"]
        c_type = " ".join(match["declared"].split())
        if match["open"]:
            yield Array(name, _rows(_body(text, match.start("open"), name), name, c_type), c_type)
        elif not c_type or match["scalar"].isdecimal():
            yield Array(name, [[_literal(match["scalar"], name, c_type)]], c_type)
    # Whatever else is done to a variable, as `b = b / 3` or `sos(1, 1) = 0`, would be missed.
    for line in text.splitlines():
        if "=" in line and not _ASSIGNMENT.search(
            f"{line} [" if line.rstrip()[-1] == "=" else line
        ):
            raise InputError(f"{line.strip()[:60]!r} is no plain assignment. Keep only the arrays.")


# Tables


def _delimiter(lines: list[str]) -> str:
    """A pattern for what separates cells. Commas do, unless they are decimal marks."""
    numeric = [line.strip() for line in lines if re.search(r"(?<![A-Za-z_])\d", line)]
    if any(";" in line.strip(";") for line in numeric):
        return ";"
    spaced = any(re.search(r"\d,\d\S*\s+[-+−]?\d|\d\s+[-+−]?\d+,\d", line) for line in numeric)
    return r"[\s;]+" if spaced else r"\s*[,\s;]\s*"


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line. A spreadsheet quotes those that hold the delimiter."""
    line = re.sub(r'"[^"]*"', lambda quoted: quoted[0][1:-1].replace(",", "\0"), line)
    cells = [cell.strip().replace("\0", ",") for cell in re.split(delimiter, line.strip(" "))]
    while cells and not cells[-1]:
        cells.pop()
    return cells if delimiter == ";" or "," in line else [cell for cell in cells if cell]


def _tabled(text: str) -> Iterator[Array]:
    lines = _joined(re.sub(r"[=:]", " : ", text)).splitlines()
    delimiter = _delimiter(lines)
    parts = [line.rpartition(" : ") for line in lines]
    table = [_cells(line, delimiter) for _, _, line in parts]
    numbers = [cell for cells in table for cell in cells if NUMBER.fullmatch(cell)]
    mark = decimal_mark(numbers, delimiter == ";", _REMEDY) or "."
    array = Array()
    factor = 1.0
    started = False
    for number, ((label, _, _), cells) in enumerate(zip(parts, table, strict=True), 1):
        values = [_number(cell, mark) for cell in cells]
        if sum(bool(_COLUMNS.fullmatch(cell)) for cell in cells) >= 3:
            yield array
            array = Array(columns=tuple(cell.lower().replace("_", "") for cell in cells))
            continue
        if array.columns and len(cells) == len(array.columns):
            kept = zip(array.columns, values, strict=True)
            values = [value if _COLUMNS.fullmatch(name) else 0 for name, value in kept]
        elif cells and cells[0][:1].isalpha() and not re.fullmatch("(?i)nan|inf", cells[0]):
            words = next((i for i, value in enumerate(values) if value is not None), len(cells))
            label = " ".join([label, *cells[:words]])
            cells, values = cells[words:], values[words:]
        if label.strip():
            if None in values and not started and 2 * values.count(None) >= len(values):
                continue  # A title.
            yield array
            array = Array(label.strip())
            factor = 1.0
        if cells[1:] == ["*"] and isinstance(values[0], int | float):
            factor = values[0]  # MATLAB prints a common factor above a matrix.
        elif None in values:
            raise InputError(
                f"line {number}: {cells[values.index(None)][:40]!r} is not a number. "
                "Mend it, or start the line with # if it is a comment."
            )
        elif values:
            array.rows.append([v if factor == 1 else v * factor for v in values if v is not None])
            started = True
    yield array


def text_arrays(text: str) -> list[Array]:
    if re.search(r"(?i)coefficient format\s*:\s*(hex|bin)", text):
        raise InputError("holds bit patterns. Export it again with the format set to Decimal.")
    header = re.sub(r"(?im)^[ \t]*[#%][ \t]*(?=(?:[ab][012]\W+){4})", "", text)
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), header)
    if re.match(r"\s*(?:[\w.]*array\s*\(\s*)?[\[{]", text):
        text = f"_ = {text}"
    code = re.search(r"=\s*(?:[\w.]*array\s*\(\s*)?[\[{]", text)
    return list(_assigned(text)) if code else [a for a in _tabled(text) if a.rows]
