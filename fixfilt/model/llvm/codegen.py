"""A datapath as one LLVM function, which runs several channels at once in vector lanes.

    kernel(input, count, state, shared, outputs)

Samples are little-endian integers of whole 64-bit words, with the channels interleaved. `state`
belongs to one group of lanes. `shared` holds the overflow counts, then the writable coefficients.
`outputs` points to one buffer for each probe and a last one for the output. The result is not
zero if an input was outside its format: checking on the way saves a pass through memory.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, cast

from llvmlite import ir

from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block, Downsample, Step, Upsample
from fixfilt.model.llvm.blocks import Kernel
from fixfilt.model.llvm.emitter import I64, POINTER, Builder, integer, like, words
from fixfilt.model.llvm.quantizer import sum_bits
from fixfilt.model.llvm.simd import SectionVector, groups

_UNROLL = 8
_MOST_UNROLLED_PRODUCTS = 12


def fits_lanes(datapath: Datapath) -> bool:
    """Whether all arithmetic fits the 64-bit lanes of a vector."""
    sums = [total for block in datapath.blocks for total in block.sums]
    return words(datapath.input) == 1 and all(sum_bits(total) == 64 for total in sums)


def _leading(datapath: Datapath) -> list[Block]:
    """The blocks before the first change of rate, which can overlap in time."""
    has_two_blocks = len(datapath.steps) == len(datapath.blocks) == 2
    if has_two_blocks and not any(datapath.blocks[1].depths.values()):
        return [datapath.blocks[0]]  # A lone section: its output's rounding hides in its latency.
    return cast(list[Block], [*takewhile(lambda step: isinstance(step, Block), datapath.steps)])


def fits_section_simd(datapath: Datapath, probes: Sequence[str]) -> bool:
    """Whether sections of one channel can share a vector."""
    return any(len(group) > 1 for group in groups(_leading(datapath), probes))


@dataclass(frozen=True)
class Source:
    text: str
    state_words: int


def generate(
    datapath: Datapath, channels: int, lanes: int, probes: Sequence[str], section_simd: bool = False
) -> Source:
    """With `section_simd`, the kernel is faster but slower to compile. Its state is the same."""
    kernel = Kernel(datapath, channels, lanes, probes)
    _Loops(kernel).write(section_simd)
    _add_trials(kernel)
    return Source(str(kernel.function.module), kernel.state_words)


def _add_trials(kernel: Kernel) -> None:
    """A second function, which runs the kernel on many inputs, each from the same state."""
    signature = ir.FunctionType(ir.VoidType(), [*[I64] * 4, *[POINTER] * 5])
    function = ir.Function(kernel.function.module, signature, "trials")
    trials, count, input_words, results, input, state, scratch, shared, outputs = function.args
    b = Builder(function.append_basic_block())
    with b.loop(trials) as trial:
        if kernel.state_words:
            with b.loop(I64(kernel.state_words)) as word:
                b.store(b.load(b.at(state, word), typ=I64), b.at(scratch, word))
        samples = b.at(input, b.mul(trial, input_words))
        buffers = b.at(outputs, b.mul(trial, results))
        b.call(kernel.function, [samples, count, scratch, shared, buffers])
    b.ret_void()


class _Loops:
    """Writes a kernel's loop over its input, in whichever of three ways suits the datapath."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.b = kernel.b
        self.count = kernel.count
        self.format = kernel.datapath.input
        self.leading = _leading(kernel.datapath)
        self.rest = kernel.datapath.steps[len(self.leading) :]
        self.seen: dict[str, Any] = {}  # by LLVM type: see `checked`
        # The sample that waits in front of each leading block but the first.
        self.between = [
            kernel.variable(kernel.storage_type(block.input)) for block in self.leading[1:]
        ]

    def write(self, section_simd: bool) -> None:
        b = self.b
        products = sum(len(total.products) for block in self.leading for total in block.sums)
        following = self.rest[0] if self.rest else None
        drops_many = isinstance(following, Downsample) and following.factor > _UNROLL
        if drops_many and products <= _MOST_UNROLLED_PRODUCTS:
            self.decimating_loop()
        elif section_simd:
            self.section_simd_loop()
        else:
            with b.loop(b.add(self.count, I64(len(self.between)))) as n:
                self.skewed_iteration(n)
        out_of_range = I64(0)
        for seen in map(b.load, self.seen.values()):
            outside = b.icmp_unsigned(">", seen, like(seen, (1 << self.format.word) - 1))
            out_of_range = b.or_(out_of_range, b.zext(b.mask(outside), I64))
        self.kernel.finish(out_of_range)

    def address(self, n: Any) -> Any:
        sample = self.b.mul(n, self.kernel.stride)
        return self.b.at(self.kernel.input, self.b.mul(sample, I64(words(self.format))))

    def load(self, n: Any) -> Any:
        return self.b.load(self.address(n), typ=self.kernel.storage_type(self.format), align=8)

    def checked(self, x: Any) -> Any:
        """Returns `x`, and ORs its distance from the least code into `seen`.

        That distance fits the input's word if and only if `x` is in range. So one test of `seen` at
        the end checks every sample.
        """
        b = self.b
        type = str(x.type)
        if type not in self.seen:
            self.seen[type] = self.kernel.variable(x.type)
        offset = b.sub(x, like(x, self.format.min_code))
        b.store(b.or_(b.load(self.seen[type]), offset), self.seen[type])
        return x

    def block_input(self, lag: int, n: Any) -> Any:
        """For leading block number `lag`, which works that many samples behind the input."""
        return self.b.load(self.between[lag - 1]) if lag else self.checked(self.load(n))

    def pass_on(self, lag: int, y: Any) -> None:
        if lag < len(self.between):
            self.b.store(y, self.between[lag])
        else:
            self.chain(self.rest, y)

    def skewed_iteration(self, n: Any) -> None:
        """Each leading block works one sample behind the block before it.

        The blocks then do not wait for each other within an iteration, so the CPU overlaps them.
        """
        b = self.b
        for lag in reversed(range(len(self.between) + 1)):
            active = b.icmp_unsigned("<", b.sub(n, I64(lag)), self.count)
            with b.if_then(active, likely=True) if self.between else nullcontext():
                x = self.block_input(lag, n)
                if self.leading:
                    x = self.kernel.block(self.leading[lag], x)
                self.pass_on(lag, x)

    def section_simd_loop(self) -> None:
        """Skewed iterations fill and drain the chain. Between them, blocks share vectors."""
        b = self.b
        lags = len(self.between)
        position = self.kernel.variable(I64)
        edge = b.append_basic_block()
        done = b.append_basic_block()
        b.branch(edge)
        b.position_at_end(edge)
        self.skewed_iteration(b.load(position))
        b.store(b.add(b.load(position), I64(1)), position)
        full = b.icmp_unsigned("==", b.load(position), I64(lags))
        with b.if_then(b.and_(full, b.icmp_unsigned(">", self.count, I64(lags)))):
            self.vector_iterations()
            b.store(self.count, position)
        more = b.icmp_unsigned("<", b.load(position), b.add(self.count, I64(lags)))
        b.cbranch(more, edge, done)
        b.position_at_end(done)

    def vector_iterations(self) -> None:
        units = []
        first = 0
        for group in groups(self.leading, self.kernel.probes):
            last = first + len(group) - 1
            vector = None
            if len(group) > 1:
                vector = SectionVector(self.kernel, group, self.between[first:last])
            units.append((first, last, vector))
            first = last + 1
        with self.b.loop(self.count, start=len(self.between)) as n:
            for first, last, vector in reversed(units):
                x = self.block_input(first, n)
                y = vector.step(x) if vector else self.kernel.block(self.leading[first], x)
                self.pass_on(last, y)
        for _, _, vector in units:
            if vector:
                vector.store_state()

    def decimating_loop(self) -> None:
        """Run the few operations before a decimation unrolled, while no output is due."""
        b = self.b
        position = self.kernel.variable(I64)
        skip = self.phase(self.rest)
        test, unrolled, single, done = (b.append_basic_block() for _ in range(4))
        b.branch(test)
        b.position_at_end(test)
        n = b.load(position)
        left = b.load(skip)
        room = b.icmp_unsigned("<", b.add(n, I64(_UNROLL)), self.count)
        b.cbranch(b.and_(room, b.icmp_unsigned(">=", left, I64(_UNROLL))), unrolled, single)
        b.position_at_end(unrolled)
        b.prefetch(self.address(n))  # So light a loop would wait for memory.
        packed = self.kernel.stride.constant == words(self.format) == 1
        if packed:
            self.checked(b.load(self.address(n), typ=integer(64, _UNROLL), align=8))
        for ahead in range(_UNROLL):
            x = self.load(b.add(n, I64(ahead)))
            if not packed:
                self.checked(x)
            for block in self.leading:
                x = self.kernel.block(block, x)
        b.store(b.add(n, I64(_UNROLL)), position)
        b.store(b.sub(left, I64(_UNROLL)), skip)
        b.branch(test)
        b.position_at_end(single)
        self.chain(self.kernel.datapath.steps, self.checked(self.load(n)))
        b.store(b.add(n, I64(1)), position)
        b.cbranch(b.icmp_unsigned("<", b.load(position), self.count), test, done)
        b.position_at_end(done)

    def phase(self, rest: Sequence[Step]) -> Any:
        """How many samples the decimation at the head of `rest` has yet to drop."""
        return self.kernel.once(("phase", len(rest)), lambda: self.kernel.register(I64))

    def chain(self, steps: Sequence[Step], x: Any) -> None:
        """Take one sample through `steps`, and store whatever comes out."""
        b = self.b
        for index, step in enumerate(steps):
            if isinstance(step, Downsample):
                skip = self.phase(steps[index:])
                left = b.load(skip)
                b.store(b.sub(left, I64(1)), skip)
                with b.if_then(b.icmp_unsigned("==", left, I64(0))):
                    b.store(I64(step.factor - 1), skip)
                    self.chain(steps[index + 1 :], x)
                return
            if isinstance(step, Upsample):
                with b.loop(I64(step.factor)) as phase:
                    first = b.icmp_unsigned("==", phase, I64(0))
                    self.chain(steps[index + 1 :], b.select(first, x, like(x, 0)))
                return
            x = self.kernel.block(step, x)
        self.kernel.emit(len(self.kernel.probes), x)
