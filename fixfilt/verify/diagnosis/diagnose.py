"""Why an output differs from the model's: where, how, and which fault gives exactly that."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from fixfilt.errors import InputError, located
from fixfilt.fixed.arrays import Codes, checked_codes, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.model.stream import Samples, input_codes
from fixfilt.verify.diagnosis.causes import Cause, find_causes
from fixfilt.verify.diagnosis.offset import Streams
from fixfilt.verify.diagnosis.symptoms import describe
from fixfilt.verify.diagnosis.variants import Variant

_MOST_CAUSES_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """The first wrong value, the shape of the error, and its possible causes.

    Attributes:
        index: Where the first wrong value is in the recording.
        sample: Which of the model's output frames that value belongs to.
        channel: Its channel.
        channels: How many channels there are.
        expected: The model's code there.
        got: The recorded code there.
        wrong: How many values differ.
        compared: How many values were compared.
        offset: Recorded value i stands for the model's value i + offset.
        shape: The range, mean and pattern of the error, in words.
        causes: Each fault, or set of faults, that gives every recorded value. May be empty.
        tried: How many fault hypotheses were tried.
    """

    index: int
    sample: int
    channel: int
    channels: int
    expected: int
    got: int
    wrong: int
    compared: int
    offset: int
    shape: str
    causes: tuple[Cause, ...]
    tried: int

    def after_warm_up(self, frames: int) -> "Diagnosis":
        """With positions that count the `frames` which were left out of the model's output."""
        values = frames * self.channels
        causes = tuple(replace(cause, offset=cause.offset + values) for cause in self.causes)
        return replace(
            self, sample=self.sample + frames, offset=self.offset + values, causes=causes
        )

    def as_dict(self) -> dict[str, Any]:
        causes = [asdict(cause) | {"kinds": list(cause.kinds)} for cause in self.causes]
        return asdict(self) | {"causes": causes}

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def lines(self) -> list[str]:
        channel = f" of channel {self.channel}" if self.channels > 1 else ""
        lines = [
            f"First wrong: output {self.sample}{channel} is {self.got}, and the model has "
            f"{self.expected}. In all, {self.wrong} of {self.compared} values differ.",
            self.shape,
        ]
        count = len(self.causes)
        if count == 0:
            lines.append(f"None of the {self.tried} faults tried explains the data exactly.")
        elif count == 1:
            lines.append(f"This explains every value: {self.causes[0].description}.")
        else:
            lines.append(f"Each of these {count} explains every value:")
            lines += [f"  - {cause.description}" for cause in self.causes[:_MOST_CAUSES_SHOWN]]
            if count > _MOST_CAUSES_SHOWN:
                lines.append(f"  - and {count - _MOST_CAUSES_SHOWN} more")
        return lines


def diagnose(
    datapath: Datapath, x: Samples, observed: Samples, *, offset: int | None = 0
) -> Diagnosis | None:
    """Explain how the codes `observed` differ from the model's for the codes `x`, if they do.

    `observed[i]` stands for value i + `offset` of the model's flat output. None: find the offset.
    """
    model, codes, streams = run_model(datapath, x, observed)
    searched = offset is None
    if offset is None:
        offset = streams.best_offset()
    return diagnose_streams(datapath, model, codes, streams, offset, searched=searched)


def run_model(datapath: Datapath, x: Samples, observed: Samples) -> tuple[Variant, Codes, Streams]:
    """Check both arrays of codes. Returns the model, its input, and its output beside theirs."""
    channels = datapath.channels
    with located("the input"):
        codes, _ = input_codes(datapath, x, raw=True)
        if codes.ndim != 2:
            codes = codes[:, None]
        if codes.shape[1] != channels:
            raise InputError(f"has {codes.shape[1]} channels. Give one row of {channels} a sample.")
    with located("the recorded output"):
        # A value outside the output format is a mismatch to explain, not bad input.
        try:
            recorded = checked_codes(observed, Format(True, 64, 0))
        except InputError:
            recorded = checked_codes(observed, Format(True, MAX_WORD, 0))
        if recorded.ndim not in (1, 2) or recorded.shape[1:] not in ((), (1,), (channels,)):
            raise InputError(f"has shape {recorded.shape}. Give (n,) or (n, {channels}).")
    columns = recorded.shape[1] if recorded.ndim == 2 else 1
    if code_dtype(datapath.output).hasobject:
        recorded = recorded.astype(object)
    model = Variant(replace(datapath, pdm=False))  # Some faults feed it zeros, which PDM lacks.
    streams = Streams(model.run(codes), recorded.ravel(), channels, datapath.output.word, columns)
    return model, codes, streams


def diagnose_streams(
    datapath: Datapath, model: Variant, x: Codes, streams: Streams, offset: int, *, searched: bool
) -> Diagnosis | None:
    """`diagnose`, for what `run_model` returned. An `offset` that was `searched` for may move."""
    if streams.agree(offset):
        return None
    causes, tried = find_causes(model, x, streams, offset, pdm=datapath.pdm)
    if searched and causes and not streams.agree(causes[0].offset):
        offset = causes[0].offset  # An exact explanation aligns better than a correlation.
    wrong = streams.mismatches(offset)
    index = int(wrong[0])
    sample, channel = divmod(index + offset, datapath.channels)
    return Diagnosis(
        index=index,
        sample=sample,
        channel=channel,
        channels=datapath.channels,
        expected=int(streams.expected[index + offset]),
        got=int(streams.observed[index]),
        wrong=len(wrong),
        compared=streams.overlap_length(offset),
        offset=offset,
        shape=describe(streams, offset, datapath.output),
        causes=tuple(_with_shift_noted(cause, offset) for cause in causes),
        tried=tried,
    )


def _with_shift_noted(cause: Cause, offset: int) -> Cause:
    if cause.offset == offset:
        return cause
    shift = f"{abs(cause.offset - offset)} {'earlier' if cause.offset > offset else 'later'}"
    return replace(cause, description=f"{cause.description} (with all values {shift})")
