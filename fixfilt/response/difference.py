"""How far one response is from another."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.linear import AnalogFilter, Linear
from fixfilt.response.frequency import Response
from fixfilt.response.peaks import local_maxima

_MOST_PEAKS = 64  # that are zoomed in on
ANALOG_RANGE_DB = 60


def response_error(
    ideal: Sequence[Linear], quantized: Sequence[Linear], sample_rate: float | Fraction
) -> tuple[float, float]:
    """The largest |H_quantized - H_ideal| of two chains, and its frequency in hertz.

    It is searched for around every pole and zero of both, so no peak is too narrow.
    """
    if tuple(ideal) == tuple(quantized):
        return 0.0, 0.0
    wanted = Response(ideal, sample_rate)
    built = Response(quantized, sample_rate)
    f = np.union1d(wanted.adaptive_grid(), built.adaptive_grid())

    def error(f: Floats) -> Floats:
        return np.nan_to_num(np.abs(built.at(f) - wanted.at(f)), nan=np.inf)

    with np.errstate(all="ignore"):
        # Coarser than the default, since sizing asks this of every candidate.
        where, errors = local_maxima(error, f, subdivisions=6, zooms=4, most=_MOST_PEAKS)
    worst = float(errors.max())
    return worst if worst < 1e300 else np.inf, float(where[errors.argmax()])


def corrected_response_error(
    ideal: Sequence[Linear], quantized: Sequence[Linear], sample_rate: float | Fraction
) -> tuple[float, float]:
    """`response_error` as if every CIC's gain were corrected: what `max_response_error` limits."""
    error, frequency = response_error(ideal, quantized, sample_rate)
    return error / math.prod(each.uncorrected_gain for each in ideal), frequency


def analog_distance(
    analog: AnalogFilter, digital: Linear, sample_rate: float | Fraction, top: float
) -> tuple[float, float]:
    """The digital gain less the analog one, in dB, where they differ most up to `top`; and where.

    Gains more than `ANALOG_RANGE_DB` below the analog peak count as equal, so nulls do not decide.
    """
    wanted = Response([analog], sample_rate)
    built = Response([digital], sample_rate)
    grid = np.union1d(wanted.adaptive_grid(0, top), built.adaptive_grid(0, top))
    floor = wanted.magnitude(grid).max() * 10 ** (-ANALOG_RANGE_DB / 20)

    def difference(f: Floats) -> Floats:
        ratio = np.maximum(built.magnitude(f), floor) / np.maximum(wanted.magnitude(f), floor)
        return 20 * np.log10(ratio)

    where, _ = local_maxima(lambda f: np.abs(difference(f)), grid, most=_MOST_PEAKS)
    worst = where[[np.abs(difference(where)).argmax()]]
    return float(difference(worst)[0]), float(worst[0])
