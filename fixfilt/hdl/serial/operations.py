"""Blocks as one flat list of operations, each a sum of products that is rounded by a shift."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from amaranth.hdl import Shape

from fixfilt.fixed.bits import trailing_zeros
from fixfilt.fixed.equations import INPUT, Block, Sum
from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.rounding import Overflow, Rounding, code_limits, divide
from fixfilt.hdl.arithmetic import Span, shape_of

BY_SIGN = ("trunc", "half_away", "half_zero")


def limits(shape: Shape) -> Span:
    low = -(1 << shape.width - 1) if shape.signed else 0
    return low, low + (1 << shape.width) - 1


def signed_width(shape: Shape) -> int:
    """The bits that hold `shape` in two's complement."""
    return shape.width + (not shape.signed)


@dataclass(frozen=True)
class Operand:
    """A signal or a writable coefficient, by its path."""

    name: str
    shape: Shape


@dataclass(frozen=True)
class Addend:
    """factor * signal, as it was `age` transfers ago, times `variable` if there is one."""

    signal: Operand
    age: int
    factor: int
    variable: Operand | None = None

    @property
    def span(self) -> Span:
        codes = limits(self.variable.shape) if self.variable else (1,)
        corners = [self.factor * a * b for a in codes for b in limits(self.signal.shape)]
        return min(corners), max(corners)


def _span(addends: Iterable[Addend]) -> Span:
    spans = [addend.span for addend in addends]
    return sum(low for low, _ in spans), sum(high for _, high in spans)


@dataclass(frozen=True)
class Operation:
    """result = handle_overflow(round(sum of addends / 2**dropped))."""

    result: Operand
    addends: tuple[Addend, ...]
    dropped: int = 0
    rounding: Rounding = "floor"
    overflow: Overflow = "wrap"

    @property
    def span(self) -> Span:
        return _span(self.addends)

    @property
    def rounded_span(self) -> Span:
        low, high = (divide(end, 1 << self.dropped, self.rounding) for end in self.span)
        return low, high

    @property
    def rounds_by_sign(self) -> bool:
        """Whether the rounding depends on the sign of the sum, which takes a stage more."""
        return bool(self.dropped) and self.rounding in BY_SIGN

    @property
    def modular(self) -> bool:
        """Whether the bits of the sum above the result's are of no account."""
        return self.overflow == "wrap" and not self.rounds_by_sign


@dataclass(frozen=True)
class Listing:
    """What a serial engine computes for each sample."""

    input: Operand
    operations: tuple[Operation, ...]
    output: Operand
    tail: Operation | None
    """A last requantization of `output`. Logic of its own is quicker, and no larger."""


def _merged(addends: Iterable[Addend]) -> tuple[Addend, ...]:
    factors: dict[Addend, int] = {}
    for addend in addends:
        key = replace(addend, factor=1)
        factors[key] = factors.get(key, 0) + addend.factor
    return tuple(replace(key, factor=factor) for key, factor in factors.items() if factor)


def _operation(
    result: Operand, addends: Sequence[Addend], dropped: int, rounding: Rounding, overflow: Overflow
) -> Operation:
    """The operation in lowest terms."""
    common = min([dropped, *(trailing_zeros(addend.factor) for addend in addends)])
    reduced = tuple(replace(addend, factor=addend.factor >> common) for addend in addends)
    return Operation(result, reduced, dropped - common, rounding, overflow)


def _holding(name: str, span: Span) -> Operand:
    return Operand(name, Shape(signed_bits(*span), True))


def _divided(
    name: str, addends: tuple[Addend, ...], denominator: int
) -> tuple[list[Operation], Addend, int]:
    """Operations that give the quotient with guard bits; that quotient; and how many it has.

    Whole numbers and ties come out exactly. Any other quotient is at least one guard unit from
    the nearest of those, and is off by less than that, so every mode then rounds it rightly.
    """
    operations = []
    if len(addends) > 1 or addends[0].variable:
        dividend = _holding(f"{name}:dividend", _span(addends))
        operations.append(Operation(dividend, addends))
        addends = (Addend(dividend, 0, 1),)
    (addend,) = addends
    gain = Fraction(addend.factor, denominator)
    guard = (2 * gain.denominator - 1).bit_length()
    dropped = max(map(abs, limits(addend.signal.shape))).bit_length()
    scaled = replace(addend, factor=round(gain * (1 << guard + dropped)))
    draft = _operation(addend.signal, [scaled], dropped, "half_up", "wrap")
    quotient = _holding(f"{name}:quotient", draft.rounded_span)
    return [*operations, replace(draft, result=quotient)], Addend(quotient, 0, 1), guard


def _lowered(total: Sum, result: Operand, addends: tuple[Addend, ...]) -> Iterator[Operation]:
    equation, dropped = total.equation, trailing_zeros(total.denominator)
    least, greatest = code_limits(equation.format, equation.overflow)
    if not addends or least == greatest:
        yield Operation(result, ())
        return
    if total.denominator != 1 << dropped:
        steps, quotient, dropped = _divided(result.name, addends, total.denominator)
        yield from steps
        addends = (quotient,)
    operation = _operation(result, addends, dropped, equation.rounding, equation.overflow)
    low, high = operation.rounded_span
    yield replace(operation, overflow="wrap") if least <= low and high <= greatest else operation


def _is_copy(total: Sum) -> bool:
    """Whether an equation only renames, negates or shifts a signal, and loses nothing."""
    if len(total.products) != 1 or total.denominator != 1 or not total.always_fits:
        return False
    (product,) = total.products
    return not product.delay and not product.variable and product.factor.bit_count() == 1


def _block_operations(
    block: Block, arriving: Addend, channels: int
) -> tuple[list[Operation], Addend]:
    """A block's operations, and what stands for its output."""
    known = {INPUT: arriving}
    for total in block.sums:
        name = total.equation.name
        if _is_copy(total):
            source = known[total.products[0].signal]
            known[name] = replace(source, factor=source.factor * total.products[0].factor)
        else:
            known[name] = Addend(_operand(block, name, total.equation.format), 0, 1)
    operations: list[Operation] = []
    for total in block.sums:
        if not _is_copy(total):
            # Channels take turns, so a delay of one sample is an age of `channels` transfers.
            addends = _merged(
                Addend(
                    known[p.signal].signal,
                    p.delay * channels,
                    known[p.signal].factor * p.factor,
                    _operand(block, p.variable.name, p.variable.format) if p.variable else None,
                )
                for p in total.products
            )
            operations += _lowered(total, known[total.equation.name].signal, addends)
    return operations, known[block.equations[-1].name]


def _operand(block: Block, name: str, format: Format) -> Operand:
    return Operand(block.path(name), shape_of(format))


def _needed(operations: Mapping[Operand, Operation], output: Operand) -> list[Operation]:
    found, waiting = set(), [output]
    while waiting:
        if (signal := waiting.pop()) in operations and signal not in found:
            found.add(signal)
            waiting += [addend.signal for addend in operations[signal].addends]
    return [operation for signal, operation in operations.items() if signal in found]


def listing(blocks: Sequence[Block], channels: int) -> Listing:
    """The operations of consecutive blocks, without copies and without what nothing reads."""
    input = _operand(blocks[0], INPUT, blocks[0].input)
    operations, arriving = [], Addend(input, 0, 1)
    for block in blocks:
        more, arriving = _block_operations(block, arriving, channels)
        operations += more
    output = arriving.signal
    if arriving.factor != 1 or output == input:
        output = Operand(":output", shape_of(blocks[-1].output))
        operations.append(Operation(output, (arriving,)))
    by_result = {operation.result: operation for operation in operations}
    operations, last = _needed(by_result, output), by_result[output]
    is_read = any(addend.signal == output for each in operations for addend in each.addends)
    if len(last.addends) == 1 and not is_read:
        (only,) = last.addends
        shifts = only.factor > 0 and only.factor.bit_count() == 1 and not only.variable
        if shifts and not only.age and only.signal != input:
            operations.remove(last)
            return Listing(input, tuple(operations), only.signal, last)
    return Listing(input, tuple(operations), output, None)
