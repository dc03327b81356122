"""Compares what a core gave for one stimulus with the predictor's outputs, block by block."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.text import counted
from fixfilt.verify.bench.predictor import Predictor
from fixfilt.verify.bench.records import (
    CLOCK_COLUMN,
    INPUTS_COLUMN,
    has_event,
    output_codes,
    with_event,
)
from fixfilt.verify.findings import Deviation, Failure, FailureKind, StimulusResult, Timing, Trace
from fixfilt.verify.port_map import PortMap
from fixfilt.verify.simulators import protocol
from fixfilt.verify.simulators.protocol import Fault, Rows, clock_of
from fixfilt.verify.stimulus.stimulus import Stimulus

TRACE_FRAMES = 2048
"""How much of each stimulus a result keeps, for plots."""

_FAULTS: dict[Fault, tuple[FailureKind, str]] = {
    Fault.UNKNOWN_HANDSHAKE: ("unknown", "a valid, ready or busy output is X or Z"),
    Fault.UNKNOWN_DATA: ("unknown", "the output data is X or Z"),
    Fault.VALID_DROPPED: ("handshake", "valid fell before the output was taken"),
    Fault.DATA_CHANGED: ("handshake", "the output changed while it waited to be taken"),
    Fault.TOO_MANY: ("count", "the core gave more outputs than the model"),
    Fault.NOT_BUSY: ("handshake", "coef_busy did not rise after coef_swap"),
    Fault.INPUT_STUCK: ("hang", "the core hung: it takes no more input"),
    Fault.OUTPUT_STUCK: ("count", "the core gave too few outputs, or hung"),
    Fault.BUSY_STUCK: ("hang", "the core hung: coef_busy stays high"),
    Fault.ENDED: ("hang", "the simulation ended by itself"),
    Fault.FROZEN: ("loop", "time stopped in the simulation, as in a combinational loop"),
}


@dataclass(frozen=True)
class Alignment:
    """How a core's outputs line up with the model's: its `timing`, and what the bench needs too.

    A reading is one look at the output port. With an output valid, every reading is an output.
    Without one, the bench reads the port in every clock or at every input, and only readings
    `first`, `first + stride`, ... are outputs.
    """

    timing: Timing
    first: int = 0
    stride: int = 1
    clocks_per_sample: int = 1
    startup: int = 0
    """Clocks after a reset before the latency and `clocks_per_sample` hold."""
    probe: Codes | None = None
    """For a user's core, the input with which all this was measured."""


def _joined(old: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([old, new]) if len(old) else new


class StimulusScoreboard:
    """Checks one stimulus. Give `take` each block of input with the records that it produced.

    Only the first `kept_frames` are stored, so a stimulus may be of any length.
    """

    def __init__(
        self,
        datapath: Datapath,
        port_map: PortMap,
        alignment: Alignment,
        stimulus: Stimulus,
        *,
        scipy: bool,
        kept_frames: int,
    ) -> None:
        self._datapath = datapath
        self._channels = datapath.channels
        self._port_map = port_map
        self._alignment = alignment
        self._name = stimulus.name
        self._outputs_due = datapath.output_count(stimulus.frames) * datapath.channels
        self._kept_frames = kept_frames
        self._scipy = scipy and not stimulus.updates
        self._predictor = Predictor(
            datapath, stimulus.updates, phase=alignment.timing.phase, scipy=self._scipy
        )
        self._frames = 0
        self._readings = 0
        self._mismatches = 0

        # Outputs that come before the model's first have negative positions, and must be zero.
        lead = alignment.timing.lead if "out_valid" in port_map.roles else 0
        self._position = -lead
        # Either side may be ahead at the end of a block. Its surplus waits here for the other.
        self._pending_predictions: list[NDArray[Any]] = [np.zeros(lead, np.int64)]
        self._pending_outputs: Rows = np.zeros((0, 0), np.uint32)
        self._deviations: list[Deviation] = []  # From the ideal and the quantized reference.
        if self._scipy:
            self._pending_predictions += [np.zeros(lead), np.zeros(lead)]
            self._deviations = [Deviation(), Deviation()]
        self._kept_inputs: list[Codes] = []
        self._kept_outputs: list[list[NDArray[Any]]] = []

        self.failure: Failure | None = None
        """The first failure of any kind."""
        self.violation: Failure | None = None
        """The first failure that is more than a wrong value, such as a broken handshake."""
        self.bench_stopped = False

    @property
    def outputs(self) -> int:
        """How many of the model's outputs the core has given."""
        return max(0, self._position)

    def take(self, codes: Codes, records: Rows) -> None:
        if self._frames < self._kept_frames:
            self._kept_inputs.append(codes[: self._kept_frames - self._frames])
        predictions = self._predictor.run(codes, self._swap_rows(records))
        self._frames += len(codes)
        predictions = list(map(_joined, self._pending_predictions, predictions))
        outputs = _joined(self._pending_outputs, self._output_records(records))
        count = min(len(outputs), len(predictions[0]))
        if count:
            self._compare(outputs[:count], [stream[:count] for stream in predictions])
        self._pending_outputs = outputs[count:]
        self._pending_predictions = [stream[count:] for stream in predictions]

        if fault := protocol.fault_of(records):
            self.bench_stopped = True
            kind, text = _FAULTS[fault]
            inputs = counted(int(records[-1, INPUTS_COLUMN]), "input")
            due = counted(self._outputs_due, "output")
            message = f"{text}, after {inputs} and {self.outputs:,} of {due}."
            self._fail(kind, message, clock_of(records[-1]))

    def check_causality(self, records: Rows) -> None:
        """Fail if an output in a stimulus's first `records` came before the input that it needs.

        This finds what a reset left in the pipeline. The other checks can miss that in a stimulus
        that is cut short: it has no count to reach, and its few values may all be zero.
        """
        for number, record in enumerate(with_event(records, protocol.OUTPUT)):
            frames = self._frames_begun(int(record[INPUTS_COLUMN]))
            if number >= self._datapath.output_count(frames) * self._channels:
                message = f"output {number} came before its input, as if left over from a reset."
                self._fail("count", message, clock_of(record))
                return

    def check_timing(self, records: Rows) -> None:
        """Fail unless a timed stimulus's first `records` show the stated latency and throughput."""
        inputs = with_event(records, protocol.TAKEN)
        outputs = with_event(records, protocol.OUTPUT)
        if not len(inputs) or not len(outputs):
            return
        stated = self._alignment.timing.latency
        latency = clock_of(outputs[0]) - clock_of(inputs[0])
        # With a run-time rate, the stated latency is only an upper limit.
        if latency > stated or (latency < stated and not self._datapath.rates):
            message = f"the latency is {counted(latency, 'clock')}, not {stated}."
            self._fail("timing", message, clock_of(outputs[0]))
            return
        interval = self._alignment.clocks_per_sample
        late = np.flatnonzero(np.diff(inputs[:, CLOCK_COLUMN]) != interval) + 1
        if len(late):
            message = f"input {late[0]} had to wait, at {counted(interval, 'clock')} an input."
            self._fail("timing", message, clock_of(inputs[late[0]]))

    def check_complete(self, clock: int) -> None:
        """At the end of the stimulus, fail unless all of the model's outputs have come."""
        if self.outputs < self._outputs_due:
            due = counted(self._outputs_due, "output")
            self._fail("count", f"the core gave only {self.outputs:,} of {due}.", clock)

    def kept(self) -> Trace:
        """The stored frames, with a column for each channel."""
        streams = [np.concatenate(self._kept_inputs).ravel()]
        if self._kept_outputs:
            streams += map(np.concatenate, zip(*self._kept_outputs, strict=True))
        else:
            streams += [np.zeros(0, int)] * (1 + len(self._pending_predictions))
        whole_frames = (stream[: len(stream) - len(stream) % self._channels] for stream in streams)
        return Trace(*(stream.reshape(-1, self._channels) for stream in whole_frames))

    def result(self) -> StimulusResult:
        kept = self.kept()
        columns = (kept.input, kept.hardware, kept.model, kept.ideal, kept.quantized)
        trace = Trace(*(each[:TRACE_FRAMES, 0].copy() for each in columns if each is not None))
        ideal = quantized = None
        if self._scipy and self._predictor.scipy_can_follow:
            ideal, quantized = self._deviations
        return StimulusResult(
            name=self._name,
            inputs=self._frames * self._channels,
            outputs=self.outputs,
            mismatches=self._mismatches,
            overflows=self._predictor.overflows,
            ideal=ideal,
            quantized=quantized,
            trace=trace,
            failure=self.failure,
        )

    def _fail(self, kind: FailureKind, message: str, clock: int, **details: int | None) -> None:
        failure = Failure(kind=kind, stimulus=self._name, message=message, clock=clock, **details)
        if self.failure is None:
            self.failure = failure
        if self.violation is None and kind != "mismatch":
            self.violation = failure

    def _frames_begun(self, inputs: int) -> int:
        return -(-inputs // self._channels)

    def _swap_rows(self, records: Rows) -> list[int]:
        """For each swap that the bench saw, the first frame of this block that it applies to."""
        if not self._datapath.writable:
            return []
        inputs_taken = with_event(records, protocol.SWAPPED)[:, INPUTS_COLUMN].tolist()
        return [self._frames_begun(inputs) - self._frames for inputs in inputs_taken]

    def _output_records(self, records: Rows) -> Rows:
        """Those of the readings in `records` that are outputs."""
        readings = with_event(records, protocol.OUTPUT)
        stride = self._alignment.stride
        start = self._alignment.first - self._readings
        if start < 0:
            start %= stride
        self._readings += len(readings)
        return readings[start::stride]

    def _compare(self, outputs: Rows, predictions: list[NDArray[Any]]) -> None:
        start = self._position
        self._position += len(outputs)
        expected = predictions[0]
        observed = output_codes(
            outputs,
            self._datapath.output,
            self._port_map.width("out_data"),
            self._alignment.timing.zero_extended,
        )
        unknown = has_event(outputs, protocol.UNKNOWN)
        wrong = unknown | (observed != expected)
        violates = unknown
        if "out_last" in self._port_map.roles and self._channels > 1:
            ends_frame = np.arange(start + 1, self._position + 1) % self._channels == 0
            violates = unknown | (ends_frame != has_event(outputs, protocol.OUTPUT_LAST))
        self._mismatches += int(np.count_nonzero(wrong))

        # The first of each sort, in order: `violation` is needed even after a wrong value.
        for at in sorted({int(np.argmax(bad)) for bad in (wrong, violates) if bad.any()}):
            self._fail_output(
                start + at,
                expected=int(expected[at]),
                observed=None if unknown[at] else int(observed[at]),
                violates=bool(violates[at]),
                clock=clock_of(outputs[at]),
            )
        lead = max(0, -start)
        self._store([stream[lead:] for stream in (observed, *predictions)], max(0, start))

    def _store(self, streams: list[NDArray[Any]], position: int) -> None:
        """Add the core's, the model's and scipy's outputs from `position` on to the result."""
        if self._scipy:
            observed = streams[0].astype(np.float64)
            for number, reference in enumerate(streams[2:]):
                self._deviations[number] += Deviation.between(observed, reference)
        room = self._kept_frames * self._channels - position
        if room > 0:
            self._kept_outputs.append([stream[:room].copy() for stream in streams])

    def _fail_output(
        self, position: int, *, expected: int, observed: int | None, violates: bool, clock: int
    ) -> None:
        sample, channel = divmod(position, self._channels)
        place = f"output {sample}"
        if self._channels > 1:
            place += f" of channel {channel}"
        kind: FailureKind
        if observed is None:
            kind = "unknown"
            message = f"{place} has X or Z. The model gives {expected}."
        elif violates:
            kind = "handshake"
            level = "low" if channel == self._channels - 1 else "high"
            message = f"tlast is {level} with {place}."
        else:
            kind = "mismatch"
            if position < 0:
                message = f"an output before the model's first is {observed}, not 0."
            else:
                message = f"{place} is {observed}, but the model gives {expected}."
            word = self._datapath.output.word
            if (observed - expected) % (1 << word) == 0:
                message += f" The low {word} bits agree, but not the port's bits above them."
        self._fail(
            kind,
            message,
            clock,
            sample=sample,
            channel=channel,
            expected=expected,
            observed=observed,
        )
