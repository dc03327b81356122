"""Power spectra: what a signal path does to white noise and to a constant, and Welch's estimate.

Frequencies are in cycles per sample.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import fmpq_poly

from fixfilt.analysis.norms.impulse import IMPULSE, TooLong, propagate, taps_of
from fixfilt.analysis.norms.long_loop import LongLoop
from fixfilt.analysis.norms.polynomials import nearest_floats
from fixfilt.analysis.norms.signal_flow import Boxcar, SignalPath
from fixfilt.analysis.norms.transfer_function import MAX_CLOSED_FORM_POLES, TransferFunction
from fixfilt.analysis.stimulus.lengths import settling_bound
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Downsample, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.response.frequency import Response


def decibels(power: float) -> float:
    """A power ratio in dB."""
    return -math.inf if power == 0 else 10 * math.log10(power)


def dbfs(power: float, format: Format) -> float:
    """A power in LSB², in dB against a sine that spans `format`."""
    # That sine's amplitude is 2**(word - 1), so its power is 2**(2*word - 3).
    return decibels(power) - decibels(2) * (2 * format.word - 3)


def frequency_grid(datapath: Datapath, rate: Fraction) -> Floats:
    """Frequencies for a signal sampled at `rate` hertz, dense around every pole of the design."""
    around_poles = Response.of(datapath).adaptive_grid(0, float(rate) / 2, 129) / float(rate)
    # A rounding error may meet slow poles that the design's own response cancels.
    time_constant = settling_bound(datapath).time_constant * float(rate / datapath.sample_rate)
    return np.union1d(around_poles, np.geomspace(0.01 / max(100, time_constant), 0.5, 128))


def _boxcar_power(length: int, f: Floats) -> Floats:
    return (length * np.sinc(length * f) / np.sinc(f)) ** 2


@lru_cache(maxsize=4096)
def _expansions(transfer: TransferFunction) -> list[list[Floats]]:
    """Numerator and denominator in powers of 1 - 1/z and of 1 + 1/z: no digits cancel at z = ±1."""
    return [
        [nearest_floats(poly(fmpq_poly([sign, -sign])).coeffs()[::-1]) for sign in (1, -1)]
        for poly in (transfer.numerator, transfer.denominator)
    ]


def _transfer_power(transfer: TransferFunction, f: Floats) -> Floats:
    """|H|²"""
    # A filter of high order has only poles or only zeros: see `filter_path`.
    if transfer.has_long_loop:
        loop = LongLoop.of(transfer.denominator)
        terms = zip(loop.delays, loop.weights, strict=True)
        return 1 / np.abs(1 + sum(a * np.exp(-2j * np.pi * k * f) for k, a in terms)) ** 2
    if transfer.order > MAX_CLOSED_FORM_POLES:
        taps = taps_of(transfer)
        used = np.flatnonzero(taps)
        if (taps[used[0] :] == taps[-1]).all():
            return taps[-1] ** 2 * _boxcar_power(len(used), f)
        return np.abs(sum(taps[k] * np.exp(-2j * np.pi * k * f) for k in used)) ** 2
    from_dc = -np.expm1(-2j * np.pi * f)  # 1 - 1/z
    from_nyquist = -np.expm1(-2j * np.pi * (f - 0.5))  # 1 + 1/z
    numerator, denominator = (
        np.where(f < 0.25, np.polyval(about_dc, from_dc), np.polyval(about_nyquist, from_nyquist))
        for about_dc, about_nyquist in _expansions(transfer)
    )
    return np.abs(numerator / denominator) ** 2


def _decimated_power(path: SignalPath, f: Floats) -> Floats:
    """The spectrum after a path that ends by downsampling; NaN if its response is too long.

    It is the transform of the summed autocorrelations of the polyphase impulse responses.
    """
    from scipy import fft

    try:
        response = propagate(IMPULSE, path)
    except TooLong:
        return np.full(f.shape, np.nan)
    if response.error > 0.05 * np.abs(response.values).sum() + 1e-200:  # It was cut short.
        return np.full(f.shape, np.nan)
    length = response.values.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(response.values, size)) ** 2).sum(axis=0)
    autocorrelation = fft.irfft(power, size)[:length]
    autocorrelation[1:] *= 2  # For the negative lags.
    dense = fft.rfft(autocorrelation, 2 * max(size, 8192)).real / response.period
    return np.interp(f, np.linspace(0, 0.5, len(dense)), dense).clip(0)


def power_response(path: SignalPath, f: Floats) -> Floats:
    """The spectrum at the end of `path`, for white noise of power 1. Its mean is the power."""
    total = np.ones(f.shape)
    # Backward from the output, with `f` following the sample rate.
    for index in reversed(range(len(path))):
        operator = path[index]
        f = np.abs(f - np.round(f))
        if isinstance(operator, Downsample):
            return total * _decimated_power(path[: index + 1], f)
        if isinstance(operator, Upsample):
            total = total / operator.factor
            f = f * operator.factor
        elif isinstance(operator, Boxcar):
            total = total * _boxcar_power(operator.length, f)
        else:
            total = total * _transfer_power(operator, f)
    return total


def keeps_constants(path: SignalPath) -> bool:
    """Whether a constant ends as a constant: a boxcar fills the gaps that each upsampler leaves."""
    return all(
        following == Boxcar(operator.factor)
        for operator, following in zip(path, (*path[1:], None), strict=True)
        if isinstance(operator, Upsample) and operator.factor > 1
    )


def welch(errors: Floats) -> tuple[Floats, Floats]:
    """Frequencies, and a measured spectrum whose mean is the variance."""
    from scipy import signal

    size = min(len(errors), max(256, len(errors) // 64))
    f, density = signal.welch(errors - errors.mean(), nperseg=size, detrend=False)
    density[1 : (size + 1) // 2] /= 2  # scipy doubles all but DC and Nyquist.
    return f, density
