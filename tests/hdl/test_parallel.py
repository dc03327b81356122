"""The parallel engine's arithmetic, and what it is built from."""

import random
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from fixfilt.fixed.bits import signed_digits
from fixfilt.fixed.equations import Block, Equation, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS
from fixfilt.fixed.target import Target
from fixfilt.hdl.parallel.constants import adder_graph
from tests.activity import assert_corners, draw_until, is_active
from tests.hdl.bench import Run, assert_equals_model, check, expected, play
from tests.hdl.designs import BIQUAD, design, products, seeds
from tests.support import datapath_of, noise


def tiny_equation(rng, rounding):
    """A few bits wide, where ranges are tight and every tie and limit is soon reached."""

    def format():
        return Format(rng.random() < 0.75, rng.choice([1, 1, 2, 2, 3, 4]), rng.randint(0, 2))

    def scale():
        return Fraction(rng.choice([1, 1, -1, -1, 3, -5]), rng.choice([1, 2, 2, 4, 8]))

    terms = [
        Term("x", 0, scale()),
        *(Term(name, 1, scale()) for name in "xy" if rng.random() < 0.5),
    ]
    modes = rounding, rng.choice(OVERFLOWS)
    equation = Equation("y", tuple(terms), format(), *modes, rng.choice([1, 1, 1, 3, 5, 6, 12]))
    target = Target(multipliers=rng.choice(["logic", "dsp"]), clock=rng.choice([None, 2e4]))
    return replace(datapath_of(Block("b", format(), (equation,))), target=target)


def shows_its_rounding(dp, x):
    """Whether each other rounding mode would give another output: `x` meets the ties."""
    (block,) = dp.blocks
    (equation,) = block.equations

    def output(rounding):
        changed = replace(block, equations=(replace(equation, rounding=rounding),))
        return expected(datapath_of(changed), Run(x=x))

    return [*map(output, ROUNDINGS)].count(output(equation.rounding)) == 1


def tiny_case(seed):
    """A tiny equation, and an input that makes its output vary."""
    rng = random.Random(seed)
    roundings = [*ROUNDINGS, *["half_even"] * 4]

    def draw():
        dp = tiny_equation(rng, roundings[seed % len(roundings)])
        return dp, noise(dp, 48, seed)

    def accept(case):
        # The first seed of each mode must meet ties of both signs, which rules out some formats.
        return is_active(*case) and (seed > len(roundings) or shows_its_rounding(*case))

    return draw_until(accept, draw)


@pytest.mark.parametrize("seed", seeds(30, 400))
def test_tiny_equations_equal_the_model(seed):
    dp, x = tiny_case(seed)
    run = Run(x=x)
    play(dp, run)
    assert_equals_model(dp, run)


def test_the_quick_tiny_equations_reach_every_mode():
    wanted = {*ROUNDINGS, *OVERFLOWS, "unsigned", "one bit", "divisor", "feedback"}
    assert_corners(map(tiny_case, range(1, 31)), wanted)


def test_tiny_equations_that_stay_constant_equal_the_model():
    """Logic that a range of one value rules out is not built, which is a corner of its own."""
    rng = random.Random(0)

    def constant(dp):
        return len(set(expected(dp, Run(x=noise(dp, 16))))) == 1

    for rounding in ROUNDINGS:
        dp = draw_until(constant, partial(tiny_equation, rng, rounding))
        run = Run(x=noise(dp, 16))
        play(dp, run)
        assert run.y == expected(dp, run)


def test_a_tie_below_a_one_bit_format_saturates():
    bit = Format(True, 1, 0)
    terms = Term("x"), Term("y", 1, Fraction(1, 2))
    dp = datapath_of(Block("b", bit, (Equation("y", terms, bit, "half_even", "saturate"),)))
    run = Run(x=np.array([[-1], [-1], [0], [0]]))
    play(dp, run)
    assert run.y == [-1, -1, 0, 0]


@pytest.mark.parametrize("clock", [None, 1e5], ids=["reciprocal", "long division"])
@pytest.mark.parametrize("divisor", [3, 10, 12])
def test_division_is_exact_over_the_whole_range(divisor, clock):
    format = Format(True, 7, 0)
    equation = Equation("y", (Term("x"),), format, "half_even", divisor=divisor)
    dp = datapath_of(Block("b", format, (equation,)))
    run = Run(x=np.arange(-64, 64)[:, None])
    core = play(replace(dp, target=Target(clock=clock)), run)
    assert run.y == [round(Fraction(code, divisor)) for code in range(-64, 64)]
    assert (core.clocks_per_sample > 1) == bool(clock)


def test_signed_digits_add_up_and_are_never_neighbours():
    for number in range(-600, 600):
        digits = signed_digits(number)
        assert sum(sign << shift for sign, shift in digits) == number
        assert all(high - low > 1 for (_, low), (_, high) in pairwise(digits))


def test_recipes_make_every_constant_from_earlier_ones():
    rng = random.Random(0)
    deep = 0
    for _ in range(60):
        constants = [rng.getrandbits(rng.choice([4, 12, 30])) | 1 for _ in range(rng.randint(1, 5))]
        made = {1}
        for multiple, pair in adder_graph(constants).items():
            assert {digit.multiple for digit in pair} <= made
            assert sum(digit.sign * (digit.multiple << digit.shift) for digit in pair) == multiple
            made.add(multiple)
        assert made >= set(constants)
        deep += len(made - {1, *constants}) > 0
    assert deep >= 40, "few recipes needed a multiple in between"


def test_recipes_share_a_common_pattern():
    # 85 = 5 * 17 and 645 = 5 * 129. Their plain signed digits take three adders each.
    assert len(adder_graph([85, 645])) == 3


@pytest.mark.parametrize("writable", [False, True])
def test_either_kind_of_multiplier_can_be_forced(writable):
    stage = BIQUAD | {"writable": writable}
    for multipliers, count in (("logic", 0), ("dsp", 5)):
        dp = design(stage, multipliers=multipliers)
        assert dp.plan().multipliers == products(dp) == count
    check(design(stage, multipliers="logic"), frames=8)


def test_only_constants_with_many_digits_get_a_dsp_block():
    assert products(design(BIQUAD | {"sos": [[0.3125, 0.75, 0.1893, 1, -0.5, 0.375]]})) == 1


@pytest.mark.parametrize("target", [{}, {"multipliers": "dsp"}, {"clock": 50e6}])
def test_powers_of_two_take_no_multiplier(target):
    stages = [
        {"type": "lpf1", "alpha": "1/256"},
        {"type": "lpf2", "alpha": "1/16"},
        *[{"type": "lpf6", "alpha": "1/128", "beta": "1/8"}] * 4,
        {"type": "moving_average", "length": 64},
    ]
    dp = design(*stages, **target)
    assert dp.plan().multipliers == products(dp) == 0


def test_wide_operands_are_cut_to_the_dsp_width():
    dp = design(BIQUAD | {"state": "s30/27", "writable": True}, dsp_width=16, multipliers="dsp")
    assert dp.plan().multipliers == products(dp) == 3 * (1 * 2) + 2 * (2 * 2)


def test_a_sliver_past_the_dsp_width_takes_no_block_of_its_own():
    dp = design(BIQUAD | {"coefficients": "s19/17", "state": "s19/16", "writable": True})
    assert check(dp, frames=8).multipliers == products(dp) == 5


def test_a_longer_cascade_has_no_slower_stage():
    def delay(sections):
        dp = design(BIQUAD | {"sos": BIQUAD["sos"] * sections, "writable": True})
        ((_, engine),) = dp.plan().units
        return engine.schedule.delay

    assert delay(6) == pytest.approx(delay(2), abs=0.2)


@pytest.mark.slow
def test_a_long_fir_on_many_channels_elaborates():
    taps = [2.0**-12 * (1 + n % 3) for n in range(1024)]
    dp = design({"type": "fir", "taps": taps}, channels=8)
    assert "history" in dp.verilog()
