"""One harness running in one simulator: choose the stimuli, play them, and report the result."""

import math
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import groupby
from operator import add, attrgetter
from pathlib import Path

from fixfilt.analysis.stimulus.lengths import delay_line_span
from fixfilt.files.atomic import whole_file
from fixfilt.text import upper_text
from fixfilt.verify.bench.scoreboard import Alignment, StimulusScoreboard
from fixfilt.verify.bench.sequencer import Sequencer
from fixfilt.verify.dut.alignment import align
from fixfilt.verify.dut.input_timing import choose_input_timing
from fixfilt.verify.dut.triage import triage
from fixfilt.verify.findings import Failure, StimulusResult
from fixfilt.verify.harness import Harness
from fixfilt.verify.port_map import PortMap
from fixfilt.verify.result import Verification
from fixfilt.verify.scipy_bound import allowed_distance
from fixfilt.verify.simulators.bench import Wave
from fixfilt.verify.stimulus.standard import frame_budget, soak_stimulus, standard_stimuli
from fixfilt.verify.stimulus.stimulus import Stimulus

_WAVE_CLOCKS_BEFORE = 4_000  # How much of the run round a failure goes into its waveform.
_WAVE_CLOCKS_AFTER = 64
_MOST_TIMED_RESETS = 400


class Simulation:
    """Compiles `harness` in the simulator called `name`. Each run powers the core up afresh."""

    def __init__(self, harness: Harness, name: str, seed: int = 0, optimize: bool = False) -> None:
        self._harness = harness
        self._datapath = harness.datapath
        self._dut = harness.dut
        self._bench = harness.bench
        self._seed = seed
        self._alignments: dict[int | None, Alignment] = {}
        self._distances: dict[int | None, tuple[float, float]] = {}
        self._input_timing_hint: str | None = None
        self.simulator = harness.compile(name, optimize=optimize)

        roles = self.port_map.roles
        self.rate = self._datapath.present_rate if "rate" in roles else None
        """What the `rate` port holds unless a stimulus says otherwise."""
        if self._dut and "in_valid" in roles and "in_ready" not in roles:
            port_map, self._input_timing_hint = choose_input_timing(
                self._datapath, self._dut, self._bench, self.simulator, self.rate
            )
            self._bench = replace(self._bench, port_map=port_map)

    @property
    def port_map(self) -> PortMap:
        return self._bench.port_map

    def sequencer(self) -> Sequencer:
        return Sequencer(
            datapath=self._datapath,
            bench=self._bench,
            simulator=self.simulator,
            alignment_at=self._alignment_at,
            seed=self._seed,
        )

    def stimuli(self, clocks: int, samples: int = 0, search: int = 0) -> list[Stimulus]:
        """The standard ones that the core's ports allow, about `clocks` long in all.

        `samples` more frames of noise follow. `search` is the budget of the directed search.
        """
        datapath = self._datapath
        alignment = self._alignment_at(self.rate)
        clocks_per_sample = alignment.clocks_per_sample
        if self.simulator.name == "verilator":
            # It is so fast that making and checking a sample in Python counts too.
            is_wide = max(datapath.input.word, datapath.output.word) > 63
            clocks_per_sample += (40 if is_wide else 4) * math.ceil(datapath.ratio)
        clocks_per_frame = datapath.channels * clocks_per_sample
        stimuli = list(
            standard_stimuli(
                datapath,
                frame_budget(datapath, clocks, clocks_per_frame),
                self._seed,
                ports=self.port_map.roles,
                search=search,
                reset_delays=self._reset_delays(clocks, clocks_per_frame),
            )
        )
        if alignment.probe is not None:  # A fault that only the probe met must be reported too.
            stimuli.append(Stimulus("alignment", alignment.probe, self.rate, pace="steady"))
        if samples:
            stimuli.append(soak_stimulus(datapath, samples, self.rate))
        return stimuli

    def check(
        self,
        stimuli: Sequence[Stimulus],
        vcd: Path | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Verification:
        """Play `stimuli` up to the first failure. That gets an explanation, and a waveform."""
        total = sum(stimulus.frames for stimulus in stimuli)
        done = 0

        def count(frames: int) -> None:
            nonlocal done
            done += frames
            if progress:
                progress(done / total)

        scoreboards = replace(self.sequencer(), progress=count).play(stimuli)
        result = self._result(stimuli, scoreboards)
        failure = scoreboards[-1].failure
        if failure is None or failure.kind == "loop":  # A loop would only freeze again.
            return result

        failed = len(scoreboards) - 1
        if vcd and self._write_waveform(stimuli[: failed + 1], failure, vcd):
            result = replace(result, vcd=vcd)
        if self._dut and not result.hints:
            hint, diagnosis = triage(self.sequencer(), stimuli, failed, failure)
            result = replace(result, hints=(hint,) if hint else (), diagnosis=diagnosis)
        return result

    def _alignment_at(self, rate: int | None) -> Alignment:
        if self._harness.alignment:
            return self._harness.alignment
        if rate not in self._alignments:
            latency = self._dut.latency if self._dut else None
            self._alignments[rate] = align(
                self._datapath, self._bench, self.simulator, rate, latency or 0
            )
        return self._alignments[rate]

    def _reset_delays(self, clocks: int, clocks_per_frame: int) -> list[int]:
        """Clocks from a sample to a reset, spread over the pipeline's depth.

        There is one for every clock of the latency if a quarter of `clocks` pays for them.
        """
        if "in_valid" not in self.port_map.roles:
            return []
        depth = self._alignment_at(self.rate).timing.latency + 1
        clocks_each = 5 * depth + 2 * self._datapath.period * clocks_per_frame
        count = min(depth, clocks // (4 * clocks_each), _MOST_TIMED_RESETS)
        return [depth * number // count for number in range(count)]

    def _result(
        self, stimuli: Sequence[Stimulus], scoreboards: Sequence[StimulusScoreboard]
    ) -> Verification:
        results = [scoreboard.result() for scoreboard in scoreboards]
        by_name = groupby(results, attrgetter("name"))
        runs = tuple(reduce(add, group) for _, group in by_name)
        failure = (
            runs[-1].failure or self._timing_failure() or self._scipy_failure(stimuli, results)
        )
        return Verification(
            top=self.port_map.top,
            simulator=self.simulator.name,
            style=self.port_map.style if self._dut else None,
            seed=self._seed,
            timing=self._alignment_at(self.rate).timing,
            runs=runs,
            failure=failure,
            hints=(self._input_timing_hint,) if failure and self._input_timing_hint else (),
            notes=tuple(self._notes(stimuli)),
            log=self.simulator.log,
        )

    def _timing_failure(self) -> Failure | None:
        """If the user demanded a latency or a phase, and another was found."""
        if self._dut is None:
            return None
        timing = self._alignment_at(self.rate).timing
        for what, wanted, found in (
            ("latency", self._dut.latency, timing.latency),
            ("phase", self._dut.phase, timing.phase),
        ):
            if wanted is not None and wanted != found:
                message = f"the values are right, but the {what} is {found}, not {wanted}."
                return Failure(kind="timing", stimulus="every stimulus", message=message, clock=0)
        return None

    def _scipy_failure(
        self, stimuli: Sequence[Stimulus], results: Sequence[StimulusResult]
    ) -> Failure | None:
        """If outputs that equal the model's are further from scipy's than rounding can explain."""
        for stimulus, result in zip(stimuli, results, strict=False):
            if result.quantized is None:
                continue
            if stimulus.rate not in self._distances:
                self._distances[stimulus.rate] = allowed_distance(self._datapath, stimulus.rate)
            bound, scipy_error = self._distances[stimulus.rate]
            if result.quantized.peak_lsb > bound + scipy_error:
                message = (
                    f"the outputs equal the model's, but are up to {result.quantized.peak_lsb:.4g} "
                    f"LSB from scipy's, and rounding can cause only {upper_text(bound)}. So the "
                    "equations are not the filter that the design declares: build it again from "
                    "its spec."
                )
                return Failure(kind="scipy", stimulus=stimulus.name, message=message, clock=0)
        return None

    def _notes(self, stimuli: Sequence[Stimulus]) -> list[str]:
        """What was connected, and what `stimuli` leave unchecked."""
        datapath = self._datapath
        notes = []
        if self._dut:
            notes.append(f"Ports: {self.port_map.describe()}.")
        for role, what, applies in (
            ("reset", "a reset in mid-stream", True),
            ("rate", "the other rates", bool(datapath.rates)),
            ("coef_we", "writing coefficients", bool(datapath.writable)),
        ):
            if applies and role not in self.port_map.roles:
                notes.append(f"Not checked, as there is no {role} port: {what}.")
        if self.port_map.steady:
            notes.append("Not checked, as asked: gaps and backpressure.")
        if self.rate and (left := set(datapath.rates) - {stimulus.rate for stimulus in stimuli}):
            notes.append(f"Not checked at this effort: {len(left)} of {len(datapath.rates)} rates.")
        needed = delay_line_span(datapath)
        if max(stimulus.frames for stimulus in stimuli) < needed:
            notes.append(f"Not checked at this effort: full delay lines. Add {needed:,} samples.")
        if datapath.output.word > 48:
            notes.append("At this width the distance from scipy includes float64's own error.")
        return notes

    def _write_waveform(self, stimuli: Sequence[Stimulus], failure: Failure, vcd: Path) -> bool:
        """Replay `stimuli`, and record the clocks round `failure`. Returns whether that worked."""
        wave = Wave(
            self._harness.scratch / "failure.vcd",
            max(0, failure.clock - _WAVE_CLOCKS_BEFORE),
            failure.clock + _WAVE_CLOCKS_AFTER,
        )
        replace(self.sequencer(), scipy=False).play(stimuli, wave)
        if not wave.path.exists():  # A core that calls $dumpfile itself keeps its own.
            return False
        with whole_file(vcd) as temporary:
            shutil.copyfile(wave.path, temporary)
        return True
