"""How a design shows itself in a notebook: with no script, so that it shows in any viewer."""

from fixfilt.fixed.datapath import Datapath
from fixfilt.report import markup, tables
from fixfilt.report.chain import Chain
from fixfilt.report.curves import Curves
from fixfilt.report.diagram import diagram
from fixfilt.verdict.verdict import verdict_of


def summary(datapath: Datapath) -> str:
    """The verdict, the magnitude, the poles and the signal flow, as a piece of HTML."""
    curves = Curves(Chain.of(datapath), points=1200)
    return markup.render(
        "notebook.html.j2",
        design=datapath,
        verdict=verdict_of(datapath),
        magnitude=curves.chart("magnitude"),
        poles=curves.chart("poles"),
        diagram=diagram(datapath),
        tables=tables,
        asset=markup.asset,
    )
