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
    """The mean of the last `length` samples, divided exactly."""

    type = "moving_average"

    length: Annotated[Whole, between(1, MAX_DELAY), KeyRange(1, MAX_DELAY)] = Field(
        description="how many samples are averaged"
    )

    def prototype(self, context: DesignContext) -> Average:
        ideal = Linear(boxcars=(self.length,), gain=Fraction(1, self.length))
        return Average(ideal=ideal, length=self.length)


class Fir(StageSpec):
    """y = h0 x + h1 x1 + ...: a short FIR filter with your own taps."""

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
    """Keeps samples 0, `rate`, 2·`rate`, ... It filters nothing: put a low-pass stage before it."""

    type = "decimate"

    rate: Rate = Field(description="how many inputs give one output")

    def prototype(self, context: DesignContext) -> Decimation:
        return Decimation(ideal=Linear(down=self.rate))
