"""The page's controls, worked out from the keys of a spec and of each stage type."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from fixfilt.design.catalogue import STAGE_TYPES
from fixfilt.design.fields import span_of
from fixfilt.design.schema import Table
from fixfilt.design.sos import CascadeSpec
from fixfilt.design.spec import Spec, TargetSpec
from fixfilt.explorer.starters import PRESETS, ways
from fixfilt.fixed.formats import Format
from fixfilt.report.signals import Waveform


@dataclass(frozen=True)
class _Slider:
    """The part of a key's range that is worth a slider. Any other value can be typed."""

    low: float
    high: float
    log: bool = False
    unit: str = ""
    per_rate: int = 0
    """The ends are multiplied by the stage's sample rate to this power."""


_BY_UNIT = {"Hz": _Slider(1e-4, 0.495, True, "Hz", 1), "s": _Slider(0.4, 2000, True, "s", -1)}
_BY_NAME = {
    "sample_rate": _Slider(1e3, 1e8, True, "Hz"),
    "clock": _Slider(1e6, 5e8, True, "Hz"),
    "order": _Slider(1, 12),
    "rate": _Slider(2, 256, True),
    "delay": _Slider(1, 4),
    "length": _Slider(2, 1024, True),
    "q": _Slider(0.2, 100, True),
    "damping": _Slider(0.05, 3, True),
    "octaves": _Slider(0.02, 4, True),
    "slope": _Slider(0.1, 2),
    "radius": _Slider(0.5, 0.999),
    "gain_db": _Slider(-30, 30, unit="dB"),
    "ripple_db": _Slider(0.01, 6, True, "dB"),
    "attenuation_db": _Slider(10, 140, unit="dB"),
    "level_db": _Slider(-100, 0, unit="dBFS"),
    "max_error_lsb": _Slider(0.51, 16, True),
    "max_response_error": _Slider(1e-6, 0.1, True),
}
_DIVISORS = _Slider(1, 4096, True)  # the n of a constant 1/n
# A format's slider sets its word. Where none is stated yet, it starts with these integer bits.
_INTEGER_BITS = {"coefficients": 2, "state": 4}


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types and literal values in an annotation, outermost first."""
    yield get_origin(annotation) or annotation
    for inner in get_args(annotation):
        yield from _leaves(inner)


def _slider(name: str, field: FieldInfo) -> _Slider | None:
    span = span_of(field)
    slider = _BY_NAME.get(name)
    if span is None or span.unit in _BY_UNIT:
        return _BY_UNIT[span.unit] if span else slider
    return slider and replace(
        slider, low=max(slider.low, span.low), high=min(slider.high, span.high)
    )


def _control(name: str, field: FieldInfo) -> dict[str, Any]:
    leaves, slider = list(_leaves(field.annotation)), _slider(name, field)
    default = None if field.is_required() else field.default
    control = {"name": name, "help": field.description or "", "required": field.is_required()}
    control["default"] = default
    if Format in leaves:
        return control | {"kind": "format", "integer_bits": _INTEGER_BITS.get(name, 1)}
    if Literal in leaves or bool in leaves:
        choices: list[Any] = [leaf for leaf in leaves if isinstance(leaf, str)]
        return control | {"kind": "choice", "choices": choices or [False, True]}
    if ... in leaves:
        return control | {"kind": "list"}
    if Fraction in leaves and slider is None:
        return control | {"kind": "fraction", "slider": vars(_DIVISORS)}
    kind = "edges" if tuple in leaves else "whole" if int in leaves else "real"
    return control | {"kind": "text" if str in leaves else kind, "slider": slider and vars(slider)}


def _controls(table: type[Table], *skip: str) -> list[dict[str, Any]]:
    # A filter's own keys come before those of its arithmetic.
    arithmetic = ("coefficients", "state", "form", "rounding", *CascadeSpec.model_fields)
    names = sorted(table.model_fields, key=lambda n: n in arithmetic and 1 + arithmetic.index(n))
    return [_control(name, table.model_fields[name]) for name in names if name not in skip]


def catalogue() -> dict[str, Any]:
    """All that the page knows of specs."""
    types = {
        name: {
            "about": (stage.__doc__ or "").split("\n")[0],
            "controls": _controls(stage),
            "ways": ways(stage),
        }
        for name, stage in STAGE_TYPES.items()
    }
    return {
        "types": types,
        "presets": PRESETS,
        "spec": _controls(Spec, "version", "stage", "target"),
        "target": _controls(TargetSpec),
        "signal": _controls(Waveform),
    }
