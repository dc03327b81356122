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
from fixfilt.explorer.presets import PRESETS, ways
from fixfilt.fixed.formats import Format
from fixfilt.fixed.target import Target
from fixfilt.report.signals import Waveform


@dataclass(frozen=True)
class _Slider:
    """The part of a key's range that is worth a slider. Any other value can be typed."""

    low: float
    high: float
    log: bool = False
    unit: str = ""
    per_rate: int = 0
    """`low` and `high` are multiplied by the stage's sample rate to this power."""


_BY_UNIT = {
    "Hz": _Slider(1e-4, 0.495, log=True, unit="Hz", per_rate=1),
    "s": _Slider(0.4, 2000, log=True, unit="s", per_rate=-1),
}
_BY_NAME = {
    "sample_rate": _Slider(1e3, 1e8, log=True, unit="Hz"),
    "clock": _Slider(1e6, 5e8, log=True, unit="Hz"),
    "order": _Slider(1, 12),
    "rate": _Slider(2, 256, log=True),
    "delay": _Slider(1, 4),
    "length": _Slider(2, 1024, log=True),
    "q": _Slider(0.2, 100, log=True),
    "damping": _Slider(0.05, 3, log=True),
    "octaves": _Slider(0.02, 4, log=True),
    "slope": _Slider(0.1, 2),
    "radius": _Slider(0.5, 0.999),
    "gain_db": _Slider(-30, 30, unit="dB"),
    "ripple_db": _Slider(0.01, 6, log=True, unit="dB"),
    "attenuation_db": _Slider(10, 140, unit="dB"),
    "level_db": _Slider(-100, 0, unit="dBFS"),
    "max_latency": _Slider(1, 1024, log=True),
    "max_error_lsb": _Slider(0.51, 16, log=True),
    "max_response_error": _Slider(1e-6, 0.1, log=True),
}
_DIVISORS = _Slider(1, 4096, log=True)  # the n of a constant 1/n
# A format's slider sets its word. Where none is stated yet, it starts with these integer bits.
_INTEGER_BITS = {"coefficients": 2, "state": 4}


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types and literal values in an annotation, outermost first."""
    yield get_origin(annotation) or annotation
    for inner in get_args(annotation):
        yield from _leaves(inner)


def _slider(name: str, field: FieldInfo) -> _Slider | None:
    """The slider for a key, by its unit or else its name, within the key's valid range."""
    span = span_of(field)
    if span is not None and span.unit in _BY_UNIT:
        return _BY_UNIT[span.unit]
    slider = _BY_NAME.get(name)
    if slider is None or span is None:
        return slider
    return replace(slider, low=max(slider.low, span.low), high=min(slider.high, span.high))


def _control(table: type[Table], name: str) -> dict[str, Any]:
    """Describe a key to `row.js`. The key's type annotation decides the kind of control."""
    field = table.model_fields[name]
    leaves = list(_leaves(field.annotation))
    slider = _slider(name, field)
    control = {
        "name": name,
        "help": field.description or "",
        "required": field.is_required(),
        "default": None if field.is_required() else field.default,
    }
    if table is Spec and name == "output":
        control["unset"] = "as input"  # "auto" is another choice here.
    elif table is TargetSpec and name != "max_error_lsb" and not getattr(Target(), name):
        control["unset"] = "none"
    if Format in leaves:
        return control | {"kind": "format", "integer_bits": _INTEGER_BITS.get(name, 1)}
    if Literal in leaves or bool in leaves:
        choices: list[Any] = [leaf for leaf in leaves if isinstance(leaf, str)]
        if bool in leaves:
            choices = [False, True, *choices]
        return control | {"kind": "choice", "choices": choices}
    if ... in leaves:  # tuple[X, ...]
        return control | {"kind": "list"}
    if Fraction in leaves and slider is None:
        return control | {"kind": "fraction", "slider": vars(_DIVISORS)}
    if str in leaves:
        kind = "text"
    elif tuple in leaves and table is TargetSpec:
        kind = "band"  # One edge or two.
    elif tuple in leaves:
        kind = "edges"
    elif int in leaves:
        kind = "whole"
    else:
        kind = "real"
    return control | {"kind": kind, "slider": vars(slider) if slider else None}


def _controls(table: type[Table], *skip: str) -> list[dict[str, Any]]:
    # A filter's own keys come before those of its arithmetic.
    arithmetic = ("coefficients", "state", "form", "rounding", *CascadeSpec.model_fields)
    names = sorted(table.model_fields, key=lambda n: arithmetic.index(n) if n in arithmetic else -1)
    return [_control(table, name) for name in names if name not in skip]


def catalogue() -> dict[str, Any]:
    """What the page builds its forms from: the stage types, their controls and the examples."""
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
