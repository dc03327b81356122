"""Coefficients that all have one format: a stated one, or that of a writable stage."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from operator import mul
from typing import Literal

from fixfilt.design.sos import Section, linear
from fixfilt.errors import InputError
from fixfilt.fixed.equations import Coefficient
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.fixed.limits import MAX_FRACTION
from fixfilt.fixed.linear import Scheme
from fixfilt.fixed.rounding import to_code
from fixfilt.response.allowance import Allowance, Fidelity
from fixfilt.response.dc_gain import is_exact_dc_gain
from fixfilt.response.difference import response_error
from fixfilt.response.mask import SchemeCheck, check_scheme
from fixfilt.sizing.coefficients.parameters import Parameters, dc_weights, products_around
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.structures.forms.base import Basis, Constants

_SPARE_BITS = 4  # of a writable coefficient: room for poles four times nearer to z = ±1
_DC_BITS = 2  # for the constant that takes up the others' rounding, to keep the gain at DC
_LEAST_WRITABLE_RANGE = 8
_LEAST_WRITABLE_WORD = 18


class TooLarge(InputError):
    """A coefficient lies outside the range of its format."""


def _works(section: Section) -> bool:
    return section.stable and any(section.numerator)


@dataclass(frozen=True)
class Rounder:
    """Rounds the constants of sections to nearest in `format`.

    If they do not fit, or no working filter is left, the error names a better format: one that
    keeps the response within `error`. It goes into the braces of `remedy`.
    """

    bases: Sequence[Basis]
    format: Format
    error: float
    writable: bool
    remedy: str = "Use {}, or leave `coefficients` out."
    keeps_dc_gain: bool = False
    """Move one constant of each numerator, to keep a gain at DC of zero or a power of two."""

    def _exact(self, sections: Sequence[Section]) -> list[dict[str, Fraction]]:
        return [basis.constants(s) for basis, s in zip(self.bases, sections, strict=True)]

    def sections(self, constants: Sequence[Constants]) -> list[Section]:
        """The sections that quantized `constants` stand for."""
        pairs = zip(self.bases, constants, strict=True)
        return [basis.quantized_section(each) for basis, each in pairs]

    def _on_grid(self, sections: Sequence[Section], frac: int) -> list[Section]:
        step = power_of_two(-frac)
        return [
            basis.section({name: to_code(value, frac) * step for name, value in exact.items()})
            for basis, exact in zip(self.bases, self._exact(sections), strict=True)
        ]

    def _holding(self, sections: Sequence[Section], frac: int) -> Format:
        codes = [
            to_code(value, frac) for exact in self._exact(sections) for value in exact.values()
        ]
        return Format.holding(min(codes), max(codes), frac)

    def _check_range(self, sections: Sequence[Section]) -> None:
        format = self.format
        for number, exact in enumerate(self._exact(sections), 1):
            for name, value in exact.items():
                if format.min_code <= to_code(value, format.frac) <= format.max_code:
                    continue
                better = self._holding(sections, format.frac)
                frac = format.frac - max(0, better.word - format.word)
                if frac > 0 and all(map(_works, self._on_grid(sections, frac))):
                    better = Format(True, format.word, frac)
                where = f" of section {number}" if len(sections) > 1 else ""
                raise TooLarge(
                    f"{name} = {float(value):.5g}{where} "
                    f"does not fit {format.describe()}. {self.remedy.format(better)}"
                )

    def _check_works(self, sections: Sequence[Section]) -> None:
        rounded = self._on_grid(sections, self.format.frac)
        for number, (ideal, section) in enumerate(zip(sections, rounded, strict=True), 1):
            if not any(section.numerator):
                fault = (
                    f"the numerator of section {number} rounds to zero in {self.format}: its "
                    f"largest coefficient is {float(max(map(abs, ideal.numerator))):.3g}"
                )
            elif not section.stable:
                fault = (
                    f"section {number} is unstable in {self.format}: a1 = {float(ideal.a1):.10g} "
                    f"and a2 = {float(ideal.a2):.10g} round to a pole on or outside the unit circle"
                )
            else:
                continue
            least, enough = self._bits_needed(sections)
            raise InputError(
                f"{fault}. The filter needs {least} fraction bits to work at all, and {enough} "
                f"for a response within {self.error:.2g}. "
                + self.remedy.format(self._holding(sections, enough))
            )

    def _bits_needed(self, sections: Sequence[Section]) -> tuple[int, int]:
        """The fewest fraction bits that give a working filter, and one that is near enough."""
        working = []
        for frac in range(min(self.format.frac + 1, MAX_FRACTION), MAX_FRACTION + 1):
            rounded = self._on_grid(sections, frac)
            if all(map(_works, rounded)):
                working.append(frac)
                if response_error([linear(sections)], [linear(rounded)], 1)[0] <= self.error:
                    break
        return (working or [frac])[0], frac

    def _constants(self, sections: Sequence[Section]) -> list[dict[str, Coefficient]]:
        self._check_range(sections)
        self._check_works(sections)
        source: Literal["port", "fixed"] = "port" if self.writable else "fixed"
        return [
            {
                name: Coefficient(name, code, self.format, source)
                for name, code in self._codes(section, basis).items()
            }
            for section, basis in zip(sections, self.bases, strict=True)
        ]

    def _codes(self, section: Section, basis: Basis) -> dict[str, int]:
        format = self.format
        codes = {name: to_code(v, format.frac) for name, v in basis.constants(section).items()}
        if not self.keeps_dc_gain or not is_exact_dc_gain(section.dc_gain):
            return codes
        slopes, offset = dc_weights(basis, section.dc_gain)
        excess = offset / format.lsb + sum(map(mul, slopes, codes.values()))
        name = basis.dc_constant
        moved = codes[name] - round(excess / slopes[list(codes).index(name)])
        return codes | {name: min(max(moved, format.min_code), format.max_code)}

    def rounded(
        self, sections: Sequence[Section], scheme: Scheme | None, rate: Fraction
    ) -> list[dict[str, Coefficient]]:
        """The constants. A gain that rounding took out of the `scheme` is trimmed, if it can be."""
        constants = self._constants(sections)
        if scheme is None:
            return constants

        def check(constants: Sequence[Constants]) -> SchemeCheck:
            return check_scheme(linear(self.sections(constants)), scheme, rate)

        first = check(constants)
        if first.passed or not 0 < first.top.db + first.ripple.db < math.inf:
            return constants
        trim = Fraction(10 ** ((first.top.db - first.ripple.db) / 40))
        for index in range(len(sections)):
            trial = [s.scaled(trim) if i == index else s for i, s in enumerate(sections)]
            with suppress(InputError):
                if check(trimmed := self._constants(trial)).passed:
                    return trimmed
        return constants


def _fraction_bits(
    sections: Sequence[Section], bases: Sequence[Basis], tolerance: Tolerance
) -> int:
    """With which the sections keep within `tolerance` however their constants round."""
    before, after = products_around(tolerance.circle.responses(sections))
    sensitivity = sum(
        float(Parameters(section, basis, tolerance, others).constant_sensitivities.sum())
        for section, basis, others in zip(sections, bases, before * after, strict=True)
    )
    return math.ceil(math.log2(sensitivity / 2))


def writable_format(
    sections: Sequence[Section], bases: Sequence[Basis], tolerance: Tolerance
) -> Format:
    """A format for this design, with room for others that keep to its response error."""
    allowance = tolerance.allowance
    error_alone = Allowance(allowance.ideal, allowance.error / allowance.level, Fidelity.none())
    frac = max(
        _fraction_bits(sections, bases, tolerance) + _DC_BITS,
        _fraction_bits(sections, bases, Tolerance(sections, error_alone)) + _SPARE_BITS,
    )
    pairs = zip(sections, bases, strict=True)
    largest = max(abs(float(v)) for s, basis in pairs for v in basis.constants(s).values())
    integer = 1 + math.ceil(math.log2(max(2 * largest, _LEAST_WRITABLE_RANGE)))
    word = max(_LEAST_WRITABLE_WORD, integer + frac)
    return Format(True, word, word - integer)
