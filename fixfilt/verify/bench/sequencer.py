"""Plays stimuli to a core: the scripts that a simulator serves."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from fixfilt.analysis.stimulus import waveforms
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.bench.driver import Driver
from fixfilt.verify.bench.scoreboard import TRACE_FRAMES, Alignment, Scoreboard
from fixfilt.verify.port_map import PortMap
from fixfilt.verify.simulators import protocol as p
from fixfilt.verify.simulators.bench import Bench, Simulator, Wave
from fixfilt.verify.simulators.protocol import Rows, Script
from fixfilt.verify.stimulus.standard import Stimulus

_BLOCK_CLOCKS = 1 << 16
"""How much is simulated between two comparisons. It bounds the memory."""


def at_rate(datapath: Datapath, rate: int | None) -> Datapath:
    return datapath if rate is None else datapath.at_rate(rate)


def allowed_outputs(port_map: PortMap, total: int) -> int:
    """How many readings end a run, so that a core which only gives and never takes is stopped."""
    if port_map.has_both_valids:
        return total
    return 2 * total + 4096 if "out_valid" in port_map.roles else 1 << 32


@dataclass(frozen=True, kw_only=True)
class Sequencer:
    datapath: Datapath
    bench: Bench
    align: Callable[[int | None], Alignment]
    """The core's alignment at each setting of its `rate` port."""
    seed: int = 0
    scipy: bool = True
    keep: int = TRACE_FRAMES
    whole: bool = False
    """Play a stimulus to its end, even after a wrong output."""
    progress: Callable[[int], None] = field(default=lambda frames: None)
    """Called with the frames in each block that is done."""

    def play(
        self,
        simulator: Simulator,
        stimuli: Sequence[Stimulus],
        *,
        wave: Wave | None = None,
    ) -> list[Scoreboard]:
        """Stops at the first failure."""
        judges: list[Scoreboard] = []

        def stopped() -> bool:
            return bool(judges and judges[-1].failure)

        def script(numbers: Sequence[int]) -> Script:
            for number in numbers:
                if not stopped():
                    judges.append((yield from self._one(stimuli[number], number)))

        numbers = range(len(stimuli))
        # A core with no reset starts afresh only at power-up.
        for group in [numbers] if "reset" in self.bench.port_map.roles else [[n] for n in numbers]:
            if not stopped():
                simulator.run(script(group), wave)
        return judges

    def _padding(self, datapath: Datapath, alignment: Alignment, frames: int) -> int:
        """Frames to add, so that a user's core gives its last outputs and ends a period."""
        if self.bench.port_map.strict:
            return 0
        timing, period = alignment.timing, datapath.period
        late = (timing.lead + timing.held + alignment.first // alignment.stride) / datapath.channels
        extra = math.ceil(late / datapath.ratio)
        extra += 0 if self.bench.port_map.has_both_valids else 2 * period
        return extra + -(frames + extra) % period

    def _one(self, stimulus: Stimulus, number: int) -> Generator[Rows, Rows, Scoreboard]:
        datapath, port_map = at_rate(self.datapath, stimulus.rate), self.bench.port_map
        alignment, channels = self.align(stimulus.rate), datapath.channels
        timing, rng = alignment.timing, np.random.default_rng([self.seed, number])
        padding = self._padding(datapath, alignment, stimulus.frames) * (stimulus.cut is None)
        due = datapath.output_count(stimulus.frames) * channels
        total = datapath.output_count(stimulus.frames + padding) * channels
        commander = Driver(
            datapath, self.bench, stimulus.pace, rng, timing.latency, alignment.clocks_per_sample
        )
        judge = Scoreboard(
            datapath, port_map, alignment, stimulus, due=due, scipy=self.scipy, keep=self.keep
        )
        default = stimulus.rate == self.datapath.present_rate
        parts = [commander.reset(allowed_outputs(port_map, total), stimulus.rate, default)]
        start = clock = 0
        for codes in self._blocks(datapath, stimulus, padding):
            timed, stop = stimulus.timed and port_map.strict and not start, start + len(codes)
            rows = commander.timed(codes, alignment.startup) if timed else commander.samples(codes)
            final = stop == stimulus.frames + padding
            ending = []
            if stimulus.cut is not None:
                rows = rows[: max(0, stimulus.cut - start * channels)]
                ending = [commander.interrupted(rows, stimulus.wait)] if final else []
            elif final and port_map.has_both_valids:
                ending = [commander.drain(total - timing.held)]
            updates = [u for u in stimulus.updates if start <= u.frame < stop]
            parts += [commander.with_updates(rows, updates, start) if updates else rows, *ending]
            records = yield np.concatenate(parts) if len(parts) > 1 else parts[0]
            judge.take(codes, records)
            if stimulus.wait is not None and not start and port_map.has_both_valids:
                judge.check_causes(records)
            if timed:
                judge.check_timing(records)
            self.progress(max(0, min(stop, stimulus.frames) - start))
            parts, start, clock = [], stop, p.clock_of(records[-1]) if len(records) else clock
            if judge.stopped or (judge.failure and not self.whole):
                return judge
        if stimulus.cut is None:
            judge.demand(due, clock)
        return judge

    def _blocks(self, datapath: Datapath, stimulus: Stimulus, padding: int) -> Iterator[Codes]:
        per_frame = datapath.channels * max(1, math.ceil(datapath.ratio))
        blocks = stimulus.blocks(
            datapath, max(1, _BLOCK_CLOCKS // per_frame), np.random.default_rng(self.seed)
        )
        return chain(blocks, [waveforms.silence(datapath, padding)] if padding else [])
