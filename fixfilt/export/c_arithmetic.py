"""One equation as C99 statements, with no undefined or implementation-defined behaviour.

A sum that fits int64_t uses it. Any other uses `wide`, a two's-complement integer of 32-bit limbs,
so that no compiler extension is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fixfilt.fixed.bits import is_power_of_two, trailing_zeros
from fixfilt.fixed.equations import Product, Sum
from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.rounding import code_limits, reciprocal, rounding_offsets

_LIMB = 32

COperands = Sequence[tuple[str, str | None]]
"""For each product, the C for its signal, and for its coefficient if that can vary."""


def is_wide(format: Format) -> bool:
    return signed_bits(format.min_code, format.max_code) > 64


def storage_type(format: Format) -> str:
    """The smallest C type that holds every code."""
    if is_wide(format):
        return "wide"
    bits = next(bits for bits in (8, 16, 32, 64) if format.word <= bits)
    return f"int{bits}_t" if format.signed or bits == 64 else f"uint{bits}_t"


def value_type(format: Format) -> str:
    """The C type that holds a code during arithmetic."""
    return "wide" if is_wide(format) else "int64_t"


def literal(value: int) -> str:
    # C has no negative literals, and 2**63 is no int64_t.
    if value == -(1 << 63):
        return "INT64_MIN"
    return f"-{literal(-value)}" if value < 0 else f"INT64_C({value})"


def wrapped(value: str, format: Format) -> str:
    """The low bits of an int64_t, read as a code of `format`."""
    if format.word == 64:
        return value
    return f"wrap_{'signed' if format.signed else 'unsigned'}({value}, {format.word})"


@dataclass
class Arithmetic:
    """Writes the equations of one file, and gathers the wide constants that they need."""

    constants: dict[int, str] = field(default_factory=dict)
    bits: int = 0
    """How many bits `wide` needs; 0 if it is not used."""

    @property
    def limbs(self) -> int:
        return -(-self.bits // _LIMB)

    def limb_list(self, value: int) -> str:
        """The initializer of a `wide` constant."""
        limbs = ((value >> (_LIMB * index)) % (1 << _LIMB) for index in range(self.limbs))
        return ", ".join(f"0x{limb:08x}u" for limb in limbs)

    def reserve(self, largest: int) -> None:
        """Make `wide` hold ±`largest`."""
        self.bits = max(self.bits, 65, signed_bits(-largest, largest))

    def statements(self, total: Sum, operands: COperands, target: str) -> list[str]:
        """The statements that compute `total` and store it in `target`."""
        # No partial sum, rounding offset included, is larger than this.
        largest = total.denominator + sum(max(map(abs, product.span)) for product in total.products)
        formats = [total.equation.format, *(product.format for product in total.products)]
        formats += [product.variable.format for product in total.products if product.variable]
        if largest >= (1 << 63) or any(map(is_wide, formats)):
            self.reserve(max(largest, *(format.max_code + 1 for format in formats)))
            return self._wide_statements(total, operands, target, largest)
        return _int64_statements(total, operands, target)

    def _constant(self, value: int) -> str:
        if signed_bits(value, value) <= 64:
            return f"widen({literal(value)})"
        self.reserve(abs(value))
        return self.constants.setdefault(value, f"constant{len(self.constants) + 1}")

    def _wide_product(self, product: Product, signal: str, coefficient: str | None) -> str:
        value = signal if is_wide(product.format) else f"widen({signal})"
        if product.variable:
            varied = coefficient if is_wide(product.variable.format) else f"widen({coefficient})"
            value = f"multiply({varied}, {value})"
        if product.factor == 1:
            return value
        return f"multiply({self._constant(product.factor)}, {value})"

    def _wide_statements(
        self, total: Sum, operands: COperands, target: str, largest: int
    ) -> list[str]:
        products = [
            self._wide_product(product, *operand)
            for product, operand in zip(total.products, operands, strict=True)
        ]
        lines = [f"wide sum = {products[0] if products else 'widen(0)'};"]
        lines += [f"sum = add(sum, {product});" for product in products[1:]]
        lines += self._wide_rounding(total, largest)
        format = total.equation.format
        overflow = total.equation.overflow
        if not total.always_fits and overflow == "wrap":
            lines.append(f"sum = keep_low(sum, {format.word}, {int(format.signed)});")
        elif not total.always_fits:
            low, high = map(self._constant, code_limits(format, overflow))
            lines.append(f"sum = saturate(sum, {low}, {high});")
        return [*lines, f"{target} = {'sum' if is_wide(format) else 'narrow(sum)'};"]

    def _wide_rounding(self, total: Sum, largest: int) -> list[str]:
        denominator = total.denominator
        if denominator == 1:
            return []
        lines = []
        positive, negative = rounding_offsets(denominator, total.equation.rounding)
        if positive != negative:
            offsets = f"{self._constant(negative)} : {self._constant(positive)}"
            lines.append(f"sum = add(sum, negative(sum) ? {offsets});")
        elif positive:
            lines.append(f"sum = add(sum, {self._constant(positive)});")
        twos = trailing_zeros(denominator)
        quotient = f"shift_down(sum, {twos})" if twos else "sum"
        odd_part = denominator >> twos
        if odd_part > 1:
            multiplier, shift = reciprocal(odd_part, largest >> twos)
            self.reserve(max((largest >> twos) * multiplier, 1 << shift))
            quotient = f"divide({quotient}, {self._constant(multiplier)}, {shift})"
        if _has_even_ties(total):
            quotient = f"untie({quotient}, {self._constant(denominator)}, sum)"
        return [*lines, f"sum = {quotient};"]


def _has_even_ties(total: Sum) -> bool:
    return total.equation.rounding == "half_even" and total.denominator % 2 == 0


def _int64_statements(total: Sum, operands: COperands, target: str) -> list[str]:
    lines = ["int64_t sum = 0;"]
    for product, (signal, coefficient) in zip(total.products, operands, strict=True):
        factors = [] if abs(product.factor) == 1 else [literal(abs(product.factor))]
        if coefficient:
            factors.append(f"(int64_t){coefficient}")
        sign = "-" if product.factor < 0 else "+"
        lines.append(f"sum {sign}= {' * '.join([*factors, signal])};")
    denominator = total.denominator
    value = "sum"
    if denominator > 1:
        positive, negative = rounding_offsets(denominator, total.equation.rounding)
        if positive != negative:
            lines.append(f"sum += sum < 0 ? {literal(negative)} : {literal(positive)};")
        elif positive:
            lines.append(f"sum += {literal(positive)};")
        if is_power_of_two(denominator):
            value = f"floor_shift(sum, {trailing_zeros(denominator)})"
        else:
            value = f"floor_divide(sum, {literal(denominator)})"
        if _has_even_ties(total):
            lines.append(f"sum = even_on_tie({value}, sum % {literal(denominator)} == 0);")
            value = "sum"
    format = total.equation.format
    overflow = total.equation.overflow
    if not total.always_fits and overflow == "wrap":
        value = wrapped(value, format)
    elif not total.always_fits:
        low, high = map(literal, code_limits(format, overflow))
        value = f"clamp({value}, {low}, {high})"
    return [*lines, f"{target} = {value};"]
