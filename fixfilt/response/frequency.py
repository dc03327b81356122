"""`Response`: the linear response of a stage or a chain, analog, ideal or quantized."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, SupportsIndex, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fixfilt.errors import InputError, suggest
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.datapath import Datapath, stage_index
from fixfilt.fixed.linear import AnalogFilter, Linear
from fixfilt.response.passband import half_power, passband_gain
from fixfilt.response.peaks import local_maxima
from fixfilt.response.settling import Settling
from fixfilt.response.simulate import run_chain
from fixfilt.response.stage import Roots, StageResponse
from fixfilt.text import aligned, listed, number, si

Version = Literal["analog", "ideal", "quantized"]

MAX_SAMPLES = 1 << 24  # of a time response, at the fastest rate in the chain
MAX_LISTED = 64  # frequencies of one kind
_BATCH = 1 << 14  # frequencies evaluated at once

_Value = TypeVar("_Value", bound=np.generic)


class Response:
    """The linear filter that a design or one of its stages stands for, in floating point.

    `Design.response` gives one. It knows nothing of rounding or overflow.

    A frequency is that of a sine wave, in hertz. Past a decimator's output Nyquist frequency, the
    gain is that of its alias; past an interpolator's input Nyquist frequency, that of its image.
    A method that takes `frequencies` takes a number or an array, and returns an array of the same
    shape. It raises `InputError` for a frequency that is not a finite number.

    Attributes:
        input_rate: The sample rate of the input, in hertz.
        output_rate: The sample rate of the output.
        nyquist: Half the fastest sample rate in the chain.

    Example:
        >>> design = fixfilt.create({"type": "lpf1", "alpha": 0.5}, sample_rate=1000, input="s8/7")
        >>> response = design.response()
        >>> response
        Response with its input at 1 kHz and its output at 1 kHz
          filters     1 section
          gain at DC  1
          peak gain   1
          -3 dB at    115.027 Hz
        >>> response.magnitude_db([0, 500]).round(2).tolist()
        [0.0, -9.54]
        >>> response.step(3).tolist()
        [0.5, 0.75, 0.875]
    """

    def __init__(
        self, filters: Iterable[Linear | AnalogFilter], sample_rate: float | Fraction
    ) -> None:
        """The response of `filters` in series, the first of which gets samples at `sample_rate`."""
        self.input_rate = float(sample_rate)
        self.output_rate = self.input_rate
        self._stages: list[StageResponse] = []
        for filter in filters:
            stage = StageResponse(filter, self.output_rate)
            self._stages.append(stage)
            self.output_rate = stage.rate / stage.down
        self.nyquist = max([self.input_rate, *(stage.rate for stage in self._stages)]) / 2

    @classmethod
    def of(
        cls, datapath: Datapath, version: Version = "quantized", stage: int | None = None
    ) -> "Response":
        """The response of a whole design, or of one `stage`, counted from 1.

        A stage that imitates no analog filter is ideal in the "analog" version.
        """
        versions = get_args(Version)
        if version not in versions:
            raise InputError(f"version {version!r} is unknown. {suggest(version, versions)}")
        filters = [getattr(each, version) or each.ideal for each in datapath.stages]
        if stage is None:
            return cls(filters, datapath.sample_rate)
        index = stage_index(stage, len(filters))
        return cls([filters[index]], datapath.stage_rates[index])

    def __repr__(self) -> str:
        with np.errstate(all="ignore"):
            rows = [
                ("filters", "; ".join(map(str, self._stages))),
                ("gain at DC", number(float(self.at(0.0).real), 6)),
                ("peak gain", number(self.peak_gain, 6)),
                ("-3 dB at", listed([si(f, "Hz") for f in self.cutoffs]) or "no frequency"),
            ]
        rates = (
            f"input at {si(self.input_rate, 'Hz')} and its output at {si(self.output_rate, 'Hz')}"
        )
        return f"Response with its {rates}\n{aligned(rows)}"

    def at(self, frequencies: ArrayLike) -> Complexes:
        """The complex gain.

        Args:
            frequencies: In hertz.
        """

        def product(f: Floats) -> Complexes:
            return np.prod([stage.value(f) for stage in self._stages], axis=0)

        return _in_batches(product, frequencies)

    def magnitude(self, frequencies: ArrayLike) -> Floats:
        """The size of the gain, as a factor.

        Args:
            frequencies: In hertz.
        """
        return np.abs(self.at(frequencies))

    def magnitude_db(self, frequencies: ArrayLike) -> Floats:
        """The size of the gain, in decibels. It is -inf at a null.

        Args:
            frequencies: In hertz.
        """
        with np.errstate(divide="ignore"):
            return 20 * np.log10(self.magnitude(frequencies))

    def phase(self, frequencies: ArrayLike) -> Floats:
        """The phase in radians, unwrapped from (-π, π] at DC. It jumps by π at each null.

        Args:
            frequencies: In hertz. They may be far apart, and in any order.
        """

        def total(f: Floats) -> Floats:
            return np.sum([stage.phase(f) for stage in self._stages], axis=0)

        turns_at_dc = math.ceil(round(total(np.zeros(1))[0] / math.tau - 0.5, 6))
        return _in_batches(total, frequencies) - math.tau * turns_at_dc

    def group_delay(self, frequencies: ArrayLike) -> Floats:
        """The group delay, in seconds.

        Args:
            frequencies: In hertz.
        """

        def total(f: Floats) -> Floats:
            return np.sum([stage.group_delay(f) for stage in self._stages], axis=0)

        return _in_batches(total, frequencies)

    def phase_delay(self, frequencies: ArrayLike) -> Floats:
        """The phase delay, in seconds.

        At DC it is the group delay if the gain there is positive, and otherwise NaN.

        Args:
            frequencies: In hertz.
        """
        f = _checked_hertz(frequencies)
        at_dc = self.group_delay(0.0) if self.at(0.0).real > 0 else math.nan
        return np.where(f == 0, at_dc, -self.phase(f) / (math.tau * np.where(f == 0, 1, f)))

    def impulse(self, length: SupportsIndex) -> Floats:
        """The output for the input 1, 0, 0, ...

        An analog filter is given each sample for one sample period, and is read at its start.

        Args:
            length: How many output samples to return: 1 or more.
        """
        x = np.zeros(self._inputs_for(length))
        x[0] = 1.0
        return self._run(x)[:length]

    def step(self, length: SupportsIndex) -> Floats:
        """The output for the input 1, 1, 1, ...

        Args:
            length: How many output samples to return: 1 or more.
        """
        return self._run(np.ones(self._inputs_for(length)))[:length]

    def roots(self) -> tuple[Roots, ...]:
        """The zeros and poles.

        Returns:
            For each stage, its `zeros` and `poles`, and their `plane`: "z", or "s" in rad/s.
            `resonances` has the natural frequency and the damping of each analog pole pair.
        """
        return tuple(stage.roots() for stage in self._stages)

    def crossings(self, gain: float, *, by: float = 1e-9) -> tuple[float, ...]:
        """Where the magnitude passes through `gain`.

        Args:
            gain: A factor, not decibels.
            by: The fraction of `gain` by which the magnitude must leave it on both sides.

        Returns:
            The lowest 64 such frequencies at most, in hertz and rising.

        Example:
            >>> stage = {"type": "lowpass", "family": "butterworth", "order": 2, "cutoff": 100}
            >>> design = fixfilt.create(stage, sample_rate=1000, input="s16/15")
            >>> [round(f, 3) for f in design.response("ideal").crossings(0.5**0.5)]
            [100.0]
        """
        excess = self.magnitude(self.monotonic_grid) - gain
        decided = np.abs(excess) > by * gain
        f = self.monotonic_grid[decided]
        above = excess[decided] > 0
        index = np.nonzero(above[1:] != above[:-1])[0][:MAX_LISTED]
        if not len(index):
            return ()
        low, high = f[index], f[index + 1]
        rows = np.arange(len(index))
        for _ in range(10):  # Each pass narrows every bracket 32 times.
            trials = np.linspace(low, high, 33).T
            crossed = (self.magnitude(trials[:, 1:]) > gain) != above[index, None]
            first = crossed.argmax(axis=1)
            low, high = trials[rows, first], trials[rows, first + 1]
        return tuple(((low + high) / 2).tolist())

    # What follows serves the rest of the package, and is no part of the public API.

    @property
    def is_analog(self) -> bool:
        """Whether every filter is analog, so that frequencies past `nyquist` mean something."""
        return all(stage.is_analog for stage in self._stages)

    @cached_property
    def max_frequency(self) -> float:
        """Where the response ends: `nyquist`, or far past an analog filter's last zero and pole."""
        if not self.is_analog:
            return self.nyquist
        return 1e6 * max(f for stage in self._stages for f in stage.corner_frequencies())

    @property
    def settling(self) -> Settling:
        """How a transient dies away, in seconds. It is infinitely slow if a stage is unstable."""
        delay = slowest = 0.0
        for stage in self._stages:
            time_constants = stage.time_constants()
            delay = delay + stage.fir_duration + sum(time_constants)
            slowest = max([slowest, *time_constants])
        return Settling(delay, slowest)

    def nulls(self, top: float) -> Floats:
        """The lowest frequencies up to `top` where a zero lies on or next to the axis."""
        f = np.sort(np.concatenate([np.zeros(0), *(stage.nulls(top) for stage in self._stages)]))
        f = np.minimum(f[(f >= 0) & (f <= top * (1 + 1e-12))], top)
        is_distinct = np.diff(f, prepend=-np.inf) > 1e-7 * f
        return f[is_distinct]

    def adaptive_grid(
        self, low: float = 0.0, high: float | None = None, points: int = 256
    ) -> Floats:
        """Rising frequencies from `low` to `high` that miss no peak or notch, however narrow.

        They are `points` evenly spaced ones, and clusters around every pole and zero.
        """
        high = self.nyquist if high is None else high
        clusters = (stage.grid(low, high) for stage in self._stages)
        f = np.unique(np.concatenate([np.linspace(low, high, points), *clusters]))
        return f[(low <= f) & (f <= high)]

    def extrema(self, low: float, high: float, sign: Literal[1, -1]) -> tuple[Floats, Floats]:
        """Where the local maxima (`sign` 1) or minima (-1) are, ends included, and their gains."""
        grid = self.adaptive_grid(low, high)
        frequencies, _ = local_maxima(lambda f: sign * self.magnitude(f), grid)
        return frequencies, self.magnitude(frequencies)

    @cached_property
    def maxima(self) -> tuple[Floats, Floats]:
        """The frequencies and gains of all local maxima, up to `max_frequency`."""
        return self.extrema(0, self.max_frequency, 1)

    @cached_property
    def minima(self) -> tuple[Floats, Floats]:
        """The frequencies and gains of all local minima, up to `max_frequency`."""
        return self.extrema(0, self.max_frequency, -1)

    @cached_property
    def monotonic_grid(self) -> Floats:
        """The adaptive grid and every extremum: between two points, the magnitude is monotonic."""
        grid = self.adaptive_grid(0, self.max_frequency)
        return np.sort(np.concatenate([grid, self.maxima[0], self.minima[0]]))

    @property
    def peak_gain(self) -> float:
        """The largest magnitude."""
        return float(self.maxima[1].max(initial=0.0))

    @cached_property
    def reference_gain(self) -> float:
        """The passband's gain."""
        dc = abs(float(self.at(0.0).real))
        return passband_gain(dc, float(self.magnitude(self.max_frequency)), self.peak_gain)

    @property
    def cutoffs(self) -> tuple[float, ...]:
        """Where the magnitude passes 3 dB below `reference_gain`."""
        return self.crossings(half_power(self.reference_gain))

    def _inputs_for(self, outputs: SupportsIndex) -> int:
        """How many input samples give so many `outputs`."""
        most = max(1, int(MAX_SAMPLES * self.output_rate / (2 * self.nyquist)))
        if not isinstance(outputs, int | np.integer) or not 1 <= outputs <= most:
            raise InputError(f"a response of {outputs!r} samples is out of range. Use 1 to {most}.")
        count = int(outputs)
        for stage in reversed(self._stages):
            count = (count - 1) * stage.down // stage.up + 1
        return count

    def _run(self, x: Floats) -> Floats:
        return run_chain([(stage.filter, stage.rate) for stage in self._stages], x)


def _checked_hertz(frequencies: Any) -> Floats:
    try:
        f = np.asarray(frequencies, dtype=np.float64)
    except (TypeError, ValueError):
        f = np.array(math.nan)
    if not np.isfinite(f).all():
        raise InputError("a frequency is not a finite number. Give frequencies in hertz.")
    return f


def _in_batches(
    function: Callable[[Floats], NDArray[_Value]], frequencies: ArrayLike
) -> NDArray[_Value]:
    """`function` of frequencies of any shape. It needs memory for each section, hence batches."""
    f = _checked_hertz(frequencies)
    flat = f.ravel()
    batches = [function(flat[start : start + _BATCH]) for start in range(0, f.size or 1, _BATCH)]
    return np.concatenate(batches).reshape(f.shape)
