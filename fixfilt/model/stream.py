"""The bit-exact model that users hold: it keeps its state from one block of samples to the next."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fixfilt.errors import InputError, OverflowWarning, suggest
from fixfilt.fixed import arrays
from fixfilt.fixed.arrays import Codes, Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_CHANNELS
from fixfilt.model.interpreter import Interpreter
from fixfilt.model.llvm.compiled import Compiled
from fixfilt.text import counted

if TYPE_CHECKING:
    from fxpmath.objects import Fxp

Engine = Literal["compiled", "python"]

_Sample = float | Fraction | Decimal
Samples = ArrayLike | Sequence[_Sample] | Sequence[Sequence[_Sample]]
"""Real values or integer codes, of shape (n,) or (n, channels)."""


def input_codes(datapath: Datapath, x: Any, raw: bool, start: int = 0) -> tuple[Codes, int]:
    """Samples in any accepted form as the first block's codes, and how many were clipped."""
    clipped = 0
    if datapath.pdm:
        codes = arrays.pdm_codes(x, start)
    elif raw and arrays.is_fxp(x):
        raise InputError("raw=True takes integer codes, but got an Fxp. Leave `raw` off.")
    elif raw:
        codes = arrays.checked_codes(x, datapath.input, start)
    else:
        codes, clipped = arrays.quantize_values(x, datapath.input, start)
    if codes.ndim not in (1, 2):
        raise InputError(f"the samples have shape {codes.shape}. Give (n,) or (n, channels).")
    return codes, clipped


def _is_code_array(x: Any) -> bool:
    return type(x) is np.ndarray and x.dtype == np.int64 and x.ndim in (1, 2)


def overflow_message(counts: Mapping[str, int]) -> str:
    listed = ", ".join(f"{path} ({count} times)" for path, count in counts.items())
    return f"overflow in {listed}. Lower the input, or give those signals more integer bits."


def clipping_message(count: int, format: Format) -> str:
    return (
        f"{count} input values lie outside {format.describe()} and were clipped. "
        "Scale them, or set `raw` if they are integer codes."
    )


class Model:
    """A bit-exact model that keeps its state between calls. `Design.model` makes one.

    Blocks of any size give the result of one long run. A block that is refused changes nothing.

    Example:
        >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
        >>> model = fixfilt.create(ema, sample_rate=1000, input="s8/7").model()
        >>> [model.run(block, raw=True).tolist() for block in ([64], [64, 64])]
        [[32], [48, 56]]
    """

    def __init__(
        self,
        datapath: Datapath,
        *,
        probes: Sequence[str] = (),
        engine: Engine = "compiled",
        warn: bool = True,
    ) -> None:
        if engine not in ("compiled", "python"):
            raise InputError(f"engine {engine!r} is unknown. Use 'compiled' or 'python'.")
        self._probes = tuple(dict.fromkeys([probes] if isinstance(probes, str) else probes))
        for path in self._probes:
            if path not in datapath.signals:
                raise InputError(f"there is no signal {path!r}. {suggest(path, datapath.signals)}")
        self._datapath = datapath
        self._warn = warn
        self._kind = Compiled if engine == "compiled" else Interpreter
        self.reset()

    def reset(self) -> None:
        """Do what the core's `rst` does, and clear `overflows` and `clipped`.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> model = fixfilt.create(ema, sample_rate=1000, input="s8/7").model()
            >>> first = model.run([64], raw=True)
            >>> model.reset()
            >>> np.array_equal(model.run([64], raw=True), first)
            True
        """
        self._engine: Compiled | Interpreter | None = None
        self._channels = 0
        self._position = 0
        self._clipped = 0
        self._codes: dict[str, int] = {}

    @property
    def overflows(self) -> dict[str, int]:
        """How often each signal has overflowed since the reset. Those that never did are absent."""
        counts = self._engine.overflows() if self._engine else {}
        return {path: count for path, count in counts.items() if count}

    @property
    def clipped(self) -> int:
        """How many real input values were outside the input format since the reset."""
        return self._clipped

    def write(self, writes: Mapping[int, int] | Iterable[tuple[int, int]]) -> None:
        """Write coefficients, and swap them in before the next sample.

        Args:
            writes: Integer codes by address, such as the `writes` of a `Design.retune`.

        Raises:
            InputError: There is no such address, or a code does not fit its format.

        Example:
            >>> notch = fixfilt.stages.Notch(frequency=100, q=2, writable=True)
            >>> design = fixfilt.create(notch, sample_rate=1000, input="s8/7")
            >>> model = design.model()
            >>> model.write(dict.fromkeys(range(len(design.writable)), 0))
            >>> model.run([64, 64], raw=True).tolist()
            [0, 0]
        """
        self._codes |= self._datapath.codes_by_path(dict(writes))

    @overload
    def run(self, x: Fxp, *, raw: Literal[False] = False) -> Fxp: ...
    @overload
    def run(self, x: Samples, *, raw: Literal[False] = False) -> Floats: ...
    @overload
    def run(self, x: Samples, *, raw: Literal[True]) -> NDArray[np.int64]: ...
    @overload
    def run(self, x: Samples, *, raw: bool) -> NDArray[Any]: ...
    def run(self, x: Samples | Fxp, *, raw: bool = False) -> NDArray[Any] | Fxp:
        """Filter the next samples.

        Args:
            x: The samples, of shape (n,) or (n, channels): real values or an `Fxp`. Real values are
                rounded and clipped to the input format.
            raw: Take and return integer codes. Default: False.

        Returns:
            The output, in the form of `x`. Values that float64 or int64 cannot hold come as an
            array of `Fraction` or `int` objects.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> model = fixfilt.create(ema, sample_rate=1000, input="s8/7").model()
            >>> model.run([0.5, 0.5]).tolist()
            [0.25, 0.375]
        """
        return self._advance(x, raw)["output"]

    @overload
    def trace(self, x: Fxp, *, raw: Literal[False] = False) -> dict[str, Fxp]: ...
    @overload
    def trace(self, x: Samples, *, raw: Literal[False] = False) -> dict[str, Floats]: ...
    @overload
    def trace(self, x: Samples, *, raw: Literal[True]) -> dict[str, NDArray[np.int64]]: ...
    @overload
    def trace(self, x: Samples, *, raw: bool) -> dict[str, NDArray[Any]]: ...
    def trace(self, x: Samples | Fxp, *, raw: bool = False) -> dict[str, Any]:
        """Filter the next samples as `run` does, and return the probed signals too.

        Args:
            x: The samples, as for `run`.
            raw: Take and return integer codes. Default: False.

        Returns:
            Each of the model's `probes` at its own rate, and "output", by name.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> traces = design.model(probes=list(design.signals)).trace([64, 64], raw=True)
            >>> len(traces) == len(design.signals) + 1, traces["output"].tolist()
            (True, [32, 48])
        """
        return self._advance(x, raw)

    def _advance(self, x: Any, raw: bool) -> dict[str, Any]:
        datapath = self._datapath
        if raw and _is_code_array(x) and not datapath.pdm:
            codes = x  # The engine checks their range.
            clipped = 0
        else:
            codes, clipped = input_codes(datapath, x, raw, self._position)
        columns = codes if codes.ndim == 2 else codes[:, None]
        engine = self._engine_for(columns.shape[1], codes.shape)
        if self._codes:
            engine.set_coefficients(self._codes)
            self._codes = {}
        before = self.overflows if self._warn else {}
        results = engine.run(columns)
        self._position += len(codes)
        self._clipped += clipped
        if self._warn:
            self._report(clipped, before)
        formats = {path: datapath.signals[path] for path in self._probes}
        formats["output"] = datapath.output
        convert = arrays.to_fxp if arrays.is_fxp(x) else arrays.to_values
        shaped = (result if codes.ndim == 2 else result[:, 0] for result in results)
        return {
            path: result if raw else convert(result, format)
            for (path, format), result in zip(formats.items(), shaped, strict=True)
        }

    def _engine_for(self, channels: int, shape: tuple[int, ...]) -> Compiled | Interpreter:
        # Channels are independent, so a one-channel design runs any number of them side by side.
        expected = self._channels or self._datapath.channels
        free = self._engine is None and expected == 1 and 1 <= channels <= MAX_CHANNELS
        if channels != expected and not free:
            raise InputError(
                f"the samples have shape {shape}, but the filter has "
                f"{counted(expected, 'channel')}. Give one row per sample: (n, {expected})."
            )
        if self._engine is None:
            self._engine = self._kind(self._datapath, channels, self._probes)
            self._channels = channels
        return self._engine

    def _report(self, clipped: int, before: Mapping[str, int]) -> None:
        if clipped:
            message = clipping_message(clipped, self._datapath.input)
            warnings.warn(message, OverflowWarning, stacklevel=4)
        fresh = {p: n - before.get(p, 0) for p, n in self.overflows.items() if n != before.get(p)}
        if fresh:
            warnings.warn(overflow_message(fresh), OverflowWarning, stacklevel=4)
