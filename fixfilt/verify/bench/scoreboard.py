"""Compares what a core gave for one stimulus with the model and with scipy, block by block."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes, code_dtype, to_floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.rounding import code_limits
from fixfilt.model.llvm.compiled import Compiled
from fixfilt.response.reference import ScipyFilter
from fixfilt.text import counted
from fixfilt.verify.port_map import PortMap
from fixfilt.verify.result import Deviation, Failure, Run, Timing, Trace
from fixfilt.verify.simulators import protocol as p
from fixfilt.verify.simulators.protocol import Fault, Rows
from fixfilt.verify.stimulus.standard import Stimulus

TRACE_FRAMES = 2048
_REFERENCES: tuple[Literal["ideal", "quantized"], ...] = ("ideal", "quantized")
_FAULTS = {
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
    """`timing`, and for a core with no output valid, which of the readings are outputs."""

    timing: Timing
    first: int = 0
    stride: int = 1
    clocks_per_sample: int = 1
    startup: int = 0
    """Clocks after a reset before the latency and `clocks_per_sample` hold."""
    probe: Codes | None = None
    """The input by which all this was found."""


def fault_failure(records: Rows, stimulus: str, outputs: int, due: int) -> Failure | None:
    """The fault that ended `records`, if any, after `outputs` of the `due` ones."""
    if not (fault := p.fault_of(records)):
        return None
    kind, text = _FAULTS[fault]
    so_far = f"{counted(int(records[-1, 1]), 'input')} and {outputs:,} of {counted(due, 'output')}"
    message = f"{text}, after {so_far}."
    return Failure(kind=kind, stimulus=stimulus, message=message, clock=p.clock_of(records[-1]))


def decode(records: Rows, datapath: Datapath, port_map: PortMap, zero_extended: bool) -> Codes:
    """The outputs in `records`. A port with wrong spare bits gives a code outside the format."""
    format, bits = datapath.output, port_map.width("out_data")
    codes = p.from_words(records[:, 4:], bits, format.signed and not zero_extended)
    if zero_extended and format.signed:
        negative = codes >> format.word - 1 == 1
        codes = codes.astype(object if format.word > 62 else codes.dtype)
        codes[negative] -= 1 << format.word
    return codes


class ShiftedModel:
    """The model of a core that decimates at another phase."""

    def __init__(self, datapath: Datapath, phase: int, scipy: bool = False) -> None:
        self.engine = Compiled(datapath, datapath.channels, ())
        self._datapath = datapath
        self._references = [ScipyFilter(datapath, kind) for kind in _REFERENCES if scipy]
        last = datapath.blocks[-1].equations[-1]
        only_clips = last.overflow != "wrap" and not datapath.blocks[-1].depths[last.name]
        self.limits = tuple(map(float, code_limits(last.format, last.overflow))) * only_clips
        """Where scipy's output is clipped: as the model's is, if that has no other effect."""
        if phase:  # Zeros change no state but the decimators' counts.
            zeros = (datapath.period - phase, datapath.channels)
            self.run(np.zeros(zeros, code_dtype(datapath.input)))

    def run(self, codes: Codes) -> list[NDArray[Any]]:
        """The output codes in order of transfer; then, with `scipy`, the references in LSB."""
        datapath = self._datapath
        results = [self.engine.run(codes)[-1]]
        if self._references:
            values = to_floats(codes, datapath.input)
            for reference in self._references:
                floats = np.ldexp(reference.run(values), datapath.output.frac)
                results.append(floats.clip(*self.limits, out=floats) if self.limits else floats)
        return [result.ravel() for result in results]


def _joined(old: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([old, new]) if len(old) else new


class Scoreboard:
    """Give it each block of input with the records that it produced."""

    def __init__(
        self,
        datapath: Datapath,
        port_map: PortMap,
        alignment: Alignment,
        stimulus: Stimulus,
        *,
        due: int,
        scipy: bool,
        keep: int,
    ) -> None:
        self._datapath, self._port_map, self._alignment = datapath, port_map, alignment
        self._name, self._due, self._keep = stimulus.name, due, keep
        self._scipy = scipy and not stimulus.updates
        self._model = ShiftedModel(datapath, alignment.timing.phase, self._scipy)
        self._updates = iter(stimulus.updates)
        self._frames = self._readings = self._mismatches = self._inputs = 0
        # The model's outputs that the core has yet to give, and the reverse.
        lead = alignment.timing.lead if "out_valid" in port_map.roles else 0
        self._position = -lead
        self._owed = [np.zeros(lead, np.int64), *[np.zeros(lead)] * (2 * self._scipy)]
        self._early: Rows = np.zeros((0, 0), np.uint32)
        self._deviations = [Deviation()] * (2 * self._scipy)
        self._kept_input: list[Codes] = []
        self._kept: list[list[NDArray[Any]]] = []
        self.failure: Failure | None = None
        self.breach: Failure | None = None
        """The first failure that is more than a wrong value."""
        self.stopped = False

    @property
    def outputs(self) -> int:
        """How many of the model's outputs the core has given."""
        return max(0, self._position)

    def take(self, codes: Codes, records: Rows) -> None:
        if self._frames < self._keep:
            self._kept_input.append(codes[: self._keep - self._frames])
        self._predict(codes, records)
        outputs = records[:, 0] & p.OUTPUT != 0
        readings = records if outputs.all() else records[outputs]
        first, stride = self._alignment.first - self._readings, self._alignment.stride
        self._readings += len(readings)
        readings = _joined(self._early, readings[first if first > 0 else first % stride :: stride])
        count = min(len(readings), len(self._owed[0]))
        self._compare(readings[:count], [values[:count] for values in self._owed])
        self._early, self._owed = readings[count:], [values[count:] for values in self._owed]
        if failure := fault_failure(records, self._name, self.outputs, self._due):
            self.stopped = True
            self._fail(failure)

    def _fail(self, failure: Failure) -> None:
        self.failure = self.failure or failure
        if failure.kind != "mismatch":
            self.breach = self.breach or failure

    def _predict(self, codes: Codes, records: Rows) -> None:
        """Run the model, swapping coefficients where the bench saw the strobes fall."""
        paths, channels = list(self._datapath.writable), self._datapath.channels
        swaps = records[records[:, 0] & p.SWAPPED != 0, 1].tolist() if paths else []
        cuts = [-(-taken // channels) - self._frames for taken in swaps]
        for number, part in enumerate(np.split(codes, cuts)):
            if number:
                self._swap(paths)
            results = self._model.run(part)
            self._owed = [_joined(*pair) for pair in zip(self._owed, results, strict=True)]
        self._frames += len(codes)
        self._inputs += codes.size

    def _swap(self, paths: list[str]) -> None:
        for update in self._updates:
            self._model.engine.set_coefficients({paths[a]: c for a, c in update.writes.items()})
            if update.swap:
                return

    def _compare(self, readings: Rows, owed: list[NDArray[Any]]) -> None:
        datapath, start, expected = self._datapath, self._position, owed[0]
        self._position += len(readings)
        if not len(readings):
            return
        observed = decode(readings, datapath, self._port_map, self._alignment.timing.zero_extended)
        unknown = readings[:, 0] & p.UNKNOWN != 0
        wrong, broken = (observed != expected) | unknown, unknown
        if "out_last" in self._port_map.roles and datapath.channels > 1:
            last = np.arange(start + 1, self._position + 1) % datapath.channels == 0
            broken = unknown | (last != (readings[:, 0] & p.OUTPUT_LAST != 0))
        self._mismatches += int(np.count_nonzero(wrong))
        for at in sorted({int(np.argmax(bad)) for bad in (wrong, broken) if bad.any()}):
            values = int(expected[at]), None if unknown[at] else int(observed[at])
            self._fail(self._mismatch(start + at, *values, broken[at], p.clock_of(readings[at])))
        columns = [values[max(0, -start) :] for values in (observed, *owed)]
        if self._scipy:
            floats = columns[0].astype(np.float64)
            new = (Deviation.between(floats, scipy) for scipy in columns[2:])
            self._deviations = [a + b for a, b in zip(self._deviations, new, strict=True)]
        if (room := self._keep * datapath.channels - max(0, start)) > 0:
            self._kept.append([values[:room].copy() for values in columns])

    def _mismatch(
        self, index: int, expected: int, observed: int | None, broken: bool, clock: int
    ) -> Failure:
        format, channels = self._datapath.output, self._datapath.channels
        sample, channel = divmod(index, channels)
        place = f"output {sample}" + f" of channel {channel}" * (channels > 1)
        kind, message = "mismatch", f"{place} is {observed}, but the model gives {expected}."
        if index < 0:
            message = f"an output before the model's first is {observed}, not 0."
        if observed is None:
            kind, message = "unknown", f"{place} has X or Z. The model gives {expected}."
        elif broken:
            level = "low" if channel == channels - 1 else "high"
            kind, message = "handshake", f"tlast is {level} with {place}."
        elif (observed - expected) % (1 << format.word) == 0:
            message += f" The low {format.word} bits agree, but not the port's bits above them."
        return Failure(
            kind=kind,
            stimulus=self._name,
            message=message,
            clock=clock,
            sample=sample,
            channel=channel,
            expected=expected,
            observed=observed,
        )

    def check_causes(self, records: Rows) -> None:
        """Fail if an output of these first records came before the input that it needs.

        A run that is cut short has no count to reach, and its few values may all be zero.
        """
        channels = self._datapath.channels
        for number, record in enumerate(records[records[:, 0] & p.OUTPUT != 0]):
            if number >= self._datapath.output_count(-(-int(record[1]) // channels)) * channels:
                message = f"output {number} came before its input, as if left over from a reset."
                clock = p.clock_of(record)
                self._fail(Failure(kind="count", stimulus=self._name, message=message, clock=clock))
                return

    def check_timing(self, records: Rows) -> None:
        """Fail unless the first records of a timed run show the stated latency and throughput."""
        taken, given = (records[records[:, 0] & event != 0] for event in (p.TAKEN, p.OUTPUT))
        if not len(taken) or not len(given):
            return
        stated, pace = self._alignment.timing.latency, self._alignment.clocks_per_sample
        latency, message = p.clock_of(given[0]) - p.clock_of(taken[0]), None
        if latency > stated or (latency < stated and not self._datapath.rates):
            clock, message = given[0], f"the latency is {counted(latency, 'clock')}, not {stated}."
        elif len(late := np.flatnonzero(np.diff(taken[:, 2]) != pace)):
            clock = taken[late[0] + 1]
            message = f"input {late[0] + 1} had to wait, at {counted(pace, 'clock')} an input."
        if message:
            self._fail(
                Failure(
                    kind="timing", stimulus=self._name, message=message, clock=p.clock_of(clock)
                )
            )

    def demand(self, outputs: int, clock: int) -> None:
        """Fail unless that many of the model's outputs have come."""
        if self.outputs < outputs:
            message = f"the core gave only {self.outputs:,} of {counted(outputs, 'output')}."
            self._fail(Failure(kind="count", stimulus=self._name, message=message, clock=clock))

    def kept(self) -> list[NDArray[Any]]:
        """The first `keep` frames of the input, the core's outputs, the model's, and scipy's."""
        channels = self._datapath.channels
        parts = zip(*self._kept, strict=True) if self._kept else [[np.zeros(0, int)]] * 4
        columns = [np.concatenate(self._kept_input).ravel(), *map(np.concatenate, parts)]
        return [c[: len(c) - len(c) % channels].reshape(-1, channels) for c in columns]

    def result(self) -> Run:
        first = [column[:TRACE_FRAMES, 0].copy() for column in self.kept()]
        trace = Trace(first[0], first[1], first[2], None, None)
        overflows = list(self._model.engine.overflows().values())
        fair = self._deviations and not any(overflows[: -1 if self._model.limits else None])
        ideal, quantized = self._deviations if fair else (None, None)
        return Run(
            name=self._name,
            inputs=self._inputs,
            outputs=self.outputs,
            mismatches=self._mismatches,
            overflows=sum(overflows),
            ideal=ideal,
            quantized=quantized,
            trace=replace(trace, ideal=first[3], quantized=first[4]) if self._scipy else trace,
            failure=self.failure,
        )
