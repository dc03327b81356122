"""The nodes that take an exact sum to its equation's format: divide, round, confine."""

from dataclasses import replace

from amaranth.hdl import Cat, Mux, Value

from fixfilt.fixed.bits import split_twos
from fixfilt.fixed.equations import Sum
from fixfilt.fixed.rounding import code_limits, divide, reciprocal, rounding_offsets
from fixfilt.fixed.target import Target
from fixfilt.hdl.arithmetic import Span, clear_lsb, handle_overflow
from fixfilt.hdl.parallel.graph import LUT_DELAY, Node, Site, bits
from fixfilt.hdl.parallel.iterative import division_clocks, long_division
from fixfilt.hdl.parallel.operations import (
    Operand,
    add,
    add_all,
    constant,
    field,
    narrowed,
    settled,
    shift_right,
)
from fixfilt.hdl.parallel.products import multiples


class Quantizer:
    """For one sum, which lies in `span`. Its code is known to lie in `proved`, if that is given.

    `clocks` is how long it may hold a sample; with 1 it is fully pipelined.
    """

    def __init__(
        self, total: Sum, span: Span, proved: Span | None, target: Target, clocks: int
    ) -> None:
        self._equation, self._target, denominator = total.equation, target, total.denominator
        self._odd, self._twos = split_twos(denominator)
        rounding, (low, high) = self._equation.rounding, span
        if (
            proved and not self._equation.modular
        ):  # A modular sum is right only once it has wrapped.
            low = max(low, (proved[0] - 1) * denominator + 1)
            high = min(high, (proved[1] + 1) * denominator - 1)
        self._span = low, high
        self._rounded = proved or (
            divide(low, denominator, rounding),
            divide(high, denominator, rounding),
        )
        self._plus, minus = rounding_offsets(denominator, rounding)
        self._minus = minus if low < 0 else self._plus
        self._ties = rounding == "half_even" and self._twos > 0
        # So many divisors make the dividend non-negative. A power of two is cheapest to undo.
        self._bias = 1 << (-(low // denominator) - 1).bit_length() if low < 0 else 0
        self._largest = (high + max(self._plus, self._minus) >> self._twos) + self._bias * self._odd
        self._iterates = (
            self._odd > 1
            and target.multipliers != "dsp"
            and division_clocks(self._largest, self._odd) <= clocks
        )
        self._lift = self._bias * denominator if self._iterates else 0

    @property
    def offset(self) -> int:
        """What the caller adds to the sum, anywhere among its terms."""
        return self._plus + self._lift if self._plus == self._minus else 0

    def apply(self, operand: Operand) -> Operand:
        """The equation's code, from the sum plus `offset`."""
        raised = narrowed(settled(operand), *(end + self.offset for end in self._span))
        if self._plus != self._minus:
            raised = settled(self._offset_by_sign(raised))
        result = replace(raised, node=shift_right(raised.node, self._twos))
        remainders = [field(raised.node, 0, self._twos)] if self._ties else []
        if self._odd > 1:
            result, remainder = (self._divided if self._iterates else self._scaled)(result)
            remainders += [remainder] * self._ties
        # One above the top leaves room for a tie that has been rounded up and is yet to be undone.
        low, high = self._rounded
        if not self._equation.modular:
            result = narrowed(result, low, high + self._ties)
        node = self._confined(result.node, remainders)
        return Operand(node, late=result.late + node.delay)

    def _offset_by_sign(self, exact: Operand) -> Operand:
        plus, minus = self._plus + self._lift, self._minus + self._lift

        def build(site: Site, value: Value) -> Value:
            return Mux(value[-1], minus, plus) if value.shape().signed else Value.cast(plus)

        offset = Node("offset", (min(plus, minus), max(plus, minus)), (exact.node,), build)
        return add(exact, Operand(offset), "raised")

    def _divided(self, dividend: Operand) -> tuple[Operand, Node]:
        both = long_division(Node("dividend", (0, self._largest), (dividend.node,)), self._odd)
        low = self._odd.bit_length()
        quotient = Operand(shift_right(both, low))
        if self._bias:
            quotient = settled(add(quotient, constant(-self._bias), "quotient"))
        return quotient, field(both, 0, low)

    def _scaled(self, dividend: Operand) -> tuple[Operand, Node]:
        """Times the reciprocal. The second result is zero exactly when the remainder is."""
        # With twice the range, a whole quotient leaves a fraction below half the multiplier, and
        # any other at least the multiplier: the fraction's top bits tell them apart.
        multiplier, shift = reciprocal(self._odd, max(self._largest, self._odd) << self._ties)
        # (n + bias * odd) * multiplier - (bias << shift), without forming the biased dividend.
        excess = self._bias * (multiplier * self._odd - (1 << shift))
        terms = multiples(dividend, [multiplier], self._target) + [constant(excess)] * (excess > 0)
        scaled = settled(add_all(terms))
        quotient = replace(scaled, node=shift_right(scaled.node, shift))
        return quotient, field(scaled.node, multiplier.bit_length() - 1, shift)

    def _confined(self, quotient: Node, remainders: list[Node]) -> Node:
        format, overflow, span = self._equation.format, self._equation.overflow, self._rounded
        least, greatest = code_limits(format, overflow)
        fits = least <= span[0] and span[1] <= greatest
        clamps = overflow != "wrap" and not fits

        def build(site: Site, value: Value, *rest: Value) -> Value:
            if rest:
                value = clear_lsb(value, ~Cat(rest).any())
            return handle_overflow(site.m, value, span, format, overflow)

        logic = clamps * bits(span) + sum(bits(node.span) for node in remainders) // 3
        delay = LUT_DELAY * (2.5 if clamps else 2 if remainders else 0)
        result = span if fits else (least, greatest)
        return Node("quantized", result, (quotient, *remainders), build, delay, logic=logic)
