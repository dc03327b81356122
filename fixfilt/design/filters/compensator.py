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
    """The share of the tolerances that the best symmetric taps use, and those taps.

    The unknowns are the taps on one side of the centre, and the share. The centre tap makes the DC
    gain one. The amplitude is linear in the taps, so each tolerance at each frequency of a grid is
    a linear constraint.
    """
    half = length // 2
    points = 8 * length + 64

    def band(low: float, high: float, wanted: float, width: float) -> tuple[Floats, Floats]:
        """rows·taps + offset is the pair's error, in units of `width`."""
        f = np.linspace(low, high, points)
        droop = problem.droop(f)
        waves = -4 * np.sin(np.pi * np.outer(f, np.arange(1, half + 1))) ** 2
        return waves * droop[:, None] / width, (droop - wanted) / width

    bands = [band(0, problem.passband, 1, problem.deviation)]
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
    """The share of the tolerance that the best section uses, and its row.

    The section has `nulls` zeros at Nyquist and no others; with None, any zeros. Its squared gain
    is P/Q, two quadratics in sin²(θ/2). For a given share, the limits on P/Q are linear in their
    coefficients, so the least feasible share is found by bisection over linear programs.
    """
    f = np.concatenate([np.linspace(0, problem.passband, 129), np.linspace(0, 0.5, 1025)])
    inside = slice(129)  # The passband's part of f.
    s = np.sin(np.pi * f) ** 2
    droop = problem.droop(f)[:, None] ** 2
    powers = np.stack([s, s**2], axis=1)
    fixed = np.array({0: [0, 0], 1: [-1, 0], 2: [-2, 1], None: [0, 0]}[nulls])
    # The powers are P = base + above·x and Q = 1 + below·x.
    base = 1 + powers @ fixed
    unused = np.zeros_like(powers)
    above = np.hstack([unused, powers if nulls is None else unused])
    below = np.hstack([powers, unused])

    def solve(share: float) -> Floats | None:
        low, high = ((1 + sign * share * problem.deviation) ** 2 for sign in (-1, 1))
        pair = droop[:, 0] * base
        scale = 1 / problem.deviation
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
        return math.inf, []
    numerator = _factor(np.r_[1, best[2:] if nulls is None else fixed])
    denominator = _factor(np.r_[1, best[:2]])
    return high, numerator + denominator


def _nearest_cic(stages: Iterable[StageSpec], kind: type[CicSpec]) -> CicSpec | None:
    """The first stage that changes the rate, if it is of this kind."""
    first = next((stage for stage in stages if isinstance(stage, CicSpec | Decimate)), None)
    return first if isinstance(first, kind) else None


class CicCompensator(CascadeSpec):
    """A droop compensator for the CIC decimator before it, or the CIC interpolator after it.

    It runs at the CIC's low rate, and finds that stage by itself.

    Args:
        kind: An FIR filter has linear phase, and a biquad less delay. One of "fir", "biquad".
            Default: "fir".
        passband: The passband edge, in hertz. Default: 0.2 of the low rate over the CIC's M.
        ripple_db: The peak-to-peak ripple together with the CIC, in dB. Default: 0.1.
        length: The number of FIR taps, odd. Default: the fewest that are flat enough.
        stopband: Where the FIR's stopband starts, in hertz.
        attenuation_db: The minimum attenuation there together with the CIC, in dB.
        order: The order of a CIC that is not in this design. From 1 to 16.
        rate: The ratio of that CIC. From 1 to 1048576.
        delay: The differential delay of that CIC. From 1 to 1024. Default: 1.
        form: The structure of every section. One of "df1", "df2", "df2t", "delta". Default: the
            cheapest for each.
        coefficients: The format of every coefficient. Default: the shortest for each.
        state: The format of every stored signal. Default: automatic for each.
        error_feedback: Feed DF1's rounding error back. Default: where it is cheaper.
        writable: Make the coefficients writable at run time. Default: False.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> cic = fixfilt.stages.CicDecimator(order=4, rate=25)
        >>> stage = fixfilt.stages.CicCompensator(passband=9600)
        >>> design = fixfilt.create(cic, stage, sample_rate=1_200_000, input="s16/15")
        >>> print(abs(design.response().magnitude_db(9600)) < 0.1)
        True
    """

    type = "cic_compensator"

    kind: Literal["fir", "biquad"] = Field(
        default="fir", description="an FIR filter has linear phase, and a biquad less delay"
    )
    passband: Hertz | None = Field(
        default=None,
        description="the passband edge, in hertz; default: 0.2 of the low rate over the CIC's M",
    )
    ripple_db: Annotated[Real, between(0.001, 6), KeyRange(0.001, 6, "dB")] = Field(
        default=0.1, description="the peak-to-peak ripple together with the CIC, in dB"
    )
    length: Annotated[Whole, between(3, _MAX_LENGTH), KeyRange(3, _MAX_LENGTH)] | None = Field(
        default=None,
        description="the number of FIR taps, odd; default: the fewest that are flat enough",
    )
    stopband: Hertz | None = Field(
        default=None, description="where the FIR's stopband starts, in hertz"
    )
    attenuation_db: AttenuationDb | None = Field(
        default=None, description="the minimum attenuation there together with the CIC, in dB"
    )
    order: CicOrder | None = Field(
        default=None, description="the order of a CIC that is not in this design"
    )
    rate: Rate | None = Field(default=None, description="the ratio of that CIC")
    delay: CicDelay | None = Field(
        default=None, description="the differential delay of that CIC; default: 1"
    )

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
        order, rate, delay = self._cic(context)
        fs = context.sample_rate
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
        # Double the length until it is enough, then bisect over the odd lengths.
        failed = 1
        length = 3
        while (best := _fir(problem, length))[0] > _USED:
            if length == _MAX_LENGTH:
                return best
            failed = length
            length = 2 * length + 1
        while length - failed > 2:
            middle = ((failed + length) // 2) | 1
            trial = _fir(problem, middle)
            if trial[0] > _USED:
                failed = middle
            else:
                length = middle
                best = trial
        return best

    def prototype(self, context: DesignContext) -> Prototype:
        problem = self._problem(context)
        if self.kind == "fir":
            share, taps = self._shortest_fir(problem)
            what = f"a FIR filter of {len(taps) or self.length or _MAX_LENGTH} taps"
        else:
            # The more zeros at Nyquist, the less the section lifts what aliases.
            what = "a biquad"
            share = math.inf
            row: list[Fraction] = []
            for nulls in (2, 1, 0, None):
                if share > _USED:
                    share, row = min((share, row), _biquad(problem, nulls))
        ripple_db = 40 / math.log(10) * math.atanh(min(share * problem.deviation, 0.999))
        edge = f"{float(problem.passband * context.sample_rate):.6g} Hz"
        # A stated length with no stated goal is a request for the best of that length.
        free = self.length and "ripple_db" not in self.model_fields_set and not self.stopband
        if share >= 1 and not (free and share < math.inf):
            if self.length:
                remedy = "raise `length`"
            elif self.kind == "biquad":
                remedy = 'use kind = "fir"'
            else:
                remedy = "widen the transition"
            raise InputError(
                f"{what} leaves {ripple_db:.3g} dB of ripple up to {edge}, and ripple_db = "
                f"{text(self.ripple_db)}. Lower `passband`, raise `ripple_db`, or {remedy}."
            )
        choices = (
            f"{what} for a CIC of order {problem.order}, rate {problem.rate}: "
            f"the pair is flat within {ripple_db:.2g} dB up to {edge}",
        )
        # Quantization may use most of what the design left of the tolerance.
        room = min(problem.deviation, problem.leakage or 1)
        if share < 1:
            room *= 0.9 - 0.9 * share
        if self.kind == "biquad":
            return self.cascade([row], choices=choices, response_error=room)
        return Taps(
            ideal=Linear(taps=taps),
            coefficients=self.coefficients,
            response_error=room,
            choices=choices,
        )
