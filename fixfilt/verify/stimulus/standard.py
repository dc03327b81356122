"""The standard stimuli. Each starts with a reset, and is the same for the same design and seed."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fixfilt.analysis.stimulus import waveforms
from fixfilt.analysis.stimulus.lengths import delay_line_span, impulse_length, wrap_time
from fixfilt.analysis.stimulus.waveforms import held_noise, random_codes, silence, to_input
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.options import Pace
from fixfilt.verify.port_map import CONTRACT_NAMES
from fixfilt.verify.stimulus.peaks import extremes
from fixfilt.verify.stimulus.ties import ties

_LONGEST = 24
"""How many times over the budget a stimulus may go, to fill the design's delay lines."""
_LONGEST_PEAK = 1 << 14
_SOAK_FRAMES = 1 << 16


@dataclass(frozen=True)
class Update:
    """Coefficient writes before input `frame`, and then a swap, if `swap`.

    Unless `exact`, the strobe may fall anywhere near that frame, among the samples.
    """

    frame: int
    writes: Mapping[int, int]
    swap: bool = True
    exact: bool = True


@dataclass(frozen=True, eq=False)
class Stimulus:
    name: str
    codes: Codes
    """Of shape (frames, channels)."""
    rate: int | None = None
    """What the `rate` port holds during the reset, if there is one."""
    updates: tuple[Update, ...] = ()
    pace: Pace = "mixed"
    cut: int | None = None
    """Stop after this many transfers, so that the next reset finds samples in flight."""
    wait: int | None = None
    """With `cut`: the last frame comes alone, exactly so many clocks before the reset."""
    more: int = 0
    """Frames of noise that follow `codes`, made as they are needed."""
    timed: bool = False
    """Hold a generated core to its stated latency and clocks per sample."""

    @property
    def frames(self) -> int:
        return len(self.codes) + self.more

    def blocks(self, datapath: Datapath, size: int, rng: np.random.Generator) -> Iterator[Codes]:
        """All the frames, at most `size` at a time."""
        for start in range(0, len(self.codes), size):
            yield self.codes[start : start + size]
        for start in range(0, self.more, _SOAK_FRAMES):
            codes = _wandering(datapath, min(_SOAK_FRAMES, self.more - start), rng)
            yield from (codes[first : first + size] for first in range(0, len(codes), size))


def _wandering(datapath: Datapath, frames: int, rng: np.random.Generator) -> Codes:
    """Noise of a random level and bandwidth."""
    hold = min(datapath.period << int(rng.integers(8)), frames)
    level = rng.choice([2.0, 2.0, 1.0, 1.0, 0.5, 2.0 ** -rng.uniform(1, datapath.input.word)])
    return to_input(datapath, level * held_noise(rng, frames, datapath.channels, [1, hold]), rng)


class _Maker:
    """Makes the stimuli of one design, within a budget of about `frames` in all."""

    def __init__(self, datapath: Datapath, frames: int, seed: int) -> None:
        self.datapath, self.budget = datapath, frames
        self.rng = np.random.default_rng(seed)
        self.period, self.settling = datapath.period, impulse_length(datapath)
        self.rate, self.writes = datapath.present_rate, bool(datapath.writable)

    def length(self, share: float, wanted: int | None = None) -> int:
        """That share of the budget, or `wanted` if less; but enough for a few outputs."""
        least = max(4, min(3 * self.period + 1, 2 * self.budget))
        return max(least, min(int(share * self.budget), wanted or self.budget))

    def transient(self) -> int:
        return self.length(0.05, self.settling + 8 * self.period)

    def levels(self, frames: int, value: float) -> NDArray[np.float64]:
        return np.full((frames, self.datapath.channels), value)

    def noise(self, frames: int) -> NDArray[np.float64]:
        """Wide-band noise, with enough that is slow to pass a narrow filter."""
        slow = max(self.period, min(self.settling // 8, frames // 8))
        return held_noise(self.rng, frames, self.datapath.channels, sorted({1, self.period, slow}))

    def codes(self, levels: NDArray[np.float64]) -> Codes:
        return to_input(self.datapath, levels, self.rng)

    def unclipped(self, levels: NDArray[np.float64]) -> Codes:
        """`levels`, turned down until nothing overflows, so that scipy is a fair judge."""
        for halvings in range(min(self.datapath.input.word + 4 * self.datapath.pdm, 24)):
            codes = self.codes(levels * 0.9 / 2**halvings)
            if not waveforms.overflows(self.datapath, codes):
                return codes
        return self.codes(levels)

    def make(self, name: str, codes: Codes, pace: Pace = "mixed", **keys: object) -> Stimulus:
        return Stimulus(name, codes, pace=pace, **({"rate": self.rate} | keys))  # type: ignore[arg-type]

    def classics(self) -> Iterator[Stimulus]:
        datapath = self.datapath
        impulse = silence(datapath, self.transient())
        low, high = datapath.input_codes
        impulse[0, 0::2], impulse[1, 1::2] = high, low or high
        impulse[: 2 * datapath.pdm] = high
        yield self.make("impulse", impulse, "steady", timed=True)
        step = self.levels(self.transient(), 0.5) / (1 + np.arange(datapath.channels) / 7)
        step[0] = 0
        yield self.make("step", self.codes(step))
        yield self.make("maximum", self.codes(self.levels(self.transient(), 1)), "light")
        yield self.make("minimum", self.codes(self.levels(self.transient(), -1)), "light")
        frames = self.length(0.1)
        sweep = waveforms.sweep(frames, datapath.channels, max(4 / frames, 0.25 / self.settling))
        yield self.make("sweep", self.unclipped(sweep), "light")
        yield self.make("noise", self.unclipped(self.noise(self.length(0.15))))
        yield self.make("loud noise", self.loud(self.length(0.15)))
        yield self.make("worst case", self.worst_case(), "light")

    def loud(self, frames: int) -> Codes:
        """Stretches of white noise, of noise that clips, and of the two extremes."""
        white = self.rng.uniform(-1, 1, (frames, self.datapath.channels))
        slow = self.noise(frames)
        kind = (np.arange(frames) * 4 // frames)[:, None]
        return self.codes(np.choose(kind, [white, 3 * slow, np.sign(slow), np.sign(white)]))

    def worst_case(self) -> Codes:
        """The signs of the impulse response, backwards; then the same upside down."""
        limit, parts = self.transient(), []
        for sign in (1, -1):
            part = worst_input(self.datapath, sign=sign, limit=limit)
            whole = len(part) + self.period + -len(part) % self.period
            parts += [part, silence(self.datapath, whole - len(part))[:, 0]]
        pattern = np.concatenate(parts)
        columns = [np.roll(pattern, whole * (n % 2)) for n in range(self.datapath.channels)]
        return np.stack(columns, axis=1)

    def packed(
        self, name: str, found: list[Codes], share: float, tail: int = 0
    ) -> Iterator[Stimulus]:
        """Inputs of one channel each, side by side on all channels, as many as `share` allows."""
        channels, spent = self.datapath.channels, 0
        for start in range(0, len(found), channels):
            group = found[start : start + channels]
            codes = self.codes(self.noise(max(map(len, group)) + tail) / 2)
            for channel, column in enumerate(group):
                codes[: len(column), channel] = column[:, 0]
            if spent < share * self.budget:
                spent += len(codes)
                yield self.make(name, codes, "light")

    def directed(self, effort: int) -> Iterator[Stimulus]:
        """What has to be searched for: ties, the peaks of inner signals, and clipping edges."""
        datapath, period = self.datapath, self.period
        frames = max(12 * period, min(self.settling // 8, 128 * period, self.budget // 100))
        yield from self.packed("ties", ties(datapath, self.rng, frames, effort), 0.5)
        room = self.budget * datapath.channels // (6 * len(datapath.signals))
        frames = max(8 * period, min(self.settling, room, _LONGEST_PEAK))
        peaks, landings = extremes(datapath, self.rng, frames)
        yield from self.packed("clipping edges", landings, 0.4, 8 * period)
        yield from self.packed("inner peaks", peaks, 0.4, 8 * period)

    def long_memory(self) -> Iterator[Stimulus]:
        """Fill the delay lines near full scale, where the other stimuli are too short to."""
        frames = delay_line_span(self.datapath) + 2 * self.period + 64
        if frames - 64 > self.length(0.05) + 2 * self.period and frames <= _LONGEST * self.budget:
            levels = 1 - self.rng.uniform(0, 0.5, (frames, self.datapath.channels)) ** 8
            levels[:32] = self.noise(32)
            yield self.make("long memory", self.codes(levels), "steady")

    def wrap_around(self) -> Iterator[Stimulus]:
        """Full scale for so long that a first integrator needs its top bit, and then wraps."""
        frames = wrap_time(self.datapath)
        if self.transient() < frames <= 4 * self.budget:
            frames = min(frames, 2 * self.budget) + delay_line_span(self.datapath) + self.period
            yield self.make("wrap-around", self.codes(self.levels(frames, 1)), "steady")

    def resets(self, waits: Iterable[int]) -> Iterator[Stimulus]:
        """Resets that find a sample at each step of its way, or the core full, in mid-frame."""
        datapath, frames = self.datapath, self.length(0.01, 12 * self.period + 32)
        for wait in waits:
            codes = self.codes(2 * self.noise(2 * self.period + 1))
            yield self.make("reset", codes, "steady", cut=codes.size, wait=wait)
        for _ in range(max(1, min(48, self.budget // (5 * frames)))):
            transfers = frames * datapath.channels
            cut = int(self.rng.integers(transfers * 2 // 3, transfers))
            updates = self.around_reset(cut // datapath.channels) if self.writes else ()
            yield self.make("reset", self.codes(2 * self.noise(frames)), cut=cut, updates=updates)
        yield self.make("reset", self.codes(self.noise(2 * frames)))

    def around_reset(self, last: int) -> tuple[Update, ...]:
        """Writes straight after one reset, and a swap that the next may find under way."""
        early = list(self.nudged().items())
        self.rng.shuffle(early)
        frame = max(0, last - int(self.rng.choice([0, 0, 1, 8])))
        return Update(0, dict(early), swap=False), Update(frame, self.nudged(), exact=False)

    def rates(self, search: int) -> Iterator[Stimulus]:
        """Every other rate; or, if the budget is short, the two extremes and what else fits."""
        others = sorted(set(self.datapath.rates) - {self.rate})
        order = [*others[:1], *others[1:][-1:], *self.rng.permutation(others[1:-1]).tolist()]
        spent = 0
        for number, rate in enumerate(order):
            seed = int(self.rng.integers(1 << 32))
            there = _Maker(self.datapath.at_rate(rate), self.budget // 4 + 1, seed)
            hold = delay_line_span(there.datapath) + 2 * there.period
            frames = max(there.length(1 / len(others)), min(4 * hold, self.budget))
            spent += frames
            if number < 2 or spent <= self.budget:
                levels, hold = 1.5 * there.noise(frames), min(hold, frames // 3)
                levels[:hold], levels[hold : 2 * hold] = 1, -1
                yield there.make(f"rate {rate}", there.codes(levels))
            if number < 2 and search:
                more = (*there.wrap_around(), *there.directed(search // 4))
                yield from (replace(stimulus, name=f"rate {rate}") for stimulus in more)

    def nudged(self) -> dict[int, int]:
        """Some of the coefficients, each a little off, so that the filter stays much the same."""
        writes = {}
        for address, coefficient in enumerate(self.datapath.writable.values()):
            if self.rng.random() < 0.6:
                format, reach = coefficient.format, max(1, abs(coefficient.code) >> 7)
                code = coefficient.code + int(random_codes(self.rng, -reach, reach, (1,))[0])
                writes[address] = min(max(code, format.min_code), format.max_code)
        return writes

    def scrambled(self) -> dict[int, int]:
        """Every coefficient at random, most of them small: a saturated filter shows little."""
        writes = {}
        for address, coefficient in enumerate(self.datapath.writable.values()):
            low, high = coefficient.format.min_code, coefficient.format.max_code
            code = int(random_codes(self.rng, low, high, (1,))[0])
            writes[address] = [low, high, code, code >> 1, code >> 2, code >> 3][
                self.rng.integers(6)
            ]
        return writes

    def updates(self, frames: int, choose: Callable[[], dict[int, int]]) -> tuple[Update, ...]:
        spacing = max(3 * self.period + 1, min(24, frames // 6), frames // 200)
        starts = range(min(spacing, frames // 2), frames, spacing)
        # Writes without a swap must wait for one, and a swap without writes must change nothing.
        return tuple(
            Update(
                frame, {} if turn % 5 == 4 else choose(), swap=turn % 5 != 2, exact=turn % 3 == 2
            )
            for turn, frame in enumerate(starts)
        )

    def coefficients(self) -> Iterator[Stimulus]:
        frames = max(self.length(0.1), min(20 * self.period, 2 * self.budget))
        for name, choose in (("new", self.nudged), ("random", self.scrambled)):
            codes = self.codes(self.noise(frames)) if name == "new" else self.loud(frames)
            updates = self.updates(frames, choose)
            yield self.make(f"{name} coefficients", codes, updates=updates)
        # The reset has restored both banks, so this swap changes nothing.
        frames = self.length(0.01)
        yield self.make(
            "restored coefficients", self.codes(self.noise(frames)), updates=(Update(1, {}),)
        )


def budget(datapath: Datapath, clocks: int, clocks_per_frame: int) -> int:
    """How many input frames fill `clocks`. A core that gives few outputs gets some more."""
    frames = clocks // clocks_per_frame
    return max(1, frames, min(200 * datapath.period, 4 * frames))


def standard(
    datapath: Datapath,
    frames: int = 4000,
    seed: int = 0,
    *,
    ports: Container[str] = CONTRACT_NAMES,
    search: int = 0,
    waits: Iterable[int] = (),
) -> tuple[Stimulus, ...]:
    """The standard stimuli, of about `frames` input frames in all.

    They run over where that would leave a decimator with too few outputs or a delay line unfilled.
    Those that need a role which is not among `ports` are left out. With `search`, about so many
    samples are modelled to find ties, and inputs for the peaks and clipping edges are added too.
    There is one more reset for each of `waits`, so many clocks after a sample.
    """
    maker = _Maker(datapath, frames, seed)
    maker.rate = maker.rate if "rate" in ports else None
    maker.writes = bool(datapath.writable) and "coef_we" in ports
    groups: list[Callable[[], Iterator[Stimulus]]] = [
        maker.classics,
        maker.long_memory,
        maker.wrap_around,
    ]
    groups += [partial(maker.directed, search)] * bool(search)
    groups += [partial(maker.rates, search)] * ("rate" in ports) + [
        maker.coefficients
    ] * maker.writes
    groups += [partial(maker.resets, waits)] * ("reset" in ports)
    return tuple(stimulus for group in groups for stimulus in group())


def soak(datapath: Datapath, frames: int, rate: int | None) -> Stimulus:
    """One long run of noise, of changing level and bandwidth, that takes no memory."""
    return Stimulus("soak", silence(datapath, 0), rate, pace="light", more=frames)


def probe(datapath: Datapath, frames: int) -> Codes:
    """Noise that does not clip, and that gives an output with no likeness to itself elsewhere."""
    maker = _Maker(datapath, frames, 1 << 64)
    levels = maker.noise(frames)
    levels[: 2 * maker.period] = 0.5
    return maker.unclipped(levels)
