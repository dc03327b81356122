"""The entry points: `verify` checks a core against the model, and `simulate` only runs it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from numpy.typing import ArrayLike

from fixfilt.errors import InputError, suggest
from fixfilt.files.atomic import refuse_overwrite
from fixfilt.files.text import read_text
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.model.stream import Model, input_codes
from fixfilt.text import counted
from fixfilt.verify.bench.predictor import at_rate
from fixfilt.verify.dut.dut import Dut, PathLike
from fixfilt.verify.harness import Harness, dut_harness, generated_harness, scratch_folder
from fixfilt.verify.options import PACES, Pace
from fixfilt.verify.result import Verification
from fixfilt.verify.simulation import Simulation
from fixfilt.verify.simulators.choice import Origin, SimulatorChoice
from fixfilt.verify.simulators.verilator import Verilator
from fixfilt.verify.stimulus.stimulus import CoefficientUpdate, Stimulus

CLOCK_BUDGETS = {
    "quick": {"amaranth": 600, "icarus": 1_000, "verilator": 20_000},
    "standard": {"amaranth": 6_000, "icarus": 16_000, "verilator": 2_000_000},
    "thorough": {"amaranth": 60_000, "icarus": 160_000, "verilator": 20_000_000},
}
"""About how many clocks are simulated, by effort and simulator."""
SEARCH_BUDGETS = {"quick": 0, "standard": 1 << 24, "thorough": 1 << 28}
"""How many samples the model may run in search of rounding ties, by effort."""

_SHORT_RUN_CLOCKS = 2_000  # For the extra runs that look for X, Z and missing resets.
_CLOCKS_WORTH_OPTIMIZING = 500_000
_LARGEST_FILE = 1 << 28
_LARGEST_SEED = (1 << 64) - 1
_MOST_SAMPLES = 1 << 31  # The bench counts in 32 bits.
_ALL_FRAMES = 1 << 62


def verify(
    datapath: Datapath,
    *,
    simulator: str = "auto",
    effort: str = "standard",
    verilog: str | Path | None = None,
    dut: Dut | None = None,
    seed: int = 0,
    samples: int = 0,
    vcd: PathLike | None = None,
    progress: Callable[[float], None] | None = None,
    generated: str | None = None,
) -> Verification:
    """Play the standard stimuli to a core, and demand exactly the model's outputs.

    The core is the generated one; or `verilog`, held to the same contract; or a user's `dut`.
    `samples` more inputs of noise follow on each channel. On a failure, a waveform is written to
    `vcd`. `progress` is called with the fraction that is done. A caller that already has the
    generated core's Verilog passes it as `generated`, so that this very text is simulated.
    """
    if effort not in CLOCK_BUDGETS:
        raise InputError(f"there is no effort {effort!r}. {suggest(effort, CLOCK_BUDGETS)}")
    _check_count("seed", seed, _LARGEST_SEED)
    outputs_per_input = max(at_rate(datapath, r).output_count(1) for r in datapath.rates or [None])
    _check_count("samples", samples, _MOST_SAMPLES // (datapath.channels * outputs_per_input))
    vcd_path = Path(vcd) if vcd else None
    if vcd_path and isinstance(dut, Dut):
        refuse_overwrite(vcd_path, dut.sources()[0])
    choice = SimulatorChoice(simulator, _origin(verilog, dut))
    source = generated if verilog is None else verilog
    budgets = CLOCK_BUDGETS[effort]

    with scratch_folder() as scratch:
        harness = None

        def start(name: str) -> Simulation:
            nonlocal harness
            if harness is None:  # A second simulator runs the same one.
                harness = _harness(datapath, name, source, dut, scratch)
            clocks_per_sample = harness.alignment.clocks_per_sample if harness.alignment else 1
            clocks = budgets[name] + samples * datapath.channels * clocks_per_sample
            return Simulation(harness, name, seed, optimize=clocks >= _CLOCKS_WORTH_OPTIMIZING)

        notes = []
        simulation = choice.start(start)
        if choice.has_next and (effort != "quick" or samples):
            # With both simulators, Icarus looks for X and Z, and Verilator does the long run.
            short = _short_run(simulation, vcd_path)
            if short.failure:
                return short
            if faster := choice.start_next(start):
                simulation = faster
                outputs = counted(short.outputs, "right output")
                notes.append(f"Icarus, which has X and Z, gave {outputs} too.")
        name = simulation.simulator.name
        notes += choice.notes(name)
        stimuli = simulation.stimuli(budgets[name], samples, SEARCH_BUDGETS[effort])
        result = simulation.check(stimuli, vcd_path, progress)
        if dut and not result.failure:
            failed = _failed_power_up(simulation, vcd_path)
            if failed is not None:
                result = failed
        return replace(result, notes=(*result.notes, *notes))


def simulate(
    datapath: Datapath,
    codes: ArrayLike,
    *,
    simulator: str = "auto",
    verilog: str | Path | None = None,
    dut: Dut | None = None,
    rate: int | None = None,
    writes: Mapping[int, Mapping[int, int]] | None = None,
    pace: Pace = "mixed",
    seed: int = 0,
) -> Codes:
    """The codes that a core gives for the input `codes` after a reset, right or wrong.

    `writes` holds coefficient codes by address, under the input frame before which they are
    swapped in. Raises `AssertionError` if the core hangs, gives X or breaks the handshake.
    """
    if pace not in PACES:
        raise InputError(f"there is no pace {pace!r}. {suggest(pace, PACES)}")
    _check_count("seed", seed, _LARGEST_SEED)
    given, _ = input_codes(at_rate(datapath, rate), codes, raw=True)
    frames = given if given.ndim == 2 else given[:, None]
    if frames.shape[1] != datapath.channels or not len(frames):
        raise InputError(f"the samples have shape {given.shape}. Give (n, {datapath.channels}).")
    updates = _checked_updates(datapath, writes or {}, len(frames))
    clocks = frames.size * datapath.output_count(1)
    is_long = clocks > 2 * CLOCK_BUDGETS["standard"]["icarus"]
    choice = SimulatorChoice(simulator, _origin(verilog, dut), fastest_first=is_long)

    with scratch_folder() as scratch:

        def start(name: str) -> Simulation:
            harness = _harness(datapath, name, verilog, dut, scratch)
            return Simulation(harness, name, seed, optimize=clocks >= _CLOCKS_WORTH_OPTIMIZING)

        simulation = choice.start(start)
        for role, is_used in (("rate", rate), ("coef_we", writes)):
            if is_used and role not in simulation.port_map.roles:
                raise InputError(f"the core has no {role} port. Name it in `ports`.")
        stimulus = Stimulus("given", frames, rate or simulation.rate, updates, pace)
        sequencer = replace(
            simulation.sequencer(), scipy=False, kept_frames=_ALL_FRAMES, stop_at_mismatch=False
        )
        (scoreboard,) = sequencer.play([stimulus])
    if scoreboard.violation:
        raise AssertionError(scoreboard.violation.message)
    outputs = scoreboard.kept().hardware[: at_rate(datapath, rate).output_count(len(frames))]
    return outputs if given.ndim == 2 else outputs[:, 0]


def _check_count(key: str, value: object, most: int) -> None:
    if not isinstance(value, Integral) or not 0 <= int(value) <= most:
        raise InputError(f"{key} = {value!r}. Use a whole number from 0 to {most:,}.")


def _checked_updates(
    datapath: Datapath, writes: Mapping[int, Mapping[int, int]], frames: int
) -> tuple[CoefficientUpdate, ...]:
    for frame, codes in writes.items():
        _check_count("the frame of a write", frame, frames - 1)
        Model(datapath).write(codes)  # It checks the addresses and the codes.
    return tuple(CoefficientUpdate(frame, writes[frame]) for frame in sorted(writes))


def _origin(verilog: str | Path | None, dut: Dut | None) -> Origin:
    if dut is not None:
        return "dut"
    return "generated" if verilog is None else "verilog"


def _harness(
    datapath: Datapath, simulator: str, verilog: str | Path | None, dut: Dut | None, scratch: Path
) -> Harness:
    if dut and verilog is not None:
        raise InputError("both `verilog` and `dut` are given. Keep one.")
    if dut is not None and not isinstance(dut, Dut):
        raise InputError(f"dut = {dut!r}. Give a `fixfilt.Dut(files, top)`.")
    if dut:
        return dut_harness(datapath, simulator, dut, scratch)
    if isinstance(verilog, os.PathLike):
        verilog = read_text(Path(verilog), _LARGEST_FILE)
    return generated_harness(datapath, simulator, verilog, scratch)


def _short_run(simulation: Simulation, vcd: Path | None) -> Verification:
    return simulation.check(simulation.stimuli(_SHORT_RUN_CLOCKS), vcd)


def _failed_power_up(simulation: Simulation, vcd: Path | None) -> Verification | None:
    """The result of a run that fails with all zeros or all ones in place of X, if one does.

    Verilator has no X. The main run had random bits there, which can be right by luck.
    """
    if not isinstance(simulation.simulator, Verilator):
        return None
    for level in ("zeros", "ones"):
        simulation.simulator.power_up = level
        result = _short_run(simulation, vcd)
        if result.failure:
            hint = f"It fails with {level} for X and for what is not reset, not with random bits."
            return replace(result, hints=(hint, *result.hints))
    return None
