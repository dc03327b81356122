"""A core behind AXI-Stream ports."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.core import Core
from fixfilt.hdl.ports import control_ports, ports


class AxiCore(wiring.Component):
    """`core`, with the ports of `hdl.ports.ports`. `clk` and `rst` are the `sync` domain's."""

    def __init__(self, datapath: Datapath) -> None:
        self.core = Core(datapath)
        self._datapath = datapath
        super().__init__(
            {
                port.name: (In if port.direction == "input" else Out)(port.width)
                for port in ports(datapath)
                if port.name not in ("clk", "rst")
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = core = self.core
        m.d.comb += [
            core.i.payload.eq(self.s_axis_tdata),
            core.i.valid.eq(self.s_axis_tvalid),
            self.s_axis_tready.eq(core.i.ready),
            self.m_axis_tdata.eq(core.o.payload),
            self.m_axis_tvalid.eq(core.o.valid),
            core.o.ready.eq(self.m_axis_tready),
        ]
        if self._datapath.channels > 1:
            m.d.comb += self.m_axis_tlast.eq(core.o_last)
        for port in control_ports(self._datapath):
            outer = getattr(self, port.name)
            inner = getattr(core, port.name)
            m.d.comb += inner.eq(outer) if port.direction == "input" else outer.eq(inner)
        return m
