"""Each section's form, from an estimate of the words that it would need.

Sizing every combination of forms in full would take too long. So each form's equations are solved
on a grid of frequencies: the peak gain from the input to a signal gives its integer bits, and the
peak gain from the signal to the output gives its fraction bits. The form whose words cost the
least wins. The estimate only picks the form: the real words come from proved bounds afterwards.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fixfilt.design.sos import CascadeSpec, Section
from fixfilt.fixed.arrays import Complexes
from fixfilt.fixed.device import ECP5
from fixfilt.fixed.equations import INPUT
from fixfilt.fixed.formats import Format
from fixfilt.sizing.coefficients.parameters import Parameters, products_around
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.sizing.cost import cost
from fixfilt.sizing.sections.scaling import largest_magnitude
from fixfilt.sizing.signals.fraction_bits import exact_frac
from fixfilt.structures.draft import ROUNDED, AutoFormat, Node, StageContext
from fixfilt.structures.forms import DEFAULT_FORM, FORMS
from fixfilt.structures.forms.base import (
    DIRECT,
    RESULT,
    RESULT_COPY,
    Basis,
    Constants,
    SectionForm,
)
from fixfilt.structures.forms.df1 import ErrorFeedback

_CREST = 1.5  # A typical ratio of the gain for any input to the gain for a sine wave.


class FormChoice(NamedTuple):
    """How one section is built."""

    form: SectionForm
    basis: Basis

    def nodes(self, constants: Constants, state: Format | AutoFormat) -> tuple[Node, ...]:
        return self.form.nodes(constants, self.basis, state)

    def __str__(self) -> str:
        return self.form.describe(self.basis)


def allowed_forms(keys: CascadeSpec, section: Section, context: StageContext) -> list[FormChoice]:
    """The forms that the stage's keys leave open for a section, the plainest first."""
    error_feedback = ErrorFeedback(exact=bool(keys.error_feedback or keys.state))
    if keys.error_feedback:
        return [FormChoice(error_feedback, DIRECT)]

    one_format = keys.coefficients or keys.writable
    has_poles = any(section.denominator[1:])
    forms = sorted(FORMS.values(), key=lambda form: form.rank)
    if keys.form:
        forms = [FORMS[keys.form]]
    elif one_format or not has_poles:
        forms = [FORMS[DEFAULT_FORM]]
    elif keys.state:
        forms = [form for form in forms if form.suits_one_state_format]

    # With every format stated and no error target, the user means the textbook's DF1.
    textbook = one_format and keys.state and context.target.max_error_lsb is None
    if keys.error_feedback is None and has_poles and not keys.form and not textbook:
        forms.append(error_feedback)
    return [FormChoice(form, form.basis(section, writable=keys.writable)) for form in forms]


class _Estimate(NamedTuple):
    """Lower is better, field by field."""

    overflows: bool
    excess_noise: float
    """The noise of stated formats over the section's share of the target, or 1 if within it."""
    cost: float


class _Surroundings(NamedTuple):
    """What one section sees of the rest of the cascade, at each frequency."""

    arriving: Complexes
    """The signal at its input, for a full-scale sine."""
    onward: Complexes
    """The gain from its output to the cascade's."""
    allowed_error: float
    is_last: bool


def _transfer_matrix(nodes: Sequence[Node], delay: Complexes) -> Complexes:
    """The gains by [frequency, target, source], where the last source is the input."""
    index = {node.name: number for number, node in enumerate(nodes)} | {INPUT: len(nodes)}
    system = np.tile(np.eye(len(nodes) + 1, dtype=complex), (len(delay), 1, 1))
    for row, node in enumerate(nodes):
        for term in node.terms:
            system[:, row, index[term.signal]] -= float(term.weight) * delay**term.delay
    return np.linalg.inv(system)


def _estimate(
    nodes: tuple[Node, ...], around: _Surroundings, delay: Complexes, context: StageContext
) -> _Estimate:
    transfers = _transfer_matrix(nodes, delay)
    names = [*(node.name for node in nodes), INPUT]
    from_input = _CREST * np.abs(around.arriving[:, None] * transfers[:, :, -1]).max(axis=0)
    to_output = _CREST * np.abs(around.onward[:, None] * transfers[:, -2, :]).max(axis=0)
    peaks = dict(zip(names, from_input.tolist(), strict=True))
    noise_gains = dict(zip(names, to_output.tolist(), strict=True))

    # Fraction bits: the signals that round share the allowed error equally.
    sharers = sum(node.format == ROUNDED for node in nodes) or 1

    def needed(name: str) -> int:
        gain = max(noise_gains[name], 1e-30)
        return round(math.log2(gain * sharers / (2 * around.allowed_error)))

    is_first = (around.arriving == around.arriving[0]).all()
    fracs = {INPUT: context.input.frac if is_first else needed(INPUT)}
    exact = [node for node in nodes if node.is_exact]
    rounded = [node for node in nodes if not node.is_exact]
    for node in rounded:
        fracs[node.name] = needed(node.name) if node.format.frac is None else node.format.frac
    for node in exact:
        fracs[node.name] = exact_frac(node, fracs)

    words = {name: max(1.0, 1 + math.log2(max(peaks[name], 1e-30)) + fracs[name]) for name in names}
    noise = 0.0
    overflows = False
    for node in nodes:
        if isinstance(node.format, Format):
            overflows |= words[node.name] > max(node.format.word - 0.5, words[RESULT] + 0.01)
            words[node.name] = node.format.word
            if node.name != RESULT_COPY:
                noise += noise_gains[node.name] * float(node.format.lsb) / 2
        elif node.format.below:
            words[node.name] = max(1, 1 + fracs[node.name] - fracs[node.format.below])

    serial = context.target.architecture == "serial"
    per_quantizer = ECP5.serial_quantizer_cells if serial else ECP5.quantizer_cells
    total = cost(nodes, words, context.target.dsp_width)
    total += sum(words[n.name] + per_quantizer for n in rounded if n.name != RESULT_COPY)
    total += words[nodes[-1].name] * (1 if around.is_last else ECP5.section_output_bit_cells)
    return _Estimate(overflows, max(1.0, noise / around.allowed_error), total)


def choose_forms(
    sections: Sequence[Section],
    keys: CascadeSpec,
    context: StageContext,
    tolerance: Tolerance,
    stated: Sequence[Constants] | None = None,
) -> list[FormChoice]:
    """The best form of each section.

    `stated` holds each section's b and a, where they are quantized already.
    """
    circle = tolerance.circle
    count = len(sections)
    before, after = products_around(circle.responses(sections))
    peak = largest_magnitude(context.input)
    allowed_error = float(context.output.lsb) * (context.target.max_error_lsb or 1) / 2 / count
    chosen = []
    for index, section in enumerate(sections):
        is_last = index == count - 1
        around = _Surroundings(peak * before[index], after[index], allowed_error, is_last)
        options = allowed_forms(keys, section, context)
        constants: dict[Basis, Constants] = {DIRECT: stated[index]} if stated else {}
        estimates = []
        for option in options:
            if option.basis not in constants:
                others = before[index] * after[index]
                parameters = Parameters(section, option.basis, tolerance, others)
                constants[option.basis] = parameters.constants(parameters.rounded(0.5 / count**0.5))
            nodes = option.nodes(constants[option.basis], keys.state or ROUNDED)
            estimates.append(_estimate(nodes, around, circle.delay, context))
        chosen.append(options[estimates.index(min(estimates))])
    return chosen
