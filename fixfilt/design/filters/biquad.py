"""The `biquad` stage: a digital IIR filter that the user brings, in any usual convention."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from fixfilt.design.fields import forbid, one_of, require
from fixfilt.design.filters.analog import Root
from fixfilt.design.filters.factoring import ExactSos, from_polynomials, from_roots
from fixfilt.design.schema import Real, Whole, between
from fixfilt.design.sos import Cascade, CascadeSpec
from fixfilt.design.stage import DesignContext
from fixfilt.errors import InputError
from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_ORDER

_CMSIS_WORDS = {"cmsis_q15": 16, "cmsis_q31": 32, "cmsis_f32": None}
_COMPANIONS = {
    "sos": ("gains",),
    "b": ("a",),
    "poles": ("zeros", "gain"),
    "cmsis_q15": ("post_shift",),
    "cmsis_q31": ("post_shift",),
    "cmsis_f32": (),
}
"""The key that picks each convention, and the keys that go with it."""


class Biquad(CascadeSpec):
    """A cascade of biquads from sections, polynomials, zeros and poles, or a CMSIS-DSP array.

    Give `sos`, with `gains` if it is MATLAB's; or `b` and `a`; or `zeros`, `poles` and `gain`; or
    one of the CMSIS-DSP arrays. `fixfilt.read_coefficients` reads these keys from a file.

    Args:
        sos: Second-order sections, as scipy's rows of b0 b1 b2 a0 a1 a2.
        gains: MATLAB's G: one for all, or one a section and one at the end.
        b: The numerator, in powers of 1/z.
        a: The denominator, likewise.
        zeros: The zeros, in the z plane.
        poles: The poles, in the z plane.
        gain: k of scipy's zeros, poles and gain.
        cmsis_q15: b0, 0, b1, b2, a1, a2 for each section, feedback added.
        cmsis_q31: b0, b1, b2, a1, a2 for each section, feedback added.
        cmsis_f32: As `cmsis_q31`, in real values.
        post_shift: CMSIS-DSP's postShift, for `cmsis_q15` or `cmsis_q31`.
        form: The structure of every section. One of "df1", "df2", "df2t", "delta". Default: the
            cheapest for each.
        coefficients: The format of every coefficient. Default: the shortest for each.
        state: The format of every stored signal. Default: automatic for each.
        error_feedback: Feed DF1's rounding error back. Default: where it is cheaper.
        writable: Make the coefficients writable at run time. Default: False.
        rounding: The rounding mode in this stage. One of "floor", "ceil", "trunc", "half_up",
            "half_down", "half_even", "half_away", "half_zero". Default: the spec's.
        overflow: The overflow mode in this stage. One of "wrap", "saturate", "symmetric". Default:
            the spec's.
        output: The format of this stage's output. Default: automatic.

    Example:
        >>> stage = fixfilt.stages.Biquad(sos=[[0.125, 0.25, 0.125, 1, -1, 0.5]])
        >>> design = fixfilt.create(stage, sample_rate=48000, input="s16/15")
        >>> design.run([8000, 0, 0, 0], raw=True).tolist()
        [1000, 3000, 3500, 2000]
    """

    type = "biquad"

    sos: tuple[tuple[Real, ...], ...] | None = Field(
        default=None, description="second-order sections, as scipy's rows of b0 b1 b2 a0 a1 a2"
    )
    gains: tuple[Real, ...] | None = Field(
        default=None, description="MATLAB's G: one for all, or one a section and one at the end"
    )
    b: tuple[Real, ...] | None = Field(default=None, description="the numerator, in powers of 1/z")
    a: tuple[Real, ...] | None = Field(default=None, description="the denominator, likewise")
    zeros: tuple[Root, ...] | None = Field(default=None, description="the zeros, in the z plane")
    poles: tuple[Root, ...] | None = Field(default=None, description="the poles, in the z plane")
    gain: Real | None = Field(default=None, description="k of scipy's zeros, poles and gain")
    cmsis_q15: tuple[Whole, ...] | None = Field(
        default=None, description="b0, 0, b1, b2, a1, a2 for each section, feedback added"
    )
    cmsis_q31: tuple[Whole, ...] | None = Field(
        default=None, description="b0, b1, b2, a1, a2 for each section, feedback added"
    )
    cmsis_f32: tuple[Real, ...] | None = Field(
        default=None, description="as `cmsis_q31`, in real values"
    )
    post_shift: Annotated[Whole, between(0, 31)] | None = Field(
        default=None, description="CMSIS-DSP's postShift, for `cmsis_q15` or `cmsis_q31`"
    )

    @field_validator("sos", mode="before")
    @classmethod
    def _one_row_alone(cls, rows: object) -> object:
        flat = isinstance(rows, list) and rows and not any(isinstance(r, list) for r in rows)
        return [rows] if flat else rows

    @field_validator("gains", "b", "a", mode="before")
    @classmethod
    def _one_number_alone(cls, value: object) -> object:
        return [value] if isinstance(value, int | float | str) else value

    @field_validator(*_CMSIS_WORDS, mode="before")
    @classmethod
    def _flattened(cls, rows: object) -> object:
        if isinstance(rows, list) and all(isinstance(row, list) for row in rows):
            return [cell for row in rows for cell in row]
        return rows

    @field_validator("sos")
    @classmethod
    def _shape(cls, rows: tuple[tuple[float, ...], ...] | None) -> object:
        if rows is not None and not 1 <= len(rows) <= MAX_ORDER // 2:
            raise ValueError(f"has {len(rows)} rows. Give 1 to {MAX_ORDER // 2}.")
        for number, row in enumerate(rows or (), 1):
            if len(row) != 6:
                raise ValueError(f"has {len(row)} numbers in row {number}. Give b0 b1 b2 a0 a1 a2.")
        return rows

    @field_validator("b", "a", "zeros", "poles")
    @classmethod
    def _order(cls, values: tuple[object, ...] | None) -> object:
        if len(values or ()) > MAX_ORDER + 1:
            raise ValueError(f"is too long. The order can be {MAX_ORDER} at most.")
        return values

    @model_validator(mode="after")
    def _one_convention(self) -> Self:
        key = self._convention
        others = {name for names in _COMPANIONS.values() for name in names} - {*_COMPANIONS[key]}
        forbid(self, *sorted(others), by=f"`{key}`")
        if key != "sos":
            require(self, *(name for name in _COMPANIONS[key] if name != "zeros"), by=f"`{key}`")
        return self

    @property
    def _convention(self) -> str:
        return str(one_of(self, *_COMPANIONS))

    def prototype(self, context: DesignContext) -> Cascade:
        key = self._convention
        format = None  # Of coefficients that are given as integers.
        if self.b is not None and self.a is not None:
            rows = from_polynomials(self.b, self.a)
            given = max(len(self.b), len(self.a)) <= 3
            format = _integer_format(rows) if given else None
        elif self.poles is not None:
            rows = from_roots(self.zeros or (), self.poles, self.gain or 0.0)
            given = False
        elif self.sos is not None:
            rows = _with_gains(self.sos, self.gains or (1.0,))
            given = True
            format = _integer_format(rows)
        else:
            if word := _CMSIS_WORDS[key]:
                format = Format(True, word, word - 1 - (self.post_shift or 0))
            rows = _cmsis_rows(key, getattr(self, key), format)
            given = True
        if format is None or self.coefficients or self.form == "delta":
            return self.cascade(rows, given=given)
        # Someone has quantized these already: rounding them again would change the filter.
        keys = self.model_copy(update={"coefficients": format, "form": self.form or "df1"})
        kept = f"the integer coefficients are kept as they are, in {format}, form {keys.form}"
        return keys.cascade(rows, given=True, choices=(kept,))


def _with_gains(sos: Sequence[Sequence[float]], gains: Sequence[float]) -> ExactSos:
    """MATLAB scales each section's input, and then the output."""
    count = len(sos)
    if len(gains) not in (1, count, count + 1):
        raise InputError(
            f"`gains` has {len(gains)} values for {count} sections. Give 1, {count} or {count + 1}."
        )
    rows = [[Fraction(value) for value in row] for row in sos]
    for index, gain in enumerate(gains):
        row = rows[min(index, count - 1)]
        row[:3] = (value * Fraction(gain) for value in row[:3])
    return rows


def _integer_format(rows: ExactSos) -> Format | None:
    """The format of rows that are integers over one power of two, as with a0 = 16384."""
    a0 = rows[0][3]
    whole = all(value.denominator == 1 and row[3] == a0 for row in rows for value in row)
    if not whole or a0 < 2 or not is_power_of_two(int(a0)):
        return None
    codes = [int(value) for row in rows for value in (*row[:3], *row[4:])]
    return Format.holding(min(codes), max(codes), int(a0).bit_length() - 1)


def _cmsis_rows(key: str, values: Sequence[float], format: Format | None) -> ExactSos:
    size = 6 if key == "cmsis_q15" else 5
    layout = Biquad.model_fields["cmsis_q15" if size == 6 else "cmsis_q31"].description
    if len(values) % size or not 1 <= len(values) // size <= MAX_ORDER // 2:
        raise InputError(
            f"`{key}` has {len(values)} numbers. Give {layout}, for 1 to {MAX_ORDER // 2} sections."
        )
    if size == 6 and any(values[1::6]):
        raise InputError(f"`{key}` lacks the zero after a b0. Give {layout}.")
    for value in values:
        if format and not format.min_code <= value <= format.max_code:
            raise InputError(
                f"`{key}` has {value}, which is no {format.word}-bit code. "
                f"Use {format.min_code} to {format.max_code}."
            )
    unit = format.lsb if format else 1
    rows = []
    for start in range(0, len(values), size):
        b0, *_, b1, b2, a1, a2 = (Fraction(value) * unit for value in values[start : start + size])
        rows.append([b0, b1, b2, Fraction(1), -a1, -a2])
    return rows
