"""Analog filters made digital, by the bilinear transform or the backward difference."""

import cmath
import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from fixfilt.design.fields import Hertz, forbid, one_of, require, text, warp
from fixfilt.design.schema import Real
from fixfilt.design.sos import Cascade, CascadeSpec
from fixfilt.design.stage import DesignContext
from fixfilt.errors import InputError
from fixfilt.fixed.limits import MAX_ORDER
from fixfilt.fixed.linear import AnalogFilter
from fixfilt.response.transfer import quadratic_roots

Method = Literal["bilinear", "backward"]
Polynomial = Sequence[float | Fraction]

_MAX_POLYNOMIAL_ORDER = 8  # Past this, the roots of a polynomial in floats are not to be trusted.


def _product(a: Polynomial, b: Polynomial) -> list[Fraction]:
    total = [Fraction(0)] * (len(a) + len(b) - 1)
    for (i, p), (j, q) in itertools.product(enumerate(a), enumerate(b)):
        total[i + j] += Fraction(p) * Fraction(q)
    return total


def _substituted(
    polynomial: Polynomial, order: int, scale: float, method: Method
) -> list[Fraction]:
    """A polynomial in s (highest power first) as one in 1/z, over a denominator of `order`."""
    # s = top/bottom, each a polynomial in 1/z.
    top = (scale, -scale)
    bottom = (1, 1) if method == "bilinear" else (1, 0)
    total = [Fraction(0)] * (order + 1)
    for power, coefficient in enumerate(reversed(polynomial)):
        term = [Fraction(coefficient)]
        for factor in [top] * power + [bottom] * (order - power):
            term = _product(term, factor)
        total = [a + b for a, b in zip(total, term, strict=True)]
    return total


def digital_row(
    numerator: Polynomial, denominator: Polynomial, scale: float, method: Method = "bilinear"
) -> list[Fraction]:
    """A first- or second-order section with s = scale·(1 - 1/z)/(1 + 1/z), or scale·(1 - 1/z).

    The arithmetic is exact, so the gain at DC is kept however low the poles are.
    """
    order = len(denominator) - 1
    padding = [Fraction(0)] * (2 - order)
    b, a = (_substituted(p, order, scale, method) + padding for p in (numerator, denominator))
    return b + a


def analog_of(numerator: Polynomial, denominator: Polynomial, unit: float = 1.0) -> AnalogFilter:
    """The zeros, poles and gain of two polynomials in s/`unit`, highest power first."""

    def factored(polynomial: Polynomial) -> tuple[tuple[complex, ...], float]:
        p = np.trim_zeros([float(c) for c in polynomial], "f")
        roots = quadratic_roots(*([0.0] * (3 - len(p)) + p)) if len(p) <= 3 else np.roots(p)
        return tuple(complex(root) * unit for root in roots), p[0] / unit ** len(roots)

    zeros, numerator_gain = factored(numerator)
    poles, denominator_gain = factored(denominator)
    return AnalogFilter(zeros, poles, numerator_gain / denominator_gain)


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


def _factors(key: str, roots: Iterable[complex]) -> list[list[Fraction]]:
    """Real factors in s: a quadratic for each conjugate pair, then one for each real root."""
    left = list(roots)
    quadratics = []
    linears = []
    while left:
        root = left.pop()
        real, imaginary = Fraction(root.real), Fraction(root.imag)
        if abs(root.imag) <= 1e-12 * abs(root):
            linears.append([Fraction(1), -real])
            continue
        partner = min(left, key=lambda other: abs(other - root.conjugate()), default=0j)
        if abs(partner - root.conjugate()) > 1e-9 * abs(root):
            raise InputError(
                f"`{key}` has {root:g} without its conjugate. Add {root.conjugate():g}."
            )
        left.remove(partner)
        quadratics.append([Fraction(1), -2 * real, real**2 + imaginary**2])
    while len(linears) > 1:
        quadratics.append(_product(linears.pop(), linears.pop()))
    return quadratics + linears


class Analog(CascadeSpec):
    """Any stable analog filter, as polynomials in s or as zeros and poles in rad/s.

    Give `numerator` and `denominator`; or `zeros`, `poles` and `gain`.

    Args:
        numerator: The numerator's coefficients in s (rad/s), highest power first.
        denominator: The denominator's coefficients, likewise.
        zeros: The zeros in rad/s, as in ["200j", "-200j"].
        poles: The poles in rad/s, as in [-5, "-10+200j", "-10-200j"].
        gain: k of scipy's zeros, poles and gain.
        method: The transform from s to z. One of "bilinear", "backward". Default: "bilinear".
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
    method: Method = Field(default="bilinear", description="the transform from s to z")
    prewarp_frequency: Hertz | None = Field(
        default=None, description="where the bilinear transform is prewarped to match, in hertz"
    )

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.method == "backward":
            forbid(self, "prewarp_frequency", by='method = "backward"')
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
        scale = 2 * rate if self.method == "bilinear" else rate
        if (matched := self.prewarp_frequency) is not None:
            scale = math.tau * matched / warp("prewarp_frequency", matched, rate)
        denominators = _factors("poles", analog.poles)
        numerators = _factors("zeros", analog.zeros)
        numerators += [[Fraction(1)]] * (len(denominators) - len(numerators))
        # Each numerator is normalized, and the first section gets the whole gain.
        rows = []
        gain = Fraction(analog.gain)
        for numerator, denominator in zip(numerators, denominators, strict=True):
            row = digital_row(numerator, denominator, scale, self.method)
            size = max(map(abs, row[:3])) / row[3]
            rows.append([b / size for b in row[:3]] + row[3:])
            gain *= size
        if not 1e-280 < abs(gain) < 1e30:
            raise InputError("the filter's gain is absurdly large or small. Check `gain`.")
        rows[0][:3] = [b * gain for b in rows[0][:3]]
        return self.cascade(rows, analog=analog)
