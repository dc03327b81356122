"""Nodes that use one subtractor several times for a sample, where the rate leaves the clocks."""

from dataclasses import dataclass

from amaranth.hdl import Cat, Const, Mux, Signal, Value, signed

from fixfilt.fixed.device import ECP5
from fixfilt.fixed.equations import INPUT, Block, Product, Sum
from fixfilt.hdl.arithmetic import wire
from fixfilt.hdl.delay import delayed
from fixfilt.hdl.parallel.graph import GraphNode, PipelineStage, width_of
from fixfilt.hdl.parallel.operations import shift_right
from fixfilt.hdl.unit import UnitContext

_OVERHEAD_CLOCKS = 2  # To load the accumulator, and to pass its result on.
_MIN_SHARED_COMBS = 3  # Sharing costs a multiplexer as large as one subtractor.


@dataclass(frozen=True)
class CombChain:
    """A chain of combs, each x[n] - x[n - delay]."""

    delay: int
    dropped: tuple[int, ...]
    """For each comb, how many low bits of the chain's input have been pruned before it."""


def _is_plain(product: Product, source: str, factor: int) -> bool:
    return product.signal == source and product.factor == factor and not product.variable


def _is_comb(total: Sum, source: str) -> bool:
    """Whether the sum is source[n] - source[n - delay], with nothing rounded."""
    if len(total.products) != 2 or total.denominator != 1:
        return False
    present, past = sorted(total.products, key=lambda product: product.delay)
    delays_fit = present.delay == 0 and past.delay > 0
    return delays_fit and _is_plain(present, source, 1) and _is_plain(past, source, -1)


def _is_truncation(total: Sum, source: str) -> bool:
    """Whether the sum is source[n] with low bits dropped."""
    if len(total.products) != 1 or total.equation.rounding != "floor":
        return False
    (product,) = total.products
    return product.delay == 0 and _is_plain(product, source, 1)


def match_combs(block: Block) -> CombChain | None:
    """The block as combs that can share a subtractor, or None if it is anything else.

    Each equation must be a comb or a truncation of the one before, and the last a comb. The shared
    accumulator wraps above the output's top bit. That gives the same output if each equation either
    cannot have overflowed, or wraps at that bit or above it.
    """
    source = INPUT
    delays = set()
    dropped = []
    output_integer_bits = block.output.word - block.output.frac
    never_overflowed = True
    for total in block.sums:
        equation = total.equation
        unscaled = all(term.constant_factor in (1, -1) for term in equation.terms)
        if equation.divisor != 1 or not unscaled:
            return None
        if _is_comb(total, source):
            delays.add(max(product.delay for product in total.products))
            dropped.append(block.input.frac - equation.format.frac)
        elif not _is_truncation(total, source) or total is block.sums[-1]:
            return None
        never_overflowed = never_overflowed and total.always_fits
        integer_bits = equation.format.word - equation.format.frac
        wraps_harmlessly = equation.overflow == "wrap" and integer_bits >= output_integer_bits
        if not (never_overflowed or wraps_harmlessly):
            return None
        source = equation.name
    if len(delays) != 1 or len(dropped) < _MIN_SHARED_COMBS:
        return None
    return CombChain(delays.pop(), tuple(dropped))


def shared_combs(
    source: GraphNode, block: Block, combs: CombChain, context: UnitContext
) -> GraphNode:
    """The combs on one subtractor.

    An accumulator is loaded with the sample and takes one step for each comb. Each step pushes the
    accumulator into a delay line that all combs and channels share, and subtracts what comes out,
    which is the same comb's input of `delay` frames ago. If there are two clocks for each comb, a
    register lies between the subtractor and the accumulator's multiplexer.
    """
    count = len(combs.dropped)
    # The accumulator is aligned as for the first comb. Later ones get these low bits as zeros.
    zeroed_bits = [dropped - combs.dropped[0] for dropped in combs.dropped]
    width = block.output.word + zeroed_bits[-1]
    length = count * combs.delay * context.channels
    clocks_per_comb = 2 if 2 * count + _OVERHEAD_CLOCKS <= context.clock_budget else 1
    steps = range(clocks_per_comb, clocks_per_comb * count + 1, clocks_per_comb)

    def build(stage: PipelineStage, x: Value) -> Value:
        m = stage.m
        accumulator = Signal(width, name="comb", reset_less=True)
        busy, step = stage.iteration(steps)
        (past,) = delayed(m, [accumulator], length, step)
        difference = Signal(width, reset_less=True)
        m.d["sync" if clocks_per_comb > 1 else "comb"] += difference.eq(accumulator - past)

        def is_kept(bit: int) -> Value:
            """Low in each step whose next comb does without this bit."""
            before_combs = zip(steps[:-1], zeroed_bits[1:], strict=True)
            return ~Cat(stage.valid(ahead) for ahead, zeroed in before_combs if bit < zeroed).any()

        with m.If(stage.fires() | step):
            mask = Cat(is_kept(bit) for bit in range(width))
            m.d.sync += accumulator.eq(Mux(busy, difference & mask, x))
        return accumulator[zeroed_bits[-1] :]

    proved = context.ranges.get(block.path(block.equations[-1].name))
    return GraphNode(
        block.name,
        proved or (block.output.min_code, block.output.max_code),
        (shift_right(source, combs.dropped[0]),),
        build,
        ECP5.lut_delay_ns,
        clocks=steps[-1] + 1,
        luts=2 * width,
        own_delay_line=(width, length),
    )


def division_clocks(max_dividend: int, divisor: int) -> int:
    """How long `long_division` holds a sample: a clock to load, and one for each quotient bit."""
    return 1 + max(1, (max_dividend // divisor).bit_length())


def long_division(dividend: GraphNode, divisor: int) -> GraphNode:
    """Cat(remainder, quotient) of a dividend that is never negative, by restoring division.

    One shift register is loaded with the dividend. Its low part is as wide as the greatest
    quotient, so its high part, the partial remainder, starts below the divisor. Each clock shifts
    the next bit of the dividend into the remainder, subtracts the divisor if the result is not
    negative, and shifts that decision in at the bottom as a bit of the quotient. The remainder thus
    stays below the divisor, and needs only as many bits. When the low part has been shifted out, it
    holds the quotient.
    """
    clocks = division_clocks(dividend.span[1], divisor)
    quotient_bits = clocks - 1
    remainder_bits = divisor.bit_length()

    def build(stage: PipelineStage, x: Value) -> Value:
        m = stage.m
        remainder = Signal(remainder_bits, reset_less=True)
        quotient = Signal(quotient_bits, reset_less=True)
        shifted = Cat(quotient[-1], remainder)
        trial = wire(m, shifted - Const(divisor), signed(remainder_bits + 2), "trial")
        too_small = trial[-1]
        busy, step = stage.iteration(range(1, quotient_bits + 1))
        after_step = Cat(~too_small, quotient[:-1], Mux(too_small, shifted, trial))
        with m.If(stage.fires() | step):
            m.d.sync += Cat(quotient, remainder).eq(Mux(busy, after_step, x))
        return Cat(remainder, quotient)

    span = 0, (1 << (remainder_bits + quotient_bits)) - 1
    luts = width_of(span) + 2 * remainder_bits
    return GraphNode(
        "division", span, (dividend,), build, ECP5.lut_delay_ns, clocks=clocks, luts=luts
    )
