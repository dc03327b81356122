"""A spec's stages while they are being sized: designed, built as drafts, and joined."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.design.catalogue import plain_keys
from fixfilt.design.spec import Spec
from fixfilt.design.stage import Prototype, StageSpec
from fixfilt.errors import InputError, located
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.equations import INPUT, Downsample, Equation, Step, Term, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.response.mask import check_scheme
from fixfilt.structures.draft import EXACT, ROUNDED, Draft, Node, Realization, StageContext, realize

DraftStep = Draft | Downsample | Upsample

_SPARE_ORDERS = 2  # that are tried when stated coefficients miss a tolerance scheme
_LIKELY_GUARD_BITS = 4  # of a stage's input, until it is known


def _ending_in(steps: list[DraftStep], name: str, output: Node, merged: Node) -> list[DraftStep]:
    """`steps`, made to end in the format of the quantizer `output`.

    If they end in an open sum that nothing else reads, that sum takes the format, so that the value
    is rounded once; a `ROUNDED` one takes the modes of `merged`. Otherwise `output` follows in a
    block of its own, called `name`.
    """
    last = steps[-1]
    if isinstance(last, Draft):
        node = last.nodes[-1]
        if node.format == output.format and output.overflow in (node.overflow, "wrap", "saturate"):
            return steps
        read = any(term.signal == node.name for other in last.nodes for term in other.terms)
        if node.format in (ROUNDED, EXACT) and not read:
            modes = merged if node.format == ROUNDED else output
            node = replace(modes, name=node.name, terms=node.terms, divisor=node.divisor)
            return [*steps[:-1], replace(last, nodes=(*last.nodes[:-1], node))]
    return [*steps, Draft(name, (output,))]


class StageBuilder:
    """One stage. Its drafts have design-wide names and end in the stated output formats."""

    def __init__(self, spec: Spec, index: int, rate: Fraction, input: Format) -> None:
        self._spec = spec
        self.number = index + 1
        self.keys: StageSpec = spec.stage[index]
        self._design_context = spec.context(index, rate)
        with located(f"stage {self.number}"):
            self.prototype: Prototype = self.keys.prototype(self._design_context)
        self.context = StageContext(
            input,
            self.keys.output or spec.output_format,
            self.keys.rounding or spec.rounding,
            self.keys.overflow or spec.overflow,
            sample_rate=rate,
            target=self._design_context.target,
        )
        self.steps: tuple[DraftStep, ...] = ()

    @property
    def is_last(self) -> bool:
        return self.number == len(self._spec.stage)

    @property
    def drafts(self) -> list[Draft]:
        return [step for step in self.steps if isinstance(step, Draft)]

    @property
    def output_paths(self) -> set[str]:
        """The nodes that round to the stage's or the design's stated output format."""
        stated = [self.keys.output] if self.keys.output else []
        if self.is_last:
            stated.append(self._spec.output_format)
        final = self.drafts[::-1][: len(stated)]
        return {draft.path(draft.nodes[-1]) for draft in final if draft.nodes[-1].format in stated}

    def build(self, **changes: Any) -> bool:
        """Build the drafts, with these changes to the context. True if they are not as before."""
        before = self.steps
        self.context = replace(self.context, **changes)
        with located(f"stage {self.number}"):
            self.built: Realization = realize(self.prototype, self.context)
            if not self.prototype.has_open_coefficients():
                self._meet_scheme()
        self.steps = tuple(map(self._named, self._with_outputs(list(self.built.steps))))
        return self.steps != before

    def take_input(self, input: Format) -> bool:
        """Replace the guess at the input's format. True if that changes the drafts."""
        if input == self.context.input or not self.prototype.depends_on_input():
            return False
        return self.build(input=input)

    def _meet_scheme(self) -> None:
        """Raise the order if stated coefficients need more margin, and if that gives it."""
        scheme = self.prototype.scheme
        if scheme is None:
            return
        rate = self.context.sample_rate
        if check_scheme(self.built.quantized, scheme, rate).passed:
            return
        keys: StageSpec | None = self.keys
        for _ in range(_SPARE_ORDERS):
            keys = keys and keys.with_higher_order(rate)
            if keys is None:
                break
            try:
                prototype = keys.prototype(self._design_context)
                built = realize(prototype, self.context)
            except InputError:
                break
            if check_scheme(built.quantized, scheme, rate).passed:
                self.keys = keys
                self.prototype = prototype
                self.built = built
                return

    def _with_outputs(self, steps: list[DraftStep]) -> list[DraftStep]:
        spec = self._spec
        context = self.context
        steps = [self._with_modes(step) if isinstance(step, Draft) else step for step in steps]
        if self.keys.output:
            output = Node("y", (Term(INPUT),), self.keys.output, context.rounding, context.overflow)
            steps = _ending_in(steps, "result", output, output)
        if self.is_last:
            output = Node("y", (Term(INPUT),), spec.output_format, spec.rounding, spec.overflow)
            # A sum that is both the stage's and the output takes whichever mode was stated.
            unstated = {"rounding", "overflow"} - spec.model_fields_set
            merged = replace(output, **{mode: getattr(context, mode) for mode in unstated})
            steps = _ending_in(steps, "output", output, merged)
        return steps

    def _with_modes(self, draft: Draft) -> Draft:
        nodes = (
            replace(
                node,
                rounding=node.rounding or self.context.rounding,
                overflow=node.overflow or self.context.overflow,
            )
            for node in draft.nodes
        )
        return replace(draft, nodes=tuple(nodes))

    def _named(self, step: DraftStep) -> DraftStep:
        if isinstance(step, Draft):
            return replace(step, name=f"s{self.number}_{step.name}")
        return step


class ChainBuilder:
    """The stages of a spec. Each has no drafts until its `build` is called."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.target = spec.target.resolved()
        self.stages: list[StageBuilder] = []
        rate = spec.sample_rate
        arriving = spec.input_format
        # Each later stage starts with a guess at its input's format.
        integer_bits = arriving.word - arriving.frac + 1
        frac = spec.output_format.frac + _LIKELY_GUARD_BITS
        for index, keys in enumerate(spec.stage):
            stage = StageBuilder(spec, index, rate, arriving)
            self.stages.append(stage)
            rate = rate * stage.prototype.ideal.up / stage.prototype.ideal.down
            integer_bits += math.ceil(math.log2(stage.prototype.ideal.uncorrected_gain))
            word = min(max(integer_bits + frac, 8), MAX_WORD // 2)
            guess = Format(True, word, min(frac, MAX_WORD))
            arriving = keys.output or stage.prototype.stated_state() or guess

    def nodes(self) -> Iterator[tuple[StageBuilder, Node]]:
        """Every node, with design-wide names for itself and its operands."""
        arriving = ENTRY
        for stage in self.stages:
            for draft in stage.drafts:
                paths = {node.name: draft.path(node) for node in draft.nodes}
                paths[INPUT] = arriving
                for node in draft.nodes:
                    terms = tuple(replace(term, signal=paths[term.signal]) for term in node.terms)
                    arriving = paths[node.name]
                    yield stage, replace(node, name=arriving, terms=terms)

    def widest(self, fracs: dict[str, int] | None = None) -> Datapath:
        """The design with the longest words for the open signals, so that they cannot overflow."""

        def complete(path: str, node: Node) -> Equation:
            if isinstance(node.format, Format):
                return node.sized(node.format)
            return node.sized(Format(True, MAX_WORD, fracs[path] if fracs else 0))

        return self._datapath(complete)

    def _datapath(self, complete: Callable[[str, Node], Equation]) -> Datapath:
        """The design, with the equation that `complete` gives for each path and node."""
        spec = self.spec
        arriving = spec.input_format
        stages = []
        for stage in self.stages:
            steps: list[Step] = []
            for step in stage.steps:
                if isinstance(step, Draft):
                    equations = [complete(step.path(node), node) for node in step.nodes]
                    block = step.sized(arriving, equations)
                    steps.append(block)
                    arriving = block.output
                else:
                    steps.append(step)
            stages.append(
                Stage(
                    type=stage.keys.type,
                    steps=tuple(steps),
                    ideal=stage.prototype.ideal,
                    quantized=stage.built.quantized,
                    analog=stage.prototype.analog,
                    scheme=stage.prototype.scheme,
                    requirements=stage.prototype.requirements,
                    rates=stage.built.rates,
                    choices=stage.prototype.choices + stage.built.choices,
                    chosen_coefficients=stage.prototype.has_open_coefficients(),
                    keys=plain_keys(stage.keys),
                )
            )
        return Datapath(
            name=spec.name,
            sample_rate=spec.sample_rate,
            input=spec.input_format,
            pdm=spec.pdm,
            channels=spec.channels,
            target=self.target,
            stages=tuple(stages),
        )
