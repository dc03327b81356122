"""Recorded output against the model: the work behind `fixfilt compare`."""

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.model.stream import Samples
from fixfilt.result import Result
from fixfilt.verify.diagnosis.diagnose import Diagnosis, diagnose_streams, run_model
from fixfilt.verify.diagnosis.offset import Streams
from fixfilt.verify.diagnosis.variants import Variant, after_zeros, without_first

_MOST_MODELLED = 1 << 32  # Input samples, over all the decimation phases tried.


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Result):
    """What `Design.compare` found. It is true only if the recording equals the model's output.

    Counts are of values: the channels are interleaved, and each of their samples is one value.

    Attributes:
        passed: Whether no value differs, and enough of them overlap to show that.
        offset: Recorded value i stands for the model's value i + offset. A latency is negative.
        warm_up: How many of the model's first output frames were left out.
        channels: How many channels are interleaved.
        recorded: How many values the recording has.
        modelled: How many values the model gave, after the warm-up.
        compared: How many values overlap.
        diagnosis: If values differ: the first of them, the `shape` of the error, and the `causes`
            that explain it. Otherwise None.
        doubt: If no value differs but the comparison is inconclusive, why. Otherwise None.

    Example:
        >>> design = fixfilt.create({"type": "lpf1", "alpha": 0.5}, sample_rate=1000, input="s8/7")
        >>> x = np.random.default_rng(0).integers(-100, 100, 200)
        >>> late = [0, 0, 0, *design.run(x, raw=True)]
        >>> result = design.compare(x, late, raw=True)
        >>> result.passed, result.offset, result.compared
        (True, -3, 200)
    """

    offset: int
    warm_up: int
    channels: int
    recorded: int
    modelled: int
    compared: int
    diagnosis: Diagnosis | None
    doubt: str | None

    @property
    def passed(self) -> bool:
        return self.diagnosis is None and self.doubt is None

    def as_dict(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        diagnosis = self.diagnosis.as_dict() if self.diagnosis else None
        return {"passed": self.passed, **values, "diagnosis": diagnosis}

    def lines(self) -> list[str]:
        if self.doubt:
            return [f"FAIL, for lack of evidence: {self.doubt}"]
        if self.diagnosis:
            where = f"The first difference is at recorded value {self.diagnosis.index}."
            return [f"FAIL. {where}", *self._overlap_lines(), *self.diagnosis.lines()]
        return [f"PASS: {self.compared} values equal the model's.", *self._overlap_lines()]

    def _overlap_lines(self) -> list[str]:
        """Where the recording lies, and what was left out at each end."""
        lines = []
        if self.offset > 0:
            sample, channel = divmod(self.offset, self.channels)
            of_channel = f" of channel {channel}" if self.channels > 1 else ""
            lines.append(f"The recording starts at output {sample}{of_channel}.")
        before = max(0, self.warm_up * self.channels - self.offset)
        if before and self.warm_up:
            lines.append(f"Warm-up: the {before} values before output {self.warm_up} are left out.")
        elif before:
            lines.append(f"Latency {before}: the values before output 0 are not compared.")
        after = self.recorded - before - self.compared
        if after > 0:
            lines.append(f"The last {after} recorded values are past the input and not compared.")
        if self.compared < self.modelled:
            lines.append(f"It covers {self.compared} of the model's {self.modelled} values.")
        return lines


def compare(
    datapath: Datapath,
    x: Samples,
    captured: Samples,
    *,
    offset: int | None = None,
    warm_up: int = 0,
) -> Comparison:
    """Compare the codes `captured` with the model's output for the codes `x`, given from reset.

    `captured` is flat, with channels interleaved, or has a column per channel. Without an `offset`,
    the one with the most equal values is found. With a `warm_up`, `x` may start while the filter
    is running: that many outputs are left out, and the decimation phase is found too.
    """
    if warm_up < 0:
        raise InputError(f"warm_up = {warm_up}. Give a number of outputs, 0 or more.")
    model, codes, streams = run_model(datapath, x, captured)
    if offset and offset % streams.step:
        raise InputError(
            f"an offset of {offset} would move the recorded columns to other channels. "
            f"It counts values, so give a multiple of {streams.step}."
        )
    searched = offset is None
    left_out = warm_up * datapath.channels
    if offset is not None:
        offset -= left_out  # From here on, it counts from the end of the warm-up.
    if warm_up:
        model, streams = _at_best_phase(model, codes, streams, warm_up, offset)
    if offset is None:
        offset = streams.best_offset()
    diagnosis = diagnose_streams(datapath, model, codes, streams, offset, searched=searched)
    if diagnosis:
        offset = diagnosis.offset
    return Comparison(
        offset=offset + left_out,
        warm_up=warm_up,
        channels=datapath.channels,
        recorded=len(streams.observed),
        modelled=len(streams.expected),
        compared=streams.overlap_length(offset),
        diagnosis=diagnosis.after_warm_up(warm_up) if diagnosis else None,
        doubt=None if diagnosis else streams.why_inconclusive(offset, searched),
    )


def _at_best_phase(
    model: Variant, x: Codes, streams: Streams, warm_up: int, offset: int | None
) -> tuple[Variant, Streams]:
    """The model without its `warm_up`, at the decimation phase that fits the recording best."""
    datapath = model.datapath
    if datapath.period * x.size > _MOST_MODELLED:
        raise InputError(
            f"a warm-up would try {datapath.period} decimation phases on {x.size} input values. "
            "Give a shorter input, or one that starts at the reset."
        )

    def shifted_by(zeros: int) -> tuple[Variant, Streams]:
        # The zeros add outputs at the front, which stand for no input.
        dropped = warm_up + datapath.output_count(zeros)
        variant = replace(
            model, before=(partial(after_zeros, zeros),), after=(partial(without_first, dropped),)
        )
        return variant, replace(streams, expected=variant.run(x))

    best = shifted_by(0)
    searched = offset is None
    if offset is None:  # Another phase can add or drop one frame.
        offset = best[1].best_offset()
        offsets = [offset - streams.channels, offset, offset + streams.channels]
    else:
        offsets = [offset]
    least_error = math.inf
    for zeros in range(datapath.period):
        variant, shifted = shifted_by(zeros)
        if searched and shifted.exact_offset(near=offset) is not None:
            return variant, shifted
        error = min(map(shifted.mean_error, offsets))
        if error < least_error:
            least_error = error
            best = (variant, shifted)
    return best
