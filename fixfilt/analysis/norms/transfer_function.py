"""Exact transfer functions, as polynomials in the unit delay."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count
from math import isqrt
from typing import Any

from flint import fmpq, fmpq_poly

from fixfilt.analysis.norms.gain import Gain

MAX_POLES = 16
"""Of one block. The exact tests grow steeply with it, and no structure has more than a few."""

DIFFERENCE = fmpq_poly([1, -1])


def to_fmpq(value: Fraction | float) -> Any:
    return fmpq(*value.as_integer_ratio())


def to_fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def polynomial(coefficients: Iterable[Fraction | float]) -> Any:
    return fmpq_poly([to_fmpq(value) for value in coefficients])


def _energy(numerator: Sequence[Any], denominator: Sequence[Any]) -> Any:
    """The sum of squares of the impulse response; None unless every pole is inside the circle.

    This is the Schur-Cohn recursion, with Åström's extension to the numerator.
    """
    size = max(len(numerator), len(denominator))
    b, a = ([*row, *[fmpq(0)] * (size - len(row))] for row in (numerator, denominator))
    total = fmpq(0)
    for k in range(size - 1, -1, -1):
        if a[0] <= 0:
            return None
        reflection, weight = a[k] / a[0], b[k] / a[0]
        total += weight * b[k]
        b = [b[i] - weight * a[k - i] for i in range(k)]
        a = [a[i] - reflection * a[k - i] for i in range(k)]
    return total / denominator[0]


def _stretched(poly: Any, radius: Any) -> list[Any]:
    """The coefficients of the response whose sample n is divided by radius**n."""
    return [value / radius**n for n, value in enumerate(poly.coeffs())]


def _root_above(square: Fraction) -> Fraction:
    shift = max(0, 64 - (square.numerator.bit_length() - square.denominator.bit_length()) // 2)
    return Fraction(isqrt(int(square * 4**shift)) + 1, 1 << shift) if square else square


def _signed_sums(poly: Any) -> tuple[Fraction, Fraction]:
    whole = poly.numer()
    size, total = int(sum(map(abs, whole.coeffs()))), int(whole(1))
    scale = 2 * int(poly.denom())
    return Fraction(size + total, scale), Fraction(size - total, scale)


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """numerator / denominator, where the denominator starts with 1."""

    numerator: Any
    denominator: Any

    @classmethod
    def of(cls, numerator: Any, denominator: Any = 1) -> "TransferFunction":
        """In lowest terms, so that a pole which a zero cancels is gone."""
        numerator, denominator = fmpq_poly(numerator), fmpq_poly(denominator)
        if denominator.degree() > 0:
            common = numerator.gcd(denominator)
            numerator, denominator = numerator // common, denominator // common
        return cls(numerator / denominator[0], denominator / denominator[0])

    def __bool__(self) -> bool:
        return bool(self.numerator != 0)

    def __add__(self, other: "TransferFunction") -> "TransferFunction":
        numerator = self.numerator * other.denominator + other.numerator * self.denominator
        return TransferFunction.of(numerator, self.denominator * other.denominator)

    def __mul__(self, other: "TransferFunction") -> "TransferFunction":
        return TransferFunction.of(
            self.numerator * other.numerator, self.denominator * other.denominator
        )

    def closed(self) -> "TransferFunction":
        """1 / (1 - self): what a loop through this filter does."""
        return TransferFunction.of(self.denominator, self.denominator - self.numerator)

    @property
    def poles(self) -> int:
        return int(self.denominator.degree())

    @property
    def order(self) -> int:
        return max(int(self.numerator.degree()), self.poles)

    @property
    def integrates(self) -> bool:
        """Whether there is a pole at z = 1."""
        return bool(self.denominator(1) == 0)

    @cached_property
    def stable(self) -> bool:
        """Whether every pole is shown to lie strictly inside the unit circle. The test is exact."""
        return self.poles <= MAX_POLES and _energy([], self.denominator.coeffs()) is not None

    @cached_property
    def margin(self) -> Any:
        """A power of two below every pole's distance to the circle, and within half the least."""
        gaps = (fmpq(1, 1 << k) for k in count(1))
        return next(g for g in gaps if _energy([], _stretched(self.denominator, 1 - g)) is not None)

    @property
    def energy(self) -> Fraction:
        """Of a stable filter: the sum of its impulse response's squares."""
        return to_fraction(_energy(self.numerator.coeffs(), self.denominator.coeffs()))

    def rough_peak(self, numerator: Any) -> Fraction:
        """A bound in closed form on the L1 norm of `numerator` over this stable denominator.

        By Cauchy-Schwarz, (Σ|h[n]|)² <= Σ r^2n · Σ h[n]²/r^2n for r between the poles and 1.
        """
        radius = 1 - self.margin * 3 / 4
        energy = _energy(_stretched(numerator, radius), _stretched(self.denominator, radius))
        return _root_above(to_fraction(energy / (1 - radius**2)))

    @cached_property
    def gain(self) -> Gain:
        """Of a stable filter, in closed form: exact with one pole or none, and else rough."""
        if self.poles == 0:
            return Gain.exact(*_signed_sums(self.numerator))
        if self.poles > 1:
            peak = self.rough_peak(self.numerator)
            steady = to_fraction(self.numerator(1) / self.denominator(1))
            return Gain((peak + steady) / 2, (peak - steady) / 2, peak)
        pole, sample, samples = -self.denominator[1], fmpq(0), []
        for value in self.numerator.coeffs():
            sample = value + pole * sample
            samples.append(sample)
        # The rest is geometric: its odd and its even samples each keep one sign.
        rest = sample * pole / (1 - pole**2)
        return Gain.exact(*_signed_sums(fmpq_poly([*samples, rest, rest * pole])))


NOTHING = TransferFunction.of(0)
WIRE = TransferFunction.of(1)
