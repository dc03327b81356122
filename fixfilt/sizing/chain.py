"""A spec's stages while they are being sized: designed, built as drafts, and joined."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.design.sos import Cascade
from fixfilt.design.spec import Spec
from fixfilt.design.stage import DesignContext, Prototype, StageSpec
from fixfilt.errors import InputError, located
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.equations import INPUT, Block, Downsample, Equation, Step, Term, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.response.mask import check_scheme
from fixfilt.sizing.sections import cascade
from fixfilt.structures.draft import EXACT, ROUNDED, Draft, Node, Realization, StageContext, realize

DraftStep = Draft | Downsample | Upsample

_SPARE_ORDERS = 2  # that are tried when stated coefficients miss a tolerance scheme
_LIKELY_GUARD_BITS = 4  # of a stage's input, until it is known


def _ending_in(steps: list[DraftStep], name: str, output: Node, merged: Node) -> list[DraftStep]:
    """Steps whose last node has the format of `output`. A last sum becomes `merged` if it can."""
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
        self._spec, self.number = spec, index + 1
        self.keys: StageSpec = spec.stage[index]
        self._context = DesignContext(rate, spec.stage[:index], spec.stage[index + 1 :])
        with located(f"stage {self.number}"):
            self.prototype: Prototype = self.keys.prototype(self._context)
        self.site = StageContext(
            input,
            self.keys.output or spec.output_format,
            self.keys.rounding or spec.rounding,
            self.keys.overflow or spec.overflow,
            sample_rate=rate,
            target=spec.target.resolved(),
        )
        self.steps: tuple[DraftStep, ...] = ()

    @property
    def writable(self) -> bool:
        return isinstance(self.prototype, Cascade) and self.prototype.keys.writable

    @property
    def raw_gain(self) -> float:
        """What a CIC stage leaves uncorrected; 1 for any other."""
        ideal = self.prototype.ideal
        return max(1.0, float(ideal.gain * math.prod(ideal.boxcars) / ideal.up))

    @property
    def drafts(self) -> list[Draft]:
        return [step for step in self.steps if isinstance(step, Draft)]

    @property
    def outputs(self) -> set[str]:
        """The paths of the nodes that round to the stage's or the design's stated output format."""
        count = bool(self.keys.output) + (self.number == len(self._spec.stage))
        stated = (self.keys.output, self._spec.output_format)
        ends = [(draft.name, draft.nodes[-1]) for draft in self.drafts[::-1][:count]]
        return {f"{name}.{node.name}" for name, node in ends if node.format in stated}

    def build(self, **site: Any) -> bool:
        """Build the drafts, with these changes to the site. True if they are not as before."""
        self.site, before = replace(self.site, **site), self.steps
        with located(f"stage {self.number}"):
            self.built: Realization = realize(self.prototype, self.site)
            if self.prototype.scheme and getattr(self.keys, "coefficients", None):
                self._meet_scheme()
        self.steps = tuple(map(self._named, self._with_outputs(list(self.built.steps))))
        return self.steps != before

    def fit(self, input: Format) -> bool:
        """Take the format that really arrives. True if that changes the drafts."""
        if input == self.site.input:
            return False
        if isinstance(self.prototype, Cascade) and not cascade.follows_input(self.prototype):
            return False
        return self.build(input=input)

    def _meet_scheme(self) -> None:
        """Raise the order if stated coefficients need more margin, or else say that they miss."""
        rate, keys, scheme = self.site.sample_rate, self.keys, self.prototype.scheme
        assert scheme
        check = check_scheme(self.built.quantized, scheme, rate)
        if check.passed:
            return
        for _ in range(_SPARE_ORDERS):
            if (with_higher_order := keys.with_higher_order(rate)) is None:
                break
            keys = with_higher_order
            try:
                built = realize(prototype := keys.prototype(self._context), self.site)
            except InputError:
                break
            if check_scheme(built.quantized, scheme, rate).passed:
                self.keys, self.prototype, self.built = keys, prototype, built
                return
        note = f"with the stated coefficients it {check}: widen them, or leave them out"
        self.built = replace(self.built, choices=(*self.built.choices, note))

    def _with_outputs(self, steps: list[DraftStep]) -> list[DraftStep]:
        spec, site = self._spec, self.site
        steps = [self._with_modes(step) if isinstance(step, Draft) else step for step in steps]
        if self.keys.output:
            output = Node("y", (Term(INPUT),), self.keys.output, site.rounding, site.overflow)
            steps = _ending_in(steps, "result", output, output)
        if self.number == len(spec.stage):
            output = Node("y", (Term(INPUT),), spec.output_format, spec.rounding, spec.overflow)
            # A sum that is both the stage's and the output takes whichever mode was stated.
            unstated = {"rounding", "overflow"} - spec.model_fields_set
            merged = replace(output, **{mode: getattr(site, mode) for mode in unstated})
            steps = _ending_in(steps, "output", output, merged)
        return steps

    def _with_modes(self, draft: Draft) -> Draft:
        nodes = (
            replace(
                node,
                rounding=node.rounding or self.site.rounding,
                overflow=node.overflow or self.site.overflow,
            )
            for node in draft.nodes
        )
        return replace(draft, nodes=tuple(nodes))

    def _named(self, step: DraftStep) -> DraftStep:
        if isinstance(step, Draft):
            return replace(step, name=f"s{self.number}_{step.name}")
        return step


def equation(node: Node, format: Format, *, wrap: bool = False) -> Equation:
    assert node.rounding and node.overflow
    overflow = "wrap" if wrap else node.overflow
    return Equation(
        node.name, node.terms, format, node.rounding, overflow, node.divisor, node.modular
    )


class ChainBuilder:
    """The parts of a spec, which `Part.build` must be called on before they have drafts."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.target = spec, spec.target.resolved()
        self.parts: list[StageBuilder] = []
        rate, arriving = spec.sample_rate, spec.input_format
        integer = arriving.word - arriving.frac + 1
        for index, keys in enumerate(spec.stage):
            self.parts.append(part := StageBuilder(spec, index, rate, arriving))
            rate = rate * part.prototype.ideal.up / part.prototype.ideal.down
            frac = spec.output_format.frac + _LIKELY_GUARD_BITS
            integer += math.ceil(math.log2(part.raw_gain))
            likely = Format(True, min(max(integer + frac, 8), MAX_WORD // 2), min(frac, MAX_WORD))
            arriving = keys.output or getattr(keys, "state", None) or likely

    def nodes(self) -> Iterator[tuple[StageBuilder, Node]]:
        """Every node, with design-wide names for itself and its operands."""
        arriving = ENTRY
        for part in self.parts:
            for draft in part.drafts:
                paths = {node.name: f"{draft.name}.{node.name}" for node in draft.nodes}
                paths[INPUT] = arriving
                for node in draft.nodes:
                    terms = tuple(replace(term, signal=paths[term.signal]) for term in node.terms)
                    arriving = paths[node.name]
                    yield part, replace(node, name=arriving, terms=terms)

    def wide(self, fracs: dict[str, int] | None = None) -> Datapath:
        """The design with the widest words for the open signals, to be analysed."""

        def widest(path: str, node: Node) -> Equation:
            if isinstance(node.format, Format):
                return equation(node, node.format)
            return equation(node, Format(True, MAX_WORD, fracs[path] if fracs else 0))

        return self.datapath(widest)

    def datapath(self, complete: Callable[[str, Node], Equation]) -> Datapath:
        """The design, with the equation that `complete` gives for each path and node."""
        spec, stages, arriving = self.spec, [], self.spec.input_format
        for part in self.parts:
            steps: list[Step] = []
            for step in part.steps:
                if isinstance(step, Draft):
                    equations = (complete(f"{step.name}.{node.name}", node) for node in step.nodes)
                    steps.append(block := Block(step.name, arriving, tuple(equations)))
                    arriving = block.output
                else:
                    steps.append(step)
            stages.append(
                Stage(
                    type=part.keys.type,
                    steps=tuple(steps),
                    ideal=part.prototype.ideal,
                    quantized=part.built.quantized,
                    analog=part.prototype.analog,
                    scheme=part.prototype.scheme,
                    rates=part.built.rates,
                    choices=part.prototype.choices + part.built.choices,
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
