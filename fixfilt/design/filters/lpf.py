"""LPF1 to LPF7 and the DC blocker: small loops, given by their constants or by frequencies."""

import cmath
import math
from fractions import Fraction
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fixfilt.design.fields import (
    AttenuationDb,
    Hertz,
    KeyRange,
    Quality,
    Seconds,
    cycles,
    forbid,
    one_of,
    require,
    stated,
    text,
    warp,
)
from fixfilt.design.filters.analog import analog_of
from fixfilt.design.filters.fir import Decimate
from fixfilt.design.filters.lpf_constants import IntegerLpf, LpfConstants
from fixfilt.design.schema import Exact, Real, between
from fixfilt.design.sos import CascadeSpec, linear
from fixfilt.design.stage import DesignContext, Prototype
from fixfilt.errors import InputError
from fixfilt.fixed.linear import AnalogFilter

_BUTTERWORTH = 1 / math.sqrt(2)


def _simplest(value: Any) -> Any:
    """A float that nobody typed, as Python's 1/12, is the simplest fraction that rounds to it."""
    if not isinstance(value, float) or not 1e-30 < value < 100:
        return value
    exact, typed = Fraction(value), Fraction(repr(value))
    guesses = (exact.limit_denominator(10**6), 1 / (1 / exact).limit_denominator(1000))
    readings = [*(guess for guess in guesses if float(guess) == value), typed]
    short = [reading for reading in readings if reading.numerator < 10**9]
    return min([*short, exact], key=lambda reading: reading.denominator)


def _at_most_one(value: Fraction) -> Fraction:
    if not 0 < value <= 1:
        raise ValueError("is out of range. Use more than 0, up to 1.")
    return value


Constant = Annotated[Exact, BeforeValidator(_simplest)]
UpToOne = Annotated[Constant, between(0, 1, open=True), KeyRange(0, 1)]
UpToTwo = Annotated[Constant, between(0, 2, open=True), KeyRange(0, 2)]
UpToFour = Annotated[Constant, between(0, 4, open=True), KeyRange(0, 4)]


def _key(description: str) -> Any:
    return Field(default=None, description=description)


def half_power_ratio(damping: float) -> float:
    """The -3 dB frequency of 1/(1 + 2ds + s²), in rad/s."""
    u = 1 - 2 * damping**2
    return math.sqrt(u + math.hypot(u, 1) if u > 0 else 1 / (math.hypot(u, 1) - u))


def butterworth_beta(alpha: float | Fraction) -> float:
    """The β that makes the bilinear second-order loop maximally flat."""
    return (math.sqrt(alpha * (8 - alpha)) - float(alpha)) / 2


class _Design(NamedTuple):
    constants: LpfConstants
    free: tuple[str, ...] = ()
    analog: AnalogFilter | None = None


def _derived(kind: Any, *values: float, analog: AnalogFilter | None = None) -> _Design:
    constants = LpfConstants(kind, *map(Fraction, values))
    return _Design(constants, tuple(constants.named), analog)


class _LoopSpec(CascadeSpec):
    """Built in the integer form; or as a plain section if any of a cascade's keys is given."""

    cutoff: Hertz | None = _key("the true -3 dB point, in hertz")

    def _design(self, sample_rate: float) -> _Design:
        raise NotImplementedError

    def constants(self, sample_rate: float | Fraction) -> LpfConstants:
        """The loop's α, β and k at this rate, before any rounding."""
        return self._design(float(sample_rate)).constants

    def prototype(self, context: DesignContext) -> Prototype:
        rate = float(context.sample_rate)
        constants, free, analog = self._design(rate)
        alpha, beta = constants.alpha, constants.beta
        least = constants.least
        if min(alpha, beta or alpha) < least:
            raise InputError(
                f"alpha = {float(alpha):.4g}{f', beta = {float(beta):.4g}' if beta else ''} is too "
                f"slow a filter. Use constants of {least:.4g} or more, or decimate first."
            )
        if not constants.section.stable:
            raise InputError(
                f"beta = {beta} is unstable with alpha = {alpha}. "
                f"Use more than 0 and less than {2 - alpha / 2}."
            )
        analog = analog or constants.analog(rate)
        if self.writable or stated(self, "form", "coefficients", "state", "error_feedback"):
            section = constants.section
            return self.cascade([(*section[:3], 1, *section[3:])], analog=analog)
        return IntegerLpf(
            ideal=linear([constants.section]),
            analog=analog,
            constants=constants,
            free=free,
            rounds_output=self.output is not None
            or all(isinstance(s, Decimate) for s in context.after),
        )


class _Timed(_LoopSpec):
    """A loop that imitates 1/(1 + sτ) or 1/(1 + 2dτs + τ²s²)."""

    frequency: Hertz | None = _key("the analog filter's natural frequency 1/(2πτ), in hertz")
    tau: Seconds | None = _key("the analog filter's time constant, in seconds")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        way = one_of(self, "alpha", "alpha1", "cutoff", "frequency", "tau")
        if way in ("alpha", "alpha1"):
            forbid(self, "prewarp", "damping", "q", by=f"`{way}`")
        else:
            forbid(self, "beta", by=f"`{way}`")
        return self

    def _times(self, rate: float, ratio: float = 1.0) -> tuple[float, float]:
        """τ in seconds, and the τ/T to transform, where -3 dB is at `ratio`/τ rad/s."""
        if self.tau is not None:
            key, hertz, ratio = "1/(2π·tau)", 1 / (math.tau * self.tau), 1.0
            if not 1e-6 <= self.tau * rate <= 1e9:
                raise InputError(
                    f"tau = {text(self.tau)} is out of range at {rate:.10g} Hz. "
                    f"Use {1e-6 / rate:.4g} to {1e9 / rate:.4g} seconds."
                )
        else:
            key, ratio = ("cutoff", ratio) if self.cutoff else ("frequency", 1.0)
            hertz = getattr(self, key)
            cycles(key, hertz, rate)
        tau, prewarp = ratio / (math.tau * hertz), getattr(self, "prewarp", False)
        if prewarp or (prewarp is None and self.tau is None):
            return tau, ratio / (2 * warp(key, hertz, rate))
        return tau, tau * rate


class _Bilinear(_Timed):
    prewarp: bool | None = _key(
        "match the analog filter at that frequency; default: true, but false with `tau`"
    )

    def _second_order(self, rate: float, damping: float) -> _Design:
        tau, k = self._times(rate, half_power_ratio(damping))
        total = 1 + 4 * damping * k + 4 * k**2
        analog = analog_of((1,), (1, 2 * damping, 1), 1 / tau)
        return _derived("bilinear", 4 / total, 8 * damping * k / total, analog=analog)


class _Damped(_Timed):
    alpha: UpToFour | None = _key('the loop gain, as in "1/12"')
    beta: UpToTwo | None = _key('the damping constant, as in "1/4"')
    damping: Annotated[Real, between(0.0001, 100), KeyRange(0.0001, 100)] | None = _key(
        "the analog filter's d = 1/(2Q)"
    )
    q: Quality | None = _key("the analog filter's Q, in place of `damping`")

    @model_validator(mode="after")
    def _damped(self) -> Self:
        if self.alpha is not None:
            require(self, "beta", by="`alpha`")
        else:
            one_of(self, "damping", "q")
        return self

    @property
    def _damping(self) -> float:
        return 0.5 / self.q if self.q else self.damping or 0.0


class Lpf1(_Timed):
    """y += α(x - y): the one-pole low-pass filter, by backward difference."""

    type = "lpf1"

    alpha: Annotated[Constant, AfterValidator(_at_most_one), KeyRange(0, 1)] | None = _key(
        'the loop gain, as in "1/16"'
    )

    def _design(self, sample_rate: float) -> _Design:
        if self.alpha is not None:
            return _Design(LpfConstants("backward", self.alpha))
        tau, k = self._times(sample_rate)
        alpha = 1 / (1 + k)
        if self.cutoff is not None:
            sine = math.sin(math.pi * self.cutoff / sample_rate)
            alpha = 2 * sine * (math.hypot(sine, 1) - sine)
        return _derived("backward", alpha, analog=analog_of((1,), (tau, 1)))


class Lpf2(_Bilinear):
    """y += α((x + x1)/2 - y): the first-order bilinear low-pass filter, zero at Nyquist."""

    type = "lpf2"

    alpha: UpToTwo | None = _key('the loop gain, as in "1/16" or "2/25"')

    def _design(self, sample_rate: float) -> _Design:
        if self.alpha is not None:
            return _Design(LpfConstants("bilinear", self.alpha))
        tau, k = self._times(sample_rate)
        return _derived("bilinear", 2 / (1 + 2 * k), analog=analog_of((1,), (tau, 1)))


class Lpf3(_Damped):
    """v += α(x - y) - βv; y += v: the two-pole low-pass filter, by backward difference."""

    type = "lpf3"

    def _design(self, sample_rate: float) -> _Design:
        if self.alpha is not None:
            return _Design(LpfConstants("backward", self.alpha, self.beta))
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
        return _derived("backward", 1 / total, (1 + 2 * d * k) / total, analog=analog)


class Lpf4(_Damped, _Bilinear):
    """As LPF3 with (x + 2x1 + x2)/4 for x: the second-order bilinear low-pass filter."""

    type = "lpf4"

    def _design(self, sample_rate: float) -> _Design:
        if self.alpha is not None:
            return _Design(LpfConstants("bilinear", self.alpha, self.beta))
        return self._second_order(sample_rate, self._damping)


class Lpf5(_Bilinear):
    """LPF4 as two equal LPF2: critically damped, so a step does not overshoot."""

    type = "lpf5"

    alpha1: UpToTwo | None = _key('α of each LPF2, as in "1/16"')
    alpha: UpToFour | None = _key("the loop gain, `alpha1` squared")

    def _design(self, sample_rate: float) -> _Design:
        root = self.alpha1
        if self.alpha is not None:
            root = Fraction(*map(math.isqrt, self.alpha.as_integer_ratio()))
            if root**2 != self.alpha:
                beta = 2 * Fraction(math.sqrt(self.alpha)) - self.alpha
                return _Design(LpfConstants("bilinear", self.alpha, beta), ("beta",))
        if root is None:
            return self._second_order(sample_rate, 1.0)
        return _Design(LpfConstants("bilinear", root**2, root * (2 - root)))


class Lpf6(_Bilinear):
    """LPF4 with Butterworth's damping: the flattest passband."""

    type = "lpf6"

    alpha: UpToFour | None = _key('the loop gain, as in "1/128"')
    beta: UpToTwo | None = _key("a simple fraction near (√(α(8 - α)) - α)/2, which is the default")

    def _design(self, sample_rate: float) -> _Design:
        if self.alpha is None:
            return self._second_order(sample_rate, _BUTTERWORTH)
        flat = butterworth_beta(self.alpha)
        if self.beta is None:
            return _Design(LpfConstants("bilinear", self.alpha, Fraction(flat)), ("beta",))
        if not flat / 1.5 <= self.beta <= flat * 1.5:
            raise InputError(
                f"beta = {self.beta} is far from Butterworth's {flat:.5g} for alpha = "
                f"{self.alpha}. Use {flat / 1.5:.4g} to {flat * 1.5:.4g}, or the type lpf4."
            )
        return _Design(LpfConstants("bilinear", self.alpha, self.beta))


class Lpf7(_LoopSpec):
    """The second-order inverse Chebyshev low-pass filter, with a free pole radius."""

    type = "lpf7"

    frequency: Hertz | None = _key("of the zero, in hertz")
    stopband: Hertz | None = _key("where the gain first falls by `attenuation_db`, in hertz")
    attenuation_db: AttenuationDb | None = _key("the stopband's least loss, reached at Nyquist")
    radius: Annotated[Real, between(0, 1, open=True), KeyRange(0, 1)] | None = _key(
        "of the poles; default: the true inverse Chebyshev's"
    )
    alpha: UpToFour | None = _key("the loop gain")
    beta: UpToTwo | None = _key("the damping constant, 1 - radius²")
    k: Annotated[Constant, between(0, 16, open=True), KeyRange(0, 16)] | None = _key(
        "the numerator's gain; the zero has sin²(θ/2) = α/(4k)"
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

    def _design(self, sample_rate: float) -> _Design:
        if self.alpha is not None:
            return _Design(LpfConstants("bilinear", self.alpha, self.beta, self.k))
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
        t = ratio * warp(key, getattr(self, key), sample_rate)
        rho, width = g * t**2, t * math.sqrt(2 * g * (1 - g))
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
        design = _derived("bilinear", alpha, beta, alpha * (1 + t**2) / (4 * t**2))
        # The rate at which the plain bilinear transform would put the zero where it is.
        warped_rate = math.pi * ratio * getattr(self, key) / t
        return design._replace(analog=design.constants.analog(warped_rate))


class DcBlocker(_LoopSpec):
    """y = x - x1 + (1 - α)y1: takes away what LPF1 passes, down to exactly zero."""

    type = "dc_blocker"

    alpha: UpToOne | None = _key('one minus the pole, as in "1/256"')

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        one_of(self, "alpha", "cutoff")
        return self

    def _design(self, sample_rate: float) -> _Design:
        if self.cutoff is None:
            return _Design(LpfConstants("blocker", self.alpha or Fraction(0)))
        if self.cutoff >= sample_rate / 4:
            raise InputError(
                f"cutoff = {text(self.cutoff)} is too high for a DC blocker. "
                f"Use more than 0 and less than {sample_rate / 4:.10g}, or the type highpass."
            )
        # The passband's gain is 2/(2 - α) = 1 + t, and the cutoff is 3 dB below that.
        t = warp("cutoff", self.cutoff, sample_rate)
        analog = analog_of((1 + t, 0), (1, math.tau * self.cutoff))
        return _derived("blocker", 2 * t / (1 + t), analog=analog)
