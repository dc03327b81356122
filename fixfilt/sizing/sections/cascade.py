"""From a designed cascade to drafts: arrangement, forms and coefficients."""

from collections.abc import Sequence

from fixfilt.analysis.coefficients import response_error
from fixfilt.design.sos import Cascade, Section, linear
from fixfilt.fixed.equations import Coefficient
from fixfilt.fixed.formats import Format
from fixfilt.sizing.coefficients.grid import Circle, resolving
from fixfilt.sizing.coefficients.minimize import shortest
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.sizing.coefficients.uniform import Rounder, writable_format
from fixfilt.sizing.forms import Layout, basis_for
from fixfilt.sizing.sections import scaling as arrange
from fixfilt.sizing.sections.form_choice import choose, layouts
from fixfilt.structures.direct import Constants
from fixfilt.structures.draft import ROUNDED, Draft, Realization, StageContext, realize

_EXACT_DC_WORTH = 1.15  # A gain of exactly one at DC is worth this much more hardware.


def _keeps_sections(cascade: Cascade) -> bool:
    """Sections that the user wrote stay as they are once any key says how to build them."""
    keys = cascade.keys
    stated = keys.form or keys.coefficients or keys.state or keys.error_feedback or keys.writable
    return len(cascade.sections) == 1 or (cascade.given and bool(stated))


def follows_input(cascade: Cascade) -> bool:
    """Whether the input's range decides the gains or forms, as it does with a stated state."""
    keys = cascade.keys
    return bool(keys.state) and not (_keeps_sections(cascade) and keys.form)


def fitted(cascade: Cascade, coefficients: Format | None, input: Format) -> Sequence[Section]:
    """The sections, arranged and scaled for one format of coefficients and any stated state."""
    if _keeps_sections(cascade):
        return cascade.sections
    circle = Circle(resolving(cascade.sections))
    sections = arrange.ordered(cascade.sections, circle)
    return arrange.fitted(sections, circle, cascade.keys, coefficients, input)


def _arrangements(cascade: Cascade, site: StageContext, circle: Circle) -> list[Sequence[Section]]:
    if _keeps_sections(cascade) or cascade.keys.state:
        return [fitted(cascade, None, site.input)]
    sections = arrange.ordered(cascade.sections, circle)
    unity = arrange.unity_at_dc(sections) if cascade.keys.form in (None, "delta") else None
    return [arrange.monic(sections, circle), *([unity] if unity else [])]


def _with_open_coefficients(
    cascade: Cascade, site: StageContext, tolerance: Tolerance
) -> tuple[list[Layout], Sequence[Constants]]:
    plans = []
    for number, sections in enumerate(_arrangements(cascade, site, tolerance.circle)):
        chosen, cost = choose(sections, cascade.keys, site, tolerance)
        exact_dc = number and all(layout.basis.kind == "delta" for layout in chosen)
        plans.append((cost / (_EXACT_DC_WORTH if exact_dc else 1), sections, chosen))
    _, sections, chosen = min(plans, key=lambda plan: plan[0])
    return chosen, shortest(sections, [layout.basis for layout in chosen], tolerance)


def _with_one_format(
    cascade: Cascade, site: StageContext, tolerance: Tolerance
) -> tuple[list[Layout], Sequence[Constants]]:
    keys, format = cascade.keys, cascade.keys.coefficients
    if format is None:
        sections = fitted(cascade, None, site.input)
        bases = [basis_for(keys.form or "df1", section, writable=True) for section in sections]
        format = writable_format(sections, bases, tolerance)
    sections = fitted(cascade, format, site.input)
    options = [layouts(keys, s, site.target.max_error_lsb is not None) for s in sections]
    chosen = [each[0] for each in options]
    bases = [layout.basis for layout in chosen]
    rounder = Rounder(bases, format, site.target.max_response_error, keys.writable)
    constants = rounder.within(sections, cascade.scheme, site.sample_rate)
    if any(each[1:] for each in options):
        built = [basis.section_of(each) for basis, each in zip(bases, constants, strict=True)]
        chosen = choose(built, keys, site, tolerance, constants)[0]
    return chosen, constants


def _choices(
    cascade: Cascade, chosen: Sequence[Layout], constants: Sequence[Constants]
) -> list[str]:
    keys, lines = cascade.keys, []
    if not _keeps_sections(cascade):
        lines.append("sections paired, ordered and scaled for the shortest words")
    for number, (layout, each) in enumerate(zip(chosen, constants, strict=True), 1):
        parts = [] if keys.form or keys.error_feedback else [str(layout)]
        if not keys.coefficients:
            named = (c if isinstance(c, Coefficient) else c.coefficient for c in each.values())
            formats = dict.fromkeys(f"{c.name} {c.format}" for c in named if c)
            parts.append(f"coefficients {', '.join(formats)}" if formats else "shifts only")
        if parts:
            lines.append(f"section {number}: {'; '.join(parts)}")
    return lines


@realize.register
def cascade(prototype: Cascade, site: StageContext) -> Realization:
    keys = prototype.keys
    uniform = keys.coefficients or keys.writable
    scheme = None if keys.coefficients else prototype.scheme
    error = min(site.tolerance, prototype.response_error)
    tolerance = Tolerance(prototype.sections, error, scheme, site.sample_rate)
    build = _with_one_format if uniform else _with_open_coefficients
    chosen, constants = build(prototype, site, tolerance)
    pairs = list(zip(chosen, constants, strict=True))
    drafts = (
        Draft(f"sos{number}", layout.nodes(each, keys.state or ROUNDED))
        for number, (layout, each) in enumerate(pairs, 1)
    )
    quantized = linear(layout.basis.section_of(each) for layout, each in pairs)
    choices = _choices(prototype, chosen, constants)
    if keys.coefficients:
        off, frequency = response_error([prototype.ideal], [quantized], site.sample_rate)
        if off > site.target.max_response_error:
            choices.append(
                f"the stated coefficients move the response by {off:.2g} at {frequency:.6g} Hz"
            )
    return Realization(tuple(drafts), quantized, choices=tuple(choices))
