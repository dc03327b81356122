"""Writable coefficients in RAM, swapped without a pause in the samples."""

from collections.abc import Mapping
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Shape, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fixfilt.fixed.equations import Coefficient
from fixfilt.hdl.arithmetic import shape_of, wire
from fixfilt.hdl.naming import UNNAMED, unnamed_read_port
from fixfilt.hdl.serial.operations import signed_width
from fixfilt.hdl.serial.parts import FieldRom, RomRow, ram, register, sign_extended


def startup_clocks(count: int) -> int:
    """How long `CoefficientBanks` of `count` coefficients are `restoring` after a reset."""
    return count + 1


class CoefficientBanks(wiring.Component):
    """The coefficients at some consecutive addresses, in two banks of which one is `active`.

    Writes go to the spare bank, and to a shadow copy of it. `swap` exchanges the banks at once.
    When the old one is no longer read, `release` starts a sweep that refills it from the copy, a
    word per clock, with `busy` high.

    A reset cannot clear RAM, so it starts two sweeps. The first, with `restoring` high, writes the
    built-in codes to the spare bank and the copy, and swaps. The second refills the other bank.
    """

    def __init__(self, codes: Mapping[int, Coefficient], address_width: int, data_width: int):
        self._codes = codes
        self._depth = 1 << max(1, (len(codes) - 1).bit_length())
        self._width = max(signed_width(shape_of(each.format)) for each in codes.values())
        super().__init__(
            {
                "we": In(1),
                "addr": In(address_width),
                "data": In(data_width),
                "swap": In(1),
                "release": In(1),
                "active": Out(1),
                "busy": Out(1, init=1),
                "restoring": Out(1, init=1),
                "read_en": In(1),
                "read_bank": In(1),
                "read_addr": In(range(self._depth)),
                "read_data": Out(Shape(self._width, True)),
            }
        )

    def _built_in_rows(self) -> list[RomRow]:
        """Each coefficient's code after a reset, and the masks that sign-extend a written one."""
        rows: list[RomRow] = [{}] * self._depth
        for address, coefficient in self._codes.items():
            format = coefficient.format
            rows[address % self._depth] = {
                "code": coefficient.code,
                "kept": format.max_code,
                "sign": -format.min_code,
            }
        return rows

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        depth = self._depth
        width = self._width
        first, last = min(self._codes), max(self._codes)
        shadow = ram(m, "shadow", width, depth)
        banks = ram(m, "banks", width, 2 * depth)

        index = Signal(range(depth), init=first % depth)
        sweeping = Signal(init=1, name=UNNAMED)
        was_sweeping = Signal(name=UNNAMED)
        was_at_end = Signal(name=UNNAMED)
        writing = Signal(name=UNNAMED)
        at_end = sweeping & (index == last % depth)
        m.d.sync += [
            sweeping.eq((sweeping & ~at_end) | self.release | (was_at_end & self.restoring)),
            was_sweeping.eq(sweeping),
            was_at_end.eq(at_end),
            writing.eq(sweeping | (self.we & (self.addr >= first) & (self.addr <= last))),
            self.restoring.eq(self.restoring & ~was_at_end),
            self.busy.eq(self.release | (self.busy & (self.restoring | ~at_end))),
            self.active.eq(self.active ^ (self.swap | (at_end & self.restoring))),
        ]
        with m.If(sweeping):
            m.d.sync += index.eq(Mux(at_end, first % depth, index + 1))

        # A write reaches the RAMs a clock later, so that it finds its format in the ROM.
        address = wire(m, Mux(sweeping, index, self.addr), index.shape(), "address")
        fields = FieldRom(m, "built_in", self._built_in_rows(), address)
        write_address = register(m, address, "written")
        spare_bank = register(m, ~self.active, "spare")
        given = register(m, self.data, "given", Shape(width))
        given_code = sign_extended(m, given, fields["kept"], (given & fields["sign"]).any(), width)

        recall = unnamed_read_port(shadow)
        keep = shadow.write_port()
        read = unnamed_read_port(banks)
        write = banks.write_port()
        code = Mux(self.restoring, fields["code"], Mux(was_sweeping, recall.data, given_code))
        m.d.comb += [
            recall.addr.eq(index),
            keep.en.eq(writing),
            keep.addr.eq(write_address),
            keep.data.eq(code),
            write.en.eq(writing),
            write.addr.eq(Cat(write_address, spare_bank)),
            write.data.eq(keep.data),
            read.en.eq(self.read_en),
            read.addr.eq(Cat(self.read_addr, self.read_bank)),
            self.read_data.eq(read.data),
        ]
        return m
