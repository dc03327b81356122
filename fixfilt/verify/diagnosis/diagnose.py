"""Why an output differs from the model's: where, how, and which fault gives exactly that."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from fixfilt.errors import InputError, located
from fixfilt.fixed.arrays import Codes, checked_codes, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.model.stream import input_codes
from fixfilt.verify.diagnosis import faults as suspects
from fixfilt.verify.diagnosis.offset import Streams
from fixfilt.verify.diagnosis.symptoms import describe
from fixfilt.verify.diagnosis.variants import Variant

_SCREENED_INPUTS = 100_000  # Suspects meet this much input first, and the rest if they survive.
_MOST_FAULTS = 3
_MOST_SLIPPED = 8  # frames
_SHOWN = 5


@dataclass(frozen=True)
class Cause:
    """Faults that, put into the model, give every recorded value."""

    kinds: tuple[str, ...]
    description: str
    offset: int


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """The first wrong value, the shape of the error, and its possible causes."""

    index: int
    """Of the first wrong value, in the recording."""
    sample: int
    """Of the same value, in the model's output for its channel."""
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

    def later(self, frames: int) -> "Diagnosis":
        """The same, where the model's output that was judged began `frames` into the real one."""
        values = frames * self.channels
        causes = tuple(replace(cause, offset=cause.offset + values) for cause in self.causes)
        return replace(
            self, sample=self.sample + frames, offset=self.offset + values, causes=causes
        )

    def as_dict(self) -> dict[str, Any]:
        causes = [dataclasses.asdict(c) | {"kinds": list(c.kinds)} for c in self.causes]
        return dataclasses.asdict(self) | {"causes": causes}

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def lines(self) -> list[str]:
        channel = f" of channel {self.channel}" if self.channels > 1 else ""
        lines = [
            f"First wrong: output {self.sample}{channel} is {self.got}, and the model has "
            f"{self.expected}. In all, {self.wrong} of {self.compared} values differ.",
            self.shape,
        ]
        if not self.causes:
            return [*lines, f"None of the {self.tried} suspects tried explains the data exactly."]
        if len(self.causes) == 1:
            return [*lines, f"This explains every value: {self.causes[0].description}."]
        lines.append(f"Each of these {len(self.causes)} explains every value:")
        lines += [f"  - {cause.description}" for cause in self.causes[:_SHOWN]]
        return lines + [f"  - and {len(self.causes) - _SHOWN} more"] * (len(self.causes) > _SHOWN)


def prepare(datapath: Datapath, x: Any, observed: Any) -> tuple[Variant, Codes, Streams]:
    """Check both arrays of codes, and run the model."""
    channels = datapath.channels
    with located("the input"):
        codes, _ = input_codes(datapath, x, raw=True)
        codes = codes if codes.ndim == 2 else codes[:, None]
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
    step = recorded.shape[1] if recorded.ndim == 2 else 1
    if code_dtype(datapath.output).hasobject:
        recorded = recorded.astype(object)
    plain = Variant(replace(datapath, pdm=False))  # Suspects also feed it zeros.
    return (
        plain,
        codes,
        Streams(plain.run(codes), recorded.ravel(), channels, datapath.output.word, step),
    )


def _size(codes: Codes) -> float:
    """The root mean square."""
    values = np.abs(codes.astype(np.float64))
    peak = values.max(initial=0)
    return float(peak * np.sqrt(np.mean((values / peak) ** 2))) if peak else 0.0


class _Search:
    """Single faults first; then more on top of common habits and of the nearest misses."""

    def __init__(self, pdm: bool, plain: Variant, x: Codes, streams: Streams, offset: int) -> None:
        self._pdm, self._plain, self._x, self._streams = pdm, plain, x, streams
        self._offset, datapath = offset, plain.datapath
        per_input = datapath.output_rate / datapath.sample_rate * datapath.channels
        first = int(streams.wrong(offset)[0]) + offset
        needed = math.ceil((first + 128 * datapath.channels) / per_input)
        self._head = x[: max(_SCREENED_INPUTS, needed)]
        covered = datapath.output_count(len(self._head)) * datapath.channels - offset
        cut = len(self._head) < len(x)
        self._screen = replace(streams, observed=streams.observed[:covered]) if cut else streams
        expected, observed = map(_size, streams.pairs(offset))
        ratio = math.log2(observed) - math.log2(expected) if expected and observed else 0
        self._gain_bits = round(ratio)
        self._seen = {replace(plain, faults=())}
        self._misses: list[tuple[float, Variant]] = []
        self.tried = 0

    def causes(self) -> list[Cause]:
        found = self._try(self._additions(self._plain))
        if not found:
            habits = list(self._habits())
            found = self._try(habits)
            found = found or self._try(v for base in habits for v in self._structural(base))
        distance = self._distance(self._plain.run(self._head))
        for _ in range(_MOST_FAULTS - 1):
            nearer = [miss for miss in self._misses if miss[0] < 0.9 * distance]
            if found or not nearer:
                break
            nearest = sorted(nearer, key=lambda miss: (miss[0], len(miss[1].faults)))[:2]
            distance, self._misses = nearest[0][0], []
            found = self._try(v for _, base in nearest for v in self._additions(base))
        fewest = min((len(cause.kinds) for cause in found), default=0)
        return [cause for cause in found if len(cause.kinds) == fewest]

    def _habits(self) -> Iterator[Variant]:
        """The modes that hand-written cores tend to have throughout."""
        rounded = [*islice(suspects.roundings(self._plain, ("floor", "half_up")), 2)]
        for base in [self._plain, *rounded]:
            yield from [base] * bool(base.faults)
            yield from islice(suspects.overflows(base, ("wrap",)), 1)

    def _structural(self, base: Variant) -> Iterator[Variant]:
        families = {
            "feedback": suspects.feedback_signs(base),
            "form": suspects.forms(base),
            "products": suspects.early_rounding(base),
            "precision": suspects.precision(base),
            "sign": suspects.signedness(base),
            "wiring": suspects.wiring(base),
        }
        return self._new(base, families)

    def _additions(self, base: Variant) -> Iterator[Variant]:
        families = {
            "rounding": suspects.roundings(base),
            "overflow": suspects.overflows(base),
            "gain": suspects.gains(base, self._gain_bits),
            "phase": suspects.phases(base),
            "rate": suspects.rates(base),
            "coefficient": suspects.coefficients(base),
            "sign": suspects.pdm_levels(base) if self._pdm else iter(()),
        }
        yield from self._new(base, families)
        yield from self._structural(base)

    @staticmethod
    def _new(base: Variant, families: dict[str, Iterator[Variant]]) -> Iterator[Variant]:
        for kind, family in families.items():
            try:
                yield from () if base.has(kind) else family
            except InputError:  # The changed design is past a limit, as on the word length.
                continue

    def _try(self, variants: Iterable[Variant]) -> list[Cause]:
        found: dict[frozenset[str], Cause] = {}
        for variant in variants:
            suspect = frozenset(fault.what for fault in variant.faults)
            if suspect in found or (effect := replace(variant, faults=())) in self._seen:
                continue
            self._seen.add(effect)
            self.tried += 1
            expected = variant.run(self._head)
            offset = self._match(replace(self._screen, expected=expected))
            if offset is not None and len(self._head) < len(self._x):
                offset = self._match(replace(self._streams, expected=variant.run(self._x)))
            if offset is None:
                self._misses.append((self._distance(expected), variant))
            else:
                kinds = tuple(fault.kind for fault in variant.faults)
                found[suspect] = Cause(kinds, ", and ".join(map(str, variant.faults)), offset)
        return list(found.values())

    def _match(self, streams: Streams) -> int | None:
        """An offset at which all agrees, with no fewer values than the plain model was held to."""
        plain = self._streams.span(self._offset)
        least = min(plain.stop, len(streams.observed)) - plain.start
        if len(streams.pairs(self._offset)[0]) >= least and not len(streams.wrong(self._offset)):
            return self._offset
        offset = streams.exact_offset(near=self._offset)
        if offset is None:
            return None
        # A repeating signal matches again a period on: that must not hide the wrong values.
        hidden = np.ones(len(streams.observed), bool)
        hidden[streams.span(offset)] = False
        wrong = self._streams.wrong(self._offset)
        return None if hidden[wrong[wrong < len(hidden)]].all() else offset

    def _distance(self, expected: Codes) -> float:
        """The mean error, allowing for the one frame that another phase can add or drop."""
        streams, distances = replace(self._screen, expected=expected), [math.inf]
        for frames in (-1, 0, 1):
            model, observed = streams.pairs(self._offset + frames * streams.channels)
            if len(model):
                distances.append(np.abs(observed.astype(float) - model.astype(float)).mean())
        return float(min(distances))


def _slips(streams: Streams, offset: int) -> list[Cause]:
    """The values are the model's, but early, late, or with some lost or added at one place."""
    first = int(streams.wrong(offset)[0])
    for count in range(1, _MOST_SLIPPED * streams.channels + 1):
        values = f"{count} value{'s' * (count > 1)}"
        for moved, resumes, how in ((count, first, "missing"), (-count, first + count, "too many")):
            rest = replace(streams, observed=streams.observed[resumes:])
            there = offset + moved + resumes
            if not rest.doubt(there) and not len(rest.wrong(there)):
                description = f"the stream slips there, with {values} {how}, and then is right"
                return [Cause(("slip",), description, offset)]
    exact = streams.exact_offset(near=offset)
    if exact is not None and len(streams.pairs(exact)[0]) >= 0.9 * len(streams.pairs(offset)[0]):
        span = streams.span(exact)
        if span.start <= first < span.stop or first < -exact:
            how = f"{abs(exact - offset)} places {'early' if exact > offset else 'late'}"
            return [Cause(("slip",), f"the values are right, but {how}", offset)]
    return []


def diagnose(
    datapath: Datapath, x: Any, observed: Any, *, offset: int | None = 0
) -> Diagnosis | None:
    """Explain how the codes `observed` differ from the model's for the codes `x`, if they do.

    `observed[i]` stands for value i + `offset` of the model's flat output. None: find the offset.
    """
    plain, codes, streams = prepare(datapath, x, observed)
    found = streams.best_offset() if offset is None else offset
    return explain(datapath, plain, codes, streams, found, searched=offset is None)


def explain(
    datapath: Datapath, plain: Variant, x: Codes, streams: Streams, offset: int, searched: bool
) -> Diagnosis | None:
    """`diagnose`, for what `prepare` returned."""
    if not len(streams.wrong(offset)):
        return None
    search = _Search(datapath.pdm, plain, x, streams, offset)
    causes = _slips(streams, offset) or search.causes()
    if searched and causes and len(streams.wrong(causes[0].offset)):
        offset = causes[0].offset  # An exact explanation aligns better than a likeness.
    wrong = streams.wrong(offset)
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
        compared=len(streams.pairs(offset)[0]),
        offset=offset,
        shape=describe(streams, offset, datapath.output),
        causes=tuple(_placed(cause, offset) for cause in causes),
        tried=search.tried,
    )


def _placed(cause: Cause, offset: int) -> Cause:
    if cause.offset == offset:
        return cause
    moved = f"{abs(cause.offset - offset)} {'earlier' if cause.offset > offset else 'later'}"
    return replace(cause, description=f"{cause.description} (with all values {moved})")
