"""The standard stimuli. They are the same for the same design and seed.

All draw from one random generator in turn, so a change to one alters those that follow it.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace

import numpy as np

from fixfilt.analysis.stimulus import waveforms
from fixfilt.analysis.stimulus.lengths import delay_line_span, impulse_length, wrap_time
from fixfilt.analysis.stimulus.waveforms import held_noise, random_codes, silence, to_input
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.fixed.arrays import Codes, Floats
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.options import Pace
from fixfilt.verify.port_map import CONTRACT_NAMES
from fixfilt.verify.stimulus.peaks import peak_inputs
from fixfilt.verify.stimulus.stimulus import CoefficientUpdate, Stimulus
from fixfilt.verify.stimulus.ties import tie_inputs

_MOST_OVERRUN = 24
"""How many times over the budget a stimulus may go, to fill the design's delay lines."""
_LONGEST_PEAK_INPUT = 1 << 14
_PROBE_SEED = 1 << 64  # Past every seed that a user can give.


def standard_stimuli(
    datapath: Datapath,
    frames: int = 4000,
    seed: int = 0,
    *,
    ports: Container[str] = CONTRACT_NAMES,
    search: int = 0,
    reset_delays: Iterable[int] = (),
) -> tuple[Stimulus, ...]:
    """The standard stimuli for a design.

    Args:
        frames: About how many input frames they have in all. They run over where that would leave
            a decimator with too few outputs, or a delay line unfilled.
        ports: The roles that the core has. Stimuli that need another are left out.
        search: About how many samples may be modelled to find rounding ties. With 0, the ties,
            the clipping edges and the inner peaks are left out.
        reset_delays: For each, there is one more reset, so many clocks after a sample.
    """
    factory = _StimulusFactory(datapath, frames, seed, ports)
    stimuli = [*factory.basic(), *factory.long_memory(), *factory.wrap_around()]
    if search:
        stimuli += factory.directed(search)
    if "rate" in ports:
        stimuli += factory.other_rates(search)
    if factory.can_write:
        stimuli += factory.coefficient_updates()
    if "reset" in ports:
        stimuli += factory.resets(reset_delays)
    return tuple(stimuli)


def frame_budget(datapath: Datapath, clocks: int, clocks_per_frame: int) -> int:
    """How many input frames fill `clocks`. A decimator gets up to four times as many."""
    frames = clocks // clocks_per_frame
    return max(1, frames, min(200 * datapath.period, 4 * frames))


def soak_stimulus(datapath: Datapath, frames: int, rate: int | None) -> Stimulus:
    """One long run of noise, of changing level and bandwidth, that takes no memory."""
    return Stimulus("soak", silence(datapath, 0), rate, pace="light", noise_frames=frames)


def alignment_probe(datapath: Datapath, frames: int) -> Codes:
    """Noise that does not clip, and whose output matches itself at no other offset."""
    factory = _StimulusFactory(datapath, frames, _PROBE_SEED)
    levels = factory.noise(frames)
    levels[: 2 * datapath.period] = 0.5  # A step, so that the output starts clearly.
    return factory.unclipped_codes(levels)


class _StimulusFactory:
    """Makes the stimuli of one design, within a budget of about `budget` frames in all.

    Signals are first made as levels, on which full scale is ±1, and then turned into codes.
    """

    def __init__(
        self, datapath: Datapath, budget: int, seed: int, ports: Container[str] = CONTRACT_NAMES
    ) -> None:
        self.datapath = datapath
        self.budget = budget
        self.rng = np.random.default_rng(seed)
        self.channels = datapath.channels
        self.period = datapath.period
        self.settling = impulse_length(datapath)
        self.memory = delay_line_span(datapath)
        self.rate = datapath.present_rate if "rate" in ports else None
        self.can_write = bool(datapath.writable) and "coef_we" in ports

    # The groups of stimuli.

    def basic(self) -> Iterator[Stimulus]:
        transient = self.transient_length()
        yield replace(self.make("impulse", self.impulse(transient), "steady"), timed=True)
        step = self.constant(transient, 0.5) / (1 + np.arange(self.channels) / 7)
        step[0] = 0
        yield self.make("step", self.codes(step))
        yield self.make("maximum", self.codes(self.constant(transient, 1)), "light")
        yield self.make("minimum", self.codes(self.constant(transient, -1)), "light")
        frames = self.length(0.1)
        sweep = waveforms.sweep(frames, self.channels, max(4 / frames, 0.25 / self.settling))
        yield self.make("sweep", self.unclipped_codes(sweep), "light")
        yield self.make("noise", self.unclipped_codes(self.noise(self.length(0.15))))
        yield self.make("loud noise", self.loud_noise(self.length(0.15)))
        yield self.make("worst case", self.worst_case(transient), "light")

    def long_memory(self) -> Iterator[Stimulus]:
        """Fill the delay lines near full scale, if the other stimuli are too short to."""
        frames = self.memory + 2 * self.period + 64
        if self.memory > self.length(0.05) and frames <= _MOST_OVERRUN * self.budget:
            levels = 1 - self.rng.uniform(0, 0.5, (frames, self.channels)) ** 8
            levels[:32] = self.noise(32)
            yield self.make("long memory", self.codes(levels), "steady")

    def wrap_around(self) -> Iterator[Stimulus]:
        """Full scale for so long that a first integrator needs its top bit, and then wraps."""
        frames = wrap_time(self.datapath)
        if self.transient_length() < frames <= 4 * self.budget:
            frames = min(frames, 2 * self.budget) + self.memory + self.period
            yield self.make("wrap-around", self.codes(self.constant(frames, 1)), "steady")

    def directed(self, search: int) -> Iterator[Stimulus]:
        """What has to be searched for: ties, clipping edges and the peaks of inner signals."""
        datapath = self.datapath
        frames = max(
            12 * self.period, min(self.settling // 8, 128 * self.period, self.budget // 100)
        )
        ties = tie_inputs(datapath, self.rng, frames, search)
        yield from self.side_by_side("ties", ties, share=0.5)

        # A signal has up to six inputs: two peaks, and two codes at each clipping limit.
        frames_each = self.budget * self.channels // (6 * len(datapath.signals))
        tail = 8 * self.period
        frames = max(tail, min(self.settling, frames_each, _LONGEST_PEAK_INPUT))
        peaks, clipping_edges = peak_inputs(datapath, self.rng, frames)
        yield from self.side_by_side("clipping edges", clipping_edges, share=0.4, tail=tail)
        yield from self.side_by_side("inner peaks", peaks, share=0.4, tail=tail)

    def other_rates(self, search: int) -> Iterator[Stimulus]:
        """Every other rate; or, if the budget is short, the two extremes and what else fits."""
        others = sorted(set(self.datapath.rates) - {self.rate})
        extremes = others if len(others) <= 2 else [others[0], others[-1]]
        spent = 0
        for rate in [*extremes, *self.rng.permutation(others[1:-1]).tolist()]:
            name = f"rate {rate}"
            seed = int(self.rng.integers(1 << 32))
            factory = _StimulusFactory(self.datapath.at_rate(rate), self.budget // 4 + 1, seed)
            hold = factory.memory + 2 * factory.period
            frames = max(factory.length(1 / len(others)), min(4 * hold, self.budget))
            spent += frames
            if rate in extremes or spent <= self.budget:
                levels = 1.5 * factory.noise(frames)
                hold = min(hold, frames // 3)
                levels[:hold] = 1
                levels[hold : 2 * hold] = -1
                yield factory.make(name, factory.codes(levels))
            if rate in extremes and search:
                for stimulus in (*factory.wrap_around(), *factory.directed(search // 4)):
                    yield replace(stimulus, name=name)

    def coefficient_updates(self) -> Iterator[Stimulus]:
        frames = max(self.length(0.1), min(20 * self.period, 2 * self.budget))
        codes = self.codes(self.noise(frames))
        updates = self.regular_updates(frames, self.nearby_coefficients)
        yield self.make("new coefficients", codes, updates=updates)

        codes = self.loud_noise(frames)
        updates = self.regular_updates(frames, self.random_coefficients)
        yield self.make("random coefficients", codes, updates=updates)

        # The reset has restored both banks, so this swap changes nothing.
        codes = self.codes(self.noise(self.length(0.01)))
        yield self.make("restored coefficients", codes, updates=(CoefficientUpdate(1, {}),))

    def resets(self, delays: Iterable[int]) -> Iterator[Stimulus]:
        """Resets that find a sample at each step of the pipeline, or the core full in mid-frame."""
        for delay in delays:
            codes = self.codes(2 * self.noise(2 * self.period + 1))
            yield replace(self.make("reset", codes, "steady"), cut=codes.size, reset_delay=delay)

        frames = self.length(0.01, 12 * self.period + 32)
        samples = frames * self.channels
        for _ in range(max(1, min(48, self.budget // (5 * frames)))):
            cut = int(self.rng.integers(samples * 2 // 3, samples))
            updates = self.updates_near_resets(cut // self.channels) if self.can_write else ()
            codes = self.codes(2 * self.noise(frames))
            yield replace(self.make("reset", codes, updates=updates), cut=cut)
        # This one shows what the last reset left behind.
        yield self.make("reset", self.codes(self.noise(2 * frames)))

    def make(
        self,
        name: str,
        codes: Codes,
        pace: Pace = "mixed",
        updates: tuple[CoefficientUpdate, ...] = (),
    ) -> Stimulus:
        return Stimulus(name, codes, self.rate, updates, pace)

    def side_by_side(
        self, name: str, inputs: list[Codes], share: float, tail: int = 0
    ) -> Iterator[Stimulus]:
        """Single-channel `inputs`, one on each channel, until that `share` of the budget is spent.

        Noise follows each, for at least `tail` frames, to carry its effect to the output.
        """
        spent = 0
        for start in range(0, len(inputs), self.channels):
            group = inputs[start : start + self.channels]
            codes = self.codes(self.noise(max(map(len, group)) + tail) / 2)
            for channel, column in enumerate(group):
                codes[: len(column), channel] = column[:, 0]
            if spent < share * self.budget:
                spent += len(codes)
                yield self.make(name, codes, "light")

    # Lengths, in frames.

    def length(self, share: float, most: int | None = None) -> int:
        """That `share` of the budget, up to `most`; but enough for a few outputs."""
        least = max(4, min(3 * self.period + 1, 2 * self.budget))
        return max(least, min(int(share * self.budget), most or self.budget))

    def transient_length(self) -> int:
        return self.length(0.05, self.settling + 8 * self.period)

    # Signals.

    def constant(self, frames: int, level: float) -> Floats:
        return np.full((frames, self.channels), level)

    def noise(self, frames: int) -> Floats:
        """Broadband noise, with enough at low frequencies to pass a narrow filter."""
        slow = max(self.period, min(self.settling // 8, frames // 8))
        return held_noise(self.rng, frames, self.channels, sorted({1, self.period, slow}))

    def codes(self, levels: Floats) -> Codes:
        return to_input(self.datapath, levels, self.rng)

    def unclipped_codes(self, levels: Floats) -> Codes:
        """`levels`, halved until nothing overflows, so that scipy's output is comparable."""
        bits = self.datapath.input.word
        if self.datapath.pdm:
            bits += 4  # Its density resolves levels below one LSB.
        for halvings in range(min(bits, 24)):
            codes = self.codes(levels * 0.9 / 2**halvings)
            if not waveforms.overflows(self.datapath, codes):
                return codes
        return self.codes(levels)

    def impulse(self, frames: int) -> Codes:
        """Odd channels get theirs a frame later, and negative if they can, to show crosstalk."""
        codes = silence(self.datapath, frames)
        low, high = self.datapath.input_codes
        codes[0, 0::2] = high
        codes[1, 1::2] = low or high
        if self.datapath.pdm:  # Its silence alternates, so it takes two ones to stand out.
            codes[:2] = high
        return codes

    def loud_noise(self, frames: int) -> Codes:
        """A quarter each of white noise, noise that clips, and slow and fast full-scale jumps."""
        white = self.rng.uniform(-1, 1, (frames, self.channels))
        slow = self.noise(frames)
        quarter = (np.arange(frames) * 4 // frames)[:, None]
        return self.codes(np.choose(quarter, [white, 3 * slow, np.sign(slow), np.sign(white)]))

    def worst_case(self, most_frames: int) -> Codes:
        """The signs of the impulse response, backwards; then the same negated."""
        halves = []
        for sign in (1, -1):
            worst = worst_input(self.datapath, sign=sign, limit=most_frames)
            pause = self.period + -len(worst) % self.period  # It ends on a decimation period.
            halves.append(np.concatenate([worst, silence(self.datapath, pause)[:, 0]]))
        even_channels = np.concatenate(halves)
        odd_channels = np.concatenate(halves[::-1])
        columns = [odd_channels if n % 2 else even_channels for n in range(self.channels)]
        return np.stack(columns, axis=1)

    # Coefficient updates.

    def nearby_coefficients(self) -> dict[int, int]:
        """Some of the coefficients, each a little off, so that the filter stays much the same."""
        writes = {}
        for address, coefficient in enumerate(self.datapath.writable.values()):
            if self.rng.random() < 0.6:
                reach = max(1, abs(coefficient.code) >> 7)
                code = coefficient.code + int(random_codes(self.rng, -reach, reach, (1,))[0])
                format = coefficient.format
                writes[address] = min(max(code, format.min_code), format.max_code)
        return writes

    def random_coefficients(self) -> dict[int, int]:
        """Every coefficient at random, many of them small: a saturated filter shows little."""
        writes = {}
        for address, coefficient in enumerate(self.datapath.writable.values()):
            low, high = coefficient.format.min_code, coefficient.format.max_code
            code = int(random_codes(self.rng, low, high, (1,))[0])
            choices = [low, high, code, code >> 1, code >> 2, code >> 3]
            writes[address] = choices[self.rng.integers(len(choices))]
        return writes

    def regular_updates(
        self, frames: int, draw_writes: Callable[[], dict[int, int]]
    ) -> tuple[CoefficientUpdate, ...]:
        spacing = max(3 * self.period + 1, min(24, frames // 6), frames // 200)
        updates = []
        for number, frame in enumerate(range(min(spacing, frames // 2), frames, spacing)):
            # A swap without writes must change nothing, and writes without one must wait for one.
            writes = {} if number % 5 == 4 else draw_writes()
            swap = number % 5 != 2
            updates.append(CoefficientUpdate(frame, writes, swap=swap, exact=number % 3 == 2))
        return tuple(updates)

    def updates_near_resets(self, last_frame: int) -> tuple[CoefficientUpdate, ...]:
        """Writes straight after one reset, and a swap that the next may find under way."""
        first_writes = list(self.nearby_coefficients().items())
        self.rng.shuffle(first_writes)
        frame = max(0, last_frame - int(self.rng.choice([0, 0, 1, 8])))
        return (
            CoefficientUpdate(0, dict(first_writes), swap=False),
            CoefficientUpdate(frame, self.nearby_coefficients(), exact=False),
        )
