"""What LPF1 to LPF7 and the DC blocker share: their keys, and the way from keys to constants."""

import math
from fractions import Fraction
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from fixfilt.design.fields import (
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
from fixfilt.design.filters.fir import Decimate
from fixfilt.design.filters.lpf_constants import IntegerLpf, LoopKind, LpfConstants
from fixfilt.design.filters.s_plane import analog_of
from fixfilt.design.schema import Exact, Real, between
from fixfilt.design.shape import ShapeRequirements
from fixfilt.design.sos import CascadeSpec, linear
from fixfilt.design.stage import DesignContext, Prototype
from fixfilt.errors import InputError
from fixfilt.fixed.linear import AnalogFilter
from fixfilt.fixed.requirement import Requirement
from fixfilt.text import upper_text

ANY_FREQUENCY = 1e-30
"""In cycles per sample. A loop's limit is on its constants, whichever key they come from."""


def _simplest(value: Any) -> Any:
    """Read a float as the simplest fraction that rounds to it, so that Python's 1/12 is 1/12."""
    if not isinstance(value, float) or not 1e-30 < value < 100:
        return value
    exact = Fraction(value)
    typed = Fraction(repr(value))
    guesses = (exact.limit_denominator(10**6), 1 / (1 / exact).limit_denominator(1000))
    readings = [*(guess for guess in guesses if float(guess) == value), typed]
    short = [reading for reading in readings if reading.numerator < 10**9]
    return min([*short, exact], key=lambda reading: reading.denominator)


Constant = Annotated[Exact, BeforeValidator(_simplest)]
UpToOne = Annotated[Constant, between(0, 1, open=True), KeyRange(0, 1)]
UpToTwo = Annotated[Constant, between(0, 2, open=True), KeyRange(0, 2)]
UpToFour = Annotated[Constant, between(0, 4, open=True), KeyRange(0, 4)]


def half_power_ratio(damping: float) -> float:
    """The -3 dB frequency of 1/(1 + 2ds + s²), in rad/s."""
    u = 1 - 2 * damping**2
    return math.sqrt(u + math.hypot(u, 1) if u > 0 else 1 / (math.hypot(u, 1) - u))


def butterworth_beta(alpha: float | Fraction) -> float:
    """The β that makes the bilinear second-order loop maximally flat."""
    return (math.sqrt(alpha * (8 - alpha)) - float(alpha)) / 2


class LoopDesign(NamedTuple):
    """A loop's constants, and the analog filter that they were derived from, if any."""

    constants: LpfConstants
    free: tuple[str, ...] = ()
    """The constants that the user did not state, and that may be rounded."""
    analog: AnalogFilter | None = None

    @classmethod
    def derived(cls, kind: LoopKind, *values: float, analog: AnalogFilter | None = None) -> Self:
        """From an α, β and k that were all computed."""
        constants = LpfConstants(kind, *map(Fraction, values))
        return cls(constants, tuple(constants.named), analog)


class LoopSpec(CascadeSpec):
    """Built in the integer form; or as a plain section if any of a cascade's keys is given."""

    cutoff: Hertz | None = Field(default=None, description="the true -3 dB point, in hertz")

    def _design(self, sample_rate: float) -> LoopDesign:
        raise NotImplementedError

    def _requirements(self, sample_rate: float) -> list[Requirement]:
        if self.cutoff is None:
            return []
        return ShapeRequirements(self, sample_rate).cutoffs(self.cutoff)

    def _too_slow(self, constants: LpfConstants, sample_rate: float) -> InputError:
        """The refusal, in terms of the key that the user gave."""
        alpha, beta, least = constants.alpha, constants.beta, constants.least
        shortfall = least / float(min(alpha, beta or alpha))
        if beta is not None and alpha <= beta:  # It goes with the square of the frequency.
            shortfall = math.sqrt(shortfall)
        for key in stated(self, "cutoff", "frequency", "stopband", "tau"):
            value = getattr(self, key)
            if key == "tau":
                usable = f"{-float(upper_text(-value / shortfall / 1.01)):g} seconds or less"
            else:
                usable = f"{upper_text(1.01 * value * shortfall)} Hz or more"
            return InputError(
                f"{key} = {text(value)} is too slow a filter for a stage that runs at "
                f"{sample_rate:.10g} Hz. Use {usable}, or decimate first."
            )
        given = f"alpha = {float(alpha):.4g}"
        if beta:
            given += f", beta = {float(beta):.4g}"
        return InputError(
            f"{given} is too slow a filter. "
            f"Use constants of {least:.4g} or more, or decimate first."
        )

    def constants(self, sample_rate: float | Fraction) -> LpfConstants:
        """The loop's α, β and k at this rate, before any rounding."""
        return self._design(float(sample_rate)).constants

    def prototype(self, context: DesignContext) -> Prototype:
        rate = float(context.sample_rate)
        constants, free, analog = self._design(rate)
        alpha, beta = constants.alpha, constants.beta
        if min(alpha, beta or alpha) < constants.least:
            raise self._too_slow(constants, rate)
        if not constants.section.stable:
            raise InputError(
                f"beta = {beta} is unstable with alpha = {alpha}. "
                f"Use more than 0 and less than {2 - alpha / 2}."
            )
        analog = analog or constants.analog(rate)
        requirements = tuple(self._requirements(rate))
        if self.writable or stated(self, "form", "coefficients", "state", "error_feedback"):
            section = constants.section
            row = (*section.numerator, *section.denominator)
            return self.cascade([row], analog=analog, requirements=requirements)
        return IntegerLpf(
            ideal=linear([constants.section]),
            analog=analog,
            requirements=requirements,
            constants=constants,
            free=free,
            rounds_output=self.output is not None
            or all(isinstance(s, Decimate) for s in context.after),
        )


class TimedLoop(LoopSpec):
    """A loop that imitates 1/(1 + sτ) or 1/(1 + 2dτs + τ²s²)."""

    frequency: Hertz | None = Field(
        default=None, description="the analog filter's natural frequency 1/(2πτ), in hertz"
    )
    tau: Seconds | None = Field(
        default=None, description="the analog filter's time constant, in seconds"
    )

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
            key = "1/(2π·tau)"
            hertz = 1 / (math.tau * self.tau)
            if not 1e-6 <= self.tau * rate <= 1 / ANY_FREQUENCY:
                raise InputError(
                    f"tau = {text(self.tau)} is out of range at {rate:.10g} Hz. "
                    f"Use {1e-6 / rate:.4g} seconds or more, and decimate before a very long one."
                )
        else:
            key = "cutoff" if self.cutoff else "frequency"
            hertz = getattr(self, key)
            cycles(key, hertz, rate, ANY_FREQUENCY)
        if key != "cutoff":  # The others give the natural frequency itself.
            ratio = 1.0
        tau = ratio / (math.tau * hertz)
        prewarp = getattr(self, "prewarp", False)
        if prewarp or (prewarp is None and self.tau is None):
            return tau, ratio / (2 * warp(key, hertz, rate, ANY_FREQUENCY))
        return tau, tau * rate


class BilinearLoop(TimedLoop):
    """A loop that is the bilinear transform of its analog filter."""

    prewarp: bool | None = Field(
        default=None,
        description="prewarp at the given frequency; default: true, but false with `tau`",
    )

    def _second_order(self, rate: float, damping: float) -> LoopDesign:
        tau, k = self._times(rate, half_power_ratio(damping))
        total = 1 + 4 * damping * k + 4 * k**2
        analog = analog_of((1,), (1, 2 * damping, 1), 1 / tau)
        return LoopDesign.derived("bilinear", 4 / total, 8 * damping * k / total, analog=analog)


class DampedLoop(TimedLoop):
    """A second-order loop whose damping the user gives."""

    alpha: UpToFour | None = Field(default=None, description='α, the loop gain, as in "1/12"')
    beta: UpToTwo | None = Field(default=None, description='β, the damping constant, as in "1/4"')
    damping: Annotated[Real, between(0.0001, 100), KeyRange(0.0001, 100)] | None = Field(
        default=None, description="the analog filter's damping ratio d = 1/(2Q)"
    )
    q: Quality | None = Field(
        default=None, description="the analog filter's Q, in place of `damping`"
    )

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
