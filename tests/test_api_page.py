"""docs/python.md lists the public API: all of it, with the true signatures, and nothing else."""

import ast
import dataclasses
import inspect
import re
from importlib import import_module

import pytest

import fixfilt
from fixfilt import stages
from tests.manual import ROOT
from tests.support import needs

PAGE = (ROOT / "docs/python.md").read_text(encoding="utf-8")


def rows(heading):
    """The code spans of each cell, for each row of the tables under a heading."""
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    lines = re.findall(r"(?m)^\| (`.*)", section)
    return [[re.findall(r"`([^`]+)`", cell) for cell in line.split("|")] for line in lines]


def entries(heading):
    """What the first column lists: the text of each name or call, by its name."""
    return {entry.partition("(")[0]: entry for row in rows(heading) for entry in row[0]}


def assert_true_signature(entry, function):
    if "(" not in entry:
        assert inspect.isclass(function) or not callable(function), f"{entry} lacks its parameters"
        return
    listed = entry.partition("(")[2].removesuffix(")")
    written = ast.parse(f"lambda {listed.removesuffix(', ...')}: 0", mode="eval")
    shown = inspect.signature(eval(compile(written, entry, "eval"))).parameters.values()
    true = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    if listed.endswith("..."):
        assert len(true) > len(shown), entry
        true = true[: len(shown)]
    assert [(p.name, p.default) for p in shown] == [(p.name, p.default) for p in true]


def test_the_package():
    listed = {name: entry for name, entry in entries("The package").items() if "." not in name}
    assert sorted(listed) == sorted(fixfilt.__all__)
    for name, entry in listed.items():
        assert_true_signature(entry, getattr(fixfilt, name))


def test_the_modules_for_tests():
    pytest.importorskip("cocotb")
    listed = entries("The package")
    for module in map(import_module, ["fixfilt.testing", "fixfilt.cocotb"]):
        for name in module.__all__:
            assert_true_signature(listed[f"{module.__name__}.{name}"], getattr(module, name))


def test_the_stages():
    assert sorted(entries("Stages")) == sorted(stages.__all__)


@pytest.mark.parametrize("name", ["Design", "Model", "Format"])
def test_a_class(name):
    owner = getattr(fixfilt, name)
    listed = entries(name)
    assert {member for member in vars(owner) if not member.startswith("_")} <= listed.keys()
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    for member in listed.keys() - {field.name for field in fields}:
        assert_true_signature(listed[member], getattr(owner, member))


@pytest.mark.slow
@needs("iverilog", "yosys")
def test_the_results_have_the_attributes_listed():
    head = {"sample_rate": 48000, "input": "s16/15"}
    # It overflows, has limit cycles and can be retuned, so that no part of a result is absent.
    formats = {"form": "df1", "coefficients": "s16/14", "state": "s16/15", "writable": True}
    ringing = stages.Biquad(sos=[0.025, 0, -0.025, 1, -1.8, 0.95], **formats)
    design = fixfilt.create(ringing, **head)
    mask = stages.Lowpass(passband=4000, stopband=16000, ripple_db=1, attenuation_db=20)
    rounded_down = fixfilt.create(ringing, **head, rounding="floor")
    x = [(7919 * n) % 2000 - 1000 for n in range(400)]
    made = {
        "design": design,
        "steps": mask.design(48000),
        "response": design.response(),
        "profile": fixfilt.create(mask, **head).profile(),
        "analysis": design.analyze(),
        "sweep": fixfilt.sweep(head | {"stage": [mask]}, state=20),
        "retuning": design.retune(ringing),
        "setting": fixfilt.nearest(500, sample_rate=48000)[0],
        "pair": fixfilt.antialias(sample_rate=48000, length=12, cutoff=2100, types="lpf4")[0],
        "plan": design.plan(),
        "synthesis": design.synthesize(seeds=()),
        "verification": design.verify(effort="quick", verilog=rounded_down.verilog()),
        "comparison": design.compare(x, rounded_down.run(x, raw=True), raw=True),
    }
    for name in made.keys() - {"steps"}:
        assert isinstance(made[name], getattr(fixfilt, name.title()))
        assert isinstance(made[name], fixfilt.Result) == (name not in ("design", "response"))
    with_mask = {"analysis": fixfilt.create(mask, **head).analyze()}
    listed = rows("Results")
    assert {re.match(r"\w+", path)[0] for (path,), *_ in listed} == made.keys()
    for (path,), attributes, *_ in listed:
        expression = path.replace("[i]", "[0]")
        if path.endswith("[key]"):
            expression = f"list({path.removesuffix('[key]')}.values())[0]"
        item = eval(expression, dict(with_mask if "schemes" in path else made))
        assert attributes and [name for name in attributes if not hasattr(item, name)] == [], path
