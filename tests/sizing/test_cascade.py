"""Arrangement, forms and coefficients."""

import re

import numpy as np
import pytest
from scipy import signal

from fixfilt import InputError
from fixfilt.analysis.bounds.error import bounds
from fixfilt.sizing.cost import coefficient_bits
from tests.sizing.specs import LOWPASS, create

F = np.linspace(0, 24000, 48001)


def gain(design, f=F):
    rows = [row for stage in design.stages for row in stage.quantized.sos]
    return signal.sosfreqz(np.array(rows), np.array(f, float), fs=48000)[1]


def decibels(design, low, high):
    return 20 * np.log10(np.abs(gain(design, np.linspace(low, high, 20000))) + 1e-300)


@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
@pytest.mark.parametrize(
    ("kind", "passband", "stopband", "passes", "stops"),
    [
        ("lowpass", 100, 200, [(0, 100)], [(200, 1000), (1000, 24000)]),
        ("highpass", 22000, 20500, [(22000, 24000)], [(0, 20500)]),
        ("bandpass", [10000, 14000], [8750, 16000], [(10000, 14000)], [(0, 8750), (16000, 24000)]),
        ("bandstop", [800, 1600], [1000, 1200], [(0, 800), (1600, 24000)], [(1000, 1200)]),
    ],
)
def test_the_quantized_filter_meets_its_scheme(family, kind, passband, stopband, passes, stops):
    edges = {"passband": passband, "stopband": stopband, "ripple_db": 0.2, "attenuation_db": 50}
    design = create({"type": kind, "family": family, **edges}, target={"max_response_error": 0.1})
    for band in passes:
        assert decibels(design, *band).min() >= -0.2 and decibels(design, *band).max() <= 1e-9
    assert max(decibels(design, *band).max() for band in stops) <= -50


SCHEME = {"type": "lowpass", "family": "chebyshev1", "passband": 4000, "stopband": 6000}


def test_stated_coefficients_get_a_higher_order_if_that_meets_the_scheme():
    stage = SCHEME | {"ripple_db": 0.1, "attenuation_db": 45}
    least, with_higher_order = create(stage), create(stage | {"coefficients": "s14/12"})
    orders = [
        re.search(r"order (\d+)", d.stages[0].choices[0])[1] for d in (least, with_higher_order)
    ]
    assert int(orders[1]) > int(orders[0])
    assert (
        decibels(with_higher_order, 0, 4000).min() >= -0.1
        and decibels(with_higher_order, 0, 4000).max() <= 0
    )


def test_a_trimmed_gain_can_save_that_order():
    design = create(SCHEME | {"ripple_db": 0.1, "attenuation_db": 42, "coefficients": "s14/12"})
    assert len(design.stages[0].quantized.sos) == 4
    assert decibels(design, 0, 4000).min() >= -0.1 and decibels(design, 0, 4000).max() <= 0


def test_stated_coefficients_that_miss_the_scheme_say_so():
    design = create(SCHEME | {"ripple_db": 0.1, "attenuation_db": 40, "coefficients": "s8/6"})
    assert decibels(design, 0, 4000).max() - decibels(design, 0, 4000).min() > 0.1
    assert any("misses `ripple_db`" in failure for failure in design.analyze().failures)


def test_a_stopband_far_below_the_response_tolerance_keeps_its_depth():
    stage = {"family": "chebyshev2", "order": 7, "cutoff": 400, "attenuation_db": 110}
    assert decibels(create(LOWPASS | stage), 400, 24000).max() < -109.4


def test_a_quiet_filter_is_not_rounded_away():
    sos = signal.butter(2, 0.1, output="sos") * [1e-6, 1e-6, 1e-6, 1, 1, 1]
    wanted = signal.sosfreqz(sos, F, fs=48000)[1]
    assert np.abs(gain(create({"type": "biquad", "sos": sos})) - wanted).max() < 1e-9


@pytest.mark.parametrize("error", [0.03, 1e-3, 1e-7])
def test_the_response_tolerance_is_met_and_used(error):
    design = create(LOWPASS | {"order": 6}, target={"max_response_error": error})
    wanted = signal.sosfreqz(signal.butter(6, 1000, fs=48000, output="sos"), F, fs=48000)[1]
    assert error / 20 < np.abs(gain(design) - wanted).max() <= error


@pytest.mark.parametrize("first", [{}, {"coefficients": "s20/17"}])
def test_a_chain_shares_the_response_tolerance(first):
    bells = [{"type": "peaking", "frequency": f, "q": 2, "gain_db": 9} for f in (3000, 3300, 3600)]
    design = create(bells[0] | first, *bells[1:])
    assert np.abs(gain(design) - design.response("ideal").at(F)).max() <= 0.001


def test_rounding_keeps_what_the_structure_can_keep_exactly():
    assert gain(create(LOWPASS | {"cutoff": 50}), [0]) == pytest.approx(1, abs=1e-9)
    assert gain(create(LOWPASS | {"type": "highpass"}), [0]) == 0
    allpass = create({"type": "allpass", "frequency": 700, "q": 3})
    assert np.abs(gain(allpass)) == pytest.approx(1, abs=1e-9)
    ((b0, _, b2, *_),) = create({"type": "notch", "frequency": 60, "q": 9}).stages[0].quantized.sos
    assert b0 == b2


def test_powers_of_two_are_shifts():
    design = create({"type": "biquad", "sos": [[0.25, 0.5, 0.25, 1, -0.5, 0.5]]})
    assert coefficient_bits(design) == 0
    assert design.stages[0].quantized == design.stages[0].ideal


def test_bare_sections_are_rearranged_and_built_ones_are_not():
    sos = signal.cheby1(5, 1, [0.2, 0.3], "bandpass", output="sos")
    bare, kept = (create({"type": "biquad", "sos": sos, **keys}) for keys in ({}, {"form": "df1"}))
    assert np.array(kept.stages[0].quantized.sos) == pytest.approx(sos, rel=0.01)
    assert np.abs(gain(bare) - signal.sosfreqz(sos, F, fs=48000)[1]).max() <= 0.001
    longest = [max(format.word for format in d.signals.values()) for d in (bare, kept)]
    assert longest[0] < longest[1]


@pytest.mark.parametrize(
    ("cutoff", "form"), [(10, "delta form"), (12000, "DF"), (23990, "mirrored delta form")]
)
def test_the_form_follows_the_poles(cutoff, form):
    choices = create(LOWPASS | {"order": 2, "cutoff": cutoff}).stages[0].choices
    assert choices[0].startswith(f"section 1: {form}")


def test_stated_coefficients_of_slow_poles_get_error_feedback():
    stage = LOWPASS | {"cutoff": 20, "coefficients": "s36/34"}
    fed, plain = create(stage), create(stage | {"error_feedback": False})
    assert fed.signals["s1_sos1.y"].word < plain.signals["s1_sos1.y"].word - 10
    assert bounds(fed).error_lsb < 1


@pytest.mark.parametrize("form", ["df1", "df2t", "delta"])
@pytest.mark.parametrize("coefficients", [None, "s24/22"])
def test_designed_sections_are_scaled_into_a_stated_state(form, coefficients):
    shape = {
        "family": "elliptic",
        "order": 8,
        "cutoff": 4800,
        "ripple_db": 0.5,
        "attenuation_db": 70,
    }
    keys = {"form": form, "state": "s20/17", "coefficients": coefficients}
    found = bounds(create(LOWPASS | shape | keys))
    assert found.safe
    assert found.nodes["s1_sos1.y"].values[1] > 1


def test_df2_sections_are_scaled_for_their_inner_signal():
    assert bounds(create(LOWPASS | {"order": 6, "form": "df2", "state": "s32/23"})).safe


def test_a_coefficient_that_does_not_fit_is_named_with_a_format_that_does():
    stage = {"type": "biquad", "sos": [[0.01, 0.02, 0.01, 1, -1.9353, 0.95]]}
    with pytest.raises(InputError) as refusal:
        create(stage | {"coefficients": "s16/15"})
    assert str(refusal.value) == (
        "stage 1: a1 = -1.9353 does not fit s16/15 (-1 to 0.99997). "
        "Use s16/14, or leave `coefficients` out."
    )


@pytest.mark.parametrize(
    ("stage", "fault"),
    [
        (LOWPASS | {"order": 2, "cutoff": 40}, "the numerator of section 1 rounds to zero"),
        ({"type": "highpass", "order": 2, "cutoff": 5}, "section 1 is unstable"),
        ({"type": "highpass", "order": 2, "cutoff": 5, "form": "delta"}, "section 1 is unstable"),
    ],
)
def test_coefficients_that_break_the_filter_are_told_the_bits_that_it_needs(stage, fault):
    with pytest.raises(InputError, match=f"{fault} in s16/14") as refusal:
        create(stage | {"coefficients": "s16/14"})
    least, format = re.search(r"needs (\d+) fraction.*Use (\S+),", str(refusal.value)).groups()
    create(stage | {"coefficients": f"s40/{least}"})
    with pytest.raises(InputError):
        create(stage | {"coefficients": f"s40/{int(least) - 1}"})
    design, f = create(stage | {"coefficients": format}), np.geomspace(0.1, 24000, 5000)
    assert np.abs(gain(design, f) - design.response("ideal").at(f)).max() <= 0.001
