"""Direct form II."""

from fixfilt.fixed.equations import INPUT, Term
from fixfilt.fixed.formats import Format
from fixfilt.structures.draft import AutoFormat, Node
from fixfilt.structures.forms.base import (
    Basis,
    Constants,
    SectionForm,
    feedback_terms,
    numerator_terms,
)


class DirectForm2(SectionForm):
    """w = Q(x - a1 w[-1] - a2 w[-2]);  y = Q(b0 w + b1 w[-1] + b2 w[-2])

    Two delays only, but w carries the whole gain of the poles.
    """

    name = "df2"
    rank = 2
    before_numerator = ("w",)

    def nodes(
        self, constants: Constants, basis: Basis, state: Format | AutoFormat
    ) -> tuple[Node, ...]:
        return (
            Node("w", (Term(INPUT), *feedback_terms(constants, "w")), state),
            Node("y", numerator_terms(constants, "w"), state),
        )


FORM = DirectForm2()
