"""`fixfilt sweep`: a table over word lengths, forms and rounding modes."""

import re
from contextlib import nullcontext
from typing import Annotated, Any

import typer

from fixfilt.cli.common import JsonOption, SpecArgument, out, print_json, progress
from fixfilt.errors import InputError, located


def _option(help: str) -> Any:
    return typer.Option(metavar="LIST", help=help, show_default=False)


def _values(texts: list[str]) -> list[int | str | bool]:
    """Comma-separated values, in which A..B and A..B:STEP are runs of whole numbers."""
    values: list[int | str | bool] = []
    for text in filter(None, (part.strip().lower() for some in texts for part in some.split(","))):
        if run := re.fullmatch(r"(\d{1,4})(?:\.\.(\d{1,4})(?::([1-9]\d{0,3}))?)?", text):
            first, last = sorted((int(run[1]), int(run[2] or run[1])))
            values += range(first, last + 1, int(run[3] or 1))
        else:
            values.append({"true": True, "false": False}.get(text, text))
    return values


def sweep(
    spec: SpecArgument,
    form: Annotated[list[str] | None, _option("Any of df1, df2, df2t, delta, auto.")] = None,
    error_feedback: Annotated[list[str] | None, _option("Any of true, false, auto.")] = None,
    coefficients: Annotated[
        list[str] | None,
        _option("Coefficient formats or word lengths, as s18/16,s24/22 or 12..24:2."),
    ] = None,
    state: Annotated[list[str] | None, _option("State formats or word lengths.")] = None,
    input: Annotated[list[str] | None, _option("Input formats or word lengths.")] = None,
    output: Annotated[list[str] | None, _option("Output formats or word lengths.")] = None,
    rounding: Annotated[list[str] | None, _option("Rounding modes, as floor,half_even.")] = None,
    max_error_lsb: Annotated[list[str] | None, _option("Error targets, as 0.6,1,4.")] = None,
    stage: Annotated[
        int | None, typer.Option(metavar="N", help="The stage whose sections vary. Default: all.")
    ] = None,
    jobs: Annotated[
        int, typer.Option(min=1, max=1024, metavar="N", help="The number of worker processes.")
    ] = 1,
    as_json: JsonOption = False,
) -> None:
    """Tabulate error, noise and size over word lengths, forms and rounding modes."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    import fixfilt.tools.sweep
    from fixfilt.design.spec import Spec
    from fixfilt.files.spec import read_source

    given = {
        "form": form,
        "error_feedback": error_feedback,
        "coefficients": coefficients,
        "state": state,
        "input": input,
        "output": output,
        "rounding": rounding,
        "max_error_lsb": max_error_lsb,
    }
    axes: dict[str, Any] = {name: _values(texts) for name, texts in given.items() if texts}
    if not axes:
        raise InputError("there is nothing to sweep. Add an option, as --state 16..24:2.")
    source = read_source(spec)
    pool = ProcessPoolExecutor(jobs, get_context("spawn")) if jobs > 1 else nullcontext()
    with located(spec), pool as executor, progress("Sweeping", 1) as advance:
        if not isinstance(source, Spec):
            raise InputError("is a lock file, in which nothing is left to vary. Give its spec.")
        table = fixfilt.tools.sweep.sweep(
            source, stage=stage, executor=executor, progress=advance, **axes
        )
    if as_json:
        print_json(table.as_dict())
    else:
        out.print(str(table))
