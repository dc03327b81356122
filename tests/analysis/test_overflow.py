"""Each "can overflow" comes with an input that does it, and no "cannot" has one."""

import itertools
import random
from functools import partial

import numpy as np
import pytest

from fixfilt.analysis.bounds.error import bounds
from fixfilt.analysis.bounds.overflow import find_overflows
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.fixed.formats import Format
from fixfilt.model.stream import Model
from tests.activity import draw_until, traced
from tests.analysis.exact import biquad, random_filter, resonance
from tests.support import datapath_of, noise, random_datapath

Q15 = Format(True, 16, 15)


def _replay(datapath, engine="python"):
    found, witnesses = find_overflows(datapath, bounds(datapath))
    assert set(witnesses) == {p for p, n in found.nodes.items() if n.verdict == "can overflow"}
    for path, witness in witnesses.items():
        model = Model(datapath, engine=engine, warn=False)
        model.run(witness.codes[:-1], raw=True)
        assert path not in model.overflows
        model.run(witness.codes[-1:], raw=True)
        assert path in model.overflows
    return found, witnesses


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("generator", "engine"),
    [(partial(random_filter, headroom=(0, 2)), "python"), (random_datapath, "compiled")],
    ids=["filter", "equations"],
)
def test_every_input_overflows_at_its_last_sample(generator, engine, seed):
    rng = random.Random(seed)

    def noise_overflows(datapath):
        _, overflows = traced(datapath, noise(datapath, 100))
        return bool(overflows)

    datapath = draw_until(noise_overflows, lambda: generator(rng.getrandbits(32)))
    _, witnesses = _replay(datapath, engine)
    assert witnesses


def test_the_listed_runs_are_the_input():
    _, witnesses = _replay(datapath_of(biquad("b", Q15, [0.02], resonance(0.99, 0.2), "s18/15")))
    codes, counts = zip(*witnesses["b.y"].as_dict()["runs"], strict=True)
    assert np.repeat(codes, counts).tolist() == witnesses["b.y"].codes.tolist()


@pytest.mark.parametrize(("gain", "verdict"), [(0.998, "cannot overflow"), (1.002, "can overflow")])
def test_a_range_on_either_side_of_the_format_with_poles_1e_5_from_the_circle(gain, verdict):
    r, turns = 1 - 1e-5, 100
    a = resonance(r, np.pi / turns)
    norm = (1 + r**turns) / (1 - r**turns) / (1 + sum(a))
    datapath = datapath_of(biquad("b", Q15, [gain / norm], a, "s41/40", frac=52))
    assert _replay(datapath, "compiled")[0].nodes["b.y"].verdict == verdict


def test_an_integrator_is_driven_until_it_overflows():
    found, witnesses = _replay(datapath_of(biquad("b", Q15, [1], [-1], "s32/15")), "compiled")
    assert found.nodes["b.y"].verdict == "can overflow"
    assert len(witnesses["b.y"].codes) in (65537, 65539)


def _some_input_overflows(b0, a1, a2, limit):
    """Walk every state that y = floor((b0 x - a1 y1 - a2 y2) / 16) can reach, for x of 3 bits."""
    seen, pending = {(0, 0)}, [(0, 0)]
    while pending:
        y1, y2 = pending.pop()
        for x in range(-4, 4):
            y = (b0 * x - a1 * y1 - a2 * y2) // 16
            if not -limit <= y < limit:
                return True
            if (y, y1) not in seen:
                seen.add((y, y1))
                pending.append((y, y1))
    return False


def test_the_verdicts_against_a_walk_of_all_states():
    verdicts = []
    for b0, a1, a2 in itertools.product((7, 13, 22), (-17, -9, 5, 14), (4, 9, 12)):
        block = biquad("b", Format(True, 3, 0), [b0 / 16], [a1 / 16, a2 / 16], "s5/0", frac=4)
        verdict = _replay(datapath_of(block))[0].nodes["b.y"].verdict
        if verdict != "not shown":
            assert (verdict == "can overflow") == _some_input_overflows(b0, a1, a2, 16)
        verdicts.append(verdict)
    assert verdicts.count("cannot overflow") >= 8 and verdicts.count("can overflow") >= 8


@pytest.mark.parametrize("input", ["s16/15", "u16/16"])
def test_the_safe_level_is_safe_and_one_percent_more_is_not(input):
    block = biquad("b", Format.parse(input), [0.25], resonance(0.97, 0.4), "s16/15")
    datapath = datapath_of(block)
    level, worst = bounds(datapath).safe_level, worst_input(datapath)
    for scale, overflows in (level, False), (1.01 * level, True):
        model = Model(datapath, warn=False)
        model.run(np.trunc(scale * worst), raw=True)
        assert bool(model.overflows) == overflows


def test_a_later_signal_also_gets_its_range_without_the_earlier_overflow():
    first = biquad("one", Q15, [0.2], resonance(0.9, 0.5), "s16/15")
    second = biquad("two", first.output, [0.2, -0.316, 0.162], [0.9], "s16/15")
    node = bounds(datapath_of(first, second)).nodes["two.y"]
    assert not node.safe and node.undisturbed.safe
    assert "one.y" in node.undisturbed.unless
    assert node.undisturbed.values[1] == pytest.approx(0.2 * 0.2 / 0.1, rel=0.02)
