"""No input exceeds a bound, and the worst one all but reaches it."""

import math
import random
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt.analysis.bounds.error import bounds
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.fixed.equations import Block, Equation, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import OVERFLOWS
from fixfilt.model.stream import Model
from tests.activity import CORNERS, assert_corners, draw_until, is_active, traced
from tests.analysis.exact import (
    biquad,
    errors_lsb,
    random_filter,
    resonance,
)
from tests.analysis.trials import noise_gap, outcome, random_design, ranges_reached, trial
from tests.support import datapath_of, random_codes, random_datapath

Q15 = Format(True, 16, 15)


def _check(datapath, x, found):
    """`x` keeps to the ranges and to the error bound, and both were put to the test."""
    result = outcome(datapath, x, found)
    assert not result.faults
    assert result.ranges > 0
    assert result.error is not None
    return result


def _inputs(datapath, seed):
    worst = [worst_input(datapath, sign=sign, limit=300) for sign in (1, -1)]
    low, high = datapath.input_codes
    noise = random_codes(datapath.input, 200, seed)
    return np.concatenate([*worst, noise, [low] * 60, [high] * 60, [0] * 30])


def _drawn_case(generator, accept, seed):
    """A design of `generator(seed)` and its input, the first pair that `accept` takes."""
    rng = random.Random(seed)

    def draw():
        datapath = generator(rng.getrandbits(32))
        return datapath, _inputs(datapath, seed)

    return draw_until(lambda case: accept(*case), draw)


@pytest.mark.parametrize("seed", range(60))
def test_no_input_exceeds_a_bound_of_a_random_filter(seed):
    datapath, x = _drawn_case(partial(random_filter, headroom=(1, 10)), is_active, seed)
    assert _check(datapath, x, bounds(datapath)).error > 0


def _with_headroom(datapath, bits):
    """The same equations in signed formats with so many more integer bits."""
    steps, arriving = [], datapath.input
    for step in datapath.steps:
        if isinstance(step, Block):
            equations = (
                replace(each, format=Format(True, each.format.word + bits, each.format.frac))
                for each in step.equations
            )
            step = Block(step.name, arriving, tuple(equations))
            arriving = step.output
        steps.append(step)
    return datapath_of(*steps)


def _bounded_case(seed):
    """Arbitrary equations that round and cannot overflow, and an input that moves them all."""

    def generator(number):
        return _with_headroom(random_datapath(number), 1 + seed % 8)

    def accept(datapath, x):
        found = bounds(datapath)
        return found.safe and outcome(datapath, x, found).error and is_active(datapath, x)

    return _drawn_case(generator, accept, seed)


def _overflowing_case(seed):
    """Arbitrary equations, and an input that overflows one signal while another has a range."""

    def accept(datapath, x):
        _, overflows = traced(datapath, x)
        verdicts = {node.verdict for node in bounds(datapath).nodes.values()}
        return bool(overflows) and "cannot overflow" in verdicts

    return _drawn_case(random_datapath, accept, seed)


@pytest.mark.parametrize("seed", range(80))
def test_no_input_exceeds_a_bound_of_arbitrary_equations(seed):
    datapath, x = _bounded_case(seed)
    assert _check(datapath, x, bounds(datapath)).error > 0


@pytest.mark.parametrize("seed", range(40))
def test_ranges_hold_in_arbitrary_equations_beside_signals_that_overflow(seed):
    datapath, x = _overflowing_case(seed)
    result = outcome(datapath, x, bounds(datapath))
    assert not result.faults
    assert result.ranges > 0


def test_the_arbitrary_equations_reach_every_corner():
    wanted = CORNERS - {"wide", "channels", "writable"}
    assert_corners(map(_overflowing_case, range(15)), wanted)
    lost_with_headroom = {*OVERFLOWS, "modular", "unsigned", "one bit"}
    assert_corners(map(_bounded_case, range(15)), wanted - lost_with_headroom)


@pytest.mark.parametrize("seed", range(30))
def test_the_worst_input_reaches_99_percent_of_the_linear_range(seed):
    datapath = random_filter(seed)
    shares = ranges_reached(datapath, list(datapath.signals)[::2])
    assert 0.99 <= min(shares) <= max(shares) <= 1 + 1e-15


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 100))]
)
def test_the_bounds_of_a_random_spec_are_true_and_tight(seed):
    design = random_design(seed)
    found = trial(design)
    assert not found.faults
    assert found.error_reached is not None
    assert min(found.ranges_reached) >= 0.99
    assert abs(noise_gap(design, 1 << 14)[0]) < 1


@pytest.mark.parametrize("kind", ["cic_decimator", "cic_interpolator"])
@pytest.mark.parametrize("order", [1, 2])
def test_a_high_pass_beside_a_cic_is_not_taken_for_its_combs(kind, order):
    high = {"type": "highpass", "family": "butterworth", "order": order, "cutoff": 50}
    cic = {"type": kind, "order": order, "rate": 2}
    stages = (high, cic) if kind == "cic_decimator" else (cic, high)
    design = fixfilt.create(*stages, sample_rate=1000, input="s12/11")
    assert bounds(design).error_lsb <= 1
    _check(design, _inputs(design, 0), bounds(design))


def test_a_register_of_exact_width_is_safe_behind_a_quantizer():
    """The mean's rounding error seems to reach past -1, but its format does not."""
    total = Equation("y", (Term("x"), Term("x", 1), Term("x", 2)), Format(True, 17, 16), divisor=3)
    mean = Block("mean", Q15, (total,))
    pair = Block(
        "sum", mean.output, (Equation("y", (Term("x"), Term("x", 1)), Format(True, 18, 16)),)
    )
    assert bounds(datapath_of(mean, pair)).safe


def test_the_model_reaches_the_bound_with_poles_1e_5_from_the_circle():
    a = resonance(1 - 1e-5, 0.01)
    datapath = datapath_of(biquad("b", Q15, [2**-20], a, "s44/38", frac=40))
    node = bounds(datapath).nodes["b.y"]
    peak = Model(datapath).run(worst_input(datapath), raw=True).max()
    assert node.verdict == "cannot overflow"
    assert 0.99 * node.high <= peak <= node.high


@pytest.mark.parametrize("kind", ["cic_decimator", "cic_interpolator"])
@pytest.mark.parametrize(("order", "rate", "delay"), [(1, 2, 1), (3, 8, 1), (4, 25, 1), (3, 5, 2)])
@pytest.mark.parametrize("input", ["s12/11", "u8/0"])
def test_a_cic_wraps_without_overflow(kind, order, rate, delay, input):
    stage = {"type": kind, "order": order, "rate": rate, "delay": delay}
    stage |= {"prune": True} if kind == "cic_decimator" else {}
    design = fixfilt.create(stage, sample_rate=1000, input=input)
    found = bounds(design)
    assert found.safe
    assert found.error_lsb < 8
    if kind == "cic_decimator":
        assert next(iter(found.nodes.values())).verdict == "modular"
    _check(design, _inputs(design, 0)[:: 1 if kind == "cic_decimator" else 5], found)


@pytest.mark.parametrize("rounding", ["floor", "half_even"])
def test_an_input_aimed_at_the_rounding_errors_all_but_reaches_the_error_bound(rounding):
    """Each sample is chosen, of 128, for the rounding error that adds most to the last output."""
    a = resonance(0.9, 0.7)
    block = biquad("b", Q15, [0.3183], a, "s20/15", rounding=rounding)
    b0, a1, a2 = (coefficient.value for coefficient in block.coefficients.values())
    rounded = math.floor if rounding == "floor" else round
    x, y = [], [0, 0]
    for weight in signal.lfilter([1], [1, *a], np.eye(1, 80)[0])[::-1]:
        sums = {code: b0 * code + a1 * y[-1] + a2 * y[-2] for code in range(128)}
        x.append(min(sums, key=lambda code: weight * (rounded(sums[code]) - sums[code])))
        y.append(rounded(sums[x[-1]]))
    datapath = datapath_of(block)
    error = errors_lsb(datapath, x, Model(datapath).run(np.array(x), raw=True))[-1]
    assert 0.97 * bounds(datapath).error_lsb <= -error <= bounds(datapath).error_lsb


def test_against_the_ideal_filter_the_coefficients_add_their_l1_distance():
    sos = [[0.1234, 0.2, 0.05, 1, -1.1111, 0.5432]]
    stage = {"type": "biquad", "sos": sos, "coefficients": "s10/8", "state": "s30/26"}
    design = fixfilt.create(
        stage | {"form": "df1"}, sample_rate=1000, input="s16/15", output="s18/15"
    )
    impulse = np.eye(1, 400)[0]
    apart = signal.sosfilt(np.round(np.array(sos) * 256) / 256, impulse) - signal.sosfilt(
        sos, impulse
    )
    x = np.where(apart[::-1] > 0, 32767, -32768)
    error = (design.run(x, raw=True) - signal.sosfilt(sos, x))[-1]
    found = bounds(design, reference="ideal")
    assert found.shares["coefficients"][1] == pytest.approx(32768 * np.abs(apart).sum(), rel=1e-4)
    assert found.error_lsb - 1.1 <= error <= found.error_lsb


def test_the_bounds_of_a_run_time_rate_hold_at_each_setting():
    stage = {"type": "cic_decimator", "order": 3, "rate": 5, "rates": [2, 5, 12], "prune": True}
    design = fixfilt.create(stage, sample_rate=1000, input="s12/11", output="s8/7")
    found = bounds(design)
    assert found.safe
    for setting in map(design.at_rate, design.rates):
        _check(setting, _inputs(setting, 0), found)


@pytest.mark.parametrize(
    "stage",
    [
        {"type": "fir", "taps": [1.5]},
        {"type": "fir", "taps": [-1.25, 0.25]},
        {"type": "biquad", "sos": [[0.75, 0, 0, 1, -0.5, 0]]},
        {"type": "cic_decimator", "order": 1, "rate": 3, "gain": "none"},
    ],
)
@pytest.mark.parametrize("inner", ["s12/11", "s12/12", "u12/12"])
def test_a_clip_in_a_stages_output_is_not_taken_for_that_of_the_design(stage, inner):
    design = fixfilt.create(
        stage | {"output": inner}, sample_rate=1000, input="s24/23", output="s24/23"
    )
    levels = np.linspace(-(2**23), 2**23 - 1, 1001).astype(int)
    x = np.repeat([5_592_404, *levels], 30)
    y = Model(design, warn=False).run(x, raw=True)
    exact = design.reference(x, raw=True, coefficients="quantized").clip(-(2**23), 2**23 - 1)
    found = bounds(design)
    assert np.abs(y - exact).max() > found.linear_error_lsb
    assert not found.safe and found.error_lsb == math.inf
