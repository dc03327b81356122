"""How far a core's outputs may lie from scipy's, for the quantized coefficients.

The model and the hardware come from the same equations, so their agreement does not show that the
equations are the filter. scipy runs the filter that each stage declares, and shares no code with
them. The distance is at most the proved bound on the rounding error, plus scipy's own error.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fixfilt.analysis.bounds.error import bounds
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.linear import Linear
from fixfilt.fixed.rounding import upward
from fixfilt.response.frequency import Response

# For each operation: float64's rounding, with room for a worst case that is above a sine's.
_FLOAT_ERROR = 256 * np.finfo(float).eps


def _factors(datapath: Datapath) -> Iterator[Linear]:
    """The chain as `LinearStream` runs it, with each section apart."""
    for linear in (stage.quantized for stage in datapath.stages):
        yield replace(linear, sos=(), down=1)
        yield from (Linear(sos=(row,)) for row in linear.sos)
        yield Linear(down=linear.down)


def _scipy_error(datapath: Datapath) -> float:
    """A generous estimate, in LSB. It matters only for very wide words or very narrow filters."""
    factors = list(_factors(datapath))
    grid = Response(factors, 1).adaptive_grid()
    gains = []
    injected = []  # By each factor's arithmetic at its output, for an input of 1.
    rate = 1.0
    for factor in factors:
        response = Response([factor], rate)
        gains.append(response.magnitude(grid))
        if factor.sos:
            (row,) = factor.sos
            poles = Response([Linear(sos=((1.0, 0.0, 0.0, *row[3:]),))], rate).magnitude(grid)
            injected.append(poles * (np.abs(row[:3]).sum() + 3 * gains[-1].max()))
        else:
            size = np.abs(factor.taps or 1.0).sum() * factor.gain * math.prod(factor.boxcars)
            injected.append(np.full(len(grid), abs(float(size))))
        rate = response.output_rate
    total = 0.0
    for index, error in enumerate(injected):
        before = np.prod(gains[:index], axis=0).max()
        total += before * (error * np.prod(gains[index + 1 :], axis=0)).max()
    full_scale = max(map(abs, datapath.input_codes)) * datapath.input.lsb / datapath.output.lsb
    return _FLOAT_ERROR * total * upward(full_scale)


def allowed_distance(datapath: Datapath, rate: int | None) -> tuple[float, float]:
    """The proved bound at this run-time `rate`, and scipy's own error, in LSB.

    They hold while no signal overflows. The model does not count the wraps of a modular signal, so
    there is no bound unless those are proved to be harmless.
    """
    proved = bounds(datapath, reference="quantized", rate=rate)
    for block in datapath.blocks:
        if any(eq.modular and not proved.nodes[block.path(eq.name)].safe for eq in block.equations):
            return math.inf, 0.0
    with np.errstate(all="ignore"):
        own = _scipy_error(datapath if rate is None else datapath.at_rate(rate))
    return proved.linear_error_lsb, own if own >= 0 else math.inf
