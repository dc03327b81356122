"""The `cic_compensator` stage: a filter at a CIC's low rate that lifts its drooping passband."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fixfilt.design.fields import (
    AttenuationDb,
    CicDelay,
    CicOrder,
    Hertz,
    KeyRange,
    Rate,
    cycles,
    forbid,
    require,
    stated,
    text,
)
from fixfilt.design.filters.cic import CicDecimator, CicInterpolator, CicSpec
from fixfilt.design.filters.droop import MAX_LENGTH, DroopProblem, best_section, shortest_fir
from fixfilt.design.filters.fir import Decimate, Taps
from fixfilt.design.schema import Real, Whole, between
from fixfilt.design.sos import CascadeSpec
from fixfilt.design.stage import DesignContext, Prototype
from fixfilt.errors import InputError
from fixfilt.fixed.linear import Linear
from fixfilt.fixed.requirement import Requirement

_DEFAULT_PASSBAND = 0.2


def neighbouring_cic(context: DesignContext) -> tuple[int, CicSpec] | None:
    """The number and the keys of the CIC stage at whose low rate this stage runs, if any."""
    before = reversed(list(enumerate(context.before, 1)))
    after = enumerate(context.after, len(context.before) + 2)
    for stages, kind in ((before, CicDecimator), (after, CicInterpolator)):
        changes = (each for each in stages if isinstance(each[1], CicSpec | Decimate))
        number, first = next(changes, (0, None))
        if isinstance(first, kind):
            return number, first
    return None


class CicCompensator(CascadeSpec):
    """A droop compensator for the CIC decimator before it, or the CIC interpolator after it.

    It runs at the CIC's low rate, and finds that stage by itself.

    Args:
        kind: An FIR filter has linear phase, and a biquad less delay. One of "fir", "biquad".
            Default: "fir".
        passband: The passband edge, in hertz. Default: the target's, or else 0.2 of the low rate
            over the CIC's M.
        ripple_db: The peak-to-peak ripple together with the CIC, in dB. Default: 0.1.
        length: The number of FIR taps, odd. Default: the fewest that are flat enough.
        stopband: Where the FIR's stopband starts, in hertz.
        attenuation_db: The minimum attenuation there together with the CIC, in dB.
        order: The order of a CIC that is not in this design. From 1 to 16.
        rate: The ratio of that CIC. From 1 to 1048576.
        delay: The differential delay of that CIC. From 1 to 1024. Default: 1.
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
        >>> cic = fixfilt.stages.CicDecimator(order=4, rate=25)
        >>> stage = fixfilt.stages.CicCompensator(passband=9600)
        >>> design = fixfilt.create(cic, stage, sample_rate=1_200_000, input="s16/15")
        >>> print(abs(design.response().magnitude_db(9600)) < 0.1)
        True
    """

    type = "cic_compensator"

    kind: Literal["fir", "biquad"] = Field(
        default="fir", description="an FIR filter has linear phase, and a biquad less delay"
    )
    passband: Hertz | None = Field(
        default=None,
        description="the passband edge, in hertz; default: the target's, or else 0.2 of the "
        "low rate over the CIC's M",
    )
    ripple_db: Annotated[Real, between(0.001, 6), KeyRange(0.001, 6, "dB")] = Field(
        default=0.1, description="the peak-to-peak ripple together with the CIC, in dB"
    )
    length: Annotated[Whole, between(3, MAX_LENGTH), KeyRange(3, MAX_LENGTH)] | None = Field(
        default=None,
        description="the number of FIR taps, odd; default: the fewest that are flat enough",
    )
    stopband: Hertz | None = Field(
        default=None, description="where the FIR's stopband starts, in hertz"
    )
    attenuation_db: AttenuationDb | None = Field(
        default=None, description="the minimum attenuation there together with the CIC, in dB"
    )
    order: CicOrder | None = Field(
        default=None, description="the order of a CIC that is not in this design"
    )
    rate: Rate | None = Field(default=None, description="the ratio of that CIC")
    delay: CicDelay | None = Field(
        default=None, description="the differential delay of that CIC; default: 1"
    )

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.kind == "biquad":
            forbid(self, "length", "stopband", "attenuation_db", by='kind = "biquad"')
        else:
            forbid(self, "form", "state", "error_feedback", by='kind = "fir"')
            if self.writable:
                raise InputError('a FIR filter cannot be `writable`. Use kind = "biquad".')
        if self.length is not None and self.length % 2 == 0:
            raise InputError(f"length = {self.length} is even. Use an odd one, 3 to {MAX_LENGTH}.")
        for key in stated(self, "stopband", "attenuation_db"):
            require(self, "stopband", "attenuation_db", by=f"`{key}`")
        for key in stated(self, "order", "rate", "delay"):
            require(self, "order", "rate", by=f"`{key}`")
        return self

    def _designed_for(self, context: DesignContext) -> CicSpec:
        if self.order and self.rate:
            return CicDecimator(order=self.order, rate=self.rate, delay=self.delay or 1)
        if found := neighbouring_cic(context):
            return found[1]
        raise InputError(
            "there is no CIC filter to compensate. Put this stage after a cic_decimator or "
            "before a cic_interpolator, at its low rate; or give the CIC's `order` and `rate`."
        )

    def _with_target(self, context: DesignContext) -> Self:
        """With the chain's passband and ripple, where these keys leave them open."""
        nyquist = float(context.sample_rate) / 2
        passbands = context.target.passbands(nyquist)
        if self.passband is not None or not passbands:
            return self
        edge = passbands[-1][1]
        if edge >= min(nyquist, self.stopband or nyquist):
            return self
        keys = {"passband": edge}
        ripple_db = context.target.ripple_db
        if "ripple_db" not in self.model_fields_set and ripple_db and ripple_db < self.ripple_db:
            keys["ripple_db"] = ripple_db
        return self.model_copy(update=keys)

    def _problem(self, cic: CicSpec, fs: Fraction) -> DroopProblem:
        passband = cycles("passband", self.passband or _DEFAULT_PASSBAND * fs / cic.delay, fs)
        if passband * cic.delay >= 0.9:
            raise InputError(
                f"passband = {text(self.passband)} reaches the CIC's first null. "
                f"Use more than 0 and less than {float(0.9 * fs / cic.delay):.6g}."
            )
        deviation = math.tanh(self.ripple_db * math.log(10) / 40)
        problem = DroopProblem(cic.order, (cic.rate,), cic.delay, passband, deviation)
        if self.stopband is None or self.attenuation_db is None:
            return problem
        stopband = cycles("stopband", self.stopband, fs)
        if stopband <= passband:
            raise InputError(
                f"stopband = {text(self.stopband)} lies in the passband. "
                f"Use more than {float(passband * fs):.6g} and less than {float(fs / 2):.6g}."
            )
        return replace(problem, stopband=stopband, leakage=10 ** (-self.attenuation_db / 20))

    def _solved(
        self, problem: DroopProblem, cic: CicSpec
    ) -> tuple[float, Sequence[float | Fraction]]:
        """The share of the tolerances that is used, and the taps or the section's row.

        The design covers every rate of the CIC and the whole band if it can. Where it cannot, it
        covers less, and the verdict says what is missed.
        """
        at_all_rates = problem.at_all_rates(cic.settings)
        found: tuple[float, Sequence[float | Fraction]]
        for each in dict.fromkeys([at_all_rates.with_aliases(), at_all_rates, problem]):
            found = shortest_fir(each, self.length) if self.kind == "fir" else best_section(each)
            if found[0] < 1:
                break
        return found

    @property
    def _has_no_goal(self) -> bool:
        """A stated length with no stated goal is a request for the best of that length."""
        return bool(self.length) and "ripple_db" not in self.model_fields_set and not self.stopband

    def _requirements(self, problem: DroopProblem, context: DesignContext) -> list[Requirement]:
        """They are measured with the design's own CIC, whichever one the filter is made for."""
        found = neighbouring_cic(context)
        cic = found[1] if found else self._designed_for(context)
        ripple = Requirement(
            name="ripple_db",
            quantity="ripple",
            asked=None if self._has_no_goal else self.ripple_db,
            bands=((0.0, problem.passband),),
            # One filter may not be able to keep the default ripple at rates that are far apart.
            binding="ripple_db" in self.model_fields_set or cic.rates is None,
            cic=found[0] if found else cic.linear(cic.rate),
        )
        if self.attenuation_db is None:
            return [ripple]
        attenuation = Requirement(
            name="attenuation_db",
            quantity="attenuation",
            asked=self.attenuation_db,
            bands=((problem.stopband, 0.5),),
            cic=ripple.cic,
        )
        return [ripple, attenuation]

    def _refusal(self, what: str, ripple_db: float, edge: str) -> InputError:
        if self.length:
            remedy = "raise `length`"
        elif self.kind == "biquad":
            remedy = 'use kind = "fir"'
        else:
            remedy = "widen the transition"
        return InputError(
            f"{what} leaves {ripple_db:.3g} dB of ripple up to {edge}, and ripple_db = "
            f"{text(self.ripple_db)}. Lower `passband`, raise `ripple_db`, or {remedy}."
        )

    def prototype(self, context: DesignContext) -> Prototype:
        keys = self._with_target(context)
        if keys is not self:
            with suppress(InputError):  # The verdict then says that the target is missed.
                return keys._prototype(context)
        return self._prototype(context)

    def _prototype(self, context: DesignContext) -> Prototype:
        cic = self._designed_for(context)
        problem = self._problem(cic, context.sample_rate)
        share, constants = self._solved(problem, cic)
        what = "a biquad"
        if self.kind == "fir":
            what = f"a FIR filter of {len(constants) or self.length or MAX_LENGTH} taps"
        edge = f"{float(problem.passband * context.sample_rate):.6g} Hz"
        if share >= 1 and not (self._has_no_goal and share < math.inf):
            ripple_db = 40 / math.log(10) * math.atanh(min(share * problem.deviation, 0.999))
            raise self._refusal(what, ripple_db, edge)
        choices = (f"{what} for a CIC of order {cic.order}, rate {cic.rate}, up to {edge}",)
        requirements = tuple(self._requirements(problem, context))
        # Quantization may use most of what the design left of the tolerance.
        room = min(problem.deviation, problem.leakage or 1)
        if share < 1:
            room *= 0.9 - 0.9 * share
        if self.kind == "biquad":
            return self.cascade(
                [constants], requirements=requirements, choices=choices, response_error=room
            )
        return Taps(
            ideal=Linear(taps=tuple(map(float, constants))),
            requirements=requirements,
            coefficients=self.coefficients,
            response_error=room,
            choices=choices,
        )
