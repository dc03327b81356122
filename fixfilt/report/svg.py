"""A chart as a still picture, for where no script runs: print, previews and notebooks."""

import math
from collections.abc import Iterator
from html import escape

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.report.chart import FONT, GRID, INK, LAYERS, OUTLINE, Chart, Layer, thinned
from fixfilt.text import number, si

_FAR = 10_000  # pixels: off every picture, yet no trouble to draw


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


def _stroke(layer: Layer, moves: str) -> str:
    dashes = ' stroke-dasharray="5 4"' * layer.dashed
    look = f'fill="none" stroke="{layer.color}" stroke-width="{layer.width:g}"{dashes}'
    return f'<path d="{moves}" {look} stroke-linejoin="bevel"/>'


def _fill(layer: Layer, moves: str) -> str:
    return f'<path d="{moves}" fill="{layer.color}" fill-opacity="{layer.alpha:g}"/>'


def _marks(layer: Layer, x: Floats, y: Floats) -> str:
    ring, cross = "m-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0", "m-4-4l8 8m0-8l-8 8"
    shape = ring if layer.glyph == "zero" else cross
    return _stroke(layer, "".join(f"M{a:.1f} {b:.1f}{shape}" for a, b in zip(x, y, strict=True)))


def key(name: str) -> str:
    """The sample of a layer that a legend shows."""
    layer = LAYERS[name]
    if layer.glyph in ("strip", "box"):
        body = _fill(layer, "M2 1h20v12H2z")
    elif layer.glyph in ("zero", "pole"):
        body = _marks(layer, np.array([12.0]), np.array([7.0]))
    else:
        body = _stroke(layer, "M1 7h22")
    return f'<svg width="24" height="14" aria-hidden="true">{body}</svg>'


class _Frame:
    def __init__(self, chart: Chart, width: float, height: float) -> None:
        self._chart, self.width, self.height = chart, width, height

    def x(self, values: Floats | float) -> Floats:
        scale = np.log if self._chart.log else np.asarray
        low, high = scale(self._chart.x_limits)
        return np.clip((scale(values) - low) / (high - low) * self.width, -_FAR, _FAR)

    def y(self, values: Floats | float) -> Floats:
        low, high = self._chart.y_limits
        return np.clip((high - np.asarray(values)) / (high - low) * self.height, -_FAR, _FAR)

    def layer(self, name: str) -> str:
        layer, columns = LAYERS[name], list(self._chart.columns(name).values())
        x = self.x(columns[0])
        if not len(x):
            return ""
        if layer.glyph == "rule":
            return _stroke(layer, "".join(f"M{at:.1f} 0V{self.height:g}" for at in x))
        if layer.glyph in ("strip", "box"):
            ys = [self.y(side) for side in columns[2:]] or [0 * x, 0 * x + self.height]
            boxes = zip(x, self.x(columns[1]), *ys, strict=True)
            moves = (f"M{a:.1f} {c:.1f}H{b:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in boxes)
            return _fill(layer, "".join(moves))
        y = self.y(columns[1])
        if layer.glyph == "count":
            labels = zip(x + 7, y - 5, map(number, columns[2]), strict=True)
            return "".join(_text(*label, "start") for label in labels)
        if layer.glyph != "line":
            return _marks(layer, x, y)
        if not self._chart.square:
            x, y = thinned(x, y, 2 * int(self.width))
        drawn = np.isfinite(x + y)
        verbs = np.where(np.r_[False, drawn[:-1]], "L", "M")
        points = zip(*(column[drawn].tolist() for column in (verbs, x, y)), strict=True)
        return _stroke(layer, "".join(f"{verb}{a:.1f} {b:.1f}" for verb, a, b in points))

    def axes(self) -> Iterator[str]:
        chart, width, height = self._chart, self.width, self.height
        for value in ticks(*chart.x_limits, max(3, int(width / 62)), chart.log):
            x = float(self.x(value))
            yield f'<path d="M{x:.1f} 0V{height + 4:g}" stroke="{GRID}"/>'
            label = si(value, "", 9).replace(" ", "") if chart.si_ticks else number(value, 9)
            yield _text(x, height + 18, label)
        values = () if chart.rows else ticks(*chart.y_limits, max(3, int(height / 34)))
        for value in values:
            yield f'<path d="M-4 {self.y(value):.1f}H{width:g}" stroke="{GRID}"/>'
        labels = enumerate(chart.rows) if chart.rows else ((v, number(v, 9)) for v in values)
        for value, label in labels:
            yield _text(-8, float(self.y(value)) + 4, label, "end")
        yield _text(width / 2, height + 38, chart.x_label)


def picture(chart: Chart, width: int, height: int) -> str:
    """The axes and the layers, with no title or legend."""
    left, right, top, bottom = chart.borders
    if chart.rows:
        left = min(width // 2, 7 * max(map(len, chart.rows)) + 12)
    frame = _Frame(chart, width - left - right, height - top - bottom)
    size = f'width="{frame.width:g}" height="{frame.height:g}"'
    with np.errstate(all="ignore"):
        layers = "".join(map(frame.layer, chart.layers))
    y_label = _text(-frame.height / 2, 13 - left, chart.y_label)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{escape(chart.title)}" '
        f'width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'font-family="{FONT}" font-size="12" fill="{INK}">'
        f'<g transform="translate({left} {top})">{"".join(frame.axes())}'
        f'<g transform="rotate(-90)">{y_label}</g>'
        f'<svg {size} overflow="hidden">{layers}</svg>'
        f'<rect {size} fill="none" stroke="{OUTLINE}"/></g></svg>'
    )
