"""From waves to input codes."""

import numpy as np
import pytest

import fixfilt
from fixfilt.analysis.stimulus.waveforms import to_input

WAVE = np.array([-2, -1, 0, 1, 2.0])


def codes(input, wave, **keys):
    stage = {"type": "cic_decimator", "order": 1, "rate": 2}
    design = fixfilt.create(stage, sample_rate=1000, input=input, output="s16/15")
    return to_input(design, wave, np.random.default_rng(0), **keys).tolist()


@pytest.mark.parametrize(
    ("input", "least", "middle", "greatest"),
    [
        ("s8/7", -128, 0, 127),
        ("u8/8", 0, 128, 255),
        ("s64/0", -(2**63), 0, 2**63 - 1),
        ("u100/0", 0, 2**99, 2**100 - 1),
    ],
)
def test_the_extremes_and_mid_scale_are_exact(input, least, middle, greatest):
    assert codes(input, WAVE) == [least, least, middle, greatest, greatest]
    first, *_, last = codes(input, WAVE, level=1.0)
    assert (first, last) == (least, greatest)


def test_a_level_scales_toward_code_zero():
    assert codes("s8/7", WAVE[1:4], level=0.25) == [-32, 0, 32]
    assert codes("u8/8", WAVE[1:4], level=0.25) == [0, 32, 64]


def test_the_low_bits_of_a_wide_input_vary():
    found = codes("s100/0", np.full(50, 0.5))
    assert {code >> 52 for code in found} == {2**46}
    assert {code & 1 for code in found} == {0, 1}


@pytest.mark.parametrize(("keys", "mean"), [({}, 0.6), ({"level": 0.5}, 0.3)])
def test_a_pdm_input_has_the_mean_of_the_wave(keys, mean):
    bits = codes("pdm", np.full(1000, 0.6), **keys)
    assert set(bits) == {-1, 1}
    assert np.mean(bits) == pytest.approx(mean, abs=0.002)
