"""A rough size for a microprogram's hardware, by which the smallest is chosen."""

import math
from collections.abc import Iterator

from fixfilt.fixed.device import ECP5
from fixfilt.hdl.area import MIN_MEMORY_DEPTH, Area, memory_area
from fixfilt.hdl.serial.operations import signed_width
from fixfilt.hdl.serial.program import Microprogram

_MICROCODE_BITS = 12  # For each slot, besides the constant.
_CONTROL_FLIP_FLOPS = 40
_DEEPEST_LOGIC_ROM = 256
_MAX_PRICED_PRE_SHIFTS = 7  # A barrel shifter is priced as a multiplexer with so many inputs.
_BANK_LOGIC_INPUTS = 4  # Likewise the logic that writes the coefficient banks.
_WORDS_PER_COEFFICIENT = 4  # Two banks and the shadow copy, rounded up.


def _memory_luts(width: int, depth: int, bits_per_lut: int) -> int:
    """In LUTs or in block RAM, whichever is cheaper."""
    bits = width * max(depth, MIN_MEMORY_DEPTH)
    blocks = math.ceil(bits / ECP5.block_ram_bits)
    return min(bits // bits_per_lut, blocks * ECP5.block_ram_luts)


def _mux_luts(inputs: int, width: int) -> int:
    """Two thirds of a LUT for each bit of each input after the first."""
    return width * 2 * max(0, inputs - 1) // 3


def _logic_luts(program: Microprogram) -> int:
    """Without the DSP block and the memories."""
    luts = ECP5.serial_control_luts

    operand_sources = program.signal_limb_count + (1 if program.has_bypass else 0)
    luts += _mux_luts(operand_sources, program.multiplier_width)
    luts += _mux_luts(len(program.shifts), program.accumulator_width)
    subtracts = any(cycle.subtract for cycle in program.cycles)
    luts += program.accumulator_width * (2 if subtracts else 1)

    saturated_shapes = {each.result.shape for each in program.source.operations if not each.modular}
    luts += program.ram_width * (3 if len(saturated_shapes) > 1 else 2)  # The quantizer.

    if width := _variable_width(program):
        pre_shifts = min(len(program.pre_shifts), _MAX_PRICED_PRE_SHIFTS)
        luts += _mux_luts(pre_shifts + _BANK_LOGIC_INPUTS, width)
    return luts


def _variable_width(program: Microprogram) -> int:
    """Of the widest writable coefficient; 0 if there is none."""
    return max((signed_width(limb.operand.shape) for limb in program.variable_limbs), default=0)


def _rams(program: Microprogram) -> Iterator[tuple[int, int]]:
    """The width and the depth of the state, and of the coefficient banks."""
    yield program.ram_width, program.ram_depth
    if variables := {limb.operand for limb in program.variable_limbs}:
        yield _variable_width(program), _WORDS_PER_COEFFICIENT * len(variables)


def _rom_width(program: Microprogram) -> int:
    constants = {each.coefficient for each in program.cycles if isinstance(each.coefficient, int)}
    return _MICROCODE_BITS + (program.multiplier_width if len(constants) > 2 else 0)


def estimated_luts(program: Microprogram) -> int:
    """Without the DSP block, and with RAM at a price."""
    luts = _logic_luts(program)
    luts += _memory_luts(_rom_width(program), len(program.slots), ECP5.lut_rom_bits)
    return luts + sum(_memory_luts(*ram, ECP5.lut_ram_bits) for ram in _rams(program))


def estimated_area(program: Microprogram) -> Area:
    # The operands, the product, its shifted copy, the accumulator and the quantizer's two steps.
    registers = 4 * program.multiplier_width + 2 * program.accumulator_width + 3 * program.ram_width
    total = Area(ECP5.serial_logic_factor * _logic_luts(program), registers + _CONTROL_FLIP_FLOPS)
    width, depth = _rom_width(program), len(program.slots)
    if depth <= _DEEPEST_LOGIC_ROM:
        total += Area(logic=width * depth / ECP5.lut_rom_bits, flip_flops=width)
    else:
        total += memory_area(width, depth)
    return sum((memory_area(*ram) for ram in _rams(program)), total)
