"""The filters that fixed point usually gets wrong, from the bare spec."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt.analysis.bounds.error import bounds
from fixfilt.analysis.stimulus.worst_case import worst_input
from tests.analysis.exact import errors_lsb
from tests.support import needs, random_codes


def peaking(frequency, q, gain_db, rate):
    theta, gain = 2 * np.pi * frequency / rate, 10 ** (gain_db / 20)
    width, cosine = np.sin(theta) / (2 * q), -2 * np.cos(theta)
    row = [1 + gain * width, cosine, 1 - gain * width, 1 + width, cosine, 1 - width]
    return [np.divide(row, row[3])]


def resonant_highpass(frequency, q, rate):
    omega = 2 * rate * np.tan(np.pi * frequency / rate)
    return [np.concatenate(signal.bilinear([1, 0, 0], [1, omega / q, omega**2], rate))]


def butterworth(kind, order, cutoff, rate):
    stage = {"type": kind, "order": order, "cutoff": cutoff}
    return rate, stage, signal.butter(order, cutoff, kind, fs=rate, output="sos")


ELLIPTIC = {"family": "elliptic", "order": 6, "ripple_db": 0.5, "attenuation_db": 60}
FILTERS = {
    "highpass_20": butterworth("highpass", 2, 20, 192000),
    "lowpass_10": butterworth("lowpass", 4, 10, 48000),
    "notch_50": (
        48000,
        {"type": "notch", "frequency": 50, "q": 30},
        [np.concatenate(signal.iirnotch(50, 30, 48000))],
    ),
    "lowpass_at_125_mhz": butterworth("lowpass", 2, 1000, 125e6),
    "lowpass_40": butterworth("lowpass", 2, 40, 48000),
    "ringing_highpass": (
        44100,
        {"type": "highpass", "frequency": 80, "q": 5},
        resonant_highpass(80, 5, 44100),
    ),
    "narrow_bandpass": (
        48000,
        {"type": "bandpass", "cutoff": [4975, 5025], **ELLIPTIC},
        signal.ellip(6, 0.5, 60, [4975, 5025], "bandpass", fs=48000, output="sos"),
    ),
    "bass_boost": (
        96000,
        {"type": "peaking", "frequency": 30, "q": 2, "gain_db": 15},
        peaking(30, 2, 15, 96000),
    ),
    "one_pole": butterworth("lowpass", 1, 2, 48000),
}
each_filter = pytest.mark.parametrize("name", FILTERS)
each_word = pytest.mark.parametrize("word", [16, 24])


@cache
def sized(name, word):
    rate, stage, _ = FILTERS[name]
    return fixfilt.create(stage, sample_rate=rate, input=f"s{word}/{word - 1}")


@each_word
@each_filter
def test_the_response_and_the_bounds_meet_the_defaults(name, word):
    design = sized(name, word)
    theta = np.concatenate([np.geomspace(1e-7, np.pi, 20000), np.linspace(0.64, 0.67, 20000)])
    wanted, built = (
        signal.sosfreqz(np.array(sos), theta)[1]
        for sos in (FILTERS[name][2], design.stages[0].quantized.sos)
    )
    assert np.abs(built - wanted).max() <= 0.001
    assert bounds(design).error_lsb < 1


@each_word
@pytest.mark.parametrize("name", list(FILTERS)[:4])
def test_slow_poles_need_no_coefficient_wider_than_a_multiplier(name, word):
    blocks = sized(name, word).blocks
    assert max(c.format.word for block in blocks for c in block.coefficients.values()) <= 18


@each_word
@each_filter
def test_the_worst_input_overflows_nothing_but_the_output(name, word):
    design = sized(name, word)
    model, output = design.model(warn=False), list(design.signals)[-1]
    x = np.concatenate([worst_input(design, limit=1 << 18), random_codes(design.input, 500)])
    y = model.run(x, raw=True)
    assert set(model.overflows) <= {output}
    limits = design.output.min_code, design.output.max_code
    wanted = np.clip(signal.sosfilt(np.array(FILTERS[name][2]), x), *limits)
    assert np.abs(y - wanted).max() < 0.004 * 2 ** (word - 1)
    clipped_to = [limit * design.output.lsb for limit in limits]
    assert np.abs(errors_lsb(design, x[:1500], y[:1500], clipped_to)).max() < 1


@each_word
@pytest.mark.parametrize("rounding", ["half_even", "half_up", "half_away"])
@pytest.mark.parametrize(
    "stage",
    [
        FILTERS["one_pole"][1],
        {"type": "lpf1", "alpha": "1/4096"},
        {"type": "lpf1", "cutoff": 2},
        {"type": "biquad", "sos": [[2**-12, 0, 0, 1, 2**-12 - 1, 0]], "form": "df1"},
    ],
)
def test_a_slow_pole_lets_the_output_reach_zero(stage, rounding, word):
    design = fixfilt.create(
        stage, sample_rate=48000, input=f"s{word}/{word - 1}", rounding=rounding
    )
    x = np.zeros((140000, 2), np.int64)
    x[:10000] = design.input_codes
    y = design.run(x, raw=True)
    assert np.abs(y[9999]).min() > 2 ** (word - 2)
    assert not y[-1000:].any()


@pytest.mark.slow
@needs("iverilog")
@each_word
@each_filter
def test_the_verilog_equals_the_model(name, word):
    design = sized(name, word)
    x = np.concatenate([random_codes(design.input, 200), worst_input(design, limit=1200)])
    wanted = design.model(warn=False).run(x, raw=True)
    assert np.array_equal(design.simulate(x, raw=True, simulator="icarus"), wanted)


@pytest.mark.slow
@needs("iverilog")
@each_word
def test_the_verilog_of_a_slow_pole_reaches_zero(word):
    stage = {"type": "lowpass", "order": 1, "cutoff": 30}
    design = fixfilt.create(stage, sample_rate=48000, input=f"s{word}/{word - 1}")
    x = np.repeat([design.input.min_code, 0], [500, 5000])
    y = design.simulate(x, raw=True, simulator="icarus")
    assert y[499] < design.input.min_code / 2 and not y[-300:].any()
