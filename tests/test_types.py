"""What a user's type checker makes of the package: right calls pass, and wrong ones are caught.

Each checker runs once, with no plugin, over a folder of generated modules. A line that
ends in `# wrong` must get an error, and no other line may.
"""

import doctest
import json
import os
import re
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from typing import get_args, get_type_hints

import numpy as np
import pytest

import fixfilt
from fixfilt import arguments
from fixfilt.design.catalogue import EXAMPLES
from fixfilt.design.schema import choices_of
from fixfilt.design.spec import Spec, TargetSpec
from tests.manual import PAGES, ROOT, blocks, docstring_examples
from tests.support import needs

IMPORTS = """\
from decimal import Decimal
from fractions import Fraction
from typing import Any, assert_type

import numpy as np
from bokeh.plotting import figure
from fxpmath.objects import Fxp
from numpy.typing import NDArray

import fixfilt
from fixfilt import Format, stages
"""

CALLS = """
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
lowpass = stages.Lowpass(order=2, cutoff=100, coefficients="s16/14")
design = fixfilt.create(lowpass, {"type": "decimate", "rate": 2}, sample_rate="1/3", input="s8/7")
model = design.model()
x = np.zeros(4)

fixfilt.create(stage=[lowpass], version=1, sample_rate=1e3, input=Format(True, 8, 7))
fixfilt.create(lowpass, sample_rate=1, input="pdm", target={"clock": 1e8, "multipliers": "dsp"})
goals: fixfilt.TargetKeys = {"architecture": "serial"}
fixfilt.create(lowpass, sample_rate=1, input="s8/7", channels=2, target=goals)
fixfilt.sweep("a.toml", form=["df1", "auto"], state=range(16, 24), coefficients="s18/16")
design.run([Fraction(1, 2)])
design.run([[1, 2]], raw=True)
stages.Biquad(**fixfilt.read_coefficients("a.mat", convention="sos5"), form="df1")

assert_type(lowpass.cutoff, float | None)
assert_type(lowpass.coefficients, Format | None)
assert_type(design.reference(x, raw=True), Floats)
assert_type(model.trace(x), dict[str, Floats])
assert_type(model.trace(x, raw=True), dict[str, Ints])
assert_type(model.trace(Fxp(x)), dict[str, Fxp])
assert_type(design.simulate(x, raw=True, simulator="icarus", pace="steady"), Ints)
assert_type(design.plot(), figure)
assert_type(design.at_rate(4), fixfilt.Design)
assert_type(design.retune(lowpass).design, fixfilt.Design)
assert_type(model, fixfilt.Model)
assert_type(design.analyze(), fixfilt.Analysis)
assert_type(design.response(), fixfilt.Response)
assert_type(design.profile(), fixfilt.Profile)
assert_type(design.plan(), fixfilt.Plan)
assert_type(design.verify(), fixfilt.Verification)
assert_type(design.compare(x, x), fixfilt.Comparison)
assert_type(design.synthesize("ice40"), fixfilt.Synthesis)
assert_type(fixfilt.sweep("a.toml", state=16), fixfilt.Sweep)
assert_type(fixfilt.nearest(1, sample_rate=10), tuple[fixfilt.Setting, ...])
assert_type(fixfilt.antialias(sample_rate=10, length=2, cutoff=1), tuple[fixfilt.Pair, ...])
retuning: fixfilt.Retuning = design.retune("a.toml")

class Own(fixfilt.StageSpec):
    type = "own"
    length: int

Own(length=3, rounding="floor")
Own(lenght=3)  # wrong
fixfilt.no_such_thing  # wrong
stages.NoSuchStage  # wrong
design.no_such_method()  # wrong
fixfilt.create(lowpass, sample_rate=1, input="s8/7", chanels=2)  # wrong
fixfilt.create(lowpass, input="s8/7")  # wrong
fixfilt.create(lowpass, sample_rate=1)  # wrong
fixfilt.create("lowpass", sample_rate=1, input="s8/7")  # wrong
fixfilt.create(lowpass, sample_rate=1, input="s8/7", rounding="nearest")  # wrong
fixfilt.create(lowpass, sample_rate=1, input="s8/7", target={"clok": 1e8})  # wrong
fixfilt.create(lowpass, sample_rate=1, input="s8/7", target={"architecture": "seriel"})  # wrong
fixfilt.sweep("a.toml", stat=[16])  # wrong
fixfilt.sweep("a.toml", form=["df3"])  # wrong
fixfilt.sweep("a.toml", rounding="flor")  # wrong
fixfilt.nearest(1, sample_rate=10, types=["lpf4"])  # wrong
fixfilt.antialias(sample_rate=10, length=2, cutoff=1, types=["lpf1"])  # wrong
fixfilt.antialias(sample_rate=10, length=2, cutoff=1, rank="best")  # wrong
fixfilt.read_coefficients("a.mat", convention="matlab")  # wrong
design.verify(effort="quik")  # wrong
design.verify(simulator="icaros")  # wrong
design.simulate(x, simulator="icaros")  # wrong
design.simulate(x, pace="slow")  # wrong
design.simulate(x, sed=1)  # wrong
design.export("verlog")  # wrong
design.synthesize("ecp6")  # wrong
design.plot("magnitud")  # wrong
design.plot("magnitude", lg=True)  # wrong
design.plot("output", signal="sin")  # wrong
design.response("quantised")  # wrong
design.reference(x, coefficients="analog")  # wrong
design.model(engine="llvm")  # wrong
design.run(x, row=True)  # wrong
design.run(None)  # wrong
"""

FILTERING = """
assert_type({call}(x), Floats)
assert_type({call}([1, 2], raw=True), Ints)
assert_type({call}(x, raw=bool(x[0])), NDArray[Any])
assert_type({call}(Fxp(x)), Fxp)
"""

VALUES = [
    *("None", "True", "np.True_", "-1", "1", "4", "4.0", "0.5", '"1/12"', '"4"'),
    *("Fraction(4)", 'Decimal("4")', "np.int64(4)", "np.float32(4)"),
    *('"s16/14"', "Format(True, 16, 14)", '"8..32"', "range(8, 10)"),
    *("[1, 2]", '(0.5, "3/4")', "np.array([1.0, 2.0])", "[1, 0, 0, 1, 0, 0]"),
    *("[[1, 0, 0, 1, 0, 0]]", "np.ones((1, 6))", '[0.5j, "-0.5j"]', "[[-1, 2], [-1, -2]]"),
]
"""Tried on every key of every stage. Those that a key takes at run time must pass the checker."""


def takes(stage, key, text):
    """Whether the key itself takes the value, even if other keys then disagree with it."""
    names = {"np": np, "Fraction": Fraction, "Decimal": Decimal, "Format": fixfilt.Format}
    try:
        stage(**{**EXAMPLES[stage], key: eval(text, names)})
    except fixfilt.InputError as error:
        return all(complaint["loc"][:1] != (key,) for complaint in error.__context__.errors())
    return True


def stage_calls(stage):
    fields = stage.model_fields
    required = {key: repr(EXAMPLES[stage][key]) for key in fields if fields[key].is_required()}

    def call(keys):
        return f"stages.{stage.__name__}({', '.join(f'{k}={v}' for k, v in keys.items())})"

    for key, field in fields.items():
        choices = choices_of(field.annotation)
        taken = [text for text in [*VALUES, *map(repr, choices)] if takes(stage, key, text)]
        assert set(taken) - {"None"}, f"add a value that {stage.type}'s `{key}` takes"
        yield from (call(required | {key: text}) for text in taken)
        refused = ["object()"]
        if choices:
            refused.append(repr(choices[0] + "x"))
        if not takes(stage, key, "None"):
            refused.append("None")
        yield from (call(required | {key: text}) + "  # wrong" for text in refused)
        yield call(required | {key + "x": taken[-1]}) + "  # wrong"
    for key in required:
        yield call({k: v for k, v in required.items() if k != key}) + "  # wrong"


def api_modules():
    calls = ("design.run", "design.simulate", "model.run")
    modules = {"calls": IMPORTS + CALLS + "".join(FILTERING.format(call=call) for call in calls)}
    for stage in EXAMPLES:
        modules[f"stage_{stage.type}"] = IMPORTS + "\n".join(stage_calls(stage)) + "\n"
    return modules


def example_modules():
    modules = {}
    for page in PAGES:
        if examples := [text for language, text in blocks(page) if language == "python"]:
            name = "_".join(page.relative_to(ROOT).with_suffix("").parts)
            modules[f"page_{name}"] = "".join(examples)
    for name, docstring in docstring_examples().items():
        source = "".join(line.source for line in doctest.DocTestParser().get_examples(docstring))
        modules["docstring_" + name.replace(".", "_")] = (
            "import numpy as np\nimport fixfilt\n" + source
        )
    return modules


def mypy_errors(folder):
    # Some of the libraries that examples use have no types.
    options = ["--check-untyped-defs", "--follow-imports=silent", "--ignore-missing-imports"]
    command = [sys.executable, "-m", "mypy", "--config-file=", *options, "."]
    environment = os.environ | {"MYPYPATH": str(ROOT), "PYTHONPATH": ""}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stdout + done.stderr
    found = re.findall(r"(?m)^(\w+)\.py:(\d+): error: (.*)", done.stdout)
    return {(module, int(line)): message for module, line, message in found}


def pyright_errors(folder):
    # As for mypy, a library with no types is not checked. Amaranth's hints refuse its own calls.
    settings = {"extraPaths": [str(ROOT)], "useLibraryCodeForTypes": False}
    (folder / "pyrightconfig.json").write_text(json.dumps(settings))
    command = ["pyright", "--outputjson", "--pythonpath", sys.executable]
    environment = os.environ | {"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"}  # No look for an update.
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stdout + done.stderr
    errors = {}
    for found in json.loads(done.stdout)["generalDiagnostics"]:
        if found["severity"] == "error":
            module = re.search(r"(\w+)\.py$", found["file"])[1]
            errors[module, found["range"]["start"]["line"] + 1] = found["message"]
    return errors


def assert_only_wrong_lines_fail(errors_of, modules, folder):
    lines = {}
    for module, text in modules.items():
        (folder / f"{module}.py").write_text(text, encoding="utf-8")
        lines |= {(module, number): line for number, line in enumerate(text.splitlines(), 1)}
    wrong = {place for place, line in lines.items() if line.endswith("# wrong")}
    errors = errors_of(folder)
    faults = [f"{at[0]}: {lines[at]}\n    {errors[at]}" for at in sorted(errors.keys() - wrong)]
    faults += [f"not caught: {lines[at]}" for at in sorted(wrong - errors.keys())]
    assert len(wrong) > 500
    assert not faults, "\n".join(faults)


@pytest.mark.slow
def test_mypy_passes_every_example_and_catches_wrong_calls(tmp_path):
    examples = example_modules()
    assert {"page_README", "page_docs_architecture", "docstring_api_create"} <= examples.keys()
    assert_only_wrong_lines_fail(mypy_errors, examples | api_modules(), tmp_path)


@pytest.mark.slow
@needs("pyright")
def test_pyright_agrees(tmp_path):
    assert_only_wrong_lines_fail(pyright_errors, example_modules() | api_modules(), tmp_path)


@pytest.mark.parametrize(
    ("keys", "table"), [(arguments.SpecKeys, Spec), (arguments.TargetKeys, TargetSpec)]
)
def test_the_keywords_are_the_keys_of_a_spec(keys, table):
    hints = get_type_hints(keys)
    assert hints.keys() == table.model_fields.keys()
    required = {key for key, field in table.model_fields.items() if field.is_required()}
    assert keys.__required_keys__ == required - {"stage"}  # Stages may come by position.
    for key in hints.keys() - {"input", "output"}:  # "pdm" and "auto" are text like any format.
        assert choices_of(hints[key]) == choices_of(table.model_fields[key].annotation), key


def test_the_choices_are_those_that_the_layers_take():
    from fixfilt.export.bundle import KINDS
    from fixfilt.files.coefficients.conventions import _CONVENTIONS, Convention
    from fixfilt.hdl.synth.families import FAMILIES
    from fixfilt.report.plots import _OPTIONS
    from fixfilt.report.signals import Waveform
    from fixfilt.tools.sweep import AXES

    assert set(get_args(arguments.ExportKind)) == set(KINDS)
    assert set(get_args(arguments.FpgaFamily)) == set(FAMILIES)
    assert set(get_args(arguments.PlotName)) == set(_OPTIONS)
    assert set(get_args(Convention)) == set(_CONVENTIONS)
    assert set(arguments.SweepAxes.__annotations__) == set(AXES)
    options = arguments.PlotOptions.__annotations__
    assert set(options) == {option for taken in _OPTIONS.values() for option in taken}
    assert choices_of(options["signal"]) == choices_of(Waveform.model_fields["signal"].annotation)


def test_the_overloads_of_simulate_take_all_its_keywords():
    keywords = fixfilt.Design.simulate.__kwdefaults__.keys() - {"raw"}
    assert set(arguments.SimulateOptions.__annotations__) == keywords
