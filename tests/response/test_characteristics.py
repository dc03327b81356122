from fractions import Fraction
from math import exp, log, pi, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy import signal

from fixfilt.design.filters.equalizer import Allpass, Notch, Peaking
from fixfilt.design.filters.fir import MovingAverage
from fixfilt.design.filters.lpf import Lpf4
from fixfilt.fixed.linear import AnalogFilter, Linear, Scheme
from fixfilt.response.characteristics import characteristics
from fixfilt.response.frequency import Response
from fixfilt.response.mask import check_scheme
from fixfilt.response.step import transient
from tests.design.floats import FS, designed, gain


def sections(rows, **keys):
    return Linear(sos=tuple(map(tuple, rows)), **keys)


def figures(filter):
    return characteristics(Response([filter], FS))


def scipy_figures(design, *arguments):
    return figures(sections(design(*arguments, fs=FS, output="sos")))


@pytest.mark.parametrize("n", [12, 101, 65536])
def test_a_moving_average(n):
    found = figures(designed(MovingAverage(length=n)).ideal)
    assert found.zero_frequencies == approx([k * FS / n for k in range(1, min(n // 2, 64) + 1)])
    assert found.group_delay * FS == approx((n - 1) / 2)
    assert found.cutoffs == approx([0.443 * FS / n], rel=0.005)
    f = np.linspace(1, 2, 10001) / n
    lobe = np.abs(np.sin(pi * n * f) / (n * np.sin(pi * f)))
    assert found.stopband_gain == approx(lobe.max())
    assert found.stopband_frequency == approx(f[lobe.argmax()] * FS, rel=1e-4)


def test_equiripple_filters():
    found = scipy_figures(signal.ellip, 6, 1, 60, 3000)
    assert (found.dc_gain, found.peak_gain) == approx((10 ** (-1 / 20), 1))
    assert (found.stopband_gain, found.reference_gain) == approx((0.001, 1))
    assert len(found.zero_frequencies) == 3
    assert found.unity_crossings == ()
    assert scipy_figures(signal.cheby1, 5, 2, 3000).stopband_gain is None


@pytest.mark.parametrize(
    ("kind", "edges"),
    [("lowpass", 5), ("highpass", 9000), ("bandpass", [50, 70]), ("bandstop", [9000, 20000])],
)
def test_butterworth_cutoffs(kind, edges):
    found = scipy_figures(signal.butter, 3, edges, kind)
    assert found.cutoffs == approx(np.atleast_1d(edges).tolist())
    assert found.peak_gain == approx(1)
    assert (found.stopband_gain, found.unity_crossings) == (None, ())


def test_cutoffs_are_measured_from_the_passband():
    found = figures(sections(signal.butter(2, 900, fs=FS, output="sos"), gain=Fraction(-40)))
    assert (found.dc_gain, found.reference_gain, *found.cutoffs) == approx((-40, 40, 900))
    assert "from 40 (32.041 dB)" in str(found)


def test_bells_and_notches():
    found = figures(designed(Peaking(frequency=700, q=500, gain_db=12)).ideal)
    assert (found.peak_frequency, found.peak_gain) == approx((700, 10**0.6))
    found = figures(designed(Peaking(frequency=700, q=3, gain_db=-12)).ideal)
    assert (found.dip_frequency, found.dip_gain) == approx((700, 10**-0.6))
    found = figures(designed(Notch(frequency=50, bandwidth=0.01)).ideal)
    assert found.zero_frequencies == approx([50])
    assert np.diff(found.cutoffs) == approx([0.01], rel=1e-4)


def test_an_allpass_has_nothing_to_report():
    found = figures(designed(Allpass(frequency=700, q=3)).ideal)
    assert found.cutoffs == found.unity_crossings == found.zero_frequencies == ()
    assert found.stopband_gain is found.dip_gain is None


@pytest.mark.parametrize("d", [0.2, 0.7])
def test_overshoot_in_closed_form(d):
    found = transient(Response([designed(Lpf4(frequency=10, damping=d)).analog], FS))
    assert found.overshoot == approx(exp(-pi * d / sqrt(1 - d**2)), rel=1e-5)


def test_step_times_in_closed_form():
    found = transient(Response([AnalogFilter((), (-10 + 0j,), -30.0)], FS))
    assert (found.final, found.overshoot) == approx((-3, 0))
    times = (found.half_time, found.rise_time, found.settling_time)
    assert times == approx((log(2) / 10, log(9) / 10, log(100) / 10), abs=1 / FS)
    blocked = transient(Response([AnalogFilter((0j,), (-10 + 0j,), 1.0)], FS))
    assert (blocked.overshoot, blocked.peak) == (None, approx(1))
    assert blocked.settling_time == approx(log(100) / 10, abs=1 / FS)


def test_a_step_too_slow_to_follow_is_not_guessed_at():
    found = transient(Response([sections([[1e-8, 0, 0, 1, 1e-8 - 1, 0]])], FS))
    assert np.isnan([found.settling_time, found.overshoot, found.rise_time]).all()
    assert found.rows() == []


ELLIPTIC = signal.ellip(6, 1, 60, 3000, fs=FS, output="sos")


def scheme(ripple_db=1.1, attenuation_db=59, stopband=6000):
    return Scheme(((0, 3000),), ((stopband, FS / 2),), ripple_db, attenuation_db)


def test_margins_to_a_scheme():
    check = check_scheme(sections(ELLIPTIC), scheme(), FS)
    assert (check.top.db, check.ripple.db, check.stopband.db) == approx((0, 0.1, 1), abs=1e-8)
    assert check.passed
    assert str(check).startswith("meets")


@pytest.mark.parametrize(
    ("linear", "limits", "margin"),
    [
        (sections(ELLIPTIC), scheme(ripple_db=0.999), -0.001),
        (sections(ELLIPTIC), scheme(attenuation_db=60.001), -0.001),
        (sections(ELLIPTIC, gain=Fraction(1001, 1000)), scheme(), -20 * np.log10(1.001)),
        (sections(ELLIPTIC), scheme(stopband=3500), -59 - 20 * np.log10(gain(ELLIPTIC, 3500))),
    ],
)
def test_each_kind_of_miss(linear, limits, margin):
    check = check_scheme(linear, limits, FS)
    assert not check.passed
    assert check.margin_db == approx(margin, abs=1e-8)


def test_a_narrow_spike_does_not_slip_through():
    spike = designed(Peaking(frequency=17777.7, q=90000, gain_db=40)).ideal.sos
    check = check_scheme(sections([*ELLIPTIC, *spike]), scheme(), FS)
    assert not check.passed
    assert check.stopband.frequency == approx(17777.7)
