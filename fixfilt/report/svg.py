"""A chart as a still picture, for where no script runs: print, previews and notebooks."""

import math
from collections.abc import Iterator
from html import escape

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.report.chart import (
    FONT,
    GRID_COLOR,
    LAYERS,
    OUTLINE_COLOR,
    TEXT_COLOR,
    Chart,
    Layer,
    minmax_points,
)
from fixfilt.text import number, si

_MAX_PIXEL = 10_000  # Coordinates are clipped to this, far outside any picture.
# Path data of the markers, relative to their centres.
_RING = "m-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0"
_CROSS = "m-4-4l8 8m0-8l-8 8"


def ticks(low: float, high: float, count: int, log: bool = False) -> list[float]:
    """At most about `count` round values from `low` to `high`."""
    if log and high / low > 10:
        first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
        steps = (1, 2, 5) if 3 * math.log10(high / low) <= count else (1,)
        values = (step * 10.0**power for power in range(first, last + 1) for step in steps)
        return [value for value in values if low <= value * (1 + 1e-9) and value <= high]
    decade = 10.0 ** math.floor(math.log10((high - low) / count))
    step = next(m * decade for m in (1, 2, 5, 10, 20) if (high - low) / (m * decade) <= count)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [index * step for index in range(first, last + 1)]


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _stroke(layer: Layer, path: str) -> str:
    style = f'fill="none" stroke="{layer.color}" stroke-width="{layer.width:g}"'
    if layer.dashed:
        style += ' stroke-dasharray="5 4"'
    return f'<path d="{path}" {style} stroke-linejoin="bevel"/>'


def _fill(layer: Layer, path: str) -> str:
    return f'<path d="{path}" fill="{layer.color}" fill-opacity="{layer.alpha:g}"/>'


def _rectangles(x0: Floats, x1: Floats, y0: Floats, y1: Floats) -> str:
    """Path data for rectangles with the opposite corners (x0, y0) and (x1, y1)."""
    corners = zip(x0, x1, y0, y1, strict=True)
    return "".join(f"M{a:.1f} {c:.1f}H{b:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in corners)


def _markers(layer: Layer, x: Floats, y: Floats) -> str:
    shape = _RING if layer.glyph == "zero" else _CROSS
    return _stroke(layer, "".join(f"M{a:.1f} {b:.1f}{shape}" for a, b in zip(x, y, strict=True)))


def swatch(name: str) -> str:
    """The small sample of a layer that stands beside its label in a legend."""
    layer = LAYERS[name]
    if layer.glyph in ("strip", "box"):
        body = _fill(layer, "M2 1h20v12H2z")
    elif layer.glyph in ("zero", "pole"):
        body = _markers(layer, np.array([12.0]), np.array([7.0]))
    else:
        body = _stroke(layer, "M1 7h22")
    return f'<svg width="24" height="14" aria-hidden="true">{body}</svg>'


class _PlotArea:
    """The rectangle inside a chart's axes. `x` and `y` map data to its pixels."""

    def __init__(self, chart: Chart, width: float, height: float) -> None:
        self._chart = chart
        self.width = width
        self.height = height

    def x(self, values: Floats | float) -> Floats:
        scale = np.log if self._chart.log else np.asarray
        low, high = scale(self._chart.x_limits)
        return np.clip((scale(values) - low) / (high - low) * self.width, -_MAX_PIXEL, _MAX_PIXEL)

    def y(self, values: Floats | float) -> Floats:
        low, high = self._chart.y_limits
        return np.clip(
            (high - np.asarray(values)) / (high - low) * self.height, -_MAX_PIXEL, _MAX_PIXEL
        )

    def layer(self, name: str) -> str:
        layer = LAYERS[name]
        data = self._chart.columns(name)
        if not any(len(column) for column in data.values()):
            return ""
        match layer.glyph:
            case "rule":
                rules = (f"M{x:.1f} 0V{self.height:g}" for x in self.x(data["x"]))
                return _stroke(layer, "".join(rules))
            case "strip":
                left, right = self.x(data["x0"]), self.x(data["x1"])
                top, bottom = np.zeros_like(left), np.full_like(left, self.height)
                return _fill(layer, _rectangles(left, right, top, bottom))
            case "box":
                left, right = self.x(data["left"]), self.x(data["right"])
                bottom, top = self.y(data["bottom"]), self.y(data["top"])
                return _fill(layer, _rectangles(left, right, bottom, top))
            case "count":
                labels = zip(self.x(data["x"]), self.y(data["y"]), data["count"], strict=True)
                return "".join(_text(x + 7, y - 5, number(n), "start") for x, y, n in labels)
            case "zero" | "pole":
                return _markers(layer, self.x(data["x"]), self.y(data["y"]))
            case "line":
                return _stroke(layer, self._line(self.x(data["x"]), self.y(data["y"])))

    def _line(self, x: Floats, y: Floats) -> str:
        """Path data for a line through pixels, with a gap at each NaN."""
        if not self._chart.square:  # In the z plane, x is not sorted.
            x, y = minmax_points(x, y, 2 * int(self.width))
        finite = np.isfinite(x + y)
        commands = np.where(np.r_[False, finite[:-1]], "L", "M")
        points = zip(commands[finite].tolist(), x[finite].tolist(), y[finite].tolist(), strict=True)
        return "".join(f"{command}{a:.1f} {b:.1f}" for command, a, b in points)

    def x_axis(self) -> Iterator[str]:
        chart = self._chart
        for value in ticks(*chart.x_limits, max(3, int(self.width / 62)), chart.log):
            x = float(self.x(value))
            yield f'<path d="M{x:.1f} 0V{self.height + 4:g}" stroke="{GRID_COLOR}"/>'
            label = si(value, "", 9).replace(" ", "") if chart.si_ticks else number(value, 9)
            yield _text(x, self.height + 18, label)
        yield _text(self.width / 2, self.height + 38, chart.x_label)

    def y_axis(self) -> Iterator[str]:
        chart = self._chart
        if chart.rows:
            for row, label in enumerate(chart.rows):
                yield _text(-8, float(self.y(row)) + 4, label, "end")
            return
        for value in ticks(*chart.y_limits, max(3, int(self.height / 34))):
            y = float(self.y(value))
            yield f'<path d="M-4 {y:.1f}H{self.width:g}" stroke="{GRID_COLOR}"/>'
            yield _text(-8, y + 4, number(value, 9), "end")


def picture(chart: Chart, width: int, height: int) -> str:
    """The axes and the layers, with no title or legend."""
    left, right, top, bottom = chart.borders
    if chart.rows:
        left = min(width // 2, 7 * max(map(len, chart.rows)) + 12)
    area = _PlotArea(chart, width - left - right, height - top - bottom)
    size = f'width="{area.width:g}" height="{area.height:g}"'
    with np.errstate(all="ignore"):
        layers = "".join(map(area.layer, chart.layers))
    axes = "".join([*area.x_axis(), *area.y_axis()])
    y_label = _text(-area.height / 2, 13 - left, chart.y_label)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{escape(chart.title)}" '
        f'width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'font-family="{FONT}" font-size="12" fill="{TEXT_COLOR}">'
        f'<g transform="translate({left} {top})">{axes}'
        f'<g transform="rotate(-90)">{y_label}</g>'
        f'<svg {size} overflow="hidden">{layers}</svg>'
        f'<rect {size} fill="none" stroke="{OUTLINE_COLOR}"/></g></svg>'
    )
