"""Multipliers as graph nodes: shifts and adds, or DSP blocks that each get a piece that fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from amaranth.hdl import Const, Mux, Shape, Value

from fixfilt.fixed.bits import split_twos
from fixfilt.fixed.device import ECP5
from fixfilt.fixed.formats import signed_bits
from fixfilt.fixed.intervals import IntRange, including_zero, product_range
from fixfilt.fixed.target import Target
from fixfilt.hdl.arithmetic import span_shape, wire
from fixfilt.hdl.control import LOOKUP_CLOCKS
from fixfilt.hdl.parallel.constants import adder_graph
from fixfilt.hdl.parallel.graph import GraphNode, PipelineStage, width_of
from fixfilt.hdl.parallel.operations import ShiftedNode, add, add_all, bit_field, shift_right

_MAX_BITS_WITHOUT_DSP = 2  # A piece of an operand as narrow as this is not worth a DSP block.


class Multiplicand(NamedTuple):
    """What a node is multiplied by: a constant, or a coefficient that is set at run time."""

    span: IntRange
    value: Callable[[PipelineStage], Value]
    first_stage: int = 0
    """The first stage in which the value is available."""


def _piece_starts(span: IntRange, target: Target) -> range:
    """The lowest bit of each piece, when a value is split for the target's signed multipliers.

    All pieces but the top one are unsigned, so they have one bit less than the multiplier.
    """
    return range(0, max(1, signed_bits(*span) - 1), target.dsp_width - 1)


def _piece(node: GraphNode, start: int, target: Target) -> GraphNode:
    if start == _piece_starts(node.span, target)[-1]:
        return shift_right(node, start)
    return bit_field(node, start, start + target.dsp_width - 1)


def dsp_count(first: IntRange, second: IntRange, target: Target) -> int:
    """How many of the target's multipliers a product takes at most."""
    return len(_piece_starts(first, target)) * len(_piece_starts(second, target))


def _dsp_product(node: GraphNode, factor: Multiplicand, arrival: float) -> ShiftedNode:
    def build(stage: PipelineStage, x: Value) -> Value:
        return x * factor.value(stage)

    span = product_range(node.span, factor.span)
    delay = ECP5.multiplier_delay_ns
    product = GraphNode(
        "product", span, (node,), build, delay, dsps=1, first_stage=factor.first_stage
    )
    return ShiftedNode(product, arrival=arrival + delay)


def _sum_of_partials(partials: list[ShiftedNode], span: IntRange) -> ShiftedNode:
    """The sum of partial products, which lies in `span` although their ranges do not show it."""
    total = add_all(partials)
    if len(partials) == 1:
        return total
    low, high = product_range(span, total.sign)
    node_span = low >> total.shift, high >> total.shift
    return replace(total, node=GraphNode("whole", node_span, (total.node,)))


def _adder_luts(span: IntRange, odd: int) -> int:
    """The size of the adders that multiply by `odd`. Bits below a shifted input need none."""
    return sum(
        width_of(product_range(span, multiple)) - max(term.shift for term in inputs)
        for multiple, inputs in adder_graph([odd]).items()
    )


def _adder_depth(odd: int) -> int:
    depths = {1: 0}
    for multiple, inputs in adder_graph([odd]).items():
        depths[multiple] = 1 + max(depths[term.multiple] for term in inputs)
    return depths[odd]


def takes_dsp(span: IntRange, odd: int, target: Target, critical: bool = False) -> bool:
    """Whether a product with this odd constant goes to DSP blocks rather than to adders.

    A `critical` one lies in a feedback loop, so it also takes a DSP block if that is faster.
    """
    if odd == 1:
        return False
    if target.multipliers != "auto":
        return target.multipliers == "dsp"
    dsps = dsp_count(span, (odd, odd), target)
    if critical and dsps == 1:
        adder_delay = _adder_depth(odd) * ECP5.adder_delay_ns(width_of(span))
        if adder_delay > ECP5.multiplier_delay_ns:
            return True
    return _adder_luts(span, odd) > ECP5.dsp_against_adders_luts * dsps


def _times_odd_on_dsp(source: ShiftedNode, odd: int, target: Target) -> ShiftedNode:
    """`source.node * odd`. If that must be split, each partial product may still go to adders."""
    node = source.node
    if dsp_count(node.span, (odd, odd), target) == 1:
        factor = Multiplicand((odd, odd), lambda stage: Const(odd))
        return _dsp_product(node, factor, source.arrival)
    mask = (1 << (target.dsp_width - 1)) - 1
    masked = (odd & (mask << start) for start in _piece_starts((odd, odd), target))
    constant_pieces = [piece for piece in masked if piece]
    partials = []
    for start in _piece_starts(node.span, target):
        piece = ShiftedNode(_piece(node, start, target), start, arrival=source.arrival)
        partials += times_constants(piece, constant_pieces, target)
    return _sum_of_partials(partials, product_range(node.span, odd))


def times_constants(
    source: ShiftedNode, factors: Sequence[int], target: Target, critical: Sequence[int] = ()
) -> list[ShiftedNode]:
    """`source` times each of `factors`, with all that the products have in common made once.

    Only the odd part of a factor takes logic. `critical` are the factors in a feedback loop.
    """
    node = source.node
    odds = sorted({split_twos(abs(factor))[0] for factor in factors})
    critical_odds = {split_twos(abs(factor))[0] for factor in critical}
    multiples = {1: ShiftedNode(node, arrival=source.arrival)}
    on_dsp = {
        odd: _times_odd_on_dsp(multiples[1], odd, target)
        for odd in odds
        if takes_dsp(node.span, odd, target, odd in critical_odds)
    }
    for multiple, inputs in adder_graph(odd for odd in odds if odd not in on_dsp).items():
        first, second = (
            replace(multiples[term.multiple], shift=term.shift, sign=term.sign) for term in inputs
        )
        multiples[multiple] = add(first, second, "multiple", product_range(node.span, multiple))
    multiples |= on_dsp
    products = []
    for factor in factors:
        odd, twos = split_twos(abs(factor))
        product = multiples[odd]
        shift = product.shift + source.shift + twos
        sign = product.sign * source.sign * (1 if factor > 0 else -1)
        products.append(replace(product, shift=shift, sign=sign))
    return products


def _partials_in_logic(source: ShiftedNode, factor: Multiplicand) -> Iterator[ShiftedNode]:
    """The rows of long multiplication: the wider operand, gated by each bit of the narrower."""
    node = source.node
    factor_gates = width_of(factor.span) <= width_of(node.span)
    gate_shape = span_shape(factor.span if factor_gates else node.span)
    span = product_range(node.span if factor_gates else factor.span, (0, 1))

    def build(stage: PipelineStage, x: Value, *, bit: int) -> Value:
        code = factor.value(stage)
        gate, gated = (code, x) if factor_gates else (x, code)
        return Mux((gate.shift_right(bit) & 1)[0], gated, 0)

    for bit in range(gate_shape.width):
        row = GraphNode(
            "row",
            span,
            (node,),
            partial(build, bit=bit),
            ECP5.lut_delay_ns,
            luts=width_of(span),
            first_stage=factor.first_stage,
        )
        is_sign_bit = gate_shape.signed and bit == gate_shape.width - 1
        yield ShiftedNode(row, bit, -1 if is_sign_bit else 1, source.arrival + row.delay)


def _partials_on_dsp(
    source: ShiftedNode, factor: Multiplicand, target: Target
) -> Iterator[ShiftedNode]:
    """The partial products of each piece of `factor` with each piece of `source.node`."""

    def factor_bits(stage: PipelineStage, start: int, shape: Shape) -> Value:
        return wire(stage.m, factor.value(stage).shift_right(start), shape, "factor")

    for factor_start in _piece_starts(factor.span, target):
        span = _piece(GraphNode("factor", factor.span), factor_start, target).span
        value = partial(factor_bits, start=factor_start, shape=span_shape(span))
        factor_piece = Multiplicand(span, value, factor.first_stage)
        for start in _piece_starts(source.node.span, target):
            piece = _piece(source.node, start, target)
            narrower = min(width_of(span), width_of(piece.span))
            if target.multipliers == "auto" and narrower <= _MAX_BITS_WITHOUT_DSP:
                operand = ShiftedNode(piece, arrival=source.arrival)
                products = list(_partials_in_logic(operand, factor_piece))
            else:
                products = [_dsp_product(piece, factor_piece, source.arrival)]
            for product in products:
                yield replace(product, shift=product.shift + factor_start + start)


def times_variable(source: ShiftedNode, factor: Multiplicand, target: Target) -> ShiftedNode:
    """`source` times a factor that is set at run time."""
    if target.multipliers == "logic":
        partials = _partials_in_logic(source, factor)
    else:
        partials = _partials_on_dsp(source, factor, target)
    total = _sum_of_partials(list(partials), product_range(source.node.span, factor.span))
    return replace(total, shift=total.shift + source.shift, sign=total.sign * source.sign)


def times_rate_code(source: ShiftedNode, codes: Sequence[int], target: Target) -> ShiftedNode:
    """`source` times the one of `codes` that the rate in use selects.

    These codes span many octaves but have few significant bits. So each is split exactly into
    mantissa << exponent, and a narrow multiplier and a barrel shifter replace a wide multiplier.
    """
    mantissa_bits = max(split_twos(abs(code))[0].bit_length() if code else 0 for code in codes)

    def exponent(code: int) -> int:
        return max(0, abs(code).bit_length() - mantissa_bits)

    def mantissa(code: int) -> int:
        return code >> exponent(code)

    # The shift that all codes have is wiring.
    common_shift = min(map(exponent, codes))
    longest_shift = max(map(exponent, codes)) - common_shift
    reduced_codes = min(codes) >> common_shift, max(codes) >> common_shift
    least, greatest = product_range(source.node.span, including_zero(reduced_codes))
    mantissas = min(map(mantissa, codes)), max(map(mantissa, codes))
    if mantissas != (1, 1):
        factor = Multiplicand(mantissas, lambda stage: stage.by_rate(mantissa), LOOKUP_CLOCKS)
        source = times_variable(source, factor, target)

    def shift_by_two_bits(stage: PipelineStage, x: Value, *, low_bit: int) -> Value:
        amount = stage.by_rate(lambda code: ((exponent(code) - common_shift) >> low_bit) & 3)
        for bit in range(len(amount)):
            x = Mux(amount[bit], x.shift_left(1 << (low_bit + bit)), x)
        return x

    # Each node of the shifter takes two bits of the amount, so that registers can come between.
    node = source.node
    for low_bit in range(0, longest_shift.bit_length(), 2):
        low, high = product_range(node.span, (1, 1 << (3 << low_bit)))
        span = max(low, least), min(high, greatest)
        node = GraphNode(
            "scaled",
            span,
            (node,),
            partial(shift_by_two_bits, low_bit=low_bit),
            2 * ECP5.lut_delay_ns,
            luts=2 * width_of(span),
            first_stage=LOOKUP_CLOCKS,
        )
    return replace(source, node=node, shift=source.shift + common_shift)
