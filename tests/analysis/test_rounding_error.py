"""The error of each rounding mode, against every remainder rounded by the decimal module."""

import decimal
import math
from fractions import Fraction

import pytest

from fixfilt.analysis.rounding_error import rounding_error
from fixfilt.fixed.rounding import ROUNDINGS
from fixfilt.text import upper_text

_DECIMAL = {
    "floor": decimal.ROUND_FLOOR,
    "ceil": decimal.ROUND_CEILING,
    "trunc": decimal.ROUND_DOWN,
    "half_even": decimal.ROUND_HALF_EVEN,
    "half_away": decimal.ROUND_HALF_UP,
    "half_zero": decimal.ROUND_HALF_DOWN,
}


def _rounded(value, rounding):
    if rounding == "half_up":
        return math.floor(value + Fraction(1, 2))
    if rounding == "half_down":
        return math.ceil(value - Fraction(1, 2))
    return int(
        (decimal.Decimal(value.numerator) / value.denominator).quantize(1, _DECIMAL[rounding])
    )


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("steps", [1, 2, 3, 12, 16])
def test_the_span_and_the_moments(rounding, steps):
    found = rounding_error(rounding, steps)
    for sign in (1, -1):
        values = [Fraction(sign * k, steps) for k in range(2 * steps)]
        errors = [_rounded(value, rounding) - value for value in values]
        mean = sum(errors) / len(errors)
        assert found.low <= min(errors) and max(errors) <= found.high
        assert mean == found.mean + sign * found.sign_bias
        assert sum((error - mean) ** 2 for error in errors) / len(errors) == found.variance


@pytest.mark.parametrize(
    ("bound", "text"), [(0.5, "0.5"), (0.50001, "0.501"), (0.1, "0.1"), (1234.1, "1240"), (0, "0")]
)
def test_a_printed_bound_is_rounded_up(bound, text):
    assert upper_text(bound) == text
