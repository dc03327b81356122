"""Rounding and overflow handling, as combinational Amaranth logic.

A `span` is the least and greatest value that an operand can take. Logic that a span rules out is
not built, so a span must hold for every input.
"""

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value

from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.intervals import IntRange, is_within, rounded_range
from fixfilt.fixed.rounding import Overflow, Rounding, code_limits, rounding_offsets


def shape_of(format: Format) -> Shape:
    return Shape(format.word, format.signed)


def span_shape(span: IntRange) -> Shape:
    """The narrowest shape, of one bit or more, that holds `span`."""
    low, high = span
    if low < 0:
        return Shape(signed_bits(low, high), True)
    return Shape(max(1, high.bit_length()), False)


def wire(m: Module, value: Value, shape: Shape, name: str) -> Signal:
    """`value`, extended or truncated to `shape`, on a signal of its own."""
    signal = Signal(shape, name=name)
    m.d.comb += signal.eq(value)
    return signal


def is_negative(value: Value) -> Value:
    return value[-1] if value.shape().signed else Const(0, 1)


def clear_lsb(value: Value, condition: Value) -> Value:
    """`value`, made even if `condition`: what turns a tie rounded up into one rounded to even."""
    # A one-bit signed value must grow, since -1 becomes -2.
    upper_bits = value[1:] if len(value) > 1 else is_negative(value)
    bits = Cat(value[0] & ~condition, upper_bits)
    return bits.as_signed() if value.shape().signed else bits


def round_quotient(
    m: Module, value: Value, span: IntRange, denominator: int, rounding: Rounding
) -> Value:
    """`value / denominator`, rounded as `fixed.rounding.divide` does. For a power of two."""
    if denominator == 1:
        return value
    if_positive, if_negative = rounding_offsets(denominator, rounding)
    offset = if_positive
    if if_positive != if_negative:
        offset = Mux(is_negative(value), if_negative, if_positive)
    low = span[0] + min(if_positive, if_negative)
    high = span[1] + max(if_positive, if_negative)
    with_offset = wire(m, value + offset, span_shape((low, max(high, denominator))), "raised")
    dropped = denominator.bit_length() - 1
    quotient = with_offset.shift_right(dropped)
    if rounding == "half_even":
        quotient = clear_lsb(quotient, ~with_offset[:dropped].any())
    return wire(m, quotient, span_shape(rounded_range(span, denominator, rounding)), "rounded")


def handle_overflow(
    m: Module, value: Value, span: IntRange, format: Format, overflow: Overflow
) -> Value:
    """`value` brought into `format`, as `fixed.rounding.handle_overflow` does."""
    shape = shape_of(format)
    least, greatest = code_limits(format, overflow)
    if overflow == "wrap" or is_within(span, (least, greatest)):
        return wire(m, value, shape, "kept")
    width = max(signed_bits(*span), format.word + 1)
    wide = wire(m, value, Shape(width, True), "unconfined")
    negative = wide[-1]
    # Tests on the top bits cost less than comparisons, which would become carry chains.
    if format.signed:
        sign_bits = wide[format.word - 1 :]
        outside = sign_bits.any() & ~sign_bits.all()
    else:
        outside = wide[format.word :].any()
    if least > format.min_code:  # Symmetric saturation excludes the most negative code.
        outside |= negative & ~wide[: format.word - 1].any()
    limit = Mux(negative, Const(least, shape), Const(greatest, shape))
    return wire(m, Mux(outside, limit, wide[: format.word]), shape, "confined")
