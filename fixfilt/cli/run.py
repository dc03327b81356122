"""`fixfilt run`: the model on a signal file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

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
    progress,
)
from fixfilt.files.signals import Signal, write_signal
from fixfilt.files.signals.options import BLOCK
from fixfilt.fixed.arrays import Codes


def run(
    spec: SpecArgument,
    signal_file: Annotated[
        Path, typer.Argument(metavar="IN", help="The input: text, CSV, hex, npy, WAV or binary.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="The file to write. Its extension picks the file type.",
        ),
    ],
    raw: RawOption = False,
    real: reading.RealOption = False,
    rate: RateOption = None,
    as_json: JsonOption = False,
    column: reading.ColumnOption = None,
    radix: reading.RadixOption = None,
    valid: reading.ValidOption = None,
    dtype: reading.DtypeOption = None,
    decimal: reading.DecimalOption = None,
    skip: reading.SkipOption = 0,
) -> None:
    """Filter a signal file with the bit-exact model."""
    from fixfilt.files.spec import source_files
    from fixfilt.model.stream import overflow_message

    design = load_at_rate(spec, rate)
    options = reading.read_options(
        raw=raw,
        real=real,
        column=column,
        radix=radix,
        valid=valid,
        dtype=dtype,
        decimal=decimal,
        skip=skip,
    )
    signal = Signal.of_input(signal_file, design, options, any_channels=True)
    model = design.model(warn=False)
    growth = max(rate for _, rate in design.timed_steps()) / design.sample_rate
    counts = {"inputs": 0, "outputs": 0, "channels": design.channels}

    def filtered() -> Iterator[Codes]:
        with progress("Filtering", 1000) as advance:
            for block in signal.blocks():
                # An interpolator's output must fit a block too.
                step = max(1, BLOCK // (block.shape[1] * max(growth, design.output_count(1))))
                for start in range(0, len(block), step):
                    codes = model.run(block[start : start + step], raw=True)
                    counts["outputs"] += len(codes)
                    yield codes
                counts["inputs"] += len(block)
                counts["channels"] = block.shape[1]
                advance(round(1000 * signal.done))

    notes = write_signal(
        output,
        filtered(),
        design.output,
        raw=raw,
        sample_rate=design.output_rate,
        inputs=(*source_files(spec), signal_file),
    )
    notes = signal.notes + notes
    if model.overflows:
        notes.append(overflow_message(model.overflows))
    for note in notes:
        err.print(f"warning: {note}")
    if as_json:
        print_json(
            counts | {"clipped": signal.clipped, "overflows": model.overflows, "notes": notes}
        )
    else:
        each = f" on each of {counts['channels']} channels" if counts["channels"] > 1 else ""
        out.print(
            f"{output}: {counts['outputs']} samples of {design.output}{each} "
            f"at {float(design.output_rate):.10g} Hz, from {counts['inputs']}."
        )
