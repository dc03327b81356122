"""A core in a simulator, ready to be played to."""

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
from fixfilt.verify.port_map import generated_port_map
from fixfilt.verify.result import Timing
from fixfilt.verify.simulators import icarus, verilator
from fixfilt.verify.simulators.bench import Bench, Simulator, Sources


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="fixfilt-") as name:
        yield Path(name)


def _patience(datapath: Datapath, clocks: int) -> int:
    """How long to wait for a core that takes `clocks` over a sample, and may clear a RAM first."""
    return 4096 + 4 * (clocks + delay_line_span(datapath) * datapath.channels)


@dataclass(frozen=True, kw_only=True)
class Subject:
    """What is verified. Without `sources` it exists only in Amaranth."""

    datapath: Datapath
    bench: Bench
    sources: Sources | None
    scratch: Path
    folder: Path
    """Where the simulation runs, and so where $readmemh looks."""
    alignment: Alignment | None
    """Known only for the generated core."""

    def start(self, name: str, *, long: bool = False) -> Simulator:
        """Compile it for one simulator."""
        if name == "amaranth" or self.sources is None:
            from fixfilt.hdl.axi import AxiCore
            from fixfilt.verify.simulators.pysim import Amaranth

            return Amaranth(self.bench, lambda: AxiCore(self.datapath))
        if name == "icarus":
            return icarus.Icarus(self.bench, self.sources, self.scratch, self.folder)
        return verilator.Verilator(
            self.bench, self.sources, self.scratch, self.folder, optimize=long
        )


def own_core(datapath: Datapath, simulator: str, verilog: str | None, scratch: Path) -> Subject:
    """The core that fixfilt generates, or `verilog` in its place."""
    from fixfilt.hdl.plan import plan
    from fixfilt.hdl.verilog import to_verilog

    planned, sources = plan(datapath), None
    if simulator != "amaranth":
        text = to_verilog(datapath) if verilog is None else verilog
        (scratch / "core.v").write_text(text, encoding="utf-8")
        sources = Sources((Path("core.v"),))
    wait = _patience(datapath, planned.startup + planned.latency + planned.clocks_per_sample)
    return Subject(
        datapath=datapath,
        bench=Bench(generated_port_map(datapath), wait),
        sources=sources,
        scratch=scratch,
        folder=scratch,
        alignment=Alignment(
            Timing(latency=planned.latency),
            clocks_per_sample=planned.clocks_per_sample,
            startup=planned.startup,
        ),
    )


def users_core(datapath: Datapath, simulator: str, dut: Dut, scratch: Path) -> Subject:
    """`dut`, with its ports as `simulator` reads them."""
    defines = (name if text is None else f"{name}={text}" for name, text in dut.defines.items())
    sources = Sources(*dut.sources(), tuple(defines))
    parameters = {name: literal(value) for name, value in dut.parameters.items()}
    read_top = icarus.read_top if simulator == "icarus" else verilator.read_top
    port_map = connect(datapath, dut, *read_top(sources, dut.top, parameters, scratch))
    clocks = (dut.latency or 0) + port_map.spacing + datapath.output_count(1) * datapath.channels
    return Subject(
        datapath=datapath,
        bench=Bench(port_map, _patience(datapath, clocks)),
        sources=sources,
        scratch=scratch,
        folder=Path.cwd(),
        alignment=None,
    )
