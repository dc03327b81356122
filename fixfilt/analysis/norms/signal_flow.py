"""The linear part of a chain of equations, as exact transfer functions between its signals.

The chain is cut into segments. A segment is one block or one rate change, except that a block which
integrates is joined to the blocks whose zeros cancel its poles, as a CIC's two halves are. So a
segment of a stable design has a finite gain from its input to its output.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

from flint import fmpq_poly

from fixfilt.analysis.norms.gain import UNITY, Gain
from fixfilt.analysis.norms.polynomials import to_fmpq, to_fraction
from fixfilt.analysis.norms.stability import all_stable
from fixfilt.analysis.norms.transfer_function import DIFFERENCE, NOTHING, WIRE, TransferFunction
from fixfilt.fixed.equations import INPUT, Block, Downsample, Upsample
from fixfilt.fixed.limits import MAX_CIC_ORDER
from fixfilt.structures.draft import Draft

AnyStep = Block | Draft | Downsample | Upsample

ENTRY = "input"
"""The source that stands for whatever enters a segment or a chain."""
SHORT_NUMERATOR = 6
"""Up to this degree, a numerator always stays in one operator with its poles."""
_MAX_SEGMENT_STEPS = 2 * MAX_CIC_ORDER + 2  # Room for a block for each integrator and each comb.


@dataclass(frozen=True)
class Boxcar:
    """The sum of the last `length` samples."""

    length: int


Operator = TransferFunction | Boxcar | Downsample | Upsample
SignalPath = tuple[Operator, ...]
"""Operators of bounded gain, in the order that a signal meets them."""


def steady_gain(path: SignalPath) -> Fraction:
    """The mean of what a constant 1 becomes."""
    total = Fraction(1)
    for operator in path:
        if isinstance(operator, TransferFunction):
            total *= to_fraction(operator.numerator(1) / operator.denominator(1))
        elif isinstance(operator, Boxcar):
            total *= operator.length
        elif isinstance(operator, Upsample):
            total /= operator.factor
    return total


def closed_form_gain(path: SignalPath) -> Gain:
    """A bound from each operator's own gain, which needs no impulse response."""
    total = UNITY
    for before, operator in zip((None, *path), path, strict=False):
        if isinstance(operator, TransferFunction):
            total = total.then(operator.gain)
        elif isinstance(operator, Boxcar):
            spacing = before.factor if isinstance(before, Upsample) else 1
            nonzero_samples = -(-operator.length // spacing)
            total = total.then(Gain.exact(Fraction(nonzero_samples), Fraction(0)))
    return total


def filter_path(transfer: TransferFunction) -> SignalPath | None:
    """One filter as operators; None if no bound on its gain is known.

    A long numerator, and that of a long loop, becomes a FIR filter of its own.
    """
    if not transfer.bounded:
        return None
    long_numerator = transfer.order > max(transfer.poles, SHORT_NUMERATOR)
    if transfer.has_long_loop or (transfer.poles and long_numerator):
        return TransferFunction.of(transfer.numerator), TransferFunction.of(1, transfer.denominator)
    return (transfer,)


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


LinearStep = BlockWeights | Downsample | Upsample


class _Unknown(NamedTuple):
    """The value of a node, as opposed to the source of the same name that is added to it."""

    name: str


@lru_cache(maxsize=4096)
def _solve(nodes: tuple) -> Mapping[str, Mapping[str, TransferFunction]]:
    """Each node as a combination of the sources, by Gauss-Jordan elimination of the unknowns."""

    def add(row: dict, key: str | _Unknown, value: TransferFunction) -> None:
        row[key] = row[key] + value if key in row else value

    rows: dict[str, dict] = {}
    for name, terms in nodes:
        rows[name] = {name: WIRE}
        for signal, delay, weight in terms:
            term = TransferFunction.of(fmpq_poly([to_fmpq(weight)]).left_shift(delay))
            add(rows[name], INPUT if signal == INPUT else _Unknown(signal), term)
    for name, pivot in rows.items():
        if loop_gain := pivot.pop(_Unknown(name), None):
            closed_loop = loop_gain.closed_loop()
            pivot.update({key: value * closed_loop for key, value in pivot.items()})
        for row in rows.values():
            if factor := row.pop(_Unknown(name), None):
                for key, value in pivot.items():
                    add(row, key, factor * value)
    return rows


def _across_rate_change(
    before: TransferFunction, change: Downsample | Upsample, after: TransferFunction
) -> tuple[Operator, ...]:
    """The three as operators, with integrators cancelled against combs.

    By the noble identities, a difference 1 - 1/z at the low rate is 1 - 1/z^R at the high rate.
    With an integrator there, that makes a boxcar of length R.
    """
    decimates = isinstance(change, Downsample)
    fast, slow = (before, after) if decimates else (after, before)
    boxcars = []
    while fast.integrates and slow.numerator(1) == 0:
        fast = TransferFunction(fast.numerator, fast.denominator // DIFFERENCE)
        slow = TransferFunction(slow.numerator // DIFFERENCE, slow.denominator)
        boxcars.append(Boxcar(change.factor))
    return (fast, *boxcars, change, slow) if decimates else (slow, change, *boxcars, fast)


def _as_path(operators: Iterable[Operator]) -> SignalPath | None:
    path: SignalPath = ()
    for operator in operators:
        parts = filter_path(operator) if isinstance(operator, TransferFunction) else (operator,)
        if parts is None:
            return None
        path += parts
    return path


class _SignalPosition(NamedTuple):
    step: int
    name: str


class Segment:
    """Consecutive steps with at most one rate change.

    Its targets are its `nodes`, of which the last is its output. A bare rate change has no nodes,
    and its one target is its output.
    """

    def __init__(self, steps: tuple[LinearStep, ...]) -> None:
        self.steps = steps
        self._positions = {ENTRY: _SignalPosition(0, INPUT)}
        nodes = []
        for index, step in enumerate(steps):
            if isinstance(step, BlockWeights):
                names = [name for name, _ in step.nodes]
                for name in (INPUT, *names):
                    self._positions[f"{step.name}.{name}"] = _SignalPosition(index, name)
                nodes += [f"{step.name}.{name}" for name in names]
        self.nodes = tuple(nodes)
        self.sources = tuple(self._positions)
        self.target_count = len(nodes) or 1
        self._targets = [self._positions[node] for node in nodes] or [_SignalPosition(0, "")]
        self._paths: dict[str, tuple[SignalPath | None, ...]] = {}

    def paths(self, source: str) -> tuple[SignalPath | None, ...]:
        """From `source` to each target. None where no bound on the gain is known."""
        if source not in self._paths:
            self._paths[source] = tuple(_as_path(self._operators(source, t)) for t in self._targets)
        return self._paths[source]

    def stable(self, source: str) -> bool | None:
        """Whether the filter from `source` to the output is stable. None: it is not decided."""
        operators = self._operators(source, self._targets[-1])
        return all_stable(each.stable for each in operators if isinstance(each, TransferFunction))

    def through(self) -> tuple[Operator, ...]:
        """From the input to the output. They need not be stable."""
        return self._operators(ENTRY, self._targets[-1])

    def _operators(self, source: str, end: _SignalPosition) -> tuple[Operator, ...]:
        """One filter, or one on each side of the rate change. They need not be stable."""
        start = self._positions[source]
        if end.step < start.step:
            return (NOTHING,)
        sides: list[list[TransferFunction]] = [[]]
        change = None
        for index in range(start.step, end.step + 1):
            step = self.steps[index]
            if isinstance(step, BlockWeights):
                first = start.name if index == start.step else INPUT
                last = end.name if index == end.step else step.output
                sides[-1].append(step.transfer(first, last))
            else:
                change = step
                sides.append([])
        filters = [reduce(TransferFunction.__mul__, side) if side else WIRE for side in sides]
        if not all(filters):
            return (NOTHING,)
        if change is None:
            return (filters[0],)
        return _across_rate_change(filters[0], change, filters[1])


_shared_segment = lru_cache(maxsize=4096)(Segment)


def _cancelling_runs(steps: Sequence[LinearStep], index: int, earliest: int) -> Iterator[slice]:
    """The runs of steps that could cancel the poles of the block at `index`, shortest first.

    Those across a rate change come first: a high-pass beside a CIC has zeros at DC too, but they
    do not act on its rounding errors.
    """
    combs_come_first = index > 0 and isinstance(steps[index - 1], Upsample)
    for rate_changes, size in product((1, 0), range(2, _MAX_SEGMENT_STEPS + 1)):
        starts = range(max(earliest, index - size + 1), min(index, len(steps) - size) + 1)
        for start in starts if combs_come_first else reversed(starts):
            is_block = [isinstance(step, BlockWeights) for step in steps[start : start + size]]
            if is_block[0] and is_block[-1] and is_block.count(False) == rate_changes:
                yield slice(start, start + size)


def segments(chain: Iterable[AnyStep | BlockWeights]) -> tuple[Segment, ...]:
    """Equal steps give the same objects, which lets results be cached by identity."""
    steps = tuple(BlockWeights.of(s) if isinstance(s, Block | Draft) else s for s in chain)
    found: list[Segment] = []
    done = 0
    for index, step in enumerate(steps):
        if index < done or not isinstance(step, BlockWeights):
            continue
        if not step.transfer(INPUT, step.output).integrates:
            continue
        for run in _cancelling_runs(steps, index, done):
            joined = _shared_segment(steps[run])
            if joined.stable(ENTRY):
                found += [_shared_segment((single,)) for single in steps[done : run.start]]
                found.append(joined)
                done = run.stop
                break
    found += [_shared_segment((single,)) for single in steps[done:]]
    return tuple(found)
