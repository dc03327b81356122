"""cocotb tests in which cocotbext-axi drives a core and fixfilt's scoreboard judges it.

`run.py` starts them, and names the design in the variable FIXFILT_DESIGN.
"""

import logging
import os
import random
from itertools import count

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource

import fixfilt
from fixfilt.cocotb import Scoreboard

DESIGN = fixfilt.load(os.environ["FIXFILT_DESIGN"])
FRAMES = int(os.environ.get("FIXFILT_FRAMES", "1000"))


class Bench:
    def __init__(self, dut, pauses):
        self.dut = dut
        self.random = random.Random(1)
        dut.rst.value = 1
        if DESIGN.writable:
            dut.coef_we.value = dut.coef_swap.value = 0
        Clock(dut.clk, 10, "ns").start(start_high=False)
        # One "byte" a transfer, so that a frame is a list of samples with tlast on the last.
        self.source, self.sink = (
            kind(AxiStreamBus.from_prefix(dut, prefix), dut.clk, dut.rst, byte_lanes=1)
            for kind, prefix in ((AxiStreamSource, "s_axis"), (AxiStreamSink, "m_axis"))
        )
        for end in (self.source, self.sink):
            end.log.setLevel(logging.ERROR)
            if pauses:
                end.set_pause_generator(self.random.random() < pauses for _ in count())

    async def reset(self):
        self.dut.rst.value = 1
        self.design = DESIGN
        if DESIGN.rates:
            self.dut.rate.value = rate = self.random.choice(DESIGN.rates)
            self.design = DESIGN.at_rate(rate)
        await ClockCycles(self.dut.clk, 2)
        self.source.clear()
        self.sink.clear()
        self.dut.rst.value = 0
        await RisingEdge(self.dut.clk)

    def send(self, frames):
        """Queue random frames, and return their codes."""
        low, high = (0, 1) if DESIGN.pdm else DESIGN.input_codes
        x = [
            [self.random.randint(low, high) for _ in range(DESIGN.channels)] for _ in range(frames)
        ]
        for frame in x:
            self.source.send_nowait([code % 2 ** len(self.dut.s_axis_tdata) for code in frame])
        return x

    async def retune(self):
        """Move every coefficient one code toward zero."""
        dut = self.dut
        while dut.coef_busy.value:
            await RisingEdge(dut.clk)
        for address, coefficient in enumerate(DESIGN.writable.values()):
            code = coefficient.code
            if code:
                code += -1 if code > 0 else 1
            dut.coef_addr.value = address
            dut.coef_data.value = code % 2 ** len(dut.coef_data)
            dut.coef_we.value = 1
            await RisingEdge(dut.clk)
        dut.coef_we.value = 0
        dut.coef_swap.value = 1
        await RisingEdge(dut.clk)
        dut.coef_swap.value = 0


@cocotb.test(timeout_time=100, timeout_unit="ms")
@cocotb.parametrize(pauses=[0, 0.5])
async def stream(dut, pauses):
    bench = Bench(dut, pauses)
    async with Scoreboard(DESIGN, dut):
        await bench.reset()
        x = bench.send(FRAMES)
        await bench.source.wait()
    # The sink is a second witness, which shares nothing with the scoreboard's monitor.
    frames = [list(bench.sink.recv_nowait().tdata) for _ in range(bench.sink.count())]
    assert (
        frames
        == (bench.design.run(x, raw=True).astype(object) % 2 ** len(dut.m_axis_tdata)).tolist()
    )


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def reset_and_retune_in_flight(dut):
    bench = Bench(dut, pauses=0.3)
    async with Scoreboard(DESIGN, dut):
        for _ in range(2):
            await bench.reset()
            bench.send(FRAMES // 2)
            await ClockCycles(dut.clk, FRAMES // 4)
        if DESIGN.writable:
            await bench.retune()
        await bench.source.wait()
