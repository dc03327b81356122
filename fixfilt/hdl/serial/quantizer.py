"""One quantizer for all operations of a serial engine, steered by masks from the microcode."""

from amaranth.hdl import Cat, Module, Mux, Shape, Value

from fixfilt.fixed.rounding import rounding_offsets
from fixfilt.hdl.arithmetic import clear_lsb, wire
from fixfilt.hdl.serial.operations import SIGN_DEPENDENT_ROUNDINGS, Operation
from fixfilt.hdl.serial.parts import FieldRom, RomRow, pipelined, register, sign_extended


def offset(operation: Operation, binary_point: int) -> int | None:
    """What the accumulator starts from, so that dropping its low bits rounds.

    None for an exact sum, which any offset below the binary point suits. A mode that depends on the
    sign starts from its lesser offset, and `rounded` puts that right.
    """
    if not operation.dropped:
        return None
    return min(rounding_offsets(1 << binary_point, operation.rounding))


def rounding_fields(operation: Operation) -> RomRow:
    """The fields that `rounded` reads."""
    mode = operation.rounding if operation.dropped else None
    # An exact sum may have been given another operation's offset, so it must not be corrected.
    return {
        "even": None if mode is None else mode == "half_even",
        **{name: mode == name for name in SIGN_DEPENDENT_ROUNDINGS},
    }


def overflow_fields(operation: Operation, width: int) -> RomRow:
    """The fields that `in_format` reads, for a rounded value of `width` bits.

    Three are masks. `kept` has the result's bits below its sign. `checked` has those that must
    equal the value's sign, or it saturates. `sign` has the bit that fills the rest of the word.
    """
    shape = operation.result.shape
    saturates = operation.overflow != "wrap"
    kept = (1 << (shape.width - 1 if shape.signed else shape.width)) - 1
    below_sign = (1 << (width - 1)) - 1
    sign_bit = width - 1 if saturates else shape.width - 1
    return {
        "kept": kept,
        "checked": (below_sign & ~kept) if saturates else 0,
        "sign": (1 << sign_bit) if shape.signed else 0,
        "unsigned": saturates and not shape.signed,
        "symmetric": operation.overflow == "symmetric" and shape.signed,
    }


def rounded(
    m: Module, total: Value, binary_point: int, fields: FieldRom, has_increment_stage: bool
) -> Value:
    """The bits of `total` above the binary point, rounded. The increment stage takes a clock."""
    fraction = total[:binary_point]
    whole = total[binary_point:]
    if binary_point:
        whole = clear_lsb(whole, fields["even"] & ~fraction.any())
    if not has_increment_stage:
        return whole
    # So far `trunc` has rounded down, and the other two have rounded ties down. With their offset,
    # a tie is a fraction of all ones.
    negative = total[-1]
    tie_goes_up = fraction.all() & Mux(negative, fields["half_zero"], fields["half_away"])
    truncates_up = fields["trunc"] & negative & fraction.any()
    increment = wire(m, tie_goes_up | truncates_up, Shape(1), "increment")
    return register(m, whole + increment, "rounded", Shape(len(whole)))


def in_format(m: Module, value: Value, fields: FieldRom, lag: int, width: int) -> Value:
    """`value` saturated or wrapped, and extended to `width` bits. It lags `fields` by `lag`."""
    kept, checked, sign, unsigned, symmetric = (
        pipelined(m, fields[name], lag, name)
        for name in ("kept", "checked", "sign", "unsigned", "symmetric")
    )
    negative = value[-1]
    too_large = ((value ^ negative.replicate(len(value))) & checked).any()
    outside = wire(m, too_large | (negative & unsigned), Shape(1), "outside")
    bits = wire(m, Mux(outside, (~negative).replicate(width), value), Shape(width), "clamped")
    # Symmetric saturation turns the most negative code into the next one, by setting bit 0.
    most_negative = symmetric & negative & (outside | ~(value & kept).any())
    bits = Cat(bits[0] | most_negative, bits[1:])
    return sign_extended(m, bits, kept, (value & sign).any(), width)
