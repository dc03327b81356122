"""The range of every signal, and whether it fits its format.

Until the first overflow, each signal is a linear function of the input and of the rounding errors.
If no such function can leave its format, there is no first overflow.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

from fixfilt.analysis.bounds.network import (
    Span,
    Wired,
    keeps_congruence,
    upstream,
)
from fixfilt.analysis.norms.gain import Gain
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.rounding import divide, upward

Verdict = Literal["cannot overflow", "modular", "not shown", "can overflow"]
_RANKS: tuple[Verdict, ...] = ("cannot overflow", "modular", "not shown", "can overflow")


@dataclass(frozen=True)
class NodeBound:
    """The codes that a signal can reach before overflow handling; None where none is known."""

    format: Format
    low: int | None
    high: int | None
    verdict: Verdict
    unless: tuple[str, ...] = ()
    """The signals, this one perhaps among them, whose overflow would void the range."""
    undisturbed: "NodeBound | None" = None
    """If the range allows for an overflow in an earlier block: the range without any."""

    @property
    def safe(self) -> bool:
        return self.verdict in ("cannot overflow", "modular")

    @property
    def bits(self) -> int | None:
        """The word that holds the range. It is unsigned if the format is and the range allows."""
        if self.low is None or self.high is None:
            return None
        return max(1, signed_bits(self.low, self.high) - (not self.format.signed and self.low >= 0))

    @property
    def values(self) -> tuple[float, float]:
        """The range in real values, rounded outward."""
        if self.low is None or self.high is None:
            return -math.inf, math.inf
        return 0.0 - upward(-self.low * self.format.lsb), upward(self.high * self.format.lsb)

    def as_dict(self) -> dict[str, Any]:
        return {
            "format": str(self.format),
            "range": list(self.values),
            "codes": [self.low, self.high],
            "bits_needed": self.bits,
            "verdict": self.verdict,
            "unless": list(self.unless),
            **({"undisturbed": self.undisturbed.as_dict()} if self.undisturbed else {}),
        }


def total_span(parts: Iterable[tuple[Gain | None, Span]]) -> Span | None:
    """The range of a sum of bounded signals, each through its own gain."""
    low = high = Fraction(0)
    for gain, span in parts:
        if gain is None:
            return None
        if gain.l1_norm:
            least, greatest = gain.span(*span)
            low, high = low + least, high + greatest
    return low, high


def _inside(codes: tuple[int, int] | None, limits: tuple[int, int]) -> bool:
    return codes is not None and limits[0] <= codes[0] and codes[1] <= limits[1]


def _faithful(nodes: Mapping[str, Wired], fitting: set[str]) -> set[str]:
    """The nodes of a unit that equal the linear model.

    With those that do so modulo their word, they are the largest sets that carry over from one
    sample to the next.
    """
    equal, congruent = set(fitting), set(nodes)
    while True:
        before = len(equal) + len(congruent)
        for path, node in nodes.items():
            fed = all(
                name not in nodes
                or name in equal
                or (name in congruent and keeps_congruence(node, index))
                for index, name in enumerate(node.operands)
            )
            if not fed:
                equal.discard(path)
            if not fed or not (path in equal or node.total.equation.modular):
                congruent.discard(path)
        if before == len(equal) + len(congruent):
            return equal


def _from_operands(node: Wired, held: Mapping[str, tuple[int, int]]) -> tuple[int, int]:
    """The range of a sum from its operands' ranges alone, which holds whatever overflows."""
    total = node.total
    ends = [
        sorted(product.multiplier * code for code in held[name])
        for product, name in zip(total.products, node.operands, strict=True)
    ]
    low, high = (sum(end[side] for end in ends) for side in (0, 1))
    rounding = total.equation.rounding
    return divide(low, total.denominator, rounding), divide(high, total.denominator, rounding)


def _judge(
    nodes: Mapping[str, Wired],
    linear: Mapping[str, tuple[int, int] | None],
    held: dict[str, tuple[int, int]],
) -> tuple[dict[str, NodeBound], set[str]]:
    """Bounds for one unit, and the nodes that follow the linear model. Adds to `held`."""
    fitting = {path for path, node in nodes.items() if _inside(linear[path], node.limits)}
    equal = _faithful(nodes, fitting)
    # A wrap is harmless only where every reader undoes it or passes it on.
    exposed = {[*nodes][-1]} | {
        name
        for node in nodes.values()
        for index, name in enumerate(node.operands)
        if not keeps_congruence(node, index)
    }
    modular = {p for p, n in nodes.items() if n.total.equation.modular} - exposed - equal
    suspects = set(nodes) - modular - fitting
    held |= {path: (path in equal and linear[path]) or node.limits for path, node in nodes.items()}
    found = {}
    for path, node in nodes.items():
        codes, unless = linear[path], tuple[str, ...]()
        verdict: Verdict = "cannot overflow" if path in equal else "not shown"
        if path in modular:
            verdict = "modular"
        elif path not in equal:
            plain, (least, greatest) = _from_operands(node, held), node.limits
            if not node.total.equation.modular and _inside(plain, node.limits):
                codes, verdict, held[path] = plain, "cannot overflow", plain
            else:
                causes = upstream(nodes, path) & suspects
                unless = tuple(name for name in nodes if name in causes)
                exact = all(name in equal or name not in nodes for name in node.operands)
                if codes and exact and node.total.equation.overflow != "wrap":
                    held[path] = max(codes[0], least), min(codes[1], greatest)
        low, high = codes or (None, None)
        found[path] = NodeBound(node.total.equation.format, low, high, verdict, unless)
    return found, equal


def _passes_wraps_on(nodes: Mapping[str, Wired], path: str, unit: Sequence[str]) -> bool:
    """Whether the next unit takes up this unit's modular output, and so is judged with it."""
    onward = [
        keeps_congruence(node, index)
        for reader, node in nodes.items()
        for index, name in enumerate(node.operands)
        if name == path and reader not in unit
    ]
    return nodes[path].total.equation.modular and bool(onward) and all(onward)


def node_bounds(
    datapath: Datapath, nodes: Mapping[str, Wired], chain: L1Norms, errors: Mapping[str, Span]
) -> dict[str, NodeBound]:
    found: dict[str, NodeBound] = {}
    linear: dict[str, tuple[int, int] | None] = {}
    held = {ENTRY: datapath.input_codes}
    origin = 0, scaled(datapath.input_codes, datapath.input)
    entries = [origin]  # The units from which the linear model holds, and what enters each.

    def reach(path: str, start: int, entering: Span) -> tuple[int, int] | None:
        """From what enters unit `start`, and from the quantizers after that."""
        sources = (name for unit in chain.segments[start:] for name in unit.nodes if name in errors)
        parts = [(chain.gain(source, path), errors[source]) for source in sources]
        span = total_span([(chain.gain_from_segment(start, path), entering), *parts])
        lsb = datapath.signals[path].lsb
        return span and (math.ceil(span[0] / lsb), math.floor(span[1] / lsb))

    def best_reach(path: str) -> tuple[int, int] | None:
        """A later entry can do better: its range is whole codes, however the errors add up."""
        codes = reach(path, *entries[0])
        for entry in reversed(entries[1:]):
            if codes and not _inside(codes, nodes[path].limits) and (other := reach(path, *entry)):
                codes = max(codes[0], other[0]), min(codes[1], other[1])
        return codes

    for index, unit in enumerate(chain.segments):
        linear |= {path: best_reach(path) for path in unit.nodes}
        if not unit.nodes or _passes_wraps_on(nodes, last := unit.nodes[-1], unit.nodes):
            continue
        judged, equal = _judge({path: nodes[path] for path in linear}, linear, held)
        earlier = tuple(path for path, node in found.items() if not node.safe)
        for path, node in judged.items():
            if earlier and not node.safe and (codes := reach(path, *origin)):
                fits = _inside(codes, nodes[path].limits)
                verdict: Verdict = "cannot overflow" if fits else "not shown"
                calm = NodeBound(node.format, *codes, verdict, earlier + node.unless)
                node = replace(node, undisturbed=calm)
            found[path] = node
        entry = index + 1, scaled(held[last], datapath.signals[last])
        entries, linear = [*entries, entry] if last in equal else [entry], {}
    return found


def scaled(codes: tuple[int, int], format: Format) -> Span:
    return codes[0] * format.lsb, codes[1] * format.lsb


def union(first: Sequence[str], second: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*first, *second]))


def either_node(a: NodeBound, b: NodeBound) -> NodeBound:
    low = None if a.low is None or b.low is None else min(a.low, b.low)
    high = None if a.high is None or b.high is None else max(a.high, b.high)
    verdict = max(a.verdict, b.verdict, key=_RANKS.index)
    calm = (a.undisturbed or b.undisturbed) and either_node(a.undisturbed or a, b.undisturbed or b)
    return NodeBound(a.format, low, high, verdict, union(a.unless, b.unless), calm)
