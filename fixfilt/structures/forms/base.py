"""What every form of second-order section has, and the pieces that forms are written with."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, NamedTuple

from fixfilt.design.sos import Section
from fixfilt.fixed.equations import Block, Coefficient, Term
from fixfilt.fixed.formats import Format
from fixfilt.structures.draft import EXACT, AutoFormat, Node

RESULT = "y"
"""What every form calls the section's result."""
RESULT_COPY = "out"
"""A copy of the result. It ends a form that computes the result before its state."""

DIRECT_NAMES = ("b0", "b1", "b2", "a1", "a2")


class Scaled(NamedTuple):
    """The constant offset + scale * coefficient, where `scale` is a shift. No coefficient is 1."""

    scale: Fraction
    coefficient: Coefficient | None = None
    offset: Fraction = Fraction(0)


Constants = Mapping[str, Coefficient | Scaled]
"""A section's quantized constants, by the names that its basis gives them."""


def value_of(constant: Coefficient | Scaled) -> Fraction:
    if isinstance(constant, Coefficient):
        return constant.value
    multiplied = constant.coefficient.value if constant.coefficient else 1
    return constant.offset + constant.scale * multiplied


@dataclass(frozen=True)
class Basis:
    """The constants that describe a section to a form. This one is scipy's b and a.

    A form with other constants subclasses it. They must be an affine function of b and a, because
    sizing predicts the response from the slope of each.
    """

    dc_constant: ClassVar[str] = "b1"
    """The constant that changes the gain at DC and leaves zeros on the unit circle."""

    def constants(self, section: Section) -> dict[str, Fraction]:
        """The exact constants. Those of the denominator come first."""
        return {name: getattr(section, name) for name in ("a1", "a2", "b0", "b1", "b2")}

    def section(self, values: Mapping[str, Fraction]) -> Section:
        """The inverse of `constants`."""
        return Section(**values)

    def quantized_section(self, constants: Constants) -> Section:
        return self.section({name: value_of(constant) for name, constant in constants.items()})


DIRECT = Basis()


class SectionForm(ABC):
    """A way to compute a second-order section. Its docstring is its equations and when to pick it.

    Sizing, retuning, the exports and the diagnosis know a form through this interface alone.
    """

    name: ClassVar[str]
    """Its value of the `form` key, its module, and its tag in a lock file."""
    rank: ClassVar[int]
    """Of forms that cost the same, sizing takes the one of lowest rank."""
    suits_one_state_format: ClassVar[bool] = False
    """Whether its signals are all of the result's size, so that sizing may pick it for a stated
    `state`."""
    before_numerator: ClassVar[tuple[str, ...]] = ()
    """The signals that do not grow with the section's own numerator."""

    @abstractmethod
    def nodes(
        self, constants: Constants, basis: Basis, state: Format | AutoFormat
    ) -> tuple[Node, ...]:
        """The equations. Stored signals have the format `state`, and the result is `RESULT`."""

    def basis(self, section: Section, *, writable: bool = False) -> Basis:
        """The constants to build `section` with. If `writable`, others may be written later."""
        return DIRECT

    def basis_of(self, block: Block) -> Basis:
        """The basis that a block of this form was built with."""
        return DIRECT

    def describe(self, basis: Basis) -> str:
        return self.name.upper()


def times(
    constant: Coefficient | Scaled, signal: str, delay: int = 0, scale: Fraction | int = 1
) -> tuple[Term, ...]:
    """scale * constant * signal[n - delay], as terms that are not zero."""
    if isinstance(constant, Coefficient):
        constant = Scaled(Fraction(1), constant)
    terms = []
    if constant.offset:
        terms.append(Term(signal, delay, scale * constant.offset))
    if constant.scale:
        terms.append(Term(signal, delay, scale * constant.scale, constant.coefficient))
    return tuple(terms)


def numerator_terms(c: Constants, signal: str) -> tuple[Term, ...]:
    """b0 v + b1 v[-1] + b2 v[-2], for the signal v."""
    return times(c["b0"], signal) + times(c["b1"], signal, 1) + times(c["b2"], signal, 2)


def feedback_terms(c: Constants, signal: str) -> tuple[Term, ...]:
    """-a1 v[-1] - a2 v[-2], for the signal v."""
    return times(c["a1"], signal, 1, -1) + times(c["a2"], signal, 2, -1)


def result_copy(state: Format | AutoFormat) -> Node:
    """The last node of a form that computes its result early: a block's last node is its output."""
    return Node(RESULT_COPY, (Term(RESULT),), state if isinstance(state, Format) else EXACT)
