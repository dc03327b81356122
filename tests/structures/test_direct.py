"""The direct forms against CMSIS-DSP, and against recurrences written out in fxpmath."""

from fractions import Fraction

import cmsisdsp
import numpy as np
import pytest
from fxpmath import Fxp
from scipy import signal

import fixfilt
from fixfilt.design.sos import Section
from fixfilt.structures.forms.df1 import feedback_taps
from tests.activity import assert_varies
from tests.structures.recurrences import MODES, Arithmetic, cascade, fixed_design
from tests.support import random_codes

SOS = [[0.31, 0.52, 0.27, 1, -0.93, 0.61], [0.83, -0.41, 0.17, 1, 0.35, 0.44]]


def cmsis_design(sos, word, overflow):
    stage = {"coefficients": f"s{word}/{word - 2}", "state": f"s{word}/{word - 1}", "form": "df1"}
    keys = {"input": stage["state"], "rounding": "floor", "overflow": overflow}
    return fixfilt.create({"type": "biquad", "sos": sos, **stage}, sample_rate=48000, **keys)


def cmsis_codes(sos, word):
    """b0 b1 b2 -a1 -a2, halved for a post-shift of one."""
    return np.round(np.array(sos)[:, [0, 1, 2, 4, 5]] * [1, 1, 1, -1, -1] * 2.0 ** (word - 2))


CMSIS_FILTERS = [SOS, signal.ellip(6, 1, 40, 0.3, output="sos"), [[1.9, -1, 0.5, 1, -1.8, 0.95]]]


@pytest.mark.parametrize("sos", CMSIS_FILTERS)
def test_df1_equals_cmsis_q15(sos):
    design, state = cmsis_design(sos, 16, "saturate"), cmsisdsp.arm_biquad_casd_df1_inst_q15()
    codes = np.insert(cmsis_codes(sos, 16), 1, 0, axis=1).astype(np.int16).ravel()
    memory = np.zeros(4 * len(sos), np.int16)
    cmsisdsp.arm_biquad_cascade_df1_init_q15(state, len(sos), codes, memory, 1)
    x = np.concatenate([random_codes(design.input, 2000) // 64, random_codes(design.input, 2000)])
    model = design.model(warn=False)
    wanted = cmsisdsp.arm_biquad_cascade_df1_q15(state, x.astype(np.int16))
    assert np.array_equal(model.run(x, raw=True), wanted)
    assert_varies(wanted, design.output)
    assert model.overflows


@pytest.mark.parametrize("sos", CMSIS_FILTERS)
def test_df1_equals_cmsis_q31(sos):
    design, state = cmsis_design(sos, 32, "wrap"), cmsisdsp.arm_biquad_casd_df1_inst_q31()
    codes, memory = cmsis_codes(sos, 32).astype(np.int32).ravel(), np.zeros(4 * len(sos), np.int32)
    cmsisdsp.arm_biquad_cascade_df1_init_q31(state, len(sos), codes, memory, 1)
    x = np.concatenate([random_codes(design.input, 2000) // 64, random_codes(design.input, 2000)])
    model = design.model(warn=False)
    wanted = cmsisdsp.arm_biquad_cascade_df1_q31(state, x.astype(np.int32))
    assert np.array_equal(model.run(x, raw=True), wanted)
    assert_varies(wanted, design.output)
    assert model.overflows


def df1(row, xs, a):
    b0, b1, b2, _, a1, a2 = map(a.coefficient, row)
    x1 = x2 = y1 = y2 = a.state(0)
    for x in xs:
        y = a.state(b0 * x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2)
        x1, x2, y1, y2 = x, x1, y, y1
        yield y


def df2(row, xs, a):
    b0, b1, b2, _, a1, a2 = map(a.coefficient, row)
    w1 = w2 = a.state(0)
    for x in xs:
        w = a.state(x - a1 * w1 - a2 * w2)
        yield a.state(b0 * w + b1 * w1 + b2 * w2)
        w1, w2 = w, w1


def df2t(row, xs, a):
    b0, b1, b2, _, a1, a2 = map(a.coefficient, row)
    s1 = s2 = a.state(0)
    for x in xs:
        y = a.state(b0 * x + s1)
        s1, s2 = a.state(b1 * x - a1 * y + s2), a.state(b2 * x - a2 * y)
        yield y


@pytest.mark.parametrize(("rounding", "overflow"), MODES)
@pytest.mark.parametrize("recurrence", [df1, df2, df2t])
def test_each_form_equals_its_recurrence_in_fxpmath(recurrence, rounding, overflow):
    design = fixed_design(SOS, rounding, overflow, form=recurrence.__name__)
    x, model = random_codes(design.input, 40), design.model(warn=False, engine="python")
    wanted = cascade(recurrence, SOS, x, Arithmetic(rounding, overflow))
    assert model.run(x, raw=True).tolist() == wanted
    assert_varies(wanted, design.output)
    assert model.overflows


@pytest.mark.parametrize(("rounding", "overflow"), MODES)
def test_error_feedback_equals_its_recurrence_in_fxpmath(rounding, overflow):
    def fed_back(row, xs, a):
        b0, b1, b2, _, a1, a2 = map(a.coefficient, row)
        x1 = x2 = y1 = y2 = e1 = e2 = a.state(0)
        for x in xs:
            total = b0 * x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2 + e1 + e1 - e2
            y = a.state(total)
            e = Fxp((total - y).get_val(), dtype="fxp-s9/17", overflow="wrap")
            x1, x2, y1, y2, e1, e2 = x, x1, y, y1, e, e1
            yield y

    sos = [[0.06, 0.05, 0.03, 1, -1.85, 0.92]]
    design = fixed_design(sos, rounding, overflow, error_feedback=True)
    x = np.concatenate([random_codes(design.input, 30) // 8, np.full(15, 127)])
    model = design.model(warn=False, engine="python")
    wanted = cascade(fed_back, sos, x, Arithmetic(rounding, overflow))
    assert model.run(x, raw=True).tolist() == wanted
    assert_varies(wanted, design.output)
    assert "s1_sos1.y" in model.overflows


@pytest.mark.parametrize(
    ("degrees", "taps"),
    [(2, (2, -1)), (60, (1, -1)), (90, (0, -1)), (120, (-1, -1)), (178, (-2, -1))],
)
def test_feedback_puts_zeros_next_to_the_poles(degrees, taps):
    row = [1, 0, 0, 1, -2 * 0.98 * np.cos(np.radians(degrees)), 0.98**2]
    assert feedback_taps(Section.from_row(row)) == taps


def test_one_real_pole_gets_one_tap():
    assert feedback_taps(Section.from_row([1, 0, 0, 1, Fraction(-99, 100), 0])) == (1, 0)


def test_error_feedback_takes_away_the_noise_of_slow_poles():
    def noise(feedback):
        keys = {"form": "df1", "coefficients": "s32/30", "state": "s17/15"}
        stage = {"type": "lowpass", "order": 2, "cutoff": 200, "error_feedback": feedback, **keys}
        design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        x = random_codes(design.input, 20000)
        wanted = signal.sosfilt(design.stages[0].quantized.sos, x)
        return np.std(design.run(x, raw=True) - wanted)

    assert noise(True) < 0.3
    assert noise(False) > 30
