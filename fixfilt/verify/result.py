"""The result of a verification, as data and as text."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fixfilt.result import Result
from fixfilt.text import aligned, counted
from fixfilt.verify.diagnosis.diagnose import Diagnosis
from fixfilt.verify.findings import Deviation, Failure, StimulusResult, Timing

_WHAT_RAN = {
    "verilator": "Verilog simulated in Verilator",
    "icarus": "Verilog simulated in Icarus",
    "amaranth": "core simulated in Amaranth's simulator, which does not run the Verilog",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Verification(Result):
    """What `Design.verify` found. It is true only if every output equalled the model's.

    The outputs must also lie within the error bound of scipy's. Whether the filter meets its spec
    is for `Design.analyze` to say.

    Attributes:
        passed: Whether the core gave outputs, and nothing failed.
        top: The name of the module that was simulated.
        simulator: "verilator" or "icarus", which ran the Verilog, or "amaranth", which did not.
        style: The interface of a user's core: "valid/ready", "valid strobe" or "one sample per
            clock". None for the generated core.
        seed: The seed that repeats this run.
        inputs: How many samples were sent, over all stimuli and channels.
        outputs: How many outputs were compared.
        ideal: The error against scipy with the ideal coefficients, as `peak_lsb`, `rms_lsb` and
            `db`. It covers the stimuli that scipy can follow, and is None if there is none.
        quantized: The same with the quantized coefficients.
        timing: The core's `latency` in clocks and decimation `phase`, among others.
        runs: The counts and errors for each stimulus.
        failure: The first thing that went wrong, with its `kind`, `stimulus` and `message`; or
            None.
        vcd: The waveform of the failure, if one was written.
        diagnosis: For a user's core that computes something else, what it computes.
        hints: What else is known of a failure.
        notes: What else was checked, and what could not be.
        log: The end of what the simulation printed.

    Example:
        >>> design = fixfilt.create({"type": "lpf1", "alpha": 0.5}, sample_rate=1000, input="s8/7")
        >>> result = design.verify(simulator="amaranth", effort="quick")
        >>> result.passed, result.failure, result.runs[0].name
        (True, None, 'impulse')
    """

    top: str
    simulator: str
    style: str | None
    seed: int
    timing: Timing
    runs: tuple[StimulusResult, ...]
    failure: Failure | None
    vcd: Path | None = None
    diagnosis: Diagnosis | None = None
    hints: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    log: str = ""

    @property
    def passed(self) -> bool:
        return self.failure is None and self.outputs > 0

    @property
    def inputs(self) -> int:
        return sum(run.inputs for run in self.runs)

    @property
    def outputs(self) -> int:
        return sum(run.outputs for run in self.runs)

    @property
    def ideal(self) -> Deviation | None:
        return _overall(run.ideal for run in self.runs)

    @property
    def quantized(self) -> Deviation | None:
        return _overall(run.quantized for run in self.runs)

    def as_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "top": self.top,
            "simulator": self.simulator,
            "style": self.style,
            "seed": self.seed,
            "inputs": self.inputs,
            "outputs": self.outputs,
            "timing": asdict(self.timing),
            "ideal": self.ideal.as_dict() if self.ideal else None,
            "quantized": self.quantized.as_dict() if self.quantized else None,
            "stimuli": [run.as_dict() for run in self.runs],
            "failure": asdict(self.failure) if self.failure else None,
            "vcd": str(self.vcd) if self.vcd else None,
            "diagnosis": self.diagnosis.as_dict() if self.diagnosis else None,
            "hints": list(self.hints),
            "notes": list(self.notes),
            "log": self.log,
        }

    def lines(self, *, conclusive: bool = True) -> list[str]:
        """The result as lines of text.

        Args:
            conclusive: Open with PASS if it passed. False suits a caller with more to check.
        """
        lines = [*self._verdict_lines(conclusive), *self.hints]
        if self.diagnosis:
            lines += [f"  {line}" for line in self.diagnosis.lines()]
        if self.style and self.outputs:
            lines.append(_interface_line(self.timing, self.style))
        if not self.failure:
            lines += self._scipy_lines()
        lines += self.notes
        if self.failure and self.log:
            lines.append("The simulation printed:")
            lines += [f"  {line}" for line in self.log.splitlines()]
        return lines

    def table(self) -> list[str]:
        """A line for each stimulus. Its error is against scipy with the ideal coefficients."""
        head = ["stimulus", "outputs", "model", "peak LSB", "rms LSB", "dB", "overflows"]
        rows = [head, *map(_table_row, self.runs)]
        return aligned(rows, right=range(1, len(head)), indent="").splitlines()

    def _verdict_lines(self, conclusive: bool) -> list[str]:
        what = f"{self.top}, {_WHAT_RAN[self.simulator]}"
        if not self.failure:
            opening = "PASS" if conclusive else "Verified"
            return [f"{opening}: {what}. All {counted(self.outputs, 'output')} equal the model's."]
        lines = [f"FAIL: {what}.", f"In `{self.failure.stimulus}`: {self.failure.message}"]
        if self.vcd:
            lines.append(f"Waveform: {self.vcd}, at {10 * self.failure.clock:,} ns.")
        return lines

    def _scipy_lines(self) -> list[str]:
        lines = []
        for name, deviation in (("ideal", self.ideal), ("quantized", self.quantized)):
            if deviation:
                peak, rms, db = _deviation_cells(deviation)
                relative = f", {db} dB" if math.isfinite(deviation.db) else ""
                lines.append(
                    f"Against scipy, {name} coefficients: peak {peak} LSB, rms {rms} LSB{relative}."
                )
        if left_out := [run.name for run in self.runs if not run.ideal]:
            lines.append(
                f"scipy cannot follow an overflow inside the filter, or new coefficients: those "
                f"figures leave out {', '.join(left_out)}."
            )
        return lines


def _overall(deviations: Iterable[Deviation | None]) -> Deviation | None:
    total = sum(filter(None, deviations), Deviation())
    return total if total.count else None


def _deviation_cells(deviation: Deviation | None) -> list[str]:
    """The peak, the rms and the level in dB."""
    if deviation is None or not deviation.count:
        return ["-", "-", "-"]
    db = f"{deviation.db:.1f}" if math.isfinite(deviation.db) else "-"
    return [f"{deviation.peak_lsb:.3g}", f"{deviation.rms_lsb:.3g}", db]


def _table_row(run: StimulusResult) -> list[str]:
    if run.mismatches:
        verdict = f"{run.mismatches:,} differ"
    elif run.failure:
        verdict = run.failure.kind
    else:
        verdict = "equal"
    overflows = str(run.overflows) if run.overflows else ""
    return [run.name, f"{run.outputs:,}", verdict, *_deviation_cells(run.ideal), overflows]


def _interface_line(timing: Timing, style: str) -> str:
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
    title = "Interface" if timing.exact else "Interface, at a best guess"
    return f"{title}: {', '.join(parts)}."
