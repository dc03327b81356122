"""LPF1 to LPF7 and the DC blocker: small recursive filters, given by constants or frequencies."""

import cmath
import math
from fractions import Fraction
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from fixfilt.design.fields import (
    AttenuationDb,
    Hertz,
    KeyRange,
    forbid,
    one_of,
    require,
    stated,
    text,
    warp,
)
from fixfilt.design.filters.lpf_base import (
    ANY_FREQUENCY,
    BilinearLoop,
    Constant,
    DampedLoop,
    LoopDesign,
    LoopSpec,
    TimedLoop,
    UpToFour,
    UpToOne,
    UpToTwo,
    butterworth_beta,
    half_power_ratio,
)
from fixfilt.design.filters.lpf_constants import LpfConstants
from fixfilt.design.filters.s_plane import analog_of
from fixfilt.design.schema import Real, between
from fixfilt.design.shape import ShapeRequirements
from fixfilt.errors import InputError
from fixfilt.fixed.requirement import Requirement

_BUTTERWORTH = 1 / math.sqrt(2)


def _at_most_one(value: Fraction) -> Fraction:
    if not 0 < value <= 1:
        raise ValueError("is out of range. Use more than 0, up to 1.")
    return value


class Lpf1(TimedLoop):
    """The exponential moving average (EMA, leaky integrator): y += α(x - y).

    It is the one-pole low-pass filter by backward difference. Give `alpha`, or one of `cutoff`,
    `frequency` and `tau`. With `form`, `coefficients`, `state`, `error_feedback` or `writable`, it
    is built as an ordinary section and not in the integer form.

    Args:
        alpha: α, the smoothing factor, as in "1/16".
        frequency: The analog filter's natural frequency 1/(2πτ), in hertz.
        tau: The analog filter's time constant, in seconds.
        cutoff: The true -3 dB point, in hertz.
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
        >>> stage = fixfilt.stages.Lpf1(alpha="1/4")
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> design.run([1024, 1024, 1024], raw=True).tolist()
        [256, 448, 592]
    """

    type = "lpf1"

    alpha: Annotated[Constant, AfterValidator(_at_most_one), KeyRange(0, 1)] | None = Field(
        default=None, description='α, the smoothing factor, as in "1/16"'
    )

    def _design(self, sample_rate: float) -> LoopDesign:
        if self.alpha is not None:
            return LoopDesign(LpfConstants("backward", self.alpha))
        tau, k = self._times(sample_rate)
        alpha = 1 / (1 + k)
        if self.cutoff is not None:
            sine = math.sin(math.pi * self.cutoff / sample_rate)
            alpha = 2 * sine * (math.hypot(sine, 1) - sine)
        return LoopDesign.derived("backward", alpha, analog=analog_of((1,), (tau, 1)))


class Lpf2(BilinearLoop):
    """The bilinear one-pole low-pass filter: y += α((x[n] + x[n-1])/2 - y).

    It has a zero at Nyquist. Give `alpha`, or one of `cutoff`, `frequency` and `tau`. With `form`,
    `coefficients`, `state`, `error_feedback` or `writable`, it is built as an ordinary section and
    not in the integer form.

    Args:
        alpha: α, the smoothing factor, as in "1/16" or "2/25".
        prewarp: Prewarp at the given frequency. Default: true, but false with `tau`.
        frequency: The analog filter's natural frequency 1/(2πτ), in hertz.
        tau: The analog filter's time constant, in seconds.
        cutoff: The true -3 dB point, in hertz.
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
        >>> stage = fixfilt.stages.Lpf2(alpha="1/4")
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> design.run([1024, 1024, 1024], raw=True).tolist()
        [128, 352, 520]
    """

    type = "lpf2"

    alpha: UpToTwo | None = Field(
        default=None, description='α, the smoothing factor, as in "1/16" or "2/25"'
    )

    def _design(self, sample_rate: float) -> LoopDesign:
        if self.alpha is not None:
            return LoopDesign(LpfConstants("bilinear", self.alpha))
        tau, k = self._times(sample_rate)
        return LoopDesign.derived("bilinear", 2 / (1 + 2 * k), analog=analog_of((1,), (tau, 1)))


class Lpf3(DampedLoop):
    """The two-pole low-pass filter by backward difference: v += α(x - y) - βv; y += v.

    Give `alpha` and `beta`; or one of `cutoff`, `frequency` and `tau`, with `damping` or `q`. With
    `form`, `coefficients`, `state`, `error_feedback` or `writable`, it is built as an ordinary
    section and not in the integer form.

    Args:
        alpha: α, the loop gain, as in "1/12".
        beta: β, the damping constant, as in "1/4".
        damping: The analog filter's damping ratio d = 1/(2Q).
        q: The analog filter's Q, in place of `damping`.
        frequency: The analog filter's natural frequency 1/(2πτ), in hertz.
        tau: The analog filter's time constant, in seconds.
        cutoff: The true -3 dB point, in hertz.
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
        >>> stage = fixfilt.stages.Lpf3(cutoff=1000, damping=0.8)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(1000):.1f} dB")
        -3.0 dB
    """

    type = "lpf3"

    def _design(self, sample_rate: float) -> LoopDesign:
        if self.alpha is not None:
            return LoopDesign(LpfConstants("backward", self.alpha, self.beta))
        d = self._damping
        tau, k = self._times(sample_rate, half_power_ratio(d))
        if self.cutoff is not None:
            from scipy import optimize

            step = 1 - cmath.exp(-1j * math.tau * self.cutoff / sample_rate)

            def excess(k: float) -> float:
                return abs(1 + 2 * d * k * step + (k * step) ** 2) ** 2 - 2

            k = optimize.brentq(excess, 0, (2 * d + 2) / abs(step), xtol=1e-300)
        total = 1 + 2 * d * k + k**2
        analog = analog_of((1,), (1, 2 * d, 1), 1 / tau)
        return LoopDesign.derived("backward", 1 / total, (1 + 2 * d * k) / total, analog=analog)


class Lpf4(DampedLoop, BilinearLoop):
    """The bilinear two-pole low-pass filter: LPF3 with (x[n] + 2x[n-1] + x[n-2])/4 for x.

    Give `alpha` and `beta`; or one of `cutoff`, `frequency` and `tau`, with `damping` or `q`. With
    `form`, `coefficients`, `state`, `error_feedback` or `writable`, it is built as an ordinary
    section and not in the integer form.

    Args:
        alpha: α, the loop gain, as in "1/12".
        beta: β, the damping constant, as in "1/4".
        damping: The analog filter's damping ratio d = 1/(2Q).
        q: The analog filter's Q, in place of `damping`.
        prewarp: Prewarp at the given frequency. Default: true, but false with `tau`.
        frequency: The analog filter's natural frequency 1/(2πτ), in hertz.
        tau: The analog filter's time constant, in seconds.
        cutoff: The true -3 dB point, in hertz.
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
        >>> stage = fixfilt.stages.Lpf4(alpha="1/12", beta="1/4")
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> int(design.run([20000] * 200, raw=True)[-1])
        20000
    """

    type = "lpf4"

    def _design(self, sample_rate: float) -> LoopDesign:
        if self.alpha is not None:
            return LoopDesign(LpfConstants("bilinear", self.alpha, self.beta))
        return self._second_order(sample_rate, self._damping)


class Lpf5(BilinearLoop):
    """The critically damped low-pass filter: two equal LPF2, so a step does not overshoot.

    Give `alpha1` or `alpha`, or one of `cutoff`, `frequency` and `tau`. With `form`,
    `coefficients`, `state`, `error_feedback` or `writable`, it is built as an ordinary section and
    not in the integer form.

    Args:
        alpha1: α of each LPF2, as in "1/16".
        alpha: α, the loop gain, `alpha1` squared.
        prewarp: Prewarp at the given frequency. Default: true, but false with `tau`.
        frequency: The analog filter's natural frequency 1/(2πτ), in hertz.
        tau: The analog filter's time constant, in seconds.
        cutoff: The true -3 dB point, in hertz.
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
        >>> stage = fixfilt.stages.Lpf5(alpha1="1/8")
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> int(design.run([20000] * 200, raw=True).max())
        20000
    """

    type = "lpf5"

    alpha1: UpToTwo | None = Field(default=None, description='α of each LPF2, as in "1/16"')
    alpha: UpToFour | None = Field(default=None, description="α, the loop gain, `alpha1` squared")

    def _design(self, sample_rate: float) -> LoopDesign:
        root = self.alpha1
        if self.alpha is not None:
            root = Fraction(*map(math.isqrt, self.alpha.as_integer_ratio()))
            if root**2 != self.alpha:
                beta = 2 * Fraction(math.sqrt(self.alpha)) - self.alpha
                return LoopDesign(LpfConstants("bilinear", self.alpha, beta), ("beta",))
        if root is None:
            return self._second_order(sample_rate, 1.0)
        return LoopDesign(LpfConstants("bilinear", root**2, root * (2 - root)))


class Lpf6(BilinearLoop):
    """The second-order Butterworth low-pass filter: LPF4 with the flattest passband.

    Give `alpha`, with `beta` if you have a simple one; or one of `cutoff`, `frequency` and `tau`.
    With `form`, `coefficients`, `state`, `error_feedback` or `writable`, it is built as an ordinary
    section and not in the integer form.

    Args:
        alpha: α, the loop gain, as in "1/128".
        beta: β, a simple fraction near the default. Default: (√(α(8 - α)) - α)/2.
        prewarp: Prewarp at the given frequency. Default: true, but false with `tau`.
        frequency: The analog filter's natural frequency 1/(2πτ), in hertz.
        tau: The analog filter's time constant, in seconds.
        cutoff: The true -3 dB point, in hertz.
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
        >>> stage = fixfilt.stages.Lpf6(cutoff=1000)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(1000):.1f} dB")
        -3.0 dB
    """

    type = "lpf6"

    alpha: UpToFour | None = Field(default=None, description='α, the loop gain, as in "1/128"')
    beta: UpToTwo | None = Field(
        default=None,
        description="β, a simple fraction near the default; default: (√(α(8 - α)) - α)/2",
    )

    def _design(self, sample_rate: float) -> LoopDesign:
        if self.alpha is None:
            return self._second_order(sample_rate, _BUTTERWORTH)
        flat = butterworth_beta(self.alpha)
        if self.beta is None:
            return LoopDesign(LpfConstants("bilinear", self.alpha, Fraction(flat)), ("beta",))
        if not flat / 1.5 <= self.beta <= flat * 1.5:
            raise InputError(
                f"beta = {self.beta} is far from Butterworth's {flat:.5g} for alpha = "
                f"{self.alpha}. Use {flat / 1.5:.4g} to {flat * 1.5:.4g}, or the type lpf4."
            )
        return LoopDesign(LpfConstants("bilinear", self.alpha, self.beta))


class Lpf7(LoopSpec):
    """The second-order inverse Chebyshev low-pass filter, with a free pole radius.

    Give `attenuation_db` and one of `frequency`, `stopband` and `cutoff`; or `alpha`, `beta` and
    `k`. With `form`, `coefficients`, `state`, `error_feedback` or `writable`, it is built as an
    ordinary section and not in the integer form.

    Args:
        frequency: The frequency of the zero, in hertz.
        stopband: Where the gain first falls by `attenuation_db`, in hertz.
        attenuation_db: The minimum stopband attenuation in dB, reached at Nyquist.
        radius: The radius of the poles. Default: the true inverse Chebyshev's.
        alpha: α, the loop gain.
        beta: β, the damping constant, 1 - radius².
        k: The numerator's gain; the zero has sin²(θ/2) = α/(4k).
        cutoff: The true -3 dB point, in hertz.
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
        >>> stage = fixfilt.stages.Lpf7(cutoff=1000, attenuation_db=30)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(1000):.1f} dB")
        -3.0 dB
    """

    type = "lpf7"

    frequency: Hertz | None = Field(default=None, description="the frequency of the zero, in hertz")
    stopband: Hertz | None = Field(
        default=None, description="where the gain first falls by `attenuation_db`, in hertz"
    )
    attenuation_db: AttenuationDb | None = Field(
        default=None, description="the minimum stopband attenuation in dB, reached at Nyquist"
    )
    radius: Annotated[Real, between(0, 1, open=True), KeyRange(0, 1)] | None = Field(
        default=None, description="the radius of the poles; default: the true inverse Chebyshev's"
    )
    alpha: UpToFour | None = Field(default=None, description="α, the loop gain")
    beta: UpToTwo | None = Field(default=None, description="β, the damping constant, 1 - radius²")
    k: Annotated[Constant, between(0, 16, open=True), KeyRange(0, 16)] | None = Field(
        default=None, description="the numerator's gain; the zero has sin²(θ/2) = α/(4k)"
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        way = one_of(self, "frequency", "stopband", "cutoff", "alpha")
        if self.alpha is None:
            require(self, "attenuation_db", by=f"`{way}`")
            forbid(self, "beta", "k", by=f"`{way}`")
            if self.radius is not None and way != "frequency":
                raise InputError(
                    f"`radius` moves the `{way}`. Give the zero's `frequency`, or remove `radius`."
                )
            return self
        require(self, "beta", "k", by="`alpha`")
        forbid(self, "attenuation_db", "radius", by="`alpha`")
        if self.k is not None and self.k < self.alpha / 4:
            raise InputError(
                f"k = {self.k} puts no zero on the unit circle. Use {self.alpha / 4} to 16."
            )
        return self

    def _design(self, sample_rate: float) -> LoopDesign:
        if self.alpha is not None:
            return LoopDesign(LpfConstants("bilinear", self.alpha, self.beta, self.k))
        g = 10 ** (-(self.attenuation_db or 0) / 20)
        key = stated(self, "frequency", "stopband", "cutoff")[0]
        ratio = 1.0 if key == "frequency" else math.sqrt(2)
        if key == "cutoff":
            if g > _BUTTERWORTH:
                raise InputError(
                    f"attenuation_db = {text(self.attenuation_db)} leaves no -3 dB point before "
                    "the stopband. Use 3.02 to 240, or give the zero's `frequency`."
                )
            ratio *= math.cosh(math.acosh(math.sqrt(1 - g**2) / g) / 2)
        t = ratio * warp(key, getattr(self, key), sample_rate, ANY_FREQUENCY)
        rho = g * t**2
        width = t * math.sqrt(2 * g * (1 - g))
        beta = 2 * width / (1 + width + rho)
        if self.radius is not None:
            least = abs(1 - math.sqrt(rho)) / (1 + math.sqrt(rho))
            if self.radius <= least:
                raise InputError(
                    f"radius = {text(self.radius)} gives no complex pole pair. "
                    f"Use more than {least:.9g} and less than 1."
                )
            beta = (1 - self.radius) * (1 + self.radius)
        alpha = (2 - beta) * 2 * rho / (1 + rho)
        design = LoopDesign.derived("bilinear", alpha, beta, alpha * (1 + t**2) / (4 * t**2))
        # The rate at which the plain bilinear transform would put the zero where it is.
        warped_rate = math.pi * ratio * getattr(self, key) / t
        return design._replace(analog=design.constants.analog(warped_rate))

    def _requirements(self, sample_rate: float) -> list[Requirement]:
        found = super()._requirements(sample_rate)
        if self.attenuation_db is None:
            return found
        constants = self.constants(sample_rate)
        assert constants.k is not None
        zero = sample_rate * math.asin(math.sqrt(constants.alpha / (4 * constants.k))) / math.pi
        stopband = (self.stopband or zero, sample_rate / 2)
        shape = ShapeRequirements(self, sample_rate)
        return [*found, shape.attenuation(self.attenuation_db, [stopband])]


class DcBlocker(LoopSpec):
    """A DC blocker, y[n] = x[n] - x[n-1] + (1 - α)y[n-1], which settles at exactly zero.

    Give `alpha` or `cutoff`. With `form`, `coefficients`, `state`, `error_feedback` or `writable`,
    it is built as an ordinary section and not in the integer form.

    Args:
        alpha: α, one minus the pole, as in "1/256".
        cutoff: The true -3 dB point, in hertz.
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
        >>> stage = fixfilt.stages.DcBlocker(alpha="1/16")
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> int(design.run([1000] * 500, raw=True)[-1])
        0
    """

    type = "dc_blocker"

    alpha: UpToOne | None = Field(default=None, description='α, one minus the pole, as in "1/256"')

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        one_of(self, "alpha", "cutoff")
        return self

    def _design(self, sample_rate: float) -> LoopDesign:
        if self.cutoff is None:
            return LoopDesign(LpfConstants("blocker", self.alpha or Fraction(0)))
        if self.cutoff >= sample_rate / 4:
            raise InputError(
                f"cutoff = {text(self.cutoff)} is too high for a DC blocker. "
                f"Use more than 0 and less than {sample_rate / 4:.10g}, or the type highpass."
            )
        # The passband's gain is 2/(2 - α) = 1 + t, and the cutoff is 3 dB below that.
        t = warp("cutoff", self.cutoff, sample_rate, ANY_FREQUENCY)
        analog = analog_of((1 + t, 0), (1, math.tau * self.cutoff))
        return LoopDesign.derived("blocker", 2 * t / (1 + t), analog=analog)
