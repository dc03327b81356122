"""Transposed direct form II."""

from fixfilt.fixed.equations import INPUT, Term
from fixfilt.fixed.formats import Format
from fixfilt.structures.draft import AutoFormat, Node
from fixfilt.structures.forms.base import Basis, Constants, SectionForm, result_copy, times


class TransposedDirectForm2(SectionForm):
    """y = Q(b0 x + s1[-1]);  s1 = Q(b1 x - a1 y + s2[-1]);  s2 = Q(b2 x - a2 y)

    Two delays that stay near the signal's size, for three quantizers.
    """

    name = "df2t"
    rank = 1

    def nodes(
        self, constants: Constants, basis: Basis, state: Format | AutoFormat
    ) -> tuple[Node, ...]:
        # From s2 to s1, so that a state with no terms is left out, with the term that reads it.
        states: list[Node] = []
        carried: tuple[Term, ...] = ()
        for k in (2, 1):
            terms = times(constants[f"b{k}"], INPUT) + times(constants[f"a{k}"], "y", 0, -1)
            if terms + carried:
                states.insert(0, Node(f"s{k}", terms + carried, state))
                carried = (Term(f"s{k}", 1),)
        result = Node("y", times(constants["b0"], INPUT) + carried, state)
        return (result, *states, result_copy(state))


FORM = TransposedDirectForm2()
