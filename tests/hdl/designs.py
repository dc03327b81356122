"""Designs for the tests of cores, many of them random, with random demands on the hardware."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest

import fixfilt
from fixfilt.errors import InputError
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS
from fixfilt.fixed.target import Target
from fixfilt.hdl.plan import plan
from tests.activity import draw_until, traced, varies
from tests.hdl.bench import frames_for
from tests.support import NARROW, noise, random_datapath

WORDS = [NARROW, (1, 2, 3, 4), (8, 12, 16), (8, 16, 63, 64, 65)]


BIQUAD = {
    "type": "biquad",
    "sos": [[0.2137, 0.4411, 0.1893, 1, -0.7321, 0.3319]],
    "form": "df1",
    "coefficients": "s18/16",
    "state": "s18/15",
}


def design(*stages, channels=1, **target):
    return fixfilt.create(
        *stages, name="core", sample_rate=48000, input="s16/15", channels=channels, target=target
    )


def products(dp):
    return dp.verilog().split().count("*")


def seeds(quick, slow):
    later = range(quick + 1, slow + 1)
    return [*range(1, quick + 1), *(pytest.param(n, marks=pytest.mark.slow) for n in later)]


def aimed(dp, rng, architectures=("parallel", "auto")):
    """`dp` with a target that it can meet: often only just, at a clock that needs pipelining."""
    target = Target(
        architecture=rng.choice(architectures),
        multipliers=rng.choice(["auto", "dsp", "logic"]),
        dsp_width=rng.choice([18, 18, 16, 9]),
    )
    dp = replace(dp, target=target)
    if rng.random() < 0.3:
        return dp
    clocks, clock = rng.choice([1, 2, 3, 5, 9, 30]), rng.choice([1e6, 50e6, 200e6])
    while True:
        rate = Fraction(clock) / (clocks * dp.channels)
        timed = replace(dp, sample_rate=rate, target=replace(target, clock=clock))
        try:
            plan(timed)
        except InputError:
            clocks *= 2
        else:
            return timed


def random_equations(seed, **keys):
    rng = random.Random(seed)
    words = WORDS[seed % len(WORDS)]
    channels = rng.choice([1, 1, 1, 2, 3, 9])
    writable = rng.random() < 0.4
    dp = random_datapath(seed, words, channels, writable, checksums=seed % 3 != 0)
    return aimed(dp, rng, **keys)


def _random_stage(rng, changes_rate):
    if changes_rate:
        kind = rng.choice(["cic_decimator", "cic_decimator", "cic_interpolator", "decimate"])
        if kind == "decimate":
            return {"type": kind, "rate": rng.randint(1, 3)}
        rate = rng.choice([1, 2, 3, 4, 5] + [7, 12, 16] * (kind == "cic_decimator"))
        stage = {
            "type": kind,
            "order": rng.randint(1, 5),
            "rate": rate,
            "delay": rng.choice([1, 1, 2, 3]),
            "gain": rng.choice(["exact", "exact", "shift"]),
        }
        if kind == "cic_decimator":
            stage["prune"] = rng.random() < 0.6
        if rng.random() < 0.35:
            stage["rates"] = [rate, rate + 1, rng.choice([1, rate + 3, 2 * rate])]
        return stage
    section = {
        "type": "biquad",
        "sos": [[rng.uniform(-1, 1), rng.uniform(-1, 1), 0.25, 1, rng.uniform(-1.4, 1.4), 0.6]],
        "form": rng.choice(["df1", "df2", "df2t", "delta"]),
    }
    return rng.choice(
        [
            section,
            section | {"form": "df1", "writable": True},
            section | {"form": "df2t", "coefficients": "s10/8", "state": "s12/10"},
            {"type": "moving_average", "length": rng.choice([1, 2, 3, 8, 9, 12])},
            {"type": "lpf1", "alpha": rng.choice(["1/4", "1/12", "2/7"])},
            {"type": "lpf2", "alpha": rng.choice(["1/4", "2/5"])},
            {"type": "lpf4", "alpha": "1/12", "beta": "1/4"},
            {"type": "dc_blocker", "alpha": "1/8"},
            {"type": "fir", "taps": [rng.uniform(-0.4, 0.4) for _ in range(rng.randint(1, 7))]},
        ]
    )


def _random_chain(rng):
    stages = [_random_stage(rng, False) for _ in range(rng.randint(0, 2))]
    if not stages or rng.random() < 0.7:
        stages.insert(rng.randint(0, len(stages)), _random_stage(rng, True))
    if rng.random() < 0.3:
        second = _random_stage(rng, True)
        second.pop("rates", None)
        stages.insert(rng.randint(0, len(stages)), second)
    return fixfilt.create(
        *stages,
        name="chain",
        sample_rate=48000,
        input=rng.choice(["s16/15", "s8/7", "u6/6", "pdm"]),
        output=rng.choice(["s16/15", "s10/7", "s6/5"]),
        rounding=rng.choice(ROUNDINGS),
        overflow=rng.choice(OVERFLOWS),
        channels=rng.choice([1, 1, 1, 2, 3]),
    )


def _passes_noise(dp):
    traces, _ = traced(dp, noise(dp, max(12, frames_for(dp, 8))))
    return varies(traces["output"], dp.output)


def random_stages(seed, **keys):
    """A chain of real filters, most often around one or two rate changes, whose output varies."""
    rng = random.Random(seed)
    return aimed(draw_until(_passes_noise, lambda: _random_chain(rng)), rng, **keys)
