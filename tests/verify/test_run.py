"""The generated core against the model, in each simulator; and that a broken one fails."""

import json
import re
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt.fixed.equations import Block, Equation, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.linear import Linear
from fixfilt.hdl import axi
from fixfilt.hdl.verilog import to_verilog
from fixfilt.verify.harness import generated_harness, scratch_folder
from fixfilt.verify.run import simulate, verify
from fixfilt.verify.simulation import Simulation
from fixfilt.verify.stimulus.standard import standard_stimuli
from fixfilt.verify.stimulus.stimulus import Stimulus
from tests.support import datapath_of, needs, random_codes

ROW = [0.25, 0.5, 0.25, 1.0, -0.5, 0.3125]


def biquad(row=ROW, writable=False, **keys):
    stage = {"type": "biquad", "sos": [row], "form": "df1", "writable": writable}
    stage |= {"coefficients": "s12/10", "state": "s14/12"}
    return fixfilt.create(stage, **({"sample_rate": 1000, "input": "s12/11", "name": "c"} | keys))


def switched_cic():
    stage = {"type": "cic_decimator", "order": 2, "rate": 4, "rates": [3, 4, 6]}
    return fixfilt.create(stage, sample_rate=1000, input="pdm", output="s10/8", name="c")


def wide(word, signed=True):
    format = Format(signed, word, 0)
    terms = (Term("x"), Term("y", 1, Fraction(1, 2)))
    block = Block("b", format, (Equation("y", terms, format, "half_even", "saturate"),))
    return datapath_of(block, declared=Linear(sos=((1.0, 0.0, 0.0, 1.0, -0.5, 0.0),)))


def quick(design, simulator="icarus", **keys):
    return verify(design, simulator=simulator, effort="quick", **keys)


def wrapped(design, **drivers):
    """The core inside a module of the same ports, in which `drivers` replace some connections."""
    text = to_verilog(design)
    header = re.search(r"^module c \(.*?\);", text, re.DOTALL | re.MULTILINE)[0]
    ports = re.findall(r"(input|output) +wire +(\[\d+:0\])? *(\w+)", header)
    lines = [header, "integer n = 0;"]
    lines.append("always @(posedge clk) n <= rst ? 0 : n + (m_axis_tvalid && m_axis_tready);")
    lines += [f"wire {bits} inner_{name};" for _, bits, name in ports]
    for way, _, name in ports:
        to, source = (f"inner_{name}", name) if way == "input" else (name, f"inner_{name}")
        lines.append(f"assign {to} = {drivers.get(name, source)};")
    lines.append(f"inner core ({', '.join(f'.{name}(inner_{name})' for *_, name in ports)});")
    return "\n".join([text.replace("\nmodule c (", "\nmodule inner ("), *lines, "endmodule\n"])


@needs("iverilog")
@pytest.mark.parametrize(
    ("design", "extra"),
    [
        (biquad, []),
        (lambda: biquad(writable=True, channels=3), ["new coefficients", "random coefficients"]),
        (switched_cic, ["rate 3", "rate 6"]),
        (lambda: wide(1), []),
        (lambda: wide(64, signed=False), []),
        (lambda: wide(200), []),
    ],
)
def test_a_generated_core_passes_every_stimulus(design, extra):
    result = quick(design())
    assert result.passed, result
    names = ["impulse", "step", "maximum", "minimum", "sweep", "noise", "worst case", "reset"]
    assert {*names, *extra} <= {run.name for run in result.runs if run.outputs}
    assert "Icarus" in result.lines()[0]


@needs("iverilog")
def test_amaranth_and_icarus_play_the_same_clocks():
    """With the same gaps, swaps and resets, both see the same outputs before each reset."""
    design = biquad(writable=True, channels=2)
    played, seen = standard_stimuli(design, 100), []
    for name in ("amaranth", "icarus"):
        with scratch_folder() as scratch:
            simulation = Simulation(generated_harness(design, name, None, scratch), name)
            scoreboards = simulation.sequencer().play(played)
        assert not scoreboards[-1].failure
        seen.append([each.kept().hardware.tolist() for each in scoreboards])
    assert seen[0] == seen[1]


@needs("iverilog")
def test_the_error_is_that_against_scipy():
    run = next(run for run in quick(biquad()).runs if run.name == "noise")
    scipy = signal.sosfilt([ROW], run.trace.input.astype(float))
    error = run.trace.hardware - scipy
    assert run.ideal.peak_lsb == pytest.approx(np.abs(error).max())
    assert run.ideal.rms_lsb == pytest.approx(np.sqrt(np.mean(error**2)))
    assert run.ideal.db == pytest.approx(10 * np.log10(np.sum(error**2) / np.sum(scipy**2)))


@needs("iverilog")
def test_a_mismatch_gives_the_sample_both_values_and_a_waveform(tmp_path):
    design = biquad()
    broken = wrapped(design, m_axis_tdata="inner_m_axis_tdata ^ (n == 3)")
    result = quick(design, verilog=broken, vcd=tmp_path / "new folder" / "a b.vcd")
    failure, right = result.failure, int(design.run([2047, 0, 0, 0], raw=True)[3])
    assert (failure.stimulus, failure.sample) == ("impulse", 3)
    assert (failure.expected, failure.observed) == (right, right ^ 1)
    assert f"output 3 is {right ^ 1}, but the model gives {right}" in str(result)
    wave = result.vcd.read_text()
    assert "m_axis_tdata" in wave
    assert f"#{10_000 * failure.clock}\n" in wave


@pytest.mark.parametrize(
    "simulator",
    [
        pytest.param("icarus", marks=needs("iverilog")),
        pytest.param("verilator", marks=[needs("verilator"), pytest.mark.slow]),
    ],
)
def test_the_log_has_what_the_core_printed_and_nothing_from_the_bench(simulator):
    design = biquad()
    talking = to_verilog(design).replace("endmodule", 'initial $display("hello");\nendmodule')
    assert quick(design, simulator, verilog=talking).log == "hello"


BREAKS = {
    "sign extension": (biquad, {"m_axis_tdata": "inner_m_axis_tdata[11:0]"}, "mismatch"),
    "padding": (biquad, {"s_axis_tdata": "s_axis_tdata >> s_axis_tdata[15]"}, "mismatch"),
    "backpressure": (biquad, {"m_axis_tready": "1"}, "handshake"),
    "gaps": (biquad, {"s_axis_tvalid": "1"}, None),
    "reset": (biquad, {"rst": "rst && $time < 50"}, None),
    "last output": (biquad, {"m_axis_tvalid": "inner_m_axis_tvalid && n < 12"}, "count"),
    "X": (biquad, {"m_axis_tdata": "m_axis_tvalid ? inner_m_axis_tdata : 16'bx"}, "unknown"),
    "tlast": (lambda: biquad(channels=2), {"m_axis_tlast": "!inner_m_axis_tlast"}, "handshake"),
    "writes": (lambda: biquad(writable=True), {"coef_we": "coef_we && coef_addr != 4"}, "mismatch"),
    "busy": (lambda: biquad(writable=True), {"coef_busy": "0"}, "handshake"),
    "rate": (switched_cic, {"rate": "4"}, None),
}


@needs("iverilog")
@pytest.mark.parametrize("name", BREAKS)
def test_a_broken_core_fails(name):
    make, drivers, kind = BREAKS[name]
    design = make()
    result = quick(design, verilog=wrapped(design, **drivers))
    assert not result.passed
    assert kind in (None, result.failure.kind), result


@needs("iverilog")
def test_an_output_left_over_from_a_reset_fails_though_it_is_zero():
    design = biquad()
    broken = wrapped(design, s_axis_tvalid="s_axis_tvalid || $time < 30")
    zeros = Stimulus("reset", np.zeros((1, 1), int), pace="steady", cut=1, reset_delay=0)
    for verilog, passes in ((wrapped(design), True), (broken, False)):
        with scratch_folder() as scratch:
            simulation = Simulation(generated_harness(design, "icarus", verilog, scratch), "icarus")
            assert (simulation.check([zeros]).failure is None) == passes


@needs("iverilog")
def test_the_unbroken_wrapper_passes():
    assert quick(biquad(), verilog=wrapped(biquad())).passed


@needs("iverilog")
def test_a_core_slower_than_stated_fails():
    design = biquad()
    free = "(n != 2 || m_axis_tvalid === 1'b0)"
    drivers = {"s_axis_tvalid": f"s_axis_tvalid && {free}"}
    drivers["s_axis_tready"] = f"inner_s_axis_tready && {free}"
    failure = quick(design, verilog=wrapped(design, **drivers)).failure
    assert failure.kind == "timing"
    assert "had to wait" in failure.message


def test_amaranth_fails_a_broken_core_with_a_waveform(tmp_path, monkeypatch):
    real, other = axi.AxiCore, biquad([0.25, 0.5, 0.25, 1.0, -0.5, 0.3125 + 2**-10])
    monkeypatch.setattr(axi, "AxiCore", lambda design: real(other))
    result = quick(biquad(), "amaranth", vcd=tmp_path / "a.vcd")
    assert result.failure.kind == "mismatch"
    assert "m_axis_tdata" in result.vcd.read_text()


@needs("iverilog")
def test_the_seed_decides_everything():
    first, again, other = (quick(biquad(), seed=seed).as_dict() for seed in (1, 1, 2))
    assert first == again
    assert first["stimuli"] != other["stimuli"]


@needs("iverilog")
def test_simulate_returns_the_hardwares_codes_right_or_wrong():
    design, x = biquad(), random_codes(Format(True, 12, 11), 40) // 2
    broken = wrapped(design, m_axis_tdata="inner_m_axis_tdata + (n == 3)")
    error = simulate(design, x, verilog=broken) - design.run(x, raw=True)
    assert error.tolist() == [0, 0, 0, 1] + [0] * 36
    with pytest.raises(AssertionError, match="X or Z"):
        simulate(design, x, verilog=wrapped(design, m_axis_tdata="16'bx"))


@needs("iverilog")
def test_simulate_swaps_coefficients_at_the_stated_frame():
    design = biquad([0.5, 0, 0, 1, 0, 0], writable=True)
    address = next(n for n, path in enumerate(design.writable) if path.endswith("b0"))
    y = simulate(design, [400] * 6, writes={2: {address: 256}, 5: {address: -1024}})
    assert y.tolist() == [200, 200, 100, 100, 100, -400]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"simulator": "icarrus"}, "Did you mean `icarus`"),
        ({"effort": "most"}, "quick, standard, thorough"),
        ({"seed": -1}, "seed = -1"),
        ({"samples": 1 << 40}, "samples = "),
        ({"simulator": "amaranth", "verilog": "module c; endmodule"}, "cannot run Verilog"),
        ({"dut": "core.v"}, "Dut"),
    ],
)
def test_bad_options_are_refused(keys, said):
    with pytest.raises(fixfilt.InputError, match=said):
        verify(biquad(), **keys)


@pytest.fixture
def no_tools(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))


def test_without_a_simulator_amaranth_runs_and_says_so(no_tools):
    result = verify(biquad(), effort="quick")
    assert (result.passed, result.simulator) == (True, "amaranth")
    assert "does not run the Verilog" in result.lines()[0]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--sim", "icarus"], "apt install iverilog"),
        (["--sim", "verilator"], "apt install verilator"),
        (["--dut", __file__], "no Verilog simulator was found. Install Icarus"),
        (["--dut", "absent.v"], "absent.v: does not exist"),
        (["--top", "mine"], "Give its files after --dut"),
        (["--dut", __file__, "--tie", "a"], "Write NAME=VALUE"),
        (["--dut", __file__, "--tie", "a=b"], "whole number"),
        (["--dut", __file__, "--reset", "lo"], "Did you mean `low`"),
        (["--dut", __file__, "--vcd", __file__], "is also an input"),
    ],
)
def test_the_command_says_what_is_missing(cli, no_tools, tmp_path, arguments, said):
    biquad().save(tmp_path / "c.lock.json")
    done = cli("verify", tmp_path / "c.lock.json", *arguments)
    assert done.status == 2
    assert said in done.err


@needs("iverilog")
def test_the_command_prints_a_table_or_json(cli, tmp_path):
    biquad().save(tmp_path / "c.lock.json")
    arguments = ["verify", tmp_path / "c.lock.json", "--effort", "quick"]
    text, figures = cli(*arguments), json.loads(cli(*arguments, "--json").out)
    assert text.status == 0
    assert f"All {figures['outputs']:,} outputs equal the model's" in text.out
    assert f"peak {figures['ideal']['peak_lsb']:.3g} LSB" in text.out


@pytest.mark.slow
@needs("verilator", "iverilog")
def test_verilator_streams_a_long_run_and_builds_once(tmp_path, monkeypatch, fake_tool):
    monkeypatch.setenv("FIXFILT_CACHE", str(tmp_path / "a cache"))
    (tmp_path / "a scratch é").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "a scratch é"))
    log, shares = tmp_path / "compiler.log", []
    monkeypatch.setenv("CXX", str(fake_tool("g++", f'echo "$*" >> "{log}"; exec "$real" "$@"')))
    design = biquad(writable=True, channels=2)
    result = verify(design, samples=300_000, progress=shares.append)
    assert (result.passed, result.simulator) == (True, "verilator"), result
    assert result.runs[-1].outputs == 600_000
    assert "Icarus" in str(result)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert log.read_text().count("__ALL.cpp") == 1
    assert quick(design, "verilator", samples=300_000).passed
    assert log.read_text().count("__ALL.cpp") == 1

    # Another core misses the cache, and a fault deep in a long run is found and shown.
    broken = wrapped(design, m_axis_tdata="inner_m_axis_tdata ^ (n == 400_001)")
    result = quick(design, "verilator", samples=300_000, verilog=broken, vcd=tmp_path / "a.vcd")
    assert (result.failure.sample, result.failure.channel) == (200_000, 1)
    assert f"#{10_000 * result.failure.clock}\n" in result.vcd.read_text()
    assert result.vcd.stat().st_size < 1 << 24


@pytest.mark.slow
@needs("verilator")
def test_verilator_carries_wide_samples():
    assert quick(wide(200), "verilator").passed
