"""Finds where the outputs of a user's core lie against the model's: latency, phase and lead."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fixfilt.analysis.stimulus import waveforms
from fixfilt.analysis.stimulus.lengths import impulse_length
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.bench.driver import Driver
from fixfilt.verify.bench.scoreboard import Alignment, ShiftedModel, decode
from fixfilt.verify.bench.sequencer import at_rate
from fixfilt.verify.result import Timing
from fixfilt.verify.simulators import protocol as p
from fixfilt.verify.simulators.bench import Bench, Simulator
from fixfilt.verify.simulators.protocol import Rows, Script
from fixfilt.verify.stimulus import standard as stimuli

_REACH = 256  # The longest delay that is looked for, in clocks, unless the user names a longer one.
_REACH_WITH_STROBES = 64  # Only a delay that waits for more input counts then.
_COMPARED = 96  # outputs
_LONGEST_PROBE = 6_000  # clocks, unless that is too few for a dozen outputs
_MOST_MODELLED = 1 << 27  # samples, over all the phases tried
_ALIKE = 0.1


@dataclass(frozen=True)
class _Fit:
    misfit: float
    """0: equal. Else the share of the readings that no gain and offset explain, above 0."""
    phase: int
    first: int
    zero_extended: bool


def _misfits(windows: Codes, expected: Codes) -> np.ndarray:
    a, b = windows.astype(np.float64), expected.astype(np.float64)
    a, b = a - a.mean(axis=1, keepdims=True), b - b.mean()
    a, b = a / np.abs(a).max(initial=1), b / np.abs(b).max(initial=1)
    alike = (a @ b) ** 2 / np.maximum((a * a).sum(axis=1) * (b @ b), 1e-300)
    return np.maximum(1 - alike, 1e-15)


class _Probe:
    """One run of noise at full rate, and the search of its records."""

    def __init__(
        self, datapath: Datapath, bench: Bench, simulator: Simulator, rate: int | None, latency: int
    ) -> None:
        self._datapath = datapath = at_rate(datapath, rate)
        self._bench, self._simulator, self._rate, port_map = bench, simulator, rate, bench.port_map
        ratio, channels = datapath.ratio, datapath.channels
        self._period, self._stride = datapath.period, int(port_map.stride(ratio))
        self._pace = self._measured_pace() if "in_ready" in port_map.roles else port_map.spacing
        wanted = max(math.ceil(_COMPARED / ratio), min(impulse_length(datapath), 1024))
        affordable = max(_LONGEST_PROBE // (self._pace * channels), math.ceil(12 / ratio))
        frames = min(wanted, affordable)
        reach = latency + (_REACH_WITH_STROBES if port_map.has_both_valids else _REACH)
        late = max(reach // (self._pace * channels), 8) + 8 * self._period
        self._count = datapath.output_count(frames) * channels - channels * (self._period > 1)
        self._codes = stimuli.probe(datapath, frames + late + -(frames + late) % self._period)

    def _measured_pace(self) -> int:
        """Clocks for each input, once the core's buffers are full."""
        frames = max(2 * self._period, -(-32 // self._datapath.channels))
        records, _ = self._play(waveforms.silence(self._datapath, frames), drain=False)
        taken = records[records[:, 0] & p.TAKEN != 0]
        later = taken[len(taken) // 2 - 1 :]
        if len(later) < 2:
            return 1
        return round((p.clock_of(later[-1]) - p.clock_of(later[0])) / (len(later) - 1))

    def _play(self, codes: Codes, drain: bool = True) -> tuple[Rows, int]:
        """The records, and how many outputs the model gives."""
        datapath, port_map, records = self._datapath, self._bench.port_map, []
        commander = Driver(datapath, self._bench, "steady", np.random.default_rng(0), 0, 1)
        total = datapath.output_count(len(codes)) * datapath.channels
        allowed = 2 * total + 4096 if "out_valid" in port_map.roles else 1 << 32
        rows = [commander.reset(allowed, self._rate)]
        rows += [
            commander.samples(codes, p.REPORT_TAKEN),
            *[commander.drain(total)] * (drain and port_map.has_both_valids),
        ]

        def script() -> Script:
            records.append((yield np.concatenate(rows)))

        self._simulator.run(script())
        return records[0], total

    def _phases(self, likely: int) -> Iterator[int]:
        """The likeliest first: a core gives an output soon after the last input that it needs."""
        yield from dict.fromkeys([0, self._period - 1])
        earlier = ((likely - back) % self._period for back in range(self._period))
        others = (phase for phase in earlier if 0 < phase < self._period - 1)
        yield from islice(others, max(16, _MOST_MODELLED // self._codes.size))

    def _fits(self, readings: Rows, likely: int) -> Iterator[_Fit]:
        """The best fit at each phase."""
        datapath, port_map = self._datapath, self._bench.port_map
        count = min(self._count, -(-len(readings) // self._stride))
        if count < min(self._count, 8):
            return
        span = (count - 1) * self._stride + 1

        def windows(values: np.ndarray) -> np.ndarray:
            return sliding_window_view(values, span)[:, :: self._stride]

        known = ~windows(readings[:, 0] & p.UNKNOWN != 0).any(axis=1)
        values = {False: decode(readings, datapath, port_map, False)}
        if datapath.output.signed and port_map.width("out_data") > datapath.output.word:
            values[True] = decode(readings, datapath, port_map, True)
        for phase in self._phases(likely):
            expected = ShiftedModel(datapath, phase).run(self._codes)[0][:count]
            for zero_extended, codes in values.items():
                equal = known & (windows(codes) == expected).all(axis=1)
                misfits = np.where(
                    equal, 0, 1 if equal.any() else _misfits(windows(codes), expected)
                )
                # Of several that are about as good, the earliest.
                first = int(np.argmax(misfits <= 1.2 * misfits.min()))
                yield _Fit(float(misfits[first]), phase, first, zero_extended)

    def _fallback(self, readings: Rows, likely: int) -> _Fit:
        """For outputs that are nothing like the model's: go by when they start."""
        port_map, phase = self._bench.port_map, self._period - 1
        if "out_valid" in port_map.roles:
            return _Fit(1, phase * (likely >= phase), 0, False)
        moving = readings[:, 4:].any(axis=1) & (readings[:, 0] & p.UNKNOWN == 0)
        expected = ShiftedModel(self._datapath, 0).run(self._codes)[0]
        start = int(np.argmax(moving)) if moving.any() else 0
        return _Fit(1, 0, max(0, start - self._stride * int(np.argmax(expected != 0))), False)

    def _held(self, records: Rows, total: int) -> int:
        """Outputs are held back, and not lost, only if as many are missing from a shorter run."""
        held = total - np.count_nonzero(records[:, 0] & p.OUTPUT)
        if held <= 0 or not self._bench.port_map.has_both_valids:
            return 0
        if p.fault_of(records) is not p.Fault.OUTPUT_STUCK:
            return 0
        shorter = len(self._codes) * 3 // 4 // self._period * self._period
        records, total = self._play(self._codes[:shorter])
        return int(held) if total - np.count_nonzero(records[:, 0] & p.OUTPUT) == held else 0

    def align(self) -> Alignment:
        records, total = self._play(self._codes)
        port_map, channels = self._bench.port_map, self._datapath.channels
        readings, taken = (records[records[:, 0] & event != 0] for event in (p.OUTPUT, p.TAKEN))
        strobed = "out_valid" in port_map.roles
        likely = (int(readings[0, 1]) - 1) // channels if strobed and len(readings) else -1
        best = replace(self._fallback(readings, likely), misfit=_ALIKE)
        for fit in self._fits(readings, likely):
            best = fit if fit.misfit < 0.8 * best.misfit else best
            if not best.misfit:
                break
        latency, needed = 0, best.phase * channels
        if best.first < len(readings) and needed < len(taken):
            latency = max(0, p.clock_of(readings[best.first]) - p.clock_of(taken[needed]))
        timing = Timing(
            latency=latency,
            phase=best.phase,
            decimates=self._period > 1,
            lead=best.first * strobed,
            held=0 if best.misfit >= _ALIKE else self._held(records, total),
            zero_extended=best.zero_extended,
            spacing=port_map.spacing,
            exact=not best.misfit,
        )
        return Alignment(
            timing,
            first=0 if strobed else best.first,
            stride=self._stride,
            clocks_per_sample=self._pace,
            probe=self._codes,
        )


def align(
    datapath: Datapath, bench: Bench, simulator: Simulator, rate: int | None, latency: int = 0
) -> Alignment:
    """The alignment at which the core gives the model's values, or else comes nearest.

    `latency` is what the user expects, if more than usual.
    A wrong answer can only fail a core: the verdict rests on other stimuli, held to this one.
    """
    return _Probe(datapath, bench, simulator, rate, latency).align()
