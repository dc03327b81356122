"""The error of the bit-exact model, measured on white noise and on a sine."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fixfilt.analysis.noise.high_precision import HEADROOM, Meter, has_reference
from fixfilt.analysis.noise.predict import Noise, decibels, full_scale_db, predict_noise
from fixfilt.analysis.noise.spectrum import welch
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.analysis.stimulus.lengths import peak_rate_ratio, sample_budget, settling_bound
from fixfilt.analysis.stimulus.waveforms import (
    NOISE_LEVEL,
    noise_chunks,
    sine_chunks,
)
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Codes, Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.model.llvm.compiled import Compiled
from fixfilt.response.frequency import Response
from fixfilt.response.passband import passband_frequency

_MIN_SAMPLES, _MAX_SAMPLES = 1 << 7, 1 << 32  # outputs; samples at the fastest rate
_USUAL = 1 << 16  # output samples
_INDEPENDENT = 1500  # samples, which give a power to 0.16 dB (one standard deviation)
_KEPT = 1 << 21  # output samples, for spectra
_HARMONICS = 6
_PDM_BITS = 12  # How faint a modulated signal may get.
_LOBE = 2  # bins either side of a line, under the Hann window
_LOWEST_LINE = 5  # periods in the record: fewer, and the harmonics' lobes overlap
_TOP_LEVEL = 10 ** (-1 / 20)


@dataclass(frozen=True)
class Tone:
    """The figures for one sine. All but the signal is the error of the arithmetic."""

    frequency: float
    level_dbfs: float
    """At the output."""
    snr_db: float
    """Without DC and harmonics 2 to 6."""
    sinad_db: float
    sfdr_db: float
    """From the sine to the highest other line, DC apart."""
    enob: float
    """From the SINAD, referred to full scale."""


@dataclass(frozen=True, kw_only=True)
class Measured:
    """The output less exact arithmetic, in LSB, for white noise at `level` of the input's range."""

    level: float
    samples: int
    power: float
    power_dbfs: float
    uncertainty_db: float
    """Two standard deviations of `power`, for a record of this length."""
    bias: float
    peak_error: float
    frequencies: Floats = field(repr=False, compare=False)
    density: Floats = field(repr=False, compare=False)
    """One-sided, in LSB² per hertz."""
    tone: Tone | None
    """None if no sine both passes and fits the record."""

    @property
    def rms(self) -> float:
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
            "tone": self.tone and asdict(self.tone),
        }


@dataclass
class _Record:
    """The error's sums and its first samples, and the output there."""

    level: float
    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    peak: float = 0.0
    errors: list[Floats] = field(default_factory=list)
    outputs: list[Floats] = field(default_factory=list)

    def add(self, y: Codes, errors: Floats) -> None:
        if self.count < _KEPT:
            self.errors.append(errors)
            self.outputs.append(y.astype(np.float64))
        self.count += len(errors)
        self.total += float(errors.sum())
        self.squares += float(errors @ errors)
        self.peak = float(np.abs(errors).max(initial=self.peak))


def _record(
    datapath: Datapath, stimulus: Callable[[float], Iterable[Codes]], level: float, lead: int
) -> _Record | None:
    """What follows `lead` inputs, with `level` halved until nothing overflows."""
    faintest = 2.0 ** (1 - (_PDM_BITS if datapath.pdm else datapath.input.word))
    level = max(level, faintest)
    while True:
        model, meter, record = Compiled(datapath, 1, ()), Meter(datapath), _Record(level)
        skip = datapath.output_count(lead)
        for x in stimulus(level):
            y = model.run(x[:, None])[0][:, 0]
            if any(model.overflows().values()):
                break
            record.add(y[skip:], meter.errors(x, y)[skip:])
            skip = max(0, skip - len(y))
        else:
            return record
        level /= 2
        if level < faintest:
            return None


def _slowest_nyquist(datapath: Datapath) -> float:
    return float(min(datapath.output_rate, *(rate for _, rate in datapath.timed_steps()))) / 2


def _in_passband(datapath: Datapath) -> float:
    """The frequency that has 30 % of the passband's width below it."""
    response = Response.of(datapath)
    grid = response.adaptive_grid(0, _slowest_nyquist(datapath))
    return passband_frequency(response.magnitude, grid, 0.3)


def _lines(samples: Floats) -> Floats:
    """The power of a line at each bin. Noise sums to 1.5 times its power."""
    window = np.hanning(len(samples) + 1)[:-1]
    return 8 * np.abs(np.fft.rfft((samples - samples.mean()) * window) / len(samples)) ** 2


def _tone(
    datapath: Datapath, asked: float | None, outputs: int, lead: int, most: int
) -> Tone | None:
    rate, per_output = (
        float(datapath.output_rate),
        float(datapath.sample_rate / datapath.output_rate),
    )
    frequency = asked or _in_passband(datapath)
    wanted = max(outputs, 32 * rate / frequency)
    size = 1 << int(math.log2(max(1, min(2 * wanted - 1, _KEPT, most / per_output))))
    line = 2 * round((frequency / rate * size - 1) / 2) + 1  # Odd: every sample has its own phase.
    line = line if asked else max(line, _LOWEST_LINE)
    frequency = line * rate / size
    gain = float(Response.of(datapath).magnitude(frequency))
    if not (_LOWEST_LINE <= line < size // 2 - _LOBE and gain > 0):
        return None
    low, high = datapath.input_codes
    span = (high - low) * datapath.input.lsb / ((1 << datapath.output.word) * datapath.output.lsb)
    count, cycles = lead + math.ceil((size + 1) * per_output), frequency / datapath.sample_rate
    level = _TOP_LEVEL / max(1, gain * float(span))
    record = _record(datapath, lambda a: sine_chunks(datapath, count, a, cycles, lead), level, lead)
    if record is None:
        return None
    signal = float(_lines(np.concatenate(record.outputs)[:size])[line])
    if signal == 0:
        return None
    error = _lines(np.concatenate(record.errors)[:size])
    # A line's bins are left out, but the noise under it is not: the bins beside it stand in.
    rest, spur = error.copy(), 0.0
    powers = []
    for harmonic in range(1, _HARMONICS + 1):
        at = abs((harmonic * line + size // 2) % size - size // 2)
        lobe = slice(max(0, at - 1), at + 2)
        beside = np.r_[error[max(0, at - 3) : lobe.start], error[at + 2 : at + 4]]
        rest[lobe] = np.minimum(rest[lobe], beside.mean())
        if harmonic == 1:
            spur = float(rest[_LOBE:].max())
        powers.append(float(rest.sum()) / 1.5)
    level_dbfs = decibels(signal) - full_scale_db(datapath.output)
    sinad, snr, sfdr = (decibels(signal) - decibels(p) for p in (powers[0], powers[-1], spur))
    enob = (sinad - level_dbfs - decibels(1.5)) / decibels(4)
    return Tone(frequency, level_dbfs, snr, sinad, sfdr, enob)


def check_options(datapath: Datapath, tone: float | None, samples: int | None) -> None:
    top = _slowest_nyquist(datapath)
    if tone is not None and not 0 < tone < top:
        raise InputError(f"a tone of {tone:g} Hz is out of range. Use above 0 and below {top:g}.")
    most = int(
        _MAX_SAMPLES * datapath.output_rate / datapath.sample_rate / peak_rate_ratio(datapath)
    )
    if samples is not None and not _MIN_SAMPLES <= samples <= most:
        raise InputError(
            f"a record of {samples} outputs is out of range. Use {_MIN_SAMPLES} to {most}."
        )


def measure(
    datapath: Datapath,
    *,
    tone: float | None = None,
    samples: int | None = None,
    noise: Noise | None = None,
) -> Measured | None:
    """None if the design is unstable, overflows at every level, or is too slow or wide to run.

    `tone` is in hertz, and `samples` counts outputs. `noise`, the prediction if it is at hand,
    only sets how long the record is.
    """
    check_options(datapath, tone, samples)
    noise = noise or predict_noise(datapath)
    if (
        noise is None
        or not has_reference(datapath)
        or not L1Norms(datapath.steps).signal_path(ENTRY)
    ):
        return None
    per_output = float(datapath.sample_rate / datapath.output_rate)
    most = sample_budget(datapath, datapath.output.word + HEADROOM)
    if samples is None:
        samples = int(min(max(_USUAL, _INDEPENDENT * noise.correlation), most / per_output))
    most = max(most, math.ceil(samples * per_output))
    if samples < _MIN_SAMPLES:
        return None
    lead = min(settling_bound(datapath).samples(2.0**-8), most // 4)
    count = lead + math.ceil(samples * per_output)
    record = _record(
        datapath, lambda level: noise_chunks(datapath, count, level), NOISE_LEVEL, lead
    )
    if record is None:
        return None
    bias, rate = record.total / record.count, float(datapath.output_rate)
    power = max(0.0, record.squares / record.count - bias**2)
    f, density = welch(np.concatenate(record.errors))
    return Measured(
        level=record.level,
        samples=record.count,
        power=power,
        power_dbfs=decibels(power) - full_scale_db(datapath.output),
        uncertainty_db=decibels(1 + 2 * math.sqrt(2 * noise.correlation / record.count)),
        bias=bias,
        peak_error=record.peak,
        frequencies=f * rate,
        density=density * 2 / rate,
        tone=_tone(datapath, tone, samples, lead, most),
    )
