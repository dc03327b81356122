"""Verilog through Yosys and nextpnr, out of context."""

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.names import check_module_name
from fixfilt.hdl.synth import nextpnr, yosys
from fixfilt.hdl.synth.families import count, family
from fixfilt.hdl.synth.result import Route, Synthesis
from fixfilt.hdl.verilog import to_verilog


def synthesize(
    datapath: Datapath, target: str = "ecp5", *, seeds: Iterable[int] = (1,)
) -> Synthesis:
    """Synthesize a design's Verilog, and place and route it once for each seed."""
    chip = family(target)
    goal = datapath.target
    result = synthesize_verilog(
        to_verilog(datapath), datapath.name, target, seeds=seeds, clock=goal.clock
    )
    if result.dsps and goal.dsp_width > chip.dsp_width:
        advice = f"The multipliers here are {chip.dsp_width} bits wide: set dsp_width in [target]."
        result = replace(result, notes=(*result.notes, advice))
    return result


def synthesize_verilog(
    verilog: str,
    top: str,
    target: str = "ecp5",
    *,
    seeds: Iterable[int] = (1,),
    clock: float | None = None,
) -> Synthesis:
    """The same for any module with one clock, `clk`. With no seed, nothing is placed."""
    if not isinstance(seeds, Iterable):
        raise InputError(f"seeds = {seeds!r}. Give the seeds themselves, as seeds=(1, 2, 3).")
    chip = family(target)
    seeds = tuple(seeds)
    check_module_name(top)
    for seed in seeds:
        if not isinstance(seed, int) or not 0 <= seed < (1 << 31):
            raise InputError(f"seed {seed!r} is out of range. Use whole numbers from 0.")
    with tempfile.TemporaryDirectory(prefix="fixfilt-") as scratch:
        folder = Path(scratch)
        # First, so that a missing router costs no wait.
        router = [nextpnr.version(chip, folder)] if chip.router else []
        mapped = yosys.map_to_cells(verilog, top, chip, folder)
        cells = mapped.cells
        routes: tuple[Route, ...] = ()
        if router:
            logic, routes = nextpnr.place_and_route(chip, folder, seeds, needs_clock=bool(clock))
        else:
            logic = count(cells, chip.logic)
    notes = list(mapped.notes)
    if routes and count(cells, chip.untimed):
        notes.append(
            f"nextpnr does not time the inside of {chip.untimed}: it takes its ports for "
            "registers. The true clock can be lower, so leave a margin."
        )
    return Synthesis(
        name=top,
        target=target,
        device=chip.device,
        logic=logic,
        logic_unit=chip.logic_unit,
        flip_flops=count(cells, chip.flip_flops),
        dsps=count(cells, chip.dsps),
        block_rams=count(cells, chip.block_rams),
        lut_rams=count(cells, chip.lut_rams),
        cells=cells,
        routes=routes,
        required_mhz=clock / 1e6 if clock else None,
        notes=tuple(notes),
        tools=(mapped.version, *router),
        netlist=mapped.verilog,
    )
