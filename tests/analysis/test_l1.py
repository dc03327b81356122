"""Peak gains against impulse responses computed to 400 bits, and against closed forms."""

import math
from fractions import Fraction

import mpmath
import pytest

from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.errors import InputError
from fixfilt.fixed.equations import Block, Downsample, Equation, Term, Upsample
from fixfilt.fixed.formats import Format
from tests.analysis.exact import ONE, biquad, random_filter, resonance, term, unrounded

Q15 = Format(True, 16, 15)


def _reach(steps, source):
    """For each node, the greatest sum of |weight| that any of its samples gives to the source."""
    turn = math.prod(step.factor for step in steps if isinstance(step, Downsample))
    length, rate, rates = 250 * turn, Fraction(1), {"input": Fraction(1)}
    for step in steps:
        if isinstance(step, Block):
            rates |= {step.path(equation.name): rate for equation in step.equations}
        else:
            rate *= step.factor if isinstance(step, Upsample) else Fraction(1, step.factor)
    phases = {path: [0] * int(turn * rate) for path, rate in rates.items() if path != "input"}
    for n in range(int(turn * rates[source])):
        x = [ONE * (source == "input" and k == n) for k in range(length)]
        traces = unrounded(steps, x, (source, n))
        for path, sums in phases.items():
            for phase in range(len(sums)):
                sums[phase] += sum(map(abs, traces[path][phase :: len(sums)]))
    return {path: Fraction(max(sums), ONE) for path, sums in phases.items()}


@pytest.mark.parametrize("seed", range(25))
def test_gains_are_upper_bounds_and_tight(seed):
    datapath = random_filter(seed)
    found = L1Norms(datapath.steps)
    for source in ("input", next(iter(datapath.signals))):
        reached = _reach(datapath.steps, source)
        assert reached[list(datapath.signals)[-1]] > 0
        for path, true in reached.items():
            peak = found.gain(source, path).l1_norm
            assert true - Fraction(1, 1 << 300) <= peak <= true * (1 + 1e-8) + 1e-11, (source, path)


@pytest.mark.parametrize("gap", [1e-3, 1e-5])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_double_pole_beside_the_circle(gap, sign):
    pole = Fraction(round((1 - gap) * 2**30), 2**30)
    block = biquad("b", Q15, [1], [-2 * sign * pole, pole**2], "s64/20", frac=60)
    true = 1 / (1 - pole) ** 2
    assert true <= L1Norms([block]).gain("input").l1_norm <= true * (1 + 1e-8)


@pytest.mark.parametrize("turns", [7, 1000, 50_000])
def test_a_resonance_1e_5_from_the_circle(turns):
    """r^n sin((n + 1)θ)/sin θ changes sign every `turns` samples, so it sums exactly."""
    with mpmath.workprec(400):
        r, angle = 1 - mpmath.mpf(10) ** -5, mpmath.pi / turns
        a = [Fraction(int(v * 2**300), 2**300) for v in (-2 * r * mpmath.cos(angle), r * r)]
        true = (1 + r**turns) / (1 - r**turns) / (1 - 2 * r * mpmath.cos(angle) + r * r)
        peak = L1Norms([biquad("b", Q15, [1], a, "s64/20", frac=300)]).l1_norm("input")
        assert true <= peak <= true * (1 + 1e-7)


def test_a_pole_too_slow_to_follow_still_gets_a_bound():
    pole = 1 - Fraction(1, 1 << 40)
    block = biquad("b", Q15, [1], [-2 * pole, pole**2], "s64/20", frac=80)
    assert 2**80 <= L1Norms([block]).gain("input").l1_norm <= 2**81


@pytest.mark.parametrize("a", [(-1,), (1,), (0, 1), resonance(1.001, 1), (-2, 1)])
def test_poles_on_or_outside_the_circle_have_no_gain(a):
    assert L1Norms([biquad("b", Q15, [1], a, "s32/15")]).gain("input") is None


def test_combs_cancel_integrators_across_a_rate_change():
    wide = Format(True, 40, 15)
    sums = [Equation(f"i{k}", (Term(s), Term(f"i{k}", 1)), wide) for k, s in enumerate(["x", "i0"])]
    combs = [Equation(f"c{k}", (Term(s), term(s, 1, -1)), wide) for k, s in enumerate(["x", "c0"])]
    down = L1Norms([Block("i", Q15, tuple(sums)), Downsample(25), Block("c", wide, tuple(combs))])
    up = L1Norms([Block("c", Q15, tuple(combs)), Upsample(25), Block("i", wide, tuple(sums))])
    assert (down.l1_norm("input"), up.l1_norm("input")) == (625, 25)
    assert down.l1_norm("input", "i.i0") == math.inf
    assert down.l1_norm("i.i1") == pytest.approx(50)


def test_an_unknown_signal_is_named():
    with pytest.raises(InputError, match=r"no signal 'b\.yy'.*`b\.y`"):
        L1Norms([biquad("b", Q15, [1], [0.5], "s32/15")]).gain("input", "b.yy")
