"""The integer settings of LPF1, LPF2 and LPF6 that come nearest a wanted cutoff."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fixfilt.design.catalogue import parse_stage
from fixfilt.design.fields import Hertz, cycles, listed
from fixfilt.design.filters.lpf import Lpf1, Lpf2, Lpf6, butterworth_beta, half_power_ratio
from fixfilt.design.filters.lpf_constants import LpfConstants
from fixfilt.design.schema import Positive, Table, Whole, between
from fixfilt.design.stage import StageSpec
from fixfilt.result import Result

TYPES = ("lpf1", "lpf2", "lpf6")

_ROUGH, _FINE = 0.01, 0.0001  # how far LPF6's β may lie from Butterworth's, relatively


@dataclass(frozen=True, kw_only=True, repr=False)
class LoopChoice(Result):
    """A loop's constants, and what its integer form costs."""

    type: str
    constants: LpfConstants

    @property
    def keys(self) -> dict[str, str]:
        """The constants, as a `[[stage]]` table of this `type` gives them."""
        return {name: str(value) for name, value in self.constants.named.items()}

    @property
    def stage(self) -> StageSpec:
        return parse_stage({"type": self.type, **self.keys})

    @property
    def damping(self) -> float | None:
        return self.constants.damping

    @property
    def adders(self) -> int:
        """With products as shifts and adds. Rounding and the division are not counted."""
        return self.constants.adders

    @property
    def divisor(self) -> int:
        """The odd number that the loop divides by: 1 if a shift does it."""
        return self.constants.divisor

    @property
    def shift_only(self) -> bool:
        """Whether every constant is a power of two."""
        return self.divisor == 1 and set(self.constants.multiples) == {1}

    def as_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if isinstance(value, float)}
        cost = {name: getattr(self, name) for name in ("adders", "divisor", "shift_only")}
        return {"type": self.type, "keys": self.keys, **figures, "damping": self.damping, **cost}

    def lines(self) -> list[str]:
        return [str(self)]

    def __str__(self) -> str:
        return f"{self.type} with {', '.join(f'{k} = {v}' for k, v in self.keys.items())}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Setting(LoopChoice):
    """One integer setting."""

    cutoff: float
    """The true half-power frequency, in hertz."""
    error: float
    """`cutoff` over the wanted one, less 1."""

    def __str__(self) -> str:
        return f"{super().__str__()}: -3 dB at {self.cutoff:.6g} Hz ({self.error:+.2%})"


class _Request(Table):
    cutoff: Hertz
    sample_rate: Positive
    types: Annotated[tuple[Literal["lpf1", "lpf2", "lpf6"], ...], BeforeValidator(listed)] = Field(
        min_length=1
    )
    count: Annotated[Whole, between(1, 1000)]
    shift_only: bool


def _true_cutoff(c: LpfConstants) -> float:
    """In cycles per sample. Nyquist, if the gain never falls to half power."""
    alpha = float(c.alpha)
    if c.kind == "backward":
        return math.asin(alpha / max(alpha, 2 * math.sqrt(1 - alpha))) / math.pi
    if c.beta is None or c.damping is None:
        return math.atan(alpha / (2 - alpha)) / math.pi
    natural = math.sqrt(c.alpha / (4 - c.alpha - 2 * c.beta))
    return math.atan(natural * half_power_ratio(c.damping)) / math.pi


def _around(n: float, reach: int, least: int) -> range:
    """At least `reach` whole numbers on each side of n, as far as they are `least` or more."""
    return range(max(least, math.ceil(n) - reach), max(least, math.ceil(n)) + reach)


def _powers_around(n: float, reach: int, least: int) -> list[int]:
    return [1 << exponent for exponent in _around(math.log2(n), reach, least)]


def _butterworth(n: int, tolerance: float = _ROUGH) -> LpfConstants:
    """α = 1/n, and a β with the denominator n·2^j: so the loop divides by nothing new."""
    flat = butterworth_beta(1 / n)
    betas = (Fraction(round(flat * (n << j)), n << j) for j in itertools.count())
    beta = next(beta for beta in betas if abs(beta / flat - 1) <= tolerance)
    return LpfConstants("bilinear", Fraction(1, n), beta)


def _families(
    type: str, f: float, count: int, shifts: int
) -> Iterator[tuple[list[LpfConstants], int]]:
    """Settings around the cutoff `f`, and how many to list: any n first, and shifts only last."""
    t = math.tan(math.pi * f)
    if type == "lpf6":
        n = (1 + math.sqrt(2) * t + t**2) / (4 * t**2)
        # An error in β moves the cutoff as much. Keep it below half the step between two n.
        tolerance = min(_ROUGH, max(_FINE, 0.25 / n))
        yield [_butterworth(m, tolerance) for m in _around(n, count + 1, 1)], count
        yield [*map(_butterworth, _powers_around(n, 1, 0))], min(count, 1)
        roots = _powers_around(math.sqrt(2 * n), shifts, 2)
        yield [LpfConstants("bilinear", Fraction(2, m * m), Fraction(2, m)) for m in roots], shifts
        return
    sine = math.sin(math.pi * f)
    n = (1 + t) / t if type == "lpf2" else (math.hypot(sine, 1) + sine) / (2 * sine)
    for values, most in ((_around(n, count, 2), count), (_powers_around(n, shifts, 1), shifts)):
        if type == "lpf2":
            yield [LpfConstants("bilinear", Fraction(2, m)) for m in values], most
        else:
            yield [LpfConstants("backward", Fraction(1, m)) for m in values], most


def nearest(
    cutoff: float,
    *,
    sample_rate: float | Fraction,
    types: Sequence[str] = TYPES,
    count: int = 3,
    shift_only: bool = False,
) -> tuple[Setting, ...]:
    """The settings nearest `cutoff` (in hertz), type by type, the nearest first.

    LPF1 has α = 1/n, LPF2 α = 2/n, and LPF6 α = 1/n with β within 1% of Butterworth's. To the
    `count` nearest of each type come the nearest with no division, and the two nearest whose
    constants are all powers of two. With `shift_only`, only those last are listed, `count` of them.
    """
    asked = _Request(**locals())
    f = cycles("cutoff", asked.cutoff, asked.sample_rate)

    def distance(constants: LpfConstants) -> float:
        return abs(math.log(_true_cutoff(constants) / f))

    counts = (0, asked.count) if asked.shift_only else (asked.count, 2)
    settings = []
    for type in dict.fromkeys(asked.types):
        families = _families(type, f, *counts)
        chosen = {
            constants: None
            for family, most in families
            for constants in sorted((c for c in family if c.buildable), key=distance)[:most]
        }
        for c in sorted(chosen, key=distance):
            true = _true_cutoff(c)
            hertz = true * asked.sample_rate
            settings.append(Setting(type=type, constants=c, cutoff=hertz, error=true / f - 1))
    return tuple(settings)


def nearest_to(
    stage: StageSpec, sample_rate: float | Fraction, *, count: int = 3
) -> tuple[Setting, ...]:
    """The settings of `stage`'s own type nearest its cutoff. Empty for other types."""
    if not isinstance(stage, Lpf1 | Lpf2 | Lpf6):
        return ()
    f = _true_cutoff(stage.constants(sample_rate))
    cutoff = min(max(f, 1e-6), 0.499) * float(sample_rate)
    return nearest(cutoff, sample_rate=sample_rate, types=[stage.type], count=count)
