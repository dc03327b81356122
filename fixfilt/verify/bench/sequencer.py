"""Plays stimuli to a core in blocks: commands from a driver in, records out to a scoreboard."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fixfilt.analysis.stimulus import waveforms
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.bench.driver import Driver
from fixfilt.verify.bench.predictor import at_rate
from fixfilt.verify.bench.scoreboard import TRACE_FRAMES, Alignment, StimulusScoreboard
from fixfilt.verify.port_map import PortMap
from fixfilt.verify.simulators.bench import Bench, Simulator, Wave
from fixfilt.verify.simulators.protocol import Rows, Script, clock_of
from fixfilt.verify.stimulus.stimulus import Stimulus

_BLOCK_CLOCKS = 1 << 16
"""How much is simulated between two comparisons. It bounds the memory."""


def loose_output_limit(port_map: PortMap, outputs: int) -> int:
    """After how many readings to stop a core that should give about `outputs`, and never ends."""
    if "out_valid" not in port_map.roles:
        return 1 << 32  # The bench itself decides when to read.
    return 2 * outputs + 4096


@dataclass(frozen=True, kw_only=True)
class Sequencer:
    datapath: Datapath
    bench: Bench
    simulator: Simulator
    alignment_at: Callable[[int | None], Alignment]
    """The core's alignment for a value on its `rate` port. It may use the simulator."""
    seed: int = 0
    scipy: bool = True
    """Also measure the outputs against scipy's."""
    kept_frames: int = TRACE_FRAMES
    stop_at_mismatch: bool = True
    """If not, a stimulus is played to its end for as long as the bench can go on."""
    progress: Callable[[int], None] = field(default=lambda frames: None)
    """Called with the number of frames in each block that is done."""

    def play(
        self, stimuli: Sequence[Stimulus], wave: Wave | None = None
    ) -> list[StimulusScoreboard]:
        """Play `stimuli` in order, up to the first that fails. Returns a scoreboard for each."""
        # Find these first: the simulator is not free for it once it plays.
        alignments = [self.alignment_at(stimulus.rate) for stimulus in stimuli]
        scoreboards: list[StimulusScoreboard] = []

        def script(numbers: Sequence[int]) -> Script:
            for number in numbers:
                scoreboard = yield from self._play_one(stimuli[number], alignments[number], number)
                scoreboards.append(scoreboard)
                if scoreboard.failure:
                    return

        numbers = range(len(stimuli))
        if "reset" in self.bench.port_map.roles:
            self.simulator.run(script(numbers), wave)
            return scoreboards
        for number in numbers:  # A core with no reset starts afresh only at power-up.
            self.simulator.run(script([number]), wave)
            if scoreboards[-1].failure:
                break
        return scoreboards

    def _play_one(
        self, stimulus: Stimulus, alignment: Alignment, number: int
    ) -> Generator[Rows, Rows, StimulusScoreboard]:
        """Yields the commands for each block, and is sent its records."""
        datapath = at_rate(self.datapath, stimulus.rate)
        port_map = self.bench.port_map
        padding = self._padding(datapath, alignment, stimulus)
        frames = stimulus.frames + padding
        outputs = datapath.output_count(frames) * datapath.channels
        driver = Driver(
            datapath,
            self.bench,
            stimulus.pace,
            np.random.default_rng([self.seed, number]),
            latency=alignment.timing.latency,
            clocks_per_sample=alignment.clocks_per_sample,
        )
        scoreboard = StimulusScoreboard(
            datapath, port_map, alignment, stimulus, scipy=self.scipy, kept_frames=self.kept_frames
        )
        reset = driver.reset(
            outputs if port_map.has_both_valids else loose_output_limit(port_map, outputs),
            stimulus.rate,
            is_default_rate=stimulus.rate == self.datapath.present_rate,
        )

        start = 0
        clock = 0
        for codes in self._blocks(datapath, stimulus, padding):
            stop = start + len(codes)
            is_first = start == 0
            is_timed = is_first and stimulus.timed and port_map.strict
            if is_timed:
                commands = driver.timed_samples(codes, alignment.startup)
            else:
                commands = driver.samples(codes)
            if stimulus.cut is not None:
                commands = commands[: max(0, stimulus.cut - start * datapath.channels)]

            ending = None
            if stop == frames and stimulus.cut is not None:
                ending = driver.lead_into_reset(commands, stimulus.reset_delay)
            elif stop == frames and port_map.has_both_valids:
                ending = driver.drain(outputs - alignment.timing.held)
            if updates := [each for each in stimulus.updates if start <= each.frame < stop]:
                commands = driver.with_updates(commands, updates, start)
            if is_first:
                commands = np.concatenate([reset, commands])
            if ending is not None:
                commands = np.concatenate([commands, ending])

            records = yield commands
            scoreboard.take(codes, records)
            if is_first and stimulus.reset_delay is not None and port_map.has_both_valids:
                scoreboard.check_causality(records)
            if is_timed:
                scoreboard.check_timing(records)
            self.progress(max(0, min(stop, stimulus.frames) - start))
            if scoreboard.bench_stopped or (scoreboard.failure and self.stop_at_mismatch):
                return scoreboard
            start = stop
            if len(records):
                clock = clock_of(records[-1])
        if stimulus.cut is None:
            scoreboard.check_complete(clock)
        return scoreboard

    def _padding(self, datapath: Datapath, alignment: Alignment, stimulus: Stimulus) -> int:
        """Frames of silence to add, to flush a user's core and to end on a decimation period."""
        port_map = self.bench.port_map
        if port_map.strict or stimulus.cut is not None:
            return 0
        timing = alignment.timing
        late_outputs = timing.lead + timing.held + alignment.first // alignment.stride
        frames = math.ceil(late_outputs / datapath.channels / datapath.ratio)
        if not port_map.has_both_valids:
            frames += 2 * datapath.period
        return frames + -(stimulus.frames + frames) % datapath.period

    def _blocks(self, datapath: Datapath, stimulus: Stimulus, padding: int) -> Iterator[Codes]:
        clocks_per_frame = datapath.channels * max(1, math.ceil(datapath.ratio))
        size = max(1, _BLOCK_CLOCKS // clocks_per_frame)
        yield from stimulus.blocks(datapath, size, np.random.default_rng(self.seed))
        if padding:
            yield waveforms.silence(datapath, padding)
