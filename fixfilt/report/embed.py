"""What a page needs to draw charts with Bokeh: BokehJS, and each chart as JSON for `plots.js`.

A chart travels in two parts. Its figure (axes, tools and glyphs, with no data) is slow to build,
so it is built once and cached. Its data and axis limits are quick, and are all that changes
when a slider moves.
"""

import base64
import json
import re
from functools import cache
from typing import Any

from bokeh.embed import json_item
from bokeh.resources import Resources
from markupsafe import Markup

from fixfilt.fixed.arrays import Floats
from fixfilt.report.chart import Chart
from fixfilt.report.figures import embedded_figure


def bokeh_js() -> Markup:
    """The installed BokehJS as the text of one script, so that a page needs no network."""
    resources = Resources(mode="inline", components=["bokeh"], minified=True, log_level="warn")
    return Markup("\n".join(resources.js_raw))


def chart_json(chart: Chart, name: str) -> dict[str, Any]:
    """The argument of `Plot.show` in `plots.js`. `name` is unique within the page."""
    layers = {
        layer: {column: _base64(values) for column, values in chart.columns(layer).items()}
        for layer in chart.layers
    }
    figure = _empty_figure(
        tuple(chart.layers), chart.x_label, chart.y_label, chart.log, chart.square
    )
    return {
        "figure": _renumber(figure, prefix=f"{name}-log" if chart.log else name),
        "limits": [chart.x_limits, chart.y_limits],
        "layers": layers,
    }


def _base64(values: Floats) -> str:
    """Little-endian float64, which is far quicker to write and to read than decimal numbers."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


@cache
def _empty_figure(
    layers: tuple[str, ...], x_label: str, y_label: str, log: bool, square: bool
) -> str:
    """JSON for `Bokeh.embed.embed_item`. The page fills in its data and limits."""
    empty = Chart(
        title="",
        x_label=x_label,
        y_label=y_label,
        x_limits=(1, 9),
        y_limits=(1, 9),
        layers=dict.fromkeys(layers, ()),
        log=log,
        square=square,
    )
    return json.dumps(json_item(embedded_figure(empty)))


@cache
def _renumber(figure: str, prefix: str) -> dict[str, Any]:
    """Parse a figure's JSON, with its ids numbered from zero in order of appearance.

    Bokeh takes ids from a counter for the whole process. Without this, the same design would not
    give the same report twice, and the explorer's two processes would name one figure differently.
    """
    numbers: dict[str, int] = {}

    def replace(match: re.Match[str]) -> str:
        number = numbers.setdefault(match["id"], len(numbers))
        return f'"{match["key"]}": "{prefix}-{number}"'

    text = re.sub(r'"(?P<key>id|root_id)": "(?P<id>[^"]+)"', replace, figure)
    renumbered: dict[str, Any] = json.loads(text)
    return renumbered
