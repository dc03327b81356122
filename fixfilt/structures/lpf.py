"""The integer forms of LPF1 to LPF7 and the DC blocker.

Each keeps s = n·y, where n is the constants' common denominator, and divides once. The remainder
stays in s, so the gain at DC is exactly one and there is no dead band.
"""

import math
from fractions import Fraction

from fixfilt.design.filters.lpf_constants import IntegerLpf, LpfConstants
from fixfilt.design.sos import linear
from fixfilt.fixed.equations import INPUT, Term
from fixfilt.structures.constants import constant_product
from fixfilt.structures.draft import (
    EXACT,
    AutoFormat,
    Draft,
    Node,
    Realization,
    StageContext,
    realize,
)

_HALF = Fraction(1, 2)
_MINUS = Fraction(-1)
_GUARD_BITS = 4  # past the output's, for a value that later stages still filter


def _first_order(c: LpfConstants, name: str, format: AutoFormat) -> tuple[Node, ...]:
    """s += p(w - y[-1]);  y = Q(s/q), for α = p/q

    Below α = 1, s/q moves toward a constant input and never past it, so under every rounding
    mode y arrives there and stays.
    """
    p, q = c.alpha.as_integer_ratio()
    w = [Term(INPUT, delay, _HALF) for delay in (0, 1)] if c.kind == "bilinear" else [Term(INPUT)]
    before, step = constant_product("alpha", p, "d", (*w, Term(name, 1, _MINUS)))
    total = Node("s", (Term("s", 1), *step), EXACT)
    return (*before, total, Node(name, (Term("s"),), format, divisor=q))


def _second_order(c: LpfConstants, name: str, format: AutoFormat) -> tuple[Node, ...]:
    """i += x[-1] - y[-1];  s += n(αi + k(x - x[-1]) - βy[-1]);  y = Q(s/n)

    This is v += α(w - y) - βv; y += v, with v summed out: the sum of v is y. LPF3 has x for
    x[-1] and no k; the bilinear forms have k = α/4.
    """
    assert c.beta is not None
    n = c.denominator
    input_delay = 1 if c.kind == "bilinear" else 0
    error = (Term(INPUT, input_delay), Term(name, 1, _MINUS))
    terms = constant_product("alpha", n * c.alpha, "", (Term("i"),))[1]
    terms += constant_product("beta", n * c.beta, "", (Term(name, 1, _MINUS),))[1]
    before: tuple[Node, ...] = ()
    if c.kind == "bilinear":
        before, slope = constant_product(
            "k", n * c.section.b0, "d", (Term(INPUT), Term(INPUT, 1, _MINUS))
        )
        terms += slope
    return (
        *before,
        Node("i", (Term("i", 1), *error), EXACT),
        Node("s", (Term("s", 1), *terms), EXACT),
        Node(name, (Term("s"),), format, divisor=n),
    )


def _error_gain(c: LpfConstants) -> float:
    """A bound on the L1 norm from the rounding error to y.

    That path is (1 - 1/z)^order over the denominator. Its factors give one bound, and its partial
    fractions another.
    """
    offsets = c.offsets
    gaps = [(2 * d.real - abs(d) ** 2) / (1 + abs(1 - d)) for d in offsets]  # 1 - |pole|
    bound = math.prod(1 + abs(d) / gap for d, gap in zip(offsets, gaps, strict=True))
    if len(offsets) == 2 and (apart := abs(offsets[0] - offsets[1])):
        tails = (abs(d) ** 2 / apart / gap for d, gap in zip(offsets, gaps, strict=True))
        bound = min(bound, 1 + sum(tails))
    return bound * 1.001


def nodes(c: LpfConstants, context: StageContext, rounds_output: bool) -> tuple[Node, ...]:
    """The equations of one of these filters. Its value is never coarser than its input."""
    frac = max(context.input.frac, context.output.frac + (0 if rounds_output else _GUARD_BITS))
    if c.kind == "blocker":
        rest = Node("y", (Term(INPUT), Term("m", 1, _MINUS)), EXACT)
        return (*_first_order(c, "m", AutoFormat(frac=frac)), rest)
    if c.beta is None and (c.alpha < 1 or c.kind == "backward"):
        return _first_order(c, "y", AutoFormat(frac=frac))
    # These filters can have a limit cycle about a constant input. Guard bits keep it within half
    # an LSB, and rounding to nearest then gives the constant itself. The error path has no gain at
    # DC, so only the error's spread counts: one LSB, or two when rounding toward zero.
    guard = math.frexp(_error_gain(c) * (2 if context.rounding == "trunc" else 1))[1]
    loop = (_first_order if c.beta is None else _second_order)(
        c, "f", AutoFormat(frac=frac + guard)
    )
    nearest = context.rounding if context.rounding.startswith("half") else "half_up"
    return (*loop, Node("y", (Term("f"),), AutoFormat(frac=frac), nearest))


@realize.register
def lpf(prototype: IntegerLpf, context: StageContext) -> Realization:
    constants = prototype.rounded(context.allowance(prototype))
    chosen = ", ".join(f"{name} = {constants.named[name]}" for name in prototype.free)
    return Realization(
        (Draft("loop", nodes(constants, context, prototype.rounds_output)),),
        linear([constants.section]),
        choices=(f"integer form with {chosen}",) if chosen else (),
    )
