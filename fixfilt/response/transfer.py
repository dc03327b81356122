"""The transfer function of one digital or analog filter, without loss of digits near z = ±1.

Frequencies are in cycles per sample (analog: hertz), and delays in samples (analog: seconds).
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.linear import AnalogFilter, Linear

_NEAR_ZERO = 1e-30  # Stands in for a frequency of 0 where only the limit exists.
_NOISE = 1e-14  # A root this near the frequency axis, relatively, lies on it.


def quadratic_roots(a: float, b: float, c: float) -> list[complex]:
    """The roots of a z² + b z + c, from the exact discriminant."""
    if a == 0:
        return [complex(-c / b)] if b else []
    mean = -Fraction(b) / Fraction(a) / 2
    square = mean**2 - Fraction(c) / Fraction(a)
    spread = math.sqrt(abs(square))
    if square < 0:
        return [complex(mean, spread), complex(mean, -spread)]
    larger = float(mean) + math.copysign(spread, mean)
    return [complex(larger), complex(c / a / larger if larger else 0)]


def exact_dc_gain(filters: Iterable[Linear]) -> Fraction | None:
    """The gain of a chain at DC, with its sign and with no rounding. None if a pole lies there."""
    gain = Fraction(1)
    for linear in filters:
        gain *= linear.gain * math.prod(linear.boxcars) / linear.up
        gain *= sum(map(Fraction, linear.taps or [1]))
        for row in linear.sos:
            denominator = sum(map(Fraction, row[3:]), Fraction(0))
            if not denominator:
                return None
            gain *= sum(map(Fraction, row[:3])) / denominator
    return gain


def _difference(p0: float, p2: float) -> float:
    """p0 - p2, without the rounding noise that would decide which way a null's phase jumps."""
    return 0.0 if abs(p0 - p2) <= _NOISE * abs(p0) else p0 - p2


class _Quadratics:
    """Polynomials p0 z + p1 + p2/z on the unit circle, expanded about the nearer of z = ±1."""

    def __init__(self, rows: Sequence[Sequence[float]]) -> None:
        sums = [
            (math.fsum((p0, p1, p2)), math.fsum((-p0, p1, -p2)), p0 + p2, _difference(p0, p2))
            for p0, p1, p2 in rows
        ]
        self._dc, self._nyquist, self._even, self._odd = np.reshape(sums, (-1, 4)).T[:, :, None]

    def parts(self, f: Floats) -> tuple[Floats, Floats]:
        """The real and imaginary parts, one row for each polynomial, for f in [0, 1/2]."""
        sine, cosine = np.sin(np.pi * f), np.sin(np.pi * (0.5 - f))
        low = self._dc - 2 * self._even * sine**2
        high = self._nyquist + 2 * self._even * cosine**2
        return np.where(f <= 0.25, low, high), 2 * self._odd * (sine * cosine)

    def values(self, f: Floats) -> Complexes:
        real, imaginary = self.parts(f)
        return real + 1j * imaginary

    def angle(self, f: Floats) -> Floats:
        # The imaginary part keeps its sign from DC to Nyquist, so there is nothing to unwrap.
        real, imaginary = self.parts(f)
        return np.arctan2(imaginary, real).sum(axis=0)

    def slope(self, f: Floats) -> Floats:
        """The derivative of `angle` by θ, leaving out the jumps at roots on the unit circle."""
        real, imaginary = self.parts(f)
        theta = 2 * np.pi * f
        turn = real * self._odd * np.cos(theta) + imaginary * self._even * np.sin(theta)
        power = real**2 + imaginary**2
        return np.divide(turn, power, out=np.zeros_like(turn), where=power > 0).sum(axis=0)


def _folded(f: Floats) -> tuple[Floats, Floats, Floats]:
    """f as whole turns, and the sign and size (at most 1/2) of the rest."""
    turns = np.round(f)
    return turns, np.where(f < turns, -1.0, 1.0), np.abs(f - turns)


def _inside(f: Floats) -> Floats:
    return np.clip(f, _NEAR_ZERO, np.nextafter(0.5, 0))


class DigitalTransfer:
    """The filter of a `Linear`, at the rate where it runs, as the gain that a sine wave sees.

    Upsampling divides a sine wave's amplitude by `up`, so that factor is included.
    """

    def __init__(self, linear: Linear) -> None:
        self.linear = linear
        self._numerators = _Quadratics([row[:3] for row in linear.sos])
        self._denominators = _Quadratics([row[3:] for row in linear.sos])
        self._taps = np.array(linear.taps or (1.0,))
        self._gain = float(linear.gain * math.prod(linear.boxcars) / linear.up)
        self._boxcar_delay = sum(length - 1 for length in linear.boxcars) / 2

    def value(self, f: Floats) -> Complexes:
        _, sign, f = _folded(f)
        h = self._gain * np.prod(self._numerators.values(f) / self._denominators.values(f), axis=0)
        if self.linear.taps:
            h = h * _polynomial(self._taps, f)
        if self.linear.boxcars:
            for length in set(self.linear.boxcars):
                h = h * (np.sinc(length * f) / np.sinc(f)) ** self.linear.boxcars.count(length)
            h = h * np.exp(-2j * np.pi * self._boxcar_delay * f)
        return h.real + 1j * sign * h.imag

    def phase(self, f: Floats) -> Floats:
        """Unwrapped, however far apart the frequencies are."""
        turns, sign, f = _folded(f)
        dc, nyquist = np.pi * np.round(self._angle(np.array([0.0, 0.5])) / np.pi)
        return dc + sign * (self._angle(f) - dc) + 2 * turns * (nyquist - dc)

    def _angle(self, f: Floats) -> Floats:
        f = _inside(f)
        angle = self._numerators.angle(f) - self._denominators.angle(f) + np.pi * (self._gain < 0)
        for length in self.linear.boxcars:
            angle = angle + np.pi * (np.floor(length * f) - (length - 1) * f)
        return angle + self._taps_angle(f) if self.linear.taps else angle

    def _taps_angle(self, f: Floats) -> Floats:
        size = 256 * len(self._taps) + 1  # Odd, to keep off the nulls, where there is no angle.
        dense = np.unwrap(np.angle(np.fft.rfft(self._taps, size)))
        rough = np.interp(f, np.fft.rfftfreq(size), dense)
        angle = np.angle(_polynomial(self._taps, f))
        return angle + 2 * np.pi * np.round((rough - angle) / (2 * np.pi))

    def group_delay(self, f: Floats) -> Floats:
        f, taps = _inside(_folded(f)[2]), self._taps
        delay = self._denominators.slope(f) - self._numerators.slope(f) + self._boxcar_delay
        if np.array_equal(taps, taps[::-1]) or np.array_equal(taps, -taps[::-1]):
            return delay + (len(taps) - 1) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            return delay + (_polynomial(taps * np.arange(len(taps)), f) / _polynomial(taps, f)).real

    def section_roots(self) -> tuple[list[complex], list[complex]]:
        """The zeros and poles of the sections, but for pairs that cancel at the origin."""
        zeros = [root for row in self.linear.sos for root in quadratic_roots(*row[:3])]
        poles = [root for row in self.linear.sos for root in quadratic_roots(*row[3:])]
        while 0 in zeros and 0 in poles:
            zeros.remove(0)
            poles.remove(0)
        return zeros, poles


def _polynomial(taps: Floats, f: Floats) -> Complexes:
    return np.asarray(np.polyval(taps[::-1], np.exp(-2j * np.pi * f)), dtype=np.complex128)


class AnalogTransfer:
    """An analog filter on the imaginary axis."""

    def __init__(self, analog: AnalogFilter) -> None:
        self.analog = analog
        self._roots = np.array([*analog.zeros, *analog.poles], dtype=np.complex128)[:, None]
        self._signs = np.repeat([1.0, -1.0], [len(analog.zeros), len(analog.poles)])[:, None]

    def value(self, f: Floats) -> Complexes:
        # In logarithms, since the products of a high order leave the range of a float.
        with np.errstate(divide="ignore"):
            sizes = self._signs * np.log(np.abs(2j * np.pi * f - self._roots))
        return np.exp(sizes.sum(axis=0) + math.log(abs(self.analog.gain)) + 1j * self.phase(f))

    def phase(self, f: Floats) -> Floats:
        rise = 2 * np.pi * np.where(f == 0, _NEAR_ZERO, f) - self._roots.imag
        angles = np.arctan2(rise, np.abs(self._roots.real))
        angles = np.where(self._roots.real > _NOISE * np.abs(self._roots), np.pi - angles, angles)
        return (self._signs * angles).sum(axis=0) + np.pi * (self.analog.gain < 0)

    def group_delay(self, f: Floats) -> Floats:
        power = np.abs(2j * np.pi * f - self._roots) ** 2
        delays = np.divide(self._roots.real, power, out=np.zeros_like(power), where=power > 0)
        return (self._signs * delays).sum(axis=0)
