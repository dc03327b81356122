"""Rounds a FIR filter's taps to the coarsest grid that keeps its response."""

import math
from collections.abc import Sequence
from fractions import Fraction

from fixfilt.fixed.formats import power_of_two
from fixfilt.fixed.linear import Linear
from fixfilt.fixed.rounding import to_code
from fixfilt.response.allowance import Allowance
from fixfilt.response.dc_gain import SNAP_SHARE, intended_dc_gain

_FLOAT_NOISE = 1e-12  # of the largest tap
_LONGEST = 64  # bits below the largest tap: past what a float64 response can tell
_LUCK = 8  # Rounding may come out so many times better than the last grid's result suggests.


def _groups(taps: Sequence[Fraction]) -> list[tuple[int, ...]]:
    """The indices of the taps that must stay equal: mirrored pairs, if the filter is symmetric."""
    count = len(taps)
    noise = _FLOAT_NOISE * max(map(abs, taps))
    if any(abs(tap - mirror) > noise for tap, mirror in zip(taps, taps[::-1], strict=True)):
        return [(index,) for index in range(count)]
    return [tuple({index, count - 1 - index}) for index in range((count + 1) // 2)]


def _codes_with_sum(taps: Sequence[Fraction], frac: int, total: Fraction) -> list[int] | None:
    """The nearest codes whose values sum to `total`; None if this grid has none.

    The taps that came nearest to rounding the other way do so, until the sum is right.
    """
    scale = power_of_two(frac)
    groups = _groups(taps)
    codes = [0] * len(taps)
    for group in groups:
        for index in group:
            codes[index] = to_code(taps[group[0]], frac)
    missing = total * scale - sum(codes)
    step = 1 if missing > 0 else -1
    groups.sort(key=lambda group: step * (codes[group[0]] - taps[group[0]] * scale))
    has_pairs = any(len(group) > 1 for group in groups)
    for group in groups:
        is_centre = has_pairs and len(group) == 1
        # Pairs move the sum by two, so the centre tap moves just if an odd number is missing.
        moves = missing % 2 == 1 if is_centre else step * missing >= len(group)
        if moves:
            for index in group:
                codes[index] += step
            missing -= step * len(group)
    return None if missing else codes


def _exact_sum(taps: Sequence[Fraction], allowance: Allowance) -> Fraction | None:
    """The gain at DC that the taps are meant to have, if rounding can keep it."""
    total = sum(taps, Fraction(0))
    intended = intended_dc_gain(total, allowance.level)
    if intended is None or intended == total:
        return intended
    share = (intended - total) / len(taps)
    _, used = allowance.excess(Linear(taps=tuple(float(tap + share) for tap in taps)))
    return intended if used <= SNAP_SHARE else None


def shortest_taps(taps: Sequence[Fraction], allowance: Allowance) -> list[Fraction]:
    """The taps on the coarsest grid found that keeps within `allowance` and keeps the DC gain."""
    total = _exact_sum(taps, allowance)
    frac = -math.frexp(max(map(abs, taps)))[1]
    finest = frac + _LONGEST
    while frac < finest:
        codes: list[int] | None = [to_code(tap, frac) for tap in taps]
        if total is not None:
            codes = _codes_with_sum(taps, frac, total)
        skipped = 0
        if codes is not None and any(codes):
            values = [code * power_of_two(-frac) for code in codes]
            _, used = allowance.excess(Linear(taps=tuple(map(float, values))))
            if used <= 1:
                return values
            # Each bit halves the error. Few taps may fall on a grid by luck, so they skip none.
            if len(taps) > _LUCK**2:
                skipped = max(0, math.floor(math.log2(min(used, 2**10) / _LUCK)))
        frac += 1 + skipped
    return [to_code(tap, finest) * power_of_two(-finest) for tap in taps]
