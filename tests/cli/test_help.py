"""`--help` and `--version`, and the release in the specs that commands write."""

import re

import pytest

import fixfilt
from fixfilt.cli import COMMANDS
from tests.manual import ROOT

PYTHON_TYPE = re.compile(r"<[^>]*\b(bool|str|int|float|path|list)\b|\b(TEXT|INTEGER|FLOAT|PATH) ")


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_python_type(cli, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "200")
    done = cli(*command.split(), "--help")
    assert done.status == 0 and "--help" in done.out
    assert PYTHON_TYPE.search(done.out) is None


def test_the_manual_lists_every_command():
    listed = re.findall(r"(?m)^\| `([a-z]+)[ `]", (ROOT / "docs/commands.md").read_text("utf-8"))
    assert listed == list(COMMANDS)


def test_version(cli):
    done = cli("--version")
    assert (done.status, done.out) == (0, f"fixfilt {fixfilt.__version__}\n")


@pytest.mark.parametrize(
    "line",
    [
        "new mine.toml",
        "nearest 500 --sample-rate 48000 -o mine.toml",
        "antialias --sample-rate 48000 --length 12 --cutoff 2100 --type lpf4 -o mine.toml",
    ],
)
def test_a_written_spec_names_the_release(cli, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    assert cli(*line.split()).status == 0
    first = (tmp_path / "mine.toml").read_text("utf-8").splitlines()[0]
    assert first.startswith("#") and f"fixfilt {fixfilt.__version__}" in first
    assert fixfilt.load("mine.toml").name == "mine"


@pytest.mark.parametrize("command", ["build", "verify"])
@pytest.mark.parametrize(("option", "choice"), [("--sim", "verilator"), ("--effort", "thorough")])
def test_build_and_verify_offer_the_same_choices(cli, command, option, choice):
    misspelt = cli(command, "absent.toml", option, choice[:-1])
    assert misspelt.status == 2 and choice in misspelt.err
    in_capitals = cli(command, "absent.toml", option, choice.upper())
    assert in_capitals.err.startswith("absent.toml: ")


def test_new_suggests_the_type_for_a_well_known_name(cli, tmp_path):
    done = cli("new", tmp_path / "mine", "--type", "EMA")
    assert done.status == 2 and "Did you mean `lpf1`?" in done.err
