"""Test inputs, and how long a design takes to forget one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fixfilt.analysis.norms.signal_flow import BlockWeights
from fixfilt.fixed.arrays import Codes, Floats, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block

BLOCK = 1 << 18
"""The most samples that are held at once, at the fastest rate."""
BUSY_LEVEL = 0.5
"""The share of the input's range that the busy input spans."""
_FLOAT_BITS = 50


@dataclass(frozen=True)
class Memory:
    """In input samples, each up to twice the truth."""

    delay: float
    """Of all delay lines, and the time constants of all poles."""
    slowest: float
    """The longest time constant; 0 if there is no pole inside the unit circle."""

    def settling(self, bits: float) -> int:
        """How long a transient takes to fall by `bits` bits."""
        return math.ceil(self.delay + bits * math.log(2) * self.slowest)


def memory(datapath: Datapath) -> Memory:
    delay = slowest = 0.0
    for step, rate in datapath.timed_steps():
        if isinstance(step, Block):
            wiring, period = BlockWeights.of(step), float(datapath.sample_rate / rate)
            sources = (INPUT, *(equation.name for equation in step.equations))
            ratios = [wiring.transfer(source, wiring.output) for source in sources]
            lags = [r.poles / float(r.margin) for r in ratios if r.poles and r.stable]
            times = [1 / float(r.margin) for r in ratios if r.poles and r.stable]
            delay += period * (1 + sum(step.depths.values()) + max(lags, default=0))
            slowest = max(slowest, period * max(times, default=0))
    return Memory(delay, slowest)


def speedup(datapath: Datapath) -> Fraction:
    """The fastest rate in the design, over the input's."""
    fastest = max(datapath.output_rate, *(rate for _, rate in datapath.timed_steps()))
    return fastest / datapath.sample_rate


def affordable(datapath: Datapath, word: int) -> int:
    """How many inputs the model runs in about a second, if results of `word` bits are read."""
    steps = datapath.timed_steps()
    work = sum(len(step.equations) * rate for step, rate in steps if isinstance(step, Block))
    wide = max(word, datapath.input.word) > 64  # These take Python integers.
    return max(1, int((1 << 27) / (work / datapath.sample_rate + 64**wide * speedup(datapath))))


def stretches(datapath: Datapath, count: int) -> Iterator[range]:
    """`count` input samples, in runs that are short enough to hold."""
    size = max(1, int(BLOCK / speedup(datapath)))
    return (range(start, min(start + size, count)) for start in range(0, count, size))


def to_input(datapath: Datapath, wave: Floats, level: float, rng: np.random.Generator) -> Codes:
    """`wave`, in which -1 to 1 spans the input's range, scaled toward zero by `level`.

    A PDM input gets it through a first-order modulator. Bits too low for a float are random.
    """
    if datapath.pdm:
        ones = np.floor(np.cumsum((level * wave + 1) / 2) + rng.random())
        return np.where(np.diff(ones, prepend=0) > 0, 1, -1)
    spare = max(0, datapath.input.word - _FLOAT_BITS)
    low, high = (code >> spare for code in datapath.input_codes)
    codes = np.rint(wave * (level * (high - low) / 2) + level * (high + low) / 2)
    codes = codes.clip(low, high).astype(np.int64).astype(code_dtype(datapath.input))
    while spare:
        bits = min(spare, _FLOAT_BITS)
        codes = codes << bits | rng.integers(1 << bits, size=wave.shape).astype(codes.dtype)
        spare -= bits
    return codes


def busy_input(datapath: Datapath, count: int, level: float = BUSY_LEVEL) -> Iterator[Codes]:
    """Uniform white noise, the same on every call, in blocks."""
    rng = np.random.default_rng(1)
    for stretch in stretches(datapath, count):
        yield to_input(datapath, rng.uniform(-1, 1, len(stretch)), level, rng)


def sine_input(
    datapath: Datapath, count: int, level: float, frequency: float, fade: int
) -> Iterator[Codes]:
    """A sine of `frequency` in cycles per sample, faded in over `fade` samples, in blocks."""
    rng = np.random.default_rng(2)
    for stretch in stretches(datapath, count):
        n = np.arange(stretch.start, stretch.stop)
        wave = np.sin(2 * np.pi * (frequency * n % 1))
        if stretch.start < fade:
            wave *= np.minimum(n / fade, 1)
        yield to_input(datapath, wave, level, rng)
