"""Proved upper bounds on the L1 norm from the input, and from every quantizer, to every signal.

If |x[n]| <= 1, a linear filter's output is at most Σ|h[n]|, and the input that has the signs of h,
reversed in time, comes as close to that as one likes. So the L1 norm of the impulse response h is
the worst-case peak gain, on which all ranges and error bounds rest. It is an infinite sum, and a
float sum of its start is too small, so every figure here includes all that was left out:

1. `signal_flow` turns the equations into exact transfer functions, segment by segment.
2. `impulse` propagates an impulse through one segment after another, so that a zero which cancels a
   later peak counts. It carries a bound on its own rounding errors and on the tail that it cut off.
3. The error that one segment leaves reaches each later signal through the gain in between. That
   gain is known already, because the chain is worked from its end.
4. The gain of a cascade is at most the product of its parts' gains. That bound is used where it is
   the tighter one, and where a response is too long to compute.

Only the weights matter, not the formats, so work on equal weights is cached and never repeated.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fixfilt.analysis.norms.gain import ZERO, Gain
from fixfilt.analysis.norms.impulse import IMPULSE, ImpulseResponses, PhaseSums, TooLong, sums_after
from fixfilt.analysis.norms.signal_flow import (
    ENTRY,
    AnyStep,
    BlockWeights,
    Segment,
    SignalPath,
    closed_form_gain,
    segments,
)
from fixfilt.analysis.norms.stability import UNDECIDED, all_stable
from fixfilt.analysis.norms.transfer_function import MAX_CLOSED_FORM_POLES, TransferFunction
from fixfilt.errors import InputError, suggest
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.rounding import upward

OUTPUT = "output"

UNSTABLE = "a pole is on or outside the unit circle"
_NO_PROOF = (
    f"a block with more than {MAX_CLOSED_FORM_POLES} poles is stable, "
    "but too slow or too ill-conditioned to find a bound for"
)


def _is_zero(path: SignalPath) -> bool:
    return isinstance(path[0], TransferFunction) and not path[0]


def _through_segment(
    response: ImpulseResponses, paths: Sequence[SignalPath | None]
) -> tuple[list[PhaseSums | None], ImpulseResponses | None]:
    """The sums at each target of a segment, and the response at its output.

    Each is None if its path is zero or unbounded, or if the response is too long to compute.
    """
    # The output comes first, because `sums_after` keeps the response of its first path.
    numbered = reversed(list(enumerate(paths)))
    wanted = {index: path for index, path in numbered if path and not _is_zero(path)}
    if not wanted:
        return [None] * len(paths), None
    try:
        sums, first = sums_after(response, list(wanted.values()))
    except TooLong:
        return [None] * len(paths), None
    found = dict(zip(wanted, sums, strict=True))
    at_output = first if len(paths) - 1 in wanted else None
    return [found.get(index) for index in range(len(paths))], at_output


def _gain_within_segment(path: SignalPath | None, sums: PhaseSums | None) -> Gain | None:
    if path is None:
        return None
    closed_form = ZERO if _is_zero(path) else closed_form_gain(path)
    summed = sums.gain() if sums else None
    return summed.tightened(closed_form) if summed else closed_form


def _or_product(summed: Gain | None, first: Gain | None, second: Gain | None) -> Gain | None:
    """The better of a summed response's gain, and the product of its two halves' gains."""
    if first is None or second is None:
        return None
    if not (first.l1_norm and second.l1_norm):
        return ZERO
    if summed is None:
        return first.then(second)
    # Exact products are costly, and help only where they are about as good.
    if upward(first.l1_norm) * upward(second.l1_norm) > 1.001 * upward(summed.l1_norm):
        return summed
    return summed.tightened(first.then(second))


@dataclass(frozen=True)
class _SourceGains:
    """From one source to every target of its own segment and of the segments after it."""

    gains: tuple[Gain | None, ...]
    l1_norms: Floats


class _Suffix:
    """A segment and all that follows it. Chains that end alike share their suffixes."""

    def __init__(self, segment: Segment, rest: "_Suffix | None") -> None:
        self.segment = segment
        self.rest = rest
        self.target_count: int = segment.target_count + (rest.target_count if rest else 0)
        self._known: dict[str, _SourceGains] = {}

    def gains_from(self, source: str) -> _SourceGains:
        if source not in self._known:
            pending = []
            later = self.rest
            while later and ENTRY not in later._known:
                pending.append(later)
                later = later.rest
            for later in reversed(pending):  # From the end, so that a long chain does not recurse.
                later.gains_from(ENTRY)
            gains = tuple(self._compute(source))
            l1_norms = np.array([upward(gain.l1_norm) if gain else math.inf for gain in gains])
            self._known[source] = _SourceGains(gains, l1_norms)
        return self._known[source]

    def _compute(self, source: str) -> list[Gain | None]:
        paths = self.segment.paths(source)
        sums, response = _through_segment(IMPULSE, paths)
        gains = [_gain_within_segment(*each) for each in zip(paths, sums, strict=True)]
        if self.rest is None:
            return gains
        # Each later gain is also split in two at the end of this segment.
        to_own_output = gains[-1]
        from_own_output = iter(self.rest.gains_from(ENTRY).gains)
        inherited_errors = np.zeros(self.target_count)
        later: _Suffix | None = self.rest
        while later:
            to_entry = gains[-1]
            from_entry = later.gains_from(ENTRY)
            if response is None:
                return gains + [_or_product(None, to_entry, gain) for gain in from_entry.gains]
            with np.errstate(all="ignore"):
                inherited_errors[len(gains) :] += response.error * from_entry.l1_norms
            response = replace(response, error=0.0)
            sums, response = _through_segment(response, later.segment.paths(ENTRY))
            for found, onward in zip(sums, from_entry.gains, strict=False):
                gain = found.gain(inherited_errors[len(gains)]) if found else None
                gain = _or_product(gain, to_entry, onward)
                gains.append(_or_product(gain, to_own_output, next(from_own_output)))
            later = later.rest
        return gains


_shared_suffix = lru_cache(maxsize=4096)(_Suffix)


class L1Norms:
    """The gains between the signals of a chain of blocks or drafts and rate changes.

    A source is "input", `block.x`, or `block.node` for an error added at that node. A target is
    `block.node` or "output". Each source's gains are computed when first asked for.
    """

    def __init__(self, chain: Iterable[AnyStep | BlockWeights]) -> None:
        self.segments = segments(chain)
        self.nodes = tuple(node for segment in self.segments for node in segment.nodes)
        self._suffixes: list[_Suffix] = []
        self._sources: dict[str, _Suffix] = {}
        # A target's index is negative: it counts from the end, where all suffixes agree.
        self._targets = {OUTPUT: -1}
        suffix = None
        for segment in reversed(self.segments):
            suffix = _shared_suffix(segment, suffix)
            self._suffixes.insert(0, suffix)
            self._sources |= dict.fromkeys(segment.sources, suffix)
            for index, node in enumerate(segment.nodes):
                self._targets[node] = index - suffix.target_count

    def _check(self, source: str, target: str) -> None:
        for name, known in (source, self._sources), (target, self._targets):
            if name not in known:
                raise InputError(f"there is no signal {name!r}. {suggest(name, known)}")

    def gain(self, source: str, target: str = OUTPUT) -> Gain | None:
        """None if no bound is known: see `why_unbounded`."""
        self._check(source, target)
        suffix = self._sources[source]
        index = self._targets[target]
        if -index > suffix.target_count:  # The target comes before the source.
            return ZERO
        return suffix.gains_from(source).gains[index]

    def l1_norm(self, source: str, target: str = OUTPUT) -> float:
        """An upper bound on the L1 norm, which is infinite if no bound is known."""
        gain = self.gain(source, target)
        return upward(gain.l1_norm) if gain else math.inf

    def gain_from_segment(self, index: int, target: str = OUTPUT) -> Gain | None:
        """From the input of segment `index` to a target in that segment or after it."""
        return self._suffixes[index].gains_from(ENTRY).gains[self._targets[target]]

    def signal_path(self, source: str, target: str = OUTPUT) -> SignalPath | None:
        """The exact operators from a source to a target that does not come before it."""
        self._check(source, target)
        index = self._targets[target]
        whole: SignalPath = ()
        suffix: _Suffix | None = self._sources[source]
        while suffix and -index <= suffix.target_count:
            paths = suffix.segment.paths(source)
            # To the target if it is in this segment, and else to the segment's output.
            path = paths[min(index + suffix.target_count, len(paths) - 1)]
            if path is None:
                return None
            whole += path
            source = ENTRY
            suffix = suffix.rest
        return whole

    def stable(self, source: str) -> bool | None:
        """Whether each segment from `source` to the output is stable. None: it is not decided."""
        suffix = self._sources[source]
        answers = [suffix.segment.stable(source)]
        while suffix.rest:
            suffix = suffix.rest
            answers.append(suffix.segment.stable(ENTRY))
        return all_stable(answers)

    def why_unbounded(self, sources: Iterable[str]) -> str | None:
        """Why some of `sources` have no gain to the output, as a clause. None if all have one."""
        answers = [self.stable(source) for source in sources if self.gain(source) is None]
        if not answers:
            return None
        return {False: UNSTABLE, None: UNDECIDED, True: _NO_PROOF}[all_stable(answers)]
