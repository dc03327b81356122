"""The range of every signal and the worst error at the output, for any input."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, Literal

from fixfilt.analysis.bounds.coefficient_error import coefficient_error
from fixfilt.analysis.bounds.network import (
    Span,
    Wired,
    output_clips,
    rounding_spans,
    wired,
)
from fixfilt.analysis.bounds.ranges import (
    NodeBound,
    either_node,
    node_bounds,
    scaled,
    total_span,
    union,
)
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.rounding import upward
from fixfilt.text import listed, upper_text

Reference = Literal["quantized", "ideal"]
COEFFICIENTS = "coefficients"


@dataclass(frozen=True)
class Bounds:
    """Errors are in LSB of the output, against the reference clipped as the output is."""

    nodes: Mapping[str, NodeBound]
    reference: Reference
    linear_error_lsb: float
    """The worst error for as long as no signal in `unless` has overflowed."""
    shares: Mapping[str, tuple[float, float]]
    """The least and greatest error that each quantizer, and "coefficients", can cause."""
    unless: tuple[str, ...]
    """The signals not shown to be free of overflow, but for the saturation of the output."""
    clipped_to: tuple[float, float]
    """The values at which the output saturates; infinite if it wraps, or feeds a loop."""
    safe_level: float
    """No signal inside overflows while the input keeps within this share of its range."""
    unbounded_because: str | None = None
    """Why a rounding error or the input has no finite gain to the output, if one has none."""

    @property
    def safe(self) -> bool:
        return not self.unless

    @property
    def error_lsb(self) -> float:
        """The worst error for any input. It is infinite if a signal inside may overflow."""
        return self.linear_error_lsb if self.safe else math.inf

    def lines(self) -> list[str]:
        """The verdict on overflow and on the error, a sentence each."""
        can = [path for path in self.unless if self.nodes[path].verdict == "can overflow"]
        unknown = [path for path in self.unless if path not in can]
        lines = [f"Can overflow: {listed(can)}."] * bool(can)
        lines += [f"Not shown to be free of overflow: {listed(unknown)}."] * bool(unknown)
        if not self.safe and self.safe_level:
            level = upper_text(-100 * self.safe_level).removeprefix("-")
            lines[-1] += f" That is ruled out for inputs within {level} % of full scale."
        if self.safe and all(node.safe for node in self.nodes.values()):
            lines.append("No signal can overflow, for any input.")
        elif self.safe:
            lines.append("No signal inside can overflow, for any input; only the output may clip.")
        if math.isinf(self.linear_error_lsb):
            reason = self.unbounded_because or "none was found in the range of float64"
            return [*lines, f"The error has no bound: {reason}."]
        when = "for any input" if self.safe else "while nothing overflows"
        error = f"{upper_text(self.linear_error_lsb)} LSB"
        return [
            *lines,
            f"The error is at most {error} {when}, against the {self.reference} filter.",
        ]

    def as_dict(self) -> dict[str, Any]:
        return {
            "safe": self.safe,
            "unless": list(self.unless),
            "safe_level": self.safe_level,
            "reference": self.reference,
            "error_lsb": self.error_lsb,
            "linear_error_lsb": self.linear_error_lsb,
            "shares_lsb": {name: list(share) for name, share in self.shares.items()},
            "nodes": {path: node.as_dict() for path, node in self.nodes.items()},
        }


def _safe_level(
    datapath: Datapath, node: Wired, path: str, chain: L1Norms, errors: Mapping[str, Span]
) -> float:
    """How much of the input's range fits beside the rounding errors, in the linear model."""
    entering = scaled(datapath.input_codes, datapath.input)
    signal = total_span([(chain.gain(ENTRY, path), entering)])
    noise = total_span((chain.gain(source, path), span) for source, span in errors.items())
    if signal is None or noise is None or datapath.pdm:  # Bits are always at full scale.
        return 0.0
    ends = zip((-1, 1), scaled(node.limits, datapath.signals[path]), noise, signal, strict=True)
    rooms = [(side * (limit - error), side * full) for side, limit, error, full in ends]
    if any(room < 0 for room, _ in rooms):
        return 0.0
    return 0.0 - upward(-min(room / full if full > room else Fraction(1) for room, full in rooms))


def _at_one_rate(datapath: Datapath, reference: Reference) -> Bounds:
    nodes, chain = wired(datapath), L1Norms(datapath.steps)
    errors = rounding_spans(nodes)
    found = node_bounds(datapath, nodes, chain, errors)
    parts = {path: (chain.gain(path), span) for path, span in errors.items()}
    if reference == "ideal":
        gain = coefficient_error(datapath.steps, [stage.ideal for stage in datapath.stages])
        parts[COEFFICIENTS] = gain, scaled(datapath.input_codes, datapath.input)

    def in_lsb(span: Span | None) -> tuple[float, float]:
        if span is None:
            return -math.inf, math.inf
        return 0.0 - upward(-span[0] / datapath.output.lsb), upward(span[1] / datapath.output.lsb)

    worst = max(map(abs, in_lsb(total_span(parts.values()))))
    shares = {name: in_lsb(total_span([part])) for name, part in parts.items()}
    clips = output_clips(nodes)
    unless = tuple(path for path, node in found.items() if not node.safe and path not in clips)
    limits = [scaled(nodes[path].limits, datapath.signals[path]) for path in clips]
    low = max((0.0 - upward(-low) for low, _ in limits), default=-math.inf)
    high = min((upward(high) for _, high in limits), default=math.inf)
    levels = (_safe_level(datapath, nodes[path], path, chain, errors) for path in unless)
    level, reason = min(levels, default=1.0), chain.why_unbounded([ENTRY, *errors])
    return Bounds(found, reference, worst, shares, unless, (low, high), level, reason)


def _either(first: Bounds, second: Bounds) -> Bounds:
    nodes = {path: either_node(node, second.nodes[path]) for path, node in first.nodes.items()}
    worse = max(first, second, key=lambda found: found.linear_error_lsb)
    unless, level = union(first.unless, second.unless), min(first.safe_level, second.safe_level)
    return replace(worse, nodes=nodes, unless=unless, safe_level=level)


def settings(datapath: Datapath, rate: int | None = None) -> dict[int | None, Datapath]:
    """The design at `rate`, or else at each rate that it can be set to."""
    rates = datapath.rates if rate is None else (rate,)
    return {each: datapath.at_rate(each) for each in rates} or {None: datapath}


@lru_cache(maxsize=16)
def _at_all_rates(datapath: Datapath, reference: Reference, rate: int | None) -> Bounds:
    each = (_at_one_rate(setting, reference) for setting in settings(datapath, rate).values())
    return reduce(_either, each)


def bounds(
    datapath: Datapath, *, reference: Reference | None = None, rate: int | None = None
) -> Bounds:
    """What holds for every input, and at every run-time rate unless `rate` picks one.

    Nothing is simulated, so no verdict is "can overflow": see `overflow.find_overflows`.
    """
    reference = reference or datapath.target.reference
    if reference not in ("quantized", "ideal"):
        raise InputError(f"reference = {reference!r} is unknown. Use 'quantized' or 'ideal'.")
    # Only what the bounds depend on, so that a design is judged once under any name or target.
    stages = tuple(replace(stage, choices=()) for stage in datapath.stages)
    bare = Datapath(
        name="bare", sample_rate=Fraction(1), input=datapath.input, pdm=datapath.pdm, stages=stages
    )
    return _at_all_rates(bare, reference, rate)
