"""The whole design as one Amaranth component."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.intervals import IntRange
from fixfilt.hdl.arithmetic import shape_of, wire
from fixfilt.hdl.control import last_channel, modulo_counter
from fixfilt.hdl.naming import UNNAMED
from fixfilt.hdl.plan import plan
from fixfilt.hdl.ports import control_ports
from fixfilt.hdl.unit import Unit


def _consecutive_ranges(ascending: Sequence[int]) -> list[IntRange]:
    """[2, 3, 4, 8] as [(2, 4), (8, 8)]."""
    ranges: list[IntRange] = []
    for number in ascending:
        if ranges and ranges[-1][1] == number - 1:
            ranges[-1] = ranges[-1][0], number
        else:
            ranges.append((number, number))
    return ranges


class Core(wiring.Component):
    """A design's hardware, in the `sync` domain, whose reset clears all filter state.

    Streams `i` and `o` carry codes (raw integers); a PDM input is one bit. Several channels are
    time-division multiplexed (TDM), one sample of each in order, and `o_last` is high for the last.
    `rate` and `coef_*` are as on the Verilog module.
    """

    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self.plan = plan(datapath)
        self.latency = self.plan.latency
        self.clocks_per_sample = self.plan.clocks_per_sample
        members = {
            "i": In(stream.Signature(1 if datapath.pdm else shape_of(datapath.input))),
            "o": Out(stream.Signature(shape_of(datapath.output))),
        }
        if datapath.channels > 1:
            members["o_last"] = Out(1)
        for port in control_ports(datapath):
            members[port.name] = In(port.width) if port.direction == "input" else Out(port.width)
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        datapath = self._datapath
        units = [unit_plan.build() for _, unit_plan in self.plan.units]
        for number, unit in enumerate(units):
            m.submodules[f"u{number}"] = unit
        for before, after in pairwise(units):
            wiring.connect(m, before.o, after.i)
        wiring.connect(m, units[-1].o, wiring.flipped(self.o))
        # A PDM bit of 0 is -1 (0b11), and 1 is +1 (0b01).
        code = Cat(1, ~self.i.payload) if datapath.pdm else self.i.payload
        m.d.comb += [
            units[0].i.payload.eq(code),
            units[0].i.valid.eq(self.i.valid),
            self.i.ready.eq(units[0].i.ready),
        ]
        if datapath.channels > 1:
            output_fires = self.o.valid & self.o.ready
            m.d.comb += self.o_last.eq(last_channel(m, datapath.channels, output_fires))
        if datapath.rates:
            rate = self._rate_in_use(m)
            m.d.comb += [unit.rate.eq(rate) for unit in units if "rate" in unit.signature.members]
        if datapath.writable:
            self._connect_coefficients(m, units)
        return m

    def _rate_in_use(self, m: Module) -> Value:
        """`rate` as it was in the last clock of the reset, or the spec's if that is not built in.

        A register that the reset clears tells when that was, so a `ResetInserter` works too.
        """
        rates = sorted(self._datapath.rates)
        default = self._datapath.present_rate or rates[0]
        is_built_in = Cat(
            self.rate == low if low == high else (self.rate >= low) & (self.rate <= high)
            for low, high in _consecutive_ranges(rates)
        ).any()
        shape = self.rate.shape()
        running = Signal(name=UNNAMED)
        sampled = Signal(shape, init=default, reset_less=True)
        held = Signal(shape, init=default, reset_less=True)
        rate = wire(m, Mux(running, held, sampled), shape, "rate_in_use")
        m.d.sync += [
            running.eq(1),
            sampled.eq(Mux(is_built_in, self.rate, default)),
            held.eq(rate),
        ]
        return rate

    def _connect_coefficients(self, m: Module, units: Sequence[Unit]) -> None:
        """Every unit sees each write. A swap sends a token down the chain of units.

        The token starts once the frame that is coming in is complete, and `coef_busy` is high
        until it has left the last unit.
        """
        awaiting_frame_end = Signal(name=UNNAMED)
        swapping = Signal()
        requested = self.coef_swap & ~self.coef_busy
        input_fires = self.i.valid & self.i.ready
        _, between_frames = modulo_counter(m, "channel", self._datapath.channels, input_fires)
        token = (requested | awaiting_frame_end) & between_frames
        for unit in units:
            m.d.comb += [
                unit.coef_we.eq(self.coef_we & ~self.coef_busy),
                unit.coef_addr.eq(self.coef_addr),
                unit.coef_data.eq(self.coef_data),
                unit.i_token.eq(token),
            ]
            token = unit.o_token
        m.d.sync += [
            awaiting_frame_end.eq((requested | awaiting_frame_end) & ~between_frames),
            swapping.eq((requested | swapping) & ~token),
        ]
        m.d.comb += self.coef_busy.eq(swapping | Cat(unit.coef_busy for unit in units).any())
