"""The keys of `--json` and `as_dict()`, nested ones too, keep their places and types.

json_keys.json has, for each case, the types that were seen at each path. In a path, `[]` is any
item of a list, and `*` any key of a table whose keys are the names of signals or cells.
"""

import json
from collections import defaultdict

import numpy as np
import pytest

import fixfilt
from fixfilt.stages import Bandpass
from tests.release.support import X, Y, figures, needs, read_codes, recorded

ICARUS = needs("iverilog")
SLOW = pytest.mark.slow
QUICK = "--sim icarus --effort quick"
SHORT = "--record 4096"

# For each case: the command, its exit status, and the test's marks.
COMMANDS = {
    "build": (f"build tone.toml {QUICK} --no-report", 0, [ICARUS]),
    "build, scheme missed": (f"build missed.toml {QUICK} --no-report", 1, [ICARUS, SLOW]),
    "run": ("run twice.toml in.txt --raw -o out.txt", 0, []),
    "analyze, overflow and cycles": (f"analyze ringing.toml {SHORT} --at 1000 --samples 4", 0, []),
    "analyze, CIC": (f"analyze rates.toml {SHORT} --rate 8", 0, []),
    "analyze, analog": (f"analyze scheme.toml {SHORT} --stage 1 --version analog", 0, []),
    "analyze, scheme missed": (f"analyze missed.toml {SHORT}", 1, []),
    "analyze, behind an overflow": (f"analyze twice.toml {SHORT}", 0, [SLOW]),
    "sweep": ("sweep scheme.toml --form df1 --state s24/20", 0, []),
    "sweep, not built": ("sweep tone.toml --coefficients s4/8", 0, []),
    "verify": (f"verify tone.toml {QUICK}", 0, [ICARUS]),
    "verify, own core": (f"verify leaky.toml --dut mine.v {QUICK}", 0, [ICARUS]),
    "verify, failed": (f"verify leaky.toml --dut mine.v --param ROUND=0 {QUICK}", 1, [ICARUS]),
    "compare": ("compare tone.toml in.txt right.txt --raw", 0, []),
    "compare, failed": ("compare tone.toml in.txt wrong.txt --raw", 1, []),
    "compare, no evidence": ("compare tone.toml zeros.txt zeros.txt --raw", 1, []),
    "retune": ("retune bell.toml boost.toml", 0, []),
    "retune, failed": ("retune writable.toml ringing.toml", 1, []),
    "nearest": ("nearest 500 --sample-rate 48000", 0, []),
    "antialias": ("antialias --sample-rate 48000 --length 12 --cutoff 2100 --count 1", 0, []),
    "synth": ("synth tone.toml --target ice40 --verify", 0, [ICARUS, SLOW]),
    "synth, clock missed": ("synth hasty.toml --target ice40", 1, [SLOW]),
}


def tone():
    return fixfilt.load("tone.toml")


def bandpass_steps():
    edges = {"passband": (10000, 14000), "stopband": (8750, 16000)}
    return Bandpass(family="chebyshev1", **edges, ripple_db=1, attenuation_db=40).design(48000)


RESULTS = {
    "Plan": (lambda: tone().plan(), []),
    "Profile": (lambda: tone().profile(at=[1000], samples=4), []),
    "Analysis": (lambda: tone().analyze(record=4096), []),
    "Sweep": (lambda: fixfilt.sweep("tone.toml", rounding=["floor"]), []),
    "Verification": (lambda: tone().verify(simulator="icarus", effort="quick"), [ICARUS]),
    "Comparison": (lambda: tone().compare(X, Y, raw=True), []),
    "Comparison, failed": (lambda: tone().compare(X, read_codes("wrong.txt"), raw=True), []),
    "Retuning": (lambda: fixfilt.load("writable.toml").retune("halved.toml"), []),
    "setting": (lambda: fixfilt.nearest(500, sample_rate=48000, types=["lpf6"])[0], []),
    "pair": (
        lambda: fixfilt.antialias(sample_rate=48000, length=12, cutoff=2100, types=["lpf4"])[0],
        [],
    ),
    "design steps": (bandpass_steps, []),
    "Synthesis": (lambda: tone().synthesize("ice40"), [SLOW]),
}

BY_NAME = {"nodes", "shares", "shares_lsb", "overflows", "cells"}
TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "integer",
    float: "number",
    str: "string",
    list: "array",
    dict: "object",
}


def key_types(value):
    found = defaultdict(set)

    def visit(item, path):
        found[path].add(TYPES[type(item)])
        if isinstance(item, list):
            for inner in item:
                visit(inner, f"{path}[]")
        elif isinstance(item, dict):
            by_name = path.rpartition(".")[2] in BY_NAME
            for key, inner in item.items():
                visit(inner, f"{path}.{'*' if by_name else key}")

    visit(value, "$")
    return found


def plain(result):
    return json.loads(json.dumps(result.as_dict(), default=np.generic.item))


def assert_keeps(case, value):
    now = key_types(value)
    for path, text in recorded("json_keys.json")[case].items():
        then = set(text.split())
        if path not in now and path.endswith("[]") and "object" not in then:
            continue  # A list, as of notes, may have become empty.
        assert path in now
        if then == {"null"}:
            continue
        if "number" in then:
            then.add("integer")
        assert now[path] <= then, path


def cases(table):
    return [pytest.param(name, marks=row[-1]) for name, row in table.items()]


@pytest.mark.parametrize("case", cases(COMMANDS))
def test_command(case):
    line, status, _ = COMMANDS[case]
    printed = figures(line, status)
    assert_keeps(case, printed)
    if "$.passed" in recorded("json_keys.json")[case]:
        assert printed["passed"] is (status == 0)


@pytest.mark.parametrize("case", cases(RESULTS))
def test_as_dict(case):
    result = RESULTS[case][0]()
    assert_keeps(case, plain(result))
    assert str(result).strip()
    assert " object at 0x" not in str(result)
