"""The independent numbers of a section, and how the response of its cascade depends on each."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from fixfilt.design.sos import Section
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.response.dc_gain import is_exact_dc_gain
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.structures.draft import narrowest
from fixfilt.structures.forms.base import Basis, Scaled, value_of

_FLOAT_NOISE = 2.0**-47  # Constants this near, relative to their section's size, may be one.
_TIE_SHARE = 0.02  # of the tolerance, that treating them as one may use
_UNIT_SHARE = 0.5  # of it, that a constant may use to become ±1 instead


@cache
def _unit_changes(basis: Basis) -> list[Section]:
    """What one more of each constant adds to the section."""
    zero = dict.fromkeys(basis.constants(Section(*[Fraction(0)] * 5)), Fraction(0))
    origin = basis.section(zero)
    moved = (basis.section(zero | {name: Fraction(1)}) for name in zero)
    return [Section(*(new - old for new, old in zip(s, origin, strict=True))) for s in moved]


def dc_weights(basis: Basis, gain: Fraction) -> tuple[list[Fraction], Fraction]:
    """The numerator's sum less `gain` times the denominator's: its slope by constant, and offset.

    It is zero just if the section has that `gain` at DC.
    """
    zero = dict.fromkeys(basis.constants(Section(*[Fraction(0)] * 5)), Fraction(0))
    origin = basis.section(zero)
    slopes = [sum(unit.numerator) - gain * (unit.a1 + unit.a2) for unit in _unit_changes(basis)]
    return slopes, sum(origin.numerator) - gain * sum(origin.denominator)


class _Dependent(NamedTuple):
    """Parameter `number`, as `offset` plus the others times their `weights`."""

    number: int
    weights: list[Fraction]
    offset: Fraction

    def value(self, others: Floats) -> Fraction:
        products = (w * Fraction(v) for w, v in zip(self.weights, others.tolist(), strict=True))
        return sum(products, self.offset)


class Tie(NamedTuple):
    """A constant as `offset` plus a shift of parameter number `leader`, or as a shift alone."""

    scale: float
    leader: int | None
    offset: float = 0.0


class Parameters:
    """The independent numbers of one section, and how the whole response depends on each.

    Constants that differ by a shift, or by that and one, share a number. So zeros stay on the
    circle or at z = ±1, and an all-pass section stays all-pass. If the section's gain at DC is zero
    or a power of two, one number follows from the others so as to keep it.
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
        self.values: Floats
        self._dependent: _Dependent | None = None
        # Ties can leave no number that could keep the gain. The last constants then go without.
        for tied in range(len(exact), -1, -1):
            weights = self._find_ties(section, exact, tied)
            if not is_exact_dc_gain(section.dc_gain):
                break
            by_parameter = sensitivities(weights @ numerators, weights @ denominators)
            moves_poles = np.any(weights @ denominators, axis=1)
            if self._keep_dc_gain(basis, section.dc_gain, by_parameter, moves_poles):
                break
        if dependent := self._dependent:
            followed = np.outer([*map(float, dependent.weights)], weights[dependent.number])
            weights = np.delete(weights, dependent.number, axis=0) + followed
            self.values = np.delete(self.values, dependent.number)

        start = self.constants(self.values)
        snapped = np.array([float(value_of(start[name]) - value) for name, value in exact.items()])
        self.numerator_slopes = weights @ numerators
        self.denominator_slopes = weights @ denominators
        self.numerator = numerator + snapped @ numerators
        self.denominator_start = self.denominator + snapped @ denominators
        self.sensitivities = sensitivities(self.numerator_slopes, self.denominator_slopes)

    def _find_ties(self, section: Section, exact: dict[str, Fraction], tied: int) -> Floats:
        """Tie the first `tied` constants where they can be. Returns their slopes by parameter."""
        noise = _FLOAT_NOISE * max(1.0, *(abs(float(b)) for b in section.numerator))
        self.ties: dict[str, Tie] = {}
        self.names: list[str] = []
        values: list[float] = []
        weights = np.zeros((len(exact), len(exact)))
        for index, (name, constant) in enumerate(exact.items()):
            value = float(constant)
            sensitivity = self.constant_sensitivities[index]
            slack = min(noise, _TIE_SHARE / max(sensitivity, 1e-300))
            tie = _tie(value, values, slack)
            unit = math.copysign(1, value)
            if tie is None and abs(value - unit) * sensitivity > _UNIT_SHARE:
                tie = _tie(value - unit, values, slack)
                tie = tie._replace(offset=unit) if tie and tie.leader is not None else None
            if tie is None or (index >= tied and value):
                tie = Tie(1.0, len(values))
                self.names.append(name)
                values.append(value)
            if tie.leader is not None:
                weights[tie.leader, index] = tie.scale
            self.ties[name] = tie
        self.values = np.array(values)
        return weights[: len(values)]

    def _keep_dc_gain(
        self, basis: Basis, gain: Fraction, sensitivities: Floats, moves_poles: Floats
    ) -> bool:
        """Make one number depend on the others, if that is needed. False if none can."""
        by_constant, offset = dc_weights(basis, gain)
        slopes = [Fraction(0)] * len(self.values)
        for slope, tie in zip(by_constant, self.ties.values(), strict=True):
            offset += slope * Fraction(tie.offset)
            if tie.leader is None:
                offset += slope * Fraction(tie.scale)
            else:
                slopes[tie.leader] += slope * Fraction(tie.scale)
        # Only a division by a power of two leaves a binary fraction.
        able = [number for number, slope in enumerate(slopes) if slope and is_exact_dc_gain(slope)]
        if not able:
            return not any(slopes) and not offset
        # It gets as long as the longest of the others, so take the one that needs most bits.
        number = max(
            able, key=lambda n: (not moves_poles[n], sensitivities[n] / abs(float(slopes[n])))
        )
        divisor = -slopes.pop(number)
        self._dependent = _Dependent(number, [s / divisor for s in slopes], offset / divisor)
        return True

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
        numbers = [Fraction(value) for value in values.tolist()]
        if self._dependent:
            numbers.insert(self._dependent.number, self._dependent.value(values))
        leaders = []
        for name, value in zip(self.names, numbers, strict=True):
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
