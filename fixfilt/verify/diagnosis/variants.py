"""A design with changes put into it, to be run on the same input as the original."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.model.stream import Model

_MOST_INTERPRETED = 8000  # products. Up to here, interpreting is quicker than compiling.

Recode = Callable[[Codes], Codes]


class Hypothesis(NamedTuple):
    """One fault in words. Those that differ only in `where` are reported as one."""

    kind: str
    what: str
    where: str = ""

    def __str__(self) -> str:
        return f"{self.what} {self.where}".strip()


@dataclass(frozen=True)
class Variant:
    """A design, with the `faults` that were put into it."""

    datapath: Datapath
    faults: tuple[Hypothesis, ...] = ()
    before: tuple[Recode, ...] = ()
    """Changes to the input, for faults that lie outside the equations."""
    after: tuple[Recode, ...] = ()
    """The same for the output."""

    def run(self, x: Codes) -> Codes:
        """Codes of shape (n, channels) in, the flat stream of outputs out."""
        for recode in self.before:
            x = recode(x)
        datapath = self.datapath
        terms = sum(len(eq.terms) for block in datapath.blocks for eq in block.equations)
        short = terms * x.size * datapath.output_count(1) <= _MOST_INTERPRETED
        y = Model(datapath, engine="python" if short else "compiled", warn=False).run(x, raw=True)
        for recode in self.after:
            y = recode(y)
        return y.ravel()

    def has(self, kind: str) -> bool:
        return any(kind == fault.kind for fault in self.faults)

    def plus(
        self,
        kind: str,
        what: str,
        datapath: Datapath | None = None,
        before: Recode | None = None,
        after: Recode | None = None,
        where: str = "",
    ) -> "Variant":
        """With one more fault: another `datapath`, or a change `before` or `after` it."""
        return Variant(
            datapath or self.datapath,
            (*self.faults, Hypothesis(kind, what, where)),
            (*self.before, before) if before else self.before,
            (*self.after, after) if after else self.after,
        )


def after_zeros(count: int, x: Codes) -> Codes:
    """Zeros in front of the input move the phase of every decimator, and leave the state zero."""
    return np.concatenate([np.zeros((count, x.shape[1]), x.dtype), x])


def without_first(frames: int, y: Codes) -> Codes:
    return y[frames:]
