"""Equations whose formats may still be open: what a structure returns and sizing completes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import singledispatch

from fixfilt.design.stage import Prototype
from fixfilt.fixed.bits import fraction_bits, split_twos
from fixfilt.fixed.datapath import RateSetting
from fixfilt.fixed.equations import Block, Coefficient, Downsample, Equation, Term, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.fixed.linear import Linear
from fixfilt.fixed.rounding import Overflow, Rounding
from fixfilt.fixed.target import Target
from fixfilt.response.allowance import Allowance, Fidelity, masks_of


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
    """An `Equation` whose format may still be open. Modes left as None are the stage's."""

    name: str
    terms: tuple[Term, ...]
    format: Format | AutoFormat
    rounding: Rounding | None = None
    overflow: Overflow | None = None
    divisor: int = 1
    modular: bool = False

    @property
    def is_exact(self) -> bool:
        """Whether its format is left to sizing, which must keep every bit of the sum."""
        return isinstance(self.format, AutoFormat) and self.format.exact

    def sized(self, format: Format, *, wrap: bool = False) -> Equation:
        """The equation in `format`. With `wrap` it cannot overflow, so it need not saturate."""
        assert self.rounding and self.overflow, "sizing fills in the stage's modes first"
        overflow = "wrap" if wrap else self.overflow
        return Equation(
            self.name, self.terms, format, self.rounding, overflow, self.divisor, self.modular
        )


@dataclass(frozen=True)
class Draft:
    """A `Block` that is not yet sized. Sizing puts the stage's number in front of its name."""

    name: str
    nodes: tuple[Node, ...]
    form: str | None = None

    def path(self, node: Node) -> str:
        """The design-wide name of one of its nodes."""
        return f"{self.name}.{node.name}"

    def sized(self, input: Format, equations: Iterable[Equation]) -> Block:
        return Block(self.name, input, tuple(equations), form=self.form)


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
    fidelity: Fidelity = field(default_factory=Fidelity)

    def allowance(self, prototype: Prototype) -> Allowance:
        """All the limits on rounding the coefficients of a stage that keeps its rate."""
        masks = masks_of(prototype.scheme, prototype.requirements, float(self.sample_rate))
        error = min(self.tolerance, prototype.response_error)
        return Allowance(prototype.ideal, error, self.fidelity, list(masks))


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
def realize(prototype: Prototype, context: StageContext) -> Realization:
    """Build a prototype. Each structure registers itself for its kind; sizing does cascades."""
    raise TypeError(f"no structure is registered for {type(prototype).__name__}")


# The names that the first release gave these. Users' structures may import them.
Open = AutoFormat
Site = StageContext
