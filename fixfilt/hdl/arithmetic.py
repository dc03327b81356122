"""Rounding and overflow handling, as combinational Amaranth logic.

A `Span` is the least and greatest value that an operand can take. Logic that a span rules out is
not built, so a span must hold for every input.
"""

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value

from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.rounding import Overflow, Rounding, code_limits, divide, rounding_offsets

Span = tuple[int, int]


def shape_of(format: Format) -> Shape:
    return Shape(format.word, format.signed)


def span_shape(span: Span) -> Shape:
    """The narrowest shape, of one bit or more, that holds `span`."""
    low, high = span
    if low < 0:
        return Shape(signed_bits(low, high), True)
    return Shape(max(1, high.bit_length()), False)


def wire(m: Module, value: Value, shape: Shape, name: str) -> Signal:
    """`value`, extended or cut to `shape`, on a signal of its own."""
    signal = Signal(shape, name=name)
    m.d.comb += signal.eq(value)
    return signal


def is_negative(value: Value) -> Value:
    return value[-1] if value.shape().signed else Const(0, 1)


def clear_lsb(value: Value, condition: Value) -> Value:
    """`value`, made even if `condition`: what turns a tie rounded up into one rounded to even."""
    # A lone sign bit is -1, and becomes -2.
    above = value[1:] if len(value) > 1 else is_negative(value)
    bits = Cat(value[0] & ~condition, above)
    return bits.as_signed() if value.shape().signed else bits


def round_quotient(
    m: Module, value: Value, span: Span, denominator: int, rounding: Rounding
) -> Value:
    """`value / denominator`, rounded as `fixed.rounding.divide` does. For a power of two."""
    if denominator == 1:
        return value
    plus, minus = rounding_offsets(denominator, rounding)
    low, high = span[0] + min(plus, minus), span[1] + max(plus, minus)
    offset = plus if plus == minus else Mux(is_negative(value), minus, plus)
    raised = wire(m, value + offset, span_shape((low, max(high, denominator))), "raised")
    dropped = denominator.bit_length() - 1
    quotient = raised.shift_right(dropped)
    if rounding == "half_even":
        quotient = clear_lsb(quotient, ~raised[:dropped].any())
    least, greatest = (divide(end, denominator, rounding) for end in span)
    return wire(m, quotient, span_shape((least, greatest)), "rounded")


def handle_overflow(
    m: Module, value: Value, span: Span, format: Format, overflow: Overflow
) -> Value:
    """`value` brought into `format`, as `fixed.rounding.handle_overflow` does."""
    shape, (least, greatest) = shape_of(format), code_limits(format, overflow)
    if overflow == "wrap" or (least <= span[0] and span[1] <= greatest):
        return wire(m, value, shape, "kept")
    width = max(signed_bits(*span), format.word + 1)
    wide = wire(m, value, Shape(width, True), "unconfined")
    # Tests on the top bits cost less than comparisons, which would become carry chains.
    top, negative = wide[format.word - format.signed :], wide[-1]
    outside = top.any() & ~top.all() if format.signed else top.any()
    if least > format.min_code:
        outside |= negative & ~wide[: format.word - 1].any()
    limit = Mux(negative, Const(least, shape), Const(greatest, shape))
    return wire(m, Mux(outside, limit, wide[: format.word]), shape, "confined")
