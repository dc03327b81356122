"""Multiplication by constants as shifts and adds: signed digits, with common patterns shared."""

from collections import Counter
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from fixfilt.fixed.bits import split_twos

_MOST_DIGITS = 400  # Beyond this the search, which is cubic, is left out.


class Digit(NamedTuple):
    """sign * (multiple << shift), where `multiple` is 1 or was made before."""

    shift: int
    multiple: int
    sign: int

    @property
    def value(self) -> int:
        return self.sign * self.multiple << self.shift


Recipes = dict[int, tuple[Digit, Digit]]


def signed_digits(number: int) -> list[Digit]:
    """The canonical signed-digit form: the fewest powers of two that add up to `number`."""
    digits, shift = [], 0
    while number:
        if number & 1:
            digits.append(Digit(shift, 1, 2 - number % 4))
            number -= digits[-1].sign
        number, shift = number >> 1, shift + 1
    return digits


def _merged(low: Digit, high: Digit) -> Digit:
    total = low.value + high.value
    odd, twos = split_twos(abs(total))
    return Digit(twos, odd, 1 if total > 0 else -1)


def _merge(digits: list[Digit], low: Digit, high: Digit, recipes: Recipes) -> None:
    both = _merged(low, high)
    if both.multiple != 1:
        first, second = (
            Digit(d.shift - both.shift, d.multiple, d.sign * both.sign) for d in (low, high)
        )
        recipes.setdefault(both.multiple, (first, second))
    digits[:] = sorted([both, *(digit for digit in digits if digit not in (low, high))])


def _pairs(digits: list[Digit]) -> dict[int, list[tuple[Digit, Digit]]]:
    """By the multiple that they add up to, pairs of digits that do not overlap."""
    found: dict[int, list[tuple[Digit, Digit]]] = {}
    for pair in combinations(digits, 2):
        others = found.setdefault(_merged(*pair).multiple, [])
        if not any(digit in other for other in others for digit in pair):
            others.append(pair)
    return found


def adder_recipes(constants: Iterable[int]) -> Recipes:
    """How to make these odd multiples of one operand: each entry is one adder.

    The pair of digits that occurs most often is made once and reused, until none repeats
    (Hartley's method). The remaining digits are added as balanced trees.
    """
    forms = [signed_digits(constant) for constant in sorted(set(constants))]
    recipes: Recipes = {}
    while sum(map(len, forms)) <= _MOST_DIGITS:
        pairs = [_pairs(digits) for digits in forms]
        uses: Counter[int] = Counter()
        for found in pairs:
            uses.update({multiple: len(places) for multiple, places in found.items()})
        best = max(uses, key=lambda multiple: (uses[multiple], -multiple), default=0)
        if uses[best] < 2:
            break
        for digits, found in zip(forms, pairs, strict=True):
            for low, high in found.get(best, ()):
                _merge(digits, low, high, recipes)
    for digits in forms:
        while len(digits) > 1:
            for low, high in list(zip(digits[::2], digits[1::2], strict=False)):
                _merge(digits, low, high, recipes)
    return recipes
