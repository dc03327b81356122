"""Area and routed clock of four reference cores on ECP5, against their targets.

    python sim/benchmarks/bench_area.py [ROW ...] [--seeds N] [--path]

Prints the table of docs/synthesis.md, and exits with 1 if a target is missed.
"""

import argparse
import sys
from dataclasses import dataclass

from scipy import signal

import fixfilt
from fixfilt.hdl.plan import plan
from fixfilt.hdl.synth import synthesize

ELLIPTIC = {
    "type": "biquad",
    "sos": signal.ellip(8, 0.5, 70, 0.1, fs=1, output="sos").tolist(),
    "form": "df1",
    "coefficients": "s18/16",
    "state": "s18/15",
}
CIC = {"type": "cic_decimator", "order": 4, "rate": 25, "prune": True, "gain": "shift"}
UNITS = {"logic": "logic", "flip_flops": "FF", "dsps": "DSP", "clocks": "clocks"}


@dataclass(frozen=True)
class Row:
    title: str
    stage: dict
    keys: dict
    most: dict[str, int]
    least_mhz: int = 0

    def design(self):
        return fixfilt.create(self.stage, name="bench", sample_rate=1, input="s16/15", **self.keys)

    def measure(self, seeds=3):
        """The synthesis, and the figures that the targets speak of."""
        design = self.design()
        result = synthesize(design, "ecp5", seeds=range(1, seeds + 1))
        return result, result.as_dict() | {"clocks": plan(design).clocks_per_sample}

    def misses(self, figures):
        missed = [UNITS[key] for key, most in self.most.items() if figures[key] > most]
        if figures["mhz"] and figures["mhz"] < self.least_mhz:
            missed.append("MHz")
        return missed

    def target(self):
        limits = [
            f"≤ {most} {UNITS[key]}" if most else f"0 {UNITS[key]}"
            for key, most in self.most.items()
        ]
        if self.least_mhz:
            limits.append(f"≥ {self.least_mhz} MHz")
        return ", ".join(limits)


ROWS = {
    "cic": Row(
        "CIC decimator, order 4, rate 25, pruned",
        CIC,
        {"rounding": "floor"},
        {"logic": 255, "flip_flops": 290},
        255,
    ),
    "serial": Row(
        "Four DF1 sections, serial",
        ELLIPTIC,
        {"target": {"architecture": "serial"}},
        {"dsps": 1, "logic": 400, "clocks": 28},
        120,
    ),
    "parallel": Row(
        "Four DF1 sections, parallel",
        ELLIPTIC,
        {"target": {"architecture": "parallel"}},
        {"dsps": 14, "logic": 1288},
        75,
    ),
    "lpf1": Row(
        "LPF1, α = 1/256",
        {"type": "lpf1", "alpha": "1/256"},
        {"rounding": "floor"},
        {"dsps": 0, "logic": 70},
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--seeds", type=int, default=3, help="route with seeds 1 to this")
    parser.add_argument("--path", action="store_true", help="print cells and the critical path")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}. Use {', '.join(ROWS)}.")
    print("| Core | Logic | FF | DSP | Block RAM | MHz (range) | Clocks a sample | Target | Met |")
    print("|---|--:|--:|--:|--:|--:|--:|---|---|")
    failed = False
    for name in options.rows or ROWS:
        row = ROWS[name]
        result, figures = row.measure(options.seeds)
        each = [route.mhz for route in result.routes]
        mhz = f"{result.mhz:.0f} ({min(each):.0f}-{max(each):.0f})" if each else "not routed"
        missed = row.misses(figures)
        failed |= bool(missed)
        sizes = (result.logic, result.flip_flops, result.dsps, result.block_rams)
        met = f"no: {', '.join(missed)}" if missed else "yes"
        cells = (row.title, *sizes, mhz, figures["clocks"], row.target(), met)
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
        if options.path:
            print(f"    {result.cells}")
            for hop in result.critical_path:
                print(f"    {hop.arrival_ns:6.2f} ns  {hop.net}")
    print(f"\nMeasured with {' and '.join(result.tools)}.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
