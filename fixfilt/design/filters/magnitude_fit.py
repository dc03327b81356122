"""A digital filter whose magnitude follows an analog filter's up to near the Nyquist frequency.

The bilinear transform squeezes the whole analog axis into the band, so its response falls short
toward Nyquist. Here each zero and pole s goes to z = exp(sT) instead: the matched-z transform. That
keeps every resonance and null in its place, and leaves an error in the magnitude that is smooth.

A few more zeros take that error out. The power of a FIR filter is a polynomial in sin²(θ/2), so
the fit with the least relative error is a linear program, and the roots of that polynomial give the
minimum-phase filter. The order rises until the fit is close. The phase is not fitted.
"""

import math
from fractions import Fraction
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from fixfilt.design.filters.factoring import ExactSos
from fixfilt.design.filters.s_plane import real_factors
from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.linear import AnalogFilter

_CLOSE_DB = 0.15
_MOST_EXTRA_ZEROS = 12
_POINTS = 400
_OUTER_WEIGHT = 0.05  # of an error above the band, where the fit must only stay in bounds


def _in_band(roots: Complexes) -> NDArray[np.bool_]:
    """Which of these roots, in radians per sample, have a place in the z plane."""
    return (np.abs(roots.imag) < np.pi) & (np.abs(roots.real) < 2 * np.pi)


def _log_excess(roots: Complexes, theta: Floats) -> Floats:
    """The logarithm of Π|jθ - s| over its matched-z twin Π|exp(jθ) - exp(s)|."""
    distance = 1j * theta - roots[:, None]
    matched = _in_band(roots)
    near = distance[matched]
    near = np.where(np.abs(near) < 1e-100, 1e-100, near)  # The ratio has a limit at a null.
    twins = np.log(np.abs(near / np.expm1(near))) - roots[matched].real[:, None]
    left_out = np.log(np.maximum(np.abs(distance[~matched]), 1e-100))
    return twins.sum(axis=0) + left_out.sum(axis=0)


def _fit(theta: Floats, power: Floats, weights: Floats, order: int) -> tuple[float, Floats]:
    """The least weighted relative error, and the polynomial P(u) = 1 + c1 u + ... that has it.

    u is sin²(θ/2), and `power` is 1 at DC. Its coefficients are returned from the lowest power up.
    """
    from scipy import optimize

    u = np.sin(theta / 2) ** 2
    terms = u[:, None] ** np.arange(1, order + 1) / power[:, None]
    at_zero = 1 / power  # P / power is this, plus terms·c.
    slack = -1 / weights[:, None]
    rows = [np.hstack([terms, slack]), np.hstack([-terms, slack]), np.hstack([-terms, 0 * slack])]
    # The last rows keep P well above zero, as a power must be.
    limits = [1 - at_zero, at_zero - 1, at_zero - 0.05]
    cost = np.eye(order + 1)[-1]
    found = optimize.linprog(cost, np.vstack(rows), np.concatenate(limits), bounds=(None, None))
    if not found.success:
        return math.inf, np.ones(1)
    return float(found.x[-1]), np.append(1.0, found.x[:-1])


def _correction(theta: Floats, power: Floats, top: float, spare: int) -> Complexes:
    """The zeros of the shortest FIR filter that has this `power`, up to the angle `top`."""
    weights = np.where(theta <= top, 1.0, _OUTER_WEIGHT)
    best: tuple[float, Floats] = math.inf, np.ones(1)
    # `spare` zeros fit into the sections of the poles. Each two more add a section.
    for order in [*range(min(spare, _MOST_EXTRA_ZEROS)), *range(spare, _MOST_EXTRA_ZEROS + 1, 2)]:
        trial = _fit(theta, power, weights, order)
        if trial[0] < best[0]:
            best = trial
        if best[0] <= 1 - 10 ** (-_CLOSE_DB / 10):
            break
    # Each root u stands for a zero z and its mirror image 1/z, where u = (2 - z - 1/z)/4.
    cosines = 1 - 2 * np.roots(best[1][::-1]).astype(complex)
    zeros = cosines + np.sqrt(cosines**2 - 1)
    return np.where(np.abs(zeros) > 1, 1 / zeros, zeros)


def _polynomials(key: str, offsets: Complexes) -> list[list[Fraction]]:
    """Real factors in 1/z, for roots given as z - 1: so those next to z = 1 keep their digits."""
    factors = []
    for factor in real_factors(key, offsets.tolist()):
        if len(factor) == 2:
            factors.append([Fraction(1), factor[1] - 1, Fraction(0)])
        else:
            factors.append([Fraction(1), factor[1] - 2, 1 - factor[1] + factor[2]])
    return factors


def fitted_rows(analog: AnalogFilter, sample_rate: float, top: float) -> ExactSos:
    """Sections that match the magnitude up to `top` cycles per sample, and exactly at DC."""
    for key, roots in (("zeros", analog.zeros), ("poles", analog.poles)):
        real_factors(key, roots)  # It refuses a root that lacks its conjugate.
    zeros = np.array(analog.zeros, dtype=complex) / sample_rate
    poles = np.array(analog.poles, dtype=complex) / sample_rate
    top *= math.tau
    theta = np.union1d(np.linspace(0, top, _POINTS), np.linspace(top, np.pi, _POINTS // 8))
    log_rest = _log_excess(zeros, theta) - _log_excess(poles, theta)
    log_gain = log_rest[0] + math.log(abs(analog.gain))
    log_gain += (len(zeros) - len(poles)) * math.log(sample_rate)
    if abs(log_gain) > 600 or np.ptp(log_rest) > 25:
        raise InputError(
            "this filter cannot be fitted: its gain is extreme, or it has steep features just past "
            'Nyquist. Use method = "bilinear", or a higher sample rate.'
        )

    matched_zeros, matched_poles = zeros[_in_band(zeros)], poles[_in_band(poles)]
    spare = (len(matched_poles) + 1) // 2 * 2 - len(matched_zeros)
    spare = spare if spare >= 0 else spare % 2
    extra = _correction(theta, np.exp(2 * (log_rest - log_rest[0])), top, spare)
    numerators = _polynomials("zeros", np.append(np.expm1(matched_zeros), extra - 1))
    denominators = _polynomials("poles", np.expm1(matched_poles))
    wire = [Fraction(1), Fraction(0), Fraction(0)]
    pairs = zip_longest(numerators or [wire], denominators, fillvalue=wire)
    rows = [numerator + denominator for numerator, denominator in pairs]

    # Near DC, s - r and its twin 1 - exp(r)/z have the same sign. A zero that has no twin, and
    # lies on the positive real axis, is negative there.
    inverting = np.count_nonzero(~_in_band(zeros) & (zeros.imag == 0) & (zeros.real > 0))
    gain = math.copysign(math.exp(log_gain), analog.gain) * (-1) ** inverting
    gain /= float(np.prod(1 - extra).real)
    rows[0][:3] = [b * Fraction(gain) for b in rows[0][:3]]
    return rows
