"""What a verification found."""

import dataclasses
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes
from fixfilt.result import Result
from fixfilt.verify.diagnosis.diagnose import Diagnosis


@dataclass(frozen=True)
class Deviation:
    """How far outputs are from scipy's, in LSB of the output."""

    count: int = 0
    peak_lsb: float = 0.0
    error_energy: float = 0.0
    signal_energy: float = 0.0

    @classmethod
    def between(cls, outputs: NDArray[np.float64], scipy: NDArray[np.float64]) -> "Deviation":
        error = outputs - scipy
        with np.errstate(over="ignore"):
            energies = (float(np.square(values).sum()) for values in (error, scipy))
            return cls(error.size, float(np.abs(error).max(initial=0)), *energies)

    def __add__(self, other: "Deviation") -> "Deviation":
        return Deviation(
            self.count + other.count,
            max(self.peak_lsb, other.peak_lsb),
            self.error_energy + other.error_energy,
            self.signal_energy + other.signal_energy,
        )

    @property
    def rms_lsb(self) -> float:
        return math.sqrt(self.error_energy / max(1, self.count))

    @property
    def db(self) -> float:
        """The power of the error over that of scipy's output."""
        if not self.error_energy or not self.signal_energy:
            return math.inf if self.error_energy else -math.inf
        return 10 * (math.log10(self.error_energy) - math.log10(self.signal_energy))

    def as_dict(self) -> dict[str, float]:
        return {"peak_lsb": self.peak_lsb, "rms_lsb": self.rms_lsb, "db": self.db}


def _both(one: Deviation | None, other: Deviation | None) -> Deviation | None:
    return one + other if one and other else one or other


@dataclass(frozen=True, eq=False)
class Trace:
    """The start of one stimulus on its first channel, in codes. scipy's are floats, or None."""

    input: Codes
    hardware: Codes
    model: Codes
    ideal: NDArray[np.float64] | None
    quantized: NDArray[np.float64] | None


@dataclass(frozen=True, kw_only=True)
class Failure:
    """The first thing that went wrong in a stimulus.

    `kind` is "mismatch", "unknown" (X or Z), "count", "handshake", "hang", "loop" or "timing".
    `sample` counts the model's output frames from the reset, and `clock` clocks of 10 ns.
    """

    kind: str
    stimulus: str
    message: str
    clock: int
    sample: int | None = None
    channel: int | None = None
    expected: int | None = None
    observed: int | None = None


@dataclass(frozen=True, kw_only=True)
class Run:
    """One stimulus, or several of one name. Counts are of samples, over all channels."""

    name: str
    inputs: int
    outputs: int
    mismatches: int
    overflows: int
    """In the model."""
    ideal: Deviation | None
    """From scipy with the ideal coefficients. None if the stimulus rewrites them, or if a
    signal wraps or an inner one clips, which scipy cannot follow."""
    quantized: Deviation | None
    trace: Trace = field(repr=False)
    failure: Failure | None

    def __add__(self, other: "Run") -> "Run":
        counts = ("inputs", "outputs", "mismatches", "overflows")
        return dataclasses.replace(
            self,
            ideal=_both(self.ideal, other.ideal),
            quantized=_both(self.quantized, other.quantized),
            failure=self.failure or other.failure,
            **{name: getattr(self, name) + getattr(other, name) for name in counts},
        )

    def as_dict(self) -> dict[str, Any]:
        counts = ("name", "inputs", "outputs", "mismatches", "overflows")
        return {name: getattr(self, name) for name in counts} | {
            "passed": self.failure is None,
            "ideal": self.ideal and self.ideal.as_dict(),
            "quantized": self.quantized and self.quantized.as_dict(),
        }


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Where a core's outputs lie against the model's."""

    latency: int
    """Clocks from the first input that an output needs, at full rate, to that output."""
    phase: int = 0
    """A decimator's output m is the filtered input at m * rate + phase."""
    decimates: bool = False
    lead: int = 0
    """Outputs that come before the model's first."""
    held: int = 0
    """Outputs that stay in the core until more input follows."""
    zero_extended: bool = False
    """The spare bits of a wide output port are zero, not copies of the sign."""
    spacing: int = 1
    """The fewest clocks from one input to the next."""
    exact: bool = True
    """If not, no alignment gave the model's values, and this one came nearest."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Verification(Result):
    """The verdict on one core. It has `passed` only if every output equalled the model's."""

    top: str
    simulator: str
    """"verilator" or "icarus", which ran the Verilog, or "amaranth", which did not."""
    style: str | None
    """The interface of a user's core. None for the generated one."""
    seed: int
    timing: Timing | None
    runs: tuple[Run, ...]
    failure: Failure | None
    vcd: Path | None = None
    diagnosis: Diagnosis | None = None
    """For a user's core that computes something else."""
    hints: tuple[str, ...] = ()
    """What else is known of a failure."""
    notes: tuple[str, ...] = ()
    """What else was checked, and what could not be."""
    log: str = ""
    """The end of what the simulation printed."""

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
        """From scipy's ideal filter, over the stimuli that it can follow."""
        return self._overall("ideal")

    @property
    def quantized(self) -> Deviation | None:
        """Likewise, from scipy's filter with the quantized coefficients."""
        return self._overall("quantized")

    def _overall(self, reference: str) -> Deviation | None:
        parts = (getattr(run, reference) for run in self.runs)
        total = sum(filter(None, parts), Deviation())
        return total if total.count else None

    def as_dict(self) -> dict[str, Any]:
        plain = ("passed", "top", "simulator", "style", "seed", "inputs", "outputs")
        return {name: getattr(self, name) for name in plain} | {
            "timing": self.timing and dataclasses.asdict(self.timing),
            "ideal": self.ideal and self.ideal.as_dict(),
            "quantized": self.quantized and self.quantized.as_dict(),
            "stimuli": [run.as_dict() for run in self.runs],
            "failure": self.failure and dataclasses.asdict(self.failure),
            "vcd": self.vcd and str(self.vcd),
            "diagnosis": self.diagnosis and self.diagnosis.as_dict(),
            "hints": list(self.hints),
            "notes": list(self.notes),
            "log": self.log,
        }

    def lines(self) -> list[str]:
        """The verdict in words."""
        from fixfilt.verify.summary import summarize

        return summarize(self)

    def table(self) -> list[str]:
        """A line for each stimulus."""
        from fixfilt.verify.summary import table

        return table(self)
