"""A test signal through the bit-exact model, compared with scipy: its charts and deviations."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np

from fixfilt.analysis.noise.high_precision import error_lsb, has_reference
from fixfilt.analysis.stimulus import waveforms
from fixfilt.design.fields import Hertz
from fixfilt.design.schema import Real, Table, between
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Codes, Floats, to_floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.model.stream import Model
from fixfilt.report.chain import Chain
from fixfilt.report.chart import Chart, axis_limits, minmax_points
from fixfilt.response.reference import ScipyFilter
from fixfilt.text import counted, listed, si
from fixfilt.verify.findings import Deviation

WaveShape = Literal["sine", "noise", "sweep", "square", "step", "impulse"]

_WINDOW = 4096  # outputs that a spectrum is taken from, if they cost no more than `_MAX_INPUTS`
_WINDOW_PERIODS = 40  # of a periodic signal, likewise
_MAX_INPUTS = 1 << 21
_MAX_OUTPUTS = 1 << 18
_LEAST_OUTPUTS = 16
_LEAST_PLOTTED = 32  # outputs
_POINTS = 3000
_KAISER_BETA = 24  # Sidelobes near -190 dB, below the noise of any 24-bit output.


class Waveform(Table):
    """A test signal."""

    signal: WaveShape = "sine"
    frequency: Hertz | None = None
    """Of a sine or a square wave. None: one in the passband."""
    level_db: Annotated[Real, between(-300, 0)] = -6.0
    """Its peak against full scale."""

    @property
    def is_periodic(self) -> bool:
        return self.signal in ("sine", "square")


def _wave(shape: WaveShape, count: int, frequency: float, lowest: float) -> Floats:
    """`count` samples at full scale. A sweep starts at `lowest`; both are in cycles per sample."""
    indices = np.arange(count)
    match shape:
        case "sine":
            return waveforms.sine(indices, frequency)
        case "square":
            return waveforms.square(indices, frequency)
        case "noise":
            return waveforms.held_noise(np.random.default_rng(0), count, 1, [1])[:, 0]
        case "sweep":
            return waveforms.sweep(count, 1, lowest)[:, 0]
        case "step":
            return np.ones(count)
        case "impulse":
            return np.where(indices == 0, 1.0, 0.0)


def _label(waveform: Waveform, frequency: float, pdm: bool) -> str:
    label = f"{waveform.signal} at {waveform.level_db:g} dBFS"
    if waveform.is_periodic:
        label = f"{si(frequency, 'Hz')} {label}"
    if pdm:
        label += ", by a first-order modulator"
    return label


def _record_length(chain: Chain, waveform: Waveform, frequency: float) -> tuple[int, int]:
    """How many outputs to compute, and how many of the first to leave out of the spectrum."""
    output_rate = float(chain.rates[-1])
    transient = math.ceil(chain.duration * output_rate)
    skipped = 3 * transient if waveform.is_periodic or waveform.signal == "noise" else 0
    window = max(_WINDOW, 2 * transient)
    if waveform.is_periodic:
        window = max(window, int(_WINDOW_PERIODS * output_rate / frequency))
    per_output = 2 * chain.ideal.nyquist / output_rate  # The fastest rate sets the cost.
    outputs = min(skipped + window, _MAX_OUTPUTS, int(_MAX_INPUTS / per_output))
    if outputs < _LEAST_OUTPUTS:
        raise InputError(
            f"one output takes {per_output:,.0f} samples, too many for a quick test signal. "
            "Give a signal of your own to `fixfilt run`."
        )
    return outputs, min(skipped, outputs // 2)


def _plotted_length(chain: Chain, waveform: Waveform, frequency: float) -> int | None:
    """How many outputs to plot against time. None: all."""
    if waveform.signal == "sweep":
        return None
    output_rate = float(chain.rates[-1])
    length = chain.duration * output_rate
    if waveform.is_periodic:  # Few enough periods to tell apart, once the output has arrived.
        period = output_rate / frequency
        delay = float(chain.ideal.group_delay(frequency)) * output_rate
        length = max(4 * period, min(length, 8 * period + 2 * delay))
    return max(math.ceil(length), _LEAST_PLOTTED)


class SignalRun:
    """One channel's input `codes`, run through the model and through scipy.

    The first `skipped` outputs are left out of the spectrum. The first `plotted` are plotted
    against time; by default, all.
    """

    def __init__(
        self,
        datapath: Datapath,
        codes: Codes,
        label: str,
        skipped: int = 0,
        plotted: int | None = None,
    ) -> None:
        self._datapath = datapath
        self._label = label
        self._skipped = skipped
        model = Model(replace(datapath, channels=1), warn=False)
        output_codes = model.run(codes, raw=True)
        self._overflows = model.overflows
        self._input = to_floats(codes, datapath.input)
        self._output = to_floats(output_codes, datapath.output)
        self._ideal = ScipyFilter(datapath, "ideal").run(self._input)
        self._quantized = ScipyFilter(datapath, "quantized").run(self._input)
        if has_reference(datapath) and not self._overflows:
            # With slow poles or wide words, scipy's own error would pass for the model's.
            error = error_lsb(datapath, codes, output_codes) * float(datapath.output.lsb)
        else:
            error = self._output - self._quantized
        self._errors = {
            "from_ideal": error + (self._quantized - self._ideal),
            "from_quantized": error,
        }
        self._plotted = min(plotted or len(self._output), len(self._output))

    @classmethod
    def of(cls, datapath: Datapath, waveform: Waveform) -> "SignalRun":
        """A run of `waveform` that is long enough for the transient and for a spectrum."""
        chain = Chain.of(datapath)
        rate = float(datapath.sample_rate)
        frequency = chain.test_frequency if waveform.frequency is None else waveform.frequency
        if waveform.is_periodic and not 0 < frequency < rate / 2:
            raise InputError(
                f"frequency = {frequency:g} cannot be sampled at {si(rate, 'Hz')}. "
                f"Use more than 0 and less than {rate / 2:g}."
            )
        outputs, skipped = _record_length(chain, waveform, frequency)
        count = math.ceil(outputs * rate / float(datapath.output_rate))
        wave = _wave(waveform.signal, count, frequency / rate, chain.lowest_corner / rate / 4)
        wave = 10 ** (waveform.level_db / 20) * wave
        codes = waveforms.to_input(datapath, wave, np.random.default_rng(0))
        label = _label(waveform, frequency, datapath.pdm)
        return cls(datapath, codes, label, skipped, _plotted_length(chain, waveform, frequency))

    def _time_chart(self, title: str, y_label: str, layers: dict[str, Any], least: float) -> Chart:
        end = (self._plotted - 1) / float(self._datapath.output_rate)
        return Chart(
            title=title,
            x_label="time (s)",
            y_label=y_label,
            x_limits=(0.0, end),
            y_limits=axis_limits((y for _, y in layers.values()), least),
            layers=layers,
        )

    def _trace(self, y: Floats, rate: float | None = None) -> tuple[Floats, Floats]:
        """The plotted part of `y` against time. It is sampled at `rate`, or as the output is."""
        output_rate = float(self._datapath.output_rate)
        rate = rate or output_rate
        y = y[: math.ceil(self._plotted * rate / output_rate)]
        return minmax_points(np.arange(len(y)) / rate, y, _POINTS)

    def output(self) -> Chart:
        """The input, scipy's output and the model's, against time."""
        x = np.zeros(0) if self._datapath.pdm else self._input  # PDM would fill the plot.
        layers = {
            "input": self._trace(x, float(self._datapath.sample_rate)),
            "scipy": self._trace(self._ideal),
            "model": self._trace(self._output),
        }
        lsb = float(self._datapath.output.lsb)
        return self._time_chart(f"Output for {self._label}", "value", layers, 2 * lsb)

    def error(self) -> Chart:
        """The model's error against time."""
        lsb = float(self._datapath.output.lsb)
        layers = {name: self._trace(error / lsb) for name, error in self._errors.items()}
        return self._time_chart("Error of the model", "LSB of the output", layers, 1.0)

    def spectrum(self, log: bool) -> Chart:
        """The spectra of the output and of the errors. With `log`, on a logarithmic axis."""
        format = self._datapath.output
        rate = float(self._datapath.output_rate)
        count = len(self._output) - self._skipped
        # With nothing skipped, a transient starts at the first sample. A window would wipe it out.
        window = np.kaiser(count, _KAISER_BETA if self._skipped else 0)
        full_scale = float(format.lsb * (1 << (format.word - 1))) * window.sum() / 2
        first_bin = 1 if log else 0
        f = np.arange(first_bin, count // 2 + 1, dtype=np.float64) * rate / count
        layers = {}
        for name, y in {"output": self._output, **self._errors}.items():
            size = np.abs(np.fft.rfft(y[self._skipped :] * window))[first_bin:] / full_scale
            decibels = 20 * np.log10(np.maximum(size, 1e-20))
            layers[name] = minmax_points(f, decibels, _POINTS, log=log)
        # 25 dB below the output's rounding noise in one bin.
        floor = -6.02 * min(format.word, 50) - 10 * math.log10(count) - 25
        left = float(f[0]) if len(f) > 1 else float(f[0]) / 2  # One bin needs a width too.
        return Chart(
            title=f"Spectrum of {count:,} outputs",
            x_label="frequency (Hz)",
            y_label="dBFS",
            x_limits=(left, rate / 2),
            y_limits=axis_limits([0.0, floor, *(np.maximum(y, floor) for _, y in layers.values())]),
            layers=layers,
            log=log,
        )

    @property
    def deviations(self) -> dict[str, Deviation]:
        """From the filter with the ideal coefficients, and with the quantized ones."""
        lsb = float(self._datapath.output.lsb)
        found = {}
        for name, y in (("ideal", self._ideal), ("quantized", self._quantized)):
            error = Deviation.between(self._errors[f"from_{name}"] / lsb, np.zeros(len(y)))
            found[name] = replace(error, signal_energy=float(np.square(y / lsb).sum()))
        return found

    @property
    def warning(self) -> str:
        """In words, what overflowed; empty if nothing did."""
        places = [f"{path} ({counted(n, 'time')})" for path, n in self._overflows.items()]
        return f"Overflow in {listed(places)}. scipy does not clip." if places else ""
