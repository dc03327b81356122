"""The predicted noise, against the textbook's formulas and against the model less scipy."""

import math

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt.analysis.noise.predict import predict_noise
from fixfilt.fixed.equations import Block, Equation, Term, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import ROUNDINGS
from tests.analysis.exact import biquad, resonance
from tests.analysis.trials import noise_gap
from tests.support import datapath_of

Q15 = Format(True, 16, 15)


def _resonator_gain(a1, a2):
    """The sum of squares of 1/A's impulse response."""
    return (1 + a2) / (1 - a2) / ((1 + a2) ** 2 - a1**2)


@pytest.mark.parametrize("gap", [0.1, 1e-5, 1e-8])
def test_a_resonator_has_the_power_and_bias_of_the_formulas(gap):
    a1, a2 = resonance(1 - gap, 0.3)
    stage = {"type": "biquad", "sos": [[0.3, 0, 0, 1, a1, a2]], "form": "df1"}
    stage |= {"coefficients": "s54/52", "state": "s60/15"}
    design = fixfilt.create(stage, sample_rate=1, input=Q15, output="s60/15", rounding="floor")
    noise = predict_noise(design)
    assert noise.power == pytest.approx(_resonator_gain(a1, a2) / 12, rel=1e-6)
    assert noise.bias == pytest.approx(-0.5 / (1 + a1 + a2))


def test_the_spectrum_is_that_of_each_quantizers_path():
    first, second = resonance(0.9, 0.5), resonance(0.8, 2.0)
    noise = predict_noise(
        datapath_of(
            one := biquad("one", Q15, [0.3], first, "s24/17", frac=40),
            biquad("two", one.output, [0.7, 0.1], second, "s24/15", frac=40),
        )
    )
    paths = {
        "one.y": ([0.7 / 4, 0.1 / 4], np.convolve([1, *first], [1, *second])),
        "two.y": ([1], [1, *second]),
    }
    total = 0
    for path, (b, a) in paths.items():
        density = np.abs(signal.freqz(b, a, noise.frequencies, fs=1000)[1]) ** 2 / 12 / 500
        np.testing.assert_allclose(noise.shares[path].density, density, rtol=1e-6)
        total += density
    np.testing.assert_allclose(noise.density, total, rtol=1e-6)


def test_bits_that_are_always_zero_make_no_noise():
    wide = Equation("wide", (Term("x"),), Format(True, 24, 23))
    narrow = Equation("y", (Term("wide"),), Q15)
    noise = predict_noise(datapath_of(Block("b", Q15, (wide, narrow))))
    assert (noise.power, noise.bias, noise.power_dbfs) == (0, 0, -math.inf)


def test_a_bias_before_an_upsampler_becomes_a_tone():
    coarse = Block("b", Q15, (Equation("y", (Term("x"),), Format(True, 4, 3)),))
    copy = Block("c", coarse.output, (Equation("y", (Term("x"),), coarse.output),))
    noise = predict_noise(datapath_of(coarse, Upsample(2), copy))
    # Every other error is uniform from -1 to 0, and the rest are 0.
    assert noise.bias == pytest.approx(-1 / 4, rel=1e-3)
    assert noise.power == pytest.approx(1 / 6 - 1 / 16, rel=1e-3)


def test_an_unstable_filter_has_no_prediction():
    assert predict_noise(datapath_of(biquad("b", Q15, [0.3], [-1.0], "s24/15"))) is None


@pytest.mark.parametrize(("kind", "cutoff"), [("lowpass", 200), ("highpass", 23800)])
@pytest.mark.parametrize(("state", "idle"), [("s18/15", True), ("s26/23", False)])
def test_a_quantizer_that_the_input_hardly_moves_is_named(kind, cutoff, state, idle):
    stage = {"type": kind, "family": "butterworth", "order": 4, "cutoff": cutoff, "form": "df1"}
    design = fixfilt.create(stage | {"state": state}, sample_rate=48000, input="s16/15")
    assert predict_noise(design).idle == ("s1_sos2.y",) * idle
    assert (noise_gap(design)[0] > 1) == idle


def _sections(form, **keys):
    sos = signal.cheby1(4, 1, 0.15, output="sos")
    sos[:, :3] *= sos[:, 3:].sum(axis=1, keepdims=True) / sos[:, :3].sum(axis=1, keepdims=True)
    formats = {"coefficients": "s20/17", "state": "s24/15"}
    return {"type": "biquad", "sos": sos.tolist(), "form": form, **formats, **keys}


_CASES = [
    *(([_sections("df1")], {"rounding": rounding}) for rounding in ROUNDINGS),
    *(
        ([_sections(form)], {"rounding": rounding})
        for form in ("df2", "df2t", "delta")
        for rounding in ("floor", "trunc")
    ),
    ([_sections("df1", error_feedback=True)], {}),
    ([_sections("df1")], {"rounding": "trunc", "input": "u15/15", "output": "s17/15"}),
    ([_sections("df2t"), {"type": "decimate", "rate": 3}], {}),
    ([{"type": "cic_decimator", "order": 4, "rate": 25, "prune": True}], {"rounding": "floor"}),
    ([_sections("df1"), {"type": "cic_interpolator", "order": 3, "rate": 5}], {}),
    *(
        ([{"type": "cic_interpolator", "order": order, "rate": 2}], {"rounding": rounding})
        for order, rounding in [(2, "half_even"), (4, "half_even"), (3, "floor")]
    ),
    ([{"type": "moving_average", "length": 40}, {"type": "lpf1", "alpha": "1/12"}], {}),
]


@pytest.mark.parametrize(("stages", "keys"), _CASES)
def test_the_prediction_is_within_half_a_decibel_of_the_model_less_scipy(stages, keys):
    design = fixfilt.create(*stages, **{"sample_rate": 48000, "input": "s16/15"} | keys)
    low, high = design.input_codes
    count = int(20000 * design.sample_rate / design.output_rate)
    x = np.random.default_rng(7).integers(low // 2, high // 2, count)
    error = (design.run(x, raw=True) - design.reference(x, raw=True, coefficients="quantized"))[
        500:
    ]
    noise = predict_noise(design)
    assert abs(10 * math.log10(error.var() / noise.power)) < 0.5
    assert error.mean() == pytest.approx(noise.bias, abs=0.1 * noise.rms)
    f, density = signal.welch(error - error.mean(), float(design.output_rate), detrend=False)
    predicted = np.interp(f, noise.frequencies, noise.density)
    strong = (predicted > predicted.max() / 100) & (f > f[1]) & (f < f[-1])
    assert np.median(np.abs(10 * np.log10(density[strong] / predicted[strong]))) < 0.7
