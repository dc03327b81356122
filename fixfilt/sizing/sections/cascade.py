"""From a designed cascade to drafts: the order and gain of its sections, forms and coefficients."""

from collections.abc import Sequence

from fixfilt.design.sos import Cascade, Section, linear
from fixfilt.fixed.equations import Coefficient
from fixfilt.fixed.formats import Format
from fixfilt.response.dc_gain import is_exact_dc_gain
from fixfilt.sizing.coefficients.grid import Circle, resolving
from fixfilt.sizing.coefficients.minimize import shortest_constants
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.sizing.coefficients.uniform import Rounder, writable_format
from fixfilt.sizing.sections import scaling
from fixfilt.sizing.sections.dc_gain import at_shifts, at_unity, dc_gain, snapped
from fixfilt.sizing.sections.form_choice import FormChoice, allowed_forms, choose_forms
from fixfilt.structures.draft import ROUNDED, Draft, Realization, StageContext, realize
from fixfilt.structures.forms import DEFAULT_FORM, FORMS
from fixfilt.structures.forms.base import Constants


def arranged(cascade: Cascade, coefficients: Format | None, input: Format) -> Sequence[Section]:
    """The sections, ordered and scaled for one format of coefficients and any stated state."""
    if cascade.keeps_sections:
        return cascade.sections
    circle = Circle(resolving(cascade.sections))
    sections = scaling.ordered(cascade.sections, circle)
    return scaling.scaled_for_formats(sections, circle, cascade.keys, coefficients, input)


def _passes_dc_exactly(sections: Sequence[Section]) -> bool:
    gain = dc_gain(sections)
    return gain != 0 and is_exact_dc_gain(gain)


def with_exact_dc_gain(
    cascade: Cascade, sections: Sequence[Section], tolerance: Tolerance
) -> Sequence[Section]:
    """These `sections` of the cascade, with gains that let rounding keep the gain at DC."""
    sections = snapped(sections, tolerance)
    if not _passes_dc_exactly(sections):
        return sections
    # Levels that the user chose, or that fill a stated state, only fall.
    return (
        at_shifts(sections) if cascade.keeps_sections or cascade.keys.state else at_unity(sections)
    )


def _best_arrangement(
    cascade: Cascade, context: StageContext, tolerance: Tolerance
) -> Sequence[Section]:
    """The order and the gains of the sections, where the coefficients are left open."""
    if cascade.keeps_sections or cascade.keys.state:
        return with_exact_dc_gain(cascade, arranged(cascade, None, context.input), tolerance)
    ordered = scaling.ordered(cascade.sections, tolerance.circle)
    sections = with_exact_dc_gain(cascade, ordered, tolerance)
    return sections if _passes_dc_exactly(sections) else scaling.monic(sections, tolerance.circle)


def _with_open_coefficients(
    cascade: Cascade, context: StageContext, tolerance: Tolerance
) -> tuple[list[FormChoice], Sequence[Constants]]:
    sections = _best_arrangement(cascade, context, tolerance)
    forms = choose_forms(sections, cascade.keys, context, tolerance)
    return forms, shortest_constants(sections, [choice.basis for choice in forms], tolerance)


def _with_one_format(
    cascade: Cascade, context: StageContext, tolerance: Tolerance
) -> tuple[list[FormChoice], Sequence[Constants]]:
    keys = cascade.keys
    format = keys.coefficients
    sections = arranged(cascade, format, context.input)
    if format is None:
        sections = with_exact_dc_gain(cascade, sections, tolerance)
        form = FORMS[keys.form or DEFAULT_FORM]
        bases = [form.basis(section, writable=True) for section in sections]
        format = writable_format(sections, bases, tolerance)
        sections = with_exact_dc_gain(cascade, arranged(cascade, format, context.input), tolerance)
    options = [allowed_forms(keys, section, context) for section in sections]
    forms = [choices[0] for choices in options]
    bases = [choice.basis for choice in forms]
    error = context.target.max_response_error
    rounder = Rounder(bases, format, error, keys.writable, keeps_dc_gain=not keys.coefficients)
    constants = rounder.rounded(sections, cascade.scheme, context.sample_rate)
    if any(len(choices) > 1 for choices in options):
        forms = choose_forms(rounder.sections(constants), keys, context, tolerance, constants)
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
    tolerance = Tolerance(prototype.sections, context.allowance(prototype))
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
    return Realization(tuple(drafts), quantized, choices=tuple(choices))
