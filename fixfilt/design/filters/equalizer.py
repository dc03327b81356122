"""Notch, peaking, shelving and all-pass sections: bilinear transforms prewarped at `frequency`."""

import math
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fixfilt.design.fields import (
    GainDb,
    Hertz,
    KeyRange,
    Octaves,
    Quality,
    forbid,
    lowest_frequency,
    octave_width,
    one_of,
    text,
    warp,
)
from fixfilt.design.filters.s_plane import Polynomial, analog_of, digital_row
from fixfilt.design.schema import Real, Whole, between
from fixfilt.design.shape import ShapeRequirements
from fixfilt.design.sos import Cascade, CascadeSpec
from fixfilt.design.stage import DesignContext
from fixfilt.errors import InputError

QConvention = Literal["denominator", "numerator", "symmetric"]
Order = Annotated[Whole, between(1, 2), KeyRange(1, 2)]

# The denominator's Q is the stated one times the centre gain to this power.
_GAIN_POWER = {"denominator": 0.0, "symmetric": 0.5, "numerator": 1.0}


class _AnalogSection(CascadeSpec):
    frequency: Hertz = Field(description="the centre frequency, in hertz")

    def _polynomials(self, sample_rate: Fraction) -> tuple[Polynomial, Polynomial]:
        """The analog section, with `frequency` at 1 rad/s."""
        raise NotImplementedError

    def _gain_frequency(self, sample_rate: Fraction) -> float:
        """Where the gain is `gain_db`, in hertz."""
        return self.frequency

    def prototype(self, context: DesignContext) -> Cascade:
        rate = context.sample_rate
        lowest = lowest_frequency(getattr(self, "order", 2))
        scale = 1 / warp("frequency", self.frequency, rate, lowest)
        numerator, denominator = self._polynomials(rate)
        requirements = []
        if (decibels := getattr(self, "gain_db", None)) is not None:
            shape = ShapeRequirements(self, rate)
            requirements.append(shape.gain(decibels, self._gain_frequency(rate)))
        return self.cascade(
            [digital_row(numerator, denominator, scale)],
            analog=analog_of(numerator, denominator, math.tau * self.frequency),
            requirements=requirements,
        )


class _Resonant(_AnalogSection):
    q: Quality | None = Field(default=None, description="the quality factor of the analog section")
    bandwidth: Hertz | None = Field(
        default=None, description="the width between the band's edges in hertz, in place of `q`"
    )
    octaves: Octaves | None = Field(
        default=None, description="that width in octaves, in place of `q`"
    )

    def _inverse_q(self, sample_rate: Fraction, cookbook: bool = False) -> float:
        theta = math.tau * self.frequency / float(sample_rate)
        if self.bandwidth is not None:
            return 2 * warp("bandwidth", self.bandwidth, sample_rate) / math.sin(theta)
        if self.octaves is None:
            return 1 / (self.q or 1)
        if cookbook:
            return 2 * math.sinh(min(20, math.log(2) / 2 * self.octaves * theta / math.sin(theta)))
        return 2 * octave_width(math.tan(theta / 2), self.octaves) / math.sin(theta)


class _Bell(_Resonant):
    q_convention: QConvention = Field(
        default="denominator", description="the polynomial that the width belongs to"
    )

    @property
    def _gain(self) -> float:
        decibels = getattr(self, "gain_db", None)
        return 0.0 if decibels is None else 10 ** (decibels / 20)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        one_of(self, "q", "bandwidth", "octaves")
        if self._gain == 0 and self.q_convention != "denominator":
            raise InputError(
                f'q_convention = "{self.q_convention}" has no meaning for an infinitely deep '
                'notch. Give a `gain_db`, or use "denominator".'
            )
        return self

    def _polynomials(self, sample_rate: Fraction) -> tuple[Polynomial, Polynomial]:
        width = self._inverse_q(sample_rate, cookbook=self.q_convention == "symmetric")
        width /= self._gain ** _GAIN_POWER[self.q_convention]
        return (1, self._gain * width, 1), (1, width, 1)


class Notch(_Bell):
    """A notch, which removes one frequency and has unity gain at DC and Nyquist.

    It is (s² + 1)/(s² + s/Q + 1), prewarped at `frequency`. Give the width as one of `q`,
    `bandwidth` and `octaves`.

    Args:
        frequency: The centre frequency, in hertz. Required.
        gain_db: The gain at the centre, in dB. Default: a true zero.
        q_convention: The polynomial that the width belongs to. One of "denominator", "numerator",
            "symmetric". Default: "denominator".
        q: The quality factor of the analog section.
        bandwidth: The width between the band's edges in hertz, in place of `q`.
        octaves: That width in octaves, in place of `q`.
        form: The structure of every section. One of "df1", "df2", "df2t", "delta". Default: the
            cheapest for each.
        coefficients: The format of every coefficient. Default: the shortest for each.
        state: The format of every stored signal. Default: automatic for each.
        error_feedback: Feed DF1's rounding error back. Default: where it is cheaper.
        writable: Make the coefficients writable at run time. Default: False.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.Notch(frequency=1000, q=10, gain_db=-20)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(1000):.1f} dB")
        -20.0 dB
    """

    type = "notch"

    gain_db: Annotated[Real, between(-240, 0), KeyRange(-240, 0, "dB")] | None = Field(
        default=None, description="the gain at the centre, in dB; default: a true zero"
    )


class Peaking(_Bell):
    """A peaking equalizer (bell), with unity gain at DC and Nyquist.

    It is (s² + gs/Q + 1)/(s² + s/Q + 1), prewarped at `frequency`. Give the width as one of `q`,
    `bandwidth` and `octaves`.

    Args:
        gain_db: The gain at the centre, in dB. Required.
        frequency: The centre frequency, in hertz. Required.
        q_convention: The polynomial that the width belongs to. One of "denominator", "numerator",
            "symmetric". Default: "denominator".
        q: The quality factor of the analog section.
        bandwidth: The width between the band's edges in hertz, in place of `q`.
        octaves: That width in octaves, in place of `q`.
        form: The structure of every section. One of "df1", "df2", "df2t", "delta". Default: the
            cheapest for each.
        coefficients: The format of every coefficient. Default: the shortest for each.
        state: The format of every stored signal. Default: automatic for each.
        error_feedback: Feed DF1's rounding error back. Default: where it is cheaper.
        writable: Make the coefficients writable at run time. Default: False.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.Peaking(frequency=1000, q=2, gain_db=6)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(1000):.1f} dB")
        6.0 dB
    """

    type = "peaking"

    gain_db: GainDb = Field(description="the gain at the centre, in dB")


class Allpass(_Resonant):
    """An all-pass filter: unity gain everywhere, and -90° at `frequency` for each order.

    For order 2, give the width as one of `q`, `bandwidth` and `octaves`.

    Args:
        frequency: The centre frequency, in hertz. Required.
        order: The order of the section. From 1 to 2. Default: 2.
        q: The quality factor of the analog section.
        bandwidth: The width between the band's edges in hertz, in place of `q`.
        octaves: That width in octaves, in place of `q`.
        form: The structure of every section. One of "df1", "df2", "df2t", "delta". Default: the
            cheapest for each.
        coefficients: The format of every coefficient. Default: the shortest for each.
        state: The format of every stored signal. Default: automatic for each.
        error_feedback: Feed DF1's rounding error back. Default: where it is cheaper.
        writable: Make the coefficients writable at run time. Default: False.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.Allpass(frequency=1000, order=1)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{np.degrees(design.response().phase(1000)):.0f} degrees")
        -90 degrees
    """

    type = "allpass"

    order: Order = Field(default=2, description="the order of the section")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.order == 1:
            forbid(self, "q", "bandwidth", "octaves", by="order = 1")
        else:
            one_of(self, "q", "bandwidth", "octaves")
        return self

    def _polynomials(self, sample_rate: Fraction) -> tuple[Polynomial, Polynomial]:
        if self.order == 1:
            return (-1, 1), (1, 1)
        width = self._inverse_q(sample_rate)
        return (1, -width, 1), (1, width, 1)


class _Shelf(_AnalogSection):
    frequency: Hertz = Field(description="where the gain is half of `gain_db`, in hertz")
    gain_db: GainDb = Field(description="the shelf's gain, in dB")
    order: Order = Field(default=2, description="the order of the section")
    q: Quality | None = Field(
        default=None,
        description="the quality factor; default: 1/√2, the steepest with no overshoot",
    )
    slope: Annotated[Real, between(0.001, 100), KeyRange(0.001, 100)] | None = Field(
        default=None, description="the shelf slope S of the Audio EQ Cookbook, in place of `q`"
    )

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.order == 1:
            forbid(self, "q", "slope", by="order = 1")
        one_of(self, "q", "slope", optional=True)
        return self

    def _low_shelf(self) -> tuple[Polynomial, Polynomial]:
        root = 10 ** (self.gain_db / 40)
        if self.order == 1:
            return (1, root), (1, 1 / root)
        both = root + 1 / root
        # This is 1/Q².
        square = self.q**-2 if self.q else both * (1 / (self.slope or 1) - 1) + 2
        if square <= 0:
            raise InputError(
                f"slope = {text(self.slope)} is too steep for gain_db = {text(self.gain_db)}. "
                f"Use more than 0 and less than {both / (both - 2):.5g}."
            )
        return (1, math.sqrt(root * square), root), (1, math.sqrt(square / root), 1 / root)


class Lowshelf(_Shelf):
    """A low shelf: `gain_db` at DC and unity at Nyquist, as in the Audio EQ Cookbook.

    Args:
        frequency: Where the gain is half of `gain_db`, in hertz. Required.
        gain_db: The shelf's gain, in dB. Required.
        order: The order of the section. From 1 to 2. Default: 2.
        q: The quality factor. Default: 1/√2, the steepest with no overshoot.
        slope: The shelf slope S of the Audio EQ Cookbook, in place of `q`.
        form: The structure of every section. One of "df1", "df2", "df2t", "delta". Default: the
            cheapest for each.
        coefficients: The format of every coefficient. Default: the shortest for each.
        state: The format of every stored signal. Default: automatic for each.
        error_feedback: Feed DF1's rounding error back. Default: where it is cheaper.
        writable: Make the coefficients writable at run time. Default: False.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.Lowshelf(frequency=500, gain_db=-6)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(0):.1f} dB")
        -6.0 dB
    """

    type = "lowshelf"

    def _polynomials(self, sample_rate: Fraction) -> tuple[Polynomial, Polynomial]:
        return self._low_shelf()

    def _gain_frequency(self, sample_rate: Fraction) -> float:
        return 0.0


class Highshelf(_Shelf):
    """A high shelf: unity at DC and `gain_db` at Nyquist, as in the Audio EQ Cookbook.

    Args:
        frequency: Where the gain is half of `gain_db`, in hertz. Required.
        gain_db: The shelf's gain, in dB. Required.
        order: The order of the section. From 1 to 2. Default: 2.
        q: The quality factor. Default: 1/√2, the steepest with no overshoot.
        slope: The shelf slope S of the Audio EQ Cookbook, in place of `q`.
        form: The structure of every section. One of "df1", "df2", "df2t", "delta". Default: the
            cheapest for each.
        coefficients: The format of every coefficient. Default: the shortest for each.
        state: The format of every stored signal. Default: automatic for each.
        error_feedback: Feed DF1's rounding error back. Default: where it is cheaper.
        writable: Make the coefficients writable at run time. Default: False.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.Highshelf(frequency=5000, gain_db=-6)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(24000):.1f} dB")
        -6.0 dB
    """

    type = "highshelf"

    def _polynomials(self, sample_rate: Fraction) -> tuple[Polynomial, Polynomial]:
        numerator, denominator = self._low_shelf()
        return numerator[::-1], denominator[::-1]

    def _gain_frequency(self, sample_rate: Fraction) -> float:
        return float(sample_rate) / 2
