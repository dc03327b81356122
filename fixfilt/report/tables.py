"""The tables of the report and the explorer, as plain text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fixfilt.analysis.tables import budget_table, noise_rows, range_table
from fixfilt.fixed.datapath import Datapath
from fixfilt.report.chain import Chain
from fixfilt.report.signals import SignalRun
from fixfilt.response.characteristics import characteristics as characteristics_of
from fixfilt.response.frequency import Response
from fixfilt.response.step import transient
from fixfilt.sizing.cost import coefficient_bits, state_bits
from fixfilt.text import counted, number, si
from fixfilt.verdict.analysis import Analysis

if TYPE_CHECKING:
    from fixfilt.hdl.plan import Plan
    from fixfilt.hdl.synth.result import Synthesis
    from fixfilt.verify.findings import Deviation
    from fixfilt.verify.result import Verification


@dataclass(frozen=True)
class TextTable:
    """The cells of a table.

    Attributes:
        kinds: A letter for each column, which is its CSS class: t for text, c for code, n for a
            number.
        head: The heading of each column.
        rows: The cells, row by row.
        flagged: For each row, whether it needs the reader's attention.
    """

    kinds: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    flagged: Sequence[bool] = ()


def _metrics(response: Response) -> dict[str, str]:
    with np.errstate(all="ignore"):
        rows = characteristics_of(response).rows()
        if math.isfinite(response.settling.time_constant):
            rows += transient(response).rows()
    return dict(rows)


def characteristics(chain: Chain) -> TextTable:
    """The characteristic values of each version, side by side."""
    columns = {name: _metrics(response) for name, response in chain.responses.items()}
    labels = dict.fromkeys(label for name in ("ideal", *columns) for label in columns[name])
    rows = [[label, *(column.get(label, "") for column in columns.values())] for label in labels]
    return TextTable("t" * (1 + len(columns)), ["", *columns], rows)


def margins(analysis: Analysis, stage: int) -> TextTable:
    """A stage's margins to the three limits of its tolerance scheme."""
    check = analysis.schemes[stage]
    limits = {"top of the passband": check.top, "ripple": check.ripple, "stopband": check.stopband}
    rows = [[name, number(m.db, 3), si(m.frequency, "Hz")] for name, m in limits.items()]
    missed = [margin.db < 0 and not check.passed for margin in limits.values()]
    return TextTable("tnn", ["limit", "margin (dB)", "nearest at"], rows, missed)


def stages(datapath: Datapath) -> TextTable:
    """Each stage's type and sample rates, and what sizing chose for it."""
    rates = [si(rate, "Hz") for rate in datapath.stage_rates]
    rows = []
    for index, stage in enumerate(datapath.stages):
        rate_in, rate_out = rates[index : index + 2]
        rate = rate_in if rate_in == rate_out else f"{rate_in} → {rate_out}"
        rows.append([str(index + 1), stage.type, rate, "\n".join(stage.choices)])
    return TextTable("tcct", ["stage", "type", "rate", "what fixfilt chose"], rows)


def coefficients(datapath: Datapath) -> TextTable:
    """Every coefficient, as an integer and as a value."""
    sources = {"fixed": "", "port": " (writable)", "rate": " (set by the rate)"}
    rows = [
        [block.path(name) + sources[c.source], str(c.format), str(c.code), number(c.value, 10)]
        for block in datapath.blocks
        for name, c in block.coefficients.items()
    ]
    return TextTable("ccnn", ["coefficient", "format", "integer", "value"], rows)


def ranges(analysis: Analysis) -> TextTable:
    """Each signal's range and overflow verdict."""
    bounds = analysis.bounds
    head, *rows = range_table(bounds, analysis.witnesses)
    return TextTable("ccnnt", head, rows, [path in bounds.unless for path in bounds.nodes])


def budget(analysis: Analysis) -> TextTable:
    """Each quantizer's part of the error."""
    head, *rows = budget_table(analysis.bounds, analysis.noise, analysis.measured)
    return TextTable("cnnnn", ["source of error (LSB)", *head[1:]], rows)


def noise(analysis: Analysis) -> TextTable:
    """The predicted and the measured noise."""
    return TextTable("tt", ["noise", ""], noise_rows(analysis.noise, analysis.measured))


def cycles(analysis: Analysis) -> TextTable:
    """Limit cycles, dead bands and overflow oscillations."""
    return TextTable("tt", ["cycles", ""], analysis.cycles.rows())


def deviations(run: SignalRun) -> TextTable:
    """How far the model is from scipy on a test signal."""
    rows = [[f"{name} coefficients", *_deviation(each)] for name, each in run.deviations.items()]
    return TextTable("tnnn", ["against", "peak (LSB)", "rms (LSB)", "error/signal (dB)"], rows)


def _deviation(deviation: "Deviation | None") -> list[str]:
    """Three cells: the peak, the rms, and the error against the signal in dB."""
    if deviation is None or not deviation.count:
        return ["", "", ""]
    level = f"{deviation.db:.1f}" if math.isfinite(deviation.db) else ""
    return [number(deviation.peak_lsb, 3), number(deviation.rms_lsb, 3), level]


def stimuli(verification: "Verification") -> TextTable:
    """The outcome of each stimulus of a verification."""
    rows = []
    for run in verification.runs:
        if run.mismatches:
            verdict = f"{run.mismatches:,} differ"
        else:
            verdict = "equal" if run.failure is None else run.failure.kind
        from_ideal = _deviation(run.ideal)
        peak_from_quantized = _deviation(run.quantized)[0]
        overflows = str(run.overflows or "")
        outputs = f"{run.outputs:,}"
        rows.append([run.name, outputs, verdict, *from_ideal, peak_from_quantized, overflows])
    head = ["stimulus", "outputs", "against the model", "peak from ideal (LSB)", "rms (LSB)"]
    head += ["error/signal (dB)", "peak from quantized (LSB)", "overflows"]
    return TextTable("tntnnnnn", head, rows, [run.failure is not None for run in verification.runs])


def _state_text(datapath: Datapath) -> str:
    bits = state_bits(datapath)
    if datapath.channels == 1:
        return counted(bits, "bit")
    return f"{counted(bits, 'bit')} per channel, {bits * datapath.channels:,} in all"


def _coefficients_text(datapath: Datapath) -> str:
    count = sum(len(block.coefficients) for block in datapath.blocks)
    return f"{count}, of {counted(coefficient_bits(datapath), 'bit')} in all" if count else "0"


def timing(datapath: Datapath, plan: "Plan") -> TextTable:
    """The core's timing and storage, before synthesis."""
    clock = datapath.target.clock
    latency = counted(plan.latency, "clock")
    if clock:
        latency += f", {si(plan.latency / clock, 's', 3)} at {si(clock, 'Hz')}"
    rows = [
        ["architecture, by stage", ", ".join(plan.architectures)],
        ["latency", latency],
        ["between two inputs", counted(plan.clocks_per_sample, "clock")],
        ["slowest clock that keeps up", si(plan.least_clock, "Hz")],
        ["start-up after a reset", counted(plan.startup, "clock")],
        [f"multipliers of {datapath.target.dsp_width} bits", str(plan.multipliers)],
        ["filter state", _state_text(datapath)],
        ["coefficients", _coefficients_text(datapath)],
    ]
    return TextTable("tt", ["as planned", ""], rows)


def area(synthesis: "Synthesis") -> TextTable:
    """What synthesis used, and the clock rate that it reached."""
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
