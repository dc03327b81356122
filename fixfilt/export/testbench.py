"""The standard stimuli as a Verilog testbench with vectors, which needs no Python to run.

The testbench, `templates/tb.v.j2`, interprets one file of commands, and compares what the core
gives with a second file of expected outputs.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from fixfilt.errors import InputError
from fixfilt.export.render import GENERATED_BY, render
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.plan import plan
from fixfilt.hdl.ports import ports
from fixfilt.verify.bench.predictor import Predictor, at_rate
from fixfilt.verify.stimulus.standard import standard_stimuli
from fixfilt.verify.stimulus.stimulus import CoefficientUpdate, Stimulus

_CLOCKS = 12_000  # About how long the core works: seconds in Icarus.
_WANTED_OUTPUTS = 1000
_SEARCH_BUDGET = 1 << 22  # samples modelled in search of ties
_MOST_LINES = 1 << 22
_DISTURBED_BURSTS = {"steady": 0, "light": 32, "mixed": 224}  # of 256


class _VectorOp(IntEnum):
    """The first hex digit of a command. The other digits are its argument."""

    RESET = 1
    EXPECT = 2
    PACE = 3
    SAMPLE = 4
    WRITE = 5
    SWAP = 6
    DRAIN = 7
    FINISH = 15


_MEANINGS = {
    _VectorOp.RESET: "begin a run; the argument is the rate, if that is a port",
    _VectorOp.EXPECT: "so many outputs belong to this run",
    _VectorOp.PACE: "how much of it has gaps and stalls, of 256",
    _VectorOp.SAMPLE: "send this tdata",
    _VectorOp.WRITE: "write {coef_addr, coef_data}",
    _VectorOp.SWAP: "strobe coef_swap",
    _VectorOp.DRAIN: "wait for all outputs; a run without it is reset with samples in flight",
    _VectorOp.FINISH: "all is well",
}


def testbench_files(datapath: Datapath, *, frames: int | None = None) -> dict[str, str]:
    """NAME_tb.v and its vectors NAME_tb_in.hex and NAME_tb_out.hex, of about `frames` inputs."""
    core = plan(datapath)
    clocks_per_frame = core.clocks_per_sample * datapath.channels
    frames = frames or _default_frames(datapath, clocks_per_frame)
    stimuli = standard_stimuli(datapath, frames, search=_SEARCH_BUDGET)
    _refuse_too_long(datapath, stimuli)

    names = ["".join(c for c in each.name if c.isalnum() or c in " .-") for each in stimuli]
    vectors = _VectorFiles(datapath)
    for number, (stimulus, name) in enumerate(zip(stimuli, names, strict=True), 1):
        vectors.add(stimulus, f"run {number}: {name}")
    vectors.finish()

    ops = list(_VectorOp)
    if not datapath.writable:
        ops = [op for op in ops if op not in (_VectorOp.WRITE, _VectorOp.SWAP)]
    quiet_clocks = 2 * (core.latency + clocks_per_frame) + 16
    testbench = render(
        "tb.v",
        dp=datapath,
        ports=ports(datapath),
        width=vectors.port_widths,
        argument=vectors.argument_bits,
        ops=ops,
        meanings=_MEANINGS,
        names=names,
        longest=max(map(len, [*names, "start"])),
        commands=sum(not line.startswith("//") for line in vectors.command_lines),
        outputs=vectors.outputs,
        quiet=quiet_clocks,
        timeout=4096 + 4 * (quiet_clocks + core.startup),
    )
    name = f"{datapath.name}_tb"
    return {
        f"{name}.v": testbench,
        f"{name}_in.hex": _hex_file(f"The commands for {name}.v", vectors.command_lines),
        f"{name}_out.hex": _hex_file(f"The expected outputs for {name}.v", vectors.output_lines),
    }


def _default_frames(datapath: Datapath, clocks_per_frame: int) -> int:
    """A slow core or a decimator gets up to eight times the clocks, to give enough outputs."""
    wanted = _WANTED_OUTPUTS * math.ceil(1 / datapath.ratio)
    return max(_CLOCKS // clocks_per_frame, min(wanted, 8 * _CLOCKS // clocks_per_frame), 1)


def _refuse_too_long(datapath: Datapath, stimuli: Sequence[Stimulus]) -> None:
    lines = 0
    for stimulus in stimuli:
        output_frames = at_rate(datapath, stimulus.rate).output_count(stimulus.frames)
        lines += (stimulus.frames + output_frames) * datapath.channels
    if lines > _MOST_LINES:
        raise InputError(
            f"the vectors would have {lines} lines, and the limit is {_MOST_LINES}. "
            "Use `fixfilt verify`, which streams its samples."
        )


def _hex_file(title: str, lines: Sequence[str]) -> str:
    return "\n".join([f"// {title}. {GENERATED_BY}", *lines, ""])


class _VectorFiles:
    """Builds the lines of the two vector files."""

    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self._rng = np.random.default_rng(0)
        widths = {port.name: port.width for port in ports(datapath)}
        write_bits = widths.get("coef_addr", 0) + widths.get("coef_data", 0)
        self.port_widths = widths
        self.argument_bits = 4 * math.ceil(max(32, widths["s_axis_tdata"], write_bits) / 4)
        self.command_lines: list[str] = []
        self.output_lines: list[str] = []
        self.outputs = 0

    def add(self, stimulus: Stimulus, title: str) -> None:
        """Append one run. Here every update comes exactly before its frame."""
        channels = self._datapath.channels
        samples = stimulus.codes.size if stimulus.cut is None else stimulus.cut
        updates = [update for update in stimulus.updates if update.frame * channels < samples]
        # A run that is cut short lists its outputs as far as the first update that is left out.
        codes = stimulus.codes
        if left_out := stimulus.updates[len(updates) :]:
            codes = codes[: left_out[0].frame]
        predictor = Predictor(at_rate(self._datapath, stimulus.rate), updates)
        (expected,) = predictor.run(codes, [update.frame for update in updates if update.swap])

        self.command_lines.append(f"// {title}")
        self._command(_VectorOp.RESET, stimulus.rate or 0)
        self._command(_VectorOp.EXPECT, len(expected))
        self._command(_VectorOp.PACE, _DISTURBED_BURSTS[stimulus.pace])
        parts = np.split(codes, [update.frame for update in updates])
        for update, part in zip([None, *updates], parts, strict=True):
            if update:
                self._update(update)
            for word in self._tdata_words(part)[:samples]:
                self._command(_VectorOp.SAMPLE, word)
            samples -= part.size
        if stimulus.cut is None:
            self._command(_VectorOp.DRAIN)

        self.output_lines.append(f"// {title}")
        self.output_lines += map(self._output_line, expected.tolist())
        self.outputs += len(expected)

    def finish(self) -> None:
        """End both files with a mark, by which the testbench sees that it has all of them."""
        self._command(_VectorOp.FINISH)
        self.output_lines += ["// the end", self._output_line(-1)]

    def _command(self, op: _VectorOp, argument: int = 0) -> None:
        self.command_lines.append(f"{op:x}{argument:0{self.argument_bits // 4}x}")

    def _update(self, update: CoefficientUpdate) -> None:
        bits = self.port_widths["coef_data"]
        for address, code in update.writes.items():
            self._command(_VectorOp.WRITE, (address << bits) | (code % (1 << bits)))
        if update.swap:
            self._command(_VectorOp.SWAP)

    def _tdata_words(self, codes: Codes) -> list[int]:
        """The bits of tdata above the sample are random, since the core must ignore them."""
        bits = self._datapath.input.word
        if self._datapath.pdm:
            codes = codes > 0
            bits = 1
        padding_bits = self.port_widths["s_axis_tdata"] - bits
        paddings = self._rng.integers(1 << padding_bits, size=codes.size).tolist()
        return [
            (padding << bits) | (code % (1 << bits))
            for padding, code in zip(paddings, codes.ravel().tolist(), strict=True)
        ]

    def _output_line(self, code: int) -> str:
        bits = self.port_widths["m_axis_tdata"]
        return f"{code % (1 << bits):0{bits // 4}x}"
