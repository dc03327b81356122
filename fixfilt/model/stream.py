"""The bit-exact model that users hold: it keeps its state from one block of samples to the next."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fixfilt.errors import InputError, OverflowWarning, suggest
from fixfilt.fixed import arrays
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_CHANNELS
from fixfilt.model.interpreter import Interpreter
from fixfilt.model.llvm.compiled import Compiled

Engine = Literal["compiled", "python"]


def input_codes(datapath: Datapath, x: Any, raw: bool, start: int = 0) -> tuple[Codes, int]:
    """Samples in any accepted form as the first block's codes, and how many were clipped."""
    if datapath.pdm:
        codes, clipped = arrays.pdm_codes(x, start), 0
    elif raw and arrays.is_fxp(x):
        raise InputError("raw=True takes integer codes, but got an Fxp. Leave `raw` off.")
    elif raw:
        codes, clipped = arrays.checked_codes(x, datapath.input, start), 0
    else:
        codes, clipped = arrays.quantize_values(x, datapath.input, start)
    if codes.ndim not in (1, 2):
        raise InputError(f"the samples have shape {codes.shape}. Give (n,) or (n, channels).")
    return codes, clipped


def _ready(x: Any) -> bool:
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
    """Feed it blocks of any size: the result is that of one long run.

    `probes` names the inner signals that `trace` returns. With `warn` off, overflows and clipped
    inputs are only counted.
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
        self._datapath, self._warn = datapath, warn
        self._kind = Compiled if engine == "compiled" else Interpreter
        self.reset()

    def reset(self) -> None:
        """Do what the core's `rst` does, and clear the counts."""
        self._engine: Compiled | Interpreter | None = None
        self._channels = self._position = self._clipped = 0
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
        """Write coefficient codes by address and swap them in before the next sample."""
        self._codes |= self._datapath.codes_by_path(dict(writes))

    def run(self, x: Any, *, raw: bool = False) -> Any:
        """Filter the next samples, of shape (n,) or (n, channels).

        Real values give real values, `Fxp` gives `Fxp`, and with `raw` codes give codes.
        """
        return self._advance(x, raw)["output"]

    def trace(self, x: Any, *, raw: bool = False) -> dict[str, Any]:
        """As `run`, but return each probed signal at its own rate, and "output"."""
        return self._advance(x, raw)

    def _advance(self, x: Any, raw: bool) -> dict[str, Any]:
        datapath = self._datapath
        if raw and _ready(x) and not datapath.pdm:
            codes, clipped = x, 0  # The engine checks their range.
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
                f"the samples have shape {shape}, but the filter has {expected} "
                f"channel{'s' * (expected > 1)}. Give one row per sample: (n, {expected})."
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
