"""Impulse responses along a signal path, in float64, each with a proved bound on its own error.

A path with rate changes is not time-invariant but periodic, so it has one impulse response for each
phase of its input. They are the rows of one array, which is passed through the path's operators in
turn. Beside it goes `error`, a bound on the L1 distance to the exact, endless responses. Each
operator scales the error that it is given by its own L1 norm, and adds its own rounding error and
the tail that it cuts off. So the sum of the computed |h[n]|, plus `error`, bounds the true L1 norm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import fmpq_poly

from fixfilt.analysis.norms.gain import Gain
from fixfilt.analysis.norms.kernel import LANES, Recursion
from fixfilt.analysis.norms.long_loop import MAX_SAMPLES, LongLoop
from fixfilt.analysis.norms.polynomials import EPSILON, UNDERFLOW, nearest_floats
from fixfilt.analysis.norms.signal_flow import SHORT_NUMERATOR, Boxcar, Operator, SignalPath
from fixfilt.analysis.norms.transfer_function import TransferFunction
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.equations import Downsample, Upsample
from fixfilt.fixed.rounding import upward

_MAX_PRODUCTS = 1 << 32  # in one convolution


class TooLong(Exception):
    """The response would take too much memory or time to compute."""


@dataclass(frozen=True)
class ImpulseResponses:
    """Row k of `values` is the output for an impulse at input sample k.

    The rows cover one period of the path: `len(values)` input samples, which give `period` output
    samples. An impulse one period later gives the same response, one period later. The exact
    responses are within `error` of `values`, in the L1 norm over all rows.
    """

    values: Floats
    period: int = 1
    error: float = 0.0


IMPULSE = ImpulseResponses(np.ones((1, 1)))


@dataclass(frozen=True)
class PhaseSums:
    """The sums of a response's positive samples, negative samples and squares, by output phase."""

    sums: Floats
    """Of shape (3, period)."""
    terms: int
    """How many samples were added up, which bounds the rounding error of doing so."""
    error: float
    """That of the response."""

    @classmethod
    def of(cls, response: ImpulseResponses) -> "PhaseSums":
        values = response.values
        length = values.shape[1]
        periods = -(-length // response.period)
        columns = np.zeros((3, periods * response.period))
        positive = np.maximum(values, 0)
        for row, part in zip(columns, (positive, positive - values, values * values), strict=True):
            row[:length] = part.sum(axis=0)
        sums = columns.reshape(3, periods, response.period).sum(axis=1)
        return cls(sums, values.size, response.error)

    def gain(self, inherited_error: float = 0.0) -> Gain | None:
        """The bound, given the error that earlier segments pass on. None if a float overflowed."""
        positive, negative, squares = self.sums
        error = 1.01 * (self.error + inherited_error)  # 1.01 covers the rounding of the errors.
        summation = 1 + (self.terms + 8) * EPSILON
        parts = positive, negative, positive + negative
        bounds = [float(part.max()) * summation + error for part in parts]
        if not math.isfinite(sum(bounds)):
            return None
        # A response that was cut short says little of the power.
        power = float(squares.mean()) if error <= 0.05 * bounds[2] else math.nan
        return Gain(Fraction(bounds[0]), Fraction(bounds[1]), Fraction(bounds[2]), power)


def _check_size(samples: int, products: int = 0) -> None:
    if samples > MAX_SAMPLES or products > _MAX_PRODUCTS:
        raise TooLong


def _upsample(response: ImpulseResponses, factor: int) -> ImpulseResponses:
    rows, length = response.values.shape
    # The sums by phase that a `Recursion` keeps take room too.
    _check_size(max(rows * length, 3 * LANES * response.period // 4) * factor)
    values = np.zeros((rows, (length - 1) * factor + 1))
    values[:, ::factor] = response.values
    return ImpulseResponses(values, response.period * factor, response.error)


def _downsample(response: ImpulseResponses, factor: int) -> ImpulseResponses:
    """The period grows to a multiple of `factor`, and the rows repeat, each time a period later."""
    rows, length = response.values.shape
    period = response.period
    copies = factor // math.gcd(period, factor)
    last_shift = (copies - 1) * period
    kept = -(-(length + last_shift) // factor)
    _check_size(rows * max(copies * kept, (last_shift + kept * factor) // 2))
    padded = np.zeros((rows, last_shift + kept * factor))
    padded[:, last_shift : last_shift + length] = response.values
    windows = np.lib.stride_tricks.sliding_window_view(padded, (kept - 1) * factor + 1, axis=1)
    shifted = windows[:, last_shift::-period, ::factor]  # [row, copy, sample]
    values = shifted.swapaxes(0, 1).reshape(copies * rows, kept)
    return ImpulseResponses(values, period * copies // factor, response.error)


def _after_fir(
    response: ImpulseResponses, values: Floats, taps: int, l1_norm: float
) -> ImpulseResponses:
    """`values` with its error, if a FIR filter of so many nonzero taps made it from `response`."""
    rounding = (taps + 2) * EPSILON * float(np.abs(response.values).sum())
    error = (response.error + rounding) * l1_norm + UNDERFLOW
    return ImpulseResponses(values, response.period, error)


def _boxcar(response: ImpulseResponses, size: int) -> ImpulseResponses:
    """A moving sum in linear time, without the subtraction that would let errors build up.

    The samples are cut into chunks of `size`. A window is a suffix of one and a prefix of the next.
    """
    rows, length = response.values.shape
    _check_size(rows * (length + size))
    chunks = np.zeros((rows, -(-length // size) + 1, size))
    chunks.reshape(rows, -1)[:, :length] = response.values
    sums = chunks.cumsum(axis=2)
    sums[:, 1:, :-1] += chunks[:, :-1, :0:-1].cumsum(axis=2)[:, :, ::-1]
    return _after_fir(response, sums.reshape(rows, -1)[:, : length + size - 1], size, size)


@lru_cache(maxsize=256)
def taps_of(transfer: TransferFunction) -> Floats:
    """The numerator in floats. A long run of equal taps is converted once."""
    numerator = transfer.numerator
    if numerator == fmpq_poly([1] * numerator.length()) * numerator[0]:
        return np.repeat(nearest_floats([numerator[0]]), numerator.length())
    return nearest_floats(numerator.coeffs())


def _fir(response: ImpulseResponses, transfer: TransferFunction) -> ImpulseResponses:
    rows, length = response.values.shape
    taps = taps_of(transfer)
    delays = np.flatnonzero(taps)
    l1_norm = upward(transfer.gain.l1_norm)
    is_moving_sum = (taps[delays[0] :] == taps[-1]).all() and len(delays) > SHORT_NUMERATOR
    if is_moving_sum:
        summed = _boxcar(response, len(delays))
        values = np.pad(summed.values * taps[-1], ((0, 0), (delays[0], 0)))
        return _after_fir(summed, values, 1, l1_norm / len(delays))
    _check_size(rows * (length + len(taps)), rows * length * len(delays))
    if len(delays) > max(rows, len(taps) // 8):
        values = np.array([np.convolve(row, taps) for row in response.values])
    else:  # Sparse taps, or many rows.
        values = np.zeros((rows, length + len(taps) - 1))
        for delay in delays:
            values[:, delay : delay + length] += taps[delay] * response.values
    return _after_fir(response, values, len(delays), l1_norm)


@lru_cache(maxsize=8192)
def _recursion(transfers: tuple[TransferFunction, ...]) -> Recursion | None:
    """The filters over a common denominator, unless that makes them much longer."""
    common = fmpq_poly([1])
    for transfer in transfers:
        common *= transfer.denominator // common.gcd(transfer.denominator)
    common /= common[0]
    numerators = [each.numerator * (common // each.denominator) for each in transfers]
    max_degree = max(SHORT_NUMERATOR, *(transfer.poles for transfer in transfers))
    if max(poly.degree() for poly in [*numerators, common]) > max_degree:
        return None
    return Recursion(numerators, common)


def _run_recursion(
    response: ImpulseResponses,
    transfers: tuple[TransferFunction, ...],
    recursion: Recursion,
    max_length: int,
) -> tuple[list[PhaseSums], ImpulseResponses]:
    max_length = min(max_length, MAX_SAMPLES // len(response.values))
    values, sums, errors = recursion.run(response.values, response.period, max_length)
    if response.error:
        errors += [response.error * upward(transfer.gain.l1_norm) for transfer in transfers]
    each = [PhaseSums(part, values.size, error) for part, error in zip(sums, errors, strict=True)]
    return each, ImpulseResponses(values, response.period, errors[0])


def _long_loop(
    response: ImpulseResponses, transfer: TransferFunction, max_length: int
) -> ImpulseResponses:
    assert transfer.numerator == 1, "`filter_path` makes the zeros an operator of their own"
    rows = len(response.values)
    _check_size(rows * transfer.poles)
    loop = LongLoop.of(transfer.denominator)
    values, residual = loop.run(response.values, min(max_length, MAX_SAMPLES // rows))
    error = (response.error + residual) * upward(transfer.gain.l1_norm)
    return ImpulseResponses(values, response.period, error)


def _apply(response: ImpulseResponses, operator: Operator, max_length: int) -> ImpulseResponses:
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
    if operator.has_long_loop:
        return _long_loop(response, operator, max_length)
    if not operator.poles:
        return _fir(response, operator)
    recursion = _recursion((operator,))
    assert recursion, "`filter_path` makes a long numerator an operator of its own"
    return _run_recursion(response, (operator,), recursion, max_length)[1]


def propagate(
    response: ImpulseResponses, path: SignalPath, horizon: int | None = None
) -> ImpulseResponses:
    """The responses at the end of `path`.

    With a `horizon`, only what comes within that many input samples is kept, and the result's
    `error` is no bound.
    """

    def max_length() -> int:
        return (horizon // len(response.values) + 1) * response.period if horizon else MAX_SAMPLES

    with np.errstate(all="ignore"):  # After an overflow, `PhaseSums.gain` gives no bound.
        for operator in path:
            response = _apply(response, operator, max_length())
            if horizon:
                response = replace(response, values=response.values[:, : max_length()])
    return response


def apply_path(x: Floats, path: SignalPath) -> Floats:
    """The output of `path` for the signal `x`, over the same stretch of time."""
    for operator in path:
        if isinstance(operator, Downsample):
            x = x[:: operator.factor]
        elif isinstance(operator, Upsample):
            x = np.pad(x[:, None], ((0, 0), (0, operator.factor - 1))).ravel()
        else:
            y = _apply(ImpulseResponses(x[None]), operator, len(x)).values[0, : len(x)]
            x = np.pad(y, (0, len(x) - len(y)))
    return x


def sums_after(
    response: ImpulseResponses, paths: Sequence[SignalPath]
) -> tuple[list[PhaseSums], ImpulseResponses]:
    """The sums at the end of each of `paths`, and the whole response at the end of the first."""
    transfers = tuple(p[0] for p in paths if len(p) == 1 and isinstance(p[0], TransferFunction))
    with np.errstate(all="ignore"):
        # The signals of one section share its poles, so one pass usually serves them all.
        if len(transfers) == len(paths) <= LANES and (recursion := _recursion(transfers)):
            return _run_recursion(response, transfers, recursion, MAX_SAMPLES)
        first = propagate(response, paths[0])
        sums = [PhaseSums.of(first)]
        sums += [PhaseSums.of(propagate(response, path)) for path in paths[1:]]
        return sums, first
