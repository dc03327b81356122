"""The error that rounding adds to a sum."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import gcd

from fixfilt.fixed.equations import Sum
from fixfilt.fixed.rounding import Rounding, rounding_offsets


@dataclass(frozen=True)
class RoundingError:
    """Rounded less exact value, in LSB.

    `low` and `high` always hold. The moments take every remainder to be equally likely, and the
    sum to be negative half of the time.
    """

    low: Fraction
    high: Fraction
    mean: Fraction
    variance: Fraction
    """Of the part that the sum's sign does not decide."""
    sign_bias: Fraction
    """What is added for a positive sum, and taken away for a negative one."""

    def __bool__(self) -> bool:
        return self.low != self.high


@lru_cache(maxsize=1024)
def rounding_error(rounding: Rounding, steps: int | None = None) -> RoundingError:
    """For a sum that moves in `steps` to the LSB; None stands for any number."""
    n = steps or 1 << 64
    # With an offset k ahead of the floor, the error is uniform from (k - n + 1)/n to k/n.
    offsets = rounding_offsets(n, rounding)
    if rounding == "half_even":
        offsets = rounding_offsets(n, "half_away")
    low, high = Fraction(min(offsets) - n + 1, n), Fraction(max(offsets), n)
    mean, sign_bias = (low + high) / 2, Fraction(offsets[0] - offsets[1], 2 * n)
    variance = Fraction(n * n - 1, 12 * n * n)
    if rounding == "half_even":  # Its ties go either way, whatever the sign.
        variance, sign_bias = variance + sign_bias**2, Fraction(0)
    if steps is None:
        low, high, mean, sign_bias = (
            Fraction(round(2 * v), 2) for v in (low, high, mean, sign_bias)
        )
    return RoundingError(low, high, mean, variance, sign_bias)


def error_of(total: Sum) -> RoundingError:
    """For an equation, with the coefficients that it has now."""
    grain = gcd(total.denominator, *(product.multiplier for product in total.products))
    return rounding_error(total.equation.rounding, total.denominator // grain)
