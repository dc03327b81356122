"""The ports of a design's Verilog module. Reading them needs no Amaranth."""

from dataclasses import dataclass
from typing import Literal

from fixfilt.fixed.datapath import Datapath


@dataclass(frozen=True)
class Port:
    name: str
    direction: Literal["input", "output"]
    width: int


def _whole_bytes(bits: int) -> int:
    return (bits + 7) // 8 * 8


def control_ports(datapath: Datapath) -> tuple[Port, ...]:
    """The ports for a rate and for coefficients that are set at run time, if there are any."""
    found = []
    if datapath.rates:
        found.append(Port("rate", "input", max(datapath.rates).bit_length()))
    if writable := datapath.writable.values():
        found += [
            Port("coef_we", "input", 1),
            Port("coef_addr", "input", max(1, (len(writable) - 1).bit_length())),
            Port("coef_data", "input", max(coefficient.format.word for coefficient in writable)),
            Port("coef_swap", "input", 1),
            Port("coef_busy", "output", 1),
        ]
    return tuple(found)


def ports(datapath: Datapath) -> tuple[Port, ...]:
    """Every port of the top module, in order."""
    is_tdm = datapath.channels > 1
    found = [
        Port("clk", "input", 1),
        Port("rst", "input", 1),
        Port("s_axis_tdata", "input", _whole_bytes(datapath.input.word)),
        Port("s_axis_tvalid", "input", 1),
        Port("s_axis_tready", "output", 1),
    ]
    if is_tdm:
        found.append(Port("s_axis_tlast", "input", 1))
    found += [
        Port("m_axis_tdata", "output", _whole_bytes(datapath.output.word)),
        Port("m_axis_tvalid", "output", 1),
        Port("m_axis_tready", "input", 1),
    ]
    if is_tdm:
        found.append(Port("m_axis_tlast", "output", 1))
    return (*found, *control_ports(datapath))
