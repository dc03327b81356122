"""Limit cycles, dead bands and overflow oscillation: a bound on their size, and real ones."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any, Literal

import numpy as np

from fixfilt.analysis.bounds.error import Bounds, bounds
from fixfilt.analysis.bounds.network import rounding_spans, upstream, wired
from fixfilt.analysis.bounds.overflow import Witness, find_overflows, run_lengths
from fixfilt.analysis.bounds.ranges import total_span
from fixfilt.analysis.noise.spectrum import keeps_constants, steady_gain
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY
from fixfilt.analysis.norms.transfer_function import TransferFunction
from fixfilt.analysis.stimulus.lengths import chunks, peak_rate_ratio, sample_budget, settling_bound
from fixfilt.analysis.stimulus.waveforms import (
    to_input,
)
from fixfilt.fixed.arrays import Codes, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block
from fixfilt.fixed.rounding import upward
from fixfilt.model.llvm.compiled import Compiled
from fixfilt.text import upper_text

Kind = Literal["limit cycle", "dead band", "overflow oscillation"]

_TRIALS = 600  # of each kind, if time allows
_WATCHED = 1 << 19  # samples at the fastest rate, in which a period is sought
_CONFIRMED = 4  # How many of the largest finds are tried for a period.
_LISTED = 64


@dataclass(frozen=True, kw_only=True, eq=False)
class Cycle:
    """From reset, `codes` go in, and then `hold` for ever. After `settling` more, it is there."""

    kind: Kind
    codes: Codes = field(repr=False)
    hold: int
    settling: int
    period: int | None
    """In outputs. The whole state repeats, so the cycle never ends. None: no repeat was seen."""
    outputs: Codes = field(repr=False)
    """One period of the output; without a period, all that was watched."""
    watched: int
    """The inputs that those outputs take."""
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
        held = self.settling + self.watched * (2 if self.period else 1)
        return np.concatenate([self.codes, np.full(held, self.hold, self.codes.dtype)])

    def as_dict(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "size_lsb": self.size,
            "period": self.period,
            "outputs": self.outputs[:_LISTED].tolist(),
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
        moves += f" where {float(self.exact):.10g} is exact" * bool(self.exact)
        if self.period is None:
            moves += f", for the {len(self.outputs)} samples watched (no period was found)"
        elif low != high:
            moves += f", with a period of {self.period}"
        return f"with the input held at code {self.hold}, the output {moves}"


@dataclass(frozen=True)
class Cycles:
    """Sizes are in LSB of the output. The bounds hold for every cycle that overflows nothing."""

    zero_input_bound: float
    """On the output once the input is zero. At 0 it is proved to end at zero."""
    dead_band_bound: float
    """On its distance from the exact value for a constant input. Below 1 there is no dead band."""
    overflowing_loops: tuple[str, ...]
    """The signals in a loop that may overflow. With none, there is no overflow oscillation."""
    searched: tuple[Kind, ...]
    found: tuple[Cycle, ...]
    """The largest of each kind that the search found."""

    def rows(self) -> list[tuple[str, str]]:
        """A label and a text for each kind."""
        unless = ", unless a loop overflows" * bool(self.overflowing_loops)
        at_zero = f"none: with zero input the output ends at zero{unless}"
        settled = f"none: a constant input ends less than 1 LSB from its exact output{unless}"
        texts: dict[Kind, tuple[str, str]] = {
            "limit cycle": (at_zero * (self.zero_input_bound < 1), _at_most(self.zero_input_bound)),
            "dead band": (settled * (self.dead_band_bound < 1), _at_most(self.dead_band_bound)),
            "overflow oscillation": (
                "" if unless else "none: no signal in a loop can overflow",
                "not ruled out",
            ),
        }
        found = dict.fromkeys(self.searched, "the search found none")
        found |= {c.kind: f"found {round(c.size, 2):.10g} LSB: {c}" for c in self.found}
        return [
            (kind, never or f"{bound}; {found.get(kind, 'not searched for')}")
            for kind, (never, bound) in texts.items()
        ]

    def as_dict(self) -> dict[str, Any]:
        return {
            "zero_input_bound_lsb": self.zero_input_bound,
            "dead_band_bound_lsb": self.dead_band_bound,
            "overflowing_loops": list(self.overflowing_loops),
            "searched": list(self.searched),
            "found": [cycle.as_dict() for cycle in self.found],
        }


def _at_most(bound: float) -> str:
    return f"at most {upper_text(bound)} LSB" if math.isfinite(bound) else "no bound"


def _zero_input_bound(datapath: Datapath, chain: L1Norms) -> float:
    """A quantizer that only FIR filters feed is soon given zero, which it rounds without error."""
    nodes = wired(datapath)
    errors = rounding_spans(nodes)

    def lingers(source: str, path: str) -> bool:
        route = chain.signal_path(source, path)
        return route is None or any(
            isinstance(part, TransferFunction) and part.poles for part in route
        )

    def stays_busy(path: str) -> bool:
        sources = upstream(nodes, path) & errors.keys()
        return path in sources or any(lingers(source, path) for source in (ENTRY, *sources))

    busy = set(filter(stays_busy, errors))
    live = [path for path in errors if path in busy or upstream(nodes, path) & busy]
    span = total_span((chain.gain(path), errors[path]) for path in live)
    if span is None:
        return math.inf
    return upward(Fraction(math.floor(max(-span[0], span[1]) / datapath.output.lsb)))


def _repeat(signals: list[Codes], past: int) -> int | None:
    """The least lag at which the last `past` rows of every signal were there before."""
    lags = np.arange(1, len(signals[0]) - past + 1)
    for rows in signals:
        for back in range(1, min(past, 4) + 1):
            lags = lags[(rows[-back - lags] == rows[-back]).all(axis=1)]
    for lag in lags[:_LISTED].tolist():
        if all((rows[-past - lag : -lag] == rows[-past:]).all() for rows in signals):
            return lag
    return None


class _Search:
    """Runs the model from reset through a kick and on into whatever it settles to."""

    def __init__(self, datapath: Datapath) -> None:
        self._datapath, self._model = datapath, Compiled(datapath, 1, ())
        self._rng = np.random.default_rng(4)
        self._dtype = code_dtype(datapath.input)
        self._turn = datapath.period
        self._past = 1 + max(
            math.ceil(max(step.depths.values()) * datapath.sample_rate / rate / self._turn)
            for step, rate in datapath.timed_steps()
            if isinstance(step, Block)
        )
        """The turns that the longest delay line spans."""
        self._stored = [
            block.path(equation.name)
            for block in datapath.blocks
            for equation in block.equations
            if block.depths[equation.name] or equation is block.equations[-1]
        ]
        widest = max(datapath.signals[path].word for path in self._stored)
        self._budget = sample_budget(datapath, widest) // 2 + 8
        self._memory = settling_bound(datapath)
        needed = self._memory.samples(2.0 ** -(min(widest, 48) + 4))
        self._settling = min(needed, self._budget // 2)
        self._settles = needed == self._settling
        self._window = self._turns(
            min(256 * self._turn + 2 * self._memory.time_constant, self._watched)
        )

    @property
    def possible(self) -> bool:
        """Whether the state is small enough to watch."""
        return self._past * self._turn * peak_rate_ratio(self._datapath) <= 8 * _WATCHED

    @property
    def _watched(self) -> int:
        return int(_WATCHED / peak_rate_ratio(self._datapath))

    def _turns(self, inputs: float) -> int:
        return self._turn * math.ceil(max(inputs, 1) / self._turn)

    def _held(self, code: int, count: int) -> Codes:
        return np.full(count, code, self._dtype)

    def _burst(self, level: float) -> Codes:
        """A few random steps, each of any length up to the filter's memory."""
        steps = int(self._rng.integers(1, 5))
        longest = min(self._memory.delay, self._budget / 64) + 1
        lengths = np.exp(self._rng.uniform(0, math.log(longest), steps)).astype(int)
        wave = np.repeat(self._rng.uniform(-1, 1, steps), lengths)
        return to_input(self._datapath, wave, self._rng, level=level)

    def quiet_starts(self) -> Iterator[tuple[Codes, int]]:
        """Loud bursts decay onto the outer cycles. Others are only reached by faint ones."""
        while True:
            for bits in 4, self._datapath.input.word, self._datapath.input.word:
                yield self._burst(0.5 ** self._rng.uniform(0, bits)), 0

    def constant_starts(self, gain: Fraction) -> Iterator[tuple[Codes, int]]:
        """Constants that the output can follow, each approached from below and from above."""
        datapath = self._datapath
        room = Fraction(1 << datapath.output.word, 1 << datapath.input.word)
        level = 0.5 * float(min(Fraction(1), room / abs(gain))) if gain else 0.5
        while True:
            wave = self._rng.uniform(-0.7, 0.7) + np.array([0, -0.3, 0.3])
            hold, *sides = to_input(datapath, wave, self._rng, level=level).tolist()
            for side in sides:
                yield self._held(side, min(self._memory.samples(2.0**-2), self._budget // 8)), hold

    def violent_starts(self, witnesses: Iterable[Witness]) -> Iterator[tuple[Codes, int]]:
        """Inputs that overflow, each carried on in many ways."""
        known = [witness.codes for witness in witnesses] or [self._held(0, 0)]
        yield from ((codes, 0) for codes in known)
        while True:
            for codes in known:
                for length in self._rng.geometric([0.3, 0.15, 0.03]):
                    wave = self._rng.uniform(-1.5, 1.5, length).clip(-1, 1)
                    yield (
                        np.concatenate([codes, to_input(self._datapath, wave, self._rng, level=1)]),
                        0,
                    )
                again = codes[: self._rng.integers(len(codes) + 1)]
                yield np.concatenate([codes, again, self._burst(1.0)]), 0

    def _settle(self, model: Compiled, codes: Codes, hold: int) -> None:
        model.reset()
        for stretch in chunks(self._datapath, len(codes)):
            model.run(codes[stretch.start : stretch.stop, None])
        for stretch in chunks(self._datapath, self._settling):
            model.run(self._held(hold, len(stretch))[:, None])

    def _watch(self, kind: Kind, codes: Codes, hold: int, gain: Fraction) -> Cycle:
        self._settle(self._model, codes, hold)
        before = self._model.overflows()
        outputs = self._model.run(self._held(hold, self._window)[:, None])[0][:, 0]
        after = self._model.overflows()
        return Cycle(
            kind=kind,
            codes=codes,
            hold=hold,
            settling=self._settling,
            period=None,
            outputs=outputs,
            watched=self._window,
            exact=hold * gain,
            overflows=tuple(path for path, count in after.items() if count > before[path]),
        )

    def _with_period(self, cycle: Cycle) -> Cycle:
        """Run on, and look for two times at which every signal has had the same recent past."""
        datapath, settling, past = self._datapath, self._settling, self._past
        model = Compiled(datapath, 1, self._stored)
        self._settle(model, cycle.codes, cycle.hold)
        for count in self._window, self._turns(min(256 * self._window, self._watched)):
            turns = count // self._turn + past
            traces = model.run(self._held(cycle.hold, turns * self._turn)[:, None])
            rows = [trace.reshape(turns, -1) for trace in traces]
            settling += turns * self._turn
            if lag := _repeat(rows, past):
                break
        last = lag or turns // 2
        outputs = rows[-1][-last:].ravel().copy()
        return replace(
            cycle,
            settling=settling - last * self._turn,
            period=lag and len(outputs),
            outputs=outputs,
            watched=last * self._turn,
        )

    def largest(
        self, kind: Kind, starts: Iterator[tuple[Codes, int]], gain: Fraction = Fraction(0)
    ) -> Cycle | None:
        """One with a period if there is any, since only that is sure to last."""
        finds, spent = [], 0
        for codes, hold in islice(starts, _TRIALS):
            cycle = self._watch(kind, codes, hold, gain)
            if cycle.size >= 1 and bool(cycle.overflows) == (kind == "overflow oscillation"):
                finds.append(cycle)
            spent += len(codes) + self._settling + self._window
            if spent > self._budget:
                break
        finds.sort(key=lambda cycle: -cycle.size)
        lasting = []
        for cycle in map(self._with_period, finds[: _CONFIRMED if self._settles else 1]):
            if cycle.size >= 1 and cycle.period:
                return cycle
            lasting += [cycle] * (cycle.size >= 1 and self._settles)
        return next(iter(lasting), None)


def _constant_gain(datapath: Datapath, chain: L1Norms) -> Fraction | None:
    """Output codes per input code, if a constant input gives a constant output."""
    route = chain.signal_path(ENTRY)
    if route is None or not keeps_constants(route):
        return None
    return steady_gain(route) * datapath.input.lsb / datapath.output.lsb


def limit_cycles(
    datapath: Datapath, overflows: tuple[Bounds, Mapping[str, Witness]] | None = None
) -> Cycles:
    """The bounds, and a search wherever they leave room. It starts from reset, by the input.

    `overflows` is the result of `find_overflows`, if that is at hand.
    """
    datapath = replace(datapath, stages=tuple(replace(s, rates=()) for s in datapath.stages))
    plain = bounds(datapath, reference="quantized")
    known, witnesses = overflows or find_overflows(datapath, plain)
    nodes, chain = wired(datapath), L1Norms(datapath.steps)
    looped = {path for path in nodes if path in upstream(nodes, path)}
    risks = tuple(path for path in nodes if path in looped and not known.nodes[path].safe)
    at_zero, at_constant = _zero_input_bound(datapath, chain), plain.linear_error_lsb
    if chain.signal_path(ENTRY) is None:  # Even exact arithmetic never comes to rest.
        at_zero = at_constant = math.inf
    gain, found = _constant_gain(datapath, chain), dict[Kind, Cycle | None]()
    if (at_zero or at_constant >= 1 or risks) and (search := _Search(datapath)).possible:
        if at_zero and not datapath.pdm:
            found["limit cycle"] = search.largest("limit cycle", search.quiet_starts())
        if at_constant >= 1 and gain is not None:
            found["dead band"] = search.largest("dead band", search.constant_starts(gain), gain)
        if risks and not datapath.pdm:
            starts = search.violent_starts(witnesses[path] for path in risks if path in witnesses)
            found["overflow oscillation"] = search.largest("overflow oscillation", starts)
    return Cycles(at_zero, at_constant, risks, tuple(found), tuple(filter(None, found.values())))
