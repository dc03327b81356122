"""Prove the stream rules of each architecture, and that the shift-only filters cannot overflow.

Each proof is then run on a broken core, where it must find a trace that breaks the right rule.
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benches import overflow_bench, stream_bench
from faults import narrowed, rewired
from prover import prove

import fixfilt
from fixfilt.hdl.verilog import to_verilog

# What breaks each rule, as `faults.rewired` takes it.
FAULTS = {
    "valid_holds": {
        "m_axis_tvalid": "i_m_axis_tvalid && !held",
        "m_axis_tready": "m_axis_tready && !held",
    },
    "data_holds": {"m_axis_tdata": "i_m_axis_tdata ^ held"},
    "none_doubled": {"m_axis_tready": "m_axis_tready && !held"},
    "none_lost": {"s_axis_tvalid": "s_axis_tvalid && t != 3"},
    "never_hangs": {
        "s_axis_tvalid": "s_axis_tvalid && t < 3",
        "s_axis_tready": "i_s_axis_tready && t < 3",
    },
    "last_is_right": {"m_axis_tlast": "1"},
    # One sample is lost and another doubled, so the count stays right.
    "value_is_right": {"s_axis_tdata": "t == 3 ? previous : s_axis_tdata"},
}


def design_of(*stages, architecture="parallel", clock=None, **keys):
    target = {"architecture": architecture} | ({"clock": clock} if clock else {})
    return fixfilt.create(
        *stages, **{"name": "f", "sample_rate": 1000, "input": "s16/15", "target": target} | keys
    )


@dataclass(frozen=True)
class Streams:
    """All the rules of stream.v. The broken core breaks `rule`."""

    stages: list
    keys: dict
    rule: str
    recurrence: str | None = None

    def sources(self, broken):
        design = design_of(*self.stages, **self.keys)
        core = to_verilog(design)
        core = rewired(design, core, FAULTS[self.rule]) if broken else core
        return core, stream_bench(design, self.recurrence)


@dataclass(frozen=True)
class Overflow:
    """A module of shift_only.v. The broken core has too narrow an accumulator."""

    stage: dict
    keys: dict
    module: str
    registers: dict
    rule = "no_overflow"

    def sources(self, broken):
        # At this clock the loop is the core's first stage, and so steps with the input.
        design = design_of(self.stage, clock=1e6, **{"input": "s16/0"} | self.keys)
        design = narrowed(design, "s1_loop.s") if broken else design
        core = to_verilog(design)
        return core, overflow_bench(design, core, self.module, self.registers)


SECTION = [0.3, 0.55, 0.3, 1, -0.6, 0.35]
BIQUAD = {
    "type": "biquad",
    "sos": [SECTION],
    "form": "df1",
    "coefficients": "s18/16",
    "state": "s18/15",
}
CASCADE = BIQUAD | {"sos": [SECTION, SECTION]}
WRITABLE = BIQUAD | {"writable": True}
DECIMATOR = {"type": "cic_decimator", "order": 2, "rate": 4, "gain": "shift"}
INTERPOLATOR = {"type": "cic_interpolator", "order": 2, "rate": 2}
SERIAL = {"architecture": "serial"}
# Values are followed through cores so narrow that all their states can be listed.
PAIRS = BIQUAD | {"sos": [[1, 1, 0, 1, 0, 0]], "coefficients": "s3/0", "state": "u1/0"}
UNITY = PAIRS | {"sos": [[1, 0, 0, 1, 0, 0]]}
ONE_BIT = {"input": "u1/0", "rounding": "floor", "overflow": "wrap"}
FLOOR = {"rounding": "floor"}
WIDER_OUTPUT = {"rounding": "floor", "output": "s17/0"}
# The core's signal for each register of the modules in shift_only.v.
FIRST = {"s": "s", "y": "y"}
SECOND = {"i": "i", "s": "s", "f": "f"}
RINGING = {"alpha": "1/8", "beta": "1/2"}

PROOFS = {
    "parallel": Streams([CASCADE], {}, "data_holds"),
    "parallel-writable": Streams([WRITABLE], {"channels": 2}, "last_is_right"),
    "serial": Streams([CASCADE], SERIAL, "valid_holds"),
    "serial-writable": Streams([WRITABLE], SERIAL, "none_doubled"),
    "decimator": Streams([DECIMATOR | {"order": 4, "rate": 25}], {}, "none_lost"),
    "decimator-stereo": Streams([DECIMATOR], {"channels": 2}, "none_lost"),
    "decimator-rates": Streams([DECIMATOR | {"rates": [2, 4]}], {}, "none_doubled"),
    "interpolator": Streams([INTERPOLATOR], {"channels": 2}, "never_hangs"),
    "parallel-values": Streams([PAIRS], ONE_BIT, "value_is_right", "x + x1"),
    "serial-values": Streams([UNITY], ONE_BIT | SERIAL, "value_is_right", "x"),
    "decimator-values": Streams(
        [{"type": "cic_decimator", "order": 1, "rate": 2, "gain": "none"}],
        ONE_BIT | {"output": "u2/0"},
        "value_is_right",
        "x + x1",
    ),
    "lpf1": Overflow({"type": "lpf1", "alpha": "1/16"}, {}, "first_order #(.HALF_EVEN(1))", FIRST),
    "lpf2": Overflow(
        {"type": "lpf2", "alpha": "1/16"}, FLOOR, "first_order #(.BILINEAR(1))", FIRST | {"x": "x"}
    ),
    "dc-blocker": Overflow(
        {"type": "dc_blocker", "alpha": "1/16"},
        WIDER_OUTPUT,
        "first_order #(.BLOCKER(1))",
        FIRST | {"y": "m"},
    ),
    "lpf3": Overflow({"type": "lpf3"} | RINGING, WIDER_OUTPUT, "second_order", SECOND),
    "lpf6": Overflow(
        {"type": "lpf6"} | RINGING,
        WIDER_OUTPUT,
        "second_order #(.BILINEAR(1))",
        SECOND | {"x": "x"},
    ),
}


def check(name, folder):
    """Whether a proof holds and its broken core is caught, and a row of the table."""
    proof = PROOFS[name]
    right = prove(*proof.sources(broken=False), folder / name)
    wrong = prove(*proof.sources(broken=True), folder / f"{name}-broken")
    cells = [
        name,
        "proved" if right.proved else f"NOT PROVED {', '.join(sorted(right.broken))}",
        str(right.states or ""),
        ", ".join(sorted(wrong.broken)) or "NOT CAUGHT",
    ]
    return right.proved and proof.rule in wrong.broken, f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(PROOFS)}")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep logs and traces here")
    options = parser.parse_args()
    if unknown := set(options.names) - set(PROOFS):
        parser.error(f"there is no proof {min(unknown)}. Use one of: {', '.join(PROOFS)}.")
    print("| Proof | Result | States listed | The broken core breaks |\n|---|---|---:|---|")
    passed = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.names or PROOFS:
            good, row = check(name, options.keep or Path(scratch))
            passed.append(good)
            print(row, flush=True)
    return 0 if all(passed) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except fixfilt.ToolError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
