"""What every simulator is given, and the bench as Verilog."""

import re
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Protocol

import jinja2

from fixfilt.errors import ToolError
from fixfilt.verify.port_map import OUTPUT_ROLES, PortMap
from fixfilt.verify.simulators import protocol
from fixfilt.verify.simulators.protocol import Fault, Layout, Script

_FLAGS = """
SAMPLE LAST RESET DRAIN WRITE SWAP WHILE_BUSY STALL_UNTIL_FULL READY_AFTER_VALID REPORT_TAKEN HOLD
"""


class CompileError(ToolError):
    """A simulator rejected the Verilog that it was given."""


@dataclass(frozen=True)
class Sources:
    """Verilog files, and what their preprocessor needs."""

    files: tuple[Path, ...]
    includes: tuple[Path, ...] = ()
    defines: tuple[str, ...] = ()
    """NAME or NAME=VALUE."""

    @property
    def folders(self) -> tuple[Path, ...]:
        """Where includes are looked for."""
        return tuple(dict.fromkeys([*self.includes, *(path.parent for path in self.files)]))

    def options(self) -> list[str]:
        """The arguments that both Icarus and Verilator take."""
        return [f"-I{folder}" for folder in self.folders] + [f"-D{text}" for text in self.defines]


@dataclass(frozen=True)
class Bench:
    port_map: PortMap
    timeout: int
    """After this many clocks of waiting on the core, it has hung."""
    layout: Layout = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "layout", Layout.of(self.port_map))

    def verilog(self) -> str:
        port_map = self.port_map
        connections = [
            (port.name, f"{role}[{port.width - 1}:0]" if _is_bus(role) else role)
            for role, port in port_map.roles.items()
        ]
        connections += [
            (port.name, f"{port.width}'d{value % (1 << port.width)}")
            for port, value in port_map.ties.items()
        ]
        stand_ins = {
            "in_ready": "1'b1",
            "out_valid": "in_valid && in_ready" if port_map.reads_on_input else "1'b1",
            "out_last": "1'b0",
            "coef_busy": "1'b0",
        }
        template = jinja2.Template(
            resource("bench.v"), trim_blocks=True, undefined=jinja2.StrictUndefined
        )
        return template.render(
            port_map=port_map,
            layout=self.layout,
            timeout=self.timeout,
            out_bits=port_map.width("out_data"),
            connections=connections,
            outputs=OUTPUT_ROLES,
            absent={role: text for role, text in stand_ins.items() if role not in port_map.roles},
            flags={name.lower(): getattr(protocol, name) for name in _FLAGS.split()},
            p=protocol,
            Fault={fault.name: fault.value for fault in Fault},
            escape=identifier,
        )


@dataclass(frozen=True)
class Wave:
    """A VCD file to write in the scratch folder, from clock `start` up to clock `stop`."""

    path: Path
    start: int
    stop: int


class Simulator(Protocol):
    name: str
    log: str
    """The end of what the last run printed."""

    def run(self, script: Script, wave: Wave | None = None) -> None:
        """Power the core up, and serve `script` until it returns."""


def _is_bus(role: str) -> bool:
    return role in ("in_data", "rate", "coef_addr", "coef_data")


def identifier(name: str) -> str:
    """`name` as Verilog reads it back, whatever it holds."""
    return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) else f"\\{name} "


def resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
