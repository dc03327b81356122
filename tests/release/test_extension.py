"""The example that adds a stage type. It runs in a process of its own, as it registers one."""

import subprocess
import sys
from pathlib import Path

import fixfilt

EXAMPLE = """\
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

import numpy as np
from scipy import signal

import fixfilt
from fixfilt.design.schema import Whole, between
from fixfilt.design.stage import Prototype, StageSpec
from fixfilt.fixed.equations import INPUT, Term
from fixfilt.fixed.linear import Linear
from fixfilt.structures.draft import ROUNDED, Draft, Node, Realization, realize


@dataclass(frozen=True, kw_only=True)
class Echo(Prototype):
    length: int


class Comb(StageSpec):
    type = "comb"
    length: Annotated[Whole, between(1, 16)]

    def prototype(self, context):
        sos = signal.tf2sos([0.5], [1, *[0] * (self.length - 1), -0.5])
        return Echo(ideal=Linear(sos=tuple(map(tuple, sos.tolist()))), length=self.length)


@realize.register
def comb(prototype: Echo, site):
    half = Fraction(1, 2)
    y = Node("y", (Term(INPUT, 0, half), Term("y", prototype.length, half)), ROUNDED)
    return Realization((Draft("comb", (y,)),), quantized=prototype.ideal)


design = fixfilt.create(Comb(length=5), sample_rate=48000, input="s16/15")
x = np.random.default_rng(0).integers(-30000, 30000, 200)
expected = signal.lfilter([0.5], [1, 0, 0, 0, 0, -0.5], x)
assert abs(design.run(x, raw=True) - expected).max() <= 1
assert design.verify(effort="quick").passed
"""
# The text beside the example names EXACT too.
MORE = "from fixfilt.structures.draft import EXACT\nassert EXACT != ROUNDED\n"


def test_the_comb_filter_runs_and_verifies():
    Path("comb.py").write_text(EXAMPLE + MORE, encoding="utf-8")
    home = str(Path(fixfilt.__file__).parents[1])
    start = f"import runpy, sys; sys.path.insert(0, {home!r}); "
    start += "runpy.run_path('comb.py', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", start], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
