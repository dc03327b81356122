"""Compiling Verilator's C++ with the makefile that Verilator writes, and caching the results.

The makefile is run and never read. It is steered by the variables that Verilator's manual lists.
"""

import hashlib
import os
import re
import shlex
import shutil
import sys
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fixfilt.errors import ToolError
from fixfilt.process import excerpt, run_tool
from fixfilt.verify.simulators import store

PREFIX = "Vbench"
"""Of the model's class, its makefile and the program."""
MAIN = "shell.cpp"

_INSTALL = "Install a C++ compiler and GNU Make (apt install g++ make)."
_EXECUTABLE = ".exe" if sys.platform == "win32" else ""
_COMPILERS = ("c++", "g++", "clang++")
# A makefile that calls fixfilt, or an activated environment, sets these for builds of its own.
_FOREIGN_VARIABLES = re.compile(
    r"(GNU)?MAKEFLAGS|MFLAGS|MAKEFILES|(USER_)?(CXXFLAGS|CPPFLAGS|LDFLAGS|LDLIBS)"
    r"|LOADLIBES|LIBS|OPT|VPATH|VM_\w+"
)
_MAKEFILE = f"""\
include {PREFIX}.mk
fixfilt_compiler:
\t@$(CXX) -dumpmachine && $(CXX) --version && command -v $(AR)
"""


def make_program() -> str:
    """GNU Make, found as `verilator --build` finds it."""
    if not (found := shutil.which(os.environ.get("MAKE") or "make")):
        raise ToolError(f"Verilator needs make, and it is not on PATH. {_INSTALL}")
    return str(Path(found).absolute())


def _digest(parts: Iterable[str | bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return digest.hexdigest()[:32]


def _in_recipe(program: str) -> str:
    """A path as the value of a variable that make expands and hands to the shell."""
    return shlex.quote(str(Path(program).absolute())).replace("$", "$$")


class _Make:
    """Make in the folder of Verilator's output, with a C++ compiler that works."""

    def __init__(self, folder: Path, root: Path) -> None:
        self._folder = folder
        (folder / "fixfilt.mk").write_text(_MAKEFILE, encoding="utf-8")
        self._variables = {
            # Verilator's makefile stops if this has a space in it, since make cannot handle such
            # paths. It sees none: every path that it is given is relative or plain.
            "CURDIR": ".",
            "VERILATOR_ROOT": self._plain(root),
            "PYTHON3": _in_recipe(sys.executable),
            "VM_PARALLEL_BUILDS": "0",  # One file compiles sooner than many small ones.
            "OPT_GLOBAL": "-O0",
        }
        self.compiler = self._choose_compiler()
        """Text that differs between compilers."""

    def run(self, *arguments: str) -> str:
        variables = [f"{name}={value}" for name, value in self._variables.items()]
        inherited = os.environ.items()
        return run_tool(
            [make_program(), "--silent", "-f", "fixfilt.mk", *variables, *arguments],
            self._folder,
            failure="make failed on Verilator's output. Check the C++ compiler, name another in "
            "CXX, or use --sim icarus. It printed",
            environment={k: v for k, v in inherited if not _FOREIGN_VARIABLES.fullmatch(k)},
        )

    def _plain(self, root: Path) -> str:
        if re.fullmatch(r"[\w./+@-]+", root.as_posix()):
            return root.as_posix()
        link = self._folder / "verilator_root"
        with suppress(OSError):  # Not every system allows links. Then make says what is wrong.
            link.symlink_to(root)
        return link.name

    def _choose_compiler(self) -> str:
        """Take $CXX; or else the compiler that Verilator was configured with; or else any."""
        chosen = shutil.which(os.environ.get("CXX", ""))
        if not chosen:
            try:
                return self.run("fixfilt_compiler")
            except ToolError as error:
                chosen = next(filter(None, map(shutil.which, _COMPILERS)), None)
                if not chosen:
                    raise ToolError(f"Verilator has no C++ compiler. {_INSTALL} {error}") from None
        self._variables["CXX"] = self._variables["LINK"] = _in_recipe(chosen)
        if shutil.which("ar"):
            self._variables["AR"] = "ar"
        return self.run("fixfilt_compiler")


def build(folder: Path, root: Path, settings: list[str], *, optimize: bool) -> Path:
    """The program for the C++ that Verilator wrote to `folder`, from the cache or compiled now.

    `root` is VERILATOR_ROOT, and `settings` is Verilator's version and options. Besides programs,
    the cache holds the object files that cores share: Verilator's runtime library, and our main
    file. So for a new core, only the core itself is compiled.
    """
    make = _Make(folder, root)
    level = "-O1" if optimize else "-O0"
    built = folder / f"{PREFIX}{_EXECUTABLE}"

    def compile_once() -> None:
        if built.exists():
            return
        printed = make.run(f"-j{os.cpu_count() or 1}", f"OPT_FAST={level}", f"OPT_SLOW={level}")
        if not built.exists():
            raise ToolError(f"make built no program. {_INSTALL} It printed:\n{excerpt(printed)}")

    def share_objects(name: str, pattern: str) -> None:
        """Put cached object files in `folder`, where make finds them up to date; or cache them."""

        def pack(target: Path) -> None:
            compile_once()
            with zipfile.ZipFile(target, "w") as archive:
                for path in folder.glob(pattern):
                    archive.write(path, path.name)

        packed = store.fetch(f"{name}.zip", pack, folder)
        if not built.exists():
            # Make compiles whatever is missing, so a damaged archive only costs time.
            with suppress(zipfile.BadZipFile), zipfile.ZipFile(packed) as archive:
                if archive.testzip() is None:
                    archive.extractall(folder)

    runtime_key = _digest([str(root), make.compiler, *settings])
    main = [(folder.parent / MAIN).read_bytes(), (folder / f"{PREFIX}.h").read_bytes()]
    main_key = _digest([runtime_key, level, *main])
    # The generated code covers every include, define and parameter.
    generated = sorted(path for path in folder.iterdir() if path.suffix in (".cpp", ".h"))
    program_key = _digest([main_key, *(path.read_bytes() for path in generated)])

    def link(target: Path) -> None:
        share_objects(f"runtime-{runtime_key}", "verilated*.o")
        share_objects(f"main-{main_key}", f"{Path(MAIN).stem}.o")
        compile_once()
        built.replace(target)

    program = store.fetch(f"bench-{program_key}{_EXECUTABLE}", link, folder)
    _check_starts(program)
    return program


def _check_starts(program: Path) -> None:
    """A program that cannot start would otherwise be reported as a core that hangs."""
    failure = (
        "The program that Verilator built does not start. Check the C++ compiler and its "
        f"libraries, and delete {store.folder()}. It printed"
    )
    printed = run_tool([program, "+fixfilt_check=1"], program.parent, failure=failure)
    if "@fixfilt ready" not in printed:
        raise ToolError(f"{failure}:\n{excerpt(printed)}")
