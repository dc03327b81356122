"""Counters and tables that several units use."""

from collections.abc import Mapping

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib.memory import Memory

from fixfilt.hdl.arithmetic import span_shape, wire

LOOKUP_CLOCKS = 2
_MAX_GATE_COUNTER_BITS = 7
_MIN_ROM_ENTRIES = 32
_MAX_ROM_WORDS_PER_ENTRY = 8


def _decremented(count: Value) -> Value:
    """`count - 1`. A short counter is smaller and faster in plain gates than on a carry chain."""
    if len(count) > _MAX_GATE_COUNTER_BITS:
        return count - 1
    # A bit toggles if all bits below it are zero.
    return count ^ Cat(~count[:bit].any() for bit in range(len(count)))


def modulo_counter(
    m: Module, name: str, length: int | Value, step: Value, *, first: int = 0
) -> tuple[Value, Value]:
    """A flag that is high for one of every `length` steps, and its value in the next clock.

    It is first high after `first` steps. The counter runs from `length` - 2 down to -1 and the flag
    is its sign, so the flag comes straight from a register.
    """
    if isinstance(length, int) and length == 1:
        return Const(1), Const(1)
    longest = length if isinstance(length, int) else (1 << len(length)) - 1
    count = Signal(signed(max(longest - 2, 0).bit_length() + 1), init=first - 1, name=name)
    flag = count[-1]
    next_count = wire(m, Mux(flag, length - 2, _decremented(count)), count.shape(), f"{name}_next")
    with m.If(step):
        m.d.sync += count.eq(next_count)
    return flag, Mux(step, next_count[-1], flag)


def last_channel(m: Module, channels: int, transfer: Value) -> Value:
    """High when the next transfer completes a frame."""
    flag, _ = modulo_counter(m, "channels_left", channels, transfer, first=channels - 1)
    return flag


def lookup(m: Module, key: Value, table: Mapping[int, int]) -> Value:
    """`table[key]` in a register, within `LOOKUP_CLOCKS`, for a key that is always in the table.

    A small or sparse table is a tree of multiplexers, and any other a ROM.
    """
    shape = span_shape((min(table.values()), max(table.values())))

    def mux_tree(keys: list[int]) -> Value:
        if all(table[each] == table[keys[0]] for each in keys):
            return Const(table[keys[0]], shape)
        bit = (min(keys) ^ max(keys)).bit_length() - 1  # The highest in which the keys differ.
        ones = [each for each in keys if each & (1 << bit)]
        zeros = [each for each in keys if not each & (1 << bit)]
        return Mux(key[bit], mux_tree(ones), mux_tree(zeros))

    entry = Signal(shape, name="for_rate", reset_less=True)
    if len(table) < _MIN_ROM_ENTRIES or max(table) > _MAX_ROM_WORDS_PER_ENTRY * len(table):
        m.d.sync += entry.eq(mux_tree(list(table)))
        return entry
    words = [table.get(address, 0) for address in range(max(table) + 1)]
    rom = Memory(shape=shape, depth=len(words), init=words)
    m.submodules += rom
    port = rom.read_port()
    m.d.comb += port.addr.eq(key)
    m.d.sync += entry.eq(port.data)
    return entry
