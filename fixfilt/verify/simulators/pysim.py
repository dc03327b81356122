"""Amaranth's own simulator: it needs only Python, but sees the core and not its Verilog."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from amaranth.hdl import Cat, ClockDomain, Module, Signal
from amaranth.sim import Simulator

from fixfilt.verify.port_map import OUTPUT_ROLES
from fixfilt.verify.simulators import protocol as p
from fixfilt.verify.simulators.bench import Bench, Wave
from fixfilt.verify.simulators.protocol import Fault, Rows, Script

_WORD = 0xFFFFFFFF


def _integers(rows: Rows) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in rows.astype("<u4")]


class Amaranth:
    """`bench.v`, said in Python. `build` makes a component with the ports of the port map."""

    name = "amaranth"
    log = ""

    def __init__(self, bench: Bench, build: Callable[[], Any]) -> None:
        self._bench, self._build = bench, build

    def run(self, script: Script, wave: Wave | None = None) -> None:
        core, m = self._build(), Module()
        m.domains.sync = domain = ClockDomain()
        m.submodules.dut = core
        pins = {"reset": domain.rst} | {
            role: getattr(core, port.name)
            for role, port in self._bench.port_map.roles.items()
            if role not in ("clock", "reset")
        }
        for role in ("in_last", "out_last", "rate", "coef_we", "coef_swap", "coef_busy"):
            pins.setdefault(role, Signal(name=role))

        async def testbench(context: Any) -> None:
            await self._drive(context, pins, script)

        simulator = Simulator(m)
        simulator.add_clock(10e-9)
        simulator.add_testbench(testbench)
        # It cannot start a VCD part-way, so the file holds the whole run.
        with simulator.write_vcd(str(wave.path)) if wave else nullcontext():
            simulator.run()

    async def _drive(self, context: Any, pins: Mapping[str, Any], script: Script) -> None:
        layout, timeout = self._bench.layout, self._bench.timeout
        # One write a clock, since the simulator settles the design after each.
        order = ["reset", "in_valid", "in_last", "out_ready", "coef_we", "coef_swap", "in_data"]
        order += [role for role in ("rate", "coef_addr", "coef_data") if role in pins]
        driven = Cat(pins[role] for role in order)
        tick = context.tick().sample(*(pins[role] for role in OUTPUT_ROLES))
        data_bits, rate_bits = len(pins["in_data"]), len(pins["rate"])
        spread = ((1 << 32 * max(layout.sample, layout.setting)) - 1) // _WORD
        writable = "coef_addr" in pins

        clocks = stuck = inputs = outputs = allowed = 0
        random, armed, stalled, swapped, held = p.RANDOM_SEED, False, False, False, (0, 0)
        commands = np.concatenate([np.zeros((1, layout.command), np.uint32), next(script)])
        while True:
            records, fault = [], 0
            samples = _integers(commands[:, 2 : 2 + layout.sample])
            settings = _integers(commands[:, 2 + layout.sample :])
            for (control, count), sample, setting in zip(
                commands[:, :2].tolist(), samples, settings, strict=True
            ):
                reset, drain = bool(control & p.RESET), bool(control & p.DRAIN)
                gap = 0 if control & (p.RESET | p.DRAIN | p.STALL_UNTIL_FULL) else count
                refusals = count if control & p.STALL_UNTIL_FULL else 0
                stall, waited = control >> p.STALL_SHIFT, 0
                controls, advance = bool(control & (p.WRITE | p.SWAP)), False
                while not advance and not fault:
                    was_busy = controls and bool(context.get(pins["coef_busy"]))
                    blocked = was_busy and not control & p.WHILE_BUSY
                    acting = waited >= gap and not blocked
                    strobe = acting and controls and (was_busy or not control & p.WHILE_BUSY)
                    valid = acting and bool(control & p.SAMPLE)
                    write = strobe and bool(control & p.WRITE)
                    swap = strobe and bool(control & p.SWAP)
                    ready = random >> 16 >= stall and waited >= refusals
                    ready = ready and (stalled or not control & p.READY_AFTER_VALID)
                    last = bool(control & p.LAST) if valid else random >> 8 & 1
                    junk = random * spread
                    bits = (sample if valid or reset else junk) & (1 << data_bits) - 1
                    bits |= ((setting if reset else junk) & (1 << rate_bits) - 1) << data_bits
                    if writable:
                        bits |= (setting if write else junk) << data_bits + rate_bits
                    flags = reset | valid << 1 | last << 2 | ready << 3 | write << 4 | swap << 5
                    flags |= reset * ((random >> 9 & 1) << 1 | (random >> 10 & 3) << 4)
                    context.set(driven, (flags | bits << 6) & (1 << len(driven)) - 1)
                    *_, in_ready, data, out_valid, out_last, busy = await tick

                    watching = armed and not reset
                    taken, given = valid and in_ready, watching and out_valid and ready
                    advance = outputs >= count if drain else acting and (in_ready or not valid)
                    if not watching:
                        pass
                    elif stalled and not out_valid:
                        fault = Fault.VALID_DROPPED
                    elif stalled and held != (data, out_last):
                        fault = Fault.DATA_CHANGED
                    elif given and outputs >= allowed:
                        fault = Fault.TOO_MANY
                    elif swapped and not busy:
                        fault = Fault.NOT_BUSY
                    elif stuck >= timeout:
                        fault = Fault.BUSY_STUCK if blocked else Fault.INPUT_STUCK
                        fault = Fault.OUTPUT_STUCK if drain else fault
                    swapped = swap and not busy
                    events = fault << p.FAULT_SHIFT or (
                        (p.OUTPUT | out_last * p.OUTPUT_LAST if given else 0)
                        | (p.TAKEN if taken and control & p.REPORT_TAKEN else 0)
                        | swapped * p.SWAPPED
                    )
                    inputs += taken and not fault
                    if events:
                        record = events | inputs << 32 | clocks << 64 | data << 128
                        records.append(record.to_bytes(4 * layout.record, "little"))

                    clocks += 1
                    random ^= random << 13 & _WORD
                    random ^= random >> 17
                    random ^= random << 5 & _WORD
                    stuck = 0 if advance or given or waited < gap else stuck + (not stalled)
                    waited += 1
                    controls = controls and not acting
                    stalled, held = watching and out_valid and not ready, (data, out_last)
                    outputs += given
                    if reset:
                        inputs, outputs, allowed, armed = 0, 0, count, True
            try:
                rows = np.frombuffer(b"".join(records), "<u4").reshape(-1, layout.record)
                commands = script.send(rows)
            except StopIteration:
                return
