"""With formats left open, quantization keeps the filter: its DC gain, depths, ripple and shape."""

import numpy as np
import pytest
from scipy import signal

from tests.sizing.specs import create
from tests.verdict.specs import FS, built_gain, decibels, row

BUTTERWORTH = {"type": "lowpass", "order": 4, "cutoff": 5000}
DEEP_TAPS = signal.firwin(81, 8000, window=("kaiser", 10.3), fs=FS)
NEAR_DC = [  # Zeros close to DC, and none on it.
    [0.3, 0.6, 0.3, 1, -0.1, 0.02],
    [1, -1.9995, 0.9995007, 1, -0.15, -0.7],
    [1, -0.6, -0.3999, 1, -1.975, 0.97509],
]

UNITY = [
    BUTTERWORTH,
    *(BUTTERWORTH | {"form": form} for form in ("df1", "df2", "df2t", "delta")),
    BUTTERWORTH | {"order": 7, "cutoff": 300},
    BUTTERWORTH | {"family": "bessel", "cutoff": 21_000},
    BUTTERWORTH | {"family": "elliptic", "order": 5, "ripple_db": 0.1, "attenuation_db": 70},
    BUTTERWORTH | {"family": "chebyshev2", "attenuation_db": 80},
    BUTTERWORTH | {"writable": True},
    {"type": "bandstop", "order": 3, "cutoff": [2000, 3000]},
    {"type": "notch", "frequency": 1000, "q": 2},
    {"type": "peaking", "frequency": 700, "q": 1, "gain_db": -5},
    {"type": "highshelf", "frequency": 3000, "gain_db": -4},
    {"type": "allpass", "frequency": 900, "q": 0.8},
    {"type": "biquad", "sos": signal.butter(6, 0.13, output="sos")},
    {"type": "fir", "taps": signal.firwin(40, 0.17)},
    {"type": "analog", "numerator": [1], "denominator": [1e-8, 1.3e-4, 1]},
    {"type": "analog", "numerator": [1], "denominator": [1e-8, 1.3e-4, 1], "method": "fitted"},
    {"type": "lpf4", "frequency": 1234, "q": 0.9},
    {"type": "lpf4", "frequency": 1234, "q": 0.9, "form": "df1"},
]
BLOCKING = [
    {"type": "highpass", "order": 3, "cutoff": 400},
    {"type": "highpass", "order": 4, "cutoff": 4000, "form": "df2t"},
    {"type": "bandpass", "order": 3, "cutoff": [2000, 3000]},
    {"type": "biquad", "sos": signal.ellip(5, 0.2, 60, 0.1, "highpass", output="sos")},
    {"type": "fir", "taps": signal.firwin(31, 0.3) - signal.firwin(31, 0.1)},
]


def named(stage):
    return "-".join(str(value) for value in stage.values() if isinstance(value, str | int))


@pytest.mark.parametrize("bits", [16, 24])
@pytest.mark.parametrize("stage", [*UNITY, *BLOCKING], ids=named)
def test_a_constant_comes_out_within_one_lsb(stage, bits):
    gain = any(stage is each for each in UNITY)
    design = create(stage, input=f"s{bits}/{bits - 1}")
    for constant in (23_000 << (bits - 16), -(20_001 << (bits - 16))):
        # The ramp keeps the overshoot of a step from clipping.
        x = np.r_[np.linspace(0, constant, 2000).astype(int), np.full(6000, constant)]
        assert np.abs(design.run(x, raw=True)[-500:] - gain * constant).max() <= 1


def test_the_gain_of_a_chain_stays_one():
    design = create(
        {"type": "cic_decimator", "order": 3, "rate": 5},
        {"type": "cic_compensator"},
        {"type": "lowpass", "order": 3, "cutoff": 1000},
        input="s24/23",
    )
    assert abs(design.run(np.full(5000, 6_000_000), raw=True)[-1] - 6_000_000) <= 1
    assert "gain at DC               exactly 1" in str(design.analyze())


@pytest.mark.parametrize("depth", [-40, -100, -130])
def test_a_notch_has_its_stated_depth(depth):
    design = create({"type": "notch", "frequency": 1000, "q": 2, "gain_db": depth}, input="s24/23")
    assert decibels(built_gain(design, [1000.0])) == pytest.approx(depth, abs=0.1)
    assert row(design, "gain_db", 1)["met"]


@pytest.mark.parametrize(("bits", "depth"), [(8, 48), (12, 72), (16, 96), (24, 100)])
@pytest.mark.parametrize("frequency", [50.0, 1000.0, 17_000.0])
def test_a_notch_with_no_stated_depth_is_as_deep_as_the_output_can_show(frequency, bits, depth):
    design = create({"type": "notch", "frequency": frequency, "q": 5}, input=f"s{bits}/{bits - 1}")
    assert decibels(built_gain(design, [frequency])) <= -depth


@pytest.mark.parametrize("family", ["elliptic", "chebyshev1"])
@pytest.mark.parametrize("ripple", [0.001, 0.5])
def test_a_ripple_holds_within_five_percent(family, ripple):
    stage = BUTTERWORTH | {"family": family, "order": 8, "ripple_db": ripple}
    if family == "elliptic":
        stage["attenuation_db"] = 90
    got = np.ptp(decibels(built_gain(create(stage), np.linspace(0, 5000, 5001))))
    assert got <= 1.05 * ripple


def test_supplied_taps_keep_a_deep_stopband():
    f = np.linspace(10_200, FS / 2, 20_001)
    ideal = decibels(signal.freqz(DEEP_TAPS, worN=f, fs=FS)[1]).max()
    built = decibels(built_gain(create({"type": "fir", "taps": DEEP_TAPS}, input="s24/23"), f))
    assert ideal < -100 and built.max() == pytest.approx(ideal, abs=0.1)


@pytest.mark.parametrize(
    ("sos", "bits"),
    [
        (NEAR_DC, 24),
        (signal.cheby2(8, 100, 0.3, output="sos"), 24),
        (signal.butter(3, [0.01, 0.02], "bandpass", output="sos"), 16),
        (signal.ellip(6, 0.5, 60, 0.02, "highpass", output="sos"), 12),
    ],
)
def test_supplied_sections_keep_their_shape_in_db(sos, bits):
    f = np.geomspace(1, FS / 2, 30_000)
    ideal = decibels(signal.sosfreqz(sos, worN=f, fs=FS)[1])
    design = create({"type": "biquad", "sos": sos}, input=f"s{bits}/{bits - 1}")
    judged = ideal > -min(6 * bits, 120)
    for zero in signal.sos2zpk(sos)[0]:
        null = abs(np.angle(zero)) * FS / (2 * np.pi)
        judged &= np.abs(f - null) > 0.04 * null
    assert ideal[judged].min() < -55, "only a deep skirt tells this limit from that of 0.001"
    assert np.abs(decibels(built_gain(design, f)) - ideal)[judged].max() <= 0.1


def test_a_looser_response_error_gives_up_the_shape_alone():
    loose = {"input": "s24/23", "target": {"max_response_error": 0.01}}
    f = np.linspace(10_200, FS / 2, 20_001)
    taps = create({"type": "fir", "taps": DEEP_TAPS}, **loose)
    assert decibels(built_gain(taps, f)).max() > -70
    assert sum(taps.stages[0].quantized.taps) == 1

    notch = create({"type": "notch", "frequency": 1000, "q": 2, "gain_db": -90}, **loose)
    assert decibels(built_gain(notch, [1000.0])) == pytest.approx(-90, abs=0.1)
    null = create({"type": "notch", "frequency": 1000, "q": 2}, **loose)
    assert decibels(built_gain(null, [1000.0])) <= -100
    flat = create(BUTTERWORTH | {"family": "chebyshev1", "ripple_db": 0.005}, **loose)
    assert np.ptp(decibels(built_gain(flat, np.linspace(0, 5000, 2001)))) <= 0.00525
    assert abs(create(BUTTERWORTH, **loose).run([5_000_000] * 999, raw=True)[-1] - 5_000_000) <= 1


def test_a_tighter_response_error_keeps_the_shape():
    design = create(
        {"type": "fir", "taps": DEEP_TAPS}, input="s24/23", target={"max_response_error": 5e-4}
    )
    assert decibels(built_gain(design, np.linspace(10_200, FS / 2, 20_001))).max() < -100


def test_the_gain_table_of_run_time_rates_obeys_a_stated_response_error():
    stage = {"type": "cic_decimator", "order": 3, "rate": 7, "rates": [3, 7, 11]}
    design = create(stage, input="s8/7", target={"max_response_error": 1e-7}, output="s8/7")
    assert row(design, "max_response_error")["met"]
    for rate in design.rates:
        assert abs(design.at_rate(rate).response().at(0.0) - 1) <= 1e-7
