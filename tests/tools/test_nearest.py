from fractions import Fraction
from math import log, sqrt

import pytest
from pytest import approx

import fixfilt
from fixfilt import InputError
from fixfilt.design.filters.lpf import Lpf1, Lpf2, Lpf4
from fixfilt.tools.nearest import nearest_to
from tests.design.floats import FS, crossing, gain, sos


@pytest.mark.parametrize("cutoff", [2, 500, 5000, 23000])
def test_each_cutoff_is_true(cutoff):
    settings = fixfilt.nearest(cutoff, sample_rate=FS)
    assert {setting.type for setting in settings} == {"lpf1", "lpf2", "lpf6"}
    for setting in settings:
        assert gain(sos(setting.stage), setting.cutoff) == approx(sqrt(0.5), rel=1e-6)
        assert setting.error == approx(setting.cutoff / cutoff - 1)


@pytest.mark.parametrize("cutoff", [333, 2500])
@pytest.mark.parametrize(("stage", "p"), [(Lpf1, 1), (Lpf2, 2)])
def test_the_first_are_the_nearest_of_all(stage, p, cutoff):
    def distance(alpha):
        return abs(log(crossing(sos(stage(alpha=alpha)), 1, 23999) / cutoff))

    wanted = sorted((Fraction(p, n) for n in range(2, 60)), key=distance)[:3]
    found = fixfilt.nearest(cutoff, sample_rate=FS, types=stage.type)
    assert [setting.constants.alpha for setting in found[:3]] == wanted


def test_lpf6_settings_are_nearly_butterworth_with_one_divisor():
    for setting in fixfilt.nearest(500, sample_rate=FS, types=["lpf6"])[:3]:
        n = 1 / setting.constants.alpha
        assert n.denominator == 1
        assert (n * setting.constants.beta).denominator.bit_count() == 1
        assert setting.damping == approx(sqrt(0.5), rel=0.002)
        assert abs(setting.error) < 0.004


def test_shifts_only():
    found = fixfilt.nearest(0.0103, sample_rate=1, shift_only=True, count=1)
    assert [setting.keys for setting in found[:2]] == [{"alpha": "1/16"}] * 2
    assert [setting.cutoff for setting in found[:2]] == approx([0.0102752, 0.0102645], abs=5e-8)
    assert found[2].keys == {"alpha": "1/128", "beta": "1/8"}
    assert [(s.shift_only, s.divisor, s.adders) for s in found] == [(True, 1, n) for n in (2, 3, 6)]


def test_settings_near_a_stage():
    assert nearest_to(Lpf1(alpha="1/12"), FS)[0].keys == {"alpha": "1/12"}
    assert nearest_to(Lpf4(cutoff=100, q=1), FS) == ()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cutoff": 24000}, "Use more than 0 and less than 24000"),
        ({"cutoff": 0}, "Use more than 0"),
        ({"sample_rate": -1}, "sample_rate = -1 is out of range"),
        ({"types": ["lpf4"]}, "is not a choice"),
        ({"count": 0}, "Use 1 to 1000"),
    ],
)
def test_bad_requests(keys, message):
    with pytest.raises(InputError, match=message):
        fixfilt.nearest(**{"cutoff": 500, "sample_rate": FS, **keys})
