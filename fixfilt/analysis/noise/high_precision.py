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

_GUARD, HEADROOM = 64, 16
_PARTS = 48  # The fraction bits of an LSB that are read out.


def _finer(equation: Equation) -> Equation:
    signed, word, frac = equation.format.signed, equation.format.word, equation.format.frac
    if equation.modular:  # It must wrap where it did.
        return replace(equation, format=Format(signed, word + _GUARD, frac + _GUARD))
    format = Format(True, word + _GUARD + HEADROOM, frac + _GUARD)
    return replace(equation, format=format, rounding="floor", overflow="wrap")


def has_reference(datapath: Datapath) -> bool:
    """Whether the formats leave room for the reference's extra bits."""
    return all(
        format.word + _GUARD + HEADROOM <= MAX_WORD and format.frac + _GUARD <= MAX_FRACTION
        for format in datapath.signals.values()
    )


@lru_cache(maxsize=16)
def _refined(datapath: Datapath) -> Datapath:
    """Its last block splits the result into a fraction of an output LSB, and whole ones."""
    if not has_reference(datapath):
        raise InputError(
            f"the error of signals past {MAX_WORD - _GUARD - HEADROOM} bits cannot be measured. "
            "Use the bounds, which hold at any width."
        )
    steps: list[Step] = []
    arriving, output = datapath.input, datapath.output
    for step in datapath.steps:
        if isinstance(step, Block):
            step = Block(f"b{len(steps)}", arriving, tuple(map(_finer, step.equations)))
            arriving = step.output
        steps.append(step)
    split = (
        Equation("part", (Term(INPUT),), Format(False, _PARTS, output.frac + _PARTS), modular=True),
        Equation("whole", (Term(INPUT),), Format(True, output.word + HEADROOM, output.frac)),
    )
    steps.append(Block("split", arriving, split))
    stage = Stage(type="reference", steps=tuple(steps), ideal=Linear(), quantized=Linear())
    return replace(datapath, stages=(stage,))


class Meter:
    """Follows one channel from reset, in blocks of any size."""

    def __init__(self, datapath: Datapath) -> None:
        self._engine = Compiled(_refined(datapath), 1, ("split.part",))

    def errors(self, x: Codes, y: Codes) -> Floats:
        """The output codes `y` less what exact arithmetic makes of the next input codes `x`."""
        part, whole = (column[:, 0] for column in self._engine.run(x[:, None]))
        return (y - whole).astype(np.float64) - part * 2.0**-_PARTS


def error_lsb(datapath: Datapath, x: Codes, y: Codes) -> Floats:
    """One channel's output codes `y`, less the unclipped exact answer to the input codes `x`."""
    return Meter(datapath).errors(x, y)
