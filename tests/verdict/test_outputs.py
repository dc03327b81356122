"""The terminal, JSON, the report, the explorer and the Verilog's header show one verdict."""

import html
import json
import re

import pytest

import fixfilt
from tests.sizing.specs import create
from tests.support import needs
from tests.verdict.specs import row, write_spec

STAGES = [
    {"type": "cic_decimator", "order": 2, "rate": 512, "prune": True},
    {"type": "notch", "frequency": 50, "q": 2, "gain_db": -60, "coefficients": "s8/6"},
]
TARGET = {"passband": 20, "ripple_db": 1, "attenuation_db": 90, "clock": 50e6}


def squeezed(text):
    return re.sub(r"[\s`]", "", text)


@pytest.fixture
def spec(tmp_path):
    return write_spec(tmp_path / "unit.toml", *STAGES, target=TARGET, sample_rate=512_000)


@needs("iverilog")
def test_a_build_that_misses_fails_writes_its_files_and_each_says_so(cli, spec, tmp_path):
    options = ("-o", tmp_path / "out", "--effort", "quick")
    built, analyzed = cli("build", spec, *options), cli("analyze", spec)
    data = json.loads(cli("build", spec, *options, "--json").out)
    assert (built.status, analyzed.status, data["passed"]) == (1, 1, False)
    assert data["verification"]["passed"]
    assert "PASS" not in built.out + analyzed.out
    assert data["requirements"] == fixfilt.load(spec).requirements()
    assert data["requirements"] == json.loads(cli("analyze", spec, "--json").out)["requirements"]

    header = (tmp_path / "out/unit.v").read_text().partition("*/")[0]
    page = (tmp_path / "out/unit.report.html").read_text()
    section = re.search(r'<section id="verdict".*?</section>', page, re.DOTALL)[0]
    report = html.unescape(re.sub(r"<[^>]+>", "", section))
    assert "FAILED" in header and "Failed" in report
    (missed,) = (r for r in data["requirements"] if r["binding"] and not r["met"])
    assert len(data["warnings"]) >= 2
    for text in built.out, analyzed.out, header, report:
        for sentence in re.split(r"\. ", " ".join([*data["warnings"], missed["remedy"]])):
            assert squeezed(sentence).rstrip(".") in squeezed(text)
        for label in "alias rejection", "total delay", "error against the ideal", "size, estimated":
            assert label in text


def test_the_table_ends_the_output(cli, spec):
    lines = cli("analyze", spec).out.splitlines()
    table = lines[lines.index("Verdict") + 1 :]
    assert table[0].split() == ["requirement", "asked", "got", "met"]
    assert any(re.fullmatch(r" +attenuation_db +90 dB +[\d.]+ dB at 980 Hz +NO", x) for x in table)
    assert table[-1] == "FAIL: the filter does not do what its spec asks."


@pytest.mark.parametrize(
    "command", [("export", "verilog", "-o"), ("verify", "--effort", "quick", "--vcd")]
)
def test_other_commands_warn_of_a_miss(cli, tmp_path, command):
    stage = {"type": "cic_decimator", "order": 1, "rate": 2}
    path = write_spec(tmp_path / "a.toml", stage, target={"passband": 5000, "attenuation_db": 60})
    done = cli(command[0], path, *command[1:], tmp_path / "out")
    assert "misses `attenuation_db`" in done.err


def test_the_error_against_the_ideal_filter_bounds_the_models(tmp_path):
    stage = {"type": "lowpass", "order": 4, "cutoff": 900, "coefficients": "s12/10"}
    design = fixfilt.load(write_spec(tmp_path / "a.toml", stage, output="s18/15"))
    impulse = [1 << 14] + [0] * 999
    difference = design.reference(impulse, raw=True, coefficients="quantized")
    difference -= design.reference(impulse, raw=True)
    x = [32_767 if each > 0 else -32_767 for each in difference[::-1]]
    reached = abs(design.run(x, raw=True) - design.reference(x, raw=True)).max()
    assert 10 < reached <= design.analyze().as_dict()["ideal_error_lsb"] < reached + 3


def test_a_figure_that_is_met_only_by_its_slack_says_so():
    stage = {"type": "lowpass", "family": "chebyshev2", "order": 4, "cutoff": 12_000}
    design = create(stage | {"attenuation_db": 60})
    assert 59.9 < row(design, "attenuation_db", 1)["got"] < 60
    assert re.search(r"60 dB +59.9 dB at .*, within 0.1 dB +yes", str(design.analyze()))
