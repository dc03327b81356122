"""Low-pass, high-pass, band-pass and band-stop filters of the classical families."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from fixfilt.design.fields import (
    AttenuationDb,
    Edges,
    Hertz,
    KeyRange,
    Octaves,
    Quality,
    RippleDb,
    cycles,
    forbid,
    lowest_frequency,
    octave_width,
    one_of,
    require,
    stated,
    text,
    warp,
)
from fixfilt.design.filters.families import (
    ClassicalDesign,
    at_hertz,
    edges_text,
    lowpass_prototype,
    mapped_edges,
    sections,
    stopband_edge,
    transformed,
    zpk,
)
from fixfilt.design.filters.order import estimate_order, symmetric
from fixfilt.design.schema import Whole, between
from fixfilt.design.shape import ShapeRequirements
from fixfilt.design.sos import Cascade, CascadeSpec
from fixfilt.design.stage import DesignContext
from fixfilt.errors import InputError
from fixfilt.fixed.limits import MAX_ORDER
from fixfilt.fixed.linear import AnalogFilter, Band, Linear, Scheme
from fixfilt.fixed.requirement import Requirement
from fixfilt.response.transfer import DigitalTransfer, quadratic_roots

FilterFamily = Literal["butterworth", "chebyshev1", "chebyshev2", "elliptic", "bessel"]

_MAX_BESSEL_ORDER = 64  # scipy's root finder fails a little above it.
_CUTOFF_MEANING = (
    "-3 dB, but the passband edge for chebyshev1 and elliptic, and the stopband edge for chebyshev2"
)
_WIDTH_KEYS = ("q", "bandwidth", "octaves")
_SHAPE_KEYS = {
    "butterworth": (),
    "chebyshev1": ("ripple_db",),
    "chebyshev2": ("attenuation_db",),
    "elliptic": ("ripple_db", "attenuation_db"),
    "bessel": (),
}


class Classical(CascadeSpec):
    """Give `order` and `cutoff`; or `passband`, `stopband`, `ripple_db` and `attenuation_db`."""

    _public_members = ("type", "design")
    _edge_order: ClassVar[str]
    """The mask's edges from DC upward: p for a passband edge, s for a stopband edge."""
    _raised_order: int | None = None

    family: FilterFamily = Field(default="butterworth", description="the shape of the response")
    order: Annotated[Whole, between(1, MAX_ORDER), KeyRange(1, MAX_ORDER)] | None = Field(
        default=None,
        description="the order of the low-pass prototype; a band filter has twice the poles",
    )
    ripple_db: RippleDb | None = Field(
        default=None, description="the passband ripple, in dB below unity"
    )
    attenuation_db: AttenuationDb | None = Field(
        default=None, description="the minimum stopband attenuation, in dB"
    )
    norm: Literal["mag", "phase", "delay"] | None = Field(
        default=None, description="what a Bessel filter's cutoff means, as in scipy; default: mag"
    )

    def _edges(self, key: str) -> tuple[float, ...]:
        value = getattr(self, key)
        return value if isinstance(value, tuple) else (value,)

    @property
    def _has_scheme(self) -> bool:
        return bool(stated(self, "passband", "stopband"))

    @property
    def _max_order(self) -> int:
        return MAX_ORDER // 2 if isinstance(self, _TwoEdges) else MAX_ORDER

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        family = f'family = "{self.family}"'
        most = _MAX_BESSEL_ORDER if self.family == "bessel" else self._max_order
        if (self.order or 0) > most:
            raise InputError(f"order = {self.order} is out of range. Use 1 to {most}.")
        if self.family != "bessel":
            forbid(self, "norm", by=family)
        if self._has_scheme:
            self._check_scheme()
        elif not stated(self, "cutoff", "frequency"):
            raise InputError(
                "`cutoff` is missing. Give `order` and `cutoff`; or `passband`, `stopband`, "
                "`ripple_db` and `attenuation_db`."
            )
        else:
            self._check_cutoff()
            require(self, *_SHAPE_KEYS[self.family], by=family)
            unused = (k for k in _SHAPE_KEYS["elliptic"] if k not in _SHAPE_KEYS[self.family])
            forbid(self, *unused, by=f"{family} and no `passband`")
        if self.ripple_db and self.attenuation_db and self.attenuation_db <= self.ripple_db:
            raise InputError(
                f"attenuation_db = {text(self.attenuation_db)} is within the ripple. "
                f"Use more than ripple_db = {text(self.ripple_db)}."
            )
        return self

    def _check_cutoff(self) -> None:
        raise NotImplementedError

    def _check_scheme(self) -> None:
        require(self, "passband", "stopband", "ripple_db", "attenuation_db", by="a scheme")
        forbid(self, "cutoff", "frequency", *_WIDTH_KEYS, by="`passband` and `stopband`")
        if self.family == "bessel":
            raise InputError(
                'family = "bessel" has no least order for a scheme. Give `order` and `cutoff`.'
            )
        edges = self._rising_edges(self._edges("passband"), self._edges("stopband"))
        if any(low >= high for low, high in pairwise(edges)):
            names = " < ".join({"p": "passband", "s": "stopband"}[c] for c in self._edge_order)
            given = (f"{key} = {text(getattr(self, key))}" for key in ("passband", "stopband"))
            raise InputError(
                f"{' and '.join(given)} do not make a {self.type} filter. Use edges with {names}."
            )

    def _rising_edges(
        self, passband: tuple[float, ...], stopband: tuple[float, ...]
    ) -> list[float]:
        edges = {"p": iter(passband), "s": iter(stopband)}
        return [next(edges[letter]) for letter in self._edge_order]

    def _bands(
        self, passband: tuple[float, ...], stopband: tuple[float, ...], sample_rate: float
    ) -> tuple[tuple[Band, ...], tuple[Band, ...]]:
        """The passbands and the stopbands that have these edges."""
        edges = [0.0, *self._rising_edges(passband, stopband), sample_rate / 2]
        bands = tuple(zip(edges[::2], edges[1::2], strict=True))
        # Passbands and stopbands alternate.
        if self._edge_order.startswith("p"):
            return bands[::2], bands[1::2]
        return bands[1::2], bands[::2]

    def _scheme(self, sample_rate: float) -> Scheme:
        assert self.ripple_db and self.attenuation_db
        bands = self._bands(self._edges("passband"), self._edges("stopband"), sample_rate)
        return Scheme(*bands, self.ripple_db, self.attenuation_db)

    def _shape(self, prototype: AnalogFilter, sample_rate: float) -> list[Requirement]:
        """What the keys of a filter with no tolerance scheme ask for."""
        shape = ShapeRequirements(self, sample_rate)
        edges = stop_edges = self._cutoffs(sample_rate)
        if self.family == "elliptic" and self.attenuation_db:
            selectivity = stopband_edge(prototype, self.attenuation_db)
            stop_edges = mapped_edges(selectivity, self.type, edges, sample_rate)
        passbands, stopbands = self._bands(edges, stop_edges, sample_rate)
        found = shape.cutoffs(*edges) if stated(self, "cutoff") else []
        if self.ripple_db:
            found.append(shape.ripple(self.ripple_db, passbands))
        if self.attenuation_db:
            found.append(shape.attenuation(self.attenuation_db, stopbands))
        return found

    def _cutoffs(self, sample_rate: float) -> tuple[float, ...]:
        return self._edges("cutoff")

    def _lowpass(self) -> AnalogFilter:
        shape = (self.ripple_db, self.attenuation_db, self.norm or "mag")
        return lowpass_prototype(self.family, self.order or 1, *shape)

    def _planned(self, selectivity: float) -> tuple[AnalogFilter, list[str]]:
        assert self.ripple_db and self.attenuation_db
        order = self.order or self._raised_order
        plan = estimate_order(
            self.family, selectivity, self.ripple_db, self.attenuation_db, order, self._max_order
        )
        prototype = lowpass_prototype(
            self.family, plan.order, plan.ripple_db, plan.attenuation_db, "mag"
        )
        # Move the edge that scipy puts at 1 rad/s so that the passband ends there.
        edge = {
            "butterworth": (10 ** (plan.ripple_db / 10) - 1) ** (-0.5 / plan.order),
            "chebyshev2": selectivity,
        }.get(self.family, 1.0)
        prototype = transformed(prototype, "lowpass", (edge,))
        choices = [
            f"designed for {plan.ripple_db:.4g} dB of ripple and {plan.attenuation_db:.4g} dB of "
            f"attenuation, {plan.headroom_db:.2g} dB below unity, as a margin for quantization"
        ]
        if self.order is None:
            why = "the least that meets the scheme"
            if plan.order > plan.least_order:
                why = f"since {plan.least_order} meets the scheme with no room for quantization"
            choices.insert(0, f"{self.family} of order {plan.order}, {why}")
        return replace(prototype, gain=prototype.gain * 10 ** (-plan.headroom_db / 20)), choices

    def design(self, sample_rate: float | Fraction) -> ClassicalDesign:
        """Each step of the floating-point design: prototype, prewarped edges, roots, sections.

        Args:
            sample_rate: The rate at this stage's input, in hertz.

        Example:
            >>> len(fixfilt.stages.Lowpass(order=4, cutoff=5000).design(48000).sos)
            2
        """
        rate = float(sample_rate)
        if not 0 < rate < math.inf:
            raise InputError(f"sample_rate = {sample_rate}. Use a positive rate in hertz.")
        scale = rate / math.pi
        keys = ("passband", "stopband") if self._has_scheme else ("cutoff",)
        given = {k: self._edges(k) if self._has_scheme else self._cutoffs(rate) for k in keys}
        lowest = lowest_frequency((self.order or 2) * len(given[keys[0]]))
        warped = {k: tuple(scale * warp(k, edge, rate, lowest) for edge in given[k]) for k in keys}
        tightened = warped
        choices: list[str] = []
        if self._has_scheme:
            bands = symmetric(warped["passband"], warped["stopband"])
            tightened = {"passband": bands.passband, "stopband": bands.stopband}
            prototype, choices = self._planned(bands.selectivity)
            for key in keys:
                choice = f"{key}, warped: {edges_text(warped[key])}"
                if tightened[key] != warped[key]:
                    choice += f"; tightened: {edges_text(tightened[key])}"
                choices.append(choice)
        else:
            prototype = self._lowpass()
        edges = tightened[keys[0]]
        sos = sections(prototype, self.type, tuple(edge / scale for edge in edges))
        zeros, poles = DigitalTransfer(Linear(sos=sos)).section_roots()
        return ClassicalDesign(
            order=len(prototype.poles),
            prototype=prototype,
            analog=at_hertz(prototype, self.type, edges),
            warped=warped,
            tightened=tightened,
            zeros=tuple(zeros),
            poles=tuple(poles),
            sos=sos,
            choices=tuple(choices),
        )

    def with_higher_order(self, sample_rate: float | Fraction) -> Self | None:
        """The stage at the next order, for more margin. None if the user stated the order."""
        if not self._has_scheme or self.order is not None:
            return None
        order = self.design(sample_rate).order
        if order == self._max_order:
            return None
        raised = self.model_copy()
        raised._raised_order = order + 1
        return raised

    def prototype(self, context: DesignContext) -> Cascade:
        rate = float(context.sample_rate)
        design = self.design(rate)
        warped = next(iter(design.tightened.values()))
        edges = tuple(rate / math.pi * math.atan(edge * math.pi / rate) for edge in warped)
        return self.cascade(
            design.sos,
            analog=at_hertz(design.prototype, self.type, edges),
            scheme=self._scheme(rate) if self._has_scheme else None,
            requirements=() if self._has_scheme else self._shape(design.prototype, rate),
            choices=design.choices,
        )


class _OneEdge(Classical):
    cutoff: Hertz | None = Field(default=None, description=f"the edge, in hertz: {_CUTOFF_MEANING}")
    frequency: Hertz | None = Field(
        default=None,
        description="the natural frequency of one section in hertz, in place of `cutoff`",
    )
    q: Quality | None = Field(
        default=None, description="the Q of that section, which is its gain at `frequency`"
    )
    passband: Hertz | None = Field(
        default=None, description="a tolerance mask's passband edge, in hertz"
    )
    stopband: Hertz | None = Field(
        default=None, description="a tolerance mask's stopband edge, in hertz"
    )

    def _check_cutoff(self) -> None:
        if one_of(self, "cutoff", "frequency") == "cutoff":
            if self.q is not None:
                raise InputError(
                    f"q = {text(self.q)} goes with a section's natural frequency, which is not its "
                    "-3 dB point. Write `frequency` for `cutoff`, or remove `q`."
                )
            require(self, "order", by="`cutoff`")
        elif self.q is None:
            raise InputError("`frequency` needs `q` too. Add it, or give `cutoff` and `order`.")
        elif self.order not in (None, 2) or self.family != "butterworth":
            raise InputError(
                f"q = {text(self.q)} sets the shape of one second-order section. "
                "Use order = 2 and no `family`, or remove `q`."
            )

    def _cutoffs(self, sample_rate: float) -> tuple[float, ...]:
        if self.frequency is None:
            return self._edges("cutoff")
        cycles("frequency", self.frequency, sample_rate)
        return (self.frequency,)

    def _lowpass(self) -> AnalogFilter:
        if self.q is None:
            return super()._lowpass()
        return zpk((), quadratic_roots(1, 1 / self.q, 1), 1)


class _TwoEdges(Classical):
    cutoff: Edges | None = Field(
        default=None, description=f"both edges, in hertz: {_CUTOFF_MEANING}"
    )
    frequency: Hertz | None = Field(
        default=None, description="the centre in hertz, in place of `cutoff`"
    )
    q: Quality | None = Field(default=None, description="the Q: centre over width, both prewarped")
    bandwidth: Hertz | None = Field(
        default=None, description="the width between the edges in hertz, in place of `q`"
    )
    octaves: Octaves | None = Field(
        default=None, description="that width in octaves, in place of `q`"
    )
    passband: Edges | None = Field(
        default=None, description="a tolerance mask's two passband edges, in hertz"
    )
    stopband: Edges | None = Field(
        default=None, description="a tolerance mask's two stopband edges, in hertz"
    )

    def _check_cutoff(self) -> None:
        one_of(self, "cutoff", "frequency")
        if self.cutoff is None:
            one_of(self, *_WIDTH_KEYS)
            return
        require(self, "order", by="`cutoff`")
        forbid(self, *_WIDTH_KEYS, by="`cutoff`")
        if self.cutoff[0] >= self.cutoff[1]:
            raise InputError(f"cutoff = {text(self.cutoff)} does not rise. Give [lower, upper].")

    def _cutoffs(self, sample_rate: float) -> tuple[float, ...]:
        if self.frequency is None:
            return self._edges("cutoff")
        centre = warp("frequency", self.frequency, sample_rate)
        if self.bandwidth is not None:
            width = (1 + centre**2) * warp("bandwidth", self.bandwidth, sample_rate)
        elif self.octaves is not None:
            width = (1 + centre**2) * octave_width(centre, self.octaves)
        else:
            width = centre / (self.q or 1)
        upper = math.hypot(centre, width / 2) + width / 2
        edges = tuple(sample_rate / math.pi * math.atan(t) for t in (centre**2 / upper, upper))
        for edge in edges:
            cycles("the band's edge", edge, sample_rate)
        return edges


class Lowpass(_OneEdge):
    """A Butterworth, Chebyshev, elliptic or Bessel low-pass filter, or one section with a Q.

    Give `order` and `cutoff`; or `frequency` and `q` for one section; or a tolerance mask
    (`passband`, `stopband`, `ripple_db` and `attenuation_db`), which finds the minimum order.

    Args:
        cutoff: The edge, in hertz: -3 dB, but the passband edge for chebyshev1 and elliptic, and
            the stopband edge for chebyshev2.
        frequency: The natural frequency of one section in hertz, in place of `cutoff`.
        q: The Q of that section, which is its gain at `frequency`.
        passband: A tolerance mask's passband edge, in hertz.
        stopband: A tolerance mask's stopband edge, in hertz.
        family: The shape of the response. One of "butterworth", "chebyshev1", "chebyshev2",
            "elliptic", "bessel". Default: "butterworth".
        order: The order of the low-pass prototype; a band filter has twice the poles. From 1 to
            128.
        ripple_db: The passband ripple, in dB below unity.
        attenuation_db: The minimum stopband attenuation, in dB.
        norm: What a Bessel filter's cutoff means, as in scipy. One of "mag", "phase", "delay".
            Default: mag.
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
        >>> stage = fixfilt.stages.Lowpass(order=4, cutoff=5000)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(5000):.1f} dB")
        -3.0 dB
    """

    type = "lowpass"
    _edge_order = "ps"


class Highpass(_OneEdge):
    """A Butterworth, Chebyshev, elliptic or Bessel high-pass filter, or one section with a Q.

    Give `order` and `cutoff`; or `frequency` and `q` for one section; or a tolerance mask
    (`passband`, `stopband`, `ripple_db` and `attenuation_db`), which finds the minimum order.

    Args:
        cutoff: The edge, in hertz: -3 dB, but the passband edge for chebyshev1 and elliptic, and
            the stopband edge for chebyshev2.
        frequency: The natural frequency of one section in hertz, in place of `cutoff`.
        q: The Q of that section, which is its gain at `frequency`.
        passband: A tolerance mask's passband edge, in hertz.
        stopband: A tolerance mask's stopband edge, in hertz.
        family: The shape of the response. One of "butterworth", "chebyshev1", "chebyshev2",
            "elliptic", "bessel". Default: "butterworth".
        order: The order of the low-pass prototype; a band filter has twice the poles. From 1 to
            128.
        ripple_db: The passband ripple, in dB below unity.
        attenuation_db: The minimum stopband attenuation, in dB.
        norm: What a Bessel filter's cutoff means, as in scipy. One of "mag", "phase", "delay".
            Default: mag.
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
        >>> stage = fixfilt.stages.Highpass(order=2, cutoff=200)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(20):.1f} dB")
        -40.0 dB
    """

    type = "highpass"
    _edge_order = "sp"


class Bandpass(_TwoEdges):
    """A Butterworth, Chebyshev, elliptic or Bessel band-pass filter.

    Give `order` and `cutoff` as (lower, upper); or `frequency` and one of `q`, `bandwidth` and
    `octaves`; or a tolerance mask (`passband`, `stopband`, `ripple_db` and `attenuation_db`), which
    finds the minimum order.

    Args:
        cutoff: Both edges, in hertz: -3 dB, but the passband edge for chebyshev1 and elliptic, and
            the stopband edge for chebyshev2.
        frequency: The centre in hertz, in place of `cutoff`.
        q: The Q: centre over width, both prewarped.
        bandwidth: The width between the edges in hertz, in place of `q`.
        octaves: That width in octaves, in place of `q`.
        passband: A tolerance mask's two passband edges, in hertz.
        stopband: A tolerance mask's two stopband edges, in hertz.
        family: The shape of the response. One of "butterworth", "chebyshev1", "chebyshev2",
            "elliptic", "bessel". Default: "butterworth".
        order: The order of the low-pass prototype; a band filter has twice the poles. From 1 to
            128.
        ripple_db: The passband ripple, in dB below unity.
        attenuation_db: The minimum stopband attenuation, in dB.
        norm: What a Bessel filter's cutoff means, as in scipy. One of "mag", "phase", "delay".
            Default: mag.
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
        >>> stage = fixfilt.stages.Bandpass(order=2, cutoff=(2000, 4000))
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(f"{design.response().magnitude_db(2000):.1f} dB")
        -3.0 dB
    """

    type = "bandpass"
    _edge_order = "spps"


class Bandstop(_TwoEdges):
    """A Butterworth, Chebyshev, elliptic or Bessel band-stop filter.

    Give `order` and `cutoff` as (lower, upper); or `frequency` and one of `q`, `bandwidth` and
    `octaves`; or a tolerance mask (`passband`, `stopband`, `ripple_db` and `attenuation_db`), which
    finds the minimum order.

    Args:
        cutoff: Both edges, in hertz: -3 dB, but the passband edge for chebyshev1 and elliptic, and
            the stopband edge for chebyshev2.
        frequency: The centre in hertz, in place of `cutoff`.
        q: The Q: centre over width, both prewarped.
        bandwidth: The width between the edges in hertz, in place of `q`.
        octaves: That width in octaves, in place of `q`.
        passband: A tolerance mask's two passband edges, in hertz.
        stopband: A tolerance mask's two stopband edges, in hertz.
        family: The shape of the response. One of "butterworth", "chebyshev1", "chebyshev2",
            "elliptic", "bessel". Default: "butterworth".
        order: The order of the low-pass prototype; a band filter has twice the poles. From 1 to
            128.
        ripple_db: The passband ripple, in dB below unity.
        attenuation_db: The minimum stopband attenuation, in dB.
        norm: What a Bessel filter's cutoff means, as in scipy. One of "mag", "phase", "delay".
            Default: mag.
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
        >>> stage = fixfilt.stages.Bandstop(frequency=3000, bandwidth=500)
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> print(design.response().magnitude_db(3000) < -60)
        True
    """

    type = "bandstop"
    _edge_order = "pssp"
