"""The input that drives a signal furthest: full scale, with the signs of its impulse response."""

import numpy as np

from fixfilt.analysis.norms.impulse import IMPULSE, TooLong, propagate
from fixfilt.analysis.norms.l1 import OUTPUT, L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY, SignalPath
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Codes, Floats, code_dtype
from fixfilt.fixed.datapath import Datapath

_LEFT_OUT = 1e-6  # The share of the peak that is given up for a shorter input.


def _input_weights(path: SignalPath, low: float, high: float, limit: int) -> Floats:
    """The weight of each of at most `limit` inputs in the output sample that can be largest.

    The inputs lie between `low` and `high`. Across a rate change, the response has a row for each
    phase of the input and repeats every `period` outputs, so each output phase has its own weights.
    """
    while True:
        try:
            response = propagate(IMPULSE, path, limit)
            break
        except TooLong:
            if limit == 1:
                return np.zeros(0)
            limit = max(1, limit // 4)
    input_phases, length = response.values.shape
    period = response.period
    periods = min(-(-length // period), (limit - 1) // input_phases + 1)
    weights = np.zeros((input_phases, periods * period))
    weights[:, :length] = np.nan_to_num(response.values[:, : periods * period])
    weights = weights.reshape(input_phases, periods, period)
    # The greatest output of each phase (a column), for an input of so many periods (a row).
    greatest = np.maximum(weights * low, weights * high).sum(axis=0).cumsum(axis=0)
    phase = int(greatest[-1].argmax())
    last = int(np.searchsorted(greatest[:, phase], (1 - _LEFT_OUT) * greatest[-1, phase]))
    return weights[:, last::-1, phase].T.ravel()[:limit]


def worst_input(
    datapath: Datapath, node: str = OUTPUT, *, sign: int = 1, limit: int = 1 << 22
) -> Codes:
    """At most `limit` codes that take `node` to its greatest value, or with sign -1 its least.

    Each is the extreme code with the sign of the impulse response, read backward, so the peak
    comes at the end. A node that grows without bound, as a CIC's integrators do, gets none.
    """
    if sign not in (1, -1) or limit < 1:
        raise InputError(f"sign = {sign}, limit = {limit}. Use 1 or -1, and a limit of 1 or more.")
    path = L1Norms(datapath.steps).signal_path(ENTRY, node)
    low, high = datapath.input_codes
    full_scale = max(high, -low)
    if path is None:
        weights = np.zeros(0)
    else:
        weights = _input_weights(path, sign * low / full_scale, sign * high / full_scale, limit)
    extremes = np.array([low, high], code_dtype(datapath.input))
    return extremes[(sign * weights > 0).astype(int)]
