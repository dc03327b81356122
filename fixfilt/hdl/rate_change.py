"""The units between engines: rate changes, and what evens out the bursts that they cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth.hdl import Module, Mux, Shape, Signal, Value
from amaranth.lib.fifo import SyncFIFOBuffered

from fixfilt.hdl.control import cycle, last_channel
from fixfilt.hdl.unit import Unit, UnitContext


class _Built(Unit):
    def __init__(
        self, shape: Shape, context: UnitContext, logic: Callable[[Module, Unit], None]
    ) -> None:
        super().__init__(shape, shape, context)
        self._logic = logic

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._logic(m, self)
        return m


@dataclass(frozen=True)
class _Link:
    """An `Engine` that changes no sample."""

    shape: Shape
    context: UnitContext

    latency: ClassVar[int] = 0
    clocks_per_sample: ClassVar[int] = 1
    multipliers: ClassVar[int] = 0
    startup: ClassVar[int] = 0

    def build(self) -> Unit:
        return _Built(self.shape, self.context, self._logic)

    def _logic(self, m: Module, unit: Unit) -> None:
        raise NotImplementedError

    def _pass_mark(self, m: Module, unit: Unit) -> None:
        if self.context.addresses:
            m.d.comb += unit.o_mark.eq(unit.i_mark)


@dataclass(frozen=True)
class _RateChange(_Link):
    factor: int

    def _first_frame(self, m: Module, unit: Unit, transfer: Value) -> tuple[Value, Value]:
        """High in one of every `factor` frames at the higher rate; and its next value."""
        frame = transfer & last_channel(m, self.context.channels, transfer)
        return cycle(m, "frames_left", unit.rate if self.context.rates else self.factor, frame)


class Downsampler(_RateChange):
    """Passes one frame in `factor`. Those that it drops never wait."""

    def _logic(self, m: Module, unit: Unit) -> None:
        kept, _ = self._first_frame(m, unit, unit.i.valid & unit.i.ready)
        m.d.comb += [
            unit.o.payload.eq(unit.i.payload),
            unit.o.valid.eq(unit.i.valid & kept),
            unit.i.ready.eq(unit.o.ready | ~kept),
        ]
        self._pass_mark(m, unit)


class EarlyDownsampler(_RateChange):
    """A `Downsampler` of one channel whose `i.ready` is a register, for the sake of the clock.

    The factor is 2 or more, and the next unit, once ready, stays so until it gets a sample.
    """

    def _logic(self, m: Module, unit: Unit) -> None:
        kept, kept_next = self._first_frame(m, unit, unit.i.valid & unit.i.ready)
        passing = Signal(init=1)
        m.d.sync += passing.eq(unit.o.ready | ~kept_next)
        m.d.comb += [
            unit.o.payload.eq(unit.i.payload),
            unit.o.valid.eq(unit.i.valid & kept & passing),
            unit.i.ready.eq(passing),
        ]
        self._pass_mark(m, unit)


class Upsampler(_RateChange):
    """Follows each frame with `factor` - 1 of zeros, then waits: a late input adds no zero."""

    def _logic(self, m: Module, unit: Unit) -> None:
        real, real_next = self._first_frame(m, unit, unit.o.valid & unit.o.ready)
        m.d.comb += [
            unit.o.payload.eq(Mux(real, unit.i.payload, 0)),
            unit.o.valid.eq(unit.i.valid | ~real),
            unit.i.ready.eq(unit.o.ready & real),
        ]
        if self.context.addresses:
            marked = Signal()  # The zeros belong to the old frame, so the mark waits for them.
            m.d.comb += unit.o_mark.eq((unit.i_mark | marked) & real_next)
            m.d.sync += marked.eq((unit.i_mark | marked) & ~real_next)


@dataclass(frozen=True)
class Pacer(_Link):
    """Keeps transfers `interval` clocks apart, so that no later unit has to stall."""

    interval: int

    def _logic(self, m: Module, unit: Unit) -> None:
        counting = Signal()
        due, _ = cycle(m, "clocks_left", self.interval, counting)
        m.d.comb += [
            counting.eq(~due | unit.i.valid & unit.o.ready),
            unit.o.payload.eq(unit.i.payload),
            unit.o.valid.eq(unit.i.valid & due),
            unit.i.ready.eq(unit.o.ready & due),
        ]
        self._pass_mark(m, unit)


class Buffer(_Link):
    """Holds a frame, where its channels come faster than they are taken."""

    latency = 2

    def _logic(self, m: Module, unit: Unit) -> None:
        fifo = SyncFIFOBuffered(width=self.shape.width, depth=self.context.channels + 1)
        m.submodules.fifo = fifo
        m.d.comb += [
            fifo.w_data.eq(unit.i.payload),
            fifo.w_en.eq(unit.i.valid),
            unit.i.ready.eq(fifo.w_rdy),
            unit.o.payload.eq(fifo.r_data),
            unit.o.valid.eq(fifo.r_rdy),
            fifo.r_en.eq(unit.o.ready),
        ]
        if self.context.addresses:
            marked, older = Signal(), Signal.like(fifo.level)
            entering, leaving = unit.i.valid & unit.i.ready, unit.o.valid & unit.o.ready
            m.d.comb += unit.o_mark.eq(marked & (older == leaving))
            m.d.sync += [
                marked.eq(unit.i_mark | marked & ~unit.o_mark),
                older.eq(Mux(marked, older, fifo.level + entering) - leaving),
            ]
