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
_MOST_CLOCKS = 1 << 16


@dataclass(frozen=True)
class Dut:
    """Your own Verilog or SystemVerilog, to verify in place of the generated core.

    What is left out is found from the files, from the names of the ports, or by simulation.

    Args:
        files: One source file, or several.
        top: The top module. Needed only if there are several.
        ports: The port for a role, such as `{"in_data": "x"}`, or None if the core has no such
            port. The roles are clock, reset, in_data, in_valid, in_ready, in_last, out_data,
            out_valid, out_ready and out_last, and the generated core's rate and coef_* ports.
        ties: A constant for each input that has no role.
        parameters: Parameters of the top module. Text that is no Verilog number becomes a string.
        includes: Folders to search for include files, before those of `files`.
        defines: Macros, each with its text or None.
        interface: "valid-ready", "strobe", or "clock" for one sample in every clock. Ports beyond
            that style are tied high or ignored. "auto" goes by the ports.
        reset: The level that resets the core. "auto" is low for names such as rst_n.
        reset_clocks: How many clocks a reset lasts.
        spacing: The fewest clocks from one input to the next that the core allows.
        hold: The core needs each input to stay on its port until the next one.
        steady: The core needs evenly spaced inputs, and its output always taken.
        latency: Fail unless the latency found is this many clocks.
        phase: Fail unless the decimation phase found is this.

    Raises:
        InputError: If an argument is out of range, or no legal Verilog. The files are read only
            when the core is used.

    Example:
        >>> core = fixfilt.Dut("mine.v", ports={"in_data": "din"}, parameters={"ROUND": 1})
        >>> core.interface
        'auto'

        `design.verify(dut=core)` then checks it against the model.
    """

    files: PathLike | Iterable[PathLike]
    top: str | None = None
    _: KW_ONLY
    ports: Mapping[str, str | None] = field(default_factory=dict)
    ties: Mapping[str, int] = field(default_factory=dict)
    parameters: Mapping[str, int | float | str] = field(default_factory=dict)
    includes: PathLike | Iterable[PathLike] = ()
    defines: Mapping[str, int | str | None] = field(default_factory=dict)
    interface: Interface = "auto"
    reset: Polarity = "auto"
    reset_clocks: int = 16
    spacing: int | None = None
    hold: bool = False
    steady: bool = False
    latency: int | None = None
    phase: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", _paths(self.files))
        object.__setattr__(self, "includes", _paths(self.includes))
        if not self.files:
            raise InputError("the core has no files. Give its Verilog files.")
        _check_choice("interface", self.interface, get_args(Interface))
        _check_choice("reset", self.reset, get_args(Polarity))
        _check_range("reset_clocks", self.reset_clocks, 1, _MOST_CLOCKS)
        _check_range("spacing", self.spacing, 1, _MOST_CLOCKS)
        _check_range("latency", self.latency, 0, _MOST_CLOCKS)
        _check_range("phase", self.phase, 0, 1 << 32)
        for name, tie in self.ties.items():
            if not isinstance(tie, Integral):
                raise InputError(f"port {name} is tied to {tie!r}. Use a whole number.")
        names = [*self.parameters, *self.defines]
        if self.top:
            names.append(self.top)
        for name in names:
            if not isinstance(name, str) or not _NAME.fullmatch(name):
                raise InputError(f"{name!r} is no Verilog name. Use letters, digits and _.")
        for name, value in (*self.parameters.items(), *self.defines.items()):
            if not (str(value).isascii() and str(value).isprintable()):
                raise InputError(f"{name} = {value!r}. Use one line of printable ASCII.")

    def sources(self) -> tuple[tuple[Path, ...], tuple[Path, ...]]:
        """The files and the include folders, all of which exist."""
        files = _paths(self.files)
        includes = _paths(self.includes)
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


def _check_choice(key: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{key} = {value!r} is unknown. {suggest(value, choices)}")


def _check_range(key: str, value: object, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{key} = {value!r}. Use a whole number, {least} to {most}.")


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
