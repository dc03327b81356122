"""`fixfilt build` and `fixfilt new`."""

import hashlib
import json
import re
from pathlib import Path

import pytest

import fixfilt
from fixfilt.design.catalogue import STAGE_TYPES
from fixfilt.export import bundle, verilog
from tests.support import needs

SPEC = """\
sample_rate = 8000
input = "s8/7"
[[stage]]
type = "cic_decimator"
order = 2
rate = 3
[[stage]]
type = "lowpass"
order = 2
cutoff = 300
"""


@pytest.fixture
def build(cli, tmp_path):
    (tmp_path / "tiny.toml").write_text(SPEC)

    def build(*options, spec="tiny.toml"):
        return cli("build", tmp_path / spec, "-o", tmp_path / "a b", "--effort", "quick", *options)

    return build


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@needs("iverilog")
def test_a_lock_file_builds_the_same_files_in_place(build, tmp_path):
    figures = json.loads(build("--json").out)
    first = contents(tmp_path / "a b")
    assert figures["passed"] and figures["verification"]["outputs"] > 100
    assert sorted(figures["files"]) == sorted(str(tmp_path / "a b" / name) for name in first)
    assert {"tiny.v", "tiny.lock.json", "tiny_tb.v", "tiny.report.html"} <= first.keys()
    assert not any(str(tmp_path).encode() in data for data in first.values())
    again = build("--no-report", spec="a b/tiny.lock.json")
    assert again.status == 0 and "tiny.report.html of another build" in again.err
    assert contents(tmp_path / "a b") == first


@needs("iverilog")
def test_a_wrong_core_fails_and_does_not_replace_a_right_one(build, tmp_path, monkeypatch):
    (tmp_path / "a b").mkdir()
    (tmp_path / "a b/tiny.v").write_text("earlier")
    (tmp_path / "other.toml").write_text('name = "tiny"\nrounding = "floor"\n' + SPEC)
    wrong = fixfilt.load(tmp_path / "other.toml").verilog()
    monkeypatch.setattr(verilog, "verilog_text", lambda design: wrong)
    finished = build()
    assert finished.status == 1 and "FAIL" in finished.out
    assert contents(tmp_path / "a b") == {"tiny.v": b"earlier"}
    assert "tiny.vcd" in contents(tmp_path / "a b/tiny.failed")
    assert str(tmp_path / "a b/tiny.failed/tiny.vcd") in finished.out


@needs("iverilog")
def test_an_interrupted_build_leaves_earlier_output(build, tmp_path, monkeypatch):
    def interrupt(design):
        raise KeyboardInterrupt

    (tmp_path / "a b").mkdir()
    (tmp_path / "a b/tiny.v").write_text("earlier")
    monkeypatch.setattr(bundle, "companions", interrupt)
    assert build().status == 130
    assert [path.read_text() for path in (tmp_path / "a b").iterdir()] == ["earlier"]


@pytest.mark.parametrize("kind", STAGE_TYPES)
def test_every_starter_spec_loads_and_names_only_real_keys(cli, tmp_path, kind):
    assert cli("new", tmp_path / "first", "--type", kind).status == 0
    design = fixfilt.load(tmp_path / "first.toml")
    assert (design.name, design.stages[0].type) == ("first", kind)
    table = (tmp_path / "first.toml").read_text().partition("[[stage]]")[2].partition("[target]")[0]
    assert set(re.findall(r"(?m)^(?:# )?(\w+) =", table)) - {"type"} <= {
        *STAGE_TYPES[kind].model_fields
    }


def test_the_starters_commented_defaults_are_valid(cli, tmp_path):
    cli("new", tmp_path / "a.toml")
    text = re.sub(r"(?m)^# (\w+ = [^ ])", r"\1", (tmp_path / "a.toml").read_text())
    (tmp_path / "a.toml").write_text(text)
    assert fixfilt.load(tmp_path / "a.toml").target.clock == 100e6


def test_new_keeps_an_existing_spec(cli, tmp_path):
    (tmp_path / "a.toml").write_text("mine")
    assert "--force" in cli("new", tmp_path / "a.toml").err
    assert (tmp_path / "a.toml").read_text() == "mine"


def test_a_lock_file_of_an_earlier_release_builds_in_place_and_stays_as_it_is(build, tmp_path):
    old = (Path(__file__).parents[1] / "files/samples/v1/stated.lock.json").read_bytes()
    name = json.loads(old)["name"]
    (tmp_path / "a b").mkdir()
    (tmp_path / f"a b/{name}.lock.json").write_bytes(old)
    assert build(spec=f"a b/{name}.lock.json").status == 0
    written = contents(tmp_path / "a b")
    assert written[f"{name}.lock.json"] == old and f"{name}.v" in written
    assert hashlib.sha256(old).hexdigest().encode() in written[f"{name}.report.html"]
