"""fixfilt antialias"""

from typing import Annotated, Any

import typer

from fixfilt.cli import choosing
from fixfilt.cli.common import ForceOption, JsonOption, out, print_json


def _option(panel: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=panel)


def antialias(
    sample_rate: choosing.SampleRateOption,
    length: Annotated[int | None, _option("Average", "Of a moving average.")] = None,
    decimate: Annotated[int | None, _option("Average", "A rate change after it.")] = None,
    order: Annotated[int | None, _option("Average", "Of a CIC decimator instead.")] = None,
    rate: Annotated[int | None, _option("Average", "Of that CIC decimator.")] = None,
    low_rate: Annotated[
        bool,
        typer.Option(
            "--low-rate", help="Run the loop after the rate change.", rich_help_panel="Average"
        ),
    ] = False,
    cutoff: Annotated[float | None, _option("Goal", "The pair's -3 dB point.", "HZ")] = None,
    tolerance: Annotated[float, _option("Goal", "Of the cutoff, relatively.")] = 0.05,
    passband: Annotated[
        float | None, _option("Goal", "Flat up to here. Default: half the cutoff.", "HZ")
    ] = None,
    ripple_db: Annotated[
        float | None, _option("Goal", "The most there. Default, with no cutoff: 0.1.", "DB")
    ] = None,
    peak_db: Annotated[float, _option("Goal", "The most gain anywhere.", "DB")] = 0.0,
    stopband: Annotated[
        float | None,
        _option("Goal", "Aliases start here. Default: the first null, or what folds back.", "HZ"),
    ] = None,
    attenuation_db: Annotated[float | None, _option("Goal", "The least loss there.", "DB")] = None,
    type: Annotated[
        list[str] | None, typer.Option(help="lpf2, lpf4 or lpf7; repeat it for more. Default: all.")
    ] = None,
    shift_only: choosing.ShiftOnlyOption = False,
    rank: Annotated[str, typer.Option(help="balanced, flatness, alias or adders.")] = "balanced",
    count: choosing.CountOption = 5,
    output: choosing.OutputOption = None,
    pick: choosing.PickOption = None,
    input: choosing.InputOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Find an LPF2, LPF4 or LPF7 with simple constants to pair with a moving average or a CIC.

    Pairs are ranked by flatness, alias rejection and adders. Give --cutoff, --passband, or both.
    """
    from fixfilt.tools import antialias as tool

    pairs = tool.antialias(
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
        types=choosing.type_names(type, tool.TYPES),
        shift_only=shift_only,
        rank=rank,  # type: ignore[arg-type]
        count=count,
    )
    chains = [pair.stages for pair in pairs]
    choosing.write_choice(
        chains, output, pick=pick, best=1, sample_rate=sample_rate, input=input, force=force
    )
    if json:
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
