"""Faulty filters, written out here in plain integers, must get the right diagnosis."""

import json

import numpy as np
import pytest

import fixfilt
from fixfilt.verify.diagnosis.diagnose import diagnose

B, A = (5000, 10000, 5000), (-14000, 9000)  # In s16/14. The peak gain is near 2, so it clips.
BIQUAD = {
    "type": "biquad",
    "sos": [[code / 2**14 for code in (*B, 2**14, *A)]],
    "form": "df1",
    "coefficients": "s16/14",
    "state": "s16/15",
}
X = np.random.default_rng(1).integers(-32768, 32768, 600)


def design(*stages, **keys):
    return fixfilt.create(*stages, **{"name": "f", "sample_rate": 1000, "input": "s16/15"} | keys)


def nearest(total):
    return round(total / 2**14)  # Exact in float64, with ties to even.


def floor(total):
    return total >> 14


def clip(code):
    return max(-32768, min(32767, code))


def wrap(code):
    return (code + 32768) % 65536 - 32768


def df1(x=X, b=B, a=A, rounded=nearest, confined=clip, each=False, operand=int):
    x1 = x2 = y1 = y2 = 0
    ys = []
    for x0 in map(int, x):
        pairs = zip((*b, *a), (x0, x1, x2, y1, y2), strict=True)
        products = [operand(c) * operand(v) for c, v in pairs]
        products = [rounded(p) << 14 for p in products] if each else products
        y0 = confined(rounded(sum(products[:3]) - sum(products[3:])))
        x1, x2, y1, y2 = x0, x1, y0, y1
        ys.append(y0)
    return np.array(ys)


def df2(rounded=nearest):
    w1 = w2 = 0
    ys = []
    for x0 in map(int, X):
        w0 = clip(rounded((x0 << 14) - A[0] * w1 - A[1] * w2))
        ys.append(clip(rounded(B[0] * w0 + B[1] * w1 + B[2] * w2)))
        w1, w2 = w0, w1
    return np.array(ys)


def df2t():
    s1 = s2 = 0
    ys = []
    for x0 in map(int, X):
        y = clip(nearest(B[0] * x0 + (s1 << 14)))
        s1 = clip(nearest(B[1] * x0 - A[0] * y + (s2 << 14)))
        s2 = clip(nearest(B[2] * x0 - A[1] * y))
        ys.append(y)
    return np.array(ys)


FAULTS = {
    "rounding is floor": lambda: df1(rounded=floor),
    "rounding is trunc": lambda: df1(rounded=lambda total: int(total / 2**14)),
    "overflow is wrap": lambda: df1(confined=wrap),
    "overflow is symmetric": lambda: df1(confined=lambda code: max(-32767, clip(code))),
    "sign of the feedback is flipped": lambda: df1(a=(-A[0], -A[1])),
    "a1 and a2 are exchanged": lambda: df1(a=A[::-1]),
    "s1_sos1.a2 has the code 8999, not 9000": lambda: df1(a=(A[0], 8999)),
    "bytes of each input": lambda: df1(X.astype(np.int16).byteswap()),
    "2^-3: the finished output": lambda: df1() >> 3,
    "2^-1 in b0, b1 and b2": lambda: df1(b=[code // 2 for code in B]),
    "2^-4: the input": lambda: df1(X >> 4),
    "input is read as unsigned": lambda: df1(X % 65536),
    "output is read as unsigned": lambda: df1() % 65536,
    "output is offset binary": lambda: wrap(df1() + 32768),
    "bytes of each output": lambda: df1().astype(np.int16).byteswap(),
    "the form is df2": df2,
    "the form is df2t": df2t,
    "each product is rounded": lambda: df1(each=True),
    "1 value missing": lambda: np.delete(df1(), 400),
    "2 values too many": lambda: np.insert(df1(), 400, [7, 7]),
    "floor everywhere, and overflow is wrap": lambda: df1(rounded=floor, confined=wrap),
    "floor everywhere, and the form is df2": lambda: df2(floor),
    "floor everywhere, and each product": lambda: df1(rounded=floor, each=True),
    "all arithmetic is unsigned": lambda: df1(
        rounded=floor, confined=wrap, operand=lambda code: code % 65536
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_it_names_the_fault_behind_an_unknown_latency(fault):
    observed = np.concatenate([[0, 0, 0], FAULTS[fault]()])
    found = diagnose(design(BIQUAD), X, observed, offset=None)
    assert [fault in cause.description for cause in found.causes] == [True]
    assert found.offset == -3
    right = df1()
    first = next(n for n, code in enumerate(observed[3:]) if code != right[n])
    assert (found.sample, found.expected, found.got) == (first, right[first], observed[first + 3])
    assert fault in found.lines()[-1]
    json.dumps(found.as_dict())


def test_a_right_output_has_no_diagnosis():
    assert diagnose(design(BIQUAD), X, df1()) is None


def test_it_says_when_several_faults_fit():
    x = np.abs(X) // 8 + 8000  # No sum is negative, so floor and trunc agree.
    found = diagnose(design(BIQUAD), x, df1(x, rounded=floor))
    assert [cause.description.split()[2] for cause in found.causes] == ["floor", "trunc"]
    assert "Each of these 2" in found.lines()[2]


def with_value(codes, index, change):
    codes[index] += change
    return codes


@pytest.mark.parametrize(
    ("observed", "shape"),
    [
        (lambda: with_value(df1(rounded=floor), 149, 9), "to +"),  # One value rules a fault out.
        (lambda: df1() | 32, "Only bit 5 is stuck at 1"),
        (lambda: df1() + 3, "Every value is off by +3"),
        (lambda: df1() & ~15, "low 4 bits are always 0"),
        (lambda: df1() * 0, "stuck at 0"),
        (lambda: df1() * 7 // 10, "about 0.7"),
        (lambda: df1(np.insert(X, 0, 900))[1:], "state is not reset"),
        (lambda: np.repeat(df1(), 4), "appears 4 times"),
    ],
)
def test_it_says_when_no_fault_fits(observed, shape):
    found = diagnose(design(BIQUAD), X[:150], observed()[:150])
    assert not found.causes
    assert shape in found.shape
    assert found.lines()[-1].startswith("None of the")


def boxcars(x, length, order):
    for _ in range(order):
        x = np.convolve(x, np.ones(length, int))[: len(x)]
    return x


CIC = {"type": "cic_decimator", "order": 3, "rate": 5, "prune": False}


@pytest.mark.parametrize("phase", [1, 4])
def test_decimation_phase(phase):
    found = diagnose(design(CIC), X, np.rint(boxcars(X, 5, 3)[phase::5] / 125))
    assert [cause.description[:25] for cause in found.causes] == [
        f"the decimation phase is {phase}"
    ]


def test_decimation_phase_ahead_of_an_interpolator():
    hold = {"type": "cic_interpolator", "order": 1, "rate": 3}
    chain = design(CIC | {"gain": "none"}, hold, output="s23/15")
    found = diagnose(chain, X, np.repeat(boxcars(X, 5, 3)[2::5], 3))
    assert [(cause.kinds, cause.offset) for cause in found.causes] == [(("phase",), 0)]


def test_phase_and_rounding_together():
    found = diagnose(design(CIC), X, boxcars(X, 5, 3)[2::5] // 125, offset=None)
    assert [set(cause.kinds) for cause in found.causes] == [{"phase", "rounding"}]


def test_a_shift_for_a_division():
    found = diagnose(design(CIC), X, np.rint(boxcars(X, 5, 3)[::5] / 128))
    assert "a shift stands in" in found.causes[0].description


def test_a_cic_that_is_not_pruned():
    pruned = design(CIC | {"prune": True, "rate": 16, "gain": "shift"}, rounding="floor")
    x = np.tile(X, 4)
    found = diagnose(pruned, x, boxcars(x, 16, 3)[::16] >> 12)
    assert [cause.description for cause in found.causes] == ["the CIC is not pruned"]


def test_another_rate_on_the_port():
    found = diagnose(design(CIC | {"rates": [4, 5], "gain": "none"}, output="s23/15"), X,
                     boxcars(X, 4, 3)[::4])  # fmt: skip
    assert [cause.description for cause in found.causes] == ["the rate is set to 4"]


def test_a_state_as_narrow_as_the_output():
    found = diagnose(design(BIQUAD | {"state": "s24/20"}), X, df1())
    assert [cause.kinds for cause in found.causes] == [("precision",)]


def test_flipped_feedback_in_a_filter_with_no_coefficients():
    x, total, observed = X[:40] // 256, 0, [0]
    for code in x:
        total += code + observed[-1]
        observed.append(total >> 4)
    found = diagnose(design({"type": "lpf1", "alpha": "1/16"}, rounding="floor"), x, observed[1:])
    assert [cause.kinds for cause in found.causes] == [("feedback",)]


def test_pdm_read_as_zero_and_one():
    bits, cic = X & 1, CIC | {"gain": "none"}
    found = diagnose(design(cic, input="pdm", output="s9/0"), bits, boxcars(bits, 5, 3)[::5])
    assert "0 and 1" in found.causes[0].description


def test_channels():
    stereo, x = design(BIQUAD, channels=2), np.stack([X, X[::-1]], axis=1)
    found = diagnose(stereo, x, np.stack([df1(X[::-1]), df1()], axis=1))
    assert "reverse order" in found.causes[0].description
    found = diagnose(stereo, x[:80], np.stack([df1(), df1(X[::-1]) | 1], axis=1)[:80])
    assert found.channel == 1
    assert "only in channel 1" in found.shape


@pytest.mark.slow
def test_a_fault_must_also_fit_the_end_of_a_long_run():
    x = np.random.default_rng(2).integers(-9000, 9000, 110_000)
    observed = df1(x, rounded=floor)
    assert diagnose(design(BIQUAD), x, observed).causes
    assert not diagnose(design(BIQUAD), x, with_value(observed, -5, 1)).causes


def test_outputs_past_64_bits():
    wide = design(CIC | {"gain": "none"}, input="s70/0", output="s80/0")
    x = X.astype(object) * 3**33
    found = diagnose(wide, x, (boxcars(X, 5, 3).astype(object) * 3**33)[3::5], offset=None)
    assert found.causes[0].kinds == ("phase",)
