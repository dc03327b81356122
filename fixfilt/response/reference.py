"""The floating-point reference: scipy run on a stage's linear description, not on its equations."""

from typing import Literal

from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.response.simulate import LinearStream


class ScipyFilter:
    """A streaming float64 filter with the ideal or the quantized coefficients. Nothing clips."""

    def __init__(self, datapath: Datapath, coefficients: Literal["ideal", "quantized"]) -> None:
        if coefficients not in ("ideal", "quantized"):
            raise InputError(f"coefficients={coefficients!r}. Use 'ideal' or 'quantized'.")
        self._linears = [getattr(stage, coefficients) for stage in datapath.stages]
        self._streams: list[LinearStream] = []

    def run(self, x: Floats) -> Floats:
        """Filter the next real values, of shape (n,) or (n, channels)."""
        y = x if x.ndim == 2 else x[:, None]
        if not self._streams:
            self._streams = [LinearStream(linear, y.shape[1]) for linear in self._linears]
        for stream in self._streams:
            y = stream.run(y)
        return y if x.ndim == 2 else y[:, 0]
