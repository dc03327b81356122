"""The VHDL component and the FuseSoC core file, against the Verilog that they describe."""

import os
import re
import subprocess
import sys

import pytest

import fixfilt
from fixfilt.export.bundle import companions
from tests.support import needs

CIC = {"type": "cic_decimator", "order": 1, "rate": 2, "rates": [2, 3]}
BIQUAD = {
    "type": "biquad",
    "sos": [[0.25, 0.5, 0.25, 1, -0.5, 0.25]],
    "form": "df1",
    "coefficients": "s12/10",
    "state": "s18/15",
    "writable": True,
}


def design(*stages, **keys):
    return fixfilt.create(*stages, **{"name": "f", "sample_rate": 1000, "input": "s12/11"} | keys)


@pytest.mark.parametrize(
    ("stages", "keys"),
    [([CIC, BIQUAD], {"channels": 2, "output": "s18/15"}), ([CIC], {"input": "pdm"})],
)
def test_the_component_has_the_ports_of_the_module(stages, keys):
    made = design(*stages, **{"output": "s8/7"} | keys)
    module = re.findall(
        r"(?m)^\s*(in|out)put +(?:wire|reg) +(?:\[(\d+):0\] +)?(\w+)", made.verilog()
    )
    declared = r"(\w+) +: (in|out) +std_logic(?:_vector\((\d+) downto 0\))?"
    component = re.findall(declared, made.export("vhdl")["f_pkg.vhd"])
    assert len(module) >= 9
    assert [(way, top, name) for name, way, top in component] == module


@pytest.mark.parametrize("name", ["Signal", "a__b", "_a", "std_logic"])
def test_a_name_that_vhdl_cannot_have(name):
    with pytest.raises(fixfilt.InputError, match="VHDL"):
        design(CIC, name=name).export("vhdl")


def test_a_build_goes_without_the_parts_that_a_design_cannot_have():
    files, skipped = companions(design(CIC, name="entity", input="s70/0"))
    assert set(files) == {"entity.core", "entity_tb.v", "entity_tb_in.hex", "entity_tb_out.hex"}
    assert [note.split(":")[0] for note in skipped] == ["No VHDL declaration", "No C model"]


@pytest.mark.slow
@needs("iverilog", "verilator", "make")
def test_fusesoc_runs_the_core_file(tmp_path):
    for name, text in design(BIQUAD).export("fusesoc").items():
        (tmp_path / name).write_text(text)
    homes = {f"XDG_{kind}_HOME": str(tmp_path / kind) for kind in ("CACHE", "CONFIG", "DATA")}

    def run(target):
        command = [sys.executable, "-m", "fusesoc.main", "--cores-root=.", "run", "--target"]
        where = {"cwd": tmp_path, "env": os.environ | homes}
        return subprocess.run([*command, target, "f"], **where, capture_output=True, text=True)

    assert run("lint").returncode == 0
    passed = run("sim")
    assert (passed.returncode, "PASS" in passed.stdout) == (0, True)
    vectors = tmp_path / "f_tb_out.hex"
    vectors.write_text(vectors.read_text().replace("\n0", "\n1", 1))
    assert run("sim").returncode != 0
