"""The figures of a step response: overshoot, rise time and settling time."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.response.frequency import Response
from fixfilt.text import si

_BAND = 0.01  # of the step's size: within it, the output has settled
_MOST_SAMPLES = 1 << 21  # at the fastest rate
_NOISE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Transient:
    """For a unit step. Times are in seconds, and NaN where the response is too slow to follow."""

    final: float
    peak: float
    """The value farthest from zero."""
    overshoot: float | None
    """Past `final`, as a fraction of it. None, as are the next two, if the filter blocks DC."""
    rise_time: float | None
    """From 10% to 90%, interpolating between samples."""
    half_time: float | None
    """Until 50%, likewise."""
    settling_time: float
    """From then on, all samples are within 1% of `final` (if DC is blocked: 1% of `peak`)."""

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def rows(self) -> list[tuple[str, str]]:
        """The figures as labels and texts, for a table."""
        if self.overshoot is None:
            rows = [("step peak", f"{self.peak:.6g}")]
        else:
            rows = [
                ("step overshoot", f"{self.overshoot:.2%}"),
                ("step reaches 50% in", si(self.half_time or 0, "s")),
                ("rise time, 10% to 90%", si(self.rise_time or 0, "s")),
            ]
        rows.append(("settles to 1% in", si(self.settling_time, "s")))
        return [(label, text) for label, text in rows if "nan" not in text]


def _reaches(y: Floats, level: float) -> float:
    """When `y` first reaches `level`, in samples, on a straight line between two of them."""
    index = int(np.argmax(y >= level))
    if y[index] < level:
        return math.nan
    return index and index - float((y[index] - level) / (y[index] - y[index - 1]))


def transient(response: Response) -> Transient:
    """The figures of `response`'s step, followed until its slowest pole has died away."""
    period, final = 1 / response.output_rate, float(response.at(0.0).real)
    needed = response.duration() / period + 2
    most = max(1, int(_MOST_SAMPLES / (2 * response.nyquist * period)))
    with np.errstate(all="ignore"):
        y = response.step(int(min(needed, most)))
    peak = float(y[np.argmax(np.abs(y))])
    passes = abs(final) > _BAND * abs(peak)
    (outside,) = np.nonzero(~(np.abs(y - final) <= _BAND * abs(final if passes else peak)))
    settled = int(outside[-1]) + 1 if len(outside) else 0
    known = settled < (len(y) if needed <= most else len(y) // 2)
    overshoot = rise = half = None
    if passes or not known:
        scaled = y / (final or math.nan)
        low, half, high = (_reaches(scaled, level) * period for level in (0.1, 0.5, 0.9))
        excess, rise = float(scaled.max()) - 1, high - low
        overshoot = math.nan if not known else excess if excess > _NOISE else 0.0
    return Transient(
        final=final,
        peak=peak if known else math.nan,
        overshoot=overshoot,
        rise_time=rise,
        half_time=half,
        settling_time=settled * period if known else math.nan,
    )
