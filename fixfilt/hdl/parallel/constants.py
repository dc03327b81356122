"""Multiple constant multiplication: several constants times one operand, with few adders.

Each constant starts as a sum of canonical signed digits (CSD), so that n digits take n - 1 adders.
Two digits together are ±(an odd multiple of the operand << a shift). If the same multiple occurs
elsewhere, at any shift or sign and in any constant, one adder makes it for all. The search is
greedy common-subexpression elimination (Hartley's method): merge the pair that occurs most often,
and repeat until none occurs twice. What remains of each constant is added up as a balanced tree.

A merge replaces two terms by one of the same value, so the terms of a constant always add up to it,
and the last one is the constant itself. The result is exact, though not always the fewest adders.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from fixfilt.fixed.bits import signed_digits, split_twos

_MAX_SEARCHED_DIGITS = 400  # Beyond this the search, which is cubic, is left out.


class ShiftedMultiple(NamedTuple):
    """sign * (multiple << shift), where `multiple` is 1 or the result of an earlier adder."""

    shift: int
    multiple: int
    sign: int

    @property
    def value(self) -> int:
        return self.sign * (self.multiple << self.shift)


AdderInputs = tuple[ShiftedMultiple, ShiftedMultiple]
AdderGraph = dict[int, AdderInputs]
"""Adders, by the odd multiple that each makes. Each comes after those that it reads."""


def _sum_of(low: ShiftedMultiple, high: ShiftedMultiple) -> ShiftedMultiple:
    total = low.value + high.value
    odd, twos = split_twos(abs(total))
    return ShiftedMultiple(twos, odd, 1 if total > 0 else -1)


def _merge(terms: list[ShiftedMultiple], pair: AdderInputs, adders: AdderGraph) -> None:
    """Replace `pair` in `terms` by its sum, and add the adder for that if it is new."""
    merged = _sum_of(*pair)
    if merged.multiple != 1:
        first, second = (
            ShiftedMultiple(term.shift - merged.shift, term.multiple, term.sign * merged.sign)
            for term in pair
        )
        adders.setdefault(merged.multiple, (first, second))
    terms[:] = sorted([merged, *(term for term in terms if term not in pair)])


def _disjoint_pairs(terms: list[ShiftedMultiple]) -> dict[int, list[AdderInputs]]:
    """Pairs of terms, by the multiple that they make. No two pairs of a multiple share a term."""
    found: dict[int, list[AdderInputs]] = {}
    for pair in combinations(terms, 2):
        others = found.setdefault(_sum_of(*pair).multiple, [])
        if not any(term in other for other in others for term in pair):
            others.append(pair)
    return found


def adder_graph(constants: Iterable[int]) -> AdderGraph:
    """The adders that make these positive odd multiples of one operand."""
    sums = [
        [ShiftedMultiple(shift, 1, sign) for sign, shift in signed_digits(constant)]
        for constant in sorted(set(constants))
    ]
    adders: AdderGraph = {}
    while sum(map(len, sums)) <= _MAX_SEARCHED_DIGITS:
        pairs_of_sums = [_disjoint_pairs(terms) for terms in sums]
        uses: Counter[int] = Counter()
        for pairs in pairs_of_sums:
            uses.update({multiple: len(alike) for multiple, alike in pairs.items()})
        # Of equally common multiples, the smallest has the narrowest adder.
        best = max(uses, key=lambda multiple: (uses[multiple], -multiple), default=0)
        if uses[best] < 2:
            break
        for terms, pairs in zip(sums, pairs_of_sums, strict=True):
            for pair in pairs.get(best, ()):
                _merge(terms, pair, adders)
    for terms in sums:
        while len(terms) > 1:
            for pair in list(zip(terms[::2], terms[1::2], strict=False)):
                _merge(terms, pair, adders)
    return adders
