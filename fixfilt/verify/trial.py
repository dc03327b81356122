"""One core in one simulator: aligned, played to, and looked into if it fails."""

import math
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import groupby
from operator import add, attrgetter
from pathlib import Path
from typing import Any

from fixfilt.analysis.stimulus.lengths import delay_line_span
from fixfilt.files.atomic import whole_file
from fixfilt.hdl.partition import clocks_available
from fixfilt.verify import session
from fixfilt.verify.bench.scoreboard import Alignment
from fixfilt.verify.bench.sequencer import Sequencer
from fixfilt.verify.dut import triage
from fixfilt.verify.dut.alignment import align
from fixfilt.verify.dut.dut import Dut
from fixfilt.verify.result import Failure, Verification
from fixfilt.verify.simulators.bench import Bench, Wave
from fixfilt.verify.stimulus import standard as stimuli
from fixfilt.verify.stimulus.standard import Stimulus

_WAVE_CLOCKS = 4_000
_MOST_TIMED_RESETS = 400
_NO_STIMULUS = "every stimulus"


class Trial:
    """A `long` trial is worth an optimized build."""

    def __init__(
        self, subject: session.Subject, name: str, dut: Dut | None, seed: int, long: bool = False
    ) -> None:
        self._subject, self._dut, self._seed = subject, dut, seed
        self.simulator = subject.start(name, long=long)
        self._bench, datapath = subject.bench, subject.datapath
        self.rate = datapath.present_rate if "rate" in self._bench.port_map.roles else None
        self._align = cache(self._alignment)
        self._hints: list[str] = []
        self._count = 0  # stimuli played in the last run
        if dut and {"in_valid", "in_ready"} & self._bench.port_map.roles.keys() == {"in_valid"}:
            self._find_pace(dut)

    def _find_pace(self, dut: Dut) -> None:
        """A core may take as many clocks over a sample as the spec's `clock` leaves it."""
        given, available = self._bench.port_map, clocks_available(self._subject.datapath) or 1
        needed = triage.Pacing(self.player(), self.simulator, self.rate).needs()
        spacing = needed.spacing if needed else min(available, triage.WIDEST_SPACING)
        free = dut.spacing is None and (given.has_both_valids or given.reads_on_input)
        if free and given.spacing < spacing <= available:
            given = replace(given, spacing=spacing)
        if needed and needed != given:
            self._hints.append(triage.concession(given, needed))
        self._bench = Bench(given, self._bench.timeout)

    def _alignment(self, rate: int | None) -> Alignment:
        if self._subject.alignment:
            return self._subject.alignment
        latency = self._dut.latency if self._dut else None
        return align(self._subject.datapath, self._bench, self.simulator, rate, latency or 0)

    def player(self, **keys: Any) -> Sequencer:
        datapath, seed = self._subject.datapath, self._seed
        return Sequencer(datapath=datapath, bench=self._bench, align=self._align, seed=seed, **keys)

    def stimuli(self, clocks: int, samples: int = 0, search: int = 0) -> list[Stimulus]:
        """The standard ones that the core's ports allow, and `samples` more of noise."""
        datapath, roles = self._subject.datapath, self._bench.port_map.roles
        pace = self._align(self.rate).clocks_per_sample
        if self.simulator.name == "verilator":  # Making and judging a sample takes time too.
            wide = max(datapath.input.word, datapath.output.word) > 63
            pace += (40 if wide else 4) * math.ceil(datapath.ratio)
        frames = stimuli.budget(datapath, clocks, datapath.channels * pace)
        depth = self._align(self.rate).timing.latency + 1
        each = 5 * depth + 2 * (datapath.period * datapath.channels * pace)
        count = min(depth, clocks // (4 * each), _MOST_TIMED_RESETS) * ("in_valid" in roles)
        waits = [depth * number // count for number in range(count)]
        made = stimuli.standard(
            datapath, frames, self._seed, ports=roles, search=search, waits=waits
        )
        probe = self._align(self.rate).probe  # A fault that only it met must not go unreported.
        made += () if probe is None else (Stimulus("alignment", probe, self.rate, pace="steady"),)
        return [*made, *[stimuli.soak(datapath, samples, self.rate)] * bool(samples)]

    def _notes(self, played: Sequence[Stimulus]) -> list[str]:
        datapath, port_map = self._subject.datapath, self._bench.port_map
        notes = [f"Ports: {port_map.describe()}."] if self._dut else []
        for role, what, applies in (
            ("reset", "a reset in mid-stream", True),
            ("rate", "the other rates", bool(datapath.rates)),
            ("coef_we", "writing coefficients", bool(datapath.writable)),
        ):
            if applies and role not in port_map.roles:
                notes.append(f"Not checked, as there is no {role} port: {what}.")
        if port_map.steady:
            notes.append("Not checked, as asked: gaps and backpressure.")
        if self.rate and (left := set(datapath.rates) - {stimulus.rate for stimulus in played}):
            notes.append(f"Not checked at this effort: {len(left)} of {len(datapath.rates)} rates.")
        needed = delay_line_span(datapath)
        if max(stimulus.frames for stimulus in played) < needed:
            notes.append(f"Not checked at this effort: full delay lines. Add {needed:,} samples.")
        if datapath.output.word > 48:
            notes.append("At this width the distance from scipy includes float64's own error.")
        return notes

    def _timing_failure(self) -> Failure | None:
        timing = self._align(self.rate).timing
        for key in ("latency", "phase"):
            if (wanted := getattr(self._dut, key, None)) not in (None, getattr(timing, key)):
                message = f"the values are right, but the {key} is {getattr(timing, key)}"
                return Failure(
                    kind="timing",
                    stimulus=_NO_STIMULUS,
                    message=f"{message}, not {wanted}.",
                    clock=0,
                )
        return None

    def run(
        self, played: Sequence[Stimulus], progress: Callable[[float], None] | None = None
    ) -> Verification:
        for stimulus in played:  # The simulator is not free for this once it plays.
            self._align(stimulus.rate)
        total, done = sum(stimulus.frames for stimulus in played), 0

        def count(frames: int) -> None:
            nonlocal done
            done += frames
            if progress:
                progress(done / total)

        judges = self.player(progress=count).play(self.simulator, played)
        namesakes = groupby((judge.result() for judge in judges), attrgetter("name"))
        runs, port_map = tuple(reduce(add, group) for _, group in namesakes), self._bench.port_map
        self._count = len(judges)
        failure = runs[-1].failure or self._timing_failure()
        return Verification(
            top=port_map.top,
            simulator=self.simulator.name,
            style=port_map.style if self._dut else None,
            seed=self._seed,
            timing=self._align(self.rate).timing,
            runs=runs,
            failure=failure,
            hints=tuple(self._hints) if failure else (),
            notes=tuple(self._notes(played)),
            log=self.simulator.log,
        )

    def investigate(
        self, result: Verification, played: Sequence[Stimulus], vcd: Path | None
    ) -> Verification:
        """Add a waveform and an explanation to the result of the last run, if it failed."""
        failure, count = result.failure, self._count
        if not failure or failure.stimulus == _NO_STIMULUS or failure.kind == "loop":
            return result
        player = self.player(scipy=False)
        if vcd:
            wave = self._subject.scratch / "failure.vcd"
            window = Wave(wave, max(0, failure.clock - _WAVE_CLOCKS), failure.clock + 64)
            player.play(self.simulator, played[:count], wave=window)
            if wave.exists():  # A core that calls $dumpfile itself keeps its own.
                with whole_file(vcd) as temporary:
                    shutil.copyfile(wave, temporary)
                result = replace(result, vcd=vcd)
        if self._dut and not result.hints:
            hints, diagnosis = triage.explain(player, self.simulator, played, count - 1, failure)
            result = replace(result, hints=tuple(hints), diagnosis=diagnosis)
        return result
