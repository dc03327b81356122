"""The floating-point reference: scipy run on a stage's linear description, not on its equations."""

from typing import Literal

import numpy as np
from scipy import signal

from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.linear import Linear


class _LinearStream:
    def __init__(self, linear: Linear, channels: int) -> None:
        self._linear = linear
        self._sos = np.array(linear.sos, dtype=np.float64).reshape(-1, 6)
        self._sos_state = np.zeros((len(linear.sos), 2, channels))
        self._firs = [np.array(linear.taps)] if linear.taps else []
        self._firs += [np.ones(length) for length in linear.boxcars]
        self._histories = [np.zeros((len(taps) - 1, channels)) for taps in self._firs]
        self._skip = 0

    def run(self, x: Floats) -> Floats:
        linear = self._linear
        if not len(x):
            return x
        y = np.zeros((len(x) * linear.up, x.shape[1]))
        y[:: linear.up] = x
        for index, taps in enumerate(self._firs):
            padded = np.concatenate([self._histories[index], y])
            self._histories[index] = padded[len(y) :]
            if len(taps) > 256:
                y = signal.oaconvolve(padded, taps[:, None], mode="valid", axes=0)
            else:
                y = np.stack([np.convolve(column, taps, "valid") for column in padded.T], axis=1)
        if linear.sos:
            y, self._sos_state = signal.sosfilt(self._sos, y, axis=0, zi=self._sos_state)
        kept = y[self._skip :: linear.down]
        self._skip = (self._skip - len(y)) % linear.down
        return kept * float(linear.gain)


class ScipyFilter:
    """A streaming float64 filter with the ideal or the quantized coefficients. Nothing clips."""

    def __init__(self, datapath: Datapath, coefficients: Literal["ideal", "quantized"]) -> None:
        if coefficients not in ("ideal", "quantized"):
            raise InputError(f"coefficients={coefficients!r}. Use 'ideal' or 'quantized'.")
        self._linears = [getattr(stage, coefficients) for stage in datapath.stages]
        self._streams: list[_LinearStream] = []

    def run(self, x: Floats) -> Floats:
        """Filter the next real values, of shape (n,) or (n, channels)."""
        y = x if x.ndim == 2 else x[:, None]
        if not self._streams:
            self._streams = [_LinearStream(linear, y.shape[1]) for linear in self._linears]
        for stream in self._streams:
            y = stream.run(y)
        return y if x.ndim == 2 else y[:, 0]
