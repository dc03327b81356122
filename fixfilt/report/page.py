"""The report: one HTML file that needs no other, and no network."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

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
from fixfilt.report.signals import SignalRun, Waveform
from fixfilt.verdict.analysis import Analysis, analyze
from fixfilt.verify.result import Verification
from fixfilt.version import __version__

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
class _LimitSection:
    """The part of the report on one stage's limits."""

    title: str
    margins: tables.TextTable | None
    """To its tolerance scheme, if it has one."""
    charts: dict[str, Chart]
    """Empty if the plots of the whole chain show these limits already."""


@dataclass(frozen=True)
class _SignalSection:
    """The part of the report on a test signal. With no `table`, `note` says why none was run."""

    table: tables.TextTable | None
    charts: dict[str, Chart]
    note: str


def _limit_sections(chain: Chain, analysis: Analysis) -> Iterator[_LimitSection]:
    for link in filter(chain.has_limits, chain.stages):
        stage = link.number
        measured = chain.measured(stage)
        title = f"Limits of stage {stage}" + (", with its CIC" if measured.stages[1:] else "")
        charts = {}
        if not chain.shows_limits_of(link):
            curves = Curves(measured, points=_POINTS)
            charts = {f"{name}-{stage}": curves.chart(name) for name in ("magnitude", "passband")}
        margins = None
        if scheme := link.scheme:
            title += (
                f": {scheme.ripple_db:g} dB of ripple, {scheme.attenuation_db:g} dB of attenuation"
            )
            margins = tables.margins(analysis, stage)
        if charts or margins:
            yield _LimitSection(title, margins, charts)


def _signal_section(datapath: Datapath, log: bool) -> _SignalSection:
    try:
        trial = SignalRun.of(datapath, Waveform())
    except InputError as error:
        return _SignalSection(table=None, charts={}, note=str(error))
    charts = {"output": trial.output(), "spectrum": trial.spectrum(log)}
    return _SignalSection(tables.deviations(trial), charts, trial.warning)


def report(
    datapath: Datapath,
    *,
    verification: Verification | None = None,
    synthesis: Synthesis | None = None,
    lock: bytes | None = None,
) -> str:
    """The report as HTML. Without a `verification` or a `synthesis`, it says that none was run.

    Its footer has the hash of `lock`; by default, of the lock file that this release writes.
    """
    analysis = analyze(datapath)
    chain = Chain.of(datapath)
    core = plan(datapath)

    findings = [verdict.of_verification(verification), *analysis.verdict.findings]
    if verification is not None:
        findings += verdict.of_scipy(verification)
    findings.append(verdict.of_plan(core))
    if synthesis is not None:
        findings.append(verdict.of_synthesis(synthesis))

    curves = Curves(chain, points=_POINTS)
    limits = list(_limit_sections(chain, analysis))
    test_signal = _signal_section(datapath, curves.log)
    charts = {name: curves.chart(name) for name in _CURVES}
    for section in limits:
        charts |= section.charts
    charts |= test_signal.charts
    run = None if verification is None else hardware.run_to_plot(verification)
    if run is not None:
        charts |= {"hardware": hardware.outputs(run), "hardware_error": hardware.differences(run)}

    return markup.render(
        "report.html.j2",
        design=datapath,
        version=__version__,
        digest=hashlib.sha256(lock or dump_lock(datapath).encode()).hexdigest(),
        findings=findings,
        overall=verdict.overall(findings),
        charts=charts,
        charts_json={name: chart_json(chart, name) for name, chart in charts.items()},
        bars=bars,
        tables=tables,
        chain=chain,
        analysis=analysis,
        limits=limits,
        test_signal=test_signal,
        diagram=diagram(datapath),
        plan=core,
        verification=verification,
        synthesis=synthesis,
        bokeh_js=bokeh_js(),
        asset=markup.asset,
    )
