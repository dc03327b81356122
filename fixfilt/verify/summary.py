"""A verification in words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from fixfilt.text import counted

if TYPE_CHECKING:
    from fixfilt.verify.result import Deviation, Run, Timing, Verification

_WHERE = {
    "verilator": "Verilog simulated in Verilator",
    "icarus": "Verilog simulated in Icarus",
    "amaranth": "core simulated in Amaranth's simulator, which does not run the Verilog",
}


def _figures(deviation: Deviation) -> list[str]:
    db = f"{deviation.db:.1f}" if math.isfinite(deviation.db) else "-"
    return [f"{deviation.peak_lsb:.3g}", f"{deviation.rms_lsb:.3g}", db]


def _row(run: Run) -> list[str]:
    verdict = "equal" if run.failure is None else run.failure.kind
    verdict = f"{run.mismatches:,} differ" if run.mismatches else verdict
    figures = _figures(run.ideal) if run.ideal and run.ideal.count else ["-"] * 3
    return [run.name, f"{run.outputs:,}", verdict, *figures, f"{run.overflows or '':}"]


def table(result: Verification) -> list[str]:
    """A line for each stimulus. Its deviation is from scipy's ideal filter."""
    head = ["stimulus", "outputs", "model", "peak LSB", "rms LSB", "dB", "overflows"]
    rows = [head, *map(_row, result.runs)]
    widths = [max(len(row[column]) for row in rows) for column in range(len(head))]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def _timing(timing: Timing, style: str) -> str:
    parts = [style, f"latency {counted(timing.latency, 'clock')}"]
    if timing.decimates:
        parts.append(f"decimation phase {timing.phase}")
    if timing.lead:
        parts.append(f"{counted(timing.lead, 'output')} before the model's first")
    if timing.held:
        parts.append(f"{counted(timing.held, 'output')} held until more input follows")
    if timing.zero_extended:
        parts.append("output padded with zeros")
    if timing.spacing > 1:
        parts.append(f"inputs at least {timing.spacing} clocks apart")
    return f"Interface{'' if timing.exact else ', at a best guess'}: {', '.join(parts)}."


def summarize(result: Verification) -> list[str]:
    where = _WHERE[result.simulator]
    if failure := result.failure:
        lines = [f"FAIL: {result.top}, {where}.", f"In `{failure.stimulus}`: {failure.message}"]
    else:
        outputs = counted(result.outputs, "output")
        lines = [f"PASS: {result.top}, {where}. All {outputs} equal the model's."]
    if result.vcd and failure:
        lines.append(f"Waveform: {result.vcd}, at {10 * failure.clock:,} ns.")
    lines += result.hints
    if result.diagnosis:
        lines += [f"  {line}" for line in result.diagnosis.lines()]
    if result.timing and result.style and result.outputs:
        lines.append(_timing(result.timing, result.style))
    for name, deviation in (("ideal", result.ideal), ("quantized", result.quantized)):
        if deviation and not failure:
            peak, rms, db = _figures(deviation)
            relative = f", {db} dB" if db != "-" else ""
            lines.append(
                f"Against scipy, {name} coefficients: peak {peak} LSB, rms {rms} LSB{relative}."
            )
    if not failure and (left_out := [run.name for run in result.runs if not run.ideal]):
        lines.append(
            f"scipy cannot follow an overflow inside the filter, or new coefficients: those "
            f"figures leave out {', '.join(left_out)}."
        )
    lines += result.notes
    if failure and result.log:
        lines += ["The simulation printed:", *(f"  {line}" for line in result.log.splitlines())]
    return lines
