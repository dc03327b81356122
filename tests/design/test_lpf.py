from fractions import Fraction
from math import acos, acosh, atan, cos, cosh, pi, sqrt, tan

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import signal

import fixfilt
from fixfilt import InputError
from fixfilt.design.filters.lpf import DcBlocker, Lpf1, Lpf2, Lpf3, Lpf4, Lpf5, Lpf6, Lpf7
from fixfilt.design.sos import Cascade
from fixfilt.response.characteristics import characteristics
from fixfilt.response.frequency import Response
from tests.design.floats import FS, analog_response, crossing, designed, gain, response, row, sos

F = np.array([0, 10, 300, 2000, 9000, 23000])
BACKWARD_S = FS * (1 - np.exp(-2j * pi * F / FS))


def figures(stage, version="ideal", fs=FS):
    return characteristics(Response([getattr(designed(stage, fs), version)], fs))


def second_order(alpha, beta):
    return row(alpha * np.array([1, 2, 1]) / 4, [1, -(2 - alpha - beta), 1 - beta])


@pytest.mark.parametrize(("stage", "cutoff"), [(Lpf1, 0.0102752), (Lpf2, 0.0102645)])
def test_published_cutoffs_of_a_sixteenth(stage, cutoff):
    assert figures(stage(alpha="1/16"), fs=1).cutoffs == approx([cutoff], abs=5e-8)


@pytest.mark.parametrize("n", [2, 3, 12, 16, 1000])
def test_first_order_cutoffs_in_closed_form(n):
    alpha = 1 / n
    backward = acos(1 - alpha**2 / (2 * (1 - alpha))) / (2 * pi)
    assert figures(Lpf1(alpha=f"1/{n}"), fs=1).cutoffs == approx([backward])
    assert figures(Lpf2(alpha=f"1/{n}"), fs=1).cutoffs == approx([atan(alpha / (2 - alpha)) / pi])


@pytest.mark.parametrize("tau", [1e-5, 3e-4, 0.2])
def test_first_order_constants_from_tau(tau):
    period = 1 / FS
    assert Lpf1(tau=tau).constants(FS).alpha == approx(period / (period + tau))
    assert Lpf2(tau=tau).constants(FS).alpha == approx(2 * period / (period + 2 * tau))
    assert_allclose(response(sos(Lpf1(tau=tau)), F), 1 / (1 + BACKWARD_S * tau))
    assert_allclose(sos(Lpf2(tau=tau))[0], row(*signal.bilinear([1], [tau, 1], FS)), atol=1e-15)
    assert figures(Lpf1(tau=tau), "analog").cutoffs == approx([1 / (2 * pi * tau)])


@pytest.mark.parametrize(("tau", "d"), [(1e-4, 0.3), (2e-3, 1.0), (3e-5, 4.0)])
def test_second_order_constants_from_tau(tau, d):
    k = tau * FS
    total = 1 + 2 * d * k + k**2
    found = Lpf3(tau=tau, damping=d).constants(FS)
    assert (found.alpha, found.beta) == approx((1 / total, (1 + 2 * d * k) / total))
    wanted = 1 / np.polyval([tau**2, 2 * d * tau, 1], BACKWARD_S)
    assert_allclose(response(sos(Lpf3(tau=tau, damping=d)), F), wanted)

    total = 1 + 4 * d * k + 4 * k**2
    found = Lpf4(tau=tau, q=0.5 / d).constants(FS)
    assert (found.alpha, found.beta) == approx((4 / total, 8 * d * k / total))
    wanted = row(*signal.bilinear([1], [tau**2, 2 * d * tau, 1], FS))
    assert_allclose(sos(Lpf4(tau=tau, damping=d))[0], wanted)


@pytest.mark.parametrize("cutoff", [0.5, 100, 5000, 23000])
@pytest.mark.parametrize(
    ("stage", "keys"),
    [
        (Lpf1, {}),
        (Lpf2, {}),
        (Lpf3, {"damping": 0.4}),
        (Lpf3, {"damping": 3}),
        (Lpf4, {"q": 2}),
        (Lpf4, {"damping": 3}),
        (Lpf5, {}),
        (Lpf6, {}),
        (Lpf7, {"attenuation_db": 30}),
    ],
)
def test_cutoff_is_the_true_half_power_point(stage, keys, cutoff):
    assert gain(sos(stage(cutoff=cutoff, **keys)), cutoff) == approx(sqrt(0.5), rel=1e-6)


def test_prewarping_matches_the_analog_filter_at_the_frequency():
    assert response(sos(Lpf4(frequency=15000, q=3)), 15000)[0] == approx(-3j)
    assert response(sos(Lpf2(frequency=15000)), 15000)[0] == approx(1 / (1 + 1j))
    tau = 1 / (2 * pi * 15000)
    assert_allclose(sos(Lpf2(tau=tau, prewarp=True)), sos(Lpf2(frequency=15000)))
    moved = FS / pi * atan(pi * 15000 / FS)
    assert crossing(sos(Lpf2(frequency=15000, prewarp=False)), 1, 23000) == approx(moved)


@pytest.mark.parametrize("d", [0.05, 0.3, 0.6, 0.7, 1.0, 2.5])
@pytest.mark.parametrize("version", ["analog", "ideal"])
def test_second_order_figures_in_closed_form(d, version):
    f0, u = 6000, 1 - 2 * d**2
    found = figures(Lpf4(frequency=f0, damping=d, prewarp=False), version)

    def moved(f):
        return f if version == "analog" else atan(pi * f / FS) * FS / pi

    assert found.cutoffs == approx([moved(f0 * sqrt(u + sqrt(u**2 + 1)))])
    if u > 0:
        assert found.peak_frequency == approx(moved(f0 * sqrt(u)), rel=1e-5)
        assert found.peak_gain == approx(1 / (2 * d * sqrt(1 - d**2)))
        assert found.unity_crossings == approx([moved(f0 * sqrt(2 * u))])
    else:
        assert (found.peak_frequency, found.unity_crossings) == (0, ())


@pytest.mark.parametrize(
    ("alpha", "beta", "tau", "d"),
    [
        ("1/12", "1/4", 3.20156, 0.46852),
        ("1/8", "1/5", 2.63629, 0.30346),
        ("5/4", "1/2", 0.59161, 0.33806),
    ],
)
def test_published_constants_lead_back_to_tau_and_damping(alpha, beta, tau, d):
    design = designed(Lpf4(alpha=alpha, beta=beta), fs=1)
    assert_allclose(design.ideal.sos[0], second_order(*map(float, map(Fraction, (alpha, beta)))))
    ((frequency, damping),) = Response([design.analog], 1).roots()[0].resonances
    assert (1 / (2 * pi * frequency), damping) == approx((tau, d), abs=5e-6)
    assert design.constants.damping == approx(d, abs=5e-6)


@pytest.mark.parametrize(
    "stage",
    [
        Lpf2(alpha="2/25"),
        Lpf5(alpha1="1/3"),
        Lpf7(alpha="1/8", beta="1/4", k="1/2"),
        DcBlocker(alpha="1/16"),
    ],
)
def test_the_analog_filter_of_stated_constants_transforms_back(stage):
    design, warped = designed(stage), FS / pi * np.tan(pi * F / FS)
    assert_allclose(analog_response(design.analog, warped), response(sos(stage), F), atol=1e-12)


@pytest.mark.parametrize("stage", [Lpf1(alpha="1/5"), Lpf3(alpha="1/16", beta="3/8")])
def test_the_analog_filter_of_a_backward_difference_transforms_back(stage):
    analog = designed(stage).analog
    wanted = analog.gain / np.polyval(np.poly(analog.poles), BACKWARD_S)
    assert_allclose(response(sos(stage), F), wanted)


def test_lpf5_is_two_lpf2():
    stage = Lpf5(alpha1="1/8")
    assert stage.constants(FS).named == {"alpha": Fraction(1, 64), "beta": Fraction(15, 64)}
    assert_allclose(response(sos(stage), F), response(sos(Lpf2(alpha="1/8")), F) ** 2)
    assert Lpf5(alpha="1/64").constants(FS) == stage.constants(FS)
    assert Lpf5(alpha="1/50").constants(FS).damping == approx(1)
    assert figures(Lpf5(frequency=1000), "analog").cutoffs == approx([644], abs=0.5)


@pytest.mark.parametrize("n", [1, 12, 128, 1000])
def test_lpf6_is_butterworth(n):
    stage, alpha = Lpf6(alpha=f"1/{n}"), 1 / n
    assert stage.constants(FS).beta == approx((sqrt(alpha * (8 - alpha)) - alpha) / 2)
    cutoff = crossing(sos(stage), 1, 23000)
    assert_allclose(sos(stage), signal.butter(2, cutoff, fs=FS, output="sos"), rtol=1e-9)


def test_shift_only_lpf6_is_nearly_butterworth():
    assert Lpf6(alpha="2/256", beta="2/16").constants(FS).damping == approx(0.731, abs=5e-4)


def test_published_lpf7():
    ((k, _, _, _, _, square),) = sos(Lpf7(frequency=0.1, attenuation_db=30), fs=1)
    assert (sqrt(square), k) == approx((0.9228253, 0.0322596), abs=5e-8)


@pytest.mark.parametrize(("zero", "db"), [(4800, 30), (200, 60), (20000, 12)])
def test_lpf7_is_the_inverse_chebyshev(zero, db):
    edge = FS / pi * atan(tan(pi * zero / FS) / sqrt(2))
    wanted = signal.cheby2(2, db, edge, fs=FS, output="sos")
    assert_allclose(sos(Lpf7(frequency=zero, attenuation_db=db)), wanted)
    assert_allclose(sos(Lpf7(stopband=edge, attenuation_db=db)), wanted)
    found = figures(Lpf7(frequency=zero, attenuation_db=db))
    assert found.zero_frequencies == approx([zero])
    assert (found.stopband_gain, found.stopband_frequency) == approx((10 ** (-db / 20), FS / 2))


@pytest.mark.parametrize("r", [0.9, 0.95, 0.999])
def test_lpf7_with_a_radius(r):
    g, zero = 10 ** (-30 / 20), 0.2 * pi
    rho = g * tan(zero / 2) ** 2
    pole = (1 + r**2) / (2 * r) * (1 - rho) / (1 + rho)
    k = (1 - 2 * r * pole + r**2) / (2 - 2 * cos(zero))
    found = sos(Lpf7(frequency=4800, attenuation_db=30, radius=r))
    assert_allclose(found[0], [k, -2 * k * cos(zero), k, 1, -2 * r * pole, r**2])
    assert gain(found, [0, 24000]) == approx([1, g])


def test_lpf7_refuses_a_radius_with_real_poles():
    with pytest.raises(InputError, match=r"no complex pole pair. Use more than (0\.\d+)") as error:
        designed(Lpf7(frequency=4800, attenuation_db=30, radius=0.5))
    least = float(error.value.message.split("more than ")[1].split()[0])
    poles = np.roots(sos(Lpf7(frequency=4800, attenuation_db=30, radius=least + 1e-8))[0, 3:])
    assert 0 < abs(poles[0].imag) < 1e-3


def test_analog_lpf7():
    g = 10 ** (-30 / 20)
    epsilon = g / sqrt(1 - g**2)
    found = figures(Lpf7(stopband=1000, attenuation_db=30), "analog")
    assert found.zero_frequencies == approx([1000 * sqrt(2)])
    assert found.cutoffs == approx([1000 / cosh(acosh(1 / epsilon) / 2)])
    assert (found.stopband_gain, found.stopband_frequency) == (approx(g), np.inf)


def test_dc_blocker():
    assert_allclose(sos(DcBlocker(alpha="1/256"))[0], [1, -1, 0, 1, -255 / 256, 0])
    for cutoff in (2, 100, 9000):
        found = sos(DcBlocker(cutoff=cutoff))
        assert gain(found, cutoff) / gain(found, FS / 2) == approx(sqrt(0.5))
        assert figures(DcBlocker(cutoff=cutoff)).cutoffs == approx([cutoff])
        assert figures(DcBlocker(cutoff=cutoff), "analog").cutoffs == approx([cutoff])


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("1/12", (1, 12)),
        (" 1 / 12 ", (1, 12)),
        (1 / 12, (1, 12)),
        (Fraction(1, 12), (1, 12)),
        (0.1, (1, 10)),
        (0.0625, (1, 16)),
        (2**-30, (1, 2**30)),
        (0.0833, (833, 10000)),
        (1, (1, 1)),
    ],
)
def test_constants_are_exact(given, meant):
    assert Lpf1(alpha=given).alpha == Fraction(*meant)


@pytest.mark.parametrize(
    "keys", [{"form": "df2t"}, {"state": "s24/20"}, {"coefficients": "s18/16"}, {"writable": True}]
)
def test_a_key_of_cascades_makes_a_plain_section(keys):
    design = designed(Lpf4(alpha="1/12", beta="1/4", **keys))
    assert isinstance(design, Cascade)
    assert_allclose(design.ideal.sos[0], second_order(1 / 12, 1 / 4))


@pytest.mark.parametrize(
    ("stage", "keys", "message"),
    [
        (Lpf1, {"alpha": "3/2"}, "alpha = '3/2' is out of range. Use more than 0, up to 1"),
        (Lpf1, {"alpha": 0}, "alpha = 0 is out of range. Use more than 0, up to 1"),
        (Lpf1, {"alpha": "1/0"}, "not a usable number"),
        (Lpf1, {"alpha": 2.0**-40}, r"too slow a filter. Use constants of 2.328e-10 or more"),
        (Lpf1, {}, "`alpha`, `cutoff`, `frequency` or `tau` is missing"),
        (Lpf1, {"alpha": "1/4", "cutoff": 10}, "`alpha` and `cutoff` say the same thing twice"),
        (Lpf1, {"cutoff": 24000}, "Use more than 0 and less than 24000"),
        (Lpf1, {"tau": 1e9}, "Use 88500 seconds or less"),
        (Lpf2, {"alpha": 2}, "Use more than 0 and less than 2"),
        (Lpf2, {"alpha": "1/4", "prewarp": True}, "prewarp = true has no effect with `alpha`"),
        (Lpf3, {"alpha": "1/4"}, "`alpha` needs `beta` too"),
        (Lpf4, {"alpha": 1, "beta": "3/2"}, "unstable with alpha = 1. Use .* less than 3/2"),
        (Lpf4, {"cutoff": 100}, "`damping` or `q` is missing"),
        (Lpf4, {"cutoff": 100, "q": 1, "beta": 1}, "beta = 1 has no effect with `cutoff`"),
        (Lpf6, {"alpha": "1/128", "beta": "1/2"}, "far from Butterworth's 0.12103.*Use 0.08069 to"),
        (Lpf7, {"frequency": 100}, "needs `attenuation_db`"),
        (Lpf7, {"frequency": 100, "attenuation_db": 30, "radius": 1}, "less than 1"),
        (Lpf7, {"cutoff": 100, "attenuation_db": 2}, "Use 3.02 to 240"),
        (Lpf7, {"cutoff": 100, "attenuation_db": 30, "radius": 0.9}, "`radius` moves the `cutoff`"),
        (Lpf7, {"alpha": "1/8", "beta": "1/4", "k": "1/64"}, "Use 1/32 to 16"),
        (DcBlocker, {"cutoff": 12000}, "Use more than 0 and less than 12000"),
    ],
)
def test_bad_keys(stage, keys, message):
    with pytest.raises(InputError, match=message):
        designed(stage(**keys))


@pytest.mark.parametrize("kind", [Lpf1, Lpf2])
@pytest.mark.parametrize("cutoff", [2.4, 0.05])
def test_a_cutoff_is_taken_wherever_its_time_constant_is(kind, cutoff):
    tau = 1 / (2 * np.pi * cutoff)
    for keys in {"cutoff": cutoff}, {"frequency": cutoff}, {"tau": tau}:
        design = fixfilt.create(kind(**keys), sample_rate=125e6, input="s16/15")
        assert design.response().magnitude(cutoff) == pytest.approx(0.5**0.5, abs=1e-3)
