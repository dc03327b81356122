"""Equations over exact integers: the one description of a quantized filter.

    name = quantize((w1*v1 + w2*v2 + ...) / divisor)

Each v is the block's input `x`, an earlier name, or any name some samples ago. The sum is exact.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

from fixfilt.errors import InputError
from fixfilt.fixed.bits import is_power_of_two, trailing_zeros
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.fixed.intervals import IntRange, is_within, product_range, rounded_range, sum_range
from fixfilt.fixed.limits import MAX_DELAY, MAX_RATE
from fixfilt.fixed.names import check_inner_name
from fixfilt.fixed.rounding import Overflow, Rounding, code_limits

INPUT = "x"


@dataclass(frozen=True)
class Coefficient:
    """A quantized filter constant.

    Its `source` is "fixed" (built in), "port" (writable at run time; `code` holds after reset)
    or "rate" (looked up for the rate in use; see `Stage.rates`).
    """

    name: str
    code: int
    format: Format
    source: Literal["fixed", "port", "rate"] = "fixed"

    def __post_init__(self) -> None:
        check_inner_name(self.name)
        if not self.format.min_code <= self.code <= self.format.max_code:
            raise InputError(
                f"code {self.code} of coefficient {self.name} does not fit {self.format}. "
                f"Use {self.format.min_code} to {self.format.max_code}."
            )

    @property
    def value(self) -> Fraction:
        return self.code * self.format.lsb

    @property
    def varies(self) -> bool:
        """Whether the code can change in a running core."""
        return self.source != "fixed"


def any_code(coefficient: Coefficient) -> IntRange:
    """Every code that the coefficient's format holds."""
    return coefficient.format.min_code, coefficient.format.max_code


def present_code(coefficient: Coefficient) -> IntRange:
    """The coefficient's present code alone."""
    return coefficient.code, coefficient.code


@dataclass(frozen=True)
class Term:
    """scale * coefficient * signal[n - delay].

    `scale` belongs to the structure (-1, 2, 1/4) and has a power of two as denominator.
    """

    signal: str
    delay: int = 0
    scale: Fraction = Fraction(1)
    coefficient: Coefficient | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", Fraction(self.scale))
        if not is_power_of_two(self.scale.denominator):
            raise InputError(f"scale {self.scale} is not a binary fraction. Use a divisor.")
        if not 0 <= self.delay <= MAX_DELAY:
            raise InputError(f"a delay of {self.delay} is out of range. Use 0 to {MAX_DELAY}.")

    @property
    def weight(self) -> Fraction:
        return self.scale * (self.coefficient.value if self.coefficient else 1)

    @property
    def constant_factor(self) -> Fraction:
        """What multiplies the signal besides the code of a coefficient that varies."""
        if self.coefficient and self.coefficient.varies:
            return self.scale * self.coefficient.format.lsb
        return self.weight


@dataclass(frozen=True)
class Equation:
    """One signal: an exact sum, divided by `divisor`, rounded, and brought into `format`.

    A `modular` equation wraps by design, as a CIC's integrators do, so its wraps are no overflow.
    """

    name: str
    terms: tuple[Term, ...]
    format: Format
    rounding: Rounding = "floor"
    overflow: Overflow = "wrap"
    divisor: int = 1
    modular: bool = False

    def __post_init__(self) -> None:
        check_inner_name(self.name)
        if self.divisor < 1:
            raise InputError(f"{self.name} has divisor {self.divisor}. Use 1 or more.")
        if self.modular and self.overflow != "wrap":
            raise InputError(f"{self.name} is modular, so its overflow must be wrap.")


@dataclass(frozen=True)
class Product:
    """A term in integers: factor * code of `signal`, times the code of `variable` if any."""

    signal: str
    delay: int
    format: Format
    factor: int
    variable: Coefficient | None

    @property
    def multiplier(self) -> int:
        """The whole integer multiplier, with the variable coefficient at its present code."""
        return self.factor * (self.variable.code if self.variable else 1)

    @property
    def span(self) -> IntRange:
        """The least and greatest value, for any codes that the formats allow."""
        return self.span_for((self.format.min_code, self.format.max_code), any_code)

    def span_for(self, operand: IntRange, codes: Callable[[Coefficient], IntRange]) -> IntRange:
        """The least and greatest value if the signal lies in `operand`. See `Sum.span_for`."""
        return product_range(self.factor, operand, codes(self.variable) if self.variable else 1)


@dataclass(frozen=True)
class Sum:
    """An equation in integers: code = handle_overflow(round(sum of products / denominator)).

    Fixed terms of weight zero are left out. A denominator of 1 means that nothing is rounded.
    """

    equation: Equation
    products: tuple[Product, ...]
    denominator: int

    @cached_property
    def span(self) -> IntRange:
        """The least and greatest sum that the operands' formats allow."""
        return sum_range(product.span for product in self.products)

    def span_for(
        self, operands: Iterable[IntRange], codes: Callable[[Coefficient], IntRange]
    ) -> IntRange:
        """The least and greatest sum, given the range of each product's signal, in order.

        `codes` gives the range of a coefficient that varies: `any_code`, `present_code` or another.
        """
        pairs = zip(self.products, operands, strict=True)
        return sum_range(product.span_for(operand, codes) for product, operand in pairs)

    @property
    def rounded_span(self) -> IntRange:
        """`span` after rounding and before overflow handling."""
        return rounded_range(self.span, self.denominator, self.equation.rounding)

    @property
    def always_fits(self) -> bool:
        """Whether the operands' formats alone rule out an overflow."""
        limits = code_limits(self.equation.format, self.equation.overflow)
        return is_within(self.rounded_span, limits)


def _lower(equation: Equation, formats: Mapping[str, Format]) -> Sum:
    terms = [term for term in equation.terms if term.constant_factor]
    factors = [
        term.constant_factor * power_of_two(equation.format.frac - formats[term.signal].frac)
        for term in terms
    ]
    twos = 1 << trailing_zeros(equation.divisor)
    factors = [factor / twos for factor in factors]
    common = max((factor.denominator for factor in factors), default=1)
    products = tuple(
        Product(
            term.signal,
            term.delay,
            formats[term.signal],
            int(factor * common),
            term.coefficient if term.coefficient and term.coefficient.varies else None,
        )
        for term, factor in zip(terms, factors, strict=True)
    )
    return Sum(equation, products, common * equation.divisor // twos)


@dataclass(frozen=True)
class Block:
    """Equations evaluated in order, once per sample, from state zero. The last is the output.

    `form` says which structure the equations are, as "df1" or "combs" does, for the tools that
    must know: never guess that from names. It has no part in what the block computes.
    """

    kind: Literal["block"] = field(default="block", kw_only=True, repr=False)
    name: str
    form: str | None = field(default=None, kw_only=True)
    input: Format
    equations: tuple[Equation, ...]

    def __post_init__(self) -> None:
        check_inner_name(self.name)
        if self.form is not None:
            check_inner_name(self.form)
        names = [INPUT, *(equation.name for equation in self.equations)]
        if len(set(names)) != len(names) or not self.equations:
            raise InputError(f"block {self.name} needs equations with distinct names, none x.")
        for index, equation in enumerate(self.equations, 1):
            for term in equation.terms:
                if term.signal not in (names if term.delay else names[:index]):
                    raise InputError(
                        f"{self.name}.{equation.name} reads {term.signal!r}, "
                        "which has no value yet. Define it earlier, or delay it."
                    )
                named = term.coefficient
                if named and named != self.coefficients[named.name]:
                    raise InputError(f"{self.name} has two values for {named.name}. Keep one.")

    @property
    def output(self) -> Format:
        return self.equations[-1].format

    @cached_property
    def formats(self) -> Mapping[str, Format]:
        """The format of `x` and of every equation."""
        return {INPUT: self.input} | {eq.name: eq.format for eq in self.equations}

    @cached_property
    def coefficients(self) -> Mapping[str, Coefficient]:
        """The named constants, in the order of their first use."""
        terms = (term for equation in self.equations for term in equation.terms)
        return {term.coefficient.name: term.coefficient for term in terms if term.coefficient}

    @cached_property
    def sums(self) -> tuple[Sum, ...]:
        """The equations in integer form."""
        return tuple(_lower(equation, self.formats) for equation in self.equations)

    @cached_property
    def depths(self) -> Mapping[str, int]:
        """How many past samples of each signal are needed."""
        depths = dict.fromkeys(self.formats, 0)
        for total in self.sums:
            for product in total.products:
                depths[product.signal] = max(depths[product.signal], product.delay)
        return depths

    def path(self, name: str) -> str:
        """The design-wide name of a signal or coefficient of this block."""
        return f"{self.name}.{name}"

    def with_codes(self, codes: Mapping[str, int]) -> "Block":
        """This block with new codes for the coefficients whose paths are in `codes`."""

        def changed(term: Term) -> Term:
            old = term.coefficient
            if old is None or self.path(old.name) not in codes:
                return term
            return replace(term, coefficient=replace(old, code=codes[self.path(old.name)]))

        equations = (replace(eq, terms=tuple(map(changed, eq.terms))) for eq in self.equations)
        return replace(self, equations=tuple(equations))


def _check_factor(factor: int) -> None:
    if not 1 <= factor <= MAX_RATE:
        raise InputError(f"a rate change of {factor} is out of range. Use 1 to {MAX_RATE}.")


@dataclass(frozen=True)
class Downsample:
    """Keep samples 0, factor, 2*factor, ..."""

    kind: Literal["downsample"] = field(default="downsample", kw_only=True, repr=False)
    factor: int

    def __post_init__(self) -> None:
        _check_factor(self.factor)


@dataclass(frozen=True)
class Upsample:
    """Follow each sample with factor - 1 zeros."""

    kind: Literal["upsample"] = field(default="upsample", kw_only=True, repr=False)
    factor: int

    def __post_init__(self) -> None:
        _check_factor(self.factor)


Step = Block | Downsample | Upsample
