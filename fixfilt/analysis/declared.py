"""Holds the linear filter that a stage declares to the one that its equations compute.

The response, the requirements and the scipy reference all read `Stage.quantized`. They speak of the
hardware only if that is the equations' own transfer function, so every design is checked when it is
made or loaded. Both filters are evaluated around every pole and zero. They may differ by what
rounding their coefficients to float64 can cause, which is estimated at each frequency.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fixfilt.analysis.norms.signal_flow import Boxcar, Operator, segments, steady_gain
from fixfilt.analysis.norms.transfer_function import TransferFunction
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.equations import Downsample, Step, Upsample
from fixfilt.fixed.linear import Linear
from fixfilt.response.frequency import Response
from fixfilt.text import number, si

_ROUNDING = 64 * np.finfo(float).eps  # of each coefficient, and of each step of an evaluation
_LOOSEST = 1e-9  # Relative. A structure may have found its sections by factoring a polynomial.
_MOST_POINTS = 512
_SHORT = 64  # A polynomial with more coefficients is summed term by term, at fewer points.
_FEW_POINTS = 8
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples avoid the nulls of running sums.


class _Value(NamedTuple):
    """A response at some frequencies, and how far rounding may have moved it."""

    gain: Complexes
    error: Floats

    def times(self, other: "_Value") -> "_Value":
        error = self.error * (np.abs(other.gain) + other.error) + other.error * np.abs(self.gain)
        return _Value(self.gain * other.gain, error)


def _polynomial(coefficients: Floats, f: Floats) -> _Value:
    """In powers of 1/z, at frequencies in cycles per sample."""
    if len(coefficients) > _SHORT * len(f):
        delays = np.arange(len(coefficients))
        gain = np.array([coefficients @ np.exp(-2j * np.pi * (each % 1) * delays) for each in f])
    else:
        gain = np.polyval(coefficients[::-1], np.exp(-2j * np.pi * (f % 1)))
    # The phase is uncertain in proportion to the frequency and to the delay.
    error = _ROUNDING * np.abs(coefficients).sum() * (1 + len(coefficients) * np.abs(f))
    return _Value(gain, error)


def _ratio(numerator: Floats, denominator: Floats, f: Floats) -> _Value:
    below = _polynomial(denominator, f)
    size = np.abs(below.gain)
    # Next to a pole that rounding could have put on the circle, nothing is known.
    error = np.where(size > 2 * below.error, 2 * below.error / size**2, np.inf)
    return _polynomial(numerator, f).times(_Value(1 / below.gain, error))


def _running_sum(length: int, f: Floats) -> _Value:
    f = f - np.round(f)
    gain = length * np.sinc(length * f) / np.sinc(f) * np.exp(-1j * np.pi * (length - 1) * f)
    return _Value(gain, np.full(len(f), _ROUNDING * length))


def _floats(polynomial: Any) -> Floats:
    scale = int(polynomial.denom())
    return np.array([int(each) / scale for each in polynomial.numer().coeffs()] or [0.0])


def _operators(steps: Iterable[Step]) -> Iterator[Operator]:
    for segment in segments(steps):
        yield from segment.through()


def _of_equations(operators: Iterable[Operator], f: Floats) -> _Value:
    """At frequencies in cycles per input sample."""
    total = _Value(np.ones(len(f), complex), np.zeros(len(f)))
    for operator in operators:
        if isinstance(operator, Upsample):
            f = f / operator.factor
        elif isinstance(operator, Downsample):
            f = f * operator.factor
        elif isinstance(operator, Boxcar):
            total = total.times(_running_sum(operator.length, f))
        else:
            numerator, denominator = _floats(operator.numerator), _floats(operator.denominator)
            total = total.times(_ratio(numerator, denominator, f))
    return total


def _of_linear(linear: Linear, f: Floats) -> _Value:
    f = f / linear.up
    total = _polynomial(float(linear.gain) * np.array(linear.taps or [1.0]), f)
    for length in linear.boxcars:
        total = total.times(_running_sum(length, f))
    for row in np.array(linear.sos):
        total = total.times(_ratio(row[:3], row[3:], f))
    return total


def _frequencies(stage: Stage) -> Floats:
    """In cycles per input sample. Zeros alone show a difference almost everywhere."""
    linear = stage.quantized
    spread = np.arange(1, _FEW_POINTS + 1) * _GOLDEN % 0.5
    main_lobe = spread / max(linear.boxcars, default=1)
    points = [np.zeros(1), linear.up * spread, linear.up * main_lobe]
    if linear.sos:
        grid = Response([linear], 1).adaptive_grid()
        points.append(grid[:: 1 + len(grid) // _MOST_POINTS])
    return np.concatenate(points)


def _difference(stage: Stage, sample_rate: float) -> str | None:
    """In words, or None if the equations are the declared filter."""
    linear = stage.quantized
    up = math.prod(step.factor for step in stage.steps if isinstance(step, Upsample))
    down = math.prod(step.factor for step in stage.steps if isinstance(step, Downsample))
    for which, declared in (("quantized", linear), ("ideal", stage.ideal)):
        if (up, down) != (declared.up, declared.down):
            return (
                f"they change the rate by {up}/{down}, and its {which} filter by "
                f"{declared.up}/{declared.down}"
            )
    with np.errstate(all="ignore"):
        f = _frequencies(stage)
        built, declared_value = _of_equations(_operators(stage.steps), f), _of_linear(linear, f)
        gap = np.abs(built.gain - declared_value.gain)
        allowed = built.error + declared_value.error + _LOOSEST * np.abs(declared_value.gain)
        differs = gap > allowed
    if not differs.any():
        return None
    worst = int(np.where(differs, gap, 0).argmax())
    sizes = (number(abs(each.gain[worst]) / up, 6) for each in (built, declared_value))
    return (
        f"at {si(f[worst] * sample_rate, 'Hz', 4)} their gain is {next(sizes)}, its filter's is "
        f"{next(sizes)}, and the two are {number(gap[worst] / up, 2)} apart"
    )


def check_declared_responses(datapath: Datapath, remedy: str) -> None:
    """Refuse a design in which a stage's equations are not its `quantized` filter, at any rate."""
    for index, stage in enumerate(datapath.stages):
        variants = [("", stage), *((f" at rate {s.rate}", stage.at_rate(s)) for s in stage.rates)]
        for where, variant in variants:
            if difference := _difference(variant, float(datapath.stage_rates[index])):
                raise InputError(
                    f"its equations are not the filter that it declares{where}: {difference}. "
                    f"{remedy}",
                    (f"stage {index + 1}",),
                )


def dc_gain_of_equations(steps: Iterable[Step]) -> Fraction | None:
    """The exact gain at DC, with its sign. None if a pole lies there."""
    operators = tuple(_operators(steps))
    if any(isinstance(each, TransferFunction) and each.integrates for each in operators):
        return None
    return steady_gain(operators)
