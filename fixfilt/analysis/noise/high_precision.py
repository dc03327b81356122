"""The output error, measured against the same equations with 64 more fraction bits in each signal.

A float64 reference will not do: with slow poles or wide words its own error passes one LSB.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from fixfilt.errors import InputError
from fixfilt.fixed.arrays import Codes, Floats
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.equations import INPUT, Block, Equation, Step, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_FRACTION, MAX_WORD
from fixfilt.fixed.linear import Linear
from fixfilt.model.llvm.compiled import Compiled

HEADROOM = 16
"""The integer bits that the reference adds to each signal, so that it does not overflow."""
_GUARD_BITS = 64
_SUB_LSB_BITS = 48  # The bits below the output's LSB that are read out.


def _widened(equation: Equation) -> Equation:
    old = equation.format
    if equation.modular:  # It must wrap where it did.
        format = Format(old.signed, old.word + _GUARD_BITS, old.frac + _GUARD_BITS)
        return replace(equation, format=format)
    format = Format(True, old.word + _GUARD_BITS + HEADROOM, old.frac + _GUARD_BITS)
    return replace(equation, format=format, rounding="floor", overflow="wrap")


def has_reference(datapath: Datapath) -> bool:
    """Whether the formats leave room for the reference's extra bits."""
    return all(
        format.word + _GUARD_BITS + HEADROOM <= MAX_WORD
        and format.frac + _GUARD_BITS <= MAX_FRACTION
        for format in datapath.signals.values()
    )


@lru_cache(maxsize=16)
def _reference(datapath: Datapath) -> Datapath:
    """The widened design. A last block splits its result into whole output LSBs and a fraction.

    Each part then fits a machine word, if the design's output does.
    """
    if not has_reference(datapath):
        raise InputError(
            f"the error of signals past {MAX_WORD - _GUARD_BITS - HEADROOM} bits cannot be "
            "measured. Use the bounds, which hold at any width."
        )
    steps: list[Step] = []
    arriving = datapath.input
    for step in datapath.steps:
        if isinstance(step, Block):
            step = Block(f"b{len(steps)}", arriving, tuple(map(_widened, step.equations)))
            arriving = step.output
        steps.append(step)
    output = datapath.output
    fraction = Format(False, _SUB_LSB_BITS, output.frac + _SUB_LSB_BITS)
    whole = Format(True, output.word + HEADROOM, output.frac)
    split = (
        Equation("fraction", (Term(INPUT),), fraction, modular=True),
        Equation("whole", (Term(INPUT),), whole),
    )
    steps.append(Block("split", arriving, split))
    stage = Stage(type="reference", steps=tuple(steps), ideal=Linear(), quantized=Linear())
    return replace(datapath, stages=(stage,))


class ErrorMeter:
    """Follows one channel from reset, in blocks of any size."""

    def __init__(self, datapath: Datapath) -> None:
        self._model = Compiled(_reference(datapath), 1, ("split.fraction",))

    def errors(self, x: Codes, y: Codes) -> Floats:
        """The output codes `y` less what exact arithmetic makes of the next input codes `x`."""
        fraction, whole = (column[:, 0] for column in self._model.run(x[:, None]))
        return (y - whole).astype(np.float64) - fraction * 2.0**-_SUB_LSB_BITS


def error_lsb(datapath: Datapath, x: Codes, y: Codes) -> Floats:
    """One channel's output codes `y`, less the unclipped exact answer to the input codes `x`."""
    return ErrorMeter(datapath).errors(x, y)
