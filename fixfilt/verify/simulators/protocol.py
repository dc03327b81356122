"""What a bench is told and what it reports: rows of 32-bit words, lowest word first.

`bench.v` and `pysim.py` both follow this, clock for clock.

    command  control, count, sample..., setting...
    record   events, inputs taken since the reset, clock (two words), output...
"""

from collections.abc import Generator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes
from fixfilt.verify.port_map import PortMap

Rows = NDArray[np.uint32]
Script = Generator[Rows, Rows, Any]
"""Yields commands, and is sent the records that they produced. It ends the run by returning."""

# A command idles for `count` clocks, then acts for one, or until its sample is taken.
SAMPLE = 1 << 0  # offer the sample
LAST = 1 << 1  # with tlast
RESET = 1 << 2  # `count` is instead how many outputs may follow; `setting` is the rate
DRAIN = 1 << 3  # wait instead until `count` outputs have come since the reset
WRITE = 1 << 4  # `setting` is address, then code; waits for coef_busy to fall
SWAP = 1 << 5  # likewise waits
WHILE_BUSY = 1 << 6  # do not wait: write or swap only if coef_busy is high, to no effect
STALL_UNTIL_FULL = 1 << 7  # do not idle: take no output until the sample is refused `count` times
READY_AFTER_VALID = 1 << 8  # raise ready only after valid
REPORT_TAKEN = 1 << 9  # report when the sample is taken
HOLD = 1 << 10  # keep the last sample on the port while none is offered, instead of junk
STALL_SHIFT = 16  # in how many of 65536 clocks ready is low

# Events.
OUTPUT = 1 << 0
OUTPUT_LAST = 1 << 1
UNKNOWN = 1 << 2  # the output has X or Z
TAKEN = 1 << 3
SWAPPED = 1 << 4
FAULT_SHIFT = 8

RANDOM_SEED = 0x2545F491


class Fault(IntEnum):
    """Why a bench stopped. The last two come from outside the bench."""

    UNKNOWN_HANDSHAKE = 1
    UNKNOWN_DATA = 2
    VALID_DROPPED = 3
    DATA_CHANGED = 4
    TOO_MANY = 5
    NOT_BUSY = 6
    INPUT_STUCK = 7
    OUTPUT_STUCK = 8
    BUSY_STUCK = 9
    ENDED = 10
    FROZEN = 11


def _words(bits: int) -> int:
    return max(1, -(-bits // 32))


@dataclass(frozen=True)
class Layout:
    """The sizes, in words, of the rows for one core."""

    sample: int
    setting: int
    output: int

    @classmethod
    def of(cls, port_map: PortMap) -> "Layout":
        setting = max(
            port_map.width("rate"), port_map.width("coef_addr") + port_map.width("coef_data")
        )
        return cls(
            _words(port_map.width("in_data")),
            _words(setting) if setting else 0,
            _words(port_map.width("out_data")),
        )

    @property
    def command(self) -> int:
        return 2 + self.sample + self.setting

    @property
    def record(self) -> int:
        return 4 + self.output


def to_words(codes: Codes, count: int) -> Rows:
    """Each code as `count` words of two's complement."""
    words = np.empty((len(codes), count), np.uint32)
    for index in range(count):
        if codes.dtype == object:
            words[:, index] = (codes >> (32 * index)) & 0xFFFFFFFF
        else:  # The assignment keeps the low 32 bits. Beyond bit 63, all are the sign.
            words[:, index] = codes >> min(32 * index, 63) if index else codes
    return words


def from_words(words: Rows, bits: int, signed: bool) -> Codes:
    """The integer in the low `bits` of each row."""
    fits_int64 = bits <= (64 if signed else 63)
    codes = words[:, 0].astype(np.int64 if fits_int64 else object)
    for index in range(1, _words(bits)):
        codes |= words[:, index].astype(codes.dtype) << (32 * index)
    if signed and fits_int64:
        spare = 64 - bits
        return (codes << spare) >> spare  # This copies the sign into the spare bits.
    codes &= (1 << bits) - 1
    if signed:
        sign = codes >> (bits - 1)
        codes -= sign << bits
    return codes


def clock_of(record: Rows) -> int:
    return int(record[2]) | (int(record[3]) << 32)


def fault_of(records: Rows) -> Fault | None:
    """The fault that ended the run, which only the last record can hold."""
    code = int(records[-1, 0]) >> FAULT_SHIFT if len(records) else 0
    return Fault(code) if code else None
