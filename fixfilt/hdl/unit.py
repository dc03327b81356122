"""What a core is chained from, and what an engine must offer to be part of the chain."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from amaranth.hdl import Shape
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fixfilt.fixed.intervals import IntRange
from fixfilt.fixed.target import Target
from fixfilt.hdl.area import Area


@dataclass(frozen=True, kw_only=True)
class UnitContext:
    """What the hardware for some blocks depends on, besides their equations."""

    target: Target = field(default_factory=Target)
    channels: int = 1
    clocks: int | None = None
    """How many clocks it may spend on one sample of one channel. None sets no limit."""
    addresses: Mapping[str, int] = field(default_factory=dict)
    """The address of each writable coefficient of the whole design, by path."""
    data_width: int = 0
    """Of `coef_data`. A code lies in its low bits, and the others mean nothing."""
    rates: Mapping[int, int] = field(default_factory=dict)
    """If the blocks follow a rate set at run time: the code of their coefficient at each rate."""
    ranges: Mapping[str, IntRange] = field(default_factory=dict)
    """The least and greatest code of each signal that is proved never to overflow, by path."""

    @property
    def clock_budget(self) -> int:
        """`clocks`, as a number even if there is no limit."""
        return sys.maxsize if self.clocks is None else self.clocks


class Unit(wiring.Component):
    """One link of a core. Streams `i` and `o` carry codes, with the channels interleaved (TDM).

    `rate` exists if the context has `rates`, and is one of them from reset to reset.
    The other ports exist if the design has any writable coefficient, here or elsewhere:

    - `coef_we`, `coef_addr` and `coef_data` write the shadow bank. A unit ignores addresses that
      are not its own, and gets no write from the clock after `i_token` until after `o_token`.
    - `i_token`, the swap token, is high for one clock between two frames. Samples taken in that
      clock or earlier use the old coefficients. Later ones use the shadow bank's, including a write
      in that clock. The shadow bank keeps its codes.
    - `o_token` passes the token on, for one clock: in or after the transfer of the last old result,
      and before that of the first new one.
    - `coef_busy` holds off writes and tokens at other times. It must come from a register.
    """

    def __init__(self, input: Shape, output: Shape, context: UnitContext) -> None:
        members = {"i": In(stream.Signature(input)), "o": Out(stream.Signature(output))}
        if context.rates:
            members["rate"] = In(max(context.rates).bit_length())
        if context.addresses:
            members |= {
                "coef_we": In(1),
                "coef_addr": In(max(1, (len(context.addresses) - 1).bit_length())),
                "coef_data": In(context.data_width),
                "coef_busy": Out(1),
                "i_token": In(1),
                "o_token": Out(1),
            }
        super().__init__(members)
        if context.addresses:  # Their names in the Verilog. See `naming`.
            self.i_token.name = "i_mark"
            self.o_token.name = "o_mark"


class UnitPlan(Protocol):
    """The plan of a unit. Making one builds no hardware."""

    @property
    def latency(self) -> int:
        """A sample taken by the idle unit in clock t gives `o.valid` in clock t + latency."""

    @property
    def clocks_per_sample(self) -> int:
        """The initiation interval: from a transfer to the next `i.ready`, if `o.ready` is high."""

    @property
    def multipliers(self) -> int:
        """How many of the target's DSP blocks it takes."""

    @property
    def area(self) -> Area:
        """An estimate."""

    @property
    def startup(self) -> int:
        """For how many clocks after a reset it takes no sample."""

    def build(self) -> Unit: ...
