import json

import numpy as np
import pytest
from pytest import approx

import fixfilt
from fixfilt import InputError
from fixfilt.design.filters.fir import Decimate
from fixfilt.design.filters.lpf import Lpf2, Lpf4


@pytest.fixture(scope="module")
def design():
    stages = Decimate(rate=4), Lpf4(frequency=1000, q=2), Lpf2(alpha="1/2")
    return fixfilt.create(*stages, sample_rate=48000, input="s16/15", output="s18/15")


def test_a_stage_is_seen_at_its_own_rate(design):
    (point,) = design.profile(stage=2, version="ideal", at=1000).points
    assert (point.magnitude, point.phase_degrees, point.phase_delay) == approx((2, -90, 0.00025))
    assert design.profile(stage=2).characteristics.zero_frequencies == approx([6000])


def test_the_three_versions_differ(design):
    f = np.linspace(0, 6000, 500)
    analog, ideal, quantized = (
        design.response(v, 2).at(f) for v in ("analog", "ideal", "quantized")
    )
    assert analog == approx(1 / (1 + 0.5j * f / 1000 - (f / 1000) ** 2))
    assert 1e-6 < np.abs(quantized - ideal).max() <= 0.001 < np.abs(analog - ideal).max()
    assert "1000 Hz, damping 0.25, Q 2" in str(design.profile(stage=2, version="analog"))


def test_the_step_is_what_the_model_gives(design):
    found = design.profile(samples=40)
    assert design.run(np.full(160, 16384), raw=True) == approx(np.array(found.step) * 16384, abs=1)
    assert np.cumsum(found.impulse) == approx(found.step)


def test_it_prints_and_serializes(design):
    found = design.profile(at=[0, 500], samples=3)
    for label in ("-3 dB at", "peak", "zeros at", "group delay", "stage 3 poles", "impulse"):
        assert any(label in line for line in found.lines())
    plain = json.loads(json.dumps(found.as_dict()))
    assert plain["roots"][2]["poles"] == [[0.5, 0]]
    assert [point["frequency"] for point in plain["points"]] == [0, 500]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stage": 0}, "no stage 0. Use 1 to 3"),
        ({"version": "quantised"}, "Did you mean `quantized`"),
        ({"at": "1 kHz"}, "not a finite number"),
        ({"samples": -1}, "out of range"),
    ],
)
def test_bad_arguments(design, keys, message):
    with pytest.raises(InputError, match=message):
        design.profile(**keys)


def test_a_step_too_long_to_follow_leaves_the_other_figures():
    stages = Lpf2(alpha="1/2"), Decimate(rate=2**20), Decimate(rate=2**20)
    transient = fixfilt.create(*stages, sample_rate=2**40, input="s8/7").profile().transient
    assert transient.final == approx(1) and np.isnan(transient.settling_time)
