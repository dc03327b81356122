"""The metrics of a step response: overshoot, rise time and settling time."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.response.frequency import Response
from fixfilt.text import si

_SETTLING_BAND = 0.01  # of the step's size: within it, the output has settled
_FOLLOWED_TO = math.exp(-14)  # of the transient's size: about a millionth
_MOST_SAMPLES = 1 << 21  # at the fastest rate
_FLOAT_NOISE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Transient:
    """The response to a unit step. Times are in seconds.

    A value is NaN where the response is too slow to follow that far. `overshoot`, `rise_time` and
    `half_time` are None if the filter blocks DC.

    Attributes:
        final: The value that the output tends to.
        peak: The value farthest from zero.
        overshoot: How far the output goes past `final`, as a fraction of it.
        rise_time: From 10% to 90% of `final`, interpolating between samples.
        half_time: Until 50%, likewise.
        settling_time: From then on, all samples are within 1% of `final`; if DC is blocked, within
            1% of `peak`.
    """

    final: float
    peak: float
    overshoot: float | None
    rise_time: float | None
    half_time: float | None
    settling_time: float

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def rows(self) -> list[tuple[str, str]]:
        """A label and a text for each value that is known."""
        rows = []
        if self.overshoot is None:
            if not math.isnan(self.peak):
                rows.append(("step peak", f"{self.peak:.6g}"))
        elif not math.isnan(self.overshoot):
            rows.append(("step overshoot", f"{self.overshoot:.2%}"))
        times = {
            "step reaches 50% in": self.half_time,
            "rise time, 10% to 90%": self.rise_time,
            "settles to 1% in": self.settling_time,
        }
        for label, time in times.items():
            if time is not None and not math.isnan(time):
                rows.append((label, si(time, "s")))
        return rows


def _first_reaches(y: Floats, level: float) -> float:
    """When `y` first reaches `level`, in samples, on a straight line between two of them."""
    index = int(np.argmax(y >= level))
    if not y[index] >= level:
        return math.nan
    if index == 0:
        return 0.0
    return index - float((y[index] - level) / (y[index] - y[index - 1]))


def transient(response: Response) -> Transient:
    """The metrics of `response`'s step, followed until its slowest pole has died away."""
    period = 1 / response.output_rate
    final = float(response.at(0.0).real)
    needed = response.settling.time(_FOLLOWED_TO) / period + 2
    most = max(1, int(_MOST_SAMPLES / (2 * response.nyquist * period)))
    with np.errstate(all="ignore"):
        y = response.step(int(min(needed, most)))
    peak = float(y[np.argmax(np.abs(y))])
    passes_dc = abs(final) > _SETTLING_BAND * abs(peak)

    within_band = np.abs(y - final) <= _SETTLING_BAND * abs(final if passes_dc else peak)
    (outside,) = np.nonzero(~within_band)
    settling_samples = int(outside[-1]) + 1 if len(outside) else 0
    # A record that was cut short must stay in the band for its whole second half.
    has_settled = settling_samples < (len(y) if needed <= most else len(y) // 2)

    overshoot = rise_time = half_time = None
    if passes_dc or not has_settled:
        normalized = y / (final or math.nan)
        start, half_time, end = (_first_reaches(normalized, v) * period for v in (0.1, 0.5, 0.9))
        rise_time = end - start
        overshoot = float(normalized.max()) - 1
        if not has_settled:
            overshoot = math.nan
        elif not overshoot > _FLOAT_NOISE:
            overshoot = 0.0
    return Transient(
        final=final,
        peak=peak if has_settled else math.nan,
        overshoot=overshoot,
        rise_time=rise_time,
        half_time=half_time,
        settling_time=settling_samples * period if has_settled else math.nan,
    )
