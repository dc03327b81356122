"""Every stage type and every key of a spec, with the meaning that the manual gives it."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import signal
from scipy.io import savemat

import fixfilt
from fixfilt import stages
from tests.release.support import X, Y, cic_taps, noise

HEAD = {"sample_rate": 48000, "input": "s16/15"}
HALF = math.sqrt(0.5)
TAU = 1 / (2 * math.pi * 1000)


def db(decibels):
    return 10 ** (decibels / 20)


def gains(b, a):
    f = [0.0, 700.0, 5000.0]
    return dict(zip(f, abs(signal.freqz(b, a, f, fs=48000)[1]), strict=True))


def loop(alpha, beta, w):
    return gains(alpha * np.array(w), [1, alpha + beta - 2, 1 - beta])


def backward(damping):
    k = TAU * 48000
    d = 1 + 2 * damping * k + k * k
    return loop(1 / d, (1 + 2 * damping * k) / d, [1])


def bilinear(damping):
    return gains(*signal.bilinear([1], [TAU * TAU, 2 * damping * TAU, 1], 48000))


TONE = gains([0.125, 0.25, 0.125], [1, -1, 0.5])
SMOOTH = [0.25, 0.5, 0.25]
SCHEME = {"ripple_db": 1, "attenuation_db": 20}
PASSES, STOPS = (db(-1), 1), (0, db(-20))
ONE_EDGE = [
    ({"order": 2, "cutoff": 3000}, {3000: HALF}),
    ({"family": "chebyshev1", "order": 2, "cutoff": 3000, "ripple_db": 1}, {3000: db(-1)}),
    ({"family": "chebyshev2", "order": 2, "cutoff": 3000, "attenuation_db": 20}, {3000: 0.1}),
    ({"family": "elliptic", "order": 2, "cutoff": 3000, **SCHEME}, {3000: db(-1)}),
    ({"family": "bessel", "order": 2, "cutoff": 3000}, {3000: HALF}),
    ({"family": "bessel", "order": 2, "cutoff": 3000, "norm": "phase"}, {3000: 3**-0.5}),
    ({"family": "bessel", "order": 2, "cutoff": 3000, "norm": "delay"}, {3000: 3 / 13**0.5}),
    ({"frequency": 3000, "q": 2}, {3000: 2}),
]
EDGES = {"cutoff": [3000, 6000]}
TWO_EDGES = [
    ({"family": "butterworth", "order": 1, **EDGES}, {3000: HALF, 6000: HALF}),
    ({"family": "elliptic", "order": 2, **EDGES, **SCHEME}, {3000: db(-1)}),
    ({"family": "bessel", "order": 2, **EDGES, "norm": "phase"}, {3000: 3**-0.5}),
]
WIDTHS = [{"q": 2}, {"bandwidth": 1000}, {"octaves": 1}]


def centred(gain, **keys):
    return [({"frequency": 3000, **width, **keys}, {3000: gain}) for width in WIDTHS]


def shelves(end):
    shapes = [{}, {"q": 0.6}, {"slope": 0.8}, {"order": 1}]
    return [({"frequency": 3000, "gain_db": -6, **s}, {3000: db(-3), end: db(-6)}) for s in shapes]


def by_frequency(at_corner, **keys):
    """The three ways to place a bilinear loop."""
    return [
        ({"cutoff": 1000, **keys}, {1000: HALF}),
        ({"frequency": 1000, **keys}, {1000: at_corner}),
        ({"tau": TAU, "prewarp": True, **keys}, {1000: at_corner}),
    ]


# For each class: sets of keys, with the ideal gain, or its limits, at some frequencies.
STAGES = {
    "Lowpass": [
        *ONE_EDGE,
        ({"passband": 2000, "stopband": 9000, **SCHEME}, {2000: PASSES, 9000: STOPS}),
    ],
    "Highpass": [
        *ONE_EDGE,
        ({"passband": 9000, "stopband": 2000, **SCHEME}, {9000: PASSES, 2000: STOPS}),
    ],
    "Bandpass": [
        *TWO_EDGES,
        *centred(1),
        (
            {"passband": [5000, 7000], "stopband": [2000, 14000], **SCHEME},
            {5000: PASSES, 2000: STOPS},
        ),
    ],
    "Bandstop": [
        *TWO_EDGES,
        *centred(0),
        (
            {"stopband": [5000, 7000], "passband": [2000, 14000], **SCHEME},
            {2000: PASSES, 5000: STOPS},
        ),
    ],
    "Notch": [
        ({"frequency": 3000, "bandwidth": 1000}, gains(*signal.iirnotch(3000, 3, 48000))),
        *centred(0),
        *centred(0.1, gain_db=-20, q_convention="numerator"),
    ],
    "Peaking": [
        *centred(db(6), gain_db=6),
        *[
            ({"frequency": 3000, "q": 1, "gain_db": -6, "q_convention": name}, {3000: db(-6)})
            for name in ("denominator", "numerator", "symmetric")
        ],
    ],
    "Allpass": [*centred(1), ({"frequency": 3000, "order": 1}, {500: 1})],
    "Lowshelf": shelves(0),
    "Highshelf": shelves(24000),
    "Lpf1": [
        ({"alpha": "1/12"}, gains([1], [12, -11])),
        ({"cutoff": 1000}, {1000: HALF}),
        ({"frequency": 1000}, gains([1], [1 + TAU * 48000, -TAU * 48000])),
        ({"tau": TAU}, gains([1], [1 + TAU * 48000, -TAU * 48000])),
    ],
    "Lpf2": [({"alpha": 0.25}, gains([0.125, 0.125], [1, -0.75])), *by_frequency(HALF)],
    "Lpf3": [
        ({"alpha": "1/16", "beta": "3/8"}, loop(1 / 16, 3 / 8, [1])),
        ({"cutoff": 1000, "damping": 0.8}, {1000: HALF}),
        ({"frequency": 1000, "q": 1}, backward(0.5)),
        ({"tau": TAU, "damping": 0.8}, backward(0.8)),
    ],
    "Lpf4": [
        ({"alpha": "1/12", "beta": "1/4"}, loop(1 / 12, 1 / 4, SMOOTH)),
        ({"frequency": 1000, "damping": 0.8, "prewarp": False}, bilinear(0.8)),
        *by_frequency(2, q=2),
    ],
    "Lpf5": [
        ({"alpha1": "1/8"}, loop(1 / 64, 15 / 64, SMOOTH)),
        ({"alpha": "1/64"}, loop(1 / 64, 15 / 64, SMOOTH)),
        *by_frequency(0.5),
    ],
    "Lpf6": [
        ({"alpha": "1/128", "beta": "1/8"}, loop(1 / 128, 1 / 8, SMOOTH)),
        ({"tau": TAU}, bilinear(HALF)),
        *by_frequency(HALF),
    ],
    "Lpf7": [
        ({"alpha": "1/16", "beta": "1/4", "k": "1/8"}, loop(1 / 16, 1 / 4, [2, -3, 2])),
        ({"frequency": 4800, "attenuation_db": 20}, {4800: 0, 24000: 0.1}),
        ({"frequency": 4800, "attenuation_db": 20, "radius": 0.9}, {4800: 0, 24000: 0.1}),
        ({"stopband": 4800, "attenuation_db": 20}, gains(*signal.cheby2(2, 20, 4800, fs=48000))),
        ({"cutoff": 1000, "attenuation_db": 20}, {1000: HALF}),
    ],
    "DcBlocker": [
        ({"alpha": "1/16"}, gains([1, -1], [1, -15 / 16])),
        ({"cutoff": 100}, {0: 0, 100: (HALF, 1.01 * HALF)}),
    ],
    "MovingAverage": [({"length": 12}, gains(np.ones(12), [12]))],
    "CicDecimator": [
        ({"order": 2, "rate": 3}, gains(cic_taps(2, 3), [9])),
        ({"order": 2, "rate": 3, "gain": "shift", "prune": True}, gains(cic_taps(2, 3), [16])),
        ({"order": 2, "rate": 3, "gain": "none", "delay": 2}, gains(cic_taps(2, 6), [1])),
        ({"order": 2, "rate": 3, "gain": "exact", "rates": "2..4"}, {0: 1}),
    ],
    "CicInterpolator": [
        ({"order": 2, "rate": 3}, {0: 1, 48000: 0}),
        ({"order": 2, "rate": 3, "gain": "shift", "rates": [2, 3]}, {0: 3 / 4}),
        ({"order": 2, "rate": 3, "gain": "none", "delay": 2}, {0: 12, 24000: 0}),
    ],
    "CicCompensator": [
        ({"order": 4, "rate": 8}, {0: 1, 9600: (1.27, 1.33)}),
        ({"order": 2, "rate": 8, "delay": 2, "kind": "fir", "length": 5}, {0: 1, 4800: (1.1, 1.2)}),
        (
            {"order": 4, "rate": 8, "kind": "biquad", "passband": 4800, "ripple_db": 0.2},
            {4800: (1.04, 1.1)},
        ),
        ({"order": 4, "rate": 8, "stopband": 20000, "attenuation_db": 20}, {0: 1, 22000: (0, 0.5)}),
    ],
    "Decimate": [({"rate": 3}, {0: 1, 5000: 1})],
    "Fir": [({"taps": [0.1, 0.3, 0.2], "coefficients": "s16/15"}, gains([0.1, 0.3, 0.2], [1]))],
    "Analog": [
        ({"numerator": [1], "denominator": [TAU * TAU, 1.6 * TAU, 1]}, bilinear(0.8)),
        (
            {"numerator": [1], "denominator": [TAU * TAU, TAU, 1], "method": "backward"},
            backward(0.5),
        ),
        (
            {
                "numerator": [1],
                "denominator": [TAU, 1],
                "method": "bilinear",
                "prewarp_frequency": 1000,
            },
            {1000: HALF},
        ),
        ({"zeros": [-5000], "poles": ["-3000+4000j", [-3000, -4000]], "gain": 2500}, {0: 0.5}),
    ],
    "Biquad": [
        ({"sos": [[2, 4, 2, 16, -16, 8]]}, TONE),
        ({"sos": [[1, 2, 1, 1, -1, 0.5]], "gains": [0.25, 0.5]}, TONE),
        ({"b": [0.125, 0.25, 0.125], "a": [1, -1, 0.5]}, TONE),
        ({"zeros": [-1, -1], "poles": ["0.5+0.5j", [0.5, -0.5]], "gain": 0.125}, TONE),
        ({"cmsis_q15": [2048, 0, 4096, 2048, 16384, -8192], "post_shift": 1}, TONE),
        ({"cmsis_q31": [2**27, 2**28, 2**27, 2**30, -(2**29)], "post_shift": 1}, TONE),
        ({"cmsis_f32": [0.125, 0.25, 0.125, 1, -0.5]}, TONE),
    ],
}
NOT_SECTIONS = {"MovingAverage", "CicDecimator", "CicInterpolator", "Decimate", "Fir"}


def type_of(name):
    return "".join(f"_{c.lower()}" if c.isupper() else c for c in name)[1:]


def assert_gains(design, expected):
    for frequency, gain in expected.items():
        (found,) = design.response("ideal").magnitude([frequency])
        if isinstance(gain, tuple):
            assert gain[0] - 1e-9 <= found <= gain[1] + 1e-9
        else:
            assert found == approx(gain, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        pytest.param(name, *row, id=f"{name}-{number}", marks=[pytest.mark.slow] if number else [])
        for name, rows in STAGES.items()
        for number, row in enumerate(rows)
    ],
)
def test_the_keys_of_a_stage_give_its_response(name, keys, expected):
    assert_gains(fixfilt.create(getattr(stages, name)(**keys), **HEAD), expected)


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_class_takes_its_keys(name):
    stage = getattr(stages, name)
    assert stage.type == type_of(name)
    for keys, _ in STAGES[name]:
        assert isinstance(stage(**keys), stage)
    assert stage(**STAGES[name][0][0], **shared_keys(name)).rounding == "floor"


def shared_keys(name):
    keys = {"rounding": "floor", "overflow": "wrap", "output": "s20/16"}
    if name == "CicCompensator":
        keys["kind"] = "biquad"
    if name not in NOT_SECTIONS:
        keys |= {"form": "df1", "coefficients": "s24/20", "state": "s28/22"}
        keys |= {"error_feedback": True, "writable": True}
    return keys


@pytest.mark.slow
@pytest.mark.parametrize("name", STAGES)
def test_a_stage_table_takes_the_shared_keys(name):
    keys, expected = STAGES[name][0]
    design = fixfilt.create({"type": type_of(name), **keys, **shared_keys(name)}, **HEAD)
    assert_gains(design, expected)
    assert bool(design.writable) == (name not in NOT_SECTIONS)


def test_every_key_of_the_top_level_and_the_target():
    Path("all.toml").write_text("""
version = 1
name = "example"
Sample_Rate = "96000/2"
input = "s16/15"
output = "s18/16"
rounding = "HALF_UP"
overflow = "symmetric"
channels = 3

[[stage]]
type = "lowpass"
order = 2
cutoff = 5000

[target]
max_error_lsb = 0.75
reference = "ideal"
max_response_error = 1e-4
clock = 50e6
architecture = "parallel"
multipliers = "logic"
dsp_width = 16
""")
    design = fixfilt.load("all.toml")
    assert (design.name, design.sample_rate, design.channels) == ("example", 48000, 3)
    assert design.output == fixfilt.Format(True, 18, 16)
    assert design.analyze().bounds.error_lsb <= 0.75
    assert (list(design.plan().architectures), design.plan().multipliers) == (["parallel"], 0)
    x = np.reshape(noise(300), (100, 3))
    assert abs(design.run(x, raw=True) - design.reference(x, raw=True)).max() <= 0.75
    assert fixfilt.load("tone.toml").name == "tone"


def test_a_target_that_cannot_be_met_is_refused():
    with pytest.raises(fixfilt.InputError):
        fixfilt.create(stages.Lowpass(order=2, cutoff=5000), **HEAD, target={"max_error_lsb": 0.1})


def requantized(codes, **keys):
    design = fixfilt.create(stages.Decimate(rate=2), sample_rate=1, output="s8/0", **keys)
    return design.model(engine="python", warn=False).run(np.repeat(codes, 2), raw=True).tolist()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"rounding": "floor"}, [2, -3, 3, 2]),
        ({"rounding": "ceil"}, [3, -2, 4, 3]),
        ({"rounding": "trunc"}, [2, -2, 3, 2]),
        ({"rounding": "half_up"}, [3, -2, 4, 3]),
        ({"rounding": "half_down"}, [2, -3, 3, 3]),
        ({"rounding": "half_even"}, [2, -2, 4, 3]),
        ({"rounding": "half_away"}, [3, -3, 4, 3]),
        ({"rounding": "half_zero"}, [2, -2, 3, 3]),
        ({}, [2, -2, 4, 3]),
    ],
)
def test_rounding(keys, expected):
    *found, quarter = requantized([10, -10, 14, 11, 9], input="s8/2", **keys)
    assert found == expected
    assert quarter == (3 if keys.get("rounding") == "ceil" else 2)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"overflow": "saturate"}, [127, -128]),
        ({"overflow": "symmetric"}, [127, -127]),
        ({"overflow": "wrap"}, [-56, 56]),
        ({}, [127, -128]),
    ],
)
def test_overflow(keys, expected):
    assert requantized([200, -200], input="s10/0", **keys) == expected


def df2(x):
    w1 = w2 = 0
    for x0 in x:
        w = (8 * x0 + 8 * w1 - 4 * w2) >> 3
        yield (w + 2 * w1 + w2) >> 3
        w1, w2 = w, w1


def df2t(x):
    s1 = s2 = 0
    for x0 in x:
        y = (x0 + 8 * s1) >> 3
        s1 = (2 * x0 + 8 * y + 8 * s2) >> 3
        s2 = (x0 - 4 * y) >> 3
        yield y


def delta(x):
    i = s = 0
    for x0 in x:
        y = (x0 + 8 * s) >> 3
        i = (8 * i + 4 * x0 - 4 * y) >> 3
        s = (8 * s + 8 * i - 4 * y) >> 3
        yield y


@pytest.mark.parametrize(
    ("form", "expected"), [("df1", Y), ("df2", df2(X)), ("df2t", df2t(X)), ("delta", delta(X))]
)
def test_a_stated_form_is_its_recurrence(form, expected):
    sos = [[0.125, 0.25, 0.125, 1, -1, 0.5]]
    stage = stages.Biquad(sos=sos, form=form, coefficients="s16/14", state="s20/15")
    design = fixfilt.create(stage, **HEAD, rounding="floor")
    assert design.run(X, raw=True).tolist() == list(expected)


def test_exact_stages_are_convolutions():
    def run(stage):
        return fixfilt.create(stage, **HEAD, rounding="floor").run(X, raw=True).tolist()

    assert run(stages.MovingAverage(length=3)) == list(np.convolve(X, [1, 1, 1])[:200] // 3)
    fir = stages.Fir(taps=[0.25, 0.5, -0.125], coefficients="s16/15")
    assert run(fir) == list(np.convolve(X, [2, 4, -1])[:200] // 8)
    stuffed = np.kron(X, [1, 0, 0, 0])
    raised = np.convolve(stuffed, cic_taps(2, 4))[:800] // 4
    assert run(stages.CicInterpolator(order=2, rate=4)) == list(raised)
    bits = np.array(X) % 2
    expected = np.convolve(2 * bits - 1, cic_taps(2, 4))[:200:4].tolist()
    for x in (bits, 2 * bits - 1):
        assert fixfilt.load("pdm.toml").run(x).tolist() == expected


def test_an_integer_loop_settles_exactly():
    smooth = fixfilt.create(stages.Lpf4(alpha="1/12", beta="1/4"), **HEAD)
    y = smooth.run([20000] * 200 + [19999] * 200, raw=True)
    assert (y[199], y[399]) == (20000, 19999)


def test_a_compensator_finds_its_cic():
    chain = stages.CicDecimator(order=4, rate=25), stages.CicCompensator()
    design = fixfilt.create(*chain, sample_rate=1_200_000, input="s16/15")
    assert np.ptp(design.response().magnitude_db(np.linspace(0, 9600, 500))) < 0.1


@pytest.mark.parametrize(
    ("convention", "text"),
    [
        ("sos", "0.125 0.25 0.125 1 -1 0.5\n"),
        ("sos5", "0.125 0.25 0.125 -1 0.5\n"),
        ("ba", "0.125 0.25 0.125\n1 -1 0.5\n"),
        ("cmsis_f32", "0.125 0.25 0.125 1 -0.5\n"),
        ("cmsis_q15", "#define POST_SHIFT 1\nc = {2048, 0, 4096, 2048, 16384, -8192};\n"),
        ("cmsis_q31", f"#define POST_SHIFT 1\nc = {[2**27, 2**28, 2**27, 2**30, -(2**29)]};\n"),
    ],
)
def test_coefficient_conventions(convention, text):
    Path("bare.txt").write_text(text)
    keys = fixfilt.read_coefficients("bare.txt", convention=convention)
    assert_gains(fixfilt.create(stages.Biquad(**keys), **HEAD), TONE)
    spec = Path("halved.toml").read_text().partition("sos")[0]
    Path("filed.toml").write_text(f'{spec}file = "bare.txt"\nconvention = "{convention}"\n')
    assert_gains(fixfilt.load("filed.toml"), TONE)


def test_coefficient_files():
    b, a = [0.125, 0.25, 0.125], [1, -1, 0.5]
    savemat("c.mat", {"SOS": [[1, 2, 1, *a]], "G": [0.125, 1]})
    np.savez("c.npz", b=b, a=a)
    np.save("c.npy", [b + a])
    Path("c.json").write_text(json.dumps({"num": b, "den": a}))
    Path("c.h").write_text(
        "#define POST_SHIFT 1\nq15_t c[] = {2048, 0, 4096, 2048, 16384, -8192};\n"
    )
    for name in ("c.mat", "c.npz", "c.npy", "c.json", "c.h"):
        stage = stages.Biquad(**fixfilt.read_coefficients(name), form="df1")
        assert_gains(fixfilt.create(stage, **HEAD), TONE)
