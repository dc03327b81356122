"""Verification of a core against the model."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from fixfilt.errors import InputError, suggest
from fixfilt.files.atomic import refuse_overwrite
from fixfilt.files.text import read_text
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.model.stream import Model, input_codes
from fixfilt.text import counted
from fixfilt.verify import session
from fixfilt.verify.bench.sequencer import at_rate
from fixfilt.verify.dut.dut import Dut, PathLike
from fixfilt.verify.options import PACES, Pace
from fixfilt.verify.result import Verification
from fixfilt.verify.simulators.choice import Origin, SimulatorChoice
from fixfilt.verify.simulators.verilator import Verilator
from fixfilt.verify.stimulus import standard as stimuli
from fixfilt.verify.stimulus.standard import Stimulus
from fixfilt.verify.trial import Trial

CLOCKS = {
    "quick": {"amaranth": 600, "icarus": 1_000, "verilator": 20_000},
    "standard": {"amaranth": 6_000, "icarus": 16_000, "verilator": 2_000_000},
    "thorough": {"amaranth": 60_000, "icarus": 160_000, "verilator": 20_000_000},
}
"""About how long the core works, by effort and simulator."""
SEARCH = {"quick": 0, "standard": 1 << 24, "thorough": 1 << 28}
"""How many samples the model may run in search of ties."""
_FIRST_LOOK = 2_000  # clocks in Icarus, for X and Z, before a run in Verilator
_WORTH_OPTIMIZING = 500_000  # clocks
_LARGEST_FILE = 1 << 28
_MOST_SAMPLES = 1 << 31  # The bench counts in 32 bits.


def _subject(
    datapath: Datapath, name: str, verilog: str | Path | None, dut: Dut | None, scratch: Path
) -> session.Subject:
    if dut and verilog is not None:
        raise InputError("both `verilog` and `dut` are given. Keep one.")
    if dut is not None and not isinstance(dut, Dut):
        raise InputError(f"dut = {dut!r}. Give a `fixfilt.Dut(files, top)`.")
    if dut:
        return session.users_core(datapath, name, dut, scratch)
    text = read_text(Path(verilog), _LARGEST_FILE) if isinstance(verilog, os.PathLike) else verilog
    return session.own_core(datapath, name, text, scratch)


def _origin(verilog: str | Path | None, dut: Dut | None) -> Origin:
    if dut is not None:
        return "dut"
    return "generated" if verilog is None else "verilog"


def _check_count(key: str, value: object, most: int) -> None:
    if not isinstance(value, Integral) or not 0 <= int(value) <= most:
        raise InputError(f"{key} = {value!r}. Use a whole number from 0 to {most:,}.")


def _checked(trial: Trial, clocks: int, vcd: Path | None) -> Verification:
    played = trial.stimuli(clocks)
    return trial.investigate(trial.run(played), played, vcd)


def _other_power_ups(trial: Trial, vcd: Path | None) -> Verification | None:
    """Verilator has no X, so try all zeros and all ones in its place too. Returns a failure."""
    if isinstance(trial.simulator, Verilator):
        for level in ("zeros", "ones"):
            trial.simulator.power_up = level
            if (result := _checked(trial, _FIRST_LOOK, vcd)).failure:
                hint = (
                    f"It fails with {level} for X and for what is not reset, not with random bits."
                )
                return replace(result, hints=(hint, *result.hints))
    return None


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
    `vcd`. `progress` is called with the share that is done. A caller that already has the
    generated core's Verilog passes it as `generated`, so that this very text is simulated.
    """
    if effort not in CLOCKS:
        raise InputError(f"there is no effort {effort!r}. {suggest(effort, CLOCKS)}")
    _check_count("seed", seed, (1 << 64) - 1)
    fastest = max(at_rate(datapath, r).output_count(1) for r in datapath.rates or [None])
    _check_count("samples", samples, _MOST_SAMPLES // (datapath.channels * fastest))
    wave = Path(vcd) if vcd else None
    if wave and isinstance(dut, Dut):
        refuse_overwrite(wave, dut.sources()[0])
    choice = SimulatorChoice(simulator, _origin(verilog, dut))
    text = generated if verilog is None else verilog
    brief = effort == "quick" and not samples
    with session.scratch_folder() as scratch:
        subject = None

        def start(name: str) -> Trial:
            nonlocal subject
            subject = subject or _subject(datapath, name, text, dut, scratch)
            pace = subject.alignment.clocks_per_sample if subject.alignment else 1
            clocks = CLOCKS[effort][name] + samples * datapath.channels * pace
            return Trial(subject, name, dut, seed, clocks >= _WORTH_OPTIMIZING)

        # With both simulators, Icarus looks for X and Z, and Verilator then does the long run.
        notes = []
        trial = choice.start(start)
        if not brief and choice.has_next:
            if (look := _checked(trial, _FIRST_LOOK, wave)).failure:
                return look
            if faster := choice.start_next(start):
                trial = faster
                notes.append(
                    f"Icarus, which has X and Z, gave {counted(look.outputs, 'right output')} too."
                )
        notes += choice.notes(trial.simulator.name)
        played = trial.stimuli(CLOCKS[effort][trial.simulator.name], samples, SEARCH[effort])
        result = trial.investigate(trial.run(played, progress), played, wave)
        if dut and not result.failure:
            failed = _other_power_ups(trial, wave)
            result = result if failed is None else failed
        return replace(result, notes=(*result.notes, *notes))


def simulate(
    datapath: Datapath,
    codes: Any,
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
    _check_count("seed", seed, (1 << 64) - 1)
    given, _ = input_codes(at_rate(datapath, rate), codes, raw=True)
    frames = given if given.ndim == 2 else given[:, None]
    if frames.shape[1] != datapath.channels or not len(frames):
        raise InputError(f"the samples have shape {given.shape}. Give (n, {datapath.channels}).")
    for frame, update in (writes or {}).items():
        _check_count("the frame of a write", frame, len(frames) - 1)
        Model(datapath).write(update)  # It checks the addresses and the codes.
    updates = tuple(stimuli.Update(*item) for item in sorted((writes or {}).items()))
    clocks = frames.size * datapath.output_count(1)
    long = clocks > 2 * CLOCKS["standard"]["icarus"]
    choice = SimulatorChoice(simulator, _origin(verilog, dut), fastest_first=long)
    with session.scratch_folder() as scratch:

        def start(name: str) -> tuple[session.Subject, Trial]:
            subject = _subject(datapath, name, verilog, dut, scratch)
            return subject, Trial(subject, name, dut, seed, clocks >= _WORTH_OPTIMIZING)

        subject, trial = choice.start(start)
        for role, used in (("rate", rate), ("coef_we", writes)):
            if used and role not in subject.bench.port_map.roles:
                raise InputError(f"the core has no {role} port. Name it in `ports`.")
        stimulus = Stimulus("given", frames, rate or trial.rate, updates, pace)
        player = trial.player(scipy=False, keep=1 << 62, whole=True)
        player.align(stimulus.rate)
        (judge,) = player.play(trial.simulator, [stimulus])
    if judge.breach:
        raise AssertionError(judge.breach.message)
    outputs = judge.kept()[1][: at_rate(datapath, rate).output_count(len(frames))]
    return outputs if given.ndim == 2 else outputs[:, 0]
