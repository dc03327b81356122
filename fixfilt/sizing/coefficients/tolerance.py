"""How far a cascade's response may move at each frequency when its coefficients are rounded."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from fixfilt.analysis.coefficients import response_error
from fixfilt.design.sos import Section, linear
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.linear import Scheme
from fixfilt.response.frequency import Response
from fixfilt.response.mask import check_scheme
from fixfilt.sizing.coefficients.grid import Circle, resolving

_BETWEEN_POINTS = 0.97  # of each limit is used at the points; the rest covers the gaps
_LOBE_SHARE = 0.06  # A stopband's lobes move by no more than half a decibel.
_DEEPEST_LOBE = 1e-8
_POLE_SHARE = 0.25  # Below 1, Rouché's theorem keeps the poles inside the circle.


class Tolerance:
    """Limits on |H_quantized - H_ideal|, and on the magnitude where there is a scheme.

    A filter that is quieter than unity, and a stopband, get limits in proportion to their level.
    """

    def __init__(
        self, sections: Sequence[Section], error: float, scheme: Scheme | None, rate: Fraction
    ) -> None:
        self._ideal = linear(sections)
        self._error = error
        self._scheme = scheme
        self._sections = sections
        self._rate = float(rate)
        points = [resolving(sections)]
        if scheme:
            response = Response([self._ideal], rate)
            ripples = [(band, 1) for band in scheme.passbands + scheme.stopbands]
            ripples += [(band, -1) for band in scheme.passbands]
            for band, sign in ripples:
                points.append(np.append(response.extrema(*band, sign)[0], band) / self._rate)  # type: ignore[arg-type]
        self._set_grid(np.unique(np.concatenate(points)))

    def _set_grid(self, frequencies: Floats) -> None:
        self.circle = Circle(frequencies)
        self.response: Complexes = self.circle.responses(self._sections).prod(axis=0)
        self._size = size = np.abs(self.response)
        padded = np.pad(size, 1)
        lobes = size[(size >= padded[:-2]) & (size >= padded[2:])]
        level = np.maximum(size, max(lobes.min(), _DEEPEST_LOBE * size.max()))
        whole = min(self._error, 0.5) * min(1.0, size.max())
        self._limit = _BETWEEN_POINTS * np.minimum(whole, max(_LOBE_SHARE, 60 * whole) * level)
        self._up, self._down = np.full((2, len(size)), np.inf)
        if scheme := self._scheme:
            for bands, top, bottom in (
                (scheme.passbands, 1.0, 10 ** (-scheme.ripple_db / 20)),
                (scheme.stopbands, 10 ** (-scheme.attenuation_db / 20), -np.inf),
            ):
                for low, high in bands:
                    inside = (low / self._rate <= frequencies) & (frequencies <= high / self._rate)
                    self._up[inside] = _BETWEEN_POINTS * np.maximum(top - size[inside], 1e-13)
                    self._down[inside] = _BETWEEN_POINTS * np.maximum(size[inside] - bottom, 1e-13)

    def used(self, response: Complexes, poles: Complexes) -> Floats:
        """The share of the tolerance that each row uses. `poles` is a denominator's ΔA/A."""
        shares = np.maximum(
            np.abs(response - self.response) / self._limit, np.abs(poles) / _POLE_SHARE
        )
        if self._scheme:
            rise = np.abs(response) - self._size
            shares = np.maximum(shares, np.maximum(rise / self._up, -rise / self._down))
        return np.nan_to_num(shares.max(axis=-1), nan=np.inf)

    def sensitivities(self, slopes: Complexes, poles: Complexes) -> Floats:
        """The share that a unit change uses, to first order, given the slopes of H and of ΔA/A."""
        tightest = np.minimum(self._limit, np.minimum(self._up, self._down))
        return np.maximum(np.abs(slopes) / tightest, np.abs(poles) / _POLE_SHARE).max(axis=-1)

    def confirm(self, sections: Sequence[Section]) -> bool:
        """Whether a search finds no violation between the points. Those it finds become points."""
        quantized = linear(sections)
        violations = []
        error, frequency = response_error([self._ideal], [quantized], self._rate)
        if error > self._error:
            violations.append(frequency)
        if self._scheme:
            check = check_scheme(quantized, self._scheme, self._rate)
            margins = (check.top, check.ripple, check.stopband)
            violations += [margin.frequency for margin in margins if not check.passed]
        if violations:
            self._set_grid(np.union1d(self.circle.frequencies, np.array(violations) / self._rate))
        return not violations
