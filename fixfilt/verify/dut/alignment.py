"""Finds how the outputs of a user's core line up with the model's.

Problem: a core that computes the right filter may still differ from the model in its latency, in
its decimation phase, by zeros before its first output, by outputs that it holds back, and in how it
pads a wide port. The user should not have to state these.

Method: play one run of noise at full rate. For each decimation phase, the likeliest first, slide
the model's output along the readings of the output port, and stop at an exact match. If there is
none, take the best correlation, so that a failure is reported as a small error at the right
alignment. If nothing correlates, go by when the outputs start.

Why it is right: the alignment is no verdict. It is fixed before the stimuli are played, and every
one of them must then match exactly under it. A wrong answer here can fail a sound core, but
cannot pass a faulty one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fixfilt.analysis.stimulus import waveforms
from fixfilt.analysis.stimulus.lengths import impulse_length
from fixfilt.fixed.arrays import Codes, Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.bench.driver import Driver
from fixfilt.verify.bench.predictor import Predictor, at_rate
from fixfilt.verify.bench.records import (
    INPUTS_COLUMN,
    OUTPUT_COLUMNS,
    has_event,
    output_codes,
    with_event,
)
from fixfilt.verify.bench.scoreboard import Alignment
from fixfilt.verify.bench.sequencer import loose_output_limit
from fixfilt.verify.findings import Timing
from fixfilt.verify.simulators import protocol
from fixfilt.verify.simulators.bench import Bench, Simulator
from fixfilt.verify.simulators.protocol import Fault, Rows, Script, clock_of
from fixfilt.verify.stimulus.standard import alignment_probe

_LONGEST_DELAY = 256  # clocks, beyond the latency that the user names
_LONGEST_DELAY_WITH_VALIDS = 64  # Only a delay that waits for more input counts then.
_COMPARED_OUTPUTS = 96
_LONGEST_PROBE = 6_000  # clocks, unless that is too few for a dozen outputs
_MOST_MODELLED = 1 << 27  # samples, over all the phases tried
_UNRELATED = 0.1  # From this residual on, the readings are not taken for the model's outputs.


def align(
    datapath: Datapath, bench: Bench, simulator: Simulator, rate: int | None, latency: int = 0
) -> Alignment:
    """The alignment at which the core gives the model's values, or else comes nearest.

    `latency` is what the user expects, in clocks. The search reaches that much further.
    """
    return _AlignmentSearch(datapath, bench, simulator, rate, latency).run()


@dataclass(frozen=True)
class _AlignmentFit:
    residual: float
    """0 only for equality. Else the share of the readings' power that the model leaves unexplained,
    whatever its gain and offset."""
    phase: int
    first: int
    """The reading that is the model's first output."""
    zero_extended: bool = False


def _residuals(windows: Codes, expected: Codes) -> Floats:
    """1 - r² for each row of `windows`, where r is its correlation with `expected`. Never 0."""
    observed = windows.astype(np.float64)
    observed -= observed.mean(axis=1, keepdims=True)
    observed /= np.abs(observed).max(initial=1)
    model = expected.astype(np.float64)
    model -= model.mean()
    model /= np.abs(model).max(initial=1)
    energies = (observed * observed).sum(axis=1) * (model @ model)
    return np.maximum(1 - (observed @ model) ** 2 / np.maximum(energies, 1e-300), 1e-15)


class _AlignmentSearch:
    def __init__(
        self, datapath: Datapath, bench: Bench, simulator: Simulator, rate: int | None, latency: int
    ) -> None:
        datapath = at_rate(datapath, rate)
        port_map = bench.port_map
        self._datapath = datapath
        self._bench = bench
        self._port_map = port_map
        self._simulator = simulator
        self._rate = rate
        self._period = datapath.period
        self._stride = int(port_map.stride(datapath.ratio))
        self._clocks_per_sample = port_map.spacing
        if "in_ready" in port_map.roles:
            self._clocks_per_sample = self._measure_clocks_per_sample()

        # The probe has the frames that are compared, and then enough to cover the longest delay.
        clocks_per_frame = self._clocks_per_sample * datapath.channels
        settling = min(impulse_length(datapath), 1024)
        wanted = max(math.ceil(_COMPARED_OUTPUTS / datapath.ratio), settling)
        allowed = max(_LONGEST_PROBE // clocks_per_frame, math.ceil(12 / datapath.ratio))
        compared = min(wanted, allowed)
        delay = _LONGEST_DELAY_WITH_VALIDS if port_map.has_both_valids else _LONGEST_DELAY
        frames = compared + max((latency + delay) // clocks_per_frame, 8) + 8 * self._period
        self._probe = alignment_probe(datapath, frames + -frames % self._period)
        self._compared_outputs = self._output_count(compared)
        if self._period > 1:  # Another phase may give one frame less.
            self._compared_outputs -= datapath.channels

    def run(self) -> Alignment:
        records = self._play(self._probe)
        readings = with_event(records, protocol.OUTPUT)
        inputs = with_event(records, protocol.TAKEN)
        has_valid = "out_valid" in self._port_map.roles
        best = self._best_fit(readings)

        latency = 0
        last_needed = best.phase * self._datapath.channels
        if best.first < len(readings) and last_needed < len(inputs):
            latency = max(0, clock_of(readings[best.first]) - clock_of(inputs[last_needed]))
        timing = Timing(
            latency=latency,
            phase=best.phase,
            decimates=self._period > 1,
            lead=best.first if has_valid else 0,
            held=self._held_outputs(records) if best.residual < _UNRELATED else 0,
            zero_extended=best.zero_extended,
            spacing=self._port_map.spacing,
            exact=best.residual == 0,
        )
        return Alignment(
            timing,
            first=0 if has_valid else best.first,
            stride=self._stride,
            clocks_per_sample=self._clocks_per_sample,
            probe=self._probe,
        )

    def _output_count(self, frames: int) -> int:
        return self._datapath.output_count(frames) * self._datapath.channels

    def _expected(self, phase: int) -> Codes:
        return Predictor(self._datapath, phase=phase).run(self._probe)[0]

    def _play(self, codes: Codes, drain: bool = True) -> Rows:
        """The records of `codes`, played at full rate after power-up and a reset."""
        driver = Driver(self._datapath, self._bench, "steady", np.random.default_rng(0))
        outputs = self._output_count(len(codes))
        commands = [
            driver.reset(loose_output_limit(self._port_map, outputs), self._rate),
            driver.samples(codes, protocol.REPORT_TAKEN),
        ]
        if drain and self._port_map.has_both_valids:
            commands.append(driver.drain(outputs))
        replies = []

        def script() -> Script:
            records = yield np.concatenate(commands)
            replies.append(records)

        self._simulator.run(script())
        return replies[0]

    def _measure_clocks_per_sample(self) -> int:
        """From the second half of a run, when the core's buffers are full."""
        frames = max(2 * self._period, math.ceil(32 / self._datapath.channels))
        records = self._play(waveforms.silence(self._datapath, frames), drain=False)
        inputs = with_event(records, protocol.TAKEN)
        later = inputs[len(inputs) // 2 - 1 :]
        if len(later) < 2:
            return 1
        return round((clock_of(later[-1]) - clock_of(later[0])) / (len(later) - 1))

    def _best_fit(self, readings: Rows) -> _AlignmentFit:
        # A core gives an output soon after the last input that it needs.
        likely_phase = -1
        if "out_valid" in self._port_map.roles and len(readings):
            likely_phase = (int(readings[0, INPUTS_COLUMN]) - 1) // self._datapath.channels
        best = self._fit_by_start(readings, likely_phase)
        for fit in self._fits(readings, likely_phase):
            if fit.residual < 0.8 * best.residual:  # A less likely phase must be clearly better.
                best = fit
            if best.residual == 0:
                break
        return best

    def _phases(self, likely_phase: int) -> Iterator[int]:
        """The two usual ones; then the others, downwards from `likely_phase`."""
        last = self._period - 1
        yield 0
        if last:
            yield last
        downwards = ((likely_phase - back) % self._period for back in range(self._period))
        others = (phase for phase in downwards if 0 < phase < last)
        yield from islice(others, max(16, _MOST_MODELLED // self._probe.size))

    def _fits(self, readings: Rows, likely_phase: int) -> Iterator[_AlignmentFit]:
        """The best fit for each phase, and each way to pad the port."""
        count = min(self._compared_outputs, math.ceil(len(readings) / self._stride))
        if count < min(self._compared_outputs, 8):
            return

        def windows(values: NDArray[Any]) -> NDArray[Any]:
            """Row n holds the outputs, if reading n is the first."""
            span = (count - 1) * self._stride + 1
            return sliding_window_view(values, span)[:, :: self._stride]

        format = self._datapath.output
        width = self._port_map.width("out_data")
        paddings = (False, True) if format.signed and width > format.word else (False,)
        candidates = {
            zero_extended: windows(output_codes(readings, format, width, zero_extended))
            for zero_extended in paddings
        }
        has_unknown = windows(has_event(readings, protocol.UNKNOWN)).any(axis=1)
        for phase in self._phases(likely_phase):
            expected = self._expected(phase)[:count]
            for zero_extended, rows in candidates.items():
                equal = (rows == expected).all(axis=1) & ~has_unknown
                if equal.any():
                    yield _AlignmentFit(0, phase, int(np.argmax(equal)), zero_extended)
                    continue
                residuals = _residuals(rows, expected)
                # Of several that are about as good, take the earliest.
                first = int(np.argmax(residuals <= 1.2 * residuals.min()))
                yield _AlignmentFit(float(residuals[first]), phase, first, zero_extended)

    def _fit_by_start(self, readings: Rows, likely_phase: int) -> _AlignmentFit:
        """The guess for outputs that are nothing like the model's."""
        if "out_valid" in self._port_map.roles:
            last = self._period - 1
            return _AlignmentFit(_UNRELATED, phase=last if likely_phase >= last else 0, first=0)
        nonzero = readings[:, OUTPUT_COLUMNS].any(axis=1) & ~has_event(readings, protocol.UNKNOWN)
        core_start = int(np.argmax(nonzero)) if nonzero.any() else 0
        model_start = self._stride * int(np.argmax(self._expected(0) != 0))
        return _AlignmentFit(_UNRELATED, phase=0, first=max(0, core_start - model_start))

    def _held_outputs(self, records: Rows) -> int:
        """Outputs are held back, and not lost, only if as many are missing from a shorter run."""

        def missing(frames: int, records: Rows) -> int:
            return self._output_count(frames) - len(with_event(records, protocol.OUTPUT))

        held = missing(len(self._probe), records)
        ran_dry = protocol.fault_of(records) is Fault.OUTPUT_STUCK
        if held <= 0 or not self._port_map.has_both_valids or not ran_dry:
            return 0
        frames = len(self._probe) * 3 // 4
        frames -= frames % self._period
        return held if missing(frames, self._play(self._probe[:frames])) == held else 0
