"""The gains at DC that rounded coefficients can keep exactly: zero, and ± a power of two."""

import math
from fractions import Fraction

from fixfilt.fixed.formats import power_of_two

SNAP_SHARE = 0.1
"""Of what rounding may do to a response, the share that making the gain exact may use."""
_PASTED_DIGITS = 1e-6  # Coefficients that were printed and typed in again are no nearer than this.


def intended_dc_gain(gain: Fraction, level: float = 1.0) -> Fraction | None:
    """The exact gain that `gain` stands for, if any, in a filter whose passband has `level`."""
    if abs(gain) <= _PASTED_DIGITS * level:
        return Fraction(0)
    shift = power_of_two(round(math.log2(abs(gain.numerator)) - math.log2(gain.denominator)))
    nearest = shift if gain > 0 else -shift
    return nearest if abs(gain / nearest - 1) <= _PASTED_DIGITS else None


def is_exact_dc_gain(gain: Fraction) -> bool:
    """Whether `gain` is zero or ± a power of two."""
    return not gain or intended_dc_gain(gain, level=0) == gain
