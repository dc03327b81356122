"""Cycles that the search returns are real, and none passes its bound."""

import itertools
import math

import numpy as np
import pytest

import fixfilt
from fixfilt.analysis.limit_cycles import limit_cycles
from fixfilt.fixed.equations import Downsample
from fixfilt.fixed.formats import Format
from fixfilt.model.stream import Model
from tests.analysis.exact import biquad, random_filter
from tests.support import datapath_of

Q15 = Format(True, 16, 15)


def _found(datapath):
    """The cycles by kind, each replayed in the model."""
    cycles = limit_cycles(datapath)
    for cycle in cycles.found:
        x = cycle.replay()
        engine = "python" if len(x) < 2000 else "compiled"
        y = Model(datapath, engine=engine, warn=False).run(x, raw=True)
        tail = np.tile(cycle.outputs, 2 if cycle.period else 1)
        assert y[-len(tail) :].tolist() == tail.tolist()
    return cycles, {cycle.kind: cycle for cycle in cycles.found}


@pytest.mark.parametrize(("pole", "period"), [(15 / 16, 1), (-15 / 16, 2)])
def test_a_first_order_loop_sticks_at_half_an_lsb_over_its_gap(pole, period):
    cycles, found = _found(
        datapath_of(biquad("b", Q15, [1 / 32], [-pole], "s16/15", rounding="half_away"))
    )
    assert cycles.zero_input_bound == found["limit cycle"].size == 8
    assert found["limit cycle"].period == period
    assert 4 <= found["dead band"].size <= cycles.dead_band_bound == 8
    assert not cycles.overflowing_loops


def test_a_dead_band_is_measured_from_the_exact_output():
    _, found = _found(datapath_of(biquad("b", Q15, [1 / 64], [-63 / 64], "s17/15")))
    band = found["dead band"]
    assert band.exact == band.hold
    assert band.outputs.tolist() == [band.hold - 63]


def _largest_cycle(a1, a2, rounded):
    """Of y = rounded((-a1 y1 - a2 y2) / 64), from every small state."""
    largest, done = 0, set()
    for state in itertools.product(range(-40, 41), repeat=2):
        path = {}
        while state not in done and state not in path:
            path[state] = len(path)
            state = (rounded(-a1 * state[0] - a2 * state[1]), state[0])
        if state in path:
            largest = max(largest, *(abs(y) for y, _ in list(path)[path[state] :]))
        done |= set(path)
    return largest


@pytest.mark.parametrize("rounding", ["floor", "half_up"])
@pytest.mark.parametrize(("a1", "a2"), [(-110, 58), (-60, 60), (17, 61), (100, 50), (-90, 32)])
def test_the_search_finds_the_largest_cycle_of_all_states(a1, a2, rounding):
    block = biquad("b", Q15, [0.01], [a1 / 64, a2 / 64], "s16/15", rounding=rounding)
    cycles, found = _found(datapath_of(block))
    largest = _largest_cycle(a1, a2, lambda total: (total + 32 * (rounding != "floor")) // 64)
    cycle = found.get("limit cycle")
    assert (cycle.size if cycle else 0) == largest <= cycles.zero_input_bound
    assert not cycle or cycle.period


@pytest.mark.parametrize("overflow", ["wrap", "saturate"])
def test_a_second_order_section_oscillates_only_if_it_wraps(overflow):
    block = biquad("b", Q15, [0.5], [-1.5, 0.75], "s16/15", overflow=overflow)
    cycles, found = _found(datapath_of(block))
    assert cycles.overflowing_loops == ("b.y",)
    assert ("overflow oscillation" in found) == (overflow == "wrap")
    if overflow == "wrap":
        cycle = found["overflow oscillation"]
        assert cycle.size > 16000 and cycle.period and cycle.overflows == ("b.y",)


def test_an_oscillation_that_few_overflows_lead_to_is_found():
    block = biquad("b", Q15, [0.025, 0, -0.025], [-1.8, 0.95], "s16/15", rounding="half_even")
    assert _found(datapath_of(block))[1]["overflow oscillation"].size > 16000


@pytest.mark.parametrize("seed", range(6))
def test_no_cycle_of_a_random_filter_passes_its_bound(seed):
    cycles, found = _found(random_filter(seed))
    bounds = {"limit cycle": cycles.zero_input_bound, "dead band": cycles.dead_band_bound}
    assert all(cycle.size <= bounds.get(kind, math.inf) for kind, cycle in found.items())
    # Where the bound leaves room for a cycle, there is one to hold to it.
    assert found.keys() & bounds.keys() or cycles.dead_band_bound < 1


def test_rounding_outside_every_loop_leaves_no_limit_cycle():
    first = biquad("one", Q15, [0.3, 0.4, 0.3], [], "s12/8")
    cycles = limit_cycles(datapath_of(first, biquad("two", first.output, [0.7, 0.2], [], "s20/15")))
    assert cycles.zero_input_bound == 0 and cycles.dead_band_bound > 100


@pytest.mark.parametrize(
    "stage",
    [
        {"type": "cic_decimator", "order": 3, "rate": 10},
        {"type": "cic_interpolator", "order": 3, "rate": 10},
        {"type": "moving_average", "length": 12},
    ],
)
def test_running_sums_have_none(stage):
    cycles = limit_cycles(fixfilt.create(stage, sample_rate=1000, input="s16/15"))
    assert [text.split(":")[0] for _, text in cycles.rows()] == ["none"] * 3


def test_rate_changes_too_large_to_watch_get_the_bounds_alone():
    loop = biquad("b", Q15, [0.1], [-0.9], "s17/15")
    cycles = limit_cycles(datapath_of(Downsample(1 << 20), loop, Downsample(1 << 20)))
    assert cycles.zero_input_bound == 10 and not cycles.searched
    assert cycles.rows()[0][1] == "at most 10 LSB; not searched for"


def test_an_exact_integrator_is_not_said_to_come_to_rest():
    cycles, found = _found(datapath_of(biquad("b", Q15, [1], [-1], "s18/15")))
    assert cycles.zero_input_bound == math.inf and found["limit cycle"].period == 1


def test_an_output_that_ends_at_zero_may_still_oscillate_after_an_overflow():
    loop = biquad("b", Q15, [0.5], [-1.5, 0.75], "s30/29")
    rounded = biquad("out", loop.output, [1], [], "s17/15", rounding="half_even")
    cycles, found = _found(datapath_of(loop, rounded))
    assert "overflow oscillation" in found
    assert cycles.rows()[0][1].endswith("ends at zero, unless a loop overflows")


def test_lpf1_leaves_the_search_nothing_to_find():
    stage = {"type": "lpf1", "alpha": "1/256"}
    cycles = limit_cycles(fixfilt.create(stage, sample_rate=1000, input="s16/15"))
    assert cycles.dead_band_bound <= 1 and not cycles.found


@pytest.mark.slow
def test_a_transient_too_slow_to_wait_for_is_not_called_a_cycle():
    block = biquad("b", Q15, [0.001], [-(1 - 2**-40)], "s90/58", frac=40, rounding="trunc")
    assert not limit_cycles(datapath_of(block)).found
