"""The whole design as one Amaranth component."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.arithmetic import shape_of, wire
from fixfilt.hdl.control import cycle, last_channel
from fixfilt.hdl.plan import plan
from fixfilt.hdl.ports import control_ports
from fixfilt.hdl.unit import Unit


class Core(wiring.Component):
    """A design's hardware, in the `sync` domain, whose reset clears all filter state.

    Streams `i` and `o` carry codes, the channels in turn; a PDM input is one bit. With several
    channels, `o_last` is high for the last. `rate` and `coef_*` are as on the Verilog module.
    """

    def __init__(self, datapath: Datapath) -> None:
        self._datapath, self.plan = datapath, plan(datapath)
        self.latency, self.clocks_per_sample = self.plan.latency, self.plan.clocks_per_sample
        members = {
            "i": In(stream.Signature(1 if datapath.pdm else shape_of(datapath.input))),
            "o": Out(stream.Signature(shape_of(datapath.output))),
        }
        if datapath.channels > 1:
            members["o_last"] = Out(1)
        for port in control_ports(datapath):
            members[port.name] = (In if port.direction == "input" else Out)(port.width)
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m, datapath = Module(), self._datapath
        units = [engine.build() for _, engine in self.plan.units]
        for number, unit in enumerate(units):
            m.submodules[f"u{number}"] = unit
        for before, after in pairwise(units):
            wiring.connect(m, before.o, after.i)
        wiring.connect(m, units[-1].o, wiring.flipped(self.o))
        first, code = units[0].i, Cat(1, ~self.i.payload) if datapath.pdm else self.i.payload
        m.d.comb += [first.payload.eq(code), first.valid.eq(self.i.valid)]
        m.d.comb += self.i.ready.eq(first.ready)
        if datapath.channels > 1:
            m.d.comb += self.o_last.eq(
                last_channel(m, datapath.channels, self.o.valid & self.o.ready)
            )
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
        ranges = [
            [rate for _, rate in run] for _, run in groupby(enumerate(rates), lambda p: p[1] - p[0])
        ]
        known = Cat(
            (self.rate >= run[0]) & (self.rate <= run[-1]) if run[1:] else self.rate == run[0]
            for run in ranges
        ).any()
        shape, running = self.rate.shape(), Signal()
        sampled, held = (
            Signal(shape, init=default, reset_less=True, name=n) for n in ("sampled", "held")
        )
        rate = wire(m, Mux(running, held, sampled), shape, "rate_in_use")
        m.d.sync += [running.eq(1), sampled.eq(Mux(known, self.rate, default)), held.eq(rate)]
        return rate

    def _connect_coefficients(self, m: Module, units: Sequence[Unit]) -> None:
        """A swap sends a mark down the chain, behind the frame that is coming in."""
        waiting, swapping = Signal(), Signal()
        asked = self.coef_swap & ~self.coef_busy
        _, between = cycle(m, "channel", self._datapath.channels, self.i.valid & self.i.ready)
        mark = (asked | waiting) & between
        for unit in units:
            m.d.comb += [
                unit.coef_we.eq(self.coef_we & ~self.coef_busy),
                unit.coef_addr.eq(self.coef_addr),
                unit.coef_data.eq(self.coef_data),
                unit.i_mark.eq(mark),
            ]
            mark = unit.o_mark
        m.d.sync += [
            waiting.eq((asked | waiting) & ~between),
            swapping.eq((asked | swapping) & ~mark),
        ]
        m.d.comb += self.coef_busy.eq(swapping | Cat(unit.coef_busy for unit in units).any())
