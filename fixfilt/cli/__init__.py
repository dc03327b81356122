"""The `fixfilt` command. Exit 0: fine; 1: a check failed; 2: bad input or a missing tool."""

import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

from fixfilt.cli.common import err, out, tool_warnings_printed
from fixfilt.errors import InputError, ToolError
from fixfilt.version import __version__

COMMANDS = (
    "new",
    "build",
    "run",
    "analyze",
    "sweep",
    "verify",
    "compare",
    "synth",
    "export",
    "retune",
    "nearest",
    "antialias",
    "explore",
)
"""Each is a function of that name in a module of that name."""


def _without_types(parameters: list[Any]) -> list[Any]:
    """Keep `<bool>` and `<path>` out of the help of flags and arguments.

    Other options have a metavar in place of their type. Typer has no such setting for an argument,
    or for its own `--help`.
    """
    for parameter in parameters:
        if isinstance(parameter, TyperArgument) or parameter.is_flag:
            setattr(parameter, "display_type_rich", lambda ctx: None)  # noqa: B010
    return parameters


class _Subcommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _MainCommand(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


def _print_version(asked: bool) -> None:
    if asked:
        out.print(f"fixfilt {__version__}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the release and exit."
        ),
    ] = False,
) -> None:
    """Fixed-point IIR and CIC filters for FPGAs."""


def _application() -> typer.Typer:
    app = typer.Typer(
        cls=_MainCommand, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_top_level)
    for name in COMMANDS:
        app.command(name, cls=_Subcommand)(getattr(import_module(f"fixfilt.cli.{name}"), name))
    return app


def main(arguments: list[str] | None = None) -> None:
    try:
        with tool_warnings_printed():
            _application()(arguments, prog_name="fixfilt")
    except (InputError, ToolError) as error:
        err.print(str(error))
        sys.exit(2)
