"""The integer settings of LPF1, LPF2 and LPF6 that come nearest a wanted cutoff."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from fixfilt.design.catalogue import parse_stage
from fixfilt.design.fields import Hertz, choice_list, cycles
from fixfilt.design.filters.lpf import Lpf1, Lpf2, Lpf6
from fixfilt.design.filters.lpf_base import butterworth_beta, half_power_ratio
from fixfilt.design.filters.lpf_constants import LpfConstants
from fixfilt.design.schema import Positive, Table, Whole, between
from fixfilt.design.stage import StageSpec
from fixfilt.result import Result

NearestType = Literal["lpf1", "lpf2", "lpf6"]
TYPES: tuple[NearestType, ...] = get_args(NearestType)

# How far LPF6's β may lie from Butterworth's, relatively: at the most, and at the least.
_ROUGH = 0.01
_FINE = 0.0001


@dataclass(frozen=True, kw_only=True, repr=False)
class LoopChoice(Result):
    """The constants of a small recursive filter, and what its integer form costs."""

    type: str
    constants: LpfConstants

    @property
    def keys(self) -> dict[str, str]:
        """The constants, as a `[[stage]]` table of this `type` gives them."""
        return {name: str(value) for name, value in self.constants.named.items()}

    @property
    def stage(self) -> StageSpec:
        """The filter as a stage, for `fixfilt.create`."""
        return parse_stage({"type": self.type, **self.keys})

    @property
    def damping(self) -> float | None:
        """The damping ratio of a second-order filter; None for one of first order."""
        return self.constants.damping

    @property
    def adders(self) -> int:
        """The adders, with products as shifts and adds. Rounding and division are not counted."""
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
    """One integer setting that `nearest` found.

    Example:
        >>> setting = fixfilt.nearest(500, sample_rate=48000, types=["lpf1"])[0]
        >>> setting.keys, round(setting.cutoff), setting.shift_only
        ({'alpha': '1/16'}, 493, True)
    """

    cutoff: float
    """The true half-power frequency, in hertz."""
    error: float
    """The relative error of `cutoff` from the wanted one."""

    def __str__(self) -> str:
        return f"{super().__str__()}: -3 dB at {self.cutoff:.6g} Hz ({self.error:+.2%})"


class _NearestRequest(Table):
    cutoff: Hertz
    sample_rate: Positive
    types: Annotated[tuple[NearestType, ...], BeforeValidator(choice_list)] = Field(min_length=1)
    count: Annotated[Whole, between(1, 1000)]
    shift_only: bool


def _true_cutoff(c: LpfConstants) -> float:
    """The -3 dB point in cycles per sample, or Nyquist if the gain never falls that far."""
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


def _groups(
    type: str, f: float, count: int, shifts: int
) -> Iterator[tuple[list[LpfConstants], int]]:
    """Groups of settings around the cutoff `f`, each with how many of it to list.

    The first group has any n, and the last only powers of two. LPF6 has a group between them, which
    needs no division.
    """
    t = math.tan(math.pi * f)
    if type == "lpf6":
        n = (1 + math.sqrt(2) * t + t**2) / (4 * t**2)
        # An error in β moves the cutoff as much. Keep it below half the step between two n.
        tolerance = min(_ROUGH, max(_FINE, 0.25 / n))
        yield [_butterworth(m, tolerance) for m in _around(n, count + 1, 1)], count
        yield [_butterworth(m) for m in _powers_around(n, 1, 0)], min(count, 1)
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
    types: Sequence[NearestType] | NearestType = TYPES,
    count: int = 3,
    shift_only: bool = False,
) -> tuple[Setting, ...]:
    """Find the integer settings of LPF1, LPF2 and LPF6 that come nearest a cutoff.

    LPF1 has α = 1/n, LPF2 α = 2/n, and LPF6 α = 1/n with β within 1% of Butterworth's. The nearest
    setting with no division, and the two nearest with only shifts, are always among those found.

    Args:
        cutoff: The wanted -3 dB point, in hertz.
        sample_rate: The filter's sample rate, in hertz.
        types: The stage types to list. Default: "lpf1", "lpf2" and "lpf6".
        count: How many of the nearest to list for each type. Default: 3.
        shift_only: List only settings whose constants are all powers of two. Default: False.

    Returns:
        The settings, type by type, the nearest first.

    Example:
        >>> setting = fixfilt.nearest(500, sample_rate=48000, types=["lpf1"])[0]
        >>> setting
        lpf1 with alpha = 1/16: -3 dB at 493.209 Hz (-1.36%)
        >>> design = fixfilt.create(setting.stage, sample_rate=48000, input="s16/15")
    """
    asked = _NearestRequest(**locals())
    f = cycles("cutoff", asked.cutoff, asked.sample_rate)

    def distance(constants: LpfConstants) -> float:
        return abs(math.log(_true_cutoff(constants) / f))

    general_count = 0 if asked.shift_only else asked.count
    shift_count = asked.count if asked.shift_only else 2
    settings = []
    for type in dict.fromkeys(asked.types):
        chosen = []
        for group, most in _groups(type, f, general_count, shift_count):
            chosen += sorted((c for c in group if c.buildable), key=distance)[:most]
        for c in sorted(dict.fromkeys(chosen), key=distance):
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
    types = [type for type in TYPES if type == stage.type]
    return nearest(cutoff, sample_rate=sample_rate, types=types, count=count)
