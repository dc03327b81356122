"""Finding Yosys, nextpnr and their companions.

Give them paths relative to the folder that they run in: those from pip have a /tmp of their own.
"""

import os
import shutil
import sysconfig
from contextlib import AbstractContextManager
from pathlib import Path

from fixfilt.errors import ToolError
from fixfilt.process import reading_output


def search_path() -> str:
    # pip puts its programs beside this Python, and pipx and uv leave that folder off PATH.
    return os.pathsep.join([os.environ.get("PATH", os.defpath), sysconfig.get_path("scripts")])


def _variable(name: str) -> str:
    return name.upper().replace("-", "_")


def find_tool(name: str) -> str:
    """The program for `name`: the one set in a variable (`NEXTPNR_ECP5`), native, or from pip."""
    variable = _variable(name)
    if chosen := os.environ.get(variable):
        if found := shutil.which(chosen, path=search_path()):
            return str(Path(found).absolute())
        raise ToolError(f"{variable} = {chosen!r} is not a program. Correct or unset the variable.")
    for candidate in (name, f"yowasp-{name}"):
        if found := shutil.which(candidate, path=search_path()):
            return str(Path(found).absolute())
    raise ToolError(
        f"{name} is not installed. Run `pip install 'fixfilt[synth]'`, or put {name} on PATH."
    )


def use_pip_instead(name: str) -> str:
    """The remedy for a tool that is too old, too new or broken."""
    setting = f"{_variable(name)}=yowasp-{name}"
    return f"To use the one from pip, run `pip install 'fixfilt[synth]'` and set {setting}."


def reading(what: str, name: str) -> AbstractContextManager[None]:
    """`reading_output` for Yosys or nextpnr."""
    return reading_output(what, [find_tool(name), "-V"], use_pip_instead(name))
