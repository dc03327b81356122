"""Shares the allowed error of the whole chain's response out among its stages' coefficients."""

import math
from collections.abc import Sequence

import numpy as np

from fixfilt.analysis.bounds.coefficient_error import coefficient_error
from fixfilt.analysis.bounds.error import settings
from fixfilt.analysis.coefficients import response_error
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.fixed.rounding import upward
from fixfilt.response.frequency import Response
from fixfilt.sizing.chain import ChainBuilder, StageBuilder
from fixfilt.sizing.error_range import ErrorRange, worst

_ATTEMPTS = 8
_LEAST_LEFT = 0.1  # of the target: if stated coefficients leave less, the others ignore them.


def _is_open(stage: StageBuilder) -> bool:
    return stage.prototype.has_open_coefficients()


def _magnifications(chain: ChainBuilder) -> list[float]:
    """For each stage, the most that the others together multiply its error by, and at least 1."""
    stages = chain.stages
    whole = Response([stage.prototype.ideal for stage in stages], chain.spec.sample_rate)
    frequencies = whole.adaptive_grid()
    sizes = np.array(
        [
            Response([stage.prototype.ideal], stage.context.sample_rate).magnitude(frequencies)
            / stage.uncorrected_gain
            for stage in stages
        ]
    )
    if np.log2(np.maximum(sizes.max(axis=1), 1)).sum() > MAX_WORD // 2:
        raise InputError("the stages together amplify too much for any word. Lower the gains.")
    return [max(1.0, np.delete(sizes, i, axis=0).prod(axis=0).max()) for i in range(len(stages))]


def _tighten(chain: ChainBuilder, factor: float) -> None:
    for stage in filter(_is_open, chain.stages):
        stage.build(tolerance=stage.context.tolerance * factor)


def build_within_tolerance(chain: ChainBuilder) -> None:
    """Build every stage. Those whose coefficients are open share `max_response_error` equally.

    To first order the chain's error is the sum of each stage's, magnified by the other stages. The
    real sum is then measured, and the shares shrink until it fits. The response is judged as if
    every CIC's gain were corrected.
    """
    stages = chain.stages
    allowed = chain.target.max_response_error
    open_count = sum(map(_is_open, stages))
    if len(stages) == 1 or open_count == 0:
        for stage in stages:
            stage.build(tolerance=allowed)
        return
    for stage, magnification in zip(stages, _magnifications(chain), strict=True):
        stage.build(tolerance=allowed / open_count / magnification)

    def error(*, count_open: bool) -> float:
        ideal = [stage.prototype.ideal for stage in stages]
        built = [
            stage.built.quantized if count_open or not _is_open(stage) else stage.prototype.ideal
            for stage in stages
        ]
        uncorrected_gain = math.prod(stage.uncorrected_gain for stage in stages)
        return response_error(ideal, built, chain.spec.sample_rate)[0] / uncorrected_gain

    left_by_stated = 1 - error(count_open=False) / allowed
    if left_by_stated < _LEAST_LEFT:
        return
    for _ in range(_ATTEMPTS):
        if error(count_open=True) <= allowed:
            return
        _tighten(chain, min(left_by_stated, 0.7))


def coefficient_error_range(datapath: Datapath, ignored: Sequence[bool] = ()) -> ErrorRange:
    """The error at the output that rounded coefficients cause, for any input.

    Stages that are `ignored` count as if their quantized filter were the ideal one.
    """
    low = high = 0.0
    scale = datapath.input.lsb / datapath.output.lsb
    ignored = ignored or [False] * len(datapath.stages)
    for setting in settings(datapath).values():
        pairs = zip(setting.stages, ignored, strict=True)
        ideals = [stage.quantized if skip else stage.ideal for stage, skip in pairs]
        gain = coefficient_error(setting.steps, ideals)
        if gain is None:
            return -math.inf, math.inf
        least, greatest = gain.span(*(code * scale for code in datapath.input_codes))
        low = min(low, -upward(-least))
        high = max(high, upward(greatest))
    return low, high


def fixed_coefficient_error_range(chain: ChainBuilder) -> ErrorRange:
    """The part of that error which longer open coefficients would not take away."""
    if all(_is_open(s) or s.built.quantized == s.prototype.ideal for s in chain.stages):
        return 0.0, 0.0
    return coefficient_error_range(chain.widest(), [_is_open(stage) for stage in chain.stages])


def lengthen_coefficients(chain: ChainBuilder, allowed: float) -> None:
    """Rebuild until the open coefficients cause no more than `allowed` LSB, for any input."""
    stated = [not _is_open(stage) for stage in chain.stages]
    if all(stated):
        return
    for _ in range(_ATTEMPTS):
        error = worst(coefficient_error_range(chain.widest(), stated))
        if error <= allowed:
            return
        _tighten(chain, max(1e-12, min(0.7, 0.9 * allowed / error)))
