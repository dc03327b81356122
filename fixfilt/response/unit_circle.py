"""Second-order polynomials on the unit circle, without loss of digits near z = ±1.

A narrow filter's poles crowd z = 1, where the terms of p0 + p1/z + p2/z² all but cancel. With
z = exp(jθ), that polynomial is a delay of one sample times

    p0 z + p1 + p2/z = (p0 + p1 + p2) - 2 (p0 + p2) sin²(θ/2) + j (p0 - p2) sin θ

Here the cancellation is in the sums of coefficients, which are rounded only once. Above a quarter
of the sample rate, the real part is expanded about z = -1 in the same way.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from fixfilt.fixed.arrays import Complexes, Floats

Quadratic = Sequence[float] | Sequence[Fraction]
"""p0, p1 and p2."""

FLOAT_NOISE = 1e-14
"""A root this near the frequency axis, relatively, lies on it."""


class UnitCircle:
    """The points z = exp(2πjf), for `frequencies` f from 0 to 1/2 in cycles per sample."""

    def __init__(self, frequencies: Floats) -> None:
        self.frequencies = frequencies
        sine = np.sin(np.pi * frequencies)
        cosine = np.sin(np.pi * (0.5 - frequencies))  # Exactly 0 at Nyquist.
        self.near_dc = frequencies <= 0.25
        # cos θ less its value at the nearer of z = ±1.
        self.cosine_offset = np.where(self.near_dc, -2 * sine**2, 2 * cosine**2)
        self.sine = 2 * (sine * cosine)


def _sums(polynomial: Quadratic) -> tuple[float, float, float, float]:
    """p0 z + p1 + p2/z at z = 1 and at z = -1; then p0 + p2 and p0 - p2."""
    p0, p1, p2 = polynomial
    even = p0 + p2
    odd = p0 - p2
    if isinstance(even, Fraction):
        return float(p1 + even), float(p1 - even), float(even), float(odd)
    if math.fabs(odd) <= FLOAT_NOISE * math.fabs(p0):
        odd = 0.0  # Or rounding noise would decide which way the phase jumps at a null.
    return math.fsum((p0, p1, p2)), math.fsum((-p0, p1, -p2)), even, float(odd)


class Quadratics:
    """Some polynomials p0 z + p1 + p2/z, with float or exact coefficients."""

    def __init__(self, polynomials: Iterable[Quadratic]) -> None:
        columns = np.array([_sums(each) for each in polynomials]).reshape(-1, 4).T[:, :, None]
        self._at_dc, self._at_nyquist, self._even, self._odd = columns

    def _parts(self, circle: UnitCircle) -> tuple[Floats, Floats]:
        """The real and the imaginary parts."""
        at_nearer_end = np.where(circle.near_dc, self._at_dc, self._at_nyquist)
        return at_nearer_end + self._even * circle.cosine_offset, self._odd * circle.sine

    def values(self, circle: UnitCircle) -> Complexes:
        """A row for each polynomial, and a column for each point."""
        real, imaginary = self._parts(circle)
        return real + 1j * imaginary

    def phase(self, circle: UnitCircle) -> Floats:
        """The phase of the polynomials' product."""
        # Each imaginary part keeps its sign from DC to Nyquist, so there is nothing to unwrap.
        real, imaginary = self._parts(circle)
        return np.arctan2(imaginary, real).sum(axis=0)

    def phase_slope(self, circle: UnitCircle) -> Floats:
        """The derivative of `phase` by θ, leaving out the jumps at roots on the unit circle."""
        real, imaginary = self._parts(circle)
        theta = 2 * np.pi * circle.frequencies
        cross = real * self._odd * np.cos(theta) + imaginary * self._even * np.sin(theta)
        power = real**2 + imaginary**2
        return np.divide(cross, power, out=np.zeros_like(cross), where=power > 0).sum(axis=0)
