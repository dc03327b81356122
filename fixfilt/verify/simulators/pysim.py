"""Amaranth's own simulator: it needs only Python, but sees the core and not its Verilog."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from amaranth.hdl import Cat, ClockDomain, Module, Signal
from amaranth.sim import Simulator

from fixfilt.verify.port_map import OUTPUT_ROLES
from fixfilt.verify.simulators import protocol as p
from fixfilt.verify.simulators.bench import Bench, Wave
from fixfilt.verify.simulators.protocol import Fault, Rows, Script

_WORD = 0xFFFFFFFF
_OPTIONAL_ROLES = ("in_last", "out_last", "rate", "coef_we", "coef_swap", "coef_busy")


class _BenchCommand(NamedTuple):
    """A row of `protocol`, with each field as one integer."""

    control: int
    length: int
    """The protocol's `count`."""
    sample: int
    setting: int

    def has(self, flags: int) -> bool:
        return bool(self.control & flags)


def _commands(rows: Rows, layout: p.Layout) -> Iterator[_BenchCommand]:
    for row in rows.astype("<u4"):
        sample = int.from_bytes(row[2 : 2 + layout.sample].tobytes(), "little")
        setting = int.from_bytes(row[2 + layout.sample :].tobytes(), "little")
        yield _BenchCommand(int(row[0]), int(row[1]), sample, setting)


def _xorshift(state: int) -> int:
    state ^= (state << 13) & _WORD
    state ^= state >> 17
    return state ^ ((state << 5) & _WORD)


class _Testbench:
    """`bench.v` in Python, clock for clock. Names are those of its registers and wires."""

    def __init__(self, bench: Bench, pins: Mapping[str, Any], context: Any) -> None:
        self._layout = bench.layout
        self._timeout = bench.timeout
        self._context = context
        self._coef_busy = pins["coef_busy"]
        driven = {role: pin for role, pin in pins.items() if role not in OUTPUT_ROLES}
        self._widths = {role: len(pin) for role, pin in driven.items()}
        self._driven = Cat(driven.values())
        self._tick = context.tick().sample(*(pins[role] for role in OUTPUT_ROLES))
        # A word times this is that word repeated over the widest input.
        words = max(self._layout.sample, self._layout.setting)
        self._repeat = sum(1 << (32 * index) for index in range(words))

        self._random = p.RANDOM_SEED
        self._clocks = 0
        self._stuck = 0  # clocks for which the core has made no progress
        self._inputs = 0  # taken since the reset
        self._outputs = 0  # given since the reset
        self._allowed = 0  # outputs that may follow the reset
        self._armed = False  # There has been a reset, so the core's outputs mean something.
        self._stalled = False  # In the last clock, an output was offered and not taken.
        self._stalled_output = (0, 0)
        self._swapped = False  # In the last clock, a swap was accepted.

    async def serve(self, script: Script) -> None:
        idle = np.zeros((1, self._layout.command), np.uint32)  # what `bench.v` powers up with
        rows = np.concatenate([idle, next(script)])
        while True:
            records: list[int] = []
            for command in _commands(rows, self._layout):
                if await self._run(command, records):
                    break
            size = self._layout.record
            packed = b"".join(record.to_bytes(4 * size, "little") for record in records)
            try:
                rows = script.send(np.frombuffer(packed, "<u4").reshape(-1, size))
            except StopIteration:
                return

    async def _run(self, command: _BenchCommand, records: list[int]) -> Fault | None:
        """Run clocks until the command is done or the core breaks a rule, adding to `records`."""
        waited = 0
        controls = command.has(p.WRITE | p.SWAP)  # A write or a swap is still to be made.
        while True:
            idling = waited < command.length and not command.has(
                p.RESET | p.DRAIN | p.STALL_UNTIL_FULL
            )
            was_busy = controls and bool(self._context.get(self._coef_busy))
            blocked = was_busy and not command.has(p.WHILE_BUSY)
            acting = not idling and not blocked
            strobe = acting and controls and (was_busy or not command.has(p.WHILE_BUSY))
            in_valid = acting and command.has(p.SAMPLE)
            out_ready = self._out_ready(command, waited)
            self._drive(command, in_valid, strobe, out_ready)

            *_, in_ready, out_data, out_valid, out_last, coef_busy = await self._tick

            watching = self._armed and not command.has(p.RESET)
            taken = in_valid and in_ready
            given = watching and out_valid and out_ready
            swapping = strobe and command.has(p.SWAP) and not coef_busy
            if command.has(p.DRAIN):
                advance = self._outputs >= command.length
            else:
                advance = acting and (in_ready or not in_valid)
            fault = None
            if watching:
                fault = self._violation(out_valid, (out_data, out_last), given, coef_busy)
                fault = fault or self._hang(command, blocked)

            events = 0
            if fault:
                events = fault << p.FAULT_SHIFT
            else:
                if given:
                    events |= (p.OUTPUT | p.OUTPUT_LAST) if out_last else p.OUTPUT
                if taken:
                    self._inputs += 1
                if taken and command.has(p.REPORT_TAKEN):
                    events |= p.TAKEN
                if swapping:
                    events |= p.SWAPPED
            if events:
                counters = (self._inputs << 32) | (self._clocks << 64)
                records.append(events | counters | (out_data << 128))

            self._clocks += 1
            self._random = _xorshift(self._random)
            if advance or given or idling:
                self._stuck = 0
            elif not self._stalled:  # The core is not to blame while its output is kept waiting.
                self._stuck += 1
            self._stalled = watching and out_valid and not out_ready
            self._stalled_output = (out_data, out_last)
            self._swapped = swapping
            if given:
                self._outputs += 1
            if command.has(p.RESET):
                self._inputs = self._outputs = 0
                self._allowed = command.length
                self._armed = True
            if advance or fault:
                return fault
            waited += 1
            controls = controls and not acting

    def _out_ready(self, command: _BenchCommand, waited: int) -> bool:
        if command.has(p.STALL_UNTIL_FULL) and waited < command.length:
            return False
        if command.has(p.READY_AFTER_VALID) and not self._stalled:
            return False
        return (self._random >> 16) >= (command.control >> p.STALL_SHIFT)

    def _drive(self, command: _BenchCommand, in_valid: bool, strobe: bool, out_ready: bool) -> None:
        """Set the core's inputs. Those that it must ignore get random bits."""
        reset = command.has(p.RESET)
        write = strobe and command.has(p.WRITE)
        junk = self._random * self._repeat
        noise = (self._random >> 9) if reset else 0
        coefficient = command.setting if write else junk
        values = {
            "reset": reset,
            "in_valid": in_valid or noise,
            "in_last": command.has(p.LAST) if in_valid else self._random >> 8,
            "in_data": command.sample if in_valid or reset else junk,
            "out_ready": out_ready,
            "rate": command.setting if reset else junk,
            "coef_we": write or noise >> 1,
            "coef_swap": (strobe and command.has(p.SWAP)) or noise >> 2,
            "coef_addr": coefficient,
            "coef_data": coefficient >> self._widths.get("coef_addr", 0),
        }
        # All in one write, since the simulator settles the design after each.
        bits = 0
        for role, width in reversed(self._widths.items()):
            bits = (bits << width) | (values[role] & ((1 << width) - 1))
        self._context.set(self._driven, bits)

    def _violation(
        self, out_valid: int, output: tuple[int, int], given: bool, coef_busy: int
    ) -> Fault | None:
        if self._stalled and not out_valid:
            return Fault.VALID_DROPPED
        if self._stalled and output != self._stalled_output:
            return Fault.DATA_CHANGED
        if given and self._outputs >= self._allowed:
            return Fault.TOO_MANY
        if self._swapped and not coef_busy:
            return Fault.NOT_BUSY
        return None

    def _hang(self, command: _BenchCommand, blocked: bool) -> Fault | None:
        if self._stuck < self._timeout:
            return None
        if command.has(p.DRAIN):
            return Fault.OUTPUT_STUCK
        return Fault.BUSY_STUCK if blocked else Fault.INPUT_STUCK


class Amaranth:
    """`build` makes a component with the ports of the bench's port map."""

    name = "amaranth"
    log = ""

    def __init__(self, bench: Bench, build: Callable[[], Any]) -> None:
        self._bench = bench
        self._build = build

    def run(self, script: Script, wave: Wave | None = None) -> None:
        m = Module()
        m.domains.sync = domain = ClockDomain()
        m.submodules.dut = core = self._build()
        pins = {"reset": domain.rst}
        for role, port in self._bench.port_map.roles.items():
            if role not in ("clock", "reset"):
                pins[role] = getattr(core, port.name)
        for role in _OPTIONAL_ROLES:
            pins.setdefault(role, Signal(name=role))

        async def testbench(context: Any) -> None:
            await _Testbench(self._bench, pins, context).serve(script)

        simulator = Simulator(m)
        simulator.add_clock(10e-9)
        simulator.add_testbench(testbench)
        # It cannot start a VCD part-way, so the file holds the whole run.
        with simulator.write_vcd(str(wave.path)) if wave else nullcontext():
            simulator.run()
