"""From a designed cascade to drafts: the order and gain of its sections, forms and coefficients."""

from collections.abc import Sequence

from fixfilt.analysis.coefficients import response_error
from fixfilt.design.sos import Cascade, Section, linear
from fixfilt.fixed.equations import Coefficient
from fixfilt.fixed.formats import Format
from fixfilt.sizing.coefficients.grid import Circle, resolving
from fixfilt.sizing.coefficients.minimize import shortest_constants
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.sizing.coefficients.uniform import Rounder, writable_format
from fixfilt.sizing.sections import scaling
from fixfilt.sizing.sections.form_choice import FormChoice, allowed_forms, choose_forms
from fixfilt.structures.draft import ROUNDED, Draft, Realization, StageContext, realize
from fixfilt.structures.forms import DEFAULT_FORM, FORMS
from fixfilt.structures.forms.base import Constants

_UNITY_GAIN_WORTH = 1.15  # A gain of exactly one at DC is worth this much more hardware.


def arranged(cascade: Cascade, coefficients: Format | None, input: Format) -> Sequence[Section]:
    """The sections, ordered and scaled for one format of coefficients and any stated state."""
    if cascade.keeps_sections:
        return cascade.sections
    circle = Circle(resolving(cascade.sections))
    sections = scaling.ordered(cascade.sections, circle)
    return scaling.scaled_for_formats(sections, circle, cascade.keys, coefficients, input)


def _best_arrangement(
    cascade: Cascade, context: StageContext, tolerance: Tolerance
) -> tuple[Sequence[Section], list[FormChoice]]:
    """The scaling of the sections and their forms, where the coefficients are left open."""
    keys = cascade.keys
    if cascade.keeps_sections or keys.state:
        sections = arranged(cascade, None, context.input)
        return sections, choose_forms(sections, keys, context, tolerance)[0]

    ordered = scaling.ordered(cascade.sections, tolerance.circle)
    monic = scaling.monic(ordered, tolerance.circle)
    monic_forms, monic_cost = choose_forms(monic, keys, context, tolerance)
    unity = scaling.unity_at_dc(ordered)
    if unity and (keys.form is None or FORMS[keys.form].keeps_unity_gain):
        unity_forms, unity_cost = choose_forms(unity, keys, context, tolerance)
        if all(choice.basis.keeps_unity_gain for choice in unity_forms):
            unity_cost /= _UNITY_GAIN_WORTH
        if unity_cost < monic_cost:
            return unity, unity_forms
    return monic, monic_forms


def _with_open_coefficients(
    cascade: Cascade, context: StageContext, tolerance: Tolerance
) -> tuple[list[FormChoice], Sequence[Constants]]:
    sections, forms = _best_arrangement(cascade, context, tolerance)
    return forms, shortest_constants(sections, [choice.basis for choice in forms], tolerance)


def _with_one_format(
    cascade: Cascade, context: StageContext, tolerance: Tolerance
) -> tuple[list[FormChoice], Sequence[Constants]]:
    keys = cascade.keys
    format = keys.coefficients
    if format is None:
        sections = arranged(cascade, None, context.input)
        form = FORMS[keys.form or DEFAULT_FORM]
        bases = [form.basis(section, writable=True) for section in sections]
        format = writable_format(sections, bases, tolerance)
    sections = arranged(cascade, format, context.input)
    options = [allowed_forms(keys, section, context) for section in sections]
    forms = [choices[0] for choices in options]
    bases = [choice.basis for choice in forms]
    rounder = Rounder(bases, format, context.target.max_response_error, keys.writable)
    constants = rounder.rounded(sections, cascade.scheme, context.sample_rate)
    if any(len(choices) > 1 for choices in options):
        forms, _ = choose_forms(rounder.sections(constants), keys, context, tolerance, constants)
    return forms, constants


def _describe_choices(
    cascade: Cascade, forms: Sequence[FormChoice], constants: Sequence[Constants]
) -> list[str]:
    keys = cascade.keys
    lines = []
    if not cascade.keeps_sections:
        lines.append("sections paired, ordered and scaled for the shortest words")
    for number, (form, each) in enumerate(zip(forms, constants, strict=True), 1):
        parts = []
        if not keys.form and not keys.error_feedback:
            parts.append(str(form))
        if not keys.coefficients:
            named = (c if isinstance(c, Coefficient) else c.coefficient for c in each.values())
            formats = dict.fromkeys(f"{c.name} {c.format}" for c in named if c)
            parts.append(f"coefficients {', '.join(formats)}" if formats else "shifts only")
        if parts:
            lines.append(f"section {number}: {'; '.join(parts)}")
    return lines


@realize.register
def cascade(prototype: Cascade, context: StageContext) -> Realization:
    """A block for each section."""
    keys = prototype.keys
    scheme = None if keys.coefficients else prototype.scheme
    allowed_error = min(context.tolerance, prototype.response_error)
    tolerance = Tolerance(prototype.sections, allowed_error, scheme, context.sample_rate)
    if keys.coefficients or keys.writable:
        forms, constants = _with_one_format(prototype, context, tolerance)
    else:
        forms, constants = _with_open_coefficients(prototype, context, tolerance)

    drafts = []
    sections = []
    for number, (choice, each) in enumerate(zip(forms, constants, strict=True), 1):
        nodes = choice.nodes(each, keys.state or ROUNDED)
        drafts.append(Draft(f"sos{number}", nodes, form=choice.form.name))
        sections.append(choice.basis.quantized_section(each))
    quantized = linear(sections)

    choices = _describe_choices(prototype, forms, constants)
    if keys.coefficients:
        error, frequency = response_error([prototype.ideal], [quantized], context.sample_rate)
        if error > context.target.max_response_error:
            choices.append(
                f"the stated coefficients move the response by {error:.2g} at {frequency:.6g} Hz"
            )
    return Realization(tuple(drafts), quantized, choices=tuple(choices))
