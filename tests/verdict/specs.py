"""What the tests of the verdict share: a few chains, and scipy's view of a design."""

import json

import numpy as np
from scipy import signal

from tests.sizing.specs import RATE

FS = RATE

MICROPHONE = [
    {"type": "cic_decimator", "order": 4, "rate": 16},
    {"type": "cic_compensator", "passband": 8000, "stopband": 16_000, "attenuation_db": 75},
    {"type": "decimate", "rate": 2},
]
"""From 768 kHz. Its CIC lets 40 kHz through to 8 kHz, which the compensator cannot mend."""


def write_spec(path, *stages, target=None, **keys):
    def lines(table):
        return [f"{key} = {json.dumps(value)}" for key, value in table.items()]

    text = lines({"sample_rate": FS, "input": "s16/15"} | keys)
    for stage in stages:
        text += ["[[stage]]", *lines(stage)]
    path.write_text("\n".join([*text, "[target]", *lines(target or {})]) + "\n")
    return path


def row(design, name, stage=None):
    (found,) = (r for r in design.requirements() if (r["name"], r["stage"]) == (name, stage))
    return found


def warnings_of(design):
    return " ".join(design.analyze().as_dict()["warnings"])


def decibels(gain):
    return 20 * np.log10(np.maximum(np.abs(gain), 1e-300))


def built_gain(design, f):
    """The complex gain of a chain that keeps its rate, from its quantized coefficients."""
    fs, gain = float(design.sample_rate), 1
    for linear in (stage.quantized for stage in design.stages):
        gain = gain * float(linear.gain) * signal.freqz(linear.taps or 1, worN=f, fs=fs)[1]
        if linear.sos:
            gain = gain * signal.sosfreqz(np.array(linear.sos), worN=f, fs=fs)[1]
    return gain


def cic_db(f, order, rate, high_rate):
    x = np.pi * np.asarray(f) / high_rate
    return order * decibels(np.sin(rate * x) / (rate * np.sin(x)))
