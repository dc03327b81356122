"""The direct forms of a second-order section."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from fixfilt.design.sos import Section
from fixfilt.fixed.equations import INPUT, Coefficient, Term
from fixfilt.fixed.formats import Format
from fixfilt.structures.draft import EXACT, AutoFormat, Node


class Scaled(NamedTuple):
    """A constant as `offset` plus a shift of a coefficient, or plus a shift alone."""

    scale: Fraction
    coefficient: Coefficient | None = None
    offset: Fraction = Fraction(0)


Constants = Mapping[str, Coefficient | Scaled]


def times(
    constant: Coefficient | Scaled, signal: str, delay: int = 0, scale: Fraction | int = 1
) -> tuple[Term, ...]:
    """scale * constant * signal[n - delay], as terms that are not zero."""
    if isinstance(constant, Coefficient):
        constant = Scaled(Fraction(1), constant)
    parts = (constant.offset, None), (constant.scale, constant.coefficient)
    return tuple(Term(signal, delay, scale * size, named) for size, named in parts if size)


def copy_of_y(state: Format | AutoFormat) -> Node:
    """The last node of a form that computes y early, since a block's last node is its output."""
    return Node("out", (Term("y"),), state if isinstance(state, Format) else EXACT)


def _forward(c: Constants, signal: str) -> tuple[Term, ...]:
    return times(c["b0"], signal) + times(c["b1"], signal, 1) + times(c["b2"], signal, 2)


def _feedback(c: Constants, signal: str) -> tuple[Term, ...]:
    return times(c["a1"], signal, 1, -1) + times(c["a2"], signal, 2, -1)


def df1(c: Constants, state: Format | AutoFormat) -> tuple[Node, ...]:
    """y = Q(b0 x + b1 x1 + b2 x2 - a1 y1 - a2 y2)

    One quantizer and no inner node to overflow: the usual choice.
    """
    return (Node("y", _forward(c, INPUT) + _feedback(c, "y"), state),)


def feedback_taps(section: Section) -> tuple[int, int]:
    """The k1 and k2, not both 0, for which (1 - k1/z - k2/z²)/A passes the least white noise."""
    a1, a2 = section.a1, section.a2
    lag1 = -a1 / (1 + a2)  # The autocorrelation of 1/A, over its value at lag 0.
    lag2 = -a1 * lag1 - a2

    def power(taps: tuple[int, int]) -> Fraction:
        k1, k2 = taps
        return 1 + k1**2 + k2**2 + 2 * k1 * (k2 - 1) * lag1 - 2 * k2 * lag2

    return min((taps for taps in product((0, 1, -1, 2, -2), (0, -1, 1)) if any(taps)), key=power)


def df1_with_feedback(
    c: Constants, state: Format | AutoFormat, taps: tuple[int, int], *, exact: bool
) -> tuple[Node, ...]:
    """acc = b0 x + b1 x1 + b2 x2 - a1 y1 - a2 y2 + k1 e1 + k2 e2;  y = Q(acc);  e = acc - y

    The rounding error meets zeros near the poles, so y and its multipliers need few guard bits.
    If y saturates, e keeps only its low bits: clipping is not fed back. Unless `exact`, e drops
    the bits that the error target can do without.
    """
    errors = tuple(Term("e", delay, Fraction(k)) for delay, k in enumerate(taps, 1) if k)
    residue = AutoFormat(exact=exact, below="y")
    return (
        Node("acc", _forward(c, INPUT) + _feedback(c, "y") + errors, EXACT),
        Node("y", (Term("acc"),), state),
        Node("e", (Term("acc"), Term("y", 0, Fraction(-1))), residue, "floor", "wrap"),
        copy_of_y(state),
    )


def df2(c: Constants, state: Format | AutoFormat) -> tuple[Node, ...]:
    """w = Q(x - a1 w1 - a2 w2);  y = Q(b0 w + b1 w1 + b2 w2)

    Two delays only, but w carries the whole gain of the poles.
    """
    return (Node("w", (Term(INPUT), *_feedback(c, "w")), state), Node("y", _forward(c, "w"), state))


def df2t(c: Constants, state: Format | AutoFormat) -> tuple[Node, ...]:
    """y = Q(b0 x + s1[-1]);  s1 = Q(b1 x - a1 y + s2[-1]);  s2 = Q(b2 x - a2 y)

    Two delays that stay near the signal's size, for three quantizers.
    """
    nodes: list[Node] = []
    carried: tuple[Term, ...] = ()
    for order in (2, 1):
        terms = times(c[f"b{order}"], INPUT) + times(c[f"a{order}"], "y", 0, -1) + carried
        if terms:
            nodes.insert(0, Node(f"s{order}", terms, state))
            carried = (Term(f"s{order}", 1),)
    return (Node("y", times(c["b0"], INPUT) + carried, state), *nodes, copy_of_y(state))
