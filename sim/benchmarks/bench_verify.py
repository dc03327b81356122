"""Speed and memory of `verify` in Verilator, against Amaranth's simulator in the same run.

python sim/benchmarks/bench_verify.py [SAMPLES]

Each case runs in a process of its own, and its time is the CPU time of that process and of all
the programs that it starts, from the call of `verify` on.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from amaranth.sim import Simulator

import fixfilt
from fixfilt.verify.run import verify

SAMPLES = 10_000_000
AMARANTH_SAMPLES = 8_000


def design():
    """Four DF1 sections in parallel hardware: elliptic, order 8, 18-bit coefficients and state."""
    stage = {"type": "lowpass", "family": "elliptic", "order": 8, "cutoff": 4800}
    stage |= {"ripple_db": 0.5, "attenuation_db": 70}
    stage |= {"form": "df1", "coefficients": "s18/16", "state": "s18/15"}
    target = {"architecture": "parallel"}
    return fixfilt.create(stage, sample_rate=48000, input="s16/15", target=target)


def amaranth_pace():
    """Its best case: the bare core, a sample in every clock, and its start left out."""
    core, seconds = design().core(), []
    codes = np.random.default_rng(0).integers(-(2**14), 2**14, AMARANTH_SAMPLES).tolist()

    async def bench(context):
        context.set(core.i.valid, 1)
        context.set(core.o.ready, 1)
        start, tick = time.process_time(), context.tick().sample(core.o.payload)
        for code in codes:
            context.set(core.i.payload, code)
            await tick
        seconds.append(time.process_time() - start)

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return len(codes) / seconds[0]


def measure(samples):
    core = design()
    start, wall = sum(os.times()[:4]), time.perf_counter()
    result = verify(core, simulator="verilator", samples=int(samples))
    assert result.passed, result
    return {
        "samples": result.inputs,
        "cpu": sum(os.times()[:4]) - start,
        "wall": time.perf_counter() - wall,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def in_process(cache, samples):
    command = [sys.executable, __file__, "--one", str(samples)]
    environment = os.environ | {"FIXFILT_CACHE": cache}
    return json.loads(
        subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


def main(samples=SAMPLES):
    with tempfile.TemporaryDirectory() as cache:
        pace = amaranth_pace()
        print(f"Amaranth's simulator, with no checking at all, runs {pace:,.0f} samples/s.\n")
        print("| Verilator | Samples | CPU s | Wall s | Against Amaranth | Peak MB of Python |")
        print("|---|---|---|---|---|---|")
        cases = [("empty cache", samples), ("cached build", samples), ("cached build", 5 * samples)]
        for name, count in cases:
            run = in_process(cache, count)
            print(
                f"| {name} | {run['samples'] / 1e6:.1f} M | {run['cpu']:.1f} | {run['wall']:.1f} "
                f"| {run['samples'] / run['cpu'] / pace:.0f}× | {run['megabytes']:.0f} |"
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        main(*map(int, sys.argv[1:]))
