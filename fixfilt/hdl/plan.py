"""What a design's core is made of, and its timing. Planning builds no hardware."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block, Downsample, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.hdl.arithmetic import shape_of
from fixfilt.hdl.parallel.graph import MULTIPLIER_DELAY
from fixfilt.hdl.parallel.lowering import clock_budget, lower
from fixfilt.hdl.parallel.pipeline import ParallelEngine
from fixfilt.hdl.parallel.schedule import Scheduler
from fixfilt.hdl.partition import (
    Architecture,
    Run,
    choose,
    clocks_available,
    clocks_before,
    only_requantizes,
)
from fixfilt.hdl.rate_change import Buffer, Downsampler, EarlyDownsampler, Pacer, Upsampler
from fixfilt.hdl.unit import UnitPlan
from fixfilt.result import Result
from fixfilt.structures.cic import is_cic
from fixfilt.text import counted

# Delays are estimated for an ECP5. An iCE40 UltraPlus is about this many times slower.
_SLOWEST_FAMILY = 3
_LONGEST_LINE = 1 << 22  # words


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(Result):
    """The timing and the architecture of a core. A transfer is one sample of one channel."""

    latency: int
    """Clocks from a transfer into the idle core until the first output that it causes is valid."""
    clocks_per_sample: int
    """Transfers that come so many clocks apart or more never wait, while the output is ready."""
    startup: int
    """Clocks after a reset before these two figures hold."""
    multipliers: int
    """DSP blocks of the target's `dsp_width`. Synthesis may turn small ones into logic."""
    architectures: tuple[Architecture, ...]
    """One for each stage; "none" if it at most changes the rate and the format."""
    least_clock: float
    """In hertz: the slowest clock at which this core keeps up with the sample rate."""
    caution: str | None
    """Says so if the stated clock looks too fast for the logic. That is an estimate."""
    units: tuple[tuple[str, UnitPlan], ...] = field(repr=False, compare=False)
    """The chain from input to output, each link with a few words on what it is."""

    def as_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "units"}
        return figures | {"architectures": list(self.architectures)}

    def lines(self) -> list[str]:
        """The figures as text."""
        wait = f", from {counted(self.startup, 'clock')} after a reset" * bool(self.startup)
        return [
            f"architecture  {', '.join(self.architectures)}",
            f"latency       {counted(self.latency, 'clock')}",
            f"throughput    a sample in {counted(self.clocks_per_sample, 'clock')}{wait}",
            f"least clock   {self.least_clock:.10g} Hz",
            f"multipliers   {self.multipliers}",
            *[f"caution       {self.caution}"] * bool(self.caution),
        ]

    def __str__(self) -> str:
        caution = f". {self.caution}" if self.caution else ""
        return (
            f"{', '.join(self.architectures)}; latency {counted(self.latency, 'clock')}, "
            f"{counted(self.clocks_per_sample, 'clock')} a sample, "
            f"{counted(self.multipliers, 'multiplier')}{caution}"
        )


def _check_delays(datapath: Datapath) -> None:
    for number, stage in enumerate(datapath.stages, 1):
        longest = max(
            (depth for block in stage.blocks for depth in block.depths.values()), default=0
        )
        if longest * datapath.channels > _LONGEST_LINE:
            raise InputError(
                f"a delay of {longest} samples for channels = {datapath.channels} takes more than "
                f"{_LONGEST_LINE} words of RAM. Use a shorter delay, or decimate first.",
                (f"stage {number}",),
            )


def _parallel_engines(datapath: Datapath, runs: Sequence[Run]) -> dict[int, ParallelEngine]:
    """By the index of their run. No pipeline is cut finer than the slowest one can be."""
    schedulers, span = {}, datapath.input_codes
    for index, run in enumerate(runs):
        if run.blocks:
            if not run.serial:
                graph = lower(run.blocks, span, run.context)
                schedulers[index] = Scheduler(graph, clock_budget(run.context))
            span = run.blocks[-1].output.min_code, run.blocks[-1].output.max_code
        else:
            span = min(span[0], 0), max(span[1], 0)
    enough = 1e9 / datapath.target.clock / _SLOWEST_FAMILY if datapath.target.clock else 0
    period = max([enough, *(scheduler.least_period() for scheduler in schedulers.values())])
    engines = {}
    for index, scheduler in schedulers.items():
        run, schedule = runs[index], scheduler.schedule(period)
        decimated = index > 0 and isinstance(runs[index - 1].steps[0], Downsample)
        slow = schedule.clocks_per_sample > 1 or (decimated and datapath.channels == 1)
        solo = slow and schedule.latency < clock_budget(run.context)
        engines[index] = ParallelEngine(run.blocks, run.context, schedule, solo)
    return engines


def _arriving(datapath: Datapath, runs: Sequence[Run]) -> Iterator[Format]:
    format = datapath.input
    for run in runs:
        yield format
        format = run.blocks[-1].output if run.blocks else format


def _chain(datapath: Datapath, runs: Sequence[Run]) -> tuple[list[tuple[str, UnitPlan]], int]:
    """The units, and the clocks per sample at their input.

    From the output backwards, `need` is how far apart transfers must be for nothing to stall.
    """
    parallel, formats = _parallel_engines(datapath, runs), list(_arriving(datapath, runs))
    units: list[tuple[str, UnitPlan]] = []
    need = 1
    for index, run in reversed(list(enumerate(runs))):
        step, shape = run.steps[0], shape_of(formats[index])
        if isinstance(step, Block):
            engine = run.serial or parallel[index]
            names = " to ".join(dict.fromkeys([step.name, run.blocks[-1].name]))
            units.insert(0, (f"{'serial' if run.serial else 'parallel'} engine, {names}", engine))
            need = max(need, engine.clocks_per_sample)
            continue
        plain, framed = replace(run.context, rates={}), datapath.channels > 1
        buffer = [("frame buffer", Buffer(shape, plain))] * framed
        paces_itself = not units or units[0][1].clocks_per_sample == need
        pacer = [("pacer", Pacer(shape, plain, need))] * (not paces_itself)
        if isinstance(step, Upsample):
            units[:0] = [
                *buffer,
                ("upsampler", Upsampler(shape, run.context, step.factor)),
                *pacer,
            ]
            need = clocks_before(step, run.context, need)
            continue
        # A kept frame comes at the input's pace. If that is slow enough, it needs no buffer.
        if not framed or need > clock_budget(run.context):
            units[:0] = [*buffer, *pacer] * framed
            need = clocks_before(step, run.context, need)
        kind: type[Downsampler | EarlyDownsampler] = Downsampler
        before, after = parallel.get(index - 1), parallel.get(index + 1)
        if before and after and after.solo and not before.solo and not framed:
            dropped = min(run.context.rates or [step.factor]) - 1
            if dropped * need > after.clocks_per_sample:
                kind, parallel[index - 1] = EarlyDownsampler, replace(before, blind=True)
        units.insert(0, ("downsampler", kind(shape, run.context, step.factor)))
    return units, need


def _too_slow(datapath: Datapath, result: Plan) -> InputError:
    target, rate = datapath.target, float(datapath.sample_rate)
    channels = f" on each of {datapath.channels} channels" * (datapath.channels > 1)
    remedy = ', or architecture = "auto"' * (target.architecture == "serial")
    return InputError(
        f"clock = {target.clock:.10g} is too slow for {rate:.10g} samples a second{channels}: the "
        f"core takes {counted(result.clocks_per_sample, 'clock')} for each input sample. "
        f"Use a clock of {math.ceil(result.least_clock)} Hz or more, a lower sample_rate{remedy}.",
        ("[target]",),
    )


def _caution(datapath: Datapath, units: Sequence[tuple[str, UnitPlan]]) -> str | None:
    clock, architecture = datapath.target.clock, datapath.target.architecture
    delays = (
        unit.schedule.delay if isinstance(unit, ParallelEngine) else MULTIPLIER_DELAY
        for _, unit in units
        if isinstance(unit, ParallelEngine) or unit.multipliers
    )
    reached = 1e9 / max([1, *delays])
    if clock is None or clock <= reached:
        return None
    remedy = ', or try architecture = "auto"' * (architecture == "parallel")
    return (
        f"At a rough estimate this core reaches {reached / 1e6:.0f} MHz in an ECP5, short of "
        f"clock = {clock / 1e6:.6g} MHz. Check it with `fixfilt synth`{remedy}."
    )


def _architecture(datapath: Datapath, runs: Sequence[Run], index: int) -> Architecture:
    if is_cic(datapath.stages[index]):
        return "cic"
    if only_requantizes(datapath.stages[index].blocks):
        return "none"
    return "serial" if any(run.serial and index in run.stages for run in runs) else "parallel"


def plan(datapath: Datapath) -> Plan:
    """Choose the hardware for a design. Raises `InputError` if its clock cannot meet its rate."""
    _check_delays(datapath)
    runs = choose(datapath)
    units, clocks = _chain(datapath, runs)
    result = Plan(
        latency=sum(unit.latency for _, unit in units),
        clocks_per_sample=clocks,
        startup=max(unit.startup for _, unit in units),
        multipliers=sum(unit.multipliers for _, unit in units),
        architectures=tuple(_architecture(datapath, runs, n) for n in range(len(datapath.stages))),
        least_clock=float(clocks * datapath.channels * datapath.sample_rate),
        caution=_caution(datapath, units),
        units=tuple(units),
    )
    available = clocks_available(datapath)
    if available is not None and available < clocks:
        raise _too_slow(datapath, result)
    return result
