"""Recorded output against the model."""

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.result import Result
from fixfilt.verify.diagnosis.diagnose import Diagnosis, explain, prepare
from fixfilt.verify.diagnosis.offset import Streams
from fixfilt.verify.diagnosis.variants import Variant, after_zeros, without_first

_MOST_PHASE_WORK = 1 << 32  # Input samples, over all the phases tried.


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Result):
    """Counts are of values: channels take turns, and each of their samples is one value."""

    offset: int
    """Recorded value i stands for the model's value i + offset."""
    warm_up: int
    """How many of the model's first outputs were left out."""
    channels: int
    recorded: int
    modelled: int
    compared: int
    diagnosis: Diagnosis | None
    doubt: str | None
    """Why the overlap is too little to pass on, though nothing in it differs."""

    @property
    def passed(self) -> bool:
        return self.diagnosis is None and self.doubt is None

    def as_dict(self) -> dict[str, Any]:
        figures = {field.name: getattr(self, field.name) for field in fields(self)}
        diagnosis = self.diagnosis and self.diagnosis.as_dict()
        return {"passed": self.passed, **figures, "diagnosis": diagnosis}

    def lines(self) -> list[str]:
        if self.doubt:
            return [f"FAIL, for lack of evidence: {self.doubt}"]
        if self.diagnosis:
            where = f"The first difference is at recorded value {self.diagnosis.index}."
            return [f"FAIL. {where}", *self._placement(), *self.diagnosis.lines()]
        return [f"PASS: {self.compared} values equal the model's.", *self._placement()]

    def _placement(self) -> list[str]:
        lines, skipped = [], max(0, self.warm_up * self.channels - self.offset)
        if self.offset > 0:
            sample, channel = divmod(self.offset, self.channels)
            of_channel = f" of channel {channel}" if self.channels > 1 else ""
            lines.append(f"The recording starts at output {sample}{of_channel}.")
        if skipped and self.warm_up:
            lines.append(
                f"Warm-up: the {skipped} values before output {self.warm_up} are left out."
            )
        elif skipped:
            lines.append(f"Latency {skipped}: the values before output 0 are not compared.")
        if (after := self.recorded - skipped - self.compared) > 0:
            lines.append(f"The last {after} recorded values are past the input and not compared.")
        if self.compared < self.modelled:
            lines.append(f"It covers {self.compared} of the model's {self.modelled} values.")
        return lines


def _mean_error(streams: Streams, offset: int) -> float:
    expected, observed = (codes.astype(float) for codes in streams.pairs(offset))
    return float(np.abs(observed - expected).mean()) if len(observed) else math.inf


def _running(
    plain: Variant, x: Codes, streams: Streams, warm_up: int, offset: int | None
) -> tuple[Variant, Streams]:
    """The model after its warm-up, at the decimation phase that fits the recording best."""
    phases = plain.datapath.period
    if phases * x.size > _MOST_PHASE_WORK:
        raise InputError(
            f"a warm-up would try {phases} decimation phases on {x.size} input values. "
            "Give a shorter input, or one that starts at the reset."
        )
    plain = replace(plain, after=(partial(without_first, warm_up),))
    if offset is None:
        offset = replace(streams, expected=plain.run(x)).best_offset()
        searched, nearby = True, [offset + frames * streams.channels for frames in (-1, 0, 1)]
    else:
        searched, nearby = False, [offset]
    least, best = math.inf, (plain, replace(streams, expected=plain.run(x)))
    for zeros in range(phases):
        # The zeros add outputs at the front, which stand for no input.
        after = (partial(without_first, warm_up + plain.datapath.output_count(zeros)),)
        variant = replace(plain, before=(partial(after_zeros, zeros),), after=after)
        there = replace(streams, expected=variant.run(x))
        if searched and there.exact_offset(near=offset) is not None:
            return variant, there
        if (error := min(_mean_error(there, each) for each in nearby)) < least:
            least, best = error, (variant, there)
    return best


def compare(
    datapath: Datapath, x: Any, captured: Any, *, offset: int | None = None, warm_up: int = 0
) -> Comparison:
    """Compare the codes `captured` with the model's output for the codes `x`, given from reset.

    `captured` is flat, with channels in turn, or has a column per channel. Without an `offset`,
    the one with the most equal values is found. With a `warm_up`, `x` may start while the filter
    is running: that many outputs are left out, and the decimation phase is found too.
    """
    if warm_up < 0:
        raise InputError(f"warm_up = {warm_up}. Give a number of outputs, 0 or more.")
    plain, codes, streams = prepare(datapath, x, captured)
    if offset and offset % streams.step:
        raise InputError(
            f"an offset of {offset} would move the recorded columns to other channels. "
            f"It counts values, so give a multiple of {streams.step}."
        )
    left_out = warm_up * datapath.channels
    stated = None if offset is None else offset - left_out
    if warm_up:
        plain, streams = _running(plain, codes, streams, warm_up, stated)
    found = streams.best_offset() if stated is None else stated
    diagnosis = explain(datapath, plain, codes, streams, found, searched=stated is None)
    found = diagnosis.offset if diagnosis else found
    return Comparison(
        offset=found + left_out,
        warm_up=warm_up,
        channels=datapath.channels,
        recorded=len(streams.observed),
        modelled=len(streams.expected),
        compared=len(streams.pairs(found)[0]),
        diagnosis=diagnosis and diagnosis.later(warm_up),
        doubt=None if diagnosis else streams.doubt(found, searched=stated is None),
    )
