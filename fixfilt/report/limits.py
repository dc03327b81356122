"""The requirements on a response, as the limits that its plots show."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fixfilt.analysis.requirements.goals import requirement_bands
from fixfilt.fixed.linear import Band, Scheme
from fixfilt.fixed.requirement import Requirement
from fixfilt.fixed.target import Target
from fixfilt.response.frequency import Response

DRAWN = ("ripple", "attenuation", "gain")
_MOST_BANDS = 256
_POINT_WIDTH = 0.004  # of its frequency: a limit at one frequency must be wide enough to see.


class GainLimit(NamedTuple):
    """From `low` to `high` hertz, the gain must lie between two levels in dB."""

    low: float
    high: float
    least: float
    greatest: float
    is_passband: bool = False


def _peak_db(response: Response, bands: Sequence[Band]) -> float:
    return max(float(response.magnitude_db(response.adaptive_grid(*band)).max()) for band in bands)


def _ripple(response: Response, bands: Sequence[Band], decibels: float) -> Iterator[GainLimit]:
    """Only the height of this window is asked for, so it is centred on the response."""
    top = _peak_db(response, bands)
    bottom = min(float(response.magnitude_db(response.adaptive_grid(*b)).min()) for b in bands)
    top += max(0.0, decibels - (top - bottom)) / 2
    return (GainLimit(*band, top - decibels, top, True) for band in bands)


def target_limits(
    target: Target, ideal: Response, low_nyquist: float, aliases: Sequence[Band]
) -> Iterator[GainLimit]:
    passbands = target.passbands(low_nyquist)
    if target.ripple_db is not None:
        yield from _ripple(ideal, passbands, target.ripple_db)
    if target.attenuation_db is not None:
        level = _peak_db(ideal, passbands or [(0.0, low_nyquist)]) - target.attenuation_db
        stopbands = target.stopbands(ideal.nyquist) or aliases[:_MOST_BANDS]
        yield from (GainLimit(*band, -math.inf, level) for band in stopbands)


def stage_limits(
    scheme: Scheme | None, requirements: Sequence[Requirement], rate: float, ideal: Response
) -> Iterator[GainLimit]:
    """Of a stage at this `rate`. `ideal` is the response that they are measured on."""
    if scheme:
        yield from (GainLimit(*band, -scheme.ripple_db, 0.0, True) for band in scheme.passbands)
        yield from (GainLimit(*b, -math.inf, -scheme.attenuation_db) for b in scheme.stopbands)
    for each in requirements:
        if each.asked is None:
            continue
        bands = requirement_bands(each, rate, rate / 2 if each.cic is None else ideal.nyquist)
        if each.quantity == "ripple":
            yield from _ripple(ideal, bands, each.asked + each.slack)
        elif each.quantity == "attenuation":
            unity = 0.0 if each.cic is None else float(ideal.magnitude_db(0.0))
            yield from (GainLimit(*b, -math.inf, unity - each.asked + each.slack) for b in bands)
        elif each.quantity == "gain":
            centre = bands[0][0]
            reach = _POINT_WIDTH * (centre or rate / 2)
            levels = each.asked - each.slack, each.asked + each.slack
            yield GainLimit(max(0.0, centre - reach), centre + reach, *levels)
