"""The requirements that a filter's shape keys make: its ripple, depths and edges.

Such a filter is designed to touch these numbers exactly, so each has a little slack. A user who
states `coefficients` is studying quantization, and a miss is then a warning.
"""

from collections.abc import Iterable
from fractions import Fraction

from fixfilt.design.sos import CascadeSpec
from fixfilt.fixed.linear import Band
from fixfilt.fixed.requirement import DEPTH_SLACK_DB, RIPPLE_SLACK, Quantity, Requirement

_EDGE_SLACK = 0.01  # of the edge's distance to the nearest other edge, DC or Nyquist


class ShapeRequirements:
    """Makes those of a stage with these `keys`. Frequencies are given in hertz."""

    def __init__(self, keys: CascadeSpec, sample_rate: float | Fraction) -> None:
        self._binding = keys.coefficients is None
        self._rate = float(sample_rate)

    def _over(
        self, name: str, quantity: Quantity, asked: float, bands: Iterable[Band], slack: float
    ) -> Requirement:
        return Requirement(
            name=name,
            quantity=quantity,
            asked=asked,
            bands=tuple((low / self._rate, high / self._rate) for low, high in bands),
            slack=slack,
            binding=self._binding and quantity != "edge",
        )

    def ripple(self, decibels: float, passbands: Iterable[Band]) -> Requirement:
        return self._over("ripple_db", "ripple", decibels, passbands, RIPPLE_SLACK * decibels)

    def attenuation(self, decibels: float, stopbands: Iterable[Band]) -> Requirement:
        return self._over("attenuation_db", "attenuation", decibels, stopbands, DEPTH_SLACK_DB)

    def gain(self, decibels: float, frequency: float) -> Requirement:
        return self._over("gain_db", "gain", decibels, [(frequency, frequency)], DEPTH_SLACK_DB)

    def cutoffs(self, *edges: float) -> list[Requirement]:
        """One for each edge."""
        found = []
        for edge in edges:
            others = (0.0, self._rate / 2, *(other for other in edges if other != edge))
            slack = _EDGE_SLACK * min(abs(edge - other) for other in others) / edge
            found.append(self._over("cutoff", "edge", edge, [(edge, edge)], slack))
        return found
