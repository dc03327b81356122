"""Every result has `passed`, `bool()`, `as_dict()` and prints as text. A failed one is false."""

import json
import re
from functools import cache

import numpy as np
import pytest

import fixfilt
from fixfilt.hdl.synth import Synthesis
from tests.sizing.specs import LOWPASS, create
from tests.support import needs

BELL = {"type": "peaking", "frequency": 1000, "q": 1, "gain_db": 0, "writable": True}
SCHEME = {"type": "lowpass", "family": "elliptic", "passband": 3000, "stopband": 4000}
SCHEME |= {"ripple_db": 0.01, "attenuation_db": 80}
X = np.random.default_rng(0).integers(-20000, 20000, 300)


@cache
def design():
    return create({"type": "lpf1", "alpha": "1/8"})


def inverted_verilog():
    text, count = re.subn(r"(assign m_axis_tdata = )(.*);", r"\1~(\2);", design().verilog())
    assert count == 1
    return text


def synthesis(required_mhz):
    target = {"clock": required_mhz * 1e6}
    return create({"type": "lpf1", "alpha": "1/8"}, target=target).synthesize("ice40")


PASSING = {
    "analyze": lambda: design().analyze(),
    "scheme": lambda: create(SCHEME).analyze().schemes[1],
    "profile": lambda: design().profile(),
    "plan": lambda: design().plan(),
    "verify": lambda: design().verify(effort="quick"),
    "compare": lambda: design().compare(X, design().run(X, raw=True), raw=True),
    "retune": lambda: create(BELL).retune(BELL | {"gain_db": 3}),
    "guarantees": lambda: create(BELL).retune(BELL | {"gain_db": 3}).guarantees,
    "sweep": lambda: fixfilt.sweep(
        {"sample_rate": 48000, "input": "s16/15", "stage": [LOWPASS]}, output=[12]
    ),
    "nearest": lambda: fixfilt.nearest(1000, sample_rate=48000)[0],
}
FAILING = {
    "analyze": lambda: create(SCHEME | {"coefficients": "s10/8"}).analyze(),
    "scheme": lambda: create(SCHEME | {"coefficients": "s10/8"}).analyze().schemes[1],
    "compare": lambda: design().compare(X, design().run(X, raw=True) ^ 1, raw=True),
    "retune": lambda: create(BELL).retune(BELL | {"frequency": 30, "gain_db": 30}),
    "guarantees": lambda: create(BELL).retune(BELL | {"frequency": 30, "gain_db": 30}).guarantees,
}


def assert_result(result, passed):
    assert isinstance(result, fixfilt.Result)
    assert result.passed is passed and bool(result) is passed
    assert json.loads(json.dumps(result.as_dict()))
    assert repr(result) == str(result) == "\n".join(result.lines())
    assert not str(result).startswith(("<", f"{type(result).__name__}("))


@pytest.mark.parametrize("name", PASSING)
def test_a_result_that_passed_is_true(name):
    assert_result(PASSING[name](), True)


@pytest.mark.parametrize("name", FAILING)
def test_a_result_that_failed_is_false(name):
    assert_result(FAILING[name](), False)


@needs("iverilog")
def test_a_failed_verification_is_false_and_is_still_reported():
    failed = design().verify(verilog=inverted_verilog(), effort="quick", simulator="icarus")
    assert_result(failed, False)
    page = design().report(verification=failed)
    assert "Not simulated" not in page and "against the model" in page


@pytest.mark.slow
def test_a_missed_clock_is_false_and_is_still_reported():
    assert_result(synthesis(1), True)
    missed = synthesis(2000)
    assert isinstance(missed, Synthesis)
    assert_result(missed, False)
    assert "was not synthesized" not in design().report(synthesis=missed)
