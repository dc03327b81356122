"""The worst-case peak gain of a linear filter: how far a bounded input can drive its output."""

import math
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Gain:
    """Upper bounds on three sums over an impulse response h.

    `positive` bounds the sum of its positive samples, `negative` the magnitude of the sum of its
    negative ones, and `l1_norm` the sum of all |h[n]|. After an upsampler each is the worst over
    the phases of the output. `power` is the sum of squares, averaged over the phases. It is an
    estimate, and nan where none was made.
    """

    positive: Fraction
    negative: Fraction
    l1_norm: Fraction
    power: float = math.nan

    @classmethod
    def exact(cls, positive: Fraction, negative: Fraction) -> "Gain":
        return cls(positive, negative, positive + negative)

    def span(self, low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
        """The range of the output for any input from `low` <= 0 to `high` >= 0.

        The input is split into a part that is symmetric about zero, which the L1 norm scales, and
        a part of one sign.

        `sizing.signals.fraction_bits` has the same formula in floats, because its search evaluates
        it too often for rationals. That one is an estimate; only this one is used for bounds.
        """
        symmetric = min(high, -low) * self.l1_norm
        excess = high + low
        if excess >= 0:
            return -symmetric - excess * self.negative, symmetric + excess * self.positive
        return -symmetric + excess * self.positive, symmetric - excess * self.negative

    def then(self, other: "Gain") -> "Gain":
        """A bound for this filter followed by `other`: exact if neither response changes sign."""
        low, high = other.span(-self.negative, self.positive)
        return Gain(high, -low, self.l1_norm * other.l1_norm)

    def tightened(self, other: "Gain") -> "Gain":
        """The better of two bounds on the same response."""
        return Gain(
            min(self.positive, other.positive),
            min(self.negative, other.negative),
            min(self.l1_norm, other.l1_norm),
            self.power,
        )


ZERO = Gain(Fraction(0), Fraction(0), Fraction(0), 0.0)
UNITY = Gain(Fraction(1), Fraction(0), Fraction(1), 1.0)
