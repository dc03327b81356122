"""Aligns recorded output with the model's, and says whether agreement there proves anything.

Both are flat streams with the channels interleaved. At `offset`, recorded value i stands for the
model's value i + offset: a latency gives a negative offset, a late start a positive one.

Problem: a capture may start early or late, stop anywhere, and hold errors. Trying every offset
takes quadratic time. And a free choice of offset can hide a fault, by moving it out of the overlap
or by matching silence with silence.

Method: there are three searches, each tried only if the one before does not settle it.

1. Exact. Take the offsets at which one anchor value agrees, and test them, the longest overlap
   first. Each value that refutes one offset is used to strike out the others too.
2. Most equal values. Hash each code to a point on the unit circle. Equal codes then add 1 to the
   cross-correlation and others add noise, so one FFT ranks all offsets. The best few are counted.
3. Most alike, by normalized cross-correlation, for a fault that leaves few values equal.

Why it is right: the hashes and correlations only propose offsets. Whether values agree is always
decided by comparing integers. A long overlap with errors is preferred to a short one without, so
an error cannot be shifted out, and `why_inconclusive` refuses an overlap that could be chance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes, Floats

_LEAST_VALUES = 16
_EVIDENCE_BITS = 64  # Against a chance match at one of the offsets searched.
_BITS_PER_CHANGE = 8  # The most evidence that one changing value counts for.
_MOST_CORRELATED = 1 << 20  # recorded values
_MOST_EXACT_CANDIDATES = 256
_MOST_HASHED_CANDIDATES = 16
_LEAST_CORRELATION = 0.7  # Unrelated signals are somewhat alike at one offset or another.


def changes(codes: Codes, channels: int) -> NDArray[np.intp]:
    """The indices at which a value differs from the previous one of its channel."""
    return np.flatnonzero(codes[channels:] != codes[:-channels]) + channels


@dataclass(frozen=True, eq=False)
class Streams:
    """The model's output and the recorded one."""

    expected: Codes
    observed: Codes
    channels: int
    word: int
    """The bits in an output."""
    step: int = 1
    """Offsets are multiples of this. A recording with a column per channel moves by frames."""

    def overlap(self, offset: int) -> slice:
        """The recorded values that the model has a value for."""
        start = min(max(0, -offset), len(self.observed))
        stop = min(len(self.observed), len(self.expected) - offset)
        return slice(start, max(start, stop))

    def overlap_length(self, offset: int) -> int:
        overlap = self.overlap(offset)
        return overlap.stop - overlap.start

    def pairs(self, offset: int) -> tuple[Codes, Codes]:
        """The overlapping values: the model's, and the recorded."""
        observed = self.observed[self.overlap(offset)]
        return self.expected[max(0, offset) :][: len(observed)], observed

    def mismatches(self, offset: int) -> NDArray[np.intp]:
        """The indices of the recorded values that differ from the model's."""
        expected, observed = self.pairs(offset)
        return np.flatnonzero(expected != observed) + self.overlap(offset).start

    def agree(self, offset: int) -> bool:
        return len(self.mismatches(offset)) == 0

    def mean_error(self, offset: int) -> float:
        """The mean absolute error in LSB. Infinite if nothing overlaps."""
        expected, observed = self.pairs(offset)
        if not len(observed):
            return np.inf
        return float(np.abs(observed.astype(float) - expected.astype(float)).mean())

    def why_inconclusive(self, offset: int, searched: bool = True) -> str | None:
        """Why agreement at `offset` would prove nothing, or None if it would.

        An offset that was `searched` for had many chances to agree, so it needs more evidence.
        """
        expected, observed = self.pairs(offset)
        least = max(_LEAST_VALUES, 2 * self.channels)
        is_whole = 0 < len(observed) == len(self.observed) == len(self.expected)
        if len(observed) < least and not is_whole:
            return f"only {len(observed)} values overlap the model's output. Give {least} or more."
        count = len(changes(expected, self.channels))
        if not count:
            return "the output is constant where they overlap. Record while the input is busy."
        if is_whole or not searched:
            return None
        if count * min(self.word, _BITS_PER_CHANGE) < _EVIDENCE_BITS:
            return (
                f"the output changes only {count} times where they overlap, too few to align on. "
                "Use a busier input, or state the offset."
            )
        if len(expected) < len(self.expected) and 2 * count < len(self._recorded_changes):
            return (
                "most of the recorded activity lies outside the model's output. "
                "Give all of the input, or state the offset."
            )
        return None

    def best_offset(self) -> int:
        """The offset with the most equal values; where few are equal, the best correlated."""
        exact = self.exact_offset()
        longest = min(len(self.expected), len(self.observed))
        if exact is not None and self.overlap_length(exact) == longest:
            return exact
        if not len(self._recorded_changes) or not longest:
            return 0
        candidates = [0, *self._offsets_by_hash()]
        if exact is not None:
            candidates.append(exact)

        def merit(offset: int) -> tuple[int, int, int]:
            return self._equal_changes(offset), self.overlap_length(offset), -abs(offset)

        best = max(candidates, key=merit)
        equal = self._equal_changes(best)
        if 4 * equal >= min(len(self._recorded_changes), longest):
            return best
        correlated = self._offset_by_correlation()
        if correlated is not None:
            return correlated
        return best if equal >= _LEAST_VALUES else 0

    def exact_offset(self, near: int = 0) -> int | None:
        """The offset of the longest conclusive overlap without errors; of equals, `near` that."""
        if not len(self._recorded_changes):
            return None
        offsets = self._anchored_offsets()
        lengths = np.minimum(len(self.observed), len(self.expected) - offsets)
        lengths -= np.maximum(0, -offsets)
        offsets = offsets[np.lexsort((np.abs(offsets - near), -lengths))]
        for _ in range(_MOST_EXACT_CANDIDATES):
            if not len(offsets):
                break
            offset = int(offsets[0])
            offsets = offsets[1:]
            wrong = self.mismatches(offset)
            if not len(wrong) and not self.why_inconclusive(offset):
                return offset
            # A periodic signal offers many offsets, and a value that refutes one refutes most.
            for index in wrong[:: max(1, len(wrong) // 4)]:
                positions = offsets + index
                outside = (positions < 0) | (positions >= len(self.expected))
                equal = self.expected.take(positions, mode="clip") == self.observed[index]
                offsets = offsets[outside | equal]
        return None

    @cached_property
    def _recorded_changes(self) -> NDArray[np.intp]:
        return changes(self.observed, self.channels)

    def _anchored_offsets(self) -> NDArray[np.intp]:
        """The offsets at which a value agrees that every conclusive overlap must hold.

        Such an overlap holds the middle one of the recorded changes, or all the model's output.
        """
        anchor = self._recorded_changes[len(self._recorded_changes) // 2]
        offsets = np.flatnonzero(self.expected == self.observed[anchor]) - anchor
        if 0 < len(self.expected) < len(self.observed):
            anchor = np.argmax(self.expected != self.expected[0])
            more = anchor - np.flatnonzero(self.observed == self.expected[anchor])
            offsets = np.union1d(offsets, more)
        return offsets[offsets % self.step == 0]

    def _equal_changes(self, offset: int) -> int:
        """How many changing values are equal. Others do not count: silence matches anywhere."""
        overlap = self.overlap(offset)
        at = self._recorded_changes
        at = at[(overlap.start <= at) & (at < overlap.stop)]
        return int(np.count_nonzero(self.observed[at] == self.expected[at + offset]))

    @property
    def _window(self) -> slice:
        """The recorded values that are correlated."""
        start = 0 if len(self.observed) <= _MOST_CORRELATED else int(self._recorded_changes[0])
        return slice(start, start + _MOST_CORRELATED)

    @property
    def _lags(self) -> NDArray[np.intp]:
        """The offset that each result of `_correlate` belongs to."""
        first = 1 - len(self.observed[self._window])
        return np.arange(first, len(self.expected)) - self._window.start

    def _correlate(self, expected: NDArray[Any], observed: NDArray[Any]) -> NDArray[Any]:
        from scipy.signal import oaconvolve

        return oaconvolve(expected, observed[self._window][::-1].conj()).real

    def _offsets_by_hash(self) -> list[int]:
        """The offsets that seem to have the most equal changing values."""
        observed = np.zeros(len(self.observed), np.complex64)
        observed[self._recorded_changes] = _phasors(self.observed[self._recorded_changes])
        scores = self._correlate(_phasors(self.expected), observed)
        lags = self._lags
        scores[lags % self.step != 0] = -np.inf
        best = lags[np.argsort(-scores.round(), kind="stable")[:_MOST_HASHED_CANDIDATES]]
        return [int(offset) for offset in best if offset % self.step == 0]

    def _offset_by_correlation(self) -> int | None:
        """Among the offsets that cover at least half of the recorded energy that any covers."""
        expected = _centred(self.expected)
        observed = _centred(self.observed)
        products = self._correlate(expected, observed)
        model_energy = self._correlate(expected**2, np.ones(len(observed)))
        recorded_energy = self._correlate(np.ones(len(expected)), observed**2)
        lags = self._lags
        usable = (
            (lags % self.step == 0)
            & (model_energy > 1e-9 * model_energy.max())
            & (2 * recorded_energy >= recorded_energy.max())
        )
        if not usable.any():
            return None
        energies = model_energy[usable] * recorded_energy[usable]
        correlation = np.abs(products[usable]) / np.sqrt(energies)
        if not correlation.max() > _LEAST_CORRELATION:
            return None
        best = lags[usable][correlation >= correlation.max() - 1e-9]
        return int(best[np.argmin(np.abs(best))])


def _phasors(codes: Codes) -> NDArray[np.complex64]:
    """A pseudo-random point on the unit circle for each code."""
    hashes = (codes % ((1 << 61) - 1)).astype(np.uint64)
    for _ in range(2):
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return np.exp(2j * np.pi / 2.0**64 * hashes).astype(np.complex64)


def _centred(codes: Codes) -> Floats:
    values = codes.astype(np.float64)
    values /= np.abs(values).max() or 1
    return values - values.mean()
