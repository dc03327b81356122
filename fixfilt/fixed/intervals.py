"""Interval arithmetic on integers: the range of a sum of products from those of its operands."""

from collections.abc import Iterable

from fixfilt.fixed.rounding import Rounding, divide

IntRange = tuple[int, int]
"""The least and the greatest value, both included."""


def product_range(*factors: int | IntRange) -> IntRange:
    """The range of a product whose factors, constants or ranges, vary independently."""
    low = high = 1
    for factor in factors:
        ends = factor if isinstance(factor, tuple) else (factor,)
        corners = [bound * end for bound in (low, high) for end in ends]
        low, high = min(corners), max(corners)
    return low, high


def sum_range(terms: Iterable[IntRange]) -> IntRange:
    """The range of a sum whose terms vary independently."""
    ranges = list(terms)
    return sum(low for low, _ in ranges), sum(high for _, high in ranges)


def including_zero(span: IntRange) -> IntRange:
    """`span`, widened to hold the zero that a reset or an upsampler puts in a signal."""
    return min(span[0], 0), max(span[1], 0)


def rounded_range(span: IntRange, denominator: int, rounding: Rounding) -> IntRange:
    """The range of a rounded quotient. Every mode is monotonic, so the ends give it."""
    return divide(span[0], denominator, rounding), divide(span[1], denominator, rounding)


def is_within(span: IntRange, limits: IntRange) -> bool:
    return limits[0] <= span[0] and span[1] <= limits[1]
