"""What a plot shows, as plain data. `figures.py` draws it with Bokeh, and `svg.py` as SVG."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from fixfilt.fixed.arrays import Floats

Limits = tuple[float, float]
Glyph = Literal["line", "strip", "box", "rule", "zero", "pole", "count"]

# The data that each kind of glyph needs. A strip and a rule span the plot's whole height.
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
TEXT_COLOR = "#475569"
GRID_COLOR = "#e9edf2"
OUTLINE_COLOR = "#cbd5e1"

_GREY = "#64748b"
_BLUE = "#7db4f0"
_ORANGE = "#d9480f"
_VIOLET = "#7048e8"
_RED = "#e03131"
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
    "scheme": Layer("box", "outside the spec's limits", _RED, alpha=0.13),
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
    """The axes and the data of one plot.

    `layers` maps names from `LAYERS` to their data: one array for each of the glyph's `COLUMNS`,
    or `()` if there is nothing to draw. Later layers are drawn on top of earlier ones.
    """

    title: str
    x_label: str
    y_label: str
    x_limits: Limits
    y_limits: Limits
    layers: Mapping[str, tuple[Any, ...]] = field(repr=False)
    log: bool = False
    """Whether the x axis is logarithmic."""
    square: bool = False
    """Whether both axes have the same scale, as in the z plane."""
    rows: tuple[str, ...] = ()
    """For a bar chart: the label at y = 0, 1, 2, ..."""

    @property
    def borders(self) -> Borders:
        # A square chart loses as much in width as in height, so that its frame is square too.
        return Borders(62, 4, 20, 46) if self.square else Borders(62, 16, 6, 44)

    @property
    def si_ticks(self) -> bool:
        """Whether the ticks of the x axis take SI prefixes, as in 48k."""
        return self.x_label.endswith(("(Hz)", "(s)"))

    def columns(self, layer: str) -> dict[str, Floats]:
        """A layer's data by column name. Infinities become NaN, which leaves a gap in a line."""
        names = COLUMNS[LAYERS[layer].glyph]
        data = self.layers[layer] or [()] * len(names)
        columns = {}
        for name, column in zip(names, data, strict=True):
            values = np.asarray(column, dtype=np.float64)
            columns[name] = np.where(np.isfinite(values), values, np.nan)
        return columns

    def legend(self) -> dict[str, list[str]]:
        """The legend's labels in order, each with its layers. Empty layers are left out."""
        entries: dict[str, list[str]] = {}
        for name in sorted(self.layers, key=_legend_rank):
            label = LAYERS[name].label
            data = self.layers[name]
            if label and data and len(data[0]):
                entries.setdefault(label, []).append(name)
        return entries


def _legend_rank(layer: str) -> int:
    """The analog filter comes first, and the shaded background last."""
    if layer.startswith("analog"):
        return 0
    if layer in ("aliases", "images", "scheme", "nyquist"):
        return 2
    return 1


def minmax_points(x: Floats, y: Floats, points: int, *, log: bool = False) -> tuple[Floats, Floats]:
    """Reduce a curve to about `points` points without losing a peak. `x` must be sorted.

    The x axis is cut into bins of equal width, and each keeps its lowest and its highest point.
    """
    if len(x) <= points:
        return x, y
    position = np.log(x) if log else x
    edges = np.linspace(position[0], position[-1], points // 2)[:-1]
    bin_starts = np.unique(np.searchsorted(position, edges))
    bin_sizes = np.diff(bin_starts, append=len(x))
    keep = np.zeros(len(x), dtype=bool)
    keep[[0, -1]] = True
    for extreme in (np.fmax, np.fmin):
        (matches,) = np.nonzero(y == np.repeat(extreme.reduceat(y, bin_starts), bin_sizes))
        bins = np.searchsorted(bin_starts, matches, "right")
        _, first_in_bin = np.unique(bins, return_index=True)
        keep[matches[first_in_bin]] = True
    return x[keep], y[keep]


def axis_limits(values: Iterable[Any], min_span: float = 0.0) -> Limits:
    """Round limits with a small margin around all finite `values`, at least `min_span` apart.

    Being round, they hold still while a slider moves the curve a little.
    """
    joined = np.concatenate([np.zeros(0), *(np.ravel(array) for array in values)])
    finite = joined[np.abs(joined) < 1e300]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    span = max(high - low, min_span, 1e-6 * max(abs(low), abs(high))) or 1.0
    margin = (span - (high - low)) / 2 + span / 40
    step = 10.0 ** math.floor(math.log10(span / 5))
    if span > 20 * step:
        step *= 2
    return math.floor((low - margin) / step) * step, math.ceil((high + margin) / step) * step
