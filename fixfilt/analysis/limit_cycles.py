"""Limit cycles, dead bands and overflow oscillation: bounds on their size, and examples.

With a constant input, a stable linear filter settles. Rounding can keep it from doing so: with zero
input that is a limit cycle, and with another constant a dead band. Once the response to the input
has died away, all that is left is the response to the rounding errors. So, for as long as nothing
overflows, the worst-case error of `bounds.error` bounds every cycle, whatever its period. With zero
input the output is a whole number of LSB, so a bound below 1 proves that it ends at zero.

Overflow oscillation is kept up by overflows inside a feedback loop, so there is none if no signal
in a loop can overflow. Wherever the bounds leave room, `cycle_search` looks for a real cycle.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from fixfilt.analysis.bounds.error import Bounds, bounds
from fixfilt.analysis.bounds.network import Network, network_of, rounding_ranges, upstream
from fixfilt.analysis.bounds.overflow import Witness, find_overflows
from fixfilt.analysis.bounds.ranges import superposed
from fixfilt.analysis.cycle_search import Cycle, CycleKind, CycleSearch
from fixfilt.analysis.noise.spectrum import keeps_constants
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY, steady_gain
from fixfilt.analysis.norms.transfer_function import TransferFunction
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.rounding import upward
from fixfilt.text import upper_text


@dataclass(frozen=True)
class Cycles:
    """Sizes are in LSB of the output. The bounds hold for every cycle that overflows nothing."""

    zero_input_bound: float
    """On the output once the input is zero. At 0 it is proved to end at zero."""
    dead_band_bound: float
    """On its distance from the exact value for a constant input. Below 1 there is no dead band."""
    overflowing_loops: tuple[str, ...]
    """The signals in a loop that may overflow. With none, there is no overflow oscillation."""
    searched: tuple[CycleKind, ...]
    found: tuple[Cycle, ...]
    """The largest of each kind that the search found."""

    def rows(self) -> list[tuple[str, str]]:
        """A label and a text for each kind."""
        caveat = ", unless a loop overflows" if self.overflowing_loops else ""
        if self.zero_input_bound < 1:
            limit_cycle = f"none: with zero input the output ends at zero{caveat}"
        else:
            limit_cycle = f"{_at_most(self.zero_input_bound)}; {self._outcome('limit cycle')}"
        if self.dead_band_bound < 1:
            dead_band = f"none: a constant input ends less than 1 LSB from its exact output{caveat}"
        else:
            dead_band = f"{_at_most(self.dead_band_bound)}; {self._outcome('dead band')}"
        if self.overflowing_loops:
            oscillation = f"not ruled out; {self._outcome('overflow oscillation')}"
        else:
            oscillation = "none: no signal in a loop can overflow"
        return [
            ("limit cycle", limit_cycle),
            ("dead band", dead_band),
            ("overflow oscillation", oscillation),
        ]

    def _outcome(self, kind: CycleKind) -> str:
        for cycle in self.found:
            if cycle.kind == kind:
                return f"found {round(cycle.size, 2):.10g} LSB: {cycle}"
        return "the search found none" if kind in self.searched else "not searched for"

    def as_dict(self) -> dict[str, Any]:
        return {
            "zero_input_bound_lsb": self.zero_input_bound,
            "dead_band_bound_lsb": self.dead_band_bound,
            "overflowing_loops": list(self.overflowing_loops),
            "searched": list(self.searched),
            "found": [cycle.as_dict() for cycle in self.found],
        }


def _at_most(bound: float) -> str:
    return f"at most {upper_text(bound)} LSB" if math.isfinite(bound) else "no bound"


def _zero_input_bound(datapath: Datapath, nodes: Network, norms: L1Norms) -> float:
    """The worst-case error in whole LSB, from the quantizers that zero input does not silence.

    One that only FIR filters feed is soon given zero, which it rounds without error.
    """
    errors = rounding_ranges(nodes)

    def is_recursive(source: str, target: str) -> bool:
        path = norms.signal_path(source, target)
        return path is None or any(isinstance(p, TransferFunction) and p.poles for p in path)

    def in_or_after_loop(path: str) -> bool:
        sources = upstream(nodes, path) & errors.keys()
        return path in sources or any(is_recursive(source, path) for source in (ENTRY, *sources))

    sustained = set(filter(in_or_after_loop, errors))
    active = [path for path in errors if path in sustained or upstream(nodes, path) & sustained]
    values = superposed((norms.gain(path), errors[path]) for path in active)
    if values is None:
        return math.inf
    return upward(Fraction(math.floor(max(-values[0], values[1]) / datapath.output.lsb)))


def limit_cycles(
    datapath: Datapath, overflows: tuple[Bounds, Mapping[str, Witness]] | None = None
) -> Cycles:
    """The bounds, and a search wherever they leave room, at the design's present rate.

    `overflows` is the result of `find_overflows`, if that is at hand.
    """
    datapath = replace(datapath, stages=tuple(replace(s, rates=()) for s in datapath.stages))
    proved = bounds(datapath, reference="quantized")
    known, witnesses = overflows or find_overflows(datapath, proved)
    nodes = network_of(datapath)
    norms = L1Norms(datapath.steps)
    overflowing = tuple(p for p in nodes if not known.nodes[p].safe and p in upstream(nodes, p))

    through = norms.signal_path(ENTRY)
    dc_gain = None  # In output codes per input code, if a constant gives a constant.
    if through is None:  # Even exact arithmetic may never come to rest.
        zero_input_bound = dead_band_bound = math.inf
    else:
        zero_input_bound = _zero_input_bound(datapath, nodes, norms)
        dead_band_bound = proved.linear_error_lsb
        if keeps_constants(through):
            dc_gain = steady_gain(through) * datapath.input.lsb / datapath.output.lsb

    outcomes: dict[CycleKind, Cycle | None] = {}
    leaves_room = zero_input_bound or dead_band_bound >= 1 or overflowing
    if leaves_room and (search := CycleSearch(datapath)).feasible:
        can_be_zero = not datapath.pdm
        if zero_input_bound and can_be_zero:
            outcomes["limit cycle"] = search.limit_cycle()
        if dead_band_bound >= 1 and dc_gain is not None:
            outcomes["dead band"] = search.dead_band(dc_gain)
        if overflowing and can_be_zero:
            stimuli = [witnesses[path] for path in overflowing if path in witnesses]
            outcomes["overflow oscillation"] = search.overflow_oscillation(stimuli)
    found = tuple(cycle for cycle in outcomes.values() if cycle is not None)
    return Cycles(zero_input_bound, dead_band_bound, overflowing, tuple(outcomes), found)
