"""Adders as graph nodes. Shifts and signs stay symbolic, so they cost nothing."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import count

from amaranth.hdl import Cat, Const, Value

from fixfilt.fixed.bits import split_twos
from fixfilt.hdl.arithmetic import Span
from fixfilt.hdl.parallel.graph import Node, Site, bits, carry_delay


@dataclass(frozen=True)
class Operand:
    """sign * (node << shift). It settles about `late` ns after the registers of its loop."""

    node: Node
    shift: int = 0
    sign: int = 1
    late: float = 0

    @property
    def span(self) -> Span:
        return scaled(self.node.span, self.sign << self.shift)


def scaled(span: Span, *factors: int) -> Span:
    corners = [end * factor for end in span for factor in factors]
    return min(corners), max(corners)


def constant(number: int) -> Operand:
    odd, twos = split_twos(number) if number else (0, 0)
    return Operand(Node("constant", (odd, odd), (), lambda site: Const(odd)), twos)


def shift_right(node: Node, places: int, name: str = "shifted") -> Node:
    """floor(node / 2**places), for either sign of `places`."""
    if not places:
        return node
    low, high = (end >> places if places > 0 else end << -places for end in node.span)
    return Node(name, (low, high), (node,), lambda site, value: value.shift_right(places))


def field(node: Node, start: int, stop: int) -> Node:
    """Bits `start` to `stop` of a two's-complement value, however narrow its node is."""
    span = 0, (1 << stop - start) - 1
    return Node("field", span, (node,), lambda site, value: value.shift_right(start))


def add(first: Operand, second: Operand, name: str = "sum", span: Span | None = None) -> Operand:
    """One carry chain. `span`, if given, is that of the node and is tighter than the ranges say."""
    a, b = sorted((first, second), key=lambda operand: (-operand.sign, operand.shift))
    base, subtracts = min(a.shift, b.shift), a.sign != b.sign
    # The bits of `a` below those of `b` pass by the adder.
    passing, lift = b.shift - base, a.shift - base
    left, right = scaled(a.node.span, 1 << lift), scaled(b.node.span, a.sign * b.sign << passing)
    span = span or (left[0] + right[0], left[1] + right[1])
    width = max(1, bits(span) - passing)

    def build(site: Site, x: Value, y: Value) -> Value:
        x = x.shift_left(lift)
        top = x.shift_right(passing)
        total = _extended(top - y if subtracts else top + y, width)
        if site.feeds_an_adder(node):
            # Yosys would merge the two into a carry-save tree, which is larger and, for a late
            # operand, slower. It leaves them alone if one bit comes from elsewhere.
            total = Cat(_extended(top, 1) ^ y[0], total[1:])
        return Cat(_extended(x, passing), total)

    node = Node(name, span, (a.node, b.node), build, carry_delay(width), logic=width, adds=True)
    return Operand(node, base, a.sign, max(a.late, b.late) + node.delay)


def _extended(value: Value, width: int) -> Value:
    fill = value[-1] if value.shape().signed else Const(0, 1)
    return Cat(value, fill.replicate(max(0, width - len(value))))[:width]


def add_all(operands: Iterable[Operand]) -> Operand:
    """A tree of adders: those that settle first, and of them the narrowest, are added first."""
    ticket = count()
    heap: list[tuple[float, int, int, Operand]] = []

    def push(operand: Operand) -> None:
        heapq.heappush(heap, (operand.late, bits(operand.span), next(ticket), operand))

    for operand in operands:
        push(operand)
    while len(heap) > 1:
        push(add(heapq.heappop(heap)[-1], heapq.heappop(heap)[-1]))
    return heap[0][-1] if heap else constant(0)


def narrowed(operand: Operand, low: int, high: int) -> Operand:
    """A settled operand that is known to lie from `low` to `high`, without the bits above."""
    node = operand.node
    span = max(low, node.span[0]), min(high, node.span[1])
    return replace(operand, node=Node(node.name, span, (node,)))


def settled(operand: Operand) -> Operand:
    """`operand` with its sign and shift applied."""
    if operand.sign < 0:
        operand = add(replace(constant(0), shift=operand.shift), operand, "negated")
    return Operand(shift_right(operand.node, -operand.shift), late=operand.late)
