"""Rounding and overflow in LLVM code.

Each function takes one sum, which then holds for all lanes, or a sum for each lane. The sums of
one vector must have the same modes and signedness, and either all round by a power of two or none.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.equations import Sum
from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.rounding import code_limits, reciprocal, rounding_offsets
from fixfilt.model.llvm.emitter import I64, Builder, bits_of, lanes_of, like, words

_RARE_TIES = 1 << 10  # From this denominator on, a branch handles ties faster than arithmetic.


def sum_bits(total: Sum) -> int:
    """A width in which the sum, and all that rounding adds to it, cannot wrap."""
    low, high = total.span
    if not is_power_of_two(total.denominator):
        high -= low  # Division first moves the sum to start at zero.
    margin = 2 * total.denominator
    needed = max(signed_bits(low - margin, high + margin), 64 * words(total.equation.format))
    return -(-needed // 64) * 64


def rounded(b: Builder, totals: Sequence[Sum], operands: Sequence[Any]) -> Any:
    """The sum of `operands`, divided by the denominator."""
    value = reduce(b.add, operands)
    denominators = [total.denominator for total in totals]
    denominator = min(denominators)
    if denominator == 1:
        return value
    rounding = totals[0].equation.rounding
    binary = is_power_of_two(denominator)
    shifts = [d.bit_length() - 1 for d in denominators]
    # With a channel in each lane, the count of operations matters and their latency does not.
    lanes_are_channels = lanes_of(value) > len(totals)
    if rounding == "half_even" and binary and denominator < _RARE_TIES and not lanes_are_channels:
        odd = b.and_(b.lshr(value, like(value, shifts)), like(value, 1))
        nearly_half = like(value, [d // 2 - 1 for d in denominators])
        return b.ashr(b.add(b.add(value, nearly_half), odd), like(value, shifts))
    offsets, negative_offsets = zip(
        *(rounding_offsets(d, rounding) for d in denominators), strict=True
    )
    offset = like(value, offsets)
    if negative_offsets != offsets:
        negative = b.icmp_signed("<", value, like(value, 0))
        offset = b.select(negative, like(value, negative_offsets), offset)
    value = b.add(value, offset)
    if binary:
        quotient = b.ashr(value, like(value, shifts))
        remainder = b.and_(value, like(value, [d - 1 for d in denominators]))
    else:
        quotient = _floor_divide(b, totals[0], value)
        remainder = b.sub(value, b.mul(quotient, like(value, denominator)))
    if rounding != "half_even" or denominator % 2:
        return quotient
    tie = b.icmp_unsigned("==", remainder, like(value, 0))

    def even() -> Any:
        return b.select(tie, b.and_(quotient, like(value, -2)), quotient)

    if lanes_are_channels or denominator < _RARE_TIES:
        return even()
    return b.rarely(tie, quotient, even)


def _floor_divide(b: Builder, total: Sum, value: Any) -> Any:
    denominator = total.denominator
    bits = bits_of(value)
    low, high = total.span
    least = low // denominator
    value = b.sub(value, like(value, least * denominator))
    if bits == 64:
        quotient = b.udiv(value, like(value, denominator))
    else:  # LLVM would call a runtime library that the JIT may not have.
        largest = high + denominator - least * denominator
        multiplier, shift = reciprocal(denominator, largest)
        needed = max(bits, (largest * multiplier).bit_length() + 1, shift + 1)
        wide = b.resize(value, -(-needed // 64) * 64)
        product = b.mul(wide, like(wide, multiplier))
        quotient = b.resize(b.lshr(product, like(wide, shift)), bits)
    return b.add(quotient, like(quotient, least))


def wrapped(b: Builder, value: Any, formats: Sequence[Format]) -> Any:
    spare = like(value, [bits_of(value) - format.word for format in formats])
    return (b.ashr if formats[0].signed else b.lshr)(b.shl(value, spare), spare)


def with_overflow_handled(
    b: Builder, totals: Sequence[Sum], value: Any, counters: Sequence[Any]
) -> Any:
    """`value` in its format. `counters` points to the overflow count of each sum."""
    equation = totals[0].equation
    formats = [total.equation.format for total in totals]
    if equation.modular or all(total.always_fits for total in totals):
        return value
    limits = [code_limits(format, equation.overflow) for format in formats]
    least, greatest = (like(value, ends) for ends in zip(*limits, strict=True))
    spans = like(value, [high - low for low, high in limits])
    outside = b.icmp_unsigned(">", b.sub(value, least), spans)

    def correct() -> Any:
        for lane, counter in enumerate(counters):
            hits = b.extract_element(outside, I64(lane)) if len(counters) > 1 else b.mask(outside)
            b.store(b.add(b.load(counter, typ=I64), b.ctpop(b.zext(hits, I64))), counter)
        if equation.overflow == "wrap":
            return wrapped(b, value, formats)
        raised = b.select(b.icmp_signed("<", value, least), least, value)
        return b.select(b.icmp_signed(">", value, greatest), greatest, raised)

    return b.rarely(outside, value, correct)
