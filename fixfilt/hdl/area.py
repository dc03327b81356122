"""A rough count of the cells that hardware takes, made without synthesizing it."""

import math
from dataclasses import dataclass

from fixfilt.fixed.device import ECP5

MIN_MEMORY_DEPTH = 16  # A four-input LUT holds as many bits, used or not.


@dataclass(frozen=True)
class Area:
    """Of a unit or a core. Multipliers are counted apart, since their number is exact."""

    logic: float = 0
    flip_flops: float = 0
    block_rams: int = 0

    def __add__(self, other: "Area") -> "Area":
        return Area(
            self.logic + other.logic,
            self.flip_flops + other.flip_flops,
            self.block_rams + other.block_rams,
        )


def counter_area(count: int) -> Area:
    """Of a counter that wraps at `count`."""
    bits = (count - 1).bit_length()
    return Area(logic=2 * bits, flip_flops=bits)


def memory_area(width: int, depth: int) -> Area:
    """In LUTs with a register behind them, or in block RAM, whichever is cheaper."""
    bits = width * max(depth, MIN_MEMORY_DEPTH)
    blocks = max(math.ceil(bits / ECP5.block_ram_bits), math.ceil(width / ECP5.block_ram_width))
    if bits / ECP5.lut_ram_bits <= blocks * ECP5.block_ram_luts:
        return Area(logic=bits / ECP5.lut_ram_bits, flip_flops=width)
    return Area(block_rams=blocks)
