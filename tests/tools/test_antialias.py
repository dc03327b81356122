from math import sqrt

import numpy as np
import pytest
from pytest import approx
from scipy import signal

import fixfilt
from fixfilt import InputError
from fixfilt.design.filters.fir import MovingAverage
from fixfilt.design.filters.lpf import Lpf4
from tests.design.floats import decibels, gain, sos

# N, α, β, f·T at -3.000 dB, f·T at half power, the largest gain past fs/N
PUBLISHED = [
    (12, "1/12", "1/4", 0.04372, 0.04375, 0.0435),
    (12, "1/8", "1/5", 0.05581, 0.05584, 0.0747),
    (3, "5/4", "1/2", 0.21825, 0.21834, 0.0187),
]
published = pytest.mark.parametrize(("n", "alpha", "beta", "three", "half", "alias"), PUBLISHED)


@published
def test_the_published_pairs_have_their_figures(n, alpha, beta, three, half, alias):
    stages = MovingAverage(length=n), Lpf4(alpha=alpha, beta=beta)
    response = fixfilt.create(*stages, sample_rate=1, input="s16/15").response()
    assert response.crossings(10 ** (-3 / 20)) == approx([three], abs=5e-6)
    assert response.crossings(sqrt(0.5)) == approx([half], abs=5e-6)
    assert response.extrema(1 / n, 0.5, 1)[1].max() == approx(alias, abs=5e-5)
    assert response.extrema(0, 0.5, 1)[1].max() == approx(1, abs=1e-12)


@published
def test_the_search_finds_the_published_pairs_and_better(n, alpha, beta, three, half, alias):
    pairs = fixfilt.antialias(sample_rate=1, length=n, cutoff=three)
    (same,) = (p for p in pairs if (p.type, p.keys) == ("lpf4", {"alpha": alpha, "beta": beta}))
    assert same.cutoff == approx(half, abs=5e-6)
    assert same.alias_gain == approx(alias, abs=5e-5)
    assert pairs[0].alias_gain < same.alias_gain
    assert pairs[0].ripple_db < same.ripple_db
    assert all(pair.peak_db == 0 for pair in pairs)


@pytest.mark.parametrize(
    "keys",
    [
        {"length": 12, "cutoff": 0.03, "tolerance": 0.02, "attenuation_db": 35},
        {"length": 8, "decimate": 4, "passband": 0.02, "ripple_db": 0.3, "peak_db": 0.1},
        {"order": 4, "rate": 25, "passband": 0.004},
        {"order": 4, "rate": 25, "passband": 0.008, "low_rate": True},
        {"length": 4, "cutoff": 0.02, "types": "lpf2", "stopband": 0.1},
    ],
    ids=str,
)
def test_the_figures_are_scipys_and_meet_the_goal(keys):
    length, order = keys.get("length") or keys["rate"], keys.get("order", 1)
    for pair in fixfilt.antialias(sample_rate=1, count=2, **keys):
        loop_rate = 1 / length if keys.get("low_rate") else 1

        def db(f, pair=pair, rate=loop_rate):
            average = abs(signal.freqz(np.ones(length) / length, 1, np.atleast_1d(f), fs=1)[1])
            return decibels(average**order * gain(sos(pair.stage), f, rate))

        assert db(pair.cutoff) == approx(decibels(sqrt(0.5)))
        assert np.ptp(db(np.linspace(0, pair.passband, 2000))) == approx(pair.ripple_db, abs=1e-4)
        assert db(np.linspace(pair.stopband, 0.5, 20000)).max() == approx(pair.alias_db, abs=0.01)
        assert db(np.linspace(0, 0.5, 20000)).max() == approx(pair.peak_db, abs=1e-4)
        assert pair.peak_db <= keys.get("peak_db", 0)
        assert pair.alias_db <= -keys.get("attenuation_db", 0)
        if "cutoff" in keys:
            assert pair.cutoff == approx(keys["cutoff"], rel=keys.get("tolerance", 0.05))
        else:
            assert pair.ripple_db <= keys.get("ripple_db", 0.1)


@pytest.mark.parametrize(
    ("keys", "types"),
    [
        ({"length": 8}, ["moving_average", "lpf4"]),
        ({"length": 8, "decimate": 4}, ["moving_average", "lpf4", "decimate"]),
        ({"length": 8, "decimate": 4, "low_rate": True}, ["moving_average", "decimate", "lpf4"]),
        ({"order": 2, "rate": 8}, ["lpf4", "cic_decimator"]),
        ({"order": 2, "rate": 8, "low_rate": True}, ["cic_decimator", "lpf4"]),
    ],
)
def test_the_stages_make_the_filter(keys, types):
    (pair,) = fixfilt.antialias(sample_rate=1000, cutoff=30, types="lpf4", count=1, **keys)
    design = fixfilt.create(*pair.stages, sample_rate=1000, input="s16/15")
    assert [stage.type for stage in design.stages] == types
    assert design.response().magnitude(pair.cutoff) == approx(sqrt(0.5))


def test_ranks():
    def found(rank):
        return fixfilt.antialias(sample_rate=1, length=12, cutoff=0.04, types="lpf4", rank=rank)

    balanced = found("balanced")
    for rank, figure in (("flatness", "ripple_db"), ("alias", "alias_db"), ("adders", "adders")):
        figures = [getattr(pair, figure) for pair in found(rank)]
        assert figures == sorted(figures)
        assert figures[0] <= min(getattr(pair, figure) for pair in balanced)


def test_shifts_only():
    pairs = fixfilt.antialias(sample_rate=1, length=12, cutoff=0.038, shift_only=True)
    assert {"alpha": "1/16", "beta": "1/4"} in [pair.keys for pair in pairs]
    assert all(pair.shift_only for pair in pairs)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cutoff": 0.01}, "there is no average"),
        ({"length": 12}, "there is no goal"),
        ({"length": 1, "cutoff": 0.01}, "Use 2 to 1048576"),
        ({"length": 12, "order": 2, "cutoff": 0.01}, "order = 2 has no effect"),
        ({"rate": 12, "cutoff": 0.01}, "needs `order`"),
        ({"length": 12, "cutoff": 0.1}, "first null. Use more than 0 and less than 0.0833333"),
        ({"length": 12, "cutoff": 0.02, "passband": 0.03}, "reaches the cutoff"),
        ({"length": 12, "cutoff": 0.02, "low_rate": True}, "needs a rate change"),
        ({"length": 12, "cutoff": 0.02, "stopband": 0.001}, "overlaps the passband"),
        ({"length": 12, "cutoff": 0.04, "attenuation_db": 120}, r"most attenuation is 3\d\.\d dB"),
        ({"length": 12, "passband": 0.01, "ripple_db": 0.1, "types": "lpf2"}, "ripple is 0.20"),
        ({"length": 12, "cutoff": 0.04, "rank": "best"}, "is not a choice"),
    ],
)
def test_bad_requests(keys, message):
    with pytest.raises(InputError, match=message):
        fixfilt.antialias(sample_rate=1, **keys)
