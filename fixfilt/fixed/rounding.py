"""Rounding and overflow of exact integers. These definitions are the standard for all else."""

import math
from fractions import Fraction
from typing import Literal, assert_never, get_args

from fixfilt.fixed.formats import Format, power_of_two

Rounding = Literal[
    "floor", "ceil", "trunc", "half_up", "half_down", "half_even", "half_away", "half_zero"
]
Overflow = Literal["wrap", "saturate", "symmetric"]
ROUNDINGS: tuple[Rounding, ...] = get_args(Rounding)
OVERFLOWS: tuple[Overflow, ...] = get_args(Overflow)


def divide(numerator: int, denominator: int, rounding: Rounding) -> int:
    """numerator / denominator, rounded to an integer. The denominator is positive."""
    below, remainder = divmod(numerator, denominator)
    if remainder == 0 or rounding == "floor":
        return below
    above = below + 1
    toward_zero, away = (above, below) if numerator < 0 else (below, above)
    if rounding == "ceil":
        return above
    if rounding == "trunc":
        return toward_zero
    if 2 * remainder != denominator:
        return below if 2 * remainder < denominator else above
    match rounding:
        case "half_up":
            return above
        case "half_down":
            return below
        case "half_even":
            return above if below % 2 else below
        case "half_away":
            return away
        case "half_zero":
            return toward_zero
    assert_never(rounding)


def rounding_offsets(denominator: int, rounding: Rounding) -> tuple[int, int]:
    """What to add to a non-negative and to a negative sum so that flooring rounds it.

    `half_even` gets the offsets of `half_up`: clear the result's last bit after a tie.
    """
    up = denominator - 1
    tie_up = denominator // 2
    tie_down = (denominator - 1) // 2
    return {
        "floor": (0, 0),
        "ceil": (up, up),
        "trunc": (0, up),
        "half_up": (tie_up, tie_up),
        "half_down": (tie_down, tie_down),
        "half_even": (tie_up, tie_up),
        "half_away": (tie_up, tie_down),
        "half_zero": (tie_down, tie_up),
    }[rounding]


def reciprocal(divisor: int, largest: int) -> tuple[int, int]:
    """The least (m, s) found with n * m >> s == n // divisor for all n from 0 to `largest`."""
    shift = 0
    while True:
        multiplier = -(-(1 << shift) // divisor)
        # The product overshoots by n * excess / (divisor << shift): keep that under 1 / divisor.
        if (multiplier * divisor - (1 << shift)) * largest < 1 << shift:
            return multiplier, shift
        shift += 1


def code_limits(format: Format, overflow: Overflow) -> tuple[int, int]:
    """The least and greatest code that a quantizer passes unchanged."""
    if overflow == "symmetric" and format.signed:
        return -format.max_code, format.max_code
    return format.min_code, format.max_code


def handle_overflow(code: int, format: Format, overflow: Overflow) -> int:
    """Bring an already rounded code into the format."""
    low, high = code_limits(format, overflow)
    if overflow == "wrap":
        return (code - low) % (1 << format.word) + low
    return min(max(code, low), high)


def to_code(value: Fraction, frac: int, rounding: Rounding = "half_even") -> int:
    """The code for `value` with `frac` fraction bits, however large that code is."""
    scaled = value * power_of_two(frac)
    return divide(scaled.numerator, scaled.denominator, rounding)


def upward(value: Fraction) -> float:
    """The least float that is not below `value`."""
    try:
        near = float(value)
    except OverflowError:
        return math.inf if value > 0 else math.nextafter(-math.inf, 0)
    return near if near >= value else math.nextafter(near, math.inf)
