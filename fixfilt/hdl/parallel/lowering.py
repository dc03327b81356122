"""From equations to a graph of adders, multipliers and delays.

The sum of an equation is exact, so its terms can be regrouped and retimed without changing a bit.
This module uses that to share multipliers and to keep logic out of feedback loops.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from fixfilt.fixed.bits import is_power_of_two, split_twos
from fixfilt.fixed.equations import INPUT, Block, Coefficient, Product, Sum, any_code
from fixfilt.fixed.intervals import IntRange, including_zero
from fixfilt.fixed.reachability import reachable
from fixfilt.fixed.rounding import code_limits
from fixfilt.hdl.parallel.graph import DelayTap, Graph, GraphNode, strong_components
from fixfilt.hdl.parallel.iterative import match_combs, shared_combs
from fixfilt.hdl.parallel.operations import ShiftedNode, add_all, constant
from fixfilt.hdl.parallel.products import (
    Multiplicand,
    dsp_count,
    takes_dsp,
    times_constants,
    times_rate_code,
    times_variable,
)
from fixfilt.hdl.parallel.quantizer import SumQuantizer
from fixfilt.hdl.unit import UnitContext

_MAX_TRANSPOSED_DELAY = 4  # In transfers. A transposed delay stores whole products, which are wide.


@dataclass(frozen=True)
class _RetimedTerm:
    """factor * operand, delayed by `output_delay` transfers after the multiplication."""

    operand: ShiftedNode
    factor: int
    output_delay: int
    is_feedback: bool
    """The operand depends on the equation that this term belongs to."""


_SharedTaps = dict[tuple[GraphNode, int], GraphNode]
"""Delay taps, by node and distance. Blocks share them: one's y[n-1] is the next one's x[n-1]."""


class _BlockLowering:
    """Adds the nodes of one block, whose input is `source`."""

    def __init__(
        self, block: Block, source: GraphNode, context: UnitContext, taps: _SharedTaps
    ) -> None:
        self._block = block
        self._context = context
        self._target = context.target
        self._taps = taps
        # Feedback reads a signal before its logic exists, so these get their inputs later.
        self._signals = {INPUT: source}
        for equation in block.equations:
            proved = context.ranges.get(block.path(equation.name))
            span = proved or code_limits(equation.format, equation.overflow)
            self._signals[equation.name] = GraphNode(f"{block.name}_{equation.name}", span)
        self._arrivals: dict[str, float] = {}  # By the name of a signal's node.
        self._products: dict[tuple[GraphNode, int], ShiftedNode] = {}  # By node and factor.
        reads = {
            total.equation.name: [product.signal for product in total.products]
            for total in block.sums
        }
        components = strong_components({INPUT: [], **reads})
        self._component = {name: index for index, names in enumerate(components) for name in names}

    def output(self) -> GraphNode:
        """Build the block, and return the node of its last equation."""
        terms_of_sums = [self._terms(total) for total in self._block.sums]
        self._make_products([term for terms in terms_of_sums for term in terms])
        for total, terms in zip(self._block.sums, terms_of_sums, strict=True):
            # A quantizer that iterates would hold up the loop that it is in.
            in_a_loop = any(term.is_feedback for term in terms)
            clocks = 1 if in_a_loop else self._context.clock_budget
            proved = self._context.ranges.get(self._block.path(total.equation.name))
            quantizer = SumQuantizer(total, self._span(total), proved, self._target, clocks)
            result = quantizer.apply(self._sum(terms, quantizer.offset))
            signal = self._signals[total.equation.name]
            signal.inputs = (result.node,)
            self._arrivals[signal.name] = result.arrival
        return self._signals[self._block.equations[-1].name]

    def _make_products(self, terms: list[_RetimedTerm]) -> None:
        """Make all multiples of a node at once, across equations, so that they share adders."""
        by_node = defaultdict(list)
        for term in terms:
            by_node[term.operand.node].append(term)
        for node, users in by_node.items():
            factors = [term.factor for term in users]
            critical = [term.factor for term in users if term.is_feedback and not term.output_delay]
            products = times_constants(ShiftedNode(node), factors, self._target, critical)
            for factor, product in zip(factors, products, strict=True):
                self._products[node, factor] = product

    def _span(self, total: Sum) -> IntRange:
        """The range of a sum, from its operands' ranges, which may not fill their formats."""
        operands = (including_zero(self._signals[each.signal].span) for each in total.products)
        return total.span_for(operands, self._code_range)

    def _code_range(self, coefficient: Coefficient) -> IntRange:
        if coefficient.source == "rate":
            codes = self._context.rates.values()
            return min(codes), max(codes)
        return any_code(coefficient)

    def _delayed(self, node: GraphNode, distance: int) -> GraphNode:
        if not distance:
            return node
        if (node, distance) not in self._taps:
            name = f"{node.name}_z{distance}"
            span = including_zero(node.span)
            self._taps[node, distance] = DelayTap(name, span, (node,), distance=distance)
        return self._taps[node, distance]

    def _terms(self, total: Sum) -> list[_RetimedTerm]:
        """The terms of a sum. What is left to multiply by is a constant."""
        groups = defaultdict(list)
        for product in total.products:
            groups[product.signal, product.variable].append(product)
        terms = []
        for (signal, variable), products in groups.items():
            is_feedback = self._component[signal] == self._component[total.equation.name]
            if variable:
                # These are never retimed: a stored product would keep the old code after a swap.
                terms += [
                    replace(term, operand=self._times_coefficient(term.operand, variable))
                    for term in self._direct_terms(products, is_feedback)
                ]
            else:
                terms += self._constant_terms(products, is_feedback)
        return terms

    def _constant_terms(self, products: list[Product], is_feedback: bool) -> list[_RetimedTerm]:
        """Terms of one signal, with delays moved behind the multipliers where that helps.

        In a loop this takes a multiplier out of the critical path. Outside, it gives the constants
        one operand, on which they can share adders or a DSP block.
        """
        signal = self._signals[products[0].signal]
        channels = self._context.channels
        distances = [product.delay * channels for product in products]
        takes_logic = [not is_power_of_two(abs(product.factor)) for product in products]
        spread = max(distances) - min(distances)
        if is_feedback:
            output_delays = [
                1 if distance > 1 and costly else 0
                for distance, costly in zip(distances, takes_logic, strict=True)
            ]
        elif sum(takes_logic) > 1 and spread <= _MAX_TRANSPOSED_DELAY // channels:
            output_delays = [distance - min(distances) for distance in distances]
        else:
            return self._direct_terms(products, is_feedback)
        terms = []
        for product, distance, output_delay in zip(products, distances, output_delays, strict=True):
            operand = ShiftedNode(self._delayed(signal, distance - output_delay))
            terms.append(_RetimedTerm(operand, product.factor, output_delay, is_feedback))
        return terms

    def _direct_terms(self, products: list[Product], is_feedback: bool) -> list[_RetimedTerm]:
        """Terms in direct form, on the signal's own delay line.

        Taps of equal weight, as in a symmetric FIR filter, are pre-added if that saves multipliers.
        """
        signal = self._signals[products[0].signal]
        variable = products[0].variable
        by_magnitude = defaultdict(list)
        for product in products:
            tap = self._delayed(signal, product.delay * self._context.channels)
            sign = 1 if product.factor > 0 else -1
            by_magnitude[abs(product.factor)].append(ShiftedNode(tap, sign=sign))
        terms = []
        for factor, taps in by_magnitude.items():
            odd, _ = split_twos(factor)
            pre_added = add_all(taps)
            if variable or takes_dsp(signal.span, odd, self._target):
                # The sum is wider than a tap, and may no longer fit one DSP block.
                codes = any_code(variable) if variable else (odd, odd)
                separate = len(taps) * dsp_count(signal.span, codes, self._target)
                saves = dsp_count(pre_added.span, codes, self._target) < separate
            else:
                saves = odd != 1
            operands = [pre_added] if saves else taps
            terms += [_RetimedTerm(operand, factor, 0, is_feedback) for operand in operands]
        return terms

    def _times_coefficient(self, operand: ShiftedNode, coefficient: Coefficient) -> ShiftedNode:
        if coefficient.source == "rate":
            return times_rate_code(operand, tuple(self._context.rates.values()), self._target)
        path = self._block.path(coefficient.name)
        # From stage 1 on, a write in the same clock as the swap has reached the shadow register.
        factor = Multiplicand(
            any_code(coefficient), lambda stage: stage.writable(path), first_stage=1
        )
        return times_variable(operand, factor, self._target)

    def _sum(self, terms: list[_RetimedTerm], offset: int) -> ShiftedNode:
        """The feed-forward terms are added up first, so that they join a loop as one operand."""
        forward = self._transposed([term for term in terms if not term.is_feedback])
        if offset:
            forward.append(constant(offset))
        feedback = self._transposed([term for term in terms if term.is_feedback])
        if feedback and forward:
            forward = [replace(add_all(forward), arrival=0)]
        return add_all(forward + feedback)

    def _transposed(self, terms: list[_RetimedTerm]) -> list[ShiftedNode]:
        """Operands that add up to `terms`, in transposed form: p0 + delay(p1 + delay(p2))."""
        delays = sorted({0, *(term.output_delay for term in terms)}, reverse=True)
        operands: list[ShiftedNode] = []
        for delay, next_delay in pairwise([*delays, 0]):
            operands += [self._product(term) for term in terms if term.output_delay == delay]
            if delay:
                partial_sum = add_all(operands)
                stored = self._delayed(partial_sum.node, delay - next_delay)
                operands = [replace(partial_sum, node=stored, arrival=0)]
        return operands

    def _product(self, term: _RetimedTerm) -> ShiftedNode:
        """factor * operand, from the multiples that `_make_products` made."""
        operand = term.operand
        product = self._products[operand.node, term.factor]
        arrival = operand.arrival + product.arrival
        if term.is_feedback:
            arrival += self._arrivals.get(operand.node.name, 0)
        shift = product.shift + operand.shift
        return ShiftedNode(product.node, shift, product.sign * operand.sign, arrival)


def _chain_taps(nodes: Sequence[GraphNode]) -> None:
    """Make the taps of one signal one delay line: each continues from the one before."""
    lines = defaultdict(list)
    for node in nodes:
        if isinstance(node, DelayTap):
            lines[node.inputs[0]].append(node)
    for taps in lines.values():
        for far, near in pairwise(sorted(taps, key=lambda tap: -tap.distance)):
            far.inputs = (near,)
            far.distance -= near.distance


def lower(blocks: Sequence[Block], span: IntRange, context: UnitContext) -> Graph:
    """The graph of consecutive blocks, whose input lies in `span`."""
    source = GraphNode("x", span)
    output = source
    taps: _SharedTaps = {}
    for block in blocks:
        combs = match_combs(block)
        if combs and len(combs.dropped) < context.clock_budget:
            output = shared_combs(output, block, combs, context)
        else:
            output = _BlockLowering(block, output, context, taps).output()
    nodes = reachable([output], lambda node: node.inputs)
    _chain_taps(nodes)
    return Graph(source, output, tuple(nodes))
