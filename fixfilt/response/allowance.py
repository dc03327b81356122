"""How far one stage's response may move when its coefficients are rounded.

There are four limits, and all hold at once:

1. |H_quantized - H_ideal| stays within an error, which a filter quieter than unity gets in
   proportion.
2. The gain stays within the stage's masks: its tolerance scheme, ripple and depths.
3. A notch stays deep.
4. The gain keeps its shape in dB, down to a floor. Close to a null no rounding could keep it, so
   there and below the floor the gain must only not rise above the level where the limit ended.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.linear import Linear, Scheme
from fixfilt.fixed.requirement import Requirement
from fixfilt.response.frequency import Response
from fixfilt.response.peaks import local_maxima
from fixfilt.response.transfer import DigitalTransfer

SHAPE_DB = 0.1
_DB_PER_BIT = 20 * math.log10(2)
_DEEPEST_FLOOR_DB = 120.0
_DEEPEST_NOTCH_DB = 100.0
_NULL_WIDTH = 1 / 32  # on each side, of a null's distance to the nearest pole or other null
_LEAST_ROOM = 1e-13  # Where the ideal filter itself touches a limit.
_MOST_PEAKS = 64  # that are zoomed in on


@dataclass(frozen=True)
class Fidelity:
    """The limits in dB that hold where a spec states none."""

    shape_db: float = SHAPE_DB
    """Infinite if the shape is given up."""
    floor_db: float = _DEEPEST_FLOOR_DB
    """How far below the passband the shape is kept."""
    notch_db: float = _DEEPEST_NOTCH_DB

    @classmethod
    def none(cls) -> Self:
        return cls(math.inf, 0.0, 0.0)

    @classmethod
    def for_output(cls, bits: int) -> Self:
        """No deeper than an output of so many bits can show."""
        depth = _DB_PER_BIT * bits
        return cls(SHAPE_DB, min(depth, _DEEPEST_FLOOR_DB), min(depth, _DEEPEST_NOTCH_DB))


class GainMask(NamedTuple):
    """The least and the greatest gain in a band, which is in cycles per sample."""

    low: float
    high: float
    least: float
    greatest: float


def _gain(decibels: float) -> float:
    return 10 ** (decibels / 20)


def masks_of(
    scheme: Scheme | None, requirements: Sequence[Requirement], sample_rate: float
) -> Iterator[GainMask]:
    """Those of a stage's keys. What is measured together with another stage has none."""
    if scheme:
        scheme = scheme.scaled(1 / sample_rate)
        yield from (GainMask(*band, _gain(-scheme.ripple_db), 1.0) for band in scheme.passbands)
        leakage = _gain(-scheme.attenuation_db)
        yield from (GainMask(*band, 0.0, leakage) for band in scheme.stopbands)
    for each in requirements:
        if each.asked is None or each.cic is not None:
            continue
        if each.quantity == "ripple":
            least, greatest = _gain(-each.asked - each.slack / 2), _gain(each.slack / 2)
        elif each.quantity == "attenuation":
            least, greatest = 0.0, _gain(each.slack - each.asked)
        elif each.quantity == "gain":
            least, greatest = _gain(each.asked - each.slack), _gain(each.asked + each.slack)
        else:
            continue
        yield from (GainMask(*band, least, greatest) for band in each.bands)


class Null(NamedTuple):
    """A zero on or next to the unit circle. Frequencies are in cycles per sample."""

    frequency: float
    gain: float
    half_width: float
    edge_gain: float
    """The lesser gain at `half_width` to either side."""
    is_notch: bool
    """Whether it has a passband on both sides."""


class Allowance:
    """The limits about the filter `ideal`, which keeps its rate. Frequencies are per sample."""

    def __init__(
        self, ideal: Linear, error: float, fidelity: Fidelity, masks: Sequence[GainMask] = ()
    ) -> None:
        self.ideal = ideal
        self._response = Response([ideal], 1)
        self._fidelity = fidelity
        self._masks = tuple(masks)
        self._grid = self._response.adaptive_grid()
        self._gains = self._response.magnitude(self._grid)
        self.level = min(1.0, float(self._gains.max()))
        """The gain that counts as that of the passband."""
        self.error = min(error, 0.5) * self.level

    @cached_property
    def nulls(self) -> list[Null]:
        gains = self._gains
        (dips,) = np.nonzero((gains[1:-1] < gains[:-2]) & (gains[1:-1] <= gains[2:]))
        lobes = np.maximum.reduceat(gains, np.append(0, dips + 1))
        lesser_lobes = np.minimum(lobes[:-1], lobes[1:])
        deep = gains[dips + 1] < lesser_lobes / 2
        if not deep.any():
            return []
        places = self._lowest_near(dips[deep] + 1)
        # A null's neighbours include its own mirror images about DC and Nyquist.
        gaps = np.diff(np.r_[-places[0], places, 1 - places[-1]])
        distances = np.minimum(gaps[:-1], gaps[1:])
        for pole in DigitalTransfer(self.ideal).section_roots()[1]:
            if pole and pole.imag >= 0:
                log = np.log(pole) / math.tau
                distances = np.minimum(distances, np.hypot(places - abs(log.imag), log.real))
        widths = _NULL_WIDTH * distances
        depths = self._response.magnitude(places)
        edges = self._response.magnitude([places - widths, places + widths]).min(axis=0)
        are_notches = lesser_lobes[deep] >= self.level / 2
        columns = (places, depths, widths, edges, are_notches)
        found = map(Null._make, zip(*(column.tolist() for column in columns), strict=True))
        return [null for null in found if null.gain < null.edge_gain / 2]

    def _lowest_near(self, indices: NDArray[np.intp]) -> Floats:
        """Where the gain is least, next to each of these points of the grid."""
        low, best, high = (self._grid[indices + step] for step in (-1, 0, 1))
        rows = np.arange(len(indices))
        for _ in range(12):  # Each pass narrows every bracket four times.
            trials = np.hstack([np.linspace(low, best, 5).T, np.linspace(best, high, 5).T[:, 1:]])
            column = self._response.magnitude(trials).argmin(axis=1)
            low, best, high = (trials[rows, np.clip(column + step, 0, 8)] for step in (-1, 0, 1))
        return best

    @cached_property
    def notches(self) -> list[GainMask]:
        """A notch gets the default depth, or keeps its own if that is less."""
        depth = self.level * _gain(-self._fidelity.notch_db)
        return [
            GainMask(null.frequency, null.frequency, 0.0, max(depth, null.gain * _gain(SHAPE_DB)))
            for null in self.nulls
            if null.is_notch
        ]

    @cached_property
    def key_frequencies(self) -> Floats:
        """Where a limit begins or ends, or the ideal gain comes nearest to one."""
        points = [np.array([notch.low for notch in self.notches])]
        for mask in self._masks:
            points.append(np.array([mask.low, mask.high]))
            if mask.low < mask.high:
                points.append(self._response.extrema(mask.low, mask.high, 1)[0])
            if mask.low < mask.high and mask.least:
                points.append(self._response.extrema(mask.low, mask.high, -1)[0])
        if math.isfinite(self._fidelity.shape_db):
            for null in self.nulls:
                points.append(null.frequency + null.half_width * np.array([-1, 0, 1]))
            points.append(self._floor_crossings())
        return np.unique(np.concatenate(points))

    @property
    def _floor(self) -> float:
        return self.level * _gain(-self._fidelity.floor_db)

    def _floor_crossings(self) -> Floats:
        """Just on the side where the gain is above the floor."""
        grid = np.union1d(self._grid, [null.frequency for null in self.nulls])
        above = self._response.magnitude(grid) >= self._floor
        (index,) = np.nonzero(above[1:] != above[:-1])
        inside = np.where(above[index], grid[index], grid[index + 1])
        outside = np.where(above[index], grid[index + 1], grid[index])
        for _ in range(16 if len(index) else 0):
            middle = (inside + outside) / 2
            is_above = self._response.magnitude(middle) >= self._floor
            inside = np.where(is_above, middle, inside)
            outside = np.where(is_above, outside, middle)
        return inside

    def kept_level(self, f: Floats, gains: Floats) -> Floats:
        """The ideal `gains` at `f`, raised to the floor and to the edges of the nulls."""
        level = np.maximum(gains, self._floor)
        if not self.nulls:
            return level
        places, _, widths, edges, _ = np.array(self.nulls).T
        nearest = np.searchsorted((places[1:] + places[:-1]) / 2, f)
        near_null = np.abs(f - places[nearest]) < widths[nearest]
        return np.where(near_null, np.maximum(level, edges[nearest]), level)

    def room(self, f: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """How far the ideal `gains` at `f` may rise, and how far they may fall."""
        up, down = np.full((2, len(f)), np.inf)
        if math.isfinite(self._fidelity.shape_db):
            level = self.kept_level(f, gains)
            up = level * (1 - _gain(-self._fidelity.shape_db)) + (level - gains)
            down = up.copy()
        for mask in (*self._masks, *self.notches):
            inside = (mask.low <= f) & (f <= mask.high)
            up[inside] = np.minimum(up[inside], mask.greatest - gains[inside])
            if mask.least:
                down[inside] = np.minimum(down[inside], gains[inside] - mask.least)
        return np.maximum(up, _LEAST_ROOM), np.maximum(down, _LEAST_ROOM)

    def _used(self, built: Response, f: Floats) -> Floats:
        """The share of the tightest limit that is used, at each frequency."""
        wanted, found = self._response.at(f), built.at(f)
        gains = np.abs(wanted)
        up, down = self.room(f, gains)
        rise = np.abs(found) - gains
        shares = np.max([np.abs(found - wanted) / self.error, rise / up, -rise / down], axis=0)
        return np.nan_to_num(shares, nan=np.inf)

    def excess(self, quantized: Linear) -> tuple[Floats, float]:
        """The frequencies at which `quantized` passes a limit, and the largest share that it uses.

        The search covers every pole and zero of both filters.
        """
        built = Response([quantized], 1)
        grid = np.unique(np.concatenate([self._grid, self.key_frequencies, built.adaptive_grid()]))
        with np.errstate(all="ignore"):
            f, shares = local_maxima(lambda f: self._used(built, f), grid, zooms=0)
            if shares.max() <= 1:
                f, shares = local_maxima(
                    lambda f: self._used(built, f), grid, zooms=3, most=_MOST_PEAKS
                )
        return f[shares > 1], float(shares.max())

    def shape_error(self, quantized: Linear) -> tuple[float, float]:
        """How many dB the gain of `quantized` is off at worst where the shape counts, and where."""
        built = Response([quantized], 1)

        def error(f: Floats) -> Floats:
            wanted, found = self._response.magnitude(f), built.magnitude(f)
            level = self.kept_level(f, wanted)
            found = np.where(level > wanted, np.maximum(found, level), found)
            return np.nan_to_num(np.abs(20 * np.log10(found / level)))

        grid = np.unique(np.concatenate([self._grid, self.key_frequencies, built.adaptive_grid()]))
        with np.errstate(all="ignore"):
            errors = error(grid)
        return float(errors.max()), float(grid[errors.argmax()])
