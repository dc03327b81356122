"""`fixfilt antialias`: a small low-pass to pair with a moving average or a CIC."""

from typing import Annotated, Any

import typer

import fixfilt
from fixfilt.cli import choosing
from fixfilt.cli.common import ForceOption, JsonOption, out, print_json


def _average(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Average")


def _goal(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Goal")


def antialias(
    sample_rate: choosing.SampleRateOption,
    length: Annotated[int | None, _average("The length of a moving average.", metavar="N")] = None,
    decimate: Annotated[int | None, _average("A decimation ratio after it.", metavar="R")] = None,
    order: Annotated[
        int | None, _average("The order of a CIC decimator, in place of the average.", metavar="N")
    ] = None,
    rate: Annotated[int | None, _average("The decimation ratio of that CIC.", metavar="R")] = None,
    low_rate: Annotated[
        bool, _average("Run the low-pass after the decimation.", "--low-rate")
    ] = False,
    cutoff: Annotated[float | None, _goal("The pair's -3 dB point.", "HZ")] = None,
    tolerance: Annotated[float, _goal("The relative error allowed in it.", "FRACTION")] = 0.05,
    passband: Annotated[
        float | None, _goal("The passband edge. Default: half the cutoff.", "HZ")
    ] = None,
    ripple_db: Annotated[
        float | None, _goal("The most passband ripple. Default, with no cutoff: 0.1.", "DB")
    ] = None,
    peak_db: Annotated[float, _goal("The most gain anywhere.", "DB")] = 0.0,
    stopband: Annotated[
        float | None,
        _goal("The stopband edge. Default: the first null, or where aliases start.", "HZ"),
    ] = None,
    attenuation_db: Annotated[
        float | None, _goal("The minimum stopband attenuation.", "DB")
    ] = None,
    types: Annotated[
        list[str] | None,
        typer.Option(
            "--type", metavar="TYPE", help="lpf2, lpf4 or lpf7. Repeat for more. Default: all."
        ),
    ] = None,
    shift_only: choosing.ShiftOnlyOption = False,
    rank: Annotated[
        str, typer.Option(metavar="KEY", help="Sort by: balanced, flatness, alias or adders.")
    ] = "balanced",
    count: choosing.CountOption = 5,
    output: choosing.OutputOption = None,
    pick: choosing.PickOption = None,
    input: choosing.InputOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find an LPF2, LPF4 or LPF7 with simple constants to pair with a moving average or a CIC.

    Pairs are ranked by flatness, alias rejection and adders. Give --cutoff, --passband, or both.
    """
    from fixfilt.tools.antialias import TYPES

    pairs = fixfilt.antialias(
        sample_rate=sample_rate,
        length=length,
        decimate=decimate,
        order=order,
        rate=rate,
        low_rate=low_rate,
        cutoff=cutoff,
        tolerance=tolerance,
        passband=passband,
        ripple_db=ripple_db,
        peak_db=peak_db,
        stopband=stopband,
        attenuation_db=attenuation_db,
        types=choosing.type_names(types, TYPES),
        shift_only=shift_only,
        rank=rank,  # type: ignore[arg-type]  # The tool checks it.
        count=count,
    )
    chains = [pair.stages for pair in pairs]
    choosing.write_choice(
        chains, output, pick=pick, best=1, sample_rate=sample_rate, input=input, force=force
    )
    if as_json:
        print_json({"pairs": [pair.as_dict() for pair in pairs]})
        return
    out.print(f"ripple up to {pairs[0].passband:.6g} Hz, aliases from {pairs[0].stopband:.6g} Hz")
    rows = [
        [
            p.type,
            *choosing.constants(p),
            f"{p.cutoff:.6g}",
            f"{p.ripple_db:.3f}",
            f"{p.peak_db:.3f}" if p.peak_db else "",
            f"{p.alias_db:.1f}",
            *choosing.cost(p),
        ]
        for p in pairs
    ]
    header = ["type", "alpha", "beta", "k", "-3 dB, Hz", "ripple, dB", "peak, dB", "aliases, dB"]
    choosing.print_rows([*header, "adders", ""], rows)
