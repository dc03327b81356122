"""The base of everything that an analysis, a check or a design tool returns."""

from abc import ABC, abstractmethod
from typing import Any


class Result(ABC):
    """What was found: to test, to print, or to keep as data.

    A result is true if it `passed`, so `assert design.verify()` fails when verification does. It
    prints as its command prints it, also at a prompt and in a notebook.

    Example:
        >>> design = fixfilt.create({"type": "lpf1", "alpha": 0.5}, sample_rate=1000, input="s8/7")
        >>> result = design.analyze()
        >>> bool(result), result.passed
        (True, True)
    """

    # A subclass that is a dataclass needs repr=False, or it would print its fields instead.

    @property
    def passed(self) -> bool:
        """Whether every check in this result passed. Always true of one that only describes."""
        return True

    @abstractmethod
    def as_dict(self) -> dict[str, Any]:
        """The result as plain data: what its command prints with `--json`."""

    @abstractmethod
    def lines(self) -> list[str]:
        """The result as lines of text."""

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def __repr__(self) -> str:
        return str(self)
