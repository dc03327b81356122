"""Range analysis: the least and greatest code of every signal, and whether it fits its format.

Rounding is modelled as an error that is added to the exact sum, and that lies in a known interval.
Without overflow, each signal is then a linear function of the input and of those errors: the linear
model. Its range is the sum of each source's interval times its worst-case peak gain (`norms.l1`).

The proof is by induction over time. Suppose that nothing has overflowed yet. Then the next signal
to be computed equals its linear model, and so lies in that range. If the range fits the format, it
does not overflow either. So if every range fits, there is no first overflow.

Modular arithmetic extends this. A CIC's integrators grow without bound in the linear model, and
wrap in the hardware. But they stay congruent to the linear model modulo 2**word, and so does each
modular sum that scales a wrap of its operands to whole wraps of its own. If such a signal's linear
range fits its format, only one code is congruent to it, so the signal equals the linear model.

The chain is taken segment by segment. A signal that the induction does not cover can still be
bounded by interval arithmetic on its operands, which holds whatever overflows. After a segment
whose output may overflow, the linear model starts anew from every code that this output can take.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, get_args

from fixfilt.analysis.bounds.network import Network, NetworkNode, ValueRange, upstream, value_range
from fixfilt.analysis.norms.gain import Gain
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import present_code
from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.intervals import IntRange, is_within, rounded_range
from fixfilt.fixed.rounding import upward

OverflowState = Literal["cannot overflow", "modular", "not shown", "can overflow"]
"""From the best to the worst."""


def rounded_outward(low: Fraction, high: Fraction) -> tuple[float, float]:
    """The narrowest range in floats that holds this one."""
    return 0.0 - upward(-low), upward(high)  # Subtracting from 0.0 avoids -0.0.


def ordered_union(first: Sequence[str], second: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*first, *second]))


@dataclass(frozen=True)
class NodeBound:
    """The codes that a signal can reach before overflow handling; None where none is known."""

    format: Format
    low: int | None
    high: int | None
    verdict: OverflowState
    unless: tuple[str, ...] = ()
    """The range holds until one of these signals overflows. This one may be among them."""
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
        bits = signed_bits(self.low, self.high)
        if not self.format.signed and self.low >= 0:
            bits -= 1
        return max(1, bits)

    @property
    def values(self) -> tuple[float, float]:
        """The range in real values, rounded outward."""
        if self.low is None or self.high is None:
            return -math.inf, math.inf
        return rounded_outward(*value_range((self.low, self.high), self.format))

    def merged(self, other: "NodeBound") -> "NodeBound":
        """What holds whichever of the two applies, as for one signal at two run-time rates."""
        low = None if self.low is None or other.low is None else min(self.low, other.low)
        high = None if self.high is None or other.high is None else max(self.high, other.high)
        verdict = max(self.verdict, other.verdict, key=get_args(OverflowState).index)
        undisturbed = None
        if self.undisturbed or other.undisturbed:
            undisturbed = (self.undisturbed or self).merged(other.undisturbed or other)
        unless = ordered_union(self.unless, other.unless)
        return NodeBound(self.format, low, high, verdict, unless, undisturbed)

    def as_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {
            "format": str(self.format),
            "range": list(self.values),
            "codes": [self.low, self.high],
            "bits_needed": self.bits,
            "verdict": self.verdict,
            "unless": list(self.unless),
        }
        if self.undisturbed:
            data["undisturbed"] = self.undisturbed.as_dict()
        return data


def superposed(sources: Iterable[tuple[Gain | None, ValueRange]]) -> ValueRange | None:
    """The range of a sum of bounded signals, each through its own gain. None if one has none."""
    low = high = Fraction(0)
    for gain, source in sources:
        if gain is None:
            return None
        if gain.l1_norm:
            least, greatest = gain.span(*source)
            low += least
            high += greatest
    return low, high


def _fits(codes: IntRange | None, limits: IntRange) -> bool:
    return codes is not None and is_within(codes, limits)


def _intersection(first: IntRange, second: IntRange) -> IntRange:
    return max(first[0], second[0]), min(first[1], second[1])


def _equal_to_linear_model(nodes: Network, fitting: set[str]) -> set[str]:
    """The nodes for which the induction goes through. `fitting` have a linear range that fits.

    The hypothesis is that some nodes equal the linear model and some are congruent to it. It starts
    as strong as can be, and each node whose operands do not support it is dropped until none is.
    Operands from outside `nodes` are the linear model's input, so they always do.
    """
    equal = set(fitting)
    congruent = set(nodes)
    while True:
        before = len(equal) + len(congruent)
        for path, node in nodes.items():
            supported = all(
                name not in nodes
                or name in equal
                or (name in congruent and node.ignores_wrap_of(index))
                for index, name in enumerate(node.operands)
            )
            if not supported:
                equal.discard(path)
            if not supported or not (path in equal or node.modular):
                congruent.discard(path)
        if before == len(equal) + len(congruent):
            return equal


def _harmless_wraps(nodes: Network) -> set[str]:
    """The modular nodes whose every reader undoes a wrap or passes it on. Never the output."""
    exposed = {list(nodes)[-1]}
    for node in nodes.values():
        exposed |= {name for i, name in enumerate(node.operands) if not node.ignores_wrap_of(i)}
    return {path for path, node in nodes.items() if node.modular} - exposed


class _ModelInput(NamedTuple):
    """A point from which the linear model holds: the input of a segment, and its range."""

    segment: int
    values: ValueRange


class _RangeAnalysis:
    def __init__(
        self, datapath: Datapath, nodes: Network, norms: L1Norms, errors: Mapping[str, ValueRange]
    ) -> None:
        self._nodes = nodes
        self._norms = norms
        self._errors = errors
        self._design_input = _ModelInput(0, value_range(datapath.input_codes, datapath.input))
        # The input of each segment since the last output that may overflow.
        self._model_inputs = [self._design_input]
        # The codes that each signal can take after overflow handling, whatever overflows.
        self._proved = {ENTRY: datapath.input_codes}
        self._bounds: dict[str, NodeBound] = {}

    def run(self) -> dict[str, NodeBound]:
        linear: dict[str, IntRange | None] = {}
        for index, segment in enumerate(self._norms.segments):
            linear |= {path: self._tightest_linear_range(path) for path in segment.nodes}
            if not segment.nodes or self._passes_wraps_on(segment.nodes):
                continue
            equal = self._add_bounds(linear)
            linear = {}
            output = segment.nodes[-1]
            if output not in equal:
                self._model_inputs.clear()
            values = value_range(self._proved[output], self._nodes[output].format)
            self._model_inputs.append(_ModelInput(index + 1, values))
        return self._bounds

    def _linear_range(self, path: str, start: _ModelInput) -> IntRange | None:
        """From what enters at `start`, and from the quantizers after that."""
        sources = [(self._norms.gain_from_segment(start.segment, path), start.values)]
        for segment in self._norms.segments[start.segment :]:
            for name in segment.nodes:
                if name in self._errors:
                    sources.append((self._norms.gain(name, path), self._errors[name]))
        values = superposed(sources)
        if values is None:
            return None
        lsb = self._nodes[path].format.lsb
        return math.ceil(values[0] / lsb), math.floor(values[1] / lsb)  # Only whole codes occur.

    def _tightest_linear_range(self, path: str) -> IntRange | None:
        """A later start can do better, because its range has been rounded inward to whole codes."""
        codes = self._linear_range(path, self._model_inputs[0])
        for start in reversed(self._model_inputs[1:]):
            if codes is None or _fits(codes, self._nodes[path].limits):
                break
            if other := self._linear_range(path, start):
                codes = _intersection(codes, other)
        return codes

    def _passes_wraps_on(self, segment: Sequence[str]) -> bool:
        """Whether the next segment ignores the wraps of this one's output. They are then one."""
        output = segment[-1]
        ignored = [
            node.ignores_wrap_of(index)
            for reader, node in self._nodes.items()
            for index, name in enumerate(node.operands)
            if name == output and reader not in segment
        ]
        return self._nodes[output].modular and bool(ignored) and all(ignored)

    def _add_bounds(self, linear: Mapping[str, IntRange | None]) -> set[str]:
        """Bound the nodes that have these linear ranges. Returns those that equal their model."""
        nodes = {path: self._nodes[path] for path in linear}
        fitting = {path for path, node in nodes.items() if _fits(linear[path], node.limits)}
        equal = _equal_to_linear_model(nodes, fitting)
        wrapping = _harmless_wraps(nodes) - equal
        too_large = set(nodes) - wrapping - fitting
        unsafe_before = tuple(path for path, bound in self._bounds.items() if not bound.safe)
        for path, node in nodes.items():
            codes = linear[path]
            self._proved[path] = codes if codes and path in equal else node.limits
        for path, node in nodes.items():
            codes = linear[path]
            low, high = codes or (None, None)
            if path in equal:
                bound = NodeBound(node.format, low, high, "cannot overflow")
            elif path in wrapping:
                bound = NodeBound(node.format, low, high, "modular")
            elif not node.modular and _fits(interval := self._from_operands(node), node.limits):
                bound = NodeBound(node.format, *interval, "cannot overflow")
                self._proved[path] = interval
            else:
                causes = upstream(nodes, path) & too_large
                unless = tuple(name for name in nodes if name in causes)
                bound = NodeBound(node.format, low, high, "not shown", unless)
                linear_operands = all(name in equal or name not in nodes for name in node.operands)
                if codes and linear_operands and node.saturates:
                    self._proved[path] = _intersection(codes, node.limits)
                if unsafe_before:
                    undisturbed = self._without_overflow(path, unsafe_before + unless)
                    bound = replace(bound, undisturbed=undisturbed)
            self._bounds[path] = bound
        return equal

    def _from_operands(self, node: NetworkNode) -> IntRange:
        """The range by interval arithmetic, which holds whatever overflows."""
        total = node.total
        sums = total.span_for((self._proved[name] for name in node.operands), present_code)
        return rounded_range(sums, total.denominator, total.equation.rounding)

    def _without_overflow(self, path: str, unless: tuple[str, ...]) -> NodeBound | None:
        """The bound from the design's input, for as long as none of `unless` overflows."""
        node = self._nodes[path]
        codes = self._linear_range(path, self._design_input)
        if codes is None:
            return None
        verdict: OverflowState = "cannot overflow" if _fits(codes, node.limits) else "not shown"
        return NodeBound(node.format, *codes, verdict, unless)


def node_bounds(
    datapath: Datapath, nodes: Network, norms: L1Norms, errors: Mapping[str, ValueRange]
) -> dict[str, NodeBound]:
    """The bound of every signal, given the range of each rounding error."""
    return _RangeAnalysis(datapath, nodes, norms, errors).run()
