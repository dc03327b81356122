"""The like sections of a cascade side by side in one vector, each a sample behind the last."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import Any

from llvmlite import ir

from fixfilt.fixed.equations import INPUT, Block
from fixfilt.model.llvm.blocks import Kernel, is_ahead, is_short, is_writable
from fixfilt.model.llvm.emitter import I64, integer, like
from fixfilt.model.llvm.quantizer import confined, rounded, sum_bits

_FEWEST, _MOST = 3, 8  # Blocks to a vector.


def _shape(block: Block, probes: Sequence[str]) -> object:
    """Equal for blocks that can share a vector."""
    products = [product for total in block.sums for product in total.products]
    suits = all(map(is_short, block.formats.values()))
    suits &= all(is_ahead(p) or not (p.delay or is_writable(p)) for p in products)
    suits &= all(sum_bits(s) == 64 and s.denominator.bit_count() == 1 for s in block.sums)
    suits &= not any(eq.modular or block.path(eq.name) in probes for eq in block.equations)
    modes = [(eq.name, eq.rounding, eq.overflow, eq.format.signed) for eq in block.equations]
    exact = [total.denominator == 1 for total in block.sums]
    return (modes, exact) if suits and any(block.depths.values()) else block.name


def groups(blocks: Sequence[Block], probes: Sequence[str]) -> list[Sequence[Block]]:
    """`blocks` in order, in groups that share a vector or else alone."""
    found: list[Sequence[Block]] = []
    for _, alike in groupby(blocks, lambda block: _shape(block, probes)):
        left = list(alike)
        while left:
            size = min(len(left), _MOST) if len(left) >= _FEWEST else 1
            found.append(left[:size])
            left = left[size:]
    return found


class Abreast:
    """Takes over the blocks' partial sums and the samples that wait between them."""

    def __init__(self, kernel: Kernel, blocks: Sequence[Block], between: Sequence[Any]) -> None:
        self._kernel, self._blocks = kernel, blocks
        self._lanes = 1 << (len(blocks) - 1).bit_length()  # Spare lanes compute zero.
        self._lent: list[tuple[Any, Sequence[Any]]] = []
        self._outputs = self._borrow([*between, None])
        self._partials = []
        for lanes in zip(*map(kernel.partials, blocks), strict=True):
            depth = max(map(len, lanes))
            padded = [[*waiting, *[None] * (depth - len(waiting))] for waiting in lanes]
            self._partials.append([self._borrow(due) for due in zip(*padded, strict=True)])

    def _borrow(self, variables: Sequence[Any]) -> Any:
        b, vector = self._kernel.b, self._kernel.variable(integer(64, self._lanes))
        padded = [*variables, *[None] * (self._lanes - len(variables))]
        b.store(b.gather([I64(0) if v is None else b.load(v) for v in padded]), vector)
        self._lent.append((vector, variables))
        return vector

    def give_back(self) -> None:
        b = self._kernel.b
        for vector, variables in self._lent:
            for lane, variable in enumerate(variables):
                if variable is not None:
                    b.store(b.extract_element(b.load(vector), I64(lane)), variable)

    def step(self, x: Any) -> Any:
        """Give `x` to the first block, and take a sample from the last."""
        kernel, b, lanes = self._kernel, self._kernel.b, self._lanes
        outputs = b.load(self._outputs)
        arriving = b.insert_element(ir.Constant(outputs.type, ir.Undefined), x, I64(0))
        moved = ir.Constant(integer(32, lanes), [lanes, *range(lanes - 1)])
        now = {INPUT: b.shuffle_vector(outputs, arriving, moved)}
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
            now[name] = confined(b, totals, rounded(b, totals, terms(index, 0)), counters)
        for index, waiting in enumerate(self._partials):
            for delay, partial in enumerate(waiting, 1):
                b.store(reduce(b.add, terms(index, delay)), partial)
        b.store(now[name], self._outputs)
        return b.extract_element(now[name], I64(len(self._blocks) - 1))
