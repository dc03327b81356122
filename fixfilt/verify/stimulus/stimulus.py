"""What a stimulus is: a reset, then input frames, with coefficient updates among them.

A frame is one sample of every channel.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fixfilt.analysis.stimulus.waveforms import held_noise, to_input
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.options import Pace

_NOISE_BURST = 1 << 16  # frames


@dataclass(frozen=True)
class CoefficientUpdate:
    """Writes to the shadow bank before input `frame`, as codes by address."""

    frame: int
    writes: Mapping[int, int]
    swap: bool = True
    """A swap follows the writes."""
    exact: bool = True
    """If not, the writes and the swap may share clocks with samples, anywhere near `frame`."""


@dataclass(frozen=True, eq=False)
class Stimulus:
    name: str
    codes: Codes
    """Of shape (frames, channels)."""
    rate: int | None = None
    """What the `rate` port holds during the reset, if there is one."""
    updates: tuple[CoefficientUpdate, ...] = ()
    """In the order of their frames."""
    pace: Pace = "mixed"
    cut: int | None = None
    """Stop after this many samples, so that the next reset finds some in flight."""
    reset_delay: int | None = None
    """With `cut`: the last frame enters an empty core, exactly so many clocks before the reset."""
    noise_frames: int = 0
    """Frames of noise that follow `codes`, made as they are needed."""
    timed: bool = False
    """Hold a generated core to its stated latency and clocks per sample."""

    @property
    def frames(self) -> int:
        return len(self.codes) + self.noise_frames

    def blocks(self, datapath: Datapath, size: int, rng: np.random.Generator) -> Iterator[Codes]:
        """All the frames, at most `size` at a time."""
        yield from _in_blocks(self.codes, size)
        for start in range(0, self.noise_frames, _NOISE_BURST):
            frames = min(_NOISE_BURST, self.noise_frames - start)
            yield from _in_blocks(_noise_burst(datapath, frames, rng), size)


def _in_blocks(codes: Codes, size: int) -> Iterator[Codes]:
    for start in range(0, len(codes), size):
        yield codes[start : start + size]


def _noise_burst(datapath: Datapath, frames: int, rng: np.random.Generator) -> Codes:
    """Noise of a random level and bandwidth."""
    hold = min(datapath.period << int(rng.integers(8)), frames)
    quiet = 2.0 ** -rng.uniform(1, datapath.input.word)
    level = rng.choice([2.0, 2.0, 1.0, 1.0, 0.5, quiet])
    return to_input(datapath, level * held_noise(rng, frames, datapath.channels, [1, hold]), rng)
