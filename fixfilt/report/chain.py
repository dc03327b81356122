"""The linear filters of a design, which are known before its word lengths are."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from fixfilt.design.spec import Spec
from fixfilt.design.stage import DesignContext
from fixfilt.errors import located
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath, stage_index
from fixfilt.fixed.linear import AnalogFilter, Band, Linear, Scheme
from fixfilt.response.frequency import Response
from fixfilt.response.passband import passband_edges, passband_frequency, passband_gain
from fixfilt.response.stage import Roots

_MAX_BANDS = 2048
_MAX_DURATION = 1e12  # input samples: an unstable filter never settles
_TONE_POSITION = 0.1973  # of the passband's width, so as to be no simple fraction of a sample rate


@dataclass(frozen=True)
class LinearStage:
    """One stage. `quantized` is None until sizing has chosen the coefficients."""

    number: int
    ideal: Linear
    analog: AnalogFilter | None
    scheme: Scheme | None
    quantized: Linear | None


@dataclass(frozen=True)
class Chain:
    """Stages in series, with what the charts need to know to choose their axes."""

    sample_rate: Fraction
    stages: tuple[LinearStage, ...]

    @classmethod
    def of(cls, datapath: Datapath) -> Self:
        """The filters of a sized design."""
        stages = (
            LinearStage(number, stage.ideal, stage.analog, stage.scheme, stage.quantized)
            for number, stage in enumerate(datapath.stages, 1)
        )
        return cls(datapath.sample_rate, tuple(stages))

    @classmethod
    def designed(cls, spec: Spec) -> Self:
        """The floating-point design of a spec, which takes no sizing."""
        stages = []
        rate = spec.sample_rate
        for index, keys in enumerate(spec.stage):
            with located(f"stage {index + 1}"):
                prototype = keys.prototype(
                    DesignContext(rate, spec.stage[:index], spec.stage[index + 1 :])
                )
            stages.append(
                LinearStage(index + 1, prototype.ideal, prototype.analog, prototype.scheme, None)
            )
            rate = rate * prototype.ideal.up / prototype.ideal.down
        return cls(spec.sample_rate, tuple(stages))

    @cached_property
    def rates(self) -> list[Fraction]:
        """Into each stage, and last out of the chain."""
        rates = [self.sample_rate]
        for stage in self.stages:
            rates.append(rates[-1] * stage.ideal.up / stage.ideal.down)
        return rates

    def only(self, stage: int | None) -> Self:
        """The stage of that number, counted from 1, on its own. None: the whole chain."""
        if stage is None:
            return self
        index = stage_index(stage, len(self.stages))
        return replace(self, sample_rate=self.rates[index], stages=(self.stages[index],))

    @property
    def scheme(self) -> Scheme | None:
        """A scheme binds its own stage, so a longer chain has none."""
        return self.stages[0].scheme if len(self.stages) == 1 else None

    @cached_property
    def responses(self) -> dict[str, Response]:
        """The versions that exist. In "analog", a stage that imitates nothing counts as ideal."""
        versions: dict[str, list[Linear | AnalogFilter]] = {}
        if any(stage.analog for stage in self.stages):
            versions["analog"] = [stage.analog or stage.ideal for stage in self.stages]
        versions["ideal"] = [stage.ideal for stage in self.stages]
        if all(stage.quantized for stage in self.stages):
            versions["quantized"] = [stage.quantized for stage in self.stages if stage.quantized]
        return {name: Response(filters, self.sample_rate) for name, filters in versions.items()}

    @property
    def ideal(self) -> Response:
        return self.responses["ideal"]

    @cached_property
    def roots(self) -> dict[str, tuple[Roots, ...]]:
        return {name: response.roots() for name, response in self.responses.items()}

    @property
    def low_nyquist(self) -> float:
        """Half the lowest rate: the band that gets through the chain without folding."""
        return float(min(self.rates)) / 2

    @cached_property
    def adaptive_grid(self) -> Floats:
        """Frequencies that miss no feature of the digital versions, up to the highest Nyquist."""
        digital = (response for name, response in self.responses.items() if name != "analog")
        return np.unique(np.concatenate([response.adaptive_grid(points=2) for response in digital]))

    @cached_property
    def _baseband_grid(self) -> Floats:
        top = self.low_nyquist
        return np.union1d(self.adaptive_grid[self.adaptive_grid < top], np.linspace(0, top, 513))

    @cached_property
    def _passband_gain(self) -> float:
        gains = self.ideal.magnitude(self._baseband_grid)
        return passband_gain(float(gains[0]), float(gains[-1]), float(gains.max()))

    @cached_property
    def passband(self) -> Band:
        """The span of the scheme's passbands; else of all within 3 dB of the passband's gain."""
        if self.scheme:
            return self.scheme.passbands[0][0], self.scheme.passbands[-1][1]
        return passband_edges(self.ideal.magnitude, self._baseband_grid, self._passband_gain)

    @property
    def test_frequency(self) -> float:
        """A frequency in the passband, to five digits."""
        frequency = passband_frequency(
            self.ideal.magnitude, self._baseband_grid, _TONE_POSITION, self._passband_gain
        )
        return float(f"{frequency:.5g}")

    @cached_property
    def lowest_corner(self) -> float:
        """The lowest frequency at which the response bends."""
        corners = [
            abs(np.log(pole)) * roots.sample_rate / math.tau
            for roots in self.roots["ideal"]
            for pole in roots.poles
            if pole
        ]
        edges = [edge for edge in self.passband if edge > 0]
        return float(min([*corners, *edges, self.low_nyquist]))

    @cached_property
    def folding_bands(self) -> tuple[Band, ...]:
        """The first bands that decimation folds onto the passband, or that hold its images."""

        def around(centre: float) -> Iterator[Band]:
            low, high = self.passband
            if low == 0:
                yield centre - high, centre + high
            else:
                yield from ((centre - high, centre - low), (centre + low, centre + high))

        top = self.ideal.nyquist
        spacing = 2 * self.low_nyquist
        count = min(_MAX_BANDS, int(top / spacing + 0.5))
        bands = (band for k in range(1, count + 1) for band in around(k * spacing))
        return tuple((low, min(high, top)) for low, high in bands if low < top)

    @property
    def decimates(self) -> bool:
        return self.sample_rate > min(self.rates)

    @cached_property
    def duration(self) -> float:
        """In seconds, how long a plot must be to show the step response settle."""
        longest = _MAX_DURATION / float(self.sample_rate)
        return min(1.2 * self.ideal.settling.time(0.02), longest)
