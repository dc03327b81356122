"""Turns stimuli into the bench's commands, and adds seeded gaps and backpressure.

A generated core also gets junk wherever its contract says that an input is ignored.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.options import Pace
from fixfilt.verify.simulators import protocol
from fixfilt.verify.simulators.bench import Bench
from fixfilt.verify.simulators.protocol import Rows
from fixfilt.verify.stimulus.stimulus import CoefficientUpdate

# The columns of a command.
_CONTROL = 0
_COUNT = 1
_SAMPLE = 2

_SLOW_SINK = -1  # In place of a chance: ready comes less often than outputs do.
# The traffic changes in bursts. Each burst has one of these patterns: the chance of a gap before
# a sample, the chance that ready is low in a clock (both out of 256), and protocol flags.
_PATTERNS = np.array(
    [
        (0, 0, 0),
        (64, 0, 0),
        (0, 64, 0),
        (100, 128, 0),
        (0, 200, 0),
        (230, 30, 0),
        (30, 30, protocol.READY_AFTER_VALID),
        (0, 0, protocol.STALL_UNTIL_FULL),
        (128, _SLOW_SINK, 0),
        (230, _SLOW_SINK, 0),
    ]
)
_FULL_RATE = 0  # The first pattern.
_FULL_RATE_SHARE = {"steady": 1.0, "light": 0.9, "mixed": 0.1}
_LONGEST_MEAN_STALL = 4096  # clocks

# How often ready is low, out of 0x10000 clocks.
_STALL_IN_RESET = 0xA000
_STALL_IN_DRAIN = 0x4000
_STALL_ALWAYS = 0xFFFF


class Driver:
    """Writes the commands for one stimulus.

    `latency` and `clocks_per_sample` size the pauses, so that the core both empties and fills up.
    """

    def __init__(
        self,
        datapath: Datapath,
        bench: Bench,
        pace: Pace,
        rng: np.random.Generator,
        *,
        latency: int = 0,
        clocks_per_sample: int = 1,
    ) -> None:
        port_map = bench.port_map
        self._datapath = datapath
        self._port_map = port_map
        self._layout = bench.layout
        self._pace = pace
        self._rng = rng
        self._latency = latency
        self._clocks_per_sample = clocks_per_sample
        has_backpressure = {"in_ready", "out_valid", "out_ready"} <= port_map.roles.keys()
        self._may_gap = port_map.allows_gaps and not port_map.steady
        self._may_stall = has_backpressure and not port_map.steady

    def reset(self, output_limit: int, rate: int | None, is_default_rate: bool = False) -> Rows:
        """Reset the core at `rate`. The bench stops if more than `output_limit` outputs follow."""
        port_map = self._port_map
        if is_default_rate and rate and port_map.strict:
            # A generated core falls back on its default for a value that is not built in.
            other = int(self._rng.integers(1 << port_map.width("rate")))
            if other not in self._datapath.rates:
                rate = other
        control = protocol.RESET | self._stall(_STALL_IN_RESET)
        rows = self._commands(port_map.reset_clocks, control, min(output_limit, 0xFFFFFFFF))
        if port_map.strict:
            rows[:, _SAMPLE] = self._rng.integers(1 << 32)
        for row in rows:
            self._put_setting(row, rate or 0)
        if port_map.style == "valid strobe" and self._may_gap:
            # The core may synchronize its reset, and has no ready to say when that is over.
            return np.concatenate([rows, self._commands(1, 0, port_map.reset_clocks - 1)])
        return rows

    def samples(self, codes: Codes, flags: int = 0) -> Rows:
        """One command for each sample of these frames."""
        datapath = self._datapath
        values = codes.ravel()
        bits = datapath.input.word
        if datapath.pdm:
            values = (values > 0).astype(np.int64)
            bits = 1
        rows = self._commands(len(values), protocol.SAMPLE | flags, self._port_map.spacing - 1)
        rows[datapath.channels - 1 :: datapath.channels, _CONTROL] |= protocol.LAST
        words = rows[:, _SAMPLE : _SAMPLE + self._layout.sample]
        words[:] = protocol.to_words(values, self._layout.sample)
        if self._port_map.strict and bits % 8:  # The padding of tdata must be ignored.
            junk = self._rng.integers(0, 256, len(values), np.uint32)
            words[:, bits // 32] ^= junk << np.uint32(bits % 32)
        if self._pace != "steady" and (self._may_gap or self._may_stall):
            patterns = self._draw_patterns(len(rows), 2 if len(rows) < 64 else 4)
            self._add_gaps(rows, patterns)
            if self._may_stall:
                self._add_stalls(rows, patterns)
        return rows

    def timed_samples(self, codes: Codes, startup: int) -> Rows:
        """The samples exactly as far apart as the core is said to need, each with a record."""
        rows = self.samples(codes, protocol.REPORT_TAKEN)
        rows[:, _COUNT] = self._clocks_per_sample - 1
        rows[0, _COUNT] = startup
        return rows

    def drain(self, outputs: int) -> Rows:
        """Wait for `outputs` in all, and then long enough for one too many to show."""
        control = protocol.DRAIN
        if self._pace == "mixed":
            control |= self._stall(_STALL_IN_DRAIN)
        idle = self._commands(1, 0, 2 * self._latency + self._clocks_per_sample + 16)
        return np.concatenate([self._commands(1, control, outputs), idle])

    def lead_into_reset(self, rows: Rows, delay: int | None) -> Rows:
        """Change `rows`, the last samples before a reset, so that it finds some in flight.

        Returns the commands that wait the `delay` clocks up to the reset. None draws a delay.
        """
        channels = self._datapath.channels
        emptying = self._latency + self._clocks_per_sample
        if delay is None:
            if self._rng.random() < 0.7:
                self._stall_until_full(rows, slice(len(rows) // 2, None))
            longest = self._rng.choice([3, self._latency + 2, 3 * emptying])
            delay = int(self._rng.integers(longest))
        elif self._may_gap and len(rows) >= channels:
            rows[0, _COUNT] += 2 * emptying  # What the last reset left behind comes out.
            rows[-channels, _COUNT] += 2 * emptying  # The last frame finds the core empty.
        if not self._may_gap or not delay:
            return self._commands(0, 0)
        return self._commands(1, self._stall(_STALL_ALWAYS), delay - 1)

    def with_updates(
        self, rows: Rows, updates: Sequence[CoefficientUpdate], first_frame: int
    ) -> Rows:
        """The samples `rows`, which start at `first_frame`, with the writes and swaps added."""
        channels = self._datapath.channels
        parts = []
        done = 0  # How many of `rows` are in `parts`.
        for update in updates:
            at = (update.frame - first_frame) * channels
            if not update.exact:
                at += int(self._rng.integers(channels))
            at = min(max(at, done), len(rows))
            parts.append(rows[done:at])

            count = len(update.writes)
            if not update.exact and count < (at - done) // 2:
                write_rows = rows[at - count : at]  # In the same clocks as samples.
            else:
                write_rows = self._commands(count, 0)
                parts.append(write_rows)
            for row, (address, code) in zip(write_rows, update.writes.items(), strict=True):
                self._put_write(row, address, code)
            parts.append(self._write_to_unused_address())
            done = at

            if update.swap:
                if not update.exact and at < len(rows) and self._rng.random() < 0.7:
                    swap = rows[at : at + 1]  # In the same clock as a sample.
                    done += 1
                else:
                    swap = self._commands(1, 0)
                swap[0, _CONTROL] |= protocol.SWAP
                parts += [swap, self._writes_while_busy()]
        return np.concatenate([*parts, rows[done:]])

    def _commands(self, number: int, control: int, count: int = 0) -> Rows:
        """That `number` of equal commands."""
        if self._port_map.hold_input:
            control |= protocol.HOLD
        rows = np.zeros((number, self._layout.command), np.uint32)
        rows[:, _CONTROL] = control
        rows[:, _COUNT] = count
        return rows

    def _stall(self, chance: int) -> int:
        """The control bits for that `chance` of a low ready, if the core can be stalled."""
        return (chance << protocol.STALL_SHIFT) if self._may_stall else 0

    def _draw_patterns(self, samples: int, shortest_burst: int) -> NDArray[np.int64]:
        """An index into `_PATTERNS` for each of `samples`, constant over each burst."""
        bursts = samples // shortest_burst // 3 + 2
        lengths = self._rng.integers(shortest_burst, 8 * shortest_burst, bursts)
        lengths[-1] = samples  # So that the bursts cover them all.
        patterns = self._rng.integers(1, len(_PATTERNS), bursts)
        patterns[self._rng.random(bursts) < _FULL_RATE_SHARE[self._pace]] = _FULL_RATE
        return np.repeat(patterns, lengths)[:samples]

    def _add_gaps(self, rows: Rows, patterns: NDArray[np.int64]) -> None:
        rng = self._rng
        at = np.flatnonzero(patterns != _FULL_RATE)
        at = at[rng.integers(0, 256, len(at)) < _PATTERNS[patterns[at], 0]]
        busy = min(self._clocks_per_sample, 1000)
        depth = min(self._latency, 400)
        ranges = np.array(
            [
                (1, 1),
                (1, 3),
                (busy, busy + 3),  # It ends just after the core is free.
                (busy, max(busy, depth)),  # The last sample is at any step of the pipeline.
                (1, busy + depth + 3),  # The core may be empty.
            ]
        )
        chosen = rng.choice(len(ranges), len(at), p=[0.4, 0.15, 0.3, 0.1, 0.05])
        shortest, longest = ranges[chosen].T
        gaps = rng.integers(shortest, longest, endpoint=True)
        if self._may_gap:
            rows[at, _COUNT] += gaps.astype(np.uint32)

    def _add_stalls(self, rows: Rows, patterns: NDArray[np.int64]) -> None:
        ratio = self._datapath.ratio
        inputs_per_output = int(1 / ratio)
        if inputs_per_output > 1:  # A decimator fills up only over several outputs.
            patterns = self._draw_patterns(len(rows), inputs_per_output)
        at = np.flatnonzero(patterns != _FULL_RATE)
        _, chances, flags = _PATTERNS[patterns[at]].T
        mean_stall = min(float(2 * self._clocks_per_sample / ratio + 4), _LONGEST_MEAN_STALL)
        slow_sink = 0x10000 - int(0x10000 / mean_stall)
        chances = np.where(chances == _SLOW_SINK, slow_sink, chances << 8)
        rows[at, _CONTROL] |= ((chances << protocol.STALL_SHIFT) | flags).astype(np.uint32)
        self._stall_until_full(rows, at[flags == protocol.STALL_UNTIL_FULL])

    def _stall_until_full(self, rows: Rows, at: NDArray[np.intp] | slice) -> None:
        """Take no output during these samples, until the core has stopped taking them."""
        if self._may_stall and self._port_map.spacing == 1:
            most_refusals = 2 * min(self._clocks_per_sample, 200) + 4
            rows[at, _CONTROL] |= protocol.STALL_UNTIL_FULL
            rows[at, _COUNT] = self._rng.integers(1, most_refusals, len(rows[at]))

    def _put_setting(self, row: Rows, setting: int) -> None:
        words = protocol.to_words(np.array([setting], object), self._layout.setting)
        row[_SAMPLE + self._layout.sample :] = words[0]

    def _put_write(self, row: Rows, address: int, code: int) -> None:
        if self._port_map.strict:  # The port's bits above the coefficient must be ignored.
            word = list(self._datapath.writable.values())[address].format.word
            code ^= int(self._rng.integers(1 << 16)) << word
        code &= (1 << self._port_map.width("coef_data")) - 1
        row[_CONTROL] |= protocol.WRITE
        self._put_setting(row, address | (code << self._port_map.width("coef_addr")))

    def _write_to_unused_address(self) -> Rows:
        """A write that a generated core must ignore. Empty if every address is in use."""
        used = len(self._datapath.writable)
        address_bits = self._port_map.width("coef_addr")
        if not self._port_map.strict or used >= (1 << address_bits):
            return self._commands(0, 0)
        rows = self._commands(1, protocol.WRITE)
        junk = int(self._rng.integers(1 << min(62, self._port_map.width("coef_data"))))
        address = int(self._rng.integers(used, 1 << address_bits))
        self._put_setting(rows[0], address | (junk << address_bits))
        return rows

    def _writes_while_busy(self) -> Rows:
        """Up to three writes or swaps that come while coef_busy is high, and must be ignored."""
        rows = self._commands(int(self._rng.integers(4)), protocol.WHILE_BUSY)
        for row in rows:
            if self._rng.random() < 0.7:
                address = int(self._rng.integers(len(self._datapath.writable)))
                self._put_write(row, address, int(self._rng.integers(1 << 62)))
            else:
                row[_CONTROL] |= protocol.SWAP
        return rows
