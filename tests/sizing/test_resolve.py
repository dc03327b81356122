"""Guarantees on random chains, the targets, and what is stated."""

import itertools
import os
import re
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt import Format, InputError
from fixfilt.analysis.bounds.error import bounds
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.files.lock import dump_lock
from fixfilt.sizing.cost import state_bits
from fixfilt.structures.cic import register_widths
from tests.activity import draw_until, traced, varies
from tests.analysis.exact import errors_lsb
from tests.sizing.specs import LOWPASS, create, random_spec
from tests.support import random_codes

PRUNED = {"type": "cic_decimator", "order": 4, "rate": 25, "prune": True}
SECTION = {"type": "biquad", "sos": [[0.25, 0.5, 0.25, 1, -0.5, 0.5]]}
HOGENAUER = [35 - dropped for dropped in (1, 6, 9, 13, 14, 15, 16, 17)]


def random_case(seed):
    """A random spec, its design, and an input that makes the output vary."""
    seeds = itertools.count(seed, 1000)

    def draw():
        keys = random_spec(next(seeds))
        design = fixfilt.create(**keys)
        loud = random_codes(design.input, 100)
        # A filter with gain clips for most of a loud input, and a clipped sample has no error.
        quiet = random_codes(design.input, 150, 1) // 8
        return keys, design, np.concatenate([worst_input(design, limit=300), loud, quiet])

    def accept(case):
        _, design, x = case
        return varies(traced(design, x)[0]["output"], design.output)

    return draw_until(accept, draw)


def check_guarantees(seed):
    keys, design, x = random_case(seed)
    found, goal = bounds(design), 1 if keys["rounding"].startswith("half") else 1.5
    # A loop that rounds straight to the output is left as the textbook has it.
    textbook = re.match("lpf|dc_", keys["stage"][0]["type"]) and keys["rounding"] == "trunc"
    assert found.error_lsb <= goal or (textbook and found.safe)
    model = design.model(warn=False, engine="python")
    y = model.run(x, raw=True)
    assert set(model.overflows) <= {list(design.signals)[-1]}
    assert np.abs(errors_lsb(design, x, y, found.clipped_to)).max() <= found.error_lsb
    f = np.geomspace(1e-4, 0.5, 3000) * 48000
    f = np.concatenate([f, 24000 - f])
    assert np.abs(design.response().at(f) - design.response("ideal").at(f)).max() <= 0.001


@pytest.mark.parametrize("seed", range(25))
def test_random_chains_keep_the_default_guarantees(seed):
    check_guarantees(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25, 200))
def test_more_random_chains_keep_the_default_guarantees(seed):
    check_guarantees(seed)


def with_format(design, path, change):
    stages, arriving = [], design.input
    for stage in design.stages:
        steps = []
        for block in stage.steps:
            equations = (
                replace(e, format=change(e.format)) if block.path(e.name) == path else e
                for e in block.equations
            )
            steps.append(replace(block, input=arriving, equations=tuple(equations)))
            arriving = steps[-1].output
        stages.append(replace(stage, steps=tuple(steps)))
    return replace(design, stages=tuple(stages))


@pytest.mark.parametrize("form", ["df1", "df2", "df2t", "delta"])
def test_no_stored_signal_has_a_bit_to_spare(form):
    design = create(LOWPASS | {"form": form})
    stored = [path for path in design.signals if not re.search(r"out|\.d$", path)]
    stored = stored[:-1] if form == "df2" else stored  # Its last y is the output.
    assert len(stored) >= 2
    for path in stored:
        top = with_format(design, path, lambda f: replace(f, word=f.word - 1))
        bottom = with_format(design, path, lambda f: Format(f.signed, f.word - 1, f.frac - 1))
        assert not bounds(top).safe, path
        assert bounds(bottom).error_lsb >= 1, path


def test_the_error_target_moves_the_word_lengths():
    targets = [0.51, 1, 8, 100]
    designs = [create(LOWPASS, target={"max_error_lsb": target}) for target in targets]
    for design, target in zip(designs, targets, strict=True):
        assert 0.5 + 0.7 * (target - 0.5) < bounds(design).error_lsb <= target
    bits = [*map(state_bits, designs)]
    assert bits == sorted(set(bits), reverse=True)


@pytest.mark.parametrize(
    "stages",
    [
        [LOWPASS],
        [{"type": "lpf4", "cutoff": 500, "damping": 0.5}],
        [
            {"type": "fir", "taps": [0.1, 0.2, 0.4, 0.2, 0.1]},
            {"type": "notch", "frequency": 500, "q": 2},
        ],
        [PRUNED, LOWPASS | {"cutoff": 300}],
    ],
)
def test_an_ideal_reference_covers_the_coefficients(stages):
    def worst(reference):
        design = create(*stages, output="s18/15", target={"reference": reference})
        x = np.concatenate([np.repeat([32767, -32768], 3000), random_codes(design.input, 3000)])
        return np.abs(design.run(x, raw=True) - design.reference(x, raw=True)).max()

    assert worst("ideal") < 1 < worst("quantized")


@pytest.mark.parametrize(
    ("stage", "keys", "cause"),
    [
        (LOWPASS, {}, "0.5 comes from rounding the output"),
        (LOWPASS, {"rounding": "floor"}, 'use rounding = "half_even"'),
        (LOWPASS | {"state": "s18/16", "form": "df1"}, {}, "the stated format of s1_sos"),
        (LOWPASS | {"output": "s12/10"}, {}, "16 comes from the stated format of s1_"),
        (LOWPASS | {"coefficients": "s16/14"}, {"reference": "ideal"}, "from the coefficients"),
        (PRUNED, {}, "rounding the output"),
    ],
)
def test_an_impossible_target_is_told_the_best_that_can_be_had(stage, keys, cause):
    def sized(allowed):
        target = {"max_error_lsb": allowed, "reference": keys.get("reference")}
        return create(stage, rounding=keys.get("rounding", "half_even"), target=target)

    with pytest.raises(InputError, match=re.escape(cause)) as refusal:
        sized(0.3)
    best = float(re.search(r"can be had is (\S+) LSB", str(refusal.value))[1])
    assert bounds(sized(1.02 * best)).error_lsb <= 1.02 * best
    with pytest.raises(InputError):
        sized(0.97 * best)


def test_half_an_lsb_is_met_where_nothing_but_the_output_need_round():
    stages = {"type": "moving_average", "length": 16}, {"type": "decimate", "rate": 2}
    assert bounds(create(*stages, target={"max_error_lsb": 0.5})).error_lsb == 0.5


def test_a_stated_target_is_refused_where_an_overflow_voids_it():
    with pytest.raises(InputError, match=r"s1_sos1.y may overflow s20/19 .* needs 22 bits"):
        create(SECTION | {"state": "s20/19", "form": "df1"}, target={"max_error_lsb": 5})
    with pytest.raises(InputError, match='or use overflow = "saturate"'):
        create(SECTION, overflow="wrap", target={"max_error_lsb": 5})


def test_the_default_target_refuses_nothing_and_adds_half_an_lsb_at_most():
    coarse = SECTION | {"state": "s11/8", "form": "df1"}
    alone, after = (bounds(create(*s)).error_lsb for s in ([coarse], [LOWPASS, coarse]))
    assert 100 < alone < after <= alone + 1


@pytest.mark.parametrize("input", ["s48/47", "s70/69", "s200/199"])
def test_the_default_target_refuses_no_stated_format_however_coarse(input):
    design = fixfilt.create(LOWPASS | {"output": "s12/10"}, SECTION, sample_rate=48000, input=input)
    assert 2**-11 <= bounds(design).error_lsb * design.output.lsb < 2**-9


@pytest.mark.parametrize(("stage_output", "safe"), [("s18/17", False), ("s18/15", True)])
def test_a_clip_inside_the_outputs_range_is_an_overflow(stage_output, safe):
    loud = {"type": "fir", "taps": [8], "output": stage_output}
    design = fixfilt.create(loud, sample_rate=1, input="s16/15", output="s16/13")
    assert bounds(design).safe == safe


def test_a_stated_state_gets_the_form_that_meets_the_target():
    stage = {"type": "lowpass", "order": 2, "cutoff": 100, "state": "s20/18"}
    assert bounds(create(stage | {"form": "df1"})).error_lsb > 100
    assert bounds(create(stage)).error_lsb < 1
    stage["coefficients"] = "s32/30"
    assert bounds(create(stage)).error_lsb > 100
    assert bounds(create(stage, target={"max_error_lsb": 1})).error_lsb < 1


def test_pruning_follows_hogenauer_unless_a_target_needs_more():
    assert register_widths(create(PRUNED).stages[0]) == HOGENAUER
    assert register_widths(create(PRUNED | {"output": "s16/15"}, SECTION).stages[0]) == HOGENAUER
    assert register_widths(create(PRUNED, target={"max_error_lsb": 20}).stages[0]) == HOGENAUER
    for design in create(PRUNED, SECTION), create(PRUNED, target={"max_error_lsb": 1}):
        assert bounds(design).error_lsb <= 1
        assert HOGENAUER[-1] < register_widths(design.stages[0])[-1] < 26


@pytest.mark.parametrize(
    "follower",
    [
        PRUNED,
        {"type": "cic_interpolator", "order": 3, "rate": 5},
        {"type": "moving_average", "length": 9},
        {"type": "lpf1", "alpha": "1/16"},
    ],
)
def test_a_structure_fits_whatever_format_it_is_handed(follower):
    boost = {"type": "peaking", "frequency": 100, "q": 1, "gain_db": 40}
    design = create(LOWPASS, follower, boost)
    x = random_codes(design.input, 800) // 128
    assert bounds(design).error_lsb < 1
    assert np.abs(errors_lsb(design, x, design.run(x, raw=True))).max() < 1


def test_a_loop_gets_guard_bits_only_for_a_stated_target():
    loop = {"type": "lpf1", "alpha": "1/16"}
    assert create(loop).signals["s1_loop.y"].frac == 15
    assert bounds(create(loop, target={"max_error_lsb": 0.6})).error_lsb <= 0.6


def test_what_is_stated_is_obeyed_to_the_bit():
    sos = signal.ellip(6, 1, 40, 0.3, output="sos")[::-1]
    keys = {"form": "df2t", "coefficients": "s18/14", "state": "s20/17", "rounding": "trunc"}
    design = create({"type": "biquad", "sos": sos, "overflow": "symmetric", **keys})
    *sections, output = design.blocks
    for block, row in zip(sections, sos, strict=True):
        named = [block.coefficients[name] for name in ("b0", "b1", "b2", "a1", "a2")]
        assert [c.code for c in named] == np.round(np.delete(row, 3) * 2**14).tolist()
        assert {str(c.format) for c in named} == {"s18/14"}
        modes = {(str(e.format), e.rounding, e.overflow) for e in block.equations}
        assert modes == {("s20/17", "trunc", "symmetric")}
    assert (output.equations[0].rounding, output.equations[0].overflow) == ("half_even", "saturate")
    assert design.stages[0].choices == ()


@pytest.mark.parametrize(
    ("in_stage", "in_spec", "wanted"), [(None, "ceil", 1), ("ceil", None, 1), ("ceil", "floor", 0)]
)
def test_a_last_sum_is_rounded_once_in_the_mode_that_was_stated(in_stage, in_spec, wanted):
    stage = {"type": "moving_average", "length": 3, "rounding": in_stage}
    design = create(stage, **({"rounding": in_spec} if in_spec else {}))
    assert design.run([1], raw=True).tolist() == [wanted]


def test_each_stage_output_is_rounded_and_clipped_as_stated():
    design = create(
        {"type": "fir", "taps": [1.5], "output": "s4/3"}, {"type": "decimate", "rate": 1}
    )
    y = design.model(warn=False).run([0.1, 0.3, 0.9])
    assert y.tolist() == [Fraction(1, 8), Fraction(1, 2), Fraction(7, 8)]


def test_an_uncorrected_cic_gain_costs_no_coefficient_bits():
    def words(gain, output):
        cic = {"type": "cic_decimator", "order": 4, "rate": 16, "gain": gain}
        design = create(cic, LOWPASS | {"cutoff": 100}, output=output)
        return [c.format.word for block in design.blocks for c in block.coefficients.values()]

    assert max(words("none", "s16/-1")) <= max(words("exact", "s16/15")) + 1


def test_a_gain_that_no_word_holds_is_refused():
    loud = {"type": "fir", "taps": [1e30]}
    with pytest.raises(InputError, match="Lower the gain"):
        create(*[loud] * 12)


@pytest.mark.slow
def test_another_process_resolves_to_the_same_lock_file():
    keys = {"sample_rate": 48000, "input": "s16/15", "stage": [PRUNED, LOWPASS | {"cutoff": 99}]}
    script = (
        "import fixfilt; from fixfilt.files.lock import dump_lock\n"
        f"print(dump_lock(fixfilt.create(**{keys})), end='')"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert run.stdout.decode() == dump_lock(fixfilt.create(**keys))
