"""What quantizing the coefficients does: to the response, to the poles, and to stability."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from fixfilt.analysis.norms.signal_flow import ENTRY, segments
from fixfilt.analysis.norms.stability import UNDECIDED, all_stable
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.linear import Linear
from fixfilt.response.difference import response_error
from fixfilt.response.transfer import quadratic_roots
from fixfilt.text import counted


@dataclass(frozen=True)
class PoleMove:
    """A pole before and after quantization. Of a conjugate pair, the upper one."""

    ideal: complex
    quantized: complex

    @property
    def distance(self) -> float:
        return abs(self.quantized - self.ideal)

    @property
    def relative(self) -> float:
        """The distance over the ideal pole's distance to the unit circle: its bandwidth."""
        return self.distance / max(1 - abs(self.ideal), 1e-16)

    def as_dict(self) -> dict[str, Any]:
        return {
            "ideal": [self.ideal.real, self.ideal.imag],
            "quantized": [self.quantized.real, self.quantized.imag],
            "distance": self.distance,
            "relative": self.relative,
        }


def pole_moves(ideal: Linear, quantized: Linear) -> tuple[PoleMove, ...]:
    """Each ideal pole with the quantized one that it became, whatever the order of the sections."""
    from scipy.optimize import linear_sum_assignment

    before, after = (
        np.array([root for row in linear.sos for root in quadratic_roots(*row[3:])], complex)
        for linear in (ideal, quantized)
    )
    size = max(len(before), len(after))  # A section that only passes its input has poles at 0.
    before, after = (np.pad(roots, (0, size - len(roots))) for roots in (before, after))
    # The pairing with the least sum of squared distances.
    pairs = zip(*linear_sum_assignment(np.abs(before[:, None] - after) ** 2), strict=True)
    moves = (PoleMove(complex(before[i]), complex(after[j])) for i, j in pairs)
    return tuple(move for move in moves if move.ideal.imag >= 0 and (move.ideal or move.quantized))


def _stable(stage: Stage) -> bool | None:
    """Whether neither the input nor a rounding error can grow without bound at the output.

    A segment counts as a whole, so a CIC's combs cancel its integrators.
    """
    rounded = {
        block.path(total.equation.name)
        for block in stage.blocks
        for total in block.sums
        if total.denominator > 1
    }
    return all_stable(
        segment.stable(source)
        for segment in segments(stage.steps)
        for source in (ENTRY, *rounded.intersection(segment.nodes))
    )


@dataclass(frozen=True)
class StageCoefficients:
    """The effects in one stage, numbered from 1."""

    stage: int
    type: str
    response_error: float
    frequency: float
    """Where the response error is largest, in hertz."""
    stable: bool | None
    """From the integer coefficients in the equations. None: a long loop, and not decided."""
    poles: tuple[PoleMove, ...]
    words: tuple[int, ...]
    """The word length of each coefficient."""

    def as_dict(self) -> dict[str, Any]:
        return {
            "stage": self.stage,
            "type": self.type,
            "response_error": self.response_error,
            "frequency": self.frequency,
            "stable": self.stable,
            "poles": [move.as_dict() for move in self.poles],
            "words": list(self.words),
        }

    def __str__(self) -> str:
        parts = []
        if self.stable is None:
            parts.append(UNDECIDED)
        elif not self.stable:
            parts.append("UNSTABLE")
        if self.words:
            count = counted(len(self.words), "coefficient")
            parts.append(f"{count} of up to {max(self.words)} bits")
        if not self.response_error:
            return ", ".join([*parts, "response exact"])
        parts.append(f"response error {self.response_error:.2g} at {self.frequency:.6g} Hz")
        if moved := max((move.relative for move in self.poles), default=0):
            parts.append(f"poles move up to {100 * moved:.2g} % of their distance to the circle")
        return ", ".join(parts)


@dataclass(frozen=True)
class CoefficientEffects:
    """The quantized filter against the ideal one, as a whole and stage by stage."""

    response_error: float
    """The largest |H_quantized - H_ideal| of the chain."""
    frequency: float
    stages: tuple[StageCoefficients, ...]

    @property
    def stable(self) -> bool | None:
        """None if no stage is unstable, but that of some is not decided."""
        return all_stable(stage.stable for stage in self.stages)

    def rows(self) -> list[tuple[str, str]]:
        """A label and a text for each line of `str`."""
        whole = f"{self.response_error:.2g} at {self.frequency:.6g} Hz"
        return [
            ("response error", whole if self.response_error else "none"),
            *((f"stage {stage.stage} ({stage.type})", str(stage)) for stage in self.stages),
        ]

    def as_dict(self) -> dict[str, Any]:
        return {
            "response_error": self.response_error,
            "frequency": self.frequency,
            "stable": self.stable,
            "stages": [stage.as_dict() for stage in self.stages],
        }

    def __str__(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in self.rows())


def _of_stage(number: int, stage: Stage, sample_rate: Fraction) -> StageCoefficients:
    return StageCoefficients(
        number,
        stage.type,
        *response_error([stage.ideal], [stage.quantized], sample_rate),
        stable=_stable(stage),
        poles=pole_moves(stage.ideal, stage.quantized),
        words=tuple(c.format.word for block in stage.blocks for c in block.coefficients.values()),
    )


def chain_error(stages: Sequence[Stage], sample_rate: Fraction) -> tuple[float, float]:
    """`response_error` for a chain of stages."""
    return response_error([s.ideal for s in stages], [s.quantized for s in stages], sample_rate)


def coefficient_effects(datapath: Datapath) -> CoefficientEffects:
    """Response error, pole movement and stability, with the coefficients that are built in."""
    numbered = enumerate(zip(datapath.stages, datapath.stage_rates, strict=False), 1)
    stages = tuple(_of_stage(number, stage, rate) for number, (stage, rate) in numbered)
    if len(stages) == 1:
        return CoefficientEffects(stages[0].response_error, stages[0].frequency, stages)
    return CoefficientEffects(*chain_error(datapath.stages, datapath.sample_rate), stages)
