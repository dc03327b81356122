"""The serial engine as a link of a core: its timing, its handshakes and its coefficient swap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import EnableInserter, Module, Mux, Shape, Signal, Value

from fixfilt.fixed.equations import Block, Coefficient
from fixfilt.fixed.formats import Format
from fixfilt.hdl.arithmetic import handle_overflow, round_quotient, shape_of
from fixfilt.hdl.serial.banks import Banks, startup_clocks
from fixfilt.hdl.serial.machine import Machine
from fixfilt.hdl.serial.operations import listing
from fixfilt.hdl.serial.parts import flags, register
from fixfilt.hdl.serial.program import Program, programs
from fixfilt.hdl.serial.size import logic
from fixfilt.hdl.unit import Unit, UnitContext

_FAST_CLOCK = 100e6  # About what an ECP5 reaches with logic straight after a block RAM.


@dataclass(frozen=True)
class SerialPlan:
    """A `unit.Engine` with one multiplier."""

    program: Program
    output: Format
    writable: Mapping[int, Coefficient]
    """The blocks' writable coefficients, by address."""
    context: UnitContext

    @property
    def multipliers(self) -> int:
        """One, unless every pass has the same power of two for its coefficient."""
        first, *others = {work.coefficient for work in self.program.passes}
        return int(bool(others) or not isinstance(first, int) or first.bit_count() > 1)

    @property
    def clocks_per_sample(self) -> int:
        return len(self.program.slots)

    @property
    def logic(self) -> int:
        """Roughly how many LUTs it takes, with its RAM at a price."""
        return logic(self.program)

    @property
    def tail_stages(self) -> int:
        """A last requantization that both rounds and clamps has a register between the two."""
        tail = self.program.listing.tail
        return int(bool(tail and tail.dropped and tail.overflow != "wrap"))

    @property
    def latency(self) -> int:
        return self.program.output_slot + self.program.pipeline.result + self.tail_stages + 1

    @property
    def startup(self) -> int:
        """For so many clocks after a reset the unit takes no sample."""
        return startup_clocks(len(self.writable)) if self.writable else 0

    def build(self) -> Unit:
        return _SerialUnit(self)


def plan_serial(blocks: Sequence[Block], context: UnitContext) -> SerialPlan:
    """The smallest engine for `blocks` that keeps within the context's clocks, or the fastest."""
    fast = (context.target.clock or 0) >= _FAST_CLOCK

    def rank(program: Program) -> tuple[int, bool, int]:
        clocks = max(len(program.slots), context.clocks or 0)
        return clocks, not program.pipeline.buffers, logic(program)

    operations = listing(blocks, context.channels)
    program = min(programs(operations, context.target.dsp_width, fast), key=rank)
    writable = {
        context.addresses[block.path(name)]: coefficient
        for block in blocks
        for name, coefficient in block.coefficients.items()
        if coefficient.varies
    }
    return SerialPlan(program, blocks[-1].output, writable, context)


class _SerialUnit(Unit):
    def __init__(self, plan: SerialPlan) -> None:
        self._plan = plan
        super().__init__(plan.program.listing.input.shape, shape_of(plan.output), plan.context)

    def _tail(self, m: Module, value: Value) -> Value:
        tail = self._plan.program.listing.tail
        if tail is None:
            return value
        value = value.shift_left(tail.addends[0].factor.bit_length() - 1)
        value = round_quotient(m, value, tail.span, 1 << tail.dropped, tail.rounding)
        if self._plan.tail_stages:
            value = register(m, value, "output_rounded")
        shape = tail.result.shape
        format = Format(shape.signed, shape.width, 0)
        return handle_overflow(m, value, tail.rounded_span, format, tail.overflow)

    def _pass_mark(self, m: Module, settled: Value | int) -> None:
        """Answer `i_mark` once the last older result has left, and all is `settled`."""
        most = self._plan.latency // self._plan.clocks_per_sample + 2
        inside, older, marked = Signal(range(most + 1)), Signal(range(most + 1)), Signal()
        entering, leaving = self.i.valid & self.i.ready, self.o.valid & self.o.ready
        m.d.comb += self.o_mark.eq(marked & (older == 0) & settled)
        m.d.sync += [
            inside.eq(inside + entering - leaving),
            older.eq(Mux(marked, older, inside + entering) - leaving),
            marked.eq(self.i_mark | (marked & ~self.o_mark)),
        ]

    def _connect(self, m: Module, banks: Banks, machine: Machine, advance: Value) -> None:
        m.d.comb += [
            banks.we.eq(self.coef_we),
            banks.addr.eq(self.coef_addr),
            banks.data.eq(self.coef_data),
            banks.swap.eq(self.i_mark),
            banks.release.eq(self.o_mark),
            self.coef_busy.eq(banks.busy),
            machine.bank.eq(banks.active),
            banks.read_en.eq(advance),
            banks.read_bank.eq(machine.variable_bank),
            banks.read_addr.eq(machine.variable_addr),
            machine.variable.eq(banks.read_data),
        ]

    def elaborate(self, platform: Any) -> Module:
        m, plan, context = Module(), self._plan, self._plan.context
        banks = None
        if plan.writable:
            m.submodules.banks = banks = Banks(
                plan.writable, len(self.coef_addr), context.data_width
            )
        variable = banks.read_data.shape() if banks else Shape(1, True)
        inner, advance = Module(), Signal()
        inner.submodules.machine = machine = Machine(plan.program, context.addresses, variable)
        result = self._tail(inner, machine.output)
        valid = flags(inner, machine.valid, plan.tail_stages, "output_valid")
        m.submodules.pipeline = EnableInserter(advance)(inner)

        # Everything freezes while a result finds the output register full. That depends on
        # registers alone, so no path leads from `o.ready` to `i.ready`.
        m.d.comb += advance.eq(~(valid[-1] & self.o.valid))
        payload = Signal(self.o.payload.shape(), reset_less=True)
        m.d.sync += self.o.valid.eq((self.o.valid & ~self.o.ready) | (valid[-1] & advance))
        with m.If(valid[-1] & advance):
            m.d.sync += payload.eq(result)

        ready = machine.idle & advance
        if context.addresses:
            # A program can go on after its output, and reads the old bank until it ends.
            self._pass_mark(m, machine.variable_bank == banks.active if banks else 1)
        if banks:
            self._connect(m, banks, machine, advance)
            ready &= ~banks.restoring
        m.d.comb += [
            self.i.ready.eq(ready),
            machine.start.eq(self.i.valid & ready),
            machine.sample.eq(self.i.payload),
            self.o.payload.eq(payload),
        ]
        return m
