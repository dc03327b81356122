"""Lock files. Those in `samples/` were written by a release and must never be edited."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import fixfilt
from fixfilt.files.lock import dump_lock, parse_lock
from tests.support import random_datapath

SAMPLES = Path(__file__).parent / "samples"
LOCKS = sorted(SAMPLES.glob("*/*.lock.json"))


def label(path):
    return f"{path.parent.name}/{path.name}"


@pytest.mark.parametrize("lock", LOCKS, ids=label)
def test_a_released_lock_file_gives_the_same_bits(lock):
    vectors = json.loads(lock.with_name(lock.name.replace(".lock.", ".codes.")).read_text())
    design = fixfilt.load(lock)
    for engine in ("compiled", "python"):
        model = design.model(engine=engine, warn=False)
        assert model.run(vectors["input"], raw=True).tolist() == vectors["output"]


def assert_contains(new, old):
    """All of the old JSON is in the new, in its place. The new may have more keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_contains(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_contains(*pair)
    else:
        assert new == old


@pytest.mark.parametrize("lock", LOCKS, ids=label)
def test_a_released_lock_file_opens_whole(lock):
    design = fixfilt.load(lock)
    old, new = json.loads(lock.read_text()), json.loads(dump_lock(design))
    assert_contains(new, old | {"version": 2})
    assert new["fixfilt"] == fixfilt.__version__
    assert dump_lock(parse_lock(dump_lock(design))) == dump_lock(design)


def test_version_1_gets_the_forms_that_its_spec_stated():
    stated = tomllib.loads((SAMPLES / "v1/forms.toml").read_text())["stage"]
    cic, *sections = fixfilt.load(SAMPLES / "v1/forms.lock.json").stages
    assert [block.form for block in cic.blocks] == ["integrators", "combs", None]
    assert len(sections) == 9
    for stage, keys in zip(sections, stated[1:], strict=True):
        assert stage.blocks[0].form == keys["form"]


def test_version_1_is_retuned_as_its_release_did():
    recorded = json.loads((SAMPLES / "v1/forms.codes.json").read_text())["retuned"]
    design = fixfilt.load(SAMPLES / "v1/forms.lock.json")
    assert design.retune(*recorded["stages"]).codes == recorded["codes"]


@pytest.mark.parametrize("form", ['"delta"', '"lattice"', "null"])
def test_a_section_that_is_not_of_its_form_is_not_retuned(tmp_path, form):
    notch = {"type": "notch", "frequency": 1000, "q": 2, "writable": True, "form": "df1"}
    text = dump_lock(fixfilt.create(notch, sample_rate=48000, input="s16/15"))
    (tmp_path / "a.lock.json").write_text(text.replace('"form": "df1"', f'"form": {form}'))
    with pytest.raises(fixfilt.InputError, match="s1_sos1 is not a section in a form"):
        fixfilt.load(tmp_path / "a.lock.json").retune(notch)


@pytest.mark.parametrize("spec", sorted(SAMPLES.glob("*/*.toml")), ids=label)
def test_a_released_spec_means_the_same_filter(spec):
    now, then = fixfilt.load(spec), fixfilt.load(spec.with_suffix(".lock.json"))
    for key in ("name", "input", "output", "channels", "output_rate", "rates", "target"):
        assert getattr(now, key) == getattr(then, key)
    x = np.random.default_rng(0).integers(0, 2, 4000)
    assert now.reference(x, raw=True) == pytest.approx(then.reference(x, raw=True), abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_any_equations_survive(seed):
    datapath = random_datapath(seed, (1, 16, 65, 200), writable=True)
    assert parse_lock(dump_lock(datapath)) == datapath


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "Upgrade fixfilt"),
        ('"version": 1', '"version": "1"', "is no number"),
        ('"version": 1', '"version": 2', "is missing"),
        (r'"steps": \[', '"steps": [7, ', "Build the lock file again"),
        (r'"equations": \[', '"equations": 7, "other": [', "Build the lock file again"),
        ('"rounding": "half_even",', "", "rounding` is missing"),
        ('"channels"', '"remark": 1, "channels"', "`remark` is unknown"),
        (r'"code": -?\d+', '"code": 99999999999', "does not fit"),
        ('"signal": "x"', '"signal": "nowhere"', "has no value yet"),
        (r'"max_response_error": [\d.]+', '"max_response_error": NaN', "not a finite number"),
        ('"dsp_width": 18', '"dsp_width": 0', "Use 8 to 64"),
        ('"down": 1', '"down": 0', "Use 1 or more"),
        (r"\}\s*$", "", "not valid JSON"),
    ],
)
def test_a_damaged_lock_file_is_refused(tmp_path, old, new, message):
    text = (SAMPLES / "v1/stated.lock.json").read_text()
    (tmp_path / "a.lock.json").write_text(re.sub(old, new, text, count=1))
    with pytest.raises(fixfilt.InputError, match=message):
        fixfilt.load(tmp_path / "a.lock.json")
