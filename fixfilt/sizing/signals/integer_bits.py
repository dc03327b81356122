"""The integer bits of every open signal: as many as its range for any input needs."""

from collections.abc import Mapping
from dataclasses import replace

from fixfilt.analysis.bounds.ranges import NodeBound
from fixfilt.errors import InputError
from fixfilt.fixed.equations import Block, Equation
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.sizing.chain import equation
from fixfilt.structures.draft import AutoFormat, Draft

_SPARE_BITS = 3


def spare_bits(writable: int) -> int:
    """In and after this many writable stages: room for 18 dB more gain in any, or 12 in each."""
    return _SPARE_BITS + (writable - 1).bit_length() if writable else 0


def _holding(path: str, low: int | None, high: int | None, frac: int, spare: int) -> Format:
    if low is None or high is None or max(-low, high).bit_length() + spare >= MAX_WORD:
        raise InputError(
            f"{path} would need more than {MAX_WORD} bits. Lower the gain, or use shorter formats."
        )
    if low >= 0 and not spare:
        return Format(False, max(1, high.bit_length()), frac)
    format = Format.holding(low, high, frac)
    return replace(format, word=format.word + spare)


def narrowed(draft: Draft, input: Format, bounds: Mapping[str, NodeBound], spare: int) -> Block:
    """The block of a draft, given its signals' bounds in words that are too wide to overflow.

    A signal that cannot overflow needs no logic to saturate. With `spare` bits, for
    coefficients that are written at run time, each keeps the stage's overflow mode.
    """
    equations: list[Equation] = []
    linear = not spare
    for node in draft.nodes:
        format, path = node.format, f"{draft.name}.{node.name}"
        if isinstance(format, Format):
            equations.append(equation(node, format))
            continue
        bound = bounds[path]
        frac, linear = bound.format.frac, linear and bound.safe
        if format.below:
            above = next(each.format for each in equations if each.name == format.below)
            held = Format(True, max(1, frac - above.frac + 1), frac)
        else:
            held = _holding(path, bound.low, bound.high, frac, spare)
        equations.append(equation(node, held, wrap=bound.safe and not spare))
    block = Block(draft.name, input, tuple(equations))
    if linear:
        return block
    # Where the linear model may fail, an exact sum must hold whatever its operands can be.
    for index, node in enumerate(draft.nodes):
        plain = isinstance(node.format, AutoFormat) and node.format.exact and not node.format.below
        if plain and all(term.signal != node.name for term in node.terms):
            held = Format.holding(*block.sums[index].rounded_span, equations[index].format.frac)
            equations[index] = equation(node, held, wrap=True)
            block = replace(block, equations=tuple(equations))
    return block
