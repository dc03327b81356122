"""Under `auto`, a simulator that cannot build the core gives way to the next, and says so."""

import json
import warnings

import numpy as np
import pytest

import fixfilt
from fixfilt import ToolError, ToolWarning
from fixfilt.export import verilog
from tests.fake_tools import FAILS, SAYS_SOMETHING_ELSE
from tests.support import needs

REJECTS_THE_CORE = 'case "$*" in *core.v*) echo "core.v:7: no"; exit 1;; esac; exec "$real" "$@"'


@pytest.fixture(scope="module")
def design():
    stage = {"type": "cic_decimator", "order": 1, "rate": 2}
    return fixfilt.create(stage, sample_rate=1000, input="s8/7", name="c")


@needs("iverilog", "verilator")
@pytest.mark.parametrize(
    ("script", "complaint"),
    [(FAILS, "shared object"), (REJECTS_THE_CORE, "core.v:7: no")],
)
def test_icarus_makes_the_whole_run_if_verilator_cannot(design, fake_tool, script, complaint):
    fake_tool("verilator", script)
    with pytest.warns(ToolWarning, match=f"(?s)Verilator is not used.*{complaint}") as caught:
        result = design.verify(effort="quick", samples=10)
    assert (result.passed, result.simulator) == (True, "icarus")
    assert "Verilator could not compile this core, so the run is shorter." in result.notes
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
@needs("iverilog", "verilator")
def test_verilator_takes_over_from_icarus(design, fake_tool):
    fake_tool("iverilog", REJECTS_THE_CORE)
    with pytest.warns(ToolWarning, match="(?s)Icarus is not used.*core.v:7: no"):
        result = design.verify(effort="quick")
    assert (result.passed, result.simulator) == (True, "verilator")
    assert "X and Z were not looked for" in str(result)


@needs("iverilog")
@pytest.mark.parametrize("script", [FAILS, SAYS_SOMETHING_ELSE])
@pytest.mark.parametrize("tool", ["iverilog", "vvp"])
def test_amaranth_is_the_last_resort(design, fake_tool, tool, script):
    fake_tool(tool, script)
    fake_tool("verilator", script)
    with pytest.warns(ToolWarning) as caught:
        result = design.verify(effort="quick")
    assert (result.passed, result.simulator) == (True, "amaranth")
    first, second, last = (str(warning.message) for warning in caught)
    assert first.startswith("Icarus is not used") and second.startswith("Verilator is not used")
    assert "NOT checked" in last and last in result.notes


@needs("iverilog", "verilator")
def test_build_says_that_text_which_every_simulator_rejects_is_unchecked(
    design, cli, tmp_path, monkeypatch
):
    design.save(tmp_path / "c.lock.json")
    monkeypatch.setattr(verilog, "verilog_text", lambda design: "module c(; endmodule\n")
    options = ["-o", tmp_path / "out", "--effort", "quick", "--no-report", "--json"]
    done = cli("build", tmp_path / "c.lock.json", *options)
    assert done.err.count("is not used") == 2 and done.err.count("core.v:1") >= 2
    assert "warning: The Verilog text was NOT checked" in done.err
    verification = json.loads(done.out)["verification"]
    assert verification["simulator"] == "amaranth"
    assert any("NOT checked" in note for note in verification["notes"])


@needs("iverilog")
def test_the_verify_command_warns_on_standard_error(design, cli, fake_tool, tmp_path):
    fake_tool("verilator", FAILS)
    design.save(tmp_path / "c.lock.json")
    done = cli("verify", tmp_path / "c.lock.json", "--effort", "quick", "--samples", 10)
    assert done.status == 0 and "simulated in Icarus" in done.out
    assert done.err.startswith("warning: Verilator is not used")


@needs("iverilog")
def test_a_long_simulation_falls_back_on_icarus(design, fake_tool):
    fake_tool("verilator", FAILS)
    x = np.random.default_rng(0).integers(-128, 128, 32_002)
    with pytest.warns(ToolWarning, match="Verilator is not used") as caught:
        y = design.simulate(x, raw=True, pace="steady")
    assert len(caught) == 1
    assert np.array_equal(y, design.run(x, raw=True))


@pytest.mark.parametrize(("simulator", "tool"), [("icarus", "iverilog"), ("verilator",) * 2])
def test_a_named_simulator_does_not_fall_back(design, fake_tool, simulator, tool):
    fake_tool(tool, FAILS)
    with warnings.catch_warnings(action="error"), pytest.raises(ToolError, match="shared object"):
        design.verify(simulator=simulator, effort="quick")


@needs("iverilog", "verilator")
@pytest.mark.parametrize("argument", ["verilog", "dut"])
def test_a_users_text_that_does_not_compile_is_an_error(design, tmp_path, argument):
    path = tmp_path / "core.v"
    path.write_text("module c(; endmodule\n")
    core = {argument: fixfilt.Dut(path) if argument == "dut" else path}
    with warnings.catch_warnings(action="error"):
        with pytest.raises(ToolError, match=r"core\.v:1"):
            design.verify(effort="quick", **core)
        with pytest.raises(ToolError, match=r"core\.v:1"):
            design.simulate([0, 0], **core)


@needs("iverilog")
def test_a_users_text_survives_one_broken_simulator_but_not_two(design, fake_tool):
    fake_tool("verilator", FAILS)
    with pytest.warns(ToolWarning, match="Verilator is not used"):
        result = design.verify(verilog=design.verilog(), effort="quick", samples=10)
    assert (result.passed, result.simulator) == (True, "icarus")
    fake_tool("iverilog", FAILS)
    with pytest.warns(ToolWarning), pytest.raises(ToolError, match="shared object"):
        design.verify(verilog=design.verilog(), effort="quick")


@needs("iverilog", "verilator")
def test_a_broken_verilator_is_not_blamed_on_a_users_core(design, fake_tool, tmp_path):
    fake_tool("iverilog", FAILS)
    fake_tool("verilator", '[ "$1" = --version ] && exec "$real" "$@"; echo no licence; exit 1')
    (tmp_path / "mine.v").write_text(design.verilog())
    with pytest.warns(ToolWarning) as caught, pytest.raises(ToolError, match="a known module"):
        design.verify(dut=fixfilt.Dut(tmp_path / "mine.v"), effort="quick")
    assert "no licence" in str(caught[-1].message)
