"""Stimuli as a bench's commands, with seeded gaps and backpressure."""

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.options import Pace
from fixfilt.verify.simulators import protocol as p
from fixfilt.verify.simulators.bench import Bench
from fixfilt.verify.simulators.protocol import Rows
from fixfilt.verify.stimulus.standard import Update

_SLUGGISH = -1  # Ready comes more seldom than outputs do.
# What a stretch of inputs can be like: (chance of a gap, of ready low, each of 256; flags).
_REGIMES = np.array(
    [
        (0, 0, 0),
        (64, 0, 0),
        (0, 64, 0),
        (100, 128, 0),
        (0, 200, 0),
        (230, 30, 0),
        (30, 30, p.READY_AFTER_VALID),
        (0, 0, p.STALL_UNTIL_FULL),
        (128, _SLUGGISH, 0),
        (230, _SLUGGISH, 0),
    ]
)
_LONGEST_MEAN_STALL = 4096  # clocks
_STEADY_SHARE = {"steady": 1.0, "light": 0.9, "mixed": 0.1}


class Driver:
    """Writes the commands for one stimulus.

    `latency` and `clocks_per_sample` size the pauses, so that the core both runs dry and fills up.
    """

    def __init__(
        self,
        datapath: Datapath,
        bench: Bench,
        pace: Pace,
        rng: np.random.Generator,
        latency: int,
        clocks_per_sample: int,
    ) -> None:
        self._datapath, self._port_map, self._layout = datapath, bench.port_map, bench.layout
        self._pace, self._rng = pace, rng
        self._latency, self._interval = latency, clocks_per_sample
        roles = bench.port_map.roles
        self._gaps = bench.port_map.has_both_valids or bench.port_map.reads_on_input
        self._stalls = {"in_ready", "out_valid", "out_ready"} <= roles.keys()
        if bench.port_map.steady:
            self._gaps = self._stalls = False

    def _rows(self, count: int, control: int, counts: int = 0) -> Rows:
        rows = np.zeros((count, self._layout.command), np.uint32)
        rows[:, 0], rows[:, 1] = control | p.HOLD * self._port_map.hold_input, counts
        return rows

    def _set(self, row: Rows, setting: int) -> None:
        words = p.to_words(np.array([setting], object), self._layout.setting)
        row[2 + self._layout.sample :] = words[0]

    def reset(self, allowed: int, rate: int | None, default: bool = False) -> Rows:
        """A generated core falls back on its `default` rate for a value that is not built in."""
        if default and rate and self._port_map.strict:
            other = int(self._rng.integers(1 << self._port_map.width("rate")))
            rate = rate if other in self._datapath.rates else other
        rows = self._rows(self._port_map.reset_clocks, p.RESET, min(allowed, 0xFFFFFFFF))
        rows[:, 0] |= self._stalls * 0xA000 << p.STALL_SHIFT
        if self._port_map.strict:
            rows[:, 2] = self._rng.integers(1 << 32)
        for row in rows:
            self._set(row, rate or 0)
        if self._port_map.style == "valid strobe" and self._gaps:
            # It cannot say when it has left its reset, which it may synchronize first.
            return np.concatenate([rows, self._rows(1, 0, self._port_map.reset_clocks - 1)])
        return rows

    def drain(self, outputs: int) -> Rows:
        """Wait for `outputs` in all, and then long enough for one too many to show."""
        stall = (self._stalls and self._pace == "mixed") * 0x4000 << p.STALL_SHIFT
        quiet = self._rows(1, 0, 2 * self._latency + self._interval + 16)
        return np.concatenate([self._rows(1, p.DRAIN | stall, outputs), quiet])

    def timed(self, codes: Codes, startup: int) -> Rows:
        """The samples exactly as far apart as the core is said to need, each reported."""
        rows = self.samples(codes, p.REPORT_TAKEN)
        rows[:, 1] = self._interval - 1
        rows[0, 1] = startup
        return rows

    def interrupted(self, rows: Rows, wait: int | None) -> Rows:
        """Prepare the last `rows` before a reset. Returns the clocks that lie between."""
        if wait is None:
            if self._rng.random() < 0.7:
                self.choke(rows, slice(len(rows) // 2, None))
            longest = self._rng.choice([3, self._latency + 2, 3 * (self._latency + self._interval)])
            wait = int(self._rng.integers(longest))
        elif len(rows) >= self._datapath.channels:
            # Time for what the last reset left behind to come out, and then for the core to empty.
            for at in (0, -self._datapath.channels):
                rows[at, 1] += self._gaps * 2 * (self._latency + self._interval)
        wait *= self._gaps
        return self._rows(min(wait, 1), self._stalls * 0xFFFF << p.STALL_SHIFT, max(0, wait - 1))

    def samples(self, codes: Codes, flags: int = 0) -> Rows:
        """One command for each sample of these frames."""
        datapath, flat = self._datapath, codes.ravel()
        rows = self._rows(len(flat), p.SAMPLE | flags, self._port_map.spacing - 1)
        rows[datapath.channels - 1 :: datapath.channels, 0] |= p.LAST
        words = rows[:, 2 : 2 + self._layout.sample]
        words[:] = p.to_words((flat > 0).astype(np.int64) if datapath.pdm else flat, words.shape[1])
        bits = 1 if datapath.pdm else datapath.input.word
        if self._port_map.strict and bits % 8:  # The padding of tdata must be ignored.
            junk = self._rng.integers(0, 256, len(flat), np.uint32) << np.uint32(bits % 32)
            words[:, bits // 32] ^= junk
        if self._pace != "steady" and (self._gaps or self._stalls):
            self._vary(rows)
        return rows

    def _regimes(self, count: int, stretch: int) -> NDArray[np.int64]:
        lengths = self._rng.integers(stretch, 8 * stretch, count // stretch // 3 + 2)
        lengths[-1] = count
        kinds = self._rng.integers(1, len(_REGIMES), len(lengths))
        kinds[self._rng.random(len(lengths)) < _STEADY_SHARE[self._pace]] = 0
        return np.repeat(kinds, lengths)[:count]

    def _vary(self, rows: Rows) -> None:
        rng, count = self._rng, len(rows)
        kinds = self._regimes(count, 2 if count < 64 else 4)
        at = np.flatnonzero(kinds)
        at = at[rng.integers(0, 256, len(at)) < _REGIMES[kinds[at], 0]]
        # Gaps are short; or end just after the core is free, or at any step of what it still has
        # in hand; or let it run dry.
        turn, depth = min(self._interval, 1000), min(self._latency, 400)
        spans = np.array(
            [(1, 1), (1, 3), (turn, turn + 3), (turn, max(turn, depth)), (1, turn + depth + 3)]
        )
        least, most = spans[rng.choice(len(spans), len(at), p=[0.4, 0.15, 0.3, 0.1, 0.05])].T
        rows[at, 1] += rng.integers(least, most, endpoint=True).astype(np.uint32) * self._gaps
        if not self._stalls:
            return
        per_output = int(1 / self._datapath.ratio)
        if per_output > 1:  # A decimator's input feels backpressure only after several outputs.
            kinds = self._regimes(count, per_output)
        at = np.flatnonzero(kinds)
        _, stall, flags = _REGIMES[kinds[at]].T
        clocks = min(float(2 * self._interval / self._datapath.ratio + 4), _LONGEST_MEAN_STALL)
        stall = np.where(stall == _SLUGGISH, 0x10000 - int(0x10000 / clocks), stall << 8)
        rows[at, 0] |= (stall << p.STALL_SHIFT | flags).astype(np.uint32)
        self.choke(rows, at[flags == p.STALL_UNTIL_FULL])

    def choke(self, rows: Rows, at: NDArray[np.intp] | slice) -> None:
        """Take no output during these samples, until the core has stopped taking them."""
        if self._stalls and self._port_map.spacing == 1:
            rows[at, 0] |= p.STALL_UNTIL_FULL
            rows[at, 1] = self._rng.integers(1, 2 * min(self._interval, 200) + 4, len(rows[at]))

    def _write(self, row: Rows, address: int, code: int) -> None:
        """Make `row` a write. A coefficient narrower than the port gets junk above it."""
        writable = list(self._datapath.writable.values())
        word = writable[address].format.word
        code ^= int(self._rng.integers(1 << 16)) << word if self._port_map.strict else 0
        code &= (1 << self._port_map.width("coef_data")) - 1
        row[0] |= p.WRITE
        self._set(row, address | code << self._port_map.width("coef_addr"))

    def with_updates(self, rows: Rows, updates: list[Update], first_frame: int) -> Rows:
        """`rows`, which start at `first_frame`, with the writes and swaps of `updates`."""
        channels, parts, done = self._datapath.channels, [], 0
        for update in updates:
            at = (update.frame - first_frame) * channels
            if not update.exact:
                at += int(self._rng.integers(channels))
            at = min(max(at, done), len(rows))
            writes = self._rows(len(update.writes), 0)
            if not update.exact and len(writes) < (at - done) // 2:
                targets, writes = rows[at - len(writes) : at], writes[:0]  # among the samples
            else:
                targets = writes
            for row, (address, code) in zip(targets, update.writes.items(), strict=True):
                self._write(row, address, code)
            parts += [rows[done:at], writes]
            done = at
            parts.append(self._astray())
            if update.swap:
                shared = not update.exact and at < len(rows) and self._rng.random() < 0.7
                strobe = rows[at : at + 1] if shared else self._rows(1, 0)
                strobe[0, 0] |= p.SWAP
                done += shared
                parts += [strobe, self._ignored()]
        return np.concatenate([*parts, rows[done:]])

    def _astray(self) -> Rows:
        """A write to an address that does not exist, if there is one. It must change nothing."""
        first, bits = len(self._datapath.writable), self._port_map.width("coef_addr")
        rows = self._rows(int(self._port_map.strict and first < 1 << bits), p.WRITE)
        for row in rows:
            junk = int(self._rng.integers(1 << min(62, self._port_map.width("coef_data"))))
            self._set(row, int(self._rng.integers(first, 1 << bits)) | junk << bits)
        return rows

    def _ignored(self) -> Rows:
        """Writes and a strobe that come while coef_busy is high."""
        rows = self._rows(int(self._rng.integers(4)), p.WHILE_BUSY)
        for row in rows:
            if self._rng.random() < 0.7:
                address = int(self._rng.integers(len(self._datapath.writable)))
                self._write(row, address, int(self._rng.integers(1 << 62)))
            else:
                row[0] |= p.SWAP
        return rows
