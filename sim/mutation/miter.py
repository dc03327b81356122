"""A miter: a sound and a faulty core side by side on random inputs, with their outputs compared.

It shares nothing with the standard stimuli, so it can show a fault that they miss. Its bench draws
a random `mode` about every 2048 clocks, whose bits set how often each input is active.
"""

import numpy as np

from fixfilt.hdl.ports import ports
from fixfilt.verify.simulators.bench import Sources
from fixfilt.verify.simulators.protocol import Layout
from fixfilt.verify.simulators.verilator import Verilator

CLOCKS = 8_000_000
BENCH = """
module fixfilt_bench (input clock, input [95:0] next_command,
                      output advance, output [159:0] record);
  reg [31:0] clocks = 0, mode = 0, draw = 0, level = 0;
  reg [127:0] junk = 0;
  reg rst = 1, s_axis_tvalid = 0, m_axis_tready = 0;
  reg [63:0] s_axis_tdata = 0;
  wire clk = clock, s_axis_tlast = junk[127];
  wire coef_we = mode[9] && draw[19:16] == 0, coef_swap = mode[10] && draw[25:20] == 0;
  wire [31:0] rate = junk[95:64], coef_addr = junk[126:96];
  wire [63:0] coef_data = junk[63:0];
  {instances}
  always @(posedge clock) begin
    clocks <= clocks + 1;
    draw <= $urandom;
    junk <= {{$urandom, $urandom, $urandom, $urandom}};
    if ($urandom % 2048 == 0) mode <= $urandom;
    if ($urandom % (2 << mode[14:12]) == 0) level <= $urandom;
    rst <= $urandom % (mode[16:15] == 0 ? 64 << mode[21:20] : 1 << 16) == 0;
    m_axis_tready <= $urandom % (1 << (mode[7] ? mode[2:0] : mode[0])) == 0;
    if (!s_axis_tvalid || a_s_axis_tready) begin
      s_axis_tvalid <= $urandom % (1 << (mode[6] ? mode[5:3] : 0)) == 0;
      s_axis_tdata <= mode[18] ? junk[63:0] : mode[19] ? level : {{1'b1, {top}'d0}} - level[0];
    end
  end
  wire differ = !rst && ({differences});
  assign advance = clocks == 0 || clocks >= {clocks} || differ;
  assign record = {{159'd0, differ}};
endmodule
"""


class Miter:
    """Any difference counts, clock for clock, except in data that is not valid.

    It stands in for the `Bench` that `Verilator` is given, with `layout` and `verilog`.
    """

    layout = Layout(1, 0, 1)

    def __init__(self, design, right, faulty, scratch):
        self._design = design
        for side, text in (("a", right), ("b", faulty)):
            renamed = text.replace(f"module {design.name} ", f"module core_{side} ")
            (scratch / f"{side}.v").write_text(renamed)
        sources = Sources((scratch / "a.v", scratch / "b.v"))
        self._simulator = Verilator(self, sources, scratch, scratch, optimize=True)

    def verilog(self):
        pins = ports(self._design)
        outputs = [pin for pin in pins if pin.direction == "output"]
        lines = []
        for side in "ab":
            lines += [f"wire [{pin.width - 1}:0] {side}_{pin.name};" for pin in outputs]
            wires = (
                f".{pin.name}({side}_{pin.name})" if pin in outputs else f".{pin.name}({pin.name})"
                for pin in pins
            )
            lines.append(f"core_{side} {side} ({', '.join(wires)});")
        differences = []
        for pin in outputs:
            condition = "a_m_axis_tvalid && " if pin.name.endswith(("tdata", "tlast")) else ""
            differences.append(f"{condition}a_{pin.name} != b_{pin.name}")
        return BENCH.format(
            instances="\n".join(lines),
            differences=" || ".join(differences),
            clocks=CLOCKS,
            top=self._design.input.word - 1,
        )

    def differs(self, switches):
        records = []

        def script():
            # This command lasts until time is up or the outputs differ. Only that is recorded.
            records.extend((yield np.zeros((1, self.layout.command), np.uint32)))

        self._simulator.plusargs = [switches]
        self._simulator.run(script())
        return bool(records)
