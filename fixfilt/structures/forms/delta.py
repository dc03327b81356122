"""The delta form of a second-order section, for poles near z = 1, and its mirror for z = -1.

With Δ = 1 - 1/z, α = 1 + a1 + a2 and β = 1 - a2, a section is

    (c0 + c1 Δ + c2 Δ²) / (α/z + βΔ/z + Δ²)  =  (p/z + qΔ/z + b0 Δ²) / (α/z + βΔ/z + Δ²)

The constants are the small distances from z = 1 themselves, so each needs a short mantissa only.
The numerator is grouped as the denominator is, p = c0 and q = c0 + c1: then no past input is
stored, and zeros on the unit circle are q = 0, where no rounding can move them off it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from fixfilt.design.sos import Section
from fixfilt.fixed.equations import INPUT, Block, Term
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.structures.draft import EXACT, AutoFormat, Node
from fixfilt.structures.forms.base import (
    Basis,
    Constants,
    Scaled,
    SectionForm,
    result_copy,
    times,
    value_of,
)


@dataclass(frozen=True)
class DeltaBasis(Basis):
    """α, β, b0, p and q. A section of `order` 1 has no β and no q."""

    mirrored: bool
    """The constants are those of the section with -z for z."""
    order: int

    dc_constant = "p"

    def constants(self, section: Section) -> dict[str, Fraction]:
        b0, b1, b2, a1, a2 = section.mirrored if self.mirrored else section
        if self.order == 1:
            return {"alpha": 1 + a1 + a2, "b0": b0, "p": b0 + b1 + b2}
        return {"alpha": 1 + a1 + a2, "beta": 1 - a2, "b0": b0, "p": b0 + b1 + b2, "q": b0 - b2}

    def section(self, values: Mapping[str, Fraction]) -> Section:
        b0 = values["b0"]
        b2 = b0 - values["q"] if self.order == 2 else Fraction(0)
        a2 = 1 - values["beta"] if self.order == 2 else Fraction(0)
        section = Section(b0, values["p"] - b0 - b2, b2, values["alpha"] - 1 - a2, a2)
        return section.mirrored if self.mirrored else section


class DeltaForm(SectionForm):
    """y = Q(b0 x + s[-1]);  i = Q(i[-1] + p x - αy);  s = Q(s[-1] + i + q x - βy)

    Of first order: s = Q(s[-1] + p x - αy). The mirrored form negates every delayed signal. Pick it
    for poles near z = ±1, where a direct form needs long coefficients.
    """

    name = "delta"
    rank = 3
    suits_one_state_format = True

    def basis(self, section: Section, *, writable: bool = False) -> DeltaBasis:
        return DeltaBasis(mirrored=section.a1 > 0, order=2 if writable else max(1, section.order))

    def basis_of(self, block: Block) -> DeltaBasis:
        delayed = [term for eq in block.equations for term in eq.terms if term.delay]
        mirrored = any(term.scale < 0 for term in delayed)
        return DeltaBasis(mirrored, order=len({term.signal for term in delayed}))

    def describe(self, basis: Basis) -> str:
        assert isinstance(basis, DeltaBasis)
        return "mirrored delta form" if basis.mirrored else "delta form"

    def nodes(
        self, constants: Constants, basis: Basis, state: Format | AutoFormat
    ) -> tuple[Node, ...]:
        assert isinstance(basis, DeltaBasis)
        sign = Fraction(-1 if basis.mirrored else 1)
        alpha, p = constants["alpha"], constants["p"]
        # i is stored times `boost`, so that it can share a stated format with s.
        boost = Fraction(1)
        if isinstance(state, Format) and basis.order == 2:
            boost = power_of_two(_inner_shift(constants))

        nodes = [Node("y", (*times(constants["b0"], INPUT), Term("s", 1, sign)), state)]
        if alpha == p and isinstance(alpha, Scaled) and alpha.coefficient is not None:
            # One product, α(x - y), does for both.
            nodes.append(Node("d", (Term(INPUT), Term("y", 0, Fraction(-1))), EXACT))
            increment = times(alpha, "d", 0, boost)
        else:
            increment = times(p, INPUT, 0, boost) + times(alpha, "y", 0, -boost)
        if basis.order == 2:
            nodes.append(Node("i", (Term("i", 1, sign), *increment), state))
            increment = (
                Term("i", 0, 1 / boost),
                *times(constants["q"], INPUT),
                *times(constants["beta"], "y", 0, -1),
            )
        return (*nodes, Node("s", (Term("s", 1, sign), *increment), state), result_copy(state))


def _inner_shift(constants: Constants) -> int:
    """How many bits smaller than x and y the inner integrator stays, less one in reserve."""
    alpha, beta, p, q = (value_of(constants[name]) for name in ("alpha", "beta", "p", "q"))
    square = max(alpha, beta**2, q**2, abs(p))
    shift = 0
    while square * 4 ** (shift + 2) <= 1:
        shift += 1
    return shift


FORM = DeltaForm()
