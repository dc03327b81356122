"""Finding a core's top module and its ports, as a simulator elaborates them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fixfilt.errors import InputError
from fixfilt.hdl.ports import Port
from fixfilt.verify.simulators.bench import CompileError, Sources


@dataclass(frozen=True)
class TopModule:
    ports: list[Port]
    """The inputs and outputs that are vectors of bits. Any others stay unconnected."""
    parameters: list[str]


@dataclass(frozen=True)
class Hierarchy:
    tops: dict[str, TopModule]
    """The modules that no other one instantiates."""
    names: set[str]
    """Of all modules."""


Elaborate = Callable[[Sources, str | None, Mapping[str, str]], Hierarchy]
"""Elaborates sources from a top module, or from all, with these values of its parameters."""

_PROBE_TEXT = """\
module probe_child(input a); endmodule
module probe #(parameter WIDTH = 3) (input clk, input signed [WIDTH:1] x, output [0:69] y);
  localparam LOCAL = 1;
  wire inner = clk;
  probe_child child(inner);
endmodule
"""
_PROBE_PORTS = [Port("clk", "input", 1), Port("x", "input", 5), Port("y", "output", 70)]
_PROBE = Hierarchy({"probe": TopModule(_PROBE_PORTS, ["WIDTH"])}, {"probe", "probe_child"})


def check_reader(elaborate: Elaborate, scratch: Path) -> None:
    """Raise `ValueError` unless `elaborate` reads a known module correctly.

    No simulator promises a stable format for its description of a design. If one changes, this
    keeps a core from being connected by a wrong or empty list of ports.
    """
    (scratch / "probe.v").write_text(_PROBE_TEXT, encoding="utf-8")
    try:
        found = elaborate(Sources((Path("probe.v"),)), "probe", {"WIDTH": "5"})
    except CompileError as error:  # The tool is at fault, not the user's core.
        raise ValueError(f"it rejects a known module. {error}") from None
    if found != _PROBE:
        raise ValueError("the ports of a known module come out wrong")


def find_top(
    elaborate: Elaborate, sources: Sources, top: str | None, parameters: Mapping[str, str]
) -> tuple[str, list[Port]]:
    """The name of the top module, and its ports with these parameters."""
    if top is None:
        hierarchy = elaborate(sources, None, {})
        if len(hierarchy.tops) != 1:
            raise _no_such_top("it is unclear which is the core", hierarchy)
        (top,) = hierarchy.tops
    try:
        module = elaborate(sources, top, parameters).tops[top]
    except CompileError:
        # The wording of errors differs between versions, so look for a wrong name by elaborating
        # without it. If every name is right, the first error stands.
        with suppress(CompileError):
            _check_parameters(top, elaborate(sources, top, {}).tops[top], parameters)
        with suppress(CompileError):
            hierarchy = elaborate(sources, None, {})
            if top not in hierarchy.names:
                raise _no_such_top(f"there is no module {top!r}", hierarchy) from None
        raise
    _check_parameters(top, module, parameters)
    return top, module.ports


def _no_such_top(problem: str, hierarchy: Hierarchy) -> InputError:
    tops = ", ".join(sorted(hierarchy.tops)) or "none"
    return InputError(f"{problem}. Name it with --top. The files' top modules are: {tops}.")


def _check_parameters(name: str, module: TopModule, parameters: Mapping[str, str]) -> None:
    for parameter in parameters:
        if parameter not in module.parameters:
            known = ", ".join(module.parameters) or "none"
            message = f"{name} has no parameter {parameter}. Its parameters are: {known}."
            raise InputError(message) from None
