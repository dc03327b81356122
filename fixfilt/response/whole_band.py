"""The highest and the lowest gain of a chain in a set of bands, aliases and images included.

A chain that changes its rate has as many images of its slow stages as its ratio, which may be a
million: too many to search one by one. So the axis is cut into Nyquist zones of the lowest rate. A
few points of each zone, and the faster stages' own peaks, rank the zones. The leading ones are then
searched around every pole and zero.

A chain that lowers its rate and then raises it has two fast parts, and a sine wave may enter in one
zone and leave in another. Each fast part is then searched with the others in their lowest zone.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.linear import Band, Linear
from fixfilt.response.frequency import Response
from fixfilt.response.peaks import local_maxima

Curve = Callable[[Floats], Floats]

_RANKED_ZONES = 512  # Past so many, only those in which a stage has a feature are ranked.
_SEARCHED_ZONES = 6
_POINTS_TO_RANK = 16
_MOST_PEAKS = 24  # that are zoomed in on, in one band


class Extreme(NamedTuple):
    """The highest or lowest value of a curve, and its frequency in hertz."""

    value: float
    frequency: float


def folded(f: Floats, sample_rate: float) -> Floats:
    """Where each frequency appears once it is sampled at this rate: from 0 to half of that."""
    return np.abs(f - sample_rate * np.round(f / sample_rate))


@dataclass(frozen=True)
class BandSet:
    """Some `bands` in hertz. With a `period`, their aliases at that sample rate instead."""

    bands: tuple[Band, ...]
    period: float | None = None

    def within(self, low: float, high: float) -> list[Band]:
        """The parts that lie between two frequencies."""
        bands = self.bands if self.period is None else self._aliases(self.period, low, high)
        return [(max(a, low), min(b, high)) for a, b in bands if a <= high and b >= low]

    def _aliases(self, period: float, low: float, high: float) -> Iterator[Band]:
        for start, end in self.bands:
            for k in range(math.ceil((low - end) / period), int((high - start) // period) + 1):
                if k:
                    yield k * period + start, k * period + end
            for k in range(math.ceil((low + start) / period), int((high + end) // period) + 1):
                if k:
                    yield k * period - end, k * period - start

    def holds(self, f: Floats) -> NDArray[np.bool_]:
        """Whether each frequency lies in the set, to within rounding."""
        inside = np.zeros(len(f), dtype=bool)
        for start, end in self.bands:
            middle, reach = (start + end) / 2, (end - start) / 2 + 1e-12 * f
            if self.period is None:
                inside |= np.abs(f - middle) <= reach
                continue
            for offset in (f - middle, f + middle):
                k = np.round(offset / self.period)
                inside |= (k != 0) & (np.abs(offset - k * self.period) <= reach)
        return inside


class WholeBand:
    """Searches the chain of `filters`, the first of which gets samples at `sample_rate`.

    A `coarse` search only tries a few points. It serves to rank many variants of a chain.
    """

    def __init__(
        self, filters: Sequence[Linear], sample_rate: float | Fraction, *, coarse: bool = False
    ) -> None:
        self.response = Response(filters, sample_rate)
        self._filters = filters
        self._coarse = coarse
        self._rates = [float(sample_rate)]
        """Into each stage, and last out of the chain."""
        for filter in filters:
            self._rates.append(self._rates[-1] * filter.up / filter.down)
        self.low_nyquist = min(self._rates) / 2

    @property
    def changes_rate(self) -> bool:
        return self.response.nyquist > self.low_nyquist

    def highest(self, bands: Sequence[Band]) -> Extreme:
        """The highest gain in these bands. A tone there may also leave the chain at an alias."""
        return self._highest_gain(BandSet(tuple(bands)))

    def lowest(self, bands: Sequence[Band]) -> Extreme:
        found = self.maximum(lambda f: -self.response.magnitude(f), BandSet(tuple(bands)))
        return found._replace(value=-found.value)

    def highest_alias(self, passbands: Sequence[Band]) -> Extreme:
        """The highest gain for what aliases into these bands, or is an image of them."""
        periods: list[float] = []
        for rate in sorted(self._rates):
            is_covered = any(abs(math.remainder(rate, each)) < 1e-9 * rate for each in periods)
            if rate < 2 * self.response.nyquist and not is_covered:
                periods.append(rate)
        return max(self._highest_gain(BandSet(tuple(passbands), period)) for period in periods)

    def maximum(self, curve: Curve, bands: BandSet, top: float | None = None) -> Extreme:
        """Of a curve whose features are those of the response. It is -∞ if the set is empty."""
        top = self.response.nyquist if top is None else top

        def defined(f: Floats) -> Floats:
            with np.errstate(all="ignore"):  # A pole on the unit circle has an infinite gain.
                return np.nan_to_num(curve(f), nan=np.inf, posinf=np.inf, neginf=-np.inf)

        found = [Extreme(-math.inf, math.nan)]
        for zone in self._zones(defined, bands, top):
            start = zone * self.low_nyquist
            for low, high in bands.within(start, min(top, start + self.low_nyquist)):
                found.append(self._maximum_between(defined, low, high, zone))
        return max(found, key=lambda extreme: extreme.value)

    def _maximum_between(self, curve: Curve, low: float, high: float, zone: int) -> Extreme:
        if self._coarse or low == high:
            f = np.linspace(low, high, 2 * _POINTS_TO_RANK + 1)
            values = curve(f)
        else:
            mirrored = self._in_zones(self._baseband_grid, np.array([zone]))
            grid = self.response.adaptive_grid(low, high)
            grid = np.union1d(grid, mirrored[(low < mirrored) & (mirrored < high)])
            f, values = local_maxima(curve, grid, most=_MOST_PEAKS)
        if not len(f):
            return Extreme(-math.inf, math.nan)
        return Extreme(float(values.max()), float(f[values.argmax()]))

    @cached_property
    def _baseband_grid(self) -> Floats:
        if not self.changes_rate:
            return np.zeros(0)
        return self.response.adaptive_grid(0, self.low_nyquist)

    def _in_zones(self, baseband: Floats, zones: Floats) -> Floats:
        """These frequencies as they repeat in each Nyquist zone. Odd zones are mirrored."""
        odd = zones[:, None] % 2
        return ((zones[:, None] + odd) * self.low_nyquist + (1 - 2 * odd) * baseband).ravel()

    def _zones(self, curve: Curve, bands: BandSet, top: float) -> list[int]:
        """The Nyquist zones of the lowest rate in which `curve` may have its maximum."""
        count = math.ceil(top / self.low_nyquist - 1e-9)
        edges = np.ravel(bands.bands)
        at_edges = np.minimum(edges // self.low_nyquist, count - 1).astype(int).tolist()
        if count <= _SEARCHED_ZONES:
            return list(range(count))
        if self._coarse:
            return sorted({0, 1, 2, *at_edges})
        if bands.period is None and edges.max() <= self.low_nyquist:
            return [0]
        features = self.response.adaptive_grid(0, top, points=2)
        zones = np.union1d(np.arange(min(count, _RANKED_ZONES)), features // self.low_nyquist)
        if len(zones) > 2 * _RANKED_ZONES:
            zones = zones[np.linspace(0, len(zones) - 1, _RANKED_ZONES).astype(int)]
            zones = np.union1d(np.arange(_RANKED_ZONES), zones)
        points = np.append(self._typical_points, folded(edges, 2 * self.low_nyquist))
        f = np.append(features, self._in_zones(points, zones))
        f = f[(f <= top) & bands.holds(f)]
        ranked = np.minimum(f[np.argsort(-curve(f), kind="stable")] // self.low_nyquist, count - 1)
        leading = list(dict.fromkeys(ranked.astype(int).tolist()))[:_SEARCHED_ZONES]
        return sorted({*leading, *at_edges})

    @cached_property
    def _typical_points(self) -> Floats:
        """Points all over the lowest zone, and as many where the chain passes most."""
        grid = self._baseband_grid
        with np.errstate(all="ignore"):
            gains = np.nan_to_num(self.response.magnitude(grid))
        shares = np.linspace(0, 1, _POINTS_TO_RANK)
        passed = grid[gains >= gains.max() / 2]
        return np.append(np.quantile(grid, shares), np.quantile(passed, shares, method="nearest"))

    def _highest_gain(self, bands: BandSet) -> Extreme:
        found = [self.maximum(self.response.magnitude, bands)]
        parts = self._fast_parts
        for index, part in enumerate(parts if len(parts) > 1 else ()):
            found.append(self.maximum(self._gain_through(index), bands, part.nyquist))
        return max(found, key=lambda extreme: extreme.value)

    @cached_property
    def _fast_parts(self) -> list[Response]:
        """The chain, cut wherever its rate rises again after it has fallen."""
        starts = [0]
        has_fallen = False
        for index, filter in enumerate(self._filters):
            if has_fallen and filter.up > 1:
                starts.append(index)
                has_fallen = False
            has_fallen = has_fallen or filter.down > 1
        ends = [*starts[1:], len(self._filters)]
        pairs = zip(starts, ends, strict=True)
        return [Response(self._filters[start:end], self._rates[start]) for start, end in pairs]

    def _gain_through(self, index: int) -> Curve:
        """For a tone that has a given frequency in one fast part, and its lowest in the others."""
        parts = self._fast_parts

        def gain(f: Floats) -> Floats:
            total = parts[index].magnitude(f)
            lowest = f
            for part in reversed(parts[:index]):
                lowest = folded(lowest, part.output_rate)
                total = total * part.magnitude(lowest)
            lowest = f
            for part in parts[index + 1 :]:
                lowest = folded(lowest, part.input_rate)
                total = total * part.magnitude(lowest)
            return total

        return gain
