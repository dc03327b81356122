"""Equations whose formats may still be open: what a structure returns and sizing completes."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import singledispatch

from fixfilt.design.stage import Prototype
from fixfilt.fixed.bits import fraction_bits, split_twos
from fixfilt.fixed.datapath import RateSetting
from fixfilt.fixed.equations import Coefficient, Downsample, Term, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.fixed.linear import Linear
from fixfilt.fixed.rounding import Overflow, Rounding
from fixfilt.fixed.target import Target


@dataclass(frozen=True)
class AutoFormat:
    """A format left to sizing, which always picks the integer bits.

    The fraction length is that of the exact sum if `exact`, and else what the error target needs.
    With `frac` it is at least that, and more only if the target cannot be met otherwise.
    A value `below` another node is what that node's rounding left, and spans one of its LSBs.
    """

    frac: int | None = None
    exact: bool = False
    below: str | None = None


ROUNDED = AutoFormat()
EXACT = AutoFormat(exact=True)


@dataclass(frozen=True)
class Node:
    """An `Equation` in the making. Modes left as None are the stage's."""

    name: str
    terms: tuple[Term, ...]
    format: Format | AutoFormat
    rounding: Rounding | None = None
    overflow: Overflow | None = None
    divisor: int = 1
    modular: bool = False


@dataclass(frozen=True)
class Draft:
    """A `Block` in the making. Sizing puts the stage's number in front of its name."""

    name: str
    nodes: tuple[Node, ...]


@dataclass(frozen=True)
class StageContext:
    """What a structure may know of its surroundings."""

    input: Format
    output: Format
    """The stage's stated output format, or else the design's: the precision worth keeping."""
    rounding: Rounding
    overflow: Overflow
    tolerance: float = 0.001
    """The largest |H_quantized - H_ideal| that the stage's free coefficients may leave."""
    sample_rate: Fraction = Fraction(1)
    target: Target = field(default_factory=Target)


@dataclass(frozen=True)
class Realization:
    """A stage as drafts.

    If its last node is `ROUNDED` or `EXACT` and no node reads it, a stated output format goes to
    that node, so that the value is rounded once.
    """

    steps: tuple[Draft | Downsample | Upsample, ...]
    quantized: Linear
    rates: tuple[RateSetting, ...] = ()
    choices: tuple[str, ...] = ()


def narrowest(name: str, value: Fraction) -> Coefficient:
    """A nonzero binary fraction in the fewest bits."""
    code, _ = split_twos(value.numerator)
    return Coefficient(name, code, Format.holding(code, code, fraction_bits(value)))


@singledispatch
def realize(prototype: Prototype, site: StageContext) -> Realization:
    """Build a prototype. Each structure registers itself for its kind; sizing does cascades."""
    raise TypeError(f"no structure is registered for {type(prototype).__name__}")


# The names that the first release gave these. Users' structures may import them.
Open = AutoFormat
Site = StageContext
