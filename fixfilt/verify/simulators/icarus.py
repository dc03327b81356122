"""Icarus Verilog: slow, but it has X and Z."""

import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fixfilt.errors import InputError, ToolError
from fixfilt.hdl.ports import Port
from fixfilt.verify.simulators.bench import (
    Bench,
    CompileError,
    Sources,
    Wave,
    no_such_top,
    resource,
)
from fixfilt.verify.simulators.process import run_tool, serve
from fixfilt.verify.simulators.protocol import Script

PROGRAM = "iverilog"
PACKAGE = "Icarus Verilog (apt install iverilog, or brew install icarus-verilog)"


def check_installation() -> None:
    """Raise `ToolError` unless Icarus compiles and runs a module of one line."""
    failure = f"Install {PACKAGE} again. It fails on a module of one line"
    with tempfile.TemporaryDirectory(prefix="fixfilt-") as name:
        folder = Path(name)
        (folder / "check.v").write_text('module check; initial $display("%0d", 6 * 7); endmodule')
        run_tool(["iverilog", "-o", "check.vvp", "check.v"], folder, failure)
        printed = run_tool(["vvp", "-n", "check.vvp"], folder, failure)
    if "42" not in printed.split():
        raise ToolError(f"{failure}:\n{printed}")


def compile_sources(sources: Sources, own: list[str], scratch: Path, options: list[str]) -> str:
    """Compile our files `own` and `sources` to `bench.vvp`. Returns the warnings."""
    command: list[str | Path] = [
        "iverilog",
        "-o",
        "bench.vvp",
        *options,
        *sources.options(),
        *own,
        *sources.files,
    ]
    failure = "Icarus Verilog could not compile the core"
    try:
        return run_tool([command[0], "-g2012", *command[1:]], scratch, failure)
    except ToolError as error:
        with suppress(ToolError):  # Older Verilog may use SystemVerilog's keywords as names.
            return run_tool([command[0], "-g2005", *command[1:]], scratch, failure)
        raise CompileError(str(error)) from None


def _modules(
    sources: Sources, scratch: Path, options: list[str]
) -> dict[str, tuple[list[Port], list[str]]]:
    """The ports and the parameters of each top module."""
    compile_sources(sources, [], scratch, options)
    text = (scratch / "bench.vvp").read_text(encoding="utf-8", errors="replace")
    scopes = re.findall(
        r'^S_\w+ \.scope module, "(.*)" ".*" \d+ \d+;\n((?:(?!S_).*\n)*)', text, re.MULTILINE
    )
    return {
        name: (
            [
                Port(port, way.lower(), int(width))
                for way, width, port in re.findall(r'/(INPUT|OUTPUT) (\d+) "(.*)";', body)
            ],
            re.findall(r'\.param/\w+ "(.*?)" 0 ', body),
        )
        for name, body in scopes
    }


def read_top(
    sources: Sources, top: str | None, parameters: Mapping[str, str], scratch: Path
) -> tuple[str, list[Port]]:
    """The name of the top module, and its ports with these parameters."""
    if top is None:
        if len(tops := list(_modules(sources, scratch, []))) != 1:
            raise no_such_top(tops, None)
        (top,) = tops
    options = [f"-s{top}", *(f"-P{top}.{name}={value}" for name, value in parameters.items())]
    try:
        ports, known = _modules(sources, scratch, options)[top]
    except ToolError as error:
        if "Unable to find the root module" not in str(error):
            raise
        raise no_such_top(list(_modules(sources, scratch, [])), top) from None
    for name in parameters:
        if name not in known:
            raise InputError(
                f"{top} has no parameter {name}. Its parameters are: {', '.join(known) or 'none'}."
            )
    return top, ports


class Icarus:
    name = "icarus"

    def __init__(self, bench: Bench, sources: Sources, scratch: Path, folder: Path) -> None:
        self._bench, self._scratch, self._folder = bench, scratch, folder
        self.log = ""
        (scratch / "bench.v").write_text(bench.verilog(), encoding="utf-8")
        (scratch / "shell.v").write_text(resource("shell.v"), encoding="utf-8")
        options = [
            "-sfixfilt_shell",
            f"-Pfixfilt_shell.COMMAND_BITS={32 * bench.layout.command}",
            f"-Pfixfilt_shell.RECORD_BITS={32 * bench.layout.record}",
        ]
        compile_sources(sources, ["shell.v", "bench.v"], scratch, options)

    def run(self, script: Script, wave: Wave | None = None) -> None:
        self.log = serve(
            ["vvp", "-n", self._scratch / "bench.vvp", *([] if wave else ["-none"])],
            script,
            layout=self._bench.layout,
            scratch=self._scratch,
            folder=self._folder,
            wave=wave,
            big_endian=True,  # as $fread fills a register
        )
