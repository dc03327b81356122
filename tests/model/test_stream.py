"""The model as users call it."""

from fractions import Fraction

import numpy as np
import pytest
from fxpmath import Fxp
from scipy import signal

import fixfilt
from fixfilt import Format, InputError, OverflowWarning
from fixfilt.design.filters.biquad import Biquad
from fixfilt.design.filters.cic import CicDecimator, CicInterpolator
from tests.support import random_codes

SOS = [[0.25, 0.5, 0.25, 1, -0.5, 0.5]]
SECTION = Biquad(sos=SOS, form="df1", coefficients="s18/16", state="s24/20")


def design_of(*stages, input="s16/15", **keys):
    return fixfilt.create(*stages, sample_rate=48000, input=input, **keys)


def wire(format):
    """A filter whose output is its input."""
    return design_of({"type": "decimate", "rate": 1}, input=format)


@pytest.fixture(scope="module")
def chain():
    return design_of(CicInterpolator(order=2, rate=3), CicDecimator(order=3, rate=25), SECTION)


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_blocks_of_any_size_and_reset(chain, engine):
    x = random_codes(chain.input, 700) // 2
    model, expected = chain.model(engine=engine), chain.run(x, raw=True).tolist()
    for cuts in ([], [0, 0, 1, 2, 350, 699], range(700)):
        parts = [model.run(block, raw=True) for block in np.split(x, cuts)]
        assert np.concatenate(parts).tolist() == expected
        model.reset()


def test_the_reference_is_scipy(chain):
    x = random_codes(chain.input, 700) // 2 / 2**15
    up, down = (np.polynomial.polynomial.polypow(np.ones(r) / r, n) for n, r in ((2, 3), (3, 25)))
    expected = signal.upfirdn(down, signal.upfirdn(3 * up, x, up=3), down=25)[:84]
    expected = signal.sosfilt(SOS, expected)
    assert chain.reference(x) == pytest.approx(expected, abs=1e-12)
    assert chain.run(x) == pytest.approx(expected, abs=2**-15)


@pytest.mark.parametrize("channels", [2, 3, 8, 13])
def test_channels_are_independent(chain, channels):
    x = random_codes(chain.input, (200, channels)) // 2
    alone = [chain.run(column, raw=True).tolist() for column in x.T]
    assert chain.run(x, raw=True).T.tolist() == alone


@pytest.mark.parametrize(
    "text",
    ["s1/0", "u1/0", "s8/-3", "s53/9", "s54/9", "s63/70", "s64/0", "u64/64", "s65/-9", "s200/199"],
)
def test_no_bit_is_lost_in_any_form(text):
    format = Format.parse(text)
    design, codes = wire(format), random_codes(format, 40).tolist()
    assert design.run(codes, raw=True).tolist() == codes
    values = [code * Fraction(2) ** -format.frac for code in codes]
    assert design.run(values).tolist() == values
    given = Fxp(None, format.signed, format.word, format.frac)
    given.val = np.array(codes, dtype=object if format.word >= 64 else np.int64)
    result = design.run(given)
    assert (result.dtype, result.val.tolist()) == (f"fxp-{text}", codes)


def test_fxp_of_another_format_is_rounded_and_the_result_is_usable():
    y = wire("s8/4").run(Fxp([0.5, -1.03125, 1.09375], dtype="fxp-s16/8"))
    assert (y + y)().tolist() == [1.0, -2.0, 2.25]


def test_overflows_are_counted_and_warned_of():
    doubler = Biquad(sos=[2, 0, 0, 1, 0, 0], form="df1", coefficients="s4/0", state="s16/15")
    model = design_of(doubler).model()
    with pytest.warns(OverflowWarning, match="3 times"):
        assert model.run([0.75, 0.25, -0.75, -0.5, 0.5]).tolist() == [
            1 - 2**-15,
            0.5,
            -1,
            -1,
            1 - 2**-15,
        ]
    assert list(model.overflows.values()) == [3]
    model.reset()
    assert not model.overflows


def test_real_values_that_clip_are_counted():
    model = wire("s8/7").model()
    with pytest.warns(OverflowWarning, match="2 input values"):
        assert model.run([1.0, -1.0, -1e300]).tolist() == [127 / 128, -1, -1]
    assert model.clipped == 2


def test_inner_signals():
    design = design_of(SECTION)
    (path,) = (path for path, format in design.signals.items() if str(format) == "s24/20")
    traces = design.model(probes=[path]).trace([2**-15, 0, 0])
    assert traces[path].tolist() == [8 / 2**20, 20 / 2**20, 14 / 2**20]
    assert traces["output"].tolist() == [0, 2**-15, 0]
    with pytest.raises(InputError, match="no signal 'nope'"):
        design.model(probes=["nope"])


@pytest.mark.parametrize(
    ("x", "raw", "message"),
    [
        ([0, float("nan")], False, "sample 1 is nan"),
        ([0, None], False, "sample 1 is None"),
        ([0, 0, 32768], True, "sample 2 is 32768, outside"),
        (np.array([2**64 - 1], np.uint64), True, "outside"),
        ([2**64 + 1, -1], True, "outside"),
        ([0.5], True, "not an integer code"),
        ([1j], False, "complex"),
        (["1"], False, "not numbers"),
        ([[1], [1, 2]], False, "differ in length"),
        (np.zeros((2, 2, 2)), False, "shape"),
        (0.5, False, "shape"),
        (np.zeros((2, 1000)), False, "one row per sample"),
    ],
)
def test_bad_samples(x, raw, message):
    with pytest.raises(InputError, match=message):
        design_of(SECTION).run(x, raw=raw)


@pytest.mark.parametrize("place", [0, 1, 7, 8, 300, 313, 699])
@pytest.mark.parametrize("code", [32768, -32769, 2**63 - 1, -(2**63)])
def test_a_refused_block_leaves_the_state(place, code):
    design = design_of(CicDecimator(order=3, rate=25), SECTION)
    x = random_codes(design.input, 700) // 2
    model, bad = design.model(), x.copy()
    bad[place] = code
    first = model.run(x, raw=True)
    with pytest.raises(InputError, match=f"sample {700 + place} "):
        model.run(bad, raw=True)
    whole = design.run(np.concatenate([x, x]), raw=True)
    assert [*first, *model.run(x, raw=True)] == whole.tolist()
