"""Measures SNR, SINAD, SFDR and ENOB with a sine, as for a data converter.

The record holds a whole, odd number of periods, so the sine and its harmonics each lie on an FFT
bin. The signal's power is read from the output's spectrum, and all else from the error's.
"""

import math
from dataclasses import dataclass

import numpy as np

from fixfilt.analysis.noise.record import MOST_KEPT, record_error
from fixfilt.analysis.noise.spectrum import dbfs, decibels
from fixfilt.analysis.stimulus.waveforms import sine_chunks
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.response.frequency import Response
from fixfilt.response.passband import passband_frequency

_LEVEL = 10 ** (-1 / 20)  # of full scale
_PASSBAND_POSITION = 0.3  # of the passband's width
_WANTED_PERIODS = 32  # in the record
_LEAST_PERIODS = 5  # With fewer, the harmonics' lobes overlap.
_LAST_HARMONIC = 6
_HANN_LOBE = 2  # bins, either side of a line
_HANN_NOISE_BANDWIDTH = 1.5  # bins


@dataclass(frozen=True)
class Tone:
    """The results for one sine. Only the arithmetic's error counts as noise or distortion.

    Attributes:
        frequency: In hertz.
        level_dbfs: The sine's level at the output.
        snr_db: The signal-to-noise ratio, without DC and harmonics 2 to 6.
        sinad_db: The ratio of the signal to noise and distortion.
        sfdr_db: The spurious-free dynamic range: down to the highest other line, DC apart.
        enob: The effective number of bits, from the SINAD, referred to full scale.
    """

    frequency: float
    level_dbfs: float
    snr_db: float
    sinad_db: float
    sfdr_db: float
    enob: float


def lowest_nyquist(datapath: Datapath) -> float:
    """Half the lowest sample rate in the design: a sine above it would alias."""
    return float(min(datapath.output_rate, *(rate for _, rate in datapath.timed_steps()))) / 2


def measure_tone(
    datapath: Datapath, frequency: float | None, outputs: int, warm_up: int, most_inputs: int
) -> Tone | None:
    """The results for a sine near `frequency`, or in the passband, over about `outputs` samples.

    None if the sine does not pass, overflows at every level, or is too slow for `most_inputs`.
    """
    response = Response.of(datapath)
    rate = float(datapath.output_rate)
    inputs_per_output = float(datapath.sample_rate / datapath.output_rate)
    is_specified = frequency is not None
    if frequency is None:
        grid = response.adaptive_grid(0, lowest_nyquist(datapath))
        frequency = passband_frequency(response.magnitude, grid, _PASSBAND_POSITION)

    # The least power of two that is long enough, within the limits.
    wanted = max(outputs, _WANTED_PERIODS * rate / frequency)
    size = 1 << int(
        math.log2(max(1, min(2 * wanted - 1, MOST_KEPT, most_inputs / inputs_per_output)))
    )
    # Odd, so that every sample has a phase of its own.
    periods = 2 * round((frequency / rate * size - 1) / 2) + 1
    if not is_specified:
        periods = max(periods, _LEAST_PERIODS)
    frequency = periods * rate / size
    gain = float(response.magnitude(frequency))
    if not (_LEAST_PERIODS <= periods < size // 2 - _HANN_LOBE and gain > 0):
        return None

    count = warm_up + math.ceil((size + 1) * inputs_per_output)
    cycles_per_input = frequency / datapath.sample_rate
    record = record_error(
        datapath,
        lambda level: sine_chunks(datapath, count, level, cycles_per_input, fade=warm_up),
        _input_level(datapath, gain),
        warm_up,
    )
    if record is None:
        return None
    signal = float(_line_powers(np.concatenate(record.outputs)[:size])[periods])
    if signal == 0:
        return None
    error = _line_powers(np.concatenate(record.errors)[:size])
    without_signal = _without_line(error, periods)
    without_harmonics = without_signal
    for harmonic in range(2, _LAST_HARMONIC + 1):
        aliased_bin = abs((harmonic * periods + size // 2) % size - size // 2)
        without_harmonics = _without_line(error, aliased_bin, without_harmonics)

    def ratio_db(power: float) -> float:
        return decibels(signal) - decibels(power)

    level_dbfs = dbfs(signal, datapath.output)
    sinad_db = ratio_db(float(without_signal.sum()) / _HANN_NOISE_BANDWIDTH)
    return Tone(
        frequency=frequency,
        level_dbfs=level_dbfs,
        snr_db=ratio_db(float(without_harmonics.sum()) / _HANN_NOISE_BANDWIDTH),
        sinad_db=sinad_db,
        sfdr_db=ratio_db(float(without_signal[_HANN_LOBE:].max())),
        enob=(sinad_db - level_dbfs - decibels(1.5)) / decibels(4),  # (SINAD - 1.76) / 6.02
    )


def _input_level(datapath: Datapath, gain: float) -> float:
    """The level at which the input or the output, whichever is first, is 1 dB below full scale."""
    low, high = datapath.input_codes
    input_range = (high - low) * datapath.input.lsb
    output_range = (1 << datapath.output.word) * datapath.output.lsb
    return _LEVEL / max(1, gain * float(input_range / output_range))


def _line_powers(samples: Floats) -> Floats:
    """The spectrum under a Hann window, scaled so that a sine's bin holds its power."""
    window = np.hanning(len(samples) + 1)[:-1]
    return 8 * np.abs(np.fft.rfft((samples - samples.mean()) * window) / len(samples)) ** 2


def _without_line(spectrum: Floats, bin: int, so_far: Floats | None = None) -> Floats:
    """`spectrum`, or what is left of it `so_far`, with the line at `bin` taken out.

    The noise under the line stays: the bins beside it stand in for that.
    """
    rest = (spectrum if so_far is None else so_far).copy()
    lobe = slice(max(0, bin - 1), bin + 2)
    beside = np.r_[spectrum[max(0, bin - 3) : lobe.start], spectrum[bin + 2 : bin + 4]]
    rest[lobe] = np.minimum(rest[lobe], beside.mean())
    return rest
