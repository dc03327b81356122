"""Blocks with many poles, against closed forms, mpmath's roots and integer recurrences."""

import math
import re
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest

import fixfilt
from fixfilt.analysis.bounds.error import bounds
from fixfilt.analysis.coefficients import coefficient_effects
from fixfilt.analysis.noise.predict import predict_noise
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.stability import MAX_TESTED_POLES
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.errors import InputError
from fixfilt.fixed.equations import Block, Downsample, Equation, Term, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.fixed.linear import Linear
from fixfilt.model.interpreter import Interpreter
from fixfilt.sizing.signals.fraction_bits import ErrorModel
from fixfilt.verdict.analysis import analyze
from tests.support import datapath_of

Q15 = Format(True, 16, 15)
WIDE = Format(True, 28, 15)
HALF = Fraction(1, 2)
ONE = 1 << 200
ROOT = Path(fixfilt.__file__).parents[1]


def loop(feedback, taps=((0, 1),), format=WIDE):
    """y[n] = Σ tap·x[n - delay] + Σ feedback[delay]·y[n - delay]"""
    terms = [Term("x", delay, Fraction(tap)) for delay, tap in taps]
    terms += [Term("y", delay, Fraction(weight)) for delay, weight in feedback.items()]
    return Block("b", Q15, (Equation("y", tuple(terms), format, "half_even", "saturate"),))


def stable(feedback):
    return coefficient_effects(datapath_of(loop(feedback))).stable


def impulse_response(feedback, taps, length):
    """In integers with 200 fraction bits."""
    h = [0] * length
    for delay, tap in taps:
        h[delay] = int(Fraction(tap) * ONE)
    weights = [(delay, Fraction(weight)) for delay, weight in feedback.items()]
    for n in range(length):
        h[n] += sum(h[n - k] * w.numerator // w.denominator for k, w in weights if k <= n)
    assert sum(map(abs, h[-max(feedback) :])) < ONE >> 45
    return h


def in_series(*factors):
    """The feedback of all-pole filters in series, each given by its own."""
    product = {0: Fraction(1)}
    for factor in factors:
        earlier = dict(product)
        for delay, weight in factor.items():
            for power, value in earlier.items():
                product[power + delay] = product.get(power + delay, 0) - value * Fraction(weight)
    return {delay: -value for delay, value in product.items() if delay and value}


@pytest.mark.parametrize("length", [17, 40, 200, 5000])
@pytest.mark.parametrize("weight", [HALF, Fraction(-7, 8)])
def test_a_comb_has_the_gain_of_a_geometric_series(length, weight):
    gain = L1Norms([loop({length: weight})]).gain("input")
    assert stable({length: weight}) is True
    assert gain.l1_norm == 1 / (1 - abs(weight))
    assert gain.positive - gain.negative == 1 / (1 - weight)


@pytest.mark.parametrize(("length", "bits"), [(17, 10), (201, 8), (5000, 30)])
def test_a_loop_of_positive_weights_has_its_dc_gain_however_slow(length, bits):
    weight = HALF - Fraction(1, 1 << bits)
    gain = L1Norms([loop({length - 1: weight, length: weight})]).gain("input")
    assert gain.l1_norm == 1 / (1 - 2 * weight)


LOOPS = {
    "mixed signs": {1: 0.25, 23: -0.375, 100: 0.125},
    "damped comb": {1: 0.5, 301: -0.25},
    "weights that add up to more than 1": in_series({1: 1.25, 2: -0.75}, {71: -0.5}),
    "two combs in one block": in_series({37: 0.625}, {113: -0.625}),
    "repeated poles": in_series(*[{1: -0.25}] * 20),
}
TAPS = ((0, 0.5), (3, -1), (40, 0.25))


@pytest.mark.parametrize("feedback", LOOPS.values(), ids=LOOPS)
def test_the_gain_is_an_upper_bound_and_tight(feedback):
    h = impulse_response(feedback, TAPS, 18000)
    gain = L1Norms([loop(feedback, TAPS)]).gain("input")
    assert stable(feedback) is True
    for bound, part in (gain.l1_norm, map(abs, h)), (gain.positive, (v for v in h if v > 0)):
        true = Fraction(sum(part), ONE)
        assert true <= bound <= true * (1 + 1e-8)


def test_the_gain_across_rate_changes():
    feedback = LOOPS["mixed signs"]
    h = impulse_response(feedback, TAPS, 18000)
    block = loop(feedback, TAPS)
    # Each output of the interpolator sees every third sample of h; the decimator's sees them all.
    worst_phase = Fraction(max(sum(map(abs, h[phase::3])) for phase in range(3)), ONE)
    assert worst_phase <= L1Norms([Upsample(3), block]).l1_norm("input") <= worst_phase * 1.000001
    # Holding for 2 samples and keeping every second one changes nothing, but makes two rows.
    hold = Block("hold", Q15, (Equation("y", (Term("x"), Term("x", 1)), Q15),))
    whole = Fraction(sum(map(abs, h)), ONE)
    found = L1Norms([hold, Downsample(2), block]).l1_norm("input")
    assert 2 * whole <= found <= 2 * whole * 1.000001


def largest_pole_radius(feedback):
    """numpy finds the pole, and mpmath confirms it."""
    coefficients = [1.0] + [-feedback.get(delay, 0.0) for delay in range(1, max(feedback) + 1)]
    rough = complex(max(np.roots(coefficients), key=abs))
    with mpmath.workprec(200):
        starts = rough, rough * (1 + 1e-9)
        pole = mpmath.findroot(lambda z: 1 - sum(w / z**k for k, w in feedback.items()), starts)
    assert abs(pole - rough) < 1e-9 < abs(abs(pole) - 1)
    return float(abs(pole))


def test_stability_agrees_with_the_roots():
    rng = np.random.default_rng(0)
    answers = []
    for length in [20, 33, *rng.integers(MAX_TESTED_POLES + 1, 300, 14).tolist()]:
        delays = [1, int(rng.integers(2, length)), length]
        feedback = dict(
            zip(delays, rng.choice([-1, 1], 3) * rng.integers(12, 36, 3) / 64, strict=True)
        )
        answers.append(stable(feedback))
        assert answers[-1] is (largest_pole_radius(feedback) < 1), feedback
    assert min(answers.count(True), answers.count(False)) >= 4


@pytest.mark.parametrize(
    "feedback",
    [
        {5000: 1},
        {5000: -1.0009765625},
        {4999: 0.5, 5000: 0.5},
        in_series({1: 1, 2: -1}, {5000: 0.5}),  # A pair of poles on the circle.
        in_series({1: 1, 2: -1.0009765625}, {5000: 0.5}),  # And just outside it.
    ],
)
def test_an_unstable_long_loop_is_called_unstable(feedback):
    datapath = datapath_of(loop(feedback, taps=((0, HALF),)))
    assert analyze(datapath).failures == ("it is unstable",)
    assert bounds(datapath).lines()[-1].endswith("a pole is on or outside the unit circle.")


def near_the_circle(length):
    """Stable, with a pair of poles 2**-61 from the circle."""
    return in_series({1: 1, 2: Fraction(1, 1 << 60) - 1}, {length: HALF})


def test_what_is_not_decided_is_called_neither_stable_nor_unstable():
    datapath = datapath_of(loop(near_the_circle(101)))
    analysis = analyze(datapath)
    assert analysis.coefficients.stable is None
    assert analysis.coefficients.as_dict()["stages"][0]["stable"] is None
    assert not analysis.passed and not analysis.bounds.safe
    assert analysis.bounds.error_lsb == math.inf
    findings = " ".join(f"{f.gist} {f.detail}" for f in analysis.verdict.findings)
    for text in str(analysis), findings:
        assert f"not decided: a block has more than {MAX_TESTED_POLES} poles" in text
        assert not re.search(r"(?i)stable|outside the unit circle", text)


def test_a_stable_loop_without_a_bound_is_not_called_unstable():
    datapath = datapath_of(loop(near_the_circle(21)))
    assert coefficient_effects(datapath).stable is True
    assert not bounds(datapath).safe
    assert "is stable, but too slow" in bounds(datapath).lines()[-1]


def test_the_model_reaches_the_range_and_has_the_predicted_noise():
    feedback = LOOPS["mixed signs"]
    datapath = datapath_of(loop(feedback, TAPS))
    node = bounds(datapath).nodes["b.y"]
    peak = Interpreter(datapath, 1, ()).run(worst_input(datapath)[:, None])[0].max()
    assert node.verdict == "cannot overflow"
    assert 0.9999 * node.high <= peak <= node.high
    noise = predict_noise(datapath)
    assert np.trapezoid(noise.density, noise.frequencies) == pytest.approx(noise.power, rel=0.1)
    assert noise.power == pytest.approx(analyze(datapath).measured.power, rel=0.05)


def test_stability_comes_from_the_equations_and_not_from_the_declared_filter():
    datapath = datapath_of(loop({1: 1}))
    declared = replace(
        datapath.stages[0], ideal=Linear(boxcars=(4,)), quantized=Linear(boxcars=(4,))
    )
    assert coefficient_effects(replace(datapath, stages=(declared,))).stable is False


@pytest.mark.parametrize(
    ("feedback", "words"),
    [
        (near_the_circle(101), f"more than {MAX_TESTED_POLES} poles.*Split the loop"),
        ({40: 1.5}, "outside the unit circle. Move it inside"),
    ],
)
def test_sizing_says_why_it_has_no_gain(feedback, words):
    with pytest.raises(InputError, match=words):
        ErrorModel([], Q15, [L1Norms([loop(feedback)])], Q15).path_gain("b.y")


LONG_COMB = """
comb = fixfilt.create(Comb(length=17), sample_rate=48000, input="s16/15")
analysis = comb.analyze()
assert analysis.passed and analysis.bounds.safe, str(analysis)
expected = signal.lfilter([0.5], [1, *[0] * 16, -0.5], x)
assert abs(comb.run(x, raw=True) - expected).max() <= analysis.bounds.error_lsb < 1
assert comb.verify(effort="quick").passed
"""


def test_the_comb_of_the_manual_is_sized_past_16_poles():
    """In a process of its own, since the example registers a stage type."""
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    (example,) = (
        code for code in re.findall(r"```python\n(.*?)```", manual, re.S) if "Comb" in code
    )
    script = re.sub(r"between\(1, \d+\)", "between(1, 17)", example) + LONG_COMB
    start = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
    done = subprocess.run([sys.executable, "-c", start + script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
