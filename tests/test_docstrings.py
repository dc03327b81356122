"""All that is public has a docstring with its parameters and an example, and the examples run."""

import doctest
import inspect
import re

import numpy as np
import pytest

import fixfilt
from fixfilt import arguments, testing
from tests.manual import docstring_examples

EXAMPLES = docstring_examples()
SLOW_CALL = re.compile(r"\.(synthesize|verify|simulate|report|plot)\(")
KEYWORDS = {
    "create": arguments.SpecKeys,
    "sweep": arguments.SweepAxes,
    "Design.plot": arguments.PlotOptions,
}
"""What the `**` parameter of each of these stands for."""


def members(owner):
    return {
        f"{owner.__name__}.{name}": getattr(owner, name)
        for name in vars(owner)
        if not name.startswith("_")
    }


def public():
    """Everything that has a docstring of its own, by name."""
    found = {name: getattr(fixfilt, name) for name in fixfilt.__all__ if name != "__version__"}
    found |= {name: getattr(fixfilt.stages, name) for name in fixfilt.stages.__all__}
    found |= {name: getattr(testing, name) for name in testing.__all__}
    for owner in (fixfilt.Design, fixfilt.Model, fixfilt.Format):
        found |= members(owner)
    return found


def is_called_by_users(item):
    """Results are made by the package, so their constructors need no description."""
    made_by_users = (fixfilt.Format, fixfilt.Dut, fixfilt.InputError)
    is_stage = getattr(item, "__name__", None) in fixfilt.stages.__all__
    return inspect.isroutine(item) or is_stage or item in made_by_users


def described_parameters(docstring):
    section = re.search(r"(?ms)^Args:\n(.*?)(?:^\S|\Z)", docstring)
    return re.findall(r"(?m)^    \*{0,2}(\w+): \S", section[1]) if section else []


def assert_described(name, item):
    expected = []
    for parameter in inspect.signature(item).parameters.values():
        if parameter.kind == parameter.VAR_KEYWORD:
            expected += KEYWORDS[name].__annotations__
        elif parameter.name != "self":
            expected.append(parameter.name)
    assert sorted(described_parameters(inspect.getdoc(item))) == sorted(expected)


@pytest.mark.parametrize(("name", "item"), public().items(), ids=list(public()))
def test_a_public_name_has_its_parameters_and_an_example(name, item):
    assert item.__doc__ and not item.__doc__.startswith(f"{name}(")  # That is a dataclass's own.
    if is_called_by_users(item):
        assert_described(name, item)
    has_no_example = (fixfilt.ToolError, fixfilt.ToolWarning, fixfilt.OverflowWarning)
    if callable(item) and item not in (*has_no_example, fixfilt.TargetKeys):
        assert "\nExample:\n" in inspect.getdoc(item)
        assert inspect.cleandoc(item.__doc__) in EXAMPLES.values()


def test_the_scoreboard_has_its_parameters_and_an_example():
    pytest.importorskip("cocotb")
    from fixfilt.cocotb import Scoreboard

    assert_described("Scoreboard", Scoreboard)
    assert "cocotb.Scoreboard" in EXAMPLES


def example_cases():
    for name, docstring in EXAMPLES.items():
        yield pytest.param(name, marks=[pytest.mark.slow] if SLOW_CALL.search(docstring) else [])


@pytest.mark.parametrize("name", list(example_cases()))
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"fixfilt": fixfilt, "np": np, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, None, 0)
    printed = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=printed.append)
    assert outcome.attempted and not outcome.failed, "".join(printed)
