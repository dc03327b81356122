"""Each simulator reads a core's ports as the Verilog declares them, or says that it cannot."""

import pytest

from fixfilt import InputError, ToolError
from fixfilt.hdl.ports import Port
from fixfilt.verify.simulators import icarus, verilator
from fixfilt.verify.simulators.bench import Sources
from tests.support import needs

each_simulator = pytest.mark.parametrize(
    "driver",
    [
        pytest.param(icarus, marks=needs("iverilog"), id="icarus"),
        pytest.param(verilator, marks=needs("verilator"), id="verilator"),
    ],
)
VERILOG = r"""
module child #(parameter N = 1) (input [N:0] a); endmodule
module core #(parameter W = 8, parameter NAME = "<&>") (
  clk, x, y, \a.b , below_zero, a__b, switch, pad, z);
  localparam HIDDEN = 2;
  output [W:1] z;
  input clk, \a.b , a__b, switch;
  input signed [W-1:0] x;
  output [0:99] y;
  input [3:-2] below_zero;
  inout pad;
  function twice(input not_a_port); twice = not_a_port; endfunction
  child #(W - 1) u(x);
  initial begin $display("\001 é \\0 <%s>", NAME); $finish; end
endmodule
"""
SYSTEMVERILOG = """
package types;
  typedef struct packed {logic [3:0] a; logic b;} pair;
  typedef union packed {logic [4:0] bits; pair parts;} either;
  typedef enum logic [2:0] {A, B} state;
endpackage
module core #(parameter type T = logic [6:0]) (
  input logic [1:-1][3:0] grid, input types::pair [1:0] pairs, input types::either either,
  output types::state state, input int number, input byte small_number, input T generic,
  input logic [7:0] unpacked [2], input real analog);
endmodule
"""


def read(driver, text, folder, top=None, **parameters):
    (folder / "core.sv").write_text(text, encoding="utf-8")
    name, ports = driver.read_top(Sources((folder / "core.sv",)), top, parameters, folder)
    assert name == "core"
    return ports


@each_simulator
def test_ports_have_their_declared_names_directions_and_widths(driver, tmp_path):
    inputs = {"clk": 1, "x": 12, "a.b": 1, "below_zero": 6, "a__b": 1, "switch": 1}
    expected = {Port(name, "input", width) for name, width in inputs.items()}
    expected |= {Port("y", "output", 100), Port("z", "output", 12)}
    ports = read(driver, VERILOG, tmp_path, W="12")
    assert set(ports) == expected and len(ports) == len(expected)


@needs("verilator")
def test_verilator_reads_the_width_of_every_packed_type(tmp_path):
    widths = {port.name: port.width for port in read(verilator, SYSTEMVERILOG, tmp_path)}
    expected = {"grid": 12, "pairs": 10, "either": 5, "state": 3, "number": 32, "small_number": 8}
    assert widths == expected | {"generic": 7}


@needs("verilator")
def test_a_deeply_nested_expression_does_not_hide_the_ports(tmp_path):
    table = "".join(f"a == {n} ? {n * n} :\n" for n in range(700))
    text = f"module core(input [9:0] a, output [19:0] y); assign y = {table} 0; endmodule"
    assert read(verilator, text, tmp_path) == [Port("a", "input", 10), Port("y", "output", 20)]


@each_simulator
def test_a_local_parameter_cannot_be_set(driver, tmp_path):
    with pytest.raises(
        InputError, match=r"no parameter HIDDEN. Its parameters are: (W|NAME), \w+\."
    ):
        read(driver, VERILOG, tmp_path, HIDDEN="3")


@each_simulator
def test_a_module_that_fails_only_as_the_top_is_not_called_missing(driver, tmp_path):
    text = """
    module core #(parameter GOOD = 0) (input a); if (!GOOD) begin : g absent u(a); end endmodule
    module outer(input a); core #(1) u(a); endmodule
    """
    with pytest.raises(ToolError, match="absent"):
        read(driver, text, tmp_path, "core")


@needs("iverilog")
@pytest.mark.parametrize(
    "edit", ["s/.port_info/.port/", "s/ .scope / .block /", r"s,/INPUT,input,", "s/.param/.const/"]
)
def test_another_format_of_icarus_is_refused(fake_tool, tmp_path, edit):
    fake_tool("iverilog", f'"$real" "$@" || exit; [ "$1" = -V ] || sed -i~ "{edit}" bench.vvp')
    with pytest.raises(ToolError, match=r"ports from iverilog \(Icarus .* \d+\..*--sim verilator"):
        read(icarus, VERILOG, tmp_path)


@needs("verilator")
@pytest.mark.parametrize(
    "change",
    [
        "rm syntax_tree",
        "echo Thank you > syntax_tree",
        "echo '{}' > syntax_tree",
        "sed -i~ 's/INPUT/IN/; s/ dir=/ way=/' syntax_tree",
        'sed -i~ \'s/"range"/"bounds"/; s/ left=/ msb=/\' syntax_tree',
    ],
)
def test_another_format_of_verilator_is_refused(fake_tool, tmp_path, change):
    fake_tool("verilator", f'"$real" "$@" || exit; [ "$1" = --version ] || {change}')
    with pytest.raises(ToolError, match=r"ports from verilator \(Verilator \d\..*--sim icarus"):
        read(verilator, VERILOG, tmp_path)
