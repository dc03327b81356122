"""The module `bench`: a core with free inputs, and the rules that watch it."""

import math
import re
from pathlib import Path

from fixfilt.fixed.equations import Downsample, Upsample
from fixfilt.hdl.plan import plan
from fixfilt.hdl.ports import ports

_TAKES = "s_axis_tvalid && s_axis_tready"
_GIVES = "m_axis_tvalid && m_axis_tready"


def _bench(design, rules, body, resets=True):
    """The first clock is a reset, and with `resets` any other may be."""
    listed = [port for port in ports(design) if port.name != "rst"]
    inputs = [f"input [{p.width - 1}:0] {p.name}" for p in listed if p.direction == "input"]
    wires = [f"wire [{p.width - 1}:0] {p.name};" for p in listed if p.direction == "output"]
    connected = ", ".join(f".{port.name}({port.name})" for port in ports(design))
    lines = [
        f"module bench({', '.join(inputs)}, input reset, input pick, output alarm);",
        "reg started = 0;",
        "always @(posedge clk) started <= 1;",
        "wire rst = !started || reset;" if resets else "wire rst = !started;",
        *wires,
        f"{design.name} core({connected});",
        *body,
        "endmodule",
    ]
    return {rules: Path(__file__).with_name(rules).read_text(), "bench.v": "\n".join(lines)}


def _factors(design):
    """As 16 bits of Verilog: the design's decimation, and its interpolation."""
    down, up = (
        math.prod(step.factor for step in design.steps if isinstance(step, kind))
        for kind in (Downsample, Upsample)
    )
    return f"{{8'd{down}, 8'd{up}}}"


def stream_bench(design, recurrence=None):
    """The rules of stream.v. `recurrence` is y in terms of x and x1, to check values by."""
    core = plan(design)
    width = {port.name: port.width for port in ports(design)}
    timeout = core.startup + core.latency + core.clocks_per_sample
    by_rate = "".join(f"rate == {r} ? {_factors(design.at_rate(r))} : " for r in design.rates)
    body = [
        f"reg [15:0] factors = {_factors(design)};",
        f"always @(posedge clk) if (rst) factors <= {by_rate}{_factors(design)};",
        "wire arrives, misbehaves, misplaced;",
        "wire [7:0] due;",
        f"stream_rules #({width['m_axis_tdata']}, {design.channels}, {timeout}) rules(",
        f"  clk, rst, factors[15:8], factors[7:0], {'coef_busy' if design.writable else 0},",
        "  s_axis_tvalid, s_axis_tready, m_axis_tvalid, m_axis_tready,",
        f"  {'m_axis_tlast' if design.channels > 1 else 1}, m_axis_tdata,",
        "  arrives, due, misbehaves);",
        f"assign alarm = misbehaves{' || misplaced' if recurrence else ''};",
    ]
    if recurrence:
        x, y = (f"[{format.word - 1}:0]" for format in (design.input, design.output))
        body += [
            f"reg {x} x1 = 0;",
            f"wire {x} x = s_axis_tdata; wire {y} y = {recurrence};",
            f"always @(posedge clk) if (rst || {_TAKES}) x1 <= rst ? 0 : x;",
            f"order_rule #({design.output.word}) order(",
            f"  clk, rst, pick, arrives, y, due, {_GIVES}, m_axis_tdata{y}, misplaced);",
        ]
    # Each moment for a reset leaves other stale data, and so multiplies the states.
    return _bench(design, "stream.v", body, resets=not recurrence)


def overflow_bench(design, verilog, module, registers):
    """A `module` of shift_only.v. `registers` gives the core's signal for each `core_` port."""
    body = ["assign alarm = 0;", "wire signed [27:0] y;"]
    connected = []
    for port, signal in registers.items():
        ((bits, name),) = re.findall(rf"reg (\[\d+:0\]) (\w+_{signal}_state);", verilog)
        # Flattening joins a `hierconn` wire to its namesake in the core.
        body.append(f"(* hierconn *) wire {bits} \\core.{name} ;")
        body.append(f"wire signed [27:0] core_{port} = $signed(\\core.{name} );")
        connected.append(f".core_{port}(core_{port})")
    body += [
        "wire signed [27:0] x = $signed(s_axis_tdata), m_data = $signed(m_axis_tdata);",
        f"{module} exact(.clk(clk), .rst(rst), .step({_TAKES}), .x(x), .y(y),",
        f"  {', '.join(connected)}{'' if 'x' in registers else ', .core_x(x)'});",
        f"exact_output #({plan(design).latency}) out(",
        "  clk, y, m_axis_tvalid, m_axis_tready, m_data);",
    ]
    return _bench(design, "shift_only.v", body)
