"""Running outside programs, and reading what they write."""

import re
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from fixfilt.errors import InputError, ToolError

Command = Sequence[str | Path]

_FIRST_LINES = 20
_LAST_LINES = 10
_ERROR_LINE = re.compile(r"(\S+:\d+: )?ERROR: ")  # as Yosys and nextpnr write it
# What code raises when a file is missing or has another shape. XML's error is a SyntaxError.
_MISREADINGS = (OSError, ValueError, LookupError, TypeError, AttributeError, SyntaxError)


def run_tool(
    command: Command,
    folder: Path,
    *,
    failure: str | None = None,
    check: bool = True,
    environment: Mapping[str, str] | None = None,
) -> str:
    """Run a program in `folder`, without a shell, and return all that it printed.

    With `check`, an exit status other than 0 raises a `ToolError` that starts with `failure` and
    quotes the program.
    """
    try:
        finished = subprocess.run(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        raise cannot_run(command[0], error) from None
    if check and finished.returncode:
        heading = failure or f"{Path(command[0]).name} failed with status {finished.returncode}"
        raise ToolError(f"{heading}:\n{excerpt(finished.stdout)}")
    return finished.stdout


def cannot_run(program: str | Path, error: OSError) -> ToolError:
    return ToolError(f"{program} cannot be run: {error.strerror}. Check how it is installed.")


def excerpt(printed: str) -> str:
    """The part of a program's output that is most likely to say what went wrong."""
    lines = printed.strip().splitlines() or ["(It printed nothing.)"]
    lines = [line for line in lines if _ERROR_LINE.match(line)] or lines
    if len(lines) > _FIRST_LINES + _LAST_LINES:
        lines = [*lines[:_FIRST_LINES], "...", *lines[-_LAST_LINES:]]
    return "\n".join(lines)


@contextmanager
def reading_output(what: str, version_command: Command, remedy: str) -> Iterator[None]:
    """Wrap code that reads a tool's output, so that an unknown format raises a `ToolError`.

    The message names the tool and its version, which `version_command` prints. Inside, raise
    `ValueError` for output that can be parsed but cannot be right.
    """
    try:
        yield
    except InputError:  # a ValueError, but the tool is not to blame
        raise
    except _MISREADINGS as error:
        printed = run_tool(version_command, Path.cwd(), check=False).strip()
        version = printed.partition("\n")[0] or "unknown version"
        if isinstance(error, FileNotFoundError):
            problem = "none was written"
        elif isinstance(error, KeyError):
            problem = f"{error} is missing"
        else:
            problem = str(error)
        raise ToolError(
            f"fixfilt cannot read {what} from {Path(version_command[0]).name} ({version}): "
            f"{problem}. {remedy}"
        ) from error
