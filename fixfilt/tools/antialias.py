"""Anti-alias pairs: a moving average or a CIC decimator, and a loop whose peak fills its droop.

Frequencies in here are in cycles per input sample.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fixfilt.design.catalogue import parse_stage
from fixfilt.design.fields import (
    AttenuationDb,
    CicOrder,
    Hertz,
    RippleDb,
    cycles,
    forbid,
    listed,
    one_of,
    require,
    stated,
    text,
)
from fixfilt.design.filters.fir import Decimate, MovingAverage
from fixfilt.design.schema import Positive, Real, Table, Whole, between
from fixfilt.design.stage import StageSpec
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.limits import MAX_RATE
from fixfilt.tools.antialias_candidates import (
    ADDERS,
    ALPHA,
    BETA,
    DIVISOR,
    K,
    candidates,
    choice_of,
)
from fixfilt.tools.nearest import LoopChoice

TYPES = ("lpf2", "lpf4", "lpf7")
Rank = Literal["balanced", "flatness", "alias", "adders"]

_DEFAULT_RIPPLE_DB = 0.1
_DIVISION = 2  # adders that a division counts for in the ranking
_BLOCK = 1 << 16  # gains computed at once
_NOISE_DB = 1e-9
_FINE = 32  # times the points of the search, for the figures that are reported


@dataclass(frozen=True, kw_only=True, repr=False)
class Pair(LoopChoice):
    """A loop, with the figures of it and the average together. Frequencies are in hertz."""

    cutoff: float
    """The lowest frequency at half power."""
    passband: float
    ripple_db: float
    """From peak to peak, between DC and `passband`."""
    peak_db: float
    """The largest gain anywhere."""
    stopband: float
    alias_gain: float
    """The largest gain from `stopband` on."""
    stages: tuple[StageSpec, ...]
    """The whole chain, for `fixfilt.create`."""

    @property
    def alias_db(self) -> float:
        return 20 * math.log10(self.alias_gain) if self.alias_gain else -math.inf

    def as_dict(self) -> dict[str, Any]:
        return {**super().as_dict(), "alias_db": self.alias_db}

    def __str__(self) -> str:
        return (
            f"{super().__str__()}: -3 dB at {self.cutoff:.6g} Hz, flat within "
            f"{self.ripple_db:.2g} dB, aliases at {self.alias_db:.1f} dB, {self.adders} adders"
        )


class _Request(Table):
    sample_rate: Positive
    length: Annotated[Whole, between(2, MAX_RATE)] | None
    decimate: Annotated[Whole, between(2, MAX_RATE)] | None
    order: CicOrder | None
    rate: Annotated[Whole, between(2, MAX_RATE)] | None
    low_rate: bool
    cutoff: Hertz | None
    tolerance: Annotated[Real, between(0.0001, 0.5)]
    passband: Hertz | None
    ripple_db: RippleDb | None
    peak_db: Annotated[Real, between(0, 6)]
    stopband: Hertz | None
    attenuation_db: AttenuationDb | None
    types: Annotated[tuple[Literal["lpf2", "lpf4", "lpf7"], ...], BeforeValidator(listed)] = Field(
        min_length=1
    )
    shift_only: bool
    rank: Rank
    count: Annotated[Whole, between(1, 1000)]

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if not stated(self, "length", "order", "rate"):
            raise InputError(
                "there is no average. Give its `length`, or a CIC's `order` and `rate`."
            )
        if one_of(self, "length", "rate", optional=True) == "length":
            forbid(self, "order", by="`length`")
        else:
            require(self, "order", "rate", by="a CIC")
            forbid(self, "decimate", by="`rate`")
        if self.low_rate and not (self.rate or self.decimate):
            raise InputError("`low_rate` needs a rate change. Give `decimate`, or a CIC.")
        if not stated(self, "cutoff", "passband", "ripple_db"):
            raise InputError("there is no goal. Give `cutoff`, or `passband` and `ripple_db`.")
        return self

    def chain(self, loop: StageSpec) -> tuple[StageSpec, ...]:
        if self.rate:
            cic = parse_stage({"type": "cic_decimator", "order": self.order, "rate": self.rate})
            return (cic, loop) if self.low_rate else (loop, cic)
        change = (Decimate(rate=self.decimate),) if self.decimate else ()
        average = MovingAverage(length=self.length or 1)
        return (average, *change, loop) if self.low_rate else (average, loop, *change)


class _Search:
    """The request in cycles per sample, and the measurement of many loops at once."""

    def __init__(self, asked: _Request) -> None:
        self.asked, fs = asked, asked.sample_rate
        self.length, self.order = asked.length or asked.rate or 0, asked.order or 1
        down = asked.rate or asked.decimate
        self.step = down if down and asked.low_rate else 1
        self.top = min(1 / self.length, 0.5 / self.step)
        self.cutoff = self._below_top("cutoff")
        self.passband = self._below_top("passband") or (self.cutoff or 0.5 / self.length) / 2
        if self.cutoff and self.passband >= self.cutoff:
            raise InputError(
                f"passband = {text(asked.passband)} reaches the cutoff. "
                f"Use more than 0 and less than {text(asked.cutoff)}."
            )
        self.stopband = 1 / down - self.passband if down else 1 / self.length
        if asked.stopband is not None:
            self.stopband = cycles("stopband", asked.stopband, fs)
        if self.stopband <= self.passband:
            key = "stopband" if asked.stopband else "passband"
            raise InputError(
                f"the stopband from {self.stopband * fs:.6g} Hz overlaps the passband up to "
                f"{self.passband * fs:.6g} Hz. Move `{key}`, or decimate less."
            )
        self.ripple_db = asked.ripple_db or (math.inf if self.cutoff else _DEFAULT_RIPPLE_DB)

    def _below_top(self, key: str) -> float | None:
        hertz, fs = getattr(self.asked, key), self.asked.sample_rate
        if hertz is not None and hertz >= self.top * fs:
            limit = "the average's first null" if self.step == 1 else "the low rate's band"
            raise InputError(
                f"{key} = {text(hertz)} lies past {limit}. "
                f"Use more than 0 and less than {self.top * fs:.6g}."
            )
        return hertz and cycles(key, hertz, fs)

    def loops(self, type: str) -> Iterator[Floats]:
        """The candidates, with a zero near the stopband if the loop runs at the high rate."""
        edge = self.cutoff or 2 * self.passband
        centre = 4 * math.sin(math.pi * min(0.5, edge * self.step)) ** 2
        zeros = np.sin(np.pi * np.clip(np.array([8, 0.5]) * self.stopband, 0, 0.5)) ** 2
        if self.step > 1:
            zeros = np.array([1, centre / 4])
        return candidates(type, centre, zeros, self.asked.shift_only)

    def power(self, loops: Floats, f: Floats) -> Floats:
        """The pair's squared gain: one row for each loop, or for each row of `f`."""
        alpha, beta, k = (loops[:, column, None] for column in (ALPHA, BETA, K))
        s = np.sin(np.pi * self.step * f) ** 2
        droop = (np.sinc(self.length * f) / np.sinc(f)) ** (2 * self.order)
        # LPF2 is the second-order loop of twice the α with a pole on its double zero at Nyquist.
        alpha = np.where(beta > 0, alpha, 2 * alpha)
        beta, k = np.where(beta > 0, beta, 2 - alpha / 2), np.where(beta > 0, k, alpha / 4)
        below = (alpha - (4 - 2 * beta) * s) ** 2 + beta**2 * (4 * s * (1 - s))
        return droop * (alpha - 4 * k * s) ** 2 / np.maximum(below, 1e-300)

    def _each(self, loops: Floats, f: Floats, figure: Callable[[Floats], Floats]) -> Floats:
        size = max(1, _BLOCK // len(f))
        starts = range(0, len(loops) or 1, size)
        return np.concatenate([figure(self.power(loops[i : i + size], f)) for i in starts])

    def highest_db(self, loops: Floats, f: Floats) -> Floats:
        return _decibels(self._each(loops, f, lambda power: power.max(axis=1)))

    def plausible(self, loops: Floats) -> Floats:
        """The loops that pass at a few frequencies, which is cheap to find out."""
        limits = [(self.passband, -self.ripple_db, min(self.ripple_db, self.asked.peak_db))]
        if self.cutoff:
            half, spread = 10 * math.log10(0.5), self.cutoff * self.asked.tolerance
            limits += [(self.cutoff - spread, half, math.inf)]
            limits += [(min(self.top, self.cutoff + spread), -math.inf, half)]
        limits += [(f, -math.inf, self.asked.peak_db) for f in self._band(self.top, 4)]
        for f, low, high in limits:
            gain = self.highest_db(loops, np.array([f]))
            loops = loops[(low <= gain) & (gain <= high + _NOISE_DB)]
        return loops

    def _band(self, high: float, points: int) -> Floats:
        start = min(self.passband, high) / 8
        return np.union1d(np.geomspace(start, high, points), np.linspace(0, high, points))

    def _stop_grid(self, fineness: int) -> Floats:
        start, null = self.stopband, 1 / self.length
        parts = [
            np.linspace(start, min(0.5, start + 4 * null), 64 * fineness),
            np.geomspace(start, min(0.5, start + null), 16 * fineness),
            (np.floor(np.geomspace(start, 0.5, 8 * fineness) / null) + 0.5) * null,
            np.array([0.5]),
        ]
        if self.step > 1:  # The passband's images.
            near = self._band(0.5 / self.step, 16 * fineness)
            centre = round(start * self.step) / self.step
            parts += [centre - near, centre + near, centre + 1 / self.step - near]
        f = np.concatenate(parts)
        return f[(start <= f) & (f <= 0.5)]

    def _cutoffs(self, loops: Floats, f: Floats, steps: int) -> Floats:
        first = self._each(loops, f, lambda power: (power < 0.5).argmax(axis=1)).astype(int)
        low, high = f[first - 1], f[first]
        for _ in range(steps):
            middle = (low + high) / 2
            above = self.power(loops, middle[:, None])[:, 0] >= 0.5
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return np.where(first > 0, (low + high) / 2, math.inf)

    def measure(self, loops: Floats, fineness: int) -> tuple[dict[str, Floats], Any]:
        """Each loop's figures, and whether they are within what was asked."""
        asked, whole = self.asked, self._band(self.top, 24 * fineness)
        flat = np.linspace(0, self.passband, 16 * fineness)
        ripple = _decibels(self._each(loops, flat, lambda p: p.max(axis=1) / p.min(axis=1)))
        alias = self.highest_db(loops, self._stop_grid(fineness))
        peak = np.maximum(self.highest_db(loops, whole), alias)
        cutoff = self._cutoffs(loops, whole, 10 + fineness)
        miss = np.abs(cutoff / self.cutoff - 1) if self.cutoff else np.zeros(len(loops))
        good = (ripple <= self.ripple_db) & (peak <= asked.peak_db + _NOISE_DB)
        good &= (miss <= asked.tolerance) & (alias <= -(asked.attenuation_db or 0))
        figures = {"ripple": ripple, "alias": alias, "peak": peak, "cutoff": cutoff, "miss": miss}
        return figures, good

    def pair(self, loop: Floats) -> Pair | None:
        """The loop with its figures measured finely, if they still pass."""
        figures, good = self.measure(loop[None], _FINE)
        if not good[0]:
            return None
        choice, fs = choice_of(loop), self.asked.sample_rate
        return Pair(
            type=choice.type,
            constants=choice.constants,
            cutoff=float(figures["cutoff"][0] * fs),
            passband=self.passband * fs,
            ripple_db=float(figures["ripple"][0]),
            peak_db=round(float(figures["peak"][0]), 9) + 0.0,
            stopband=self.stopband * fs,
            # An average of two has nothing past its null, which lies at Nyquist.
            alias_gain=float(10 ** (figures["alias"][0] / 20) * (figures["alias"][0] > -300)),
            stages=self.asked.chain(choice.stage),
        )


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, 1e-40))


def _ranked(search: _Search, type: str) -> Iterator[tuple[list[float], Pair]]:
    """The loops that no other of the type matches in every figure, best first, with sort keys."""
    loops = np.concatenate([search.plausible(some) for some in search.loops(type)])
    figures, good = search.measure(loops, 1)
    loops, (ripple, alias, miss) = (
        loops[good],
        (figures[k][good] for k in ("ripple", "alias", "miss")),
    )
    cost = loops[:, ADDERS] + _DIVISION * (loops[:, DIVISOR] > 1)
    score = alias + 3 * np.log2(ripple + 0.05) + 2 * cost + 100 * miss
    first = {"balanced": score, "flatness": ripple, "alias": alias, "adders": cost}
    keys = np.stack([first[search.asked.rank], score], axis=1)
    merits, left = np.stack([ripple, alias, cost, miss], axis=1), np.lexsort(keys.T[::-1])
    while len(left):
        best, left = left[0], left[1:]
        if pair := search.pair(loops[best]):
            yield keys[best].tolist(), pair
            left = left[(merits[left] < merits[best]).any(axis=1)]


def _found(asked: _Request) -> tuple[Pair, ...]:
    search = _Search(asked)
    each = (itertools.islice(_ranked(search, type), asked.count) for type in sorted({*asked.types}))
    return tuple(pair for _, pair in sorted(itertools.chain(*each), key=lambda found: found[0]))


def _best(asked: _Request) -> str:
    """What can be had of the attenuation, or else of the ripple, for a goal that cannot be met."""
    eased = asked.model_copy(update={"attenuation_db": None, "rank": "alias", "count": 1})
    if asked.attenuation_db and (pairs := _found(eased)):
        return f" The most attenuation is {-pairs[0].alias_db:.1f} dB."
    ripple_db = 10 * _Search(asked).ripple_db
    eased = eased.model_copy(update={"ripple_db": ripple_db, "rank": "flatness"})
    if ripple_db < math.inf and (pairs := _found(eased)):
        return f" The least ripple is {pairs[0].ripple_db:.3g} dB."
    return ""


def antialias(
    *,
    sample_rate: float | Fraction,
    length: int | None = None,
    decimate: int | None = None,
    order: int | None = None,
    rate: int | None = None,
    low_rate: bool = False,
    cutoff: float | None = None,
    tolerance: float = 0.05,
    passband: float | None = None,
    ripple_db: float | None = None,
    peak_db: float = 0.0,
    stopband: float | None = None,
    attenuation_db: float | None = None,
    types: Sequence[str] = TYPES,
    shift_only: bool = False,
    rank: Rank = "balanced",
    count: int = 5,
) -> tuple[Pair, ...]:
    """The best loops to pair with a moving average of `length`, or a CIC of `order` and `rate`.

    The goal is a `cutoff`, met within the relative `tolerance`, or `ripple_db` (default 0.1) up to
    `passband` (default: half the cutoff), or both. No pair rises above `peak_db`. Aliases count
    from `stopband` on: by default the average's first null; or, if the rate falls (by `rate` or
    `decimate`), the first frequency that folds into the passband. The loop runs at the input's
    rate, or with `low_rate` after the rate change.

    Up to `count` of each type are listed, the best first. A pair is left out if another of its
    type is as good in flatness, alias rejection, adders and cutoff.
    The "balanced" `rank` gives 1 dB of alias rejection for 1% of the cutoff, 2 dB for an adder,
    4 dB for a division, and 3 dB for halving (ripple + 0.05 dB).
    """
    asked = _Request(**locals())
    if pairs := _found(asked):
        return pairs
    limits = stated(asked, "ripple_db", "attenuation_db", "passband")
    limits += ["cutoff", "tolerance"] if asked.cutoff else []
    raise InputError(
        f"no {' or '.join(asked.types)} with such simple constants meets this goal.{_best(asked)} "
        f"Ease {', '.join(f'`{key}`' for key in limits)} or `peak_db`; or shorten the average."
    )
