"""Kinds of value that several stage types take, and checks on how keys go together."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from fixfilt.design.schema import Real, Table, Whole, between
from fixfilt.errors import InputError
from fixfilt.fixed.limits import MAX_CIC_ORDER, MAX_RATE
from fixfilt.text import upper_text

LOWEST_FREQUENCY = 1e-7
"""As a fraction of the sample rate. Below it, float64 sections no longer hold their poles."""
LOWEST_FIRST_ORDER_FREQUENCY = 4e-11
"""The same for a single pole, whose distance from z = 1 is not squared in its coefficient."""


@dataclass(frozen=True)
class KeyRange:
    """The range and unit of a key, for those who build a control for it.

    A key in hertz also stays below the Nyquist frequency.
    """

    low: float
    high: float
    unit: str = ""


def span_of(field: FieldInfo) -> KeyRange | None:
    """The range of a key, if it has one."""

    def search(parts: Iterable[Any]) -> KeyRange | None:
        for part in parts:
            found = part if isinstance(part, KeyRange) else search(get_args(part))
            if found is not None:
                return found
        return None

    return search([*field.metadata, field.annotation])


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("is not a pair of edges. Give [lower, upper], in hertz.")
    return value


Hertz = Annotated[Real, between(0, open=True), KeyRange(0, math.inf, "Hz")]
Edges = Annotated[tuple[Hertz, Hertz], BeforeValidator(_pair)]
BandEdges = Hertz | Edges
Seconds = Annotated[Real, between(0, open=True), KeyRange(0, math.inf, "s")]
Quality = Annotated[Real, between(0.001, 100_000), KeyRange(0.001, 100_000)]
Octaves = Annotated[Real, between(0.0001, 12), KeyRange(0.0001, 12)]
GainDb = Annotated[Real, between(-120, 120), KeyRange(-120, 120, "dB")]
RippleDb = Annotated[Real, between(0.0001, 20), KeyRange(0.0001, 20, "dB")]
AttenuationDb = Annotated[Real, between(1, 240), KeyRange(1, 240, "dB")]
Rate = Annotated[Whole, between(1, MAX_RATE), KeyRange(1, MAX_RATE)]
CicOrder = Annotated[Whole, between(1, MAX_CIC_ORDER), KeyRange(1, MAX_CIC_ORDER)]
CicDelay = Annotated[Whole, between(1, 1024), KeyRange(1, 1024)]


def stated(table: Table, *keys: str) -> list[str]:
    """Those of `keys` that have a value."""
    return [key for key in keys if getattr(table, key, None) is not None]


def _key_list(keys: Iterable[str], conjunction: str) -> str:
    *others, final = (f"`{key}`" for key in keys)
    return f"{', '.join(others)} {conjunction} {final}" if others else final


def one_of(table: Table, *keys: str, optional: bool = False) -> str | None:
    """The one of `keys` that has a value. Keys that the table cannot have are ignored."""
    given = stated(table, *keys)
    if len(given) > 1:
        raise InputError(f"{_key_list(given, 'and')} say the same thing twice. Keep one.")
    if not given and not optional:
        possible = [key for key in keys if key in type(table).model_fields]
        raise InputError(f"{_key_list(possible, 'or')} is missing. Add one.")
    return given[0] if given else None


def require(table: Table, *keys: str, by: str) -> None:
    """Refuse a table that lacks any of `keys`. The message names what they are needed `by`."""
    missing = [key for key in keys if getattr(table, key) is None]
    if missing:
        raise InputError(f"{by} needs {_key_list(missing, 'and')} too. Add what is missing.")


def forbid(table: Table, *keys: str, by: str) -> None:
    """Refuse keys that would be ignored."""
    if given := stated(table, *keys):
        key = given[0]
        raise InputError(f"{key} = {text(getattr(table, key))} has no effect with {by}. Remove it.")


def choice_list(value: Any) -> Any:
    """One choice, or several, as a list in lower case."""
    items = [value] if isinstance(value, str) else value
    return [str(item).strip().lower() for item in items] if isinstance(items, list) else items


def text(value: Any) -> str:
    """A key's value, as a spec would write it."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(text, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower()


def cycles(
    key: str, hertz: float, sample_rate: Fraction | float, lowest: float = LOWEST_FREQUENCY
) -> float:
    """A frequency in cycles per sample, once it is known to lie between DC and Nyquist."""
    rate = float(sample_rate)
    if hertz > rate * (0.5 - LOWEST_FREQUENCY):
        raise InputError(
            f"{key} = {text(hertz)} is not below Nyquist: this stage runs at {rate:.10g} Hz. "
            f"Use more than 0 and less than {rate / 2:.10g}."
        )
    if hertz < rate * lowest:
        raise InputError(
            f"{key} = {text(hertz)} is too low for a stage that runs at {rate:.10g} Hz. "
            f"Use {upper_text(rate * lowest)} to {rate / 2:.10g}, or decimate first."
        )
    return hertz / rate


def lowest_frequency(poles: int) -> float:
    """As a fraction of the sample rate, for a filter of so many poles."""
    return LOWEST_FIRST_ORDER_FREQUENCY if poles == 1 else LOWEST_FREQUENCY


def warp(
    key: str, hertz: float, sample_rate: Fraction | float, lowest: float = LOWEST_FREQUENCY
) -> float:
    """tan(πf/fs): where the bilinear transform s = (1 - 1/z)/(1 + 1/z) puts a frequency."""
    return math.tan(math.pi * cycles(key, hertz, sample_rate, lowest))


def octave_width(centre: float, octaves: float) -> float:
    """tan(πΔf/fs) of the band about the warped `centre` whose edges lie `octaves` apart."""
    from scipy import optimize

    def excess(upper: float) -> float:
        # The edges' tangents multiply to centre². Multiplying out the cosines avoids tan's poles.
        lower = upper / 2**octaves
        return math.sin(lower) * math.sin(upper) - centre**2 * math.cos(lower) * math.cos(upper)

    upper = optimize.brentq(excess, math.atan(centre), math.pi / 2, xtol=1e-300)
    return math.tan(upper - upper / 2**octaves)
