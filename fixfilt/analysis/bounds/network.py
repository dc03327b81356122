"""The equations of a whole design as one network: which signal feeds which."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.analysis.rounding_error import error_of
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Sum
from fixfilt.fixed.formats import Format
from fixfilt.fixed.intervals import IntRange
from fixfilt.fixed.reachability import reachable
from fixfilt.fixed.rounding import code_limits

ValueRange = tuple[Fraction, Fraction]
"""The least and the greatest real value."""


def value_range(codes: IntRange, format: Format) -> ValueRange:
    return codes[0] * format.lsb, codes[1] * format.lsb


class NetworkNode(NamedTuple):
    """An equation, and the design-wide name of each of its products' operands."""

    total: Sum
    operands: tuple[str, ...]

    @property
    def format(self) -> Format:
        return self.total.equation.format

    @property
    def modular(self) -> bool:
        return self.total.equation.modular

    @property
    def saturates(self) -> bool:
        return self.total.equation.overflow != "wrap"

    @property
    def limits(self) -> IntRange:
        """The codes that it can take without an overflow."""
        return code_limits(self.format, self.total.equation.overflow)

    def ignores_wrap_of(self, index: int) -> bool:
        """Whether a wrap of operand `index` changes this node only by whole wraps of its own."""
        product = self.total.products[index]
        operand_wrap = product.multiplier << product.format.word
        own_wrap = self.total.denominator << self.format.word
        return self.modular and operand_wrap % own_wrap == 0


Network = Mapping[str, NetworkNode]
"""By path, in the order of evaluation."""


def network_of(datapath: Datapath) -> Network:
    """Every equation, without the products whose coefficient is now zero."""
    nodes = {}
    block_input = ENTRY
    for block in datapath.blocks:
        for total in block.sums:
            products = tuple(product for product in total.products if product.multiplier)
            operands = (
                block_input if p.signal == INPUT else block.path(p.signal) for p in products
            )
            path = block.path(total.equation.name)
            nodes[path] = NetworkNode(replace(total, products=products), tuple(operands))
        block_input = block.path(block.equations[-1].name)
    return nodes


def rounding_ranges(nodes: Network) -> dict[str, ValueRange]:
    """The error of each equation that rounds."""
    ranges = {}
    for path, node in nodes.items():
        if error := error_of(node.total):
            ranges[path] = error.low * node.format.lsb, error.high * node.format.lsb
    return ranges


def upstream(nodes: Network, path: str) -> set[str]:
    """The nodes that feed `path`, at any distance. One in a loop feeds itself."""

    def reads(reader: str) -> list[str]:
        return [name for name in nodes[reader].operands if name in nodes]

    return set(reachable(reads(path), reads))


def _covers(node: NetworkNode, other: NetworkNode) -> bool:
    """Whether the limits of `node` are as wide as those of `other`."""
    low, high = value_range(node.limits, node.format)
    other_low, other_high = value_range(other.limits, other.format)
    return low <= other_low and high >= other_high


def _only_requantizes(node: NetworkNode) -> bool:
    equation = node.total.equation
    terms = [term for term in equation.terms if term.weight]
    return len(terms) == 1 and not terms[0].delay and terms[0].weight == equation.divisor


def output_clips(nodes: Network) -> set[str]:
    """The saturating nodes that feed nothing but the output, which at most rounds them again.

    Their overflow is the output's clipping, and no error. One that clips inside the output's range,
    however near its end, is not among them: a reference clipped as the output is would go further.
    """
    reads = [name for node in nodes.values() for name in node.operands]
    path = list(nodes)[-1]
    output = nodes[path]
    clips = set()
    allowed_reads = 0  # None of the output itself. Of a node before it, that of the next.
    while path != ENTRY and reads.count(path) == allowed_reads:
        node = nodes[path]
        if node.saturates and _covers(node, output):
            clips.add(path)
        if not _only_requantizes(node):
            break
        path = node.operands[0]
        allowed_reads = 1
    return clips
