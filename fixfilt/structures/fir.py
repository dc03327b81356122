"""The moving average, FIR filters and plain decimation."""

import math
from fractions import Fraction

from fixfilt.design.filters.fir import Average, Decimation, Taps
from fixfilt.errors import InputError
from fixfilt.fixed.equations import INPUT, Coefficient, Downsample, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.linear import Linear
from fixfilt.fixed.rounding import to_code
from fixfilt.structures.constants import constant_product
from fixfilt.structures.draft import EXACT, ROUNDED, Draft, Node, Realization, StageContext, realize
from fixfilt.structures.taps import shortest_taps


@realize.register
def average(prototype: Average, context: StageContext) -> Realization:
    """s += x - x[-N];  y = Q(s/N)

    The sum is exact, so it never drifts.
    """
    length = prototype.length
    input = context.input
    format = Format(input.signed, input.word + (length - 1).bit_length(), input.frac)
    terms = (Term("s", 1), Term(INPUT), Term(INPUT, length, Fraction(-1)))
    # Modular, as a CIC's integrator is: the comb cancels its pole, and the true sum always fits.
    total = Node("s", terms, format, "floor", "wrap", modular=True)
    mean = Node("y", (Term("s"),), ROUNDED, divisor=length)
    return Realization((Draft("average", (total, mean)),), prototype.ideal)


@realize.register
def rate_change(prototype: Decimation, context: StageContext) -> Realization:
    return Realization((Downsample(prototype.ideal.down),), prototype.ideal)


def _stated_codes(taps: list[Fraction], format: Format) -> list[int]:
    codes = [to_code(tap, format.frac) for tap in taps]
    for index, code in enumerate(codes):
        if not format.min_code <= code <= format.max_code:
            wider = Format.holding(min(codes), max(codes), format.frac)
            raise InputError(
                f"taps[{index}] = {float(taps[index]):.6g} does not fit {format.describe()}. "
                f"Use {wider}, or leave `coefficients` out."
            )
    if not any(codes):
        needed = 1 - math.frexp(max(map(abs, taps)))[1]
        raise InputError(
            f"every tap rounds to zero in {format}. "
            f"Use more than {needed} fraction bits, or leave `coefficients` out."
        )
    return codes


@realize.register
def fir(prototype: Taps, context: StageContext) -> Realization:
    """y = Q(h0 x + h1 x[-1] + ...). Two mirrored taps of equal size share a product."""
    taps = [Fraction(tap) for tap in prototype.ideal.taps]
    format = prototype.coefficients
    if format:
        codes = _stated_codes(taps, format)
        values = [code * format.lsb for code in codes]
    else:
        values = shortest_taps(taps, context.allowance(prototype))
    nodes: list[Node] = []
    terms: list[Term] = []
    for delay, value in enumerate(values):
        mirror = len(values) - 1 - delay
        paired = mirror != delay and abs(values[mirror]) == abs(value)
        if not value or (paired and mirror < delay):
            continue
        inputs: tuple[Term, ...] = (Term(INPUT, delay),)
        if paired:
            inputs += (Term(INPUT, mirror, values[mirror] / value),)
        before: tuple[Node, ...]
        product: tuple[Term, ...]
        if format:
            before = (Node(f"p{delay}", inputs, EXACT),) if paired else ()
            source = (f"p{delay}", 0) if paired else (INPUT, delay)
            product = (Term(*source, coefficient=Coefficient(f"h{delay}", codes[delay], format)),)
        else:
            before, product = constant_product(f"h{delay}", value, f"p{delay}", inputs)
        nodes += before
        terms += product
    draft = Draft("fir", (*nodes, Node("y", tuple(terms), ROUNDED)))
    step = max(value.denominator for value in values)
    choices = () if format or values == taps else (f"taps rounded to multiples of 1/{step}",)
    return Realization((draft,), Linear(taps=tuple(map(float, values))), choices=choices)
