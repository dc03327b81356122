"""The units between engines: rate changes, and what evens out the bursts that they cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth.hdl import Module, Mux, Shape, Signal, Value
from amaranth.lib.fifo import SyncFIFOBuffered

from fixfilt.hdl.area import Area, counter_area, memory_area
from fixfilt.hdl.control import last_channel, modulo_counter
from fixfilt.hdl.naming import UNNAMED
from fixfilt.hdl.unit import Unit, UnitContext


class _GlueUnit(Unit):
    """A unit whose logic a function adds."""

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
class _GluePlan:
    """A `UnitPlan` with no arithmetic: it passes samples on, drops them, or inserts zeros."""

    shape: Shape
    context: UnitContext

    latency: ClassVar[int] = 0
    clocks_per_sample: ClassVar[int] = 1
    multipliers: ClassVar[int] = 0
    startup: ClassVar[int] = 0

    @property
    def area(self) -> Area:
        raise NotImplementedError

    def build(self) -> Unit:
        return _GlueUnit(self.shape, self.context, self._logic)

    def _logic(self, m: Module, unit: Unit) -> None:
        raise NotImplementedError

    def _forward_token(self, m: Module, unit: Unit) -> None:
        """A unit that stores no sample passes the swap token on at once."""
        if self.context.addresses:
            m.d.comb += unit.o_token.eq(unit.i_token)


@dataclass(frozen=True)
class _ResamplerPlan(_GluePlan):
    factor: int

    @property
    def area(self) -> Area:
        factor = max(self.context.rates, default=self.factor)
        return counter_area(factor) + counter_area(self.context.channels)

    def _first_frame(self, m: Module, unit: Unit, transfer: Value) -> tuple[Value, Value]:
        """A flag for the first of every `factor` frames at the higher rate, and its next value."""
        frame_ends = transfer & last_channel(m, self.context.channels, transfer)
        factor = unit.rate if self.context.rates else self.factor
        return modulo_counter(m, "frames_left", factor, frame_ends)


class Downsampler(_ResamplerPlan):
    """Passes one frame in `factor`. Those that it drops never wait."""

    def _logic(self, m: Module, unit: Unit) -> None:
        kept, _ = self._first_frame(m, unit, unit.i.valid & unit.i.ready)
        m.d.comb += [
            unit.o.payload.eq(unit.i.payload),
            unit.o.valid.eq(unit.i.valid & kept),
            unit.i.ready.eq(unit.o.ready | ~kept),
        ]
        self._forward_token(m, unit)


class RegisteredDownsampler(_ResamplerPlan):
    """A `Downsampler` of one channel whose `i.ready` is a register, which raises Fmax.

    It acts on the `o.ready` of the clock before. That is right only if the factor is 2 or more and
    the next unit, once ready, stays so until it gets a sample.
    """

    def _logic(self, m: Module, unit: Unit) -> None:
        kept, kept_next = self._first_frame(m, unit, unit.i.valid & unit.i.ready)
        ready = Signal(init=1, name="passing")
        m.d.sync += ready.eq(unit.o.ready | ~kept_next)
        m.d.comb += [
            unit.o.payload.eq(unit.i.payload),
            unit.o.valid.eq(unit.i.valid & kept & ready),
            unit.i.ready.eq(ready),
        ]
        self._forward_token(m, unit)


class Upsampler(_ResamplerPlan):
    """Follows each frame with `factor` - 1 frames of zeros. A late input adds no further zero."""

    def _logic(self, m: Module, unit: Unit) -> None:
        takes_input, takes_input_next = self._first_frame(m, unit, unit.o.valid & unit.o.ready)
        m.d.comb += [
            unit.o.payload.eq(Mux(takes_input, unit.i.payload, 0)),
            unit.o.valid.eq(unit.i.valid | ~takes_input),
            unit.i.ready.eq(unit.o.ready & takes_input),
        ]
        if self.context.addresses:
            # The zeros belong to the old frame, so the swap token waits for them.
            has_token = Signal(name="marked")
            m.d.comb += unit.o_token.eq((unit.i_token | has_token) & takes_input_next)
            m.d.sync += has_token.eq((unit.i_token | has_token) & ~takes_input_next)


@dataclass(frozen=True)
class Throttle(_GluePlan):
    """Keeps transfers at least `interval` clocks apart, so that no later unit has to stall."""

    interval: int

    @property
    def area(self) -> Area:
        return counter_area(self.interval)

    def _logic(self, m: Module, unit: Unit) -> None:
        counting = Signal()
        due, _ = modulo_counter(m, "clocks_left", self.interval, counting)
        m.d.comb += [
            counting.eq(~due | (unit.i.valid & unit.o.ready)),
            unit.o.payload.eq(unit.i.payload),
            unit.o.valid.eq(unit.i.valid & due),
            unit.i.ready.eq(unit.o.ready & due),
        ]
        self._forward_token(m, unit)


class FrameBuffer(_GluePlan):
    """A FIFO for one frame, where its channels come faster than they are taken."""

    latency = 2

    @property
    def area(self) -> Area:
        pointer = counter_area(self.context.channels + 1)
        return memory_area(self.shape.width, self.context.channels) + pointer + pointer + pointer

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
            # The swap token leaves with the last of the samples that are older than it.
            has_token = Signal(name=UNNAMED)
            older = Signal.like(fifo.level)
            input_fires = unit.i.valid & unit.i.ready
            output_fires = unit.o.valid & unit.o.ready
            m.d.comb += unit.o_token.eq(has_token & (older == output_fires))
            m.d.sync += [
                has_token.eq(unit.i_token | (has_token & ~unit.o_token)),
                older.eq(Mux(has_token, older, fifo.level + input_fires) - output_fires),
            ]
