import numpy as np
import pytest
from pytest import approx
from scipy import signal

import fixfilt
from fixfilt import InputError
from fixfilt.design.filters.cic import CicDecimator, CicInterpolator
from fixfilt.design.filters.compensator import CicCompensator
from fixfilt.design.filters.fir import Decimate
from fixfilt.design.filters.lpf import Lpf1
from tests.design.floats import FS, decibels, designed, gain

PASSBAND = np.linspace(0, 0.2 * FS, 801)


def pair_db(linear, f, order, rate, delay=1):
    """The gain of a compensator at 48 kHz, with that of the CIC's taps."""
    own = gain(linear.sos, f) if linear.sos else abs(signal.freqz(linear.taps, 1, f, fs=FS)[1])
    boxcar = signal.freqz(np.ones(rate * delay) / (rate * delay), 1, f, fs=FS * rate)[1]
    return decibels(own * abs(boxcar) ** order)


@pytest.fixture(scope="module", params=["fir", "biquad"])
def compensated(request):
    stages = CicDecimator(order=4, rate=25), CicCompensator(kind=request.param)
    return fixfilt.create(*stages, sample_rate=25 * FS, input="s16/15")


def test_order_4_rate_25_is_flat_within_a_tenth_of_a_decibel(compensated):
    quantized = compensated.stages[1].quantized
    db = pair_db(quantized, PASSBAND, 4, 25)
    assert np.ptp(db) <= 0.1
    assert db[0] == approx(0, abs=0.01)
    assert pair_db(quantized, np.linspace(0, FS / 2, 999), 4, 25).max() <= 0.05
    assert len(quantized.taps) <= 5


@pytest.mark.parametrize("share", [0.02, 0.11, 0.2])
def test_the_bit_exact_chain_passes_tones_at_their_level(compensated, share):
    y = compensated.run(0.5 * np.sin(2 * np.pi * share / 25 * np.arange(25 * 300)))
    level = np.sqrt(2 * np.mean(np.asarray(y[200:], dtype=float) ** 2)) / 0.5
    assert abs(decibels(level)) <= 0.05


@pytest.mark.parametrize("kind", ["fir", "biquad"])
@pytest.mark.parametrize(("order", "rate", "delay"), [(1, 2, 1), (3, 1000, 2), (6, 64, 1)])
def test_any_cic(kind, order, rate, delay):
    design = designed(CicCompensator(kind=kind, order=order, rate=rate, delay=delay))
    db = pair_db(design.ideal, PASSBAND / delay, order, rate, delay)
    assert np.ptp(db) <= 0.1
    assert db[0] == approx(0, abs=1e-9)


def test_the_fir_filter_is_the_shortest_and_symmetric():
    keys = {"order": 5, "rate": 16, "passband": 0.35 * FS, "ripple_db": 0.02}
    taps = designed(CicCompensator(**keys)).ideal.taps
    assert taps == taps[::-1]
    shorter = designed(CicCompensator(**keys, length=len(taps) - 2)).ideal
    assert np.ptp(pair_db(shorter, PASSBAND * 1.75, 5, 16)) > 0.8 * 0.02  # No room to quantize.
    with pytest.raises(InputError, match=r"leaves .* dB of ripple up to 16800 Hz.*raise `length`"):
        designed(CicCompensator(**keys, length=len(taps) - 4))


def test_a_stated_length_alone_gets_the_best_of_that_length():
    design = designed(CicCompensator(order=6, rate=25, length=3))
    found = np.abs(10 ** (pair_db(design.ideal, PASSBAND, 6, 25) / 20) - 1).max()
    for side in np.linspace(-0.5, -0.2, 61):
        other = type(design.ideal)(taps=(side, 1 - 2 * side, side))
        assert found <= np.abs(10 ** (pair_db(other, PASSBAND, 6, 25) / 20) - 1).max() * 1.01


def test_a_stopband_holds_after_quantization():
    stage = CicCompensator(stopband=0.3 * FS, attenuation_db=70)
    design = fixfilt.create(
        CicDecimator(order=4, rate=8), stage, Decimate(rate=2), sample_rate=8 * FS, input="s16/15"
    )
    quantized = design.stages[1].quantized
    assert np.ptp(pair_db(quantized, PASSBAND, 4, 8)) <= 0.1
    assert pair_db(quantized, np.linspace(0.3 * FS, FS / 2, 4000), 4, 8).max() <= -70


def test_it_finds_its_cic():
    stated = designed(CicCompensator(order=3, rate=10)).ideal
    between = Lpf1(alpha="1/2")
    before, after = [CicDecimator(order=3, rate=10), between], [CicInterpolator(order=3, rate=10)]
    assert designed(CicCompensator(), before=before).ideal == stated
    assert designed(CicCompensator(), after=[between, *after]).ideal == stated
    for wrong in ({"before": after}, {"after": before}, {"before": [*before, Decimate(rate=2)]}):
        with pytest.raises(InputError, match="no CIC filter to compensate"):
            designed(CicCompensator(), **wrong)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"length": 4}, "is even. Use an odd one, 3 to 127"),
        ({"kind": "biquad", "length": 5}, "has no effect"),
        ({"form": "df1"}, "has no effect"),
        ({"writable": True}, "cannot be `writable`"),
        ({"passband": 24000}, "not below Nyquist"),
        ({"passband": 23000, "delay": 2}, "first null. Use more than 0 and less than 21600"),
        ({"stopband": 5000, "attenuation_db": 40}, "Use more than 9600 and less than 24000"),
        ({"stopband": 20000}, "needs `attenuation_db`"),
        ({"kind": "biquad", "passband": 22000, "ripple_db": 0.001}, 'use kind = "fir"'),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=message):
        designed(CicCompensator(order=4, rate=25, **keys))
