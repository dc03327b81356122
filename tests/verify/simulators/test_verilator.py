"""Building with Verilator: its compiler, the cache, odd paths, and tools that misbehave."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

import fixfilt
from fixfilt import ToolError
from tests.fake_tools import FAILS, SAYS_SOMETHING_ELSE
from tests.support import needs

pytestmark = needs("verilator", "make", "g++")

ROOT = Path(__file__).parents[3]
ONLY_ASKED = 'case "$1" in --version|--getenv) exec "$real" "$@";; esac'


def check(order=1, **keys):
    stage = {"type": "cic_decimator", "order": order, "rate": 2}
    design = fixfilt.create(stage, sample_rate=1000, input="s8/7", name="c")
    return design.verify(simulator="verilator", effort="quick", **keys)


@pytest.mark.slow
def test_the_first_command_of_the_readme_runs_in_verilator(cli, tmp_path):
    done = cli("build", ROOT / "hdl" / "sensor.toml", "-o", tmp_path)
    assert (done.status, done.err) == (0, "")
    assert "PASS: sensor, Verilog simulated in Verilator" in done.out


@pytest.mark.parametrize(
    ("tool", "script", "said"),
    [
        ("verilator", "echo Verilator 4.228 2022-10-01", "4.228 2022-10-01 is too old. Install"),
        ("verilator", SAYS_SOMETHING_ELSE, "(?s)Install Verilator 5.*version.*Thank you"),
        ("verilator", ONLY_ASKED, r"Verilator 5\.\d+.* wrote no Vbench.mk. Install"),
        ("make", FAILS, "(?s)make failed.*shared object"),
        ("make", SAYS_SOMETHING_ELSE, "(?s)make built no program. Install.*Thank you"),
        ("make", "printf '#!/bin/sh' > Vbench; chmod +x Vbench", "does not start.*delete"),
    ],
)
def test_a_tool_that_misbehaves_is_named(fake_tool, tool, script, said):
    fake_tool(tool, script)
    with pytest.raises(ToolError, match=said):
        check()


def test_a_compiler_that_fails_is_quoted(fake_tool, monkeypatch):
    script = 'case "$*" in *.cpp*) echo no such header; exit 1;; esac'
    monkeypatch.setenv("CXX", str(fake_tool("g++", script)))
    with pytest.raises(ToolError, match=r"(?s)make failed.*use --sim icarus.*no such header"):
        check()


@pytest.mark.slow
def test_the_cache_spares_compiling_until_a_tool_changes(fake_tool, tmp_path, monkeypatch):
    log = tmp_path / "compiler.log"
    logs = f'echo "$*" >> "{log}"; exec "$real" "$@"'
    monkeypatch.setenv("CXX", str(fake_tool("g++", logs)))

    def compiled(order):
        log.write_text("")
        assert check(order).passed
        files = {"runtime": "verilated.cpp", "main": "shell.cpp", "core": "__ALL.cpp"}
        return {part for part, file in files.items() if file in log.read_text()}

    assert compiled(1) == {"runtime", "main", "core"}
    assert compiled(1) == set()
    assert compiled(2) == {"core"}
    (archive,) = (tmp_path / "cache" / "verilator").glob("main-*.zip")
    archive.write_bytes(archive.read_bytes()[:100])
    assert compiled(3) == {"main", "core"}

    # From here on, compiling the runtime library fails, which shows a miss sooner.
    refuses = 'case "$*" in *verilated.cpp*) exit 1;; esac; ' + logs
    another_version = 'if [ "$1" = --version ]; then echo Verilator 5.999; exit; fi; '
    fake_tool("g++", refuses)
    assert compiled(1) == set()
    fake_tool("verilator", another_version + 'exec "$real" "$@"')
    with pytest.raises(ToolError, match=r"verilated\w*\.o"):
        check()
    fake_tool("verilator", 'exec "$real" "$@"')
    fake_tool("g++", another_version + refuses)
    with pytest.raises(ToolError, match=r"verilated\w*\.o"):
        check()


@pytest.mark.slow
def test_make_copes_with_odd_paths_and_a_foreign_environment(fake_tool, tmp_path, monkeypatch):
    odd = tmp_path / "a $b; 'c' #d: 100% é"
    (odd / "root").mkdir(parents=True)
    root = subprocess.check_output(["verilator", "--getenv", "VERILATOR_ROOT"], text=True).strip()
    for name in ("include", "bin"):
        (odd / "root" / name).symlink_to(Path(root, name))
    monkeypatch.setenv("ODD_ROOT", str(odd / "root"))
    fake_tool("verilator", '[ "$1" = --getenv ] || exec "$real" "$@"; echo "$ODD_ROOT"')
    (odd / "g++").symlink_to(shutil.which("g++"))
    monkeypatch.setenv("CXX", str(odd / "g++"))
    monkeypatch.setenv("FIXFILT_CACHE", str(odd))
    monkeypatch.setattr(tempfile, "tempdir", str(odd))
    # As in the recipe of a makefile for firmware, run with `make -n`.
    monkeypatch.setenv("MAKEFLAGS", "n -- AR=arm-none-eabi-ar")
    monkeypatch.setenv("CXXFLAGS", "-mcpu=cortex-m4 -mthumb")
    assert check().passed


@pytest.mark.slow
def test_another_compiler_is_used_if_verilators_own_is_broken(fake_tool, monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    working = shutil.which("g++")
    for name in ("g++", f"{os.uname().machine}-conda-linux-gnu-c++"):
        fake_tool(name, FAILS)
    marker = fake_tool("c++", f'touch "$0.used"; exec "{working}" "$@"').with_suffix(".used")
    assert check().passed
    assert marker.exists()


@pytest.mark.slow
def test_a_cores_assertions_do_not_fire_on_its_power_up_state():
    stage = {"type": "cic_decimator", "order": 1, "rate": 2}
    text = fixfilt.create(stage, sample_rate=1000, input="s8/7", name="c").verilog()
    asserting = "reg [31:0] unset; always @(posedge clk) assert (unset == 0);\nendmodule"
    assert text.count("endmodule") == 1
    assert check(verilog=text.replace("endmodule", asserting)).passed
