"""The delta form of a second-order section, for poles near z = 1, and its mirror for z = -1.

With Δ = 1 - 1/z, α = 1 + a1 + a2 and β = 1 - a2, a section is

    (c0 + c1 Δ + c2 Δ²) / (α/z + βΔ/z + Δ²)  =  (p/z + qΔ/z + b0 Δ²) / (α/z + βΔ/z + Δ²)

The constants are the small distances from z = 1 themselves, so each needs a short mantissa only.
The numerator is grouped as the denominator is, p = c0 and q = c0 + c1: then no past input is
stored, and zeros on the unit circle are q = 0, where no rounding can move them off it.
"""

from collections.abc import Mapping
from fractions import Fraction

from fixfilt.design.sos import Section
from fixfilt.fixed.equations import INPUT, Term
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.structures.direct import Constants, copy_of_y, times
from fixfilt.structures.draft import EXACT, AutoFormat, Node


def constants(section: Section, order: int = 2) -> dict[str, Fraction]:
    """The constants of a section. One of `order` 1 has no beta and no q."""
    b0, b1, b2, a1, a2 = section
    found = {"alpha": 1 + a1 + a2, "beta": 1 - a2, "b0": b0, "p": b0 + b1 + b2, "q": b0 - b2}
    return found if order == 2 else {name: found[name] for name in ("alpha", "b0", "p")}


def section_of(values: Mapping[str, Fraction]) -> Section:
    """The inverse of `constants`."""
    b2, a2 = values["b0"] - values.get("q", values["b0"]), 1 - values.get("beta", Fraction(1))
    return Section(values["b0"], values["p"] - values["b0"] - b2, b2, values["alpha"] - 1 - a2, a2)


def inner_shift(values: Mapping[str, Fraction]) -> int:
    """How many bits smaller than x and y the inner integrator stays, less one in reserve."""
    square = max(values["alpha"], values["beta"] ** 2, values["q"] ** 2, abs(values["p"]))
    shift = 0
    while square * 4 ** (shift + 2) <= 1:
        shift += 1
    return shift


def delta(
    c: Constants,
    state: Format | AutoFormat,
    *,
    mirrored: bool = False,
    shift: int = 0,
    difference: bool = False,
) -> tuple[Node, ...]:
    """y = Q(b0 x + s1);  i = Q(i1 + p x - αy);  s = Q(s1 + i + q x - βy)

    Of first order: s = Q(s1 + p x - αy). If `mirrored`, the constants are those of the mirrored
    section and every delayed signal is negated. i is stored times 2**shift, so that it can share a
    stated format with s. With `difference`, p equals α and one product of d = x - y does for both.
    """

    def past(name: str) -> tuple[Term, ...]:
        return (Term(name, 1, Fraction(-1 if mirrored else 1)),)

    nodes = [Node("y", times(c["b0"], INPUT) + past("s"), state)]
    up = power_of_two(shift)
    drive = times(c["p"], INPUT, 0, up) + times(c["alpha"], "y", 0, -up)
    if difference:
        nodes.append(Node("d", (Term(INPUT), Term("y", 0, Fraction(-1))), EXACT))
        drive = times(c["alpha"], "d", 0, up)
    if "beta" in c:
        nodes.append(Node("i", past("i") + drive, state))
        drive = (Term("i", 0, 1 / up), *times(c["q"], INPUT), *times(c["beta"], "y", 0, -1))
    return (*nodes, Node("s", past("s") + drive, state), copy_of_y(state))
