"""Searches for the faults that, put into the model, give exactly the recorded output.

Problem: a wrong rounding mode, a flipped sign and a wrong decimation phase can all look like noise
on the output. Their symptoms alone do not tell them apart, and there may be several at once.

Method: generate and test. Each fault hypothesis in `faults` is a variant of the model, which runs
on the same input. The search stops at the first of these steps that finds something:

1. The values are right, but some are lost or added at one place, or all are shifted.
2. Every single fault.
3. The modes that hand-written cores often have throughout (floor, half-up, wrap), alone and then
   with one fault of structure.
4. A beam search: add one more fault to the two variants with the least mean error, for as long as
   that error falls, and at most twice.

Why it is right: a variant is named only if it gives every recorded value, over an overlap that
does not leave the wrong ones out. So a cause is always a true explanation of this recording. It
need not be the only one, and steps 3 and 4 are not exhaustive.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

import numpy as np

from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Codes
from fixfilt.text import counted
from fixfilt.verify.diagnosis import faults
from fixfilt.verify.diagnosis.offset import Streams
from fixfilt.verify.diagnosis.variants import Variant

_SCREENED_INPUTS = 100_000  # A variant runs on this much first, and on the rest only if it fits.
_MOST_FAULTS = 3
_BEAM_WIDTH = 2
_MOST_SLIPPED_FRAMES = 8


@dataclass(frozen=True)
class Cause:
    """Faults that, put into the model, give every recorded value.

    Attributes:
        kinds: The kind of each fault, such as "rounding" or "gain".
        description: The faults in words.
        offset: The offset at which the faulty model's output equals the recording.
    """

    kinds: tuple[str, ...]
    description: str
    offset: int


def find_causes(
    model: Variant, x: Codes, streams: Streams, offset: int, *, pdm: bool
) -> tuple[list[Cause], int]:
    """Why `streams` differ at `offset`, and how many fault hypotheses were tried.

    `model` has no faults, and gave `streams.expected` for the input `x`.
    """
    if slip := _sample_slip(streams, offset):
        return [Cause(("slip",), slip, offset)], 0
    search = _FaultSearch(model, x, streams, offset, pdm)
    causes = search.run()
    return causes, search.tried


def _sample_slip(streams: Streams, offset: int) -> str | None:
    """A description, if the values are the model's but some are lost, added or all shifted."""
    first_wrong = int(streams.mismatches(offset)[0])

    def resumes(recorded_index: int, model_index: int) -> bool:
        rest = replace(streams, observed=streams.observed[recorded_index:])
        return not rest.why_inconclusive(model_index) and rest.agree(model_index)

    for count in range(1, _MOST_SLIPPED_FRAMES * streams.channels + 1):
        values = counted(count, "value")
        if resumes(first_wrong, first_wrong + offset + count):
            return f"the stream slips there, with {values} missing, and then is right"
        if resumes(first_wrong + count, first_wrong + offset):
            return f"the stream slips there, with {values} too many, and then is right"

    exact = streams.exact_offset(near=offset)
    if exact is None or streams.overlap_length(exact) < 0.9 * streams.overlap_length(offset):
        return None
    if first_wrong >= streams.overlap(exact).stop:  # The shift only cuts the error off.
        return None
    direction = "early" if exact > offset else "late"
    return f"the values are right, but {abs(exact - offset)} places {direction}"


def _rms(codes: Codes) -> float:
    values = np.abs(codes.astype(np.float64))
    peak = values.max(initial=0)  # Scaling by it keeps the squares of wide codes finite.
    return float(peak * np.sqrt(np.mean((values / peak) ** 2))) if peak else 0.0


def _gain_in_bits(streams: Streams, offset: int) -> int:
    """The recording's level over the model's, as the nearest power of two."""
    expected, observed = map(_rms, streams.pairs(offset))
    if not expected or not observed:
        return 0
    return round(math.log2(observed) - math.log2(expected))


def _of_new_kinds(base: Variant, families: dict[str, Iterator[Variant]]) -> Iterator[Variant]:
    """The variants in each family of a kind that `base` does not have yet."""
    for kind, family in families.items():
        if base.has(kind):
            continue
        try:
            yield from family
        except InputError:  # The changed design is past a limit, as on the word length.
            continue


def _with_common_modes(model: Variant) -> Iterator[Variant]:
    """Floor, half-up and wrap throughout. In each family, "everywhere" comes first."""
    roundings = list(islice(faults.roundings(model, ("floor", "half_up")), 2))
    yield from islice(faults.overflows(model, ("wrap",)), 1)
    for rounded in roundings:
        yield rounded
        yield from islice(faults.overflows(rounded, ("wrap",)), 1)


def _with_structural_fault(base: Variant) -> Iterator[Variant]:
    families = {
        "feedback": faults.feedback_signs(base),
        "form": faults.forms(base),
        "products": faults.early_rounding(base),
        "precision": faults.precision(base),
        "sign": faults.signedness(base),
        "wiring": faults.wiring(base),
    }
    return _of_new_kinds(base, families)


class _FaultSearch:
    """Steps 2 to 4 above."""

    def __init__(self, model: Variant, x: Codes, streams: Streams, offset: int, pdm: bool) -> None:
        self._model = model
        self._x = x
        self._streams = streams
        self._offset = offset
        self._pdm = pdm
        self._gain_bits = _gain_in_bits(streams, offset)
        self._wrong = streams.mismatches(offset)

        # The screening input reaches some way past the first wrong value.
        datapath = model.datapath
        first_wrong = int(self._wrong[0]) + offset
        output_frames = Fraction(first_wrong, datapath.channels) + 128
        needed = math.ceil(output_frames / datapath.ratio)
        self._screening_x = x[: max(_SCREENED_INPUTS, needed)]
        self._screening_streams = streams
        if len(self._screening_x) < len(x):
            covered = datapath.output_count(len(self._screening_x)) * datapath.channels - offset
            self._screening_streams = replace(streams, observed=streams.observed[:covered])

        self._seen = {replace(model, faults=())}
        self._misses: list[tuple[float, Variant]] = []
        """The variants that did not fit, each after its mean error."""
        self.tried = 0

    def run(self) -> list[Cause]:
        """The causes with the fewest faults."""
        causes = self._test(self._with_one_more_fault(self._model))
        if not causes:
            common = list(_with_common_modes(self._model))
            causes = self._test(common)
            if not causes:
                causes = self._test(v for base in common for v in _with_structural_fault(base))
        if not causes:
            causes = self._beam_search()
        fewest = min((len(cause.kinds) for cause in causes), default=0)
        return [cause for cause in causes if len(cause.kinds) == fewest]

    def _beam_search(self) -> list[Cause]:
        error_to_beat = self._mean_error(self._model.run(self._screening_x))
        for _ in range(_MOST_FAULTS - 1):
            better = [miss for miss in self._misses if miss[0] < 0.9 * error_to_beat]
            if not better:
                break
            beam = sorted(better, key=lambda miss: (miss[0], len(miss[1].faults)))[:_BEAM_WIDTH]
            error_to_beat = beam[0][0]
            self._misses = []
            if causes := self._test(v for _, base in beam for v in self._with_one_more_fault(base)):
                return causes
        return []

    def _with_one_more_fault(self, base: Variant) -> Iterator[Variant]:
        families = {
            "rounding": faults.roundings(base),
            "overflow": faults.overflows(base),
            "gain": faults.gains(base, self._gain_bits),
            "phase": faults.phases(base),
            "rate": faults.rates(base),
            "coefficient": faults.coefficients(base),
        }
        if self._pdm:
            families["sign"] = faults.pdm_levels(base)
        yield from _of_new_kinds(base, families)
        yield from _with_structural_fault(base)

    def _test(self, variants: Iterable[Variant]) -> list[Cause]:
        """The `variants` that fit. Of those that differ only in where a fault is, the first."""
        causes: dict[frozenset[str], Cause] = {}
        for variant in variants:
            what = frozenset(fault.what for fault in variant.faults)
            behaviour = replace(variant, faults=())  # Different faults can give the same design.
            if what in causes or behaviour in self._seen:
                continue
            self._seen.add(behaviour)
            self.tried += 1
            expected = variant.run(self._screening_x)
            offset = self._matching_offset(replace(self._screening_streams, expected=expected))
            if offset is not None and len(self._screening_x) < len(self._x):
                whole = replace(self._streams, expected=variant.run(self._x))
                offset = self._matching_offset(whole)
            if offset is None:
                self._misses.append((self._mean_error(expected), variant))
            else:
                kinds = tuple(fault.kind for fault in variant.faults)
                causes[what] = Cause(kinds, ", and ".join(map(str, variant.faults)), offset)
        return list(causes.values())

    def _matching_offset(self, streams: Streams) -> int | None:
        """An offset at which a variant's `streams` agree, without leaving the wrong values out."""
        original = self._streams.overlap(self._offset)
        least = min(original.stop, len(streams.observed)) - original.start
        if streams.overlap_length(self._offset) >= least and streams.agree(self._offset):
            return self._offset
        offset = streams.exact_offset(near=self._offset)
        if offset is None:
            return None
        # A periodic signal agrees again a period later, where the errors may lie outside.
        overlap = streams.overlap(offset)
        covered = (overlap.start <= self._wrong) & (self._wrong < overlap.stop)
        return offset if covered.any() else None

    def _mean_error(self, expected: Codes) -> float:
        """It allows for the one frame that another decimation phase can add or drop."""
        streams = replace(self._screening_streams, expected=expected)
        shifts = (-streams.channels, 0, streams.channels)
        return min(streams.mean_error(self._offset + shift) for shift in shifts)
