"""`fixfilt compare`: recorded hardware output against the model."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from fixfilt.cli import reading
from fixfilt.cli.common import (
    JsonOption,
    RateOption,
    RawOption,
    SpecArgument,
    err,
    load_at_rate,
    out,
    print_json,
)
from fixfilt.errors import InputError
from fixfilt.files.signals import Radix, ReadOptions, Signal
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath


def _for_input(name: str, **settings: Any) -> Any:
    return typer.Option(
        help=f"As --{name}, for IN.",
        rich_help_panel="Reading IN (the options above are for CAPTURE)",
        show_default=False,
        **settings,
    )


def _read_capture(path: Path, design: Datapath, options: ReadOptions) -> tuple[Codes, list[str]]:
    output = design.output
    reader = partial(Signal, options=options, channels=design.channels)
    capture = reader(path, output, sample_rate=design.output_rate)
    try:
        codes = capture.stored()
    except InputError:
        # A signed output that reads as unsigned is a fault to diagnose, in the core or the file.
        if output.signed and options.raw and not options.radix:
            with suppress(InputError):
                codes = reader(path, replace(output, signed=False)).stored()
                if codes.max() > output.max_code:
                    hint = f"If the file shows {output} as unsigned, give --radix unsigned."
                    return codes, [f"{path}: holds codes past {output.max_code}. {hint}"]
        raise
    if capture.clipped:  # Clipping could turn a wrong value into the model's.
        raise InputError(
            f"{capture.clipped} values lie outside {output.describe()}, so the core "
            "cannot have given them. Scale them, or give --raw if they are codes.",
            (str(path),),
        )
    return codes, capture.notes


def compare(
    spec: SpecArgument,
    input_file: Annotated[
        Path, typer.Argument(metavar="IN", help="The hardware's input, from its reset.")
    ],
    capture_file: Annotated[
        Path,
        typer.Argument(
            metavar="CAPTURE", help="Its recorded output. It may be the same file as IN."
        ),
    ],
    raw: RawOption = False,
    real: reading.RealOption = False,
    offset: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="CAPTURE starts at the model's value N; a latency is negative. Default: find it.",
        ),
    ] = None,
    warm_up: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            help="IN starts while the filter is running: leave out the first N outputs.",
            show_default=False,
        ),
    ] = 0,
    rate: RateOption = None,
    as_json: JsonOption = False,
    column: reading.ColumnOption = None,
    radix: reading.RadixOption = None,
    valid: reading.ValidOption = None,
    dtype: reading.DtypeOption = None,
    decimal: reading.DecimalOption = None,
    skip: reading.SkipOption = 0,
    in_column: Annotated[str | None, _for_input("column", metavar="NAMES")] = None,
    in_radix: Annotated[Radix | None, _for_input("radix", case_sensitive=False)] = None,
    in_valid: Annotated[str | None, _for_input("valid", metavar="NAMES")] = None,
    in_dtype: Annotated[str | None, _for_input("dtype", metavar="TYPE")] = None,
    in_decimal: Annotated[
        Literal["point", "comma"] | None, _for_input("decimal", case_sensitive=False)
    ] = None,
    in_skip: Annotated[int, _for_input("skip", min=0, metavar="LINES")] = 0,
) -> None:
    """Align recorded output with the model's, compare them, and explain any difference."""
    design = load_at_rate(spec, rate)
    input_options = reading.read_options(
        raw=raw,
        real=real,
        column=in_column,
        radix=in_radix,
        valid=in_valid,
        dtype=in_dtype,
        decimal=in_decimal,
        skip=in_skip,
        prefix="in-",
    )
    capture_options = reading.read_options(
        raw=raw,
        real=real,
        column=column,
        radix=radix,
        valid=valid,
        dtype=dtype,
        decimal=decimal,
        skip=skip,
    )
    given = Signal.of_input(input_file, design, input_options)
    x = given.read()
    captured, notes = _read_capture(capture_file, design, capture_options)
    result = design.compare(x, captured, raw=True, offset=offset, warm_up=warm_up)
    notes = list(dict.fromkeys(given.notes + notes))
    for note in notes:
        err.print(f"warning: {note}")
    if as_json:
        print_json(result.as_dict() | {"notes": notes})
    else:
        out.print(str(result))
    raise typer.Exit(0 if result.passed else 1)
