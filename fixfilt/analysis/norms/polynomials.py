"""Conversions between python-flint's rationals and polynomials, `Fraction` and float64."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq

from fixfilt.fixed.arrays import Floats

EPSILON = 2.0**-52
"""Twice the unit roundoff. The factor covers the terms of second order in every error bound."""
UNDERFLOW = 1e-290
"""More than all the underflows of one computation add up to."""


def to_fmpq(value: Fraction | float) -> Any:
    return fmpq(*value.as_integer_ratio())


def to_fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def nearest_floats(values: Sequence[Any]) -> Floats:
    """flint rationals as floats, each within one rounding. Too large a one is infinite."""
    exact = map(to_fraction, values)
    return np.array([float(value) if abs(value) < 1e300 else math.inf for value in exact])
