"""Verilator: the fastest, once built. Builds and the runtime's objects are cached."""

import hashlib
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from fixfilt.errors import InputError, ToolError
from fixfilt.hdl.ports import Port
from fixfilt.verify.simulators import store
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

PROGRAM = "verilator"
PACKAGE = "Verilator 5 and a C++ compiler (apt install verilator g++, or brew install verilator)"
_POWER_UPS = {"random bits": 2, "zeros": 0, "ones": 1}
"""What stands for X, and for a register that nothing has set."""
_LENIENT = ["-Wno-fatal", "-Wno-lint", "-Wno-style", "--no-timing"]
_FLAGS = ["-std=c++17", "-w", "-pthread", "-faligned-new", "-DVM_COVERAGE=0", "-DVM_SC=0"]
_INSTALL = "Install Verilator 5 and a C++ compiler (apt install verilator g++)."


def compiler() -> str | None:
    names = (os.environ.get("CXX"), "c++", "g++", "clang++")
    return next((found for name in names if name and (found := shutil.which(name))), None)


def check_installation() -> None:
    """Raise `ToolError` unless Verilator runs, is recent enough, and has a compiler."""
    _toolchain()


def _toolchain() -> tuple[str, Path, str]:
    """The compiler, Verilator's include folder, and text that changes when either does."""
    here, cxx = Path.cwd(), compiler()
    if cxx is None:
        raise ToolError(f"Verilator needs a C++ compiler, and none is on PATH. {_INSTALL}")
    about = run_tool(["verilator", "--version"], here, "verilator --version failed")
    if not (version := re.search(r"Verilator (\d+)\.", about)):
        raise ToolError(f"verilator --version printed {about.strip()!r}. {_INSTALL}")
    if int(version[1]) < 5:
        raise ToolError(f"{about.strip()} is too old. {_INSTALL}")
    root = run_tool(["verilator", "--getenv", "VERILATOR_ROOT"], here, "Verilator has no root")
    about += run_tool([cxx, "-dumpmachine"], here, f"{cxx} failed")
    about += run_tool([cxx, "--version"], here, f"{cxx} failed")
    return cxx, Path(root.strip()) / "include", about


def _digest(parts: Iterable[str | bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return digest.hexdigest()[:32]


def _listed(makefile: str, variable: str) -> list[str]:
    found = re.findall(rf"^{variable}_(?:FAST|SLOW) \+= \\\n((?:\t.*\n)*)", makefile, re.MULTILINE)
    return re.findall(r"\w+", " ".join(found))


def _plain_names(sources: Sources, scratch: Path) -> dict[Path, Path]:
    """Links in `scratch` for odd paths: Verilator expands $NAME, and cuts names at spaces."""
    links = {}
    for number, path in enumerate([*sources.files, *sources.folders]):
        if re.search(r"[\s$]", str(path)):
            link = Path(f"fixfilt_link{number}_{path.suffix if path in sources.files else ''}")
            with suppress(OSError):  # Not every system allows them.
                (scratch / link).unlink(missing_ok=True)
                (scratch / link).symlink_to(path)
                links[path] = link
    return links


def verilate(sources: Sources, own: list[str], scratch: Path, options: list[str]) -> str:
    """Run Verilator on our files `own` and `sources`. Returns the warnings."""
    links = _plain_names(sources, scratch)
    files, folders = (
        tuple(links.get(path, path) for path in paths) for paths in (sources.files, sources.folders)
    )
    linked = Sources(files, folders, sources.defines)
    command: list[str | Path] = [*_LENIENT, *options, *linked.options(), *own, *files]
    failure = "Verilator could not compile the core"
    try:
        return run_tool(["verilator", *command], scratch, failure)
    except ToolError as error:
        with suppress(ToolError):  # Older Verilog may use SystemVerilog's keywords as names.
            return run_tool(["verilator", "+1364-2005ext+v", *command], scratch, failure)
        message = str(error)
        for path, link in links.items():
            message = message.replace(str(link), str(path))
        raise CompileError(message) from None


def _tops(sources: Sources, scratch: Path) -> list[str]:
    """Verilator names the top modules only if there are several, so it is given one more."""
    (scratch / "extra.v").write_text("module fixfilt_extra; endmodule\n", encoding="utf-8")
    warnings = verilate(sources, ["extra.v"], scratch, ["--lint-only"])
    return sorted(set(re.findall(r"Top module '(.*)'", warnings)) - {"fixfilt_extra"})


def read_top(
    sources: Sources, top: str | None, parameters: Mapping[str, str], scratch: Path
) -> tuple[str, list[Port]]:
    """The name of the top module, and its ports with these parameters."""
    if top is None:
        if len(tops := _tops(sources, scratch)) != 1:
            raise no_such_top(tops, None)
        (top,) = tops
    options = ["--cc", "--prefix", "Vports", "--Mdir", "ports", "--top-module", top]
    try:
        verilate(sources, [], scratch, options + [f"-G{n}={v}" for n, v in parameters.items()])
    except ToolError as error:
        if re.search(r"--top-module .* not found", str(error)):
            raise no_such_top(_tops(sources, scratch), top) from None
        if missing := re.search(r"not found in the design: (.*)", str(error)):
            raise InputError(f"{top} has no parameter {missing[1]}. Check its name.") from None
        raise
    header = (scratch / "ports" / "Vports.h").read_text(encoding="utf-8")
    return top, [
        Port(_unmangled(name), "input" if way == "IN" else "output", abs(int(high) - int(low)) + 1)
        for way, name, high, low in re.findall(
            r"VL_(IN|OUT)(?:\d*|W)\(&?(\w+),(-?\d+),(-?\d+)", header
        )
    ]


def _unmangled(name: str) -> str:
    name = name.removeprefix("__SYM__")
    return re.sub(r"__0([0-9a-fA-F]{2})", lambda match: chr(int(match[1], 16)), name)


class Verilator:
    """`optimize` pays for itself from about a million clocks."""

    name = "verilator"

    def __init__(
        self, bench: Bench, sources: Sources, scratch: Path, folder: Path, *, optimize: bool
    ) -> None:
        self._bench, self._sources, self._scratch, self._folder = bench, sources, scratch, folder
        self._optimize = optimize
        self.log, self.power_up, self.plusargs = "", "random bits", list[str]()
        (scratch / "bench.v").write_text(bench.verilog(), encoding="utf-8")
        self._program = self._build(trace=False)

    def run(self, script: Script, wave: Wave | None = None) -> None:
        program = self._build(trace=True) if wave else self._program
        unknowns = [f"+verilator+rand+reset+{_POWER_UPS[self.power_up]}", "+verilator+seed+1"]
        self.log = serve(
            [program, *unknowns, *self.plusargs],
            script,
            layout=self._bench.layout,
            scratch=self._scratch,
            folder=self._folder,
            wave=wave,
        )

    def _build(self, trace: bool) -> Path:
        cxx, include, toolchain = _toolchain()
        objects = self._scratch / ("traced" if trace else "plain")
        options = ["--cc", "--prefix", "Vbench", "--top-module", "fixfilt_bench", "-O3"]
        options += ["--x-assign", "unique", "--x-initial", "unique", "--Mdir", objects.name]
        verilate(self._sources, ["bench.v"], self._scratch, options + ["--trace"] * trace)

        # Make is left out: it cannot build in a folder with a space in its name.
        makefile = (objects / "Vbench_classes.mk").read_text(encoding="utf-8")
        flags = [*_FLAGS, f"-DVM_TRACE={trace:d}", f"-I{include}", f"-I{include / 'vltstd'}"]

        def compiled(name: str, text: str, more: Callable[[], list[str | Path]]) -> store.Maker:
            def make(target: Path) -> None:
                (objects / name).write_text(text, encoding="utf-8")
                command = [cxx, *flags, name, *more(), "-o", target]
                run_tool(command, objects, "The C++ compiler failed on Verilator's output")

            return make

        def runtime() -> Path:
            text = "".join(f'#include "{name}.cpp"\n' for name in _listed(makefile, "VM_GLOBAL"))
            make = compiled("runtime.cpp", text, lambda: ["-c", "-O0"])
            return store.fetch(f"runtime-{_digest([toolchain, text, *flags])}.o", make, objects)

        units = _listed(makefile, "VM_CLASSES") + _listed(makefile, "VM_SUPPORT")
        text = "".join(f'#include "{name}.cpp"\n' for name in units) + resource("shell.cpp")
        level = "-O1" if self._optimize and not trace else "-O0"
        # The key is the generated code, so it covers every include, define and parameter.
        generated = sorted(path for path in objects.iterdir() if path.suffix in (".cpp", ".h"))
        key = _digest([toolchain, text, level, *flags, *(path.read_bytes() for path in generated)])
        name = f"bench-{key}{'.exe' if sys.platform == 'win32' else ''}"
        return store.fetch(name, compiled("all.cpp", text, lambda: [level, runtime()]), objects)
