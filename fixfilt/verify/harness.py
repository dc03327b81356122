"""A core with a bench wired to its ports: all that a simulator needs to compile it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fixfilt.analysis.stimulus.lengths import delay_line_span
from fixfilt.fixed.datapath import Datapath
from fixfilt.verify.bench.scoreboard import Alignment
from fixfilt.verify.dut.dut import Dut, literal
from fixfilt.verify.dut.port_detection import connect
from fixfilt.verify.findings import Timing
from fixfilt.verify.port_map import generated_port_map
from fixfilt.verify.simulators import icarus, verilator
from fixfilt.verify.simulators.bench import Bench, Simulator, Sources


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="fixfilt-") as name:
        yield Path(name)


@dataclass(frozen=True, kw_only=True)
class Harness:
    """The core under test, its bench, and the design that it should implement."""

    datapath: Datapath
    bench: Bench
    sources: Sources | None
    """None if the core exists only in Amaranth."""
    scratch: Path
    working_folder: Path
    """Where the simulation runs, and so where $readmemh looks."""
    dut: Dut | None = None
    """The user's description, for a user's own core."""
    alignment: Alignment | None = None
    """Known in advance only for the generated core."""

    def compile(self, simulator: str, *, optimize: bool = False) -> Simulator:
        """Build it in the simulator of that name. An optimized build pays off in a long run."""
        if simulator == "amaranth" or self.sources is None:
            from fixfilt.hdl.axi import AxiCore
            from fixfilt.verify.simulators.pysim import Amaranth

            return Amaranth(self.bench, lambda: AxiCore(self.datapath))
        if simulator == "icarus":
            return icarus.Icarus(self.bench, self.sources, self.scratch, self.working_folder)
        return verilator.Verilator(
            self.bench, self.sources, self.scratch, self.working_folder, optimize=optimize
        )


def generated_harness(
    datapath: Datapath, simulator: str, verilog: str | None, scratch: Path
) -> Harness:
    """For the core that fixfilt generates, or for `verilog` in its place."""
    from fixfilt.hdl.plan import plan
    from fixfilt.hdl.verilog import to_verilog

    core = plan(datapath)
    sources = None
    if simulator != "amaranth":
        text = to_verilog(datapath) if verilog is None else verilog
        (scratch / "core.v").write_text(text, encoding="utf-8")
        sources = Sources((Path("core.v"),))
    timeout = _timeout(datapath, core.startup + core.latency + core.clocks_per_sample)
    return Harness(
        datapath=datapath,
        bench=Bench(generated_port_map(datapath), timeout),
        sources=sources,
        scratch=scratch,
        working_folder=scratch,
        alignment=Alignment(
            Timing(latency=core.latency),
            clocks_per_sample=core.clocks_per_sample,
            startup=core.startup,
        ),
    )


def dut_harness(datapath: Datapath, simulator: str, dut: Dut, scratch: Path) -> Harness:
    """For a user's core, with its ports as `simulator` reads them."""
    defines = (name if text is None else f"{name}={text}" for name, text in dut.defines.items())
    sources = Sources(*dut.sources(), tuple(defines))
    parameters = {name: literal(value) for name, value in dut.parameters.items()}
    read_top = icarus.read_top if simulator == "icarus" else verilator.read_top
    port_map = connect(datapath, dut, *read_top(sources, dut.top, parameters, scratch))
    clocks = (dut.latency or 0) + port_map.spacing + datapath.output_count(1) * datapath.channels
    return Harness(
        datapath=datapath,
        bench=Bench(port_map, _timeout(datapath, clocks)),
        sources=sources,
        scratch=scratch,
        working_folder=Path.cwd(),
        dut=dut,
    )


def _timeout(datapath: Datapath, clocks: int) -> int:
    """How long to wait for a core that takes `clocks` for a sample, and may clear a RAM first."""
    return 4096 + 4 * (clocks + delay_line_span(datapath) * datapath.channels)
