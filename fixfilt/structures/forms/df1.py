"""Direct form I, plain and with error feedback."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from fixfilt.design.sos import Section
from fixfilt.fixed.equations import INPUT, Term
from fixfilt.fixed.formats import Format
from fixfilt.structures.draft import EXACT, AutoFormat, Node
from fixfilt.structures.forms.base import (
    Basis,
    Constants,
    SectionForm,
    feedback_terms,
    numerator_terms,
    result_copy,
)


class DirectForm1(SectionForm):
    """y = Q(b0 x + b1 x[-1] + b2 x[-2] - a1 y[-1] - a2 y[-2])

    One quantizer, and no inner signal that could overflow: the usual choice.
    """

    name = "df1"
    rank = 0
    suits_one_state_format = True

    def nodes(
        self, constants: Constants, basis: Basis, state: Format | AutoFormat
    ) -> tuple[Node, ...]:
        terms = numerator_terms(constants, INPUT) + feedback_terms(constants, "y")
        return (Node("y", terms, state),)


@dataclass(frozen=True)
class ErrorFeedback(DirectForm1):
    """acc = (the sum of DF1) + k1 e[-1] + k2 e[-2];  y = Q(acc);  e = acc - y

    This is noise shaping: the rounding error meets zeros near the poles, so y and its multipliers
    need few guard bits. If y saturates, e keeps only its low bits, so clipping is not fed back.
    """

    exact: bool
    """Whether e keeps every bit. If not, it drops those that the error target can do without."""

    def nodes(
        self, constants: Constants, basis: Basis, state: Format | AutoFormat
    ) -> tuple[Node, ...]:
        taps = feedback_taps(basis.quantized_section(constants))
        errors = tuple(Term("e", delay, Fraction(k)) for delay, k in enumerate(taps, 1) if k)
        terms = numerator_terms(constants, INPUT) + feedback_terms(constants, "y") + errors
        residue = AutoFormat(exact=self.exact, below="y")
        return (
            Node("acc", terms, EXACT),
            Node("y", (Term("acc"),), state),
            Node("e", (Term("acc"), Term("y", 0, Fraction(-1))), residue, "floor", "wrap"),
            result_copy(state),
        )

    def describe(self, basis: Basis) -> str:
        return "DF1 with error feedback"


def feedback_taps(section: Section) -> tuple[int, int]:
    """The k1 and k2, not both 0, for which (1 - k1/z - k2/z²)/A passes the least white noise."""
    # The autocorrelation of 1/A at lags 1 and 2, over its value at lag 0.
    lag1 = -section.a1 / (1 + section.a2)
    lag2 = -section.a1 * lag1 - section.a2

    def noise_power(taps: tuple[int, int]) -> Fraction:
        k1, k2 = taps
        return 1 + k1**2 + k2**2 + 2 * k1 * (k2 - 1) * lag1 - 2 * k2 * lag2

    candidates = (taps for taps in product((0, 1, -1, 2, -2), (0, -1, 1)) if any(taps))
    return min(candidates, key=noise_power)


FORM = DirectForm1()
