"""Fixed-point IIR and CIC filters for FPGAs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fixfilt.api import Design, create, load, sweep
from fixfilt.errors import InputError, OverflowWarning, ToolError, ToolWarning
from fixfilt.fixed.formats import Format
from fixfilt.result import Result
from fixfilt.version import __version__

if TYPE_CHECKING:
    from fixfilt import stages
    from fixfilt.files.coefficients import read_coefficients
    from fixfilt.tools.antialias import antialias
    from fixfilt.tools.nearest import nearest
    from fixfilt.verify.dut.dut import Dut

__all__ = [
    "Design",
    "Dut",
    "Format",
    "InputError",
    "OverflowWarning",
    "Result",
    "ToolError",
    "ToolWarning",
    "__version__",
    "antialias",
    "create",
    "load",
    "nearest",
    "read_coefficients",
    "stages",
    "sweep",
]

# These load when they are first used, so that importing fixfilt stays quick.
_HOMES = {
    "Dut": "verify.dut.dut",
    "antialias": "tools.antialias",
    "nearest": "tools.nearest",
    "read_coefficients": "files.coefficients",
}


def __getattr__(name: str) -> Any:
    if name == "stages":
        return import_module("fixfilt.stages")
    if name not in _HOMES:
        raise AttributeError(f"module 'fixfilt' has no attribute {name!r}")
    return getattr(import_module(f"fixfilt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
