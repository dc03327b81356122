"""For random specs, tones through the model meet what the verdict calls met, and miss the rest.

Each maker draws a spec, and says how tones measure each of its figures and what passes.
"""

import math
import random
from collections import Counter
from typing import NamedTuple

import pytest
from scipy import signal

import fixfilt
from tests.verdict.tones import ToneBench

FS = 48_000
NYQUIST = FS / 2
FORMATS = {"sample_rate": FS, "input": "s24/23", "output": "s32/28"}


class Figure(NamedTuple):
    measure: object  # From a `ToneBench` to the figure in dB.
    least: float = -math.inf
    most: float = math.inf


def short_or_open(rng, most=13):
    bits = rng.choice([None, rng.randint(most - 2, most)])
    return {"form": "df1", "coefficients": f"s{bits + 2}/{bits}"} if bits else {}


def shaped(rng):
    family = rng.choice(["chebyshev1", "chebyshev2"])
    kind, cutoff = rng.choice(["lowpass", "highpass"]), rng.randint(3000, 12000)
    stage = {"type": kind, "family": family, "order": rng.randint(3, 7), "cutoff": cutoff}
    below = (kind == "lowpass") == (family == "chebyshev1")
    band = (0, cutoff) if below else (cutoff, NYQUIST)
    if family == "chebyshev1":
        key, asked = "ripple_db", rng.choice([0.02, 0.1, 0.5])
        figure = Figure(lambda bench: bench.ripple_db(band), most=1.05 * asked)
    else:
        key, asked = "attenuation_db", rng.randint(50, 85)
        figure = Figure(lambda bench: -bench.highest_db(band), least=asked - 0.1)
    return [stage | {key: asked} | short_or_open(rng)], {}, {(1, key): figure}


def cut_or_boost(rng):
    frequency = rng.randint(800, 6000)
    kind, asked = rng.choice([("notch", -rng.randint(30, 80)), ("peaking", rng.randint(3, 9))])
    stage = {"type": kind, "frequency": frequency, "q": rng.uniform(0.7, 3), "gain_db": asked}
    figure = Figure(lambda bench: bench.gain_db(frequency), asked - 0.1, asked + 0.1)
    return [stage | short_or_open(rng)], {}, {(1, "gain_db"): figure}


def scheme(rng):
    edge, ripple, depth = rng.randint(3000, 9000), rng.choice([0.05, 0.5]), rng.randint(40, 80)
    stage = {"type": "lowpass", "family": "elliptic", "passband": edge, "stopband": 1.5 * edge}
    stage |= {"ripple_db": ripple, "attenuation_db": depth} | short_or_open(rng, 8)

    def below_the_top(bench):
        return max(0, bench.highest_db((0, edge))) - bench.lowest_db((0, edge))

    figures = {
        (1, "ripple_db"): Figure(below_the_top, most=ripple),
        (1, "attenuation_db"): Figure(lambda b: -b.highest_db((1.5 * edge, NYQUIST)), least=depth),
    }
    return [stage], {}, figures


def chain(rng, stages, passband, stopband=None):
    """With a target for the whole chain."""
    ripple, depth = rng.choice([0.03, 0.2, 1.0]), rng.randint(30, 75)
    target = {"passband": passband, "ripple_db": ripple, "attenuation_db": depth}
    if stopband:
        target["stopband"] = stopband

    def attenuation(bench):
        bands = [(stopband, bench.nyquist)] if stopband else bench.alias_bands(passband)
        return bench.highest_db((0, passband)) - bench.highest_db(*bands)

    figures = {
        (None, "ripple_db"): Figure(lambda bench: bench.ripple_db((0, passband)), most=ripple),
        (None, "attenuation_db"): Figure(attenuation, least=depth),
    }
    return stages, target, figures


def taps(rng):
    edge = rng.randint(3000, 9000)
    values = signal.firwin(rng.randrange(21, 45, 2), edge + 2500, window=("kaiser", 6), fs=FS)
    stated = rng.choice([{}, {"coefficients": "s10/9"}])
    return chain(rng, [{"type": "fir", "taps": values.tolist()} | stated], edge, edge + 5500)


def cic_down(rng):
    rate = rng.randint(3, 6)
    passband = round(FS / rate * rng.uniform(0.08, 0.25))
    stages = [{"type": "cic_decimator", "order": rng.randint(2, 5), "rate": rate}]
    return chain(rng, stages + rng.choice([[], [{"type": "cic_compensator"}]]), passband)


def cic_up(rng):
    stages = [{"type": "cic_interpolator", "order": rng.randint(2, 5), "rate": rng.randint(3, 6)}]
    stages = rng.choice([[], [{"type": "cic_compensator"}]]) + stages
    return chain(rng, stages, rng.randint(3000, 12000))


def filter_and_decimate(rng):
    rate = rng.randint(2, 4)
    passband = round(FS / rate * rng.uniform(0.15, 0.3))
    stage = {"type": "lowpass", "order": rng.randint(3, 8), "cutoff": round(1.4 * passband)}
    return chain(rng, [stage | short_or_open(rng), {"type": "decimate", "rate": rate}], passband)


def run_time_rates(rng):
    rates = sorted(rng.sample(range(2, 7), 2))
    stage = {"type": "cic_decimator", "order": rng.randint(2, 4), "rate": rates[0], "rates": rates}
    return chain(rng, [stage], rng.randint(500, 1500))


MAKERS = shaped, cut_or_boost, scheme, taps, cic_down, cic_up, filter_and_decimate, run_time_rates


def compare(maker, seed):
    """Whether each figure was met, once the verdict and the tones are seen to agree on it."""
    stages, target, figures = maker(random.Random(f"{maker.__name__} {seed}"))
    design = fixfilt.create(*stages, **FORMATS, target=target)
    rows = {(row["stage"], row["name"]): row for row in design.requirements()}
    benches = [ToneBench(design.at_rate(rate)) for rate in design.rates] or [ToneBench(design)]
    outcomes = []
    for key, figure in figures.items():
        values = [figure.measure(bench) for bench in benches]
        measured = max(values) if figure.least == -math.inf else min(values)
        # The tones' own error, from the rounding of a 24-bit input and from a finite search.
        doubt = 2e-4 + 1e-3 * min(abs(measured), 30)
        assert rows[key]["got"] == pytest.approx(measured, abs=doubt), (stages, target, key)
        if rows[key]["met"]:
            assert figure.least - doubt <= measured <= figure.most + doubt, (stages, target, key)
        else:
            assert not figure.least + doubt < measured < figure.most - doubt, (stages, target, key)
        outcomes.append(rows[key]["met"])
    return outcomes


@pytest.mark.parametrize("maker", MAKERS)
def test_the_verdict_is_what_tones_measure(maker):
    outcomes = Counter(met for seed in range(5) for met in compare(maker, seed))
    assert outcomes[True] and outcomes[False], "the specs must meet some figures and miss others"


@pytest.mark.slow
@pytest.mark.parametrize("maker", MAKERS)
def test_it_is_for_many_more_specs(maker):
    outcomes = Counter(met for seed in range(5, 20) for met in compare(maker, seed))
    assert min(outcomes[True], outcomes[False]) >= 2
