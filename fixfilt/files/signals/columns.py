"""Which columns of a text table hold the signal, and in which radix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from fixfilt.errors import InputError
from fixfilt.files.numerals import parse_decimal
from fixfilt.files.signals.layout import TableLayout
from fixfilt.files.signals.options import Radix, ReadRequest
from fixfilt.text import listed

_TIME = re.compile(r"(?:time(?:stamp)?|date(?:time)?|zeit|temps)(?![a-z]).*|sample in \w+")
_COUNTER = re.compile(r"(?:[tnks]|[mun]s|sec(?:onds?)?|index|idx|samples?|no|nr|cycle|)(?![a-z]).*")
_CONTROL = re.compile(r"trigger|gap|.*(?:valid|ready|tlast)(?:\[0(?::0)?\])?")
_VALID = re.compile(r".*valid(?:\[0(?::0)?\])?")
_BUS = re.compile(r"\[(\d+)(?::|\.\.)(\d+)\]$")
_BIT = re.compile(r"(.+)\[(\d+)\]")
_RADICES: dict[str, Radix] = {
    "signed": "signed",
    "unsigned": "unsigned",
    "hex": "hex",
    "binary": "bin",
    "octal": "oct",
}


@dataclass(frozen=True)
class Column:
    names: tuple[str, ...]
    cells: tuple[int, ...]
    """Its place in a row; several, top bit first, for a bus that has a column for each bit."""
    bits: int | None = None
    radix: Radix | None = None

    @property
    def label(self) -> str:
        return self.names[0] if self.names and self.names[0] else str(self.cells[0] + 1)

    def named(self, pattern: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(name.lower()) for name in self.names)

    def texts(self, rows: Sequence[Sequence[str]]) -> list[str]:
        if len(self.cells) == 1:
            place = self.cells[0]
            return [row[place] for row in rows]
        return ["".join(row[place].strip() for place in self.cells) for row in rows]


def _all_columns(layout: TableLayout) -> list[Column]:
    columns = []
    for place in range(layout.width):
        names = tuple(header[place] for header in layout.headers)
        bus = _BUS.search(names[0]) if names else None
        bits = abs(int(bus[1]) - int(bus[2])) + 1 if bus else None
        radix = _RADICES.get(layout.radices[place]) if layout.radices else None
        columns.append(Column(names, (place,), bits, radix))
    return columns


def _with_buses(columns: Sequence[Column]) -> list[Column]:
    """Join the columns `name[0]`, `name[1]`, ... of an analyzer into one, unless it has that."""
    groups: dict[str, dict[int, Column]] = {}
    for column in columns:
        if bit := _BIT.fullmatch(column.label):
            groups.setdefault(bit[1], {})[int(bit[2])] = column
    joined = list(columns)
    for name, bits in groups.items():
        if len(bits) > 1 and sorted(bits) == list(range(len(bits))):
            joined = [column for column in joined if column not in bits.values()]
            if all(_BUS.sub("", column.label) != name for column in joined):
                cells = tuple(bits[bit].cells[0] for bit in reversed(range(len(bits))))
                joined.append(Column((name,), cells, len(bits), "bin"))
    return joined


def _listed(columns: Sequence[Column]) -> str:
    return listed([column.label for column in columns], 24)


def _find(word: str, columns: Sequence[Column], plain: Sequence[Column], flag: str) -> Column:
    """By number, by whole name, or by name less its path, range and unit."""
    if word.isdecimal() and 1 <= int(word) <= len(plain):
        return plain[int(word) - 1]
    short = re.compile(rf"(?:.*[/|.])?{re.escape(word.lower())}(?:\s*[\[(].*)?")
    for pattern in (re.compile(re.escape(word.lower())), short):
        found = [column for column in columns if column.named(pattern)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{word!r} could be {_listed(found)}. Give {flag} in full, or a number."
            )
    raise InputError(f"has no column {word!r}. Give {flag} one of: {_listed(columns)}.")


def _counts_up(column: Column, rows: Sequence[Sequence[str]]) -> bool:
    """Whether a column rises as time does, in steps that differ by no more than rounding."""
    numbers = [parse_decimal(text.replace(",", "."), ".") for text in column.texts(rows)]
    steps = [b - a for a, b in pairwise(numbers) if a is not None and b is not None]
    return len(steps) >= max(2, len(rows) - 1) and 0 < max(steps) <= 2 * min(steps)


def _by_default(
    request: ReadRequest,
    layout: TableLayout,
    columns: Sequence[Column],
    rows: Sequence[Sequence[str]],
) -> list[Column]:
    numeric = [column for column in columns if column.cells[0] in layout.numeric]
    found = [column for column in numeric if not (column.named(_TIME) or column.named(_CONTROL))]
    if len(numeric) == 1:
        only = numeric[0]
        timed = only.named(_TIME) or (only.label.lower() == "t" and _counts_up(only, rows))
        if timed:
            flag = request.options.flag("column")
            raise InputError(
                f"has numbers only in {only.label}. If that is the signal, give {flag}."
            )
        found = numeric
    if len(found) > 1 and found[0].cells == (0,) and _counts_up(found[0], rows):
        spare = len(found) - 1 in (1, request.channels) and len(found) != request.channels
        if found[0].named(_COUNTER) and (spare or found[0].label.lower() != "s"):
            found = found[1:]
        elif spare and not found[0].names:
            request.note(
                "column 1 rises evenly, so it is taken for time. "
                f"If it is the signal, give {request.options.flag('column')} 1."
            )
            found = found[1:]
    if len(found) not in (1, request.channels):
        wanted = "the one" if request.channels == 1 else f"the {request.channels}"
        raise InputError(
            f"has the columns {_listed(found or columns)}. "
            f"Name {wanted} to read with {request.options.flag('column')}."
        )
    return found


def _with_radix(
    request: ReadRequest, layout: TableLayout, column: Column, texts: Sequence[str]
) -> Column:
    options = request.options
    text = " ".join(texts).lower()
    if len(column.cells) > 1:
        return column
    if options.radix and column.radix and options.radix != column.radix:
        raise InputError(
            f"says that {column.label} is {column.radix}, but {options.flag('radix')} is "
            f"{options.radix}. Leave the option out."
        )
    if options.radix or column.radix:
        return replace(column, radix=options.radix or column.radix)
    if prefix := re.search(r"0(x)[0-9a-f]|'s?([hbo])", text):
        return replace(column, radix={"b": "bin", "o": "oct"}.get(prefix[2], "hex"))  # type: ignore[arg-type]
    if not layout.analyzer:
        return column
    if re.search("[a-f]", text) or "-" in text:
        return replace(column, radix="signed" if "-" in text else "hex")
    raise InputError(
        f"does not say in which radix {column.label} is. "
        f"Give {options.flag('radix')} signed, unsigned, hex, bin or oct."
    )


def choose(request: ReadRequest, layout: TableLayout) -> tuple[list[Column], list[Column]]:
    """The columns of the signal, and those that must be 1 for a row to count."""
    options = request.options
    plain = _all_columns(layout)
    columns = _with_buses(plain) if layout.analyzer else plain
    rows = [row for row in layout.rows if len(row) == layout.width]
    gates = [_find(word, columns, plain, options.flag("valid")) for word in options.valid or ()]
    wanted = [_find(word, columns, plain, options.flag("column")) for word in options.columns]
    others = [column for column in columns if column not in gates]
    wanted = wanted or _by_default(request, layout, others, rows)
    strobes = [column for column in others if column.named(_VALID) and column not in wanted]
    if options.valid is None and any("0" in column.texts(rows) for column in strobes):
        flag = options.flag("valid")
        raise InputError(
            f"has rows in which {_listed(strobes)} is 0. Name the column that marks the samples "
            f"with {flag} (and the ready column too), or give {flag} none to read every row."
        )
    return [_with_radix(request, layout, c, c.texts(rows)) for c in wanted], gates
