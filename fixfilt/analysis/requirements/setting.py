"""The filters of a design at one setting of its `rate` port, and the worst over all settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.linear import Band, Linear, scaled_bands
from fixfilt.response.frequency import Response
from fixfilt.response.passband import (
    half_power,
    narrowed,
    passband_edges,
    passband_gain,
    stated_passbands,
)
from fixfilt.response.whole_band import WholeBand

MOST_RATES = 32
"""With more, every rate is screened on a coarse grid, and the worst are searched in full."""
_SEARCHED_RATES = 6


@dataclass(frozen=True)
class RateChoice:
    """A design with this `rate` on its port. Unlike `Datapath.at_rate`, it builds no equations."""

    datapath: Datapath
    index: int | None = None
    """Into `Datapath.rates`; None for the design as it stands."""
    coarse: bool = False

    @property
    def rate(self) -> int | None:
        if self.index is None:
            return self.datapath.present_rate
        return next(stage.rates[self.index].rate for stage in self.datapath.stages if stage.rates)

    def _filters(self, version: str) -> list[Linear]:
        index = self.index
        owners = (
            s.rates[index] if s.rates and index is not None else s for s in self.datapath.stages
        )
        return [getattr(owner, version) for owner in owners]

    @cached_property
    def ideal(self) -> list[Linear]:
        return self._filters("ideal")

    @cached_property
    def quantized(self) -> list[Linear]:
        return self._filters("quantized")

    @cached_property
    def stage_rates(self) -> list[float]:
        """Into each stage, and last out of the chain."""
        rates = [self.datapath.sample_rate]
        for filter in self.ideal:
            rates.append(rates[-1] * filter.up / filter.down)
        return [float(rate) for rate in rates]

    @cached_property
    def chain(self) -> WholeBand:
        return WholeBand(self.quantized, self.datapath.sample_rate, coarse=self.coarse)

    @cached_property
    def passbands(self) -> tuple[Band, ...]:
        """The target's; else those that the stages state; else all within 3 dB of the passband."""
        return self.datapath.target.passbands(self.chain.low_nyquist) or self._implied_passbands()

    def _implied_passbands(self) -> tuple[Band, ...]:
        ideal = Response(self.ideal, self.datapath.sample_rate)
        top = self.chain.low_nyquist
        grid = np.linspace(0, top, 65) if self.coarse else ideal.adaptive_grid(0, top)
        gains = ideal.magnitude(grid)
        level = passband_gain(float(gains[0]), float(gains[-1]), float(gains.max()))
        band = passband_edges(ideal.magnitude, grid, level)
        rates = zip(self.datapath.stage_rates, self.stage_rates, strict=True)
        for stage, (nominal, rate) in zip(self.datapath.stages, rates, strict=False):
            stated = stated_passbands(stage.scheme, stage.requirements, float(nominal))
            band = narrowed(band, scaled_bands(stated, rate / float(nominal)))
        return (band,)

    def passed_level(self) -> float:
        """The gain below which a frequency inside the passband is not passed, as in a notch."""
        edges = np.ravel(self.passbands)
        lowest_edge = float(self.chain.response.magnitude(edges).min())
        return min(lowest_edge, half_power(self.chain.highest(self.passbands).value))


class Reading(NamedTuple):
    """A measured value, and the frequency in hertz at which it is found."""

    value: float
    frequency: float | None = None


def worst_reading(
    datapath: Datapath,
    read: Callable[[RateChoice], Reading],
    badness: Callable[[float], float],
    all_rates: bool = True,
) -> tuple[Reading, int | None]:
    """The worst of what `read` gives at every run-time rate, and that rate."""
    choices = [RateChoice(datapath)]
    if all_rates and datapath.rates:
        others = [RateChoice(datapath, index) for index in range(len(datapath.rates))]
        if len(others) > MOST_RATES:
            ranked = sorted(others, key=lambda c: badness(read(replace(c, coarse=True)).value))
            others = [others[0], others[-1], *ranked[-_SEARCHED_RATES:]]
        choices += [each for each in others if each.rate != datapath.present_rate]
    readings = [(read(choice), choice.rate) for choice in choices]
    return max(readings, key=lambda each: badness(each[0].value))
