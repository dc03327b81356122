"""Exact transfer functions: rational functions of the unit delay 1/z, in python-flint's rationals.

Besides the algebra, this gives an upper bound in closed form on the L1 norm Σ|h[n]| of a stable
filter. With no pole or one, the sum is finite or geometric, and is exact. With more, take any r
between the largest pole radius and 1, and write |h[n]| as r^n · |h[n]|/r^n. By Cauchy-Schwarz,

    (Σ|h[n]|)² <= Σ r^2n · Σ h[n]²/r^2n = E / (1 - r²)

where E is the energy of a filter that is still stable, which the Schur-Cohn recursion gives
exactly. The bound is loose, so `kernel` applies it only to the tail of a response that it has
summed. Above `MAX_CLOSED_FORM_POLES` the rationals grow too long, and `long_loop` takes over.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import isqrt
from typing import Any

from flint import fmpq, fmpq_poly

from fixfilt.analysis.norms.gain import Gain
from fixfilt.analysis.norms.long_loop import Decay, LongLoop
from fixfilt.analysis.norms.polynomials import to_fraction
from fixfilt.analysis.norms.stability import deflated, is_stable, schur_cohn_energy

MAX_CLOSED_FORM_POLES = 16

DIFFERENCE = fmpq_poly([1, -1])


def _unweighted(poly: Any, radius: Any) -> list[Any]:
    """The coefficients that divide sample n of the impulse response by radius**n."""
    return [value / radius**n for n, value in enumerate(poly.coeffs())]


def _sqrt_rounded_up(square: Fraction) -> Fraction:
    """To about 64 significant bits."""
    if not square:
        return square
    shift = max(0, 64 - (square.numerator.bit_length() - square.denominator.bit_length()) // 2)
    return Fraction(isqrt(int(square * 4**shift)) + 1, 1 << shift)


def _fir_gain(taps: Any) -> Gain:
    whole = taps.numer()
    magnitude = int(sum(map(abs, whole.coeffs())))
    total = int(whole(1))
    scale = 2 * int(taps.denom())
    return Gain.exact(Fraction(magnitude + total, scale), Fraction(magnitude - total, scale))


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """numerator / denominator, where the denominator starts with 1. It is false if it is zero."""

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

    def closed_loop(self) -> "TransferFunction":
        """1 / (1 - self): the response of a feedback loop with this loop gain."""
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

    @property
    def has_long_loop(self) -> bool:
        return self.poles > MAX_CLOSED_FORM_POLES

    @cached_property
    def stable(self) -> bool | None:
        """Whether every pole lies strictly inside the unit circle. None: it is not decided."""
        return is_stable(self.denominator)

    @property
    def bounded(self) -> bool:
        """Whether a bound on the L1 norm is known. A long loop can be stable and have none."""
        return self._long_decay is not None if self.has_long_loop else bool(self.stable)

    @cached_property
    def _long_decay(self) -> Decay | None:
        """Of 1/denominator."""
        if not self.stable:
            return None
        short, spacing = deflated(self.denominator)
        loop = TransferFunction.of(1, short)
        if loop.has_long_loop:
            decay = LongLoop.of(short).decay
        else:
            decay = Decay(loop.gain.l1_norm, loop.time_constant)
        return decay and Decay(decay.l1_norm, spacing * decay.time_constant)

    @cached_property
    def _pole_margin(self) -> Any:
        """The largest of 1/2, 1/4, ... that is below every pole's distance to the unit circle."""
        margin = fmpq(1, 2)
        while schur_cohn_energy([], _unweighted(self.denominator, 1 - margin)) is None:
            margin /= 2
        return margin

    # All that follows is only for a filter that is `bounded`.

    @property
    def time_constant(self) -> float:
        """An upper bound on that of the slowest pole, in samples."""
        if self.has_long_loop:
            assert self._long_decay
            return self._long_decay.time_constant
        return float(min(1 / self._pole_margin, fmpq(1 << 1000)))

    @property
    def delay(self) -> float:
        """Roughly how many samples pass before the slowest pole sets the rate of decay."""
        if self.has_long_loop:
            return self.poles + self.time_constant
        return self.poles * self.time_constant  # As if all poles were one, repeated.

    @property
    def energy(self) -> Fraction:
        """The sum of squares of the impulse response. It is slow for a high order."""
        return to_fraction(schur_cohn_energy(self.numerator.coeffs(), self.denominator.coeffs()))

    def cauchy_schwarz_bound(self, numerator: Any) -> Fraction:
        """A bound on the L1 norm of another `numerator` over this denominator. No long loop."""
        radius = 1 - self._pole_margin * 3 / 4
        energy = schur_cohn_energy(
            _unweighted(numerator, radius), _unweighted(self.denominator, radius)
        )
        return _sqrt_rounded_up(to_fraction(energy / (1 - radius**2)))

    @cached_property
    def gain(self) -> Gain:
        """In closed form: exact with one pole or none, and else an upper bound."""
        if self.poles == 0:
            return _fir_gain(self.numerator)
        if self.poles == 1:
            return self._one_pole_gain()
        if self.has_long_loop:
            assert self._long_decay
            l1_norm = _fir_gain(self.numerator).l1_norm * self._long_decay.l1_norm
        else:
            l1_norm = self.cauchy_schwarz_bound(self.numerator)
        # The positive part less the negative part is the gain at DC.
        dc_gain = to_fraction(self.numerator(1) / self.denominator(1))
        return Gain((l1_norm + dc_gain) / 2, (l1_norm - dc_gain) / 2, l1_norm)

    def _one_pole_gain(self) -> Gain:
        pole = -self.denominator[1]
        sample = fmpq(0)
        samples = []
        for value in self.numerator.coeffs():
            sample = value + pole * sample
            samples.append(sample)
        # The rest is geometric. Its odd and its even samples each keep one sign, so each set
        # counts as one tap.
        odd_sum = sample * pole / (1 - pole**2)
        return _fir_gain(fmpq_poly([*samples, odd_sum, odd_sum * pole]))


NOTHING = TransferFunction.of(0)
WIRE = TransferFunction.of(1)
