"""The linear part of a chain of equations, as exact transfer functions.

The chain is cut into units. A unit is one block or one rate change, except that a block which
integrates is joined to the blocks whose zeros cancel its poles, as a CIC's two halves are.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

from flint import fmpq_poly

from fixfilt.analysis.norms.gain import UNITY, Gain
from fixfilt.analysis.norms.transfer_function import (
    DIFFERENCE,
    NOTHING,
    WIRE,
    TransferFunction,
    to_fmpq,
)
from fixfilt.fixed.equations import INPUT, Block, Downsample, Upsample
from fixfilt.structures.draft import Draft

RateChange = Downsample | Upsample
AnyStep = Block | Draft | RateChange

ENTRY = "input"
"""The source that stands for whatever enters a unit or a chain."""
SHORT = 6
"""The highest degree of a numerator that stays with its poles."""
_REACH = 34  # The most steps in a unit: a block for each integrator and comb of any CIC.


@dataclass(frozen=True)
class Boxcar:
    """The sum of the last `length` samples."""

    length: int


Operator = TransferFunction | Boxcar | RateChange
SignalPath = tuple[Operator, ...]
"""Stable operators, in the order that a signal meets them."""


def route_gain(route: SignalPath) -> Gain:
    """A bound in closed form, from each operator on its own."""
    total = UNITY
    for before, operator in zip((None, *route), route, strict=False):
        if isinstance(operator, TransferFunction):
            total = total.then(operator.gain)
        elif isinstance(operator, Boxcar):
            spacing = before.factor if isinstance(before, Upsample) else 1
            total = total.then(Gain.exact(Fraction(-(-operator.length // spacing)), Fraction(0)))
    return total


class BlockWeights(NamedTuple):
    """A block without its formats: for each node, the (signal, delay, weight) of each term."""

    name: str
    nodes: tuple[tuple[str, tuple[tuple[str, int, Fraction], ...]], ...]

    @classmethod
    def of(cls, step: Block | Draft) -> "BlockWeights":
        nodes = step.equations if isinstance(step, Block) else step.nodes
        return cls(
            step.name,
            tuple(
                (node.name, tuple((t.signal, t.delay, t.weight / node.divisor) for t in node.terms))
                for node in nodes
            ),
        )

    @property
    def output(self) -> str:
        return self.nodes[-1][0]

    def transfer(self, source: str, target: str) -> TransferFunction:
        """From `x`, or from a value added to the node `source`, to the node `target`."""
        return _solve(self.nodes)[target].get(source, NOTHING)


@lru_cache(maxsize=4096)
def _solve(nodes: tuple) -> Mapping[str, Mapping[str, TransferFunction]]:
    """Gauss-Jordan elimination. A key (name,) is a node's value, and a bare name a source."""
    rows: dict[str, dict] = {}
    for name, terms in nodes:
        row = rows[name] = {name: WIRE}
        for signal, delay, weight in terms:
            key = INPUT if signal == INPUT else (signal,)
            term = TransferFunction.of(fmpq_poly([to_fmpq(weight)]).left_shift(delay))
            row[key] = row[key] + term if key in row else term
    for name, pivot in rows.items():
        if loop := pivot.pop((name,), None):
            closed = loop.closed()
            pivot.update({key: value * closed for key, value in pivot.items()})
        for row in rows.values():
            if factor := row.pop((name,), None):
                for key, value in pivot.items():
                    row[key] = row[key] + factor * value if key in row else factor * value
    return rows


def filter_route(ratio: TransferFunction) -> SignalPath | None:
    """One filter as operators; None if it is not stable."""
    if not ratio.stable:
        return None
    if ratio.poles and ratio.order > max(ratio.poles, SHORT):
        return TransferFunction.of(ratio.numerator), TransferFunction.of(1, ratio.denominator)
    return (ratio,)


def _across(
    before: TransferFunction, change: RateChange, after: TransferFunction
) -> SignalPath | None:
    """A difference at the low rate and an integrator at the high rate make a boxcar."""
    down = isinstance(change, Downsample)
    fast, slow = (before, after) if down else (after, before)
    boxcars: SignalPath = ()
    while fast.integrates and slow.numerator(1) == 0:
        fast = TransferFunction(fast.numerator, fast.denominator // DIFFERENCE)
        slow = TransferFunction(slow.numerator // DIFFERENCE, slow.denominator)
        boxcars += (Boxcar(change.factor),)
    high, low = filter_route(fast), filter_route(slow)
    if high is None or low is None:
        return None
    return (*high, *boxcars, change, *low) if down else (*low, change, *boxcars, *high)


class Segment:
    """Steps with at most one rate change. Its last target is its output."""

    def __init__(self, steps: tuple[BlockWeights | RateChange, ...]) -> None:
        self.steps = steps
        self._places = {ENTRY: (0, INPUT)}
        targets = []
        for index, step in enumerate(steps):
            if isinstance(step, BlockWeights):
                names = [name for name, _ in step.nodes]
                self._places |= {f"{step.name}.{name}": (index, name) for name in (INPUT, *names)}
                targets += [f"{step.name}.{name}" for name in names]
        self.nodes = tuple(targets)
        self.sources = tuple(self._places)
        self._routes: dict[str, tuple[SignalPath | None, ...]] = {}

    def routes(self, source: str) -> tuple[SignalPath | None, ...]:
        """To each node, or to the output of a bare rate change. None: the gain is unbounded."""
        if source not in self._routes:
            ends = [self._places[node] for node in self.nodes] or [(0, "")]
            self._routes[source] = tuple(self._route(self._places[source], end) for end in ends)
        return self._routes[source]

    def _route(self, start: tuple[int, str], end: tuple[int, str]) -> SignalPath | None:
        sides: list[list[TransferFunction]] = [[]]
        changes = []
        for index in range(start[0], end[0] + 1):
            step = self.steps[index]
            if isinstance(step, BlockWeights):
                source = start[1] if index == start[0] else INPUT
                sides[-1].append(step.transfer(source, end[1] if index == end[0] else step.output))
            else:
                changes.append(step)
                sides.append([])
        products = [reduce(TransferFunction.__mul__, side) if side else WIRE for side in sides]
        if end[0] < start[0] or not all(products):
            return (NOTHING,)
        return _across(products[0], changes[0], products[1]) if changes else filter_route(*products)

    @property
    def passes_bounded(self) -> bool:
        return self._route((0, INPUT), self._places[self.nodes[-1]]) is not None


_unit = lru_cache(maxsize=4096)(Segment)


def _spans(steps: Sequence[BlockWeights | RateChange], index: int, floor: int) -> Iterator[slice]:
    """The runs of steps that could cancel the poles of the block at `index`, shortest first.

    Those across a rate change come first: a high-pass beside a CIC has zeros at DC too, but they
    do not act on its rounding errors.
    """
    backward = index > 0 and isinstance(steps[index - 1], Upsample)
    for changes, size in product((1, 0), range(2, _REACH + 1)):
        starts = range(max(floor, index - size + 1), min(index, len(steps) - size) + 1)
        for start in starts if backward else reversed(starts):
            run = steps[start : start + size]
            ends = isinstance(run[0], BlockWeights) and isinstance(run[-1], BlockWeights)
            if ends and sum(not isinstance(step, BlockWeights) for step in run) == changes:
                yield slice(start, start + size)


def units(chain: Iterable[AnyStep | BlockWeights]) -> tuple[Segment, ...]:
    """Equal steps give the same objects, which lets results be cached by identity."""
    steps = tuple(BlockWeights.of(s) if isinstance(s, Block | Draft) else s for s in chain)
    found: list[Segment] = []
    done = 0
    for index, step in enumerate(steps):
        if index >= done and isinstance(step, BlockWeights):
            integrates = step.transfer(INPUT, step.output).integrates
            for span in _spans(steps, index, done) if integrates else ():
                if (joined := _unit(steps[span])).passes_bounded:
                    found += [*(_unit((single,)) for single in steps[done : span.start]), joined]
                    done = span.stop
                    break
    return (*found, *(_unit((single,)) for single in steps[done:]))
