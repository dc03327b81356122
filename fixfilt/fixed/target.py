"""What the user asks of the arithmetic and the hardware: a spec's `[target]` table."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

from fixfilt.errors import InputError
from fixfilt.fixed.linear import Band

DEFAULT_RESPONSE_ERROR = 0.001


@dataclass(frozen=True, kw_only=True)
class Target:
    """What the whole chain must meet. It steers the open choices, and changes no stated format."""

    max_error_lsb: float | None = None
    """Worst-case output error. None steers to 1 LSB; only a stated value can refuse a spec."""
    reference: Literal["quantized", "ideal"] = "quantized"
    """The filter that the error is measured against."""
    max_response_error: float = DEFAULT_RESPONSE_ERROR
    """The largest |H_quantized - H_ideal| that chosen coefficient widths may leave."""
    response_error_is_stated: bool = False
    """Only a stated `max_response_error` can fail a design."""
    passband: tuple[float, ...] = ()
    """No edge, one or two, in hertz. Likewise `stopband`."""
    stopband: tuple[float, ...] = ()
    ripple_db: float | None = None
    """Peak to peak."""
    attenuation_db: float | None = None
    """Below the passband's peak. With no `stopband`, that of the passband's aliases and images."""
    max_latency: int | None = None
    """In clocks."""
    max_delay: float | None = None
    """In seconds: the latency, and the largest group delay in the passband."""
    architecture: Literal["auto", "parallel", "serial"] = "auto"
    clock: float | None = None
    """In hertz."""
    multipliers: Literal["auto", "dsp", "logic"] = "auto"
    """How a parallel core multiplies by constants: DSP blocks, or shifts and adds."""
    dsp_width: int = 18
    """The signed operand width of the device's multipliers."""

    def __post_init__(self) -> None:
        limits = ("max_error_lsb", "max_response_error", "max_latency", "max_delay")
        for key in (*limits, "ripple_db", "attenuation_db", "clock"):
            if (value := getattr(self, key)) is not None and value <= 0:
                raise InputError(f"{key} = {value} is out of range. Use more than 0.")
        if not 8 <= self.dsp_width <= 64:
            raise InputError(f"dsp_width = {self.dsp_width} is out of range. Use 8 to 64.")
        self._check_bands()

    def _check_bands(self) -> None:
        passband, stopband = self.passband, self.stopband
        for key, edges in (("passband", passband), ("stopband", stopband)):
            if len(edges) > 2 or not _rises(0, *edges):
                raise InputError(
                    f"{key} = {_edges_text(edges)} cannot be used. "
                    "Give one edge or [lower, upper], in hertz."
                )
        if self.ripple_db is not None and not passband:
            raise InputError("`ripple_db` needs `passband` too. Add it, in hertz.")
        if self.attenuation_db is not None and not (passband or stopband):
            raise InputError(
                "`attenuation_db` needs `passband` too. Add it, and `stopband` unless the aliases "
                "and images of the passband are meant."
            )
        if stopband and self.attenuation_db is None:
            raise InputError("`stopband` has no effect without `attenuation_db`. Add that.")
        if stopband and not passband and len(stopband) == 2:
            raise InputError("two `stopband` edges need `passband` too. Add it, in hertz.")
        if passband and stopband and not _are_apart(passband, stopband):
            raise InputError(
                f"passband = {_edges_text(passband)} and stopband = {_edges_text(stopband)} "
                "overlap. Put the stopband above or below the passband, or one pair of edges "
                "inside the other."
            )

    def with_bands_of(self, other: "Target") -> "Target":
        """With what `other` asks of the passband and the stopband."""
        keys = ("passband", "stopband", "ripple_db", "attenuation_db")
        return replace(self, **{key: getattr(other, key) for key in keys})

    @property
    def keeps_shape(self) -> bool:
        """Whether the response must keep its shape in dB. A looser response error gives that up."""
        return self.max_response_error <= DEFAULT_RESPONSE_ERROR

    @property
    def _is_bandstop(self) -> bool:
        return len(self.passband) == len(self.stopband) == 2 and self.passband < self.stopband

    @property
    def _is_highpass(self) -> bool:
        return len(self.stopband) == 1 and self.stopband < self.passband[:1]

    def passbands(self, nyquist: float) -> tuple[Band, ...]:
        """In hertz. One with no upper edge ends at `nyquist`, that of the chain's lowest rate."""
        edges = self.passband
        if not edges:
            return ()
        if self._is_bandstop:
            return (0.0, edges[0]), (edges[1], max(edges[1], nyquist))
        if len(edges) == 2:
            return ((edges[0], edges[1]),)
        return ((edges[0], max(edges[0], nyquist)) if self._is_highpass else (0.0, edges[0]),)

    def stopbands(self, nyquist: float) -> tuple[Band, ...]:
        """In hertz. One with no upper edge ends at `nyquist`, that of the chain's highest rate."""
        edges = self.stopband
        if not edges:
            return ()
        if self._is_bandstop:
            return ((edges[0], edges[1]),)
        below, above = (0.0, edges[0]), (edges[-1], max(edges[-1], nyquist))
        if len(edges) == 2:
            return below, above
        return (below if self._is_highpass else above,)


def _rises(*edges: float) -> bool:
    return all(low < high for low, high in pairwise(edges))


def _are_apart(passband: tuple[float, ...], stopband: tuple[float, ...]) -> bool:
    if len(stopband) == 1:
        return not passband[0] <= stopband[0] <= passband[-1]
    if len(passband) == 1:
        return False
    bandpass = _rises(stopband[0], *passband, stopband[1])
    return bandpass or _rises(passband[0], *stopband, passband[1])


def _edges_text(edges: tuple[float, ...]) -> str:
    text = ", ".join(f"{edge:.10g}" for edge in edges)
    return text if len(edges) == 1 else f"[{text}]"
