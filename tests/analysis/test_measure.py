"""Measured figures, against a 400-bit reference and the closed forms of an ideal quantizer."""

import math

import numpy as np
import pytest

import fixfilt
from fixfilt.analysis.noise.high_precision import error_lsb
from fixfilt.analysis.noise.measure import measure
from fixfilt.analysis.noise.predict import predict_noise
from fixfilt.errors import InputError
from fixfilt.fixed.equations import Block, Equation, Term
from fixfilt.fixed.formats import Format
from fixfilt.model.stream import Model
from tests.activity import assert_varies
from tests.analysis.exact import biquad, errors_lsb, random_filter, resonance
from tests.support import datapath_of, random_codes

Q15 = Format(True, 16, 15)


def _requantizer(rounding, input="s24/23", output="s12/11"):
    equation = Equation("y", (Term("x"),), Format.parse(output), rounding, "saturate")
    return datapath_of(Block("b", Format.parse(input), (equation,)))


def _compare_with_400_bits(datapath, count):
    x = random_codes(datapath.input, count)
    y = Model(datapath, warn=False).run(x, raw=True)
    wanted = errors_lsb(datapath, x, y)
    np.testing.assert_allclose(error_lsb(datapath, x, y), wanted, atol=1e-9)
    assert_varies(y, datapath.output)
    assert max(map(abs, wanted)) > 0.1


@pytest.mark.parametrize("seed", range(6))
def test_the_error_of_a_random_filter(seed):
    _compare_with_400_bits(random_filter(seed), 200)


def test_the_error_of_words_too_wide_for_floats():
    block = biquad("b", Format(True, 100, 99), [0.3], resonance(0.99, 0.1), "s110/99")
    _compare_with_400_bits(datapath_of(block), 200)


@pytest.mark.parametrize("kind", ["cic_decimator", "cic_interpolator"])
@pytest.mark.parametrize("rate", [16, 25])
def test_the_error_of_a_cic_whose_registers_wrap(kind, rate):
    stage = {"type": kind, "order": 4, "rate": rate} | {"prune": True}
    stage = stage if kind == "cic_decimator" else {"type": kind, "order": 4, "rate": rate}
    design = fixfilt.create(stage, sample_rate=1000, input="s16/15")
    _compare_with_400_bits(design, 1000 if kind == "cic_decimator" else 30)


@pytest.mark.parametrize(
    ("input", "output"), [("s24/23", "s12/11"), ("u24/24", "u12/12"), ("s90/89", "s70/69")]
)
def test_a_plain_quantizer_has_the_textbook_figures(input, output):
    found = measure(_requantizer("half_even", input, output), samples=1 << 13)
    bits = Format.parse(output).word
    assert found.power == pytest.approx(1 / 12, rel=0.05)
    assert found.power_dbfs == pytest.approx(-(6.0206 * bits + 1.76), abs=0.2)
    assert abs(found.bias) < 0.01 and 0.49 < found.peak_error <= 0.5
    assert np.trapezoid(found.density, found.frequencies) == pytest.approx(found.power, rel=0.05)
    assert found.tone.level_dbfs == pytest.approx(-1, abs=0.01)
    assert found.tone.snr_db == pytest.approx(6.0206 * bits + 1.76 - 1, abs=0.2)
    assert found.tone.enob == pytest.approx(bits, abs=0.04)


def test_rounding_toward_zero_adds_the_harmonics_of_a_square_wave():
    tone = measure(_requantizer("trunc"), tone=37).tone
    sine = (10 ** (-1 / 20) * 2048) ** 2 / 2
    first, third, fifth = ((2 / math.pi / k) ** 2 / 2 for k in (1, 3, 5))
    distortion = 1 / 12 + 1 / 4 - first
    assert tone.frequency == pytest.approx(37, abs=0.02)
    assert tone.sfdr_db == pytest.approx(10 * math.log10(sine / third), abs=0.2)
    assert tone.sinad_db == pytest.approx(10 * math.log10(sine / distortion), abs=0.1)
    assert tone.snr_db == pytest.approx(
        10 * math.log10(sine / (distortion - third - fifth)), abs=0.1
    )


def test_the_level_is_lowered_until_nothing_overflows():
    found = measure(datapath_of(biquad("b", Q15, [0.9], resonance(0.98, 1.0), "s16/15")))
    assert found.level <= 1 / 8 and found.peak_error < 100
    assert -7.1 < found.tone.level_dbfs < 0


@pytest.mark.parametrize("seed", range(12))
def test_prediction_and_measurement_agree_within_a_decibel(seed):
    datapath = random_filter(seed, headroom=(6, 12))
    noise, found = predict_noise(datapath), measure(datapath, samples=1 << 14)
    assert abs(found.power_dbfs - noise.power_dbfs) < 1
    assert found.bias == pytest.approx(noise.bias, abs=0.1 * noise.rms)


@pytest.mark.slow
def test_they_agree_with_poles_1e_5_from_the_circle():
    stage = {"type": "biquad", "sos": [[0.003, 0, 0, 1, *resonance(1 - 1e-5, 0.01)]], "form": "df1"}
    stage |= {"coefficients": "s42/40", "state": "s36/20"}
    datapath = fixfilt.create(stage, sample_rate=1000, input="s16/15", output="s36/20")
    found = measure(datapath)
    assert found.uncertainty_db < 1
    assert abs(found.power_dbfs - predict_noise(datapath).power_dbfs) < 1


def test_a_pdm_input_carries_the_sine_at_a_level_that_the_gain_allows():
    cic = {"type": "cic_decimator", "order": 4, "rate": 50}
    design = fixfilt.create(cic, sample_rate=1000, input="pdm", output="s12/14")
    found = measure(design, samples=1 << 12)
    assert -7.1 < found.tone.level_dbfs < 0
    assert found.tone.enob == pytest.approx(12, abs=0.1)


def test_what_cannot_be_measured_gives_none():
    assert measure(datapath_of(biquad("b", Q15, [0.3], [-1.01], "s24/15"))) is None
    assert measure(_requantizer("floor", "s1000/999", "s990/989")) is None
    assert measure(_requantizer("floor", "s4/0", "s2/8")) is None


@pytest.mark.parametrize("option", [{"tone": 500}, {"tone": 0}, {"tone": math.nan}, {"samples": 5}])
def test_an_option_out_of_range_is_refused(option):
    with pytest.raises(InputError, match="out of range"):
        measure(_requantizer("floor"), **option)
