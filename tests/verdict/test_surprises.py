"""What no key asks for, and an engineer must hear of: offsets, clipping, a poor imitation."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt.design.catalogue import STAGE_TYPES
from fixfilt.files.starter import starter
from tests.sizing.specs import create
from tests.verdict.specs import FS, built_gain, decibels, warnings_of

READY = sorted((Path(__file__).parents[2] / "hdl").glob("*.toml"))
TAU = 2 * np.pi
A_WEIGHTING = {
    "type": "analog",
    "zeros": [0, 0, 0, 0],
    "poles": [-TAU * f for f in (20.6, 20.6, 107.7, 737.9, 12_194, 12_194)],
    "gain": 1.2589 * (TAU * 12_194) ** 2,
}


def cic(order, rate, **keys):
    return {"type": "cic_decimator", "order": order, "rate": rate} | keys


def settled(design, constant, outputs=12):
    rate = int(design.sample_rate / design.output_rate)
    return design.run(np.full(outputs * rate, constant), raw=True)[outputs // 2 + 2 :]


@pytest.mark.parametrize(("order", "rate"), [(3, 1024), (2, 4096), (4, 500)])
def test_the_bias_of_pruning_is_reported(order, rate):
    design = create(cic(order, rate, prune=True))
    measured = np.mean([settled(design, x).mean() - x for x in range(-64, 64)])
    warning = warnings_of(design)
    assert measured < -1 and 'prune = "unbiased"' in warning
    assert float(re.search(r"bias of (\S+) LSB", warning)[1]) == pytest.approx(measured, abs=0.5)


@pytest.mark.parametrize(("order", "rate"), [(3, 1024), (4, 500), (5, 32), (6, 7)])
def test_unbiased_pruning_has_no_offset_and_saves_bits(order, rate):
    design = create(cic(order, rate, prune="unbiased"))
    for constant in (-1, 7, 15, 12_345, -32_768):
        assert np.abs(settled(design, constant, 18) - constant).max() <= 1
    x = np.random.default_rng(0).integers(-32_768, 32_768, 1000 * rate)
    error = design.run(x, raw=True) - design.reference(x, raw=True)
    assert np.abs(error).max() <= 1 and abs(error.mean()) < 0.04
    full = create(cic(order, rate)).analyze().register_widths[1]
    assert sum(design.analyze().register_widths[1]) < sum(full)
    assert not warnings_of(design)


@pytest.mark.parametrize("spec", READY, ids=lambda path: path.stem)
def test_a_ready_design_meets_its_spec_with_no_warning(spec):
    verdict = fixfilt.load(spec).analyze().verdict
    assert not verdict.failures and not verdict.warnings
    assert not any("bias" in row.label for row in verdict.rows)


@pytest.mark.parametrize("type", STAGE_TYPES)
def test_a_starter_meets_its_spec_with_no_offset(type, tmp_path):
    (tmp_path / "a.toml").write_text(starter("a", [type]))
    verdict = fixfilt.load(tmp_path / "a.toml").analyze().verdict
    assert not verdict.failures
    assert not [each for each in verdict.warnings if "bias" in each]


def test_the_compensator_of_a_starter_follows_its_cic(tmp_path):
    text = starter("a", ["cic_decimator", "cic_compensator"])
    (tmp_path / "a.toml").write_text(text.replace("\norder = 4", "\norder = 6", 1))
    design = fixfilt.load(tmp_path / "a.toml")
    f = np.linspace(0, 0.2 * float(design.output_rate), 200)
    assert len(design.analyze().register_widths[1]) == 12
    assert np.ptp(design.response().magnitude_db(f)) <= 0.1


CLIPPING = [
    ({"type": "highpass", "order": 2, "cutoff": 50}, "u12/0", "clips half of all samples"),
    ({"type": "dc_blocker", "alpha": "1/64"}, "u10/0", "clips half of all samples"),
    (cic(4, 64, gain="none"), "s16/15", "clips a constant of 1 LSB"),
    (cic(2, 4, gain="none"), "s16/15", "clips a constant above 6.2 % of full scale"),
    ({"type": "peaking", "frequency": 900, "q": 2, "gain_db": 20}, "s16/15", "above 10 % of full"),
]


@pytest.mark.parametrize(("stage", "input", "words"), CLIPPING)
def test_an_output_that_clips_ordinary_signals_is_told_one_that_holds_them(stage, input, words):
    design = create(stage, input=input)
    warning = warnings_of(design)
    assert words in warning and "may clip" not in str(design.analyze())
    named = re.search(r'output = "(\S+)" holds', warning)[1]
    wide = create(stage, input=input, output="auto")
    assert str(wide.output) == named and wide.output.frac == design.input.frac
    assert not warnings_of(wide)

    # The input that drives the output furthest follows the signs of the impulse response.
    low, high = design.input.min_code, design.input.max_code
    rate = int(design.sample_rate / design.output_rate)
    h = np.ones(1024) if rate > 1 else design.reference(np.eye(1, 4096, dtype=int)[0], raw=True)
    reached = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", fixfilt.OverflowWarning)
        for x in np.where(h[::-1] > 0, high, low), np.where(h[::-1] > 0, low, high):
            y = wide.run(x, raw=True)
            assert np.abs(y - wide.reference(x, raw=True, coefficients="quantized")).max() <= 1
            reached.append(abs(int(y[-1])))
    assert max(reached) > wide.output.max_code / 2.01, "a shorter word would have held it"


def test_the_overshoot_of_a_lowpass_is_no_surprise():
    assert not warnings_of(create({"type": "lowpass", "order": 6, "cutoff": 3000}))


def analog_error_db(design, stage, f):
    roots = ([complex(root) for root in stage[key]] for key in ("zeros", "poles"))
    analog = signal.freqs_zpk(*roots, stage["gain"], TAU * f)[1]
    return decibels(built_gain(design, f)) - decibels(analog)


def test_an_analog_stage_says_how_far_it_is_from_its_original():
    design = create(A_WEIGHTING, input="s24/23")
    (error,) = analog_error_db(design, A_WEIGHTING, np.array([20_000.0]))
    assert error == pytest.approx(-15.8, abs=0.1)
    assert "16 dB low at 20 kHz" in warnings_of(design) and '"fitted"' in warnings_of(design)


@pytest.mark.parametrize("sample_rate", [44_100, FS, 96_000])
@pytest.mark.parametrize(
    "stage",
    [
        A_WEIGHTING,
        {"zeros": [-1 / 318e-6], "poles": [-1 / 3180e-6, -1 / 75e-6], "gain": 1333},  # RIAA
        {"zeros": [], "poles": ["-30000+60000j", "-30000-60000j"], "gain": 4.5e9},
        {"zeros": ["50000j", "-50000j"], "poles": ["-9000+5e4j", "-9000-5e4j"], "gain": 1},
    ],
    ids=["weighting", "riaa", "resonance", "notch"],
)
def test_a_fitted_stage_is_within_half_a_db(stage, sample_rate):
    stage = stage | {"type": "analog", "method": "fitted", "match_up_to": 20_000}
    design = create(stage, sample_rate=sample_rate, input="s24/23")
    f = np.geomspace(10, 20_000, 2000)
    f = f[np.abs(f - 50_000 / TAU) > 20]
    assert np.abs(analog_error_db(design, stage, f)).max() < 0.5
    assert "against the analog" not in warnings_of(design)
    assert "stage 1 against analog" in str(design.analyze())


def test_a_deep_stopband_at_dc_is_not_taken_for_a_lost_zero():
    stage = {"type": "highpass", "family": "elliptic", "order": 8, "cutoff": 555}
    assert not warnings_of(
        create(stage | {"ripple_db": 0.1, "attenuation_db": 140}, input="s40/39")
    )
