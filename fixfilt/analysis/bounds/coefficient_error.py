"""How far the equations, in exact arithmetic, can be from the filter that was designed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import fmpq_poly

from fixfilt.analysis.norms.gain import ZERO, Gain
from fixfilt.analysis.norms.impulse import IMPULSE, ImpulseResponses, PhaseSums, TooLong, propagate
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.polynomials import EPSILON
from fixfilt.analysis.norms.signal_flow import (
    ENTRY,
    AnyStep,
    BlockWeights,
    Boxcar,
    Segment,
    SignalPath,
    segments,
)
from fixfilt.analysis.norms.transfer_function import TransferFunction
from fixfilt.fixed.equations import INPUT, Downsample, Upsample
from fixfilt.fixed.linear import Linear
from fixfilt.fixed.rounding import upward

_ONE = Fraction(1)
_MAX_DEGREE = 1 << 18  # of a filter that is multiplied out


def _terms(linear: Linear) -> Iterator[list[tuple[str, int, Fraction]]]:
    if linear.taps:
        yield [(INPUT, delay, Fraction(tap)) for delay, tap in enumerate(linear.taps)]
    for length in linear.boxcars:
        yield [(INPUT, 0, _ONE), (INPUT, length, -_ONE), ("y", 1, _ONE)]
    for row in linear.sos:
        b0, b1, b2, _, a1, a2 = (Fraction(value) / Fraction(row[3]) for value in row)
        yield [(INPUT, 0, b0), (INPUT, 1, b1), (INPUT, 2, b2), ("y", 1, -a1), ("y", 2, -a2)]
    yield [(INPUT, 0, linear.gain)]


def _chain(ideals: Sequence[Linear]) -> list[BlockWeights | Upsample | Downsample]:
    steps: list[BlockWeights | Upsample | Downsample] = []
    for linear in ideals:
        steps += [Upsample(linear.up)] * (linear.up > 1)
        for terms in _terms(linear):
            steps.append(BlockWeights(f"b{len(steps)}", (("y", tuple(terms)),)))
        steps += [Downsample(linear.down)] * (linear.down > 1)
    return steps


def _multiplied_out(route: SignalPath) -> list[tuple] | None:
    """The route as the fewest upfirdn stages (up, numerator, denominator, down)."""
    stages, (up, top, bottom, down) = [], (1, fmpq_poly([1]), fmpq_poly([1]), 1)

    def spaced(poly: fmpq_poly, by: int) -> fmpq_poly:
        return fmpq_poly(poly.numer().inflate(by), poly.denom())

    for operator in route:
        if isinstance(operator, Downsample):
            down *= operator.factor
            continue
        if isinstance(operator, Upsample):
            if down > 1 and operator.factor > 1:
                stages.append((up, top, bottom, down))
                up, top, bottom, down = 1, fmpq_poly([1]), fmpq_poly([1]), 1
            if max(top.degree(), bottom.degree()) * operator.factor > _MAX_DEGREE:
                return None
            up *= operator.factor
            top, bottom = spaced(top, operator.factor), spaced(bottom, operator.factor)
            continue
        order = operator.length if isinstance(operator, Boxcar) else operator.order
        if max(top.degree(), bottom.degree()) + order * down > _MAX_DEGREE:
            return None
        ratio = TransferFunction.of([1] * order) if isinstance(operator, Boxcar) else operator
        top, bottom = top * spaced(ratio.numerator, down), bottom * spaced(ratio.denominator, down)
    return [*stages, (up, top, bottom, down)]


def _response(chain: L1Norms) -> ImpulseResponses:
    response, inherited = IMPULSE, 0.0
    for index, unit in enumerate(chain.segments):
        onward, route = chain.gain_from_segment(index), unit.paths(ENTRY)[-1]
        assert onward and route
        inherited += response.error * upward(onward.l1_norm)
        response = propagate(replace(response, error=0.0), route)
    return replace(response, error=response.error + inherited)


@lru_cache(maxsize=256)
def _difference(built: tuple[Segment, ...], ideals: tuple[Linear, ...]) -> Gain | None:
    chains = L1Norms(step for unit in built for step in unit.steps), L1Norms(_chain(ideals))
    ours, theirs = (chain.gain(ENTRY) for chain in chains)
    if ours is None or theirs is None:
        return None
    exact = [_multiplied_out(chain.signal_path(ENTRY) or ()) for chain in chains]
    if exact[0] is not None and exact[0] == exact[1]:
        return ZERO
    apart = Gain(
        ours.positive + theirs.negative,
        ours.negative + theirs.positive,
        ours.l1_norm + theirs.l1_norm,
    )
    try:
        first, second = map(_response, chains)
    except TooLong:
        return apart
    if (len(first.values), first.period) != (len(second.values), second.period):
        return apart
    values = np.zeros((len(first.values), max(first.values.shape[1], second.values.shape[1])))
    values[:, : first.values.shape[1]] = first.values
    values[:, : second.values.shape[1]] -= second.values
    error = first.error + second.error + EPSILON * float(np.abs(values).sum())
    found = PhaseSums.of(ImpulseResponses(values, first.period, error)).gain()
    return found.tightened(apart) if found else apart


def coefficient_error(steps: Iterable[AnyStep], ideals: Sequence[Linear]) -> Gain | None:
    """The gain of `steps` less the chain of `ideals`; None if either is unbounded."""
    return _difference(segments(steps), tuple(ideals))
