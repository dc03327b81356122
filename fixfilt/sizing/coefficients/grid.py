"""Points on the unit circle that resolve a cascade, for comparing many variants of it quickly."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from fixfilt.design.sos import Section
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.response.transfer import quadratic_roots

_STEP = 0.2  # between points, as a share of their distance from the nearest pole
_FARTHEST = 0.05  # in cycles per sample: poles further off count as this near


def _features(polynomials: Iterable[Sequence[Fraction]]) -> tuple[Floats, Floats]:
    """Each root's frequency, and its distance from the circle, in cycles per sample."""
    roots = [root for p in polynomials for root in quadratic_roots(*map(float, p)) if root]
    logs = np.log(np.array([root for root in roots if root.imag >= 0], complex)) / (2 * np.pi)
    return np.abs(logs.imag), np.abs(logs.real)


def resolving(sections: Sequence[Section]) -> Floats:
    """Rising frequencies, in cycles per sample, that are the denser the nearer a pole is."""
    centres, distances = _features(section.denominator for section in sections)
    distances = np.maximum(distances, 1e-17)
    ladder = np.sinh(np.arange(-40, 40.5, 0.5))
    fine = (centres[:, None] + distances[:, None] * ladder).ravel()
    fine = np.union1d(fine[(fine > 0) & (fine < 0.5)], np.linspace(0, 0.5, 11))
    nearest = np.hypot(fine - centres[:, None], distances[:, None]).min(axis=0, initial=_FARTHEST)
    steps = np.append(0, np.cumsum(np.diff(fine) * 2 / (nearest[1:] + nearest[:-1])))
    even = np.interp(np.linspace(0, steps[-1], int(steps[-1] / _STEP) + 2), steps, fine)
    zeros = np.unique(_features(section.numerator for section in sections)[0])
    return np.union1d(even, (zeros[1:] + zeros[:-1]) / 2)


class Circle:
    """Evaluates polynomials in 1/z at the rising `frequencies`, losing no digits near z = ±1."""

    def __init__(self, frequencies: Floats) -> None:
        self.frequencies = frequencies
        self.delay: Complexes = np.exp(-2j * np.pi * frequencies)
        low = frequencies <= 0.25
        delta = -np.expm1(-2j * np.pi * np.where(low, frequencies, frequencies - 0.5))
        basis = np.array([1 - delta, delta * (1 - delta), delta**2])
        self._basis = np.concatenate([basis * low, basis * ~low])

    def values(self, polynomial: Sequence[Fraction]) -> Complexes:
        """p0 + p1/z + p2/z²"""
        p0, p1, p2 = polynomial
        even, odd, first = p0 + p2, float(p0 - p2), float(p0)
        return np.array([float(even + p1), odd, first, float(even - p1), odd, first]) @ self._basis

    def numerators(self, sections: Iterable[Section]) -> Complexes:
        return np.array([self.values(section.numerator) for section in sections])

    def denominators(self, sections: Iterable[Section]) -> Complexes:
        return np.array([self.values(section.denominator) for section in sections])

    def responses(self, sections: Sequence[Section]) -> Complexes:
        return self.numerators(sections) / self.denominators(sections)
