"""The tables of the report and the explorer, as plain text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fixfilt.analysis.summary import Analysis
from fixfilt.analysis.tables import budget_table, noise_rows, range_table
from fixfilt.fixed.datapath import Datapath
from fixfilt.report.chain import Chain
from fixfilt.report.signals import SignalRun
from fixfilt.response.characteristics import characteristics as characteristics_of
from fixfilt.response.frequency import Response
from fixfilt.response.step import transient
from fixfilt.text import counted, number, si

if TYPE_CHECKING:
    from fixfilt.hdl.plan import Plan
    from fixfilt.hdl.synth.result import Synthesis
    from fixfilt.verify.result import Deviation, Verification


@dataclass(frozen=True)
class TextTable:
    """`kinds` has a letter for each column: t for text, c for code, n for a number."""

    kinds: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    flagged: Sequence[bool] = ()
    """For each row, whether it needs the reader's attention."""


def _figures(response: Response) -> dict[str, str]:
    with np.errstate(all="ignore"):
        rows = characteristics_of(response).rows()
        return dict(
            rows + (transient(response).rows() if response.settling.delay < math.inf else [])
        )


def characteristics(chain: Chain) -> TextTable:
    """The characteristic values of each version, side by side."""
    columns = {name: _figures(response) for name, response in chain.responses.items()}
    labels = dict.fromkeys(label for name in ("ideal", *columns) for label in columns[name])
    rows = [[label, *(column.get(label, "") for column in columns.values())] for label in labels]
    return TextTable("t" * (1 + len(columns)), ["", *columns], rows)


def margins(analysis: Analysis, stage: int) -> TextTable:
    check = analysis.schemes[stage]
    limits = {"top of the passband": check.top, "ripple": check.ripple, "stopband": check.stopband}
    rows = [[name, number(m.db, 3), si(m.frequency, "Hz")] for name, m in limits.items()]
    missed = [margin.db < 0 and not check.passed for margin in limits.values()]
    return TextTable("tnn", ["limit", "margin (dB)", "nearest at"], rows, missed)


def stages(datapath: Datapath) -> TextTable:
    rates = [si(rate, "Hz") for rate in datapath.stage_rates]
    rows = [
        [str(index + 1), stage.type, " → ".join(dict.fromkeys(rates[index : index + 2])), chosen]
        for index, stage in enumerate(datapath.stages)
        for chosen in ["\n".join(stage.choices)]
    ]
    return TextTable("tcct", ["stage", "type", "rate", "what fixfilt chose"], rows)


def coefficients(datapath: Datapath) -> TextTable:
    sources = {"fixed": "", "port": " (writable)", "rate": " (set by the rate)"}
    rows = [
        [block.path(name) + sources[c.source], str(c.format), str(c.code), number(c.value, 10)]
        for block in datapath.blocks
        for name, c in block.coefficients.items()
    ]
    return TextTable("ccnn", ["coefficient", "format", "integer", "value"], rows)


def ranges(analysis: Analysis) -> TextTable:
    bounds = analysis.bounds
    head, *rows = range_table(bounds, analysis.witnesses)
    return TextTable("ccnnt", head, rows, [path in bounds.unless for path in bounds.nodes])


def budget(analysis: Analysis) -> TextTable:
    head, *rows = budget_table(analysis.bounds, analysis.noise, analysis.measured)
    return TextTable("cnnnn", ["source of error (LSB)", *head[1:]], rows)


def noise(analysis: Analysis) -> TextTable:
    return TextTable("tt", ["noise", ""], noise_rows(analysis.noise, analysis.measured))


def cycles(analysis: Analysis) -> TextTable:
    return TextTable("tt", ["cycles", ""], analysis.cycles.rows())


def trial(run: SignalRun) -> TextTable:
    rows = [[f"{name} coefficients", *_deviation(each)] for name, each in run.deviations.items()]
    return TextTable("tnnn", ["against", "peak (LSB)", "rms (LSB)", "error/signal (dB)"], rows)


def _deviation(deviation: "Deviation | None") -> list[str]:
    if deviation is None or not deviation.count:
        return ["", "", ""]
    level = f"{deviation.db:.1f}" if math.isfinite(deviation.db) else ""
    return [number(deviation.peak_lsb, 3), number(deviation.rms_lsb, 3), level]


def stimuli(verification: "Verification") -> TextTable:
    rows = []
    for run in verification.runs:
        verdict = run.failure.kind if run.failure else "equal"
        verdict = f"{run.mismatches:,} differ" if run.mismatches else verdict
        figures = [*_deviation(run.ideal), _deviation(run.quantized)[0], f"{run.overflows or ''}"]
        rows.append([run.name, f"{run.outputs:,}", verdict, *figures])
    head = ["stimulus", "outputs", "against the model", "peak from ideal (LSB)", "rms (LSB)"]
    head += ["error/signal (dB)", "peak from quantized (LSB)", "overflows"]
    return TextTable("tntnnnnn", head, rows, [run.failure is not None for run in verification.runs])


def timing(datapath: Datapath, plan: "Plan") -> TextTable:
    clock = datapath.target.clock
    time = f", {si(plan.latency / clock, 's', 3)} at {si(clock, 'Hz')}" if clock else ""
    words = [c.format.word for block in datapath.blocks for c in block.coefficients.values()]
    stored = sum(n * b.formats[name].word for b in datapath.blocks for name, n in b.depths.items())
    rows = [
        ["architecture, by stage", ", ".join(plan.architectures)],
        ["latency", counted(plan.latency, "clock") + time],
        ["between two inputs", counted(plan.clocks_per_sample, "clock")],
        ["slowest clock that keeps up", si(plan.least_clock, "Hz")],
        ["start-up after a reset", counted(plan.startup, "clock")],
        [f"multipliers of {datapath.target.dsp_width} bits", str(plan.multipliers)],
        ["filter state", counted(stored * datapath.channels, "bit")],
        ["coefficients", f"{len(words)}, of {counted(sum(words), 'bit')} in all" if words else "0"],
    ]
    return TextTable("tt", ["as planned", ""], rows)


def area(synthesis: "Synthesis") -> TextTable:
    counts = {
        synthesis.logic_unit: synthesis.logic,
        "flip-flops": synthesis.flip_flops,
        "DSP blocks": synthesis.dsps,
        "block RAMs": synthesis.block_rams,
        "LUT RAMs": synthesis.lut_rams,
    }
    rows = [[name, f"{count:,}"] for name, count in counts.items()]
    if synthesis.mhz:
        seeds = counted(len(synthesis.routes), "seed")
        rows.append(["highest clock", f"{synthesis.mhz:.1f} MHz, the median of {seeds}"])
    rows.append(["tools", "\n".join(synthesis.tools)])
    return TextTable("tt", [f"on {synthesis.device}", ""], rows)
