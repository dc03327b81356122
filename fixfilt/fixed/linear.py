"""Plain descriptions of linear filters, kept beside the equations to judge them by."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from fixfilt.errors import InputError

Row = tuple[float, float, float, float, float, float]
Band = tuple[float, float]


@dataclass(frozen=True)
class Linear:
    """Upsample by `up`, filter, downsample by `down`, as `scipy.signal.upfirdn` orders them.

    The filter is the product of `gain`, scipy's second-order sections `sos`, the FIR `taps`
    (none: 1), and a running sum of each length in `boxcars`.
    """

    sos: tuple[Row, ...] = ()
    taps: tuple[float, ...] = ()
    boxcars: tuple[int, ...] = ()
    gain: Fraction = Fraction(1)
    up: int = 1
    down: int = 1

    def __post_init__(self) -> None:
        if any(row[3] != 1 for row in self.sos):
            raise InputError("a section's a0 is not 1. Divide its row by a0.")
        if min(self.up, self.down, *self.boxcars) < 1:
            raise InputError("a rate change or a running sum is shorter than 1. Use 1 or more.")

    @property
    def uncorrected_gain(self) -> float:
        """The gain of running sums that `gain` does not divide out; at least 1."""
        return max(1.0, float(self.gain * math.prod(self.boxcars) / self.up))


@dataclass(frozen=True)
class AnalogFilter:
    """The analog filter that a stage imitates: zeros, poles (rad/s) and gain, as scipy's zpk."""

    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]
    gain: float


@dataclass(frozen=True)
class Scheme:
    """A tolerance scheme, with bands in hertz.

    The gain lies between -`ripple_db` and 0 dB in every passband, and at or below
    -`attenuation_db` in every stopband.
    """

    passbands: tuple[Band, ...]
    stopbands: tuple[Band, ...]
    ripple_db: float
    attenuation_db: float

    def scaled(self, factor: float) -> "Scheme":
        """With every frequency multiplied by `factor`."""
        return replace(
            self,
            passbands=scaled_bands(self.passbands, factor),
            stopbands=scaled_bands(self.stopbands, factor),
        )


def scaled_bands(bands: Iterable[Band], factor: float) -> tuple[Band, ...]:
    return tuple((low * factor, high * factor) for low, high in bands)


# The name that the first release gave it. Users' stage types may import it.
Analog = AnalogFilter
