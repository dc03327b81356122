"""Verilator: the fastest simulator, once the core is built."""

import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path

from fixfilt.errors import ToolError
from fixfilt.hdl.ports import Port
from fixfilt.process import excerpt, reading_output, run_tool
from fixfilt.verify.simulators import verilator_ast, verilator_make
from fixfilt.verify.simulators.bench import Bench, CompileError, Sources, Wave, resource
from fixfilt.verify.simulators.exchange import serve
from fixfilt.verify.simulators.hierarchy import Hierarchy, check_reader, find_top
from fixfilt.verify.simulators.protocol import Script

PROGRAM = "verilator"
PACKAGE = (
    "Verilator 5, a C++ compiler and make (apt install verilator g++ make, or "
    "brew install verilator)"
)

_POWER_UPS = {"random bits": 2, "zeros": 0, "ones": 1}
"""What stands for X, and for a register that nothing has set."""
# Assertions are on by default in newer versions, and would fire on the random power-up state.
_LENIENT = ["-Wno-fatal", "-Wno-lint", "-Wno-style", "--no-timing", "--no-assert"]
_FIRST_WITH_JSON = (5, 22)


def _version_line() -> str:
    failure = f"Install {PACKAGE} again. `verilator --version` fails"
    printed = run_tool([PROGRAM, "--version"], Path.cwd(), failure=failure)
    if not (line := re.search(r"Verilator \d+\.\d+.*", printed)):
        raise ToolError(f"{failure} to name a version:\n{excerpt(printed)}")
    return line[0].strip()


def _version() -> tuple[int, int]:
    major, minor = re.findall(r"\d+", _version_line())[:2]
    return int(major), int(minor)


def _root() -> Path:
    printed = run_tool([PROGRAM, "--getenv", "VERILATOR_ROOT"], Path.cwd())
    # Perl may warn about the locale first.
    root = Path(printed.strip().rpartition("\n")[2])
    if not (root / "include").is_dir():
        raise ToolError(
            f"{_version_line()} has no include folder in its VERILATOR_ROOT, {root}. "
            f"Unset that variable, or install {PACKAGE} again."
        )
    return root


def check_installation() -> None:
    """Raise `ToolError` unless Verilator runs, is recent enough, and has make."""
    if _version() < (5, 0):
        raise ToolError(f"{_version_line()} is too old. Install {PACKAGE}.")
    verilator_make.make_program()


def _plain_names(sources: Sources, scratch: Path) -> dict[Path, Path]:
    """Links in `scratch` for odd paths: Verilator expands $NAME, and cuts names at spaces."""
    links = {}
    for number, path in enumerate([*sources.files, *sources.folders]):
        if re.search(r"[\s$]", str(path)):
            suffix = path.suffix if path in sources.files else ""
            link = Path(f"fixfilt_link{number}_{suffix}")
            with suppress(OSError):  # Not every system allows them.
                (scratch / link).unlink(missing_ok=True)
                (scratch / link).symlink_to(path)
                links[path] = link
    return links


def _verilate(sources: Sources, bench_files: list[str], scratch: Path, options: list[str]) -> None:
    """Run Verilator on `sources`, after our own `bench_files`."""
    links = _plain_names(sources, scratch)
    linked = Sources(
        files=tuple(links.get(path, path) for path in sources.files),
        includes=tuple(links.get(path, path) for path in sources.folders),
        defines=sources.defines,
    )
    arguments = [*_LENIENT, *options, *linked.options(), *bench_files, *map(str, linked.files)]
    try:
        run_tool([PROGRAM, *arguments], scratch, failure="Verilator could not compile the core")
    except ToolError as error:
        with suppress(ToolError):  # Older Verilog may use SystemVerilog's keywords as names.
            run_tool([PROGRAM, "+1364-2005ext+v", *arguments], scratch)
            return
        message = str(error)
        for path, link in links.items():
            message = message.replace(str(link), str(path))
        raise CompileError(message) from None


def _elaborate(
    scratch: Path, as_json: bool, sources: Sources, top: str | None, parameters: Mapping[str, str]
) -> Hierarchy:
    tree = scratch / "syntax_tree"
    tree.unlink(missing_ok=True)
    if as_json:
        options = ["--json-only", "--json-only-output", tree.name]
    else:
        options = ["--xml-only", "--xml-output", tree.name]
    if top:
        options += ["--top-module", top]
    options += [f"-G{name}={value}" for name, value in parameters.items()]
    _verilate(sources, [], scratch, options)
    text = tree.read_text(encoding="utf-8", errors="replace")
    return verilator_ast.read_json(text) if as_json else verilator_ast.read_xml(text)


def read_top(
    sources: Sources, top: str | None, parameters: Mapping[str, str], scratch: Path
) -> tuple[str, list[Port]]:
    """The name of the top module, and its ports with these parameters."""
    elaborate = partial(_elaborate, scratch, _version() >= _FIRST_WITH_JSON)
    remedy = "Use --sim icarus, or Verilator 5.006 to 5.052."
    with reading_output("the core's ports", [PROGRAM, "--version"], remedy):
        check_reader(elaborate, scratch)
        return find_top(elaborate, sources, top, parameters)


class Verilator:
    """A core and its bench, built in `scratch`. It runs in `folder`.

    `optimize` pays for itself from about a million clocks.
    """

    name = "verilator"

    def __init__(
        self, bench: Bench, sources: Sources, scratch: Path, folder: Path, *, optimize: bool
    ) -> None:
        self.log = ""
        self.power_up = "random bits"
        self.plusargs: list[str] = []
        self._layout = bench.layout
        self._sources = sources
        self._scratch = scratch
        self._folder = folder
        (scratch / "bench.v").write_text(bench.verilog(), encoding="utf-8")
        (scratch / verilator_make.MAIN).write_text(resource("shell.cpp"), encoding="utf-8")
        self._program = self._build("plain", [], optimize=optimize)

    def run(self, script: Script, wave: Wave | None = None) -> None:
        program = self._traced_program if wave else self._program
        unknowns = [f"+verilator+rand+reset+{_POWER_UPS[self.power_up]}", "+verilator+seed+1"]
        self.log = serve(
            [program, *unknowns, *self.plusargs],
            script,
            layout=self._layout,
            scratch=self._scratch,
            folder=self._folder,
            wave=wave,
        )

    @cached_property
    def _traced_program(self) -> Path:
        return self._build("traced", ["--trace"], optimize=False)

    def _build(self, name: str, more_options: list[str], *, optimize: bool) -> Path:
        output = self._scratch / name
        shutil.rmtree(output, ignore_errors=True)
        options = [
            *("--cc", "--exe", verilator_make.MAIN, "--Mdir", name, "-O3"),
            *("--prefix", verilator_make.PREFIX, "--top-module", "fixfilt_bench"),
            *("--x-assign", "unique", "--x-initial", "unique"),
            "--no-MMD",  # That would put the paths of the user's files into a makefile.
            *more_options,
        ]
        _verilate(self._sources, ["bench.v"], self._scratch, options)
        version = _version_line()
        for file in (f"{verilator_make.PREFIX}.mk", f"{verilator_make.PREFIX}.h"):
            if not (output / file).exists():
                raise ToolError(f"{version} wrote no {file}. Install {PACKAGE} again.")
        return verilator_make.build(output, _root(), [version, *options], optimize=optimize)
