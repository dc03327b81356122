"""Counts, times, frequencies, poles, zeros and tables as text."""

from collections import Counter
from collections.abc import Iterable, Sequence

_MOST_ROOTS = 16


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str], most: int = 4) -> str:
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more} more" if more > 0 else "")


def seconds_text(time: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if abs(time) >= size:
            return f"{time / size:.6g} {unit}"
    return f"{time + 0.0:.3g} s"


def hertz_text(*frequencies: float, between: str = ", ") -> str:
    """To six digits, with no exponent for megahertz."""
    return between.join(f"{float(f'{f:.6g}'):.12g}" for f in frequencies) + " Hz"


def roots_text(roots: Iterable[complex]) -> str:
    """Each conjugate pair once, and each repeated root once with its count."""

    def one(root: complex) -> str:
        real = root.real if abs(root.real) > 1e-12 * abs(root) else 0.0
        if abs(root.imag) <= 1e-12 * abs(root):
            return f"{real:.9g}"
        return f"{real:.9g} ± {root.imag:.9g}j"

    counts = Counter(one(root) for root in roots if root.imag >= -1e-12 * abs(root))
    texts = [text if count == 1 else f"{text} (×{count})" for text, count in counts.items()]
    return ", ".join(texts[:_MOST_ROOTS] + ["..."] * (len(texts) > _MOST_ROOTS))


def aligned(rows: Iterable[Sequence[str]]) -> str:
    """Rows of cells as indented lines, in columns."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows)
