"""A fixed frequency grid that resolves a cascade, for comparing many variants of it quickly.

`Response.adaptive_grid` has a cluster for each pole and zero, to find peaks in. This grid has one
density for all poles: sizing evaluates every candidate on it, so it must be small.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from fixfilt.design.sos import Section
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.response.transfer import quadratic_roots
from fixfilt.response.unit_circle import Quadratics, UnitCircle

_STEP = 0.2  # between points, as a share of their distance from the nearest pole
_FARTHEST = 0.05  # in cycles per sample: poles further off count as this near


def _root_places(polynomials: Iterable[Sequence[Fraction]]) -> tuple[Floats, Floats]:
    """Each root's frequency, and its distance from the circle, in cycles per sample."""
    roots = [root for p in polynomials for root in quadratic_roots(*map(float, p)) if root]
    logs = np.log(np.array([root for root in roots if root.imag >= 0], complex)) / (2 * np.pi)
    return np.abs(logs.imag), np.abs(logs.real)


def resolving(sections: Sequence[Section]) -> Floats:
    """Rising frequencies, in cycles per sample, that are the denser the nearer a pole is.

    The wanted density is 1 / (distance to the nearest pole). It is integrated on a finer grid, and
    the points are spaced evenly in that integral. One more between each two zeros finds the lobes.
    """
    centres, distances = _root_places(section.denominator for section in sections)
    distances = np.maximum(distances, 1e-17)
    offsets = np.sinh(np.arange(-40, 40.5, 0.5))  # Even near a pole, and geometric further off.
    fine = (centres[:, None] + distances[:, None] * offsets).ravel()
    fine = np.union1d(fine[(fine > 0) & (fine < 0.5)], np.linspace(0, 0.5, 11))
    nearest = np.hypot(fine - centres[:, None], distances[:, None]).min(axis=0, initial=_FARTHEST)
    integral = np.append(0, np.cumsum(np.diff(fine) * 2 / (nearest[1:] + nearest[:-1])))
    count = int(integral[-1] / _STEP) + 2
    points = np.interp(np.linspace(0, integral[-1], count), integral, fine)
    zero_frequencies, _ = _root_places(section.numerator for section in sections)
    zeros = np.unique(zero_frequencies)
    return np.union1d(points, (zeros[1:] + zeros[:-1]) / 2)


class Circle(UnitCircle):
    """Evaluates sections at the rising `frequencies`, with a row for each. `delay` is 1/z there."""

    def __init__(self, frequencies: Floats) -> None:
        super().__init__(frequencies)
        self.delay: Complexes = np.exp(-2j * np.pi * frequencies)

    def _rows(self, polynomials: Iterable[Sequence[Fraction]]) -> Complexes:
        return Quadratics(polynomials).values(self) * self.delay

    def values(self, polynomial: Sequence[Fraction]) -> Complexes:
        """p0 + p1/z + p2/z²"""
        return self._rows([polynomial])[0]

    def numerators(self, sections: Iterable[Section]) -> Complexes:
        return self._rows(section.numerator for section in sections)

    def denominators(self, sections: Iterable[Section]) -> Complexes:
        return self._rows(section.denominator for section in sections)

    def responses(self, sections: Sequence[Section]) -> Complexes:
        return self.numerators(sections) / self.denominators(sections)
