"""Spec files as people write them, and what is said of bad ones."""

import re
import tomllib

import pytest

import fixfilt
from fixfilt.design.catalogue import EXAMPLES
from fixfilt.design.spec import Spec
from fixfilt.files.spec import dump_spec, parse_spec

SPEC = """\
name = "eq"  # 5 °C
sample_rate = 48000
input = "s16/15"

[[stage]]
type = "lowpass"
order = 2
cutoff = 5000
"""


def with_stage(text):
    return SPEC + f"\n[[stage]]\n{text}\n"


def biquad(keys):
    return with_stage(f'type = "biquad"\n{keys}')


@pytest.mark.parametrize(
    "data",
    [
        SPEC.encode("utf-8-sig"),
        SPEC.encode("utf-16"),
        SPEC.encode("utf-16-le"),
        SPEC.encode("cp1252"),
        SPEC.replace("\n", "\r\n").encode(),
        SPEC.upper().replace("EQ", "eq").encode(),
        re.sub(r'"(.*?)"', r"“\1”", SPEC).encode(),
        SPEC.replace("[[stage]]", "[stage]").replace("48000", "48e3").encode(),
    ],
)
def test_other_spellings_give_the_same_design(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    stage = {"type": "lowpass", "order": 2, "cutoff": 5000}
    expected = fixfilt.create(stage, name="eq", sample_rate=48000, input="s16/15")
    assert fixfilt.load(tmp_path / "a.toml") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SPEC.replace("cutoff", "cutof"), "stage 1: unknown key `cutof`. Did you mean `cutoff`?"),
        (SPEC.replace("sample_rate", "samplerate"), "Did you mean `sample_rate`?"),
        (SPEC.replace("lowpass", "lowpas"), "Did you mean `lowpass`?"),
        (SPEC + 'rounding = "nearest"', "half_even"),
        (SPEC + "[target]\nclok = 1e6", "[target]: unknown key `clok`. Did you mean `clock`?"),
        (SPEC.replace("5000", "24000"), "cutoff = 24000 is not below Nyquist"),
        (SPEC.replace("5000", "nan"), "cutoff = nan is not a finite number"),
        (SPEC.replace("5000", "5000,5"), "with a decimal point"),
        (SPEC.replace('"s16/15"', "s16/15"), "put the value in quotes"),
        (SPEC.replace('"eq"', '"2nd"'), "not a legal Verilog identifier"),
        (SPEC.replace('"eq"', '"a; b"'), "not a legal Verilog identifier"),
        (SPEC.replace('"eq"', '"module"'), "is a Verilog keyword"),
        (SPEC.replace('"eq"', '"rate"'), "is the name of a port"),
        (SPEC.replace("s16/15", "16"), "'16' is not a format"),
        ("version = 2\n" + SPEC, "Upgrade"),
        (SPEC.partition("[[")[0], "`stage` is missing"),
        (biquad("sos = [1, 0, 0, 1, -2, 1.1]"), "stage 2: section 1 is unstable"),
        (biquad('sos = [1, 0, 0, 1, -1.9, 0.95]\ncoefficients = "s16/15"'), "does not fit s16/15"),
        (biquad('file = "nowhere.mat"'), "nowhere.mat: cannot be read"),
        # The limits.
        (SPEC.replace("s16/15", "s1025/0"), "1 to 1024 bits"),
        (SPEC.replace("order = 2", "order = 1000000"), "order = 1000000 is out of range"),
        ("channels = 257\n" + SPEC, "Use 1 to 256"),
        (with_stage('type = "decimate"\nrate = 2_000_000'), "Use 1 to 1048576"),
        (with_stage('type = "moving_average"\nlength = 1e9'), "1048576"),
        (SPEC + '[[stage]]\ntype = "decimate"\nrate = 1\n' * 64, "Give 1 to 64"),
        pytest.param(SPEC + "#" * 2**20, "larger than 1 MiB", id="large"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_spec_gets_one_sentence_and_writes_nothing(cli, tmp_path, text, message):
    (tmp_path / "eq.toml").write_text(text)
    finished = cli("build", tmp_path / "eq.toml", "-o", tmp_path / "out")
    assert finished.status == 2
    assert message in finished.err and "eq.toml" in finished.err and finished.err.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("stem", "name"), [("my eq", "my_eq"), ("50hz", "filter_50hz"), ("wire", "filter_wire")]
)
def test_the_default_name_is_the_files(tmp_path, stem, name):
    assert parse_spec(SPEC.partition("\n")[2], tmp_path / f"{stem}.toml").name == name


@pytest.mark.parametrize("kind", EXAMPLES, ids=lambda kind: kind.type)
def test_a_written_spec_reads_back_and_can_be_extended(kind):
    spec = Spec(
        sample_rate="1/3", input="Q1.15", stage=[kind(**EXAMPLES[kind])], target={"clock": 9}
    )
    assert parse_spec(dump_spec(spec)) == spec
    assert len(tomllib.loads(dump_spec(spec) + '[[stage]]\ntype = "decimate"')["stage"]) == 2
