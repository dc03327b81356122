"""Serial cores, clock by clock, against the reference interpreter."""

import random
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from amaranth.back import rtlil
from amaranth.hdl import Module, ResetInserter, Signal
from amaranth.sim import Simulator

import fixfilt
from fixfilt.fixed.equations import Block, Coefficient, Equation, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS
from fixfilt.fixed.target import Target
from fixfilt.hdl.core import Core
from fixfilt.hdl.plan import plan
from fixfilt.hdl.serial import plan_serial
from fixfilt.hdl.unit import UnitContext
from tests.activity import CORNERS, assert_corners
from tests.hdl.bench import (
    Run,
    assert_equals_model,
    check,
    paced_cases,
    play,
    random_writes,
)
from tests.hdl.designs import seeds
from tests.support import NARROW, datapath_of, noise, random_datapath

QUICK = 8
CLOCKS = [None, 90e6, 200e6]  # The fewest clocks, the least logic, and the deepest pipeline.


def serial(dp, **keys):
    return replace(dp, target=Target(architecture="serial", **keys))


def design(*stages, input="s16/15", channels=1, **target):
    target = {"architecture": "serial", **target}
    return fixfilt.create(*stages, sample_rate=48000, input=input, channels=channels, target=target)


def whole(word, signed=True):
    return Format(signed, word, 0)


def assert_equal_on(dp, codes):
    run = Run(x=np.array(codes).reshape(-1, dp.channels))
    play(dp, run)
    assert_equals_model(dp, run)


def equations_and_frames(seed):
    rng = random.Random(seed)
    words = rng.choice([NARROW, (7, 8, 9), (17, 18, 19, 35, 36, 70)])
    channels = rng.choice([1, 1, 2, 3])
    dp = random_datapath(seed, words, channels, writable=seed % 2, checksums=seed % 4 != 0)
    width = rng.choice([16, 18, 25] if max(words) > 24 else [8, 16, 18])
    dp = serial(dp, dsp_width=width, clock=CLOCKS[seed % 3])
    # About as many clocks for a long program as for a short one.
    return dp, min(48, max(4, 600 // (plan(dp).clocks_per_sample * channels)))


@pytest.mark.parametrize("seed", seeds(QUICK, 14))
def test_random_equations(seed):
    assert "serial" in check(*equations_and_frames(seed), seed).architectures


def test_the_quick_random_equations_reach_every_corner():
    assert_corners(paced_cases(equations_and_frames, QUICK), CORNERS - {"long delay"})


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("divisor", [4, 6])
def test_every_input_is_rounded_and_confined_as_in_the_model(rounding, divisor):
    """Six quantizers share the engine, and the output packs their results side by side."""
    kinds = [(signed, overflow) for signed in (True, False) for overflow in OVERFLOWS]
    equations = [
        Equation(f"q{n}", (Term("x"),), whole(3, signed), rounding, overflow, divisor)
        for n, (signed, overflow) in enumerate(kinds)
    ]
    equations.append(Equation("q6", (Term("x"),), whole(6), "ceil", divisor=2))
    packed = tuple(Term(each.name, 0, 16**n) for n, each in enumerate(equations))
    block = Block("b", whole(6), (*equations, Equation("y", packed, whole(32))))
    assert_equal_on(serial(datapath_of(block)), range(-32, 32))


STRUCTURES = {
    "df1": {"form": "df1", "error_feedback": False},
    "feedback": {"form": "df1", "error_feedback": True},
    "df2": {"form": "df2"},
    "df2t": {"form": "df2t"},
    "delta": {"form": "delta"},
    "mirrored": {"form": "delta", "cutoff": 23000},
    "writable": {"form": "delta", "writable": True},
}


@pytest.mark.parametrize("keys", STRUCTURES.values(), ids=STRUCTURES)
def test_every_form_of_section(keys):
    dp = design({"type": "lowpass", "order": 3, "cutoff": 900} | keys, clock=48e6)
    assert check(dp, frames=8).multipliers == 1


def test_integer_loops_and_averages_share_the_multiplier_with_a_fir_filter():
    dp = design(
        {"type": "moving_average", "length": 5},
        {"type": "lpf4", "alpha": "1/12", "beta": "1/4"},
        {"type": "fir", "taps": [0.1, 0.8, 0.1]},
        {"type": "dc_blocker", "alpha": "1/10"},
    )
    assert check(dp, frames=10).multipliers == 1


def leaky(source="fixed", input=16):
    gain = Coefficient("gain", 77, Format(True, 8, 7), source)
    terms = Term("x", 0, Fraction(1), gain), Term("y", 1, Fraction(-1, 2))
    return Block("b", whole(input), (Equation("y", terms, whole(16), "half_up", "saturate"),))


def test_256_channels_keep_their_own_state_and_lose_it_in_a_reset():
    dp = serial(datapath_of(leaky(), channels=256))
    before, after = Run(x=noise(dp, 2, 1)), Run(x=noise(dp, 2, 2))
    play(dp, before, after)
    assert_equals_model(dp, before)
    assert_equals_model(dp, after)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_swap_never_makes_the_input_wait(channels):
    dp = serial(datapath_of(leaky("port"), channels=channels))
    writes = {frame: {0: 3 * frame - 50} for frame in range(0, 40, 3)}
    run = Run(x=noise(dp, 40), spacing=plan(dp).clocks_per_sample, writes=writes)
    play(dp, run)
    assert_equals_model(dp, run)
    assert run.waits == 0


def test_a_sample_keeps_its_coefficients_after_its_result_has_left():
    gain = Coefficient("gain", 3, whole(4), "port")
    tail = [Equation(f"s{n + 1}", (Term(f"s{n}", 0, 1, gain),), whole(12)) for n in range(3)]
    first = Equation("s0", (Term("x"), Term("s3", 1)), whole(12))
    out = Equation("y", (Term("s0"),), whole(12))
    dp = serial(datapath_of(Block("b", whole(8), (first, *tail, out))))
    stated = plan(dp)
    assert stated.latency + 10 < stated.clocks_per_sample
    run = Run(x=noise(dp, 9), writes={2: {0: 5}, 4: {0: -7}, 6: {0: 1}})
    play(dp, run)
    assert_equals_model(dp, run)


def test_writable_coefficients_of_many_exponents_go_through_a_barrel_shifter():
    codes = [Coefficient(f"c{n}", 5 - n, Format(n != 3, 5 + n % 2, n), "port") for n in range(8)]
    terms = tuple(Term("x", n % 3, Fraction((-1) ** n), code) for n, code in enumerate(codes))
    block = Block("b", whole(8), (Equation("y", terms, Format(True, 22, 7)),))
    dp = serial(datapath_of(block))
    run = Run(x=noise(dp, 12), writes=random_writes(dp, 12, random.Random(1)))
    ((_, engine),) = play(dp, run).plan.units
    assert_equals_model(dp, run)
    assert (len(engine.program.shifts), len(engine.program.pre_shifts)) == (1, 8)


def test_limbs_that_wrap_away_take_no_cycle():
    block = Block("b", whole(50), (Equation("y", (Term("x"), Term("x", 1, 3)), whole(8)),))
    assert len(plan_serial([block], UnitContext()).program.cycles) == 2
    check(serial(datapath_of(block)), frames=6)


@pytest.mark.parametrize("width", [8, 16, 18])
@pytest.mark.parametrize("source", ["fixed", "port"])
def test_there_is_one_multiplier_and_it_fits_the_dsp(width, source):
    dp = serial(datapath_of(leaky(source, input=40)), dsp_width=width)
    (cell,) = re.findall(r"cell \$mul .*?\n\s*end", rtlil.convert(Core(dp)), re.DOTALL)
    assert max(map(int, re.findall(r"[AB]_WIDTH (\d+)", cell))) == width


def test_a_copy_counts_no_multiplier():
    block = Block("b", whole(8), (Equation("y", (Term("x", 1),), whole(8)),))
    assert check(serial(datapath_of(block)), frames=6).multipliers == 0


def test_spare_clocks_are_spent_on_a_smaller_engine():
    terms = tuple(Term("x", n, Fraction(99991 + 2 * n, 8**n)) for n in range(6))
    blocks = [Block("b", whole(18), (Equation("y", terms, whole(36)),))]
    fastest = plan_serial(blocks, UnitContext())
    limits = [fastest.clocks_per_sample + spare for spare in (0, 5, 10, 1000)]
    engines = [plan_serial(blocks, UnitContext(clocks=limit)) for limit in limits]
    assert all(each.clocks_per_sample <= most for each, most in zip(engines, limits, strict=True))
    sizes = [engine.luts for engine in engines]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] < fastest.luts


def test_a_reset_inserter_clears_it_too():
    dp, clear, m = serial(datapath_of(leaky())), Signal(), Module()
    core = Core(dp)
    m.submodules.core = ResetInserter(clear)(core)
    firsts = []

    async def bench(ctx):
        for signal, value in ((core.i.payload, 1280), (core.i.valid, 1), (core.o.ready, 1)):
            ctx.set(signal, value)
        for _ in range(2):
            firsts.extend(await ctx.tick().sample(core.o.payload).until(core.o.valid))
            await ctx.tick().repeat(40)
            ctx.set(clear, 1)
            await ctx.tick()
            ctx.set(clear, 0)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert firsts == [770, 770]


def test_an_exact_sum_is_not_made_even_like_its_neighbour():
    """The tables share columns, so the rule for ties may be on for a sum that rounds nothing."""
    equations = (
        Equation("a", (Term("x"),), whole(4), "floor", divisor=4),
        Equation("b", (Term("a"), Term("x")), whole(6), "half_even", divisor=2),
        Equation("y", (Term("b"), Term("a")), whole(6)),
    )
    assert_equal_on(serial(datapath_of(Block("b", whole(6), equations))), range(-32, 32))
