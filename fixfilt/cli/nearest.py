"""`fixfilt nearest`: the integer settings of the small low-passes nearest a cutoff."""

from typing import Annotated

import typer

import fixfilt
from fixfilt.cli import choosing
from fixfilt.cli.common import ForceOption, JsonOption, print_json


def nearest(
    cutoff: Annotated[
        float, typer.Argument(metavar="CUTOFF", help="The wanted -3 dB point, in hertz.")
    ],
    sample_rate: choosing.SampleRateOption,
    types: Annotated[
        list[str] | None,
        typer.Option(
            "--type", metavar="TYPE", help="lpf1, lpf2 or lpf6. Repeat for more. Default: all."
        ),
    ] = None,
    count: choosing.CountOption = 3,
    shift_only: choosing.ShiftOnlyOption = False,
    output: choosing.OutputOption = None,
    pick: choosing.PickOption = None,
    input: choosing.InputOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """List the integer settings of LPF1 (EMA), LPF2 and LPF6 (Butterworth) nearest a cutoff.

    Each has its true cutoff. The nearest that need no division, and no multiplier, are listed too.
    """
    from fixfilt.tools.nearest import TYPES

    settings = fixfilt.nearest(
        cutoff,
        sample_rate=sample_rate,
        types=choosing.type_names(types, TYPES),
        count=count,
        shift_only=shift_only,
    )
    best = 1 + settings.index(min(settings, key=lambda setting: abs(setting.error)))
    chains = [[setting.stage] for setting in settings]
    choosing.write_choice(
        chains, output, pick=pick, best=best, sample_rate=sample_rate, input=input, force=force
    )
    if as_json:
        print_json({"settings": [setting.as_dict() for setting in settings]})
        return
    rows = [
        [
            s.type,
            *choosing.constants(s),
            f"{s.cutoff:.6g}",
            f"{s.error:+.2%}",
            f"{s.damping:.4f}" if s.damping else "",
            *choosing.cost(s),
        ]
        for s in settings
    ]
    choosing.print_rows(
        ["type", "alpha", "beta", "k", "-3 dB, Hz", "error", "damping", "adders", ""], rows
    )
