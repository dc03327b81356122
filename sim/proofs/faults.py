"""Broken cores, for showing that a check can fail."""

import re
from dataclasses import replace

from fixfilt.fixed.rewrite import with_equations
from fixfilt.hdl.ports import ports


def rewired(design, verilog, faults):
    """The core inside a wrapper of its own name, with some wires driven otherwise.

    `faults` gives, by port, what drives that output or the core's input. An expression may read
    the ports, the core's own as `i_PORT`, the count of clocks `t`, `held` (the output waited in
    the last clock) and `previous` (the last input).
    """
    listed = ports(design)
    lines = [f"module {design.name}({', '.join(port.name for port in listed)});"]
    for port in listed:
        lines.append(f"{port.direction} [{port.width - 1}:0] {port.name};")
        lines.append(f"wire [{port.width - 1}:0] i_{port.name};")
    lines += [
        "reg [7:0] t = 0; reg held = 0; reg [63:0] previous = 0;",
        "always @(posedge clk) begin",
        "  if (t != 255) t <= t + 1;",
        "  held <= m_axis_tvalid && !m_axis_tready;",
        "  if (s_axis_tvalid && s_axis_tready) previous <= s_axis_tdata;",
        "end",
    ]
    for port in listed:
        inner = f"i_{port.name}"
        outer = port.name
        to, source = (inner, outer) if port.direction == "input" else (outer, inner)
        lines.append(f"assign {to} = {faults.get(port.name, source)};")
    wires = ", ".join(f".{port.name}(i_{port.name})" for port in listed)
    core = re.sub(rf"(?m)^module {design.name}\b", "module inner", verilog)
    return "\n".join([core, *lines, f"inner inner({wires});", "endmodule", ""])


def narrowed(design, path):
    """The design with the top four bits of one signal dropped."""

    def narrow(equation):
        return replace(equation, format=replace(equation.format, word=equation.format.word - 4))

    return with_equations(design, narrow, frozenset([path]))
