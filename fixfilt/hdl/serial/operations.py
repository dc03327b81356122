"""Blocks as one flat list of operations, each a sum of products that is rounded by a shift."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from amaranth.hdl import Shape

from fixfilt.fixed.bits import is_power_of_two, trailing_zeros
from fixfilt.fixed.equations import INPUT, Block, Product, Sum
from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.fixed.intervals import IntRange, is_within, product_range, rounded_range, sum_range
from fixfilt.fixed.reachability import reachable
from fixfilt.fixed.rounding import Overflow, Rounding, code_limits
from fixfilt.hdl.arithmetic import shape_of

SIGN_DEPENDENT_ROUNDINGS = ("trunc", "half_away", "half_zero")


def signed_width(shape: Shape) -> int:
    """The bits that hold `shape` in two's complement."""
    return shape.width if shape.signed else shape.width + 1


@dataclass(frozen=True)
class Operand:
    """A signal or a writable coefficient, by its path."""

    name: str
    shape: Shape

    @property
    def span(self) -> IntRange:
        width = self.shape.width
        low = -(1 << (width - 1)) if self.shape.signed else 0
        return low, low + (1 << width) - 1


@dataclass(frozen=True)
class Addend:
    """factor * signal, as it was `age` transfers ago, times `variable` if there is one."""

    signal: Operand
    age: int
    factor: int
    variable: Operand | None = None

    @property
    def span(self) -> IntRange:
        codes = self.variable.span if self.variable else 1
        return product_range(self.factor, self.signal.span, codes)


@dataclass(frozen=True)
class Operation:
    """result = handle_overflow(round(sum of addends / 2**dropped))."""

    result: Operand
    addends: tuple[Addend, ...]
    dropped: int = 0
    rounding: Rounding = "floor"
    overflow: Overflow = "wrap"

    @property
    def span(self) -> IntRange:
        return sum_range(addend.span for addend in self.addends)

    @property
    def rounded_span(self) -> IntRange:
        return rounded_range(self.span, 1 << self.dropped, self.rounding)

    @property
    def rounds_by_sign(self) -> bool:
        """Whether the rounding depends on the sign of the sum, which takes a stage more."""
        return self.dropped > 0 and self.rounding in SIGN_DEPENDENT_ROUNDINGS

    @property
    def modular(self) -> bool:
        """Whether the result is independent of the bits of the sum above its own."""
        return self.overflow == "wrap" and not self.rounds_by_sign


@dataclass(frozen=True)
class OperationList:
    """What a serial engine computes for each sample."""

    input: Operand
    operations: tuple[Operation, ...]
    output: Operand
    requantization: Operation | None
    """A last change of format, after `output`. Logic of its own is quicker, and no larger."""


def _like_terms_combined(addends: Iterable[Addend]) -> tuple[Addend, ...]:
    factors: dict[Addend, int] = {}
    for addend in addends:
        key = replace(addend, factor=1)
        factors[key] = factors.get(key, 0) + addend.factor
    return tuple(replace(key, factor=factor) for key, factor in factors.items() if factor)


def _in_lowest_terms(operation: Operation) -> Operation:
    """Without the power of two that its factors and its divisor have in common."""
    common = min([operation.dropped, *(trailing_zeros(each.factor) for each in operation.addends)])
    addends = tuple(replace(each, factor=each.factor >> common) for each in operation.addends)
    return replace(operation, addends=addends, dropped=operation.dropped - common)


def _temporary(name: str, span: IntRange) -> Operand:
    return Operand(name, Shape(signed_bits(*span), True))


def _by_reciprocal(
    name: str, addends: tuple[Addend, ...], denominator: int
) -> tuple[list[Operation], int]:
    """Operations of which the last gives sum / denominator with guard bits, and how many those are.

    The dividend times p/q, in lowest terms, is a multiple of 1/q. So it is either a multiple of 1/2
    (a whole number or a tie), or at least 1/(2q) from any, and the last guard bit weighs no more
    than that. The reciprocal has enough bits to err by less than half of that bit for any dividend,
    and rounding the product adds at most another half. Multiples of 1/2 therefore come out exactly
    and no other quotient reaches one, so each mode rounds the result as it would the exact value.
    """
    operations = []
    dividend = addends[0]
    if len(addends) > 1 or dividend.variable:
        total = _temporary(f"{name}:dividend", sum_range(addend.span for addend in addends))
        operations.append(Operation(total, addends))
        dividend = Addend(total, 0, 1)
    gain = Fraction(dividend.factor, denominator)
    guard_bits = (2 * gain.denominator - 1).bit_length()
    dividend_bits = max(map(abs, dividend.signal.span)).bit_length()
    product = replace(dividend, factor=round(gain * (1 << (guard_bits + dividend_bits))))
    # The result is a placeholder until its range is known.
    division = _in_lowest_terms(Operation(dividend.signal, (product,), dividend_bits, "half_up"))
    quotient = _temporary(f"{name}:quotient", division.rounded_span)
    operations.append(replace(division, result=quotient))
    return operations, guard_bits


def _equation_operations(
    total: Sum, result: Operand, addends: tuple[Addend, ...]
) -> Iterator[Operation]:
    equation = total.equation
    least, greatest = code_limits(equation.format, equation.overflow)
    if not addends or least == greatest:
        yield Operation(result, ())
        return
    if is_power_of_two(total.denominator):
        dropped = trailing_zeros(total.denominator)
    else:
        division, dropped = _by_reciprocal(result.name, addends, total.denominator)
        yield from division
        addends = (Addend(division[-1].result, 0, 1),)
    operation = Operation(result, addends, dropped, equation.rounding, equation.overflow)
    operation = _in_lowest_terms(operation)
    if is_within(operation.rounded_span, (least, greatest)):
        operation = replace(operation, overflow="wrap")  # It cannot overflow, and this is no logic.
    yield operation


def _is_copy(total: Sum) -> bool:
    """Whether an equation only renames, negates or shifts a signal, and loses nothing."""
    if len(total.products) != 1 or total.denominator != 1 or not total.always_fits:
        return False
    (product,) = total.products
    return not product.delay and not product.variable and is_power_of_two(abs(product.factor))


def _operand(block: Block, name: str, format: Format) -> Operand:
    return Operand(block.path(name), shape_of(format))


def _block_operations(block: Block, input: Addend, channels: int) -> tuple[list[Operation], Addend]:
    """A block's operations and its output. A copy takes none: its readers read the original."""
    signals = {INPUT: input}
    for total in block.sums:
        name = total.equation.name
        if _is_copy(total):
            (product,) = total.products
            original = signals[product.signal]
            signals[name] = replace(original, factor=original.factor * product.factor)
        else:
            signals[name] = Addend(_operand(block, name, total.equation.format), 0, 1)

    def addend(product: Product) -> Addend:
        source = signals[product.signal]
        variable = None
        if product.variable:
            variable = _operand(block, product.variable.name, product.variable.format)
        # Channels are interleaved, so a delay of one sample is an age of `channels` transfers.
        age = product.delay * channels
        return Addend(source.signal, age, source.factor * product.factor, variable)

    operations: list[Operation] = []
    for total in block.sums:
        if not _is_copy(total):
            addends = _like_terms_combined(map(addend, total.products))
            operations += _equation_operations(total, signals[total.equation.name].signal, addends)
    return operations, signals[block.equations[-1].name]


def _live_operations(by_result: Mapping[Operand, Operation], output: Operand) -> list[Operation]:
    """Those that `output` depends on, in their order."""

    def reads(signal: Operand) -> list[Operand]:
        return (
            [addend.signal for addend in by_result[signal].addends] if signal in by_result else []
        )

    live = set(reachable([output], reads))
    return [operation for signal, operation in by_result.items() if signal in live]


def _only_requantizes(operation: Operation) -> bool:
    """Whether it takes the present value of one signal, times a positive power of two."""
    if len(operation.addends) != 1:
        return False
    (addend,) = operation.addends
    return is_power_of_two(addend.factor) and not addend.variable and not addend.age


def operation_list(blocks: Sequence[Block], channels: int) -> OperationList:
    """The operations of consecutive blocks, without copies and without what nothing reads."""
    input = _operand(blocks[0], INPUT, blocks[0].input)
    operations = []
    value = Addend(input, 0, 1)
    for block in blocks:
        block_operations, value = _block_operations(block, value, channels)
        operations += block_operations
    output = value.signal
    if value.factor != 1 or output == input:  # The output is a copy, which must be made after all.
        output = Operand(":output", shape_of(blocks[-1].output))
        operations.append(Operation(output, (value,)))
    by_result = {operation.result: operation for operation in operations}
    operations = _live_operations(by_result, output)
    last = by_result[output]
    is_fed_back = any(addend.signal == output for each in operations for addend in each.addends)
    if _only_requantizes(last) and not is_fed_back and last.addends[0].signal != input:
        operations.remove(last)
        return OperationList(input, tuple(operations), last.addends[0].signal, last)
    return OperationList(input, tuple(operations), output, None)
