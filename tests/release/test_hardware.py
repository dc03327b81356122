"""Ports, plans, verification, synthesis, and the interfaces of the exported files."""

import re
import subprocess
from pathlib import Path

import pytest
from amaranth import Shape, signed, unsigned
from amaranth.back import rtlil
from amaranth.lib import wiring
from amaranth.sim import Simulator

import fixfilt
from tests.release.support import X, Y, command, needs, rates_output, tone_output

STREAM = {
    "clk": ("input", 1),
    "rst": ("input", 1),
    "s_axis_tdata": ("input", 16),
    "s_axis_tvalid": ("input", 1),
    "s_axis_tready": ("output", 1),
    "m_axis_tdata": ("output", 16),
    "m_axis_tvalid": ("output", 1),
    "m_axis_tready": ("input", 1),
}
COEFFICIENTS = {
    "coef_we": ("input", 1),
    "coef_addr": ("input", 3),
    "coef_data": ("input", 16),
    "coef_swap": ("input", 1),
    "coef_busy": ("output", 1),
}
PORTS = {
    "tone": STREAM,
    "stereo": STREAM | {"s_axis_tlast": ("input", 1), "m_axis_tlast": ("output", 1)},
    "rates": STREAM | {"rate": ("input", 4)},
    "writable": STREAM | COEFFICIENTS,
    "pdm": STREAM | {"s_axis_tdata": ("input", 8)},
}
HALVING = {0: 8192, 1: 0, 2: 0, 3: 0, 4: 0}


def declared_ports(verilog):
    text = re.sub(r"//[^\n]*|/\*.*?\*/|\(\*[^)].*?\*\)", "", verilog, flags=re.DOTALL)
    port = r"\b(input|output)\s+(?:(?:wire|reg|signed)\s+)*(?:\[\s*(\d+)\s*:\s*0\s*\]\s*)?(\w+)"
    return {name: (way, int(top or 0) + 1) for way, top, name in re.findall(port, text)}


def inputs_of(ports):
    return {name for name, (way, _) in ports.items() if way == "input"}


def tool(line):
    done = subprocess.run(line.split(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("name", PORTS)
def test_verilog_ports(name):
    verilog = fixfilt.load(f"{name}.toml").verilog()
    assert re.findall(r"^module\s+(\w+)", verilog, re.MULTILINE) == [name]
    ports = declared_ports(verilog)
    assert PORTS[name].items() <= ports.items()
    # A new input would float in an instantiation that was written for the release.
    assert inputs_of(ports) == inputs_of(PORTS[name])


def test_amaranth_ports():
    def member(core, name):
        found = core.signature.members[name]
        return "input" if found.flow == wiring.In else "output", Shape.cast(found.shape).width

    stereo, rates, writable = (
        fixfilt.load(f"{name}.toml").core() for name in ("stereo", "rates", "writable")
    )
    assert member(stereo, "o_last") == ("output", 1)
    assert member(rates, "rate") == ("input", 4)
    assert {name: member(writable, name) for name in COEFFICIENTS} == COEFFICIENTS
    stage = {"type": "decimate", "rate": 2}
    core = fixfilt.create(stage, sample_rate=1, input="u12/0", output="s13/0").core()
    assert isinstance(core, wiring.Component)
    assert (core.i.payload.shape(), core.o.payload.shape()) == (unsigned(12), signed(13))
    assert [core.signature.members[name].flow for name in "io"] == [wiring.In, wiring.Out]
    for component in (stereo, rates, writable, core):
        assert "i__payload" in rtlil.convert(component)


def test_the_amaranth_core_streams():
    core, taken = fixfilt.load("tone.toml").core(), []

    async def bench(sim):
        waiting = X[:20]
        sim.set(core.o.ready, 1)
        for _ in range(100):
            sim.set(core.i.valid, bool(waiting))
            sim.set(core.i.payload, waiting[0] if waiting else 0)
            *_, ready, valid, code = await sim.tick().sample(
                core.i.ready, core.o.valid, core.o.payload
            )
            if ready:
                waiting = waiting[1:]
            if valid:
                taken.append(code)

    simulator = Simulator(core)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert taken == Y[:20]


def test_plan():
    def plan(**target):
        section = {"type": "lowpass", "order": 2, "cutoff": 2000}
        chain = (
            {"type": "cic_decimator", "order": 2, "rate": 2},
            section,
            {"type": "decimate", "rate": 2},
        )
        return fixfilt.create(
            *chain, sample_rate=48000, input="s16/15", channels=2, target=target
        ).plan()

    parallel = plan(architecture="auto", multipliers="dsp")
    assert list(parallel.architectures) == ["cic", "parallel", "none"]
    assert (parallel.clocks_per_sample, parallel.startup, parallel.least_clock) == (1, 0, 96000)
    assert parallel.latency >= 1 and parallel.multipliers >= 1 and not parallel.caution
    serial = plan(architecture="serial", multipliers="auto")
    assert list(serial.architectures)[:2] == ["cic", "serial"]
    assert serial.least_clock == 96000 * serial.clocks_per_sample > 96000
    assert isinstance(fixfilt.load("hasty.toml").plan().caution, str)


def test_simulate():
    design = fixfilt.load("writable.toml")
    y = design.simulate(X[:30], raw=True, simulator="amaranth", writes={20: HALVING})
    assert y.tolist() == Y[:20] + [x >> 1 for x in X[20:30]]
    y = fixfilt.load("rates.toml").simulate(
        [x / 32768 for x in X[:32]], simulator="amaranth", rate=8
    )
    assert (y * 32768).tolist() == rates_output(X[:32], 8)


@needs("iverilog")
def test_a_core_of_your_own():
    design = fixfilt.load("leaky.toml")
    core = fixfilt.Dut("mine.v", parameters={"ROUND": 1})
    result = design.verify(dut=core, effort="quick")
    assert (result.passed, result.failure, result.timing.latency) == (True, None, 1)
    assert list(design.simulate([800, 0, 0], raw=True, dut=core, simulator="icarus")) == [
        100,
        88,
        77,
    ]
    wrong = fixfilt.Dut(["mine.v"], "mine", parameters={"ROUND": 0})
    result = design.verify(dut=wrong, effort="quick", seed=1, samples=10, vcd="wrong.vcd")
    assert (result.passed, result.failure.kind) == (False, "mismatch")
    assert "$enddefinitions" in Path("wrong.vcd").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "effort"),
    [
        ("amaranth", "quick"),
        pytest.param("icarus", "standard", marks=needs("iverilog")),
        pytest.param("icarus", "thorough", marks=needs("iverilog")),
        pytest.param("verilator", "quick", marks=needs("verilator", "g++")),
    ],
)
def test_simulators_and_efforts(simulator, effort, monkeypatch, tmp_path):
    monkeypatch.setenv("FIXFILT_CACHE", str(tmp_path / "cache"))
    command(f"verify tone.toml --sim {simulator} --effort {effort}")
    if simulator == "verilator":
        assert any((tmp_path / "cache").iterdir())


@pytest.mark.slow
def test_synthesize():
    design = fixfilt.load("tone.toml")
    result = design.synthesize("ice40", seeds=(1, 2))
    assert result.passed is True and result.mhz > 1
    assert result.logic > 0 and result.flip_flops >= 32
    assert (result.dsps, result.block_rams, result.lut_rams) == (0, 0, 0)
    assert result.cells["SB_LUT4"] > 0 and len(result.critical_path) > 0
    assert "module tone" in result.netlist
    assert design.report(synthesis=result) != design.report()


CALLER = """
#include <stdio.h>
#include "stereo_model.h"
#include "rates_model.h"
#include "writable_model.h"

#define SHOW(count, y) for (size_t i = 0, n = count; i < n; i++) printf("%d ", (int)y[i]); puts("")

int main(void)
{
    static stereo_state s;
    static rates_state r;
    static writable_state w;
    const stereo_input sx[] = {CODES};
    const rates_input rx[] = {CODES};
    const writable_input wx[] = {CODES};
    stereo_output sy[8 * STEREO_CHANNELS * STEREO_BURST];
    rates_output ry[16 * RATES_BURST];
    writable_output wy[16 * WRITABLE_BURST];

    stereo_reset(&s);
    SHOW(2 * stereo_run(&s, sx, 8, sy), sy);
    if (rates_reset_at_rate(&r, 3) != -1 || rates_reset_at_rate(&r, 8) != 0) return 1;
    SHOW(rates_run(&r, rx, 16, ry), ry);
    writable_reset(&w);
    if (writable_write(&w, 5, 0) != -1) return 2;
    for (uint32_t address = 0; address < 5; address++)
        if (writable_write(&w, address, address ? 0 : 8192) != 0) return 3;
    SHOW(writable_run(&w, wx, 16, wy), wy);
    return 0;
}
"""


@needs("gcc")
def test_the_c_model():
    names, x = ("stereo", "rates", "writable"), X[:16]
    for name in names:
        command(f"export {name}.toml c")
    Path("caller.c").write_text(CALLER.replace("CODES", ", ".join(map(str, x))))
    sources = " ".join(f"{name}_model.c" for name in names)
    tool(f"gcc -std=c99 -pedantic -Werror -o caller caller.c {sources}")
    stereo, rates, halved = (list(map(int, line.split())) for line in tool("./caller").splitlines())
    assert (stereo[::2], stereo[1::2]) == (tone_output(x[::2]), tone_output(x[1::2]))
    assert rates == rates_output(x, 8)
    assert halved == [code >> 1 for code in x]


def test_the_declarations_for_other_tools():
    def words(name, kind, ending):
        text = fixfilt.load(f"{name}.toml").export(kind)[name + ending]
        return set(re.findall(r"\w+", text))

    calls = {f"tone_dpi_{call}" for call in ("new", "free", "reset", "push", "result")}
    assert {"tone_dpi", *calls} <= words("tone", "dpi", "_dpi.sv")
    assert "rates_dpi_reset_at_rate" in words("rates", "dpi", "_dpi.sv")
    assert "writable_dpi_write" in words("writable", "dpi", "_dpi.sv")
    sizes = {f"TONE_{side}_{size}" for side in ("INPUT", "OUTPUT") for size in ("BITS", "FRACTION")}
    assert {"tone_pkg", "TONE_CHANNELS", *sizes, *STREAM} <= words("tone", "vhdl", "_pkg.vhd")
    assert {"default", "lint", "sim", "sim_verilator"} <= words("tone", "fusesoc", ".core")


@pytest.mark.slow
@needs("iverilog")
def test_the_testbench():
    command("export tone.toml verilog testbench -o out")
    tool("iverilog -o tb out/tone_tb.v out/tone.v")
    assert "PASS" in tool("vvp tb +vectors=out +seed=3")
    without_vectors = subprocess.run(["vvp", "tb"], capture_output=True, text=True)
    assert without_vectors.returncode != 0 and "FAIL" in without_vectors.stdout


COCOTB_BENCH = """
import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge

import fixfilt
from fixfilt.cocotb import Scoreboard

PORTS = {
    "rst": "rst_n",
    "s_axis_tdata": "din", "s_axis_tvalid": "din_valid", "s_axis_tready": None,
    "m_axis_tdata": "dout", "m_axis_tvalid": "dout_valid", "m_axis_tready": None,
}


async def play(dut, spec, count):
    dut.rst_n.value = dut.din_valid.value = 0
    Clock(dut.clk, 10, "ns").start(start_high=False)
    async with Scoreboard(fixfilt.load(spec), dut, ports=PORTS, reset_active_low=True, patience=20):
        await ClockCycles(dut.clk, 2)
        dut.rst_n.value = 1
        for n in range(count):
            dut.din.value = 7919 * n % 20000
            dut.din_valid.value = 1
            await RisingEdge(dut.clk)
        dut.din_valid.value = 0


@cocotb.test()
async def right(dut):
    await play(dut, "leaky.toml", 30)


@cocotb.test(expect_fail=True)
async def wrong(dut):
    await play(dut, "tone.toml", 30)


@cocotb.test(expect_fail=True)
async def silent(dut):
    await play(dut, "leaky.toml", 0)
"""


@pytest.mark.slow
@needs("iverilog")
def test_the_cocotb_scoreboard(tmp_path, monkeypatch):
    pytest.importorskip("cocotb")
    from cocotb_tools.check_results import get_results
    from cocotb_tools.runner import get_runner

    Path("released_bench.py").write_text(COCOTB_BENCH)
    monkeypatch.syspath_prepend(tmp_path)
    runner = get_runner("icarus")
    where = {"hdl_toplevel": "mine", "build_dir": tmp_path}
    runner.build(sources=[tmp_path / "mine.v"], timescale=("1ns", "1ps"), **where)
    assert get_results(runner.test("released_bench", **where)) == (3, 0)
