"""Lay recorded output over the model's, and judge whether the overlap is evidence.

Both are flat streams in which channels take turns. At `offset`, recorded value i stands for the
model's value i + offset: a latency gives a negative offset, a late start a positive one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes

_LEAST_VALUES = 16
_EVIDENCE_BITS = 64  # Against a chance match at one of the offsets searched.
_CORRELATED = 1 << 20  # The most recorded values that are correlated.
_CANDIDATES = 16


def changes(codes: Codes, channels: int) -> NDArray[np.intp]:
    """Where a value differs from the last one of its channel."""
    return np.flatnonzero(codes[channels:] != codes[:-channels]) + channels


@dataclass(frozen=True, eq=False)
class Streams:
    """The model's output and the recorded one. Offsets are multiples of `step`."""

    expected: Codes
    observed: Codes
    channels: int
    word: int
    step: int = 1

    def span(self, offset: int) -> slice:
        """The recorded values that the model has a value for."""
        start = min(max(0, -offset), len(self.observed))
        return slice(start, max(start, min(len(self.observed), len(self.expected) - offset)))

    def pairs(self, offset: int) -> tuple[Codes, Codes]:
        """The overlapping values: the model's, and the recorded."""
        observed = self.observed[self.span(offset)]
        return self.expected[max(0, offset) :][: len(observed)], observed

    def wrong(self, offset: int) -> NDArray[np.intp]:
        """The indices of the recorded values that differ from the model's."""
        expected, observed = self.pairs(offset)
        return np.flatnonzero(expected != observed) + self.span(offset).start

    def doubt(self, offset: int, searched: bool = True) -> str | None:
        """Why agreement at `offset` would show nothing, or None if it would."""
        expected, observed = self.pairs(offset)
        least = max(_LEAST_VALUES, 2 * self.channels)
        whole = 0 < len(observed) == len(self.observed) == len(self.expected)
        if len(observed) < least and not whole:
            return f"only {len(observed)} values overlap the model's output. Give {least} or more."
        moves = len(changes(expected, self.channels))
        if not moves:
            return "the output is constant where they overlap. Record while the input is busy."
        if whole or not searched:
            return None
        if moves * min(self.word, 8) < _EVIDENCE_BITS:
            return (
                f"the output changes only {moves} times where they overlap, too few to align on. "
                "Use a busier input, or state the offset."
            )
        if len(expected) < len(self.expected) and 2 * moves < len(self._busy):
            return (
                "most of the recorded activity lies outside the model's output. "
                "Give all of the input, or state the offset."
            )
        return None

    def exact_offset(self, near: int = 0) -> int | None:
        """The offset of the longest overlap that is equal throughout and beyond doubt."""
        if not len(self._busy):
            return None
        # Such an overlap holds the middle of the recorded activity, or all the model's output.
        anchor = self._busy[len(self._busy) // 2]
        offsets = np.flatnonzero(self.expected == self.observed[anchor]) - anchor
        if 0 < len(self.expected) < len(self.observed):
            anchor = np.argmax(self.expected != self.expected[0])
            more = anchor - np.flatnonzero(self.observed == self.expected[anchor])
            offsets = np.union1d(offsets, more)
        offsets = offsets[offsets % self.step == 0]
        offsets = offsets[np.lexsort((np.abs(offsets - near), -self._lengths(offsets)))]
        for _ in range(16 * _CANDIDATES):
            if not len(offsets):
                break
            offset, offsets = int(offsets[0]), offsets[1:]
            wrong = self.wrong(offset)
            if not len(wrong) and not self.doubt(offset):
                return offset
            # A value that refutes one offset refutes most: periodic signals offer many.
            for index in wrong[:: max(1, len(wrong) // 4)]:
                there = self.expected.take(offsets + index, mode="clip")
                outside = (offsets + index < 0) | (offsets + index >= len(self.expected))
                offsets = offsets[outside | (there == self.observed[index])]
        return None

    def best_offset(self) -> int:
        """The offset with the most equal values; where few are equal, that of the best likeness.

        A long overlap with errors beats a short one without, so no error can be shifted out.
        """
        exact = self.exact_offset()
        most = min(len(self.expected), len(self.observed))
        if exact is not None and len(self.pairs(exact)[0]) == most:
            return exact
        if not len(self._busy) or not most:
            return 0
        offsets = [0, *self._by_equality(), *([] if exact is None else [exact])]
        best = max(offsets, key=lambda k: (self._equal(k), len(self.pairs(k)[0]), -abs(k)))
        if 4 * self._equal(best) >= min(len(self._busy), most):
            return best
        return self._by_likeness(best if self._equal(best) >= _LEAST_VALUES else 0)

    @cached_property
    def _busy(self) -> NDArray[np.intp]:
        return changes(self.observed, self.channels)

    def _lengths(self, offsets: NDArray[Any]) -> NDArray[Any]:
        stops = np.minimum(len(self.observed), len(self.expected) - offsets)
        return stops - np.maximum(0, -offsets)

    def _equal(self, offset: int) -> int:
        """How many values are equal, idle ones apart: silence matches silence anywhere."""
        span = self.span(offset)
        busy = self._busy[(span.start <= self._busy) & (self._busy < span.stop)]
        return int(np.count_nonzero(self.observed[busy] == self.expected[busy + offset]))

    @property
    def _window(self) -> slice:
        start = 0 if len(self.observed) <= _CORRELATED else int(self._busy[0])
        return slice(start, start + _CORRELATED)

    def _correlate(self, expected: NDArray[Any], observed: NDArray[Any]) -> NDArray[Any]:
        """The sum of products at each of `_offsets`."""
        from scipy.signal import oaconvolve

        return oaconvolve(expected, observed[self._window][::-1].conj()).real

    @property
    def _offsets(self) -> NDArray[Any]:
        first = 1 - len(self.observed[self._window])
        return np.arange(first, len(self.expected)) - self._window.start

    def _by_equality(self) -> list[int]:
        observed = np.zeros(len(self.observed), np.complex64)
        observed[self._busy] = _phasors(self.observed[self._busy])
        scores = self._correlate(_phasors(self.expected), observed)
        offsets = self._offsets
        scores[offsets % self.step != 0] = -np.inf
        best = offsets[np.argsort(-scores.round(), kind="stable")[:_CANDIDATES]]
        return [int(offset) for offset in best if offset % self.step == 0]

    def _by_likeness(self, otherwise: int) -> int:
        expected, observed = (_centred(codes) for codes in (self.expected, self.observed))
        products = self._correlate(expected, observed)
        energy = self._correlate(expected**2, np.ones(len(observed)))
        recorded = self._correlate(np.ones(len(expected)), observed**2)
        offsets = self._offsets
        usable = (offsets % self.step == 0) & (energy > 1e-9 * energy.max())
        usable &= 2 * recorded >= recorded.max()
        if not usable.any():
            return otherwise
        likeness = np.abs(products[usable]) / np.sqrt(energy[usable] * recorded[usable])
        best = offsets[usable][likeness >= likeness.max() - 1e-9]
        # Unrelated signals are somewhat alike at one offset or another.
        return int(best[np.argmin(np.abs(best))]) if likeness.max() > 0.7 else otherwise


def _phasors(codes: Codes) -> NDArray[np.complex64]:
    """A point on the unit circle for each code, so that correlation counts equal codes."""
    mixed = (codes % ((1 << 61) - 1)).astype(np.uint64)
    for _ in range(2):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return np.exp(2j * np.pi / 2.0**64 * mixed).astype(np.complex64)


def _centred(codes: Codes) -> NDArray[np.float64]:
    values = codes.astype(np.float64)
    values /= np.abs(values).max() or 1
    return values - values.mean()
