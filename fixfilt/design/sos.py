"""Cascades of second-order sections: what most IIR stage types design."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from fixfilt.design.stage import Prototype, StageSpec
from fixfilt.errors import InputError
from fixfilt.fixed.formats import Format
from fixfilt.fixed.linear import AnalogFilter, Linear, Row, Scheme
from fixfilt.fixed.requirement import Requirement

Form = Literal["df1", "df2", "df2t", "delta"]
"""The forms of a section. Each is the module of that name in `structures/forms/`."""


class Section(NamedTuple):
    """(b0 + b1/z + b2/z²) / (1 + a1/z + a2/z²), exactly."""

    b0: Fraction
    b1: Fraction
    b2: Fraction
    a1: Fraction
    a2: Fraction

    @classmethod
    def from_row(cls, row: Sequence[float | Fraction]) -> "Section":
        """From scipy's `b0 b1 b2 a0 a1 a2`, with any a0 but zero."""
        b0, b1, b2, a0, a1, a2 = (Fraction(value) for value in row)
        if a0 == 0:
            raise InputError("a0 = 0. Give rows as b0 b1 b2 a0 a1 a2, with a0 usually 1.")
        return cls(b0 / a0, b1 / a0, b2 / a0, a1 / a0, a2 / a0)

    @property
    def row(self) -> Row:
        b0, b1, b2, a1, a2 = map(float, self)
        return b0, b1, b2, 1.0, a1, a2

    @property
    def numerator(self) -> tuple[Fraction, Fraction, Fraction]:
        return self.b0, self.b1, self.b2

    @property
    def denominator(self) -> tuple[Fraction, Fraction, Fraction]:
        return Fraction(1), self.a1, self.a2

    @property
    def order(self) -> int:
        if self.b2 or self.a2:
            return 2
        return 1 if self.b1 or self.a1 else 0

    @property
    def stable(self) -> bool:
        """Whether both poles lie strictly inside the unit circle. The test is exact."""
        return abs(self.a2) < 1 and abs(self.a1) < 1 + self.a2

    @property
    def dc_gain(self) -> Fraction:
        return sum(self.numerator) / (1 + self.a1 + self.a2)

    @property
    def mirrored(self) -> "Section":
        """With -z for z: the response reflected about a quarter of the sample rate."""
        return self._replace(b1=-self.b1, a1=-self.a1)

    def scaled(self, gain: Fraction) -> "Section":
        return self._replace(b0=gain * self.b0, b1=gain * self.b1, b2=gain * self.b2)


def linear(sections: Iterable[Section]) -> Linear:
    return Linear(sos=tuple(section.row for section in sections))


class CascadeSpec(StageSpec):
    """The keys of every stage type that is built from second-order sections."""

    form: Form | None = Field(
        default=None, description="the structure of every section; default: the cheapest for each"
    )
    coefficients: Format | None = Field(
        default=None, description="the format of every coefficient; default: the shortest for each"
    )
    state: Format | None = Field(
        default=None, description="the format of every stored signal; default: automatic for each"
    )
    error_feedback: bool | None = Field(
        default=None, description="feed DF1's rounding error back; default: where it is cheaper"
    )
    writable: bool = Field(default=False, description="make the coefficients writable at run time")

    @model_validator(mode="after")
    def _feedback_is_for_df1(self) -> Self:
        if self.error_feedback and self.form not in (None, "df1"):
            raise InputError(
                f'error_feedback = true does not go with form = "{self.form}". '
                'Use form = "df1", or remove `error_feedback`.'
            )
        return self

    def cascade(
        self,
        rows: Iterable[Sequence[float | Fraction]],
        *,
        given: bool = False,
        analog: AnalogFilter | None = None,
        scheme: Scheme | None = None,
        requirements: Iterable[Requirement] = (),
        choices: tuple[str, ...] = (),
        response_error: float = math.inf,
    ) -> "Cascade":
        """The prototype for scipy-style `rows`, which are `given` if the user wrote them."""
        sections = tuple(map(Section.from_row, rows))
        for number, section in enumerate(sections, 1):
            if not section.stable:
                remedy = (
                    "Rows are b0 b1 b2 a0 a1 a2 with the feedback subtracted, as in scipy: "
                    "check the order and the signs."
                    if given
                    else "Move the frequencies away from 0 and Nyquist, or lower the order or Q."
                )
                raise InputError(
                    f"section {number} is unstable: a1 = {float(section.a1):.10g}, a2 = "
                    f"{float(section.a2):.10g} put a pole on or outside the unit circle. {remedy}"
                )
            if not any(section.numerator):
                raise InputError(f"section {number} has b0 = b1 = b2 = 0. Give it a numerator.")
        return Cascade(
            ideal=linear(sections),
            analog=analog,
            scheme=scheme,
            requirements=tuple(requirements),
            choices=choices,
            response_error=response_error,
            sections=sections,
            given=given,
            keys=self,
        )


@dataclass(frozen=True, kw_only=True)
class Cascade(Prototype):
    """Stable sections whose product is the filter."""

    sections: tuple[Section, ...]
    given: bool
    """The user wrote these sections. Otherwise their pairing, order and gains are open."""
    keys: CascadeSpec

    @property
    def keeps_sections(self) -> bool:
        """Sections that the user wrote stay as they are once any key says how to build them."""
        keys = self.keys
        stated = (
            keys.form or keys.coefficients or keys.state or keys.error_feedback or keys.writable
        )
        return len(self.sections) == 1 or (self.given and bool(stated))

    def has_open_coefficients(self) -> bool:
        return self.keys.coefficients is None

    def is_writable(self) -> bool:
        return self.keys.writable

    def stated_state(self) -> Format | None:
        return self.keys.state

    def depends_on_input(self) -> bool:
        # With a stated state, the input's range decides the gains of the sections and their forms.
        all_decided = self.keeps_sections and self.keys.form is not None
        return self.keys.state is not None and not all_decided

    def can_add_guard_bits(self, *, error_is_stated: bool, output_is_stated: bool) -> bool:
        # A stated state gets no more bits, but a quieter form can be chosen for it.
        return error_is_stated and self.keys.state is not None and self.keys.form is None
