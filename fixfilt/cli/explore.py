"""`fixfilt explore`: interactive design in the browser."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from fixfilt.cli.common import out


def explore(
    spec: Annotated[
        Path | None,
        typer.Argument(metavar="SPEC", help="A spec to start from, or a lock file to look at."),
    ] = None,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, metavar="N", help="The port on 127.0.0.1. With 0, any free one."
        ),
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Design a filter with sliders, on a local page. No file is changed."""
    import webbrowser

    from fixfilt.explorer.answers import warm_up
    from fixfilt.explorer.server import Explorer
    from fixfilt.files.spec import read_source

    source = read_source(spec) if spec else None
    with Explorer(source, port) as server, suppress(KeyboardInterrupt):
        warm_up()
        out.print(f"Exploring at {server.url} (Ctrl-C stops it)")
        if browser:  # In a thread, since a browser in the terminal does not return.
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        server.serve_forever()
