"""A search for limit cycles, dead bands and overflow oscillation in the bit-exact model.

Each trial starts from reset, gives a short stimulus, and then holds the input constant until the
linear transient has died away. What is left at the output is the cycle. No state is ever forced, so
every cycle can be reached through the core's input. The largest are then watched for longer: the
model is deterministic, so once its whole state repeats, the cycle is proved never to end.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np

from fixfilt.analysis.bounds.overflow import Witness, run_from_reset, run_lengths
from fixfilt.analysis.stimulus.lengths import chunks, peak_rate_ratio, sample_budget, settling_bound
from fixfilt.analysis.stimulus.waveforms import to_input
from fixfilt.fixed.arrays import Codes, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block
from fixfilt.model.llvm.compiled import Compiled

CycleKind = Literal["limit cycle", "dead band", "overflow oscillation"]

_MAX_TRIALS = 600  # of each kind, if the sample budget allows
_MAX_WATCHED = 1 << 19  # samples at the fastest rate, in which a period is sought
_MAX_CONFIRMED = 4  # How many of the largest cycles are watched for a period.
_MAX_LAGS = 64  # that are compared in full
_MAX_LISTED = 64  # outputs, in JSON


@dataclass(frozen=True, kw_only=True, eq=False)
class Cycle:
    """An output that does not settle to the exact value, and the input that leads to it.

    From reset, the input is `codes` and then the constant `hold`. The cycle starts after `settling`
    samples of that constant.
    """

    kind: CycleKind
    codes: Codes = field(repr=False)
    hold: int
    settling: int
    period: int | None
    """In outputs. The whole state repeats, so the cycle never ends. None: no repeat was seen."""
    outputs: Codes = field(repr=False)
    """One period of the output; without a period, all that was watched."""
    watched: int
    """How many inputs those outputs take."""
    exact: Fraction
    """The output of exact arithmetic, in LSB."""
    overflows: tuple[str, ...]
    """The signals that keep overflowing."""

    @property
    def size(self) -> float:
        """The furthest that the output is from `exact`, in LSB."""
        ends = int(self.outputs.min()), int(self.outputs.max())
        return float(min(max(abs(end - self.exact) for end in ends), Fraction(1e308)))

    def replay(self) -> Codes:
        """The whole input, up to the end of the cycle's second period."""
        count = self.settling + self.watched * (2 if self.period else 1)
        return np.concatenate([self.codes, np.full(count, self.hold, self.codes.dtype)])

    def as_dict(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "size_lsb": self.size,
            "period": self.period,
            "outputs": self.outputs[:_MAX_LISTED].tolist(),
            "exact_lsb": float(self.exact),
            "overflows": list(self.overflows),
            "input": {
                "samples": len(self.codes),
                "runs": run_lengths(self.codes),
                "hold": self.hold,
                "settling": self.settling,
            },
        }

    def __str__(self) -> str:
        low, high = self.outputs.min(), self.outputs.max()
        moves = f"stays at {low}" if low == high else f"swings from {low} to {high}"
        if self.exact:
            moves += f" where {float(self.exact):.10g} is exact"
        if self.period is None:
            moves += f", for the {len(self.outputs)} samples watched (no period was found)"
        elif low != high:
            moves += f", with a period of {self.period}"
        return f"with the input held at code {self.hold}, the output {moves}"


class _CycleStimulus(NamedTuple):
    """Input `codes` from reset, and then the constant `hold`."""

    codes: Codes
    hold: int = 0


def _repeat_lag(signals: list[Codes], depth: int) -> int | None:
    """The least lag at which the last `depth` rows of every signal occurred before."""
    lags = np.arange(1, len(signals[0]) - depth + 1)
    for rows in signals:  # A few rows rule out most lags at once.
        for back in range(1, min(depth, 4) + 1):
            lags = lags[(rows[-back - lags] == rows[-back]).all(axis=1)]
    for lag in lags[:_MAX_LAGS].tolist():
        if all((rows[-depth - lag : -lag] == rows[-depth:]).all() for rows in signals):
            return lag
    return None


class CycleSearch:
    """The searches of one design. They share a seeded generator, so their order matters.

    Lengths are in input samples. A frame is `Datapath.period` of them, after which every rate
    change is in the same phase again.
    """

    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self._model = Compiled(datapath, 1, ())
        self._rng = np.random.default_rng(4)
        self._frame = datapath.period
        # The state is the last so many frames of these signals.
        self._state_frames = 1 + max(
            math.ceil(max(step.depths.values()) * datapath.sample_rate / rate / self._frame)
            for step, rate in datapath.timed_steps()
            if isinstance(step, Block)
        )
        self._state_signals = [
            block.path(equation.name)
            for block in datapath.blocks
            for equation in block.equations
            if block.depths[equation.name] or equation is block.equations[-1]
        ]
        widest = max(datapath.signals[path].word for path in self._state_signals)
        self._budget = sample_budget(datapath, widest) // 2 + 8
        self._transient = settling_bound(datapath)
        below_an_lsb = self._transient.samples(2.0 ** -(min(widest, 48) + 4))
        self._settling = min(below_an_lsb, self._budget // 2)
        self._settles_fully = self._settling == below_an_lsb
        self._max_watched = int(_MAX_WATCHED / peak_rate_ratio(datapath))
        self._window = self._window_of(256 * self._frame + 2 * self._transient.time_constant)

    @property
    def feasible(self) -> bool:
        """Whether the state is small enough to watch."""
        samples = self._state_frames * self._frame * peak_rate_ratio(self._datapath)
        return samples <= 8 * _MAX_WATCHED

    def limit_cycle(self) -> Cycle | None:
        """The largest that is found with zero input and no overflow."""
        return self._largest("limit cycle", self._bursts())

    def dead_band(self, dc_gain: Fraction) -> Cycle | None:
        """The largest that is found. `dc_gain` is in output codes per input code."""
        return self._largest("dead band", self._steps_to_constants(dc_gain), dc_gain)

    def overflow_oscillation(self, witnesses: Iterable[Witness]) -> Cycle | None:
        """The largest that is found, starting from inputs that are known to overflow."""
        return self._largest("overflow oscillation", self._overflow_stimuli(witnesses))

    def _window_of(self, samples: float) -> int:
        """Whole frames that hold `samples`, or as many as may be watched."""
        return self._frame * math.ceil(max(1, min(samples, self._max_watched)) / self._frame)

    def _constant(self, code: int, count: int) -> Codes:
        return np.full(count, code, code_dtype(self._datapath.input))

    def _burst(self, level: float) -> Codes:
        """A few random steps, each of any length up to the filter's delay."""
        steps = int(self._rng.integers(1, 5))
        longest = min(self._transient.delay, self._budget / 64) + 1
        lengths = np.exp(self._rng.uniform(0, math.log(longest), steps)).astype(int)
        wave = np.repeat(self._rng.uniform(-1, 1, steps), lengths)
        return to_input(self._datapath, wave, self._rng, level=level)

    def _bursts(self) -> Iterator[_CycleStimulus]:
        """Large bursts decay onto the outermost cycles. Others are reached only by small ones."""
        word = self._datapath.input.word
        while True:
            for octaves in 4, word, word:
                yield _CycleStimulus(self._burst(0.5 ** self._rng.uniform(0, octaves)))

    def _steps_to_constants(self, dc_gain: Fraction) -> Iterator[_CycleStimulus]:
        """Constants that the output can follow, each approached from below and from above."""
        datapath = self._datapath
        level = 0.5
        if dc_gain:
            headroom = Fraction(1 << datapath.output.word, 1 << datapath.input.word) / abs(dc_gain)
            level *= float(min(Fraction(1), headroom))
        length = min(self._transient.samples(0.25), self._budget // 8)
        while True:
            wave = self._rng.uniform(-0.7, 0.7) + np.array([0, -0.3, 0.3])
            hold, below, above = to_input(datapath, wave, self._rng, level=level).tolist()
            yield _CycleStimulus(self._constant(below, length), hold)
            yield _CycleStimulus(self._constant(above, length), hold)

    def _overflow_stimuli(self, witnesses: Iterable[Witness]) -> Iterator[_CycleStimulus]:
        """Inputs that overflow, each continued in many ways."""
        known = [witness.codes for witness in witnesses] or [self._constant(0, 0)]
        yield from map(_CycleStimulus, known)
        while True:
            for codes in known:
                for length in self._rng.geometric([0.3, 0.15, 0.03]):
                    wave = self._rng.uniform(-1.5, 1.5, length).clip(-1, 1)
                    noise = to_input(self._datapath, wave, self._rng, level=1)
                    yield _CycleStimulus(np.concatenate([codes, noise]))
                repeated = codes[: self._rng.integers(len(codes) + 1)]
                yield _CycleStimulus(np.concatenate([codes, repeated, self._burst(1.0)]))

    def _settle(self, model: Compiled, codes: Codes, hold: int) -> None:
        run_from_reset(self._datapath, model, codes)
        for chunk in chunks(self._datapath, self._settling):
            model.run(self._constant(hold, len(chunk))[:, None])

    def _trial(self, kind: CycleKind, stimulus: _CycleStimulus, dc_gain: Fraction) -> Cycle:
        codes, hold = stimulus
        self._settle(self._model, codes, hold)
        before = self._model.overflows()
        outputs = self._model.run(self._constant(hold, self._window)[:, None])[0][:, 0]
        after = self._model.overflows()
        return Cycle(
            kind=kind,
            codes=codes,
            hold=hold,
            settling=self._settling,
            period=None,
            outputs=outputs,
            watched=self._window,
            exact=hold * dc_gain,
            overflows=tuple(path for path, count in after.items() if count > before[path]),
        )

    def _with_period(self, cycle: Cycle) -> Cycle:
        """Run the trial again for longer, and look for two times with the same state."""
        model = Compiled(self._datapath, 1, self._state_signals)
        self._settle(model, cycle.codes, cycle.hold)
        elapsed = self._settling
        for window in self._window, self._window_of(256 * self._window):
            frames = window // self._frame + self._state_frames
            traces = model.run(self._constant(cycle.hold, frames * self._frame)[:, None])
            by_frame = [trace.reshape(frames, -1) for trace in traces]
            elapsed += frames * self._frame
            if lag := _repeat_lag(by_frame, self._state_frames):
                break
        kept_frames = lag or frames // 2
        outputs = by_frame[-1][-kept_frames:].ravel().copy()
        return replace(
            cycle,
            settling=elapsed - kept_frames * self._frame,
            period=len(outputs) if lag else None,
            outputs=outputs,
            watched=kept_frames * self._frame,
        )

    def _largest(
        self, kind: CycleKind, stimuli: Iterator[_CycleStimulus], dc_gain: Fraction = Fraction(0)
    ) -> Cycle | None:
        """One with a period if there is any, since only that is sure to last."""
        candidates = []
        spent = 0
        for stimulus in islice(stimuli, _MAX_TRIALS):
            cycle = self._trial(kind, stimulus, dc_gain)
            if cycle.size >= 1 and bool(cycle.overflows) == (kind == "overflow oscillation"):
                candidates.append(cycle)
            spent += len(stimulus.codes) + self._settling + self._window
            if spent > self._budget:
                break
        candidates.sort(key=lambda cycle: -cycle.size)
        aperiodic = None
        for candidate in candidates[: _MAX_CONFIRMED if self._settles_fully else 1]:
            cycle = self._with_period(candidate)
            if cycle.size < 1:
                continue
            if cycle.period:
                return cycle
            # If the settling time was cut short, this may be no more than the transient.
            if self._settles_fully and aperiodic is None:
                aperiodic = cycle
        return aperiodic
