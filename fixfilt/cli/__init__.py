"""The `fixfilt` command. Exit 0: fine; 1: a check failed; 2: bad input or a missing tool."""

import sys
from importlib import import_module

import typer

from fixfilt.cli.common import err, tool_warnings_printed
from fixfilt.errors import InputError, ToolError

_COMMANDS = (
    "new build run analyze sweep verify compare synth export retune nearest antialias explore"
)


def _application() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help="Fixed-point IIR and CIC filters for FPGAs.")(lambda: None)
    for name in _COMMANDS.split():
        app.command(name)(getattr(import_module(f"fixfilt.cli.{name}"), name))
    return app


def main(arguments: list[str] | None = None) -> None:
    try:
        with tool_warnings_printed():
            _application()(arguments, prog_name="fixfilt")
    except (InputError, ToolError) as error:
        err.print(str(error))
        sys.exit(2)
