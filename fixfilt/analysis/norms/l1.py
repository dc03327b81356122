"""Peak gains from the input and from every quantizer to every node, whatever the formats."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fixfilt.analysis.norms.gain import ZERO, Gain
from fixfilt.analysis.norms.impulse import IMPULSE, ImpulseResponses, Sums, TooLong, measure
from fixfilt.analysis.norms.signal_flow import (
    ENTRY,
    AnyStep,
    BlockWeights,
    Segment,
    SignalPath,
    route_gain,
    units,
)
from fixfilt.analysis.norms.transfer_function import TransferFunction
from fixfilt.errors import InputError, suggest
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.rounding import upward

OUTPUT = "output"


@dataclass(frozen=True)
class _Row:
    """From one source to every target of its own unit and of the units after it."""

    gains: tuple[Gain | None, ...]
    peaks: Floats


def _width(unit: Segment) -> int:
    return len(unit.nodes) or 1


def _silent(route: SignalPath) -> bool:
    return isinstance(route[0], TransferFunction) and not route[0]


def _through(
    response: ImpulseResponses, routes: Sequence[SignalPath | None]
) -> tuple[list[Sums | None], ImpulseResponses | None]:
    """The sums at each target of a unit, and the response at its output, where there are any."""
    live = {i: route for i, route in reversed(list(enumerate(routes))) if route}
    live = {i: route for i, route in live.items() if not _silent(route)}
    try:
        sums, leaving = measure(response, list(live.values())) if live else ([], None)
    except TooLong:
        return [None] * len(routes), None
    found = dict(zip(live, sums, strict=True))
    return [found.get(i) for i in range(len(routes))], leaving if len(routes) - 1 in live else None


def _best(followed: Gain | None, first: Gain | None, second: Gain | None) -> Gain | None:
    """The better of a response that was followed, and the product of its two halves' gains."""
    if first is None or second is None:
        return None
    if not (first.l1_norm and second.l1_norm):
        return ZERO
    if followed is None:
        return first.then(second)
    # Exact products are costly, and help only where they are about as good.
    if upward(first.l1_norm) * upward(second.l1_norm) > 1.001 * upward(followed.l1_norm):
        return followed
    return followed.tightened(first.then(second))


class _Tail:
    """A unit and all that follows it."""

    def __init__(self, unit: Segment, rest: "_Tail | None") -> None:
        self.unit, self.rest = unit, rest
        self.width: int = _width(unit) + (rest.width if rest else 0)
        self._rows: dict[str, _Row] = {}

    def row(self, source: str) -> _Row:
        if source not in self._rows:
            pending, tail = [], self.rest
            while tail and ENTRY not in tail._rows:
                pending.append(tail)
                tail = tail.rest
            for tail in reversed(pending):  # From the end, so that a long chain does not recurse.
                tail.row(ENTRY)
            gains = tuple(self._follow(source))
            peaks = np.array([upward(gain.l1_norm) if gain else math.inf for gain in gains])
            self._rows[source] = _Row(gains, peaks)
        return self._rows[source]

    def _follow(self, source: str) -> list[Gain | None]:
        routes = self.unit.routes(source)
        sums, response = _through(IMPULSE, routes)
        gains: list[Gain | None] = []
        for route, found in zip(routes, sums, strict=True):
            closed = route and (ZERO if _silent(route) else route_gain(route))
            followed = found.gain() if found else None
            gains.append(followed.tightened(closed) if followed and closed else closed or None)
        own, leaving = len(gains), gains[-1]
        # What one unit gets wrong reaches each later node through the true gain in between.
        inherited, tail = np.zeros(self.width), self.rest
        while self.rest and tail:
            onward, start = tail.row(ENTRY), len(gains)
            if response is None:
                return gains + [_best(None, gains[-1], gain) for gain in onward.gains]
            with np.errstate(all="ignore"):
                inherited[start:] += response.error * onward.peaks
            arriving, direct = gains[-1], self.rest.row(ENTRY).gains
            sums, response = _through(replace(response, error=0.0), tail.unit.routes(ENTRY))
            for index, found in enumerate(sums):
                followed = found.gain(inherited[start + index]) if found else None
                followed = _best(followed, arriving, onward.gains[index])
                gains.append(_best(followed, leaving, direct[start + index - own]))
            tail = tail.rest
        return gains


_tail = lru_cache(maxsize=4096)(_Tail)


class Gains:
    """A source is "input", `block.x`, or `block.node` for an error added at that node.

    A target is `block.node` or "output". Each source's gains are computed when first asked for.
    """

    def __init__(self, chain: Iterable[AnyStep | BlockWeights]) -> None:
        self.units = units(chain)
        self.nodes = tuple(node for unit in self.units for node in unit.nodes)
        self._tails: list[_Tail] = []
        for unit in reversed(self.units):
            self._tails.insert(0, _tail(unit, self._tails[0] if self._tails else None))
        self._sources = {name: tail for tail in reversed(self._tails) for name in tail.unit.sources}
        # A target's place is counted from the end, where all rows agree.
        self._targets = {
            node: index - tail.width
            for tail in self._tails
            for index, node in enumerate(tail.unit.nodes)
        } | {OUTPUT: -1}

    def _check(self, source: str, target: str) -> None:
        for name, known in (source, self._sources), (target, self._targets):
            if name not in known:
                raise InputError(f"there is no signal {name!r}. {suggest(name, known)}")

    def gain(self, source: str, target: str = OUTPUT) -> Gain | None:
        """None if no bound is known: a pole on or outside the unit circle lies in between."""
        self._check(source, target)
        tail, place = self._sources[source], self._targets[target]
        return tail.row(source).gains[place] if -place <= tail.width else ZERO

    def l1_norm(self, source: str, target: str = OUTPUT) -> float:
        """An upper bound on the L1 norm, which is infinite if no bound is known."""
        gain = self.gain(source, target)
        return upward(gain.l1_norm) if gain else math.inf

    def entering(self, index: int, target: str = OUTPUT) -> Gain | None:
        """From the input of unit `index` to a target in that unit or after it."""
        return self._tails[index].row(ENTRY).gains[self._targets[target]]

    def route(self, source: str, target: str = OUTPUT) -> SignalPath | None:
        """The exact operators from a source to a target that does not come before it."""
        self._check(source, target)
        whole: SignalPath = ()
        tail: _Tail | None = self._sources[source]
        while tail and -self._targets[target] <= tail.width:
            routes = tail.unit.routes(ENTRY if whole else source)
            route = routes[min(self._targets[target] + tail.width, len(routes) - 1)]
            if route is None:
                return None
            whole, tail = whole + route, tail.rest
        return whole


def gains(steps: Iterable[AnyStep]) -> Gains:
    """The gains of blocks or drafts and rate changes. Work on equal weights is never repeated."""
    return Gains(steps)
