"""How a bench is connected to a core: which port plays which role."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.ports import Port, ports

CONTRACT_NAMES = {
    "clock": "clk",
    "reset": "rst",
    "in_data": "s_axis_tdata",
    "in_valid": "s_axis_tvalid",
    "in_ready": "s_axis_tready",
    "in_last": "s_axis_tlast",
    "out_data": "m_axis_tdata",
    "out_valid": "m_axis_tvalid",
    "out_ready": "m_axis_tready",
    "out_last": "m_axis_tlast",
} | {name: name for name in ["rate", "coef_we", "coef_addr", "coef_data", "coef_swap", "coef_busy"]}
"""Every role, and its port on a fixfilt core."""

OUTPUT_ROLES = ("in_ready", "out_data", "out_valid", "out_last", "coef_busy")


@dataclass(frozen=True, kw_only=True)
class PortMap:
    """A top module and its connections. A role that is not in `roles` has no port."""

    top: str
    roles: Mapping[str, Port]
    ties: Mapping[Port, int] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)
    """Verilog literals, by name."""
    reset_low: bool = False
    reset_clocks: int = 1
    spacing: int = 1
    """The fewest clocks from one input to the next."""
    hold_input: bool = False
    """Keep the last sample on `in_data` between inputs, instead of junk."""
    steady: bool = False
    """Leave out gaps and backpressure."""
    reads_on_input: bool = False
    """Without `out_valid`, read the output with each input, not at every clock."""
    strict: bool = True
    """Hold the core to fixfilt's own contract: no offset, no X, and junk on unused inputs."""

    def width(self, role: str) -> int:
        return self.roles[role].width if role in self.roles else 0

    def stride(self, ratio: Fraction) -> Fraction:
        """How often the bench reads the output port per output, at `ratio` outputs per input."""
        if "out_valid" in self.roles:
            return Fraction(1)
        return (1 if self.reads_on_input else self.spacing) / ratio

    @property
    def has_both_valids(self) -> bool:
        """If so, the bench knows exactly how many outputs to expect."""
        return {"in_valid", "out_valid"} <= self.roles.keys()

    @property
    def allows_gaps(self) -> bool:
        """Whether the outputs can still be told apart when the inputs come unevenly."""
        return self.has_both_valids or self.reads_on_input

    def describe(self) -> str:
        """The connections, as `role=port`."""
        parts = {role: f"{role}={port.name}" for role, port in self.roles.items()}
        if "reset" in parts:
            parts["reset"] += f" (active {'low' if self.reset_low else 'high'})"
        tied = [f"{port.name} tied to {value}" for port, value in self.ties.items()]
        return ", ".join([*(parts[role] for role in CONTRACT_NAMES if role in parts), *tied])

    @property
    def style(self) -> str:
        if "in_ready" in self.roles:
            return "valid/ready"
        return "valid strobe" if "in_valid" in self.roles else "one sample per clock"


def generated_port_map(datapath: Datapath) -> PortMap:
    """The port map of the core that fixfilt generates for `datapath`."""
    by_name = {port.name: port for port in ports(datapath)}
    roles = {role: by_name[name] for role, name in CONTRACT_NAMES.items() if name in by_name}
    return PortMap(top=datapath.name, roles=roles)
