"""Whole cores against the model: under gaps, backpressure, writes and resets, and in company."""

import random

import numpy as np
import pytest
from amaranth.hdl import ClockDomain, DomainRenamer, Module, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.sim import Simulator

from fixfilt.hdl.plan import plan
from tests.activity import assert_corners
from tests.hdl.bench import Run, assert_equals_model, check, paced_cases, play
from tests.hdl.designs import BIQUAD, design, random_equations, random_stages, seeds
from tests.support import active_noise, noise

EVERY = ("parallel", "auto", "auto", "serial")
WRITABLE = BIQUAD | {"writable": True}
AVERAGE = {"type": "moving_average", "length": 12}
QUICK = 7


def equations_and_frames(seed):
    """Enough frames to come through the longest delay, where that is quick to simulate."""
    dp = random_equations(seed)
    longest = max(depth for block in dp.blocks for depth in block.depths.values())
    if plan(dp).clocks_per_sample * dp.channels <= 3:
        return dp, longest + 16
    return dp, max(10, 16 // dp.channels)


def random_filters(seed):
    return random_stages(seed, architectures=[EVERY[seed % len(EVERY)]])


@pytest.mark.parametrize("seed", seeds(QUICK, 45))
def test_random_equations_equal_the_model_and_keep_their_timing(seed):
    check(*equations_and_frames(seed), seed)


def test_the_quick_random_equations_reach_every_corner():
    assert_corners(paced_cases(equations_and_frames, QUICK))


@pytest.mark.parametrize("seed", seeds(QUICK, 45))
def test_random_filters_equal_the_model_and_keep_their_timing(seed):
    dp = random_filters(seed)
    check(dp, frames=24 // dp.channels, seed=seed)


def test_the_quick_random_filters_reach_every_architecture():
    designs = [random_filters(seed) for seed in range(1, QUICK + 1)]
    built = {name for dp in designs for name in dp.plan().architectures}
    assert built >= {"parallel", "serial", "cic"}
    assert any(dp.pdm for dp in designs)


@pytest.mark.parametrize("channels", [1, 2, 7, 256])
def test_a_parallel_core_takes_a_sample_in_every_clock(channels):
    dp = design(BIQUAD, channels=channels)
    run = Run(x=active_noise(dp, 3))
    core = play(dp, run)
    assert_equals_model(dp, run)
    assert run.ins == list(range(3 * channels))
    assert run.outs == [clock + core.latency for clock in run.ins]


@pytest.mark.parametrize("target", [{"clock": 48000 * 4}, {"architecture": "serial"}])
def test_a_slower_core_takes_samples_as_fast_as_it_states_and_no_faster(target):
    dp = design(BIQUAD | {"sos": BIQUAD["sos"] * 2}, **target)
    run = Run(x=noise(dp, 8))
    core = play(dp, run)
    assert set(np.diff(run.ins)) == {core.clocks_per_sample}


@pytest.mark.parametrize("channels", [1, 3])
def test_a_delay_line_in_ram_is_right_from_the_first_sample_after_a_reset(channels):
    dp = design(AVERAGE, channels=channels)
    assert "history" in dp.verilog()
    full = Run(x=np.full((30, channels), 32767))
    after = Run(x=noise(dp, 30), offered=0.7, taken=0.7)
    play(dp, full, after)
    sums = [np.convolve(column, np.ones(12, int))[:30] for column in after.x.T]
    assert after.y == np.rint(np.transpose(sums) / 12).ravel().tolist()


@pytest.mark.parametrize("architecture", ["parallel", "serial"])
def test_a_swap_falls_between_two_frames_for_every_stage_at_every_rate(architecture):
    up, down = (
        {"type": f"cic_{kind}ator", "order": 1, "rate": 2} for kind in ("interpol", "decim")
    )
    dp = design(WRITABLE, up, WRITABLE, down, WRITABLE, channels=2, architecture=architecture)
    check(dp, frames=6)


def test_a_swap_keeps_the_state_and_a_reset_restores_the_coefficients():
    integrator = {**WRITABLE, "sos": [[0.5, 0, 0, 1, -0.5, 0]]}
    dp = design(integrator)
    address = {path.rpartition(".")[2]: n for n, path in enumerate(dp.writable)}
    writes = {2: {address["b0"]: 0, address["a1"]: -1 << 14}}
    swapped, fresh = Run(x=np.full((4, 1), 1024), writes=writes), Run(x=np.full((3, 1), 1024))
    play(dp, swapped, fresh)
    assert swapped.y == [512, 768, 192, 48]
    assert fresh.y == [512, 768, 896]


def test_cores_chain_inside_another_design_in_its_own_domain_with_its_own_reset():
    first = design({"type": "cic_decimator", "order": 3, "rate": 4, "rates": [4, 5]})
    second = design(AVERAGE, BIQUAD)
    m, clear = Module(), Signal()
    m.domains.audio = ClockDomain(reset_less=True)
    a, b = first.core(), second.core()
    m.submodules += [DomainRenamer("audio")(ResetInserter(clear)(core)) for core in (a, b)]
    wiring.connect(m, a.o, b.i)
    x, rng, results = noise(first, 60)[:, 0], random.Random(0), {}

    async def stream(ctx):
        waiting, got = x.tolist(), []
        for _ in range(200):
            ctx.set(a.i.valid, bool(waiting))
            ctx.set(a.i.payload, waiting[0] if waiting else 0)
            ctx.set(b.o.ready, ready := rng.random() < 0.5)
            *_, takes, gives, code = await ctx.tick("audio").sample(
                a.i.ready, b.o.valid, b.o.payload
            )
            del waiting[:takes]
            got += [code] * (gives and ready)
        return got

    async def bench(ctx):
        results[4] = await stream(ctx)  # Straight from power-up, at the spec's rate.
        ctx.set(a.rate, 5)
        ctx.set(clear, 1)
        await ctx.tick("audio")
        ctx.set(clear, 0)
        results[5] = await stream(ctx)

    simulator = Simulator(m)
    simulator.add_clock(1e-6, domain="audio")
    simulator.add_testbench(bench)
    simulator.run()
    for rate in (4, 5):
        model = first.at_rate(rate).model(warn=False)
        assert (
            results[rate] == second.model(warn=False).run(model.run(x, raw=True), raw=True).tolist()
        )
