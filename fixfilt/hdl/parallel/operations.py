"""Adders as graph nodes. Shifts and signs stay symbolic, so they cost nothing."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import count

from amaranth.hdl import Cat, Const, Value

from fixfilt.fixed.bits import split_twos
from fixfilt.fixed.device import ECP5
from fixfilt.fixed.intervals import IntRange, product_range, sum_range
from fixfilt.hdl.arithmetic import is_negative
from fixfilt.hdl.parallel.graph import GraphNode, PipelineStage, width_of


@dataclass(frozen=True)
class ShiftedNode:
    """sign * (node << shift)."""

    node: GraphNode
    shift: int = 0
    sign: int = 1
    arrival: float = 0
    """About how many ns after the registers of its loop it settles. It orders adder trees."""

    @property
    def span(self) -> IntRange:
        return product_range(self.node.span, self.sign << self.shift)


def constant(number: int) -> ShiftedNode:
    odd, twos = split_twos(number) if number else (0, 0)
    return ShiftedNode(GraphNode("constant", (odd, odd), (), lambda stage: Const(odd)), twos)


def shift_right(node: GraphNode, places: int) -> GraphNode:
    """floor(node / 2**places), for either sign of `places`."""
    if not places:
        return node
    low, high = ((end >> places) if places > 0 else (end << -places) for end in node.span)
    return GraphNode(
        "shifted", (low, high), (node,), lambda stage, value: value.shift_right(places)
    )


def bit_field(node: GraphNode, start: int, stop: int) -> GraphNode:
    """Bits `start` to `stop` - 1 of a two's-complement value, however narrow its node is."""
    span = 0, (1 << (stop - start)) - 1
    return GraphNode("field", span, (node,), lambda stage, value: value.shift_right(start))


def add(
    first: ShiftedNode, second: ShiftedNode, name: str = "sum", span: IntRange | None = None
) -> ShiftedNode:
    """The sum, on one carry chain. `span` is the new node's, if a tighter one is known."""
    # The node is left ± right. A positive operand goes on the left, so that none is negated.
    left, right = sorted((first, second), key=lambda operand: (-operand.sign, operand.shift))
    subtracts = left.sign != right.sign
    common_shift = min(left.shift, right.shift)
    left_shift = left.shift - common_shift
    # The bits of `left` that lie below all of `right` pass by the adder.
    bypassed = right.shift - common_shift
    if span is None:
        left_span = product_range(left.node.span, 1 << left_shift)
        right_span = product_range(right.node.span, 1 << bypassed, -1 if subtracts else 1)
        span = sum_range([left_span, right_span])
    width = max(1, width_of(span) - bypassed)

    def build(stage: PipelineStage, x: Value, y: Value) -> Value:
        x = x.shift_left(left_shift)
        upper = x.shift_right(bypassed)
        total = _resized(upper - y if subtracts else upper + y, width)
        if stage.feeds_an_adder(node):
            # Yosys would merge the two into a carry-save tree, which is larger and, for a late
            # operand, slower. It leaves them alone if one bit comes from elsewhere.
            total = Cat(_resized(upper, 1) ^ y[0], total[1:])
        return Cat(_resized(x, bypassed), total)

    delay = ECP5.adder_delay_ns(width)
    node = GraphNode(name, span, (left.node, right.node), build, delay, luts=width, is_adder=True)
    return ShiftedNode(node, common_shift, left.sign, max(left.arrival, right.arrival) + delay)


def _resized(value: Value, width: int) -> Value:
    """`value`, extended or truncated to `width` bits."""
    return Cat(value, is_negative(value).replicate(max(0, width - len(value))))[:width]


def add_all(operands: Iterable[ShiftedNode]) -> ShiftedNode:
    """A tree of adders: operands that arrive first, and of them the narrowest, are added first."""
    tie_breaker = count()
    heap: list[tuple[float, int, int, ShiftedNode]] = []

    def push(operand: ShiftedNode) -> None:
        heapq.heappush(heap, (operand.arrival, width_of(operand.span), next(tie_breaker), operand))

    def pop() -> ShiftedNode:
        return heapq.heappop(heap)[-1]

    for operand in operands:
        push(operand)
    while len(heap) > 1:
        push(add(pop(), pop()))
    return pop() if heap else constant(0)


def materialized(operand: ShiftedNode) -> ShiftedNode:
    """`operand` with its sign and shift built, so that its node alone has the value."""
    if operand.sign < 0:
        operand = add(replace(constant(0), shift=operand.shift), operand, "negated")
    return ShiftedNode(shift_right(operand.node, -operand.shift), arrival=operand.arrival)


def narrowed(operand: ShiftedNode, low: int, high: int) -> ShiftedNode:
    """A materialized operand that is known to lie from `low` to `high`, less its unused bits."""
    node = operand.node
    span = max(low, node.span[0]), min(high, node.span[1])
    return replace(operand, node=GraphNode(node.name, span, (node,)))
