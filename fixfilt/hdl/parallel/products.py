"""Multipliers as graph nodes: shifts and adds, or DSP blocks that each get a piece that fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from amaranth.hdl import Const, Mux, Shape, Value

from fixfilt.fixed.bits import split_twos
from fixfilt.fixed.formats import signed_bits
from fixfilt.fixed.target import Target
from fixfilt.hdl.arithmetic import Span, span_shape, wire
from fixfilt.hdl.control import LOOKUP_CLOCKS
from fixfilt.hdl.parallel.constants import adder_recipes
from fixfilt.hdl.parallel.graph import LUT_DELAY, MULTIPLIER_DELAY, Node, Site, bits, carry_delay
from fixfilt.hdl.parallel.operations import Operand, add, add_all, field, scaled, shift_right

_DSP_WORTH = 64
"""The LUTs at which shifts and adds stop being preferred to one DSP block."""
_SLIVER = 2  # bits


class Factor(NamedTuple):
    """`value(site)`, which lies in `span`. `lead` is as for a `Node`."""

    span: Span
    value: Callable[[Site], Value]
    lead: int = 0


def _cuts(span: Span, target: Target) -> range:
    """Where a value is cut for the target's multipliers. All pieces but the top are unsigned."""
    return range(0, max(1, signed_bits(*span) - 1), target.dsp_width - 1)


def _piece(node: Node, start: int, target: Target) -> Node:
    if start == _cuts(node.span, target)[-1]:
        return shift_right(node, start)
    return field(node, start, start + target.dsp_width - 1)


def dsp_count(first: Span, second: Span, target: Target) -> int:
    """How many of the target's multipliers a product takes at most."""
    return len(_cuts(first, target)) * len(_cuts(second, target))


def _on_dsp(node: Node, factor: Factor, late: float) -> Operand:
    def build(site: Site, x: Value) -> Value:
        return x * factor.value(site)

    span = scaled(node.span, *factor.span)
    product = Node("product", span, (node,), build, MULTIPLIER_DELAY, dsps=1, lead=factor.lead)
    return Operand(product, late=late + product.delay)


def _whole(pieces: list[Operand], span: Span) -> Operand:
    """The sum of partial products, which lies in `span` although their ranges do not show it."""
    total = add_all(pieces)
    if len(pieces) == 1:
        return total
    low, high = scaled(span, total.sign)
    return replace(
        total, node=Node("whole", (low >> total.shift, high >> total.shift), (total.node,))
    )


def _adder_logic(span: Span, odd: int) -> int:
    return sum(
        bits(scaled(span, multiple)) - max(digit.shift for digit in pair)
        for multiple, pair in adder_recipes([odd]).items()
    )


def _adder_levels(odd: int) -> int:
    levels = {1: 0}
    for multiple, pair in adder_recipes([odd]).items():
        levels[multiple] = 1 + max(levels[digit.multiple] for digit in pair)
    return levels[odd]


def takes_dsp(span: Span, odd: int, target: Target, urgent: bool = False) -> bool:
    """Whether a product with this odd constant goes to DSP blocks rather than to adders.

    An `urgent` one lies in a feedback loop, where it also must not be slower in adders.
    """
    if odd == 1 or target.multipliers != "auto":
        return odd != 1 and target.multipliers == "dsp"
    blocks = dsp_count(span, (odd, odd), target)
    slower = blocks == 1 and _adder_levels(odd) * carry_delay(bits(span)) > MULTIPLIER_DELAY
    return (urgent and slower) or _adder_logic(span, odd) > _DSP_WORTH * blocks


def _times_odd(source: Operand, odd: int, target: Target) -> Operand:
    """With DSP blocks. A leftover piece of either operand may still be cheaper in adders."""
    node, step = source.node, target.dsp_width - 1
    if dsp_count(node.span, (odd, odd), target) == 1:
        return _on_dsp(node, Factor((odd, odd), lambda site: Const(odd)), source.late)
    chunks = {at: odd >> at & (1 << step) - 1 for at in _cuts((odd, odd), target)}
    factors = [chunk << at for at, chunk in chunks.items() if chunk]
    pieces = []
    for start in _cuts(node.span, target):
        piece = Operand(_piece(node, start, target), start, late=source.late)
        pieces += multiples(piece, factors, target)
    return _whole(pieces, scaled(node.span, odd))


def multiples(
    source: Operand, factors: Sequence[int], target: Target, urgent: Sequence[int] = ()
) -> list[Operand]:
    """`source` times each of `factors`, with all that the products have in common made once."""
    node, made = source.node, {1: Operand(source.node, late=source.late)}
    odds = sorted({split_twos(abs(factor))[0] for factor in factors})
    hurried = {split_twos(abs(factor))[0] for factor in urgent}
    on_dsp = {
        odd: _times_odd(made[1], odd, target)
        for odd in odds
        if takes_dsp(node.span, odd, target, odd in hurried)
    }
    for multiple, digits in adder_recipes(odd for odd in odds if odd not in on_dsp).items():
        first, second = (replace(made[d.multiple], shift=d.shift, sign=d.sign) for d in digits)
        made[multiple] = add(first, second, "multiple", scaled(node.span, multiple))
    made |= on_dsp
    results = []
    for factor in factors:
        odd, twos = split_twos(abs(factor))
        each, sign = made[odd], source.sign if factor > 0 else -source.sign
        results.append(replace(each, shift=each.shift + source.shift + twos, sign=each.sign * sign))
    return results


def _rows(source: Operand, factor: Factor) -> Iterator[Operand]:
    """The partial products of long multiplication: one for each bit of the narrower operand."""
    by_factor = bits(factor.span) <= bits(source.node.span)
    narrow, wide = (factor.span, source.node.span)[:: 1 if by_factor else -1]
    span, shape = scaled(wide, 0, 1), span_shape(narrow)
    for place in range(shape.width):

        def build(site: Site, x: Value, place: int = place) -> Value:
            selector, value = (factor.value(site), x)[:: 1 if by_factor else -1]
            return Mux((selector.shift_right(place) & 1)[0], value, 0)

        row = Node(
            "row", span, (source.node,), build, LUT_DELAY, logic=bits(span), lead=factor.lead
        )
        sign = -1 if shape.signed and place == shape.width - 1 else 1
        yield Operand(row, place, sign, source.late + row.delay)


def _blocks(source: Operand, factor: Factor, target: Target) -> Iterator[Operand]:
    """The partial products that each fit a DSP block. A sliver is not worth one."""

    def part(site: Site, start: int, shape: Shape) -> Value:
        return wire(site.m, factor.value(site).shift_right(start), shape, "factor")

    for at in _cuts(factor.span, target):
        span = _piece(Node("factor", factor.span), at, target).span
        each = Factor(span, partial(part, start=at, shape=span_shape(span)), factor.lead)
        for start in _cuts(source.node.span, target):
            piece = _piece(source.node, start, target)
            if target.multipliers == "auto" and min(bits(span), bits(piece.span)) <= _SLIVER:
                parts = list(_rows(Operand(piece, late=source.late), each))
            else:
                parts = [_on_dsp(piece, each, source.late)]
            yield from (replace(one, shift=one.shift + at + start) for one in parts)


def times_variable(source: Operand, factor: Factor, target: Target) -> Operand:
    """`source` times a factor that is set at run time."""
    if target.multipliers == "logic":
        pieces = _rows(source, factor)
    else:
        pieces = _blocks(source, factor, target)
    whole = _whole(list(pieces), scaled(source.node.span, *factor.span))
    return replace(whole, shift=whole.shift + source.shift, sign=whole.sign * source.sign)


def times_rate_code(source: Operand, codes: Sequence[int], target: Target) -> Operand:
    """Times a mantissa, then shifted: far smaller than a product with the whole code."""
    longest = max(split_twos(abs(code))[0].bit_length() if code else 0 for code in codes)

    def exponent(code: int) -> int:
        return max(0, abs(code).bit_length() - longest)

    def mantissa(code: int) -> int:
        return code >> exponent(code)

    least, most = min(map(exponent, codes)), max(map(exponent, codes))
    low, high = scaled(source.node.span, 0, *(code >> least for code in codes))
    span = min(map(mantissa, codes)), max(map(mantissa, codes))
    if span != (1, 1):
        source = times_variable(
            source, Factor(span, lambda site: site.by_rate(mantissa), LOOKUP_CLOCKS), target
        )
    node = source.node
    for place in range(0, (most - least).bit_length(), 2):

        def build(site: Site, x: Value, place: int = place) -> Value:
            digit = site.by_rate(lambda code: exponent(code) - least >> place & 3)
            for bit in range(len(digit)):
                x = Mux(digit[bit], x.shift_left(1 << place + bit), x)
            return x

        below, above = scaled(node.span, 1, 1 << (3 << place))
        span = max(below, low), min(above, high)
        node = Node(
            "scaled", span, (node,), build, 2 * LUT_DELAY, logic=2 * bits(span), lead=LOOKUP_CLOCKS
        )
    return replace(source, node=node, shift=source.shift + least)
