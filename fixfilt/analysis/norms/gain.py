"""How far a bounded signal can move what it feeds."""

import math
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Gain:
    """Upper bounds on an impulse response's positive part, negative part and L1 norm.

    After an upsampler each is the worst over the phases of the output. `power` is the sum of
    squares, averaged over the phases. It is an estimate, and nan where none was made.
    """

    positive: Fraction
    negative: Fraction
    l1_norm: Fraction
    power: float = math.nan

    @classmethod
    def exact(cls, positive: Fraction, negative: Fraction) -> "Gain":
        return cls(positive, negative, positive + negative)

    def span(self, low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
        """The range of the output for any input from `low` <= 0 to `high` >= 0."""
        even, extra = min(high, -low) * self.l1_norm, high + low
        if extra >= 0:
            return -even - extra * self.negative, even + extra * self.positive
        return -even + extra * self.positive, even - extra * self.negative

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
