"""The options that say how to read a signal file."""

from typing import Annotated, Any, Literal

import typer

from fixfilt.files.signals import Radix, ReadOptions


def _option(help: str, **settings: Any) -> Any:
    return typer.Option(help=help, rich_help_panel="Reading files", show_default=False, **settings)


ColumnOption = Annotated[
    str | None,
    _option("Columns to read, by name or number from 1, with commas between.", metavar="NAMES"),
]
RadixOption = Annotated[
    Radix | None, _option("The cells are raw integers in this radix.", case_sensitive=False)
]
ValidOption = Annotated[
    str | None,
    _option("Read only rows where these columns are 1; `none` reads all.", metavar="NAMES"),
]
DtypeOption = Annotated[
    str | None,
    _option("The type in a raw binary file: s16, cs16, f32, s24be, pdm-msb...", metavar="TYPE"),
]
DecimalOption = Annotated[
    Literal["point", "comma"] | None, _option("The decimal mark.", case_sensitive=False)
]
SkipOption = Annotated[int, _option("Skip this many lines first.", min=0, metavar="LINES")]
RealOption = Annotated[
    bool,
    typer.Option("--real", help="Values in files are real, even if they look like raw integers."),
]


def _names(listed: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in listed.split(",")) if listed else ()


def read_options(
    *, column: str | None = None, valid: str | None = None, **others: Any
) -> ReadOptions:
    gates: tuple[str, ...] | None = None  # The reader looks for them.
    if valid is not None:
        gates = () if valid.lower() == "none" else _names(valid)
    return ReadOptions(columns=_names(column), valid=gates, **others)
