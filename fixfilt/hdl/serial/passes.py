"""Products cut into passes through one DSP-sized multiplier, with few distinct shifts.

All sums share one binary point, so that results need no shifter. Products do need one, and each
shift that it offers costs a multiplexer input as wide as the accumulator. A coefficient can absorb
a shift, for free while it still fits the multiplier, and else by taking one pass more.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fixfilt.fixed.bits import trailing_zeros
from fixfilt.hdl.serial.operations import Addend, Operand, Operation, signed_width


class Limb(NamedTuple):
    """Bits place * (width - 1) and up of `operand << raised`: width - 1, and a sign if `top`."""

    operand: Operand
    place: int
    top: bool
    raised: int = 0


@dataclass(frozen=True)
class Pass:
    """accumulator += ±(signal * coefficient << shift). A negative shift drops only zeros."""

    signal: Limb
    age: int
    coefficient: int | Limb
    shift: int
    subtract: bool = False


class _Factor(NamedTuple):
    """What a limb of a signal is multiplied by, in units of the accumulator."""

    constant: int
    variable: Operand | None


class _Digit(NamedTuple):
    coefficient: int | Limb
    shift: int
    subtract: bool = False


class _Trial(NamedTuple):
    shifts: list[int]
    passes: int


def _shifted(value: int, by: int) -> int:
    return value << by if by >= 0 else value >> -by


def _signed_powers(value: int) -> Iterator[tuple[int, int]]:
    """`value` as the fewest terms of ±1 << shift."""
    while value:
        shift = trailing_zeros(value)
        sign = 2 - (value >> shift & 3)
        yield sign, shift
        value -= sign << shift


def _below(shifts: Sequence[int], most: int) -> int | None:
    index = bisect_right(shifts, most)
    return shifts[index - 1] if index else None


class Cutter:
    """Cuts the operations of one program for a multiplier of `width` by `width` signed bits."""

    def __init__(self, operations: Sequence[Operation], width: int) -> None:
        self.point = max(operation.dropped for operation in operations)
        self._pitch = width - 1
        self._factors = Counter(factor for each in operations for *_, factor in self._pieces(each))

    def _limbs(self, operand: Operand, raised: int = 0) -> list[Limb]:
        count = max(1, -(-(signed_width(operand.shape) + raised - 1) // self._pitch))
        return [Limb(operand, place, place == count - 1, raised) for place in range(count)]

    def _pieces(self, operation: Operation) -> Iterator[tuple[Addend, Limb, _Factor]]:
        """Each limb of each signal that can change the result, with its factor."""
        top = self.point + operation.result.shape.width
        for addend in operation.addends:
            for limb in self._limbs(addend.signal):
                factor = addend.factor << self.point - operation.dropped + limb.place * self._pitch
                if not (operation.modular and trailing_zeros(factor) >= top):
                    yield addend, limb, _Factor(factor, addend.variable)

    def _constant_digits(self, value: int, shifts: Sequence[int]) -> list[_Digit] | None:
        digits, half = list[_Digit](), 1 << self._pitch
        while value:
            if (shift := _below(shifts, trailing_zeros(value))) is None:
                return None
            digit = (_shifted(value, -shift) + half) % (2 * half) - half
            if not digit:
                return None
            digits.append(_Digit(digit, shift))
            value -= _shifted(digit, shift)
        return digits

    def _digits(self, factor: _Factor, shifts: Sequence[int]) -> list[_Digit] | None:
        """`factor` in the fewest digits at these shifts, or None if they leave a gap."""
        if not factor.variable:
            return self._constant_digits(factor.constant, shifts)
        digits = []
        for sign, wanted in _signed_powers(factor.constant):
            shift = _below(shifts, wanted)
            if shift is None or wanted - shift >= self._pitch:
                return None
            parts = self._limbs(factor.variable, wanted - shift)
            digits += [_Digit(part, shift + part.place * self._pitch, sign < 0) for part in parts]
        return digits if all(_below(shifts, each.shift) == each.shift for each in digits) else None

    def _trial(self, shifts: Iterable[int]) -> _Trial | None:
        """Those of `shifts` that get used, and the number of passes."""
        offered, used, passes = sorted(shifts), set[int](), 0
        for factor, count in self._factors.items():
            if (digits := self._digits(factor, offered)) is None:
                return None
            used |= {digit.shift for digit in digits}
            passes += count * len(digits)
        return _Trial(sorted(used), passes)

    def _fastest(self, top: int) -> list[int]:
        """Few shifts among those that take the fewest passes."""
        shifts = set(range(top))
        best = self._trial(shifts)
        assert best
        for shift in reversed(range(top)):
            trial = self._trial(shifts - {shift}) if shift in best.shifts else best
            if trial and trial.passes <= best.passes:
                shifts, best = shifts - {shift}, trial
        return best.shifts

    def choices(self) -> list[list[int]]:
        """Sets of shifts: first the fastest, then ever smaller and slower ones."""
        pitch = self._pitch
        sizes = (
            constant.bit_length() + (signed_width(variable.shape) if variable else 0)
            for constant, variable in self._factors
        )
        top = max(sizes, default=0) + 2
        found = [self._fastest(top)]
        for marks in ((0, pitch // 2), (0,)):
            grids = (
                [shift for shift in range(1 - pitch, top) if (shift + start) % pitch in marks]
                for start in range(pitch)
            )
            trials = [trial for grid in grids if (trial := self._trial(grid))]
            shifts = min(trials, key=lambda trial: (len(trial.shifts), trial.passes)).shifts
            if len(shifts) < len(found[-1]):
                found.append(shifts)
        return found

    def passes(self, operation: Operation, shifts: Sequence[int]) -> list[Pass]:
        """The passes of one operation, for one of `choices`."""
        passes = []
        for addend, limb, factor in self._pieces(operation):
            digits = self._digits(factor, shifts)
            assert digits
            passes += [Pass(limb, addend.age, *digit) for digit in digits]
        return passes
