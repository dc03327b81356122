"""`fixfilt retune`: new coefficients for a core that is already built."""

from pathlib import Path
from typing import Annotated

import typer

from fixfilt.cli.common import JsonOption, err, out, print_json
from fixfilt.errors import InputError, located


def retune(
    built: Annotated[
        Path, typer.Argument(metavar="BUILT", help="The core's lock file, or its spec.")
    ],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="A spec with the new design.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="LOCK", help="Write the retuned design's lock file."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the coefficient writes that give a built core a new design.

    Exits with 1 if the guarantees on range, error and response do not hold for it.
    """
    import fixfilt.tools.retune
    from fixfilt.design.spec import Spec
    from fixfilt.files.atomic import write_text
    from fixfilt.files.lock import dump_lock
    from fixfilt.files.spec import read_datapath, read_source, source_files

    datapath = read_datapath(built)
    spec = read_source(new)
    with located(new if datapath.writable else built):
        if not isinstance(spec, Spec):
            raise InputError("is a lock file. Give the new design as a spec.")
        retuning = fixfilt.tools.retune.retune(datapath, spec)
    if output:
        write_text(output, dump_lock(retuning.design), source_files(built) + source_files(new))
        err.print(f"wrote {output}")
    if as_json:
        print_json(retuning.as_dict())
    else:
        out.print(str(retuning))
    raise typer.Exit(0 if retuning.passed else 1)
