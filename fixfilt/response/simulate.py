"""Runs linear filters, digital or analog, on samples in floating point.

scipy is imported only when a filter is run, since that takes longer than most commands do.
"""

import math
from collections.abc import Iterable

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.linear import AnalogFilter, Linear

_LONGEST_DIRECT_FIR = 256  # taps: a longer one is faster by FFT


class LinearStream:
    """Runs a `Linear` from a state of zero, on blocks of any length."""

    def __init__(self, linear: Linear, channels: int) -> None:
        self._linear = linear
        self._sos = np.array(linear.sos, dtype=np.float64).reshape(-1, 6)
        self._sos_state = np.zeros((len(linear.sos), 2, channels))
        self._firs = [np.array(linear.taps)] if linear.taps else []
        self._firs += [np.ones(length) for length in linear.boxcars]
        self._histories = [np.zeros((len(taps) - 1, channels)) for taps in self._firs]
        self._until_kept = 0  # The samples that the downsampler drops before it keeps one.

    def run(self, x: Floats) -> Floats:
        """The output for the next samples `x`, of shape (n, channels)."""
        from scipy import signal

        linear = self._linear
        if not len(x):
            return x
        y = np.zeros((len(x) * linear.up, x.shape[1]))
        y[:: linear.up] = x
        for index, taps in enumerate(self._firs):
            padded = np.concatenate([self._histories[index], y])
            self._histories[index] = padded[len(y) :]
            if len(taps) > _LONGEST_DIRECT_FIR:
                y = signal.oaconvolve(padded, taps[:, None], mode="valid", axes=0)
            else:
                y = np.stack([np.convolve(column, taps, "valid") for column in padded.T], axis=1)
        if linear.sos:
            y, self._sos_state = signal.sosfilt(self._sos, y, axis=0, zi=self._sos_state)
        kept = y[self._until_kept :: linear.down]
        self._until_kept = (self._until_kept - len(y)) % linear.down
        return kept * float(linear.gain)


def run_chain(filters: Iterable[tuple[Linear | AnalogFilter, float]], x: Floats) -> Floats:
    """One channel's samples `x` through each filter, which comes with its sample rate."""
    for filter in _with_analog_joined(filters):
        if isinstance(filter, Linear):
            x = LinearStream(filter, 1).run(x[:, None])[:, 0]
        else:
            x = _run_zero_order_hold(filter, x)
    return x


def _with_analog_joined(
    filters: Iterable[tuple[Linear | AnalogFilter, float]],
) -> list[Linear | AnalogFilter]:
    """The filters with time in samples. Neighbouring analog ones become one, with no sampler."""
    joined: list[Linear | AnalogFilter] = []
    for filter, rate in filters:
        if isinstance(filter, Linear):
            joined.append(filter)
            continue
        analog = _time_scaled(filter, rate)
        if joined and isinstance(last := joined[-1], AnalogFilter):
            joined[-1] = AnalogFilter(
                last.zeros + analog.zeros, last.poles + analog.poles, last.gain * analog.gain
            )
        else:
            joined.append(analog)
    return joined


def _time_scaled(analog: AnalogFilter, rate: float) -> AnalogFilter:
    """The same filter with time counted in samples, which keeps its gain within a float's range."""
    excess_zeros = len(analog.zeros) - len(analog.poles)
    size = math.exp(math.log(abs(analog.gain)) + excess_zeros * math.log(rate))
    return AnalogFilter(
        zeros=tuple(zero / rate for zero in analog.zeros),
        poles=tuple(pole / rate for pole in analog.poles),
        gain=math.copysign(size, analog.gain),
    )


def _run_zero_order_hold(analog: AnalogFilter, x: Floats) -> Floats:
    """The samples of an analog filter's output for a staircase input, which is a sum of steps."""
    from scipy import signal

    return signal.convolve(np.diff(x, prepend=0), _analog_step(analog, len(x)))[: len(x)]


def _analog_step(analog: AnalogFilter, length: int) -> Floats:
    """The step response at the times 0, 1, 2, ..., from a state-space form.

    State 0 is the constant input. Each pole adds a first-order section, fed by the one before. Such
    a cascade stays accurate at high orders and for repeated poles, as polynomials would not.
    """
    from scipy import linalg

    size = len(analog.poles) + 1
    states = np.eye(size)
    system = np.zeros((size, size), complex)
    output = states[0] + 0j  # The weights of the states in the last section's output.
    gain = complex(analog.gain)
    for index, pole in enumerate(analog.poles, 1):
        system[index] = abs(pole) * output
        system[index, index] = pole
        if index <= len(analog.zeros):
            output = output + (pole - analog.zeros[index - 1]) / abs(pole) * states[index]
        else:
            output = states[index] + 0j
            gain = gain / abs(pole)
    # With A = exp(system), sample i*width + j is (output A^(i*width)) (A^j state), so that two
    # loops of √length steps give them all.
    width = math.isqrt(length) + 1
    short_step = linalg.expm(system)
    long_step = linalg.expm(system * width)
    columns = [states[0]]
    rows = [gain * output]
    for _ in range(width - 1):
        columns.append(short_step @ columns[-1])
        rows.append(rows[-1] @ long_step)
    return (np.array(rows) @ np.array(columns).T).real.ravel()[:length]
