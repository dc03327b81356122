"""The shortest coefficients, each with its own exponent, that keep a cascade within tolerance.

The constants of a section are an affine function of a few independent parameters, so its numerator
and denominator on a grid of frequencies are a matrix product, and thousands of trials are cheap.
The search starts from plain rounding that meets the tolerance. It takes the last bit off one
parameter at a time, the least harmful first, and moves parameters to neighbours of the same length
where that makes room for more. It is greedy, so the result is short but not proved the shortest.
It is always valid: a finer search between the grid's points confirms it, or adds the offending
frequency to the grid for another round.
"""

import math
from collections.abc import Sequence

import numpy as np

from fixfilt.design.sos import Section
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.bits import trailing_zeros
from fixfilt.sizing.coefficients.parameters import Parameters, products_around
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.structures.forms.base import Basis, Scaled

_NUDGES = 6
_ROUNDS = 16


def _last_bit(value: float) -> float:
    """The weight of the lowest bit that is set; 0 for zero."""
    if not value:
        return 0.0
    numerator, denominator = value.as_integer_ratio()
    return (1 << trailing_zeros(numerator)) / denominator


class _BitSearch:
    """Takes bits off one number at a time, and moves the others to make up for it."""

    def __init__(self, parts: Sequence[Parameters], tolerance: Tolerance) -> None:
        self._parts = parts
        self._tolerance = tolerance
        share = 1 / math.sqrt(max(1, sum(len(part.values) for part in parts)))
        for _ in range(64):
            self.values = [part.rounded(share / 2) for part in parts]
            pairs = [part.polynomials(v) for part, v in zip(parts, self.values, strict=True)]
            self._responses = np.array(
                [numerator / denominator for numerator, denominator in pairs]
            )
            moves = [
                denominator / part.denominator - 1
                for part, (_, denominator) in zip(parts, pairs, strict=True)
            ]
            self.used = float(tolerance.used(self._responses.prod(axis=0), np.array(moves)).max())
            if self.used <= 1:
                break
            share /= 2

    def _others(self, section: int) -> Complexes:
        return self._responses[:section].prod(axis=0) * self._responses[section + 1 :].prod(axis=0)

    def _uses(self, section: int, trials: Floats, others: Complexes) -> Floats:
        part = self._parts[section]
        numerators, denominators = part.polynomials(trials)
        return self._tolerance.used(
            others * numerators / denominators, denominators / part.denominator - 1
        )

    def _take(self, section: int, values: Floats, used: float) -> None:
        self.values[section] = values
        self.used = used
        self._responses[section] = np.divide(*self._parts[section].polynomials(values))

    def _neighbours(self, section: int, reach: int) -> Floats:
        """For each number, two rows in which it is `reach` of its last bits up and down."""
        values = self.values[section]
        steps = reach * np.diag([*map(_last_bit, values.tolist())])
        return values + np.stack([steps, -steps], axis=1)

    def shorten(self) -> bool:
        """Take a bit off every number that can spare one, the least harmful first."""
        offers = []
        for section, (before, after) in enumerate(
            zip(*products_around(self._responses), strict=True)
        ):
            uses = self._uses(section, self._neighbours(section, 1), before * after).min(axis=1)
            offers += [(used, section, index) for index, used in enumerate(uses.tolist())]
        shortened = False
        for offered, section, index in sorted(offers):
            value = self.values[section][index]
            if offered > 1 or not value:
                continue
            trials = self._neighbours(section, 1)[index]
            if abs(value) == _last_bit(value):  # A shift gets no shorter, unless it goes.
                trials = trials[trials[:, index] == 0]
            uses = self._uses(section, trials, self._others(section))
            if uses.min() <= 1:
                self._take(section, trials[uses.argmin()], float(uses.min()))
                shortened = True
        return shortened

    def nudge(self) -> bool:
        """Move a number in each section to a neighbour of the same length, if that is better."""
        nudged = False
        for section, values in enumerate(self.values):
            if len(values):
                trials = self._neighbours(section, 2).reshape(-1, len(values))
                uses = self._uses(section, trials, self._others(section))
                if uses.min() < 0.99 * self.used:
                    self._take(section, trials[uses.argmin()], float(uses.min()))
                    nudged = True
        return nudged


def shortest_constants(
    sections: Sequence[Section], bases: Sequence[Basis], tolerance: Tolerance
) -> list[dict[str, Scaled]]:
    """The constants of each section in its basis."""
    for _ in range(_ROUNDS):
        before, after = products_around(tolerance.circle.responses(sections))
        parts = [
            Parameters(section, basis, tolerance, others)
            for section, basis, others in zip(sections, bases, before * after, strict=True)
        ]
        with np.errstate(all="ignore"):
            search = _BitSearch(parts, tolerance)
            for _ in range(_NUDGES):
                while search.shorten():
                    pass
                if not search.nudge():
                    break
        found = [part.constants(values) for part, values in zip(parts, search.values, strict=True)]
        built = [
            basis.quantized_section(constants)
            for basis, constants in zip(bases, found, strict=True)
        ]
        if all(section.stable for section in built) and tolerance.confirm(built):
            return found
    return [part.constants(part.values) for part in parts]
