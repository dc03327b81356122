"""From a new design to the writes that give it to a core that is already built."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Generic, TypeVar

from fixfilt.analysis.coefficients import chain_error
from fixfilt.analysis.requirements.check import RequirementCheck
from fixfilt.analysis.requirements.goals import check_bands, response_goals
from fixfilt.design.catalogue import parse_stage
from fixfilt.design.sos import Cascade, CascadeSpec, Section, linear
from fixfilt.design.spec import Spec
from fixfilt.design.stage import DesignContext, StageSpec
from fixfilt.errors import InputError, located
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.equations import Block
from fixfilt.response.allowance import Allowance, Fidelity
from fixfilt.response.difference import response_error
from fixfilt.response.mask import SchemeCheck, check_scheme
from fixfilt.result import Result
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.sizing.coefficients.uniform import Rounder
from fixfilt.sizing.sections.cascade import arranged, with_exact_dc_gain
from fixfilt.structures.forms import form_of
from fixfilt.structures.forms.base import RESULT, Basis, SectionForm
from fixfilt.text import aligned
from fixfilt.tools.guarantees import Guarantees, check_codes

_WIRE = Section(*map(Fraction, (1, 0, 0, 0, 0)))
_SAME_RESPONSE = 1e-9
_REBUILD = 'Build the core with coefficients = "{}", or from this design.'

DatapathT = TypeVar("DatapathT", bound=Datapath)
"""A retuned `Design` is a `Design`, which this layer cannot name."""


@dataclass(frozen=True, repr=False)
class Retuning(Result, Generic[DatapathT]):
    """New codes for every writable coefficient, and what can be promised of them.

    It has `passed` if the built core keeps its ranges, error bound and response with these codes.

    Example:
        >>> notch = {"type": "notch", "q": 2, "writable": True}
        >>> built = fixfilt.create(notch | {"frequency": 1000}, sample_rate=48000, input="s16/15")
        >>> retuning = built.retune(notch | {"frequency": 1200})
        >>> retuning.passed, list(retuning.writes)
        (True, [0, 1, 2, 3, 4])
    """

    design: DatapathT
    """What the core computes after the swap."""
    guarantees: Guarantees
    response_error: float
    """The largest |H_quantized - H_ideal| of the writable stages."""
    allowed_response_error: float | None
    """The target; None if the core's stated coefficients did not meet it when it was built."""
    schemes: Mapping[int, SchemeCheck]
    """For each writable stage with a tolerance scheme, by its number."""
    requirements: tuple[RequirementCheck, ...]
    """What the new design's keys ask of the response that the writes change."""

    @property
    def codes(self) -> dict[str, int]:
        """By path."""
        return {path: coefficient.code for path, coefficient in self.design.writable.items()}

    @property
    def writes(self) -> dict[int, int]:
        """By address, for `Model.write` and the core's coefficient port."""
        return dict(enumerate(self.codes.values()))

    @property
    def response_holds(self) -> bool:
        allowed = self.allowed_response_error
        near = allowed is None or self.response_error <= allowed
        return near and all(check.met or not check.binding for check in self.requirements)

    @property
    def passed(self) -> bool:
        return self.guarantees.passed and self.response_holds

    @property
    def holds(self) -> bool:
        """Another name for `passed`."""
        return self.passed

    def lines(self) -> list[str]:
        rows = [["address", "coefficient", "format", "code", "hex", "value"]]
        for address, (path, c) in enumerate(self.design.writable.items()):
            bits = f"{c.code % (1 << c.format.word):0{-(-c.format.word // 4)}x}"
            cells = address, path, c.format, c.code, bits, f"{float(c.value):.10g}"
            rows.append([*map(str, cells)])
        response = f"The response is within {self.response_error:.2g} of the ideal one"
        if self.response_error > (self.allowed_response_error or self.response_error):
            response += f", past the allowed {self.allowed_response_error:g}"
        schemes = [f"Stage {number} {check}." for number, check in self.schemes.items()]
        lines = [*aligned(rows).splitlines(), *self.guarantees.lines(), f"{response}.", *schemes]
        for check in self.requirements:
            if not check.met and check.stage not in self.schemes:
                lines.append(f"{'MISSED' if check.binding else 'Warning'}: {check.miss_text}.")
        if not self.passed:
            lines.append("Build the core from this design, which sizes it with room to spare.")
        return lines

    def as_dict(self) -> dict[str, Any]:
        return {
            "holds": self.holds,
            "writes": [
                {"address": address, "coefficient": path, "format": str(c.format), "code": c.code}
                for address, (path, c) in enumerate(self.design.writable.items())
            ],
            "guarantees": self.guarantees.as_dict(),
            "response_error": self.response_error,
            "response_holds": self.response_holds,
            "requirements": [check.as_dict() for check in self.requirements],
            "schemes": {str(number): check.as_dict() for number, check in self.schemes.items()},
        }


def _writable_blocks(stage: Stage) -> list[Block]:
    return [b for b in stage.blocks if any(c.source == "port" for c in b.coefficients.values())]


def _checked_form(block: Block) -> tuple[SectionForm, Basis]:
    """The form and basis of a writable section, once its coefficients are known to be theirs."""
    form = form_of(block)
    if form is not None:
        basis = form.basis_of(block)
        if basis.constants(_WIRE).keys() == block.coefficients.keys():
            return form, basis
    raise InputError(
        f"{block.name} is not a section in a form that this fixfilt knows (form = {block.form}). "
        "Build the lock file again, or write its codes with `Model.write`."
    )


def _retuned(stage: Stage, keys: StageSpec, context: DesignContext, error: float) -> Stage:
    blocks = _writable_blocks(stage)
    forms, bases = zip(*map(_checked_form, blocks), strict=True)
    format = next(iter(blocks[0].coefficients.values())).format
    if isinstance(keys, CascadeSpec):
        built = {
            "form": forms[0].name,
            "coefficients": format,
            "state": blocks[0].formats[RESULT],
        }
        for key, value in built.items():
            if (stated := getattr(keys, key)) not in (None, value):
                raise InputError(f'{key} = "{stated}", but the core has {value}. Remove the key.')
        keys = keys.model_copy(update={"writable": True, "form": built["form"]})
    prototype = keys.prototype(context)
    if not isinstance(prototype, Cascade):
        raise InputError(
            f"a {keys.type} stage is not made of second-order sections, as this stage of the core "
            "is. Give a type that takes `writable`."
        )
    if len(prototype.sections) > len(blocks):
        raise InputError(
            f"the new design has {len(prototype.sections)} sections, and the core {len(blocks)}. "
            "Lower the order, or build the core from this design."
        )
    sections = [*arranged(prototype, format, blocks[0].input)]
    sections += [_WIRE] * (len(blocks) - len(sections))
    rounder = Rounder(bases, format, error, writable=True, remedy=_REBUILD)
    constants = None
    if stage.chosen_coefficients:  # As sizing does, keep the gain at DC if the format allows.
        allowance = Allowance(prototype.ideal, error, Fidelity.none())
        exact = with_exact_dc_gain(prototype, sections, Tolerance(prototype.sections, allowance))
        with suppress(InputError):
            keeping = replace(rounder, keeps_dc_gain=True)
            constants = keeping.rounded(exact, prototype.scheme, context.sample_rate)
    constants = constants or rounder.rounded(sections, prototype.scheme, context.sample_rate)
    # As when it was built, a shape key that a stated format misses is only a warning.
    requirements = (
        replace(each, binding=False) if each.slack and not stage.chosen_coefficients else each
        for each in prototype.requirements
    )
    codes = {
        block.path(name): coefficient.code
        for block, named in zip(blocks, constants, strict=True)
        for name, coefficient in named.items()
    }
    return replace(
        stage.with_codes(codes),
        type=keys.type,
        ideal=prototype.ideal,
        quantized=linear(rounder.sections(constants)),
        analog=prototype.analog,
        scheme=prototype.scheme,
        requirements=tuple(requirements),
        choices=prototype.choices,
        keys=None,  # No spec alone describes it now.
    )


def _check_unchanged(stage: Stage, keys: StageSpec, context: DesignContext) -> None:
    new = keys.prototype(context)
    same = (new.ideal.up, new.ideal.down) == (stage.ideal.up, stage.ideal.down) and (
        (new.scheme and new.scheme == stage.scheme and keys.type == stage.type)
        or response_error([stage.ideal], [new.ideal], 1)[0] <= _SAME_RESPONSE
    )
    if not same:
        raise InputError(
            "it differs from the core's, which is not writable. "
            "Put it back as it was, or build the core with `writable = true` there."
        )


def _new_stages(datapath: Datapath, new: Sequence[Any]) -> list[StageSpec | None]:
    """One for each of the core's stages; None where none was given."""
    writable = [bool(_writable_blocks(stage)) for stage in datapath.stages]
    if not any(writable):
        raise InputError("no coefficient is writable. Build a stage with `writable = true`.")
    if len(new) == 1 and isinstance(spec := new[0], Spec):
        formats = (
            ("input", spec.input_format, datapath.input),
            ("output", spec.output_format, datapath.output),
        )
        for key, stated, built in formats:
            if stated != built and getattr(spec, key) != "auto":
                raise InputError(f"the {key} is {stated}, but the core's is {built}. Use that.")
        new = spec.stage
    stages = iter(map(parse_stage, new))
    if len(new) == len(writable):
        return [*stages]
    if len(new) != sum(writable):
        raise InputError(
            f"{len(new)} stages were given. Give one for each of the core's {len(writable)}, "
            f"or one for each of the {sum(writable)} that can be written."
        )
    return [next(stages) if each else None for each in writable]


def _response_error(datapath: Datapath) -> float:
    stages = [s if _writable_blocks(s) else replace(s, quantized=s.ideal) for s in datapath.stages]
    return chain_error(stages, datapath.sample_rate)[0]


def _changed_requirements(design: Datapath) -> tuple[RequirementCheck, ...]:
    check_bands(design.target, [stage.ideal for stage in design.stages], design.sample_rate)
    writable = {n for n, stage in enumerate(design.stages, 1) if _writable_blocks(stage)}
    found = []
    for goal in response_goals(design):
        if writable.intersection(goal.stages):
            check = goal.check(design)
            if goal.is_listed_when_met or not check.met:
                found.append(check)
    return tuple(found)


def retune(datapath: DatapathT, *new: Spec | StageSpec | Mapping[str, Any]) -> Retuning[DatapathT]:
    """The writes for a new design: a whole spec, all the stages, or just the writable ones.

    A stage may change its type, and may have fewer sections. A spec may change the sample rate.
    """
    keys = _new_stages(datapath, new)
    design = replace(datapath, sample_rate=getattr(new[0], "sample_rate", datapath.sample_rate))
    if isinstance(new[0], Spec):
        design = replace(design, target=design.target.with_bands_of(new[0].target.resolved()))
    stages = list(design.stages)
    schemes = {}
    allowed = datapath.target.max_response_error
    for index, (stage, rate) in enumerate(zip(design.stages, design.stage_rates, strict=False)):
        if (given := keys[index]) is None:
            continue
        before = tuple(filter(None, keys[:index]))
        after = tuple(filter(None, keys[index + 1 :]))
        context = DesignContext(rate, before, after, design.target)
        with located(f"stage {index + 1}"):
            if not _writable_blocks(stage):
                _check_unchanged(stage, given, context)
                continue
            stages[index] = stage = _retuned(stage, given, context, allowed)
        if stage.scheme:
            schemes[index + 1] = check_scheme(stage.quantized, stage.scheme, rate)
    design = replace(design, stages=tuple(stages))
    codes = {path: coefficient.code for path, coefficient in design.writable.items()}
    return Retuning(
        design,
        check_codes(datapath, codes, [stage.ideal for stage in stages]),
        _response_error(design),
        allowed if _response_error(datapath) <= allowed else None,
        schemes,
        _changed_requirements(design),
    )
