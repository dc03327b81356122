"""Each figure that a spec states is measured, and a miss fails or warns as it should."""

import json
import re

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt import InputError
from tests.sizing.specs import create
from tests.verdict.specs import (
    FS,
    MICROPHONE,
    built_gain,
    cic_db,
    decibels,
    row,
    warnings_of,
    write_spec,
)

CIC = {"type": "cic_decimator", "order": 3, "rate": 8}
LOWPASS = {"type": "lowpass", "order": 4, "cutoff": 2000}


def test_a_compensators_stopband_goes_on_past_its_own_nyquist_frequency():
    design = create(*MICROPHONE, sample_rate=768_000)
    f = np.linspace(16_000, 384_000, 368_001)
    fir = decibels(signal.freqz(design.stages[1].quantized.taps, worN=f, fs=48_000)[1])
    whole = cic_db(f, 4, 16, 768_000) + fir
    found = row(design, "attenuation_db", 2)
    assert whole[f <= 24_000].max() < -75 < whole.max()
    assert (found["asked"], found["met"]) == (75, False)
    assert found["got"] == pytest.approx(-whole.max(), abs=1e-3)
    assert found["frequency"] == pytest.approx(f[whole.argmax()], abs=5)
    assert not design.analyze()


@pytest.mark.parametrize("type", ["cic_decimator", "cic_interpolator"])
def test_with_no_stopband_the_aliases_or_images_of_the_passband_count(type):
    low = FS / 8 if type == "cic_decimator" else FS
    target = {"passband": low / 5, "attenuation_db": 40, "ripple_db": 1}
    design = create(CIC | {"type": type}, target=target)
    droop, alias = cic_db([0.2, 0.8], 3, 8, 8)
    assert row(design, "ripple_db")["got"] == pytest.approx(-droop, abs=1e-6)
    assert row(design, "attenuation_db")["got"] == pytest.approx(-alias, abs=1e-6)
    assert row(design, "attenuation_db")["frequency"] == pytest.approx(0.8 * low)
    assert [each["met"] for each in design.requirements()] == [False, False]


def test_a_chain_that_goes_down_and_up_again_has_aliases_and_images():
    up = CIC | {"type": "cic_interpolator", "order": 1}
    design = create(CIC, up, target={"passband": 600, "attenuation_db": 50})
    # A tone at the passband's edge makes the worst image, which only the order of 1 rejects.
    image = cic_db(600, 3, 8, FS) + cic_db(5400, 1, 8, FS)
    assert row(design, "attenuation_db")["got"] == pytest.approx(-image, abs=1e-6)


@pytest.mark.parametrize("rates", [[4, 8, 20], list(range(4, 61))], ids=["few", "many"])
def test_the_worst_run_time_rate_counts(rates):
    design = create(CIC | {"rates": rates}, target={"passband": 300, "attenuation_db": 70})
    worst = rates[-1]
    found = row(design, "attenuation_db")
    assert (found["rate"], found["met"]) == (worst, False)
    assert found["got"] == pytest.approx(-cic_db(FS / worst - 300, 3, worst, FS), abs=1e-3)
    assert design.analyze(rate=8).passed and not design.analyze().passed


@pytest.mark.parametrize(
    ("stage", "passband", "stopband", "passed", "stopped"),
    [
        (LOWPASS, 1000, 6000, [(0, 1000)], [(6000, 24_000)]),
        (LOWPASS | {"type": "highpass"}, 5000, 500, [(5000, 24_000)], [(0, 500)]),
        (
            {"type": "bandpass", "order": 3, "cutoff": [2000, 4000]},
            [2300, 3600],
            [900, 7000],
            [(2300, 3600)],
            [(0, 900), (7000, 24_000)],
        ),
        (
            {"type": "bandstop", "order": 3, "cutoff": [2000, 4000]},
            [1500, 5000],
            [2700, 3000],
            [(0, 1500), (5000, 24_000)],
            [(2700, 3000)],
        ),
    ],
    ids=["lowpass", "highpass", "bandpass", "bandstop"],
)
def test_the_bands_of_a_target_are_those_of_a_scheme(stage, passband, stopband, passed, stopped):
    target = {"passband": passband, "stopband": stopband, "ripple_db": 3, "attenuation_db": 20}
    gain = {"type": "fir", "taps": [0.5]}  # Attenuation counts from the passband's level.
    design = create(stage, gain, target=target)
    inside, outside = (
        decibels(built_gain(design, np.concatenate([np.linspace(*b, 9001) for b in bands])))
        for bands in (passed, stopped)
    )
    assert row(design, "ripple_db")["got"] == pytest.approx(np.ptp(inside), abs=1e-5)
    assert row(design, "attenuation_db")["got"] == pytest.approx(inside.max() - outside.max(), 1e-5)


def test_a_narrow_peak_in_the_stopband_is_found():
    spike = {"type": "peaking", "frequency": 17_123.4, "q": 20_000, "gain_db": 60}
    target = {"passband": 1000, "stopband": 10_000, "attenuation_db": 50}
    design = create(LOWPASS, spike, target=target)
    found = row(design, "attenuation_db")
    assert not found["met"] and found["frequency"] == pytest.approx(17_123.4, abs=0.1)


def test_sizing_keeps_coefficients_long_enough_for_a_tight_target():
    taps = signal.remez(41, [0, 4000, 8000, FS / 2], [1, 0], fs=FS)
    inside, outside = (
        decibels(signal.freqz(taps, worN=np.linspace(*band, 20_001), fs=FS)[1])
        for band in ((0, 4000), (8000, FS / 2))
    )
    depth = inside.max() - outside.max() - 0.005
    target = {"passband": 4000, "stopband": 8000, "attenuation_db": depth}
    design = create({"type": "fir", "taps": taps}, target=target | {"max_response_error": 0.01})
    assert row(design, "attenuation_db")["met"]


def test_a_stated_response_error_binds_stated_coefficients(cli, tmp_path):
    stage = LOWPASS | {"cutoff": 200, "coefficients": "s16/14", "form": "df1"}
    path = write_spec(tmp_path / "a.toml", stage, target={"max_response_error": 1e-4})
    done = cli("analyze", path, "--json")
    (found,) = (r for r in json.loads(done.out)["requirements"] if r["stage"] is None)
    f = np.linspace(0, 1000, 20_001)
    ideal = signal.sosfreqz(signal.butter(4, 200, fs=FS, output="sos"), worN=f, fs=FS)[1]
    error = np.abs(built_gain(fixfilt.load(path), f) - ideal).max()
    assert (done.status, found["name"], found["met"]) == (1, "max_response_error", False)
    assert found["got"] == pytest.approx(error, rel=1e-4)


def test_a_shape_that_stated_coefficients_miss_is_a_warning(cli, tmp_path):
    stage = {"type": "notch", "frequency": 1000, "q": 2, "gain_db": -80, "coefficients": "s10/8"}
    done = cli("analyze", write_spec(tmp_path / "a.toml", stage))
    assert done.status == 0
    assert re.search(r"stage 1 gain_db +-80 dB .* no \(warning\)", done.out)
    assert "Warning: Stage 1 misses `gain_db`" in done.out


def test_a_clock_past_the_estimate_is_a_warning():
    design = create(LOWPASS | {"form": "df1"}, sample_rate=300e6, target={"clock": 300e6})
    assert not row(design, "clock")["met"] and design.analyze().passed
    assert "fixfilt synth" in warnings_of(design)


def test_a_compensator_that_names_another_cic_is_measured_with_the_real_one():
    compensator = {"type": "cic_compensator", "order": 2, "rate": 8}
    design = create(CIC | {"order": 5}, compensator)
    f = np.linspace(1e-3, 1200, 2001)
    fir = decibels(signal.freqz(design.stages[1].quantized.taps, worN=f, fs=6000)[1])
    found = row(design, "ripple_db", 2)
    assert found["got"] == pytest.approx(np.ptp(cic_db(f, 5, 8, FS) + fir), abs=1e-4)
    assert not found["met"] and "leaving out `order` and `rate`" in found["remedy"]


def test_alias_rejection_is_printed_unasked(cli, tmp_path):
    path = write_spec(tmp_path / "a.toml", CIC, {"type": "cic_compensator", "passband": 1000})
    assert re.search(
        r"alias rejection +[\d.]+ dB at 5 kHz, for 0 Hz to 1 kHz", cli("analyze", path).out
    )
    assert "rejection" not in cli("analyze", write_spec(tmp_path / "b.toml", LOWPASS)).out


def test_aliases_that_pass_a_deep_stage_draw_a_warning():
    sharp = {"type": "lowpass", "family": "elliptic", "passband": 1200, "stopband": 1800}
    design = create(CIC, sharp | {"ripple_db": 0.1, "attenuation_db": 90})
    assert design.analyze().passed
    assert "Stage 2 has attenuation_db = 90, but the chain has only" in warnings_of(design)


def test_the_delay_is_the_group_delay_and_the_latency():
    stage = {"type": "fir", "taps": signal.firwin(21, 0.3)}
    design = create(stage, target={"clock": 1e6, "max_delay": 1e-3})
    expected = 10 / FS + design.plan().latency / 1e6
    assert row(design, "max_delay")["got"] == pytest.approx(expected, rel=1e-9)
    assert row(design, "max_delay")["met"]
    late = create(stage, target={"clock": 1e6, "max_delay": 9.9 / FS})
    assert not late.analyze().passed and "own group delay" in row(late, "max_delay")["remedy"]


def test_the_largest_group_delay_in_the_passband_counts():
    design = create(LOWPASS, target={"passband": 1900, "clock": 1e8, "max_delay": 1})
    b, a = signal.butter(4, 2000, fs=FS)
    delays = signal.group_delay((b, a), np.linspace(0, 1900, 2000), fs=FS)[1] / FS
    assert delays.max() > 1.3 * delays[0]
    assert row(design, "max_delay")["got"] == pytest.approx(delays.max(), rel=5e-3)


def test_a_latency_limit_picks_a_quicker_core():
    slow = create(LOWPASS, target={"clock": 20e6})
    limit = slow.plan().latency // 2
    quick = create(LOWPASS, target={"clock": 20e6, "max_latency": limit})
    assert row(quick, "max_latency")["met"]
    measured = quick.verify(effort="quick", simulator="amaranth").timing.latency
    assert measured == row(quick, "max_latency")["got"] <= limit


def test_a_latency_out_of_reach_fails():
    design = create(LOWPASS, LOWPASS, CIC, target={"max_latency": 1})
    found = row(design, "max_latency")
    assert not design.analyze().passed
    assert f"max_latency = {design.plan().latency}" in found["remedy"]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"ripple_db": 0.1}, "passband"),
        ({"attenuation_db": 60}, "passband"),
        ({"passband": 1000, "attenuation_db": 60}, "needs `stopband`"),
        ({"passband": 30_000, "ripple_db": 1}, "below 24000"),
        ({"passband": 1000, "stopband": 30_000, "attenuation_db": 60}, "past Nyquist"),
        ({"passband": 1000, "stopband": 1000, "attenuation_db": 60}, "stopband"),
        ({"passband": [2000, 1000], "ripple_db": 1}, "passband"),
        ({"passband": [1, 2, 3], "ripple_db": 1}, "passband"),
        ({"passband": 1000, "ripple_db": -1}, "ripple_db"),
        ({"passband": 1000, "stopband": 2000, "attenuation_db": -60}, "attenuation_db"),
        ({"max_latency": 2.5}, "max_latency"),
        ({"max_delay": 0}, "max_delay"),
    ],
)
def test_a_target_that_cannot_be_measured_is_refused(target, message):
    with pytest.raises(InputError, match=message):
        create(LOWPASS, target=target)


def test_a_lock_file_keeps_the_requirements_and_their_remedies(tmp_path):
    design = create(*MICROPHONE, sample_rate=768_000, target={"passband": 8000, "ripple_db": 0.2})
    design.save(tmp_path / "a.lock.json")
    assert fixfilt.load(tmp_path / "a.lock.json").requirements() == design.requirements()
    assert row(design, "attenuation_db", 2)["remedy"]
