"""The serial engine as a unit of a core: its timing, its handshakes and its coefficient swap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import EnableInserter, Module, Mux, Shape, Signal, Value

from fixfilt.fixed.bits import is_power_of_two, trailing_zeros
from fixfilt.fixed.device import ECP5
from fixfilt.fixed.equations import Block, Coefficient
from fixfilt.fixed.formats import Format
from fixfilt.hdl.area import Area
from fixfilt.hdl.arithmetic import handle_overflow, round_quotient, shape_of
from fixfilt.hdl.naming import UNNAMED
from fixfilt.hdl.serial.banks import CoefficientBanks, startup_clocks
from fixfilt.hdl.serial.machine import Machine
from fixfilt.hdl.serial.operations import operation_list
from fixfilt.hdl.serial.parts import pipelined_flag, register
from fixfilt.hdl.serial.program import Microprogram, microprograms
from fixfilt.hdl.serial.size import estimated_area, estimated_luts
from fixfilt.hdl.unit import Unit, UnitContext


@dataclass(frozen=True)
class SerialPlan:
    """A `UnitPlan` with one multiplier."""

    program: Microprogram
    output: Format
    writable: Mapping[int, Coefficient]
    """The blocks' writable coefficients, by address."""
    context: UnitContext

    @property
    def multipliers(self) -> int:
        """One, unless every cycle has the same coefficient, and that is 0 or ± a power of two."""
        first, *others = {cycle.coefficient for cycle in self.program.cycles}
        if others or not isinstance(first, int):
            return 1
        return 0 if first == 0 or is_power_of_two(abs(first)) else 1

    @property
    def clocks_per_sample(self) -> int:
        return len(self.program.slots)

    @property
    def luts(self) -> int:
        """Roughly how many LUTs it takes, with its RAM at a price."""
        return estimated_luts(self.program)

    @property
    def area(self) -> Area:
        return estimated_area(self.program) + Area(flip_flops=2 * self.output.word)

    @property
    def requantization_clocks(self) -> int:
        """A last requantization that both rounds and saturates has a register between the two."""
        last = self.program.source.requantization
        return 1 if last and last.dropped and last.overflow != "wrap" else 0

    @property
    def latency(self) -> int:
        computed = self.program.output_slot + self.program.pipeline.result_stage
        return computed + self.requantization_clocks + 1  # And the output register.

    @property
    def startup(self) -> int:
        """For so many clocks after a reset the unit takes no sample."""
        return startup_clocks(len(self.writable)) if self.writable else 0

    def build(self) -> Unit:
        return _SerialUnit(self)


def plan_serial(blocks: Sequence[Block], context: UnitContext) -> SerialPlan:
    """The smallest engine for `blocks` that keeps within the context's clocks, or the fastest.

    At a fast clock, one with a register after each RAM is preferred to a smaller one without.
    """

    def rank(program: Microprogram) -> tuple[int, bool, int]:
        clocks = max(len(program.slots), context.clocks or 0)  # Equal for all that are fast enough.
        return clocks, not program.pipeline.has_ram_register, estimated_luts(program)

    operations = operation_list(blocks, context.channels)
    fast_clock = (context.target.clock or 0) >= ECP5.block_ram_fmax_hz
    program = min(microprograms(operations, context.target.dsp_width, fast_clock), key=rank)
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
        super().__init__(plan.program.source.input.shape, shape_of(plan.output), plan.context)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan = self._plan
        context = plan.context
        banks = None
        if plan.writable:
            banks = CoefficientBanks(plan.writable, len(self.coef_addr), context.data_width)
            m.submodules.banks = banks
        variable_shape = banks.read_data.shape() if banks else Shape(1, True)

        pipeline = Module()
        advance = Signal()
        machine = Machine(plan.program, context.addresses, variable_shape)
        pipeline.submodules.machine = machine
        result = self._requantized(pipeline, machine.output)
        lag = plan.requantization_clocks
        has_result = pipelined_flag(pipeline, machine.valid, lag, "output_valid")[-1]
        m.submodules.pipeline = EnableInserter(advance)(pipeline)

        # Everything freezes while a result finds the output register full. That depends on
        # registers alone, so no path leads from `o.ready` to `i.ready`.
        m.d.comb += advance.eq(~(has_result & self.o.valid))
        payload = Signal(self.o.payload.shape(), reset_less=True)
        m.d.sync += self.o.valid.eq((self.o.valid & ~self.o.ready) | (has_result & advance))
        with m.If(has_result & advance):
            m.d.sync += payload.eq(result)

        ready = machine.idle & advance
        if banks:
            # A microprogram can go on after its output, and reads the old bank until it ends.
            self._forward_token(m, old_bank_free=machine.variable_bank == banks.active)
            self._connect_banks(m, banks, machine, advance)
            ready &= ~banks.restoring
        elif context.addresses:
            self._forward_token(m, old_bank_free=1)
        m.d.comb += [
            self.i.ready.eq(ready),
            machine.start.eq(self.i.valid & ready),
            machine.sample.eq(self.i.payload),
            self.o.payload.eq(payload),
        ]
        return m

    def _requantized(self, m: Module, value: Value) -> Value:
        last = self._plan.program.source.requantization
        if last is None:
            return value
        value = value.shift_left(trailing_zeros(last.addends[0].factor))
        value = round_quotient(m, value, last.span, 1 << last.dropped, last.rounding)
        if self._plan.requantization_clocks:
            value = register(m, value, "output_rounded")
        shape = last.result.shape
        format = Format(shape.signed, shape.width, 0)
        return handle_overflow(m, value, last.rounded_span, format, last.overflow)

    def _forward_token(self, m: Module, old_bank_free: Value | int) -> None:
        """Pass the swap token on once all older results have left, and the old bank is free."""
        max_in_flight = self._plan.latency // self._plan.clocks_per_sample + 2
        in_flight = Signal(range(max_in_flight + 1), name=UNNAMED)
        older = Signal(range(max_in_flight + 1), name=UNNAMED)
        has_token = Signal(name="marked")
        input_fires = self.i.valid & self.i.ready
        output_fires = self.o.valid & self.o.ready
        m.d.comb += self.o_token.eq(has_token & (older == 0) & old_bank_free)
        m.d.sync += [
            in_flight.eq(in_flight + input_fires - output_fires),
            older.eq(Mux(has_token, older, in_flight + input_fires) - output_fires),
            has_token.eq(self.i_token | (has_token & ~self.o_token)),
        ]

    def _connect_banks(
        self, m: Module, banks: CoefficientBanks, machine: Machine, advance: Value
    ) -> None:
        m.d.comb += [
            banks.we.eq(self.coef_we),
            banks.addr.eq(self.coef_addr),
            banks.data.eq(self.coef_data),
            banks.swap.eq(self.i_token),
            banks.release.eq(self.o_token),
            self.coef_busy.eq(banks.busy),
            machine.bank.eq(banks.active),
            banks.read_en.eq(advance),
            banks.read_bank.eq(machine.variable_bank),
            banks.read_addr.eq(machine.variable_addr),
            machine.variable.eq(banks.read_data),
        ]
