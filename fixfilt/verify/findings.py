"""The parts of a verification's result: errors against scipy, failures, traces and timing."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from fixfilt.fixed.arrays import Codes, Floats

FailureKind = Literal[
    "mismatch", "unknown", "count", "handshake", "hang", "loop", "timing", "scipy"
]


@dataclass(frozen=True)
class Deviation:
    """How far outputs are from scipy's, in LSB of the output. `+` pools two sets of outputs."""

    count: int = 0
    peak_lsb: float = 0.0
    error_energy: float = 0.0
    signal_energy: float = 0.0

    @classmethod
    def between(cls, outputs: Floats, scipy: Floats) -> "Deviation":
        error = outputs - scipy
        with np.errstate(over="ignore"):
            return cls(
                count=error.size,
                peak_lsb=float(np.abs(error).max(initial=0)),
                error_energy=float(np.square(error).sum()),
                signal_energy=float(np.square(scipy).sum()),
            )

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
        if not self.error_energy:
            return -math.inf
        if not self.signal_energy:
            return math.inf
        return 10 * (math.log10(self.error_energy) - math.log10(self.signal_energy))

    def as_dict(self) -> dict[str, float]:
        return {"peak_lsb": self.peak_lsb, "rms_lsb": self.rms_lsb, "db": self.db}


def _pooled(one: Deviation | None, other: Deviation | None) -> Deviation | None:
    if one is None or other is None:
        return one or other
    return one + other


@dataclass(frozen=True, eq=False)
class Trace:
    """The start of one stimulus and its outputs, in codes. scipy's are floats, or None."""

    input: Codes
    hardware: Codes
    model: Codes
    ideal: Floats | None = None
    quantized: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Failure:
    """The first thing that went wrong in a stimulus.

    Attributes:
        kind: "mismatch" (a wrong value), "unknown" (X or Z), "count" (too few or too many
            outputs), "handshake", "hang", "loop" (simulated time stood still), "timing", or "scipy"
            (equal to the model, but further from scipy than the error bound allows).
        stimulus: The name of the stimulus.
        message: What happened, as a sentence.
        clock: When it happened, in clocks of 10 ns since power-up.
        sample: The model's output frame, counted from the reset. This and the next three are None
            if no single output is at fault.
        channel: The channel of that output.
        expected: The model's code.
        observed: The core's code. None if it had X or Z.
    """

    kind: FailureKind
    stimulus: str
    message: str
    clock: int
    sample: int | None = None
    channel: int | None = None
    expected: int | None = None
    observed: int | None = None


@dataclass(frozen=True, kw_only=True)
class StimulusResult:
    """How one stimulus went, or several of one name. Counts are of samples, over all channels."""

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
    """The same with the quantized coefficients."""
    trace: Trace = field(repr=False)
    """Of the first channel."""
    failure: Failure | None

    def __add__(self, other: "StimulusResult") -> "StimulusResult":
        return replace(
            self,
            inputs=self.inputs + other.inputs,
            outputs=self.outputs + other.outputs,
            mismatches=self.mismatches + other.mismatches,
            overflows=self.overflows + other.overflows,
            ideal=_pooled(self.ideal, other.ideal),
            quantized=_pooled(self.quantized, other.quantized),
            failure=self.failure or other.failure,
        )

    def as_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "inputs": self.inputs,
            "outputs": self.outputs,
            "mismatches": self.mismatches,
            "overflows": self.overflows,
            "passed": self.failure is None,
            "ideal": self.ideal.as_dict() if self.ideal else None,
            "quantized": self.quantized.as_dict() if self.quantized else None,
        }


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Where a core's outputs lie against the model's.

    Attributes:
        latency: Clocks from the last input that an output needs to that output, at full rate.
        phase: A decimator's output m is the filtered input at m * rate + phase.
        decimates: Whether the design has a decimator, so that `phase` means something.
        lead: How many outputs come before the model's first.
        held: How many outputs stay in the core until more input follows.
        zero_extended: The spare bits of a wide output port are zero, not copies of the sign.
        spacing: The fewest clocks from one input to the next.
        exact: False if no alignment gave the model's values, and this one came nearest.
    """

    latency: int
    phase: int = 0
    decimates: bool = False
    lead: int = 0
    held: int = 0
    zero_extended: bool = False
    spacing: int = 1
    exact: bool = True
