"""Runs the bit-exact model on a test signal, and records its error."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from fixfilt.analysis.noise.high_precision import ErrorMeter
from fixfilt.fixed.arrays import Codes, Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.model.llvm.compiled import Compiled

MOST_KEPT = 1 << 21
"""The output samples that a record keeps, for spectra."""
_PDM_BITS = 12  # A modulated signal may get as faint as one LSB of so many bits.


@dataclass
class ErrorRecord:
    """The statistics of the whole error, in LSB, and the first chunks of error and of output."""

    level: float
    count: int = 0
    total: float = 0.0
    total_of_squares: float = 0.0
    peak: float = 0.0
    errors: list[Floats] = field(default_factory=list)
    outputs: list[Floats] = field(default_factory=list)

    def add(self, outputs: Codes, errors: Floats) -> None:
        if self.count < MOST_KEPT:
            self.errors.append(errors)
            self.outputs.append(outputs.astype(np.float64))
        self.count += len(errors)
        self.total += float(errors.sum())
        self.total_of_squares += float(errors @ errors)
        self.peak = float(np.abs(errors).max(initial=self.peak))

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def variance(self) -> float:
        return max(0.0, self.total_of_squares / self.count - self.mean**2)


def record_error(
    datapath: Datapath, stimulus: Callable[[float], Iterable[Codes]], level: float, warm_up: int
) -> ErrorRecord | None:
    """The error for `stimulus(level)`, leaving out what its first `warm_up` inputs give.

    `level` is halved until nothing overflows. None if even the faintest input overflows.
    """
    faintest = 2.0 ** (1 - (_PDM_BITS if datapath.pdm else datapath.input.word))
    level = max(level, faintest)
    while level >= faintest:
        record = _run(datapath, stimulus(level), level, warm_up)
        if record is not None:
            return record
        level /= 2
    return None


def _run(
    datapath: Datapath, chunks: Iterable[Codes], level: float, warm_up: int
) -> ErrorRecord | None:
    """None as soon as a signal overflows."""
    model = Compiled(datapath, 1, ())
    meter = ErrorMeter(datapath)
    record = ErrorRecord(level)
    to_skip = datapath.output_count(warm_up)
    for x in chunks:
        y = model.run(x[:, None])[0][:, 0]
        if any(model.overflows().values()):
            return None
        record.add(y[to_skip:], meter.errors(x, y)[to_skip:])
        to_skip = max(0, to_skip - len(y))
    return record
