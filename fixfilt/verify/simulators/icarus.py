"""Icarus Verilog: slow, but it has X and Z."""

import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from fixfilt.errors import ToolError
from fixfilt.hdl.ports import Port
from fixfilt.process import excerpt, reading_output, run_tool
from fixfilt.verify.simulators.bench import Bench, CompileError, Sources, Wave, resource
from fixfilt.verify.simulators.exchange import serve
from fixfilt.verify.simulators.hierarchy import Hierarchy, TopModule, check_reader, find_top
from fixfilt.verify.simulators.protocol import Script

PROGRAM = "iverilog"
PACKAGE = "Icarus Verilog (apt install iverilog, or brew install icarus-verilog)"

_COMPILED = "bench.vvp"
# Lines of the compiled file. A scope with a parent has more fields after its file and line.
_MODULE = re.compile(r'\S+ \.scope module, ".*" "(?P<name>.*)" \d+ \d+(?P<parent>,.*)?;')
_PORT = re.compile(r'\s*\.port_info \d+ /(?P<direction>\w+) (?P<width>\d+) "(?P<name>.*)";')
_PARAMETER = re.compile(r'\S+ \.param/\w+ "(?P<name>.*?)" 0 ')  # A localparam has 1 for the 0.


def check_installation() -> None:
    """Raise `ToolError` unless Icarus compiles and runs a module of one line."""
    failure = f"Install {PACKAGE} again. It fails on a module of one line"
    with tempfile.TemporaryDirectory(prefix="fixfilt-") as name:
        folder = Path(name)
        (folder / "check.v").write_text('module check; initial $display("%0d", 6 * 7); endmodule')
        run_tool([PROGRAM, "-o", "check.vvp", "check.v"], folder, failure=failure)
        printed = run_tool(["vvp", "-n", "check.vvp"], folder, failure=failure)
    if "42" not in printed.split():
        raise ToolError(f"{failure}:\n{excerpt(printed)}")


def _compile(sources: Sources, bench_files: list[str], scratch: Path, options: list[str]) -> Path:
    """Compile `sources`, after our own `bench_files`, to a file that vvp runs."""
    compiled = scratch / _COMPILED
    failure = "Icarus Verilog could not compile the core"
    arguments = ["-o", _COMPILED, *options, *sources.options(), *bench_files]

    def attempt(language: str) -> Path:
        compiled.unlink(missing_ok=True)
        printed = run_tool(
            [PROGRAM, language, *arguments, *sources.files], scratch, failure=failure
        )
        if not compiled.exists():
            raise ToolError(f"{failure}:\n{excerpt(printed)}")
        return compiled

    try:
        return attempt("-g2012")
    except ToolError as error:
        with suppress(ToolError):  # Older Verilog may use SystemVerilog's keywords as names.
            return attempt("-g2005")
        raise CompileError(str(error)) from None


def _read_hierarchy(compiled: str) -> Hierarchy:
    """Read the compiled file. Icarus offers only VPI besides, which would need a C compiler."""
    hierarchy = Hierarchy({}, set())
    top = None  # the top module that the present line belongs to
    for line in compiled.splitlines():
        if re.match(r"\S+ \.scope ", line):
            top = None
            if module := _MODULE.fullmatch(line):
                hierarchy.names.add(module["name"])
                if not module["parent"]:
                    top = hierarchy.tops[module["name"]] = TopModule([], [])
        elif top and line.lstrip().startswith(".port_info "):
            if not (port := _PORT.fullmatch(line)):
                raise ValueError(f"the line `{line.strip()}` has an unknown form")
            if port["direction"] == "INPUT":
                top.ports.append(Port(port["name"], "input", int(port["width"])))
            elif port["direction"] == "OUTPUT":
                top.ports.append(Port(port["name"], "output", int(port["width"])))
        elif top and (parameter := _PARAMETER.match(line)):
            top.parameters.append(parameter["name"])
    return hierarchy


def _elaborate(
    scratch: Path, sources: Sources, top: str | None, parameters: Mapping[str, str]
) -> Hierarchy:
    options = [f"-s{top}"] if top else []
    options += [f"-P{top}.{name}={value}" for name, value in parameters.items()]
    compiled = _compile(sources, [], scratch, options)
    return _read_hierarchy(compiled.read_text(encoding="utf-8", errors="replace"))


def read_top(
    sources: Sources, top: str | None, parameters: Mapping[str, str], scratch: Path
) -> tuple[str, list[Port]]:
    """The name of the top module, and its ports with these parameters."""
    elaborate = partial(_elaborate, scratch)
    remedy = "Use --sim verilator, or Icarus 11 to 13."
    with reading_output("the core's ports", [PROGRAM, "-V"], remedy):
        check_reader(elaborate, scratch)
        return find_top(elaborate, sources, top, parameters)


class Icarus:
    """A core and its bench, compiled in `scratch`. It runs in `folder`."""

    name = "icarus"

    def __init__(self, bench: Bench, sources: Sources, scratch: Path, folder: Path) -> None:
        self.log = ""
        self._layout = bench.layout
        self._scratch = scratch
        self._folder = folder
        (scratch / "bench.v").write_text(bench.verilog(), encoding="utf-8")
        (scratch / "shell.v").write_text(resource("shell.v"), encoding="utf-8")
        options = [
            "-sfixfilt_shell",
            f"-Pfixfilt_shell.COMMAND_BITS={32 * bench.layout.command}",
            f"-Pfixfilt_shell.RECORD_BITS={32 * bench.layout.record}",
        ]
        self._compiled = _compile(sources, ["shell.v", "bench.v"], scratch, options)

    def run(self, script: Script, wave: Wave | None = None) -> None:
        command: list[str | Path] = ["vvp", "-n", self._compiled]
        if not wave:
            command.append("-none")  # The core's own $dumpvars would slow it down.
        self.log = serve(
            command,
            script,
            layout=self._layout,
            scratch=self._scratch,
            folder=self._folder,
            wave=wave,
            big_endian=True,  # as $fread fills a register
        )
