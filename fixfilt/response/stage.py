"""One filter of a chain at its sample rate: its response in hertz, and where its features lie."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fixfilt.fixed.arrays import Complexes, Floats
from fixfilt.fixed.linear import AnalogFilter, Linear
from fixfilt.response.transfer import AnalogTransfer, DigitalTransfer
from fixfilt.text import counted

_MOST_LOBES = 64  # of a running sum, that are resolved
_MOST_IMAGES = 8  # of a stage at a lower rate, that are resolved
_POINTS_PER_LOBE = 8
_MOST_BOXCAR_ZEROS = 1 << 16


@dataclass(frozen=True)
class Roots:
    """The zeros and poles of one stage: in z at `sample_rate`, or in s (rad/s).

    The poles that a FIR part has at the origin are left out. A running sum lists its zeros once
    for each use, and only the 65536 nearest to DC.
    """

    plane: Literal["z", "s"]
    sample_rate: float
    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]

    @property
    def resonances(self) -> tuple[tuple[float, float], ...]:
        """The natural frequency (hertz) and damping of each complex pair of analog poles."""
        if self.plane != "s":
            return ()
        upper = [pole for pole in self.poles if pole.imag > 1e-6 * abs(pole)]
        return tuple((abs(pole) / math.tau, -pole.real / abs(pole)) for pole in upper)

    def as_dict(self) -> dict[str, Any]:
        return {
            "plane": self.plane,
            "sample_rate": self.sample_rate,
            "zeros": [[zero.real, zero.imag] for zero in self.zeros],
            "poles": [[pole.real, pole.imag] for pole in self.poles],
            "resonances": [{"frequency": f, "damping": d} for f, d in self.resonances],
        }


class StageResponse:
    """A digital or analog filter whose input comes at `input_rate`. Units are hertz and seconds.

    `rate` is the sample rate at which it runs: after upsampling, and before downsampling.
    """

    def __init__(self, filter: Linear | AnalogFilter, input_rate: float) -> None:
        self.filter = filter
        self.is_analog = isinstance(filter, AnalogFilter)
        # An analog filter has no taps, running sums or rate change, as `Linear()` has none.
        self._digital = filter if isinstance(filter, Linear) else Linear()
        self.up = self._digital.up
        self.down = self._digital.down
        self.rate = input_rate * self.up
        self._transfer = (
            DigitalTransfer(filter) if isinstance(filter, Linear) else AnalogTransfer(filter)
        )
        self._hertz_per_unit = 1.0 if self.is_analog else self.rate

    def __str__(self) -> str:
        if self.is_analog:
            return f"analog, {counted(len(self._poles), 'pole')}"
        parts = []
        if self.up > 1:
            parts.append(f"up by {self.up}")
        if self._digital.boxcars:
            parts.append(counted(len(self._digital.boxcars), "running sum"))
        if self._digital.taps:
            parts.append(counted(len(self._digital.taps), "tap"))
        if self._digital.sos:
            parts.append(counted(len(self._digital.sos), "section"))
        if self.down > 1:
            parts.append(f"down by {self.down}")
        return ", ".join(parts) or "a gain"

    def value(self, f: Floats) -> Complexes:
        return self._transfer.value(f / self._hertz_per_unit)

    def phase(self, f: Floats) -> Floats:
        return self._transfer.phase(f / self._hertz_per_unit)

    def group_delay(self, f: Floats) -> Floats:
        return self._transfer.group_delay(f / self._hertz_per_unit) / self._hertz_per_unit

    @cached_property
    def _iir_roots(self) -> tuple[list[complex], list[complex]]:
        """The zeros and poles of the sections, or of the analog filter."""
        if isinstance(self._transfer, AnalogTransfer):
            return list(self._transfer.analog.zeros), list(self._transfer.analog.poles)
        return self._transfer.section_roots()

    @property
    def _poles(self) -> list[complex]:
        return self._iir_roots[1]

    @cached_property
    def _zeros(self) -> list[complex]:
        """All but those of running sums. The roots of many taps take long to find."""
        return self._iir_roots[0] + [complex(root) for root in np.roots(self._digital.taps)]

    def roots(self) -> Roots:
        zeros = list(self._zeros)
        for length in self._digital.boxcars:
            count = min(length - 1, _MOST_BOXCAR_ZEROS)
            multiples = np.r_[-(count // 2) : 0, 1 : (count + 1) // 2 + 1]
            zeros += np.exp(2j * np.pi * (multiples / length)).tolist()
        return Roots("s" if self.is_analog else "z", self.rate, tuple(zeros), tuple(self._poles))

    @property
    def fir_duration(self) -> float:
        """How long an input stays in the delay lines, feedback aside."""
        if self.is_analog:
            return 0.0
        digital = self._digital
        samples = sum(digital.boxcars) + len(digital.taps) + 2 * len(digital.sos) + digital.down
        return samples / self.rate

    def time_constants(self) -> list[float]:
        """One for each pole; infinite for a pole that does not decay."""
        if self.is_analog:
            decays = [-pole.real for pole in self._poles]
        else:
            decays = [-math.log(abs(pole)) * self.rate for pole in self._poles if pole]
        return [1 / decay if decay > 0 else math.inf for decay in decays]

    def corner_frequencies(self) -> list[float]:
        """The natural frequency of each pole and zero, but for those of a FIR part."""
        zeros, poles = self._iir_roots
        return [math.hypot(*place) for place in self._places(zeros + poles)]

    def nulls(self, top: float) -> Floats:
        """Where zeros lie on or next to the frequency axis, with their images up to `top`."""
        places = self._places(self._zeros)
        nulls = [f for f, distance in places if distance <= 1e-3 * f + 1e-9 * self.rate]
        for length in set(self._digital.boxcars):
            count = min(length // 2, _MOST_LOBES)
            nulls += [self.rate * k / length for k in range(1, count + 1)]
        return self._with_images(np.array(nulls), top)

    def grid(self, low: float, top: float) -> Floats:
        """Frequencies, in no order, that resolve every lobe, peak and notch from `low` to `top`.

        Of a running sum's lobes and of a slow stage's images, they resolve the first ones only.
        """
        parts = [np.linspace(0, self.rate / 2, _POINTS_PER_LOBE * len(self._digital.taps))]
        for length in set(self._digital.boxcars):
            first_lobe = math.floor(low % self.rate / self.rate * length)
            steps = np.arange(_POINTS_PER_LOBE * min(length, _MOST_LOBES))
            steps += _POINTS_PER_LOBE * (first_lobe if length > _MOST_LOBES else 0)
            parts.append(steps * self.rate / (_POINTS_PER_LOBE * length))
        zeros, poles = self._iir_roots
        reach = top if self.is_analog else min(top, self.rate)
        for centre, distance in set(self._places(zeros + poles)):
            # A root's feature is as wide as its distance: two points an octave, outward from there.
            nearest = max(distance / 4, 1e-7 * centre, 1e-12 * self.rate)
            count = max(0, math.ceil(2 * math.log2(reach / nearest))) if top > 0 else 0
            offsets = nearest * 2 ** (np.arange(count) / 2)
            parts += [centre - offsets, np.array([centre]), centre + offsets]
        return self._with_images(np.concatenate(parts), top, low)

    def _places(self, roots: Iterable[complex]) -> list[tuple[float, float]]:
        """Each root's frequency and its distance from the frequency axis. A pair counts once."""
        upper = [root for root in roots if root.imag >= 0]
        if self.is_analog:
            return [(root.imag / math.tau, abs(root.real) / math.tau) for root in upper]
        logs = [np.log(root) * self.rate / math.tau for root in upper if root]
        return [(abs(log.imag), abs(log.real)) for log in logs]

    def _with_images(self, f: Floats, top: float, low: float = 0.0) -> Floats:
        """`f`, mirrored about the first few multiples of the sample rate from `low` on."""
        if self.is_analog:
            return f
        first = int(low / self.rate)
        last = min(first + _MOST_IMAGES, int(top / self.rate + 0.5))
        centres = self.rate * np.arange(first, last + 1)[:, None]
        return np.concatenate([(centres + f).ravel(), (centres - f).ravel()])
