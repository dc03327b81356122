"""The inside of a kernel: its state, its outputs, and the code of one block for one sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import filterfalse
from typing import Any

from llvmlite import ir

from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block, Product, Sum
from fixfilt.fixed.formats import Format, signed_bits
from fixfilt.model.llvm.emitter import (
    I64,
    POINTER,
    Builder,
    bits_of,
    integer,
    lanes_of,
    like,
    words,
)
from fixfilt.model.llvm.quantizer import rounded, sum_bits, with_overflow_handled, wrapped

_REGISTER_DEPTH = 32  # Longer delay lines are ring buffers.


def shared_offsets(datapath: Datapath) -> tuple[dict[str, int], int]:
    """The word in `shared` at which each writable coefficient starts, and the words in all."""
    offsets = {}
    end = len(datapath.signals)
    for path, coefficient in datapath.writable.items():
        offsets[path] = end
        end += words(coefficient.format)
    return offsets, end


def is_writable(product: Product) -> bool:
    return product.variable is not None and product.variable.source == "port"


def is_transposed(product: Product) -> bool:
    """Whether a delayed product is formed early, as in a transposed form: see `Kernel.partials`.

    A writable coefficient may change before the product is due, so its products cannot be.
    """
    return 0 < product.delay <= _REGISTER_DEPTH and not is_writable(product)


def fits_32_bits(format: Format) -> bool:
    return signed_bits(format.min_code, format.max_code) <= 32


def _ignores_wraps(total: Sum, product: Product) -> bool:
    """Whether adding 2**word to this operand leaves a modular equation's result the same."""
    equation = total.equation
    denominator = total.denominator
    modulus = denominator << equation.format.word
    return (
        equation.modular
        and (denominator == 1 or (equation.rounding == "floor" and is_power_of_two(denominator)))
        and (product.factor << product.format.word) % modulus == 0
        and modulus.bit_length() - 1 <= sum_bits(total)
    )


@dataclass(frozen=True)
class _DelayLine:
    """The earlier values of one signal. `read` takes the delay, from 1."""

    read: Callable[[int], Any]
    push: Callable[[Any], None]


class Kernel:
    """A function being written. `b` writes its body, and `setup` what runs once before that."""

    def __init__(
        self, datapath: Datapath, channels: int, lanes: int, probes: Sequence[str]
    ) -> None:
        self.datapath = datapath
        self.lanes = lanes
        self.probes = list(probes)
        signature = ir.FunctionType(I64, [POINTER, I64, *[POINTER] * 3])
        self.function = ir.Function(ir.Module(), signature, "kernel")
        self.input, self.count, self._state, self._shared, self._outputs = self.function.args
        self.stride = I64(channels)
        self.state_words = 0
        self.setup = Builder(self.function.append_basic_block())
        self._start = self.function.append_basic_block()
        self.b = Builder(self._start)
        self._storage: dict[object, Any] = {}
        self._saved: list[tuple[Any, Any]] = []
        self._counters = {path: index for index, path in enumerate(datapath.signals)}
        self._coefficients, _ = shared_offsets(datapath)

    def finish(self, result: Any) -> None:
        for variable, address in self._saved:
            self.b.store(self.b.load(variable), address, align=8)
        self.b.ret(result)
        self.setup.branch(self._start)

    # Storage

    def once(self, key: object, make: Callable[[], Any]) -> Any:
        """Storage that all the copies of a step share."""
        if key not in self._storage:
            self._storage[key] = make()
        return self._storage[key]

    def storage_type(self, format: Format) -> Any:
        return integer(64 * words(format), self.lanes)

    def counter(self, path: str) -> Any:
        return self.setup.at(self._shared, self._counters[path])

    def variable(self, type: Any) -> Any:
        """A variable that is zero at the start of each call."""
        variable = self.setup.alloca(type)
        self.setup.store(ir.Constant(type, None), variable)
        return variable

    def register(self, type: Any) -> Any:
        """A variable that lasts from one call to the next."""
        variable = self.setup.alloca(type)
        zero = ir.Constant(type, None)
        address = self._reserve(bits_of(zero) // 64 * lanes_of(zero))
        self.setup.store(self.setup.load(address, typ=type, align=8), variable)
        self._saved.append((variable, address))
        return variable

    def _reserve(self, size: int) -> Any:
        self.state_words += size
        return self.setup.at(self._state, self.state_words - size)

    def _delay_line(self, format: Format, depth: int) -> _DelayLine:
        b = self.b
        type = self.storage_type(format)
        if depth <= _REGISTER_DEPTH:
            taps = [self.register(type) for _ in range(depth)]

            def shift(value: Any) -> None:
                for tap in taps:
                    older = b.load(tap)
                    b.store(value, tap)
                    value = older

            return _DelayLine(lambda delay: b.load(taps[delay - 1]), shift)
        length = 1 << (depth - 1).bit_length()
        size = words(format) * self.lanes
        ring = self._reserve(length * size)
        head = self.register(I64)

        def slot(delay: int) -> Any:
            index = b.and_(b.sub(b.load(head), I64(delay)), I64(length - 1))
            return b.at(ring, b.mul(index, I64(size)))

        def push(value: Any) -> None:
            b.store(value, slot(0), align=8)
            b.store(b.add(b.load(head), I64(1)), head)

        return _DelayLine(lambda delay: b.load(slot(delay), typ=type, align=8), push)

    def partials(self, block: Block) -> list[list[Any]]:
        """Each equation's partial sums, by the samples until they are due.

        The sums are exact, so they may be transposed: a product is formed as soon as its operand
        is known, and waits in a partial sum. That takes fewer registers, and no moves.
        """

        def waiting(total: Sum) -> list[Any]:
            depth = max((p.delay for p in total.products if is_transposed(p)), default=0)
            return [self.register(integer(sum_bits(total), self.lanes)) for _ in range(depth)]

        return list(self.once(("partials", block.name), lambda: [*map(waiting, block.sums)]))

    def _lines(self, block: Block) -> dict[str, _DelayLine]:
        depths = dict.fromkeys(block.formats, 0)
        for total in block.sums:
            for product in filterfalse(is_transposed, total.products):
                depths[product.signal] = max(depths[product.signal], product.delay)
        return {name: self._delay_line(block.formats[name], n) for name, n in depths.items()}

    def emit(self, index: int, value: Any) -> None:
        """Append `value` to output buffer `index`."""
        b = self.b
        setup = self.setup
        base = setup.load(setup.at(self._outputs, index), typ=POINTER)
        step = setup.mul(self.stride, I64(bits_of(value) // 64))
        offset = self.once(("written", index), lambda: self.variable(I64))
        b.store(value, b.at(base, b.load(offset)), align=8)
        b.store(b.add(b.load(offset), step), offset)

    # Arithmetic

    def block(self, block: Block, x: Any) -> Any:
        """The block's output for the sample `x`."""
        b = self.b
        now = {INPUT: x}
        partials = self.partials(block)
        lines = self.once(("lines", block.name), lambda: self._lines(block))
        # Modular signals are kept unwrapped, and wrapped only where a reader can tell.
        unwrapped = {equation.name for equation in block.equations if equation.modular}

        def term(total: Sum, product: Product) -> Any:
            name = product.signal
            if product.delay and not is_transposed(product):
                operand = lines[name].read(product.delay)
            else:
                operand = now[name]
            if name in unwrapped:
                if not _ignores_wraps(total, product):
                    operand = wrapped(b, operand, [product.format])
            elif (
                self.lanes > 1
                and fits_32_bits(product.format)
                and product.multiplier.bit_count() > 1
            ):
                operand = b.resize(operand, 32)  # Lets LLVM use a 32-bit vector multiply.
            return self._multiply(block, product, b.resize(operand, sum_bits(total)))

        for total, waiting in zip(block.sums, partials, strict=True):
            equation = total.equation
            path = block.path(equation.name)
            operands = [term(total, p) for p in total.products if not is_transposed(p)]
            operands += [b.load(partial) for partial in waiting[:1]]
            zero = ir.Constant(integer(sum_bits(total), self.lanes), None)
            result = rounded(b, [total], operands or [zero])
            result = with_overflow_handled(b, [total], result, [self.counter(path)])
            result = b.resize(result, 64 * words(equation.format))
            now[equation.name] = result
            if equation.modular:
                result = wrapped(b, result, [equation.format])
            if path in self.probes:
                self.emit(self.probes.index(path), result)
        # Each partial sum moves a sample nearer, and takes the products that are due then.
        for total, waiting in zip(block.sums, partials, strict=True):
            for delay, partial in enumerate(waiting, 1):
                due = [p for p in total.products if is_transposed(p) and p.delay == delay]
                due.sort(key=lambda product: product.signal != INPUT)  # Feedback arrives last.
                operands = [b.load(later) for later in waiting[delay : delay + 1]]
                b.store(reduce(b.add, operands + [term(total, p) for p in due]), partial)
        for name, line in lines.items():
            line.push(now[name])
        return result

    def _multiply(self, block: Block, product: Product, operand: Any) -> Any:
        b = self.b
        setup = self.setup
        if product.variable is None or not is_writable(product):
            return b.mul(operand, like(operand, product.multiplier))
        address = setup.at(self._shared, self._coefficients[block.path(product.variable.name)])
        code = setup.load(address, typ=ir.IntType(64 * words(product.variable.format)), align=8)
        if self.lanes > 1:
            code = setup.gather([code] * self.lanes)
        multiplier = b.mul(b.resize(code, bits_of(operand)), like(operand, product.factor))
        return b.mul(operand, multiplier)
