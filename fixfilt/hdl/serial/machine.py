"""The pipeline that runs a microprogram. A MAC cycle is in these registers in turn:

    microcode, address, RAM, [word], operands, product, [aligned], total, [rounded], result

Those in brackets are optional (`program.MacPipeline`). It has no interlock: the microprogram
already has the gaps that its dependencies need.
"""

from collections.abc import Mapping
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fixfilt.hdl.arithmetic import wire
from fixfilt.hdl.naming import UNNAMED, unnamed_write_port
from fixfilt.hdl.serial import microcode, quantizer
from fixfilt.hdl.serial.operations import signed_width
from fixfilt.hdl.serial.parts import (
    FieldRom,
    pipelined,
    pipelined_flag,
    ram,
    register,
    select,
    select_limb,
)
from fixfilt.hdl.serial.program import ADDRESS_STAGE, Microprogram


class Machine(wiring.Component):
    """`start` takes `sample` and runs the microprogram; it may be high only while `idle` is.

    `variable` is the writable coefficient at `variable_addr` and `variable_bank` of the clock
    before. A sample uses throughout the `bank` that it came with.
    """

    def __init__(
        self, program: Microprogram, addresses: Mapping[str, int], variable: Shape
    ) -> None:
        self._program = program
        self._pipeline = program.pipeline
        self._addresses = addresses
        super().__init__(
            {
                "start": In(1),
                "sample": In(program.source.input.shape),
                "bank": In(1),
                "idle": Out(1, init=1),
                "valid": Out(1),
                "output": Out(program.source.output.shape),
                "variable_addr": Out(range(max(addresses.values(), default=0) + 1)),
                "variable_bank": Out(1),
                "variable": In(variable),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        program = self._program
        pipeline = self._pipeline
        input_register = Signal(self.sample.shape(), reset_less=True, name="held")
        with m.If(self.idle):
            m.d.sync += [input_register.eq(self.sample), self.variable_bank.eq(self.bank)]
        slot, running = self._sequencer(m)
        read_address, unwritten, variable = self._fetch(m, slot, running[1])

        # The fields of this ROM arrive with the word from RAM, and the flags count from there.
        stage = pipeline.word_stage
        delayed_slot = pipelined(m, slot, stage - 1, "slot")
        fields = FieldRom(m, "work", microcode.mac_rom(program), delayed_slot)
        accumulates = pipelined_flag(
            m, running[stage] & fields["works"], pipeline.total_stage - 1 - stage, "works"
        )
        writes = pipelined_flag(
            m, running[stage] & fields["writes"], pipeline.result_stage - stage, "writes"
        )

        state = ram(m, "state", program.ram_width, program.ram_depth)
        write = unnamed_write_port(state)
        read = state.read_port()
        word = read.data
        if pipeline.has_ram_register:
            word = register(m, word, "word")
        if program.has_bypass:
            word = Mux(fields["direct"], input_register, word)
        product = self._multiply(m, word, unwritten, variable, fields)
        total = self._accumulate(m, product, fields, accumulates[-1])
        result, write_address = self._store(
            m, total, input_register, dict(enumerate(writes, stage))
        )
        m.d.comb += [
            read.addr.eq(read_address),
            write.addr.eq(write_address),
            write.data.eq(result),
            write.en.eq(writes[-1]),
        ]
        return m

    def _sequencer(self, m: Module) -> tuple[Signal, list[Value]]:
        """The number of the present slot, and for each stage whether it holds a slot."""
        count = len(self._program.slots)
        slot = Signal(range(count), name=UNNAMED)
        running = ~self.idle | self.start
        with m.If(running):
            last = slot == count - 1
            m.d.sync += [slot.eq(Mux(last, 0, slot + 1)), self.idle.eq(last)]
        return slot, pipelined_flag(m, running, self._pipeline.word_stage, "running")

    def _fetch(self, m: Module, slot: Signal, running: Value) -> tuple[Value, Value, Value]:
        """The read address, whether that word predates the reset, and the writable coefficient."""
        rom = microcode.fetch_rom(self._program, self._addresses)
        fields = FieldRom(m, "fetch", rom.rows, slot)
        address = Signal(range(self._program.ram_depth), init=rom.start)
        max_age = max(self._program.max_ages.values(), default=0)
        # A reset cannot clear RAM. A word older than the transfers since then is read as zero.
        transfers = Signal(range(max_age + 1))
        with m.If(running):
            m.d.sync += address.eq(address + fields["step"])
            with m.If(fields["final"] & (transfers != max_age)):
                m.d.sync += transfers.eq(transfers + 1)
        unwritten = pipelined(m, transfers < fields["age"], self._pipeline.word_stage - 1, "stale")
        return address, unwritten, self._pre_shifted_variable(m, fields)

    def _pre_shifted_variable(self, m: Module, fields: FieldRom) -> Value:
        program = self._program
        if not program.variable_limbs:
            return Const(0)
        m.d.comb += self.variable_addr.eq(fields["variable"])
        ram_registers = 1 if self._pipeline.has_ram_register else 0
        code = pipelined(m, self.variable, ram_registers, "variable")
        pre_shift = pipelined(m, fields["raise"], ADDRESS_STAGE - 1 + ram_registers, "raise")
        if microcode.uses_barrel_shifter(program):
            shifted = code << pre_shift
        else:
            shifted = select(pre_shift, [code.shift_left(each) for each in program.pre_shifts])
        width = max(
            signed_width(limb.operand.shape) + limb.pre_shift for limb in program.variable_limbs
        )
        return register(m, shifted, "variable_raised", Shape(width, True))

    def _multiply(
        self, m: Module, word: Value, unwritten: Value, variable: Value, fields: FieldRom
    ) -> Value:
        program = self._program
        width = program.multiplier_width
        limb = select_limb(word, fields["place"], fields["top"], program.signal_limb_count, width)
        signal = register(m, Mux(unwritten, 0, limb), "signal", limb.shape())
        coefficient = fields["constant"]
        if program.variable_limbs:
            count = 1 + max(each.number for each in program.variable_limbs)
            limb = select_limb(variable, fields["part"], fields["top_part"], count, width)
            coefficient = Mux(fields["varies"], limb, coefficient)
        shape = Shape(signed_width(coefficient.shape()), True)
        return register(m, signal * register(m, coefficient, "coefficient", shape), "product")

    def _accumulate(self, m: Module, product: Value, fields: FieldRom, enable: Value) -> Value:
        """The running total, which is that of a whole operation after its last cycle."""
        program = self._program
        pipeline = self._pipeline
        shape = Shape(program.accumulator_width)
        # No product reaches the bits below the least shift. They keep the rounding offset.
        low = max(0, program.shifts[0])
        upper = Shape(max(1, shape.width - low))

        to_product = pipeline.product_stage - pipeline.word_stage
        shift = pipelined(m, fields["shift"], to_product, "shift")
        subtract = pipelined(m, fields["subtract"], to_product, "subtract")
        shifted = [
            wire(m, product.shift_left(each - low), upper, "shifted") for each in program.shifts
        ]
        addend = select(shift, shifted) ^ subtract.replicate(upper.width)
        if pipeline.has_shift_stage:
            addend = register(m, addend, "aligned")
            subtract = pipelined(m, subtract, 1, "carry")

        accumulator = Signal(shape, init=microcode.rounding_offsets_in_order(program)[0])
        # The carry that completes a subtraction enters below bit 0, so there is only one adder.
        added = (Cat(subtract, accumulator[low:]) + Cat(subtract, addend))[1:]
        total = wire(m, Cat(accumulator[:low], added), shape, "sum")
        to_adder = pipeline.total_stage - 1 - pipeline.word_stage
        completes = pipelined(m, fields["ends"], to_adder, "ends")
        next_offset = pipelined(m, fields["offset"], to_adder, "offset")
        with m.If(enable):
            m.d.sync += accumulator.eq(Mux(completes, next_offset, total))
        return register(m, total, "total")

    def _store(
        self, m: Module, total: Value, input_register: Value, writes: Mapping[int, Value]
    ) -> tuple[Value, Value]:
        """The word to write, and its address. `writes` says which stages hold a slot that does."""
        program = self._program
        pipeline = self._pipeline
        rom = microcode.store_rom(program)
        write_number = Signal(range(len(rom.rows)), name="number")
        with m.If(writes[pipeline.total_stage - 1]):
            is_last = write_number == len(rom.rows) - 1
            m.d.sync += write_number.eq(Mux(is_last, 0, write_number + 1))
        fields = FieldRom(m, "store", rom.rows, write_number)

        width = max(program.ram_width, len(self.output))
        lag = 1 if pipeline.has_increment_stage else 0
        value = quantizer.rounded(
            m, total, program.binary_point, fields, pipeline.has_increment_stage
        )
        value = quantizer.in_format(m, value, fields, lag, width)
        step, is_input, is_output = (
            pipelined(m, fields[name], lag, name) for name in ("step", "input", "output")
        )
        result = register(m, Mux(is_input, input_register, value), "result", Shape(width, True))
        write_address = Signal(range(program.ram_depth), init=rom.start)
        loads_result = writes[pipeline.result_stage - 1]
        with m.If(loads_result):
            m.d.sync += write_address.eq(write_address + step)
        m.d.sync += self.valid.eq(loads_result & is_output)
        m.d.comb += self.output.eq(result)
        return result, write_address
