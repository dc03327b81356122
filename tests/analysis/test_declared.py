"""A stage's declared response is held to its equations, and the hardware to scipy."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fixfilt
from fixfilt import InputError
from fixfilt.analysis.declared import check_declared_responses
from fixfilt.design.catalogue import EXAMPLES
from tests.sizing.specs import create

STAGES = [
    *({"type": "lowpass", "order": 4, "cutoff": 5000, "form": f} for f in ("df1", "df2", "df2t")),
    {"type": "lowpass", "order": 2, "cutoff": 20, "form": "delta"},
    {"type": "notch", "frequency": 50, "q": 30},
    {"type": "fir", "taps": [0.1, 0.25, -0.3, 0.7]},
    {"type": "lpf4", "frequency": 300, "q": 2},
    {"type": "cic_decimator", "order": 3, "rate": 6, "rates": [5, 6, 7]},
]


def holders(node, key):
    """Every table in a lock file's data that has this key."""
    if isinstance(node, dict) and key in node:
        yield node
    for child in node.values() if isinstance(node, dict) else node if type(node) is list else ():
        yield from holders(child, key)


def lock_data(design, path):
    design.save(path)
    return json.loads(path.read_text())


@pytest.mark.parametrize("stage", STAGES, ids=lambda stage: stage.get("form", stage["type"]))
def test_a_lock_file_with_any_coefficient_changed_is_refused(stage, tmp_path):
    path = tmp_path / "a.lock.json"
    data = lock_data(create(stage), path)
    coefficients = [each for each in holders(data["stages"][0]["steps"], "code") if each["code"]]
    assert coefficients
    for coefficient in coefficients:
        code = coefficient["code"]
        for coefficient["code"] in -code, code - np.sign(code).item():
            path.write_text(json.dumps(data))
            with pytest.raises(InputError, match=r"(?i)build .* again"):
                fixfilt.load(path)
        coefficient["code"] = code


@pytest.mark.parametrize(("key", "change"), [("delay", 1), ("factor", 1)])
def test_so_is_one_with_another_delay_or_ratio(key, change, tmp_path):
    path = tmp_path / "a.lock.json"
    data = lock_data(create({"type": "cic_decimator", "order": 2, "rate": 4}), path)
    *_, holder = (each for each in holders(data["stages"][0]["steps"], key) if each[key])
    holder[key] += change
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match="not the filter that it declares"):
        fixfilt.load(path)


@pytest.mark.parametrize("kind", EXAMPLES, ids=lambda kind: kind.type)
def test_a_declared_gain_that_is_a_millionth_off_is_found(kind):
    design = create(kind(**EXAMPLES[kind]))
    (stage,) = design.stages
    wrong = replace(stage.quantized, gain=stage.quantized.gain * 1_000_001 / 1_000_000)
    with pytest.raises(InputError, match="not the filter that it declares"):
        check_declared_responses(replace(design, stages=(replace(stage, quantized=wrong),)), "")


def test_verify_fails_a_core_that_equals_the_model_and_not_scipy():
    design = create({"type": "fir", "taps": [0.25, 0.5, 0.125]}, input="s12/11")
    (stage,) = design.stages
    wrong = replace(stage.quantized, taps=(0.25, 0.5, 0.126))  # 2 LSB at full scale
    result = replace(design, stages=(replace(stage, quantized=wrong),)).verify(effort="quick")
    assert not result and result.failure.kind == "scipy"
    assert design.verify(effort="quick")
