"""The test signals of the analysis, of verification and of the report.

A wave is an array of floats from -1 to 1, with time along its first axis. `to_input` turns one into
a design's input codes. The functions after it make codes directly.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fixfilt.analysis.stimulus.lengths import chunks
from fixfilt.fixed.arrays import Codes, Floats, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.model.llvm.compiled import Compiled

NOISE_LEVEL = 0.5
"""The share of the input's range that the white noise of the noise analysis spans."""
_FLOAT_BITS = 48  # The top bits of a code that are taken from a float64.


def sine(indices: NDArray[np.integer], frequency: float) -> Floats:
    """A sine at those sample indices. `frequency` is in cycles per sample."""
    return np.sin(2 * np.pi * (frequency * indices % 1))


def square(indices: NDArray[np.integer], frequency: float) -> Floats:
    """A square wave with the sign of `sine`."""
    return np.where(frequency * indices % 1 < 0.5, 1.0, -1.0)


def sweep(frames: int, channels: int, lowest: float) -> Floats:
    """A sine that rises logarithmically from `lowest` cycles per sample to Nyquist."""
    frequency = np.geomspace(min(lowest, 0.25), 0.5, frames)
    return np.sin(2 * np.pi * np.cumsum(frequency)[:, None] + np.arange(channels))


def held_noise(rng: np.random.Generator, frames: int, channels: int, holds: list[int]) -> Floats:
    """The mean of uniform noises, each of which holds its values for one of `holds` samples."""
    wave = np.zeros((frames, channels))
    for hold in holds:
        values = rng.uniform(-1, 1, (-(-frames // hold), channels))
        wave += values if hold == 1 else values[np.arange(frames) // hold]
    return wave / len(holds)


def to_input(
    datapath: Datapath, wave: Floats, rng: np.random.Generator, *, level: float | None = None
) -> Codes:
    """Input codes for `wave`, which is clipped to ±1.

    By default -1 is the least code, 1 the greatest, and 0 mid-scale: code 0 if the input is signed.
    With `level`, the wave spans the range of codes scaled by `level` toward code 0. An unsigned
    input then loses its offset along with its swing, so a low enough level overflows nothing.

    A PDM input gets the bits of a first-order modulator. Bits too low for a float are random.
    """
    wave = np.clip(wave, -1, 1)
    scaled = wave if level is None else level * wave
    if datapath.pdm:
        # Scaled waves come in chunks, and a fixed initial state would bias each chunk alike.
        return _modulated(scaled, 0.5 if level is None else rng.random())
    low_bits = max(0, datapath.input.word - _FLOAT_BITS)
    least, greatest = (code >> low_bits for code in datapath.input_codes)
    if level is None:
        half_range = (greatest - least + 1) // 2
        top_bits = np.rint(wave * half_range) + (least + half_range)
    else:
        top_bits = np.rint(wave * (level * (greatest - least) / 2) + level * (greatest + least) / 2)
    codes = top_bits.clip(least, greatest).astype(np.int64).astype(code_dtype(datapath.input))
    if not low_bits:
        return codes
    all_ones = (1 << low_bits) - 1
    fill = random_codes(rng, 0, all_ones, wave.shape).astype(codes.dtype)
    # Both extremes and mid-scale stay exact.
    fill[scaled == 1] = all_ones
    fill[(scaled == -1) | (scaled == 0)] = 0
    return (codes << low_bits) | fill


def _modulated(wave: Floats, initial_state: float) -> Codes:
    """A first-order sigma-delta modulator: +1 wherever its accumulator carries, else -1."""
    carries = np.floor(np.cumsum((wave + 1) / 2, axis=0) + initial_state)
    return np.where(np.diff(carries, axis=0, prepend=0) > 0, 1, -1)


def random_codes(rng: np.random.Generator, low: int, high: int, shape: tuple[int, ...]) -> Codes:
    """Uniform integers from `low` to `high`, of any size."""
    if low >= -(1 << 63) and high < (1 << 63):
        return rng.integers(low, high, shape, endpoint=True)
    codes = np.zeros(shape, object)
    for _ in range((high - low).bit_length() // 32 + 2):
        codes = (codes << 32) | rng.integers(0, 1 << 32, shape).astype(object)
    return codes % (high - low + 1) + low


def silence(datapath: Datapath, frames: int) -> Codes:
    """Zeros on every channel, or as near as a PDM input can come."""
    codes = np.zeros((frames, datapath.channels), code_dtype(datapath.input))
    if datapath.pdm:
        codes[0::2] = 1
        codes[1::2] = -1
    return codes


def offset_noise(datapath: Datapath, rng: np.random.Generator, frames: int, columns: int) -> Codes:
    """Columns of white noise, each around a DC level of its own and well within full scale."""
    shape = (columns, frames)
    if datapath.pdm:
        density = rng.integers(64, 192, (columns, 1), np.uint8)
        return np.where(rng.integers(0, 256, shape, np.uint8) < density, 1, -1).T
    low, high = datapath.input_codes
    amplitude = (high - low) // 8
    if amplitude:
        offsets = random_codes(rng, low + 2 * amplitude, high - 2 * amplitude, (columns, 1))
        codes = offsets + random_codes(rng, -amplitude, amplitude, shape)
    else:
        codes = random_codes(rng, low, high, shape)
    return codes.astype(code_dtype(datapath.input), copy=False).T


def full_scale_inputs(datapath: Datapath, count: int) -> Iterator[Codes]:
    """Inputs of about `count` codes: each extreme held, white noise, and steps between extremes."""
    rng = np.random.default_rng(3)
    extremes = np.array(datapath.input_codes, code_dtype(datapath.input))
    yield np.repeat(extremes[1:], count)
    yield np.repeat(extremes[:1], count)
    yield to_input(datapath, rng.uniform(-1, 1, count), rng, level=1.0)
    step_lengths = rng.geometric(np.geomspace(0.9, 8 / (count + 8), 64))
    yield np.repeat(np.tile(extremes, 32), step_lengths)


def noise_chunks(datapath: Datapath, count: int, level: float = NOISE_LEVEL) -> Iterator[Codes]:
    """`count` codes of uniform white noise, the same on every call."""
    rng = np.random.default_rng(1)
    for chunk in chunks(datapath, count):
        yield to_input(datapath, rng.uniform(-1, 1, len(chunk)), rng, level=level)


def sine_chunks(
    datapath: Datapath, count: int, level: float, frequency: float, fade: int
) -> Iterator[Codes]:
    """`count` codes of a sine of `frequency` in cycles per sample, faded in over `fade` samples."""
    rng = np.random.default_rng(2)
    for chunk in chunks(datapath, count):
        indices = np.arange(chunk.start, chunk.stop)
        wave = sine(indices, frequency)
        if chunk.start < fade:
            wave *= np.minimum(indices / fade, 1)
        yield to_input(datapath, wave, rng, level=level)


def overflows(datapath: Datapath, codes: Codes) -> bool:
    """Whether any signal overflows for these input codes, of shape (frames, channels)."""
    model = Compiled(datapath, codes.shape[1], ())
    model.run(codes)
    return any(model.overflows().values())
