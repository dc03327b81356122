"""Running nextpnr, and reading its JSON reports."""

import json
import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from fixfilt.errors import InputError, ToolError
from fixfilt.hdl.synth.families import Family
from fixfilt.hdl.synth.result import Hop, Route
from fixfilt.hdl.synth.tools import find_tool, reading
from fixfilt.hdl.synth.yosys import NETLIST
from fixfilt.process import run_tool

# What Yosys appends to the name of a net to name its neighbours.
_DERIVED = re.compile(r"(_(SB|TRELLIS|LUT4|CCU2C|PFUMX|L6MUX21|MULT18X18D|DP16KD)_|\$).*")


def version(chip: Family, folder: Path) -> str:
    printed = run_tool([find_tool(chip.router[0]), "--version"], folder)
    found = re.search(r"Version (?:nextpnr-)?([^)]+)", printed)
    return f"nextpnr {found[1]}" if found else "nextpnr"


def place_and_route(
    chip: Family, folder: Path, seeds: Sequence[int], *, needs_clock: bool
) -> tuple[int, tuple[Route, ...]]:
    """The logic cells of the netlist in `folder` after packing, and a route for each seed.

    With `needs_clock`, a report that gives no clock is an error: it could not miss the target.
    """
    options = [f"--seed={seed}" for seed in seeds] or ["--pack-only"]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        try:
            paths = list(pool.map(partial(_run, chip, folder), options, range(len(options))))
        finally:
            pool.shutdown(cancel_futures=True)
    with reading("the report", chip.router[0]):
        reports = [json.loads(path.read_bytes()) for path in paths]
        logic = reports[0]["utilization"][chip.logic]["used"]
        if logic < 1:
            raise ValueError(f"it counts no {chip.logic}")
        routes = tuple(map(_route, seeds, reports))
        if any(not route.mhz and (needs_clock or route.critical_path) for route in routes):
            raise ValueError("it gives no frequency for the clock")
    return logic, routes


def _run(chip: Family, folder: Path, option: str, number: int) -> Path:
    """Run nextpnr once. Returns the path of its report."""
    name, *device = chip.router
    report = folder / f"report{number}.json"
    log = folder / f"route{number}.log"
    files = ["--json", NETLIST, "--report", report.name, "--log", log.name]
    try:
        run_tool(
            [find_tool(name), *device, *files, "--timing-allow-fail", "--quiet", option], folder
        )
    except ToolError:
        if not (shortages := _shortages(log)):
            raise
        raise InputError(
            f"the core does not fit the {chip.device}: it needs {', '.join(shortages)}. "
            'Set architecture = "serial" in [target], or count cells without placing: --seeds 0.'
        ) from None
    return report


def _shortages(log: Path) -> list[str]:
    """The cells that the device has too few of. A failed run leaves a log, but no report."""
    printed = log.read_text(errors="replace") if log.exists() else ""
    rows = re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", printed)
    return [f"{used} {cell} of {limit}" for cell, used, limit in rows if int(used) > int(limit)]


def _route(seed: int, report: dict[str, Any]) -> Route:
    # A DSP block with no register appears as a second clock, named after a constant.
    clocks = [clock["achieved"] for name, clock in report["fmax"].items() if "clk" in name]
    register_to_register = [
        path["path"] for path in report["critical_paths"] if path["from"] == path["to"] != "<async>"
    ]
    longest: list[dict[str, Any]] = max(
        register_to_register, key=lambda path: sum(step["delay"] for step in path), default=[]
    )
    return Route(seed, round(min(clocks), 2) if clocks else None, _hops(longest))


def _hops(path: list[dict[str, Any]]) -> tuple[Hop, ...]:
    """The nets of a path. Yosys names most after a neighbour, and a run of those is one hop."""
    hops: list[Hop] = []
    arrival = 0.0
    for step in path:
        arrival += step["delay"]
        net = None  # The step is inside a cell.
        if "net" in step:
            net = _DERIVED.sub("", step["net"]) or "(unnamed)"
        if hops and net in (None, hops[-1].net):
            net = hops.pop().net
        if net:
            hops.append(Hop(net, round(arrival, 2)))
    return tuple(hops)
