"""Writing LLVM code for integers of any width, alone or in vector lanes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from fixfilt.fixed.formats import Format, signed_bits

I64 = ir.IntType(64)
DOUBLE = ir.DoubleType()
POINTER = ir.PointerType()
_PREFETCH_WORDS = 512


def words(format: Format) -> int:
    """How many 64-bit words hold a code of `format` as a signed integer."""
    return -(-signed_bits(format.min_code, format.max_code) // 64)


def integer(bits: int, lanes: int) -> Any:
    return ir.IntType(bits) if lanes == 1 else ir.VectorType(ir.IntType(bits), lanes)


def bits_of(value: Any) -> int:
    return int(getattr(value.type, "element", value.type).width)


def lanes_of(value: Any) -> int:
    return int(getattr(value.type, "count", 1))


def like(value: Any, numbers: int | Sequence[int]) -> Any:
    """A constant of `value`'s type: one number for all lanes, or one for each."""
    if isinstance(numbers, int):
        numbers = [numbers]
    half = 1 << (bits_of(value) - 1)
    signed = [(number + half) % (2 * half) - half for number in numbers]
    lanes = lanes_of(value)
    if lanes == 1:
        return ir.Constant(value.type, signed[0])
    return ir.Constant(value.type, signed * (lanes // len(signed)))


class Builder(ir.IRBuilder):
    def resize(self, value: Any, bits: int) -> Any:
        cast = self.sext if bits > bits_of(value) else self.trunc
        return cast(value, integer(bits, lanes_of(value)))

    def at(self, base: Any, word: Any) -> Any:
        return self.gep(base, [I64(word) if isinstance(word, int) else word], source_etype=I64)

    def prefetch(self, address: Any) -> None:
        """A hint that the memory some way past `address` will be read. It cannot fault."""
        i32 = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [POINTER, i32, i32, i32])
        hint = self.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        self.call(hint, [self.at(address, _PREFETCH_WORDS), i32(0), i32(3), i32(1)])

    def gather(self, scalars: Sequence[Any]) -> Any:
        vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), None)
        for lane, scalar in enumerate(scalars):
            vector = self.insert_element(vector, scalar, I64(lane))
        return vector

    def mask(self, condition: Any) -> Any:
        """One bit for each lane."""
        return self.bitcast(condition, ir.IntType(lanes_of(condition)))

    @contextmanager
    def loop(self, end: Any, start: int = 0) -> Iterator[Any]:
        """Run the body for each index from `start` to before `end`, which is at least once."""
        before = self.block
        body = self.append_basic_block()
        after = self.append_basic_block()
        self.branch(body)
        self.position_at_end(body)
        index = self.phi(I64)
        index.add_incoming(I64(start), before)
        yield index
        following = self.add(index, I64(1))
        index.add_incoming(following, self.block)
        self.cbranch(self.icmp_unsigned("<", following, end), body, after)
        self.position_at_end(after)

    def rarely(self, condition: Any, value: Any, correct: Callable[[], Any]) -> Any:
        """`value`, or `correct()` if any lane meets `condition`.

        A predicted branch keeps the test out of the feedback loop's latency; a select would not.
        """
        before = self.block
        mask = self.mask(condition)
        with self.if_then(self.icmp_unsigned("!=", mask, mask.type(0)), likely=False):
            # An empty side effect, so that LLVM does not make a select of it after all.
            self.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
            corrected = correct()
            correcting = self.block
        merged = self.phi(value.type)
        merged.add_incoming(value, before)
        merged.add_incoming(corrected, correcting)
        return merged
