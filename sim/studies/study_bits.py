"""State and coefficient bits of sized filters, against the narrowest uniform DF1.

python sim/studies/study_bits.py

The DF1 has one format for all coefficients and one for all states, and the same guarantees: no
overflow inside, an error under 1 LSB for any input, and a response that keeps the default limits.
It is spared the exact gain at DC, which plain rounding meets only by luck. It is given fixfilt's
own pairing, order and scaling, and its zero coefficients are not counted. On both sides a signal
that two sections delay is counted once.
"""

import math
from functools import partial
from itertools import count, product

import numpy as np
from scipy import signal

import fixfilt
from fixfilt.analysis.bounds.error import bounds
from fixfilt.design.spec import Spec
from fixfilt.response.allowance import Allowance, Fidelity, masks_of
from fixfilt.sizing.chain import ChainBuilder
from fixfilt.sizing.coefficients.uniform import TooLarge
from fixfilt.sizing.cost import state_bits


def elliptic(ripple, attenuation):
    return {"family": "elliptic", "ripple_db": ripple, "attenuation_db": attenuation}


WORDS = (16, 24)
FILTERS = {
    "Butterworth high-pass 2, 20 Hz at 192 kHz": (192000, "highpass", {"order": 2, "cutoff": 20}),
    "Butterworth low-pass 4, 10 Hz": (48000, "lowpass", {"order": 4, "cutoff": 10}),
    "Butterworth low-pass 2, 1 kHz at 125 MHz": (125e6, "lowpass", {"order": 2, "cutoff": 1000}),
    "Butterworth low-pass 1, 100 Hz": (48000, "lowpass", {"order": 1, "cutoff": 100}),
    "Butterworth low-pass 4, 5 kHz": (48000, "lowpass", {"order": 4, "cutoff": 5000}),
    "Butterworth low-pass 6, 12 kHz": (48000, "lowpass", {"order": 6, "cutoff": 12000}),
    "Butterworth band-stop 4, 2-4 kHz": (48000, "bandstop", {"order": 2, "cutoff": [2000, 4000]}),
    "Bessel low-pass 5, 1 kHz": (
        48000,
        "lowpass",
        {"family": "bessel", "order": 5, "cutoff": 1000},
    ),
    "Chebyshev band-pass 12, 10-14 kHz, by scheme": (
        48000,
        "bandpass",
        {
            "family": "chebyshev1",
            "passband": [10000, 14000],
            "stopband": [8750, 16000],
            "ripple_db": 1,
            "attenuation_db": 40,
        },
    ),
    "Inverse Chebyshev high-pass 6, 22 kHz": (
        48000,
        "highpass",
        {"family": "chebyshev2", "order": 6, "cutoff": 22000, "attenuation_db": 60},
    ),
    "Elliptic low-pass 8, 4.8 kHz": (
        48000,
        "lowpass",
        {"order": 8, "cutoff": 4800, **elliptic(0.5, 70)},
    ),
    "Elliptic band-pass 12, 995-1005 Hz": (
        48000,
        "bandpass",
        {"order": 6, "cutoff": [995, 1005], **elliptic(0.5, 60)},
    ),
    "Notch, 50 Hz, Q 30": (48000, "notch", {"frequency": 50, "q": 30}),
    "Peaking +15 dB, 30 Hz at 96 kHz": (96000, "peaking", {"frequency": 30, "q": 2, "gain_db": 15}),
    "High shelf -6 dB, 8 kHz": (48000, "highshelf", {"frequency": 8000, "gain_db": -6}),
    "All-pass, 1 kHz": (48000, "allpass", {"frequency": 1000, "q": 1}),
}


def spec_of(name, word, **keys):
    rate, kind, stage = FILTERS[name]
    stages = [{"type": kind, **stage, **keys}]
    return {"sample_rate": rate, "input": f"s{word}/{word - 1}", "stage": stages}


def near_enough(designed, quantized, word, rate):
    """`designed` has the ideal filter, the scheme and the requirements."""
    masks = list(masks_of(designed.scheme, designed.requirements, float(rate)))
    allowance = Allowance(designed.ideal, 0.001, Fidelity.for_output(word), masks)
    return allowance.excess(quantized)[1] <= 1


def guaranteed(design):
    (stage,) = design.stages
    near = near_enough(stage, stage.quantized, design.output.word, design.sample_rate)
    return near and bounds(design).error_lsb < 1


def bits(design):
    """Of the state, and of the coefficients."""
    named = (c for block in design.blocks for c in block.coefficients.values())
    return state_bits(design), sum(c.format.word for c in named if c.code)


def coefficient_format(name, word, state, length):
    """A format of this length that keeps the response, if there is one."""
    for integer in range(1, 5):
        format = f"s{length}/{length - integer}"
        spec = Spec(**spec_of(name, word, form="df1", coefficients=format, state=state))
        (stage,) = ChainBuilder(spec).stages
        try:
            stage.build()
        except TooLarge:
            continue
        except fixfilt.InputError:
            return None
        if near_enough(stage.prototype, stage.built.quantized, word, spec.sample_rate):
            return format
        return None


def narrowest(name, word, state):
    """A shorter word can round more luckily than a longer one, so the eight below are tried too."""
    attempt = partial(coefficient_format, name, word, state)
    enough = next(length for length in count(12, 4) if attempt(length))
    return next(filter(None, map(attempt, count(enough - 8))))


def uniform_df1(name, word):
    """Of the two fewest integer bits that rule out an overflow, the design with fewer bits."""
    found = []
    for integer in count(1):
        coefficients = narrowest(name, word, f"s100/{100 - integer}")
        frac, inner = word - 1, math.inf
        while inner > 0.01:  # Below that, more bits will not end an overflow.
            state = f"s{integer + frac}/{frac}"
            keys = {"form": "df1", "coefficients": coefficients, "state": state}
            design = fixfilt.create(**spec_of(name, word, **keys))
            if guaranteed(design):
                found.append(design)
                break
            inner = bounds(design).linear_error_lsb - 0.5
            frac += max(1, int(math.log2(max(inner, 1))))  # Each bit halves the inner error.
        if len(found) == 2:
            return min(found, key=lambda design: sum(bits(design)))


def compare(name, word):
    sized = fixfilt.create(**spec_of(name, word))
    assert guaranteed(sized), name
    return bits(uniform_df1(name, word)), bits(sized)


def fewer(before, after):
    return f"{1 - after / before:.0%}"


def print_savings(word):
    print(f"| Filter, {word} bits | State: DF1 | sized | Coefficients: DF1 | sized |")
    print("|---|--:|--:|--:|--:|")
    totals = np.zeros(4, int)
    for name in FILTERS:
        (a, b), (c, d) = compare(name, word)
        totals += (a, c, b, d)
        print(f"| {name} | {a} | {c} | {b} | {d} |", flush=True)
    a, c, b, d = totals
    print(f"| Total | {a} | {c}, {fewer(a, c)} fewer | {b} | {d}, {fewer(b, d)} fewer |\n")


def print_cost_of_the_shape():
    """The defaults against a `max_response_error` that is just loose enough to give it up."""
    taps = signal.firwin(81, 8000, window=("kaiser", 10.3), fs=48000)
    groups = {
        "The 16 filters above": lambda word: [spec_of(name, word) for name in FILTERS],
        "81 taps with a stopband of 102 dB": lambda word: [
            spec_of("Notch, 50 Hz, Q 30", word) | {"stage": [{"type": "fir", "taps": taps}]}
        ],
    }
    print(
        "| Filters | Bits | Coefficient bits: loose | default | Logic, estimated: loose | default |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for (title, specs), word in product(groups.items(), WORDS):
        sides = [
            [fixfilt.create(**spec, target=target) for spec in specs(word)]
            for target in ({"max_response_error": 0.00101}, {})
        ]
        cells = [sum(bits(design)[1] for design in side) for side in sides]
        cells += [sum(design.plan().logic for design in side) for side in sides]
        print(f"| {title} | {word} | {' | '.join(map(str, cells))} |")


def main():
    for word in WORDS:
        print_savings(word)
    print_cost_of_the_shape()


if __name__ == "__main__":
    main()
