"""fixfilt nearest"""

from typing import Annotated

import typer

from fixfilt.cli import choosing
from fixfilt.cli.common import ForceOption, JsonOption, print_json


def nearest(
    cutoff: Annotated[float, typer.Argument(help="The wanted -3 dB point, in hertz.")],
    sample_rate: choosing.SampleRateOption,
    type: Annotated[
        list[str] | None, typer.Option(help="lpf1, lpf2 or lpf6; repeat it for more. Default: all.")
    ] = None,
    count: choosing.CountOption = 3,
    shift_only: choosing.ShiftOnlyOption = False,
    output: choosing.OutputOption = None,
    pick: choosing.PickOption = None,
    input: choosing.InputOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """List the integer settings of LPF1, LPF2 and LPF6 nearest a cutoff, with their true cutoffs.

    The nearest settings that need no division, and no multiplier, are listed too.
    """
    from fixfilt.tools import nearest as tool

    types = choosing.type_names(type, tool.TYPES)
    settings = tool.nearest(
        cutoff, sample_rate=sample_rate, types=types, count=count, shift_only=shift_only
    )
    best = 1 + settings.index(min(settings, key=lambda setting: abs(setting.error)))
    chains = [[setting.stage] for setting in settings]
    choosing.write_choice(
        chains, output, pick=pick, best=best, sample_rate=sample_rate, input=input, force=force
    )
    if json:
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
