"""The equations of a whole design as one network: which signal feeds which."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.analysis.rounding_error import error_of
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Sum
from fixfilt.fixed.rounding import code_limits

Span = tuple[Fraction, Fraction]


class Wired(NamedTuple):
    """An equation, and the design-wide name of each of its products' operands."""

    total: Sum
    operands: tuple[str, ...]

    @property
    def limits(self) -> tuple[int, int]:
        return code_limits(self.total.equation.format, self.total.equation.overflow)


def wired(datapath: Datapath) -> dict[str, Wired]:
    """Every equation by its path, less the products whose coefficient is now zero."""
    found, arriving = {}, ENTRY
    for block in datapath.blocks:
        for total in block.sums:
            products = tuple(product for product in total.products if product.multiplier)
            operands = (arriving if p.signal == INPUT else block.path(p.signal) for p in products)
            path = block.path(total.equation.name)
            found[path] = Wired(replace(total, products=products), tuple(operands))
        arriving = path
    return found


def rounding_spans(nodes: Mapping[str, Wired]) -> dict[str, Span]:
    """The error of each equation that rounds, in real values."""
    errors = ((path, error_of(n.total), n.total.equation.format.lsb) for path, n in nodes.items())
    return {path: (error.low * lsb, error.high * lsb) for path, error, lsb in errors if error}


def keeps_congruence(node: Wired, index: int) -> bool:
    """Whether a wrap of this operand moves the sum by whole wraps of the result."""
    total, product = node.total, node.total.products[index]
    wrap = total.denominator << total.equation.format.word
    return total.equation.modular and (product.multiplier << product.format.word) % wrap == 0


def upstream(nodes: Mapping[str, Wired], path: str) -> set[str]:
    """The nodes that feed `path`, at any distance. One in a loop feeds itself."""
    found: set[str] = set()
    pending = [path]
    while pending:
        fresh = {name for name in nodes[pending.pop()].operands if name in nodes} - found
        found |= fresh
        pending += fresh
    return found


def _covers(node: Wired, other: Wired) -> bool:
    """Whether the limits of `node` are as wide as those of `other`, to an LSB."""
    own, theirs = (each.total.equation.format.lsb for each in (node, other))
    (low, high), (least, most), slack = node.limits, other.limits, max(own, theirs)
    return low * own <= least * theirs + slack and high * own >= most * theirs - slack


def output_clips(nodes: Mapping[str, Wired]) -> set[str]:
    """The saturating nodes that feed nothing but the output, which at most rounds them again.

    One that clips well inside the output's range is not among them: the output would not show it.
    """
    readers = [name for node in nodes.values() for name in node.operands]
    path, allowed, clips = [*nodes][-1], 0, set()
    last = nodes[path]
    while path != ENTRY and readers.count(path) == allowed:
        total = nodes[path].total
        if total.equation.overflow != "wrap" and _covers(nodes[path], last):
            clips.add(path)
        terms = [term for term in total.equation.terms if term.weight]
        if len(terms) != 1 or terms[0].delay or terms[0].weight != total.equation.divisor:
            break
        path, allowed = nodes[path].operands[0], 1
    return clips
