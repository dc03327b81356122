"""Delay lines that read zero until they have been filled after a reset."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from fixfilt.hdl.arithmetic import wire
from fixfilt.hdl.naming import unnamed_write_port

_MIN_RAM_WORDS = 8
_MIN_RAM_BITS = 128
_MAX_LINE_WIDTH = 1024  # bits


def belongs_in_ram(width: int, length: int) -> bool:
    return length >= _MIN_RAM_WORDS and width * length >= _MIN_RAM_BITS


def delayed(m: Module, values: Sequence[Value], length: int, push: Value) -> list[Value]:
    """What `values` were `length` pushes ago. The results come straight from registers.

    The values travel side by side in one word, so that they can share a RAM.
    """
    if not length:
        return list(values)
    if len(values) > 1 and sum(map(len, values)) > _MAX_LINE_WIDTH:
        half = len(values) // 2
        return delayed(m, values[:half], length, push) + delayed(m, values[half:], length, push)
    word: Value = Cat(values)
    if belongs_in_ram(len(word), length):
        line = Module()
        m.submodules += line
        word = _through_ram(line, word, length, push)
    else:
        for _ in range(length):
            past = Signal(len(word))
            with m.If(push):
                m.d.sync += past.eq(word)
            word = past
    starts = accumulate(map(len, values), initial=0)
    return [
        wire(m, word[start:stop], value.shape(), "delayed")
        for value, (start, stop) in zip(values, pairwise(starts), strict=True)
    ]


def _through_ram(m: Module, word: Value, length: int, push: Value) -> Value:
    """A ring buffer. A reset cannot clear it, so it reads zero until it has gone round once."""
    size = length - 1  # The output register holds one more word.
    m.submodules.history = ram = Memory(
        shape=len(word), depth=size, init=[], attrs={"no_rw_check": 1}
    )
    write = unnamed_write_port(ram)
    read = ram.read_port()
    newest = Signal(range(size))
    oldest = Signal(range(size), init=1)
    wrapped = Signal()
    filled = Signal()
    result = Signal(len(word), name="past")
    m.d.comb += [
        write.addr.eq(newest),
        write.data.eq(word),
        write.en.eq(push),
        read.addr.eq(oldest),
        read.en.eq(push),
    ]
    at_end = oldest == size - 1
    with m.If(push):
        m.d.sync += [
            newest.eq(oldest),
            oldest.eq(Mux(at_end, 0, oldest + 1)),
            wrapped.eq(at_end),
            filled.eq(filled | wrapped),
            result.eq(Mux(filled, read.data, 0)),
        ]
    return result
