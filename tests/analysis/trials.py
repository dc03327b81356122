"""Random specs as users write them, and the bounds of each put to the test."""

import math
import random
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import fixfilt
from fixfilt.analysis.bounds.error import bounds
from fixfilt.analysis.noise.measure import measure
from fixfilt.analysis.noise.predict import predict_noise
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS
from tests.activity import traced
from tests.analysis.exact import ONE, errors_lsb, in_units, unrounded
from tests.support import random_codes


def _cascade(rng, rate):
    kind = rng.choice(["lowpass", "highpass", "bandpass", "bandstop"])
    family = rng.choice(["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
    edge = rate * rng.uniform(0.03, 0.3)
    stage = {"type": kind, "family": family, "order": rng.randint(1, 4), "cutoff": edge}
    if kind.startswith("band"):
        stage |= {"order": rng.randint(1, 2), "cutoff": [edge, 1.5 * edge]}
    if family in ("chebyshev1", "elliptic"):
        stage["ripple_db"] = 1
    if family in ("chebyshev2", "elliptic"):
        stage["attenuation_db"] = 30
    if form := rng.choice([None, None, "df1", "df2", "df2t", "delta"]):
        stage["form"] = form
    if form == "df1":
        stage["error_feedback"] = rng.random() < 0.5
    if form and rng.random() < 0.6:
        frac = rng.randint(13, 20)
        stage["state"] = f"s{frac + rng.randint(2, 8)}/{frac}"
    return stage


def random_design(seed):
    """One or two stages of the catalogue, with some formats stated and the rest left open."""
    rng, rate, stages = random.Random(seed), 48000, []
    for _ in range(rng.randint(1, 2)):
        order, factor = rng.randint(1, 4), rng.randint(2, 6)
        cic = {"order": order, "rate": factor, "delay": rng.randint(1, 2)}
        stage = rng.choice(
            [
                *[_cascade(rng, rate)] * 5,
                {"type": "cic_decimator", "prune": rng.random() < 0.7, **cic},
                {"type": "cic_interpolator", **cic},
                {"type": "moving_average", "length": rng.randint(2, 20)},
                {"type": rng.choice(["lpf1", "lpf2"]), "alpha": f"1/{rng.randint(3, 20)}"},
                {"type": "lpf4", "alpha": "1/12", "beta": "1/4"},
            ]
        )
        rate *= {"cic_decimator": 1 / factor, "cic_interpolator": factor}.get(stage["type"], 1)
        stages.append(stage)
    return fixfilt.create(
        *stages,
        sample_rate=48000,
        input=rng.choice(["s16/15", "s16/15", "s12/11", "u14/14"]),
        output=rng.choice(["s16/15", "s18/15", "s12/11"]),
        rounding=rng.choice(ROUNDINGS),
        overflow=rng.choice(OVERFLOWS),
    )


def narrow_design(seed):
    """A low-pass down to 40 Hz, or its mirror at Nyquist, often with too few fraction bits."""
    rng = random.Random(seed)
    frac, edge = rng.randint(15, 24), 10 ** rng.uniform(1.6, 3)
    kind, cutoff = rng.choice([("lowpass", edge)] * 3 + [("highpass", 24000 - edge)])
    stage = {"type": kind, "family": "butterworth", "order": rng.randint(1, 6), "cutoff": cutoff}
    stage |= {"form": rng.choice(["df1", "df2t", "delta"]), "state": f"s{frac + 3}/{frac}"}
    rounding = rng.choice(["floor", "half_even"])
    return fixfilt.create(stage, sample_rate=48000, input="s16/15", rounding=rounding)


def noise_gap(design, samples=None):
    """Measured less predicted noise in dB, and whether a quantizer was called idle."""
    noise = predict_noise(design)
    measured = measure(design, samples=samples, noise=noise)
    gap = measured.power_dbfs - noise.power_dbfs if noise.power or measured.power else 0.0
    return gap, bool(noise.idle)


class Outcome(NamedTuple):
    """What one input showed of a design's bounds."""

    faults: list[str]
    ranges: int
    """How many signals were held to a range."""
    error: float | None
    """The largest error in LSB, if it was held to a bound."""


def _range_faults(datapath, found, traces, overflows):
    """The signals that break their bounds, and how many had a range that no overflow voided."""
    # The model does not count the wraps of a modular signal.
    wrapping = {b.path(e.name) for b in datapath.blocks for e in b.equations if e.modular}
    doubtful = {path for path in wrapping if found.nodes[path].verdict != "cannot overflow"}
    faults, ranges = [], 0
    for path, node in found.nodes.items():
        if node.low is not None and not {path, *node.unless} & {*overflows, *doubtful}:
            ranges += 1
            if not node.low <= traces[path].min() <= traces[path].max() <= node.high:
                faults.append(f"{path} leaves its range")
        if node.safe and path in overflows:
            faults.append(f"{path} overflows")
    return faults, ranges


def outcome(datapath, x, found):
    """Run `x` in the interpreter, and hold the result to the bounds `found`.

    Where a signal may overflow, the error is bounded only at the safe level, so `x` is then run
    again at that level.
    """
    traces, overflows = traced(datapath, x)
    faults, ranges = _range_faults(datapath, found, traces, overflows)
    if not found.safe_level or math.isinf(found.linear_error_lsb):
        return Outcome(faults, ranges, None)
    if not found.safe:
        x = np.array([int(int(code) * Fraction(found.safe_level)) for code in x])
        traces, overflows = traced(datapath, x)
        quiet_faults, ranges = _range_faults(datapath, found, traces, overflows)
        faults += quiet_faults
        faults += [f"{p} overflows at the safe level" for p in found.unless if p in overflows]
    error = max(map(abs, errors_lsb(datapath, x, traces["output"], found.clipped_to)))
    if error > found.linear_error_lsb + 1e-90:
        faults.append(f"an error of {error} LSB")
    return Outcome(faults, ranges, error)


def ranges_reached(datapath, paths):
    """The share of each end of the linear range that the worst input reaches, unrounded."""
    span, shares = [code * datapath.input.lsb for code in datapath.input_codes], []
    for path in paths:
        gain = L1Norms(datapath.steps).gain("input", path)
        for sign, bound in zip((-1, 1), gain.span(*span) if gain else (), strict=False):
            if abs(bound) > 1e-9 * gain.l1_norm * span[1]:
                x = in_units(worst_input(datapath, path, sign=sign), datapath.input)
                peak = max(sign * value for value in unrounded(datapath.steps, x)[path])
                shares.append(float(peak / (sign * bound * ONE)))
    return shares


class Trial(NamedTuple):
    faults: list[str]
    ranges_reached: list[float]
    error_reached: float | None


def trial(design):
    found, paths = bounds(design), list(design.signals)
    aimed = random.Random(0).sample(paths[:-1], min(2, len(paths) - 1)) + paths[-1:]
    worst = [worst_input(design, path, sign=sign, limit=150) for path in aimed for sign in (1, -1)]
    constants = np.repeat([*design.input_codes, 0], 40)
    x = np.concatenate([*worst, random_codes(design.input, 200), constants])
    faults, _, error = outcome(design, x, found)
    reached = ranges_reached(design, aimed)
    if any(share > 1 + 1e-15 for share in reached):
        faults.append("the linear range is passed")
    return Trial(faults, reached, error and error / found.linear_error_lsb)
