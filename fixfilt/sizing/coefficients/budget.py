"""Shares what the chain's response may lose out among its stages' coefficients."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fixfilt.analysis.bounds.coefficient_error import coefficient_error
from fixfilt.analysis.bounds.error import settings
from fixfilt.analysis.requirements.goals import check_bands, response_goals
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.fixed.rewrite import with_ideal_coefficients
from fixfilt.fixed.rounding import upward
from fixfilt.response.allowance import Fidelity
from fixfilt.response.difference import corrected_response_error
from fixfilt.response.frequency import Response
from fixfilt.sizing.chain import ChainBuilder, StageBuilder
from fixfilt.sizing.error_range import ErrorRange, worst

_ATTEMPTS = 8
_MOST_LENGTHENINGS = 24
_GENTLE_LENGTHENINGS = 8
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
            / stage.prototype.ideal.uncorrected_gain
            for stage in stages
        ]
    )
    if np.log2(np.maximum(sizes.max(axis=1), 1)).sum() > MAX_WORD // 2:
        raise InputError("the stages together amplify too much for any word. Lower the gains.")
    return [max(1.0, np.delete(sizes, i, axis=0).prod(axis=0).max()) for i in range(len(stages))]


def _tighten(stages: Iterable[StageBuilder], factor: float) -> None:
    for stage in stages:
        stage.build(tolerance=stage.context.tolerance * factor)


def _takes_a_share(stage: StageBuilder) -> bool:
    is_stated = stage.context.target.response_error_is_stated
    return _is_open(stage) or (is_stated and stage.prototype.has_gain_table())


def _fidelity(chain: ChainBuilder) -> Fidelity:
    """That of the whole chain."""
    fidelity = Fidelity.for_output(chain.spec.output_format.word)
    return fidelity if chain.target.keeps_shape else replace(fidelity, shape_db=math.inf)


def _build_with_shares(chain: ChainBuilder) -> None:
    """Build every stage. Those that round share `max_response_error` and the shape equally.

    To first order the chain's error is the sum of each stage's, magnified by the other stages. The
    real sum is then measured, and the shares shrink until it fits. The response is judged as if
    every CIC's gain were corrected.
    """
    stages = chain.stages
    allowed = chain.target.max_response_error
    whole = _fidelity(chain)
    sharing = list(filter(_takes_a_share, stages))
    if len(stages) == 1 or not sharing:
        for stage in stages:
            stage.build(tolerance=allowed, fidelity=whole)
        return
    for stage, magnification in zip(stages, _magnifications(chain), strict=True):
        fidelity = replace(
            whole,
            shape_db=whole.shape_db / len(sharing),
            floor_db=whole.floor_db + 20 * math.log10(magnification),
        )
        stage.build(tolerance=allowed / len(sharing) / magnification, fidelity=fidelity)

    def error(*, count_shares: bool) -> float:
        ideal = [stage.prototype.ideal for stage in stages]
        built = [
            stage.built.quantized if count_shares or stage not in sharing else stage.prototype.ideal
            for stage in stages
        ]
        return corrected_response_error(ideal, built, chain.spec.sample_rate)[0]

    left_by_stated = 1 - error(count_shares=False) / allowed
    if left_by_stated < _LEAST_LEFT:
        return
    for _ in range(_ATTEMPTS):
        if error(count_shares=True) <= allowed:
            return
        _tighten(sharing, min(left_by_stated, 0.7))


def _meet_requirements(chain: ChainBuilder) -> None:
    """Lengthen the open coefficients, a bit or two at a time, until no requirement needs more.

    A requirement that is missed even with those coefficients left ideal is not theirs to meet.
    """
    sharing = list(filter(_takes_a_share, chain.stages))
    for attempt in range(_MOST_LENGTHENINGS if sharing else 0):
        design = chain.widest()
        missed = [goal for goal in response_goals(design) if not goal.check(design).met]
        at_best = with_ideal_coefficients(design, [stage.number for stage in sharing])
        involved = {number for goal in missed if goal.check(at_best).met for number in goal.stages}
        stages = [stage for stage in sharing if stage.number in involved]
        if not stages:
            return
        factor = 0.5 if attempt < _GENTLE_LENGTHENINGS else 0.25
        for stage in stages:
            fidelity = stage.context.fidelity
            fidelity = replace(fidelity, shape_db=fidelity.shape_db * factor)
            stage.build(tolerance=stage.context.tolerance * factor, fidelity=fidelity)


def build_within_tolerance(chain: ChainBuilder) -> None:
    """Build every stage, with open coefficients that keep the filter and its requirements."""
    ideals = [stage.prototype.ideal for stage in chain.stages]
    check_bands(chain.target, ideals, chain.spec.sample_rate)
    _build_with_shares(chain)
    _meet_requirements(chain)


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
        _tighten(filter(_is_open, chain.stages), max(1e-12, min(0.7, 0.9 * allowed / error)))
