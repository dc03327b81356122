"""The error that rounding adds to a sum: its exact range, and its moments."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import gcd

from fixfilt.fixed.equations import Sum
from fixfilt.fixed.rounding import Rounding, rounding_offsets

_MANY_STEPS = 1 << 64


@dataclass(frozen=True)
class RoundingError:
    """The rounded value less the exact one, in LSB. It is false if nothing is rounded.

    `low` and `high` always hold. The moments take every remainder to be equally likely, and the
    sum to be negative half of the time.
    """

    low: Fraction
    high: Fraction
    mean: Fraction
    variance: Fraction
    """Of the part that the sum's sign does not decide."""
    sign_bias: Fraction
    """What is added to the mean for a positive sum, and taken from it for a negative one."""

    def __bool__(self) -> bool:
        return self.low != self.high


@lru_cache(maxsize=1024)
def rounding_error(rounding: Rounding, steps: int | None = None) -> RoundingError:
    """For a sum that is a multiple of 1/`steps` LSB. None stands for any number of steps."""
    n = steps or _MANY_STEPS
    # Every mode adds an offset k, which may depend on the sum's sign, and then takes the floor.
    # The error is then uniform over the n values from (k - n + 1)/n to k/n.
    offsets = rounding_offsets(n, "half_away" if rounding == "half_even" else rounding)
    if_positive, if_negative = offsets
    low = Fraction(min(offsets) - n + 1, n)
    high = Fraction(max(offsets), n)
    mean = (low + high) / 2
    variance = Fraction(n * n - 1, 12 * n * n)
    sign_bias = Fraction(if_positive - if_negative, 2 * n)
    if rounding == "half_even":  # Its ties go either way as half_away's do, but not by the sign.
        variance += sign_bias**2
        sign_bias = Fraction(0)
    if steps is None:  # In the limit, each of these is a multiple of 1/2.
        low, high, mean, sign_bias = (
            Fraction(round(2 * v), 2) for v in (low, high, mean, sign_bias)
        )
    return RoundingError(low, high, mean, variance, sign_bias)


def error_of(total: Sum) -> RoundingError:
    """For an equation, with the coefficients that it has now."""
    common = gcd(total.denominator, *(product.multiplier for product in total.products))
    return rounding_error(total.equation.rounding, total.denominator // common)
