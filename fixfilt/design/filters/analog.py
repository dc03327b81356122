"""The `analog` stage: any analog filter, made digital by a transform or by a fit."""

import cmath
import math
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from fixfilt.design.fields import Hertz, cycles, forbid, one_of, require, text, warp
from fixfilt.design.filters.factoring import ExactSos
from fixfilt.design.filters.magnitude_fit import fitted_rows
from fixfilt.design.filters.s_plane import Transform, analog_of, digital_row, real_factors
from fixfilt.design.schema import Real
from fixfilt.design.sos import Cascade, CascadeSpec
from fixfilt.design.stage import DesignContext
from fixfilt.errors import InputError
from fixfilt.fixed.limits import MAX_ORDER
from fixfilt.fixed.linear import AnalogFilter
from fixfilt.fixed.requirement import Requirement

_MAX_POLYNOMIAL_ORDER = 8  # Past this, the roots of a polynomial in floats are not to be trusted.
_DEFAULT_BAND = 5 / 12  # of the sample rate: 20 kHz at 48 kHz


def _root(value: Any) -> complex:
    try:
        if isinstance(value, list | tuple):
            real, imaginary = value
            value = complex(float(real), float(imaginary))
        root = complex(
            value.replace(" ", "").replace("i", "j") if isinstance(value, str) else value
        )
        if cmath.isfinite(root) and abs(root) < 1e100 and not isinstance(value, bool):
            return root
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError('is not a complex number. Give -10, "-10+200j" or [-10, 200].')


Root = Annotated[complex, PlainValidator(_root), PlainSerializer(lambda r: [r.real, r.imag])]


class Analog(CascadeSpec):
    """Any stable analog filter, as polynomials in s or as zeros and poles in rad/s.

    Give `numerator` and `denominator`; or `zeros`, `poles` and `gain`.

    Args:
        numerator: The numerator's coefficients in s (rad/s), highest power first.
        denominator: The denominator's coefficients, likewise.
        zeros: The zeros in rad/s, as in ["200j", "-200j"].
        poles: The poles in rad/s, as in [-5, "-10+200j", "-10-200j"].
        gain: k of scipy's zeros, poles and gain.
        method: The transform from s to z, or a fit to the magnitude. One of "bilinear", "backward",
            "fitted". Default: "bilinear".
        match_up_to: The top of the band that is compared with the analog response and fitted, in
            hertz. Default: 5/6 of Nyquist.
        prewarp_frequency: Where the bilinear transform is prewarped to match, in hertz.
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
        >>> stage = fixfilt.stages.Analog(numerator=[1], denominator=[1e-3, 1])
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(1000 / (2 * np.pi)):.1f} dB")
        -3.0 dB
    """

    type = "analog"

    numerator: tuple[Real, ...] | None = Field(
        default=None, description="the numerator's coefficients in s (rad/s), highest power first"
    )
    denominator: tuple[Real, ...] | None = Field(
        default=None, description="the denominator's coefficients, likewise"
    )
    zeros: tuple[Root, ...] | None = Field(
        default=None, description='the zeros in rad/s, as in ["200j", "-200j"]'
    )
    poles: tuple[Root, ...] | None = Field(
        default=None, description='the poles in rad/s, as in [-5, "-10+200j", "-10-200j"]'
    )
    gain: Real | None = Field(default=None, description="k of scipy's zeros, poles and gain")
    method: Literal["bilinear", "backward", "fitted"] = Field(
        default="bilinear", description="the transform from s to z, or a fit to the magnitude"
    )
    match_up_to: Hertz | None = Field(
        default=None,
        description="the top of the band that is compared with the analog response and fitted, "
        "in hertz; default: 5/6 of Nyquist",
    )
    prewarp_frequency: Hertz | None = Field(
        default=None, description="where the bilinear transform is prewarped to match, in hertz"
    )

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.method != "bilinear":
            forbid(self, "prewarp_frequency", by=f'method = "{self.method}"')
        if one_of(self, "denominator", "poles") == "poles":
            require(self, "gain", by="`poles`")
            forbid(self, "numerator", by="`poles`")
        else:
            require(self, "numerator", by="`denominator`")
            forbid(self, "zeros", "gain", by="`denominator`")
        return self

    def _analog(self) -> AnalogFilter:
        if self.poles is not None:
            if not self.gain:
                raise InputError("gain = 0 leaves no signal. Give another.")
            return AnalogFilter(self.zeros or (), self.poles, self.gain)
        for key in ("numerator", "denominator"):
            sizes = [abs(c) for c in getattr(self, key) if c]
            if not sizes or len(getattr(self, key)) > _MAX_POLYNOMIAL_ORDER + 1:
                raise InputError(
                    f"{key} = {text(getattr(self, key))} cannot be used. Give 1 to "
                    f"{_MAX_POLYNOMIAL_ORDER + 1} numbers, not all zero; or `zeros` and `poles`."
                )
            if not 1e-100 < min(sizes) <= max(sizes) < 1e100:
                raise InputError(f"`{key}` is out of range. Use sizes of 1e-100 to 1e100, or 0.")
        return analog_of(self.numerator or (), self.denominator or ())

    def prototype(self, context: DesignContext) -> Cascade:
        analog = self._analog()
        rate = float(context.sample_rate)
        if not max(1, len(analog.zeros)) <= len(analog.poles) <= MAX_ORDER:
            raise InputError(
                f"the filter has {len(analog.zeros)} zeros and {len(analog.poles)} poles. "
                f"Give 1 to {MAX_ORDER} poles, and no more zeros than poles."
            )
        for pole in analog.poles:
            if pole.real >= 0:
                raise InputError(
                    f"the pole at {pole:g} rad/s is not stable. Give it a negative real part."
                )
        top = _DEFAULT_BAND
        if self.match_up_to is not None:
            top = cycles("match_up_to", self.match_up_to, rate)
        if self.method == "fitted":
            rows = fitted_rows(analog, rate, top)
        else:
            rows = self._transformed(analog, rate, self.method)
        distance = Requirement(
            name="method", quantity="analog", asked=None, bands=((0.0, top),), binding=False
        )
        return self.cascade(_with_gain_in_front(rows), analog=analog, requirements=[distance])

    def _transformed(self, analog: AnalogFilter, rate: float, method: Transform) -> ExactSos:
        scale = 2 * rate if method == "bilinear" else rate
        if (matched := self.prewarp_frequency) is not None:
            scale = math.tau * matched / warp("prewarp_frequency", matched, rate)
        denominators = real_factors("poles", analog.poles)
        numerators = real_factors("zeros", analog.zeros)
        numerators += [[Fraction(1)]] * (len(denominators) - len(numerators))
        numerators[0] = [Fraction(analog.gain) * each for each in numerators[0]]
        pairs = zip(numerators, denominators, strict=True)
        return [digital_row(*pair, scale, method) for pair in pairs]


def _with_gain_in_front(rows: ExactSos) -> ExactSos:
    """Each numerator is normalized, and the first section gets the whole gain."""
    normalized = []
    gain = Fraction(1)
    for row in rows:
        size = max(map(abs, row[:3])) / row[3]
        normalized.append([b / size for b in row[:3]] + row[3:])
        gain *= size
    if not 1e-280 < abs(gain) < 1e30:
        raise InputError("the filter's gain is absurdly large or small. Check `gain`.")
    normalized[0][:3] = [b * gain for b in normalized[0][:3]]
    return normalized
