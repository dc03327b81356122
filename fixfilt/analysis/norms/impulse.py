"""Impulse responses through a chain with rate changes, each with a bound on its own error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import fmpq_poly

from fixfilt.analysis.norms.gain import Gain
from fixfilt.analysis.norms.kernel import EPSILON, WIDTH, Recursion, nearest_floats
from fixfilt.analysis.norms.signal_flow import SHORT, Boxcar, Operator, SignalPath
from fixfilt.analysis.norms.transfer_function import TransferFunction
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.equations import Downsample, Upsample
from fixfilt.fixed.rounding import upward

MAX_SAMPLES = 1 << 25
_MAX_PRODUCTS = 1 << 32  # in one convolution


class TooLong(Exception):
    """The response would take too much memory or time to follow."""


@dataclass(frozen=True)
class ImpulseResponses:
    """Row a answers an impulse at sample a of the source.

    An impulse `len(values)` samples later gives the same answer `period` samples later. The exact
    response, which may never end, is within `error` of `values` in the L1 norm over all rows.
    """

    values: Floats
    period: int = 1
    error: float = 0.0


IMPULSE = ImpulseResponses(np.ones((1, 1)))


@dataclass(frozen=True)
class Sums:
    """A response's positive part, negative part and squares, by phase: shape (3, period)."""

    parts: Floats
    terms: int
    error: float

    @classmethod
    def of(cls, response: ImpulseResponses) -> "Sums":
        values, period = response.values, response.period
        parts = np.zeros((3, -(-values.shape[1] // period) * period))
        above = np.maximum(values, 0)
        for row, part in zip(parts, (above, above - values, values * values), strict=True):
            row[: values.shape[1]] = part.sum(axis=0)
        return cls(parts.reshape(3, -1, period).sum(axis=1), values.size, response.error)

    def gain(self, inherited: float = 0.0) -> Gain | None:
        """The bound, given the error that earlier units pass on. None if a float overflowed."""
        above, below, squares = self.parts
        error, growth = 1.01 * (self.error + inherited), 1 + (self.terms + 8) * EPSILON
        sums = [float(part.max()) * growth + error for part in (above, below, above + below)]
        if not math.isfinite(sum(sums)):
            return None
        positive, negative, peak = map(Fraction, sums)
        settled = error <= 0.05 * sums[2]
        return Gain(positive, negative, peak, float(squares.mean()) if settled else math.nan)


def _afford(samples: int, products: int = 0) -> None:
    if samples > MAX_SAMPLES or products > _MAX_PRODUCTS:
        raise TooLong


def _upsample(response: ImpulseResponses, factor: int) -> ImpulseResponses:
    rows, length = response.values.shape
    _afford(max(rows * length, 3 * WIDTH * response.period // 4) * factor)
    values = np.zeros((rows, (length - 1) * factor + 1))
    values[:, ::factor] = response.values
    return ImpulseResponses(values, response.period * factor, response.error)


def _downsample(response: ImpulseResponses, factor: int) -> ImpulseResponses:
    """Each impulse that meets the downsampler in a new phase gets a row of its own."""
    (rows, length), period = response.values.shape, response.period
    copies = factor // math.gcd(period, factor)
    lead = (copies - 1) * period
    kept = -(-(length + lead) // factor)
    _afford(rows * max(copies * kept, (lead + kept * factor) // 2))
    padded = np.zeros((rows, lead + kept * factor))
    padded[:, lead : lead + length] = response.values
    windows = np.lib.stride_tricks.sliding_window_view(padded, (kept - 1) * factor + 1, axis=1)
    values = windows[:, lead::-period, ::factor].swapaxes(0, 1).reshape(copies * rows, kept)
    return ImpulseResponses(values, period * copies // factor, response.error)


def _convolved(
    response: ImpulseResponses, values: Floats, terms: int, peak: float
) -> ImpulseResponses:
    slip = (terms + 2) * EPSILON * float(np.abs(response.values).sum())
    return ImpulseResponses(values, response.period, (response.error + slip) * peak + 1e-290)


def _boxcar(response: ImpulseResponses, size: int) -> ImpulseResponses:
    """Each window is the end of one stretch of `size` samples and the start of the next."""
    rows, length = response.values.shape
    _afford(rows * (length + size))
    padded = np.zeros((rows, -(-length // size) + 1, size))
    padded.reshape(rows, -1)[:, :length] = response.values
    sums = padded.cumsum(axis=2)
    sums[:, 1:, :-1] += padded[:, :-1, :0:-1].cumsum(axis=2)[:, :, ::-1]
    return _convolved(response, sums.reshape(rows, -1)[:, : length + size - 1], size, size)


@lru_cache(maxsize=256)
def taps_of(ratio: TransferFunction) -> Floats:
    """The numerator in floats. A long run of equal taps is converted once."""
    top = ratio.numerator
    if top == fmpq_poly([1] * top.length()) * top[0]:
        return np.repeat(nearest_floats([top[0]]), top.length())
    return nearest_floats(top.coeffs())


def _fir(response: ImpulseResponses, ratio: TransferFunction) -> ImpulseResponses:
    taps, (rows, length) = taps_of(ratio), response.values.shape
    used, peak = np.flatnonzero(taps), upward(ratio.gain.l1_norm)
    if (taps[used[0] :] == taps[-1]).all() and len(used) > SHORT:
        summed = _boxcar(response, len(used))
        values = np.pad(summed.values * taps[-1], ((0, 0), (used[0], 0)))
        return _convolved(summed, values, 1, peak / len(used))
    _afford(rows * (length + len(taps)), rows * length * len(used))
    if len(used) > max(rows, len(taps) // 8):
        values = np.array([np.convolve(row, taps) for row in response.values])
    else:
        values = np.zeros((rows, length + len(taps) - 1))
        for delay in used:
            values[:, delay : delay + length] += taps[delay] * response.values
    return _convolved(response, values, len(used), peak)


@lru_cache(maxsize=8192)
def _recursion(ratios: tuple[TransferFunction, ...]) -> Recursion | None:
    """The filters over a common denominator, unless that makes them much longer."""
    common = fmpq_poly([1])
    for ratio in ratios:
        common *= ratio.denominator // common.gcd(ratio.denominator)
    common /= common[0]
    tops = [ratio.numerator * (common // ratio.denominator) for ratio in ratios]
    longest = max(SHORT, *(ratio.poles for ratio in ratios))
    if max(top.degree() for top in [*tops, common]) > longest:
        return None
    return Recursion(tops, common)


def _run(
    response: ImpulseResponses,
    ratios: tuple[TransferFunction, ...],
    recursion: Recursion,
    longest: int,
) -> tuple[list[Sums], ImpulseResponses]:
    longest = min(longest, MAX_SAMPLES // len(response.values))
    values, parts, errors = recursion.run(response.values, response.period, longest)
    if response.error:
        errors += [response.error * upward(ratio.gain.l1_norm) for ratio in ratios]
    sums = [Sums(part, values.size, error) for part, error in zip(parts, errors, strict=True)]
    return sums, ImpulseResponses(values, response.period, errors[0])


def _apply(response: ImpulseResponses, operator: Operator, longest: int) -> ImpulseResponses:
    if isinstance(operator, Upsample):
        return _upsample(response, operator.factor)
    if isinstance(operator, Downsample):
        return _downsample(response, operator.factor)
    if isinstance(operator, Boxcar):
        return _boxcar(response, operator.length)
    if not operator:
        return ImpulseResponses(np.zeros((len(response.values), 1)), response.period)
    if operator.order == 0 and operator.numerator == 1:
        return response
    recursion = _recursion((operator,)) if operator.poles else None
    if recursion is None:
        return _fir(response, operator)
    return _run(response, (operator,), recursion, longest)[1]


def follow(
    response: ImpulseResponses, route: SignalPath, horizon: int | None = None
) -> ImpulseResponses:
    """The response after `route`.

    With a `horizon`, only what comes within that many source samples is kept; `error` is then void.
    """

    def longest() -> int:
        return (horizon // len(response.values) + 1) * response.period if horizon else MAX_SAMPLES

    with np.errstate(all="ignore"):  # An overflow shows in the sums, and voids them.
        for operator in route:
            response = _apply(response, operator, longest())
            if horizon:
                response = replace(response, values=response.values[:, : longest()])
    return response


def filtered(x: Floats, route: SignalPath) -> Floats:
    """What `route` makes of the signal `x`, for as long as that lasts."""
    for operator in route:
        if isinstance(operator, Downsample):
            x = x[:: operator.factor]
        elif isinstance(operator, Upsample):
            x = np.pad(x[:, None], ((0, 0), (0, operator.factor - 1))).ravel()
        else:
            y = _apply(ImpulseResponses(x[None]), operator, len(x)).values[0, : len(x)]
            x = np.pad(y, (0, len(x) - len(y)))
    return x


def measure(
    response: ImpulseResponses, routes: Sequence[SignalPath]
) -> tuple[list[Sums], ImpulseResponses]:
    """The sums after each of `routes`, and the whole response after the first."""
    ratios = tuple(r[0] for r in routes if len(r) == 1 and isinstance(r[0], TransferFunction))
    with np.errstate(all="ignore"):
        if len(ratios) == len(routes) <= WIDTH and (recursion := _recursion(ratios)):
            return _run(response, ratios, recursion, MAX_SAMPLES)
        first = follow(response, routes[0])
        return [Sums.of(first), *(Sums.of(follow(response, r)) for r in routes[1:])], first
