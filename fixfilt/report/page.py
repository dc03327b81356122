"""The report: one HTML file that needs no other, and no network."""

import hashlib
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from fixfilt.analysis.summary import Analysis, analyze
from fixfilt.errors import InputError
from fixfilt.files.lock import dump_lock
from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.plan import plan
from fixfilt.hdl.synth.result import Synthesis
from fixfilt.report import bars, hardware, markup, tables, verdict
from fixfilt.report.chain import Chain
from fixfilt.report.chart import Chart
from fixfilt.report.curves import Curves
from fixfilt.report.diagram import diagram
from fixfilt.report.embed import bokeh_js, chart_json
from fixfilt.report.signals import Trial, Waveform
from fixfilt.verify.result import Verification

_POINTS = 2400
_CURVES = (
    "magnitude",
    "passband",
    "deviation",
    "phase",
    "group_delay",
    "step",
    "poles",
    "pole_detail",
)


@dataclass(frozen=True)
class _Scheme:
    """A stage's tolerance scheme. `charts` is the suffix of the charts that show it."""

    stage: int
    charts: str
    margins: tables.Table


def _schemes(chain: Chain, analysis: Analysis, charts: dict[str, Chart]) -> list[_Scheme]:
    found = []
    for stage in analysis.schemes:
        suffix = f"-{stage}" * (len(chain.links) > 1)
        if suffix:
            curves = Curves(chain.only(stage), points=_POINTS)
            charts |= {name + suffix: curves.chart(name) for name in ("magnitude", "passband")}
        found.append(_Scheme(stage, suffix, tables.margins(analysis, stage)))
    return found


def _trial(datapath: Datapath, log: bool, charts: dict[str, Chart]) -> dict[str, Any]:
    try:
        trial = Trial.of(datapath, Waveform())
    except InputError as refusal:
        return {"table": None, "note": str(refusal)}
    charts |= {"output": trial.output(), "spectrum": trial.spectrum(log)}
    return {"table": tables.trial(trial), "note": trial.warning}


def report(
    datapath: Datapath,
    *,
    verification: Verification | None = None,
    synthesis: Synthesis | None = None,
) -> str:
    """The page's text. It says so where a `verification` or a `synthesis` is not given."""
    analysis, chain, core = analyze(datapath), Chain.of(datapath), plan(datapath)
    findings = [
        verdict.of_verification(verification),
        *verdict.of_numbers(datapath, analysis),
        *(verdict.of_scipy(verification) if verification is not None else []),
        verdict.of_plan(core),
        *([verdict.of_synthesis(synthesis)] if synthesis is not None else []),
    ]
    curves = Curves(chain, points=_POINTS)
    charts = {name: curves.chart(name) for name in _CURVES}
    schemes, trial = _schemes(chain, analysis, charts), _trial(datapath, curves.log, charts)
    if verification is not None and (run := hardware.telling_run(verification)):
        charts |= {"hardware": hardware.outputs(run), "hardware_error": hardware.differences(run)}
    return markup.render(
        "report.html.j2",
        design=datapath,
        version=version("fixfilt"),
        digest=hashlib.sha256(dump_lock(datapath).encode()).hexdigest(),
        findings=findings,
        overall=verdict.overall(findings),
        charts=charts,
        scripted={name: chart_json(chart, name) for name, chart in charts.items()},
        bars=bars,
        tables=tables,
        chain=chain,
        analysis=analysis,
        schemes=schemes,
        trial=trial,
        diagram=diagram(datapath),
        plan=core,
        verification=verification,
        synthesis=synthesis,
        bokeh_js=bokeh_js(),
        asset=markup.asset,
    )
