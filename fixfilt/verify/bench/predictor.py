"""What a core should give from one reset to the next: the model's outputs, and scipy's."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes, Floats, code_dtype, to_floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.rounding import code_limits
from fixfilt.model.llvm.compiled import Compiled
from fixfilt.response.reference import ScipyFilter
from fixfilt.verify.stimulus.stimulus import CoefficientUpdate


def at_rate(datapath: Datapath, rate: int | None) -> Datapath:
    """The design after a reset with `rate` on its `rate` port. None: it has no such port."""
    return datapath if rate is None else datapath.at_rate(rate)


def phase_padding(datapath: Datapath, phase: int) -> Codes:
    """The zeros that, run ahead of the input, make the model decimate at `phase`.

    After a reset, zeros change no state except the decimators' counters.
    """
    frames = -phase % datapath.period
    return np.zeros((frames, datapath.channels), code_dtype(datapath.input))


class Predictor:
    """The model of a core that has just been reset, with its two banks of coefficients.

    The reset has restored both banks. The writes in `updates` go to the shadow bank, and take
    effect at the next swap. `phase` is the core's decimation phase. With `scipy`, the two
    floating-point references run too; they do not follow swaps.
    """

    def __init__(
        self,
        datapath: Datapath,
        updates: Iterable[CoefficientUpdate] = (),
        *,
        phase: int = 0,
        scipy: bool = False,
    ) -> None:
        self._datapath = datapath
        self._updates = iter(updates)
        self._model = Compiled(datapath, datapath.channels, ())
        self._references = []
        if scipy:
            self._references = [ScipyFilter(datapath, "ideal"), ScipyFilter(datapath, "quantized")]
        self._output_limits = _plain_saturation_limits(datapath)
        if phase:
            self.run(phase_padding(datapath, phase))

    def run(self, codes: Codes, swaps: Sequence[int] = ()) -> list[NDArray[Any]]:
        """Take the next frames, with a swap before each of the rows `swaps` of `codes`.

        Returns flat streams, in order of transfer: the output codes, and then with `scipy` the
        ideal and the quantized reference in LSB.
        """
        first, *others = np.split(codes, list(swaps))
        parts = [self._filter(first)]
        if not others:
            return parts[0]
        for frames in others:
            self._swap()
            parts.append(self._filter(frames))
        return [np.concatenate(stream) for stream in zip(*parts, strict=True)]

    @property
    def overflows(self) -> int:
        """How many times a signal of the model has overflowed."""
        return sum(self._model.overflows().values())

    @property
    def scipy_can_follow(self) -> bool:
        """Whether the model has been linear, apart from clipping that scipy's output shares."""
        *inner, output = self._model.overflows().values()
        return not any(inner) and (not output or self._output_limits is not None)

    def _swap(self) -> None:
        """Apply the writes up to the next update that swaps."""
        paths = list(self._datapath.writable)
        for update in self._updates:
            codes = {paths[address]: code for address, code in update.writes.items()}
            self._model.set_coefficients(codes)
            if update.swap:
                return

    def _filter(self, codes: Codes) -> list[NDArray[Any]]:
        streams = [self._model.run(codes)[-1]]
        if self._references:
            values = to_floats(codes, self._datapath.input)
            streams += [self._in_lsb(reference.run(values)) for reference in self._references]
        return [stream.ravel() for stream in streams]

    def _in_lsb(self, values: Floats) -> Floats:
        scaled = np.ldexp(values, self._datapath.output.frac)
        if self._output_limits:
            scaled.clip(*self._output_limits, out=scaled)
        return scaled


def _plain_saturation_limits(datapath: Datapath) -> tuple[float, float] | None:
    """The codes at which the output saturates. None if it wraps, or is fed back."""
    block = datapath.blocks[-1]
    output = block.equations[-1]
    if output.overflow == "wrap" or block.depths[output.name]:
        return None
    low, high = code_limits(output.format, output.overflow)
    return float(low), float(high)
