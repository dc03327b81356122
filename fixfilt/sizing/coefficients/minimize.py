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
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from fixfilt.design.sos import Section
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.bits import trailing_zeros
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.structures.draft import narrowest
from fixfilt.structures.forms.base import Basis, Scaled

_FLOAT_NOISE = 2.0**-47  # Constants this near, relative to their section's size, may be one.
_TIE_SHARE = 0.02  # of the tolerance, that treating them as one may use
_UNIT_SHARE = 0.5  # of it, that a constant may use to become ±1 instead
_NUDGES = 6
_ROUNDS = 8


@cache
def _unit_changes(basis: Basis) -> list[Section]:
    """What one more of each constant adds to the section."""
    zero = dict.fromkeys(basis.constants(Section(*[Fraction(0)] * 5)), Fraction(0))
    origin = basis.section(zero)
    moved = (basis.section(zero | {name: Fraction(1)}) for name in zero)
    return [Section(*(new - old for new, old in zip(s, origin, strict=True))) for s in moved]


class Tie(NamedTuple):
    """A constant as `offset` plus a shift of parameter number `leader`, or as a shift alone."""

    scale: float
    leader: int | None
    offset: float = 0.0


class Parameters:
    """The independent numbers of one section, and how the whole response depends on each.

    Constants that differ by a shift, or by that and one, share a number. So zeros stay on the
    circle or at z = ±1, a gain of one at DC stays one, and an all-pass section stays all-pass.
    """

    def __init__(
        self, section: Section, basis: Basis, tolerance: Tolerance, others: Complexes
    ) -> None:
        """`others` is the response of all the other sections."""
        circle = tolerance.circle
        exact = basis.constants(section)
        numerator = circle.values(section.numerator)
        self.denominator = circle.values(section.denominator)
        units = _unit_changes(basis)
        numerators = circle.numerators(units)
        denominators = np.array([circle.values((Fraction(0), *unit[3:])) for unit in units])

        def sensitivities(numerators: Complexes, denominators: Complexes) -> Floats:
            slopes = (
                others
                * (numerators - denominators * numerator / self.denominator)
                / self.denominator
            )
            return tolerance.sensitivities(slopes, denominators / self.denominator)

        self.constant_sensitivities = sensitivities(numerators, denominators)
        noise = _FLOAT_NOISE * max(1.0, *(abs(float(b)) for b in section.numerator))
        self.ties: dict[str, Tie] = {}
        self.names: list[str] = []
        values: list[float] = []
        weights = np.zeros((len(exact), len(exact)))  # The slope of each constant, by parameter.
        snapped = np.zeros(len(exact))  # How far its tie moves each constant.
        for index, (name, constant) in enumerate(exact.items()):
            value = float(constant)
            slack = min(noise, _TIE_SHARE / max(self.constant_sensitivities[index], 1e-300))
            tie = _tie(value, values, slack)
            unit = math.copysign(1, value)
            if tie is None and abs(value - unit) * self.constant_sensitivities[index] > _UNIT_SHARE:
                tie = _tie(value - unit, values, slack)
                tie = tie._replace(offset=unit) if tie and tie.leader is not None else None
            if tie is None:
                tie = Tie(1.0, len(values))
                self.names.append(name)
                values.append(value)
            if tie.leader is not None:
                weights[tie.leader, index] = tie.scale
            self.ties[name] = tie
            tied = tie.scale * (1 if tie.leader is None else values[tie.leader])
            snapped[index] = tie.offset - value + tied
        self.values = np.array(values)
        weights = weights[: len(values)]
        self.numerator_slopes = weights @ numerators
        self.denominator_slopes = weights @ denominators
        self.numerator = numerator + snapped @ numerators
        self.denominator_start = self.denominator + snapped @ denominators
        self.sensitivities = sensitivities(self.numerator_slopes, self.denominator_slopes)

    def rounded(self, share: float) -> Floats:
        """Each value on the coarsest grid where, at first order, it uses at most `share`."""
        coarsest = np.log2(2 * share / np.maximum(self.sensitivities, 1e-300))
        steps = 2.0 ** np.floor(np.clip(coarsest, *np.frexp(self.values)[1] - [[53], [1]]))
        return np.round(self.values / steps) * steps

    def polynomials(self, values: Floats) -> tuple[Complexes, Complexes]:
        """The numerator and denominator on the circle, for each row of `values`."""
        change = values - self.values
        return (
            self.numerator + change @ self.numerator_slopes,
            self.denominator_start + change @ self.denominator_slopes,
        )

    def constants(self, values: Floats) -> dict[str, Scaled]:
        leaders = []
        for name, value in zip(self.names, map(Fraction, values.tolist()), strict=True):
            shift = not value or abs(narrowest(name, value).code) == 1
            leaders.append(Scaled(value) if shift else Scaled(Fraction(1), narrowest(name, value)))
        found = {}
        for name, (scale, number, offset) in self.ties.items():
            leader = Scaled(Fraction(1)) if number is None else leaders[number]
            found[name] = Scaled(
                leader.scale * Fraction(scale), leader.coefficient, Fraction(offset)
            )
        return found


def _nearest_shift(value: float) -> float:
    """The signed power of two nearest to a nonzero value."""
    return math.copysign(2.0 ** round(math.log2(abs(value))), value)


def _tie(value: float, leaders: Sequence[float], slack: float) -> Tie | None:
    """`value` as zero, a shift, or a shift of one of `leaders`, if it is within `slack` of that."""
    if abs(value) <= slack:
        return Tie(0.0, None)
    for number, leader in [(None, 1.0), *enumerate(leaders)]:
        scale = _nearest_shift(value / leader)
        if abs(value - scale * leader) <= slack:
            return Tie(scale, number)
    return None


def products_around(responses: Complexes) -> tuple[Complexes, Complexes]:
    """For each row, the product of the rows before it, and of those after it."""
    ones = np.ones_like(responses[:1])
    before = np.cumprod(np.concatenate([ones, responses[:-1]]), axis=0)
    return before, np.cumprod(np.concatenate([ones, responses[:0:-1]]), axis=0)[::-1]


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
