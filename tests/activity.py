"""Whether a test's data exercises a design: two equal constants say nothing of its arithmetic.

Random equations easily clip for good or round to zero, so the generators draw again until the
interpreter shows activity, and the tests assert it of the data that they compare.
"""

from collections import Counter

import numpy as np

from fixfilt.fixed.equations import Downsample, Upsample
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS
from fixfilt.model.stream import Model

SPARE = "spare"
"""The name of an equation that is allowed to stay constant."""

CORNERS = {
    *ROUNDINGS,
    *OVERFLOWS,
    *("modular", "unsigned", "one bit", "wide", "divisor", "feedback", "long delay"),
    *("decimation", "interpolation", "channels", "writable"),
}


def draw_until(accept, draw, tries=500):
    """The first result of `draw()` that `accept` takes."""
    for _ in range(tries):
        drawn = draw()
        if accept(drawn):
            return drawn
    raise AssertionError(f"none of {tries} draws would exercise the test")


def varies(codes, format):
    """Whether the codes take several values, and a quarter or more are off zero and the rails.

    Several is five, or fewer where the word or the run is short. Nearly every code of one or two
    bits is a rail, so of those a quarter must differ from the most common one.
    """
    codes = np.ravel(np.asarray(codes, dtype=object)).tolist()
    counts = Counter(codes)
    if len(counts) < max(2, min(5, format.word + 1, len(codes) // 2)):
        return False
    stuck = max(counts.values())
    if format.word > 2:
        rails = {format.min_code, -format.max_code, 0, format.max_code}
        stuck = max(stuck, sum(counts[code] for code in rails))
    return stuck <= 0.75 * len(codes)


def assert_varies(codes, format):
    assert varies(codes, format), f"these codes of {format} test little: {codes}"


def traced(datapath, x):
    """The codes of every signal and of "output" in the interpreter, and the overflow counts."""
    model = Model(datapath, probes=list(datapath.signals), engine="python", warn=False)
    return model.trace(x, raw=True), model.overflows


def is_active(datapath, x):
    """Whether the input `x` makes the output vary, and moves every signal on the way."""
    traces, _ = traced(datapath, x)
    inner = (codes for path, codes in traces.items() if not path.endswith(f".{SPARE}"))
    moving = all(codes.min() < codes.max() for codes in inner)
    return moving and varies(traces["output"], datapath.output)


def corners(datapath, x):
    """Those of `CORNERS` that the input `x` reaches.

    A rounding mode counts where bits are dropped, an overflow mode where the signal overflows, and
    a long delay where samples come out of it.
    """
    traces, overflows = traced(datapath, x)
    changes = {type(step) for step in datapath.steps if getattr(step, "factor", 1) > 1}
    facts = [
        ("decimation", Downsample in changes),
        ("interpolation", Upsample in changes),
        ("channels", datapath.channels > 1),
        ("writable", datapath.writable),
    ]
    for block in datapath.blocks:
        for total in block.sums:
            equation, products = total.equation, total.products
            path = block.path(equation.name)
            if traces[path].min() == traces[path].max():
                continue
            facts += [
                (equation.rounding, total.denominator > 1),
                (equation.overflow, path in overflows),
                ("modular", equation.modular and not total.always_fits),
                ("unsigned", not equation.format.signed),
                ("one bit", equation.format.word == 1),
                ("wide", equation.format.word > 64),
                ("divisor", equation.divisor.bit_count() > 1),
                ("feedback", any(each.signal == equation.name for each in products)),
                ("long delay", any(16 < each.delay < len(traces[path]) for each in products)),
            ]
    return {name for name, holds in facts if holds}


def assert_corners(cases, wanted=CORNERS):
    """Between them, the pairs of a datapath and its input reach every corner in `wanted`."""
    missed = set(wanted).difference(*(corners(datapath, x) for datapath, x in cases))
    assert not missed, f"no case reaches {sorted(missed)}"
