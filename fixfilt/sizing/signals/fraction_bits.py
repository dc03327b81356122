"""The fraction length of every open signal: the cheapest that meet a bound on the output error."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache

from fixfilt.analysis.norms.l1 import Gains
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.analysis.rounding_error import rounding_error
from fixfilt.errors import InputError
from fixfilt.fixed.bits import fraction_bits, trailing_zeros
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import Rounding, upward
from fixfilt.structures.draft import ROUNDED, AutoFormat, Node

Span = tuple[float, float]
Fracs = dict[str, int]

_PLENTY = 400  # fraction bits past the output's, which leave no error worth a thought
_LOUDEST = 1 << _PLENTY // 2  # of the gains that so many bits make up for
_FEWEST = -64  # likewise, for a signal that hardly reaches the output


def _growth(node: Node) -> list[tuple[str, int]]:
    """Each operand, and how many more fraction bits than it has the exact sum needs."""
    shift = trailing_zeros(node.divisor)
    return [
        (term.signal, fraction_bits(term.constant_factor) + shift)
        for term in node.terms
        if term.constant_factor
    ]


def exact_frac(node: Node, fracs: Mapping[str, int]) -> int:
    """The fraction length of the exact sum, as far as `fracs` tells."""
    return max((fracs[name] + more for name, more in _growth(node) if name in fracs), default=0)


@cache
def _error(rounding: Rounding, dropped: int | None) -> Span:
    error = rounding_error(rounding, None if dropped is None else 1 << dropped)
    return float(error.low), float(error.high)


def worst(*spans: Span) -> float:
    return max(-sum(low for low, _ in spans), sum(high for _, high in spans))


@dataclass(frozen=True)
class Knob:
    """Open signals whose fraction lengths move together, by no fewer than `least` bits."""

    fracs: Mapping[str, int]
    cost: float
    least: int


class Errors:
    """The error at the output, in its LSB, as the fraction lengths vary.

    `nodes` are those of the whole chain, with design-wide names. `chains` has the gains at each
    run-time rate.
    """

    def __init__(
        self, nodes: Sequence[Node], input: Format, chains: Sequence[Gains], output: Format
    ) -> None:
        self._chains, self.output = chains, output
        self._known = {n.name: n.format.frac for n in nodes if isinstance(n.format, Format)}
        self._known[ENTRY] = input.frac
        self._gains: dict[str, tuple[float, float, float]] = {}
        self.offset: Span = (0.0, 0.0)
        """An error that no signal's format changes: that of the coefficients."""
        self.exact: dict[str, Fracs] = {
            n.name: {} for n in nodes if isinstance(n.format, AutoFormat) and n.format.exact
        }
        """For each exact signal, how many more fraction bits it has than those it is made of."""
        growths = {node.name: _growth(node) for node in nodes}
        for _ in range(2):  # An exact signal may read an earlier sample of a later one.
            for name in self.exact:
                self.exact[name] = self._through_exact(growths[name])
        self._rounding = []
        for node in nodes:
            if node.name not in self.exact:
                parts = self._through_exact(growths[node.name]).items()
                # An accumulator's own past never needs more bits than it has.
                kept = [(name, more) for name, more in parts if name != node.name or more > 0]
                self._rounding.append((node, kept))
        self._modes = {node.name: node.rounding for node in nodes}
        self._shrinkable = {node.name for node in nodes if node.format == ROUNDED}

    def _through_exact(self, growth: Sequence[tuple[str, int]]) -> Fracs:
        found: Fracs = {}
        for operand, more in growth:
            for name, inner in self.exact.get(operand, {operand: 0}).items():
                found[name] = max(found.get(name, more + inner), more + inner)
        return found

    def gain(self, name: str) -> tuple[float, float, float]:
        """The positive part, negative part and L1 norm from a signal to the output."""
        if name not in self._gains:
            gains = [gain for chain in self._chains if (gain := chain.gain(name))]
            if len(gains) < len(self._chains) or any(g.l1_norm > _LOUDEST for g in gains):
                raise InputError(
                    f"the gain from {name} to the output is too large. Lower the gains."
                )
            parts = zip(*((g.positive, g.negative, g.l1_norm) for g in gains), strict=True)
            positive, negative, peak = (upward(max(part)) for part in parts)
            self._gains[name] = positive, negative, peak
        return self._gains[name]

    def _settled(self, chosen: Fracs) -> tuple[Fracs, dict[str, int]]:
        """The fraction lengths, less bits that would always be zero, and what each sum drops."""
        fracs, dropped = chosen | self._known, {}
        for node, parts in self._rounding:
            name = node.name
            needed = max([fracs[part] + more for part, more in parts], default=fracs[name])
            if node.divisor & (node.divisor - 1):
                dropped[name] = _PLENTY
            elif needed > fracs[name]:
                dropped[name] = needed - fracs[name]
            elif name in self._shrinkable:
                fracs[name] = needed
        return fracs, dropped

    def complete(self, chosen: Fracs) -> Fracs:
        """The fraction length of every signal."""
        fracs = self._settled(chosen)[0]
        for name, parts in self.exact.items():
            fracs[name] = max((fracs[part] + more for part, more in parts.items()), default=0)
        return fracs

    def shares(self, chosen: Fracs) -> dict[str, Span]:
        """The least and greatest error from each signal that rounds."""
        (fracs, dropped), found = self._settled(chosen), {}
        for name, bits in dropped.items():
            low, high = _error(self._modes[name], bits if bits < 50 else None)
            positive, negative, peak = self.gain(name)
            even, extra = min(high, -low) * peak, abs(high + low)
            down, up = (negative, positive) if high >= -low else (positive, negative)
            scale = 2.0 ** min(self.output.frac - fracs[name], 1000)
            found[name] = -(even + extra * down) * scale, (even + extra * up) * scale
        return found

    def is_exact(self, finest: Fracs) -> bool:
        """Whether these signals can all hold their sums whole, with no bits that grow for ever."""
        return all(self.complete(finest)[name] < frac for name, frac in finest.items())

    def given(self, fracs: Fracs) -> "Errors":
        """With more fraction lengths decided."""
        other = copy(self)
        other._known, other._shrinkable = self._known | fracs, self._shrinkable - set(fracs)
        return other

    def total(self, chosen: Fracs) -> float:
        return worst(self.offset, *self.shares(chosen).values())

    def finest(self, knobs: Sequence[Knob]) -> Fracs:
        """Fraction lengths at which the open signals add no error."""
        return {name: self.output.frac + _PLENTY for knob in knobs for name in knob.fracs}


def _turned(knobs: Sequence[Knob], turns: Sequence[int]) -> Fracs:
    pairs = zip(knobs, turns, strict=True)
    return {name: frac + turn for knob, turn in pairs for name, frac in knob.fracs.items()}


def free_knob(name: str, cost: float, output: Format) -> Knob:
    return Knob({name: output.frac}, cost, _FEWEST)


def allocate(errors: Errors, knobs: Sequence[Knob], goal: float) -> Fracs | None:
    """The cheapest fraction lengths found whose error is below `goal`.

    Halving a signal's error costs one bit, so the optimum shares the error out in proportion to
    the cost of a bit. That is rounded up to whole bits, and what is left over is then spent.
    """
    room, output = goal - errors.total(errors.finest(knobs)), errors.output
    if room <= 0:
        return None
    whole, turns = sum(knob.cost for knob in knobs), []
    for knob in knobs:
        error = sum(errors.gain(n)[2] * 2.0 ** (output.frac - f - 1) for n, f in knob.fracs.items())
        turn = math.ceil(math.log2(max(error * whole / (room * knob.cost), 1e-300)))
        turns.append(max(knob.least, turn))
    while (error := errors.total(_turned(knobs, turns))) >= goal:
        turns = [turn + 1 for turn in turns]
        if max(turns, default=_PLENTY) >= _PLENTY:
            return None

    def with_less(index: int) -> float:
        if turns[index] <= knobs[index].least:
            return math.inf
        return errors.total(_turned(knobs, [t - (i == index) for i, t in enumerate(turns)]))

    while True:
        offers = [(with_less(index), index) for index in range(len(knobs))]
        offers = [((after - error) / knobs[i].cost, i) for after, i in offers if after < goal]
        if not offers:
            return _turned(knobs, turns)
        for harm, index in sorted(offers):
            # Bits that a signal never uses go first, and all at once.
            while (after := with_less(index)) < goal and (harm > 0 or after <= error):
                turns[index], error = turns[index] - 1, after
                if harm > 0:
                    break
