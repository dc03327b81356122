"""Measures the rounding noise of the bit-exact model, on white noise and on a sine.

The prediction rests on a model of the errors; this checks it by experiment. The design runs beside
a copy of its own equations with far more fraction bits, and the difference of their outputs is the
error of the arithmetic alone. The transient is left out. The record is as long as the predicted
spectrum needs for a steady estimate, if about a second of computing allows that.

It assumes nothing about the errors, but it holds only for the inputs that were run: one channel of
uniform white noise and one sine, each turned down until nothing overflows. What the exact filter
also puts out, such as images or a PDM modulator's noise, is not counted.
"""

import math
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fixfilt.analysis.noise.high_precision import HEADROOM, has_reference
from fixfilt.analysis.noise.predict import Noise, predict_noise
from fixfilt.analysis.noise.record import record_error
from fixfilt.analysis.noise.spectrum import dbfs, decibels, welch
from fixfilt.analysis.noise.tone import Tone, lowest_nyquist, measure_tone
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.analysis.stimulus.lengths import peak_rate_ratio, sample_budget, settling_bound
from fixfilt.analysis.stimulus.waveforms import NOISE_LEVEL, noise_chunks
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath

_LEAST_OUTPUTS = 1 << 7
_USUAL_OUTPUTS = 1 << 16
_MOST_SAMPLES = 1 << 32  # at the fastest rate
_INDEPENDENT_SAMPLES = 1500  # They give a power to 0.16 dB (one standard deviation).


@dataclass(frozen=True, kw_only=True)
class Measured:
    """The model's output less that of exact arithmetic, in LSB, for white noise.

    Attributes:
        level: The share of the input's range that the noise spanned.
        samples: How many outputs were measured.
        power: The error's variance, in LSB².
        power_dbfs: That power against a full-scale sine's.
        uncertainty_db: Two standard deviations of `power`, for a record of this length.
        bias: The mean error.
        peak_error: The largest error that occurred.
        frequencies: Those of `density`, in hertz.
        density: The one-sided power spectral density, in LSB² per hertz.
        tone: SNR, SINAD, SFDR and ENOB. None if no sine both passes and fits the record.
    """

    level: float
    samples: int
    power: float
    power_dbfs: float
    uncertainty_db: float
    bias: float
    peak_error: float
    frequencies: Floats = field(repr=False, compare=False)
    density: Floats = field(repr=False, compare=False)
    tone: Tone | None

    @property
    def rms(self) -> float:
        """The square root of `power`."""
        return math.sqrt(self.power)

    def as_dict(self) -> dict[str, Any]:
        return {
            "level": self.level,
            "samples": self.samples,
            "power_lsb2": self.power,
            "rms_lsb": self.rms,
            "power_dbfs": self.power_dbfs,
            "uncertainty_db": self.uncertainty_db,
            "bias_lsb": self.bias,
            "peak_error_lsb": self.peak_error,
            "tone": None if self.tone is None else asdict(self.tone),
        }


def check_options(datapath: Datapath, tone: float | None, samples: int | None) -> None:
    """Raise `InputError` unless `measure` can take this `tone` and so many `samples`."""
    top = lowest_nyquist(datapath)
    if tone is not None and not 0 < tone < top:
        raise InputError(f"a tone of {tone:g} Hz is out of range. Use above 0 and below {top:g}.")
    most = int(_MOST_SAMPLES * datapath.ratio / peak_rate_ratio(datapath))
    if samples is not None and not _LEAST_OUTPUTS <= samples <= most:
        raise InputError(
            f"a record of {samples} outputs is out of range. Use {_LEAST_OUTPUTS} to {most}."
        )


def measure(
    datapath: Datapath,
    *,
    tone: float | None = None,
    samples: int | None = None,
    noise: Noise | None = None,
) -> Measured | None:
    """The measurement. None if the design is unstable, always overflows, or is too large to run.

    `tone` is in hertz, and `samples` counts outputs. `noise`, the prediction if it is at hand,
    only sets how long the record is.
    """
    check_options(datapath, tone, samples)
    noise = noise or predict_noise(datapath)
    if noise is None or not has_reference(datapath):
        return None
    if not L1Norms(datapath.steps).signal_path(ENTRY):  # The output grows without bound.
        return None
    inputs_per_output = float(datapath.sample_rate / datapath.output_rate)
    budget = sample_budget(datapath, datapath.output.word + HEADROOM)
    if samples is None:
        wanted = max(_USUAL_OUTPUTS, _INDEPENDENT_SAMPLES * noise.correlation_length)
        samples = int(min(wanted, budget / inputs_per_output))
    if samples < _LEAST_OUTPUTS:
        return None
    inputs = math.ceil(samples * inputs_per_output)
    budget = max(budget, inputs)  # A record that was asked for may take longer.
    warm_up = min(settling_bound(datapath).samples(2.0**-8), budget // 4)
    stimulus = partial(noise_chunks, datapath, warm_up + inputs)
    record = record_error(datapath, stimulus, NOISE_LEVEL, warm_up)
    if record is None:
        return None
    rate = float(datapath.output_rate)
    f, density = welch(np.concatenate(record.errors))
    # The variance of n independent Gaussian samples has a relative deviation of √(2/n).
    deviation = math.sqrt(2 * noise.correlation_length / record.count)
    return Measured(
        level=record.level,
        samples=record.count,
        power=record.variance,
        power_dbfs=dbfs(record.variance, datapath.output),
        uncertainty_db=decibels(1 + 2 * deviation),
        bias=record.mean,
        peak_error=record.peak,
        frequencies=f * rate,
        density=density * 2 / rate,
        tone=measure_tone(datapath, tone, samples, warm_up, budget),
    )
