"""The handlers of the page's POST requests, which `QUICK` and `SLOW` list by name.

A handler returns a JSON object with `charts` for the plots, HTML `parts` by element id, or a
`file` to download. A design arrives as the values of a spec: nothing here opens a file.
"""

import gc
import json
import traceback
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from fixfilt.design.spec import Spec
from fixfilt.errors import InputError, ToolError
from fixfilt.explorer.presets import FIRST
from fixfilt.files.lock import dump_lock, parse_lock
from fixfilt.files.spec import dump_spec, parse_spec
from fixfilt.fixed.datapath import Datapath
from fixfilt.report import markup, tables, verdict
from fixfilt.report.chain import Chain
from fixfilt.report.chart import Chart
from fixfilt.report.curves import CURVES, Curves
from fixfilt.report.diagram import diagram
from fixfilt.report.embed import chart_json
from fixfilt.report.signals import SignalRun, Waveform
from fixfilt.response.characteristics import characteristics
from fixfilt.sizing.resolve import resolve
from fixfilt.text import number, si
from fixfilt.tools.nearest import Setting, nearest, nearest_to
from fixfilt.verdict.analysis import analyze

Answer = dict[str, Any]

_POINTS = 1500
_TILES = ("Overflow", "Accuracy", "Response", "Core")


class PageRequest(BaseModel):
    """The body of a request: a spec, and the settings of the view."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    page: str = Field(default="", max_length=64)
    """Identifies the browser tab. A tab's new request cancels its slow one."""
    spec: dict[str, Any] = {}
    text: str = ""
    """A spec as TOML, for `parse`."""
    stage: int | None = None
    log: bool | None = None
    signal: dict[str, Any] = {}
    """The keys of the test signal."""
    drawn: str = ""
    """The fingerprint of the curves that the page shows, from an earlier answer to `curves`."""


class Question(PageRequest):
    """A request, with what only the server may supply."""

    lock: str = ""
    """The text of the lock file that the server was started on, which stands in for `spec`."""

    @property
    def parsed_spec(self) -> Spec:
        return Spec(**self.spec)

    @property
    def design(self) -> Datapath:
        return _sized_design(json.dumps(self.spec), self.lock)

    @property
    def chain(self) -> Chain:
        """The stages' linear filters. For a spec, this takes no word-length optimization."""
        return Chain.of(self.design) if self.lock else Chain.designed(self.parsed_spec)


@lru_cache(maxsize=32)
def _sized_design(spec: str, lock: str) -> Datapath:
    return parse_lock(lock) if lock else resolve(Spec(**json.loads(spec)))


def _charts(charts: Mapping[str, Chart]) -> Answer:
    return {
        name: chart_json(chart, name) | {"caption": markup.part("caption", chart)}
        for name, chart in charts.items()
    }


def _curves_of(chain: Chain, question: Question) -> Curves:
    return Curves(chain.only(question.stage), log=question.log, points=_POINTS)


def _all_charts(view: Curves) -> Answer:
    return _charts({name: view.chart(name) for name in CURVES})


def _tables(**contents: tables.TextTable) -> dict[str, str]:
    """Each table as HTML. One with no rows is an empty string."""
    return {
        name: markup.part("table", table) if table.rows else "" for name, table in contents.items()
    }


def parse(question: Question) -> Answer:
    """The values of a spec that was edited as text."""
    return {"spec": parse_spec(question.text).as_dict()}


def curves(question: Question) -> Answer:
    """The analog and ideal curves, unless the page has them already."""
    chain = question.chain
    view = _curves_of(chain, question)
    fingerprint = str(hash((chain, question.stage, view.log)))
    return {
        "charts": None if fingerprint == question.drawn else _all_charts(view),
        "drawn": fingerprint,
        "log": view.log,
        "rates": [float(rate) for rate in chain.rates],
        "text": "" if question.lock else dump_spec(question.parsed_spec),
    }


def _nearest(question: Question, chain: Chain, stage: int) -> tuple[Setting, ...]:
    """The integer-constant filters whose cutoffs are nearest to that of a stage.

    An LPF1, LPF2 or LPF6 stage gets settings of its own type. Any other recursive low-pass stage
    gets the best of each of those types.
    """
    alone = chain.only(stage)
    if own := nearest_to(question.parsed_spec.stage[stage - 1], alone.sample_rate):
        return own
    metrics = characteristics(alone.ideal)
    recursive = bool(alone.stages[0].ideal.sos)
    lowpass = len(metrics.cutoffs) == 1 and abs(metrics.dc_gain - 1) <= 0.3
    if not (recursive and lowpass):
        return ()
    try:
        found = nearest(metrics.cutoffs[0], sample_rate=alone.sample_rate, count=1)
    except InputError:  # Too near DC or Nyquist for any.
        return ()
    return tuple(setting for setting in found if abs(setting.error) < 0.2)


def _setting_row(stage: int, setting: Setting) -> dict[str, Any]:
    """A row of the table of nearest settings, with the keys that its "Use" button applies."""
    if setting.shift_only:
        division = "shifts only"
    elif setting.divisor == 1:
        division = "no division"
    else:
        division = f"÷{setting.divisor}"
    cells = [
        str(stage),
        setting.type,
        ", ".join(f"{name} = {value}" for name, value in setting.keys.items()),
        si(setting.cutoff, "Hz", 5),
        f"{number(round(100 * setting.error, 2))} %",
        str(setting.adders),
        division,
    ]
    return {"cells": cells, "stage": stage, "keys": {"type": setting.type, **setting.keys}}


def values(question: Question) -> Answer:
    """The characteristic values before sizing, and the nearest integer settings."""
    chain = question.chain
    shown = chain.only(question.stage)
    rows = []
    if not question.lock:
        for link in shown.stages:
            settings = _nearest(question, chain, link.number)
            rows += [_setting_row(link.number, setting) for setting in settings]
    return {"parts": _tables(characteristics=tables.characteristics(shown)), "nearest": rows}


def sized(question: Question) -> Answer:
    """The curves with the quantized filter among them."""
    return {"charts": _all_charts(_curves_of(Chain.of(question.design), question))}


def guarantees(question: Question) -> Answer:
    """The verdict, the signal flow, and the tables of bounds, formats and coefficients."""
    from fixfilt.hdl.plan import plan

    design = question.design
    analysis = analyze(design)
    findings = [*analysis.verdict.findings, verdict.of_plan(plan(design))]
    parts = _tables(
        characteristics=tables.characteristics(Chain.of(design).only(question.stage)),
        stages=tables.stages(design),
        coefficients=tables.coefficients(design),
        ranges=tables.ranges(analysis),
        budget=tables.budget(analysis),
    )
    # The tiles keep their height, so that the plots stay put. What needs reading goes below them.
    tiles = [finding for finding in findings if finding.topic in _TILES]
    notes = [finding for finding in findings if finding.state in ("caution", "fail")]
    parts |= {
        "findings": markup.part("findings", [verdict.of_spec(analysis.verdict), *tiles]),
        "warnings": markup.part("findings", notes),
        "requirements": markup.part("requirements", analysis.verdict.rows),
        "diagram": diagram(design),
    }
    return {"parts": parts}


def simulation(question: Question) -> Answer:
    """The test signal through the whole chain's bit-exact model."""
    run = SignalRun.of(question.design, Waveform(**question.signal))
    charts = {
        "output": run.output(),
        "error": run.error(),
        "spectrum": run.spectrum(bool(question.log)),
    }
    parts = _tables(deviations=tables.deviations(run))
    return {"charts": _charts(charts), "parts": parts, "warning": run.warning}


def spec_file(question: Question) -> Answer:
    spec = question.parsed_spec
    return {"file": f"{spec.name}.toml", "text": dump_spec(spec)}


def lock_file(question: Question) -> Answer:
    return {"file": f"{question.design.name}.lock.json", "text": dump_lock(question.design)}


def verilog_file(question: Question) -> Answer:
    from fixfilt.export.verilog import verilog_text

    return {"file": f"{question.design.name}.v", "text": verilog_text(question.design)}


def report_file(question: Question) -> Answer:
    from fixfilt.report.page import report

    return {"file": f"{question.design.name}.html", "text": report(question.design)}


def _by_name(*functions: Callable[[Question], Answer]) -> dict[str, Callable[[Question], Answer]]:
    return {function.__name__: function for function in functions}


# The server runs the quick handlers itself, and passes the slow ones to its worker process.
QUICK = _by_name(parse, curves, spec_file)
SLOW = _by_name(values, sized, guarantees, simulation, lock_file, verilog_file, report_file)


def reply(name: str, question: Question) -> str:
    """Run a handler. Returns its answer as JSON, or an error with its place in the spec."""
    try:
        return json.dumps((QUICK | SLOW)[name](question))
    except (InputError, ToolError) as error:
        return failure(getattr(error, "message", str(error)), getattr(error, "where", ()))
    except Exception as error:
        traceback.print_exc()
        return failure(f"fixfilt failed on this design, which is its own fault: {error!r}")


def warm_up() -> None:
    """Import the libraries and build the metrics now, so that the first request is quick."""
    curves(Question(spec=FIRST))
    # A full garbage collection over all those objects would stall a slider.
    gc.freeze()


def failure(message: str, where: tuple[str, ...] = ()) -> str:
    return json.dumps({"error": {"message": message, "where": where}})
