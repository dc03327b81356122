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
from fixfilt.response.frequency import Response, Roots

_MAX_BANDS = 2048


@dataclass(frozen=True)
class Link:
    """One stage. `quantized` is None until sizing has chosen the coefficients."""

    number: int
    ideal: Linear
    analog: AnalogFilter | None
    scheme: Scheme | None
    quantized: Linear | None


@dataclass(frozen=True)
class Chain:
    sample_rate: Fraction
    links: tuple[Link, ...]

    @classmethod
    def of(cls, datapath: Datapath) -> Self:
        links = (
            Link(number, stage.ideal, stage.analog, stage.scheme, stage.quantized)
            for number, stage in enumerate(datapath.stages, 1)
        )
        return cls(datapath.sample_rate, tuple(links))

    @classmethod
    def designed(cls, spec: Spec) -> Self:
        """The floating-point design of a spec, which takes no sizing."""
        links, rate = [], spec.sample_rate
        for index, keys in enumerate(spec.stage):
            with located(f"stage {index + 1}"):
                made = keys.prototype(
                    DesignContext(rate, spec.stage[:index], spec.stage[index + 1 :])
                )
            links.append(Link(index + 1, made.ideal, made.analog, made.scheme, None))
            rate = rate * made.ideal.up / made.ideal.down
        return cls(spec.sample_rate, tuple(links))

    @cached_property
    def rates(self) -> list[Fraction]:
        """Into each stage, and last out of the chain."""
        rates = [self.sample_rate]
        for link in self.links:
            rates.append(rates[-1] * link.ideal.up / link.ideal.down)
        return rates

    def only(self, stage: int | None) -> Self:
        """The stage of that number, counted from 1, on its own. None: the whole chain."""
        if stage is None:
            return self
        index = stage_index(stage, len(self.links))
        return replace(self, sample_rate=self.rates[index], links=(self.links[index],))

    @property
    def scheme(self) -> Scheme | None:
        """A scheme binds its own stage, so a longer chain has none."""
        return self.links[0].scheme if len(self.links) == 1 else None

    @cached_property
    def responses(self) -> dict[str, Response]:
        """The versions that exist. In "analog", a stage that imitates nothing counts as ideal."""
        versions: dict[str, list[Linear | AnalogFilter]] = {}
        if any(link.analog for link in self.links):
            versions["analog"] = [link.analog or link.ideal for link in self.links]
        versions["ideal"] = [link.ideal for link in self.links]
        if all(link.quantized for link in self.links):
            versions["quantized"] = [link.quantized for link in self.links if link.quantized]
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
    def _baseband(self) -> tuple[Floats, Floats]:
        top = self.low_nyquist
        f = np.union1d(self.adaptive_grid[self.adaptive_grid < top], np.linspace(0, top, 513))
        return f, self.ideal.magnitude(f)

    @cached_property
    def passband(self) -> Band:
        """The span of the scheme's passbands; else of all within 3 dB of the passband's level."""
        if self.scheme:
            return self.scheme.passbands[0][0], self.scheme.passbands[-1][1]
        f, gain = self._baseband
        # A resonance or a boost is not the level; an end of the band that is passed is.
        end = max(gain[0], gain[-1])
        level = (end if end > gain.max() / 30 else gain.max()) / math.sqrt(2)
        (inside,) = np.nonzero(gain >= level)

        def edge(within: int, beyond: int) -> float:
            trials = np.linspace(f[within], f[np.clip(beyond, 0, len(f) - 1)], 257)
            return float(
                trials[np.nonzero(self.ideal.magnitude(trials) >= level)[0].max(initial=0)]
            )

        return edge(inside[0], inside[0] - 1), edge(inside[-1], inside[-1] + 1)

    @cached_property
    def slowest(self) -> float:
        """The lowest frequency at which the response bends."""
        corners = [
            abs(np.log(pole)) * roots.sample_rate / math.tau
            for roots in self.roots["ideal"]
            for pole in roots.poles
            if pole
        ]
        return float(min([*corners, *filter(None, self.passband), self.low_nyquist]))

    @cached_property
    def folding_bands(self) -> tuple[Band, ...]:
        """The first bands that decimation folds onto the passband, or that hold its images."""

        def around(centre: float) -> Iterator[Band]:
            low, high = self.passband
            if low == 0:
                yield centre - high, centre + high
            else:
                yield from ((centre - high, centre - low), (centre + low, centre + high))

        top, spacing = self.ideal.nyquist, 2 * self.low_nyquist
        count = min(_MAX_BANDS, int(top / spacing + 0.5))
        bands = (band for k in range(1, count + 1) for band in around(k * spacing))
        return tuple((low, min(high, top)) for low, high in bands if low < top)

    @property
    def decimates(self) -> bool:
        return self.sample_rate > min(self.rates)

    @cached_property
    def duration(self) -> float:
        """In seconds, about how long the step response takes to settle to a few thousandths."""
        decay = memory = 0.0
        for link, roots in zip(self.links, self.roots["ideal"], strict=True):
            radius = max((abs(pole) for pole in roots.poles), default=0.0)
            if radius:
                decay = max(decay, 6 / max(1e-12, -math.log(radius)) / roots.sample_rate)
            samples = len(link.ideal.taps) + sum(link.ideal.boxcars) + 2 * len(link.ideal.sos)
            memory += samples / roots.sample_rate
        delay = float(self.ideal.group_delay(sum(self.passband) / 2))
        return 1.2 * memory + decay + (min(delay, 10 * decay) if delay > 0 else 0.0)
