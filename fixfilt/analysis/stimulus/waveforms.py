"""Test signals as input codes, and the time scales of a design that set their lengths."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block
from fixfilt.model.llvm.compiled import Compiled

_SETTLED = math.log(1000)


def memory(datapath: Datapath) -> int:
    """How many inputs it takes to fill every delay line."""
    spans = (
        sum(step.depths.values()) * datapath.sample_rate / rate
        for step, rate in datapath.timed_steps()
        if isinstance(step, Block)
    )
    return math.ceil(sum(spans))


def settling(datapath: Datapath) -> int:
    """About how many inputs the impulse response lasts."""
    decay = 0.0
    for stage, rate in zip(datapath.stages, datapath.stage_rates, strict=False):
        radii = (abs(pole) for row in stage.quantized.sos for pole in np.roots(row[3:]))
        slowest = max(1e-9, 1 - max(radii, default=0))
        if slowest < 1:
            decay += _SETTLED / slowest / float(rate * stage.quantized.up / datapath.sample_rate)
    return max(1, memory(datapath) + math.ceil(decay))


def wrap_time(datapath: Datapath) -> int:
    """After how many inputs at full scale the slowest integrator of a block's input has wrapped."""
    times = [0]
    for step, rate in datapath.timed_steps():
        if not isinstance(step, Block):
            continue
        for equation in step.equations:
            if equation.modular and equation.name in (term.signal for term in equation.terms):
                drift = sum((t.weight for t in equation.terms if t.signal == INPUT), Fraction())
                if per_sample := abs(drift) * step.input.max_code * step.input.lsb:
                    reach = (equation.format.max_code + 1) * equation.format.lsb
                    times.append(math.ceil(reach / per_sample * datapath.sample_rate / rate))
    return max(times)


def overflows(datapath: Datapath, codes: Codes) -> bool:
    model = Compiled(datapath, codes.shape[1], ())
    model.run(codes)
    return any(model.overflows().values())


def random_codes(rng: np.random.Generator, low: int, high: int, shape: tuple[int, ...]) -> Codes:
    """Uniform integers from `low` to `high`, of any size."""
    if low >= -(1 << 63) and high < 1 << 63:
        return rng.integers(low, high, shape, endpoint=True)
    codes = np.zeros(shape, object)
    for _ in range((high - low).bit_length() // 32 + 2):
        codes = codes << 32 | rng.integers(0, 1 << 32, shape).astype(object)
    return codes % (high - low + 1) + low


def to_input(datapath: Datapath, levels: NDArray[np.float64], rng: np.random.Generator) -> Codes:
    """Codes for `levels`, where 1 is the greatest code, 0 is zero and -1 the least.

    An unsigned input rests at mid-scale. A PDM input gets a first-order modulator's bits.
    """
    levels = np.clip(levels, -1, 1)
    if datapath.pdm:
        ones = np.floor(np.cumsum((levels + 1) / 2, axis=0) + 0.5)
        return 2 * np.diff(ones, axis=0, prepend=0).astype(np.int64).clip(0, 1) - 1
    format = datapath.input
    spare = max(0, format.word - 48)  # the bits that float64 cannot fill
    half = 1 << format.word - spare - 1
    codes = np.rint(levels * half).astype(np.int64).clip(-half, half - 1)
    codes = (codes if format.signed else codes + half).astype(code_dtype(format))
    if spare:
        full = (1 << spare) - 1
        low = random_codes(rng, 0, full, levels.shape).astype(codes.dtype)
        low[levels == 1], low[(levels == -1) | (levels == 0)] = full, 0
        codes = codes << spare | low
    return codes


def silence(datapath: Datapath, frames: int) -> Codes:
    """Zeros, or as near as a PDM input can come."""
    codes = np.zeros((frames, datapath.channels), code_dtype(datapath.input))
    if datapath.pdm:
        codes[0::2], codes[1::2] = 1, -1
    return codes


def held_noise(
    rng: np.random.Generator, frames: int, channels: int, holds: list[int]
) -> NDArray[np.float64]:
    """The mean of noises that each change only every so many samples: -1 to 1."""
    levels = np.zeros((frames, channels))
    for hold in holds:
        values = rng.uniform(-1, 1, (-(-frames // hold), channels))
        levels += values if hold == 1 else values[np.arange(frames) // hold]
    return levels / len(holds)


def sweep(frames: int, channels: int, lowest: float) -> NDArray[np.float64]:
    """A sine that rises logarithmically from `lowest` cycles per sample to Nyquist."""
    frequency = np.geomspace(min(lowest, 0.25), 0.5, frames)
    return np.sin(2 * np.pi * np.cumsum(frequency)[:, None] + np.arange(channels))
