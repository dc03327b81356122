"""Inputs that put a sum exactly where its rounding turns, which noise all but never does.

A sum that drops 20 bits is a tie once in a million samples, and one tie that is rounded the wrong
way seldom reaches the output. The compiled model is fast enough to search for both.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import product

import numpy as np

from fixfilt.analysis.stimulus.waveforms import offset_noise
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block, Coefficient, Equation, Sum, Term
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.fixed.rewrite import with_blocks
from fixfilt.fixed.rounding import divide
from fixfilt.model.llvm.compiled import Compiled

_COMMON = 64  # With a denominator up to this, noise meets every remainder often enough.
_PATIENCE = 48  # After so many denominators' worth of samples, a case is taken to be out of reach.
_BATCH = 1 << 17  # samples
_TAILS = 96
_ATTEMPTS = 3
_SLIP_BITS = 12
_EARLY = 3  # samples
_AIMED_TRIALS, _AIMED_ROUNDS, _AIMED_FRAMES = 2048, 24, 12

_Case = tuple[int, bool, bool, int]
"""The slip, 1 or -1, that changes the result; whether the sum is a tie; negative; and odd.

Of an early sum only the slip counts, and in the last place which sample it is.
"""


def _sum_frac(total: Sum) -> int:
    """The fraction length at which the code of the undivided sum is the numerator."""
    scale = Fraction(total.denominator, total.equation.divisor)
    return (
        total.equation.format.frac + scale.numerator.bit_length() - scale.denominator.bit_length()
    )


def _rare(total: Sum) -> bool:
    """Whether its edges are rare, and its remainder can be had from the sum's low 64 bits."""
    fits = total.denominator.bit_count() == 1 or max(map(abs, total.span)) < 1 << 63
    return _COMMON < total.denominator < 1 << 62 and fits and bool(total.products)


def _with_sums(block: Block) -> Block:
    """Adds `sum__N`, the numerator of equation N."""
    equations = []
    for number, total in enumerate(block.sums):
        if _rare(total):
            exact = Format(True, 64, _sum_frac(total))
            equations.append(Equation(f"sum__{number}", total.equation.terms, exact, modular=True))
        equations.append(total.equation)
    return replace(block, equations=tuple(equations))


def _with_slips(block: Block) -> Block:
    """Adds coefficient `slip__N` to the numerator of equation N, whenever the input is not 0."""
    flag = Format(False, 1, block.input.frac)
    flags = [
        Equation(name, (Term(INPUT, scale=Fraction(sign)),), flag, overflow="saturate")
        for name, sign in (("is__positive", 1), ("is__negative", -1))
    ]
    equations = []
    for number, total in enumerate(block.sums):
        slip = Coefficient(f"slip__{number}", 0, Format(True, _SLIP_BITS + 1, 0), "port")
        scale = power_of_two(flag.frac - _sum_frac(total))
        more = tuple(Term(each.name, 0, scale, slip) for each in flags if _rare(total))
        equations.append(replace(total.equation, terms=total.equation.terms + more))
    return replace(block, equations=(*flags, *equations))


@dataclass
class _Quantizer:
    block: Block
    number: int
    pace: Fraction
    """Its samples for each input."""
    early: bool = False
    """Seek its first samples after the reset, which show what the reset puts into partial sums."""
    met: set[_Case] = field(default_factory=set)
    tried: Counter[_Case] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        total = self.block.sums[self.number]
        self.size, self.rounding = total.denominator, total.equation.rounding
        self.edge = self.size // 2 if self.rounding.startswith("half") else 0

    @property
    def done(self) -> bool:
        usual = 8 if self.rounding == "half_even" else 4
        return len(self.met) >= (2 * _EARLY if self.early else usual)

    def cases(self, sums: Codes) -> Iterator[tuple[_Case, int, int]]:
        """Each numerator that rounds otherwise if one more or less: its case, row and column."""
        sums = sums[:_EARLY] if self.early else sums
        size, rounding, near = self.size, self.rounding, sums + (1 - self.edge)
        near = near & size - 1 if size.bit_count() == 1 else near % size
        for row, column in np.argwhere((near <= 2) & (sums != 0))[:256].tolist():
            value = int(sums[row, column])
            for slip in (1, -1):
                if divide(value + slip, size, rounding) != divide(value, size, rounding):
                    odd = value // size % 2 * (rounding == "half_even")
                    usual = slip, 2 * (value % size) == size, value < 0, odd
                    yield (slip, False, False, row) if self.early else usual, row, column


class _Search:
    def __init__(
        self, datapath: Datapath, rng: np.random.Generator, frames: int, among: list[_Quantizer]
    ) -> None:
        self._datapath, self._rng, self._frames = datapath, rng, frames
        paths = [q.block.path(f"sum__{q.number}") for q in among]
        self._model = Compiled(
            with_blocks(replace(datapath, channels=1, pdm=False), _with_sums), 1, paths
        )
        slipping = with_blocks(replace(datapath, channels=1, pdm=False), _with_slips)
        self._twins = [Compiled(slipping, 1, ()) for _ in range(2)]
        self.found: list[tuple[int, Codes]] = []
        """Each input, after how many came before it for the same quantizer and slip."""

    def _shown(self, q: _Quantizer, slip: int, start: Codes) -> Codes | None:
        """`start` and a continuation with which that slip changes the output."""
        tails, outputs = offset_noise(self._datapath, self._rng, self._frames, _TAILS), []
        for model, code in zip(self._twins, (0, slip), strict=True):
            model.reset()
            model.set_coefficients({q.block.path(f"slip__{q.number}"): code})
            head = model.run(start)[-1]
            outputs.append(np.vstack([np.repeat(head, _TAILS, axis=1), model.branch(tails)[-1]]))
        differing = np.argwhere(outputs[0] != outputs[1])
        if not len(differing):
            return None
        output, tail = differing[0].tolist()
        frames = math.ceil(output / self._datapath.ratio) + 1
        return np.vstack([start, tails[:, tail : tail + 1]])[: max(frames, len(start))]

    def _harvest(self, q: _Quantizer, codes: Codes, sums: Codes) -> None:
        for case, row, column in q.cases(sums):
            if case not in q.met:
                start = codes[: math.ceil(row / q.pace) + 1, column : column + 1]
                shown = self._shown(q, case[0], start)
                q.tried[case] += 1
                if shown is not None:
                    self.found.append((sum(met[:2] == case[:2] for met in q.met), shown))
                if shown is not None or q.tried[case] >= _ATTEMPTS:
                    q.met.add(case)

    def by_chance(self, quantizers: list[_Quantizer], frames: int, effort: int) -> None:
        datapath, spent = self._datapath, 0
        fastest = max([Fraction(1), *(q.pace for q in quantizers), datapath.ratio])
        inputs, trials = effort / fastest, max(1, _BATCH // (fastest * frames))

        def hopeful(q: _Quantizer) -> bool:
            return not q.done and spent * q.pace / _PATIENCE < q.size <= 2 * inputs * q.pace

        while spent < inputs and any(map(hopeful, quantizers)):
            codes = offset_noise(datapath, self._rng, frames, trials)
            for q, sums in zip(quantizers, self._model.branch(codes), strict=False):
                if hopeful(q):
                    self._harvest(q, codes, sums)
            spent += codes.size

    def nearest(self, early: list[_Quantizer], frames: int) -> None:
        """The first sums have too few inputs to reach every remainder: come as near as they do."""
        fastest = max([Fraction(1), *(q.pace for q in early), self._datapath.ratio])
        trials = max(1, _BATCH // (fastest * frames))
        codes = offset_noise(self._datapath, self._rng, frames, trials)
        for q, sums in zip(early, self._model.branch(codes), strict=False):
            for row, sign in product(range(min(_EARLY, len(sums))), (1, -1)):
                slips = sign * (q.edge - sums[row]) % q.size + 1
                column = int(np.argmin(np.where(sums[row] == 0, q.size, slips)))
                slip = int(slips[column])
                if (sign, False, False, row) not in q.met and slip < 1 << _SLIP_BITS:
                    start = codes[: math.ceil(row / q.pace) + 1, column : column + 1]
                    if (shown := self._shown(q, sign * slip, start)) is not None:
                        self.found.append((_EARLY, shown))

    def by_aim(self, q: _Quantizer, index: int, frames: int) -> bool:
        """Solve for the last input, which moves the sum in even steps. False if not at all."""
        rng, datapath = self._rng, self._datapath
        row, codes = int((frames - 1) * q.pace), offset_noise(datapath, rng, frames, _AIMED_TRIALS)

        def sums(last: Codes) -> Codes:
            codes[-1] = last
            return self._model.branch(codes)[index]

        first, second = (x.astype(object) for x in offset_noise(datapath, rng, 2, _AIMED_TRIALS))
        start = sums(first)[row]
        start, span = start.astype(object), (sums(second)[row] - start).astype(object)
        if not (grain := math.gcd(*span)):
            return False
        # start + steps * grain = edge, or one off it, modulo the denominator.
        shared = math.gcd(grain, q.size)
        cycle, wanted = q.size // shared, q.edge + rng.integers(-1, 2, len(span)).astype(object)
        steps = (wanted - start) // shared * pow(grain // shared, -1, cycle) % cycle
        steps -= cycle * (2 * steps > cycle)
        span[span == 0] = grain
        last = first + (2 * steps * grain * (second - first) + span) // (2 * span)
        self._harvest(q, codes, sums(np.clip(last, *datapath.input_codes)))
        return True


def ties(datapath: Datapath, rng: np.random.Generator, frames: int, effort: int) -> list[Codes]:
    """Inputs of one channel, from reset, in which an error of one in some sum shows at the output.

    Each has at most 2 * `frames` rows. The search models about `effort` samples. The first ones
    cover each quantizer; later ones the other signs and parities, and the first few samples.
    """
    quantizers = [
        _Quantizer(step, number, rate / datapath.sample_rate)
        for step, rate in datapath.timed_steps()
        if isinstance(step, Block)
        for number, total in enumerate(step.sums)
        if _rare(total)
    ]
    if not quantizers:
        return []
    search = _Search(datapath, rng, frames, quantizers)
    early = [_Quantizer(q.block, q.number, q.pace, early=True) for q in quantizers]
    for index, q in [*enumerate(quantizers), *enumerate(early)]:
        aimable = q.pace >= 1 and q.size > _BATCH and not datapath.pdm
        for turn in range(_AIMED_ROUNDS * aimable):
            length = 1 + turn % _EARLY if q.early else min(frames, _AIMED_FRAMES)
            if q.done or not search.by_aim(q, index, length):
                break
    search.by_chance(quantizers, frames, effort)
    first = math.ceil((_EARLY - 1) / min(q.pace for q in quantizers)) + 1
    search.by_chance(early, first, effort // 4)
    search.nearest(early, first)
    return [codes for _, codes in sorted(search.found, key=lambda pair: pair[0])]
