"""A design as one Verilog-2005 module.

Amaranth elaborates the core and its netlist is written out here, rather than through Yosys. So
the text is the same on every machine, needs no lint waivers, and keeps the signals' names.

`flatten` turns Amaranth's netlist into the simpler one of `gates`. `expressions` and `module` print
that, and `header` the comment above it.
"""

from collections.abc import Sequence

from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.axi import AxiCore
from fixfilt.hdl.ports import ports
from fixfilt.hdl.verilog.flatten import flatten
from fixfilt.hdl.verilog.header import header_text
from fixfilt.hdl.verilog.module import module_text


def to_verilog(datapath: Datapath, verdict: Sequence[str] = ()) -> str:
    """The module, with these lines of its `verdict` in the header. Users get `export.verilog`."""
    top = AxiCore(datapath)
    module = module_text(datapath.name, ports(datapath), flatten(top))
    return f"{header_text(datapath, top.core.plan, verdict)}\n{module}"
