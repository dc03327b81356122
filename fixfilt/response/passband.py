"""The passband of a filter of any shape: its gain, its edges, and a frequency inside it.

The passband is wherever the magnitude is no more than 3 dB below the passband's gain. A `grid` here
rises from DC to the top of the band that is searched, and resolves `magnitude`.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.linear import Band, Scheme, scaled_bands
from fixfilt.fixed.requirement import Requirement

Magnitude = Callable[[Floats], Floats]


def passband_gain(dc: float, top: float, peak: float) -> float:
    """The passband's gain, given the magnitudes at both ends of the band and the highest.

    It is unity if an end or the peak is near that. Otherwise a resonance or a boost does not set
    it: an end that is within 40 dB of the peak does.
    """
    for end in (dc, top):
        if abs(end - 1) < 0.002:
            return end
    higher_end = max(dc, top)
    if abs(peak - 1) > 0.01 and higher_end > peak / 100:
        return higher_end
    return peak


def half_power(gain: float) -> float:
    """The magnitude 3 dB below `gain`."""
    return gain / math.sqrt(2)


def passband_edges(magnitude: Magnitude, grid: Floats, gain: float) -> Band:
    """The lowest and the highest frequency in the passband, whose gain is `gain`."""
    (inside,) = np.nonzero(magnitude(grid) >= half_power(gain))
    if not len(inside):  # The gain is not a number: a pole lies on the unit circle.
        return float(grid[0]), float(grid[-1])

    def edge(within: int, beyond: int) -> float:
        trials = np.linspace(grid[within], grid[np.clip(beyond, 0, len(grid) - 1)], 257)
        (passed,) = np.nonzero(magnitude(trials) >= half_power(gain))
        return float(trials[passed.max(initial=0)])

    return edge(inside[0], inside[0] - 1), edge(inside[-1], inside[-1] + 1)


def stated_passbands(
    scheme: Scheme | None, requirements: Iterable[Requirement], sample_rate: float
) -> tuple[Band, ...]:
    """Where a stage's keys limit its ripple, in hertz. Empty if they do not."""
    if scheme:
        return scheme.passbands
    ripples = (each for each in requirements if each.quantity == "ripple")
    return scaled_bands((band for each in ripples for band in each.bands), sample_rate)


def narrowed(band: Band, stated: Sequence[Band]) -> Band:
    """`band` within the span of the `stated` passbands, if there are any and they overlap it."""
    if not stated:
        return band
    low, high = max(band[0], stated[0][0]), min(band[1], stated[-1][1])
    return (low, high) if low < high else band


def passband_frequency(
    magnitude: Magnitude, grid: Floats, share: float, gain: float | None = None
) -> float:
    """The frequency that has `share` of the passband's width below it. Gaps do not count.

    Without a `gain`, the passband is taken from the peak, where a sine comes out loudest.
    """
    magnitudes = magnitude((grid[1:] + grid[:-1]) / 2)
    inside = magnitudes >= half_power(magnitudes.max() if gain is None else gain)
    width_so_far = np.cumsum(np.where(inside, np.diff(grid), 0.0))
    wanted = share * width_so_far[-1]
    index = int(np.searchsorted(width_so_far, wanted))
    return float(grid[index + 1] - (width_so_far[index] - wanted))
