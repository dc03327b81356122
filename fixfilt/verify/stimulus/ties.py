"""Inputs that put a sum exactly on a rounding threshold, and carry the result to the output.

Problem: a wrong rounding mode or rounding constant changes a result only if the sum lies on a
threshold. A sum that drops 20 bits does so once in a million samples, and one inner value that is
rounded the wrong way seldom reaches the output. Noise all but never shows such a fault.

Method: search with the compiled model, which is far faster than a simulator, in two steps.

1. Excite. A copy of the model also puts out each sum before its division. Find an input for which
   that sum would round differently if it were one more or one less. Where thresholds are very
   rare, solve a congruence for the last input sample; otherwise try noise.
2. Propagate. Run a second copy, in which that sum is perturbed by the ±1, beside a sound one. Try
   random continuations of the input until their outputs differ.

This is done for both directions, both signs of the sum and, for convergent rounding, both parities.
It is done again for the first samples after a reset, since those alone show the value that a reset
leaves in a pipelined partial sum.

Why it is right: an input is kept only if the perturbed model was seen to give another output for
it, so a core with that error fails on it. A search that finds nothing costs coverage and no more,
since the expected outputs always come from the unchanged model.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from fixfilt.analysis.stimulus.waveforms import offset_noise
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.bits import fraction_bits, is_power_of_two
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block, Coefficient, Equation, Sum, Term
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.fixed.rewrite import with_blocks
from fixfilt.fixed.rounding import divide
from fixfilt.model.llvm.compiled import Compiled

_SMALL_DENOMINATOR = 64  # Up to this, noise meets every remainder often enough.
_GIVE_UP_AFTER = 48  # A case not met in so many denominators' worth of sums is out of reach.
_BATCH = 1 << 17  # samples
_MOST_HITS = 256  # that are examined in one batch
_CONTINUATIONS = 96
_ATTEMPTS = 3  # to propagate one case
_PERTURBATION_BITS = 12
_STARTUP_SAMPLES = 3
_SOLVER_COLUMNS = 2048
_SOLVER_ROUNDS = 24
_SOLVER_FRAMES = 12


def tie_inputs(
    datapath: Datapath, rng: np.random.Generator, frames: int, budget: int
) -> list[Codes]:
    """Single-channel inputs, from reset, in which an error of one in some sum shows at the output.

    Each is at most 2 * `frames` long. The search models about `budget` samples. The first inputs
    cover each quantizer once; later ones the other signs and parities, and the first few samples.
    """
    sites = [
        (step, number, rate / datapath.sample_rate)
        for step, rate in datapath.timed_steps()
        if isinstance(step, Block)
        for number, total in enumerate(step.sums)
        if _needs_search(total)
    ]
    if not sites:
        return []
    running = [_TieGoal(*site, at_startup=False) for site in sites]
    startup = [_TieGoal(*site, at_startup=True) for site in sites]
    search = _TieSearch(datapath, rng, frames, [goal.sum_path for goal in running])
    for goal in (*running, *startup):
        # The solver needs a sum for every input, and inputs of more than one bit.
        if goal.denominator > _BATCH and goal.sums_per_input >= 1 and not datapath.pdm:
            search.solve(goal)
    search.try_noise(running, frames, budget)
    slowest = min(goal.sums_per_input for goal in startup)
    startup_frames = math.ceil((_STARTUP_SAMPLES - 1) / slowest) + 1
    search.try_noise(startup, startup_frames, budget // 4)
    search.approach(startup, startup_frames)
    return search.inputs()


def _needs_search(total: Sum) -> bool:
    """Whether its thresholds are rare, and its remainder follows from the sum's low 64 bits."""
    if not total.products or not _SMALL_DENOMINATOR < total.denominator < (1 << 62):
        return False
    return is_power_of_two(total.denominator) or max(map(abs, total.span)) < (1 << 63)


def _sum_frac(total: Sum) -> int:
    """The fraction length at which the code of the undivided sum is the numerator."""
    dropped_bits = -fraction_bits(Fraction(total.denominator, total.equation.divisor))
    return total.equation.format.frac + dropped_bits


def _with_sums(block: Block) -> Block:
    """Adds the signal `sum__N`: the numerator of equation N, before it is divided and rounded."""
    equations = []
    for number, total in enumerate(block.sums):
        if _needs_search(total):
            exact = Format(True, 64, _sum_frac(total))
            equations.append(Equation(f"sum__{number}", total.equation.terms, exact, modular=True))
        equations.append(total.equation)
    return replace(block, equations=tuple(equations))


def _with_perturbations(block: Block) -> Block:
    """Adds the writable coefficient `perturbation__N` to the numerator of equation N.

    An equation has no constant term. So the coefficient multiplies two one-bit signals, of which
    one is set whenever the block's input is not 0.
    """
    one_bit = Format(False, 1, block.input.frac)
    flags = [
        Equation(name, (Term(INPUT, scale=Fraction(sign)),), one_bit, overflow="saturate")
        for name, sign in (("is__positive", 1), ("is__negative", -1))
    ]
    format = Format(True, _PERTURBATION_BITS + 1, 0)
    equations = []
    for number, total in enumerate(block.sums):
        terms = total.equation.terms
        if _needs_search(total):
            perturbation = Coefficient(f"perturbation__{number}", 0, format, "port")
            scale = power_of_two(one_bit.frac - _sum_frac(total))
            terms += tuple(Term(flag.name, 0, scale, perturbation) for flag in flags)
        equations.append(replace(total.equation, terms=terms))
    return replace(block, equations=(*flags, *equations))


class _TieCase(NamedTuple):
    """One way for a sum to lie on a threshold. Each is to be covered once."""

    perturbation: int
    """1 or -1: what changes the rounded result when it is added to the sum."""
    is_tie: bool = False
    is_negative: bool = False
    is_odd: bool = False
    startup_sample: int | None = None
    """At startup, only this and `perturbation` tell cases apart."""


class _TieGoal:
    """The cases to cover for equation `number` of `block`: while it runs, or `at_startup`."""

    def __init__(
        self, block: Block, number: int, sums_per_input: Fraction, at_startup: bool
    ) -> None:
        total = block.sums[number]
        self.sum_path = block.path(f"sum__{number}")
        self.perturbation_path = block.path(f"perturbation__{number}")
        self.sums_per_input = sums_per_input
        self.at_startup = at_startup
        self.denominator = total.denominator
        self.rounding = total.equation.rounding
        self.threshold = self.denominator // 2 if self.rounding.startswith("half") else 0
        """The remainder at which the rounded result changes."""
        self.closed: set[_TieCase] = set()
        """The cases that are covered, or given up."""
        self.attempts: Counter[_TieCase] = Counter()

    @property
    def done(self) -> bool:
        if self.at_startup:
            return len(self.closed) >= 2 * _STARTUP_SAMPLES
        return len(self.closed) >= (8 if self.rounding == "half_even" else 4)

    def input_up_to(self, codes: Codes, row: int, column: int) -> Codes:
        """The part of `codes` that gives the sum at `row` and `column`."""
        return codes[: math.ceil(row / self.sums_per_input) + 1, column : column + 1]

    def hits(self, sums: Codes) -> Iterator[tuple[_TieCase, int, int]]:
        """The case, row and column of each sum that rounds differently if it is off by one."""
        if self.at_startup:
            sums = sums[:_STARTUP_SAMPLES]
        denominator = self.denominator
        # This is 0, 1 or 2 for a sum within one of the threshold.
        place = sums + (1 - self.threshold)
        place = place & (denominator - 1) if is_power_of_two(denominator) else place % denominator
        for row, column in np.argwhere((place <= 2) & (sums != 0))[:_MOST_HITS].tolist():
            value = int(sums[row, column])
            rounded = divide(value, denominator, self.rounding)
            for perturbation in (1, -1):
                if divide(value + perturbation, denominator, self.rounding) != rounded:
                    yield self._case(perturbation, value, row), row, column

    def _case(self, perturbation: int, value: int, row: int) -> _TieCase:
        if self.at_startup:
            return _TieCase(perturbation, startup_sample=row)
        quotient, remainder = divmod(value, self.denominator)
        return _TieCase(
            perturbation,
            is_tie=2 * remainder == self.denominator,
            is_negative=value < 0,
            is_odd=self.rounding == "half_even" and quotient % 2 == 1,
        )


class _TieSearch:
    """The three ways to excite a goal's cases, and the one way to propagate them."""

    def __init__(
        self, datapath: Datapath, rng: np.random.Generator, frames: int, sum_paths: list[str]
    ) -> None:
        self._datapath = datapath
        self._rng = rng
        self._frames = frames
        self._sum_paths = sum_paths
        one_channel = replace(datapath, channels=1, pdm=False)
        self._summing_model = Compiled(with_blocks(one_channel, _with_sums), 1, sum_paths)
        self._perturbed_model = Compiled(with_blocks(one_channel, _with_perturbations), 1, ())
        self._found: list[tuple[int, Codes]] = []
        """Each input after its rank, which is 0 for the first of its kind."""

    def inputs(self) -> list[Codes]:
        """What was found, the most valuable first."""
        return [codes for _, codes in sorted(self._found, key=lambda found: found[0])]

    def solve(self, goal: _TieGoal) -> None:
        """Excite by solving for the last input sample after random ones."""
        for number in range(_SOLVER_ROUNDS):
            if goal.at_startup:
                frames = 1 + number % _STARTUP_SAMPLES
            else:
                frames = min(self._frames, _SOLVER_FRAMES)
            if goal.done or not self._solve_batch(goal, frames):
                return

    def try_noise(self, goals: list[_TieGoal], frames: int, budget: int) -> None:
        """Excite by chance, with about `budget` samples in runs of `frames`."""
        most_inputs = budget / self._peak_rate(goals)
        inputs = 0

        def is_worth_trying(goal: _TieGoal) -> bool:
            affordable = goal.denominator <= 2 * most_inputs * goal.sums_per_input
            given_up = inputs * goal.sums_per_input >= _GIVE_UP_AFTER * goal.denominator
            return affordable and not given_up and not goal.done

        while inputs < most_inputs and any(map(is_worth_trying, goals)):
            codes = self._noise_batch(goals, frames)
            sums = self._sums(codes)
            for goal in goals:
                if is_worth_trying(goal):
                    self._collect(goal, codes, sums[goal.sum_path])
            inputs += codes.size

    def approach(self, goals: list[_TieGoal], frames: int) -> None:
        """For the startup cases that are left, come as near to the threshold as possible.

        The first sums depend on too few inputs to reach every remainder. These inputs show an
        error that is just large enough to cross the threshold.
        """
        codes = self._noise_batch(goals, frames)
        all_sums = self._sums(codes)
        for goal in goals:
            sums = all_sums[goal.sum_path]
            for row, sign in product(range(min(_STARTUP_SAMPLES, len(sums))), (1, -1)):
                if _TieCase(sign, startup_sample=row) in goal.closed:
                    continue
                distances = (sign * (goal.threshold - sums[row])) % goal.denominator + 1
                column = int(np.argmin(np.where(sums[row] == 0, goal.denominator, distances)))
                distance = int(distances[column])
                if distance < (1 << _PERTURBATION_BITS):
                    start = goal.input_up_to(codes, row, column)
                    found = self._propagate(goal, sign * distance, start)
                    if found is not None:
                        self._found.append((_STARTUP_SAMPLES, found))

    def _solve_batch(self, goal: _TieGoal, frames: int) -> bool:
        """Returns False if the last input does not move the sum at all.

        The sum is close to linear in the last input, and moves in multiples of some `step`. Two
        values of that input give the slope and the step for each column.
        """
        codes = self._noise(frames, _SOLVER_COLUMNS)
        row = int((frames - 1) * goal.sums_per_input)

        def sums_with(last_input: Codes) -> Codes:
            codes[-1] = last_input
            return self._sums(codes)[goal.sum_path]

        first, second = self._noise(2, _SOLVER_COLUMNS).astype(object)
        first_sums = sums_with(first)[row]
        change = (sums_with(second)[row] - first_sums).astype(object)
        step = math.gcd(*change)
        if not step:
            return False

        # Solve first_sums + steps * step = target (mod denominator) for the fewest steps.
        target = goal.threshold + self._rng.integers(-1, 2, len(change)).astype(object)
        common = math.gcd(step, goal.denominator)
        modulus = goal.denominator // common
        inverse = pow(step // common, -1, modulus)
        steps = ((target - first_sums.astype(object)) // common * inverse) % modulus
        steps = np.where(2 * steps > modulus, steps - modulus, steps)

        # Interpolate between the two inputs, rounding to the nearest.
        change[change == 0] = step
        last = first + (2 * steps * step * (second - first) + change) // (2 * change)
        self._collect(goal, codes, sums_with(np.clip(last, *self._datapath.input_codes)))
        return True

    def _collect(self, goal: _TieGoal, codes: Codes, sums: Codes) -> None:
        """Keep an input for each open case that is among `sums`, which `codes` gave."""
        for case, row, column in goal.hits(sums):
            if case in goal.closed:
                continue
            found = self._propagate(goal, case.perturbation, goal.input_up_to(codes, row, column))
            goal.attempts[case] += 1
            if found is not None:
                rank = sum(
                    other.perturbation == case.perturbation and other.is_tie == case.is_tie
                    for other in goal.closed
                )
                self._found.append((rank, found))
            if found is not None or goal.attempts[case] >= _ATTEMPTS:
                goal.closed.add(case)

    def _propagate(self, goal: _TieGoal, perturbation: int, start: Codes) -> Codes | None:
        """`start`, with a continuation for which that `perturbation` changes the output."""
        continuations = self._noise(self._frames, _CONTINUATIONS)

        def outputs(code: int) -> Codes:
            model = self._perturbed_model
            model.reset()
            model.set_coefficients({goal.perturbation_path: code})
            head = np.repeat(model.run(start)[-1], _CONTINUATIONS, axis=1)
            return np.vstack([head, model.branch(continuations)[-1]])

        differences = np.argwhere(outputs(0) != outputs(perturbation))
        if not len(differences):
            return None
        output, column = differences[0].tolist()
        frames = max(math.ceil(output / self._datapath.ratio) + 1, len(start))
        return np.vstack([start, continuations[:, column : column + 1]])[:frames]

    def _sums(self, codes: Codes) -> dict[str, Codes]:
        """Each sum by its path, for each column of `codes` run from reset."""
        *sums, _output = self._summing_model.branch(codes)
        return dict(zip(self._sum_paths, sums, strict=True))

    def _peak_rate(self, goals: list[_TieGoal]) -> Fraction:
        """The most samples that one input becomes, which is what modelling it costs."""
        return max([Fraction(1), self._datapath.ratio, *(goal.sums_per_input for goal in goals)])

    def _noise_batch(self, goals: list[_TieGoal], frames: int) -> Codes:
        return self._noise(frames, max(1, _BATCH // (self._peak_rate(goals) * frames)))

    def _noise(self, frames: int, columns: int) -> Codes:
        return offset_noise(self._datapath, self._rng, frames, columns)
