"""The linear filters of a design, which are known before its word lengths are."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from fixfilt.analysis.requirements.goals import check_bands
from fixfilt.design.spec import Spec
from fixfilt.errors import located
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath, stage_index
from fixfilt.fixed.linear import AnalogFilter, Band, Linear, Scheme
from fixfilt.fixed.requirement import Requirement
from fixfilt.fixed.target import Target
from fixfilt.report.limits import DRAWN, GainLimit, stage_limits, target_limits
from fixfilt.response.frequency import Response
from fixfilt.response.passband import (
    narrowed,
    passband_edges,
    passband_frequency,
    passband_gain,
    stated_passbands,
)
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
    requirements: tuple[Requirement, ...]
    quantized: Linear | None


@dataclass(frozen=True)
class Chain:
    """Stages in series, with what the charts need to know to choose their axes."""

    sample_rate: Fraction
    stages: tuple[LinearStage, ...]
    target: Target = field(default_factory=Target)

    @classmethod
    def of(cls, datapath: Datapath) -> Self:
        """The filters of a sized design."""
        stages = (
            LinearStage(number, s.ideal, s.analog, s.scheme, s.requirements, s.quantized)
            for number, s in enumerate(datapath.stages, 1)
        )
        return cls(datapath.sample_rate, tuple(stages), datapath.target)

    @classmethod
    def designed(cls, spec: Spec) -> Self:
        """The floating-point design of a spec, which takes no sizing."""
        stages = []
        rate = spec.sample_rate
        for index, keys in enumerate(spec.stage):
            with located(f"stage {index + 1}"):
                p = keys.prototype(spec.context(index, rate))
            stages.append(LinearStage(index + 1, p.ideal, p.analog, p.scheme, p.requirements, None))
            rate = rate * p.ideal.up / p.ideal.down
        target = spec.target.resolved()
        check_bands(target, [stage.ideal for stage in stages], spec.sample_rate)
        # Only its bands are drawn, so the rest must not make two equal pictures differ.
        return cls(spec.sample_rate, tuple(stages), Target().with_bands_of(target))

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
        if len(self.stages) == 1:
            return self
        return type(self)(self.rates[index], (self.stages[index],))

    def measured(self, stage: int) -> Self:
        """What that stage's requirements are measured on: itself, or a compensator and its CIC."""
        link = self.stages[stage - 1]
        cic = next((each.cic for each in link.requirements if each.cic is not None), None)
        if cic is None:
            return self.only(stage)
        other = (
            self.stages[cic - 1]
            if isinstance(cic, int)
            else LinearStage(0, cic, None, None, (), cic)
        )
        if other.ideal.up > 1:
            return type(self)(self.rates[stage - 1], (link, other))
        return type(self)(self.rates[stage - 1] * other.ideal.down, (other, link))

    def shows_limits_of(self, link: LinearStage) -> bool:
        """Whether the chain's response is the one that the stage's limits apply to."""
        cics = {each.cic for each in link.requirements} - {None}
        others = [s for s in self.stages if s is not link and s.ideal != Linear(down=s.ideal.down)]
        if not cics:
            return not others and link is self.stages[0]
        return len(others) == 1 and bool(cics & {others[0].number, others[0].ideal})

    @cached_property
    def limits(self) -> tuple[GainLimit, ...]:
        """Those that apply to the chain's response as a whole."""
        found = list(target_limits(self.target, self.ideal, self.low_nyquist, self.folding_bands))
        for link, rate in zip(self.stages, self.rates, strict=False):
            if self.shows_limits_of(link):
                found += stage_limits(link.scheme, link.requirements, float(rate), self.ideal)
        return tuple(found)

    def has_limits(self, link: LinearStage) -> bool:
        return bool(link.scheme) or any(
            each.quantity in DRAWN for each in link.requirements if each.asked is not None
        )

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
        """The span of the target's passbands, or else that which the stages imply."""
        if stated := self.target.passbands(self.low_nyquist):
            return stated[0][0], stated[-1][1]
        edges = passband_edges(self.ideal.magnitude, self._baseband_grid, self._passband_gain)
        for link, rate in zip(self.stages, self.rates, strict=False):
            edges = narrowed(edges, stated_passbands(link.scheme, link.requirements, float(rate)))
        return edges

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
