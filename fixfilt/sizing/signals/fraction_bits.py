"""The fraction bits of every open signal: the cheapest that meet a bound on the output error.

The linear filter does not depend on the formats, so the L1 norm from each quantizer to the output
is computed once. The output error for any choice of fraction bits is then a short sum of those
norms times powers of two (`ErrorModel`), which a search can try thousands of times (`allocate`).
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

from fixfilt.analysis.norms.l1 import UNSTABLE, L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.analysis.norms.stability import SHORTEN_THE_LOOP
from fixfilt.analysis.rounding_error import rounding_error
from fixfilt.errors import InputError
from fixfilt.fixed.bits import fraction_bits, is_power_of_two, trailing_zeros
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import Rounding, upward
from fixfilt.sizing.error_range import ErrorRange, worst
from fixfilt.structures.draft import ROUNDED, Node

Fracs = dict[str, int]
"""Fraction bits, by the path of the signal."""

_MOST_EXTRA_BITS = 400  # Past the output's fraction bits. So many leave no error that matters.
_FEWEST_EXTRA_BITS = -64  # Likewise, for a signal that hardly reaches the output.
_LARGEST_GAIN = 1 << (_MOST_EXTRA_BITS // 2)  # The most that the extra bits can make up for.


def _operand_growth(node: Node) -> list[tuple[str, int]]:
    """Each operand, and how many more fraction bits than it has the exact sum needs."""
    shift = trailing_zeros(node.divisor)
    return [
        (term.signal, fraction_bits(term.constant_factor) + shift)
        for term in node.terms
        if term.constant_factor
    ]


def exact_frac(node: Node, fracs: Mapping[str, int]) -> int:
    """The fraction bits of the exact sum, from those of its operands that are in `fracs`."""
    needed = (fracs[name] + more for name, more in _operand_growth(node) if name in fracs)
    return max(needed, default=0)


@cache
def _quantizer_error(rounding: Rounding, dropped: int) -> ErrorRange:
    """In LSB of the result. From 50 dropped bits on, a float cannot tell it from the limit."""
    error = rounding_error(rounding, 1 << dropped if dropped < 50 else None)
    return float(error.low), float(error.high)


@dataclass(frozen=True)
class Variable:
    """Open signals that get the same number of extra fraction bits, on top of `fracs`."""

    fracs: Mapping[str, int]
    cost: float
    """Of one extra bit."""
    fewest_extra_bits: int

    @classmethod
    def free(cls, name: str, cost: float, output: Format) -> Self:
        """One signal, which may be coarser or finer than the output."""
        return cls({name: output.frac}, cost, _FEWEST_EXTRA_BITS)


class _PathGain(NamedTuple):
    """A `Gain` in floats that are rounded up. The search would be too slow in fractions."""

    positive: float
    negative: float
    l1_norm: float


class ErrorModel:
    """The error at the output, in its LSB, as a function of the fraction bits.

    `nodes` are those of the whole chain, with design-wide names. `norms` has the chain's gains at
    each run-time rate.
    """

    def __init__(
        self, nodes: Sequence[Node], input: Format, norms: Sequence[L1Norms], output: Format
    ) -> None:
        self.output = output
        self.coefficient_error: ErrorRange = (0.0, 0.0)
        """An error that no signal's format changes."""
        self._norms = norms
        self._path_gains: dict[str, _PathGain] = {}
        self._known = {n.name: n.format.frac for n in nodes if isinstance(n.format, Format)}
        self._known[ENTRY] = input.frac
        self._rounding_modes = {node.name: node.rounding for node in nodes}
        self._shrinkable = {node.name for node in nodes if node.format == ROUNDED}

        self.exact: dict[str, Fracs] = {node.name: {} for node in nodes if node.is_exact}
        """For each exact signal, how many more fraction bits it has than those it is made of."""
        growths = {node.name: _operand_growth(node) for node in nodes}
        for _ in range(2):  # An exact signal may read an earlier sample of a later one.
            for name in self.exact:
                self.exact[name] = self._through_exact(growths[name])

        self._quantizers = []
        """Each node that may round, with the growth of its sum from the signals that do too."""
        for node in nodes:
            if not node.is_exact:
                growth = self._through_exact(growths[node.name]).items()
                # An accumulator's own past never needs more bits than it has.
                kept = [(name, more) for name, more in growth if name != node.name or more > 0]
                self._quantizers.append((node, kept))

    def _through_exact(self, growth: Sequence[tuple[str, int]]) -> Fracs:
        """`growth`, with each exact operand replaced by the signals that it is made of."""
        found: Fracs = {}
        for operand, more in growth:
            for name, inner in self.exact.get(operand, {operand: 0}).items():
                found[name] = max(found.get(name, more + inner), more + inner)
        return found

    def path_gain(self, name: str) -> _PathGain:
        """From a signal to the output: the worst over the run-time rates."""
        if name not in self._path_gains:
            for norms in self._norms:
                if reason := norms.why_unbounded([name]):
                    remedy = "Move it inside." if reason == UNSTABLE else SHORTEN_THE_LOOP
                    raise InputError(
                        f"the gain from {name} to the output has no known bound: {reason}. {remedy}"
                    )
            gains = [gain for norms in self._norms if (gain := norms.gain(name))]
            if any(g.l1_norm > _LARGEST_GAIN for g in gains):
                raise InputError(
                    f"the gain from {name} to the output is too large. Lower the gains."
                )
            self._path_gains[name] = _PathGain(
                upward(max(gain.positive for gain in gains)),
                upward(max(gain.negative for gain in gains)),
                upward(max(gain.l1_norm for gain in gains)),
            )
        return self._path_gains[name]

    def _trimmed(self, chosen: Fracs) -> tuple[Fracs, dict[str, int]]:
        """The fraction bits, less those that would always be zero; and the bits each sum drops."""
        fracs = chosen | self._known
        dropped = {}
        for node, growth in self._quantizers:
            name = node.name
            needed = max([fracs[operand] + more for operand, more in growth], default=fracs[name])
            if not is_power_of_two(node.divisor):
                dropped[name] = _MOST_EXTRA_BITS  # The exact quotient has no end.
            elif needed > fracs[name]:
                dropped[name] = needed - fracs[name]
            elif name in self._shrinkable:
                fracs[name] = needed
        return fracs, dropped

    def complete(self, chosen: Fracs) -> Fracs:
        """The fraction bits of every signal, the exact ones included."""
        fracs, _ = self._trimmed(chosen)
        for name, growth in self.exact.items():
            fracs[name] = max((fracs[source] + more for source, more in growth.items()), default=0)
        return fracs

    def contributions(self, chosen: Fracs) -> dict[str, ErrorRange]:
        """The output error from each signal that rounds."""
        fracs, dropped = self._trimmed(chosen)
        found = {}
        for name, bits in dropped.items():
            low, high = _quantizer_error(self._rounding_modes[name], bits)
            gain = self.path_gain(name)
            # As `Gain.span`: the error is a part that is symmetric about zero, and one of one sign.
            symmetric = min(high, -low) * gain.l1_norm
            one_sided = abs(high + low)
            if high >= -low:
                down, up = gain.negative, gain.positive
            else:
                down, up = gain.positive, gain.negative
            lsb = 2.0 ** min(self.output.frac - fracs[name], 1000)
            found[name] = -(symmetric + one_sided * down) * lsb, (symmetric + one_sided * up) * lsb
        return found

    def total(self, chosen: Fracs) -> float:
        return worst(self.coefficient_error, *self.contributions(chosen).values())

    def finest(self, variables: Sequence[Variable]) -> Fracs:
        """Fraction bits at which these variables add no error that matters."""
        frac = self.output.frac + _MOST_EXTRA_BITS
        return {name: frac for variable in variables for name in variable.fracs}

    def is_exact(self, finest: Fracs) -> bool:
        """Whether these signals can all hold their sums whole. One in a feedback loop cannot."""
        needed = self.complete(finest)
        return all(needed[name] < frac for name, frac in finest.items())

    def given(self, fracs: Fracs) -> Self:
        """With more fraction bits decided."""
        other = copy(self)
        other._known = self._known | fracs
        other._shrinkable = self._shrinkable - set(fracs)
        return other


def _with_extra_bits(variables: Sequence[Variable], extra: Sequence[int]) -> Fracs:
    pairs = zip(variables, extra, strict=True)
    return {name: frac + bits for variable, bits in pairs for name, frac in variable.fracs.items()}


def allocate(errors: ErrorModel, variables: Sequence[Variable], goal: float) -> Fracs | None:
    """The cheapest fraction bits found whose error is below `goal`.

    One more bit halves a variable's error e and costs c. Minimizing the sum of -c·log2(e) for a
    given sum of e gives each variable an e in proportion to its c. That optimum is rounded up to
    whole bits, and what the rounding leaves of the goal is then spent greedily.
    """
    room = goal - errors.total(errors.finest(variables))
    if room <= 0:
        return None
    total_cost = sum(variable.cost for variable in variables)
    extra = []
    for variable in variables:
        error = sum(
            errors.path_gain(name).l1_norm * 2.0 ** (errors.output.frac - frac - 1)
            for name, frac in variable.fracs.items()
        )
        excess = error * total_cost / (room * variable.cost)
        extra.append(max(variable.fewest_extra_bits, math.ceil(math.log2(max(excess, 1e-300)))))
    # The optimum took each error to be half an LSB, and a directed rounding errs by more.
    while errors.total(_with_extra_bits(variables, extra)) >= goal:
        extra = [bits + 1 for bits in extra]
        if max(extra, default=_MOST_EXTRA_BITS) >= _MOST_EXTRA_BITS:
            return None
    return _with_extra_bits(variables, _spend_room(errors, variables, extra, goal))


def _spend_room(
    errors: ErrorModel, variables: Sequence[Variable], start: Sequence[int], goal: float
) -> list[int]:
    """Take bits off while the error stays below `goal`: first where the least is lost for it."""
    extra = list(start)
    error = errors.total(_with_extra_bits(variables, extra))

    def error_with_one_less(index: int) -> float:
        if extra[index] <= variables[index].fewest_extra_bits:
            return math.inf
        trial = list(extra)
        trial[index] -= 1
        return errors.total(_with_extra_bits(variables, trial))

    while True:
        offers = []
        for index, variable in enumerate(variables):
            if (after := error_with_one_less(index)) < goal:
                offers.append(((after - error) / variable.cost, index))
        if not offers:
            return extra
        for harm, index in sorted(offers):
            # Bits that a signal never uses go all at once. Others go one in each round.
            while (after := error_with_one_less(index)) < goal and (harm > 0 or after <= error):
                extra[index] -= 1
                error = after
                if harm > 0:
                    break
