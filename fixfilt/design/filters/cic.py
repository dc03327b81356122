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

    order: CicOrder = Field(description="N, the number of integrators and of combs")
    rate: Rate = Field(description="R, the decimation or interpolation ratio")
    delay: CicDelay = Field(default=1, description="M, the differential delay of each comb")
    gain: Literal["exact", "shift", "none"] = Field(
        default="exact",
        description="make the DC gain unity, shift it to at most unity, or leave it",
    )
    rates: tuple[Rate, ...] | None = Field(
        default=None,
        description='the ratios that can be set at run time, as [8, 16, 32] or "8..32"',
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
        gain = (rate * self.delay) ** self.order
        return gain // rate if self.interpolates else gain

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
    """A CIC decimator: N integrators, downsampling by R, and N combs of delay M.

    Args:
        order: N, the number of integrators and of combs. From 1 to 16. Required.
        rate: R, the decimation or interpolation ratio. From 1 to 1048576. Required.
        prune: Drop low bits along the chain: true for Hogenauer's widths, or "unbiased" for no more
            than leaves no offset and an error under 1 LSB. Default: False.
        delay: M, the differential delay of each comb. From 1 to 1024. Default: 1.
        gain: Make the DC gain unity, shift it to at most unity, or leave it. One of "exact",
            "shift", "none". Default: "exact".
        rates: The ratios that can be set at run time, as [8, 16, 32] or "8..32". From 1 to 1048576.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.CicDecimator(order=4, rate=25)
        >>> design = fixfilt.create(stage, sample_rate=1_200_000, input="s16/15")
        >>> int(design.output_rate)
        48000
    """

    type = "cic_decimator"

    prune: bool | Literal["unbiased"] = Field(
        default=False,
        description="drop low bits along the chain: true for Hogenauer's widths, or "
        '"unbiased" for no more than leaves no offset and an error under 1 LSB',
    )


class CicInterpolator(CicSpec):
    """A CIC interpolator: N combs of delay M, upsampling by R, and N integrators.

    Args:
        order: N, the number of integrators and of combs. From 1 to 16. Required.
        rate: R, the decimation or interpolation ratio. From 1 to 1048576. Required.
        delay: M, the differential delay of each comb. From 1 to 1024. Default: 1.
        gain: Make the DC gain unity, shift it to at most unity, or leave it. One of "exact",
            "shift", "none". Default: "exact".
        rates: The ratios that can be set at run time, as [8, 16, 32] or "8..32". From 1 to 1048576.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.CicInterpolator(order=2, rate=4)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> design.run([400, 400], raw=True).tolist()
        [100, 200, 300, 400, 400, 400, 400, 400]
    """

    type = "cic_interpolator"


@dataclass(frozen=True, kw_only=True)
class Cic(Prototype):
    keys: CicSpec

    def has_gain_table(self) -> bool:
        return self.keys.rates is not None and self.keys.gain == "exact"

    def can_add_guard_bits(self, *, error_is_stated: bool, output_is_stated: bool) -> bool:
        prune = isinstance(self.keys, CicDecimator) and self.keys.prune
        # With a stated output and no error target, `prune = true` means Hogenauer's widths.
        return prune == "unbiased" or (bool(prune) and (error_is_stated or not output_is_stated))
