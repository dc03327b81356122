"""How other tools learn of a core: a VHDL component declaration and a FuseSoC core file."""

import re

from fixfilt.errors import InputError
from fixfilt.export.render import render
from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.ports import Port, ports

# IEEE 1076-2019, which contains the words of the earlier revisions.
_VHDL_KEYWORDS = """
abs access after alias all and architecture array assert assume assume_guarantee attribute begin
block body buffer bus case component configuration constant context cover default disconnect
downto else elsif end entity exit fairness file for force function generate generic group guarded
if impure in inertial inherit inout is label library linkage literal loop map mod nand new next nor
not null of on open or others out package parameter port postponed private procedure process
property protected pure range record register reject release rem report restrict
restrict_guarantee return rol ror select sequence severity shared signal sla sll sra srl strong
subtype then to transport type unaffected units until use variable view vmode vpkg vprop vunit wait
when while with xnor xor
"""
# A component of one of these names would hide what the declaration or its user needs.
_VHDL_NAMES = """
ieee std work std_logic std_logic_vector signed unsigned integer natural positive boolean true false
"""
_RESERVED = frozenset(f"{_VHDL_KEYWORDS} {_VHDL_NAMES}".split())


def _vhdl_type(port: Port) -> str:
    bus = port.width > 1 or port.name in ("rate", "coef_addr", "coef_data")
    return f"std_logic_vector({port.width - 1} downto 0)" if bus else "std_logic"


def vhdl_files(datapath: Datapath) -> dict[str, str]:
    """NAME_pkg.vhd: the component, and the formats of its streams as constants."""
    name = datapath.name
    if name.lower() in _RESERVED:
        raise InputError(f"name = {name!r} is taken in VHDL. Use another, as '{name}_filter'.")
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name):
        raise InputError(
            f"name = {name!r} is not a legal VHDL identifier. "
            "Use no underscore first, last or twice in a row."
        )
    declared = [
        f"{port.name:<13} : {'in ' if port.direction == 'input' else 'out'} {_vhdl_type(port)}"
        for port in ports(datapath)
    ]
    return {f"{name}_pkg.vhd": render("pkg.vhd", dp=datapath, ports=declared)}


def fusesoc_files(datapath: Datapath, *, testbench: bool = True) -> dict[str, str]:
    """NAME.core, for a folder that holds NAME.v and, with `testbench`, that and its vectors."""
    return {f"{datapath.name}.core": render("core", dp=datapath, testbench=testbench)}
