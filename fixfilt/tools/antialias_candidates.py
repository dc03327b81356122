"""Every LPF2, LPF4 and LPF7 with simple constants, as arrays to search.

A constant is p/(m·2^e) with odd p and m up to 15, m being common to a loop's constants.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from fixfilt.design.filters.lpf_constants import LEAST_CONSTANT, LpfConstants, extra_adders
from fixfilt.fixed.arrays import Floats
from fixfilt.tools.nearest import LoopChoice

# A loop is a row of these. LPF2 has β = 0; LPF4 has k = α/4.
ALPHA, BETA, K, DIVISOR, ADDERS = range(5)

_ODD = tuple(range(1, 16, 2))
_LEAST_DAMPING = 0.05


def candidates(type: str, centre: float, zeros: Floats, shift_only: bool) -> Iterator[Floats]:
    """The stable loops whose poles lie within a few octaves of the θ with 4 sin²(θ/2) = `centre`.

    `zeros` is the greatest and least sin²(θ/2) of LPF7's zero.
    """
    odd = _ODD[:1] if shift_only else _ODD
    none = np.zeros((1, 2))  # For a constant that the type does not have.
    for m in odd:
        if type == "lpf2":
            values = [_constants(math.sqrt(centre) / 4, 2, m, odd), none, none]
        else:
            low = max(centre / 32, LEAST_CONSTANT[1])
            high = min(4, centre * 64)
            values = [
                _constants(low, high, m, odd),
                _constants(math.sqrt(low) / 16, min(2, 4 * math.sqrt(high)), m, odd),
                _constants(low / 4, 16, m, odd) if type == "lpf7" else none,
            ]
        yield _combined(type, m, values, zeros)


def choice_of(loop: Floats) -> LoopChoice:
    """One row, with its constants exact again."""
    alpha, beta, k = (_exact(loop[column], int(loop[DIVISOR])) for column in (ALPHA, BETA, K))
    if not beta:
        return LoopChoice(type="lpf2", constants=LpfConstants("bilinear", alpha))
    if k == alpha / 4:
        return LoopChoice(type="lpf4", constants=LpfConstants("bilinear", alpha, beta))
    return LoopChoice(type="lpf7", constants=LpfConstants("bilinear", alpha, beta, k))


def _exact(value: float, m: int) -> Fraction:
    """The p/(m·2^e) that the float stands for. Eight bits are more than any p has."""
    mantissa, exponent = math.frexp(value * m)
    return Fraction(round(mantissa * 256), 256 * m) * Fraction(2) ** exponent


def _constants(low: float, high: float, m: int, odd: Sequence[int]) -> Floats:
    """Rows of each p/(m·2^e) from `low` to below `high`, and its p."""
    exponents = range(math.floor(math.log2(low / 16)), math.ceil(math.log2(high * m)) + 1)
    rows = [(math.ldexp(p / m, e), p) for e in exponents for p in odd]
    return np.array([row for row in rows if low <= row[0] < high]).reshape(-1, 2)


def _combined(type: str, m: int, values: list[Floats], zeros: Floats) -> Floats:
    """The usable loops out of all α, β and k."""
    alpha, beta, k = np.ix_(*(rows[:, 0] for rows in values))
    usable = np.ones((alpha.size, beta.size, k.size), dtype=bool)
    if type != "lpf2":
        square = alpha * (4 - alpha - 2 * beta)  # β² over the damping squared
        usable &= (square * _LEAST_DAMPING**2 <= beta**2) & (beta**2 <= 4 * square)
    if type == "lpf7":
        usable &= (alpha < 4 * k * zeros[0] * (1 - 1e-9)) & (alpha >= 4 * k * zeros[1])
    chosen = [rows[index] for rows, index in zip(values, np.nonzero(usable), strict=True)]
    if type == "lpf4":
        chosen[2] = chosen[0] * [0.25, 1]
    numerators = [rows[:, 1].astype(int) for rows in chosen]
    extra = np.array([0, *map(extra_adders, range(1, _ODD[-1] + 1))])
    adders = (3 if type == "lpf2" else 6) + extra[np.array(numerators)].sum(axis=0)
    loops = np.stack([*(rows[:, 0] for rows in chosen), np.full(len(adders), m), adders], axis=1)
    return loops[np.gcd(np.gcd.reduce(numerators), m) == 1]  # The others come with a lower m.
