"""An `Allowance` on a fixed grid of frequencies, for trying many variants of a cascade quickly."""

from collections.abc import Sequence

import numpy as np

from fixfilt.design.sos import Section, linear
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.response.allowance import Allowance
from fixfilt.sizing.coefficients.grid import Circle, resolving

_BETWEEN_POINTS = 0.97  # of each limit is used at the points; the rest covers the gaps
_POLE_SHARE = 0.25  # Below 1, Rouché's theorem keeps the poles inside the circle.


class Tolerance:
    """Limits on |H_quantized - H_ideal|, on the rise and fall of the gain, and on the poles."""

    def __init__(self, sections: Sequence[Section], allowance: Allowance) -> None:
        self.allowance = allowance
        self._sections = sections
        self._set_grid(np.union1d(resolving(sections), allowance.key_frequencies))

    def _set_grid(self, frequencies: Floats) -> None:
        self.circle = Circle(frequencies)
        self.response: Complexes = self.circle.responses(self._sections).prod(axis=0)
        self._size = np.abs(self.response)
        self._limit = _BETWEEN_POINTS * self.allowance.error
        self._up, self._down = (
            _BETWEEN_POINTS * room for room in self.allowance.room(frequencies, self._size)
        )

    def used(self, response: Complexes, poles: Complexes) -> Floats:
        """The share of the tolerance that each row uses. `poles` is a denominator's ΔA/A."""
        shares = np.maximum(
            np.abs(response - self.response) / self._limit, np.abs(poles) / _POLE_SHARE
        )
        rise = np.abs(response) - self._size
        shares = np.maximum(shares, np.maximum(rise / self._up, -rise / self._down))
        return np.nan_to_num(shares.max(axis=-1), nan=np.inf)

    def used_by(self, sections: Sequence[Section]) -> float:
        """The share that these sections use, if they have the ideal poles."""
        return float(self.used(self.circle.responses(sections).prod(axis=0), np.zeros(1, complex)))

    def sensitivities(self, slopes: Complexes, poles: Complexes) -> Floats:
        """The share that a unit change uses, to first order, given the slopes of H and of ΔA/A."""
        tightest = np.minimum(self._limit, np.minimum(self._up, self._down))
        return np.maximum(np.abs(slopes) / tightest, np.abs(poles) / _POLE_SHARE).max(axis=-1)

    def confirm(self, sections: Sequence[Section]) -> bool:
        """Whether a search finds no violation between the points. Those it finds become points."""
        violations, _ = self.allowance.excess(linear(sections))
        if len(violations):
            self._set_grid(np.union1d(self.circle.frequencies, violations))
        return not len(violations)
