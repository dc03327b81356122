"""Predicts the power, spectrum and bias of the rounding noise at the output.

The bounds say how large the error can get; this says how large it usually is. The method is the
additive noise model. Each quantizer is replaced by a source with the mean and variance of its
rounding error. The mean reaches the output through the DC gain, as a bias. The variance reaches it
through the power gain of the same path, and the sources' powers add. Two parts of an error are not
white: modes that round toward or away from zero add a multiple of the signal's sign, and an
upsampler turns a mean into images. Those parts are simulated in floating point and added.

The model assumes a broadband input that overflows nothing, so that every remainder is as likely as
any other and the errors are white and independent. Silent or constant inputs break that, and so do
narrow filters with few fraction bits. The second case is detected, and named in `Noise.idle`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from fixfilt.analysis.noise.correlated import correlated_quantizers
from fixfilt.analysis.noise.quantizers import quantizer_errors
from fixfilt.analysis.noise.spectrum import (
    dbfs,
    frequency_grid,
    keeps_constants,
    power_response,
    welch,
)
from fixfilt.analysis.norms.impulse import apply_path
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY, SignalPath, steady_gain
from fixfilt.analysis.norms.transfer_function import MAX_CLOSED_FORM_POLES, TransferFunction
from fixfilt.analysis.rounding_error import RoundingError
from fixfilt.analysis.stimulus.lengths import peak_rate_ratio, settling_bound
from fixfilt.analysis.stimulus.waveforms import noise_chunks
from fixfilt.fixed.arrays import Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.rounding import upward

_LEAST_SIGN_BIAS = Fraction(1, 1 << 12)  # of an LSB: below it, the sign's part is left out
_MOST_SIMULATED = 1 << 22  # samples, at the fastest rate
_USUAL_SIMULATED = 1 << 16  # outputs
_LEAST_SIMULATED = 64  # outputs


@dataclass(frozen=True)
class Share:
    """One quantizer's part of the noise power (LSB²), of the bias (LSB) and of the density."""

    power: float
    bias: float
    density: Floats = field(repr=False, compare=False)

    def __add__(self, other: "Share") -> "Share":
        return Share(self.power + other.power, self.bias + other.bias, self.density + other.density)


@dataclass(frozen=True)
class Noise:
    """The predicted rounding noise, in LSB of the output.

    Attributes:
        shares: Each quantizer's `power`, `bias` and `density`, by the name of its signal.
        power_dbfs: The power against that of a full-scale sine.
        frequencies: Those of `density`, in hertz.
        density: The one-sided power spectral density, in LSB² per hertz.
        idle: The quantizers that matter and whose successive errors are correlated. If there are
            any, the true noise may be far higher.
    """

    shares: Mapping[str, Share]
    power_dbfs: float
    frequencies: Floats = field(repr=False, compare=False)
    density: Floats = field(repr=False, compare=False)
    idle: tuple[str, ...]

    @property
    def power(self) -> float:
        """The variance, in LSB². It leaves the bias out."""
        return math.fsum(share.power for share in self.shares.values())

    @property
    def rms(self) -> float:
        """The square root of `power`."""
        return math.sqrt(self.power)

    @property
    def bias(self) -> float:
        """The mean error."""
        return math.fsum(share.bias for share in self.shares.values())

    @property
    def correlation_length(self) -> float:
        """How many output samples are worth one independent one, when the power is measured."""
        f = self.frequencies
        power = np.trapezoid(self.density, f)
        return float(f[-1] * np.trapezoid((self.density / power) ** 2, f)) if power > 0 else 1.0

    def as_dict(self) -> dict[str, Any]:
        return {
            "power_lsb2": self.power,
            "rms_lsb": self.rms,
            "power_dbfs": self.power_dbfs,
            "bias_lsb": self.bias,
            "idle": list(self.idle),
            "shares": {
                name: {"power_lsb2": share.power, "bias_lsb": share.bias}
                for name, share in self.shares.items()
            },
            "spectrum": {"hz": self.frequencies.tolist(), "lsb2_per_hz": self.density.tolist()},
        }


def predict_noise(datapath: Datapath) -> Noise | None:
    """The prediction. None if a rounding error can grow without bound, or lasts too long."""
    norms = L1Norms(datapath.steps)
    f = frequency_grid(datapath, datapath.output_rate)
    rate = float(datapath.output_rate)
    can_simulate = datapath.output_count(_most_inputs(datapath)) >= _LEAST_SIMULATED
    shares = {}
    not_white = {}
    for name, error in quantizer_errors(datapath, norms).items():
        path = norms.signal_path(name)
        gain = norms.gain(name)
        if path is None or gain is None:
            return None
        spectrum = power_response(path, f)
        power_gain = _slow_power_gain(path, spectrum, f) if math.isnan(gain.power) else gain.power
        if not math.isfinite(power_gain):
            return None
        lsb = datapath.signals[name].lsb / datapath.output.lsb
        # With too few outputs to simulate the signs, they count as white noise.
        white = error.variance if can_simulate else error.variance + error.sign_bias**2
        variance = float(white * lsb**2)
        bias = float(error.mean * lsb * steady_gain(path))
        shares[name] = Share(variance * power_gain, bias, variance * spectrum * 2 / rate)
        has_images = error.mean != 0 and not keeps_constants(path)
        if abs(error.sign_bias) > _LEAST_SIGN_BIAS or has_images:
            not_white[name] = error
    if not_white and can_simulate:
        for name, share in _simulated_shares(datapath, norms, not_white, f).items():
            shares[name] += share

    power = sum(share.power for share in shares.values())
    # Correlated errors change the power only where the path to the output has a peak. These are
    # the quantizers that would add a quarter to it, if all their error fell on that peak.
    peaked = {
        name
        for name, share in shares.items()
        if share.density.max() * rate / 2 - share.power > power / 4
    }
    return Noise(
        shares=shares,
        power_dbfs=dbfs(power, datapath.output),
        frequencies=f * rate,
        density=sum((share.density for share in shares.values()), np.zeros(len(f))),
        idle=correlated_quantizers(datapath, norms, peaked),
    )


def _most_inputs(datapath: Datapath) -> int:
    return int(_MOST_SIMULATED / peak_rate_ratio(datapath))


def _slow_power_gain(path: SignalPath, spectrum: Floats, f: Floats) -> float:
    """The power gain of a path whose impulse response is too long to sum."""
    transfers = [operator for operator in path if isinstance(operator, TransferFunction)]
    order = sum(transfer.order for transfer in transfers)
    if len(transfers) == len(path) and order <= MAX_CLOSED_FORM_POLES:
        return upward(reduce(TransferFunction.__mul__, transfers).energy)
    return 2 * float(np.trapezoid(spectrum, f))


def _simulated_shares(
    datapath: Datapath, norms: L1Norms, errors: Mapping[str, RoundingError], f: Floats
) -> dict[str, Share]:
    """What is not white in each error: its signal's sign, and the images of its mean.

    The signs are those of the unrounded signals, for white noise at the input.
    """
    settling = settling_bound(datapath)
    inputs_per_output = float(datapath.sample_rate / datapath.output_rate)
    wanted = int(max(_USUAL_SIMULATED * inputs_per_output, 1000 * settling.time_constant))
    count = max(4, min(wanted, _most_inputs(datapath)))
    skipped = datapath.output_count(min(settling.samples(2.0**-8), count // 4))
    x = np.concatenate([*noise_chunks(datapath, count)]).astype(np.float64)

    total = np.zeros(datapath.output_count(count) - skipped)
    powers = {}
    biases = {}
    for name, error in errors.items():
        from_input = norms.signal_path(ENTRY, name)
        to_output = norms.signal_path(name)
        if not (from_input and to_output):
            continue
        lsb = datapath.signals[name].lsb / datapath.output.lsb
        mean = Fraction(0) if keeps_constants(to_output) else error.mean * lsb
        added = float(mean) + float(error.sign_bias * lsb) * np.sign(apply_path(x, from_input))
        at_output = apply_path(added, to_output)[skipped:]
        total = total + at_output
        powers[name] = float(at_output.var())
        if datapath.input.signed:  # Each sign is as likely, so any mean is chance.
            biases[name] = 0.0
        else:  # The white part has the bias of `mean` already.
            biases[name] = float(at_output.mean()) - float(mean * steady_gain(to_output))

    # The parts are correlated, so their powers do not add. The joint power is shared in proportion.
    joint_power = float(total.var())
    sum_of_powers = sum(powers.values()) or 1
    density = np.interp(f, *welch(total)) * 2 / float(datapath.output_rate)
    return {
        name: Share(
            joint_power * power / sum_of_powers, biases[name], density * power / sum_of_powers
        )
        for name, power in powers.items()
    }
