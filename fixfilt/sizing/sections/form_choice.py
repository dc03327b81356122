"""Each section's form, from an estimate of the words that it would need."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fixfilt.design.sos import CascadeSpec, Form, Section
from fixfilt.fixed.arrays import Complexes
from fixfilt.fixed.equations import INPUT
from fixfilt.fixed.formats import Format
from fixfilt.sizing.coefficients.minimize import Parameters, all_but_each
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.sizing.cost import cost
from fixfilt.sizing.forms import Basis, Layout, basis_for
from fixfilt.sizing.sections.scaling import largest
from fixfilt.sizing.signals.fraction_bits import exact_frac
from fixfilt.structures.direct import Constants
from fixfilt.structures.draft import ROUNDED, AutoFormat, Node, StageContext

_CREST = 1.5  # A typical ratio of the gain for any input to the gain for a sine wave.
_ONWARD_COST = 6.0  # of each bit that a section hands to the next
_PER_QUANTIZER = 40.0  # Each lengthens the path around the loop.
_PER_SERIAL_QUANTIZER = 200.0  # A serial core waits for each, and cares less for word lengths.
_OPEN_FORMS: tuple[Form, ...] = ("df1", "df2t", "df2", "delta")


def layouts(keys: CascadeSpec, section: Section, strict: bool) -> list[Layout]:
    """The forms that the keys allow, the plainest first. `strict`: an error target is stated."""
    fed = Layout("df1", Basis(), "exact" if keys.error_feedback or keys.state else "short")
    if keys.error_feedback:
        return [fed]
    forms: tuple[Form, ...] = _OPEN_FORMS
    if keys.form:
        forms = (keys.form,)
    elif keys.coefficients or keys.writable or not section.order or not any(section[3:]):
        forms = ("df1",)
    elif keys.state:
        forms = ("df1", "delta")
    found = [Layout(form, basis_for(form, section, keys.writable)) for form in forms]
    as_written = keys.form or ((keys.coefficients or keys.writable) and keys.state and not strict)
    if keys.error_feedback is None and not as_written and any(section[3:]):
        found.append(fed)
    return found


class Estimate(NamedTuple):
    """Lower is better, field by field."""

    overflows: bool
    excess: float
    """The noise of stated formats over the section's share of the target, or 1 if within it."""
    cost: float


class _Place(NamedTuple):
    """What one section sees of the rest: the signal at its input, and the gain to the output."""

    arriving: Complexes
    onward: Complexes
    allowed: float
    last: bool


def _transfers(nodes: Sequence[Node], delay: Complexes) -> Complexes:
    """[frequency, target, source], where the last source is the input."""
    index = {node.name: number for number, node in enumerate(nodes)} | {INPUT: len(nodes)}
    system = np.tile(np.eye(len(nodes) + 1, dtype=complex), (len(delay), 1, 1))
    powers = (1, delay, delay * delay)
    for row, node in enumerate(nodes):
        for term in node.terms:
            system[:, row, index[term.signal]] -= float(term.weight) * powers[term.delay]
    return np.linalg.inv(system)


def _estimate(
    nodes: tuple[Node, ...], place: _Place, delay: Complexes, site: StageContext
) -> Estimate:
    transfers = _transfers(nodes, delay)
    names = [*(node.name for node in nodes), INPUT]
    reach = _CREST * np.abs(place.arriving[:, None] * transfers[:, :, -1]).max(axis=0)
    spread = _CREST * np.abs(place.onward[:, None] * transfers[:, -2, :]).max(axis=0)
    sizes, noises = (dict(zip(names, row.tolist(), strict=True)) for row in (reach, spread))
    rounding = sum(node.format == ROUNDED for node in nodes) or 1

    def needed(name: str) -> int:
        return round(math.log2(max(noises[name], 1e-30) * rounding / (2 * place.allowed)))

    first = (place.arriving == place.arriving[0]).all()
    fracs = {INPUT: site.input.frac if first else needed(INPUT)}
    exact = [node for node in nodes if isinstance(node.format, AutoFormat) and node.format.exact]
    for node in nodes:
        if node not in exact:
            fracs[node.name] = needed(node.name) if node.format.frac is None else node.format.frac
    for node in exact:
        fracs[node.name] = exact_frac(node, fracs)
    words = {n: max(1.0, 1 + math.log2(max(sizes[n], 1e-30)) + fracs[n]) for n in names}
    noise, overflows = 0.0, False
    for node in nodes:
        if isinstance(node.format, Format):
            overflows |= words[node.name] > max(node.format.word - 0.5, words["y"] + 0.01)
            words[node.name] = node.format.word
            noise += noises[node.name] * float(node.format.lsb) / 2 * (node.name != "out")
        elif node.format.below:
            words[node.name] = max(1, 1 + fracs[node.name] - fracs[node.format.below])
    total = cost(nodes, words, site.target.dsp_width)
    quantizers = (node.name for node in nodes if node not in exact and node.name != "out")
    each = _PER_SERIAL_QUANTIZER if site.target.architecture == "serial" else _PER_QUANTIZER
    total += sum(words[name] + each for name in quantizers)
    total += words[nodes[-1].name] * (1 if place.last else _ONWARD_COST)
    return Estimate(overflows, max(1.0, noise / place.allowed), total)


def choose(
    sections: Sequence[Section],
    keys: CascadeSpec,
    site: StageContext,
    tolerance: Tolerance,
    stated: Sequence[Constants] | None = None,
) -> tuple[list[Layout], float]:
    """The best layout of each section, and the cost of all. `stated` constants are direct."""
    circle, strict = tolerance.circle, site.target.max_error_lsb is not None
    before, after = all_but_each(circle.responses(sections))
    peak = largest(site.input)
    allowed = float(site.output.lsb) * (site.target.max_error_lsb or 1) / 2 / len(sections)
    chosen, total = [], 0.0
    for index, section in enumerate(sections):
        place = _Place(peak * before[index], after[index], allowed, index == len(sections) - 1)
        options = layouts(keys, section, strict)
        constants: dict[Basis, Mapping] = {Basis(): stated[index]} if stated else {}
        estimates = []
        for layout in options:
            if layout.basis not in constants:
                part = Parameters(section, layout.basis, tolerance, before[index] * after[index])
                constants[layout.basis] = part.constants(part.rounded(0.5 / len(sections) ** 0.5))
            nodes = layout.nodes(constants[layout.basis], keys.state or ROUNDED)
            estimates.append(_estimate(nodes, place, circle.delay, site))
        chosen.append(options[estimates.index(min(estimates))])
        total += min(estimates).cost
    return chosen, total
