"""CIC filters against integer convolution and the published pruning tables."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import fixfilt
from fixfilt.design.filters.cic import CicDecimator, CicInterpolator
from fixfilt.structures.cic import register_widths
from fixfilt.structures.hogenauer import pruned_bits
from tests.support import random_codes


def convolved(x, order, length, up=1, down=1):
    y = np.zeros(len(x) * up, dtype=object)
    y[::up] = [int(code) for code in x]
    for _ in range(order):
        y = np.convolve(y, np.ones(length, dtype=object))[: len(y)]
    return y[::down].tolist()


def stimulus(format, hold):
    """Noise first, so that the integrators hold odd values when full scale arrives."""
    noise = random_codes(format, hold).tolist()
    return noise + [format.min_code] * hold + noise + [format.max_code] * hold


def make(stage, input="s16/15", **keys):
    return fixfilt.create(stage, sample_rate=1e6, input=input, **keys)


SHAPES = [(1, 1, 1), (1, 7, 1), (2, 8, 1), (3, 5, 2), (4, 25, 1), (5, 6, 3), (6, 16, 1)]


@pytest.mark.parametrize("input", ["s16/0", "u12/0", "s1/0", "s60/0"])
@pytest.mark.parametrize(("order", "rate", "delay"), SHAPES)
def test_without_gain_correction_it_is_the_convolution(order, rate, delay, input):
    keys = {"order": order, "rate": rate, "delay": delay, "gain": "none"}
    down = make(CicDecimator(**keys), input, output="s100/0")
    x = stimulus(down.input, order * rate * delay + rate + 3)
    assert down.run(x, raw=True).tolist() == convolved(x, order, rate * delay, down=rate)
    up = make(CicInterpolator(**keys), input, output="s100/0")
    x = stimulus(up.input, order * delay + 9)
    assert up.run(x, raw=True).tolist() == convolved(x, order, rate * delay, up=rate)


@pytest.mark.parametrize(("order", "rate", "delay"), SHAPES)
def test_exact_gain_is_one_rounding_of_the_true_quotient(order, rate, delay):
    for kind, change in ((CicDecimator, "down"), (CicInterpolator, "up")):
        design = make(kind(order=order, rate=rate, delay=delay))
        x = stimulus(design.input, order * rate * delay + rate)
        gain = (rate * delay) ** order // (rate if change == "up" else 1)
        sums = convolved(x, order, rate * delay, **{change: rate})
        y = design.run(x, raw=True).tolist()
        assert y == [round(Fraction(total, gain)) for total in sums]
        assert (min(y), y[-1]) == (-32768, 32767)


def test_shift_gain_drops_the_growth():
    design = make(CicDecimator(order=4, rate=25, gain="shift"), rounding="floor")
    x = stimulus(design.input, 150)
    assert design.run(x, raw=True).tolist() == [s >> 19 for s in convolved(x, 4, 25, down=25)]


@pytest.mark.parametrize(
    ("order", "rate", "input", "output", "full", "dropped"),
    [
        (4, 25, "s16/15", "s16/15", 35, [1, 6, 9, 13, 14, 15, 16, 17]),
        (5, 128, "s8/7", "s24/23", 43, [0, 0, 0, 5, 10, 13, 14, 15, 16, 16]),
    ],
)
def test_published_pruning(order, rate, input, output, full, dropped):
    assert pruned_bits(order, rate, 19) == dropped
    stage = CicDecimator(order=order, rate=rate, gain="shift", prune=True)
    design = make(stage, input, output=output)
    assert register_widths(design.stages[0]) == [full - bits for bits in dropped]


@pytest.mark.filterwarnings("ignore::fixfilt.OverflowWarning")
@pytest.mark.parametrize(
    ("order", "rate", "input", "output"),
    [
        (4, 25, "s16/15", "s16/15"),
        (5, 128, "s8/7", "s24/23"),
        (4, 32, "s16/15", "s16/15"),
        (3, 16, "u8/8", "u14/14"),
        (3, 10, "u8/8", "u8/8"),
    ],
)
def test_pruning_never_wraps_at_full_scale(order, rate, input, output):
    design = make(CicDecimator(order=order, rate=rate, prune=True), input, output=output)
    x = stimulus(design.input, (order + 20) * rate)
    assert np.abs(design.run(x, raw=True) - design.reference(x, raw=True)).max() < 4


@pytest.mark.parametrize(("order", "rate", "delay"), [(1, 4, 1), (3, 5, 1), (4, 25, 1), (2, 3, 2)])
def test_interpolator_widths_are_the_least_that_hold_every_input(order, rate, delay):
    design = make(CicInterpolator(order=order, rate=rate, delay=delay), "s8/7")
    widths = [1] * order
    for x in product([-128, 127], repeat=order * delay + 1):
        y = np.array(x)
        for _ in range(order):
            y = y - np.concatenate([[0] * delay, y[:-delay]])
        y = np.kron(y, [1] + [0] * (rate - 1))
        for j in range(order):
            y = np.cumsum(y)
            widths[j] = max(widths[j], int(max(y.max(), -y.min() - 1)).bit_length() + 1)
    assert register_widths(design.stages[0])[:order] == widths


@pytest.mark.parametrize("kind", [CicDecimator, CicInterpolator])
def test_every_run_time_rate_has_unity_gain(kind):
    design = make(kind(order=3, rate=8, rates="2..13"))
    assert design.rates == tuple(range(2, 14))
    for rate in (2, 3, 8, 13):
        x = stimulus(design.input, 5 * rate)
        change = {"down": rate} if kind is CicDecimator else {"up": rate}
        gain = rate ** (3 if kind is CicDecimator else 2)
        y = design.at_rate(rate).run(x, raw=True)
        assert np.abs(y - np.array(convolved(x, 3, rate, **change)) / gain).max() < 0.75
        assert (y.min(), y[-1]) == (-32768, 32767)


def test_pdm_bits_are_plus_and_minus_one():
    design = make(CicDecimator(order=4, rate=16, gain="none"), "pdm", output="s18/0")
    bits = [*np.random.default_rng(0).integers(0, 2, 200), *[1] * 100, *[0] * 100]
    expected = convolved([2 * bit - 1 for bit in bits], 4, 16, down=16)
    assert design.run(bits, raw=True).tolist() == expected
    with pytest.raises(fixfilt.InputError, match="sample 1 is 2, not a PDM bit"):
        design.run([1, 2], raw=True)


def test_the_nominal_rate_must_be_a_setting():
    with pytest.raises(fixfilt.InputError, match="rate = 5 is not among `rates`"):
        CicDecimator(order=2, rate=5, rates=[4, 8])
    with pytest.raises(fixfilt.InputError, match="rate 3 is not built into this design"):
        make(CicDecimator(order=2, rate=4, rates=[4, 8])).at_rate(3)
