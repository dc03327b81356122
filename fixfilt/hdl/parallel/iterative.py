"""Nodes that use one subtractor several times for a sample, where the rate leaves the clocks."""

from dataclasses import dataclass

from amaranth.hdl import Cat, Const, Mux, Signal, Value, signed

from fixfilt.fixed.equations import INPUT, Block
from fixfilt.hdl.arithmetic import wire
from fixfilt.hdl.delay import delayed
from fixfilt.hdl.parallel.graph import LUT_DELAY, Node, Site, bits
from fixfilt.hdl.parallel.operations import shift_right
from fixfilt.hdl.unit import UnitContext

_CLOCKS_TO_SPARE = 2  # to load the accumulator, and to pass its result on
_FEWEST_COMBS = 3  # Sharing costs a multiplexer as large as one subtractor.


@dataclass(frozen=True)
class Combs:
    """A chain of c = x - x[-delay]; comb j does without the input's lowest `dropped[j]` bits."""

    delay: int
    dropped: tuple[int, ...]


def match_combs(block: Block) -> Combs | None:
    """The block as combs, if one register as wide as its output's top bit computes the same."""
    source, delays, dropped, exact = INPUT, set(), [], True
    top = block.output.word - block.output.frac
    for total in block.sums:
        equation = total.equation
        terms = sorted((p.delay, p.factor, p.signal, bool(p.variable)) for p in total.products)
        if not terms or terms[0] != (0, 1, source, False) or equation.divisor != 1:
            return None
        if len(terms) == 2 and terms[1][1:] == (-1, source, False) and total.denominator == 1:
            delays.add(terms[1][0])
            dropped.append(block.input.frac - equation.format.frac)
        elif len(terms) > 1 or equation.rounding != "floor" or total is block.sums[-1]:
            return None
        if any(term.constant_factor not in (1, -1) for term in equation.terms):
            return None
        exact = exact and total.always_fits
        reaches_top = equation.format.word - equation.format.frac >= top
        if not (exact or (equation.overflow == "wrap" and reaches_top)):
            return None
        source = equation.name
    if len(delays) != 1 or len(dropped) < _FEWEST_COMBS:
        return None
    return Combs(delays.pop(), tuple(dropped))


def shared_combs(
    source: Node, block: Block, combs: Combs, context: UnitContext, clocks: int
) -> Node:
    """One accumulator passes through the combs in turn, and their delays form one ring.

    With two clocks for each comb, a register parts the subtractor from the multiplexer.
    """
    masks = [dropped - combs.dropped[0] for dropped in combs.dropped]
    width = block.output.word + masks[-1]
    pace = 2 if 2 * len(masks) + _CLOCKS_TO_SPARE <= clocks else 1
    steps = range(pace, pace * len(masks) + 1, pace)

    def build(site: Site, x: Value) -> Value:
        m, total = site.m, Signal(width, name="comb", reset_less=True)
        working, stepping = site.stepping(steps)
        (past,) = delayed(m, [total], len(masks) * combs.delay * context.channels, stepping)
        difference = Signal(width, reset_less=True)
        m.d["sync" if pace > 1 else "comb"] += difference.eq(total - past)
        # Each step also drops the bits that the next comb does without.
        kept = (
            ~Cat(
                site.holding(step)
                for step, mask in zip(steps[:-1], masks[1:], strict=True)
                if bit < mask
            ).any()
            for bit in range(width)
        )
        with m.If(site.loading() | stepping):
            m.d.sync += total.eq(Mux(working, difference & Cat(kept), x))
        return total[masks[-1] :]

    span = block.output.min_code, block.output.max_code
    span = context.ranges.get(block.path(block.equations[-1].name), span)
    inputs = (shift_right(source, combs.dropped[0]),)
    return Node(block.name, span, inputs, build, LUT_DELAY, clocks=steps[-1] + 1, logic=2 * width)


def division_clocks(largest: int, divisor: int) -> int:
    return max(1, (largest // divisor).bit_length()) + 1


def long_division(dividend: Node, divisor: int) -> Node:
    """Cat(remainder, quotient) of a dividend that is never negative, one bit a clock.

    The remainder has as many bits as the divisor.
    """
    steps, low = division_clocks(dividend.span[1], divisor) - 1, divisor.bit_length()

    def build(site: Site, x: Value) -> Value:
        m = site.m
        rest = Signal(low, name="remainder", reset_less=True)
        digits = Signal(steps, name="quotient", reset_less=True)
        doubled = Cat(digits[-1], rest)
        trial = wire(m, doubled - Const(divisor), signed(low + 2), "trial")
        working, stepping = site.stepping(range(1, steps + 1))
        stepped = Cat(~trial[-1], digits[:-1], Mux(trial[-1], doubled, trial))
        with m.If(site.loading() | stepping):
            m.d.sync += Cat(digits, rest).eq(Mux(working, stepped, x))
        return Cat(rest, digits)

    span = 0, (1 << low + steps) - 1
    return Node("division", span, (dividend,), build, LUT_DELAY, steps + 1, bits(span) + 2 * low)
