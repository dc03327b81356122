"""The worst-case effect of quantized coefficients: a bound on the L1 norm of h_built - h_ideal.

In exact arithmetic the equations and the designed filter are both linear, so their outputs differ
by the input filtered with the difference of their impulse responses. If the two multiply out to the
same exact transfer function, that is zero. Otherwise both responses are computed, each with a bound
on its own error (`norms.impulse`), and subtracted; those bounds are added to the result. Where they
cannot be computed, the triangle inequality gives the sum of the two filters' own norms.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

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
    LinearStep,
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


def _difference_equations(linear: Linear) -> Iterator[list[tuple[str, int, Fraction]]]:
    """For each factor of the filter, the (signal, delay, weight) terms of its output y."""
    if linear.taps:
        yield [(INPUT, delay, Fraction(tap)) for delay, tap in enumerate(linear.taps)]
    for length in linear.boxcars:
        yield [(INPUT, 0, _ONE), (INPUT, length, -_ONE), ("y", 1, _ONE)]
    for row in linear.sos:
        b0, b1, b2, _, a1, a2 = (Fraction(value) / Fraction(row[3]) for value in row)
        yield [(INPUT, 0, b0), (INPUT, 1, b1), (INPUT, 2, b2), ("y", 1, -a1), ("y", 2, -a2)]
    yield [(INPUT, 0, linear.gain)]


def _as_steps(filters: Sequence[Linear]) -> list[LinearStep]:
    steps: list[LinearStep] = []
    for linear in filters:
        if linear.up > 1:
            steps.append(Upsample(linear.up))
        for terms in _difference_equations(linear):
            steps.append(BlockWeights(f"b{len(steps)}", (("y", tuple(terms)),)))
        if linear.down > 1:
            steps.append(Downsample(linear.down))
    return steps


class _UpFilterDown(NamedTuple):
    """Upsample, filter at the high rate, downsample."""

    up: int = 1
    numerator: Any = fmpq_poly([1])
    denominator: Any = fmpq_poly([1])
    down: int = 1

    @property
    def degree(self) -> int:
        return int(max(self.numerator.degree(), self.denominator.degree()))


def _expanded(poly: Any, factor: int) -> Any:
    """P(z^factor). By the noble identities, that is P moved to a rate `factor` times as high."""
    return fmpq_poly(poly.numer().inflate(factor), poly.denom())


def _multiplied_out(path: SignalPath) -> list[_UpFilterDown] | None:
    """The path in the fewest stages, so that equal filters compare equal. None if too long."""
    finished = []
    stage = _UpFilterDown()
    for operator in path:
        if isinstance(operator, Downsample):
            stage = stage._replace(down=stage.down * operator.factor)
        elif isinstance(operator, Upsample):
            if stage.down > 1 and operator.factor > 1:
                finished.append(stage)
                stage = _UpFilterDown()
            if stage.degree * operator.factor > _MAX_DEGREE:
                return None
            stage = stage._replace(
                up=stage.up * operator.factor,
                numerator=_expanded(stage.numerator, operator.factor),
                denominator=_expanded(stage.denominator, operator.factor),
            )
        else:
            order = operator.length if isinstance(operator, Boxcar) else operator.order
            if stage.degree + order * stage.down > _MAX_DEGREE:
                return None
            factor = TransferFunction.of([1] * order) if isinstance(operator, Boxcar) else operator
            stage = stage._replace(
                numerator=stage.numerator * _expanded(factor.numerator, stage.down),
                denominator=stage.denominator * _expanded(factor.denominator, stage.down),
            )
    return [*finished, stage]


def _impulse_responses(norms: L1Norms) -> ImpulseResponses:
    """Of a whole chain. Each segment's error counts with the gain from there to the output."""
    response = IMPULSE
    inherited_error = 0.0
    for index, segment in enumerate(norms.segments):
        to_output = norms.gain_from_segment(index)
        path = segment.paths(ENTRY)[-1]
        assert to_output and path
        inherited_error += response.error * upward(to_output.l1_norm)
        response = propagate(replace(response, error=0.0), path)
    return replace(response, error=response.error + inherited_error)


def _subtracted(built: L1Norms, ideal: L1Norms) -> Gain | None:
    """None if the responses are too long, or differ in their periods."""
    try:
        first, second = _impulse_responses(built), _impulse_responses(ideal)
    except TooLong:
        return None
    if (len(first.values), first.period) != (len(second.values), second.period):
        return None
    values = np.zeros((len(first.values), max(first.values.shape[1], second.values.shape[1])))
    values[:, : first.values.shape[1]] = first.values
    values[:, : second.values.shape[1]] -= second.values
    error = first.error + second.error + EPSILON * float(np.abs(values).sum())
    return PhaseSums.of(ImpulseResponses(values, first.period, error)).gain()


@lru_cache(maxsize=256)
def _difference(built_segments: tuple[Segment, ...], ideals: tuple[Linear, ...]) -> Gain | None:
    built = L1Norms(step for segment in built_segments for step in segment.steps)
    ideal = L1Norms(_as_steps(ideals))
    built_gain, ideal_gain = built.gain(ENTRY), ideal.gain(ENTRY)
    if built_gain is None or ideal_gain is None:
        return None
    exact = _multiplied_out(built.signal_path(ENTRY) or ())
    if exact is not None and exact == _multiplied_out(ideal.signal_path(ENTRY) or ()):
        return ZERO
    triangle = Gain(
        built_gain.positive + ideal_gain.negative,
        built_gain.negative + ideal_gain.positive,
        built_gain.l1_norm + ideal_gain.l1_norm,
    )
    subtracted = _subtracted(built, ideal)
    return subtracted.tightened(triangle) if subtracted else triangle


def coefficient_error(steps: Iterable[AnyStep], ideals: Sequence[Linear]) -> Gain | None:
    """The gain of `steps` less the chain of `ideals`; None if either has no bound."""
    return _difference(segments(steps), tuple(ideals))
