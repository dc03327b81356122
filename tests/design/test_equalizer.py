from math import cos, log, log2, pi, sin, sinh, sqrt, tan

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import signal

from fixfilt import InputError
from fixfilt.design.filters.classical import Bandpass, Highpass, Lowpass
from fixfilt.design.filters.equalizer import Allpass, Highshelf, Lowshelf, Notch, Peaking
from tests.design.floats import FS, analog_response, crossing, designed, gain, response, row, sos

frequencies = pytest.mark.parametrize("f0", [50, 1000, 17000])
gains = pytest.mark.parametrize("db", [-18, 6])


def bell(f0, g, gamma):
    c = -2 * cos(2 * pi * f0 / FS)
    return row([1 + g * gamma, c, 1 - g * gamma], [1 + gamma, c, 1 - gamma])


def prewarped(f0, numerator, denominator):
    return row(*signal.bilinear(numerator, denominator, 0.5 / tan(pi * f0 / FS)))


@frequencies
@gains
def test_the_three_meanings_of_q(f0, db):
    g, q = 10 ** (db / 20), 2.5
    polynomials = {
        "denominator": ([1, g / q, 1], [1, 1 / q, 1]),
        "numerator": ([1, 1 / q, 1], [1, 1 / (g * q), 1]),
        "symmetric": ([1, sqrt(g) / q, 1], [1, 1 / (sqrt(g) * q), 1]),
    }
    for name, pair in polynomials.items():
        found = sos(Peaking(frequency=f0, gain_db=db, q=q, q_convention=name))
        assert_allclose(found[0], prewarped(f0, *pair))
        assert gain(found, [0, f0, FS / 2]) == approx([1, g, 1])
    default = sos(Peaking(frequency=f0, gain_db=db, q=q))[0]
    assert_allclose(default, bell(f0, g, sin(2 * pi * f0 / FS) / (2 * q)))


@frequencies
def test_notch(f0):
    assert_allclose(sos(Notch(frequency=f0, q=30))[0], bell(f0, 0, sin(2 * pi * f0 / FS) / 60))
    found = sos(Notch(frequency=f0, bandwidth=20))
    assert_allclose(found[0], bell(f0, 0, tan(pi * 20 / FS)))
    assert_allclose(found[0], row(*signal.iirnotch(f0, f0 / 20, FS)))
    assert crossing(found, f0, 24000) - crossing(found, 0, f0) == approx(20)
    assert gain(sos(Notch(frequency=f0, q=5, gain_db=-40)), f0) == approx(0.01)


@frequencies
@pytest.mark.parametrize("octaves", [1 / 3, 1, 4])
def test_octaves_lie_between_the_half_power_edges(f0, octaves):
    for stage in (Notch, Bandpass):
        found = sos(stage(frequency=f0, octaves=octaves))
        assert log2(crossing(found, f0, 24000) / crossing(found, 0, f0)) == approx(octaves)


@gains
def test_a_symmetric_bandwidth_lies_between_the_points_of_half_the_gain(db):
    found = sos(Peaking(frequency=9000, gain_db=db, bandwidth=3000, q_convention="symmetric"))
    half = 10 ** (db / 40)
    assert crossing(found, 9000, 24000, half) - crossing(found, 0, 9000, half) == approx(3000)


@frequencies
@gains
def test_the_cookbooks_peaking_filter_in_octaves(f0, db):
    a, w = 10 ** (db / 40), 2 * pi * f0 / FS
    alpha = sin(w) * sinh(log(2) / 2 * 0.5 * w / sin(w))
    found = sos(Peaking(frequency=f0, gain_db=db, octaves=0.5, q_convention="symmetric"))
    assert_allclose(found[0], bell(f0, a**2, alpha / a))


@frequencies
@gains
@pytest.mark.parametrize("keys", [{}, {"slope": 0.5}, {"q": 1.2}])
@pytest.mark.parametrize(("stage", "sign"), [(Lowshelf, 1), (Highshelf, -1)])
def test_the_cookbooks_shelves(f0, db, keys, stage, sign):
    a, w = 10 ** (db / 40), 2 * pi * f0 / FS
    alpha = sin(w) / 2 * sqrt((a + 1 / a) * (1 / keys.get("slope", 1) - 1) + 2)
    alpha = sin(w) / (2 * keys["q"]) if "q" in keys else alpha
    c, r = sign * cos(w), 2 * sqrt(a) * alpha
    top, bottom = a + 1 - (a - 1) * c, a + 1 + (a - 1) * c
    wanted = row(
        a * np.array([top + r, 2 * sign * (a - 1 - (a + 1) * c), top - r]),
        [bottom + r, -2 * sign * (a - 1 + (a + 1) * c), bottom - r],
    )
    assert_allclose(sos(stage(frequency=f0, gain_db=db, **keys))[0], wanted)


@frequencies
def test_the_cookbooks_pass_filters(f0):
    w = 2 * pi * f0 / FS
    alpha, c = sin(w) / (2 * 3), cos(w)
    numerators = {
        Lowpass: [(1 - c) / 2, 1 - c, (1 - c) / 2],
        Highpass: [(1 + c) / 2, -1 - c, (1 + c) / 2],
        Bandpass: [alpha, 0, -alpha],
        Allpass: [1 - alpha, -2 * c, 1 + alpha],
    }
    for stage, b in numerators.items():
        wanted = row(b, [1 + alpha, -2 * c, 1 - alpha])
        assert_allclose(sos(stage(frequency=f0, q=3))[0], wanted, atol=1e-15)


@frequencies
@gains
def test_first_order_shelves(f0, db):
    g = 10 ** (db / 20)
    for stage, wanted in ((Lowshelf, [g, sqrt(g), 1]), (Highshelf, [1, sqrt(g), g])):
        found = sos(stage(frequency=f0, gain_db=db, order=1))
        assert gain(found, [0, f0, FS / 2]) == approx(wanted)
        assert found[0, 2] == found[0, 5] == 0


@frequencies
@pytest.mark.parametrize(("keys", "there"), [({"order": 1}, -1j), ({"bandwidth": 30}, -1)])
def test_allpass(f0, keys, there):
    found = sos(Allpass(frequency=f0, **keys))
    assert_allclose(gain(found, np.linspace(0, FS / 2, 50)), 1)
    assert response(found, [0, f0]) == approx([1, there])


def test_the_analog_section_agrees_at_the_frequency():
    for stage in (Peaking(frequency=9000, q=2, gain_db=5), Highshelf(frequency=9000, gain_db=-9)):
        assert analog_response(designed(stage).analog, 9000) == approx(response(sos(stage), 9000))


@pytest.mark.parametrize(
    ("stage", "keys", "message"),
    [
        (Notch, {}, "`q`, `bandwidth` or `octaves` is missing"),
        (Notch, {"q": 1, "octaves": 1}, "say the same thing twice"),
        (Notch, {"q": 0}, "q = 0 is out of range. Use 0.001 to 100000"),
        (Notch, {"q": 1, "gain_db": 3}, "Use -240 to 0"),
        (Notch, {"q": 1, "q_convention": "symmetric"}, "no meaning for an infinitely deep notch"),
        (Notch, {"bandwidth": 30000}, "bandwidth = 30000 is not below Nyquist"),
        (Peaking, {"q": 1}, "`gain_db` is missing"),
        (Peaking, {"q": 1, "gain_db": 3, "q_convention": "symetric"}, "Did you mean `symmetric`"),
        (Allpass, {"order": 1, "q": 1}, "q = 1 has no effect with order = 1"),
        (Allpass, {"order": 3}, "Use 1 to 2"),
        (Lowshelf, {"gain_db": 24, "slope": 5}, "Use more than 0 and less than 1.896"),
    ],
)
def test_bad_keys(stage, keys, message):
    with pytest.raises(InputError, match=message):
        designed(stage(frequency=1000, **keys))
