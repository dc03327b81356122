"""Numbers, counts, poles, zeros and tables as text."""

import math
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction

_MOST_ROOTS = 16
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def counted(count: int, noun: str) -> str:
    """`1 clock`, `1,024 clocks`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Sequence[str], most: int = 4) -> str:
    """`a, b, c, d and 3 more`."""
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def number(value: float | Fraction, digits: int = 4) -> str:
    """To `digits` significant digits, with no exponent below a billion."""
    value = float(value) + 0.0  # Adding zero turns -0.0 into 0.0.
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e9 else f"{value:.{digits}g}"


def si(value: float | Fraction, unit: str, digits: int = 6) -> str:
    """With an SI prefix: `48 kHz`, `12.5 µs`."""
    rounded = float(f"{float(value):.{digits}g}")
    if not math.isfinite(rounded) or not rounded:
        return f"{number(rounded)} {unit}"
    exponent = min(9, max(-12, 3 * math.floor(math.log10(abs(rounded)) / 3)))
    return f"{number(rounded / 10.0**exponent, digits)} {_PREFIXES[exponent]}{unit}"


def hertz_text(*frequencies: float, between: str = ", ") -> str:
    """To six digits with no prefix or exponent, as a spec would give them."""
    return between.join(f"{float(f'{f:.6g}'):.12g}" for f in frequencies) + " Hz"


def upper_text(bound: float, digits: int = 3) -> str:
    """`bound` to `digits` digits, rounded up: what is printed is a bound too."""
    shortest = Decimal(repr(float(bound)))  # A target of 0.1 stays 0.1.
    return f"{float(Context(digits, ROUND_CEILING).plus(shortest)) + 0.0:.{max(digits, 6)}g}"


def roots_text(roots: Iterable[complex]) -> str:
    """Each conjugate pair once, and each repeated root once with its count."""

    def one(root: complex) -> str:
        real = root.real if abs(root.real) > 1e-12 * abs(root) else 0.0
        if abs(root.imag) <= 1e-12 * abs(root):
            return f"{real:.9g}"
        return f"{real:.9g} ± {root.imag:.9g}j"

    counts = Counter(one(root) for root in roots if root.imag >= -1e-12 * abs(root))
    texts = [text if count == 1 else f"{text} (×{count})" for text, count in counts.items()]
    if len(texts) > _MOST_ROOTS:
        texts = [*texts[:_MOST_ROOTS], "..."]
    return ", ".join(texts)


def aligned(
    rows: Iterable[Sequence[str]], *, right: Container[int] = (), indent: str = "  "
) -> str:
    """Rows of cells as indented lines, in columns. Those numbered in `right` are right-aligned."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = (
            cell.rjust(widths[column]) if column in right else cell.ljust(widths[column])
            for column, cell in enumerate(row)
        )
        lines.append((indent + "  ".join(cells)).rstrip())
    return "\n".join(lines)
