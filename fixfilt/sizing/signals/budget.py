"""Shares the output's error out: among coefficients, pruned registers and open signals."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import starmap

from fixfilt.analysis.bounds.error import settings
from fixfilt.analysis.norms.l1 import gains
from fixfilt.design.sos import Cascade
from fixfilt.errors import InputError
from fixfilt.fixed.formats import Format
from fixfilt.sizing.chain import ChainBuilder, StageBuilder
from fixfilt.sizing.coefficients import budget as responses
from fixfilt.sizing.cost import bit_costs
from fixfilt.sizing.signals.fraction_bits import (
    Errors,
    Fracs,
    Knob,
    Span,
    allocate,
    free_knob,
    worst,
)
from fixfilt.structures.draft import EXACT, AutoFormat, Node
from fixfilt.text import upper_text

_SPARE_BITS = 4  # In and before a writable stage: room for 16 times the gain for rounding errors.
_DEFAULT_GOAL = 1.0
_LEAST_ROOM = 1 / 64  # If stated formats leave less of the default goal, it is given up ...
_FALLBACK_ROOM = 0.5  # ... and the open choices may add this much to their error.
_COEFFICIENT_SHARE = 0.5
_MOST_GUARD_BITS = 48
_BELOW = 1 - 1e-9  # Strictly below 1 LSB, an output whose true value dies away reaches zero.


def _above(floor: float) -> float:
    """The default goal where `floor` LSB cannot be helped. Beside millions, half an LSB is lost."""
    return floor + max(_FALLBACK_ROOM, floor * 2**-20)


def _as_it_will_be(part: StageBuilder, node: Node) -> Node:
    """A register that a structure made as fine as its input stays so, whatever that turns out."""
    derived = isinstance(node.format, Format) and not isinstance(part.prototype, Cascade)
    if derived and node.format.frac == part.site.input.frac and node.name not in part.outputs:
        return replace(node, format=EXACT)
    return node


class Budget:
    """The errors of a chain as it is now built, given the fraction lengths `decided` so far."""

    def __init__(self, chain: ChainBuilder, decided: Fracs) -> None:
        self._chain, self._stated = chain, chain.target.max_error_lsb
        self._nodes, self._decided = [*chain.nodes()], set(decided)
        nodes, wide = tuple(starmap(_as_it_will_be, self._nodes)), chain.wide()
        chains = [gains(setting.steps) for setting in settings(wide).values()]
        errors = Errors(nodes, wide.input, chains, wide.output)
        if chain.target.reference == "ideal":
            errors.offset = responses.coefficient_span(wide)
        costs = defaultdict(float, bit_costs(nodes, chain.target.dsp_width))
        for name, parts in errors.exact.items():
            for source in parts:
                costs[source] += costs[name] / len(parts)
        self._free: list[Knob] = []
        groups: dict[StageBuilder, Fracs] = defaultdict(dict)
        for part, node in self._nodes:
            if (
                isinstance(node.format, AutoFormat)
                and not node.format.exact
                and node.name not in decided
            ):
                if node.format.frac is None:
                    self._free.append(free_knob(node.name, 1 + costs[node.name], wide.output))
                else:
                    groups[part][node.name] = node.format.frac
        self._resting: list[Knob] = []
        for part, fracs in groups.items():
            # A loop between stated formats is the textbook's recurrence unless a target is stated.
            between = part.number == 1 or part.keys.output
            if between and not self._stated and min(fracs.values()) <= part.site.output.frac:
                decided = decided | fracs
            else:
                self._resting.append(Knob(fracs, 1 + sum(costs[name] for name in fracs), 0))
        self._errors = errors.given(decided)
        self._finest = errors.finest(self._free + self._resting)

    @cached_property
    def _floor(self) -> dict[str, Span]:
        """The errors that remain when every open signal is as fine as can be."""
        return self._errors.shares(self._finest)

    def _goal(self, offset: Span, shares: Mapping[str, Span]) -> float:
        """The stated target, or else a default that the errors `offset` and `shares` allow."""
        if self._stated is not None:
            return self._stated
        floor = worst(offset, *(span for name, span in shares.items() if name not in self._decided))
        return _DEFAULT_GOAL if floor <= _DEFAULT_GOAL - _LEAST_ROOM else _above(floor)

    def _can_be_quieter(self, part: StageBuilder) -> bool:
        """Whether the stage's own formats would round less if its output were finer."""
        if isinstance(part.prototype, Cascade):
            keys = part.prototype.keys
            return bool(self._stated and keys.state and not keys.form)
        ends = part.keys.output or part is self._chain.parts[-1]
        return getattr(part.keys, "prune", False) and bool(self._stated or not ends)

    def _adjustable(self) -> dict[StageBuilder, dict[str, Span]]:
        found: dict[StageBuilder, dict[str, Span]] = defaultdict(dict)
        for part, node in self._nodes:
            name = node.name
            if self._can_be_quieter(part) and name in self._floor and name not in part.outputs:
                found[part][name] = self._floor[name]
        return found

    def _room(self, offset: Span) -> float:
        """What the errors that nothing can lessen leave of the goal."""
        movable = {name for shares in self._adjustable().values() for name in shares}
        shares = {name: span for name, span in self._floor.items() if name not in movable}
        return self._goal(offset, shares) - worst(offset, *shares.values())

    def lengthen_coefficients(self) -> None:
        """For a target that covers the error of the coefficients as well."""
        room = self._room(responses.fixed_coefficient_span(self._chain))
        wanted = room * _COEFFICIENT_SHARE if room > 0 else 1e-3 * (self._stated or 1)
        responses.lengthen_coefficients(self._chain, wanted)

    def quieten(self, first: int) -> bool:
        """Rebuild the stages from number `first` on that take too much. True if any changed."""
        adjustable, changed = self._adjustable(), False
        sharers = len(adjustable) * (2 if self._free or self._resting else 1)
        for part, shares in adjustable.items():
            allowed, error = self._room(self._errors.offset) / sharers, worst(*shares.values())
            output = part.site.output
            spare = (part.keys.output or self._chain.spec.output_format).frac + _MOST_GUARD_BITS
            if error > allowed and part.number >= first and output.frac < spare:
                more = math.ceil(math.log2(error / allowed)) if allowed > 0 else _MOST_GUARD_BITS
                finer = Format(output.signed, output.word + more, output.frac + more)
                changed |= part.build(output=finer)
        return changed

    def fractions(self, *, lenient: bool) -> Fracs | None:
        """The fraction length of every signal; None if they cannot meet the goal.

        If `lenient`, the default goal gives way to the signals that are decided already.
        """
        errors, knobs = self._errors, self._free + self._resting
        if not knobs and self._stated is None:
            return errors.complete({})
        floor = worst(errors.offset, *self._floor.values())
        goal = self._goal(errors.offset, self._floor)
        if lenient and self._stated is None and floor >= goal * _BELOW:
            goal = _above(floor)
        at_rest = {name: frac for knob in self._resting for name, frac in knob.fracs.items()}
        rested = errors.given(at_rest)
        left = goal - rested.total(errors.finest(self._free))
        chosen: Fracs | None = None
        if not self._free and left >= 0:
            chosen = at_rest
        elif at_rest and left > 0 and left >= (goal - floor) / 4:
            errors, knobs = rested, self._free
        if chosen is None and knobs:
            chosen = allocate(errors, knobs, goal * _BELOW)
        if chosen is None and floor <= goal and errors.is_exact(self._finest):
            chosen = dict(self._finest)
        if chosen is None:
            return None
        writable = [part.number for part in self._chain.parts if part.writable]
        for part, node in self._nodes:
            if part.number <= max(writable, default=0) and node.name in chosen:
                chosen[node.name] += _SPARE_BITS
        return errors.complete(chosen)

    def refusal(self) -> InputError:
        """The error that gives the best that can be had, and what stands in the way."""
        floor = worst(self._errors.offset, *self._floor.values())
        shares = {name: worst(span) for name, span in self._floor.items()}
        last = self._nodes[-1][1]
        causes = {"rounding the output": shares.pop(last.name, 0.0)}
        causes |= {f"the stated format of {name}": share for name, share in shares.items()}
        causes["the coefficients"] = worst(self._errors.offset)
        cause = max(causes, key=causes.__getitem__)
        if cause == "the coefficients":
            remedy = 'give them more bits, or use reference = "quantized"'
        elif cause != "rounding the output":
            remedy = "give that signal more fraction bits or leave its format out"
        elif str(last.rounding).startswith("half"):
            remedy = "give the output more fraction bits: no rounding does better than half an LSB"
        else:
            remedy = 'use rounding = "half_even"'
        return InputError(
            f"max_error_lsb = {self._stated:g} cannot be met. The best that can be had is "
            f"{upper_text(floor)} LSB, of which {causes[cause]:.3g} comes from {cause}. "
            f"Allow more than that, or {remedy}.",
            ("[target]",),
        )
