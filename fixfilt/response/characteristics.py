"""The figures that describe a response: -3 dB points, peak, nulls, stopband gain, delay."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fixfilt.response.frequency import MAX_LISTED, Response
from fixfilt.text import aligned, hertz_text, si

_NOISE = 1e-9  # Gains closer than this, relatively, count as equal.
_SLIGHT = 1e-4  # A passband that wavers less about unity is not said to cross it.


@dataclass(frozen=True, kw_only=True)
class Characteristics:
    """Frequencies are in hertz and gains are linear. The lists hold the lowest 64 at most."""

    dc_gain: float
    """With its sign."""
    nyquist_gain: float
    reference_gain: float
    """The passband's level, from which the -3 dB points are measured."""
    cutoffs: tuple[float, ...]
    """Where the power is half that of `reference_gain`."""
    peak_gain: float
    peak_frequency: float
    dip_gain: float | None
    """The least gain, if it lies inside the band and is no zero: a bell's cut."""
    dip_frequency: float | None
    unity_crossings: tuple[float, ...]
    zero_frequencies: tuple[float, ...]
    stopband_gain: float | None
    """The highest sidelobe: the largest local maximum below the -3 dB level, if there is one."""
    stopband_frequency: float | None
    group_delay: float
    """In seconds, at `delay_frequency`."""
    delay_frequency: float
    """DC if the filter passes it; else the passband's middle."""

    def as_dict(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}

    def rows(self) -> list[tuple[str, str]]:
        """The figures as labels and texts, for a table."""
        level = f", from {_gain(self.reference_gain)}" * (abs(self.reference_gain - 1) > 0.01)
        dip = self.dip_gain and f"{_gain(self.dip_gain)} at {hertz_text(self.dip_frequency or 0)}"
        rows = [
            ("gain at DC", _gain(self.dc_gain)),
            ("gain at Nyquist", _gain(self.nyquist_gain)),
            ("-3 dB at", _listed(self.cutoffs) + level * bool(self.cutoffs)),
            ("peak", f"{_gain(self.peak_gain)} at {hertz_text(self.peak_frequency)}"),
            ("dip", dip or ""),
            ("crosses unity at", _listed(self.unity_crossings)),
            ("zeros at", _listed(self.zero_frequencies)),
        ]
        if self.stopband_gain is not None:
            where = hertz_text(self.stopband_frequency or 0)
            rows.append(("stopband gain", f"{_gain(self.stopband_gain)} at {where}"))
        delay = f"{si(self.group_delay, 's')} at {hertz_text(self.delay_frequency)}"
        rows.append(("group delay", delay))
        return [(label, text) for label, text in rows if text]

    def __str__(self) -> str:
        return aligned(self.rows())


def _gain(gain: float) -> str:
    if abs(gain) < 1e-15:
        return "0"
    return f"{gain:.6g} ({round(20 * math.log10(abs(gain)), 3) + 0.0:g} dB)"


def _listed(frequencies: tuple[float, ...]) -> str:
    return hertz_text(*frequencies[:6]) + ", ..." * (len(frequencies) > 6) if frequencies else ""


def _reference(dc: float, end: float, peak: float) -> float:
    """The passband's level: unity where the filter is near it, else the higher end, or the peak."""
    higher = max(dc, end)
    for gain in (dc, end):
        if abs(gain - 1) < 0.002:
            return gain
    return higher if abs(peak - 1) > 0.01 and higher > peak / 100 else peak


def characteristics(response: Response) -> Characteristics:
    """The figures of `response`, from DC to Nyquist; for an analog filter, at all frequencies."""
    top, grid = response.top, response.outline
    tops, heights = response.extrema(0, top, 1)
    bottoms, depths = response.extrema(0, top, -1)
    dc, end = float(response.at(0.0).real), float(response.magnitude(top))
    peak = float(heights.max())
    reference = _reference(abs(dc), end, peak)
    half_power = reference / math.sqrt(2)
    cutoffs = response.crossings(half_power)
    # Of equal peaks, name an end of the band, or else the first.
    level = peak * (1 - _NOISE)
    peak_at = 0.0 if abs(dc) >= level else top if end >= level else tops[heights >= level][0]
    nulls = response.nulls(top)
    nulls = nulls[response.magnitude(nulls) < 1e-3 * reference][:MAX_LISTED]
    # Rounding noise makes false maxima on a level stretch. A sidelobe has a dip beside it.
    lobes = np.where((heights < half_power) & (heights > 1e-15 * peak), heights, 0.0)
    gains = response.magnitude(grid)
    for index in np.argsort(-lobes, kind="stable")[: np.count_nonzero(lobes)]:
        if _is_lobe(grid, gains, tops[index], lobes[index]):
            break
        lobes[index] = 0.0
    lobe = int(np.argmax(lobes >= lobes.max() * (1 - _NOISE)))
    dips = not len(nulls) and depths.min() < min(abs(dc), end) * (1 - 1e-3)
    if abs(dc) >= half_power:
        middle = 0.0
    else:
        middle = math.sqrt(cutoffs[0] * cutoffs[1]) if cutoffs[1:] else response.nyquist
    return Characteristics(
        dc_gain=dc,
        nyquist_gain=float(response.magnitude(response.nyquist)),
        reference_gain=reference,
        cutoffs=cutoffs,
        peak_gain=peak,
        peak_frequency=_or_infinity(response, float(peak_at), top),
        dip_gain=float(depths.min()) if dips else None,
        dip_frequency=float(bottoms[depths.argmin()]) if dips else None,
        unity_crossings=response.crossings(1.0, by=_SLIGHT),
        zero_frequencies=tuple(nulls.tolist()),
        stopband_gain=float(lobes[lobe]) if lobes.any() else None,
        stopband_frequency=_or_infinity(response, float(tops[lobe]), top) if lobes.any() else None,
        group_delay=float(response.group_delay(middle)),
        delay_frequency=middle,
    )


def _is_lobe(grid: np.ndarray, gains: np.ndarray, frequency: float, height: float) -> bool:
    """Whether the gain dips on the way from `frequency` to anything higher, on both sides."""
    higher, lower = grid[gains > height * (1 + 1e-6)], grid[gains < height * (1 - 1e-6)]
    for side in (1, -1):
        to_higher, to_lower = (side * (some - frequency) for some in (higher, lower))
        reach = to_higher[to_higher > 0].min(initial=math.inf)
        if reach < to_lower[to_lower > 0].min(initial=math.inf):
            return False
    return True


def _or_infinity(response: Response, frequency: float, top: float) -> float:
    return math.inf if response.is_analog and frequency > top / 100 else frequency
