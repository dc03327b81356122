"""Builds every stage with coefficients that keep the whole chain's response within the target."""

import math
from collections.abc import Sequence

import numpy as np

from fixfilt.analysis.bounds.coefficient_error import coefficient_error
from fixfilt.analysis.bounds.error import settings
from fixfilt.analysis.coefficients import response_error
from fixfilt.design.filters.fir import Taps
from fixfilt.design.filters.lpf_constants import IntegerLpf
from fixfilt.design.sos import Cascade
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.fixed.rounding import upward
from fixfilt.response.frequency import Response
from fixfilt.sizing.chain import ChainBuilder, StageBuilder
from fixfilt.sizing.signals.fraction_bits import Span, worst

_ATTEMPTS = 8
_LEAST_LEFT = 0.1  # of the target: if stated coefficients leave less, the others ignore them.


def _is_open(part: StageBuilder) -> bool:
    """Whether the stage has coefficients whose lengths are to be chosen."""
    prototype = part.prototype
    if isinstance(prototype, IntegerLpf):
        return bool(prototype.free)
    if isinstance(prototype, Cascade):
        return prototype.keys.coefficients is None
    return isinstance(prototype, Taps) and prototype.coefficients is None


def _magnifications(chain: ChainBuilder) -> list[float]:
    """For each stage, the most that the others together multiply its error by, and at least 1."""
    parts = chain.parts
    f = Response([part.prototype.ideal for part in parts], chain.spec.sample_rate).adaptive_grid()
    sizes = np.array(
        [
            Response([part.prototype.ideal], part.site.sample_rate).magnitude(f) / part.raw_gain
            for part in parts
        ]
    )
    if np.log2(np.maximum(sizes.max(axis=1), 1)).sum() > MAX_WORD // 2:
        raise InputError("the stages together amplify too much for any word. Lower the gains.")
    return [max(1.0, np.delete(sizes, i, axis=0).prod(axis=0).max()) for i in range(len(parts))]


def _tighten(chain: ChainBuilder, factor: float) -> None:
    for part in filter(_is_open, chain.parts):
        part.build(tolerance=part.site.tolerance * factor)


def build_within_tolerance(chain: ChainBuilder) -> None:
    """Share `max_response_error` out among the stages whose coefficients are open.

    The response is judged as if every CIC's gain were corrected.
    """
    parts, allowed = chain.parts, chain.target.max_response_error
    count = sum(map(_is_open, parts))
    if len(parts) == 1 or not count:
        for part in parts:
            part.build(tolerance=allowed)
        return
    for part, magnification in zip(parts, _magnifications(chain), strict=True):
        part.build(tolerance=allowed / count / magnification)

    def error(*, with_open: bool) -> float:
        ideal = [part.prototype.ideal for part in parts]
        built = [
            p.built.quantized if with_open or not _is_open(p) else p.prototype.ideal for p in parts
        ]
        raw_gain = math.prod(part.raw_gain for part in parts)
        return response_error(ideal, built, chain.spec.sample_rate)[0] / raw_gain

    left = 1 - error(with_open=False) / allowed
    for _ in range(_ATTEMPTS):
        if left < _LEAST_LEFT or error(with_open=True) <= allowed:
            return
        _tighten(chain, min(left, 0.7))


def coefficient_span(datapath: Datapath, ignored: Sequence[bool] = ()) -> Span:
    """The least and greatest error at the output, in LSB, that rounded coefficients cause.

    Stages that are `ignored` count as if their quantized filter were the ideal one.
    """
    low = high = 0.0
    scale = datapath.input.lsb / datapath.output.lsb
    for setting in settings(datapath).values():
        pairs = zip(setting.stages, ignored or [False] * len(setting.stages), strict=True)
        ideals = [stage.quantized if skip else stage.ideal for stage, skip in pairs]
        gain = coefficient_error(setting.steps, ideals)
        if gain is None:
            return -math.inf, math.inf
        least, greatest = gain.span(*(code * scale for code in datapath.input_codes))
        low, high = min(low, -upward(-least)), max(high, upward(greatest))
    return low, high


def fixed_coefficient_span(chain: ChainBuilder) -> Span:
    """The part of the error that longer open coefficients would not take away."""
    if all(_is_open(p) or p.built.quantized == p.prototype.ideal for p in chain.parts):
        return 0.0, 0.0
    return coefficient_span(chain.wide(), [*map(_is_open, chain.parts)])


def lengthen_coefficients(chain: ChainBuilder, allowed: float) -> None:
    """Until the open coefficients cause no more than `allowed` LSB of error, for any input."""
    stated = [not _is_open(part) for part in chain.parts]
    for _ in range(0 if all(stated) else _ATTEMPTS):
        error = worst(coefficient_span(chain.wide(), stated))
        if error <= allowed:
            return
        _tighten(chain, max(1e-12, min(0.7, 0.9 * allowed / error)))
