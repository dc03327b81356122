"""A chain of linear filters, digital or analog, run on samples in floating point."""

import math
from collections.abc import Iterable

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.linear import AnalogFilter, Linear


def filtered(filters: Iterable[tuple[Linear | AnalogFilter, float]], x: Floats) -> Floats:
    """`x` through each filter, which comes with the sample rate that it runs at."""
    for filter in _merged(filters):
        x = _digital(filter, x) if isinstance(filter, Linear) else _held(filter, x)
    return x


def _merged(filters: Iterable[tuple[Linear | AnalogFilter, float]]) -> list[Linear | AnalogFilter]:
    """The filters, with no sampling between two analog ones."""
    merged: list[Linear | AnalogFilter] = []
    for new, rate in filters:
        if isinstance(new, AnalogFilter):
            # Time is counted in samples from here on, which keeps the gain in range.
            excess = len(new.zeros) - len(new.poles)
            size = math.exp(math.log(abs(new.gain)) + excess * math.log(rate))
            zeros, poles = (tuple(r / rate for r in some) for some in (new.zeros, new.poles))
            new = AnalogFilter(zeros, poles, math.copysign(size, new.gain))
            if merged and isinstance(old := merged[-1], AnalogFilter):
                new = AnalogFilter(
                    old.zeros + new.zeros, old.poles + new.poles, old.gain * new.gain
                )
                merged.pop()
        merged.append(new)
    return merged


def _digital(linear: Linear, x: Floats) -> Floats:
    from scipy import signal

    y = np.zeros(len(x) * linear.up)
    y[:: linear.up] = x
    for length in linear.boxcars:
        y = signal.convolve(y, np.ones(min(length, len(y))))[: len(y)]
    if linear.taps:
        y = signal.lfilter(linear.taps, [1.0], y)
    if linear.sos:
        y = signal.sosfilt(np.array(linear.sos), y)
    return y[:: linear.down] * float(linear.gain)


def _held(analog: AnalogFilter, x: Floats) -> Floats:
    """The samples of an analog filter's output (time in samples) for a staircase input."""
    from scipy import linalg, signal

    # State 0 is a constant input; each pole adds a first-order filter behind the last.
    size = len(analog.poles) + 1
    dynamics, output = np.zeros((size, size), complex), np.eye(size, dtype=complex)[0]
    gain = complex(analog.gain)
    for index, pole in enumerate(analog.poles, 1):
        dynamics[index] = abs(pole) * output
        dynamics[index, index] = pole
        state = np.eye(size)[index]
        if index <= len(analog.zeros):
            output = output + (pole - analog.zeros[index - 1]) / abs(pole) * state
        else:
            output, gain = state + 0j, gain / abs(pole)
    # Sample i*width + j is (output A^(i*width)) (A^j state), so both loops are short.
    width, advance = math.isqrt(len(x)) + 1, linalg.expm(dynamics)
    leap, columns, rows = linalg.expm(dynamics * width), [np.eye(size)[0]], [gain * output]
    for _ in range(width - 1):
        columns.append(advance @ columns[-1])
        rows.append(rows[-1] @ leap)
    step = (np.array(rows) @ np.array(columns).T).real.ravel()[: len(x)]
    return signal.convolve(np.diff(x, prepend=0), step)[: len(x)]
