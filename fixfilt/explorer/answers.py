"""What the page can ask. Each answer holds `charts`, pieces of HTML (`parts`) or a `file`.

A design arrives as a spec's keys, which are only values: nothing here opens a file.
"""

import gc
import json
import traceback
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from fixfilt.analysis.summary import analyze
from fixfilt.design.spec import Spec
from fixfilt.errors import InputError, ToolError
from fixfilt.explorer.starters import FIRST
from fixfilt.files.lock import dump_lock, parse_lock
from fixfilt.files.spec import dump_spec, parse_spec
from fixfilt.fixed.datapath import Datapath
from fixfilt.report import markup, tables, verdict
from fixfilt.report.chain import Chain
from fixfilt.report.chart import Chart
from fixfilt.report.curves import CURVES, Curves
from fixfilt.report.diagram import diagram
from fixfilt.report.embed import chart_json
from fixfilt.report.signals import Trial, Waveform
from fixfilt.response.characteristics import characteristics
from fixfilt.sizing.resolve import resolve
from fixfilt.text import number, si
from fixfilt.tools.nearest import Setting, nearest, nearest_to

Answer = dict[str, Any]

_POINTS = 1500


class Request(BaseModel):
    """What a page sends: a design, and how it looks at it."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    page: str = Field(default="", max_length=64)
    spec: dict[str, Any] = {}
    text: str = ""
    """A spec as TOML, for `parse`."""
    stage: int | None = None
    log: bool | None = None
    signal: dict[str, Any] = {}
    drawn: str = ""
    """From an earlier answer to `curves`."""


class Question(Request):
    lock: str = ""
    """The text of the lock file that the server was started on, which stands in for `spec`."""

    @property
    def keys(self) -> Spec:
        return Spec(**self.spec)

    @property
    def design(self) -> Datapath:
        return _resolved(json.dumps(self.spec), self.lock)

    @property
    def chain(self) -> Chain:
        """With no sizing."""
        return Chain.of(self.design) if self.lock else Chain.designed(self.keys)


@lru_cache(maxsize=32)
def _resolved(spec: str, lock: str) -> Datapath:
    return parse_lock(lock) if lock else resolve(Spec(**json.loads(spec)))


def _charts(charts: Mapping[str, Chart]) -> Answer:
    return {
        name: chart_json(chart, name) | {"caption": markup.part("caption", chart)}
        for name, chart in charts.items()
    }


def _view(chain: Chain, question: Question) -> Curves:
    return Curves(chain.only(question.stage), log=question.log, points=_POINTS)


def _every(view: Curves) -> Answer:
    return _charts({name: view.chart(name) for name in CURVES})


def _tables(**contents: tables.Table) -> dict[str, str]:
    return {name: markup.part("table", t) if t.rows else "" for name, t in contents.items()}


def parse(question: Question) -> Answer:
    return {"spec": parse_spec(question.text).as_dict()}


def curves(question: Question) -> Answer:
    """The analog and ideal curves, unless the page has them already."""
    chain = question.chain
    view = _view(chain, question)
    mark = str(hash((chain, question.stage, view.log)))
    return {
        "charts": None if mark == question.drawn else _every(view),
        "drawn": mark,
        "log": view.log,
        "rates": [float(rate) for rate in chain.rates],
        "text": "" if question.lock else dump_spec(question.keys),
    }


def _nearest(question: Question, chain: Chain, stage: int) -> tuple[Setting, ...]:
    """For a loop, settings of its own type; for any other low-pass filter, of all three."""
    alone = chain.only(stage)
    if own := nearest_to(question.keys.stage[stage - 1], alone.sample_rate):
        return own
    figures = characteristics(alone.ideal)
    recursive = alone.links[0].ideal.sos
    if not recursive or len(figures.cutoffs) != 1 or abs(figures.dc_gain - 1) > 0.3:
        return ()
    try:
        found = nearest(figures.cutoffs[0], sample_rate=alone.sample_rate, count=1)
    except InputError:  # Too near DC or Nyquist for any.
        return ()
    return tuple(setting for setting in found if abs(setting.error) < 0.2)


def values(question: Question) -> Answer:
    """The characteristic values before sizing, and the nearest integer settings."""
    chain, settings = question.chain, []
    for link in () if question.lock else chain.only(question.stage).links:
        for setting in _nearest(question, chain, link.number):
            constants = ", ".join(f"{name} = {value}" for name, value in setting.keys.items())
            cost = "shifts only" if setting.shift_only else f"÷{setting.divisor}"
            cells = [str(link.number), setting.type, constants, si(setting.cutoff, "Hz", 5)]
            cells += [f"{number(round(100 * setting.error, 2))} %", str(setting.adders)]
            cells.append("no division" if cost == "÷1" else cost)
            keys = {"type": setting.type, **setting.keys}
            settings.append({"cells": cells, "stage": link.number, "keys": keys})
    parts = _tables(characteristics=tables.characteristics(chain.only(question.stage)))
    return {"parts": parts, "nearest": settings}


def sized(question: Question) -> Answer:
    """The curves with the quantized filter among them."""
    return {"charts": _every(_view(Chain.of(question.design), question))}


def account(question: Question) -> Answer:
    """The guarantees, and what the design is made of."""
    from fixfilt.hdl.plan import plan

    design = question.design
    analysis = analyze(design)
    findings = [*verdict.of_numbers(design, analysis), verdict.of_plan(plan(design))]
    parts = _tables(
        characteristics=tables.characteristics(Chain.of(design).only(question.stage)),
        stages=tables.stages(design),
        coefficients=tables.coefficients(design),
        ranges=tables.ranges(analysis),
        budget=tables.budget(analysis),
    )
    parts |= {"findings": markup.part("findings", findings), "diagram": diagram(design)}
    return {"parts": parts}


def trial(question: Question) -> Answer:
    """The test signal through the whole chain's bit-exact model."""
    run = Trial.of(question.design, Waveform(**question.signal))
    charts = {"output": run.output(), "error": run.error()}
    charts["spectrum"] = run.spectrum(bool(question.log))
    parts = _tables(deviations=tables.trial(run))
    return {"charts": _charts(charts), "parts": parts, "warning": run.warning}


def spec_file(question: Question) -> Answer:
    spec = question.keys
    return {"file": f"{spec.name}.toml", "text": dump_spec(spec)}


def lock_file(question: Question) -> Answer:
    return {"file": f"{question.design.name}.lock.json", "text": dump_lock(question.design)}


def verilog_file(question: Question) -> Answer:
    from fixfilt.hdl.verilog import to_verilog

    return {"file": f"{question.design.name}.v", "text": to_verilog(question.design)}


def report_file(question: Question) -> Answer:
    from fixfilt.report.page import report

    return {"file": f"{question.design.name}.html", "text": report(question.design)}


def _named(*functions: Callable[[Question], Answer]) -> dict[str, Callable[[Question], Answer]]:
    return {function.__name__: function for function in functions}


QUICK = _named(parse, curves, spec_file)
SLOW = _named(values, sized, account, trial, lock_file, verilog_file, report_file)


def reply(name: str, question: Question) -> str:
    """The answer as JSON; for a bad value, its message and its place."""
    try:
        return json.dumps((QUICK | SLOW)[name](question))
    except (InputError, ToolError) as error:
        return failure(getattr(error, "message", str(error)), getattr(error, "where", ()))
    except Exception as error:
        traceback.print_exc()
        return failure(f"fixfilt failed on this design, which is its own fault: {error!r}")


def warm_up() -> None:
    """Load what answers need. The collector then skips it all, and so never stalls a slider."""
    curves(Question(spec=FIRST))
    gc.freeze()


def failure(message: str, where: tuple[str, ...] = ()) -> str:
    return json.dumps({"error": {"message": message, "where": where}})
