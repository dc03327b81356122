"""A user's own core: its files, and how to connect to it."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Literal, get_args

from fixfilt.errors import InputError, suggest

PathLike = str | os.PathLike[str]
Interface = Literal["auto", "valid-ready", "strobe", "clock"]
Polarity = Literal["auto", "high", "low"]

_NAME = re.compile(r"[A-Za-z_][\w$]*", re.ASCII)
_NUMBER = re.compile(
    r"-?\d[\d_]*\.\d[\d_]*(e[-+]?\d+)?|-?\d+e[-+]?\d+|\d*'s?(b[01_]+|o[0-7_]+|d[\d_]+|h[\da-f_]+)",
    re.ASCII | re.IGNORECASE,
)
_LONGEST_WAIT = 1 << 16


@dataclass(frozen=True)
class Dut:
    """Verilog or SystemVerilog to verify in place of the generated core.

    What is left out is found from the files, from the names of the ports, or by simulation.
    """

    files: PathLike | Iterable[PathLike]
    top: str | None = None
    _: KW_ONLY
    ports: Mapping[str, str | None] = field(default_factory=dict)
    """The port for a role, such as `{"in_data": "x"}`. None: the core has no such port."""
    ties: Mapping[str, int] = field(default_factory=dict)
    """Constants for the inputs that have no role."""
    parameters: Mapping[str, int | float | str] = field(default_factory=dict)
    includes: PathLike | Iterable[PathLike] = ()
    defines: Mapping[str, int | str | None] = field(default_factory=dict)
    interface: Interface = "auto"
    reset: Polarity = "auto"
    """The level that resets the core."""
    reset_clocks: int = 16
    spacing: int | None = None
    """The fewest clocks from one input to the next that the core allows."""
    hold: bool = False
    """The core needs its input to stay until the next one."""
    steady: bool = False
    """The core needs its inputs at an even pace, and its output always taken."""
    latency: int | None = None
    """Fail unless the latency found is this many clocks."""
    phase: int | None = None
    """Fail unless the decimation phase found is this."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", _paths(self.files))
        object.__setattr__(self, "includes", _paths(self.includes))
        if not self.files:
            raise InputError("the core has no files. Give its Verilog files.")
        for key, known in (("interface", get_args(Interface)), ("reset", get_args(Polarity))):
            if (value := getattr(self, key)) not in known:
                raise InputError(f"{key} = {value!r} is unknown. {suggest(value, known)}")
        for key, least in (("reset_clocks", 1), ("spacing", 1), ("latency", 0), ("phase", 0)):
            most = 1 << 32 if key == "phase" else _LONGEST_WAIT
            value = getattr(self, key)
            if value is not None and not (
                isinstance(value, Integral) and least <= int(value) <= most
            ):
                raise InputError(f"{key} = {value!r}. Use a whole number, {least} to {most}.")
        for name, value in self.ties.items():
            if not isinstance(value, Integral):
                raise InputError(f"port {name} is tied to {value!r}. Use a whole number.")
        for name in (*self.parameters, *self.defines, *filter(None, [self.top])):
            if not isinstance(name, str) or not _NAME.fullmatch(name):
                raise InputError(f"{name!r} is no Verilog name. Use letters, digits and _.")
        for name, value in (*self.parameters.items(), *self.defines.items()):
            if not (str(value).isascii() and str(value).isprintable()):
                raise InputError(f"{name} = {value!r}. Use one line of printable ASCII.")

    def sources(self) -> tuple[tuple[Path, ...], tuple[Path, ...]]:
        """The files and the include folders, all of which exist."""
        files, includes = _paths(self.files), _paths(self.includes)
        for path in files:
            if not path.is_file():
                problem = "is a folder" if path.is_dir() else "does not exist"
                raise InputError(f"{problem}. Give the core's Verilog files.", (str(path),))
            if path.suffix.lower() in (".vhd", ".vhdl"):
                remedy = "Convert it with `ghdl synth --out=verilog`, or use `fixfilt compare`."
                raise InputError(f"is VHDL, which cannot be simulated here. {remedy}", (str(path),))
        for path in includes:
            if not path.is_dir():
                raise InputError("is no folder. Give a folder of include files.", (str(path),))
        return files, includes


def _paths(given: PathLike | Iterable[PathLike]) -> tuple[Path, ...]:
    several = [given] if isinstance(given, str | os.PathLike) else given
    return tuple(dict.fromkeys(Path(path).absolute() for path in several))


def whole_number(text: str) -> int | None:
    """The value of 12, -3, 0x1f or 0b101; None for other text."""
    try:
        return int(text) if re.fullmatch(r"\s*[-+]?\d+\s*", text) else int(text, 0)
    except ValueError:
        return None


def literal(value: int | float | str) -> str:
    """A parameter's value in Verilog. Text that is no number becomes a string."""
    text = str(int(value) if isinstance(value, Integral) else value)
    if (number := whole_number(text)) is not None:
        bits = number.bit_length() + 1  # An unsized literal has only 32 bits.
        return str(number) if bits <= 32 else f"{bits}'sh{number % (1 << bits):x}"
    if _NUMBER.fullmatch(text):
        return text
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1]
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
