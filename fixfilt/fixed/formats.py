"""Fixed-point formats."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from fixfilt.errors import InputError
from fixfilt.fixed.limits import MAX_FRACTION, MAX_WORD

_FXPMATH = re.compile(r"(?:fxp-)?([su])(\d{1,9})/([-+]?\d{1,9})")
_Q = re.compile(r"(u?)q(-?\d{1,9})\.(-?\d{1,9})")
_MATLAB = re.compile(r"([su])fix(\d{1,9})(?:_e(n?)(\d{1,9}))?")


def power_of_two(exponent: int) -> Fraction:
    """2**exponent, exactly, for either sign."""
    return Fraction(1 << exponent) if exponent >= 0 else Fraction(1, 1 << -exponent)


def signed_bits(low: int, high: int) -> int:
    """The fewest two's-complement bits that hold every integer from `low` to `high`."""
    return 1 + max((~value if value < 0 else value).bit_length() for value in (low, high))


@dataclass(frozen=True)
class Format:
    """A fixed-point format: a `word`-bit integer code stands for the value code * 2**-frac.

    Args:
        signed: Whether codes are two's complement.
        word: The word length in bits, sign included: 1 to 1024.
        frac: The fraction length in bits: -1024 to 1024. It may be longer than the word.

    Example:
        >>> format = fixfilt.Format(signed=True, word=8, frac=7)
        >>> str(format), format.min_code, format.max_code, float(format.lsb)
        ('s8/7', -128, 127, 0.0078125)
    """

    signed: bool
    word: int
    frac: int

    def __post_init__(self) -> None:
        if not 1 <= self.word <= MAX_WORD:
            raise InputError(f"{self} has {self.word} bits. Use a word of 1 to {MAX_WORD} bits.")
        if abs(self.frac) > MAX_FRACTION:
            raise InputError(
                f"{self} has {self.frac} fraction bits. Use -{MAX_FRACTION} to {MAX_FRACTION}."
            )

    @classmethod
    def parse(cls, text: "str | Format") -> "Format":
        """Read a format from text.

        Args:
            text: "s16/15", "u12/0", "fxp-s16/15", "Q1.15" (the sign counts among the integer bits)
                or "sfix16_En15", in any letter case. A `Format` is returned as it is.

        Raises:
            InputError: The text is no format.

        Example:
            >>> fixfilt.Format.parse("Q1.15")
            Format.parse('s16/15')
        """
        if isinstance(text, Format):
            return text
        plain = str(text).strip().lower()
        if match := _FXPMATH.fullmatch(plain):
            return cls(match[1] == "s", int(match[2]), int(match[3]))
        if match := _Q.fullmatch(plain):
            return cls(not match[1], int(match[2]) + int(match[3]), int(match[3]))
        if match := _MATLAB.fullmatch(plain):
            exponent = int(match[4] or 0)
            return cls(match[1] == "s", int(match[2]), exponent if match[3] else -exponent)
        raise InputError(
            f"{text!r} is not a format. Give signedness, word and fraction length, "
            "as in s16/15, u12/0, Q1.15 or sfix16_En15."
        )

    @classmethod
    def holding(cls, low: int, high: int, frac: int) -> "Format":
        """The narrowest signed format that holds a range of codes.

        Args:
            low: The least code.
            high: The greatest code.
            frac: The fraction length, in bits.

        Example:
            >>> fixfilt.Format.holding(-100, 200, frac=4)
            Format.parse('s9/4')
        """
        return cls(True, signed_bits(low, high), frac)

    @property
    def min_code(self) -> int:
        """The least integer code."""
        return -(1 << (self.word - 1)) if self.signed else 0

    @property
    def max_code(self) -> int:
        """The greatest integer code."""
        magnitude_bits = self.word - 1 if self.signed else self.word
        return (1 << magnitude_bits) - 1

    @property
    def lsb(self) -> Fraction:
        """The value of code 1."""
        return power_of_two(-self.frac)

    def describe(self) -> str:
        """The format with the range of its values, as text.

        Example:
            >>> fixfilt.Format.parse("s16/15").describe()
            's16/15 (-1 to 0.99997)'
        """
        if self.word - self.frac > 1000:  # Past the range of float64.
            return str(self)
        low, high = (float(code * self.lsb) for code in (self.min_code, self.max_code))
        # Enough digits that the greatest value does not round up to a power of two.
        digits = min(17, max(5, self.word * 3 // 10 + 1))
        return f"{self} ({low:.{digits}g} to {high:.{digits}g})"

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.word}/{self.frac}"

    def __repr__(self) -> str:
        return f"Format.parse('{self}')"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(
            cls.parse, serialization=core_schema.to_string_ser_schema(when_used="always")
        )
