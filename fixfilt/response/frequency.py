"""The linear response of a stage or a chain: analog, ideal or quantized, in frequency and time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from fixfilt.errors import InputError, suggest
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.linear import AnalogFilter, Linear
from fixfilt.response.peaks import local_maxima
from fixfilt.response.simulate import filtered
from fixfilt.response.transfer import AnalogTransfer, DigitalTransfer

Version = Literal["analog", "ideal", "quantized"]

MAX_SAMPLES = 1 << 24  # of a time response, at the fastest rate in the chain
MAX_LISTED = 64  # frequencies of one kind
_BLOCK = 1 << 14  # frequencies evaluated at once
_LOBES = 64  # of a running sum, that `adaptive_grid` resolves
_IMAGES = 8  # of a stage at a lower rate, likewise
_MAX_LISTED_ZEROS = 1 << 16


@dataclass(frozen=True)
class Roots:
    """The zeros and poles of one stage: in z at `sample_rate`, or in s (rad/s).

    The poles that a FIR part has at the origin are left out. A running sum lists its zeros once
    for each use, and only the 65536 nearest to DC.
    """

    plane: Literal["z", "s"]
    sample_rate: float
    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]

    @property
    def resonances(self) -> tuple[tuple[float, float], ...]:
        """The natural frequency (hertz) and damping of each complex pair of analog poles."""
        upper = [pole for pole in self.poles if pole.imag > 1e-6 * abs(pole) and self.plane == "s"]
        return tuple((abs(pole) / math.tau, -pole.real / abs(pole)) for pole in upper)

    def as_dict(self) -> dict[str, Any]:
        pairs = {k: [[r.real, r.imag] for r in getattr(self, k)] for k in ("zeros", "poles")}
        resonances = [{"frequency": f, "damping": d} for f, d in self.resonances]
        return {
            "plane": self.plane,
            "sample_rate": self.sample_rate,
            **pairs,
            "resonances": resonances,
        }


class _Link:
    """One filter of a chain, with the rates around it."""

    def __init__(self, filter: Linear | AnalogFilter, input_rate: float) -> None:
        self.filter = filter
        self.up, self.down = (filter.up, filter.down) if isinstance(filter, Linear) else (1, 1)
        self.rate = input_rate * self.up
        self.transfer = (
            DigitalTransfer(filter) if isinstance(filter, Linear) else AnalogTransfer(filter)
        )
        self.unit = self.rate if isinstance(filter, Linear) else 1.0

    @cached_property
    def own_roots(self) -> tuple[list[complex], list[complex]]:
        """The zeros and poles, but for those of running sums."""
        if isinstance(self.transfer, AnalogTransfer):
            return list(self.transfer.analog.zeros), list(self.transfer.analog.poles)
        zeros, poles = self.transfer.section_roots()
        return zeros + [complex(root) for root in np.roots(self.transfer.linear.taps)], poles

    def features(self, roots: Iterable[complex]) -> list[tuple[float, float]]:
        """Each root's frequency and its distance from the frequency axis, both in hertz."""
        if isinstance(self.filter, AnalogFilter):
            return [(r.imag / math.tau, abs(r.real) / math.tau) for r in roots if r.imag >= 0]
        logs = [np.log(root) * self.rate / math.tau for root in roots if root and root.imag >= 0]
        return [(abs(log.imag), abs(log.real)) for log in logs]

    def images(self, f: Floats, top: float) -> Floats:
        """`f` and the first few frequencies that this link cannot tell from it."""
        if isinstance(self.filter, AnalogFilter):
            return f
        centres = self.rate * np.arange(min(_IMAGES, int(top / self.rate + 0.5)) + 1)[:, None]
        return np.concatenate([(centres + f).ravel(), (centres - f).ravel()])


class Response:
    """Filters in a chain, each `Linear` changing the rate as it says.

    A frequency is that of a sine wave in hertz. Past a decimator's output Nyquist frequency, the
    gain is that of its alias; past an interpolator's input Nyquist frequency, that of its image.
    """

    def __init__(
        self, filters: Iterable[Linear | AnalogFilter], sample_rate: float | Fraction
    ) -> None:
        self.input_rate = self.output_rate = float(sample_rate)
        self._links: list[_Link] = []
        for filter in filters:
            link = _Link(filter, self.output_rate)
            self._links.append(link)
            self.output_rate = link.rate / link.down
        self.nyquist = max([self.input_rate, *(link.rate for link in self._links)]) / 2
        """Half the fastest rate in the chain."""

    @classmethod
    def of(cls, datapath: Datapath, version: Version = "quantized") -> "Response":
        """The response of a whole design."""
        return cls(filters_of(datapath, version), datapath.sample_rate)

    @property
    def is_analog(self) -> bool:
        """Whether every filter is analog, so that frequencies past `nyquist` mean something."""
        return all(isinstance(link.filter, AnalogFilter) for link in self._links)

    def at(self, frequencies: ArrayLike) -> Complexes:
        """The complex gain."""

        def product(f: Floats) -> Complexes:
            return np.prod([link.transfer.value(f / link.unit) for link in self._links], axis=0)

        return _over(frequencies, product)

    def magnitude(self, frequencies: ArrayLike) -> Floats:
        return np.abs(self.at(frequencies))

    def magnitude_db(self, frequencies: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return 20 * np.log10(self.magnitude(frequencies))

    def phase(self, frequencies: ArrayLike) -> Floats:
        """In radians, unwrapped from (-π, π] at DC. It jumps by π at each null."""

        def total(f: Floats) -> Floats:
            return np.sum([link.transfer.phase(f / link.unit) for link in self._links], axis=0)

        turns = math.ceil(round(total(np.zeros(1))[0] / math.tau - 0.5, 6))
        return _over(frequencies, total) - math.tau * turns

    def group_delay(self, frequencies: ArrayLike) -> Floats:
        """In seconds."""

        def total(f: Floats) -> Floats:
            delays = [link.transfer.group_delay(f / link.unit) / link.unit for link in self._links]
            return np.sum(delays, axis=0)

        return _over(frequencies, total)

    def phase_delay(self, frequencies: ArrayLike) -> Floats:
        """In seconds. At DC it is the group delay if the gain there is positive, else NaN."""
        f = _hertz(frequencies)
        at_dc = self.group_delay(0.0) if self.at(0.0).real > 0 else math.nan
        return np.where(f == 0, at_dc, -self.phase(f) / (math.tau * np.where(f == 0, 1, f)))

    def impulse(self, length: int) -> Floats:
        """The first `length` outputs for the input 1, 0, 0, ...

        An analog filter is given each sample for one sample period, and is read at its start.
        """
        return self._output(length, lambda n: (n == 0).astype(np.float64))

    def step(self, length: int) -> Floats:
        """The first `length` outputs for the input 1, 1, 1, ..."""
        return self._output(length, lambda n: np.ones(len(n)))

    def _output(self, length: int, signal: Callable[[Any], Floats]) -> Floats:
        most = max(1, int(MAX_SAMPLES * self.output_rate / (2 * self.nyquist)))
        if not isinstance(length, int | np.integer) or not 1 <= length <= most:
            raise InputError(f"a response of {length!r} samples is out of range. Use 1 to {most}.")
        needed = [length]
        for link in reversed(self._links):
            needed.insert(0, (needed[0] - 1) * link.down // link.up + 1)
        filters = [(link.filter, link.rate) for link in self._links]
        return filtered(filters, signal(np.arange(needed[0])))[:length]

    def roots(self) -> tuple[Roots, ...]:
        """The zeros and poles of each filter."""
        found = []
        for link in self._links:
            zeros, poles = link.own_roots
            for length in getattr(link.filter, "boxcars", ()):
                half = min(length - 1, _MAX_LISTED_ZEROS)
                turns = np.r_[-(half // 2) : 0, 1 : (half + 1) // 2 + 1] / length
                zeros = zeros + np.exp(2j * np.pi * turns).tolist()
            plane: Literal["z", "s"] = "z" if isinstance(link.filter, Linear) else "s"
            found.append(Roots(plane, link.rate, tuple(zeros), tuple(poles)))
        return tuple(found)

    def nulls(self, top: float) -> Floats:
        """The lowest frequencies up to `top` where a zero lies on or next to the axis."""
        found = [np.zeros(0)]
        for link in self._links:
            features = link.features(link.own_roots[0])
            near = [f for f, distance in features if distance <= 1e-3 * f + 1e-9 * link.rate]
            for length in set(getattr(link.filter, "boxcars", ())):
                near += [link.rate * k / length for k in range(1, min(length // 2, _LOBES) + 1)]
            found.append(link.images(np.array(near), top))
        f = np.sort(np.concatenate(found))
        f = np.minimum(f[(f >= 0) & (f <= top * (1 + 1e-12))], top)
        return f[np.diff(f, prepend=-np.inf) > 1e-7 * f]

    @cached_property
    def top(self) -> float:
        """Where the response ends: `nyquist`, or far past an analog filter's last zero and pole."""
        if not self.is_analog:
            return self.nyquist
        features = (link.features(chain(*link.own_roots)) for link in self._links)
        return 1e6 * max(math.hypot(*one) for some in features for one in some)

    def duration(self) -> float:
        """The seconds in which a transient falls to about a millionth. Infinite if unstable."""
        total = slowest = 0.0
        for link in self._links:
            if isinstance(link.transfer, DigitalTransfer):
                linear, poles = link.transfer.linear, link.transfer.section_roots()[1]
                samples = sum(linear.boxcars) + len(linear.taps) + 2 * len(linear.sos) + link.down
                total += samples / link.rate
                decays = [-math.log(abs(pole)) * link.rate for pole in poles if pole]
            else:
                decays = [-pole.real for pole in link.transfer.analog.poles]
            times = [1 / decay if decay > 0 else math.inf for decay in decays]
            total, slowest = total + sum(times), max([slowest, *times])
        return total + 14 * slowest

    def adaptive_grid(
        self, low: float = 0.0, high: float | None = None, points: int = 256
    ) -> Floats:
        """Rising frequencies, in hertz, that miss no peak or notch however narrow.

        They are `points` evenly spaced ones, and clusters around every pole and zero.
        """
        high = self.nyquist if high is None else high
        parts = [np.linspace(low, high, points)]
        for link in self._links:
            linear = link.filter if isinstance(link.filter, Linear) else Linear()
            if isinstance(link.transfer, DigitalTransfer):
                zeros, poles = link.transfer.section_roots()
            else:
                zeros, poles = link.own_roots
            near = [np.linspace(0, link.rate / 2, 8 * len(linear.taps))]
            near += [np.arange(8 * min(n, _LOBES)) * link.rate / (8 * n) for n in {*linear.boxcars}]
            for centre, distance in set(link.features(zeros + poles)):
                nearest = max(distance / 4, 1e-7 * centre, 1e-12 * link.rate)
                count = max(0, math.ceil(2 * math.log2(high / nearest))) if high > 0 else 0
                offsets = nearest * 2 ** (np.arange(count) / 2)
                near += [centre - offsets, np.array([centre]), centre + offsets]
            parts.append(link.images(np.concatenate(near), high))
        f = np.unique(np.concatenate(parts))
        return f[(low <= f) & (f <= high)]

    def extrema(self, low: float, high: float, sign: Literal[1, -1]) -> tuple[Floats, Floats]:
        """Where the local maxima (`sign` 1) or minima (-1) are, ends included, and their gains."""
        grid = self.adaptive_grid(low, high)
        frequencies, _ = local_maxima(lambda f: sign * self.magnitude(f), grid)
        return frequencies, self.magnitude(frequencies)

    @cached_property
    def outline(self) -> Floats:
        """The adaptive grid from DC to `top`, with the frequency of every maximum and minimum."""
        turning = [self.extrema(0, self.top, 1)[0], self.extrema(0, self.top, -1)[0]]
        return np.sort(np.concatenate([self.adaptive_grid(0, self.top), *turning]))

    def crossings(self, gain: float, *, by: float = 1e-9) -> tuple[float, ...]:
        """The lowest 64 frequencies where the magnitude passes through `gain`.

        To pass, it must leave `gain` on both sides `by` that fraction of it.
        """
        excess = self.magnitude(self.outline) - gain
        clear = np.abs(excess) > by * gain
        f, above = self.outline[clear], excess[clear] > 0
        index = np.nonzero(above[1:] != above[:-1])[0][:MAX_LISTED]
        low, high, rows = f[index], f[index + 1], np.arange(len(index))
        for _ in range(10 if len(index) else 0):
            trials = np.linspace(low, high, 33).T
            crossed = (self.magnitude(trials[:, 1:]) > gain) != above[index, None]
            first = crossed.argmax(axis=1)
            low, high = trials[rows, first], trials[rows, first + 1]
        return tuple(((low + high) / 2).tolist())


def filters_of(datapath: Datapath, version: Version) -> list[Linear | AnalogFilter]:
    """Each stage's filter. One that imitates no analog filter is ideal in the "analog" version."""
    if version not in get_args(Version):
        raise InputError(f"version {version!r} is unknown. {suggest(version, get_args(Version))}")
    return [getattr(stage, version) or stage.ideal for stage in datapath.stages]


def _hertz(frequencies: ArrayLike) -> Floats:
    try:
        f = np.asarray(frequencies, dtype=np.float64)
    except (TypeError, ValueError):
        f = np.array(math.nan)
    if not np.isfinite(f).all():
        raise InputError("a frequency is not a finite number. Give frequencies in hertz.")
    return f


def _over(frequencies: ArrayLike, function: Callable[[Floats], Any]) -> Any:
    f = _hertz(frequencies)
    flat = f.ravel()
    blocks = [function(flat[start : start + _BLOCK]) for start in range(0, f.size or 1, _BLOCK)]
    return np.concatenate(blocks).reshape(f.shape)
