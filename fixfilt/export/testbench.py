"""The standard stimuli as a Verilog testbench with vectors, which needs no Python to run."""

import math
from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from fixfilt.errors import InputError
from fixfilt.export.render import render
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.plan import plan
from fixfilt.hdl.ports import ports
from fixfilt.model.stream import Model
from fixfilt.verify.stimulus import standard as stimuli
from fixfilt.verify.stimulus.standard import Stimulus

_CLOCKS = 12_000  # About how long the core works: seconds in Icarus.
_OUTPUTS = 1000
_SEARCH = 1 << 22  # samples modelled in search of ties
_MOST_LINES = 1 << 22
_BUSY = {"steady": 0, "light": 32, "mixed": 224}


class _Op(IntEnum):
    RESET = 1
    EXPECT = 2
    PACE = 3
    SAMPLE = 4
    WRITE = 5
    SWAP = 6
    DRAIN = 7
    FINISH = 15


_MEANINGS = {
    _Op.RESET: "begin a run; the argument is the rate, if that is a port",
    _Op.EXPECT: "so many outputs belong to this run",
    _Op.PACE: "how much of it has gaps and stalls, of 256",
    _Op.SAMPLE: "send this tdata",
    _Op.WRITE: "write {coef_addr, coef_data}",
    _Op.SWAP: "strobe coef_swap",
    _Op.DRAIN: "wait for all outputs; a run without it is reset with samples in flight",
    _Op.FINISH: "all is well",
}


def _stretches(stimulus: Stimulus) -> Iterator[tuple[stimuli.Update | None, Codes]]:
    """Each update, with the frames from it to the next. The first stretch has none."""
    updates = sorted(stimulus.updates, key=lambda update: update.frame)
    parts = np.split(stimulus.codes, [update.frame for update in updates])
    return zip([None, *updates], parts, strict=True)


class _Vectors:
    """The lines of the two vector files."""

    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self.width = width = {port.name: port.width for port in ports(datapath)}
        setting = width.get("coef_addr", 0) + width.get("coef_data", 0)
        self.argument = -(-max(32, width["s_axis_tdata"], setting) // 4) * 4
        self.commands: list[str] = []
        self.outputs: list[str] = []
        self._rng = np.random.default_rng(0)

    def command(self, op: _Op, argument: int = 0) -> str:
        return f"{op:x}{argument:0{self.argument // 4}x}"

    def _samples(self, codes: Codes) -> list[str]:
        """The bits of tdata above the sample are random, since the core must ignore them."""
        datapath = self._datapath
        bits = 1 if datapath.pdm else datapath.input.word
        flat = (codes > 0 if datapath.pdm else codes).ravel().tolist()
        junk = self._rng.integers(1 << self.width["s_axis_tdata"] - bits, size=len(flat)).tolist()
        words = (above << bits | code % (1 << bits) for above, code in zip(junk, flat, strict=True))
        return [self.command(_Op.SAMPLE, word) for word in words]

    def add(self, stimulus: Stimulus, title: str) -> int:
        """Append one run, and return how many outputs it has."""
        datapath = self._datapath
        model = Model(datapath.at_rate(stimulus.rate) if stimulus.rate else datapath, warn=False)
        body, expected, shadow = list[str](), list[int](), dict[int, int]()
        left = stimulus.codes.size if stimulus.cut is None else stimulus.cut
        for update, codes in _stretches(stimulus):
            if left <= 0:
                break
            if update:
                shadow.update(update.writes)
                data = self.width["coef_data"]
                for address, code in update.writes.items():
                    body.append(self.command(_Op.WRITE, address << data | code % (1 << data)))
                if update.swap:
                    body.append(self.command(_Op.SWAP))
                    model.write(shadow)
            body += self._samples(codes)[:left]
            expected += model.run(codes, raw=True).ravel().tolist() if len(codes) else []
            left -= codes.size
        self.commands += [
            f"// {title}",
            self.command(_Op.RESET, stimulus.rate or 0),
            self.command(_Op.EXPECT, len(expected)),
            self.command(_Op.PACE, _BUSY[stimulus.pace]),
            *body,
            *[self.command(_Op.DRAIN)] * (stimulus.cut is None),
        ]
        self.outputs += [f"// {title}", *map(self.output, expected)]
        return len(expected)

    def output(self, code: int) -> str:
        bits = self.width["m_axis_tdata"]
        return f"{code % (1 << bits):0{bits // 4}x}"


def _refuse_too_long(datapath: Datapath, runs: Sequence[Stimulus]) -> None:
    lines = 0
    for run in runs:
        at_rate = datapath.at_rate(run.rate) if run.rate else datapath
        lines += (run.frames + at_rate.output_count(run.frames)) * datapath.channels
    if lines > _MOST_LINES:
        raise InputError(
            f"the vectors would have {lines} lines, and the limit is {_MOST_LINES}. "
            "Use `fixfilt verify`, which streams its samples."
        )


def testbench_files(datapath: Datapath, *, frames: int | None = None) -> dict[str, str]:
    """NAME_tb.v and its vectors NAME_tb_in.hex and NAME_tb_out.hex, of about `frames` inputs."""
    core = plan(datapath)
    per_frame = core.clocks_per_sample * datapath.channels
    # A slow core or a decimator gets more clocks, so that it too has outputs to be judged by.
    wanted = _OUTPUTS * math.ceil(datapath.sample_rate / datapath.output_rate)
    frames = frames or max(_CLOCKS // per_frame, min(wanted, 8 * _CLOCKS // per_frame), 1)
    runs = stimuli.standard(datapath, frames, search=_SEARCH)
    _refuse_too_long(datapath, runs)
    vectors = _Vectors(datapath)
    names = ["".join(c for c in run.name if c.isalnum() or c in " .-") for run in runs]
    outputs = sum(
        vectors.add(run, f"run {number}: {name}")
        for number, (run, name) in enumerate(zip(runs, names, strict=True), 1)
    )
    quiet = 2 * (core.latency + per_frame) + 16
    text = render(
        "tb.v",
        dp=datapath,
        ports=ports(datapath),
        width=vectors.width,
        argument=vectors.argument,
        ops=[op for op in _Op if datapath.writable or op not in (_Op.WRITE, _Op.SWAP)],
        meanings=_MEANINGS,
        names=names,
        longest=max(map(len, [*names, "start"])),
        commands=len(vectors.commands) - len(runs) + 1,
        outputs=outputs,
        quiet=quiet,
        patience=4096 + 4 * (quiet + core.startup),
    )
    name = f"{datapath.name}_tb"
    return {
        f"{name}.v": text,
        f"{name}_in.hex": "\n".join([*vectors.commands, vectors.command(_Op.FINISH), ""]),
        f"{name}_out.hex": "\n".join([*vectors.outputs, "// the end", vectors.output(-1), ""]),
    }
