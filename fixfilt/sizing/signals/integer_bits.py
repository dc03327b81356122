"""The integer bits of every open signal: as many as its range for any input needs."""

from collections.abc import Mapping
from dataclasses import replace

from fixfilt.analysis.bounds.ranges import NodeBound
from fixfilt.errors import InputError
from fixfilt.fixed.equations import Block, Equation
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.structures.draft import AutoFormat, Draft

_SPARE_BITS = 3


def spare_bits(writable: int) -> int:
    """In and after this many writable stages: room for 18 dB more gain in any, or 12 in each."""
    return _SPARE_BITS + (writable - 1).bit_length() if writable else 0


def _holding(path: str, bound: NodeBound, spare: int) -> Format:
    low, high = bound.low, bound.high
    frac = bound.format.frac
    if low is None or high is None:
        raise InputError(
            f"the range of {path} has no known bound, so its format cannot be chosen. State its "
            "format; `analyze` then tells whether the filter is stable."
        )
    if max(-low, high).bit_length() + spare >= MAX_WORD:
        raise InputError(
            f"{path} would need more than {MAX_WORD} bits. Lower the gain, or use shorter formats."
        )
    if low >= 0 and not spare:
        return Format(False, max(1, high.bit_length()), frac)
    format = Format.holding(low, high, frac)
    return replace(format, word=format.word + spare)


def sized_block(draft: Draft, input: Format, bounds: Mapping[str, NodeBound], spare: int) -> Block:
    """The block of a draft, given its signals' bounds in words that are too long to overflow.

    A signal that cannot overflow needs no logic to saturate. With `spare` bits, for
    coefficients that are written at run time, each keeps the stage's overflow mode.
    """
    equations: list[Equation] = []
    always_linear = not spare
    for node in draft.nodes:
        if isinstance(node.format, Format):
            equations.append(node.sized(node.format))
            continue
        bound = bounds[draft.path(node)]
        always_linear = always_linear and bound.safe
        if node.format.below:
            above = next(each.format for each in equations if each.name == node.format.below)
            format = Format(True, max(1, bound.format.frac - above.frac + 1), bound.format.frac)
        else:
            format = _holding(draft.path(node), bound, spare)
        equations.append(node.sized(format, wrap=bound.safe and not spare))
    if always_linear:
        return draft.sized(input, equations)

    # Where the linear model may fail, an exact sum must hold whatever its operands can be.
    for index, node in enumerate(draft.nodes):
        is_residue = isinstance(node.format, AutoFormat) and node.format.below
        accumulates = any(term.signal == node.name for term in node.terms)
        if node.is_exact and not is_residue and not accumulates:
            low, high = draft.sized(input, equations).sums[index].rounded_span
            format = Format.holding(low, high, equations[index].format.frac)
            equations[index] = node.sized(format, wrap=True)
    return draft.sized(input, equations)
