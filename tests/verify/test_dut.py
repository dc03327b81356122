"""Users' own cores: the Verilog in cores/ is written directly, in styles unlike the generator's."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fixfilt
from fixfilt.verify.dut.dut import Dut
from fixfilt.verify.run import simulate, verify
from fixfilt.verify.simulators import exchange
from tests.support import needs

pytestmark = needs("iverilog")

CORES = Path(__file__).parent / "cores"
CODES = {"B0": 2201, "B1": 4403, "B2": 2201, "A1": -17003, "A2": 9421}


def biquad(**keys):
    row = np.array([2201, 4403, 2201, 16384, -17003, 9421]) / 16384
    stage = {"type": "biquad", "sos": [row.tolist()], "form": "df1"}
    stage |= {"coefficients": "s16/14", "state": "s16/15"}
    return fixfilt.create(stage, sample_rate=1000, input="s16/15", rounding="half_up", **keys)


def cic(kind, order, rate, output):
    stage = {"type": f"cic_{kind}", "order": order, "rate": rate, "gain": "none", "prune": False}
    if kind == "interpolator":
        del stage["prune"]
    return fixfilt.create(stage, sample_rate=1000, input="s8/0", output=output)


def average(**keys):
    stage = {"type": "moving_average", "length": 4}
    return fixfilt.create(stage, sample_rate=1000, input="s8/0", output="s10/2", **keys)


def strobed(fault="none", **keys):
    parameters = CODES | {"WIDTH": 16, "FAULT": fault}
    return Dut(CORES / "strobed_biquad.v", parameters=parameters, **keys)


def small(top, **keys):
    return Dut(CORES / "averages.v", top, **keys)


def quick(design, dut, simulator="icarus", **keys):
    return verify(design, dut=dut, simulator=simulator, effort="quick", **keys)


@pytest.mark.parametrize(
    ("design", "dut", "style", "timing"),
    [
        (biquad, strobed(), "valid strobe", {"latency": 2, "lead": 0, "spacing": 1}),
        (
            biquad,
            Dut(CORES / "shared_mac.sv", "shared_mac"),
            "valid/ready",
            {"latency": 7, "zero_extended": True},
        ),
        (
            lambda: biquad(target={"clock": 20_000}),
            Dut(CORES / "shared_mac.sv"),
            "valid strobe",
            {"latency": 7, "spacing": 8},
        ),
        # It strobes at input 7. The integrators are 3 inputs late, and the combs 2 outputs.
        (
            lambda: cic("decimator", 3, 8, "s17/0"),
            Dut(CORES / "textbook_cic.v"),
            "one sample per clock",
            {"phase": 4, "lead": 2, "latency": 20},
        ),
        (average, small("free_running"), "one sample per clock", {"latency": 3}),
        (
            average,
            small("free_running", parameters={"DELAY": 200}),
            "one sample per clock",
            {"latency": 200},
        ),
        (average, small("enabled"), "valid strobe", {"latency": 2}),
        (average, small("enabled", interface="clock"), "one sample per clock", {"latency": 2}),
        (average, small("filling"), "valid strobe", {"latency": 2, "held": 1}),
        (average, small("late_reader", hold=True, spacing=2), "valid strobe", {"held": 1}),
        (lambda: average(channels=2), small("stereo"), "valid strobe", {"latency": 1}),
        (
            lambda: cic("decimator", 1, 4, "s10/0"),
            small("dump"),
            "one sample per clock",
            {"phase": 3, "latency": 1},
        ),
        (
            lambda: cic("interpolator", 1, 4, "s8/0"),
            small("repeater"),
            "valid strobe",
            {"latency": 1, "spacing": 4},
        ),
    ],
)
def test_a_right_core_passes_and_its_timing_is_found(design, dut, style, timing):
    result = quick(design(), dut)
    assert result.passed, result
    assert result.style == style
    assert {key: getattr(result.timing, key) for key in timing} == timing
    assert f"latency {result.timing.latency} clock" in str(result)


def test_simulate_gives_what_a_users_core_computes():
    x = np.random.default_rng(1).integers(-128, 128, 50)
    y = simulate(average(), x, dut=small("free_running"), simulator="icarus")
    assert y.tolist() == np.convolve(x, [1, 1, 1, 1])[:50].tolist()


@pytest.mark.parametrize(
    ("fault", "kind"), [("floor", "rounding"), ("wrap", "overflow"), ("sign", "feedback")]
)
def test_wrong_arithmetic_is_diagnosed(fault, kind):
    result = quick(biquad(), strobed(fault))
    assert not result.passed
    assert result.failure.kind == "mismatch"
    assert (kind,) in [cause.kinds for cause in result.diagnosis.causes]
    assert result.diagnosis.causes[0].description in str(result)


def test_a_wrong_core_at_another_phase_is_diagnosed():
    stage = {"type": "cic_decimator", "order": 3, "rate": 8, "gain": "shift", "prune": False}
    design = fixfilt.create(stage, sample_rate=1000, input="s8/0", output="s17/8")
    result = quick(design, Dut(CORES / "textbook_cic.v"))
    assert (result.timing.phase, result.timing.exact) == (4, False)
    assert ("gain",) in [cause.kinds for cause in result.diagnosis.causes]


@pytest.mark.parametrize(
    ("design", "dut", "said"),
    [
        (biquad, strobed("reset"), "the reset leaves some state behind"),
        (biquad, strobed("enable"), "give --hold"),
        (biquad, strobed(reset="high"), "give --reset low"),
        (biquad, strobed(latency=3), "the latency is 2, not 3"),
        (biquad, Dut(CORES / "shared_mac.sv"), "give --spacing 8"),
        (biquad, Dut(CORES / "shared_mac.sv", spacing=7), "give --spacing 8"),
        (lambda: biquad(target={"clock": 7000}), Dut(CORES / "shared_mac.sv"), "--spacing 8"),
        (
            biquad,
            Dut(CORES / "shared_mac.sv", "shared_mac", parameters={"IGNORES_STALL": 1}),
            "valid fell before the output was taken",
        ),
        (average, small("late_reader"), "give --spacing 2 --hold"),
        (lambda: cic("decimator", 1, 4, "s10/0"), small("dump", phase=0), "phase is 3, not 0"),
    ],
)
def test_a_failure_says_what_it_depends_on(design, dut, said):
    result = quick(design(), dut)
    assert not result.passed
    assert said in str(result)


WRAPPER = """
module wrapper (input clk, rst, in_valid, output in_ready, input signed [7:0] x,
                output [9:0] y, output out_valid, input out_ready);
    reg signed [7:0] a, b, c;
    integer n;
    wire signed [9:0] sum = x + a + b + c;
    always @(posedge clk)
        if (rst) {a, b, c, n} <= 0;
        else if (in_valid && in_ready) {a, b, c, n} <= {x, a, b, n + 32'd1};
    assign in_ready = READY;
    assign out_valid = VALID;
    MORE
    assign y = DATA;
endmodule
"""


def wrapper(folder, **changes):
    text = WRAPPER
    for key, value in (
        {"READY": "out_ready", "VALID": "in_valid", "DATA": "sum"} | changes
    ).items():
        text = text.replace(key, value)
    (folder / "wrapper.v").write_text(text.replace("MORE", ""))
    return Dut(folder / "wrapper.v")


BROKEN = {
    "no output": ({"VALID": "0"}, "count"),
    "stops giving": ({"VALID": "in_valid && n < 40"}, "count"),
    "drops one": ({"VALID": "in_valid && n != 30"}, "mismatch"),
    "never stops": ({"VALID": "1"}, None),
    "takes nothing": ({"READY": "0", "VALID": "0"}, "hang"),
    "hangs": ({"READY": "out_ready && n < 40", "VALID": "in_valid && n < 40"}, "hang"),
    "X data": ({"DATA": "n == 30 ? {sum[9:1], 1'bx} : sum"}, "unknown"),
    "Z data": ({"DATA": "10'bz"}, "unknown"),
    "X valid": ({"VALID": "in_valid ? 1'b1 : 1'bx"}, "unknown"),
    "Z ready": ({"READY": "1'bz"}, "unknown"),
    "zeros": ({"DATA": "0"}, "mismatch"),
    "finishes": ({"MORE": "always @(posedge clk) if (n == 30) $finish;"}, "hang"),
}


def test_the_wrapper_itself_is_right(tmp_path):
    result = quick(average(), wrapper(tmp_path))
    assert result.passed, result
    assert result.timing.latency == 0


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_core_never_passes(name, tmp_path):
    changes, kind = BROKEN[name]
    result = quick(average(), wrapper(tmp_path, **changes))
    assert not result.passed
    assert result.lines()[0].startswith("FAIL")
    assert kind in (None, result.failure.kind)


def test_a_combinational_loop_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(exchange, "FROZEN_SECONDS", 2.0)
    loop = "wire ring = n === 30 ? !ring : 1'b0;"
    result = quick(average(), wrapper(tmp_path, MORE=loop, DATA="sum ^ ring"))
    assert result.failure.kind == "loop"


@pytest.mark.slow
@needs("verilator")
@pytest.mark.parametrize("data", ["n == 30 ? 10'bx : sum", "sum == 0 ? 10'bz : sum"])
def test_verilator_alone_does_not_pass_x_or_z(data, tmp_path):
    assert not quick(average(), wrapper(tmp_path, DATA=data), "verilator").passed


@pytest.mark.slow
@needs("verilator")
def test_verilator_takes_over_what_icarus_cannot_compile(tmp_path):
    beyond = "assert property (@(posedge clk) in_valid |-> n inside {[0:100000]});"
    result = verify(average(), dut=wrapper(tmp_path, MORE=beyond), effort="quick")
    assert (result.passed, result.simulator) == (True, "verilator"), result
    assert "Icarus could not compile" in str(result)


@pytest.mark.slow
@needs("verilator")
def test_verilator_finds_a_register_that_only_luck_has_set(tmp_path):
    dut = wrapper(tmp_path, MORE="reg [15:0] never;", DATA="sum ^ &never")
    result = quick(average(), dut, "verilator")
    assert not result.passed
    assert "It fails with ones" in str(result)


def test_a_core_may_leave_its_reset_late(tmp_path):
    (tmp_path / "late.v").write_text(
        "module late (input clk, rst, in_valid, input [7:0] x, output [9:0] y, output out_valid);\n"
        "  reg [2:0] r;\n"
        "  always @(posedge clk) r <= {r, rst};\n"
        "  filling core (clk, r[2], in_valid, x, y, out_valid);\n"
        "endmodule\n"
    )
    result = quick(average(), Dut([tmp_path / "late.v", CORES / "averages.v"], "late"))
    assert result.passed, result


@pytest.mark.slow
def test_a_generated_core_passes_as_a_users_own(tmp_path):
    stages = [{"type": "cic_decimator", "order": 2, "rate": 4, "rates": [3, 4]}]
    stages.append({"type": "notch", "frequency": 50, "q": 2, "writable": True})
    design = fixfilt.create(*stages, sample_rate=4000, input="pdm", output="s12/10", channels=2)
    (tmp_path / "core.v").write_text(design.verilog())
    result = quick(design, Dut(tmp_path / "core.v"))
    assert result.passed, result
    assert {"rate 3", "new coefficients"} <= {run.name for run in result.runs}


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A spec and a core in two files, under names that a shell would choke on."""
    folder = tmp_path / "my $HOME; 'filters' é"
    (folder / "inc dir").mkdir(parents=True)
    biquad(name="mine").save(folder / "a spec.lock.json")
    shutil.copy(CORES / "strobed_biquad.v", folder / "the core.v")
    (folder / "inc dir" / "codes.vh").write_text("`define B 2201\n")
    (folder / "top level.v").write_text(
        '`include "codes.vh"\n'
        'module top #(parameter A1 = 0, parameter FAULT = "none") (\n'
        "  input k, run, go, mode, input [15:0] u, output wire w, output wire [15:0] v);\n"
        "  strobed_biquad #(16, `B, `B1, `B, A1, 9421, FAULT) core (k, run, go && mode, u, w, v);\n"
        "endmodule\n"
    )
    monkeypatch.chdir(folder)
    return [
        *("verify", "a spec.lock.json", "--dut", "the core.v", folder / "top level.v"),
        *("--top", "top", "--include", "inc dir", "--define", "B1=4403", "--param", "A1=-17003"),
        *("--port", "clock=k", "--port", "reset=run", "--port", "out_valid=w", "--reset", "low"),
        *("--tie", "mode=1", "--effort", "quick"),
    ]


SIMULATORS = ["icarus", pytest.param("verilator", marks=[pytest.mark.slow, needs("verilator")])]


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_the_command_takes_a_whole_project(cli, project, simulator):
    done = cli(*project, "--sim", simulator, "--json")
    assert done.status == 0, done.err + done.out
    figures = json.loads(done.out)
    assert (figures["simulator"], figures["timing"]["latency"]) == (simulator, 2)
    assert not Path("mine_failure.vcd").exists()


def test_the_command_fails_with_a_waveform(cli, project):
    done = cli(*project, "--sim", "icarus", "--param", "FAULT=floor")
    assert done.status == 1
    assert "floor" in done.out
    assert "i_sample" in Path("mine_failure.vcd").read_text()


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"top": None}, "top modules are: dump, free_running, late_reader, repeater, stereo"),
        ({"top": "dumb"}, "no module 'dumb'.*dump, free_running"),
        ({"ports": {"in_data": "xx"}}, r"(?s)no port 'xx'.*input \[7:0\] x\n.*output \[9:0\] y"),
        ({"parameters": {"DEPTH": 3}}, "dump has no parameter DEPTH"),
    ],
)
def test_a_wrong_name_lists_what_was_found(keys, said, simulator):
    with pytest.raises(fixfilt.InputError, match=said):
        quick(average(), Dut(CORES / "averages.v", **({"top": "dump"} | keys)), simulator)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_compile_error_names_the_file_and_line(tmp_path, simulator):
    (tmp_path / "a b.v").write_text("module m(input clk);\n  assign = 1;\nendmodule\n")
    with pytest.raises(fixfilt.ToolError, match=r"(?s)could not compile.*a b\.v:2"):
        quick(average(), Dut(tmp_path / "a b.v"), simulator)


@pytest.mark.slow
@needs("verilator")
@pytest.mark.parametrize(
    ("design", "dut"),
    [
        (biquad, Dut(CORES / "shared_mac.sv", "shared_mac")),
        (lambda: cic("decimator", 3, 8, "s17/0"), Dut(CORES / "textbook_cic.v")),
        (lambda: average(channels=2), small("stereo")),
        (average, small("free_running")),
    ],
)
def test_each_style_passes_in_verilator_too(design, dut):
    result = quick(design(), dut, "verilator")
    assert result.passed, result
