"""Filters that take out a CIC's droop: a symmetric FIR filter, or one section.

Both are minimax designs, found by linear programming. Their gain at DC is exactly one, and
together with the CIC they rise nowhere above the passband's ripple.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from fixfilt.fixed.arrays import Floats

MAX_LENGTH = 127
_USED = 0.8  # of each tolerance. The rest is left for quantization.
_HOPELESS = 0.97  # A problem that must use this much of a tolerance is not tried.


@dataclass(frozen=True)
class DroopProblem:
    """A CIC and what is asked of it, with frequencies in cycles per low-rate sample."""

    order: int
    rates: tuple[int, ...]
    """The CIC's ratio; or its lowest and its highest, between which the droop only grows."""
    delay: int
    passband: float
    deviation: float
    """From unity, either way, in the passband."""
    stopband: float = 0.5
    leakage: float | None = None
    """The largest gain from `stopband` on."""
    alias_limit: float | None = None
    """The largest gain for what aliases into the transition band."""

    def droop(self, f: Any, rate: int) -> Floats:
        """The CIC's gain. Past 1/2, that of an alias or an image."""
        return np.abs(np.sinc(f * self.delay) / np.sinc(f / rate)) ** self.order

    @property
    def least_share(self) -> float:
        """Of the ripple, that the difference between the rates uses up."""
        most, least = (self.droop(self.passband, self.rates[end]) for end in (0, -1))
        return float((most - least) / (most + least)) / self.deviation

    @property
    def enough(self) -> float:
        """The share of the tolerances that a design may use."""
        return max(_USED, (1 + self.least_share) / 2)

    def at_all_rates(self, rates: list[int]) -> "DroopProblem":
        """With the ripple held at all these `rates`, if one filter can do that."""
        widened = replace(self, rates=tuple(sorted({min(rates), max(rates)})))
        return widened if widened.least_share < _HOPELESS else self

    def with_aliases(self) -> "DroopProblem":
        """With the leakage held up to the CIC's Nyquist frequency, if the CIC allows that.

        The passband's own aliases are the CIC's to reject, and the worst is that of the edge.
        """
        rate = self.rates[0]
        if self.leakage is None or rate == 1:
            return self
        at_edge = float(self.droop(1 - self.passband, rate) / self.droop(self.passband, rate))
        at_edge *= 1 + self.deviation
        if at_edge > _HOPELESS * self.leakage:
            return self
        return replace(self, alias_limit=max(_USED * self.leakage, (at_edge + self.leakage) / 2))


def _minimize(cost: Any, rows: list[Floats], limits: list[Floats]) -> Floats | None:
    """The x that minimizes cost·x with rows·x ≤ limits."""
    from scipy import optimize

    found = optimize.linprog(cost, np.vstack(rows), np.concatenate(limits), bounds=(None, None))
    return found.x if found.success else None


@lru_cache(maxsize=256)
def _fir(problem: DroopProblem, length: int) -> tuple[float, tuple[float, ...]]:
    """The share of the tolerances that the best symmetric taps use, and those taps.

    The unknowns are the taps on one side of the centre, and the share. The centre tap makes the DC
    gain one. The amplitude is linear in the taps, so each tolerance at each frequency of a grid is
    a linear constraint.
    """
    half = length // 2
    points = 8 * length + 64

    lowest_rate = problem.rates[0]  # It has the least droop, and so the most gain.

    def band(
        low: float, high: float, wanted: float, width: float, rate: int = lowest_rate
    ) -> tuple[Floats, Floats]:
        """rows·taps + offset is the pair's error, in units of `width`."""
        f = np.linspace(low, high, points)
        droop = problem.droop(f, rate)
        waves = -4 * np.sin(np.pi * np.outer(f, np.arange(1, half + 1))) ** 2
        return waves * droop[:, None] / width, (droop - wanted) / width

    bands = [band(0, problem.passband, 1, problem.deviation, rate) for rate in problem.rates]
    if problem.leakage:
        bands.append(band(problem.stopband, 0.5, 0, problem.leakage))
    rows = []
    limits = []
    ones = np.ones((points, 1))
    rest, level = band(problem.passband, 0.5, 0, 1)
    for sign in (1, -1):
        rows += [np.hstack([sign * waves, -ones]) for waves, _ in bands]
        limits += [-sign * offset for _, offset in bands]
        rows.append(np.hstack([sign * rest, -problem.deviation * ones]))
        limits.append(1 - sign * level)
        if problem.alias_limit:
            waves, level_of_alias = band(
                1 - problem.stopband, 1 - problem.passband, 0, problem.alias_limit
            )
            rows.append(np.hstack([sign * waves, 0 * ones]))
            limits.append(1 - sign * level_of_alias)
    # Past a thousandth of the tolerance, more flatness would only buy larger taps.
    best = _minimize(
        np.eye(half + 1)[-1], [*rows, -np.eye(half + 1)[-1:]], [*limits, np.array([-1e-3])]
    )
    if best is None:
        return math.inf, ()
    side = best[:-1].tolist()
    return best[-1], (*side[::-1], 1 - 2 * math.fsum(side), *side)


def _factor(power: Floats) -> list[Fraction]:
    """The minimum-phase c0 + c1/z + c2/z² whose power is this polynomial in sin²(θ/2)."""
    nyquist = math.sqrt(max(0, power.sum()))
    outer = (1 + nyquist) / 2  # c0 + c2, since the sum of all three is 1; c0·c2 is power[2]/16.
    spread = Fraction(math.sqrt(max(0, outer**2 - power[2] / 4)))
    return [(Fraction(outer) + spread) / 2, 1 - Fraction(outer), (Fraction(outer) - spread) / 2]


@lru_cache(maxsize=64)
def _biquad(problem: DroopProblem, nulls: int | None) -> tuple[float, tuple[Fraction, ...]]:
    """The share of the tolerance that the best section uses, and its row.

    The section has `nulls` zeros at Nyquist and no others; with None, any zeros. Its squared gain
    is P/Q, two quadratics in sin²(θ/2). For a given share, the limits on P/Q are linear in their
    coefficients, so the least feasible share is found by bisection over linear programs.
    """
    f = np.concatenate([np.linspace(0, problem.passband, 129), np.linspace(0, 0.5, 1025)])
    inside = slice(129)  # The passband's part of f.
    s = np.sin(np.pi * f) ** 2
    # The CIC's power at the rate where it is greatest, and where it is least.
    most, least = (problem.droop(f, problem.rates[end])[:, None] ** 2 for end in (0, -1))
    powers = np.stack([s, s**2], axis=1)
    fixed = np.array({0: [0, 0], 1: [-1, 0], 2: [-2, 1], None: [0, 0]}[nulls])
    # The powers are P = base + above·x and Q = 1 + below·x.
    base = 1 + powers @ fixed
    unused = np.zeros_like(powers)
    above = np.hstack([unused, powers if nulls is None else unused])
    below = np.hstack([powers, unused])

    def solve(share: float) -> Floats | None:
        low, high = ((1 + sign * share * problem.deviation) ** 2 for sign in (-1, 1))
        scale = 1 / problem.deviation
        rows = [
            scale * (most * above - high * below),
            scale * (low * below - least * above)[inside],
        ]
        limits = [scale * (high - most[:, 0] * base), scale * (least[:, 0] * base - low)[inside]]
        # Q stays clear of zero, so that the poles stay clear of the unit circle.
        floor = 1e-3 * float(least[inside].min())
        rows += [-below, -above]
        limits += [np.full(len(f), 1 - floor), np.maximum(base, 0)]
        return _minimize(above[-1], rows, limits)

    low, high = 1e-2, 0.9 / problem.deviation
    best = None
    for _ in range(14):
        middle = math.sqrt(low * high)
        x = solve(middle)
        if x is None:
            low = middle
        else:
            high = middle
            best = x
    if best is None:
        return math.inf, ()
    numerator = _factor(np.r_[1, best[2:] if nulls is None else fixed])
    denominator = _factor(np.r_[1, best[:2]])
    return high, (*numerator, *denominator)


def shortest_fir(problem: DroopProblem, length: int | None) -> tuple[float, tuple[float, ...]]:
    """The share of the tolerances that is used, and the taps: `length`, or as few as will do."""
    if length is not None:
        return _fir(problem, length)
    # Double the length until it is enough, then bisect over the odd lengths.
    failed = 1
    length = 3
    while (best := _fir(problem, length))[0] > problem.enough:
        if length == MAX_LENGTH:
            return best
        failed = length
        length = 2 * length + 1
    while length - failed > 2:
        middle = ((failed + length) // 2) | 1
        trial = _fir(problem, middle)
        if trial[0] > problem.enough:
            failed = middle
        else:
            length = middle
            best = trial
    return best


def best_section(problem: DroopProblem) -> tuple[float, tuple[Fraction, ...]]:
    """The share of the tolerance that is used, and the section's row."""
    best: tuple[float, tuple[Fraction, ...]] = math.inf, ()
    # The more zeros at Nyquist, the less the section lifts what aliases.
    for nulls in (2, 1, 0, None):
        if best[0] > problem.enough:
            best = min(best, _biquad(problem, nulls))
    return best
