"""A core in Amaranth's simulator: data in, data out, with the handshake rules checked."""

import math
import random
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from amaranth.hdl import ClockDomain, Module
from amaranth.sim import Simulator

from fixfilt.hdl.core import Core
from fixfilt.hdl.plan import plan
from fixfilt.model.stream import Model
from tests.activity import assert_varies, draw_until, varies
from tests.support import noise


@dataclass(kw_only=True)
class Run:
    """One stretch between resets. `writes` maps a frame to the codes that hold from it on."""

    x: np.ndarray
    offered: float = 1
    taken: float = 1
    spacing: int = 1
    rate: int | None = None
    writes: dict = field(default_factory=dict)
    cut: int | None = None
    """The clock at which the next reset interrupts it."""

    y: list = field(default_factory=list)
    ins: list = field(default_factory=list)
    outs: list = field(default_factory=list)
    waits: int = 0


def expected(dp, run):
    model = Model(dp.at_rate(run.rate) if run.rate in dp.rates else dp, engine="python", warn=False)
    edges, parts = sorted({0, *run.writes, len(run.x)}), []
    for start, stop in pairwise(edges):
        if start in run.writes:
            model.write(run.writes[start])
        parts += model.run(run.x[start:stop], raw=True).ravel().tolist()
    return parts


def assert_equals_model(dp, run):
    """The played run gave what the model gives, and that is worth comparing."""
    assert run.y == expected(dp, run)
    assert_varies(run.y, dp.output)


def _commands(dp, run, rng):
    """Writes come early, and a swap anywhere within the last old frame or after it."""
    commands = [("sample", int(code > 0) if dp.pdm else int(code)) for code in run.x.ravel()]
    for frame, codes in sorted(run.writes.items(), reverse=True):
        at = max(0, frame * dp.channels - rng.randrange(dp.channels))
        commands[at:at] = [*(("write", each) for each in codes.items()), ("swap", None)]
    return commands[::-1]


async def _play(ctx, dp, core, run, rng):
    commands, count = _commands(dp, run, rng), len(expected(dp, run))
    valid, held, quiet, due = False, None, 0, core.plan.startup
    patience = 40 * (core.latency + core.clocks_per_sample + run.spacing) + 200 + due
    for clock in range(run.cut if run.cut is not None else 1 << 60):
        if not commands and len(run.y) >= count and quiet > core.latency + 4:
            break
        assert quiet < patience, f"stuck at clock {clock}"
        kind, value = commands[-1] if commands else ("none", None)
        valid = kind == "sample" and (valid or (clock >= due and rng.random() < run.offered))
        ready = rng.random() < run.taken
        ctx.set(core.i.valid, valid)
        ctx.set(core.i.payload, value if valid else rng.getrandbits(len(core.i.payload)))
        ctx.set(core.o.ready, ready)
        if dp.writable:
            busy = ctx.get(core.coef_busy)
            junk = rng.getrandbits(len(core.coef_addr)), rng.getrandbits(len(core.coef_data))
            address, code = value if kind == "write" and not busy else junk
            ctx.set(core.coef_we, rng.getrandbits(1) if busy else kind == "write")
            ctx.set(core.coef_swap, rng.getrandbits(1) if busy else kind == "swap")
            ctx.set(core.coef_addr, address)
            ctx.set(core.coef_data, code)
            if kind in ("write", "swap") and not busy:
                commands.pop()
        if dp.rates:
            ctx.set(core.rate, rng.getrandbits(len(core.rate)))
        last = core.o_last if dp.channels > 1 else 1
        watched = core.i.ready, core.o.valid, core.o.payload, last
        *_, takes, gives, code, last = await ctx.tick().sample(*watched)
        assert held is None or (gives and code == held), "the output changed before it was taken"
        held, quiet = code if gives and not ready else None, quiet + 1
        run.waits += valid and not takes
        if valid and takes:
            commands.pop()
            run.ins.append(clock)
            valid, quiet, due = False, 0, clock + run.spacing
        if gives and ready:
            run.y.append(code)
            run.outs.append(clock)
            assert last == (len(run.y) % dp.channels == 0)
            quiet = 0


def play(dp, *runs, seed=0):
    """Play each run after a reset of one clock, and fill in what came of it."""
    m, rng = Module(), random.Random(seed)
    m.domains.sync = sync = ClockDomain()
    m.submodules.core = core = Core(dp)

    async def bench(ctx):
        for run in runs:
            if dp.rates:
                ctx.set(core.rate, run.rate)
            ctx.set(sync.rst, 1)
            await ctx.tick()
            ctx.set(sync.rst, 0)
            await _play(ctx, dp, core, run, rng)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return core


def random_writes(dp, frames, rng):
    formats = [coefficient.format for coefficient in dp.writable.values()]
    return {
        frame: {
            address: rng.randint(format.min_code, format.max_code)
            for address, format in enumerate(formats)
            if rng.random() < 0.6
        }
        for frame in rng.sample(range(frames), min(frames, 4) * bool(formats))
    }


def frames_for(dp, outputs):
    """How many input frames give at least so many output codes, over all channels."""
    return math.ceil(outputs * dp.sample_rate / dp.output_rate / dp.channels)


def _drawn_runs(dp, frames, seed):
    """Three runs: cut short by a reset, at the stated pace, and under stalls and writes.

    Each has at least `frames` frames, and more where a decimator would leave too few outputs. The
    last two are drawn until the model's output varies: random coefficients often silence a filter.
    """
    rng, stated = random.Random(seed), plan(dp)

    def run(written=False, **keys):
        rate = rng.choice(dp.rates) if dp.rates else None
        length = max(frames, frames_for(dp.at_rate(rate) if rate else dp, 8))
        writes = random_writes(dp, length, rng) if written else {}
        return Run(x=noise(dp, length, rng.getrandbits(32)), rate=rate, writes=writes, **keys)

    def active(**keys):
        return draw_until(lambda each: varies(expected(dp, each), dp.output), lambda: run(**keys))

    cut = run(taken=0.5, cut=stated.startup + stated.latency + frames // 2)
    cut.writes = random_writes(dp, 3, rng)
    paced = active(spacing=stated.clocks_per_sample)
    offered, taken = rng.choice([0.3, 0.8, 1]), rng.choice([0.2, 0.5, 0.9])
    return cut, paced, active(written=True, offered=offered, taken=taken)


def paced_cases(design_and_frames, count):
    """For seeds 1 to `count`, the design and the input that `check` plays at the stated pace."""
    for seed in range(1, count + 1):
        dp, frames = design_and_frames(seed)
        _, paced, _ = _drawn_runs(dp, frames, seed)
        yield dp, paced.x


def check(dp, frames=40, seed=0):
    """The core equals the model under stalls, writes and resets, and keeps its stated timing."""
    stated = plan(dp)
    cut, paced, stalled = _drawn_runs(dp, frames, seed)
    play(dp, cut, paced, stalled, seed=seed)
    assert cut.y == expected(dp, cut)[: len(cut.y)]
    assert_equals_model(dp, paced)
    assert_equals_model(dp, stalled)
    assert paced.waits == 0
    assert paced.outs[0] - paced.ins[0] == stated.latency
    return stated
