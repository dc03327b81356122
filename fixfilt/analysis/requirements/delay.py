"""The filter's own delay, which `max_delay` limits together with the core's latency."""

import numpy as np

from fixfilt.analysis.requirements.setting import RateChoice, Reading, worst_reading
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.response.whole_band import BandSet


def _read_group_delay(choice: RateChoice) -> Reading:
    response = choice.chain.response
    level = choice.passed_level() * (1 - 1e-9)

    def delay(f: Floats) -> Floats:
        return np.where(response.magnitude(f) >= level, response.group_delay(f), -np.inf)

    return Reading(*choice.chain.maximum(delay, BandSet(choice.passbands)))


def largest_group_delay(
    datapath: Datapath, *, all_rates: bool = True
) -> tuple[Reading, int | None]:
    """In seconds, over the passband; and the run-time rate that has it."""
    with np.errstate(all="ignore"):
        return worst_reading(datapath, _read_group_delay, float, all_rates)
