"""The self-checking testbench passes a right core, and fails every kind of wrong one."""

import re
import subprocess

import pytest

import fixfilt
from fixfilt.export import testbench
from fixfilt.hdl.verilog import to_verilog
from sim.proofs.faults import rewired
from tests.support import needs

pytestmark = needs("iverilog", "vvp")

BIQUAD = {
    "type": "biquad",
    "sos": [[0.25, 0.5, 0.25, 1.0, -0.75, 0.5]],
    "form": "df1",
    "coefficients": "s10/8",
    "state": "s14/12",
}
DESIGNS = {
    "stereo": ([BIQUAD], {"channels": 2}),
    "writable": ([BIQUAD | {"writable": True}], {"channels": 2}),
    "serial": ([BIQUAD | {"writable": True}], {"target": {"architecture": "serial"}}),
    "pdm": (
        [{"type": "cic_decimator", "order": 2, "rate": 4, "rates": [3, 4, 8]}],
        {"input": "pdm", "output": "s8/7"},
    ),
    "wide": (
        [{"type": "cic_interpolator", "order": 2, "rate": 3, "gain": "none"}],
        {"input": "u70/0", "output": "u72/0"},
    ),
}


def made(name, frames=300):
    stages, keys = DESIGNS[name]
    design = fixfilt.create(*stages, **{"name": "f", "sample_rate": 1000, "input": "s12/11"} | keys)
    return design, testbench.testbench_files(design, frames=frames) | {"f.v": to_verilog(design)}


@pytest.fixture(scope="module")
def stereo():
    return made("stereo")


def run(files, folder, *plusargs, simulator="icarus", cwd=None):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    build, start = {
        "icarus": (["iverilog", "-g2005", "-o", "tb"], ["vvp", folder / "tb"]),
        "verilator": (
            ["verilator", "--binary", "-MAKEFLAGS", "OPT_FAST=-O0 OPT_GLOBAL=-O0"],
            [folder / "obj_dir/Vf_tb"],
        ),
    }[simulator]
    subprocess.run([*build, "f_tb.v", "f.v"], cwd=folder, check=True)
    return subprocess.run([*start, *plusargs], cwd=cwd or folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_right_core_passes(name, tmp_path):
    _, files = made(name)
    result = run(files, tmp_path)
    assert result.returncode == 0, result.stdout
    listed = sum(not line.startswith("//") for line in files["f_tb_out.hex"].splitlines())
    assert int(re.search(r"PASS: (\d+) outputs", result.stdout)[1]) > listed / 2 > 30


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({}, "PASS"),
        ({"m_axis_tdata": "i_m_axis_tdata ^ (i_m_axis_tdata == 16'h07ff)"}, "differs"),
        ({"m_axis_tdata": "i_m_axis_tdata[11:0]"}, "differs"),
        ({"m_axis_tdata": "i_m_axis_tdata ^ !m_axis_tready"}, "differs"),
        ({"m_axis_tdata": "16'hx"}, "differs"),
        ({"m_axis_tvalid": "1'bz"}, "X or Z"),
        ({"m_axis_tvalid": "0", "m_axis_tready": "1"}, "missing"),
        ({"m_axis_tvalid": "i_m_axis_tvalid && !held", "m_axis_tready": "m_axis_tready && !held"},
         "tvalid fell"),
        ({"m_axis_tready": "1"}, "FAIL"),
        ({"m_axis_tlast": "1"}, "tlast"),
        ({"s_axis_tready": "0", "s_axis_tvalid": "0"}, "hung"),
        ({"s_axis_tvalid": "s_axis_tvalid || t > 20 && !rst"}, "too many"),
        ({"rst": "rst && t < 10"}, "FAIL"),
    ],
)  # fmt: skip
def test_a_broken_core_fails(stereo, faults, message, tmp_path):
    design, files = stereo
    result = run(files | {"f.v": rewired(design, files["f.v"], faults)}, tmp_path)
    assert message in result.stdout
    assert (result.returncode != 0, "PASS" in result.stdout) == (bool(faults), not faults)


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        ("writable", {"coef_swap": "0"}),
        ("writable", {"coef_data": "coef_data | 1"}),
        ("pdm", {"rate": "4"}),
        ("pdm", {"s_axis_tdata": "|s_axis_tdata"}),
    ],
)
def test_it_exercises_the_other_ports(name, faults, tmp_path):
    design, files = made(name)
    result = run(files | {"f.v": rewired(design, files["f.v"], faults)}, tmp_path)
    assert result.returncode != 0
    assert "FAIL" in result.stdout


def test_vectors_in_another_folder(stereo, tmp_path):
    folder = tmp_path / "my vectors"
    lost = run(stereo[1], folder, cwd=tmp_path)
    assert lost.returncode != 0
    assert "vectors are missing" in lost.stdout
    found = run(stereo[1], folder, f"+vectors={folder}", "+seed=7", cwd=tmp_path)
    assert (found.returncode, "PASS" in found.stdout) == (0, True)


@pytest.mark.parametrize("name", ["f_tb_in.hex", "f_tb_out.hex"])
def test_vectors_cut_short(stereo, name, tmp_path):
    files = stereo[1] | {name: "".join(stereo[1][name].splitlines(keepends=True)[:-1])}
    result = run(files, tmp_path)
    assert result.returncode != 0
    assert "cut short" in result.stdout


def test_vectors_too_long_are_refused():
    stage = {"type": "cic_interpolator", "order": 1, "rate": 1 << 19}
    design = fixfilt.create(stage, sample_rate=1, input="s8/7")
    with pytest.raises(fixfilt.InputError, match="Use `fixfilt verify`"):
        testbench.testbench_files(design)


@pytest.mark.slow
@needs("verilator")
def test_in_verilator(tmp_path):
    _, files = made("writable")
    result = run(files, tmp_path, simulator="verilator")
    assert (result.returncode, "PASS" in result.stdout) == (0, True)
    lines = files["f_tb_out.hex"].splitlines()
    lines[-3] = f"{int(lines[-3], 16) ^ 1:04x}"
    for text, message in [("\n".join([*lines, ""]), "differs"), ("", "missing")]:
        (tmp_path / "f_tb_out.hex").write_text(text)
        result = subprocess.run(["obj_dir/Vf_tb"], cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode != 0
        assert message in result.stdout
