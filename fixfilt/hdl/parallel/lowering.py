"""From equations to a graph of adders, multipliers and delays."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from fixfilt.fixed.bits import split_twos
from fixfilt.fixed.equations import INPUT, Block, Coefficient, Product, Sum
from fixfilt.fixed.rounding import code_limits
from fixfilt.hdl.arithmetic import Span
from fixfilt.hdl.parallel.graph import Graph, Node, Past, components, reachable
from fixfilt.hdl.parallel.iterative import match_combs, shared_combs
from fixfilt.hdl.parallel.operations import Operand, add_all, constant, scaled
from fixfilt.hdl.parallel.products import (
    Factor,
    dsp_count,
    multiples,
    takes_dsp,
    times_rate_code,
    times_variable,
)
from fixfilt.hdl.parallel.quantizer import Quantizer
from fixfilt.hdl.unit import UnitContext

_LONGEST_TRANSPOSED = 4  # transfers; a transposed delay stores whole products


def clock_budget(context: UnitContext) -> int:
    return sys.maxsize if context.clocks is None else context.clocks


@dataclass(frozen=True)
class _Term:
    """factor * operand, `after` transfers ago."""

    operand: Operand
    factor: int
    after: int
    looped: bool


_Taps = dict[tuple[Node, int], Node]
"""Each node as it was so many transfers ago. Blocks share them: one's y1 is the next one's x1."""


class _BlockLowering:
    def __init__(self, block: Block, source: Node, context: UnitContext, taps: _Taps) -> None:
        self._block, self._context, self._target = block, context, context.target
        self._signals = {INPUT: source} | {
            eq.name: Node(
                f"{block.name}_{eq.name}",
                context.ranges.get(block.path(eq.name)) or code_limits(eq.format, eq.overflow),
            )
            for eq in block.equations
        }
        self._late: dict[str, float] = {}
        self._taps = taps
        self._products: dict[tuple[Node, int], Operand] = {}
        reads = {t.equation.name: [p.signal for p in t.products] for t in block.sums}
        loops = components({INPUT: [], **reads})
        self._loop = {name: number for number, names in enumerate(loops) for name in names}

    def output(self) -> Node:
        terms = [self._terms(total) for total in self._block.sums]
        wanted = defaultdict(list)
        for term in (term for each in terms for term in each):
            wanted[term.operand.node].append(term)
        for node, users in wanted.items():
            factors = [term.factor for term in users]
            urgent = [term.factor for term in users if term.looped and not term.after]
            made = multiples(Operand(node), factors, self._target, urgent)
            self._products.update(zip(((node, f) for f in factors), made, strict=True))
        for total, each in zip(self._block.sums, terms, strict=True):
            clocks = 1 if any(term.looped for term in each) else clock_budget(self._context)
            proved = self._context.ranges.get(self._block.path(total.equation.name))
            quantizer = Quantizer(total, self._span(total), proved, self._target, clocks)
            result = quantizer.apply(self._sum(each, quantizer.offset))
            signal = self._signals[total.equation.name]
            signal.inputs = (result.node,)
            self._late[signal.name] = result.late
        return signal

    def _span(self, total: Sum) -> Span:
        """As `Sum.span`, but from the operands' ranges, which may not fill their formats."""
        low = high = 0
        for each in total.products:
            codes = [1]
            if each.variable and each.variable.source == "rate":
                codes = list(self._context.rates.values())
            elif each.variable:
                codes = [each.variable.format.min_code, each.variable.format.max_code]
            factors = (each.factor * code for code in (0, min(codes), max(codes)))
            least, greatest = scaled(self._signals[each.signal].span, *factors)
            low, high = low + least, high + greatest
        return low, high

    def _past(self, node: Node, distance: int) -> Node:
        if distance and (node, distance) not in self._taps:
            span = min(node.span[0], 0), max(node.span[1], 0)
            name = f"{node.name}_z{distance}"
            self._taps[node, distance] = Past(name, span, (node,), distance=distance)
        return self._taps.get((node, distance), node)

    def _terms(self, total: Sum) -> list[_Term]:
        groups = defaultdict(list)
        for each in total.products:
            groups[each.signal, each.variable].append(each)
        terms = []
        for (name, variable), products in groups.items():
            looped = self._loop[name] == self._loop[total.equation.name]
            if variable:
                terms += [
                    replace(term, operand=self._varied(term.operand, variable))
                    for term in self._direct(products, looped)
                ]
            else:
                terms += self._fixed(products, looped)
        return terms

    def _fixed(self, products: list[Product], looped: bool) -> list[_Term]:
        """Terms of one signal, with delays moved behind the products where that helps.

        In a loop this takes the product out of the critical path. Outside, it gives the constants
        one operand, on which they can share adders or a DSP block.
        """
        signal, channels = self._signals[products[0].signal], self._context.channels
        distances = [each.delay * channels for each in products]
        costly = [abs(each.factor).bit_count() > 1 for each in products]
        if looped:
            afters = [
                int(distance > 1 and hard) for distance, hard in zip(distances, costly, strict=True)
            ]
        elif sum(costly) > 1 and max(distances) - min(distances) <= _LONGEST_TRANSPOSED // channels:
            afters = [distance - min(distances) for distance in distances]
        else:
            return self._direct(products, looped)
        return [
            _Term(Operand(self._past(signal, distance - after)), each.factor, after, looped)
            for each, distance, after in zip(products, distances, afters, strict=True)
        ]

    def _direct(self, products: list[Product], looped: bool) -> list[_Term]:
        """Terms on the signal's own delay line. Taps of equal weight are added first."""
        signal, variable = self._signals[products[0].signal], products[0].variable
        alike = defaultdict(list)
        for each in products:
            tap = self._past(signal, each.delay * self._context.channels)
            alike[abs(each.factor)].append(Operand(tap, sign=1 if each.factor > 0 else -1))
        terms = []
        for factor, taps in alike.items():
            odd = split_twos(factor)[0]
            other = (variable.format.min_code, variable.format.max_code) if variable else (odd, odd)
            both = add_all(taps)
            separate = len(taps) * dsp_count(signal.span, other, self._target)
            grows = dsp_count(both.span, other, self._target) >= separate
            on_dsp = variable or takes_dsp(signal.span, odd, self._target)
            chosen = taps if (grows if on_dsp else odd == 1) else [both]
            terms += [_Term(operand, factor, 0, looped) for operand in chosen]
        return terms

    def _varied(self, operand: Operand, coefficient: Coefficient) -> Operand:
        if coefficient.source == "rate":
            return times_rate_code(operand, tuple(self._context.rates.values()), self._target)
        path, format = self._block.path(coefficient.name), coefficient.format
        factor = Factor((format.min_code, format.max_code), lambda site: site.writable(path), 1)
        return times_variable(operand, factor, self._target)

    def _sum(self, terms: list[_Term], offset: int) -> Operand:
        """Whatever does not wait for the loop is added up first, to join it as one operand."""
        outside = self._delayed_sum([term for term in terms if not term.looped])
        outside += [constant(offset)] * bool(offset)
        inside = self._delayed_sum([term for term in terms if term.looped])
        if inside and outside:
            outside = [replace(add_all(outside), late=0)]
        return add_all(outside + inside)

    def _delayed_sum(self, terms: list[_Term]) -> list[Operand]:
        """Operands that add up to `terms`, in transposed form: p0 + z(p1 + z(p2))."""
        operands: list[Operand] = []
        for after, nearer in pairwise([*sorted({0, *(t.after for t in terms)}, reverse=True), 0]):
            for term in (term for term in terms if term.after == after):
                source, made = term.operand, self._products[term.operand.node, term.factor]
                late = source.late + made.late + term.looped * self._late.get(source.node.name, 0)
                shift, sign = made.shift + source.shift, made.sign * source.sign
                operands.append(Operand(made.node, shift, sign, late))
            if after:
                partial = add_all(operands)
                operands = [replace(partial, node=self._past(partial.node, after - nearer), late=0)]
        return operands


def _chain_taps(nodes: Sequence[Node]) -> None:
    """Make the taps of one signal one delay line: each continues from the one before."""
    lines = defaultdict(list)
    for node in nodes:
        if isinstance(node, Past):
            lines[node.inputs[0]].append(node)
    for taps in lines.values():
        for far, near in pairwise(sorted(taps, key=lambda tap: -tap.distance)):
            far.inputs, far.distance = (near,), far.distance - near.distance


def lower(blocks: Sequence[Block], span: Span, context: UnitContext) -> Graph:
    """The graph of consecutive blocks, whose input lies in `span`."""
    node = source = Node("x", span)
    taps: _Taps = {}
    for block in blocks:
        combs = match_combs(block)
        if combs and len(combs.dropped) < clock_budget(context):
            node = shared_combs(node, block, combs, context, clock_budget(context))
        else:
            node = _BlockLowering(block, node, context, taps).output()
    nodes = reachable(node, lambda each: each.inputs)
    _chain_taps(nodes)
    return Graph(source, node, tuple(nodes))
