import json
import random
from math import prod, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import signal

import fixfilt
from fixfilt import InputError
from fixfilt.design.filters.classical import Bandpass, Bandstop, Highpass, Lowpass
from tests.design.floats import (
    FS,
    analog_response,
    crossing,
    decibels,
    designed,
    gain,
    response,
    sos,
)

FAMILIES = {
    "butterworth": ("butter", signal.buttord, {}),
    "chebyshev1": ("cheby1", signal.cheb1ord, {"ripple_db": 0.5}),
    "chebyshev2": ("cheby2", signal.cheb2ord, {"attenuation_db": 50}),
    "elliptic": ("ellip", signal.ellipord, {"ripple_db": 0.5, "attenuation_db": 50}),
    "bessel": ("bessel_mag", None, {}),
}
PLANNED = list(FAMILIES)[:4]
CUTOFFS = {Lowpass: 3000, Highpass: 700, Bandpass: (2000, 9000), Bandstop: (15000, 16000)}
PUBLISHED = {
    "passband": (10000, 14000),
    "stopband": (8750, 16000),
    "ripple_db": 1,
    "attenuation_db": 40,
}
SCHEMES = {
    Lowpass: {"passband": 3000, "stopband": 5000, "ripple_db": 0.1, "attenuation_db": 60},
    Highpass: {"passband": 400, "stopband": 150, "ripple_db": 0.5, "attenuation_db": 50},
    Bandpass: PUBLISHED,
    Bandstop: {
        "passband": (1000, 6000),
        "stopband": (2000, 2600),
        "ripple_db": 0.2,
        "attenuation_db": 45,
    },
}
F = np.linspace(1, 23999, 400)


def assert_inside(sections, stage):
    """The scheme as the keys state it, on a dense grid."""
    edges = np.r_[stage.passband, stage.stopband]
    f = np.r_[np.linspace(0, FS / 2, 8000), edges]
    p, s = np.atleast_1d(stage.passband), np.atleast_1d(stage.stopband)
    passes, stops = {
        "lowpass": (f <= p[0], f >= s[0]),
        "highpass": (f >= p[0], f <= s[0]),
        "bandpass": ((f >= p[0]) & (f <= p[-1]), (f <= s[0]) | (f >= s[-1])),
        "bandstop": ((f <= p[0]) | (f >= p[-1]), (f >= s[0]) & (f <= s[-1])),
    }[stage.type]
    db = decibels(gain(sections, f))
    assert -stage.ripple_db <= db[passes].min() <= db[passes].max() <= 0
    assert db[stops].max() <= -stage.attenuation_db


@pytest.mark.parametrize("order", [1, 2, 5, 8])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("stage", CUTOFFS)
def test_order_and_cutoff_equal_scipy(stage, family, order):
    name, _, keys = FAMILIES[family]
    design = designed(stage(family=family, order=order, cutoff=CUTOFFS[stage], **keys))
    shape = {"rp": 0.5, "rs": 50, "btype": stage.type, "ftype": name}
    wanted = signal.iirfilter(order, CUTOFFS[stage], **shape, fs=FS, output="sos")
    assert_allclose(response(design.ideal.sos, F), response(wanted, F), atol=1e-9)
    edges = 2 * np.pi * np.array(CUTOFFS[stage])
    zpk = signal.iirfilter(order, edges, **shape, analog=True, output="zpk")
    wanted = signal.freqs_zpk(*zpk, 2 * np.pi * F)[1]
    assert_allclose(analog_response(design.analog, F), wanted, atol=1e-9)


@pytest.mark.parametrize("norm", ["mag", "phase", "delay"])
def test_bessel_norms(norm):
    wanted = signal.bessel(5, 2000, norm=norm, fs=FS, output="sos")
    found = sos(Lowpass(family="bessel", order=5, cutoff=2000, norm=norm))
    assert_allclose(response(found, F), response(wanted, F), atol=1e-9)


def test_the_highest_order_at_a_low_cutoff_keeps_its_gain():
    # The gain of the whole is 1e-407, which no float holds.
    assert gain(sos(Lowpass(order=128, cutoff=10)), [0, 10]) == approx([1, sqrt(0.5)])


@pytest.mark.parametrize("stage", [Bandpass, Bandstop])
def test_a_band_from_its_centre_and_width(stage):
    found = sos(stage(order=3, frequency=15000, bandwidth=4000))
    assert crossing(found, 15000, 23999) - crossing(found, 1, 15000) == approx(4000)
    assert gain(found, 15000) == approx(int(stage is Bandpass), abs=1e-9)


def test_published_warped_edges():
    design = Bandpass(**PUBLISHED).design(FS)
    assert design.warped["passband"] == approx((11724, 19912), abs=0.5)
    assert design.warped["stopband"] == approx((9851, 26464), abs=0.5)
    centres = [sqrt(prod(edges)) for edges in design.warped.values()]
    assert centres == approx([15279, 16146], abs=0.5)
    assert design.tightened["passband"] == design.warped["passband"]
    assert design.tightened["stopband"] == approx((9851, 23697), abs=0.5)


@pytest.mark.parametrize(
    ("family", "order"), [("butterworth", 11), ("chebyshev1", 6), ("chebyshev2", 6)]
)
def test_published_orders(family, order):
    design = Bandpass(family=family, **PUBLISHED).design(FS)
    assert design.order == len(design.prototype.poles) == len(design.poles) / 2 == order


@pytest.mark.parametrize("family", PLANNED)
@pytest.mark.parametrize("stage", SCHEMES)
def test_each_step_of_a_design_leads_to_the_next(stage, family):
    design = stage(family=family, **SCHEMES[stage]).design(FS)
    warped = FS / np.pi * np.tan(np.pi * F / FS)
    digital = response(design.sos, F)
    assert_allclose(analog_response(design.analog, warped), digital, atol=1e-9)
    from_roots = signal.freqz_zpk(design.zeros, design.poles, 1, F, fs=FS)[1]
    assert_allclose(from_roots * np.prod([row[0] for row in design.sos]), digital, atol=1e-6)
    at_edge = abs(analog_response(design.analog, design.tightened["passband"][0]))
    assert abs(analog_response(design.prototype, 0.5 / np.pi)) == approx(at_edge)
    assert json.loads(json.dumps(design.as_dict()))["order"] == design.order
    assert "prototype poles" in str(design)


@pytest.mark.parametrize("family", PLANNED)
@pytest.mark.parametrize("stage", SCHEMES)
def test_random_schemes_get_the_least_order(stage, family):
    rng = random.Random(f"{stage.type} {family}")
    for _ in range(6):
        a, b, c, d = np.cumsum([rng.uniform(1500, 5500) for _ in range(4)])
        passband, stopband = {
            Lowpass: (a, b),
            Highpass: (d, c),
            Bandpass: ((b, c), (a, d)),
            Bandstop: ((a, d), (b, c)),
        }[stage]
        ripple, attenuation = 10 ** rng.uniform(-2, 0.4), rng.uniform(20, 90)
        keys = stage(
            family=family,
            passband=passband,
            stopband=stopband,
            ripple_db=ripple,
            attenuation_db=attenuation,
        )
        design = keys.design(FS)
        assert (
            design.order == FAMILIES[family][1](passband, stopband, ripple, attenuation, fs=FS)[0]
        )
        assert_inside(design.sos, keys)


def test_an_order_with_no_margin_is_passed_over():
    keys = {"passband": 3000, "stopband": 6000, "ripple_db": 10 * np.log10(2)}
    reached = -decibels(gain(signal.butter(4, 3000, fs=FS, output="sos"), 6000))
    tight = Lowpass(**keys, attenuation_db=reached - 1e-4).design(FS)
    assert tight.order == 5
    assert "since 4 meets the scheme with no room for quantization" in tight.choices[0]
    assert Lowpass(**keys, attenuation_db=reached - 0.1).design(FS).order == 4


def test_with_higher_order_raises_only_an_order_that_is_open():
    stage = Bandpass(family="chebyshev1", **PUBLISHED)
    assert stage.with_higher_order(FS).with_higher_order(FS).design(FS).order == 8
    assert stage.design(FS).order == 6
    assert Bandpass(order=12, **PUBLISHED).with_higher_order(FS) is None
    assert Lowpass(order=2, cutoff=100).with_higher_order(FS) is None


def quantized_inside(stage):
    (built,) = fixfilt.create(stage, sample_rate=FS, input="s16/15").stages
    assert built.quantized != built.ideal
    assert_inside(built.quantized.sos, stage)


@pytest.mark.parametrize("stage", [Lowpass, Bandstop])
def test_a_quantized_filter_passes_its_scheme(stage):
    quantized_inside(stage(family="elliptic", **SCHEMES[stage]))


@pytest.mark.slow
@pytest.mark.parametrize("family", PLANNED)
@pytest.mark.parametrize("stage", SCHEMES)
def test_every_quantized_filter_passes_its_scheme(stage, family):
    quantized_inside(stage(family=family, **SCHEMES[stage]))


LOW = SCHEMES[Lowpass]


@pytest.mark.parametrize(
    ("stage", "keys", "message"),
    [
        (Lowpass, {"order": 2, "cutoff": 30000}, "cutoff = 30000 is not below Nyquist.*than 24000"),
        (Lowpass, {"order": 2, "cutoff": 24000}, "not below Nyquist"),
        (Lowpass, {"order": 2, "cutoff": 1e-4}, "Use 0.0048 to 24000, or decimate first"),
        (Lowpass, {"order": 2, "cutoff": -5}, "cutoff = -5 is out of range. Use more than 0"),
        (Lowpass, {"order": 2, "cutoff": float("nan")}, "not a finite number"),
        (Lowpass, {"order": 2, "cutoff": [1, 2]}, "not a usable number"),
        (Lowpass, {"order": 0, "cutoff": 5}, "order = 0 is out of range. Use 1 to 128"),
        (Lowpass, {"order": 2.5, "cutoff": 5}, "not a whole number"),
        (Lowpass, {"order": 70, "cutoff": 5, "family": "bessel"}, "Use 1 to 64"),
        (Lowpass, {"cutoff": 5}, "`cutoff` needs `order`"),
        (Lowpass, {"order": 2}, "`cutoff` is missing"),
        (Lowpass, {"order": 2, "cutof": 5}, "Did you mean `cutoff`"),
        (Lowpass, {"order": 2, "cutoff": 5, "family": "cheby1"}, "Did you mean `chebyshev1`"),
        (Lowpass, {"order": 2, "cutoff": 5, "family": "chebyshev1"}, "needs `ripple_db`"),
        (Lowpass, {"order": 2, "cutoff": 5, "ripple_db": 1}, "ripple_db = 1 has no effect"),
        (Lowpass, {"order": 2, "cutoff": 5, "norm": "mag"}, "has no effect"),
        (Lowpass, {"cutoff": 5, "q": 2}, "Write `frequency` for `cutoff`"),
        (Lowpass, {"frequency": 5}, "`frequency` needs `q`"),
        (Lowpass, {"frequency": 30000, "q": 1}, "frequency = 30000 is not below Nyquist"),
        (Lowpass, {"frequency": 5, "q": 2, "order": 4}, "one second-order section"),
        (Lowpass, {"passband": 5, "stopband": 9}, "needs `ripple_db` and `attenuation_db`"),
        (Lowpass, {**LOW, "stopband": 25000}, "stopband = 25000 is not below Nyquist"),
        (Lowpass, {**LOW, "cutoff": 5}, "cutoff = 5 has no effect"),
        (Lowpass, {**LOW, "order": 3}, "order = 3 cannot meet the scheme. Use 17 or more"),
        (Lowpass, {**LOW, "stopband": 3001}, 'more than 128.*family = "elliptic"'),
        (Lowpass, {**LOW, "family": "bessel"}, "no least order"),
        (Lowpass, {**LOW, "ripple_db": 3, "attenuation_db": 2}, "within the ripple"),
        (Highpass, LOW, "Use edges with stopband < passband"),
        (Bandstop, PUBLISHED, "passband < stopband < stopband < passband"),
        (Bandpass, {"order": 2, "cutoff": 5}, r"Give \[lower, upper\]"),
        (Bandpass, {"order": 2, "cutoff": [9, 5]}, "does not rise"),
        (Bandpass, {"order": 65, "cutoff": [5, 9]}, "Use 1 to 64"),
        (Bandpass, {"frequency": 5}, "`q`, `bandwidth` or `octaves` is missing"),
        (
            Bandstop,
            {"family": "chebyshev2", "order": 1, "cutoff": [5000, 7774], "attenuation_db": 240},
            "lower `attenuation_db`|unstable",
        ),
    ],
)
def test_bad_keys(stage, keys, message):
    with pytest.raises(InputError, match=message):
        designed(stage(**keys))


def test_nyquist_is_that_of_the_stages_own_rate():
    stages = [{"type": "decimate", "rate": 4}, Lowpass(order=2, cutoff=7000)]
    with pytest.raises(InputError, match=r"^stage 2: .*runs at 12000 Hz.*less than 6000"):
        fixfilt.create(*stages, sample_rate=FS, input="s16/15")
