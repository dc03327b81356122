"""The nodes that take an exact sum to its equation's format: divide, round, saturate or wrap.

Every rounding mode is "add an offset, then round down" (`rounding_offsets`). The offset is a
constant that joins the adder tree, unless it depends on the sign of the sum. Convergent rounding
(`half_even`) rounds ties up, and then clears the last bit if the division left no remainder.

The denominator is odd * 2**twos, and dividing by one and then the other, rounding down each time,
is the same as dividing once. The power of two is a shift. The odd part is a long division if there
are the clocks for it, and else a product with the reciprocal. Both need a dividend that is not
negative, so `bias` * odd is added to it and `bias` taken from the quotient.
"""

from dataclasses import replace

from amaranth.hdl import Cat, Mux, Value

from fixfilt.fixed.bits import split_twos
from fixfilt.fixed.device import ECP5
from fixfilt.fixed.equations import Sum
from fixfilt.fixed.intervals import IntRange, is_within, rounded_range
from fixfilt.fixed.rounding import code_limits, reciprocal, rounding_offsets
from fixfilt.fixed.target import Target
from fixfilt.hdl.arithmetic import clear_lsb, handle_overflow
from fixfilt.hdl.parallel.graph import GraphNode, PipelineStage, width_of
from fixfilt.hdl.parallel.iterative import division_clocks, long_division
from fixfilt.hdl.parallel.operations import (
    ShiftedNode,
    add,
    add_all,
    bit_field,
    constant,
    materialized,
    narrowed,
    shift_right,
)
from fixfilt.hdl.parallel.products import times_constants

_SATURATION_LUT_LEVELS = 2.5
_TIE_TEST_LUT_LEVELS = 2
_TIE_TEST_BITS_PER_LUT = 3


class SumQuantizer:
    """The quantizer of one sum, which lies in `span`.

    `proved` is the range of its result, if that is proved never to overflow. `clocks` is how long
    it may hold a sample; with 1 it is fully pipelined.
    """

    def __init__(
        self, total: Sum, span: IntRange, proved: IntRange | None, target: Target, clocks: int
    ) -> None:
        self._equation = total.equation
        self._target = target
        denominator = total.denominator
        rounding = total.equation.rounding
        self._odd, self._twos = split_twos(denominator)
        self._ties_to_even = rounding == "half_even" and self._twos > 0

        low, high = span
        # A sum is less than one LSB from its result, but a modular one only once it has wrapped.
        if proved and not self._equation.modular:
            low = max(low, (proved[0] - 1) * denominator + 1)
            high = min(high, (proved[1] + 1) * denominator - 1)
        self._sum_span = low, high
        self._rounded_span = proved or rounded_range(self._sum_span, denominator, rounding)

        if_positive, if_negative = rounding_offsets(denominator, rounding)
        if low < 0:
            # Any bias that is large enough would do. A power of two is the cheapest to undo.
            least_bias = -(low // denominator)
            self._bias = 1 << (least_bias - 1).bit_length()
        else:
            self._bias = 0
            if_negative = if_positive
        greatest_shifted = (high + max(if_positive, if_negative)) >> self._twos
        self._max_dividend = greatest_shifted + self._bias * self._odd
        self._uses_long_division = (
            self._odd > 1
            and target.multipliers != "dsp"
            and division_clocks(self._max_dividend, self._odd) <= clocks
        )
        # Long division gets its bias with the rounding offset, where it takes no adder.
        scaled_bias = self._bias * denominator if self._uses_long_division else 0
        self._offset_if_positive = if_positive + scaled_bias
        self._offset_if_negative = if_negative + scaled_bias
        self._rounds_by_sign = if_positive != if_negative

    @property
    def offset(self) -> int:
        """What the caller adds to the sum, anywhere among its terms."""
        return 0 if self._rounds_by_sign else self._offset_if_positive

    def apply(self, operand: ShiftedNode) -> ShiftedNode:
        """The equation's code, from the sum plus `offset`."""
        low, high = self._sum_span
        total = narrowed(materialized(operand), low + self.offset, high + self.offset)
        if self._rounds_by_sign:
            total = materialized(self._add_offset_by_sign(total))
        quotient = replace(total, node=shift_right(total.node, self._twos))
        remainders = [bit_field(total.node, 0, self._twos)]
        if self._odd > 1:
            if self._uses_long_division:
                quotient, remainder = self._by_long_division(quotient)
            else:
                quotient, remainder = self._by_reciprocal(quotient)
            remainders.append(remainder)
        if not self._equation.modular:
            low, high = self._rounded_span
            if self._ties_to_even:
                high += 1  # For a tie that has been rounded up and is yet to be made even.
            quotient = narrowed(quotient, low, high)
        node = self._in_format(quotient.node, remainders if self._ties_to_even else [])
        return ShiftedNode(node, arrival=quotient.arrival + node.delay)

    def _add_offset_by_sign(self, total: ShiftedNode) -> ShiftedNode:
        if_positive = self._offset_if_positive
        if_negative = self._offset_if_negative

        def build(stage: PipelineStage, value: Value) -> Value:
            if value.shape().signed:
                return Mux(value[-1], if_negative, if_positive)
            return Value.cast(if_positive)

        span = min(if_positive, if_negative), max(if_positive, if_negative)
        offset = GraphNode("offset", span, (total.node,), build)
        return add(total, ShiftedNode(offset), "raised")

    def _by_long_division(self, dividend: ShiftedNode) -> tuple[ShiftedNode, GraphNode]:
        """The quotient and the remainder, from a dividend that has the bias in it."""
        unsigned = GraphNode("dividend", (0, self._max_dividend), (dividend.node,))
        division = long_division(unsigned, self._odd)
        remainder_bits = self._odd.bit_length()
        quotient = ShiftedNode(shift_right(division, remainder_bits))
        if self._bias:
            quotient = materialized(add(quotient, constant(-self._bias), "quotient"))
        return quotient, bit_field(division, 0, remainder_bits)

    def _by_reciprocal(self, dividend: ShiftedNode) -> tuple[ShiftedNode, GraphNode]:
        """The quotient, and for `half_even` a node that is zero exactly when the remainder is."""
        exact_up_to = max(self._max_dividend, self._odd)
        if self._ties_to_even:
            # With twice the range, a whole quotient leaves a fraction below half the multiplier,
            # and any other at least the multiplier: the fraction's top bits tell them apart.
            exact_up_to *= 2
        multiplier, shift = reciprocal(self._odd, exact_up_to)
        terms = times_constants(dividend, [multiplier], self._target)
        # (n + bias * odd) * multiplier - (bias << shift) is n * multiplier plus this constant.
        correction = self._bias * (multiplier * self._odd - (1 << shift))
        if correction > 0:
            terms.append(constant(correction))
        product = materialized(add_all(terms))
        quotient = replace(product, node=shift_right(product.node, shift))
        return quotient, bit_field(product.node, multiplier.bit_length() - 1, shift)

    def _in_format(self, quotient: GraphNode, remainders: list[GraphNode]) -> GraphNode:
        """`quotient` saturated or wrapped, and first made even if there are `remainders`, all 0."""
        format = self._equation.format
        overflow = self._equation.overflow
        span = self._rounded_span
        limits = code_limits(format, overflow)
        fits = is_within(span, limits)

        def build(stage: PipelineStage, value: Value, *remainder_values: Value) -> Value:
            if remainder_values:
                value = clear_lsb(value, ~Cat(remainder_values).any())
            return handle_overflow(stage.m, value, span, format, overflow)

        luts = sum(width_of(node.span) for node in remainders) // _TIE_TEST_BITS_PER_LUT
        levels: float = _TIE_TEST_LUT_LEVELS if remainders else 0
        if overflow != "wrap" and not fits:
            luts += width_of(span)
            levels = _SATURATION_LUT_LEVELS
        return GraphNode(
            "quantized",
            span if fits else limits,
            (quotient, *remainders),
            build,
            levels * ECP5.lut_delay_ns,
            luts=luts,
        )
