"""Whether a filter keeps inside a tolerance scheme (a mask), and by how much."""

import math
from dataclasses import asdict, dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from fixfilt.fixed.linear import Band, Linear, Scheme
from fixfilt.response.frequency import Response
from fixfilt.result import Result

FLOAT_NOISE_DB = 1e-9


@dataclass(frozen=True)
class Margin:
    """How far the gain keeps from one limit, where it comes nearest. Negative: it crosses."""

    db: float
    frequency: float


@dataclass(frozen=True, repr=False)
class SchemeCheck(Result):
    """The margins to the passband's top (0 dB) and bottom, and to the stopband's limit."""

    top: Margin
    ripple: Margin
    stopband: Margin

    @property
    def margin_db(self) -> float:
        """The least of the three."""
        return min(self.top.db, self.ripple.db, self.stopband.db)

    @property
    def passed(self) -> bool:
        return self.margin_db >= -FLOAT_NOISE_DB

    def as_dict(self) -> dict[str, Any]:
        return {"passed": self.passed, "margin_db": self.margin_db, **asdict(self)}

    def lines(self) -> list[str]:
        limits = {"0 dB": self.top, "the ripple": self.ripple, "the attenuation": self.stopband}
        margins = ", ".join(
            f"{margin.db:.3g} dB to {name} at {margin.frequency:.6g} Hz"
            for name, margin in limits.items()
        )
        verb = "meets" if self.passed else "misses"
        return [f"{verb} the scheme, with {margins}"]


def _margin(
    response: Response, bands: tuple[Band, ...], limit_db: float, sign: Literal[1, -1]
) -> Margin:
    """The margin to an upper (`sign` 1) or lower (-1) limit."""
    margins = [Margin(math.inf, math.nan)]
    for low, high in bands:
        with np.errstate(all="ignore"):
            f, gains = response.extrema(low, high, sign)
            room = sign * (limit_db - 20 * np.log10(gains))
        if not len(room) or np.isnan(room).any():  # a pole on the unit circle
            return Margin(-math.inf, low)
        margins.append(Margin(float(room.min()), float(f[room.argmin()])))
    # Of equal margins, the last band's is named.
    return min(reversed(margins), key=lambda margin: margin.db)


@lru_cache(maxsize=64)
def check_scheme(linear: Linear, scheme: Scheme, sample_rate: float | Fraction) -> SchemeCheck:
    """Compare `linear`, whose input comes at `sample_rate`, with `scheme`.

    Every ripple's extreme is located, so a narrow peak does not slip between grid points.
    Stability is not checked.
    """
    response = Response([linear], sample_rate)
    return SchemeCheck(
        top=_margin(response, scheme.passbands, 0.0, 1),
        ripple=_margin(response, scheme.passbands, -scheme.ripple_db, -1),
        stopband=_margin(response, scheme.stopbands, -scheme.attenuation_db, 1),
    )
