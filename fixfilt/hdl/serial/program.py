"""Schedule the MAC cycles of a serial engine, one in each clock.

The problem. The machine is a pipeline with no interlock and no forwarding: a result can be read
only `turnaround` clocks after the last cycle of its operation. There is one accumulator, so the
cycles of two operations cannot be interleaved. The microprogram must leave the gaps that this
needs, and should leave few.

The method is greedy list scheduling. Of the operations whose inputs have all been scheduled, take
the one that leaves the fewest idle slots; of equals, the one with the longest chain of operations
waiting for it. Within an operation the cycles that read older samples go first, since they wait for
nothing. At the end, idle slots are added until the next sample can safely start.

Why it is right. A cycle that reads a value of the present sample is never placed before the slot in
which that value can be read. One that reads a value of `age` transfers ago runs at least `age`
initiation intervals after the run that wrote it, and `_initiation_interval` makes those long enough
for each such read. No write destroys a value that is still needed, since each signal has a word of
RAM for every age at which it is read (`Microprogram.base_addresses`).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from fixfilt.fixed.formats import signed_bits
from fixfilt.hdl.serial.operations import Operand, Operation, OperationList, signed_width
from fixfilt.hdl.serial.splitting import Limb, MacCycle, OperandSplitter

ADDRESS_STAGE = 2
"""How many clocks after its slot a cycle has its read address in a register."""


@dataclass(frozen=True)
class MacPipeline:
    """The optional stages, and the clocks after its slot at which a cycle reaches the others."""

    has_ram_register: bool
    """A register follows each RAM, since block RAM is slower than the multiplier."""
    has_shift_stage: bool
    """Products are shifted or negated on their way to the accumulator."""
    has_increment_stage: bool
    """Some rounding depends on the sign of the sum."""

    @property
    def word_stage(self) -> int:
        """The word that was read from RAM is at hand."""
        return ADDRESS_STAGE + (2 if self.has_ram_register else 1)

    @property
    def product_stage(self) -> int:
        return self.word_stage + 2

    @property
    def total_stage(self) -> int:
        return self.product_stage + (2 if self.has_shift_stage else 1)

    @property
    def result_stage(self) -> int:
        """The quantized result is in a register, and is being written to RAM."""
        return self.total_stage + (2 if self.has_increment_stage else 1)

    @property
    def turnaround(self) -> int:
        """From the last slot of an operation to the first that can read its result."""
        return self.result_stage + 1 - ADDRESS_STAGE


@dataclass(frozen=True)
class Slot:
    """One clock of a microprogram."""

    cycle: MacCycle | None = None
    bypasses_ram: bool = False
    """The cycle reads the input register, since the new sample is not in RAM yet."""
    completes: Operation | None = None
    """The operation whose last cycle this is."""
    stores_input: bool = False


@dataclass(frozen=True)
class Microprogram:
    """What the machine does for each transfer. Slot 0 is the clock of the transfer itself."""

    source: OperationList
    slots: tuple[Slot, ...]
    pipeline: MacPipeline
    binary_point: int
    """The bit of the accumulator that becomes bit 0 of a result."""
    multiplier_width: int

    @cached_property
    def cycles(self) -> tuple[MacCycle, ...]:
        return tuple(slot.cycle for slot in self.slots if slot.cycle)

    @cached_property
    def shifts(self) -> tuple[int, ...]:
        """The shifts of products on their way to the accumulator."""
        return tuple(sorted({cycle.shift for cycle in self.cycles}))

    @cached_property
    def variable_limbs(self) -> tuple[Limb, ...]:
        """The limbs of writable coefficients that the cycles read."""
        coefficients = (cycle.coefficient for cycle in self.cycles)
        return tuple(each for each in coefficients if isinstance(each, Limb))

    @cached_property
    def pre_shifts(self) -> tuple[int, ...]:
        """The shifts of writable coefficients on their way to the multiplier."""
        return tuple(sorted({limb.pre_shift for limb in self.variable_limbs}))

    @property
    def signal_limb_count(self) -> int:
        """How many limbs of a signal the multiplier chooses among."""
        return 1 + max(cycle.signal.number for cycle in self.cycles)

    @property
    def has_bypass(self) -> bool:
        return any(slot.bypasses_ram for slot in self.slots)

    @cached_property
    def accumulator_width(self) -> int:
        """Partial sums may wrap. The last must not, unless only its low bits count."""

        def bits_above_point(operation: Operation) -> int:
            if operation.modular:
                return operation.result.shape.width
            low, high = (end >> operation.dropped for end in operation.span)
            rounded_up = high + 1
            return max(signed_bits(low, rounded_up), signed_width(operation.result.shape))

        return self.binary_point + max(map(bits_above_point, self.source.operations))

    @cached_property
    def max_ages(self) -> Mapping[Operand, int]:
        """The greatest age at which each signal is read from RAM."""
        ages: dict[Operand, int] = {}
        for slot in self.slots:
            if slot.cycle and not slot.bypasses_ram:
                signal = slot.cycle.signal.operand
                ages[signal] = max(ages.get(signal, 0), slot.cycle.age)
        return ages

    @cached_property
    def writes(self) -> tuple[Operation | None, ...]:
        """What is stored, in order. None is the input."""
        return tuple(slot.completes for slot in self.slots if slot.completes or slot.stores_input)

    @cached_property
    def base_addresses(self) -> Mapping[Operand, int]:
        """Where each signal's newest value lies in the state RAM, in order of writing.

        The RAM is one circular buffer whose origin steps down by a word with each transfer. So the
        value of age n lies n words above the base, and no word is ever moved.
        """
        addresses = {}
        next_free = 0
        for write in self.writes:
            signal = write.result if write else self.source.input
            addresses[signal] = next_free
            next_free += self.max_ages.get(signal, 0) + 1
        return addresses

    @cached_property
    def ram_depth(self) -> int:
        """A power of two, so that addresses wrap by themselves."""
        words = sum(self.max_ages.get(signal, 0) + 1 for signal in self.base_addresses)
        return 1 << max(1, (words - 1).bit_length())

    @cached_property
    def ram_width(self) -> int:
        return max((signed_width(signal.shape) for signal in self.max_ages), default=1)

    @property
    def output_slot(self) -> int:
        results = [slot.completes.result if slot.completes else None for slot in self.slots]
        return results.index(self.source.output)


_CyclesByOperation = Mapping[Operation, Sequence[MacCycle]]
"""In the order of the equations."""


def _dependencies(operation: Operation) -> set[Operand]:
    """The signals whose present value it reads."""
    return {addend.signal for addend in operation.addends if not addend.age}


def _place_cycles(
    cycles: Sequence[MacCycle], readable_from: Mapping[Operand, int], first_slot: int
) -> dict[int, MacCycle]:
    """The cycles of one operation, by slot. Those that must wait go last."""

    def earliest(cycle: MacCycle) -> int:
        return 0 if cycle.age else readable_from[cycle.signal.operand]

    placed = {}
    slot = first_slot
    for cycle in sorted(cycles, key=lambda cycle: (earliest(cycle), -cycle.age)):
        slot = max(slot, earliest(cycle))
        placed[slot] = cycle
        slot += 1
    return placed


def _chain_lengths(operations: Sequence[Operation]) -> dict[Operand, int]:
    """The length of the longest chain of operations that waits for each signal."""
    lengths: dict[Operand, int] = {}
    for operation in reversed(operations):
        own = lengths.setdefault(operation.result, 0)
        for signal in _dependencies(operation):
            lengths[signal] = max(lengths.get(signal, 0), own + 1)
    return lengths


def _list_schedule(
    work: _CyclesByOperation, input: Operand, turnaround: int, bypass: bool
) -> list[Slot]:
    """The slots up to the last cycle. With `bypass`, the new sample is read from its register."""

    def bypasses_ram(cycle: MacCycle) -> bool:
        return bypass and cycle.signal.operand == input and not cycle.age

    stores_input = any(
        cycle.signal.operand == input and not bypasses_ram(cycle)
        for cycles in work.values()
        for cycle in cycles
    )
    readable_from = {input: 0 if bypass else turnaround}
    chain_lengths = _chain_lengths(list(work))
    pending = [(operation, cycles, _dependencies(operation)) for operation, cycles in work.items()]
    slots: list[Slot] = []
    while pending:
        candidates = []
        for index, (operation, cycles, dependencies) in enumerate(pending):
            if not dependencies <= readable_from.keys():
                continue
            first_slot = len(slots)
            if first_slot == 0 and stores_input and len(cycles) == 1:
                first_slot = 1  # Slot 0 stores the input, and the RAM has one write port.
            placed = _place_cycles(cycles, readable_from, first_slot)
            idle_slots = max(placed) + 1 - len(slots) - len(cycles)
            candidates.append((idle_slots, -chain_lengths[operation.result], index, placed))
        _, _, index, placed = min(candidates)
        operation, _, _ = pending.pop(index)
        last_slot = max(placed)
        for number in range(len(slots), last_slot + 1):
            cycle = placed.get(number)
            slot = Slot(
                cycle,
                bypasses_ram=cycle is not None and bypasses_ram(cycle),
                completes=operation if number == last_slot else None,
                stores_input=stores_input and number == 0,
            )
            slots.append(slot)
        readable_from[operation.result] = last_slot + turnaround
    return slots


def _initiation_interval(slots: Sequence[Slot], pipeline: MacPipeline) -> int:
    """The fewest clocks from one transfer to the next."""
    written_in = {
        slot.completes.result: number for number, slot in enumerate(slots) if slot.completes
    }
    # With two clocks or more, a result never finds the output register still full.
    bounds = [2, len(slots)]
    for number, slot in enumerate(slots):
        # The next transfer overwrites the input register, so that must have been read.
        if slot.bypasses_ram:
            bounds.append(number + pipeline.word_stage)
        if slot.stores_input:
            bounds.append(number + pipeline.result_stage - 1)
        # An older value must be readable by now: number + age * interval >= readable.
        if slot.cycle and slot.cycle.age:
            written = written_in.get(slot.cycle.signal.operand, 0)  # The input is, in slot 0.
            readable = written + pipeline.turnaround
            bounds.append(math.ceil((readable - number) / slot.cycle.age))
    return max(bounds)


def _microprogram(
    source: OperationList,
    splitter: OperandSplitter,
    shifts: Sequence[int],
    bypass: bool,
    ram_register: bool,
) -> Microprogram:
    # An operation with nothing to add still needs a slot, to store its result.
    times_zero = MacCycle(Limb(source.input, 0, True), 0, 0, min(shifts, default=0))
    work = {
        operation: splitter.cycles(operation, shifts) or [times_zero]
        for operation in source.operations
    }
    subtracts = any(cycle.subtract for cycles in work.values() for cycle in cycles)
    pipeline = MacPipeline(
        has_ram_register=ram_register,
        has_shift_stage=len(shifts) > 1 or subtracts,
        has_increment_stage=any(operation.rounds_by_sign for operation in work),
    )
    slots = _list_schedule(work, source.input, pipeline.turnaround, bypass)
    slots += [Slot()] * (_initiation_interval(slots, pipeline) - len(slots))
    return Microprogram(source, tuple(slots), pipeline, splitter.binary_point, splitter.width)


def microprograms(source: OperationList, width: int, try_ram_register: bool) -> list[Microprogram]:
    """Ways to run `source` on a multiplier of `width` bits, which trade clocks against logic."""
    splitter = OperandSplitter(source.operations, width)
    ram_registers = (False, True) if try_ram_register else (False,)
    return [
        _microprogram(source, splitter, shifts, bypass, ram_register)
        for shifts in splitter.shift_sets()
        for bypass in (False, True)
        for ram_register in ram_registers
    ]
