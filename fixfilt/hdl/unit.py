"""What a core is chained from, and what an engine must offer to be part of the chain."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from amaranth.hdl import Shape
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fixfilt.fixed.target import Target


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
    ranges: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """The least and greatest code of each signal that is proved never to overflow, by path."""


class Unit(wiring.Component):
    """One link of a core. Streams `i` and `o` carry codes, the channels in turn.

    `rate` exists if the context has `rates`, and is one of them from reset to reset.
    The other ports exist if the design has any writable coefficient, here or elsewhere:

    - `coef_we`, `coef_addr` and `coef_data` write the shadow bank. A unit ignores addresses that
      are not its own, and gets no write from the clock after `i_mark` until after `o_mark`.
    - `i_mark` is high for one clock, between two frames. Samples taken up to and in that clock use
      the old coefficients, and later ones the shadow bank's, with any write of that clock. The
      shadow bank keeps its codes.
    - `o_mark` answers with one clock: in or after the transfer of the last old result, and before
      that of the first new one.
    - `coef_busy` holds off writes and marks at other times. It must come from a register.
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
                "i_mark": In(1),
                "o_mark": Out(1),
            }
        super().__init__(members)


class UnitPlan(Protocol):
    """The plan of a unit. Making one builds no hardware."""

    @property
    def latency(self) -> int:
        """A sample taken by the idle unit in clock t gives `o.valid` in clock t + latency."""

    @property
    def clocks_per_sample(self) -> int:
        """While `o.ready` is high, `i.ready` is high again so many clocks after a transfer."""

    @property
    def multipliers(self) -> int:
        """How many of the target's DSP blocks it takes."""

    @property
    def startup(self) -> int:
        """For how many clocks after a reset it takes no sample."""

    def build(self) -> Unit: ...
