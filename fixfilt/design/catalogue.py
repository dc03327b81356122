"""Every stage type, by the name that a spec gives it."""

import re
from collections.abc import Mapping
from typing import Any

from fixfilt.design.filters.analog import Analog
from fixfilt.design.filters.biquad import Biquad
from fixfilt.design.filters.cic import CicDecimator, CicInterpolator
from fixfilt.design.filters.classical import Bandpass, Bandstop, Highpass, Lowpass
from fixfilt.design.filters.compensator import CicCompensator
from fixfilt.design.filters.equalizer import Allpass, Highshelf, Lowshelf, Notch, Peaking
from fixfilt.design.filters.fir import Decimate, Fir, MovingAverage
from fixfilt.design.filters.lpf import DcBlocker, Lpf1, Lpf2, Lpf3, Lpf4, Lpf5, Lpf6, Lpf7
from fixfilt.design.schema import lower_keys, shown, stated_keys
from fixfilt.design.stage import StageSpec
from fixfilt.errors import InputError, suggest

EXAMPLES: Mapping[type[StageSpec], Mapping[str, Any]] = {
    Lowpass: {"order": 4, "cutoff": 5000},
    Highpass: {"order": 2, "cutoff": 200},
    Bandpass: {"order": 2, "cutoff": (2000, 4000)},
    Bandstop: {"order": 2, "cutoff": (2000, 4000)},
    Notch: {"frequency": 1000, "q": 10},
    Peaking: {"frequency": 1000, "q": 2, "gain_db": 6},
    Lowshelf: {"frequency": 500, "gain_db": -6},
    Highshelf: {"frequency": 5000, "gain_db": -6},
    Allpass: {"frequency": 1000, "q": 1},
    DcBlocker: {"alpha": "1/256"},
    Lpf1: {"alpha": "1/16"},
    Lpf2: {"alpha": "1/16"},
    Lpf3: {"alpha": "1/16", "beta": "3/8"},
    Lpf4: {"alpha": "1/12", "beta": "1/4"},
    Lpf5: {"alpha1": "1/8"},
    Lpf6: {"alpha": "1/128", "beta": "1/8"},
    Lpf7: {"frequency": 4800, "attenuation_db": 30},
    MovingAverage: {"length": 12},
    CicDecimator: {"order": 4, "rate": 8},
    CicInterpolator: {"order": 4, "rate": 8},
    CicCompensator: {"order": 4, "rate": 8},
    Decimate: {"rate": 2},
    Fir: {"taps": (0.1, 0.25, 0.3, 0.25, 0.1)},
    Biquad: {"sos": ((0.25, 0.5, 0.25, 1.0, -0.5, 0.5),)},
    Analog: {"numerator": (1,), "denominator": (0.0001, 1), "method": "fitted"},
}
"""Every stage type, with keys that make it work on its own at 48 kHz."""

STAGE_TYPES: Mapping[str, type[StageSpec]] = {stage.type: stage for stage in EXAMPLES}


_KNOWN_AS = {
    "lpf1": "ema ewma exponential exponential_average exponential_moving_average leaky_integrator "
    "one_pole single_pole",
    "lpf5": "critically_damped",
    "moving_average": "average boxcar mean running_average sma",
    "cic_decimator": "cic hogenauer sinc sinc3",
    "cic_interpolator": "interpolate interpolator upsample upsampler",
    "cic_compensator": "compensator droop inverse_sinc",
    "decimate": "decimator downsample downsampler",
    "biquad": "iir sos tf zpk",
    "lowpass": "lp lpf",
    "highpass": "hp hpf",
    "bandpass": "bp bpf resonator",
    "bandstop": "band_reject bandreject bsf",
    "peaking": "bell eq equalizer parametric peak",
    "dc_blocker": "dc dc_block dc_removal",
    "analog": "laplace",
}
"""Other names that the field has for each type. They are suggested, and not accepted."""

_FAMILY_KNOWN_AS = {
    "butterworth": "butterworth butter",
    "chebyshev1": "chebyshev1 chebyshev cheby1",
    "chebyshev2": "chebyshev2 cheby2 inverse_chebyshev",
    "elliptic": "elliptic cauer ellip",
    "bessel": "bessel",
}


def _suggest_type(name: object) -> str:
    word = re.sub(r"[ -]", "_", str(name).strip().lower())
    for type, others in _KNOWN_AS.items():
        if word in others.split():
            return f"Did you mean `{type}`?"
    for family, others in _FAMILY_KNOWN_AS.items():
        if word in others.split():
            return f'Did you mean `lowpass`, or another band, with family = "{family}"?'
    return suggest(name, STAGE_TYPES)


def stage_type(name: object) -> type[StageSpec]:
    """The class of the stage type with this name, in any letter case."""
    found = STAGE_TYPES.get(str(name).strip().lower())
    if found is None:
        raise InputError(f"type = {shown(name)} is no stage type. {_suggest_type(name)}")
    return found


def parse_stage(table: Any) -> StageSpec:
    """The stage that a `[[stage]]` table describes."""
    if isinstance(table, StageSpec):
        return table
    if not isinstance(table, Mapping):
        raise InputError(f"{shown(table)} is not a stage. Give a table with a `type` key.")
    keys = lower_keys(table)
    if "type" not in keys:
        raise InputError(f"`type` is missing. Use one of: {', '.join(STAGE_TYPES)}.")
    return stage_type(keys.pop("type"))(**keys)


def plain_keys(stage: StageSpec) -> dict[str, Any] | None:
    """The stage's keys as plain data; None for a user's own type, which no table can name."""
    return stated_keys(stage) if type(stage) in EXAMPLES else None
