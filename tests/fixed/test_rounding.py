"""Rounding and overflow, as definitions and in the compiled model, against APyTypes."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from apytypes import APyFixed, OverflowMode, QuantizationMode
from hypothesis import given
from hypothesis import strategies as st

from fixfilt.fixed.equations import Block, Equation, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import ROUNDINGS, divide, handle_overflow, reciprocal
from fixfilt.model.stream import Model
from tests.support import datapath_of, random_codes

MODES = {
    "floor": QuantizationMode.TRN,
    "ceil": QuantizationMode.TRN_INF,
    "trunc": QuantizationMode.TRN_ZERO,
    "half_up": QuantizationMode.RND,
    "half_down": QuantizationMode.RND_MIN_INF,
    "half_even": QuantizationMode.RND_CONV,
    "half_away": QuantizationMode.RND_INF,
    "half_zero": QuantizationMode.RND_ZERO,
}


def apytypes_cast(code, source, target, rounding, overflow):
    number = APyFixed(code % 2**source.word, bits=source.word, frac_bits=source.frac)
    mode = OverflowMode.WRAP if overflow == "wrap" else OverflowMode.SAT
    bits = number.cast(
        bits=target.word, frac_bits=target.frac, quantization=MODES[rounding], overflow=mode
    ).to_bits()
    half = 2 ** (target.word - 1)
    signed = (bits + half) % (2 * half) - half
    return max(signed, 1 - half) if overflow == "symmetric" else signed


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(
    ("word", "frac"), [(1, 0), (8, -3), (63, 60), (64, 64), (65, -9), (200, 210)]
)
def test_casts_equal_apytypes(word, frac, rounding):
    source, target = Format(True, word + 5, frac + 3), Format(True, word, frac)
    codes = random_codes(source, 60, word).tolist()
    edges = (target.min_code, 0, target.max_code)
    codes += [8 * edge + offset for edge in edges for offset in range(-12, 13)]
    for overflow in ("wrap", "saturate", "symmetric"):
        expected = [apytypes_cast(code, source, target, rounding, overflow) for code in codes]
        assert [
            handle_overflow(divide(code, 8, rounding), target, overflow) for code in codes
        ] == expected
        cast = Block("cast", source, (Equation("y", (Term("x"),), target, rounding, overflow),))
        assert Model(datapath_of(cast), warn=False).run(codes, raw=True).tolist() == expected


def assert_rounds_as_fractions_do(numerator, denominator):
    exact, half = Fraction(numerator, denominator), Fraction(1, 2)
    sign = 1 if exact >= 0 else -1
    assert {mode: divide(numerator, denominator, mode) for mode in ROUNDINGS} == {
        "floor": math.floor(exact),
        "ceil": math.ceil(exact),
        "trunc": math.trunc(exact),
        "half_up": math.floor(exact + half),
        "half_down": math.ceil(exact - half),
        "half_even": round(exact),
        "half_away": sign * math.floor(abs(exact) + half),
        "half_zero": sign * math.ceil(abs(exact) - half),
    }


@given(st.integers(-(2**70), 2**70) | st.integers(-50, 50), st.integers(1, 12))
def test_any_denominator_rounds_as_fractions_do(start, denominator):
    """Each draw meets every remainder, ties included, with either sign and either parity."""
    for numerator in range(start, start + 2 * denominator):
        assert_rounds_as_fractions_do(numerator, denominator)
        assert_rounds_as_fractions_do(-numerator, denominator)


def test_unsigned_formats_wrap_and_clip():
    nibble = Format(False, 4, 0)
    assert [handle_overflow(code, nibble, "wrap") for code in (-1, 16, 35)] == [15, 0, 3]
    for overflow in ("saturate", "symmetric"):
        assert [handle_overflow(code, nibble, overflow) for code in (-1, 0, 16)] == [0, 0, 15]


def test_a_reciprocal_divides_every_numerator():
    rng = random.Random(0)
    reaching = 0
    for _ in range(50):
        divisor, largest = rng.randint(1, 700), rng.randint(0, 20000)
        reaching += largest >= 2 * divisor
        multiplier, shift = reciprocal(divisor, largest)
        numerators = np.arange(largest + 1)
        assert np.array_equal(numerators * multiplier >> shift, numerators // divisor)
    assert reaching >= 40, "few draws had more than two quotients"
