"""The compiled kernel against the interpreter."""

import random
from fractions import Fraction

import numpy as np
import pytest

from fixfilt.fixed.equations import Block, Downsample, Equation, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS
from fixfilt.model.interpreter import Interpreter
from fixfilt.model.llvm import compiled
from fixfilt.model.llvm.codegen import fits_section_simd
from fixfilt.model.llvm.compiled import Compiled
from fixfilt.model.stream import Model
from tests.activity import CORNERS, assert_corners, draw_until, is_active, traced
from tests.support import (
    NARROW,
    active_noise,
    datapath_of,
    random_codes,
    random_datapath,
    turns_with_writes,
)

WIDE = (1, 16, 31, 32, 33, 62, 63, 64, 65, 128, 200)


def both(datapath):
    probes = list(datapath.signals)
    return [Model(datapath, probes=probes, engine=e, warn=False) for e in ("compiled", "python")]


def assert_same(fast, plain, x):
    got, expected = fast.trace(x, raw=True), plain.trace(x, raw=True)
    for path in expected:
        assert got[path].dtype == expected[path].dtype
        assert got[path].tolist() == expected[path].tolist(), path
    assert fast.overflows == plain.overflows


def random_case(seed, words):
    datapath = random_datapath(seed, words, channels=(1, 1, 2, 5, 8)[seed % 5])
    return datapath, active_noise(datapath, 90, seed)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("words", [NARROW, WIDE], ids=["narrow", "wide"])
def test_random_equations_in_random_blocks(seed, words):
    datapath, x = random_case(seed, words)
    fast, plain = both(datapath)
    for block in np.split(x, sorted(random.Random(seed).choices(range(91), k=4))):
        assert_same(fast, plain, block)


@pytest.mark.parametrize("words", [NARROW, WIDE], ids=["narrow", "wide"])
def test_the_random_equations_reach_every_corner(words):
    wanted = CORNERS - ({"writable"} if words == WIDE else {"writable", "wide"})
    assert_corners((random_case(seed, words) for seed in range(20)), wanted)


@pytest.mark.parametrize("seed", range(20))
def test_written_coefficients(seed):
    channels = (1, 4)[seed % 2]
    words = WIDE if seed % 3 == 0 else NARROW
    datapath = random_datapath(seed, words, channels, writable=True, checksums=True)
    fast, plain = both(datapath)
    for x, writes in turns_with_writes(datapath, [30, 30, 30], seed):
        assert_same(fast, plain, x)
        fast.write(writes)
        plain.write(writes)


@pytest.mark.parametrize("seed", range(8))
def test_branches_start_from_the_present_state_and_leave_it(seed):
    rng = random.Random(seed)

    def draw():
        datapath = random_datapath(rng.getrandbits(32), (NARROW, WIDE)[seed % 2])
        return datapath, active_noise(datapath, 11, seed), random_codes(datapath.input, (7, 3), 1)

    def past_matters(case):
        datapath, past, trials = case
        after_past, _ = traced(datapath, np.concatenate([past, trials[:, :1]]))
        after_rest, _ = traced(datapath, np.concatenate([0 * past, trials[:, :1]]))
        return after_past["output"][-1] != after_rest["output"][-1]

    datapath, past, trials = draw_until(past_matters, draw)
    probes = list(datapath.signals)
    fast = Compiled(datapath, 1, probes)
    fast.run(past)
    branches = fast.branch(trials)
    for trial in range(3):
        plain = Interpreter(datapath, 1, probes)
        plain.run(past)
        expected = [result[:, 0].tolist() for result in plain.run(trials[:, [trial]])]
        assert [result[:, trial].tolist() for result in branches] == expected
    assert fast.run(trials[:, [2]])[-1][:, 0].tolist() == expected[-1]


def like_blocks(seed, rng):
    """Blocks with the same equations and modes, and formats and weights of their own."""
    names = ["x", "v", "y"] if seed % 2 else ["x", "y"]
    modes = [(rng.choice(ROUNDINGS), rng.choice(OVERFLOWS), rng.random() < 0.8) for _ in names]
    blocks, block_input = [], Format(True, 12, 11)
    for number in range(rng.randint(3, 11)):
        equations = []
        for index, name in enumerate(names[1:], 1):
            rounding, overflow, signed = modes[index]
            word, bits = rng.randint(6, 20), rng.choice([4, 16] if seed % 3 else [16])
            terms = [Term(names[index - 1], 0, Fraction(2**30 + 1, 2**31) if seed % 5 == 0 else 1)]
            for _ in range(rng.randint(1, 4)):
                weight = Fraction(rng.randrange(1 - 2**bits, 2**bits, 2), 2**bits)
                terms.append(Term(rng.choice(names), rng.randint(1, 3), weight))
            terms.append(Term(name, 1, Fraction(1, 2**bits)))
            format = Format(signed, word, word - rng.randint(1, 2))
            equations.append(Equation(name, tuple(terms), format, rounding, overflow))
        blocks.append(Block(f"b{number}", block_input, tuple(equations)))
        block_input = blocks[-1].output
    return datapath_of(*blocks, *[Downsample(3)] * (seed % 4 == 0))


@pytest.mark.parametrize("seed", range(24))
def test_sections_in_one_vector_take_over_in_mid_stream(seed, monkeypatch):
    monkeypatch.setattr(compiled, "_LONG_RUN", 20 * (seed % 3 == 0))
    rng, x = random.Random(seed), random_codes(Format(True, 12, 11), 200, seed)
    datapath = draw_until(lambda each: is_active(each, x), lambda: like_blocks(seed, rng))
    assert fits_section_simd(datapath, ())
    fast, plain = (Model(datapath, engine=e, warn=False) for e in ("compiled", "python"))
    for block in np.split(x, [9, 30, 31, 33, 36, 40, 45, 90]):
        assert_same(fast, plain, block)


@pytest.mark.parametrize("seed", range(12))
def test_long_decimations_are_unrolled(seed):
    block = random_datapath(seed, (NARROW, WIDE)[seed % 2]).blocks[0]
    datapath = datapath_of(block, Downsample(9 + 3 * seed), channels=(1, 1, 4)[seed % 3])
    fast, plain = both(datapath)
    x = active_noise(datapath, 200, seed)
    for part in np.split(x, [1, 9, 17, 70]):
        assert_same(fast, plain, part)
