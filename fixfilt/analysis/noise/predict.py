"""The rounding noise at the output, predicted for a busy input that overflows nothing.

Each quantizer adds a constant and white noise of its own. Modes that round toward or away from
zero also add a multiple of the signal's sign, which is not white and is not theirs alone.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from fixfilt.analysis.noise.common_divisors import busy_errors
from fixfilt.analysis.noise.correlated import idle_quantizers
from fixfilt.analysis.noise.spectrum import (
    grid,
    keeps_constants,
    power_response,
    steady_gain,
    welch,
)
from fixfilt.analysis.norms.impulse import apply_path
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY, SignalPath
from fixfilt.analysis.norms.transfer_function import MAX_CLOSED_FORM_POLES, TransferFunction
from fixfilt.analysis.rounding_error import RoundingError
from fixfilt.analysis.stimulus.lengths import peak_rate_ratio, settling_bound
from fixfilt.analysis.stimulus.waveforms import (
    noise_chunks,
)
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import upward

_FAINT_PULL = Fraction(1, 1 << 12)  # of an LSB: below it, the sign's part is left out
_MOST_SIGNS = 1 << 22  # samples, at the fastest rate


def decibels(power: float) -> float:
    return -math.inf if power == 0 else 10 * math.log10(power)


def full_scale_db(format: Format) -> float:
    """The power of a sine that spans the format, in dB over one LSB squared."""
    return decibels(2) * (2 * format.word - 3)


@dataclass(frozen=True)
class Share:
    """One quantizer's part of the noise power (LSB²) and of the bias (LSB) at the output."""

    power: float
    bias: float
    density: Floats = field(repr=False, compare=False)
    """Its part of `Noise.density`."""


@dataclass(frozen=True)
class Noise:
    """In LSB of the output. The power leaves the bias out."""

    shares: Mapping[str, Share]
    power_dbfs: float
    """Against a full-scale sine."""
    frequencies: Floats = field(repr=False, compare=False)
    density: Floats = field(repr=False, compare=False)
    """One-sided, in LSB² per hertz."""
    idle: tuple[str, ...]
    """Quantizers that matter and are not kept busy. With any, the true noise may be far higher."""

    @property
    def power(self) -> float:
        return math.fsum(share.power for share in self.shares.values())

    @property
    def rms(self) -> float:
        return math.sqrt(self.power)

    @property
    def bias(self) -> float:
        return math.fsum(share.bias for share in self.shares.values())

    @property
    def correlation(self) -> float:
        """How many output samples are worth one independent one, when the power is measured."""
        f, whole = self.frequencies, np.trapezoid(self.density, self.frequencies)
        return float(f[-1] * np.trapezoid((self.density / whole) ** 2, f)) if whole > 0 else 1.0

    def as_dict(self) -> dict[str, Any]:
        return {
            "power_lsb2": self.power,
            "rms_lsb": self.rms,
            "power_dbfs": self.power_dbfs,
            "bias_lsb": self.bias,
            "idle": list(self.idle),
            "shares": {
                path: {"power_lsb2": share.power, "bias_lsb": share.bias}
                for path, share in self.shares.items()
            },
            "spectrum": {"hz": self.frequencies.tolist(), "lsb2_per_hz": self.density.tolist()},
        }


def _patterned(
    datapath: Datapath, chain: L1Norms, errors: Mapping[str, RoundingError], f: Floats
) -> dict[str, Share]:
    """What is not white in each error: its signal's sign, and the images of its mean.

    The signs are those of the unrounded signals for the busy input.
    """
    past, most = settling_bound(datapath), int(_MOST_SIGNS / peak_rate_ratio(datapath))
    per_output = float(datapath.sample_rate / datapath.output_rate)
    count = max(4, min(most, int(max((1 << 16) * per_output, 1000 * past.time_constant))))
    skip = datapath.output_count(min(past.samples(2.0**-8), count // 4))
    x = np.concatenate([*noise_chunks(datapath, count)]).astype(np.float64)
    total, own = np.zeros(datapath.output_count(count) - skip), {}
    for path, error in errors.items():
        inward, onward = chain.signal_path(ENTRY, path), chain.signal_path(path)
        if inward and onward:
            lsb = datapath.signals[path].lsb / datapath.output.lsb
            mean = Fraction(0) if keeps_constants(onward) else error.mean * lsb
            added = float(mean) + float(error.pull * lsb) * np.sign(apply_path(x, inward))
            part = apply_path(added, onward)[skip:]
            bias = float(part.mean()) - float(mean * steady_gain(onward))
            if datapath.input.signed:  # Each sign is as likely: what is left is chance.
                bias = 0.0
            total, own[path] = total + part, (float(part.var()), bias)
    # The parts are correlated. Their joint power is shared out in proportion.
    apart, joint = sum(power for power, _ in own.values()) or 1, float(total.var())
    density = np.interp(f, *welch(total)) * 2 / float(datapath.output_rate)
    return {
        path: Share(joint * power / apart, bias, density * power / apart)
        for path, (power, bias) in own.items()
    }


def _slow_power(route: SignalPath, shape: Floats, f: Floats) -> float:
    """The power gain of a route whose impulse response is too long to sum."""
    ratios = [operator for operator in route if isinstance(operator, TransferFunction)]
    if len(ratios) == len(route) and sum(ratio.order for ratio in ratios) <= MAX_CLOSED_FORM_POLES:
        return upward(reduce(TransferFunction.__mul__, ratios).energy)
    return 2 * float(np.trapezoid(shape, f))


def predict_noise(datapath: Datapath) -> Noise | None:
    """None if a rounding error can grow without bound, or lasts too long to follow."""
    chain, f = L1Norms(datapath.steps), grid(datapath, datapath.output_rate)
    shares, patterned, rate = {}, {}, float(datapath.output_rate)
    followed = datapath.output_count(int(_MOST_SIGNS / peak_rate_ratio(datapath))) >= 64
    for path, error in busy_errors(datapath, chain).items():
        route, gain = chain.signal_path(path), chain.gain(path)
        if route is None or gain is None:
            return None
        lsb = datapath.signals[path].lsb / datapath.output.lsb
        # With too few outputs to follow the signs, they count as white noise.
        spread = error.variance if followed else error.variance + error.pull**2
        shape, variance = power_response(route, f), float(spread * lsb**2)
        power = _slow_power(route, shape, f) if math.isnan(gain.power) else gain.power
        if not math.isfinite(power):
            return None
        bias = float(error.mean * lsb * steady_gain(route))
        shares[path] = Share(variance * power, bias, variance * shape * 2 / rate)
        if abs(error.pull) > _FAINT_PULL or (error.mean and not keeps_constants(route)):
            patterned[path] = error
    if patterned and followed:
        for path, part in _patterned(datapath, chain, patterned, f).items():
            white = shares[path]
            density = white.density + part.density
            shares[path] = Share(white.power + part.power, white.bias + part.bias, density)
    level = decibels(sum(share.power for share in shares.values())) - full_scale_db(datapath.output)
    density = sum((share.density for share in shares.values()), np.zeros(len(f)))
    # Errors that are not white change the power only where the path to the output has a peak.
    total = sum(share.power for share in shares.values())
    peaked = (p for p, s in shares.items() if s.density.max() * rate / 2 - s.power > total / 4)
    return Noise(shares, level, f * rate, density, idle_quantizers(datapath, chain, peaked))
