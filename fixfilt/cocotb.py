"""A cocotb scoreboard: it watches a core's ports and holds every output to the model."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge

from fixfilt.errors import InputError, suggest
from fixfilt.fixed.arrays import code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import handle_overflow
from fixfilt.hdl.ports import ports as core_ports
from fixfilt.model.stream import Model
from fixfilt.verify.diagnosis.diagnose import diagnose

__all__ = ["Scoreboard"]

_OPTIONAL = frozenset(["rst", "s_axis_tready", "s_axis_tlast", "m_axis_tready", "m_axis_tlast"])
_EVIDENCE = 256  # Outputs gathered after a wrong one, for the diagnosis.
_REMEMBERED = 1 << 20  # Inputs kept for it.


class _Run:
    """The model's side of all that happens from one reset to the next."""

    def __init__(self, datapath: Datapath) -> None:
        self._datapath, self._channels = datapath, datapath.channels
        # One model a channel, since an output can come before the rest of its frame is in.
        single = replace(datapath, channels=1)
        self._models = [Model(single, engine="python", warn=False) for _ in range(self._channels)]
        self._due: list[deque[int]] = [deque() for _ in self._models]
        self._shadow: dict[int, int] = {}
        self._swapped: dict[int, int] = {}
        self._history: tuple[list[int], list[int]] | None = [], []
        self._wrong: tuple[int, str] | None = None
        self.inputs = self.outputs = 0

    @property
    def pending(self) -> int:
        return sum(map(len, self._due))

    def write(self, address: int, bits: int) -> None:
        writable = list(self._datapath.writable.values())
        if address < len(writable):
            self._shadow[address] = handle_overflow(bits, writable[address].format, "wrap")

    def swap(self) -> None:
        self._swapped = dict(self._shadow)

    def take_input(self, code: int) -> None:
        channel = self.inputs % self._channels
        if self._swapped and not channel:
            for model in self._models:
                model.write(self._swapped)
            self.conclude()
            self._swapped, self._history = {}, None  # The suspects know one set of coefficients.
        self._due[channel] += self._models[channel].run([code], raw=True).tolist()
        self.inputs += 1
        if self.inputs > _REMEMBERED and not self._wrong:
            self._history = None
        if self._history:
            self._history[0].append(code)

    def take_output(self, code: int) -> None:
        sample, channel = divmod(self.outputs, self._channels)
        which = f"Output {sample}" + f" of channel {channel}" * (self._channels > 1)
        if not self._due[channel]:
            self.conclude()
            raise AssertionError(f"{which} is one too many for {self.inputs} inputs.")
        expected = self._due[channel].popleft()
        if code != expected and not self._wrong:
            self._wrong = self.outputs, f"{which} is {code}, and the model has {expected}."
        self.outputs += 1
        if self._history:
            self._history[1].append(code)
        if self._wrong and (not self._history or self.outputs > self._wrong[0] + _EVIDENCE):
            self.conclude()

    def conclude(self) -> None:
        """Fail if an output was wrong."""
        if not self._wrong:
            return
        found = None
        if self._history:
            inputs, outputs = self._history
            x = np.array(inputs[: len(inputs) - len(inputs) % self._channels], object)
            x = x.astype(code_dtype(self._datapath.input)).reshape(-1, self._channels)
            found = diagnose(self._datapath, x, outputs)
        raise AssertionError(str(found or self._wrong[1]))


class Scoreboard:
    """Checks all that passes through `dut` inside `async with`, and drives nothing.

    Enter it before the first sample after a reset. It follows resets, the `rate` port and
    coefficient swaps. On leaving it waits for the outputs that are due, failing after `patience`
    clocks without one, and fails if there never was an output.

    `ports` maps fixfilt's port names to yours, or to None for a port that your core lacks.
    """

    def __init__(
        self,
        design: Datapath,
        dut: Any,
        *,
        ports: Mapping[str, str | None] | None = None,
        reset_active_low: bool = False,
        patience: int = 10_000,
    ) -> None:
        self._design, self._patience, self._reset_level = design, patience, 1 - reset_active_low
        names: dict[str, str | None] = {port.name: port.name for port in core_ports(design)}
        for role in ports or {}:
            if role not in names:
                raise InputError(f"the design has no port {role!r}. {suggest(role, names)}")
        names |= {**(ports or {}), "s_axis_tlast": None}
        self._handles = {}
        for role, name in names.items():
            if name is None and role not in _OPTIONAL:
                raise InputError(f"the scoreboard needs {role}. Give your name for it in `ports`.")
            if name is not None and not hasattr(dut, name):
                found = ", ".join(sorted(str(key) for key in dut._keys())[:40])
                raise InputError(
                    f"the core has no {name!r}. Map {role} in `ports`. It has: {found}."
                )
            if name is not None:
                self._handles[role] = getattr(dut, name)
        self._run: _Run | None = None
        self._rate: int | None = None
        self._offered: int | None = None
        self._awake = False
        self.checked = 0
        """How many outputs were compared so far."""

    async def __aenter__(self) -> Self:
        self._task = cocotb.start_soon(self._watch())
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                await self._finish()
        finally:
            self._task.cancel()

    async def _finish(self) -> None:
        clock, idle = self._handles["clk"], 0
        await ClockCycles(clock, 2)  # The watcher may not have seen this edge yet.
        while self._run and self._run.pending and idle < self._patience:
            before = self.checked
            await RisingEdge(clock)
            idle = idle + 1 if self.checked == before else 0
        await ClockCycles(clock, min(self._patience, 100))  # for an output too many
        if self._run:
            self._run.conclude()
        if self._run and idle == self._patience:
            raise AssertionError(f"{self._run.pending} outputs are missing after {idle} clocks.")
        if not self.checked:
            raise AssertionError("The core gave no output, so nothing was compared.")

    def _known(self, role: str) -> bool:
        return role not in self._handles or self._handles[role].value.is_resolvable

    def _read(self, role: str, absent: int = 1) -> int:
        if role not in self._handles:
            return absent
        if not self._known(role):
            raise AssertionError(f"{role} is {self._handles[role].value}.")
        return int(str(self._handles[role].value).replace("H", "1").replace("L", "0"), 2)

    async def _watch(self) -> None:
        while True:
            await RisingEdge(self._handles["clk"])
            if self._known("rst") and self._read("rst", absent=-1) == self._reset_level:
                self._reset()
                continue
            # Before the first reset or sample, ports may still be unknown.
            for role in self._handles.keys() & {"s_axis_tvalid", "coef_we", "coef_swap"}:
                self._awake |= self._known(role) and bool(self._read(role))
            if self._awake:
                self._read("rst")
                self._clock()

    def _reset(self) -> None:
        if self._run:
            self._run.conclude()
        self._run, self._offered, self._awake = None, None, True
        self._rate = self._read("rate", absent=0) if self._known("rate") else None

    def _clock(self) -> None:
        design = self._design
        if self._run is None:
            rate = self._read("rate", absent=0) if self._rate is None else self._rate
            self._run = _Run(design.at_rate(rate) if rate in design.rates else design)
        run = self._run
        if self._read("s_axis_tvalid") and self._read("s_axis_tready"):
            bits = self._read("s_axis_tdata")
            run.take_input(bits & 1 if design.pdm else handle_overflow(bits, design.input, "wrap"))
        if design.writable and not self._read("coef_busy"):
            if self._read("coef_we"):
                run.write(self._read("coef_addr"), self._read("coef_data"))
            if self._read("coef_swap"):
                run.swap()
        self._output(run)

    def _output(self, run: _Run) -> None:
        bits = self._read("m_axis_tdata") if self._read("m_axis_tvalid") else None
        if self._offered is not None and bits != self._offered:
            what = "tvalid fell" if bits is None else "tdata changed"
            raise AssertionError(f"{what} before value {run.outputs} was taken.")
        self._offered = bits
        if bits is None or not self._read("m_axis_tready"):
            return
        last = (run.outputs + 1) % self._design.channels == 0
        if self._read("m_axis_tlast", absent=last) != last:
            raise AssertionError(f"tlast is {int(not last)} on value {run.outputs}.")
        # All of the port counts, so a wrong sign extension shows.
        port = Format(self._design.output.signed, len(self._handles["m_axis_tdata"]), 0)
        self._offered = None
        self.checked += 1
        run.take_output(handle_overflow(bits, port, "wrap"))
