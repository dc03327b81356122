"""A filter at a CIC's low rate that lifts its drooping passband: a short FIR filter, or a biquad.

Both are minimax designs, found by linear programming. Their gain at DC is exactly one, and
together with the CIC they rise nowhere above the passband's ripple.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fixfilt.design.fields import (
    AttenuationDb,
    CicDelay,
    CicOrder,
    Hertz,
    KeyRange,
    Rate,
    cycles,
    forbid,
    require,
    stated,
    text,
)
from fixfilt.design.filters.cic import CicDecimator, CicInterpolator, CicSpec
from fixfilt.design.filters.fir import Decimate, Taps
from fixfilt.design.schema import Real, Whole, between
from fixfilt.design.sos import CascadeSpec
from fixfilt.design.stage import DesignContext, Prototype, StageSpec
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.linear import Linear

_MAX_LENGTH = 127
_USED = 0.8  # of each tolerance. The rest is left for quantization.
_DEFAULT_PASSBAND = 0.2


@dataclass(frozen=True)
class _Problem:
    """A CIC and what is asked of it, with frequencies in cycles per low-rate sample."""

    order: int
    rate: int
    delay: int
    passband: float
    deviation: float
    """From unity, either way, in the passband."""
    stopband: float = 0.5
    leakage: float | None = None
    """The largest gain from `stopband` on."""

    def droop(self, f: Floats) -> Floats:
        return np.abs(np.sinc(f * self.delay) / np.sinc(f / self.rate)) ** self.order


def _minimize(cost: Any, rows: list[Floats], limits: list[Floats]) -> Floats | None:
    """The x that minimizes cost·x with rows·x ≤ limits."""
    from scipy import optimize

    found = optimize.linprog(cost, np.vstack(rows), np.concatenate(limits), bounds=(None, None))
    return found.x if found.success else None


def _fir(problem: _Problem, length: int) -> tuple[float, tuple[float, ...]]:
    """The best symmetric taps, and the share of the tolerances that they use."""
    half, points = length // 2, 8 * length + 64

    def band(low: float, high: float, wanted: float, width: float) -> tuple[Floats, Floats]:
        """rows·taps + offset is the pair's error, in units of `width`."""
        f = np.linspace(low, high, points)
        droop = problem.droop(f)
        waves = -4 * np.sin(np.pi * np.outer(f, np.arange(1, half + 1))) ** 2
        return waves * droop[:, None] / width, (droop - wanted) / width

    bands = [band(0, problem.passband, 1, problem.deviation)]
    if problem.leakage:
        bands.append(band(problem.stopband, 0.5, 0, problem.leakage))
    rows, limits, ones = [], [], np.ones((points, 1))
    rest, level = band(problem.passband, 0.5, 0, 1)
    for sign in (1, -1):
        rows += [np.hstack([sign * waves, -ones]) for waves, _ in bands]
        limits += [-sign * offset for _, offset in bands]
        rows.append(np.hstack([sign * rest, -problem.deviation * ones]))
        limits.append(1 - sign * level)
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


def _biquad(problem: _Problem, nulls: int | None) -> tuple[float, list[Fraction]]:
    """The best section with this many zeros at Nyquist and no others (None: any zeros)."""
    f = np.concatenate([np.linspace(0, problem.passband, 129), np.linspace(0, 0.5, 1025)])
    s, droop = np.sin(np.pi * f) ** 2, problem.droop(f)[:, None] ** 2
    powers, inside = np.stack([s, s**2], axis=1), slice(129)
    fixed = np.array({0: [0, 0], 1: [-1, 0], 2: [-2, 1], None: [0, 0]}[nulls])
    # The powers are P = base + above·x and Q = 1 + below·x.
    base = 1 + powers @ fixed
    above = np.hstack([0 * powers, powers * (nulls is None)])
    below = np.hstack([powers, 0 * powers])

    def solve(share: float) -> Floats | None:
        low, high = ((1 + sign * share * problem.deviation) ** 2 for sign in (-1, 1))
        pair, scale = droop[:, 0] * base, 1 / problem.deviation
        rows = [
            scale * (droop * above - high * below),
            scale * (low * below - droop * above)[inside],
        ]
        limits = [scale * (high - pair), scale * (pair - low)[inside]]
        # Q stays clear of zero, so that the poles stay clear of the unit circle.
        floor = 1e-3 * float(droop[inside].min())
        rows += [-below, -above]
        limits += [np.full(len(f), 1 - floor), np.maximum(base, 0)]
        return _minimize(above[-1], rows, limits)

    low, high, best = 1e-2, 0.9 / problem.deviation, None
    for _ in range(14):
        middle = math.sqrt(low * high)
        x = solve(middle)
        low, high, best = (middle, high, best) if x is None else (low, middle, x)
    if best is None:
        return math.inf, []
    row = _factor(np.r_[1, fixed if nulls is not None else best[2:]]) + _factor(np.r_[1, best[:2]])
    return high, row


def _nearest_cic(stages: Iterable[StageSpec], kind: type[CicSpec]) -> CicSpec | None:
    """The first stage that changes the rate, if it is of this kind."""
    first = next((stage for stage in stages if isinstance(stage, CicSpec | Decimate)), None)
    return first if isinstance(first, kind) else None


class CicCompensator(CascadeSpec):
    """Flattens the passband of the CIC decimator before it, or the CIC interpolator after it."""

    type = "cic_compensator"

    kind: Literal["fir", "biquad"] = Field(
        default="fir", description="fir has linear phase; biquad has less delay"
    )
    passband: Hertz | None = Field(
        default=None,
        description="flat up to here, in hertz; default: 0.2 of the low rate over the CIC's delay",
    )
    ripple_db: Annotated[Real, between(0.001, 6), KeyRange(0.001, 6, "dB")] = Field(
        default=0.1, description="of the CIC and this stage together, from peak to peak"
    )
    length: Annotated[Whole, between(3, _MAX_LENGTH), KeyRange(3, _MAX_LENGTH)] | None = Field(
        default=None, description="of the FIR filter, odd; default: the least that is flat enough"
    )
    stopband: Hertz | None = Field(
        default=None, description="where the FIR's stopband starts, in hertz"
    )
    attenuation_db: AttenuationDb | None = Field(
        default=None, description="the least loss of both together, from `stopband` on"
    )
    order: CicOrder | None = Field(default=None, description="of a CIC that is not in this design")
    rate: Rate | None = Field(default=None, description="of that CIC")
    delay: CicDelay | None = Field(default=None, description="of that CIC; default 1")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.kind == "biquad":
            forbid(self, "length", "stopband", "attenuation_db", by='kind = "biquad"')
        else:
            forbid(self, "form", "state", "error_feedback", by='kind = "fir"')
            if self.writable:
                raise InputError('a FIR filter cannot be `writable`. Use kind = "biquad".')
        if self.length is not None and self.length % 2 == 0:
            raise InputError(f"length = {self.length} is even. Use an odd one, 3 to {_MAX_LENGTH}.")
        for key in stated(self, "stopband", "attenuation_db"):
            require(self, "stopband", "attenuation_db", by=f"`{key}`")
        for key in stated(self, "order", "rate", "delay"):
            require(self, "order", "rate", by=f"`{key}`")
        return self

    def _cic(self, context: DesignContext) -> tuple[int, int, int]:
        if self.order and self.rate:
            return self.order, self.rate, self.delay or 1
        cic = _nearest_cic(reversed(context.before), CicDecimator)
        cic = cic or _nearest_cic(context.after, CicInterpolator)
        if cic is None:
            raise InputError(
                "there is no CIC filter to compensate. Put this stage after a cic_decimator or "
                "before a cic_interpolator, at its low rate; or give the CIC's `order` and `rate`."
            )
        return cic.order, cic.rate, cic.delay

    def _problem(self, context: DesignContext) -> _Problem:
        (order, rate, delay), fs = self._cic(context), context.sample_rate
        passband = cycles("passband", self.passband or _DEFAULT_PASSBAND * fs / delay, fs)
        if passband * delay >= 0.9:
            raise InputError(
                f"passband = {text(self.passband)} reaches the CIC's first null. "
                f"Use more than 0 and less than {float(0.9 * fs / delay):.6g}."
            )
        deviation = math.tanh(self.ripple_db * math.log(10) / 40)
        if self.stopband is None or self.attenuation_db is None:
            return _Problem(order, rate, delay, passband, deviation)
        stopband = cycles("stopband", self.stopband, fs)
        if stopband <= passband:
            raise InputError(
                f"stopband = {text(self.stopband)} lies in the passband. "
                f"Use more than {float(passband * fs):.6g} and less than {float(fs / 2):.6g}."
            )
        leakage = 10 ** (-self.attenuation_db / 20)
        return _Problem(order, rate, delay, passband, deviation, stopband, leakage)

    def _shortest_fir(self, problem: _Problem) -> tuple[float, tuple[float, ...]]:
        if self.length is not None:
            return _fir(problem, self.length)
        failed, length = 1, 3
        while (best := _fir(problem, length))[0] > _USED:
            if length == _MAX_LENGTH:
                return best
            failed, length = length, 2 * length + 1
        while length - failed > 2:
            middle = (failed + length) // 2 | 1
            trial = _fir(problem, middle)
            failed, length, best = (
                (middle, length, best) if trial[0] > _USED else (failed, middle, trial)
            )
        return best

    def prototype(self, context: DesignContext) -> Prototype:
        problem = self._problem(context)
        if self.kind == "fir":
            share, taps = self._shortest_fir(problem)
            what = f"a FIR filter of {len(taps) or self.length or _MAX_LENGTH} taps"
        else:
            # The more zeros at Nyquist, the less the section lifts what aliases.
            share, row, what = math.inf, list[Fraction](), "a biquad"
            for nulls in (2, 1, 0, None):
                if share > _USED:
                    share, row = min((share, row), _biquad(problem, nulls))
        ripple_db = 40 / math.log(10) * math.atanh(min(share * problem.deviation, 0.999))
        edge = f"{float(problem.passband * context.sample_rate):.6g} Hz"
        # A stated length with no stated goal is a request for the best of that length.
        free = self.length and "ripple_db" not in self.model_fields_set and not self.stopband
        if share >= 1 and not (free and share < math.inf):
            remedy = 'use kind = "fir"' if self.kind == "biquad" else "widen the transition"
            raise InputError(
                f"{what} leaves {ripple_db:.3g} dB of ripple up to {edge}, and ripple_db = "
                f"{text(self.ripple_db)}. Lower `passband`, raise `ripple_db`, or "
                f"{'raise `length`' if self.length else remedy}."
            )
        choices = (
            f"{what} for a CIC of order {problem.order}, rate {problem.rate}: "
            f"the pair is flat within {ripple_db:.2g} dB up to {edge}",
        )
        room = min(problem.deviation, problem.leakage or 1) * (
            0.9 - 0.9 * share if share < 1 else 1
        )
        if self.kind == "biquad":
            return self.cascade([row], choices=choices, response_error=room)
        return Taps(
            ideal=Linear(taps=taps),
            coefficients=self.coefficients,
            response_error=room,
            choices=choices,
        )
