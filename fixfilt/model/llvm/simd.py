"""SIMD across the sections of a cascade: one section in each lane of a vector.

A section needs the output of the one before, so each lane works one sample behind its neighbour.
After every step the outputs move up a lane, and the next input enters the first.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import Any

from llvmlite import ir

from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.equations import INPUT, Block
from fixfilt.model.llvm.blocks import Kernel, fits_32_bits, is_transposed, is_writable
from fixfilt.model.llvm.emitter import I64, integer, like
from fixfilt.model.llvm.quantizer import rounded, sum_bits, with_overflow_handled

_FEWEST_LANES = 3
_MOST_LANES = 8


def _fits_a_lane(block: Block, probes: Sequence[str]) -> bool:
    """Whether a block has state, keeps it all in partial sums, and needs only 64-bit arithmetic."""
    products = [product for total in block.sums for product in total.products]
    return (
        any(block.depths.values())
        and all(map(fits_32_bits, block.formats.values()))
        and all(is_transposed(p) or not (p.delay or is_writable(p)) for p in products)
        and all(sum_bits(s) == 64 and is_power_of_two(s.denominator) for s in block.sums)
        and not any(eq.modular or block.path(eq.name) in probes for eq in block.equations)
    )


def _shape(block: Block, probes: Sequence[str]) -> object:
    """Equal for blocks that can share a vector."""
    if not _fits_a_lane(block, probes):
        return block.name
    modes = [(eq.name, eq.rounding, eq.overflow, eq.format.signed) for eq in block.equations]
    exact = [total.denominator == 1 for total in block.sums]
    return modes, exact


def groups(blocks: Sequence[Block], probes: Sequence[str]) -> list[Sequence[Block]]:
    """`blocks` in order, in groups that share a vector or else alone."""
    found: list[Sequence[Block]] = []
    for _, alike in groupby(blocks, lambda block: _shape(block, probes)):
        left = list(alike)
        while left:
            size = min(len(left), _MOST_LANES) if len(left) >= _FEWEST_LANES else 1
            found.append(left[:size])
            left = left[size:]
    return found


class SectionVector:
    """Blocks in one vector. It loads their scalar state, and `store_state` puts that back."""

    def __init__(self, kernel: Kernel, blocks: Sequence[Block], between: Sequence[Any]) -> None:
        self._kernel = kernel
        self._blocks = blocks
        self._lanes = 1 << (len(blocks) - 1).bit_length()  # Spare lanes compute zero.
        self._loaded: list[tuple[Any, Sequence[Any]]] = []
        self._outputs = self._load_state([*between, None])
        self._partials = []
        for lanes in zip(*map(kernel.partials, blocks), strict=True):
            depth = max(map(len, lanes))
            padded = [[*waiting, *[None] * (depth - len(waiting))] for waiting in lanes]
            self._partials.append([self._load_state(due) for due in zip(*padded, strict=True)])

    def _load_state(self, variables: Sequence[Any]) -> Any:
        b = self._kernel.b
        vector = self._kernel.variable(integer(64, self._lanes))
        padded = [*variables, *[None] * (self._lanes - len(variables))]
        b.store(b.gather([I64(0) if v is None else b.load(v) for v in padded]), vector)
        self._loaded.append((vector, variables))
        return vector

    def store_state(self) -> None:
        b = self._kernel.b
        for vector, variables in self._loaded:
            for lane, variable in enumerate(variables):
                if variable is not None:
                    b.store(b.extract_element(b.load(vector), I64(lane)), variable)

    def step(self, x: Any) -> Any:
        """Give `x` to the first block, and take a sample from the last."""
        kernel = self._kernel
        b = kernel.b
        lanes = self._lanes
        outputs = b.load(self._outputs)
        entering = b.insert_element(ir.Constant(outputs.type, ir.Undefined), x, I64(0))
        moved = ir.Constant(integer(32, lanes), [lanes, *range(lanes - 1)])
        now = {INPUT: b.shuffle_vector(outputs, entering, moved)}
        sums = list(zip(*(block.sums for block in self._blocks), strict=True))

        def terms(index: int, delay: int) -> list[Any]:
            weights: dict[str, list[int]] = defaultdict(lambda: [0] * lanes)
            for lane, total in enumerate(sums[index]):
                for product in total.products:
                    if product.delay == delay:
                        weights[product.signal][lane] += product.multiplier
            waiting = [b.load(partial) for partial in self._partials[index][delay : delay + 1]]
            short = {name: b.resize(b.resize(now[name], 32), 64) for name in weights}
            products = [b.mul(short[name], like(outputs, weights[name])) for name in weights]
            return [*waiting, *products] or [like(outputs, 0)]

        for index, totals in enumerate(sums):
            name = totals[0].equation.name
            counters = [kernel.counter(block.path(name)) for block in self._blocks]
            totals += totals[-1:] * (lanes - len(totals))
            now[name] = with_overflow_handled(
                b, totals, rounded(b, totals, terms(index, 0)), counters
            )
        for index, waiting in enumerate(self._partials):
            for delay, partial in enumerate(waiting, 1):
                b.store(reduce(b.add, terms(index, delay)), partial)
        b.store(now[name], self._outputs)
        return b.extract_element(now[name], I64(len(self._blocks) - 1))
