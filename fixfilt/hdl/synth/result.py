"""What synthesis found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any

from fixfilt.result import Result


@dataclass(frozen=True)
class Hop:
    """A net on the critical path, and when the signal has passed it."""

    net: str
    arrival_ns: float


@dataclass(frozen=True)
class Route:
    """One run of place and route."""

    seed: int
    mhz: float | None
    """None if no path leads from one register to another."""
    critical_path: tuple[Hop, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class Synthesis(Result):
    """The size of a core on one FPGA family, and its Fmax if it was routed.

    Attributes:
        passed: False only if `mhz` is below the spec's `clock`.
        logic: The count of `logic_unit`: logic cells after packing, or LUTs.
        flip_flops: The count of flip-flops. `dsps`, `block_rams` and `lut_rams` count likewise.
        mhz: The Fmax, as the median over the seeds. None if the core was not routed.
        critical_path: The nets on the longest path, each with its arrival time.
        cells: The count of every kind of cell in Yosys's netlist.
        required_mhz: The spec's `clock`, or None.
        notes: What the counts leave out.
        netlist: Verilog made of the family's cells.

    Example:
        >>> design = fixfilt.create({"type": "lpf1", "alpha": 0.5}, sample_rate=1000, input="s8/7")
        >>> result = design.synthesize("ice40", seeds=())
        >>> result.dsps, result.mhz, result.flip_flops > 0
        (0, None, True)
    """

    name: str
    target: str
    device: str
    logic: int
    logic_unit: str
    flip_flops: int
    dsps: int
    block_rams: int
    lut_rams: int
    cells: Mapping[str, int]
    routes: tuple[Route, ...]
    required_mhz: float | None
    notes: tuple[str, ...]
    tools: tuple[str, ...]
    netlist: str = field(repr=False)

    @property
    def mhz(self) -> float | None:
        """The median over the seeds of the highest clock."""
        clocks = [route.mhz for route in self.routes if route.mhz]
        return median(clocks) if clocks else None

    @property
    def critical_path(self) -> tuple[Hop, ...]:
        """That of the median seed."""
        routes = sorted(self.routes, key=lambda route: route.mhz or 0)
        return routes[(len(routes) - 1) // 2].critical_path if routes else ()

    @property
    def passed(self) -> bool:
        """False only if the routed clock is below the required one."""
        return self.mhz is None or self.required_mhz is None or self.mhz >= self.required_mhz

    def as_dict(self) -> dict[str, Any]:
        figures = asdict(self)
        del figures["netlist"]
        figures["routes"] = [
            route | {"critical_path": list(route["critical_path"])} for route in figures["routes"]
        ]
        figures["notes"] = list(self.notes)
        figures["tools"] = list(self.tools)
        return figures | {"mhz": self.mhz, "passed": self.passed}

    def _clock(self) -> str:
        if self.mhz is None:
            return "no path from register to register" if self.routes else "not routed"
        text = f"{self.mhz:.1f} MHz"
        clocks = [route.mhz for route in self.routes if route.mhz]
        if len(clocks) > 1:
            text += f", the median of {len(clocks)} seeds ({min(clocks):.1f} to {max(clocks):.1f})"
        if self.required_mhz:
            text += f"; {'meets' if self.passed else 'MISSES'} the spec's {self.required_mhz:g} MHz"
        return text

    def lines(self, *, path: bool = False) -> list[str]:
        """The figures for people. With `path`, the critical path follows."""
        figures = {
            "Logic": f"{self.logic} {self.logic_unit}",
            "Flip-flops": self.flip_flops,
            "DSP blocks": self.dsps,
            "Block RAMs": self.block_rams,
            "LUT RAMs": self.lut_rams,
            "Clock": self._clock(),
            "Tools": ", ".join(self.tools),
        }
        lines = [f"{self.name} on {self.device}"]
        lines += [f"  {label:<12}{figure}" for label, figure in figures.items()]
        if (path or not self.passed) and self.critical_path:
            lines.append("Critical path")
            lines += [f"  {hop.arrival_ns:6.2f} ns  {hop.net}" for hop in self.critical_path]
        return [*lines, *self.notes]
