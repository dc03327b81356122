"""Values to start from: example specs, and example keys for each stage type.

Most types can be specified in several ways, such as by order and cutoff or by a tolerance scheme.
The page lists a type's ways under "given by".
"""

from collections.abc import Mapping
from typing import Any

from fixfilt.design.catalogue import EXAMPLES
from fixfilt.design.stage import StageSpec

_Ways = Mapping[str, Mapping[str, Any]]  # example keys, by the name that the page shows

_RIPPLE = {"ripple_db": 0.5}
_ATTENUATION = {"attenuation_db": 60}
_FAMILY_KEYS: _Ways = {
    "chebyshev1": _RIPPLE,
    "chebyshev2": _ATTENUATION,
    "elliptic": _RIPPLE | _ATTENUATION,
}
_WITH_ORDER = ("order and cutoff", "centre and Q")  # the ways that need `_FAMILY_KEYS`

_CUTOFF = {"cutoff": 1000}
_FREQUENCY = {"frequency": 1000}
_ONE_POLE: _Ways = {
    "-3 dB cutoff": _CUTOFF,
    "analog frequency": _FREQUENCY,
    "time constant": {"tau": 0.0002},
}
_TWO_POLE: _Ways = {way: {**keys, "damping": 0.5} for way, keys in _ONE_POLE.items()}
_WIDTHS: _Ways = {"Q": {"q": 5}, "bandwidth": {"bandwidth": 200}, "octaves": {"octaves": 0.5}}


def _classical(cutoff: Any, passband: Any, stopband: Any, resonant: _Ways) -> _Ways:
    scheme = {"passband": passband, "stopband": stopband, **_RIPPLE, **_ATTENUATION}
    return {
        "order and cutoff": {"order": 4, "cutoff": cutoff},
        "tolerance scheme": scheme,
        **resonant,
    }


def _by_width(**keys: Any) -> _Ways:
    return {f"frequency and {way}": _FREQUENCY | keys | {**width} for way, width in _WIDTHS.items()}


_ONE_SECTION = {"frequency and Q": {"frequency": 2000, "q": 2}}
_CENTRED = {"centre and Q": {"order": 2, "frequency": 3000, "q": 4}}
_WAYS: Mapping[str, _Ways] = {
    "lowpass": _classical(5000, 4000, 9000, _ONE_SECTION),
    "highpass": _classical(500, 2000, 700, _ONE_SECTION),
    "bandpass": _classical((2000, 4000), (3000, 5000), (1200, 10000), _CENTRED),
    "bandstop": _classical((2000, 4000), (1200, 10000), (3000, 5000), _CENTRED),
    "notch": _by_width(),
    "peaking": _by_width(gain_db=6),
    "allpass": {**_by_width(), "first order": {**_FREQUENCY, "order": 1}},
    "dc_blocker": {"constant": {"alpha": "1/256"}, "-3 dB cutoff": {"cutoff": 30}},
    "lpf1": {"constant": {"alpha": "1/16"}, **_ONE_POLE},
    "lpf2": {"constant": {"alpha": "1/16"}, **_ONE_POLE},
    "lpf3": {"constants": {"alpha": "1/32", "beta": "1/4"}, **_TWO_POLE},
    "lpf4": {"constants": {"alpha": "1/12", "beta": "1/4"}, **_TWO_POLE},
    "lpf5": {"constant": {"alpha1": "1/8"}, **_ONE_POLE},
    "lpf6": {
        **_ONE_POLE,
        "alpha": {"alpha": "1/128"},
        "constants": {"alpha": "1/128", "beta": "1/8"},
    },
    "lpf7": {
        "zero's frequency": {"frequency": 4800, "attenuation_db": 30},
        "stopband edge": {"stopband": 3500, "attenuation_db": 30},
        "-3 dB cutoff": {**_CUTOFF, "attenuation_db": 30},
        "constants": {"alpha": "1/64", "beta": "1/8", "k": "1/32"},
    },
    "cic_compensator": {"the chain's CIC": {}, "another CIC": {"order": 4, "rate": 8}},
    "biquad": {
        "sections": {"sos": ((0.25, 0.5, 0.25, 1.0, -0.5, 0.5),)},
        "polynomials": {"b": (0.25, 0.5, 0.25), "a": (1, -0.5, 0.5)},
    },
    "analog": {
        "polynomials": {"numerator": (1,), "denominator": (0.0001, 1)},
        "zeros and poles": {"zeros": (), "poles": (-10000,), "gain": 10000},
    },
}


def ways(stage: type[StageSpec]) -> list[dict[str, Any]]:
    """For each way to specify a stage: keys that work at 48 kHz, and those that a family adds."""
    return [
        {"name": name, "keys": keys, "families": _FAMILY_KEYS if name in _WITH_ORDER else None}
        for name, keys in _WAYS.get(stage.type, {"": EXAMPLES[stage]}).items()
    ]


def _spec(name: str, sample_rate: int, *stages: dict[str, Any], **keys: Any) -> dict[str, Any]:
    return {"name": name, "sample_rate": sample_rate, "input": "s16/15", **keys, "stage": stages}


_CIC = {"type": "cic_decimator", "order": 4, "rate": 8}
PRESETS: Mapping[str, dict[str, Any]] = {
    "Butterworth low-pass": _spec(
        "lowpass", 48_000, {"type": "lowpass", "order": 4, "cutoff": 5000}
    ),
    "Elliptic band-pass from a scheme": _spec(
        "bandpass",
        48_000,
        {"type": "bandpass", "family": "elliptic", "ripple_db": 1, "attenuation_db": 40}
        | {"passband": (10_000, 14_000), "stopband": (8750, 16_000)},
    ),
    "Too few coefficient bits": _spec(
        "coarse",
        48_000,
        {"type": "lowpass", "family": "elliptic", "order": 6, "cutoff": 2000}
        | {**_RIPPLE, **_ATTENUATION, "form": "df1", "coefficients": "s12/10"},
    ),
    "Shift-only smoother": _spec("smoother", 48_000, {"type": "lpf1", "alpha": "1/16"}),
    "Mains notch": _spec("hum", 2000, {"type": "notch", "frequency": 50, "q": 10}),
    "CIC + biquad": _spec(
        "decimator", 384_000, _CIC, {"type": "lowpass", "frequency": 8000, "q": 0.8}
    ),
    "CIC + inverse Chebyshev": _spec(
        "decimator",
        384_000,
        _CIC,
        {"type": "lowpass", "family": "chebyshev2", "order": 4, "cutoff": 12_000, **_ATTENUATION},
    ),
    "CIC + droop compensator": _spec("decimator", 384_000, _CIC, {"type": "cic_compensator"}),
    "Moving average + LPF4": _spec(
        "antialias",
        48_000,
        {"type": "moving_average", "length": 12},
        {"type": "lpf4", "alpha": "1/12", "beta": "1/4"},
        {"type": "decimate", "rate": 12},
    ),
    "CIC interpolator": _spec(
        "interpolator", 48_000, {"type": "cic_compensator"}, _CIC | {"type": "cic_interpolator"}
    ),
}
FIRST = PRESETS["Butterworth low-pass"]
