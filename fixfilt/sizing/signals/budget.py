"""The error budget: who may add how much of the error that the output is allowed.

While nothing overflows, the equations are a linear filter with a small error added at each
quantizer. The output error is the sum of those errors, each through its own path to the output, so
its worst case is at most the sum of their worst cases. That is why shares that are chosen one by
one meet the goal together.

The goal is `max_error_lsb`, or else just under 1 LSB. Errors that nothing can change come off it
first: the output's own rounding, and that of formats that the user stated. They are the floor.
What is left is spent in this order:

1. Open coefficients get half, if the error is measured against the ideal filter.
2. Stages that can add guard bits, such as a pruned CIC, are rebuilt until they fit equal shares.
3. Open signals get the rest, in proportion to what a bit of each costs (`fraction_bits.allocate`).
   Those for which their structure gave a default keep it, unless that leaves the others too little.

A stated goal that the floor already exceeds is refused. The default goal gives way instead.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from fixfilt.analysis.bounds.error import settings
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.errors import InputError
from fixfilt.fixed.formats import Format
from fixfilt.sizing.chain import ChainBuilder, StageBuilder
from fixfilt.sizing.coefficients.budget import (
    coefficient_error_range,
    fixed_coefficient_error_range,
    lengthen_coefficients,
)
from fixfilt.sizing.cost import bit_costs
from fixfilt.sizing.error_range import ErrorRange, worst
from fixfilt.sizing.signals.fraction_bits import ErrorModel, Fracs, Variable, allocate
from fixfilt.structures.draft import EXACT, AutoFormat, Node
from fixfilt.text import upper_text

_SPARE_BITS = 4  # In and before a writable stage: room for 16 times the gain for rounding errors.
_DEFAULT_GOAL = 1.0
_LEAST_ROOM = 1 / 64  # If stated formats leave less of the default goal, it is given up ...
_FALLBACK_ROOM = 0.5  # ... and the open choices may add this much to their error.
_COEFFICIENT_SHARE = 0.5
_MOST_GUARD_BITS = 48
_JUST_UNDER = 1 - 1e-9  # Strictly under 1 LSB, an output whose true value dies away reaches zero.


def _fallback_goal(floor: float) -> float:
    """The goal where the floor rules out the default one.

    Half an LSB more would vanish in the float error of a floor of millions, so the room grows too.
    """
    return floor + max(_FALLBACK_ROOM, floor * 2**-20)


def _following_input(stage: StageBuilder, node: Node) -> Node:
    """`node`, as exact if its structure gave it the fraction bits of the stage's input.

    A CIC's registers are such nodes. The input's format is still a guess, and they will follow it.
    """
    if not isinstance(node.format, Format) or stage.prototype.stated_state():
        return node
    if node.format.frac == stage.context.input.frac and node.name not in stage.output_paths:
        return replace(node, format=EXACT)
    return node


class ErrorBudget:
    """The budget of a chain as it is now built, given the fraction bits `decided` so far."""

    def __init__(self, chain: ChainBuilder, decided: Fracs) -> None:
        self._chain = chain
        self._stated_goal = chain.target.max_error_lsb
        self._nodes = [*chain.nodes()]
        self._decided = set(decided)

        nodes = tuple(_following_input(stage, node) for stage, node in self._nodes)
        widest = chain.widest()
        norms = [L1Norms(setting.steps) for setting in settings(widest).values()]
        errors = ErrorModel(nodes, widest.input, norms, widest.output)
        if chain.target.reference == "ideal":
            errors.coefficient_error = coefficient_error_range(widest)

        # An exact sum grows with the signals that it is made of, so they bear its cost.
        costs = defaultdict(float, bit_costs(nodes, chain.target.dsp_width))
        for name, sources in errors.exact.items():
            for source in sources:
                costs[source] += costs[name] / len(sources)

        self._free: list[Variable] = []
        """The signals that may have any number of fraction bits."""
        defaults: dict[StageBuilder, Fracs] = defaultdict(dict)
        for stage, node in self._nodes:
            if not isinstance(node.format, AutoFormat) or node.is_exact or node.name in decided:
                continue
            if node.format.frac is None:
                self._free.append(Variable.free(node.name, 1 + costs[node.name], widest.output))
            else:
                defaults[stage][node.name] = node.format.frac

        self._defaulted: list[Variable] = []
        """Each stage's signals that have a default, from which they can only grow together."""
        for stage, fracs in defaults.items():
            if self._keeps_textbook_recurrence(stage, fracs):
                decided = decided | fracs
            else:
                self._defaulted.append(Variable(fracs, 1 + sum(costs[name] for name in fracs), 0))

        self._errors = errors.given(decided)
        self._finest = errors.finest(self._free + self._defaulted)

    def _keeps_textbook_recurrence(self, stage: StageBuilder, defaults: Fracs) -> bool:
        """A small filter between stated formats gets no guard bits, unless a goal is stated."""
        between_stated = stage.number == 1 or stage.keys.output is not None
        at_output_precision = min(defaults.values()) <= stage.context.output.frac
        return between_stated and at_output_precision and self._stated_goal is None

    @cached_property
    def _floor_errors(self) -> dict[str, ErrorRange]:
        """The errors that remain when every open signal is as fine as can be."""
        return self._errors.contributions(self._finest)

    @property
    def _floor(self) -> float:
        return worst(self._errors.coefficient_error, *self._floor_errors.values())

    def _goal(self, coefficient_error: ErrorRange, errors: Mapping[str, ErrorRange]) -> float:
        """The stated goal, or else a default that these unavoidable errors leave room for."""
        if self._stated_goal is not None:
            return self._stated_goal
        undecided = (error for name, error in errors.items() if name not in self._decided)
        floor = worst(coefficient_error, *undecided)
        return _DEFAULT_GOAL if floor <= _DEFAULT_GOAL - _LEAST_ROOM else _fallback_goal(floor)

    def _reducible_errors(self) -> dict[StageBuilder, dict[str, ErrorRange]]:
        """The part of the floor that guard bits would reduce, by stage."""
        found: dict[StageBuilder, dict[str, ErrorRange]] = defaultdict(dict)
        for stage, node in self._nodes:
            can_add = stage.prototype.can_add_guard_bits(
                error_is_stated=self._stated_goal is not None,
                output_is_stated=stage.keys.output is not None or stage.is_last,
            )
            if can_add and node.name in self._floor_errors and node.name not in stage.output_paths:
                found[stage][node.name] = self._floor_errors[node.name]
        return found

    def _room(self, coefficient_error: ErrorRange) -> float:
        """What the errors that nothing can reduce leave of the goal."""
        reducible = {name for errors in self._reducible_errors().values() for name in errors}
        fixed = {name: error for name, error in self._floor_errors.items() if name not in reducible}
        return self._goal(coefficient_error, fixed) - worst(coefficient_error, *fixed.values())

    def lengthen_coefficients(self) -> None:
        """Step 1: rebuild the stages with coefficients that fit their share."""
        room = self._room(fixed_coefficient_error_range(self._chain))
        # With no room the spec will be refused. Long coefficients then let the message say what the
        # best possible error is.
        allowed = room * _COEFFICIENT_SHARE if room > 0 else 1e-3 * (self._stated_goal or 1)
        lengthen_coefficients(self._chain, allowed)

    def add_guard_bits(self, first: int) -> bool:
        """Step 2: rebuild the stages from number `first` on that take more than their share.

        Returns whether any changed, in which case this budget is out of date.
        """
        reducible = self._reducible_errors()
        shares = len(reducible)
        if self._free or self._defaulted:
            shares *= 2  # Half of the room is kept for the open signals.
        changed = False
        for stage, errors in reducible.items():
            allowed = self._room(self._errors.coefficient_error) / shares
            error = worst(*errors.values())
            output = stage.context.output
            finest = (stage.keys.output or self._chain.spec.output_format).frac + _MOST_GUARD_BITS
            if error > allowed and stage.number >= first and output.frac < finest:
                more = math.ceil(math.log2(error / allowed)) if allowed > 0 else _MOST_GUARD_BITS
                finer = Format(output.signed, output.word + more, output.frac + more)
                changed |= stage.build(output=finer)
        return changed

    def fraction_bits(self, *, last_try: bool) -> Fracs | None:
        """Step 3: the fraction bits of every signal; None if they cannot meet the goal.

        On the `last_try`, the default goal also gives way to the signals that are decided already.
        """
        if not self._free and not self._defaulted and self._stated_goal is None:
            return self._errors.complete({})
        goal = self._goal(self._errors.coefficient_error, self._floor_errors)
        if last_try and self._stated_goal is None and self._floor >= goal * _JUST_UNDER:
            goal = _fallback_goal(self._floor)

        defaults = {name: frac for each in self._defaulted for name, frac in each.fracs.items()}
        at_defaults = self._errors.given(defaults)
        left_by_defaults = goal - at_defaults.total(self._errors.finest(self._free))
        errors = self._errors
        chosen: Fracs | None = None
        if not self._free and left_by_defaults >= 0:
            chosen = defaults
        elif defaults and left_by_defaults > 0 and left_by_defaults >= (goal - self._floor) / 4:
            errors = at_defaults
            chosen = allocate(errors, self._free, goal * _JUST_UNDER)
        elif self._free or self._defaulted:
            chosen = allocate(errors, self._free + self._defaulted, goal * _JUST_UNDER)
        if chosen is None:
            # A goal that the floor uses up is still met by signals that round nothing.
            if self._floor > goal or not errors.is_exact(self._finest):
                return None
            chosen = self._finest
        return errors.complete(self._with_spare_bits(chosen))

    def _with_spare_bits(self, chosen: Fracs) -> Fracs:
        writable = (stage.number for stage in self._chain.stages if stage.prototype.is_writable())
        last_writable = max(writable, default=0)
        affected = {node.name for stage, node in self._nodes if stage.number <= last_writable}
        return {
            name: frac + _SPARE_BITS if name in affected else frac for name, frac in chosen.items()
        }

    def refusal(self) -> InputError:
        """The error that gives the best that can be had, and what stands in the way."""
        sizes = {name: worst(error) for name, error in self._floor_errors.items()}
        _, output = self._nodes[-1]
        causes = {"rounding the output": sizes.pop(output.name, 0.0)}
        causes |= {f"the stated format of {name}": size for name, size in sizes.items()}
        causes["the coefficients"] = worst(self._errors.coefficient_error)
        cause = max(causes, key=causes.__getitem__)
        if cause == "the coefficients":
            remedy = 'give them more bits, or use reference = "quantized"'
        elif cause != "rounding the output":
            remedy = "give that signal more fraction bits or leave its format out"
        elif str(output.rounding).startswith("half"):
            remedy = "give the output more fraction bits: no rounding does better than half an LSB"
        else:
            remedy = 'use rounding = "half_even"'
        return InputError(
            f"max_error_lsb = {self._stated_goal:g} cannot be met. The best that can be had is "
            f"{upper_text(self._floor)} LSB, of which {causes[cause]:.3g} comes from {cause}. "
            f"Allow more than that, or {remedy}.",
            ("[target]",),
        )
