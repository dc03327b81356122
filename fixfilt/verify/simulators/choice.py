"""Which simulator runs a core, and which takes over when one cannot build it."""

import inspect
import shutil
import warnings
from collections.abc import Callable
from typing import Literal, TypeVar, get_args

from fixfilt.errors import InputError, ToolError, ToolWarning, suggest
from fixfilt.verify.options import SimulatorName
from fixfilt.verify.simulators import icarus, verilator
from fixfilt.verify.simulators.bench import CompileError

SIMULATORS = get_args(SimulatorName)
Origin = Literal["generated", "verilog", "dut"]
"""Where a core comes from: fixfilt, or the user's argument of this name."""
T = TypeVar("T")

_DRIVERS = {"icarus": icarus, "verilator": verilator}
_COMPLAINT_LINES = 8
_UNCHECKED = (
    "The Verilog text was NOT checked: no installed simulator could build it, and it may be "
    "invalid. Amaranth's simulator runs only the design that it is generated from."
)


class SimulatorChoice:
    """The simulators that a `simulator` argument stands for, handed out one at a time.

    A named simulator is the only one, and its errors are raised. Under `auto`, one that is broken
    or cannot build the core gives a `ToolWarning`, and the next is tried. The exceptions are for
    users' code, which Amaranth's simulator cannot run:

    - `verilog` must compile in every simulator that works.
    - A `dut` must compile in one. Each has its own gaps in the language, so that is no warning.
    """

    def __init__(self, name: str, origin: Origin, *, fastest_first: bool = False) -> None:
        """By default, the simulator that is quickest to start comes first."""
        if name not in SIMULATORS:
            raise InputError(f"there is no simulator {name!r}. {suggest(name, SIMULATORS)}")
        if name == "amaranth" and origin != "generated":
            raise InputError("Amaranth's simulator cannot run Verilog. Use icarus or verilator.")
        self._auto = name == "auto"
        self._origin = origin
        self._errors: dict[str, ToolError] = {}
        self._untried = _installed(name, origin)
        if fastest_first:
            self._untried.reverse()

    @property
    def has_next(self) -> bool:
        return bool(self._untried)

    def start(self, build: Callable[[str], T]) -> T:
        """What `build` makes of the name of the first simulator for which it works."""
        if (built := self.start_next(build)) is not None:
            return built
        if self._origin != "generated":
            raise ToolError("\n".join(str(error) for error in self._errors.values()))
        if self._errors:
            _warn(_UNCHECKED)
        return build("amaranth")

    def start_next(self, build: Callable[[str], T]) -> T | None:
        """The same for the next Verilog simulator. None if there is no other that works."""
        while self._untried:
            name = self._untried.pop(0)
            try:
                _DRIVERS[name].check_installation()
                return build(name)
            except ToolError as error:
                rejected = isinstance(error, CompileError)
                if not self._auto or (rejected and self._origin == "verilog"):
                    raise
                self._errors[name] = error
                if not (rejected and self._origin == "dut"):
                    complaint = "\n".join(str(error).splitlines()[:_COMPLAINT_LINES])
                    _warn(f"{name.title()} is not used, as it cannot build the core. {complaint}")
        return None

    def notes(self, used: str) -> list[str]:
        """For a result from the simulator `used`: what the failed ones would have added."""
        if used == "amaranth":
            return [_UNCHECKED] if self._errors else []
        notes = []
        if "icarus" in self._errors and self._origin == "dut":
            notes.append("Icarus could not compile this core, so X was tried as 0, 1 and random.")
        elif "icarus" in self._errors:
            notes.append("Icarus could not compile this core, so X and Z were not looked for.")
        if "verilator" in self._errors:
            notes.append("Verilator could not compile this core, so the run is shorter.")
        return notes


def _installed(name: str, origin: Origin) -> list[str]:
    """The Verilog simulators on PATH that `name` stands for, whether they work or not."""
    if name == "amaranth":
        return []
    wanted = list(_DRIVERS) if name == "auto" else [name]
    found = [each for each in wanted if shutil.which(_DRIVERS[each].PROGRAM)]
    if not found and name != "auto":
        raise ToolError(f"{name} is not installed. Install {_DRIVERS[name].PACKAGE}.")
    if not found and origin != "generated":
        either = " or ".join(driver.PACKAGE for driver in _DRIVERS.values())
        raise ToolError(f"no Verilog simulator was found. Install {either}.")
    return found


def _warn(message: str) -> None:
    """Warn at the nearest caller outside fixfilt."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("fixfilt."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ToolWarning, stacklevel=level)
