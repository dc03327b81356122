"""Draws a `Chart` as a Bokeh figure."""

from typing import Any

from bokeh import models
from bokeh.core.properties import value
from bokeh.models.annotations import Legend, LegendItem, Title
from bokeh.models.glyph import Glyph
from bokeh.plotting import figure
from bokeh.transform import transform

from fixfilt.report.chart import FONT, GRID_COLOR, LAYERS, OUTLINE_COLOR, TEXT_COLOR, Chart, Layer

# JavaScript bodies. The first writes 48000 as 48k and 0.002 as 2m.
_SI_TICKS = """
    const power = tick ? Math.floor(Math.log10(Math.abs(tick)) / 3 + 1e-9) : 0
    const step = Math.max(-4, Math.min(3, power))
    return Number((tick / 1000 ** step).toPrecision(10)) + "pnµm kMG"[step + 4].trim()
"""
_EIGHT_DIGITS = "return String(Number(value.toPrecision(8)))"
_NUMBERS_TO_TEXT = "return Array.from(xs, String)"

_MINOR_GRID_COLOR = "#f4f6f9"


def standalone_figure(chart: Chart) -> figure:
    """A figure with its own size, title, legend and toolbar."""
    plot = _figure(chart)
    # Bokeh would read $$...$$ in a plain string as mathematics.
    plot.title = Title(text=models.PlainText(text=chart.title), **_font("", 14))
    plot.add_layout(_legend(plot, chart), "below")
    if chart.square:
        plot.update(frame_width=380, frame_height=380)
    elif chart.rows:
        plot.update(frame_width=680, frame_height=22 * len(chart.rows) + 10)
    else:
        plot.update(frame_width=680, frame_height=300)
    return plot


def embedded_figure(chart: Chart) -> figure:
    """A figure that fills its place in one of our pages, which supplies the title and legend."""
    plot = _figure(chart)
    # Fixed borders keep the frame still as labels change, and square in a square place.
    plot.update(
        title=None,
        toolbar_location=None,
        sizing_mode="stretch_both",
        min_border_left=chart.borders.left,
        min_border_right=chart.borders.right,
        min_border_top=chart.borders.top,
        min_border_bottom=chart.borders.bottom,
    )
    return plot


def _figure(chart: Chart) -> figure:
    """Axes, tools and one renderer for each layer, tagged with the layer's name."""
    plot = figure(
        x_range=models.Range1d(start=chart.x_limits[0], end=chart.x_limits[1]),
        y_range=models.Range1d(start=chart.y_limits[0], end=chart.y_limits[1]),
        x_axis_type="log" if chart.log else "linear",
        outline_line_color=OUTLINE_COLOR,
        tools=[],
    )
    for name in chart.layers:
        layer = LAYERS[name]
        source = models.ColumnDataSource(chart.columns(name))
        plot.add_glyph(source, _glyph(layer), name=layer.label, tags=[name])
    _style_axes(plot, chart)
    _add_tools(plot, chart)
    return plot


def _renderer(plot: figure, layer: str) -> Any:
    return next(renderer for renderer in plot.renderers if layer in renderer.tags)


def _font(prefix: str, size: int = 12) -> dict[str, Any]:
    return {
        f"{prefix}text_font": FONT,
        f"{prefix}text_font_size": f"{size}px",
        f"{prefix}text_font_style": "normal",
        f"{prefix}text_color": TEXT_COLOR,
    }


def _glyph(layer: Layer) -> Glyph:
    """The glyph that draws a layer. It reads the columns that `chart.COLUMNS` names."""
    stroke: dict[str, Any] = {
        "line_color": layer.color,
        "line_width": layer.width,
        "line_dash": [5, 4] if layer.dashed else [],
    }
    fill: dict[str, Any] = {
        "fill_color": layer.color,
        "fill_alpha": layer.alpha,
        "line_color": None,
    }
    match layer.glyph:
        case "line":
            return models.Line(x="x", y="y", line_join="bevel", **stroke)
        case "strip":
            return models.VStrip(x0="x0", x1="x1", **fill)
        case "box":
            return models.Quad(left="left", right="right", bottom="bottom", top="top", **fill)
        case "rule":
            return models.VSpan(x="x", **stroke)
        case "zero":
            return models.Scatter(x="x", y="y", marker="circle", size=9, fill_color=None, **stroke)
        case "pole":
            return models.Scatter(x="x", y="y", marker="x", size=12, fill_color=None, **stroke)
        case "count":
            text = transform("count", models.CustomJSTransform(v_func=_NUMBERS_TO_TEXT))
            font = _font("", 11)
            font["text_font"] = value(
                FONT
            )  # A glyph would take a plain string for a column's name.
            return models.Text(x="x", y="y", text=text, x_offset=7, y_offset=-4, **font)


def _style_axes(plot: figure, chart: Chart) -> None:
    for axis, label in ((plot.xaxis[0], chart.x_label), (plot.yaxis[0], chart.y_label)):
        axis.update(
            axis_label=label or None,
            axis_line_color=None,
            major_tick_line_color=OUTLINE_COLOR,
            minor_tick_line_color=None,
            major_tick_in=0,
            major_tick_out=4,
            **_font("major_label_"),
            **_font("axis_label_"),
        )
    plot.grid.grid_line_color = GRID_COLOR
    if chart.si_ticks:
        plot.xaxis.formatter = models.CustomJSTickFormatter(code=_SI_TICKS)
    if chart.log:
        # Over less than two decades Bokeh spaces the ticks linearly, and their labels collide.
        plot.xaxis.major_label_policy = models.NoOverlap()
        plot.xgrid.minor_grid_line_color = _MINOR_GRID_COLOR
    if chart.rows:
        labels = {row: models.PlainText(text=text) for row, text in enumerate(chart.rows)}
        ticker = models.FixedTicker(ticks=list(labels))
        plot.yaxis[0].update(ticker=ticker, major_label_overrides=labels)
        plot.ygrid.visible = False


def _add_tools(plot: figure, chart: Chart) -> None:
    tooltips = [("", "$name"), (chart.x_label, "@x{custom}"), (chart.y_label, "@y{custom}")]
    if chart.square:  # The z plane: describe the roots, and not the unit circle.
        hovered = ["zero", "pole"]
        tooltips.append(("stage", "@stage"))
    else:
        hovered = ["line"]
    digits = models.CustomJSHover(code=_EIGHT_DIGITS)
    hover = models.HoverTool(
        renderers=[_renderer(plot, name) for name in chart.layers if LAYERS[name].glyph in hovered],
        tooltips=tooltips,
        formatters={"@x": digits, "@y": digits},
        line_policy="nearest",
        limit=2,
        visible=False,
    )
    zoom = models.BoxZoomTool(match_aspect=chart.square)
    plot.add_tools(zoom, "pan", "wheel_zoom", "reset", "save", hover)
    plot.toolbar.update(active_drag=zoom, logo=None)


def _legend(plot: figure, chart: Chart) -> Legend:
    items = [
        LegendItem(label=value(label), renderers=[_renderer(plot, name) for name in names])
        for label, names in chart.legend().items()
    ]
    return Legend(
        items=items,
        location="left",
        click_policy="hide",
        ncols=3,
        border_line_color=None,
        spacing=12,
        padding=0,  # type: ignore[arg-type]  # Bokeh's stubs leave out plain integers.
        **_font("label_"),
    )
