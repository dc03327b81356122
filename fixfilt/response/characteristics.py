"""The metrics of a frequency response: -3 dB points, peak, nulls, stopband gain and delay."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.response.frequency import MAX_LISTED, Response
from fixfilt.response.passband import half_power
from fixfilt.text import aligned, hertz_text, si

_FLOAT_NOISE = 1e-9  # Gains closer than this, relatively, count as equal.
_UNITY_MARGIN = 1e-4  # A passband that wavers less about unity is not said to cross it.
_NULL_DEPTH = 1e-3  # of the passband's gain
_MOST_PRINTED = 6  # frequencies of one kind


@dataclass(frozen=True, kw_only=True)
class Characteristics:
    """The metrics of a frequency response. Frequencies are in hertz, and gains are factors.

    Each list of frequencies holds the lowest 64 at most.

    Attributes:
        dc_gain: The gain at DC, with its sign.
        nyquist_gain: The magnitude at half the fastest sample rate.
        reference_gain: The passband's gain, from which the -3 dB points are measured.
        cutoffs: Where the power is half that of `reference_gain`.
        peak_gain: The largest magnitude.
        peak_frequency: Where that is; infinite for an analog high-pass filter.
        dip_gain: The least magnitude, if it lies inside the band and is no null: a bell's cut.
        dip_frequency: Where that is.
        unity_crossings: Where the magnitude passes through 1.
        zero_frequencies: Where the nulls are.
        stopband_gain: The highest sidelobe, if there is one: the largest local maximum below the
            -3 dB level.
        stopband_frequency: Where that is.
        group_delay: In seconds, at `delay_frequency`.
        delay_frequency: DC if the filter passes it, and otherwise the middle of the passband.
    """

    dc_gain: float
    nyquist_gain: float
    reference_gain: float
    cutoffs: tuple[float, ...]
    peak_gain: float
    peak_frequency: float
    dip_gain: float | None
    dip_frequency: float | None
    unity_crossings: tuple[float, ...]
    zero_frequencies: tuple[float, ...]
    stopband_gain: float | None
    stopband_frequency: float | None
    group_delay: float
    delay_frequency: float

    def as_dict(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}

    def rows(self) -> list[tuple[str, str]]:
        """A label and a text for each value that the filter has."""
        cutoffs = _frequencies_text(self.cutoffs)
        if cutoffs and abs(self.reference_gain - 1) > 0.01:
            cutoffs += f", from {_gain_text(self.reference_gain)}"
        rows = [
            ("gain at DC", _gain_text(self.dc_gain)),
            ("gain at Nyquist", _gain_text(self.nyquist_gain)),
            ("-3 dB at", cutoffs),
            ("peak", _point_text(self.peak_gain, self.peak_frequency)),
            ("dip", _point_text(self.dip_gain, self.dip_frequency)),
            ("crosses unity at", _frequencies_text(self.unity_crossings)),
            ("zeros at", _frequencies_text(self.zero_frequencies)),
            ("stopband gain", _point_text(self.stopband_gain, self.stopband_frequency)),
            ("group delay", f"{si(self.group_delay, 's')} at {hertz_text(self.delay_frequency)}"),
        ]
        return [(label, text) for label, text in rows if text]

    def __str__(self) -> str:
        return aligned(self.rows())


def _gain_text(gain: float) -> str:
    if abs(gain) < 1e-15:
        return "0"
    decibels = round(20 * math.log10(abs(gain)), 3) + 0.0  # Adding zero turns -0.0 into 0.0.
    return f"{gain:.6g} ({decibels:g} dB)"


def _point_text(gain: float | None, frequency: float | None) -> str:
    if gain is None or frequency is None:
        return ""
    return f"{_gain_text(gain)} at {hertz_text(frequency)}"


def _frequencies_text(frequencies: tuple[float, ...]) -> str:
    if not frequencies:
        return ""
    text = hertz_text(*frequencies[:_MOST_PRINTED])
    return f"{text}, ..." if len(frequencies) > _MOST_PRINTED else text


def characteristics(response: Response) -> Characteristics:
    """The metrics of `response`, from DC to Nyquist; for an analog filter, at all frequencies."""
    cutoffs = response.cutoffs
    nulls = response.nulls(response.max_frequency)
    nulls = nulls[response.magnitude(nulls) < _NULL_DEPTH * response.reference_gain][:MAX_LISTED]
    dip_frequency, dip_gain = (None, None) if len(nulls) else _dip(response)
    stopband_frequency, stopband_gain = _highest_sidelobe(response)
    delay_frequency = _passband_middle(response, cutoffs)
    return Characteristics(
        dc_gain=float(response.at(0.0).real),
        nyquist_gain=float(response.magnitude(response.nyquist)),
        reference_gain=response.reference_gain,
        cutoffs=cutoffs,
        peak_gain=response.peak_gain,
        peak_frequency=_or_infinity(response, _peak_frequency(response)),
        dip_gain=dip_gain,
        dip_frequency=dip_frequency,
        unity_crossings=response.crossings(1.0, by=_UNITY_MARGIN),
        zero_frequencies=tuple(nulls.tolist()),
        stopband_gain=stopband_gain,
        stopband_frequency=stopband_frequency,
        group_delay=float(response.group_delay(delay_frequency)),
        delay_frequency=delay_frequency,
    )


def _peak_frequency(response: Response) -> float:
    """Of equal peaks, an end of the band is named, or else the first."""
    level = response.peak_gain * (1 - _FLOAT_NOISE)
    for end in (0.0, response.max_frequency):
        if response.magnitude(end) >= level:
            return end
    frequencies, gains = response.maxima
    return float(frequencies[gains >= level][0])


def _dip(response: Response) -> tuple[float, float] | tuple[None, None]:
    """The frequency and gain of the lowest point, if that is clearly below both ends."""
    frequencies, gains = response.minima
    lower_end = response.magnitude([0.0, response.max_frequency]).min()
    if gains.min() < lower_end * (1 - 1e-3):
        return float(frequencies[gains.argmin()]), float(gains.min())
    return None, None


def _passband_middle(response: Response, cutoffs: tuple[float, ...]) -> float:
    if response.magnitude(0.0) >= half_power(response.reference_gain):
        return 0.0
    if len(cutoffs) > 1:
        return math.sqrt(cutoffs[0] * cutoffs[1])
    return response.nyquist


def _highest_sidelobe(response: Response) -> tuple[float, float] | tuple[None, None]:
    """Its frequency and gain. Of equal sidelobes, the first."""
    frequencies, gains = response.maxima
    in_stopband = gains < half_power(response.reference_gain)
    above_noise = gains > 1e-15 * response.peak_gain
    candidates = np.where(in_stopband & above_noise, gains, 0.0)
    grid = response.monotonic_grid
    magnitudes = response.magnitude(grid)
    # Rounding noise makes false maxima where the response is level. Strike those out, from the top.
    for index in np.argsort(-candidates, kind="stable")[: np.count_nonzero(candidates)]:
        if _is_lobe(grid, magnitudes, frequencies[index], candidates[index]):
            first = int(np.argmax(candidates >= candidates[index] * (1 - _FLOAT_NOISE)))
            return _or_infinity(response, float(frequencies[first])), float(candidates[first])
        candidates[index] = 0.0
    return None, None


def _is_lobe(grid: Floats, magnitudes: Floats, frequency: float, height: float) -> bool:
    """Whether the magnitude dips on the way from `frequency` to anything higher, on both sides."""

    def distance(points: Floats, direction: int) -> float:
        offsets = direction * (points - frequency)
        return float(offsets[offsets > 0].min(initial=math.inf))

    higher = grid[magnitudes > height * (1 + 1e-6)]
    lower = grid[magnitudes < height * (1 - 1e-6)]
    return all(distance(lower, side) <= distance(higher, side) for side in (1, -1))


def _or_infinity(response: Response, frequency: float) -> float:
    """An analog filter's frequency that lies far past all its poles and zeros is infinite."""
    if response.is_analog and frequency > response.max_frequency / 100:
        return math.inf
    return frequency
