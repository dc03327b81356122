"""Which hardware a design gets, and what is said when there is none."""

import json
from dataclasses import replace

import pytest

from fixfilt import InputError
from fixfilt.fixed.target import Target
from fixfilt.hdl.plan import plan
from fixfilt.hdl.ranges import proved_ranges
from tests.hdl.designs import BIQUAD, design, random_stages

CASCADE = BIQUAD | {"sos": BIQUAD["sos"] * 4}
DECIMATOR = {"type": "cic_decimator", "order": 3, "rate": 64, "gain": "shift"}
INTERPOLATOR = {"type": "cic_interpolator", "order": 3, "rate": 10}


def test_without_a_clock_auto_takes_a_sample_in_every_clock():
    result = design(CASCADE, DECIMATOR, CASCADE).plan()
    assert result.architectures == ("parallel", "cic", "parallel")
    assert (result.clocks_per_sample, result.least_clock) == (1, 48000)


def test_auto_chooses_stage_by_stage():
    result = design(CASCADE, DECIMATOR, CASCADE, clock=48000).plan()
    assert result.architectures == ("parallel", "cic", "serial")
    assert result.clocks_per_sample == 1


def test_auto_spreads_a_cascade_over_as_many_multipliers_as_the_clock_needs():
    plans = [design(CASCADE, CASCADE, clock=48000 * clocks).plan() for clocks in (1, 30, 1000)]
    assert plans[0].multipliers > 20
    assert [each.multipliers for each in plans[1:]] == [2, 1]
    assert plans[1].clocks_per_sample <= 30


def test_a_small_stage_does_not_split_a_serial_engine():
    result = design(CASCADE, {"type": "lpf1", "alpha": "1/4"}, CASCADE, clock=48e6).plan()
    assert (result.architectures, result.multipliers) == (("serial",) * 3, 1)


def test_logic_multipliers_keep_auto_from_a_dsp_block():
    assert design(CASCADE, clock=48e6, multipliers="logic").plan().multipliers == 0


def test_a_bare_rate_change_has_no_architecture():
    result = design({"type": "decimate", "rate": 2}, BIQUAD, architecture="serial").plan()
    assert result.architectures == ("none", "serial")


def test_rounding_the_output_after_a_rate_change_takes_no_second_multiplier():
    result = design(BIQUAD, {"type": "decimate", "rate": 4}, architecture="serial").plan()
    assert (result.architectures, result.multipliers) == (("serial", "none"), 1)


@pytest.mark.parametrize(
    ("stage", "channels", "architecture", "least"),
    [
        (BIQUAD, 1, "auto", 48_000),
        (BIQUAD, 8, "parallel", 384_000),
        (INTERPOLATOR, 2, "auto", 960_000),
    ],
)
def test_a_clock_too_slow_is_refused_with_the_least_that_works(
    stage, channels, architecture, least
):
    keys = {"channels": channels, "architecture": architecture}
    with pytest.raises(InputError, match=rf"clock = {least - 1} is too slow.* {least} Hz or more"):
        design(stage, clock=least - 1, **keys).plan()
    assert design(stage, clock=least, **keys).plan().least_clock == least


def test_a_serial_core_that_is_too_slow_suggests_auto():
    with pytest.raises(InputError, match='architecture = "auto"'):
        design(CASCADE, clock=480_000, architecture="serial").plan()


def test_auto_meets_every_clock_that_parallel_meets():
    slower = 0
    for seed in range(12):
        dp = replace(random_stages(seed), target=Target(architecture="parallel"))
        least = plan(dp).least_clock
        for clock in (least, 1.5 * least, 7 * least, 40 * least):
            needed = plan(replace(dp, target=Target(clock=clock))).least_clock
            assert needed <= clock, seed
            slower += needed > least
    assert slower >= 6, "auto seldom spent the spare clocks, so it could hardly miss the clock"


def test_a_loop_too_slow_for_the_clock_draws_a_caution():
    fast = design(CASCADE, clock=150e6, architecture="parallel").plan()
    assert "short of clock = 150 MHz" in fast.caution
    assert fast.caution in str(fast) and fast.caution in fast.lines()[-1]
    assert design(CASCADE, clock=120e6, architecture="parallel").plan().caution
    assert design(CASCADE, clock=120e6).plan().caution is None
    assert design(CASCADE, clock=50e6, architecture="parallel").plan().caution is None


def test_a_delay_line_past_any_device_is_refused():
    with pytest.raises(InputError, match=r"stage 1: a delay of 65536 samples for channels = 256"):
        design({"type": "moving_average", "length": 65536}, channels=256).plan()


def test_the_figures_are_plain_data():
    result = design(INTERPOLATOR).plan()
    figures = json.loads(json.dumps(result.as_dict()))
    assert (figures["clocks_per_sample"], figures["architectures"]) == (10, ["cic"])
    assert f"latency {figures['latency']} clocks, 10 clocks a sample" in str(result)


def test_no_range_rests_on_coefficients_that_can_be_written():
    quiet = BIQUAD | {"sos": [[2**-8, 0, 0, 1, 0, 0]]}
    fixed, writable = design(quiet, quiet), design(quiet | {"writable": True}, quiet)
    assert proved_ranges(fixed)["s1_sos1.y"] == (-128, 128)
    assert "s1_sos1.y" not in proved_ranges(writable)
    assert proved_ranges(writable)["s2_sos1.y"] == (-512, 512)
