"""The constants of the first- and second-order loops that LPF1 to LPF7 share.

First order:   y += α(w - y)
Second order:  v += α(w - y) - βv;  y += v
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from fixfilt.design.filters.s_plane import analog_of
from fixfilt.design.sos import Section, linear
from fixfilt.design.stage import Prototype
from fixfilt.fixed.bits import split_twos
from fixfilt.fixed.formats import power_of_two
from fixfilt.fixed.linear import AnalogFilter
from fixfilt.response.allowance import Allowance
from fixfilt.response.transfer import quadratic_roots

LEAST_CONSTANT = (2.0**-32, 2.0**-44)
"""In a first- and a second-order loop. Below it, float64 sections no longer hold the poles."""

LoopKind = Literal["backward", "bilinear", "blocker"]

_ZERO = Fraction(0)


@dataclass(frozen=True)
class LpfConstants:
    """A loop, of second order if it has a `beta`. Its `kind` says what goes in and comes out.

    "backward": w = x. "bilinear": w = (x + x1)/2, or (x + 2x1 + x2)/4; or, with a `k`,
    αw = αx1 + k(x - 2x1 + x2). "blocker": w = x, and the output is x - y1.
    """

    kind: LoopKind
    alpha: Fraction
    beta: Fraction | None = None
    k: Fraction | None = None

    @property
    def named(self) -> dict[str, Fraction]:
        values = {"alpha": self.alpha, "beta": self.beta, "k": self.k}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def section(self) -> Section:
        alpha, beta = self.alpha, self.beta
        feedback = (alpha - 1, _ZERO) if beta is None else (alpha + beta - 2, 1 - beta)
        if self.kind == "blocker":
            return Section(Fraction(1), Fraction(-1), _ZERO, *feedback)
        if self.kind == "backward":
            return Section(alpha, _ZERO, _ZERO, *feedback)
        if beta is None:
            return Section(alpha / 2, alpha / 2, _ZERO, *feedback)
        k = alpha / 4 if self.k is None else self.k
        return Section(k, alpha - 2 * k, k, *feedback)

    @property
    def offsets(self) -> list[complex]:
        """One minus each pole, which keeps its digits when the pole is next to 1."""
        if self.beta is None:
            return [complex(self.alpha)]
        return quadratic_roots(1, -float(self.alpha + self.beta), float(self.alpha))

    @property
    def least(self) -> float:
        return LEAST_CONSTANT[0] if self.beta is None else LEAST_CONSTANT[1]

    @property
    def buildable(self) -> bool:
        """Whether the loop is stable, and not too slow for floating point to describe."""
        return min(self.alpha, self.beta or self.alpha) >= self.least and self.section.stable

    @property
    def denominator(self) -> int:
        """The n that the integer form divides by."""
        return math.lcm(*(value.denominator for value in self.named.values()))

    @property
    def divisor(self) -> int:
        """What is left of that division once the shift is taken out: 1 if it is only a shift."""
        return _odd(self.denominator)

    @property
    def multiples(self) -> tuple[int, ...]:
        """The odd numbers that the integer form multiplies by."""
        return tuple(_odd((value * self.denominator).numerator) for value in self.named.values())

    @property
    def adders(self) -> int:
        """Of the integer form, with its products as shifts and adds, leaving out the division."""
        if self.beta is None:
            sums = 2 if self.kind == "backward" else 3
        elif self.kind != "bilinear":
            sums = 4
        elif self.k is None:
            sums = 6 + extra_adders(self.multiples[0])  # k is α/4.
        else:
            sums = 6
        return sums + sum(map(extra_adders, self.multiples))

    @property
    def damping(self) -> float | None:
        """The d of the analog filter that a bilinear second-order loop imitates."""
        if self.beta is None or self.kind != "bilinear":
            return None
        return float(self.beta) / math.sqrt(self.alpha * (4 - self.alpha - 2 * self.beta))

    def analog(self, sample_rate: float) -> AnalogFilter | None:
        """The analog filter that these constants are the transform of, if it is a stable one."""
        alpha, beta = self.alpha, self.beta
        bilinear = self.kind != "backward"
        scale = 2 if bilinear else 1  # s is in units of this many times the sample rate.
        numerator: tuple[Fraction, ...] = (alpha,)
        if beta is None:
            denominator: tuple[Fraction, ...] = (scale - alpha, alpha)
            if self.kind == "blocker":
                numerator = (Fraction(2), _ZERO)
        elif bilinear:
            denominator = (4 - alpha - 2 * beta, 2 * beta, alpha)
            if self.k is not None:
                numerator = (4 * self.k - alpha, _ZERO, alpha)
        else:
            denominator = (1 - beta, beta - alpha, alpha)
        if min(denominator) <= 0:
            return None
        return analog_of(numerator, denominator, sample_rate * scale)


@dataclass(frozen=True, kw_only=True)
class IntegerLpf(Prototype):
    """A loop to be built in its integer form."""

    constants: LpfConstants
    free: tuple[str, ...]
    """The constants that the user did not state, and that may be rounded."""
    rounds_output: bool
    """Its value goes straight to a stated format: the stage's `output`, or the design's."""

    def has_open_coefficients(self) -> bool:
        return bool(self.free)

    def rounded(self, allowance: Allowance) -> LpfConstants:
        """The constants with the fewest bits that keep the response within `allowance`."""
        exact = self.constants
        if not self.free:
            return exact
        # Multiples of the stated constants' odd denominator need no further division.
        base = _odd(
            math.lcm(*(v.denominator for k, v in exact.named.items() if k not in self.free))
        )
        for bits in range(1, 54):
            values = {name: _shortened(exact.named[name] * base, bits) / base for name in self.free}
            trial = replace(exact, **values)  # type: ignore[arg-type]
            if trial.section.stable and allowance.excess(linear([trial.section]))[1] <= 1:
                break
        return trial


def _odd(number: int) -> int:
    return split_twos(number)[0]


def extra_adders(multiple: int) -> int:
    """The adders that multiply by a positive integer: its nonzero signed digits, less one."""
    return ((3 * multiple) ^ multiple).bit_count() - 1


def _shortened(value: Fraction, bits: int) -> Fraction:
    step = power_of_two(math.frexp(value)[1] - bits)
    return round(value / step) * step
