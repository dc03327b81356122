"""CIC cores against integer convolution."""

from functools import reduce

import numpy as np
import pytest

import fixfilt
from tests.hdl.bench import Run, check, play
from tests.support import noise


def cic(kind, input="s8/0", channels=1, **keys):
    stage = {"type": f"cic_{kind}", "gain": "none", **keys}
    return fixfilt.create(
        stage, name="cic", sample_rate=1000, input=input, output="s40/0", channels=channels
    )


def filtered(x, order, length):
    taps = reduce(np.convolve, [np.ones(length, int)] * order)
    return np.transpose([np.convolve(column, taps)[: len(x)] for column in x.T])


def decimated(x, order, rate, delay=1):
    return filtered(x, order, rate * delay)[::rate].ravel().tolist()


def interpolated(x, order, rate, delay=1):
    stuffed = np.zeros((len(x) * rate, x.shape[1]), int)
    stuffed[::rate] = x
    return filtered(stuffed, order, rate * delay).ravel().tolist()


@pytest.mark.parametrize(
    ("order", "rate", "delay", "channels"), [(1, 1, 1, 1), (4, 3, 1, 1), (4, 5, 2, 1), (3, 9, 1, 2)]
)
def test_a_decimator_equals_convolution_at_full_speed(order, rate, delay, channels):
    dp = cic("decimator", order=order, rate=rate, delay=delay, channels=channels)
    inputs = noise(dp, 60), np.full((60, channels), -128), np.full((60, channels), 127)
    runs = [Run(x=x) for x in inputs]
    play(dp, *runs)
    for run in runs:
        assert run.y == decimated(run.x, order, rate, delay)
        assert run.waits == 0


@pytest.mark.parametrize(("rate", "subtractors"), [(4, 4), (5, 1), (25, 1)])
def test_combs_share_a_subtractor_when_the_rate_allows(rate, subtractors):
    text = cic("decimator", order=4, rate=rate).verilog()
    lines = [line for line in text.splitlines() if " - " in line and "frames_left" not in line]
    assert len(lines) == subtractors


@pytest.mark.parametrize(("rate", "channels"), [(5, 1), (25, 1), (12, 3)])
def test_pruned_shared_combs_equal_the_model(rate, channels):
    stage = {"type": "cic_decimator", "order": 4, "rate": rate, "prune": True, "gain": "shift"}
    dp = fixfilt.create(stage, name="cic", sample_rate=1000, input="s16/15", channels=channels)
    assert check(dp, frames=5 * rate).clocks_per_sample == 1


@pytest.mark.parametrize("rate", range(4, 13))
def test_a_decimator_keeps_its_timing_on_both_sides_of_each_change_of_architecture(rate):
    assert check(cic("decimator", order=3, rate=rate), frames=4 * rate).clocks_per_sample == 1


@pytest.mark.parametrize("channels", [1, 2])
def test_an_interpolator_stays_right_when_its_input_stalls(channels):
    dp = cic("interpolator", order=3, rate=5, delay=2, channels=channels)
    steady, starved = Run(x=noise(dp, 12)), Run(x=noise(dp, 12, 1), offered=0.03, taken=0.8)
    play(dp, steady, starved)
    assert max(np.diff(starved.outs)) > 20
    assert starved.y == interpolated(starved.x, 3, 5, 2)
    assert steady.y == interpolated(steady.x, 3, 5, 2)
    assert set(np.diff(steady.outs[channels - 1 :])) == {1}


def test_a_pdm_bit_is_read_as_plus_or_minus_one():
    dp = cic("decimator", input="pdm", order=3, rate=8)
    runs = [Run(x=x, taken=0.5) for x in (noise(dp, 80), np.ones((80, 1), int))]
    assert len(play(dp, *runs).i.payload) == 1
    assert [run.y for run in runs] == [decimated(run.x, 3, 8) for run in runs]
    assert runs[1].y[-1] == 8**3


@pytest.mark.parametrize(
    ("kind", "truth"), [("decimator", decimated), ("interpolator", interpolated)]
)
def test_the_rate_is_the_one_at_reset_or_else_that_of_the_spec(kind, truth):
    dp = cic(kind, order=3, rate=4, rates=[1, 4, 5, 7])
    x = noise(dp, 20)
    runs = {given: Run(x=x, rate=given, taken=0.8) for given in (7, 1, 5, 0, 6)}
    play(dp, *runs.values())
    for given, run in runs.items():
        assert run.y == truth(x, 3, given if given in (1, 5, 7) else 4)


@pytest.mark.parametrize(("multipliers", "rates"), [("auto", "3..60"), ("logic", "5..9")])
def test_the_gain_is_unity_at_every_rate(multipliers, rates):
    stage = {"type": "cic_decimator", "order": 3, "rate": 5, "rates": rates}
    target = {"multipliers": multipliers}
    dp = fixfilt.create(stage, name="cic", sample_rate=1000, input="s12/11", target=target)
    runs = [Run(x=np.full((40, 1), code), rate=r) for r in range(5, 10) for code in (-2048, 1234)]
    play(dp, *runs)
    assert [run.y[-1] for run in runs] == [-2048, 1234] * 5
