"""From a family's low-pass prototype to digital sections, as zeros and poles all the way."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fixfilt.errors import InputError
from fixfilt.fixed.linear import AnalogFilter, Linear, Row
from fixfilt.response.transfer import AnalogTransfer, DigitalTransfer
from fixfilt.text import aligned, hertz_text, roots_text


@dataclass(frozen=True, kw_only=True)
class ClassicalDesign:
    """Each step from the keys to the sections. Edges are in hertz."""

    order: int
    """Of the prototype. A band-pass or band-stop filter has twice as many poles."""
    prototype: AnalogFilter
    """The low-pass prototype, with its edge at 1 rad/s."""
    analog: AnalogFilter | None
    """The filter at the warped edges, whose bilinear transform is `sos`.

    None if its gain is past the range of a float.
    """
    warped: dict[str, tuple[float, ...]]
    """(fs/π) tan(πf/fs) of each key's edges."""
    tightened: dict[str, tuple[float, ...]]
    """`warped`, with the two bands of a scheme made symmetric about one centre."""
    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]
    sos: tuple[Row, ...]
    choices: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """Complex numbers are pairs of real and imaginary part."""
        return _plain(asdict(self))

    def __str__(self) -> str:
        rows = [("prototype order", str(self.order))]
        for key, edges in self.warped.items():
            rows.append((f"{key}, warped", edges_text(edges)))
            if self.tightened[key] != edges:
                rows.append((f"{key}, tightened", edges_text(self.tightened[key])))
        filters = (("prototype", self.prototype), ("analog", self.analog), ("digital", self))
        for name, filter in filters:
            if filter is None:
                continue
            rows.append((f"{name} zeros", roots_text(filter.zeros)))
            rows.append((f"{name} poles", roots_text(filter.poles)))
            if isinstance(filter, AnalogFilter):
                rows.append((f"{name} gain", f"{filter.gain:.9g}"))
        return aligned(row for row in rows if row[1])


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        return [value.real, value.imag]
    return [*map(_plain, value)] if isinstance(value, tuple) else value


def zpk(zeros: Any, poles: Any, gain: float) -> AnalogFilter:
    """scipy's zeros, poles and gain as an `AnalogFilter`."""
    zeros, poles = (tuple(map(complex, np.atleast_1d(roots))) for roots in (zeros, poles))
    return AnalogFilter(zeros, poles, float(gain))


def lowpass_prototype(
    family: str, order: int, ripple_db: Any, attenuation_db: Any, norm: str
) -> AnalogFilter:
    from scipy import signal

    match family:
        case "chebyshev1":
            return zpk(*signal.cheb1ap(order, ripple_db))
        case "chebyshev2":
            return zpk(*signal.cheb2ap(order, attenuation_db))
        case "elliptic":
            return zpk(*signal.ellipap(order, ripple_db, attenuation_db))
        case "bessel":
            return zpk(*signal.besselap(order, norm))
    return zpk(*signal.buttap(order))


def transformed(prototype: AnalogFilter, kind: str, edges: tuple[float, ...]) -> AnalogFilter:
    """The prototype as a filter of this `kind` and these edges. Its gain may overflow."""
    from scipy import signal

    given = np.array(prototype.zeros), np.array(prototype.poles), prototype.gain
    low, high = np.float64(edges[0]), np.float64(edges[-1])
    with np.errstate(all="ignore"):
        try:
            match kind:
                case "lowpass":
                    return zpk(*signal.lp2lp_zpk(*given, low))
                case "highpass":
                    return zpk(*signal.lp2hp_zpk(*given, low))
                case "bandpass":
                    return zpk(*signal.lp2bp_zpk(*given, np.sqrt(low * high), high - low))
            return zpk(*signal.lp2bs_zpk(*given, np.sqrt(low * high), high - low))
        except OverflowError:
            return AnalogFilter((), (), math.inf)


def stopband_edge(prototype: AnalogFilter, attenuation_db: float) -> float:
    """Where an elliptic prototype first reaches its attenuation, in rad/s."""
    from scipy import optimize

    transfer = AnalogTransfer(prototype)
    level = 10 ** (-attenuation_db / 20)

    def excess(w: float) -> float:
        return abs(transfer.value(np.array([w / math.tau]))[0]) - level

    first_zero = min((abs(zero) for zero in prototype.zeros), default=1e18)
    if not excess(1) > 0 > excess(first_zero):  # The two are closer than a float can tell.
        return first_zero
    return float(optimize.brentq(excess, 1, first_zero, xtol=1e-15, maxiter=400))


def mapped_edges(
    w: float, kind: str, edges: tuple[float, ...], sample_rate: float
) -> tuple[float, ...]:
    """Where a digital filter has its prototype's gain at `w`, if it has that of 1 rad/s at `edges`.

    Both sets of edges are in hertz.
    """
    tangents = [math.tan(math.pi * edge / sample_rate) for edge in edges]
    stretch = w if kind in ("lowpass", "bandpass") else 1 / w
    if len(tangents) == 1:
        mapped = [tangents[0] * stretch]
    else:
        square = tangents[0] * tangents[1]
        half_width = stretch * (tangents[1] - tangents[0]) / 2
        upper = math.sqrt(square + half_width**2) + half_width
        mapped = [square / upper, upper]
    return tuple(sample_rate * (math.atan(tangent) / math.pi) for tangent in mapped)


def at_hertz(prototype: AnalogFilter, kind: str, edges: tuple[float, ...]) -> AnalogFilter | None:
    analog = transformed(prototype, kind, tuple(math.tau * edge for edge in edges))
    return analog if 0 < abs(analog.gain) < math.inf else None


def sections(prototype: AnalogFilter, kind: str, tangents: tuple[float, ...]) -> tuple[Row, ...]:
    """The bilinear transform of the prototype, for edges given as tan(πf/fs).

    Each section is scaled to unity gain at one frequency of the passband. The first then gets the
    gain that the prototype has there.
    """
    from scipy import signal

    analog = transformed(prototype, kind, tangents)
    with np.errstate(all="ignore"):
        zeros, poles, _ = signal.bilinear_zpk(analog.zeros, analog.poles, 1.0, fs=0.5)
    centre = math.atan(math.sqrt(tangents[0] * tangents[-1])) / math.pi
    at = np.array([{"highpass": 0.5, "bandpass": centre}.get(kind, 0.0)])
    rows = signal.zpk2sos(zeros, poles, 1.0)
    for row in rows:
        with np.errstate(all="ignore"):
            gain = abs(DigitalTransfer(Linear(sos=(tuple(row),))).value(at)[0])
        if not 0 < gain < math.inf:
            raise InputError(
                "a pole or zero is too near the passband for floating point to tell them apart. "
                "Move the frequencies away from 0 and Nyquist, or lower `attenuation_db`."
            )
        row[:3] /= gain
    rows[0, :3] *= abs(AnalogTransfer(prototype).value(np.zeros(1))[0])
    return tuple(map(tuple, rows.tolist()))


def edges_text(edges: tuple[float, ...]) -> str:
    return hertz_text(*edges, between=" to ")
