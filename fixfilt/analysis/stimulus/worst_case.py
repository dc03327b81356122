"""The input that drives a signal furthest."""

import numpy as np

from fixfilt.analysis.norms.impulse import IMPULSE, TooLong, propagate
from fixfilt.analysis.norms.l1 import OUTPUT, L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY, SignalPath
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Codes, Floats, code_dtype
from fixfilt.fixed.datapath import Datapath

_LEFT_OUT = 1e-6  # The share of the peak that is given up for a shorter input.


def _weights(route: SignalPath, low: float, high: float, limit: int) -> Floats:
    """What each of at most `limit` inputs adds to the output sample that can be largest."""
    while True:
        try:
            response = propagate(IMPULSE, route, limit)
            break
        except TooLong:
            if limit == 1:
                return np.zeros(0)
            limit = max(1, limit // 4)
    (rows, length), period = response.values.shape, response.period
    turns = min(-(-length // period), (limit - 1) // rows + 1)
    values = np.zeros((rows, turns * period))
    values[:, :length] = np.nan_to_num(response.values[:, : turns * period])
    values = values.reshape(rows, turns, period)
    reach = np.maximum(values * low, values * high).sum(axis=0).cumsum(axis=0)
    phase = int(reach[-1].argmax())
    needed = int(np.searchsorted(reach[:, phase], (1 - _LEFT_OUT) * reach[-1, phase])) + 1
    return values[:, needed - 1 :: -1, phase].T.ravel()[:limit]


def worst_input(
    datapath: Datapath, node: str = OUTPUT, *, sign: int = 1, limit: int = 1 << 22
) -> Codes:
    """At most `limit` codes that take `node` to its greatest value, or with sign -1 its least.

    Each is the extreme code with the sign of the impulse response, read backward, so the peak
    comes at the end. A node that grows without bound, as a CIC's integrators do, gets none.
    """
    if sign not in (1, -1) or limit < 1:
        raise InputError(f"sign = {sign}, limit = {limit}. Use 1 or -1, and a limit of 1 or more.")
    route = L1Norms(datapath.steps).signal_path(ENTRY, node)
    low, high = datapath.input_codes
    ends = [sign * code / max(high, -low) for code in (low, high)]
    weights = np.zeros(0) if route is None else _weights(route, ends[0], ends[1], limit)
    return np.array([low, high], code_dtype(datapath.input))[(sign * weights > 0).astype(int)]
