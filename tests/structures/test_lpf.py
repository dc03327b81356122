from fractions import Fraction
from math import ceil, floor, trunc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import fixfilt
from fixfilt.design.filters.fir import MovingAverage
from fixfilt.design.filters.lpf import DcBlocker, Lpf1, Lpf2, Lpf3, Lpf4, Lpf5, Lpf6, Lpf7
from fixfilt.fixed.rounding import ROUNDINGS
from fixfilt.response.allowance import Allowance, Fidelity
from tests.design.floats import FS, designed, response
from tests.support import random_codes

ROUND = {"floor": floor, "ceil": ceil, "trunc": trunc, "half_even": round}
SHIFT_ONLY = [
    Lpf1(alpha="1/16"),
    Lpf2(alpha="1/8"),
    Lpf3(alpha="1/16", beta="1/4"),
    Lpf4(alpha="1/16", beta="1/4"),
    Lpf5(alpha1="1/8"),
    Lpf6(alpha="1/128", beta="1/8"),
    Lpf7(alpha="1/16", beta="1/4", k="1/8"),
]
OTHERS = [
    Lpf1(alpha="1/12"),
    Lpf1(alpha="5/7"),
    Lpf1(alpha=1),
    Lpf1(cutoff=1000),
    Lpf2(alpha="2/25"),
    Lpf2(alpha=1),
    Lpf2(alpha="19/10"),
    Lpf3(alpha="1/10", beta="2/7"),
    Lpf4(alpha="1/12", beta="1/4"),
    Lpf4(alpha="1/8", beta="1/5"),
    Lpf4(alpha="5/4", beta="1/2"),
    Lpf4(frequency=3000, q=4),
    Lpf5(alpha1="1/3"),
    Lpf6(alpha="1/50"),
    Lpf6(alpha="1/50", beta="3/16"),
    Lpf7(frequency=4800, attenuation_db=30),
]


def named(stage):
    return "-".join([stage.type, *map(str, stage.model_dump(exclude_unset=True).values())])


def create(*stages, input="s16/15", **keys):
    return fixfilt.create(*stages, sample_rate=FS, input=input, **keys)


def run(design, codes):
    return design.model(warn=False).run(np.asarray(codes), raw=True)


def busy(design, length=400):
    """Noise, then both full-scale steps."""
    low, high = design.input.min_code, design.input.max_code
    return [*random_codes(design.input, length).tolist(), *[low] * 60, *[high] * 60, *[low] * 60]


@pytest.mark.parametrize("rounding", ROUND)
@pytest.mark.parametrize("n", [2, 12, 256])
def test_lpf1_is_the_textbook_recurrence(n, rounding):
    design = create(Lpf1(alpha=f"1/{n}"), rounding=rounding)
    total, y, wanted = 0, 0, []
    for x in busy(design):
        total += x - y
        y = ROUND[rounding](Fraction(total, n))
        wanted.append(y)
    assert run(design, busy(design)).tolist() == wanted


@pytest.mark.parametrize("input", ["s16/15", "u12/0", "s70/60"])
@pytest.mark.parametrize(("p", "n"), [(1, 16), (1, 7), (2, 25)])
def test_lpf2_is_the_textbook_recurrence(p, n, input):
    design = create(Lpf2(alpha=f"{p}/{n}"), input=input, rounding="floor")
    twice, x1, y, wanted = 0, 0, 0, []
    for x in busy(design):
        twice += p * (x + x1 - 2 * y)
        x1, y = x, twice // (2 * n)
        wanted.append(y)
    assert run(design, np.array(busy(design), dtype=object)).tolist() == wanted


def test_the_dc_blocker_takes_lpf1_away():
    design = create(DcBlocker(alpha="1/12"), output="s17/15", rounding="floor")
    total, wanted = 0, []
    for x in busy(design):
        wanted.append(x - total // 12)
        total += wanted[-1]
    assert run(design, busy(design)).tolist() == wanted


@pytest.mark.parametrize("rounding", ["floor", "half_even"])
@pytest.mark.parametrize(
    ("stage", "alpha", "beta", "taps"),
    [
        (Lpf3(alpha="1/10", beta="2/7"), "1/10", "2/7", ("1/10", 0, 0)),
        (Lpf4(alpha="1/12", beta="1/4"), "1/12", "1/4", ("1/48", "1/24", "1/48")),
        (Lpf5(alpha1="1/8"), "1/64", "15/64", ("1/256", "1/128", "1/256")),
        (Lpf6(alpha="1/50", beta="3/16"), "1/50", "3/16", ("1/200", "1/100", "1/200")),
        (Lpf7(alpha="5/64", beta="7/32", k="1/8"), "5/64", "7/32", ("1/8", "-11/64", "1/8")),
    ],
)
def test_second_order_loops_are_the_recurrence_with_remainders(stage, alpha, beta, taps, rounding):
    design = create(stage, rounding=rounding)
    alpha, beta, taps = Fraction(alpha), Fraction(beta), [*map(Fraction, taps)]
    fine = 2 ** (design.signals["s1_loop.f"].frac - 15)
    nearest = round if rounding == "half_even" else lambda value: floor(value + Fraction(1, 2))
    past, v, exact, f1, f2, wanted = [0, 0, 0], 0, 0, 0, 0, []
    for x in busy(design):
        past = [x, *past[:2]]
        v += sum(t * p for t, p in zip(taps, past, strict=True)) - alpha * f1 - beta * (f1 - f2)
        exact += v
        f1, f2 = Fraction(ROUND[rounding](exact * fine), fine), f1
        wanted.append(min(max(nearest(f1), -32768), 32767))
    assert run(design, busy(design)).tolist() == wanted


def settled(design, levels, hold):
    """The last outputs at each level, reached from both ends and from both neighbours."""
    low, high, levels = design.input.min_code, design.input.max_code, np.asarray(levels)
    starts = [0 * levels + low, 0 * levels + high, levels - 1, levels + 1]
    pairs = np.stack([np.stack([start.clip(low, high), levels], axis=1) for start in starts])
    y = run(design, np.repeat(pairs.ravel(), hold)).reshape(4, len(levels), 2, hold)
    return y[:, :, 1, -40:]


def assert_settles(design, levels, hold=500):
    assert (settled(design, levels, hold) == np.asarray(levels)[:, None]).all()


@pytest.mark.parametrize("stage", SHIFT_ONLY + OTHERS, ids=named)
def test_every_level_is_reached_exactly(stage):
    assert_settles(create(stage, input="s8/7", rounding="floor"), range(-128, 128))


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("stage", [OTHERS[1], OTHERS[4], OTHERS[9]], ids=named)
def test_every_rounding_mode_settles(stage, rounding):
    assert_settles(create(stage, input="s8/7", rounding=rounding), range(-128, 128))


@pytest.mark.parametrize("stage", [OTHERS[0], OTHERS[8]], ids=named)
def test_unsigned_inputs_settle_though_the_output_wraps(stage):
    assert_settles(create(stage, input="u8/0", overflow="wrap"), range(256))


@settings(max_examples=25)
@given(
    st.sampled_from([Lpf3, Lpf4, Lpf7]),
    *[st.fractions(Fraction(1, 10), Fraction(6, 5), max_denominator=30)] * 3,
    st.sampled_from(ROUNDINGS),
)
def test_any_fractions_settle(stage, alpha, beta, k, rounding):
    keys = {"k": alpha / 4 + k} if stage is Lpf7 else {}
    design = create(stage(alpha=alpha, beta=beta, **keys), rounding=rounding)
    assert_settles(design, [-32768, -32767, -1, 0, 1, 12345, 32766, 32767], hold=600)


@pytest.mark.parametrize("stage", [OTHERS[0], OTHERS[9]], ids=named)
def test_a_tighter_target_keeps_the_settling(stage):
    design = create(stage, input="s8/7", target={"max_error_lsb": 0.55})
    assert design.signals["s1_loop.y"].frac > 7
    assert_settles(design, range(-128, 128))


def test_a_chain_settles():
    design = create(MovingAverage(length=12), OTHERS[8], OTHERS[0], input="s8/7", rounding="floor")
    assert_settles(design, range(-128, 128))


def test_a_slow_loop_has_no_dead_band():
    levels = [-32768, -1, 0, 1, 32767]
    assert_settles(create(Lpf1(alpha="1/5000"), rounding="floor"), levels, hold=70000)
    assert_settles(create(Lpf6(cutoff=2), rounding="floor"), levels, hold=90000)


@pytest.mark.slow
@pytest.mark.parametrize("stage", [OTHERS[0], OTHERS[4], OTHERS[8], SHIFT_ONLY[5]], ids=named)
def test_every_16_bit_level_is_reached_exactly(stage):
    design = create(stage)
    for start in range(-32768, 32768, 2048):
        assert_settles(design, range(start, start + 2048), hold=260)


@pytest.mark.parametrize("rounding", ["floor", "trunc", "half_even"])
def test_the_dc_blocker_comes_to_exactly_zero(rounding):
    design = create(DcBlocker(alpha="1/20"), input="s8/7", rounding=rounding)
    assert not settled(design, range(-128, 128), 300).any()


@pytest.mark.parametrize("stage", [*SHIFT_ONLY[3:], *OTHERS[3:8], OTHERS[-1]], ids=named)
def test_the_model_stays_within_an_lsb_of_scipy(stage):
    design = create(stage, output="s18/15")
    exact = signal.sosfilt(np.array(design.stages[0].quantized.sos), busy(design))
    assert np.abs(run(design, busy(design)) - exact).max() <= 1


def test_a_finer_output_gets_the_finer_value():
    design = create(Lpf1(alpha="1/12"), input="s8/0", output="s17/8")
    exact = signal.lfilter([1 / 12], [1, -11 / 12], busy(design)) * 256
    assert np.abs(run(design, busy(design)) - exact).max() <= 1


@pytest.mark.parametrize("stage", [*SHIFT_ONLY, DcBlocker(alpha="1/256")], ids=named)
def test_powers_of_two_need_only_shifts(stage):
    for block in create(stage).blocks:
        assert not block.coefficients
        for total in block.sums:
            factors = [total.denominator, *(product.factor for product in total.products)]
            assert {factor.bit_count() for factor in factors} == {1}


@pytest.mark.parametrize("stage", [*SHIFT_ONLY, *OTHERS[:8], *OTHERS[8:11]], ids=named)
def test_the_adder_count_is_that_of_the_equations(stage):
    def digits(number):
        """Nonzero digits of the canonical signed form."""
        if number < 2:
            return number
        return digits(number // 2) if number % 2 == 0 else 1 + digits(number + (number & 2) - 1)

    sums = create(stage).blocks[0].sums
    counted = sum(sum(digits(abs(p.factor)) for p in total.products) - 1 for total in sums)
    filter = designed(stage)
    assert filter.rounded(Allowance(filter.ideal, 0.001, Fidelity.for_output(16))).adders == counted


@pytest.mark.parametrize("error", [1e-2, 1e-5])
@pytest.mark.parametrize(
    "stage",
    [Lpf1(cutoff=3), Lpf4(frequency=50, q=30), Lpf6(alpha="1/50"), OTHERS[-1], DcBlocker(cutoff=5)],
    ids=named,
)
def test_derived_constants_keep_the_response(stage, error):
    (built,) = create(stage, target={"max_response_error": error}).stages
    f = np.r_[0, np.geomspace(0.01, FS / 2, 20000)]
    assert np.abs(response(built.quantized.sos, f) - response(built.ideal.sos, f)).max() <= error
    assert abs(response(built.quantized.sos, 0)[0]) == pytest.approx(
        int(stage.type != "dc_blocker")
    )
    assert any("integer form with" in choice for choice in built.choices)
