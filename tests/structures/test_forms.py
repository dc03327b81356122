"""What tools know of a section comes from its form and its equations, never from names."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import fixfilt
from fixfilt.fixed.loops import fed_back_signal, feedback_terms
from fixfilt.fixed.rewrite import with_blocks
from fixfilt.structures.cic import register_widths
from tests.sizing.specs import create

LOWPASS = {"type": "lowpass", "order": 2, "cutoff": 3000}
STATED = LOWPASS | {"coefficients": "s18/16"}


def renamed(block):
    """The block with names that say nothing."""
    names = {"x": "x"} | {eq.name: f"n{i}" for i, eq in enumerate(block.equations)}
    equations = (
        replace(
            eq,
            name=names[eq.name],
            terms=tuple(replace(term, signal=names[term.signal]) for term in eq.terms),
        )
        for eq in block.equations
    )
    return replace(block, equations=tuple(equations))


@pytest.mark.parametrize(
    ("stage", "signal", "terms"),
    [
        (STATED | {"form": "df1"}, "y", {("y", 1), ("y", 2)}),
        (STATED | {"error_feedback": True}, "y", {("acc", 1), ("acc", 2)}),
        (STATED | {"form": "df2"}, "w", {("w", 1), ("w", 2)}),
        (STATED | {"form": "df2t"}, "y", {("s1", 0), ("s2", 0)}),
        (STATED | {"form": "delta"}, "y", {("i", 0), ("s", 0)}),
        (LOWPASS | {"form": "delta"}, "y", {("d", 0), ("s", 0)}),
        ({"type": "lpf1", "alpha": "1/16"}, "y", {("s", 1)}),
        ({"type": "lpf4", "alpha": "1/12", "beta": "1/4"}, "f", {("i", 1), ("s", 1)}),
        ({"type": "dc_blocker", "alpha": "1/64"}, "m", {("s", 1)}),
        ({"type": "moving_average", "length": 4}, None, set()),
        ({"type": "cic_decimator", "order": 2, "rate": 4}, None, set()),
        ({"type": "fir", "taps": [0.25, 0.5, 0.25]}, None, set()),
    ],
)
def test_the_feedback_is_found_whatever_the_names(stage, signal, terms):
    block = create(stage).blocks[0]
    assert fed_back_signal(block) == signal
    assert {(name, term.delay) for name, term in feedback_terms(block)} == terms
    other = renamed(block)
    old_names = {
        new.name: old.name for new, old in zip(other.equations, block.equations, strict=True)
    }
    assert old_names.get(fed_back_signal(other)) == signal
    assert {(old_names[name], term.delay) for name, term in feedback_terms(other)} == terms


def test_a_cic_is_known_whatever_its_names():
    """Hogenauer's example: 35 bits, less 1, 6, 9, 13, 14, 15, 16 and 17."""
    design = create(
        {"type": "cic_decimator", "order": 4, "rate": 25, "prune": True, "gain": "shift"}
    )
    (stage,) = with_blocks(design, renamed).stages
    assert register_widths(replace(stage, type="sinc")) == [34, 29, 26, 22, 21, 20, 19, 18]
    (lowpass,) = create(LOWPASS).stages
    assert register_widths(replace(lowpass, type="cic_decimator")) is None


TRANSPOSED_DF1 = """
from fixfilt.fixed.equations import INPUT, Term
from fixfilt.structures.draft import Node
from fixfilt.structures.forms.base import SectionForm, result_copy, times


class TransposedDirectForm1(SectionForm):
    name = "df1t"
    rank = 9
    before_numerator = ("v", "p1", "p2")

    def nodes(self, c, basis, state):
        return (
            Node("v", (Term(INPUT), Term("p1", 1)), state),
            Node("p1", (*times(c["a1"], "v", 0, -1), Term("p2", 1)), state),
            Node("p2", times(c["a2"], "v", 0, -1), state),
            Node("y", (*times(c["b0"], "v"), Term("z1", 1)), state),
            Node("z1", (*times(c["b1"], "v"), Term("z2", 1)), state),
            Node("z2", times(c["b2"], "v"), state),
            result_copy(state),
        )


FORM = TransposedDirectForm1()
"""

USES_IT = """
import numpy as np
from scipy import signal

import fixfilt

stage = {"type": "lowpass", "order": 4, "cutoff": 3000, "form": "df1t"}
keys = {"sample_rate": 48000, "input": "s16/15"}
x = np.random.default_rng(0).integers(-15000, 15000, 500)


def check(design, cutoff):
    expected = signal.sosfilt(signal.butter(4, cutoff, fs=48000, output="sos"), x)
    assert abs(design.model().run(x, raw=True) - expected).max() < 1 + 0.001 * 15000


design = fixfilt.create(stage, **keys)
assert "p1" in design.blocks[0].formats
check(design, 3000)
assert design.verify(effort="quick") and design.analyze()
assert fixfilt.sweep(keys | {"stage": [stage]}, state=[24]).rows[0].safe

fixfilt.create(stage | {"writable": True}, **keys).save("a.lock.json")
built = fixfilt.load("a.lock.json")
check(built.retune(stage | {"cutoff": 4000}).design, 4000)
assert "s1_sos1.a1" in built.export("readmemh", stages=[1]).popitem()[1]
print(fixfilt.__file__)
"""


@pytest.mark.slow
def test_a_new_form_takes_one_new_file_and_its_name_in_another(tmp_path):
    package = tmp_path / "fixfilt"
    shutil.copytree(Path(fixfilt.__file__).parent, package)
    (package / "structures/forms/df1t.py").write_text(TRANSPOSED_DF1)
    names = package / "design/sos.py"
    names.write_text(names.read_text().replace("Form = Literal[", 'Form = Literal["df1t", '))
    run = subprocess.run(
        [sys.executable, "-c", USES_IT], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert Path(run.stdout.strip()).resolve().parent == package.resolve()
