"""A microprogram as the contents of the machine's three ROMs, one for each part of its pipeline.

The names of the fields become names of wires in the Verilog.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fixfilt.hdl.serial import quantizer
from fixfilt.hdl.serial.parts import RomRow
from fixfilt.hdl.serial.program import Microprogram
from fixfilt.hdl.serial.splitting import Limb

_MAX_MULTIPLEXED_SHIFTS = 5  # Beyond this, a barrel shifter is smaller than a multiplexer.


class PointerRom(NamedTuple):
    """Rows whose field `step` is added to a pointer into the state RAM, and where that starts."""

    start: int
    rows: list[RomRow]


def _pointer_steps(addresses: Sequence[int], depth: int) -> tuple[int, list[int]]:
    """A pointer's start, and the steps that take it to these addresses in turn.

    The steps add up to -1, which moves the circular buffer's origin once for each transfer.
    """
    start = addresses[-1] + 1
    previous = [start, *addresses[:-1]]
    steps = [(new - old) % depth for old, new in zip(previous, addresses, strict=True)]
    return start % depth, steps


def uses_barrel_shifter(program: Microprogram) -> bool:
    """Whether a barrel shifter pre-shifts the writable coefficients, and not a multiplexer."""
    return len(program.pre_shifts) > _MAX_MULTIPLEXED_SHIFTS


def fetch_rom(program: Microprogram, coefficient_addresses: Mapping[str, int]) -> PointerRom:
    """For each slot, what finds its operands.

    `final` is set in the last slot, and `age` is that of the signal. A writable coefficient has its
    address in `variable`, and in `raise` its pre-shift, or for a multiplexer the index of that.
    """
    reads = {
        number: program.base_addresses[slot.cycle.signal.operand] + slot.cycle.age
        for number, slot in enumerate(program.slots)
        if slot.cycle and not slot.bypasses_ram
    }
    start, steps = _pointer_steps(list(reads.values()) or [0], program.ram_depth)
    step_of_slot = dict(zip(reads, steps, strict=False))
    rows: list[RomRow] = []
    for number, slot in enumerate(program.slots):
        row = {"step": step_of_slot.get(number, 0), "final": number == len(program.slots) - 1}
        if slot.cycle:
            row["age"] = slot.cycle.age
            coefficient = slot.cycle.coefficient
            if isinstance(coefficient, Limb):
                row["variable"] = coefficient_addresses[coefficient.operand.name]
                if uses_barrel_shifter(program):
                    row["raise"] = coefficient.pre_shift
                else:
                    row["raise"] = program.pre_shifts.index(coefficient.pre_shift)
        rows.append(row)
    return PointerRom(start, rows)


def rounding_offsets_in_order(program: Microprogram) -> list[int]:
    """The value that the accumulator starts from, for each operation."""
    operations = (write for write in program.writes if write)
    wanted = [quantizer.offset(operation, program.binary_point) for operation in operations]
    # Not zero if any sum rounds to even, so that an exact sum never looks like a tie.
    for_exact_sums = max(offset or 0 for offset in wanted)
    return [for_exact_sums if offset is None else offset for offset in wanted]


def mac_rom(program: Microprogram) -> list[RomRow]:
    """For each slot, what steers the multiplier and the accumulator."""
    offsets = rounding_offsets_in_order(program)
    next_offsets = iter([*offsets[1:], offsets[0]])
    rows: list[RomRow] = []
    for slot in program.slots:
        cycle = slot.cycle
        row: dict[str, int | None] = {
            "works": cycle is not None,
            "writes": slot.completes is not None or slot.stores_input,
        }
        if cycle:
            row |= {
                "direct": slot.bypasses_ram,
                "place": cycle.signal.number,
                "top": cycle.signal.is_top,
                "shift": program.shifts.index(cycle.shift),
                "subtract": cycle.subtract,
                "ends": slot.completes is not None,
                "varies": isinstance(cycle.coefficient, Limb),
            }
            if isinstance(cycle.coefficient, Limb):
                row["part"] = cycle.coefficient.number
                row["top_part"] = cycle.coefficient.is_top
            else:
                row["constant"] = cycle.coefficient
        if slot.completes:  # The accumulator is loaded for the operation that follows.
            row["offset"] = next(next_offsets)
        rows.append(row)
    return rows


def store_rom(program: Microprogram) -> PointerRom:
    """For each write to the state RAM, what quantizes and places it.

    `input` is set if the input is written, and `output` if the result is also the engine's.
    """
    start, steps = _pointer_steps(list(program.base_addresses.values()), program.ram_depth)
    rounded_width = program.accumulator_width - program.binary_point
    rows: list[RomRow] = []
    for operation, step in zip(program.writes, steps, strict=True):
        row: dict[str, int | None] = {
            "step": step,
            "input": operation is None,
            "output": operation is not None and operation.result == program.source.output,
        }
        if operation:
            row |= quantizer.rounding_fields(operation)
            row |= quantizer.overflow_fields(operation, rounded_width)
        rows.append(row)
    return PointerRom(start, rows)
