"""A cocotb scoreboard: it watches a core's ports and checks every output against the model."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import cocotb
import numpy as np
from cocotb.handle import HierarchyObject
from cocotb.triggers import ClockCycles, RisingEdge

from fixfilt.errors import InputError, suggest
from fixfilt.fixed.arrays import code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import handle_overflow
from fixfilt.hdl.ports import ports as core_ports
from fixfilt.model.stream import Model
from fixfilt.verify.diagnosis.diagnose import Diagnosis, diagnose

__all__ = ["Scoreboard"]

_OPTIONAL_PORTS = {"rst", "s_axis_tready", "s_axis_tlast", "m_axis_tready", "m_axis_tlast"}
_OUTPUTS_AFTER_MISMATCH = 256  # They are gathered for the diagnosis before the test fails.
_MOST_RECORDED_INPUTS = 1 << 20
_CLOCKS_FOR_EXTRA_OUTPUT = 100


class Scoreboard:
    """Checks all that passes through a core inside `async with`. It drives nothing.

    Enter it before the first sample after a reset. It follows resets, the `rate` port and
    coefficient swaps. On leaving, it waits for the outputs that are due.

    Args:
        design: What the core should compute.
        dut: cocotb's handle of the core.
        ports: Your name for each of fixfilt's ports that you call something else, such as
            `{"s_axis_tdata": "din"}`. None stands for a reset, ready or last that your core lacks.
        reset_active_low: Whether 0 resets the core.
        patience: The timeout on leaving: how many clocks to wait for each output that is due.

    Attributes:
        checked: How many outputs have been compared so far.

    Raises:
        InputError: If `ports` names a port that the design lacks, or the core lacks a port.
        AssertionError: While it watches, for a wrong or extra output, X or Z, a wrong `tlast` or
            an output that changes before it is taken. On leaving, if an output is missing, or if
            there never was one.

    Example:
        >>> import cocotb
        >>> from fixfilt.cocotb import Scoreboard
        >>> @cocotb.test()
        ... async def stream(dut):
        ...     async with Scoreboard(fixfilt.load("tone.toml"), dut):
        ...         ...  # Start the clock, reset the core and send samples.
    """

    def __init__(
        self,
        design: Datapath,
        dut: HierarchyObject,
        *,
        ports: Mapping[str, str | None] | None = None,
        reset_active_low: bool = False,
        patience: int = 10_000,
    ) -> None:
        self._design = design
        self._handles = _port_handles(design, dut, ports or {})
        self._reset_level = 0 if reset_active_low else 1
        self._timeout = patience
        self._checker: _StreamChecker | None = None
        self._rate_at_reset: int | None = None
        self._stalled_output: int | None = None
        self._started = False
        self.checked = 0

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
        clock = self._handles["clk"]
        await ClockCycles(clock, 2)  # The watcher may not have seen this edge yet.
        idle = 0
        while self._checker and self._checker.pending and idle < self._timeout:
            before = self.checked
            await RisingEdge(clock)
            idle = idle + 1 if self.checked == before else 0
        await ClockCycles(clock, min(self._timeout, _CLOCKS_FOR_EXTRA_OUTPUT))
        if self._checker:
            self._checker.raise_mismatch()
            if idle == self._timeout:
                missing = self._checker.pending
                raise AssertionError(f"{missing} outputs are missing after {idle} clocks.")
        if not self.checked:
            raise AssertionError("The core gave no output, so nothing was compared.")

    def _is_known(self, port: str) -> bool:
        return port not in self._handles or self._handles[port].value.is_resolvable

    def _read(self, port: str, absent: int = 1) -> int:
        """The bits on `port`, or `absent` if the core lacks it. X and Z fail the test."""
        if port not in self._handles:
            return absent
        value = self._handles[port].value
        if not value.is_resolvable:
            raise AssertionError(f"{port} is {value}.")
        return int(str(value).replace("H", "1").replace("L", "0"), 2)

    async def _watch(self) -> None:
        while True:
            await RisingEdge(self._handles["clk"])
            if self._is_known("rst") and self._read("rst", absent=-1) == self._reset_level:
                self._on_reset()
                continue
            # Until the first reset, sample or write, ports may still be unknown.
            for port in ("s_axis_tvalid", "coef_we", "coef_swap"):
                if self._is_known(port) and self._read(port, absent=0):
                    self._started = True
            if self._started:
                self._read("rst")  # It must be known from now on.
                self._on_clock()

    def _on_reset(self) -> None:
        if self._checker:
            self._checker.raise_mismatch()
        self._checker = None
        self._stalled_output = None
        self._started = True
        self._rate_at_reset = self._read("rate", absent=0) if self._is_known("rate") else None

    def _on_clock(self) -> None:
        design = self._design
        if self._checker is None:
            rate = self._rate_at_reset
            if rate is None:
                rate = self._read("rate", absent=0)
            self._checker = _StreamChecker(design.at_rate(rate) if rate in design.rates else design)
        checker = self._checker
        if self._read("s_axis_tvalid") and self._read("s_axis_tready"):
            bits = self._read("s_axis_tdata")
            code = bits & 1 if design.pdm else handle_overflow(bits, design.input, "wrap")
            checker.take_input(code)
        if design.writable and not self._read("coef_busy"):
            if self._read("coef_we"):
                checker.write(self._read("coef_addr"), self._read("coef_data"))
            if self._read("coef_swap"):
                checker.swap()
        self._check_output(checker)

    def _check_output(self, checker: "_StreamChecker") -> None:
        bits = self._read("m_axis_tdata") if self._read("m_axis_tvalid") else None
        if self._stalled_output is not None and bits != self._stalled_output:
            what = "tvalid fell" if bits is None else "tdata changed"
            raise AssertionError(f"{what} before value {checker.outputs} was taken.")
        if bits is None or not self._read("m_axis_tready"):
            self._stalled_output = bits
            return
        self._stalled_output = None
        is_last = (checker.outputs + 1) % self._design.channels == 0
        if self._read("m_axis_tlast", absent=is_last) != is_last:
            raise AssertionError(f"tlast is {int(not is_last)} on value {checker.outputs}.")
        # All of the port counts, so that a wrong sign extension shows.
        whole_port = Format(self._design.output.signed, len(self._handles["m_axis_tdata"]), 0)
        self.checked += 1
        checker.take_output(handle_overflow(bits, whole_port, "wrap"))


def _port_handles(
    design: Datapath, dut: HierarchyObject, renamed: Mapping[str, str | None]
) -> dict[str, Any]:
    """The handle of each port that is watched, under fixfilt's name for it."""
    names: dict[str, str | None] = {port.name: port.name for port in core_ports(design)}
    for port in renamed:
        if port not in names:
            raise InputError(f"the design has no port {port!r}. {suggest(port, names)}")
    names.update(renamed)
    names["s_axis_tlast"] = None  # Channels are counted from the reset, so it is never read.
    handles = {}
    for port, name in names.items():
        if name is None:
            if port not in _OPTIONAL_PORTS:
                raise InputError(f"the scoreboard needs {port}. Give your name for it in `ports`.")
        elif hasattr(dut, name):
            handles[port] = getattr(dut, name)
        else:
            found = ", ".join(sorted(str(key) for key in dut._keys())[:40])
            raise InputError(f"the core has no {name!r}. Map {port} in `ports`. It has: {found}.")
    return handles


@dataclass
class _Transfers:
    """The codes that went in and came out since the reset, for a diagnosis."""

    inputs: list[int] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)

    def diagnosis(self, datapath: Datapath) -> Diagnosis | None:
        whole_frames = len(self.inputs) - len(self.inputs) % datapath.channels
        x = np.array(self.inputs[:whole_frames], object).astype(code_dtype(datapath.input))
        return diagnose(datapath, x.reshape(-1, datapath.channels), self.outputs)


class _StreamChecker:
    """Follows the transfers from one reset to the next with the model, a sample at a time."""

    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self._channels = datapath.channels
        # One model for each channel, since an output can come before the rest of its frame is in.
        single = replace(datapath, channels=1)
        self._models = [Model(single, engine="python", warn=False) for _ in range(self._channels)]
        self._expected: list[deque[int]] = [deque() for _ in self._models]
        self._shadow_bank: dict[int, int] = {}
        self._pending_swap: dict[int, int] = {}
        self._transfers: _Transfers | None = _Transfers()
        """None once a diagnosis is no longer possible."""
        self._mismatch: str | None = None
        self._mismatch_index = 0
        self.inputs = 0
        self.outputs = 0

    @property
    def pending(self) -> int:
        """How many outputs the core still owes."""
        return sum(map(len, self._expected))

    def write(self, address: int, bits: int) -> None:
        writable = list(self._datapath.writable.values())
        if address < len(writable):
            self._shadow_bank[address] = handle_overflow(bits, writable[address].format, "wrap")

    def swap(self) -> None:
        """It takes effect at the start of the next frame."""
        self._pending_swap = dict(self._shadow_bank)

    def take_input(self, code: int) -> None:
        channel = self.inputs % self._channels
        if self._pending_swap and channel == 0:
            self.raise_mismatch()
            for model in self._models:
                model.write(self._pending_swap)
            self._pending_swap = {}
            self._transfers = None  # The fault hypotheses know only one set of coefficients.
        self._expected[channel] += self._models[channel].run([code], raw=True).tolist()
        self.inputs += 1
        if self.inputs > _MOST_RECORDED_INPUTS and not self._mismatch:
            self._transfers = None
        if self._transfers:
            self._transfers.inputs.append(code)

    def take_output(self, code: int) -> None:
        sample, channel = divmod(self.outputs, self._channels)
        which = f"Output {sample}"
        if self._channels > 1:
            which += f" of channel {channel}"
        if not self._expected[channel]:
            self.raise_mismatch()
            raise AssertionError(f"{which} is one too many for {self.inputs} inputs.")
        expected = self._expected[channel].popleft()
        if code != expected and not self._mismatch:
            self._mismatch = f"{which} is {code}, and the model has {expected}."
            self._mismatch_index = self.outputs
        self.outputs += 1
        if self._transfers:
            self._transfers.outputs.append(code)
        if not self._transfers or self.outputs > self._mismatch_index + _OUTPUTS_AFTER_MISMATCH:
            self.raise_mismatch()

    def raise_mismatch(self) -> None:
        """Fail if an output was wrong, with a diagnosis where one is possible."""
        if self._mismatch:
            diagnosis = self._transfers.diagnosis(self._datapath) if self._transfers else None
            raise AssertionError(str(diagnosis or self._mismatch))
