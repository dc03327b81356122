"""Split products into MAC cycles that fit one DSP-sized multiplier, with few distinct shifts.

The problem. An operand wider than the multiplier is split into limbs, and the product of two limbs
must be shifted to its weight. All sums share one binary point, so that results need no shifter.
Products do need one, and each shift that it offers costs a multiplexer input as wide as the
accumulator. But a coefficient can absorb a shift: for free while it still fits the multiplier, and
else by taking one cycle more. So fewer shifts are less logic and more cycles.

The method. Given a set of shifts, a constant is split from its low end: take the largest shift that
loses no bit, take as many bits there as the multiplier has, as a signed number, and go on with the
rest. A writable coefficient is not known here, so it is shifted before the multiplier instead.
`shift_sets` offers up to three sets: one from greedily removing each shift that saves no cycle, and
regular grids of two shifts and of one for each limb.

Why it is right. Each piece is subtracted exactly from what is left of the constant, until nothing
is, so the cycles of a product add up to it. A set that cannot express some product is rejected. The
only limbs that are left out lie wholly above a result that wraps.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fixfilt.fixed.bits import signed_digits, trailing_zeros
from fixfilt.hdl.serial.operations import Addend, Operand, Operation, signed_width


class Limb(NamedTuple):
    """One part of `operand << pre_shift`. The least significant has `number` 0.

    A limb has one bit less than the multiplier and is unsigned. The top one also has the sign.
    """

    operand: Operand
    number: int
    is_top: bool
    pre_shift: int = 0


@dataclass(frozen=True)
class MacCycle:
    """accumulator += ±((signal * coefficient) << shift). A negative shift drops only zeros."""

    signal: Limb
    age: int
    coefficient: int | Limb
    shift: int
    subtract: bool = False


class _LimbWeight(NamedTuple):
    """What a limb of a signal is multiplied by, in units of the accumulator's last bit."""

    constant: int
    variable: Operand | None


class _WeightPiece(NamedTuple):
    """±(coefficient << shift): as much of a weight as one cycle can multiply by."""

    coefficient: int | Limb
    shift: int
    subtract: bool = False


class _ShiftSetCost(NamedTuple):
    used_shifts: list[int]
    cycles: int


def _shift_left(value: int, places: int) -> int:
    return (value << places) if places >= 0 else (value >> -places)


def _largest_up_to(shifts: Sequence[int], limit: int) -> int | None:
    count = bisect_right(shifts, limit)
    return shifts[count - 1] if count else None


class OperandSplitter:
    """Splits the operations of one engine for a multiplier of `width` by `width` signed bits."""

    def __init__(self, operations: Sequence[Operation], width: int) -> None:
        self.width = width
        self.binary_point = max(operation.dropped for operation in operations)
        self._limb_bits = width - 1
        self._weights = Counter(
            weight for operation in operations for _, _, weight in self._weighted_limbs(operation)
        )

    def shift_sets(self) -> list[list[int]]:
        """Sets of shifts: first the fastest, then ever smaller and slower ones."""
        period = self._limb_bits
        weight_widths = (
            constant.bit_length() + (signed_width(variable.shape) if variable else 0)
            for constant, variable in self._weights
        )
        limit = max(weight_widths, default=0) + 2
        found = [self._fastest_shifts(limit)]
        for residues in ((0, period // 2), (0,)):
            grids = (
                [
                    shift
                    for shift in range(1 - period, limit)
                    if (shift + phase) % period in residues
                ]
                for phase in range(period)
            )
            costs = [cost for cost in map(self._cost, grids) if cost is not None]
            best = min(costs, key=lambda cost: (len(cost.used_shifts), cost.cycles))
            if len(best.used_shifts) < len(found[-1]):
                found.append(best.used_shifts)
        return found

    def cycles(self, operation: Operation, shifts: Sequence[int]) -> list[MacCycle]:
        """The MAC cycles of one operation, for one of `shift_sets`."""
        cycles = []
        for addend, limb, weight in self._weighted_limbs(operation):
            pieces = self._split(weight, shifts)
            assert pieces
            cycles += [MacCycle(limb, addend.age, *piece) for piece in pieces]
        return cycles

    def _limbs(self, operand: Operand, pre_shift: int = 0) -> list[Limb]:
        bits_below_sign = signed_width(operand.shape) + pre_shift - 1
        count = max(1, math.ceil(bits_below_sign / self._limb_bits))
        return [Limb(operand, number, number == count - 1, pre_shift) for number in range(count)]

    def _weighted_limbs(self, operation: Operation) -> Iterator[tuple[Addend, Limb, _LimbWeight]]:
        """Each limb of each signal that can change the result, with its weight."""
        result_top = self.binary_point + operation.result.shape.width
        alignment = self.binary_point - operation.dropped
        for addend in operation.addends:
            for limb in self._limbs(addend.signal):
                constant = addend.factor << (alignment + limb.number * self._limb_bits)
                wraps_away = operation.modular and trailing_zeros(constant) >= result_top
                if not wraps_away:
                    yield addend, limb, _LimbWeight(constant, addend.variable)

    def _split(self, weight: _LimbWeight, shifts: Sequence[int]) -> list[_WeightPiece] | None:
        """`weight` in pieces at these ascending shifts, or None if they are too far apart."""
        if weight.variable:
            return self._split_variable(weight.constant, weight.variable, shifts)
        return self._split_constant(weight.constant, shifts)

    def _split_constant(self, constant: int, shifts: Sequence[int]) -> list[_WeightPiece] | None:
        pieces = []
        half = 1 << self._limb_bits
        while constant:
            shift = _largest_up_to(shifts, trailing_zeros(constant))
            if shift is None:
                return None
            # The `width` bits from `shift` upwards, read as a signed number.
            coefficient = (_shift_left(constant, -shift) + half) % (2 * half) - half
            if not coefficient:
                return None
            pieces.append(_WeightPiece(coefficient, shift))
            constant -= _shift_left(coefficient, shift)
        return pieces

    def _split_variable(
        self, constant: int, variable: Operand, shifts: Sequence[int]
    ) -> list[_WeightPiece] | None:
        """`constant * variable`: each limb of the variable, for each signed digit."""
        pieces = []
        for sign, wanted in signed_digits(constant):
            offered = _largest_up_to(shifts, wanted)
            if offered is None or wanted - offered >= self._limb_bits:
                return None
            for limb in self._limbs(variable, pre_shift=wanted - offered):
                shift = offered + limb.number * self._limb_bits
                if shift not in shifts:
                    return None
                pieces.append(_WeightPiece(limb, shift, subtract=sign < 0))
        return pieces

    def _cost(self, shifts: Iterable[int]) -> _ShiftSetCost | None:
        """What all operations take if these shifts are on offer. None if they do not suffice."""
        offered = sorted(shifts)
        used = set[int]()
        cycles = 0
        for weight, count in self._weights.items():
            pieces = self._split(weight, offered)
            if pieces is None:
                return None
            used |= {piece.shift for piece in pieces}
            cycles += count * len(pieces)
        return _ShiftSetCost(sorted(used), cycles)

    def _fastest_shifts(self, limit: int) -> list[int]:
        """Few shifts that take no more cycles than all those below `limit` would."""
        offered = set(range(limit))
        best = self._cost(offered)
        assert best is not None
        for shift in reversed(range(limit)):
            without = self._cost(offered - {shift}) if shift in best.used_shifts else best
            if without is not None and without.cycles <= best.cycles:
                offered.remove(shift)
                best = without
        return best.used_shifts
