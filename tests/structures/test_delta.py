"""The delta form and its mirror, against fxpmath and scipy."""

import numpy as np
import pytest
from scipy import signal

import fixfilt
from tests.activity import assert_varies
from tests.structures.recurrences import MODES, Arithmetic, cascade, fixed_design
from tests.support import random_codes


def delta(row, xs, a):
    """For poles too far from z = ±1 for the inner integrator to be scaled."""
    b0, b1, b2, _, a1, a2 = row
    sign = -1 if a1 > 0 else 1
    exact = b0, b0 + sign * b1 + b2, b0 - b2, 1 + sign * a1 + a2, 1 - a2
    b0, p, q, alpha, beta = map(a.coefficient, exact)
    i = s = a.state(0)
    for x in xs:
        y = a.state(b0 * x + s if sign > 0 else b0 * x - s)
        step = p * x - alpha * y
        i = a.state(step + i if sign > 0 else step - i)
        step = i + q * x - beta * y
        s = a.state(step + s if sign > 0 else step - s)
        yield y


@pytest.mark.parametrize(("rounding", "overflow"), MODES)
def test_the_form_and_its_mirror_equal_their_recurrence_in_fxpmath(rounding, overflow):
    sos = [[0.31, 0.52, 0.27, 1, -0.93, 0.61], [0.83, -0.41, 0.17, 1, 0.95, 0.44]]
    design = fixed_design(sos, rounding, overflow, form="delta")
    x, model = random_codes(design.input, 40), design.model(warn=False, engine="python")
    wanted = cascade(delta, sos, x, Arithmetic(rounding, overflow))
    assert model.run(x, raw=True).tolist() == wanted
    assert_varies(wanted, design.output)
    assert model.overflows


@pytest.mark.parametrize("state", [None, "s48/44"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "row",
    [
        [0.9, -1.789, 0.8892, 1, -1.99, 0.9901],
        [0.001, 0.002, 0.001, 1, -1.96, 0.964],
        [0.3, -0.29, 0, 1, -0.995, 0],
        [0, 0, 0.5, 1, -0.5, 0],
        [0.3, 0.2, 0.1, 1, 0, 0],
        [0.7, 0, 0, 1, 0, 0],
    ],
)
def test_it_is_the_filter_that_scipy_computes(row, sign, state):
    row = np.multiply(row, [1, sign, 1, 1, sign, 1])
    stage = {"type": "biquad", "sos": [row], "form": "delta", "state": state}
    keys = {"input": "s16/15", "output": "s28/24", "target": {"max_response_error": 1e-9}}
    design = fixfilt.create(stage, sample_rate=1000, **keys)
    x = random_codes(design.input, 600) / 2**15
    y = design.model(engine="python").run(x)
    assert np.abs(y - signal.sosfilt([row], x)).max() < 2**-23


def test_the_mirror_costs_what_the_plain_form_does():
    def words(kind, cutoff):
        stage = {"type": kind, "order": 2, "cutoff": cutoff}
        (block, *_) = fixfilt.create(stage, sample_rate=48000, input="s16/15").blocks
        return {name: c.format.word for name, c in block.coefficients.items()}

    assert words("highpass", 23990) == words("lowpass", 10)
    assert set(words("highpass", 23990)) == {"alpha", "beta"}


def test_a_stated_state_gives_the_inner_integrator_its_own_scale():
    stage = {"type": "lowpass", "order": 2, "cutoff": 20, "form": "delta", "state": "s32/30"}
    design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
    x = np.repeat([32767, -32768, 32767], 1700)
    inner = design.model(probes=["s1_sos1.i"], warn=False).trace(x, raw=True)["s1_sos1.i"]
    assert 2**28 < np.abs(inner).max() < 2**31 - 1
