"""What a route does to white noise and to a constant. Frequencies are in cycles per sample."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import fmpq_poly

from fixfilt.analysis.norms.impulse import IMPULSE, TooLong, propagate, taps_of
from fixfilt.analysis.norms.long_loop import LongLoop
from fixfilt.analysis.norms.polynomials import nearest_floats, to_fraction
from fixfilt.analysis.norms.signal_flow import Boxcar, SignalPath
from fixfilt.analysis.norms.transfer_function import MAX_CLOSED_FORM_POLES, TransferFunction
from fixfilt.analysis.stimulus.lengths import settling_bound
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Downsample, Upsample
from fixfilt.response.frequency import Response


def grid(datapath: Datapath, rate: Fraction) -> Floats:
    """Frequencies for a signal sampled at `rate` hertz, dense around every pole of the design."""
    marks = Response.of(datapath).adaptive_grid(0, float(rate) / 2, 129) / float(rate)
    slowest = settling_bound(datapath).time_constant * float(rate / datapath.sample_rate)
    return np.union1d(marks, np.geomspace(0.01 / max(100, slowest), 0.5, 128))


def _boxcar_power(length: int, f: Floats) -> Floats:
    return (length * np.sinc(length * f) / np.sinc(f)) ** 2


@lru_cache(maxsize=4096)
def _expansions(ratio: TransferFunction) -> list[list[Floats]]:
    """Numerator and denominator in powers of 1 - 1/z and of 1 + 1/z: no digits cancel at z = ±1."""
    return [
        [nearest_floats(poly(fmpq_poly([sign, -sign])).coeffs()[::-1]) for sign in (1, -1)]
        for poly in (ratio.numerator, ratio.denominator)
    ]


def _ratio_power(ratio: TransferFunction, f: Floats) -> Floats:
    # A filter of high order has only poles or only zeros: see `filter_path`.
    if ratio.has_long_loop:
        loop = LongLoop.of(ratio.denominator)
        terms = zip(loop.delays, loop.weights, strict=True)
        return 1 / np.abs(1 + sum(a * np.exp(-2j * np.pi * k * f) for k, a in terms)) ** 2
    if ratio.order > MAX_CLOSED_FORM_POLES:
        taps = taps_of(ratio)
        used = np.flatnonzero(taps)
        if (taps[used[0] :] == taps[-1]).all():
            return taps[-1] ** 2 * _boxcar_power(len(used), f)
        return np.abs(sum(taps[k] * np.exp(-2j * np.pi * k * f) for k in used)) ** 2
    low, high = -np.expm1(-2j * np.pi * f), -np.expm1(-2j * np.pi * (f - 0.5))
    top, bottom = (
        np.where(f < 0.25, np.polyval(near_dc, low), np.polyval(near_nyquist, high))
        for near_dc, near_nyquist in _expansions(ratio)
    )
    return np.abs(top / bottom) ** 2


def _aliased(route: SignalPath, f: Floats) -> Floats:
    """The spectrum after a route that ends by downsampling, from its impulse responses."""
    from scipy import fft

    try:
        response = propagate(IMPULSE, route)
    except TooLong:
        return np.full(f.shape, np.nan)
    if response.error > 0.05 * np.abs(response.values).sum() + 1e-200:  # It was cut short.
        return np.full(f.shape, np.nan)
    length = response.values.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    lags = fft.irfft((np.abs(fft.rfft(response.values, size)) ** 2).sum(axis=0), size)[:length]
    lags[1:] *= 2
    dense = fft.rfft(lags, 2 * max(size, 8192)).real / response.period
    return np.interp(f, np.linspace(0, 0.5, len(dense)), dense).clip(0)


def power_response(route: SignalPath, f: Floats) -> Floats:
    """The spectrum at the end of `route`, for white noise of power 1. Its mean is the power."""
    total = np.ones(f.shape)
    for index in reversed(range(len(route))):
        operator, f = route[index], np.abs(f - np.round(f))
        if isinstance(operator, Downsample):
            return total * _aliased(route[: index + 1], f)
        if isinstance(operator, Upsample):
            total, f = total / operator.factor, f * operator.factor
        elif isinstance(operator, Boxcar):
            total = total * _boxcar_power(operator.length, f)
        else:
            total = total * _ratio_power(operator, f)
    return total


def steady_gain(route: SignalPath) -> Fraction:
    """The mean of what a constant 1 becomes."""
    total = Fraction(1)
    for operator in route:
        if isinstance(operator, TransferFunction):
            total *= to_fraction(operator.numerator(1) / operator.denominator(1))
        elif isinstance(operator, Boxcar):
            total *= operator.length
        elif isinstance(operator, Upsample):
            total /= operator.factor
    return total


def keeps_constants(route: SignalPath) -> bool:
    """Whether a constant ends as a constant: a boxcar fills the gaps that each upsampler leaves."""
    return all(
        after == Boxcar(operator.factor)
        for operator, after in zip(route, (*route[1:], None), strict=True)
        if isinstance(operator, Upsample) and operator.factor > 1
    )


def welch(errors: Floats) -> tuple[Floats, Floats]:
    """Frequencies, and a measured spectrum whose mean is the variance."""
    from scipy import signal

    size = min(len(errors), max(256, len(errors) // 64))
    f, density = signal.welch(errors - errors.mean(), nperseg=size, detrend=False)
    density[1 : (size + 1) // 2] /= 2
    return f, density
