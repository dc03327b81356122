"""Small pieces of logic that the serial machine is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib.memory import Memory

from fixfilt.hdl.arithmetic import span_shape, wire

RomRow = Mapping[str, int | None]
"""The fields of one word of a `FieldRom`. One that is None or absent is a don't-care."""


def register(m: Module, value: Value, name: str, shape: Shape | None = None) -> Signal:
    """`value` a clock later, for data: a reset leaves it alone."""
    signal = Signal(shape or value.shape(), name=name, reset_less=True)
    m.d.sync += signal.eq(value)
    return signal


def pipelined(m: Module, value: Value, clocks: int, name: str) -> Value:
    """`value` some clocks later, for data. A constant needs no register."""
    if not isinstance(value, Const):
        for _ in range(clocks):
            value = register(m, value, name)
    return value


def pipelined_flag(m: Module, value: Value, clocks: int, name: str) -> list[Value]:
    """One bit as it is now, and 1 to `clocks` clocks later. A reset clears them."""
    line = Signal(clocks, name=name)
    m.d.sync += line.eq(Cat(value, line))
    return [value, *(line[bit] for bit in range(clocks))]


def select(index: Value, options: Sequence[Value]) -> Value:
    """options[index], for an index that is in range."""
    if len(options) == 1:
        return options[0]
    top_bit = (len(options) - 1).bit_length() - 1
    half = 1 << top_bit
    return Mux(index[top_bit], select(index, options[half:]), select(index, options[:half]))


def sign_extended(m: Module, value: Value, kept: Value, sign: Value, width: int) -> Value:
    """The bits of `value` that are set in the mask `kept`, and `sign` in all others."""
    mask = wire(m, kept, Shape(width), "kept")
    return (value & mask) | (sign.replicate(width) & ~mask)


def select_limb(word: Value, number: Value, is_top: Value, count: int, width: int) -> Value:
    """One of the `count` limbs of a signed word (`splitting.Limb`), in `width` signed bits."""
    if len(word) <= width:
        return word
    padded = Cat(word, word[-1].replicate(width))
    limbs = [padded[index * (width - 1) :][:width] for index in range(count)]
    chosen = select(number, limbs)
    return Cat(chosen[:-1], chosen[-1] & is_top).as_signed()


def ram(m: Module, name: str, width: int, depth: int) -> Memory:
    """A memory of signed words. No word that is read while it is written may be used."""
    memory = Memory(shape=Shape(width, True), depth=depth, init=[], attrs={"no_rw_check": 1})
    m.submodules[name] = memory
    return memory


@dataclass
class _BitColumn:
    """One bit of every word of a ROM, as masks that have a bit for each row."""

    cares: int
    ones: int


class FieldRom:
    """A ROM with named fields: `rom[field]` is that of row `index`, a clock later.

    Bits that agree wherever both matter share one column. A field that never changes is a constant,
    so that synthesis removes whatever a microprogram does not use. In the Verilog, the wire of a
    field is named `NAME_FIELD`.
    """

    def __init__(self, m: Module, name: str, rows: Sequence[RomRow], index: Value) -> None:
        self._columns: list[_BitColumn] = []
        self._fields: dict[str, Value] = {}
        stored_fields = {}
        for field in dict.fromkeys(field for row in rows for field in row):
            values = {
                number: value
                for number, row in enumerate(rows)
                if (value := row.get(field)) is not None
            }
            low = min(values.values(), default=0)
            high = max(values.values(), default=0)
            shape = span_shape((low, high))
            if low == high:
                self._fields[field] = Const(low, shape)
            else:
                bits = [self._store_bit(values, bit) for bit in range(shape.width)]
                stored_fields[field] = shape, bits
        if not stored_fields:
            return
        words = [
            sum(((column.ones >> number) & 1) << bit for bit, column in enumerate(self._columns))
            for number in range(len(rows))
        ]
        m.submodules[name] = rom = Memory(shape=len(self._columns), depth=len(rows), init=words)
        port = rom.read_port()
        m.d.comb += port.addr.eq(index)
        for field, (shape, bits) in stored_fields.items():
            data = Cat(port.data[bit] if isinstance(bit, int) else bit for bit in bits)
            self._fields[field] = wire(m, data, shape, f"{name}_{field}")

    def _store_bit(self, values: Mapping[int, int], bit: int) -> int | Const:
        """The number of a column that holds this bit of `values`, by row; or the constant bit."""
        cares = sum(1 << number for number in values)
        ones = sum(((value >> bit) & 1) << number for number, value in values.items())
        if ones in (0, cares):
            return Const(ones != 0, 1)
        for number, column in enumerate(self._columns):
            conflicts = (ones ^ column.ones) & cares & column.cares
            if not conflicts:
                column.cares |= cares
                column.ones |= ones
                return number
        self._columns.append(_BitColumn(cares, ones))
        return len(self._columns) - 1

    def __getitem__(self, field: str) -> Value:
        """A field that no row has is zero."""
        return self._fields.get(field, Const(0, 1))
