"""Anti-alias pairs: a moving average or a CIC decimator, and a low-pass that makes up its droop.

The low-pass, or "loop", is an LPF2, LPF4 or LPF7. The search is exhaustive over simple constants,
in three steps of rising cost: the gain at a few frequencies rules most loops out, a coarse grid
ranks the rest, and a fine grid measures the few that are listed.

Frequencies in here are in cycles per input sample.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from fixfilt.design.catalogue import parse_stage
from fixfilt.design.fields import (
    AttenuationDb,
    CicOrder,
    Hertz,
    RippleDb,
    choice_list,
    cycles,
    forbid,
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

PairType = Literal["lpf2", "lpf4", "lpf7"]
TYPES: tuple[PairType, ...] = get_args(PairType)
Rank = Literal["balanced", "flatness", "alias", "adders"]

_DEFAULT_RIPPLE_DB = 0.1
_DIVISION = 2  # The adders that a division counts for in the ranking.
_BLOCK = 1 << 16  # How many gains are computed at once.
_NOISE_DB = 1e-9  # Allows for float rounding.
_FINE = 32  # The fine grid has this many times the points of the coarse one.


@dataclass(frozen=True, kw_only=True, repr=False)
class Pair(LoopChoice):
    """A low-pass that `antialias` found, measured together with its average.

    Frequencies are in hertz.

    Example:
        >>> pair = fixfilt.antialias(sample_rate=48000, length=12, cutoff=2100, types=["lpf4"])[0]
        >>> pair.keys, round(pair.cutoff), round(pair.alias_db)
        ({'alpha': '1/12', 'beta': '1/4'}, 2100, -27)
    """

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
        """`alias_gain` in decibels."""
        return 20 * math.log10(self.alias_gain) if self.alias_gain else -math.inf

    def as_dict(self) -> dict[str, Any]:
        return {**super().as_dict(), "alias_db": self.alias_db}

    def __str__(self) -> str:
        return (
            f"{super().__str__()}: -3 dB at {self.cutoff:.6g} Hz, flat within "
            f"{self.ripple_db:.2g} dB, aliases at {self.alias_db:.1f} dB, {self.adders} adders"
        )


class _PairRequest(Table):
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
    types: Annotated[tuple[PairType, ...], BeforeValidator(choice_list)] = Field(min_length=1)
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


class _Metrics(NamedTuple):
    """An array entry for each loop, together with the average."""

    ripple_db: Floats
    alias_db: Floats
    peak_db: Floats
    cutoff: Floats
    cutoff_error: Floats
    """Relative to the wanted cutoff; zero if there is none."""
    meets_goal: NDArray[np.bool_]


class _PairSearch:
    """The request in cycles per sample, and the measurement of many loops at once."""

    def __init__(self, asked: _PairRequest) -> None:
        self.asked = asked
        fs = asked.sample_rate
        # A CIC is `order` moving averages of length `rate`.
        self.length = asked.length or asked.rate or 0
        self.order = asked.order or 1
        down = asked.rate or asked.decimate
        self.loop_decimation = down if down and asked.low_rate else 1
        # The average's first null, or the loop's Nyquist frequency.
        self.upper_limit = min(1 / self.length, 0.5 / self.loop_decimation)
        self.cutoff = self._below_limit("cutoff")
        self.passband = self._below_limit("passband") or (self.cutoff or 0.5 / self.length) / 2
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

    def _below_limit(self, key: str) -> float | None:
        hertz = getattr(self.asked, key)
        fs = self.asked.sample_rate
        if hertz is not None and hertz >= self.upper_limit * fs:
            limit = (
                "the average's first null" if self.loop_decimation == 1 else "the low rate's band"
            )
            raise InputError(
                f"{key} = {text(hertz)} lies past {limit}. "
                f"Use more than 0 and less than {self.upper_limit * fs:.6g}."
            )
        return None if hertz is None else cycles(key, hertz, fs)

    def loops(self, type: str) -> Iterator[Floats]:
        """The candidates, with a zero near the stopband if the loop runs at the high rate."""
        edge = self.cutoff or 2 * self.passband
        centre = 4 * math.sin(math.pi * min(0.5, edge * self.loop_decimation)) ** 2
        zeros = np.sin(np.pi * np.clip(np.array([8, 0.5]) * self.stopband, 0, 0.5)) ** 2
        if self.loop_decimation > 1:
            zeros = np.array([1, centre / 4])
        return candidates(type, centre, zeros, self.asked.shift_only)

    def power(self, loops: Floats, f: Floats) -> Floats:
        """The pair's squared gain: one row for each loop, or for each row of `f`."""
        alpha, beta, k = (loops[:, column, None] for column in (ALPHA, BETA, K))
        s = np.sin(np.pi * self.loop_decimation * f) ** 2
        droop = (np.sinc(self.length * f) / np.sinc(f)) ** (2 * self.order)
        # LPF2 is the second-order loop of twice the α with a pole on its double zero at Nyquist.
        alpha = np.where(beta > 0, alpha, 2 * alpha)
        k = np.where(beta > 0, k, alpha / 4)
        beta = np.where(beta > 0, beta, 2 - alpha / 2)
        below = (alpha - (4 - 2 * beta) * s) ** 2 + beta**2 * (4 * s * (1 - s))
        return droop * (alpha - 4 * k * s) ** 2 / np.maximum(below, 1e-300)

    def _each(self, loops: Floats, f: Floats, metric: Callable[[Floats], Floats]) -> Floats:
        """The `metric` of each loop's squared gains at `f`, in blocks that bound the memory."""
        size = max(1, _BLOCK // len(f))
        starts = range(0, len(loops) or 1, size)
        return np.concatenate([metric(self.power(loops[i : i + size], f)) for i in starts])

    def highest_db(self, loops: Floats, f: Floats) -> Floats:
        return _decibels(self._each(loops, f, lambda power: power.max(axis=1)))

    def plausible(self, loops: Floats) -> Floats:
        """The loops that pass at a few frequencies, which is cheap to find out."""
        limits = [(self.passband, -self.ripple_db, min(self.ripple_db, self.asked.peak_db))]
        if self.cutoff:
            half = 10 * math.log10(0.5)
            spread = self.cutoff * self.asked.tolerance
            limits += [(self.cutoff - spread, half, math.inf)]
            limits += [(min(self.upper_limit, self.cutoff + spread), -math.inf, half)]
        limits += [(f, -math.inf, self.asked.peak_db) for f in self._band(self.upper_limit, 4)]
        for f, low, high in limits:
            gain = self.highest_db(loops, np.array([f]))
            loops = loops[(low <= gain) & (gain <= high + _NOISE_DB)]
        return loops

    def _band(self, high: float, points: int) -> Floats:
        start = min(self.passband, high) / 8
        return np.union1d(np.geomspace(start, high, points), np.linspace(0, high, points))

    def _stop_grid(self, fineness: int) -> Floats:
        """Frequencies in the stopband: dense at its start, then on the average's sidelobes."""
        start = self.stopband
        null = 1 / self.length
        parts = [
            np.linspace(start, min(0.5, start + 4 * null), 64 * fineness),
            np.geomspace(start, min(0.5, start + null), 16 * fineness),
            (np.floor(np.geomspace(start, 0.5, 8 * fineness) / null) + 0.5) * null,
            np.array([0.5]),
        ]
        if self.loop_decimation > 1:  # The passband's images.
            near = self._band(0.5 / self.loop_decimation, 16 * fineness)
            centre = round(start * self.loop_decimation) / self.loop_decimation
            parts += [centre - near, centre + near, centre + 1 / self.loop_decimation - near]
        f = np.concatenate(parts)
        return f[(start <= f) & (f <= 0.5)]

    def _cutoffs(self, loops: Floats, f: Floats, steps: int) -> Floats:
        """Each loop's lowest half-power point: bracketed on the grid `f`, then bisected."""
        first = self._each(loops, f, lambda power: (power < 0.5).argmax(axis=1)).astype(int)
        low, high = f[first - 1], f[first]
        for _ in range(steps):
            middle = (low + high) / 2
            above = self.power(loops, middle[:, None])[:, 0] >= 0.5
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return np.where(first > 0, (low + high) / 2, math.inf)

    def measure(self, loops: Floats, fineness: int) -> _Metrics:
        """Measure each loop on grids of `fineness` times the coarse grids' points."""
        asked = self.asked
        whole = self._band(self.upper_limit, 24 * fineness)
        flat = np.linspace(0, self.passband, 16 * fineness)
        ripple = _decibels(self._each(loops, flat, lambda p: p.max(axis=1) / p.min(axis=1)))
        alias = self.highest_db(loops, self._stop_grid(fineness))
        peak = np.maximum(self.highest_db(loops, whole), alias)
        cutoff = self._cutoffs(loops, whole, 10 + fineness)
        miss = np.abs(cutoff / self.cutoff - 1) if self.cutoff else np.zeros(len(loops))
        good = (ripple <= self.ripple_db) & (peak <= asked.peak_db + _NOISE_DB)
        good &= (miss <= asked.tolerance) & (alias <= -(asked.attenuation_db or 0))
        return _Metrics(ripple, alias, peak, cutoff, miss, good)

    def pair(self, loop: Floats) -> Pair | None:
        """The loop measured on the fine grids, if it still meets the goal there."""
        metrics = self.measure(loop[None], _FINE)
        if not metrics.meets_goal[0]:
            return None
        choice = choice_of(loop)
        fs = self.asked.sample_rate
        # An average of two has nothing past its null, which lies at Nyquist.
        alias_db = metrics.alias_db[0]
        alias_gain = float(10 ** (alias_db / 20)) if alias_db > -300 else 0.0
        return Pair(
            type=choice.type,
            constants=choice.constants,
            cutoff=float(metrics.cutoff[0] * fs),
            passband=self.passband * fs,
            ripple_db=float(metrics.ripple_db[0]),
            peak_db=round(float(metrics.peak_db[0]), 9) + 0.0,
            stopband=self.stopband * fs,
            alias_gain=alias_gain,
            stages=self.asked.chain(choice.stage),
        )


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, 1e-40))


def _ranked(search: _PairSearch, type: str) -> Iterator[tuple[list[float], Pair]]:
    """The Pareto-optimal loops of a type, the best first, each with its sort key."""
    loops = np.concatenate([search.plausible(some) for some in search.loops(type)])
    metrics = search.measure(loops, 1)
    good = metrics.meets_goal
    loops = loops[good]
    ripple = metrics.ripple_db[good]
    alias = metrics.alias_db[good]
    miss = metrics.cutoff_error[good]
    cost = loops[:, ADDERS] + np.where(loops[:, DIVISOR] > 1, _DIVISION, 0)
    score = alias + 3 * np.log2(ripple + 0.05) + 2 * cost + 100 * miss
    first = {"balanced": score, "flatness": ripple, "alias": alias, "adders": cost}
    keys = np.stack([first[search.asked.rank], score], axis=1)
    merits = np.stack([ripple, alias, cost, miss], axis=1)
    left = np.lexsort(keys.T[::-1])
    while len(left):
        best, left = left[0], left[1:]
        if (pair := search.pair(loops[best])) is not None:
            yield keys[best].tolist(), pair
            # Keep only the loops that beat this one in some respect.
            left = left[(merits[left] < merits[best]).any(axis=1)]


def _best_pairs(asked: _PairRequest) -> tuple[Pair, ...]:
    search = _PairSearch(asked)
    found: list[tuple[list[float], Pair]] = []
    for type in sorted(set(asked.types)):
        found += itertools.islice(_ranked(search, type), asked.count)
    found.sort(key=lambda ranked: ranked[0])
    return tuple(pair for _, pair in found)


def _best_achievable(asked: _PairRequest) -> str:
    """For a goal that cannot be met, a sentence on the best attenuation or ripple that can."""
    eased = asked.model_copy(update={"attenuation_db": None, "rank": "alias", "count": 1})
    if asked.attenuation_db and (pairs := _best_pairs(eased)):
        return f" The most attenuation is {-pairs[0].alias_db:.1f} dB."
    ripple_db = 10 * _PairSearch(asked).ripple_db
    eased = eased.model_copy(update={"ripple_db": ripple_db, "rank": "flatness"})
    if ripple_db < math.inf and (pairs := _best_pairs(eased)):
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
    types: Sequence[PairType] | PairType = TYPES,
    shift_only: bool = False,
    rank: Rank = "balanced",
    count: int = 5,
) -> tuple[Pair, ...]:
    """Find an LPF2, LPF4 or LPF7 with simple constants to pair with a moving average or a CIC.

    Give the average as `length`, or a CIC as `order` and `rate`. Give the goal as `cutoff`, or as
    `passband` and `ripple_db`, or both. Frequencies are in hertz.

    Args:
        sample_rate: The input rate.
        length: The length of a moving average, in samples.
        decimate: A decimation ratio after that average. Default: none.
        order: The order of a CIC decimator, in place of the average.
        rate: The decimation ratio of that CIC.
        low_rate: Run the low-pass after the decimation. Default: False, at the input rate.
        cutoff: The pair's -3 dB point. Default: wherever it falls.
        tolerance: The relative error allowed in `cutoff`. Default: 0.05.
        passband: The passband edge. Default: half the cutoff; or with none, a quarter of the way
            to the average's first null.
        ripple_db: The most peak-to-peak ripple in the passband, in dB. Default: 0.1, or no limit if
            there is a `cutoff`.
        peak_db: The most gain anywhere, in dB. Default: 0.
        stopband: Where aliases start to count. Default: the average's first null; or with
            decimation, the first frequency that folds into the passband.
        attenuation_db: The minimum attenuation from there on, in dB. Default: no limit.
        types: The stage types to search. Default: "lpf2", "lpf4" and "lpf7".
        shift_only: Search only constants that are powers of two. Default: False.
        rank: Sort by "flatness", "alias" rejection, "adders", or "balanced" (the default). That is
            a score in dB of alias gain, which adds 1 for each percent off the cutoff, 2 for each
            adder, 4 for a division, and 3 for each doubling of (ripple + 0.05 dB).
        count: The most pairs to list for each type. Default: 5.

    Returns:
        The pairs, the best first. One is left out if another of its type is as good in flatness,
        alias rejection, adders and cutoff.

    Raises:
        InputError: No pair meets the goal. The message says what can be had.

    Example:
        >>> pair = fixfilt.antialias(sample_rate=48000, length=12, cutoff=2100, types=["lpf4"])[0]
        >>> fixfilt.create(*pair.stages, sample_rate=48000, input="s16/15")
        <Design filter: s16/15 to s16/15; moving_average, lpf4>
    """
    asked = _PairRequest(**locals())
    if pairs := _best_pairs(asked):
        return pairs
    limits = stated(asked, "ripple_db", "attenuation_db", "passband")
    if asked.cutoff:
        limits += ["cutoff", "tolerance"]
    raise InputError(
        f"no {' or '.join(asked.types)} with such simple constants meets this goal."
        f"{_best_achievable(asked)} "
        f"Ease {', '.join(f'`{key}`' for key in limits)} or `peak_db`; or shorten the average."
    )
