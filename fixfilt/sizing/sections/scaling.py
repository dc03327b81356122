"""Which zeros go with which poles, in what order, and with how much of the gain."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

import numpy as np

from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.design.sos import CascadeSpec, Section
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.fixed.rounding import upward
from fixfilt.sizing.coefficients.grid import Circle
from fixfilt.structures.draft import Draft, narrowest
from fixfilt.structures.forms import DEFAULT_FORM, FORMS
from fixfilt.structures.forms.base import Scaled, SectionForm

_MOST_APART = 6  # How far apart two sections may be that change places.
_PASSES = 6
_NOISE_ROOM = 0.97  # The share of a stated range that the signal may fill.


def _leading(section: Section) -> Fraction:
    """The first coefficient of the numerator that is not zero."""
    return next(b for b in section.numerator if b)


def _balanced(sections: Sequence[Section]) -> list[Section]:
    """With one zero at DC and one at Nyquist in place of two of each in different sections."""
    shapes = [tuple(round(float(b / _leading(s)), 12) for b in s.numerator) for s in sections]
    at_nyquist = [index for index, shape in enumerate(shapes) if shape == (1, 2, 1)]
    at_dc = [index for index, shape in enumerate(shapes) if shape == (1, -2, 1)]
    pairs = min(len(at_nyquist), len(at_dc))
    mixed = {*at_nyquist[:pairs], *at_dc[:pairs]}
    return [
        s._replace(b1=Fraction(0), b2=-s.b0) if i in mixed else s for i, s in enumerate(sections)
    ]


def _word_growth(log_numerators: Floats, log_denominators: Floats) -> float:
    """The sum over the sections of log(gain up to its output × gain from its rounding on)."""
    reached = np.cumsum(log_numerators - log_denominators, axis=0)
    return float(
        reached.max(axis=1).sum() + (reached[-1] - reached - log_denominators).max(axis=1).sum()
    )


def ordered(sections: Sequence[Section], circle: Circle) -> list[Section]:
    """The same filter, paired and ordered for the shortest words."""
    sections = _balanced(sections)
    log_numerators = np.log(np.abs(circle.numerators(sections)) + 1e-300)
    log_denominators = np.log(np.abs(circle.denominators(sections)))
    # A greedy start: next comes the section that keeps the gains before and after it the flattest.
    whole = (log_numerators - log_denominators).sum(axis=0)
    reached = np.zeros(log_numerators.shape[1])
    poles: list[int] = []
    for _ in sections:
        left = [index for index in range(len(sections)) if index not in poles]
        trials = reached + log_numerators[left] - log_denominators[left]
        best = int(np.argmin(trials.max(axis=1) + (whole - trials).max(axis=1)))
        reached = trials[best]
        poles.append(left[best])

    def swapped(order: list[int], i: int, j: int) -> list[int]:
        return [order[{i: j, j: i}.get(k, k)] for k in range(len(order))]

    # Then a local search, which exchanges two sections, their numerators or their denominators.
    zeros = poles
    growth = _word_growth(log_numerators[poles], log_denominators[poles])
    for _ in range(_PASSES):
        before = growth
        for i, j in combinations(range(len(sections)), 2):
            if j - i > _MOST_APART:
                continue
            moves = [(swapped(zeros, i, j), swapped(poles, i, j))]
            if sections[poles[i]].order == sections[poles[j]].order:
                moves += [(swapped(zeros, i, j), poles), (zeros, swapped(poles, i, j))]
            scores = [_word_growth(log_numerators[z], log_denominators[p]) for z, p in moves]
            if min(scores) < growth - 0.05:
                growth = min(scores)
                zeros, poles = moves[int(np.argmin(scores))]
        if growth == before:
            break
    return [
        Section(*sections[z].numerator, *sections[p][3:]) for z, p in zip(zeros, poles, strict=True)
    ]


def _peaks(sections: Sequence[Section], circle: Circle) -> list[float]:
    """The largest gain for a sine wave, up to each section's output."""
    return np.abs(np.cumprod(circle.responses(sections), axis=0)).max(axis=1).tolist()


def at_levels(sections: Sequence[Section], levels: Sequence[Fraction]) -> list[Section]:
    """With the output of each section but the last multiplied by its level."""
    edges = [Fraction(1), *levels[: len(sections) - 1], Fraction(1)]
    return [s.scaled(edges[i + 1] / edges[i]) for i, s in enumerate(sections)]


def monic(sections: Sequence[Section], circle: Circle) -> list[Section]:
    """With each numerator but the first led by a power of two, which needs no multiplier."""
    leads = [_leading(section) for section in sections]
    plain = [s.scaled(1 / lead) for s, lead in zip(sections, leads, strict=True)]
    shifts = [power_of_two(math.frexp(lead)[1]) for lead in leads]
    rest = Fraction(math.prod(leads)) / Fraction(math.prod(shifts[1:]))
    plain = [s.scaled(gain) for s, gain in zip(plain, [rest, *shifts[1:]], strict=True)]
    return at_levels(plain, [power_of_two(-round(math.log2(p))) for p in _peaks(plain, circle)])


def _worst_gains(sections: Sequence[Section], form: SectionForm, state: Format) -> list[float]:
    """For any input, the largest gain to a signal that grows with each section's numerator."""
    drafts = []
    for index, section in enumerate(sections):
        basis = form.basis(section)
        values = {name: Fraction(float(v)) for name, v in basis.constants(section).items()}
        constants = {k: narrowest(k, v) if v else Scaled(v) for k, v in values.items()}
        drafts.append(Draft(f"s{index}", form.nodes(constants, basis, state)))
    chain = L1Norms(drafts)
    worst = [0.0] * len(sections)
    for index, draft in enumerate(drafts):
        for node in draft.nodes:
            owner = index - 1 if node.name in form.before_numerator else index
            if owner >= 0:
                worst[owner] = max(worst[owner], chain.l1_norm("input", draft.path(node)))
    return worst


def largest_magnitude(format: Format) -> float:
    """The largest magnitude in a format."""
    return upward(max(-format.min_code, format.max_code) * format.lsb)


def scaled_for_formats(
    sections: Sequence[Section],
    circle: Circle,
    keys: CascadeSpec,
    coefficients: Format | None,
    input: Format,
) -> list[Section]:
    """With gains that suit one format of `coefficients`, and the state that `keys` may state.

    Between sections the peak gain is one, or what fills the state if the coefficients are open.
    It is less where some input could overflow the state, or a coefficient would not fit.
    """
    levels = [1 / peak for peak in _peaks(sections, circle)]
    if keys.state:
        room = _NOISE_ROOM * largest_magnitude(keys.state) / largest_magnitude(input)
        safe = [
            room / gain
            for gain in _worst_gains(sections, FORMS[keys.form or DEFAULT_FORM], keys.state)
        ]
        levels = [*map(min, levels, safe)] if coefficients else safe
    if coefficients is None:
        return at_levels(sections, [*map(Fraction, levels)])
    top = float(coefficients.max_code * coefficients.lsb) or 1.0
    most = [0.999 * top / float(max(map(abs, section.numerator))) for section in sections]
    least = [math.prod(1 / gain for gain in most[i + 1 :]) for i in range(len(sections))]
    exact = [Fraction(1)]
    for section, wanted, highest, lowest in zip(sections, levels, most, least, strict=True):
        level = Fraction(min(max(wanted, lowest), float(exact[-1]) * highest))
        # A leading coefficient that is on the grid loses no gain, and keeps zeros at z = ±1.
        step = abs(coefficients.lsb * exact[-1] / _leading(section))
        exact.append(level // step * step or level)
    return at_levels(sections, exact[1:])
