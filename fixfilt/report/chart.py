"""What a plot shows, as plain data. `figures.py` draws it with Bokeh, and `svg.py` as SVG."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from fixfilt.fixed.arrays import Floats

Limits = tuple[float, float]
Glyph = Literal["line", "strip", "box", "rule", "zero", "pole", "count"]

COLUMNS: Mapping[Glyph, tuple[str, ...]] = {
    "line": ("x", "y"),
    "strip": ("x0", "x1"),
    "box": ("left", "right", "bottom", "top"),
    "rule": ("x",),
    "zero": ("x", "y", "stage"),
    "pole": ("x", "y", "stage"),
    "count": ("x", "y", "count"),
}

FONT = "'Segoe UI', Lato, Roboto, Helvetica, Arial, sans-serif"
INK, GRID, OUTLINE = "#475569", "#e9edf2", "#cbd5e1"

_GREY, _BLUE, _ORANGE, _VIOLET, _RED = "#64748b", "#7db4f0", "#d9480f", "#7048e8", "#e03131"
_NAVY = "#1c5fb0"


@dataclass(frozen=True)
class Layer:
    """How one kind of data is drawn. Layers with the same label share a key in the legend."""

    glyph: Glyph
    label: str
    color: str
    width: float = 1.5
    dashed: bool = False
    alpha: float = 1.0


# A wide pale line under a thin dark one stays visible where the two coincide.
LAYERS: Mapping[str, Layer] = {
    "aliases": Layer("strip", "aliases into the passband", _VIOLET, alpha=0.16),
    "images": Layer("strip", "images of the passband", _VIOLET, alpha=0.16),
    "scheme": Layer("box", "outside the tolerance scheme", _RED, alpha=0.13),
    "nyquist": Layer("rule", "Nyquist of the lower rate", _VIOLET, 1, dashed=True),
    "ideal": Layer("line", "ideal", _BLUE, 4.5),
    "analog": Layer("line", "analog", _GREY, 1.3, dashed=True),
    "quantized": Layer("line", "quantized", _ORANGE),
    "difference": Layer("line", "|quantized − ideal|", _ORANGE),
    "circle": Layer("line", "", "#94a3b8", 1),
    "analog_zeros": Layer("zero", "analog", _GREY, 1),
    "analog_poles": Layer("pole", "analog", _GREY, 1),
    "ideal_zeros": Layer("zero", "ideal", _BLUE, 4),
    "ideal_poles": Layer("pole", "ideal", _BLUE, 4),
    "quantized_zeros": Layer("zero", "quantized", _ORANGE),
    "quantized_poles": Layer("pole", "quantized", _ORANGE),
    "counts": Layer("count", "", "#334155"),
    "input": Layer("line", "input", "#a8b3c2", 1),
    "scipy": Layer("line", "scipy, ideal", _BLUE, 4.5),
    "model": Layer("line", "bit-exact model", _ORANGE),
    "hardware": Layer("line", "hardware", "#0f172a", 1.2, dashed=True),
    "output": Layer("line", "output", "#334155", 1),
    "from_ideal": Layer("line", "error against the ideal", _BLUE, 2.5),
    "from_quantized": Layer("line", "arithmetic error", _ORANGE, 1),
    "from_model": Layer("line", "hardware − model", "#0f172a", 2),
    "format": Layer("box", "format", _BLUE, alpha=0.55),
    "needed": Layer("box", "needed", _NAVY),
    "exceeding": Layer("box", "past the format", _RED),
    "modular": Layer("box", "modular", _GREY),
    "worst": Layer("box", "worst case", _BLUE),
    "rms": Layer("box", "rms", _NAVY),
}


class Borders(NamedTuple):
    """The space around a plot's frame, in pixels."""

    left: int
    right: int
    top: int
    bottom: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Chart:
    """Axes, and for each layer its columns in the order of `COLUMNS`. An empty one has none."""

    title: str
    x_label: str
    y_label: str
    x_limits: Limits
    y_limits: Limits
    layers: Mapping[str, tuple[Any, ...]] = field(repr=False)
    log: bool = False
    square: bool = False
    rows: tuple[str, ...] = ()
    """For bars: the label at y = 0, 1, 2, ..."""

    @property
    def borders(self) -> Borders:
        # A square chart loses as much in width as in height, so that its frame is square too.
        return Borders(62, 4, 20, 46) if self.square else Borders(62, 16, 6, 44)

    @property
    def si_ticks(self) -> bool:
        """Whether the ticks of the x axis take SI prefixes, as in 48k."""
        return self.x_label.endswith(("(Hz)", "(s)"))

    def columns(self, layer: str) -> dict[str, Floats]:
        names = COLUMNS[LAYERS[layer].glyph]
        given = self.layers[layer] or [()] * len(names)
        arrays = (np.asarray(column, dtype=np.float64) for column in given)
        return {n: np.where(np.isfinite(a), a, np.nan) for n, a in zip(names, arrays, strict=True)}

    def legend(self) -> dict[str, list[str]]:
        """Each label whose layers hold something, with those layers."""
        keys: dict[str, list[str]] = {}
        for name, columns in self.layers.items():
            if LAYERS[name].label and columns and len(columns[0]):
                keys.setdefault(LAYERS[name].label, []).append(name)
        return dict(sorted(keys.items(), key=lambda key: _legend_rank(key[1][0])))


def _legend_rank(layer: str) -> tuple[bool, bool]:
    background = layer in ("aliases", "images", "scheme", "nyquist")
    return background, not layer.startswith("analog")


def thinned(x: Floats, y: Floats, points: int, *, log: bool = False) -> tuple[Floats, Floats]:
    """About `points` of a curve over a rising `x`: each strip's extremes, so no peak is lost."""
    if len(x) <= points:
        return x, y
    place = np.log(x) if log else x
    starts = np.unique(np.searchsorted(place, np.linspace(place[0], place[-1], points // 2)[:-1]))
    sizes = np.diff(starts, append=len(x))
    keep = np.zeros(len(x), dtype=bool)
    keep[[0, -1]] = True
    for extreme in (np.fmax, np.fmin):
        (hits,) = np.nonzero(y == np.repeat(extreme.reduceat(y, starts), sizes))
        keep[hits[np.unique(np.searchsorted(starts, hits, "right"), return_index=True)[1]]] = True
    return x[keep], y[keep]


def limits(values: Iterable[Any], least: float = 0.0) -> Limits:
    """Round limits with a little room around all finite `values`, at least `least` apart.

    Being round, they hold still while a slider moves the curve a little.
    """
    joined = np.concatenate([np.zeros(0), *(np.ravel(some) for some in values)])
    finite = joined[np.abs(joined) < 1e300]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    span = max(high - low, least, 1e-6 * max(abs(low), abs(high))) or 1.0
    room = (span - (high - low)) / 2 + span / 40
    step = 10.0 ** math.floor(math.log10(span / 5))
    step *= 2 if span > 20 * step else 1
    return math.floor((low - room) / step) * step, math.ceil((high + room) / step) * step
