from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import signal

from fixfilt import InputError
from fixfilt.fixed.linear import AnalogFilter, Linear
from fixfilt.response.frequency import Response
from fixfilt.response.transfer import exact_dc_gain

FS = 1000
F = np.linspace(1, 499, 167)
SOS = signal.ellip(5, 1, 40, 100, fs=FS, output="sos")
SMOOTH = np.vstack([signal.cheby1(6, 1, 200, fs=FS, output="sos"), [0.5, -1.2, 1, 1, -1.2, 0.5]])
TAPS = (0.5, 0.3, -0.2, 0.9, 0.05)


def sections(rows, **keys):
    return Linear(sos=tuple(map(tuple, rows)), **keys)


def analog(zeros, poles, gain):
    return AnalogFilter(tuple(map(complex, zeros)), tuple(map(complex, poles)), gain)


def test_gain_of_every_part():
    linear = sections(SOS, taps=TAPS, boxcars=(3, 3, 7), gain=Fraction(-1, 9))
    taps = np.convolve(np.convolve(TAPS, [1, 2, 3, 2, 1]), np.ones(7)) / -9
    f = np.r_[F, 0, 500, -F, F + 500]
    wanted = signal.sosfreqz(SOS, f, fs=FS)[1] * signal.freqz(taps, 1, f, fs=FS)[1]
    response = Response([linear], FS)
    assert_allclose(response.at(f), wanted, atol=1e-11)
    assert_allclose(response.magnitude_db(F[:40]), 20 * np.log10(abs(wanted[:40])), atol=1e-8)


def test_phase_and_delays_however_far_apart_the_frequencies_are():
    b, a = signal.sos2tf(SMOOTH)
    b, dense = np.convolve(b, TAPS), np.linspace(0, 400, 4001)
    response = Response([sections(SMOOTH, taps=TAPS)], FS)
    phase, f = np.unwrap(np.angle(signal.freqz(b, a, dense, fs=FS)[1]))[::800], dense[::800]
    assert_allclose(response.phase(f), phase, atol=1e-9)
    assert_allclose(response.phase_delay(f[1:]), -phase[1:] / (2 * np.pi * f[1:]))
    delay = signal.group_delay((b, a), f, fs=FS)[1] / FS
    assert_allclose(response.group_delay(f), delay, rtol=1e-6)
    assert response.phase_delay(0) == approx(delay[0])


@pytest.mark.parametrize("noise", [-3e-16, 0, 3e-16])
def test_the_phase_rises_by_pi_at_a_null_whatever_the_last_bit(noise):
    filters = [
        sections([[1, 0, 1 + noise, 1, 0, 0]]),
        Linear(taps=(1, 1, 1 + noise, 1)),
        Linear(boxcars=(4,)),
        analog(np.array([1j + noise, -1j + noise]) * 500 * np.pi, [-1, -1], 1),
    ]
    for filter in filters:
        assert np.diff(Response([filter], FS).phase([249.9, 250.1])) == approx([np.pi], abs=0.01)


def test_poles_next_to_one_keep_their_digits():
    (row,) = signal.butter(2, 2e-4, "highpass", fs=FS, output="sos")
    with mpmath.workdps(60):
        z = mpmath.expjpi(mpmath.mpf(2 * 2e-4) / FS)
        above, below = ((a * z + b) * z + c for a, b, c in (row[:3].tolist(), row[3:].tolist()))
        wanted = complex(above / below)
    assert Response([sections([row])], FS).at(2e-4) == approx(wanted, rel=1e-12)


def test_a_chain_across_rates():
    down = Linear(boxcars=(4, 4), gain=Fraction(1, 16), down=4)
    up = Linear(boxcars=(3,), up=3)
    response = Response([down, sections(SOS), up], FS)
    assert (response.output_rate, response.nyquist) == (750, 500)
    triangle = np.array([1, 2, 3, 4, 3, 2, 1]) / 16
    wanted = (
        signal.freqz(triangle, 1, F, fs=FS)[1]
        * signal.sosfreqz(SOS, F, fs=250)[1]
        * signal.freqz(np.ones(3) / 3, 1, F, fs=750)[1]
    )
    assert_allclose(response.at(F), wanted, atol=1e-12)
    for found, x in ((response.step(100), np.ones(400)), (response.impulse(100), np.eye(400)[0])):
        y = np.repeat(signal.sosfilt(SOS, signal.upfirdn(triangle, x, down=4)), 3)
        assert_allclose(found, y[:100], atol=1e-12)


def test_an_analog_filter():
    zpk = signal.ellip(4, 1, 40, 300, analog=True, output="zpk")
    response, f = Response([analog(*zpk)], FS), np.linspace(0, 60, 6001)
    wanted = signal.freqs_zpk(*zpk, 2 * np.pi * f)[1]
    assert_allclose(response.at(f), wanted)
    phase = np.unwrap(np.angle(wanted))
    assert_allclose(response.phase(f), phase, atol=1e-9)
    delay = -np.gradient(phase, 2 * np.pi * f)
    assert_allclose(response.group_delay(f)[1:-1], delay[1:-1], rtol=1e-4)
    step = signal.step(signal.ZerosPolesGain(*zpk), T=np.arange(200) / FS)[1]
    assert_allclose(response.step(200), step, atol=1e-9)
    assert_allclose(response.impulse(200), np.diff(step, prepend=0), atol=1e-9)


def test_two_analog_stages_are_not_sampled_between():
    t = np.arange(50) / FS
    found = Response([analog([], [-200], 200)] * 2, FS).step(50)
    assert_allclose(found, 1 - (1 + 200 * t) * np.exp(-200 * t), atol=1e-12)


def test_roots():
    (roots,) = Response([sections(SOS, boxcars=(4,))], FS).roots()
    zeros, poles, _ = signal.ellip(5, 1, 40, 100, fs=FS, output="zpk")
    assert_allclose(np.poly(roots.zeros), np.poly([*zeros, 1j, -1j, -1]), atol=1e-12)
    assert_allclose(np.poly(roots.poles), np.poly(poles))
    assert (roots.plane, roots.resonances) == ("z", ())


def test_a_peak_far_narrower_than_any_grid_is_found():
    b, a = signal.iirpeak(123.456, 1e6, fs=FS)
    response = Response([sections([np.r_[b, a]])], FS)
    f, gains = response.extrema(0, 500, 1)
    assert (f[gains.argmax()], gains.max()) == approx((123.456, 1), rel=1e-7)
    assert np.diff(response.crossings(0.5**0.5)) == approx([123.456e-6], rel=1e-5)


def test_bad_arguments():
    response = Response([sections(SOS)], FS)
    for frequencies in ("low", [1, np.nan]):
        with pytest.raises(InputError, match="not a finite number"):
            response.at(frequencies)
    for length in (0, 2.5, 1 << 30):
        with pytest.raises(InputError, match="Use 1 to 16777216"):
            response.step(length)


def test_a_response_prints_its_filters_and_main_figures():
    cic = Linear(boxcars=(2,), gain=Fraction(1, 2), down=2)
    assert repr(Response([cic, Linear(gain=Fraction(-3))], FS)).splitlines() == [
        "Response with its input at 1 kHz and its output at 500 Hz",
        "  filters     1 running sum, down by 2; a gain",
        "  gain at DC  -3",
        "  peak gain   3",
        "  -3 dB at    250 Hz",
    ]


@pytest.mark.parametrize(
    "row", [[1, 0, 0, 1, -1, 0], [1, 0, 0, 1, 0, 1], [1, 0, 0, 1, -2, 0], [0, 0, 0, 1, 0, 0]]
)
def test_a_response_prints_even_if_it_is_unstable_or_zero(row):
    assert "1 section" in str(Response([sections([row])], FS))


def test_the_exact_dc_gain():
    first = sections([[0.25, 0.5, 0, 1, -0.75, 0]], taps=(0.5, -1), gain=Fraction(1, 7))
    second = Linear(boxcars=(5, 5), up=5)
    assert exact_dc_gain([first, second]) == 3 * Fraction(-1, 2) / 7 * 5
    assert exact_dc_gain([first, sections([[1, 0, 0, 1, -1, 0]])]) is None


def test_a_step_is_within_the_tolerance_after_the_settling_time():
    response = Response([sections(signal.butter(6, 5, fs=FS, output="sos"))], FS)
    for tolerance in (1e-2, 1e-6):
        samples = int(response.settling.time(tolerance) * FS)
        error = np.abs(response.step(3 * samples) - 1)
        assert error[samples:].max() < tolerance < error[samples // 2 :].max()
