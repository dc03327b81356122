"""A rough size for a microprogram's hardware, in LUTs, by which the smallest is chosen."""

import math

from fixfilt.fixed.device import ECP5
from fixfilt.hdl.serial.operations import signed_width
from fixfilt.hdl.serial.program import Microprogram

_MICROCODE_BITS = 12  # For each slot, besides the constant.
_MIN_MEMORY_DEPTH = 16  # A four-input LUT holds as many bits, used or not.
_MAX_PRICED_PRE_SHIFTS = 7  # A barrel shifter is priced as a multiplexer with so many inputs.
_BANK_LOGIC_INPUTS = 4  # Likewise the logic that writes the coefficient banks.
_WORDS_PER_COEFFICIENT = 4  # Two banks and the shadow copy, rounded up.


def _memory_luts(width: int, depth: int, bits_per_lut: int) -> int:
    """In LUTs or in block RAM, whichever is cheaper."""
    bits = width * max(depth, _MIN_MEMORY_DEPTH)
    blocks = math.ceil(bits / ECP5.block_ram_bits)
    return min(bits // bits_per_lut, blocks * ECP5.block_ram_luts)


def _mux_luts(inputs: int, width: int) -> int:
    """Two thirds of a LUT for each bit of each input after the first."""
    return width * 2 * max(0, inputs - 1) // 3


def estimated_luts(program: Microprogram) -> int:
    """Without the DSP block, and with RAM at a price."""
    cycles = program.cycles
    luts = ECP5.serial_control_luts

    operand_sources = program.signal_limb_count + (1 if program.has_bypass else 0)
    luts += _mux_luts(operand_sources, program.multiplier_width)
    luts += _mux_luts(len(program.shifts), program.accumulator_width)
    subtracts = any(cycle.subtract for cycle in cycles)
    luts += program.accumulator_width * (2 if subtracts else 1)

    saturated_shapes = {each.result.shape for each in program.source.operations if not each.modular}
    luts += program.ram_width * (3 if len(saturated_shapes) > 1 else 2)  # The quantizer.
    luts += _memory_luts(program.ram_width, program.ram_depth, ECP5.lut_ram_bits)

    constants = {cycle.coefficient for cycle in cycles if isinstance(cycle.coefficient, int)}
    rom_width = _MICROCODE_BITS + (program.multiplier_width if len(constants) > 2 else 0)
    luts += _memory_luts(rom_width, len(program.slots), ECP5.lut_rom_bits)

    if variables := {limb.operand for limb in program.variable_limbs}:
        width = max(signed_width(variable.shape) for variable in variables)
        pre_shifts = min(len(program.pre_shifts), _MAX_PRICED_PRE_SHIFTS)
        luts += _mux_luts(pre_shifts + _BANK_LOGIC_INPUTS, width)
        luts += _memory_luts(width, _WORDS_PER_COEFFICIENT * len(variables), ECP5.lut_ram_bits)
    return luts
