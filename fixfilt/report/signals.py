"""A test signal through the bit-exact model, held against scipy."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np

from fixfilt.analysis.noise.high_precision import error_lsb, has_reference
from fixfilt.analysis.stimulus.waveforms import sweep, to_input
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
from fixfilt.verify.result import Deviation

Kind = Literal["sine", "noise", "sweep", "square", "step", "impulse"]

_WINDOW = 4096  # outputs that a spectrum is taken from, if they cost no more than `_MAX_INPUTS`
_MAX_INPUTS = 1 << 21
_MAX_OUTPUTS = 1 << 18
_LEAST_OUTPUTS = 16
_POINTS = 3000
_KAISER_BETA = 24  # Sidelobes near -190 dB, below the noise of any 24-bit output.


class Waveform(Table):
    """A test signal."""

    signal: Kind = "sine"
    frequency: Hertz | None = None
    """Of a sine or a square wave. None: one in the passband."""
    level_db: Annotated[Real, between(-300, 0)] = -6.0
    """Its peak against full scale."""


def _in_passband(chain: Chain) -> float:
    """A frequency that gets through, and is no simple fraction of a sample rate."""
    low, high = chain.passband
    first = 0.1973 if not low else 0.4137 if low > high / 20 else 0.0431
    f = low + (high - low) * np.array([first, 0.0431, 0.6917])
    gain = chain.ideal.magnitude(f)
    return float(f"{f[np.argmax(gain >= 0.7 * gain.max())] or chain.low_nyquist / 97:.5g}")


def _levels(kind: Kind, count: int, cycles: float, lowest: float) -> Floats:
    n = np.arange(count)
    match kind:
        case "sine":
            return np.sin(math.tau * (cycles * n % 1))
        case "square":
            return np.where(cycles * n % 1 < 0.5, 1.0, -1.0)
        case "noise":
            return np.random.default_rng(0).uniform(-1, 1, count)
        case "sweep":
            return sweep(count, 1, lowest)[:, 0]
    return np.ones(count) if kind == "step" else (n == 0).astype(np.float64)


class Trial:
    """One channel's input `codes`, run through the model and through scipy.

    The first `settled` outputs are left out of the spectrum, and the first `shown` are plotted.
    """

    def __init__(
        self, datapath: Datapath, codes: Codes, label: str, settled: int = 0, shown: int = 0
    ) -> None:
        self._datapath, self._label, self._settled = datapath, label, settled
        model = Model(replace(datapath, channels=1), warn=False)
        answer = model.run(codes, raw=True)
        self._output = to_floats(answer, datapath.output)
        self._overflows = model.overflows
        self._input = to_floats(codes, datapath.input)
        self._ideal = ScipyFilter(datapath, "ideal").run(self._input)
        self._quantized = ScipyFilter(datapath, "quantized").run(self._input)
        error = self._output - self._quantized
        if has_reference(datapath) and not self._overflows:
            # With slow poles or wide words, scipy's own error would pass for the model's.
            error = error_lsb(datapath, codes, answer) * float(datapath.output.lsb)
        self._errors = {
            "from_ideal": error + (self._quantized - self._ideal),
            "from_quantized": error,
        }
        self._shown = min(shown or len(self._output), len(self._output))

    @classmethod
    def of(cls, datapath: Datapath, waveform: Waveform) -> "Trial":
        chain = Chain.of(datapath)
        rate, output_rate = float(datapath.sample_rate), float(datapath.output_rate)
        frequency = _in_passband(chain) if waveform.frequency is None else waveform.frequency
        periodic = waveform.signal in ("sine", "square")
        if periodic and not 0 < frequency < rate / 2:
            raise InputError(
                f"frequency = {frequency:g} cannot be sampled at {si(rate, 'Hz')}. "
                f"Use more than 0 and less than {rate / 2:g}."
            )
        transient = math.ceil(chain.duration * output_rate)
        settled = 3 * transient if periodic or waveform.signal == "noise" else 0
        window = max(_WINDOW, 2 * transient, int(40 * output_rate / frequency) * periodic)
        per_output = 2 * chain.ideal.nyquist / output_rate  # The fastest rate sets the cost.
        outputs = min(settled + window, _MAX_OUTPUTS, int(_MAX_INPUTS / per_output))
        if outputs < _LEAST_OUTPUTS:
            raise InputError(
                f"one output takes {per_output:,.0f} samples, too many for a quick test signal. "
                "Give a signal of your own to `fixfilt run`."
            )
        count = math.ceil(outputs * rate / output_rate)
        levels = _levels(waveform.signal, count, frequency / rate, chain.slowest / rate / 4)
        levels = 10 ** (waveform.level_db / 20) * levels[:, None]
        codes = to_input(datapath, levels, np.random.default_rng(0))[:, 0]
        label = (
            f"{si(frequency, 'Hz')} " * periodic
            + f"{waveform.signal} at {waveform.level_db:g} dBFS"
        )
        label += ", by a first-order modulator" * datapath.pdm
        shown = max(transient, 32)
        if periodic:  # Few enough periods to tell apart, once the output has arrived.
            period, delay = output_rate / frequency, float(chain.ideal.group_delay(frequency))
            shown = math.ceil(max(4 * period, min(shown, 8 * period + 2 * delay * output_rate), 32))
        whole = waveform.signal == "sweep"
        return cls(datapath, codes, label, min(settled, outputs // 2), 0 if whole else shown)

    def _time_chart(self, title: str, y_label: str, layers: dict[str, Any], least: float) -> Chart:
        end = (self._shown - 1) / float(self._datapath.output_rate)
        return Chart(
            title=title,
            x_label="time (s)",
            y_label=y_label,
            x_limits=(0.0, end),
            y_limits=axis_limits((y for _, y in layers.values()), least),
            layers=layers,
        )

    def _line(self, y: Floats, rate: float | None = None) -> tuple[Floats, Floats]:
        output_rate = float(self._datapath.output_rate)
        rate = rate or output_rate
        y = y[: math.ceil(self._shown * rate / output_rate)]
        return minmax_points(np.arange(len(y)) / rate, y, _POINTS)

    def output(self) -> Chart:
        nothing = np.zeros(0)  # in place of a PDM input, which would fill the plot
        x = nothing if self._datapath.pdm else self._input
        layers = {
            "input": self._line(x, float(self._datapath.sample_rate)),
            "scipy": self._line(self._ideal),
            "model": self._line(self._output),
        }
        lsb = float(self._datapath.output.lsb)
        return self._time_chart(f"Output for {self._label}", "value", layers, 2 * lsb)

    def error(self) -> Chart:
        lsb = float(self._datapath.output.lsb)
        layers = {name: self._line(error / lsb) for name, error in self._errors.items()}
        return self._time_chart("Error of the model", "LSB of the output", layers, 1.0)

    def spectrum(self, log: bool) -> Chart:
        format, rate = self._datapath.output, float(self._datapath.output_rate)
        count = len(self._output) - self._settled
        # A transient starts at the first sample, where a window would wipe it out.
        window = np.kaiser(count, _KAISER_BETA if self._settled else 0)
        full_scale = float(format.lsb * (1 << format.word - 1)) * window.sum() / 2
        f = np.arange(log, count // 2 + 1, dtype=np.float64) * rate / count
        layers = {}
        for name, y in {"output": self._output, **self._errors}.items():
            size = np.abs(np.fft.rfft(y[self._settled :] * window))[log:] / full_scale
            layers[name] = minmax_points(
                f, 20 * np.log10(np.maximum(size, 1e-20)), _POINTS, log=log
            )
        floor = -6.02 * min(format.word, 50) - 10 * math.log10(count) - 25
        return Chart(
            title=f"Spectrum of {count:,} outputs",
            x_label="frequency (Hz)",
            y_label="dBFS",
            x_limits=(float(f[0]) / (1 + (len(f) == 1)), rate / 2),
            y_limits=axis_limits([0.0, floor, *(np.maximum(y, floor) for _, y in layers.values())]),
            layers=layers,
            log=log,
        )

    @property
    def deviations(self) -> dict[str, Deviation]:
        """From the filter with the ideal coefficients, and with the quantized ones."""
        lsb, found = float(self._datapath.output.lsb), {}
        for name, y in (("ideal", self._ideal), ("quantized", self._quantized)):
            error = Deviation.between(self._errors[f"from_{name}"] / lsb, np.zeros(len(y)))
            found[name] = replace(error, signal_energy=float(np.square(y / lsb).sum()))
        return found

    @property
    def warning(self) -> str:
        """In words, what overflowed; empty if nothing did."""
        places = [f"{path} ({counted(n, 'time')})" for path, n in self._overflows.items()]
        return f"Overflow in {listed(places)}. scipy does not clip." if places else ""
