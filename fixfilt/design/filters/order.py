"""From a tolerance scheme to the least order, and a low-pass prototype with room to spare.

A prototype's passband ends at 1 and its stopband starts at the `selectivity`. With
ε(dB) = √(10^(dB/10) - 1), a family and an order reach a certain ε(attenuation)/ε(ripple) there.
What they reach beyond the need is spent as margin for the quantized coefficients.
"""

import math
from dataclasses import dataclass

from fixfilt.errors import InputError

_LEAST_EXCESS = 0.002  # In nepers. With less, the coefficients would need needless bits.
_MOST_RIPPLE_EXCESS = math.log(4)
_MOST_STOPBAND_EXCESS = math.log(100)
_MOST_HEADROOM_DB = 0.02


@dataclass(frozen=True)
class Bands:
    """A scheme's edges on the analog axis, made symmetric about one centre if there are two."""

    passband: tuple[float, ...]
    stopband: tuple[float, ...]
    selectivity: float


def symmetric(passband: tuple[float, ...], stopband: tuple[float, ...]) -> Bands:
    """Give both bands the inner band's geometric centre, by moving one outer edge inward.

    The band transforms give only responses that are symmetric on a log axis. Moving an edge inward
    narrows its transition band, so the result still meets the mask.
    """
    if len(passband) == 1:
        return Bands(passband, stopband, max(*passband, *stopband) / min(*passband, *stopband))
    is_bandpass = passband[0] > stopband[0]
    inner, outer = (passband, stopband) if is_bandpass else (stopband, passband)
    square = inner[0] * inner[1]
    outer = (max(outer[0], square / outer[1]), min(outer[1], square / outer[0]))
    selectivity = (outer[1] - outer[0]) / (inner[1] - inner[0])
    return Bands(inner, outer, selectivity) if is_bandpass else Bands(outer, inner, selectivity)


def _log_epsilon(db: float) -> float:
    return math.log(math.expm1(db * math.log(10) / 10)) / 2


def _decibels(log_epsilon: float) -> float:
    return 10 * math.log1p(math.exp(2 * log_epsilon)) / math.log(10)


def _reach(family: str, order: int, selectivity: float) -> float:
    """The logarithm of the greatest ε(attenuation)/ε(ripple)."""
    if family == "butterworth":
        return order * math.log(selectivity)
    if family != "elliptic":
        argument = order * math.acosh(selectivity)
        return argument + math.log1p(math.exp(-2 * argument)) - math.log(2)
    from scipy import special

    # The degree equation: the nome of the discrimination is that of the selectivity to the order.
    parameter = selectivity**-2
    log_nome = -order * math.pi * special.ellipkm1(parameter) / special.ellipk(parameter)
    series = sum((-1) ** k * math.log1p(math.exp(k * log_nome)) for k in range(1, 200))
    return -(math.log(4) + log_nome / 2 + 4 * series)


@dataclass(frozen=True)
class OrderEstimate:
    """The order, and a ripple and attenuation to design for that are stricter than the mask's."""

    order: int
    least_order: int
    ripple_db: float
    attenuation_db: float
    headroom_db: float
    """How far the whole response is lowered, to keep off the 0 dB top."""


def estimate_order(
    family: str,
    selectivity: float,
    ripple_db: float,
    attenuation_db: float,
    order: int | None,
    most: int,
) -> OrderEstimate:
    """The least order up to `most` that leaves a margin, or else the stated `order`."""
    ripple = _log_epsilon(ripple_db)
    attenuation = _log_epsilon(attenuation_db)

    def excess(order: int) -> float:
        return _reach(family, order, selectivity) - (attenuation - ripple)

    least = next((n for n in range(1, most + 1) if excess(n) >= 0), None)
    if least is None:
        other = "" if family == "elliptic" else ', or use family = "elliptic"'
        raise InputError(
            f"this scheme needs a {family} filter of order more than {most}. Widen the gap between "
            f"`passband` and `stopband`, or ease `ripple_db` or `attenuation_db`{other}."
        )
    if order is None:
        order = next((n for n in range(least, most) if excess(n) >= _LEAST_EXCESS), most)
    elif order < least:
        raise InputError(
            f"order = {order} cannot meet the scheme. Use {least} or more, or leave `order` out."
        )
    # Up to half of the excess lowers the ripple, and the rest deepens the stopband.
    spent = min(excess(order) / 2, _MOST_RIPPLE_EXCESS)
    tight = _decibels(ripple - spent)
    deep = _decibels(attenuation + min(excess(order) - spent, _MOST_STOPBAND_EXCESS))
    return OrderEstimate(order, least, tight, deep, min((ripple_db - tight) / 2, _MOST_HEADROOM_DB))
