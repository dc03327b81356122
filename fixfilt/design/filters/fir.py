"""Stages with no feedback: the moving average, a FIR filter, and plain decimation."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

from pydantic import Field, field_validator

from fixfilt.design.fields import KeyRange, Rate
from fixfilt.design.schema import Real, Whole, between
from fixfilt.design.stage import DesignContext, Prototype, StageSpec
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_DELAY, MAX_TAPS
from fixfilt.fixed.linear import Linear


@dataclass(frozen=True, kw_only=True)
class Average(Prototype):
    length: int


@dataclass(frozen=True, kw_only=True)
class Taps(Prototype):
    """A FIR filter, whose taps are those of `ideal`."""

    coefficients: Format | None = None

    def has_open_coefficients(self) -> bool:
        return self.coefficients is None


@dataclass(frozen=True, kw_only=True)
class Decimation(Prototype):
    """Keeps every `ideal.down`th sample."""


class MovingAverage(StageSpec):
    """A moving average (boxcar): the mean of the last `length` samples, divided exactly.

    Args:
        length: The number of samples that are averaged. From 1 to 1048576. Required.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.MovingAverage(length=3)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> design.run([30, 30, 30, 60], raw=True).tolist()
        [10, 20, 30, 40]
    """

    type = "moving_average"

    length: Annotated[Whole, between(1, MAX_DELAY), KeyRange(1, MAX_DELAY)] = Field(
        description="the number of samples that are averaged"
    )

    def prototype(self, context: DesignContext) -> Average:
        ideal = Linear(boxcars=(self.length,), gain=Fraction(1, self.length))
        return Average(ideal=ideal, length=self.length)


class Fir(StageSpec):
    """A short FIR filter with your own taps: y[n] = h0 x[n] + h1 x[n-1] + ...

    Args:
        taps: The impulse response, as in [0.25, 0.5, 0.25]. Required.
        coefficients: The format of every tap. Default: the shortest.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.Fir(taps=[0.25, 0.5, 0.25])
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> design.run([100, 0, 0, 0], raw=True).tolist()
        [25, 50, 25, 0]
    """

    type = "fir"

    taps: tuple[Annotated[Real, between(-1e30, 1e30)], ...] = Field(
        description="the impulse response, as in [0.25, 0.5, 0.25]"
    )
    coefficients: Format | None = Field(
        default=None, description="the format of every tap; default: the shortest"
    )

    @field_validator("taps")
    @classmethod
    def _usable(cls, taps: tuple[float, ...]) -> tuple[float, ...]:
        if len(taps) > MAX_TAPS or not any(abs(tap) > 1e-30 for tap in taps):
            raise ValueError(f"cannot be used. Give 1 to {MAX_TAPS} taps, not all zero.")
        return taps

    def prototype(self, context: DesignContext) -> Taps:
        return Taps(ideal=Linear(taps=self.taps), coefficients=self.coefficients)


class Decimate(StageSpec):
    """A downsampler, which keeps samples 0, `rate`, 2·`rate`, ...

    It filters nothing: put a low-pass stage before it.

    Args:
        rate: The decimation ratio: inputs for each output. From 1 to 1048576. Required.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.Decimate(rate=2)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> design.run([1, 2, 3, 4, 5], raw=True).tolist()
        [1, 3, 5]
    """

    type = "decimate"

    rate: Rate = Field(description="the decimation ratio: inputs for each output")

    def prototype(self, context: DesignContext) -> Decimation:
        return Decimation(ideal=Linear(down=self.rate))
