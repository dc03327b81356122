"""CIC decimators and interpolators."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from fixfilt.design.fields import CicDelay, CicOrder, Rate
from fixfilt.design.stage import DesignContext, Prototype, StageSpec
from fixfilt.errors import InputError
from fixfilt.fixed.limits import MAX_RATE_SETTINGS
from fixfilt.fixed.linear import Linear


class CicSpec(StageSpec):
    """The keys of both kinds of CIC filter."""

    order: CicOrder = Field(description="the number of integrators, and of combs")
    rate: Rate = Field(description="the factor by which the sample rate changes")
    delay: CicDelay = Field(1, description="each comb's delay")
    gain: Literal["exact", "shift", "none"] = Field(
        "exact", description="unity at DC, scaled by a power of two, or left as it is"
    )
    rates: tuple[Rate, ...] | None = Field(
        None, description='the rates that can be set at run time, as [8, 16, 32] or "8..32"'
    )

    @field_validator("rates", mode="before")
    @classmethod
    def _range_of_rates(cls, rates: object) -> object:
        if not isinstance(rates, str | range):
            return rates
        if isinstance(rates, str):
            match = re.fullmatch(r"\s*(\d{1,9})\s*\.\.\s*(\d{1,9})\s*", rates)
            if not match:
                raise ValueError('is no range. Write "8..32", or a list as [8, 16, 32].')
            rates = range(int(match[1]), int(match[2]) + 1)
        return list(rates[: MAX_RATE_SETTINGS + 1])

    @model_validator(mode="after")
    def _rate_among_rates(self) -> Self:
        if len(self.settings) > MAX_RATE_SETTINGS:
            raise InputError(f"`rates` has more than {MAX_RATE_SETTINGS} rates. List fewer.")
        if self.rate not in self.settings:
            raise InputError(
                f"rate = {self.rate} is not among `rates`. Add it there: "
                "the other stages are designed for that rate."
            )
        return self

    @property
    def settings(self) -> list[int]:
        """Every rate that the filter must work at."""
        return [self.rate] if self.rates is None else sorted(set(self.rates))

    @property
    def interpolates(self) -> bool:
        return isinstance(self, CicInterpolator)

    def raw_gain(self, rate: int) -> int:
        """The gain at DC before it is corrected."""
        return (rate * self.delay) ** self.order // (rate if self.interpolates else 1)

    def divisor(self, rate: int) -> int:
        """What the `gain` key divides by."""
        raw = self.raw_gain(rate)
        return {"exact": raw, "shift": 1 << (raw - 1).bit_length(), "none": 1}[self.gain]

    def linear(self, rate: int) -> Linear:
        return Linear(
            boxcars=(rate * self.delay,) * self.order,
            gain=Fraction(1, self.divisor(rate)),
            up=rate if self.interpolates else 1,
            down=1 if self.interpolates else rate,
        )

    def prototype(self, context: DesignContext) -> "Cic":
        return Cic(ideal=self.linear(self.rate), keys=self)


class CicDecimator(CicSpec):
    """`order` integrators, a rate change of `rate`, and `order` combs of `delay` samples."""

    type = "cic_decimator"

    prune: bool = Field(False, description="drop low bits along the chain, by Hogenauer's rule")


class CicInterpolator(CicSpec):
    """`order` combs of `delay` samples, a rate change of `rate`, and `order` integrators."""

    type = "cic_interpolator"


@dataclass(frozen=True, kw_only=True)
class Cic(Prototype):
    keys: CicSpec

    def can_add_guard_bits(self, *, error_is_stated: bool, output_is_stated: bool) -> bool:
        # With a stated output and no error target, `prune` means Hogenauer's widths.
        pruned = isinstance(self.keys, CicDecimator) and self.keys.prune
        return pruned and (error_is_stated or not output_is_stated)
