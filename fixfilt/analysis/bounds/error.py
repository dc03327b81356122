"""The worst-case error at the output, for any input, together with the range of every signal.

The error is the output less that of the same equations in exact arithmetic. Until a signal
overflows, the two differ only by the rounding errors, and linearly so (see `ranges`). Each error
lies in an interval that its rounding mode and the dropped bits set, and reaches the output through
a filter whose worst-case peak gain is bounded in `norms.l1`. The sum of those products bounds the
error, however the errors are correlated. Against the ideal filter there is one more term: the
input, through the difference of the two filters (`coefficient_error`).

If `ranges` proves that nothing overflows, the bound holds for every input. It also survives
saturation at the output, if the reference is clipped to the same limits: clipping two values never
moves them further apart.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, Literal

from fixfilt.analysis.bounds.coefficient_error import coefficient_error
from fixfilt.analysis.bounds.network import (
    ValueRange,
    network_of,
    output_clips,
    rounding_ranges,
    value_range,
)
from fixfilt.analysis.bounds.ranges import (
    NodeBound,
    node_bounds,
    ordered_union,
    rounded_outward,
    superposed,
)
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.fixed.rounding import upward
from fixfilt.text import listed, upper_text

ErrorReference = Literal["quantized", "ideal"]
COEFFICIENTS = "coefficients"


@dataclass(frozen=True)
class Bounds:
    """Errors are in LSB of the output, against the reference clipped as the output is."""

    nodes: Mapping[str, NodeBound]
    reference: ErrorReference
    linear_error_lsb: float
    """The worst error for as long as no signal in `unless` has overflowed."""
    shares: Mapping[str, tuple[float, float]]
    """The least and greatest error that each quantizer, and "coefficients", can cause."""
    unless: tuple[str, ...]
    """The signals that may overflow, apart from the saturation of the output."""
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

    def lines(self, *, output_too: bool = True) -> list[str]:
        """The verdict on overflow and on the error, a sentence each.

        Without `output_too`, it is left to the caller to speak of the output's clipping.
        """
        return [*self._overflow_lines(output_too), self._error_line()]

    def _overflow_lines(self, output_too: bool) -> list[str]:
        if all(node.safe for node in self.nodes.values()):
            return ["No signal can overflow, for any input."]
        if self.safe:
            clipping = "; only the output may clip" if output_too else ""
            return [f"No signal inside can overflow, for any input{clipping}."]
        lines = []
        shown = [path for path in self.unless if self.nodes[path].verdict == "can overflow"]
        if shown:
            lines.append(f"Can overflow: {listed(shown)}.")
        if unproven := [path for path in self.unless if path not in shown]:
            lines.append(f"Not shown to be free of overflow: {listed(unproven)}.")
        if self.safe_level:
            percent = upper_text(-100 * self.safe_level).removeprefix("-")  # Rounded down.
            lines[-1] += f" That is ruled out for inputs within {percent} % of full scale."
        return lines

    def _error_line(self) -> str:
        if math.isinf(self.linear_error_lsb):
            reason = self.unbounded_because or "none was found in the range of float64"
            return f"The error has no bound: {reason}."
        error = upper_text(self.linear_error_lsb)
        when = "for any input" if self.safe else "while nothing overflows"
        return f"The error is at most {error} LSB {when}, against the {self.reference} filter."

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
    datapath: Datapath,
    path: str,
    limits: ValueRange,
    norms: L1Norms,
    errors: Mapping[str, ValueRange],
) -> float:
    """The share of the input's range that keeps `path` within `limits`, in the linear model."""
    full_scale = value_range(datapath.input_codes, datapath.input)
    signal = superposed([(norms.gain(ENTRY, path), full_scale)])
    noise = superposed((norms.gain(source, path), error) for source, error in errors.items())
    if signal is None or noise is None or datapath.pdm:  # A PDM input is always at full scale.
        return 0.0
    level = Fraction(1)
    for side, limit, error, peak in zip((-1, 1), limits, noise, signal, strict=True):
        headroom = side * (limit - error)
        if headroom < 0:
            return 0.0
        if side * peak > headroom:
            level = min(level, headroom / (side * peak))
    return 0.0 - upward(-level)  # Rounded down.


def _at_one_rate(datapath: Datapath, reference: ErrorReference) -> Bounds:
    def in_lsb(values: ValueRange | None) -> tuple[float, float]:
        if values is None:
            return -math.inf, math.inf
        return rounded_outward(values[0] / datapath.output.lsb, values[1] / datapath.output.lsb)

    nodes = network_of(datapath)
    norms = L1Norms(datapath.steps)
    errors = rounding_ranges(nodes)
    ranges = node_bounds(datapath, nodes, norms, errors)
    sources = {path: (norms.gain(path), error) for path, error in errors.items()}
    if reference == "ideal":
        gain = coefficient_error(datapath.steps, [stage.ideal for stage in datapath.stages])
        sources[COEFFICIENTS] = gain, value_range(datapath.input_codes, datapath.input)

    limits = {path: value_range(node.limits, node.format) for path, node in nodes.items()}
    clips = output_clips(nodes)
    clip_limits = [rounded_outward(*limits[path]) for path in clips]
    unless = tuple(path for path, bound in ranges.items() if not bound.safe and path not in clips)
    levels = [_safe_level(datapath, path, limits[path], norms, errors) for path in unless]
    return Bounds(
        nodes=ranges,
        reference=reference,
        linear_error_lsb=max(map(abs, in_lsb(superposed(sources.values())))),
        shares={name: in_lsb(superposed([source])) for name, source in sources.items()},
        unless=unless,
        clipped_to=(
            max((low for low, _ in clip_limits), default=-math.inf),
            min((high for _, high in clip_limits), default=math.inf),
        ),
        safe_level=min(levels, default=1.0),
        unbounded_because=norms.why_unbounded([ENTRY, *errors]),
    )


def _merged(first: Bounds, second: Bounds) -> Bounds:
    """What holds at both of two rates. The shares are those of the rate with the larger error."""
    return replace(
        max(first, second, key=lambda each: each.linear_error_lsb),
        nodes={path: node.merged(second.nodes[path]) for path, node in first.nodes.items()},
        unless=ordered_union(first.unless, second.unless),
        safe_level=min(first.safe_level, second.safe_level),
    )


def settings(datapath: Datapath, rate: int | None = None) -> dict[int | None, Datapath]:
    """The design at `rate`, or else at each rate that it can be set to. None: it has no port."""
    rates = datapath.rates if rate is None else (rate,)
    return {each: datapath.at_rate(each) for each in rates} or {None: datapath}


@lru_cache(maxsize=16)
def _at_all_rates(datapath: Datapath, reference: ErrorReference, rate: int | None) -> Bounds:
    each = (_at_one_rate(setting, reference) for setting in settings(datapath, rate).values())
    return reduce(_merged, each)


def bounds(
    datapath: Datapath, *, reference: ErrorReference | None = None, rate: int | None = None
) -> Bounds:
    """What holds for every input, and at every run-time rate unless `rate` picks one.

    Nothing is simulated, so no verdict is "can overflow": see `overflow.find_overflows`.
    """
    reference = reference or datapath.target.reference
    if reference not in ("quantized", "ideal"):
        raise InputError(f"reference = {reference!r} is unknown. Use 'quantized' or 'ideal'.")
    # Keep only what the bounds depend on, so that the cache finds a design under any name.
    stages = tuple(replace(stage, choices=(), keys=None) for stage in datapath.stages)
    bare = Datapath(
        name="bare", sample_rate=Fraction(1), input=datapath.input, pdm=datapath.pdm, stages=stages
    )
    return _at_all_rates(bare, reference, rate)


def holding_output(datapath: Datapath) -> Format | None:
    """The narrowest format with the output's LSB that holds every result, if one is known."""
    output = datapath.output
    *_, node = bounds(datapath, reference="quantized").nodes.values()
    if node.low is None or node.high is None:
        return None
    low, high = node.low, node.high
    if datapath.blocks[-1].equations[-1].overflow == "symmetric" and low < 0:
        low -= 1  # That mode leaves the least code unused.
    if max(-low, high).bit_length() >= MAX_WORD:
        return None
    if low >= 0 and not datapath.input.signed:
        return Format(False, max(1, high.bit_length()), output.frac)
    return Format.holding(low, high, output.frac)
