"""What the user says about a signal file, and what a reader is asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

from numpy.typing import NDArray

from fixfilt.errors import InputError
from fixfilt.fixed.formats import Format

Radix = Literal["signed", "unsigned", "hex", "bin", "oct"]
BLOCK = 1 << 18
"""About how many numbers a reader holds at once."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Answers to what a file leaves open."""

    raw: bool = False
    real: bool = False
    columns: tuple[str, ...] = ()
    """Header names, or numbers from 1."""
    radix: Radix | None = None
    valid: tuple[str, ...] | None = None
    """Rows count only where all these columns are 1. Empty: every row counts."""
    dtype: str | None = None
    decimal: Literal["point", "comma"] | None = None
    skip: int = 0
    prefix: str = ""
    """What the names of these options start with on the command line."""

    def __post_init__(self) -> None:
        if self.raw and self.real:
            raise InputError("--raw and --real contradict each other. Give one.")

    def flag(self, name: str) -> str:
        return f"--{self.prefix}{name}"

    def refuse(self, kind: str, *names: str) -> None:
        """Raise if an option is set that means nothing for this `kind` of file."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"is {kind}, so {self.flag(name)} has no meaning. Leave it out.")


@dataclass(frozen=True)
class Chunk:
    """Rows of a file. "numbers" are codes or real values, as the options say."""

    data: NDArray[Any]
    meaning: Literal["codes", "values", "numbers"]


@dataclass(kw_only=True)
class ReadRequest:
    """One pass through a file."""

    path: Path
    format: Format
    options: ReadOptions
    channels: int
    pdm: bool
    sample_rate: Fraction | None
    notes: list[str] = field(default_factory=list)
    done: float = 0.0
    """The part of the file that has been read."""

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path}: {text}")

    def chosen(self, count: int) -> Sequence[int]:
        """The wanted columns of a file that has `count` and no names for them."""
        for column in self.options.columns:
            if not (column.isdecimal() and 1 <= int(column) <= count):
                flag = self.options.flag("column")
                raise InputError(f"has no column {column!r}. Give {flag} from 1 to {count}.")
        return [int(column) - 1 for column in self.options.columns] or range(count)


ChunkReader = Callable[[ReadRequest], Iterator[Chunk]]
