"""A second judge, which shares nothing with the stimuli: two cores side by side on random pins."""

import numpy as np

from fixfilt.hdl.ports import ports
from fixfilt.verify.simulators.bench import Sources
from fixfilt.verify.simulators.protocol import Layout
from fixfilt.verify.simulators.verilator import Verilator

CLOCKS = 8_000_000
BENCH = """
module fixfilt_bench (input clock, input [95:0] next_command,
                      output advance, output [159:0] record);
  reg [31:0] clocks = 0, mood = 0, dice = 0, level = 0;
  reg [127:0] junk = 0;
  reg rst = 1, s_axis_tvalid = 0, m_axis_tready = 0;
  reg [63:0] s_axis_tdata = 0;
  wire clk = clock, s_axis_tlast = junk[127];
  wire coef_we = mood[9] && dice[19:16] == 0, coef_swap = mood[10] && dice[25:20] == 0;
  wire [31:0] rate = junk[95:64], coef_addr = junk[126:96];
  wire [63:0] coef_data = junk[63:0];
  {instances}
  always @(posedge clock) begin
    clocks <= clocks + 1;
    dice <= $urandom;
    junk <= {{$urandom, $urandom, $urandom, $urandom}};
    if ($urandom % 2048 == 0) mood <= $urandom;
    if ($urandom % (2 << mood[14:12]) == 0) level <= $urandom;
    rst <= $urandom % (mood[16:15] == 0 ? 64 << mood[21:20] : 1 << 16) == 0;
    m_axis_tready <= $urandom % (1 << (mood[7] ? mood[2:0] : mood[0])) == 0;
    if (!s_axis_tvalid || a_s_axis_tready) begin
      s_axis_tvalid <= $urandom % (1 << (mood[6] ? mood[5:3] : 0)) == 0;
      s_axis_tdata <= mood[18] ? junk[63:0] : mood[19] ? level : {{1'b1, {top}'d0}} - level[0];
    end
  end
  wire differ = !rst && ({differences});
  assign advance = clocks == 0 || clocks >= {clocks} || differ;
  assign record = {{159'd0, differ}};
endmodule
"""


class Twins:
    """Any difference counts, clock for clock, except in data that is not valid."""

    layout = Layout(1, 0, 1)

    def __init__(self, design, right, faulty, scratch):
        self._design = design
        for twin, text in (("a", right), ("b", faulty)):
            renamed = text.replace(f"module {design.name} ", f"module twin_{twin} ")
            (scratch / f"{twin}.v").write_text(renamed)
        sources = Sources((scratch / "a.v", scratch / "b.v"))
        self._simulator = Verilator(self, sources, scratch, scratch, optimize=True)

    def verilog(self):
        pins = ports(self._design)
        outputs = [pin for pin in pins if pin.direction == "output"]
        lines = []
        for twin in "ab":
            lines += [f"wire [{pin.width - 1}:0] {twin}_{pin.name};" for pin in outputs]
            wires = (f".{pin.name}({f'{twin}_' * (pin in outputs)}{pin.name})" for pin in pins)
            lines.append(f"twin_{twin} {twin} ({', '.join(wires)});")
        differences = (
            "a_m_axis_tvalid && " * name.endswith(("tdata", "tlast")) + f"a_{name} != b_{name}"
            for name in (pin.name for pin in outputs)
        )
        return BENCH.format(
            instances="\n".join(lines),
            differences=" || ".join(differences),
            clocks=CLOCKS,
            top=self._design.input.word - 1,
        )

    def differ(self, switches):
        found = []

        def script():
            found.append(len((yield np.zeros((1, self.layout.command), np.uint32))))

        self._simulator.plusargs = [switches]
        self._simulator.run(script())
        return bool(found[0])
