"""That each stimulus reaches what it is there for. The judges are recurrences written out here."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt.verify.stimulus.standard import soak_stimulus, standard_stimuli
from tests.activity import traced
from tests.support import random_datapath


def design(word, frac):
    """Two DF1 sections with `frac` bits to their coefficients, and those as integers."""
    sos = signal.ellip(4, 1, 50, 0.3, output="sos")
    sos[:, :3] *= (sos[:, 3:].sum(axis=1) / sos[:, :3].sum(axis=1))[:, None]
    codes = (np.rint(sos * 2**frac).astype(np.int64) | [1, 0, 1, 0, 1, 0]).tolist()
    stage = {"type": "biquad", "sos": (np.array(codes) / 2**frac).tolist(), "form": "df1"}
    stage |= {"coefficients": f"s{frac + 2}/{frac}", "state": f"s{word}/{word - 1}"}
    return fixfilt.create(stage, sample_rate=1000, input=f"s{word}/{word - 1}"), codes


def recurrence(x, rows, word, slip=(None, 0), unclipped=None):
    """half_even and saturate. `slip` is a section, and what it adds to its sum."""
    for number, (b0, b1, b2, a0, a1, a2) in enumerate(rows):
        y, x1, x2, y1, y2 = [], 0, 0, 0, 0
        for x0 in x:
            total = b0 * x0 + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2
            whole, rest = divmod(total + slip[1] * (slip[0] == number), a0)
            whole += 2 * rest > a0 or (2 * rest == a0 and whole % 2)
            if unclipped is not None:
                unclipped.add((number, whole))
            y.append(min(max(whole, -(1 << word - 1)), (1 << word - 1) - 1))
            x1, x2, y1, y2 = x0, x1, y[-1], y1
        x = y
    return x


def named(played, name):
    return [stimulus.codes[:, 0].tolist() for stimulus in played if stimulus.name == name]


@pytest.mark.parametrize(("word", "frac"), [(16, 16), (24, 28)])
def test_ties_and_clipping_edges_are_met(word, frac):
    core, rows = design(word, frac)
    played = standard_stimuli(core, 4000, search=1 << 21)
    for slip in [(0, 1), (0, -1), (1, 1), (1, -1)]:
        inputs = named(played, "ties")
        assert any(recurrence(x, rows, word) != recurrence(x, rows, word, slip) for x in inputs)
    met, top = set(), 1 << word - 1
    for x in named(played, "clipping edges"):
        recurrence(x, rows, word, unclipped=met)
    assert {(n, code) for n in (0, 1) for code in (-top - 1, -top, top - 1, top)} <= met


@pytest.mark.parametrize("rate", [1, 5])
def test_the_worst_case_reaches_the_bound_both_ways(rate):
    sos = signal.cheby1(4, 3, 0.1, output="sos")
    stages = [{"type": "biquad", "sos": sos.tolist()}, {"type": "decimate", "rate": rate}]
    core = fixfilt.create(*stages[: 1 + (rate > 1)], sample_rate=1000, input="s12/0")
    (x,) = named(standard_stimuli(core, 20_000), "worst case")
    bound = 2047 * np.abs(signal.sosfilt(sos, signal.unit_impulse(5000))).sum()
    y = signal.sosfilt(sos, x)[::rate]
    assert min(y.max(), -y.min()) > 0.99 * bound


def test_the_constants_and_the_impulse_are_full_scale():
    core = fixfilt.create({"type": "moving_average", "length": 3}, sample_rate=1, input="s70/0")
    played = standard_stimuli(core, 200)
    assert set(*named(played, "maximum")) == {2**69 - 1}
    assert set(*named(played, "minimum")) == {-(2**69)}
    assert named(played, "impulse")[0][:3] == [2**69 - 1, 0, 0]


@pytest.mark.parametrize("seed", [1, 4, 6, 9, 15, 24])
def test_any_equations_get_legal_stimuli(seed):
    words = (1, 2, 8, 24, 64, 65, 200) if seed % 2 else (1, 2, 5, 16, 24)
    core = random_datapath(seed, words, channels=1 + seed % 3, writable=seed % 4 == 0)
    low, high = core.input_codes
    played = standard_stimuli(core, 300, search=1 << 14)
    for stimulus in played:
        assert stimulus.codes.shape[1] == core.channels
        assert low <= stimulus.codes.min() <= stimulus.codes.max() <= high
    x = np.concatenate([stimulus.codes for stimulus in played])
    assert (x.min(), x.max()) == (low, high)
    traces, _ = traced(core, x)
    assert traces["output"].min() < traces["output"].max()


def test_a_soak_takes_no_more_memory_when_it_is_longer():
    core, peaks = design(16, 16)[0], []
    for frames in (300_000, 3_000_000):
        tracemalloc.start()
        blocks = soak_stimulus(core, frames, None).blocks(core, 1 << 16, np.random.default_rng(0))
        assert sum(map(len, blocks)) == frames
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
