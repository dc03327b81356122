from fractions import Fraction
from math import floor

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt import InputError
from fixfilt.design.filters.fir import Decimate, Fir, MovingAverage
from fixfilt.design.filters.lpf import Lpf1
from tests.support import random_codes


def create(*stages, input="s16/15", **keys):
    return fixfilt.create(*stages, sample_rate=48000, input=input, **keys)


@pytest.mark.parametrize(("rounding", "rounded"), [("floor", floor), ("half_even", round)])
@pytest.mark.parametrize(
    ("length", "input"), [(1, "s16/15"), (12, "s16/15"), (16, "u12/0"), (1000, "s64/0")]
)
def test_the_average_is_the_exact_mean(length, input, rounding, rounded):
    design = create(MovingAverage(length=length), input=input, rounding=rounding)
    ends = [design.input.min_code] * (length + 2) + [design.input.max_code] * (length + 2)
    x = random_codes(design.input, 200).tolist() + ends
    wanted = [rounded(Fraction(sum(x[: n + 1][-length:]), length)) for n in range(len(x))]
    assert design.run(np.array(x, dtype=object), raw=True).tolist() == wanted


@pytest.mark.parametrize("length", [65535, 65536])
def test_a_long_average(length):
    noise = np.random.default_rng(0).integers(-32768, 32768, 70000)
    x = np.r_[noise, [32767] * 70000, [-32768] * 70000]
    totals = np.cumsum(np.r_[[0] * length, x])
    found = create(MovingAverage(length=length), rounding="floor").run(x, raw=True)
    assert np.array_equal(found, (totals[length:] - totals[:-length]) // length)


@pytest.mark.parametrize("length", [0, -3, (1 << 20) + 1])
def test_a_length_out_of_range(length):
    with pytest.raises(InputError, match=r"out of range. Use 1 to 1048576"):
        MovingAverage(length=length)


@pytest.mark.parametrize("rate", [1, 3])
def test_decimation_keeps_every_nth_sample_from_the_first(rate):
    x = random_codes(fixfilt.Format.parse("s16/15"), 100)
    assert np.array_equal(create(Decimate(rate=rate)).run(x, raw=True), x[::rate])
    design = create(Lpf1(alpha="1/12"), Decimate(rate=rate))
    assert np.array_equal(
        design.run(x, raw=True), create(Lpf1(alpha="1/12")).run(x, raw=True)[::rate]
    )
    assert design.output_rate == 48000 // rate


@pytest.mark.parametrize("keys", [{}, {"coefficients": "s8/6"}])
@pytest.mark.parametrize(
    "codes",
    [[16, 32, 16], [-7, 0, 21, 21, 0, -7], [15, -3, 0, 3, -15], [5, 64, -31, 1], [0, 0, 63]],
)
def test_a_fir_filter_is_integer_convolution(codes, keys):
    design = create(Fir(taps=np.array(codes) / 64, **keys), output="s18/15", rounding="floor")
    x = random_codes(design.input, 200).astype(np.int64)
    assert np.array_equal(design.run(x, raw=True), np.convolve(x, codes)[:200] >> 6)


def test_chosen_taps_keep_the_response_and_the_gain_at_dc():
    taps = signal.firwin(31, 0.2)
    taps = (taps + taps[::-1]) / 2
    loose = create(Fir(taps=taps), target={"max_response_error": 0.002})
    found = np.array(loose.stages[0].quantized.taps)
    assert 1e-5 < np.abs(signal.freqz(found - taps, worN=8192)[1]).max() <= 0.002
    assert found.sum() == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"taps": []}, "Give 1 to 1024 taps, not all zero"),
        ({"taps": [0, 0]}, "not all zero"),
        ({"taps": [0.5, 1.5], "coefficients": "s8/7"}, r"taps\[1\] = 1.5 does not fit.*Use s9/7"),
        ({"taps": [0.001], "coefficients": "s8/7"}, "every tap rounds to zero"),
    ],
)
def test_bad_taps(keys, message):
    with pytest.raises(InputError, match=message):
        create(Fir(**keys))
