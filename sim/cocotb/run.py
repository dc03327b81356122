"""Run the cocotb tests in `axi_bench.py` on a design's core, in Icarus Verilog.

python sim/cocotb/run.py [SPEC]
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

import fixfilt

SENSOR = Path(__file__).parents[2] / "hdl" / "sensor.toml"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("spec", type=Path, nargs="?", default=SENSOR, help="a spec or a lock file")
    parser.add_argument("--verilog", type=Path, help="a core to test in place of a fresh one")
    parser.add_argument("--frames", type=int, default=1000, help="input frames in each test")
    options = parser.parse_args()
    if not shutil.which("iverilog"):
        parser.error("iverilog is not on PATH. Install Icarus Verilog.")
    design = fixfilt.load(options.spec)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        core = folder / "core.v"
        lock = folder / "design.lock.json"
        core.write_text(options.verilog.read_text() if options.verilog else design.verilog())
        design.save(lock)
        runner = get_runner("icarus")
        where = {"hdl_toplevel": design.name, "build_dir": folder}
        runner.build(sources=[core], timescale=("1ns", "1ps"), **where)
        variables = {"FIXFILT_DESIGN": str(lock), "FIXFILT_FRAMES": str(options.frames)}
        tests, failed = get_results(runner.test("axi_bench", extra_env=variables, **where))
    return 1 if failed or not tests else 0


if __name__ == "__main__":
    sys.exit(main())
