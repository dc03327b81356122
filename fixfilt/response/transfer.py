"""The transfer function of one digital or analog filter: its value, phase, delay and roots.

Frequencies are in cycles per sample (analog: hertz), and delays in samples (analog: seconds).
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.linear import AnalogFilter, Linear
from fixfilt.response.unit_circle import FLOAT_NOISE, Quadratics, UnitCircle

_NEAR_ZERO = 1e-30  # Stands in for a frequency of 0 where only the limit exists.


def quadratic_roots(a: float, b: float, c: float) -> list[complex]:
    """The roots of a z² + b z + c, from the exact discriminant."""
    if a == 0:
        return [complex(-c / b)] if b else []
    mean = -Fraction(b) / Fraction(a) / 2
    discriminant = mean**2 - Fraction(c) / Fraction(a)
    spread = math.sqrt(abs(discriminant))
    if discriminant < 0:
        return [complex(mean, spread), complex(mean, -spread)]
    # The smaller root comes from the product of the two, since a difference would cancel.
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


def _folded(f: Floats) -> tuple[Floats, Floats, Floats]:
    """f as the nearest whole number, and the sign and size (at most 1/2) of the rest."""
    whole = np.round(f)
    return whole, np.where(f < whole, -1.0, 1.0), np.abs(f - whole)


def _off_the_ends(f: Floats) -> Floats:
    """f moved just inside DC and Nyquist, where a zero would leave the phase undefined."""
    return np.clip(f, _NEAR_ZERO, np.nextafter(0.5, 0))


def _fir_value(taps: Floats, f: Floats) -> Complexes:
    return np.asarray(np.polyval(taps[::-1], np.exp(-2j * np.pi * f)), dtype=np.complex128)


class DigitalTransfer:
    """The filter of a `Linear`, at the rate where it runs, as the gain that a sine wave sees.

    Upsampling divides a sine wave's amplitude by `up`, so that factor is included.
    """

    def __init__(self, linear: Linear) -> None:
        self.linear = linear
        self._numerators = Quadratics(row[:3] for row in linear.sos)
        self._denominators = Quadratics(row[3:] for row in linear.sos)
        self._taps = np.array(linear.taps or (1.0,))
        self._gain = float(linear.gain * math.prod(linear.boxcars) / linear.up)
        self._boxcar_delay = sum(length - 1 for length in linear.boxcars) / 2

    def value(self, f: Floats) -> Complexes:
        """The complex gain."""
        _, sign, f = _folded(f)
        circle = UnitCircle(f)
        sections = self._numerators.values(circle) / self._denominators.values(circle)
        h = self._gain * np.prod(sections, axis=0)
        if self.linear.taps:
            h = h * _fir_value(self._taps, f)
        if self.linear.boxcars:
            for length in set(self.linear.boxcars):
                h = h * (np.sinc(length * f) / np.sinc(f)) ** self.linear.boxcars.count(length)
            h = h * np.exp(-2j * np.pi * self._boxcar_delay * f)
        return h.real + 1j * sign * h.imag

    def phase(self, f: Floats) -> Floats:
        """In radians, unwrapped however far apart the frequencies are."""
        periods, sign, f = _folded(f)
        # The phase is a multiple of π at DC and at Nyquist, and is odd about both.
        dc, nyquist = np.pi * np.round(self._baseband_phase(np.array([0.0, 0.5])) / np.pi)
        return dc + sign * (self._baseband_phase(f) - dc) + 2 * periods * (nyquist - dc)

    def _baseband_phase(self, f: Floats) -> Floats:
        f = _off_the_ends(f)
        circle = UnitCircle(f)
        phase = self._numerators.phase(circle) - self._denominators.phase(circle)
        if self._gain < 0:
            phase = phase + np.pi
        for length in self.linear.boxcars:
            # A linear phase, and a jump of π at each null.
            phase = phase + np.pi * (np.floor(length * f) - (length - 1) * f)
        if self.linear.taps:
            phase = phase + self._fir_phase(f)
        return phase

    def _fir_phase(self, f: Floats) -> Floats:
        """The exact angle, plus the whole turns that unwrapping a dense FFT shows."""
        size = 256 * len(self._taps) + 1  # Odd, to keep off the nulls, where there is no angle.
        dense = np.unwrap(np.angle(np.fft.rfft(self._taps, size)))
        rough = np.interp(f, np.fft.rfftfreq(size), dense)
        angle = np.angle(_fir_value(self._taps, f))
        return angle + 2 * np.pi * np.round((rough - angle) / (2 * np.pi))

    def group_delay(self, f: Floats) -> Floats:
        """In samples."""
        f = _off_the_ends(_folded(f)[2])
        circle = UnitCircle(f)
        delay = self._denominators.phase_slope(circle) - self._numerators.phase_slope(circle)
        delay = delay + self._boxcar_delay
        taps = self._taps
        if np.array_equal(taps, taps[::-1]) or np.array_equal(taps, -taps[::-1]):  # Linear phase.
            return delay + (len(taps) - 1) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            return delay + (_fir_value(taps * np.arange(len(taps)), f) / _fir_value(taps, f)).real

    def section_roots(self) -> tuple[list[complex], list[complex]]:
        """The zeros and poles of the sections, but for pairs that cancel at the origin."""
        zeros = [root for row in self.linear.sos for root in quadratic_roots(*row[:3])]
        poles = [root for row in self.linear.sos for root in quadratic_roots(*row[3:])]
        while 0 in zeros and 0 in poles:
            zeros.remove(0)
            poles.remove(0)
        return zeros, poles


class AnalogTransfer:
    """An analog filter on the imaginary axis."""

    def __init__(self, analog: AnalogFilter) -> None:
        self.analog = analog
        self._roots = np.array([*analog.zeros, *analog.poles], dtype=np.complex128)[:, None]
        # A zero's factor multiplies, and a pole's divides.
        self._exponents = np.repeat([1.0, -1.0], [len(analog.zeros), len(analog.poles)])[:, None]

    def value(self, f: Floats) -> Complexes:
        """The complex gain."""
        # In logarithms, since the products of a high order leave the range of a float.
        with np.errstate(divide="ignore"):
            logs = self._exponents * np.log(np.abs(2j * np.pi * f - self._roots))
        return np.exp(logs.sum(axis=0) + math.log(abs(self.analog.gain)) + 1j * self.phase(f))

    def phase(self, f: Floats) -> Floats:
        """In radians, unwrapped."""
        above_root = 2 * np.pi * np.where(f == 0, _NEAR_ZERO, f) - self._roots.imag
        angles = np.arctan2(above_root, np.abs(self._roots.real))
        in_right_half = self._roots.real > FLOAT_NOISE * np.abs(self._roots)
        angles = np.where(in_right_half, np.pi - angles, angles)
        phase = (self._exponents * angles).sum(axis=0)
        return phase + np.pi if self.analog.gain < 0 else phase

    def group_delay(self, f: Floats) -> Floats:
        """In seconds."""
        power = np.abs(2j * np.pi * f - self._roots) ** 2
        delays = np.divide(self._roots.real, power, out=np.zeros_like(power), where=power > 0)
        return (self._exponents * delays).sum(axis=0)
