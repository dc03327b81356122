"""How many faults do the standard stimuli catch?

python sim/mutation/study.py [DESIGN...] [--seed N]

Faults of a coefficient, a rounding mode or a clipping limit are put into the equations, and the
core is generated again. The others are put into the Verilog. One that survives is run again with
the thorough stimuli and another seed, and beside the sound core on random pins. If either shows a
difference, the standard stimuli have missed it.
"""

import argparse
import random
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from miter import Miter
from netlist import Netlist

import fixfilt
from fixfilt.analysis.bounds.error import bounds
from fixfilt.fixed.rewrite import with_equations
from fixfilt.fixed.rounding import ROUNDINGS
from fixfilt.hdl.verilog import to_verilog
from fixfilt.verify.bench.predictor import Predictor, at_rate
from fixfilt.verify.harness import generated_harness, scratch_folder
from fixfilt.verify.run import CLOCK_BUDGETS, SEARCH_BUDGETS
from fixfilt.verify.simulation import Simulation

HDL = Path(__file__).parents[2] / "hdl"
EQUATION_FAULTS = 4  # of each kind, in each design
NETLIST_FAULTS = 10


def create(*stages, **keys):
    return fixfilt.create(*stages, **({"sample_rate": 48000, "input": "s16/15"} | keys))


ELLIPTIC = {"type": "lowpass", "family": "elliptic", "order": 4, "cutoff": 4800}
ELLIPTIC |= {"ripple_db": 0.5, "attenuation_db": 60}
PEAK = {"type": "peaking", "frequency": 3000, "q": 2, "gain_db": 6, "writable": True}
DESIGNS = {
    "parallel, DSP blocks": lambda: create(
        ELLIPTIC | {"form": "df1", "coefficients": "s18/16", "state": "s18/17"},
        target={"architecture": "parallel", "multipliers": "dsp"},
    ),
    "parallel, shifts and adds": lambda: create(
        {"type": "highpass", "family": "butterworth", "order": 3, "cutoff": 500},
        rounding="half_away",
        overflow="symmetric",
        target={"architecture": "parallel", "multipliers": "logic"},
    ),
    "parallel, writable, stereo": lambda: create(
        PEAK, channels=2, target={"architecture": "parallel"}
    ),
    "parallel, no multiplier": lambda: fixfilt.load(HDL / "smoother.toml"),
    "serial, 8 channels": lambda: fixfilt.load(HDL / "mains_notch.toml"),
    "serial, writable": lambda: create(
        PEAK, PEAK | {"frequency": 8000}, target={"architecture": "serial"}
    ),
    "CIC, then serial": lambda: fixfilt.load(HDL / "sensor.toml"),
    "CIC, PDM, run-time rate": lambda: create(
        {"type": "cic_decimator", "order": 3, "rate": 12, "rates": [8, 12, 16]},
        input="pdm",
        output="s12/11",
    ),
    "CIC interpolator, I/Q": lambda: create(
        {"type": "cic_interpolator", "order": 3, "rate": 5}, channels=2
    ),
}


@dataclass
class Mutant:
    design: str
    kind: str
    description: str
    caught_by: str | None = None
    missed: bool = False


def with_equation(design, path, **changes):
    return with_equations(design, partial(replace, **changes), frozenset([path]))


def equation_faults(design, rng):
    """(kind, description, faulty design) for every site."""
    # A clipping limit that is proved out of reach is no site.
    safe = {
        path for path, node in bounds(design).nodes.items() if node.verdict == "cannot overflow"
    }
    if design.writable:  # The proof holds only for the present coefficients.
        safe = set()
    for block in design.blocks:
        for name, coefficient in block.coefficients.items():
            if coefficient.source != "rate":
                codes = {block.path(name): coefficient.code ^ 1}
                stages = tuple(stage.with_codes(codes) for stage in design.stages)
                yield "coefficient's last bit", block.path(name), replace(design, stages=stages)
        for total in block.sums:
            equation = total.equation
            path = block.path(equation.name)
            # The nearest modes are the hardest to tell apart.
            modes = [m for m in ROUNDINGS if m.startswith("half") == ("half" in equation.rounding)]
            for mode in rng.sample([m for m in modes if m != equation.rounding], 2):
                if total.denominator > 1 and ("half" not in mode or total.denominator % 2 == 0):
                    faulty = with_equation(design, path, rounding=mode)
                    yield "rounding mode", f"{path} is {mode}", faulty
            if equation.overflow != "wrap" and not total.always_fits and path not in safe:
                modes = ["saturate", "wrap"]
                if equation.format.signed:
                    modes.append("symmetric")
                for mode in (mode for mode in modes if mode != equation.overflow):
                    faulty = with_equation(design, path, overflow=mode)
                    yield "clipping limit", f"{path} is {mode}", faulty


def modelled(design, stimulus):
    """The model's output frames, with each swap exactly before its frame."""
    swaps = [update.frame for update in stimulus.updates if update.swap]
    (outputs,) = Predictor(design, stimulus.updates).run(stimulus.codes, swaps)
    return outputs.reshape(-1, design.channels)


def first_difference(design, faulty, stimuli):
    """The shortest start of a stimulus on which the two models differ."""
    found = []
    for stimulus in stimuli:
        if stimulus.cut is None:
            both = [at_rate(each, stimulus.rate) for each in (design, faulty)]
            right, wrong = (modelled(each, stimulus) for each in both)
            for output in np.flatnonzero((right != wrong).any(axis=1))[:1].tolist():
                frames = int(output / both[0].ratio) + 1
                updates = tuple(replace(u, exact=True) for u in stimulus.updates)
                found.append(replace(stimulus, codes=stimulus.codes[:frames], updates=updates))
    return min(found, key=lambda stimulus: stimulus.frames, default=None)


def equation_mutants(name, design, standard, thorough, rng):
    """The models say where to look, and Icarus shows that the faulty core fails there."""
    sites = list(equation_faults(design, rng))
    rng.shuffle(sites)
    taken = Counter()
    for kind, description, faulty in sites:
        taken[kind] += 1
        if taken[kind] <= EQUATION_FAULTS:
            mutant = Mutant(name, kind, description)
            if stimulus := first_difference(design, faulty, standard):
                with scratch_folder() as scratch:
                    harness = generated_harness(design, "icarus", to_verilog(faulty), scratch)
                    assert Simulation(harness, "icarus").check([stimulus]).failure, mutant
                mutant.caught_by = stimulus.name
            else:
                mutant.missed = first_difference(design, faulty, thorough) is not None
            yield mutant


def add_netlist_mutants(name, netlist, rng):
    """Add faults of each kind to `netlist`. Mutant k is the one that its switch k turns on."""
    registers = netlist.registers
    signals = [*registers, *netlist.wires]
    kinds = {
        "bit of a constant": (netlist.flip_constant, netlist.constants),
        "dropped top bit": (netlist.drop_top_bit, [s for s in signals if netlist.widths[s] > 2]),
        "stuck or inverted bit": (netlist.break_bit, signals),
        "missing reset": (netlist.drop_reset, [s for s, r in registers.items() if r.reset_line]),
        "ignored stall": (netlist.ignore_enable, [s for s, r in registers.items() if r.enable]),
    }
    return [
        Mutant(name, kind, add(site, rng))
        for kind, (add, sites) in kinds.items()
        for site in rng.sample(sites, min(len(sites), NETLIST_FAULTS))
    ]


def switches(numbers):
    """The simulator's argument that turns these mutants on."""
    return f"+mutant={sum(1 << number for number in numbers):x}"


def study(name, seed):
    """The mutants of one design, each marked as caught, missed or neither."""
    design = DESIGNS[name]()
    rng = random.Random(f"{name}/{seed}")
    netlist = Netlist(to_verilog(design))
    mutants = add_netlist_mutants(name, netlist, rng)
    with scratch_folder() as scratch, scratch_folder() as miter_scratch:
        miter = Miter(design, to_verilog(design), netlist.verilog(), miter_scratch)
        harness = generated_harness(design, "verilator", netlist.verilog(), scratch)
        simulations = {
            "standard": Simulation(harness, "verilator", seed=0, optimize=True),
            "thorough": Simulation(harness, "verilator", seed=1, optimize=True),
        }
        stimuli = {
            effort: each.stimuli(CLOCK_BUDGETS[effort]["verilator"], search=SEARCH_BUDGETS[effort])
            for effort, each in simulations.items()
        }

        def failure(effort, numbers):
            simulation = simulations[effort]
            simulation.simulator.plusargs = [switches(numbers)]
            sequencer = replace(simulation.sequencer(), scipy=False, kept_frames=0)
            return sequencer.play(stimuli[effort])[-1].failure

        def observable(numbers):
            """Those that change the behaviour. They run together, and apart if that shows."""
            if not numbers or not (
                miter.differs(switches(numbers)) or failure("thorough", numbers)
            ):
                return []
            if len(numbers) == 1:
                return numbers
            half = len(numbers) // 2
            return observable(numbers[:half]) + observable(numbers[half:])

        assert not failure("standard", []), "the core fails with no fault in it"
        assert not miter.differs(switches([])), "the miter sees a difference with no fault on"
        for number, mutant in enumerate(mutants):
            if found := failure("standard", [number]):
                mutant.caught_by = found.stimulus
        caught = [number for number, mutant in enumerate(mutants) if mutant.caught_by]
        survivors = [number for number, mutant in enumerate(mutants) if not mutant.caught_by]
        assert miter.differs(switches(caught)), "the miter sees none of the faults"
        for number in observable(survivors):
            mutants[number].missed = True
    return [
        *mutants,
        *equation_mutants(name, design, stimuli["standard"], stimuli["thorough"], rng),
    ]


def row(label, mutants):
    caught = sum(bool(mutant.caught_by) for mutant in mutants)
    missed = sum(mutant.missed for mutant in mutants)
    share = f"{100 * caught / max(1, caught + missed):.1f} %"
    same = len(mutants) - caught - missed
    print(f"| {label} | {len(mutants)} | {same} | {caught} | {missed} | {share} |", flush=True)


def heading(label):
    print(f"| {label} | Mutants | No change found | Caught | Missed | Share caught |")
    print("|---|---|---|---|---|---|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=[""], help="parts of their names")
    parser.add_argument("--seed", type=int, default=0, help="picks the faults")
    arguments = parser.parse_args()
    mutants = []
    heading("Core")
    for name in DESIGNS:
        if any(part in name for part in arguments.designs):
            new = study(name, arguments.seed)
            row(name, new)
            mutants += new
    row("All", mutants)
    print()
    heading("Fault")
    for kind in dict.fromkeys(mutant.kind for mutant in mutants):
        row(kind, [mutant for mutant in mutants if mutant.kind == kind])
    counts = Counter(mutant.caught_by for mutant in mutants if mutant.caught_by)
    print("\nCaught by:", ", ".join(f"{name} {n}" for name, n in counts.most_common()))
    print("\nSurvivors:\n")
    for mutant in mutants:
        if not mutant.caught_by:
            mark = "MISSED, " if mutant.missed else ""
            print(f"- {mark}{mutant.design}; {mutant.kind}: {mutant.description}")


if __name__ == "__main__":
    main()
