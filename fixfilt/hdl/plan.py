"""What a design's core is made of, and its timing. Planning builds no hardware.

The problem. `partition` says which engines there are. Each has an initiation interval (clocks per
sample) of its own, and rate changes send samples in bursts. The core must state one interval at its
input for which no transfer ever waits, since a source such as an ADC cannot.

The method. All parallel engines are pipelined for one period: that of the slowest, or a longer one
if the clock is slow. The chain is then walked from the output backwards, keeping the interval that
the units behind need. An engine raises it to its own. An upsampler multiplies it by its factor, and
a downsampler divides it, rounding up; a rate set at run time counts at its least favourable value.

Why it is right. An engine has a fixed latency, so it keeps the spacing of its samples, and only
rate changes can crowd them. An upsampler offers its zeros as fast as they are taken, and a
downsampler passes the channels of a frame at its input's pace. Where that would be too fast, a
throttle spaces the samples and a buffer holds the frame meanwhile. So every unit gets its samples
at least its own interval apart. Verification measures the latency and the interval on each core.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from fixfilt.analysis.requirements.delay import largest_group_delay
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.device import ECP5
from fixfilt.fixed.equations import Downsample, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.fixed.intervals import including_zero
from fixfilt.hdl.area import Area
from fixfilt.hdl.arithmetic import shape_of
from fixfilt.hdl.parallel.lowering import lower
from fixfilt.hdl.parallel.pipeline import ParallelPlan
from fixfilt.hdl.parallel.schedule import Scheduler
from fixfilt.hdl.partition import (
    Architecture,
    ChainSegment,
    clocks_available,
    clocks_before,
    only_requantizes,
    partition,
)
from fixfilt.hdl.rate_change import (
    Downsampler,
    FrameBuffer,
    RegisteredDownsampler,
    Throttle,
    Upsampler,
)
from fixfilt.hdl.serial import SerialPlan
from fixfilt.hdl.unit import UnitPlan
from fixfilt.result import Result
from fixfilt.structures.cic import is_cic
from fixfilt.text import counted

_MAX_DELAY_WORDS = 1 << 22

_DescribedUnit = tuple[str, UnitPlan]


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(Result):
    """The timing and the architecture of a core. A transfer is one sample of one channel.

    Attributes:
        latency: Clocks from a transfer into the idle core until the first output that it causes.
        clocks_per_sample: The initiation interval. Transfers so far apart never wait, as long as
            the output is ready.
        startup: Clocks after a reset before `latency` and `clocks_per_sample` hold.
        multipliers: DSP blocks of the target's `dsp_width`. Synthesis may turn small ones into
            logic.
        architectures: One for each stage: "parallel", "serial", "cic", or "none" if it at most
            changes the rate and the format.
        least_clock: The minimum clock, in hertz, at which the core keeps up with the sample rate.
        caution: A timing warning, if the estimated Fmax is below the target's `clock`; or None.
        logic: The logic cells in an ECP5, estimated. `flip_flops`, `dsps` and `block_rams` are
            estimated likewise. `Design.synthesize` measures them.
        mhz: The Fmax in an ECP5, estimated.

    Example:
        >>> cic = fixfilt.stages.CicInterpolator(order=2, rate=8)
        >>> plan = fixfilt.create(cic, sample_rate=1000, input="s8/7").plan()
        >>> plan.clocks_per_sample, plan.least_clock, plan.multipliers
        (8, 8000.0, 0)
    """

    latency: int
    clocks_per_sample: int
    startup: int
    multipliers: int
    architectures: tuple[Architecture, ...]
    least_clock: float
    caution: str | None
    logic: int
    flip_flops: int
    dsps: int
    block_rams: int
    mhz: float
    units: tuple[_DescribedUnit, ...] = field(repr=False, compare=False)
    """The chain from input to output, each unit with a few words on what it is."""

    def as_dict(self) -> dict[str, Any]:
        values = {name: value for name, value in vars(self).items() if name != "units"}
        return values | {"architectures": list(self.architectures)}

    def lines(self) -> list[str]:
        return [f"{self.timing_text}. {self.caution}" if self.caution else self.timing_text]

    @property
    def timing_text(self) -> str:
        return (
            f"{', '.join(self.architectures)}; latency {counted(self.latency, 'clock')}, "
            f"{counted(self.clocks_per_sample, 'clock')} a sample, "
            f"{counted(self.multipliers, 'multiplier')}"
        )


def _check_delays(datapath: Datapath) -> None:
    for number, stage in enumerate(datapath.stages, 1):
        longest = max(
            (depth for block in stage.blocks for depth in block.depths.values()), default=0
        )
        if longest * datapath.channels > _MAX_DELAY_WORDS:
            raise InputError(
                f"a delay of {longest} samples for channels = {datapath.channels} takes more than "
                f"{_MAX_DELAY_WORDS} words of RAM. Use a shorter delay, or decimate first.",
                (f"stage {number}",),
            )


def _schedulers(datapath: Datapath, segments: Sequence[ChainSegment]) -> dict[int, Scheduler]:
    """One for each parallel segment, by its index."""
    schedulers = {}
    span = datapath.input_codes
    for index, segment in enumerate(segments):
        if segment.is_parallel:
            graph = lower(segment.blocks, span, segment.context)
            schedulers[index] = Scheduler(graph, segment.context.clock_budget)
        if segment.blocks:
            output = segment.blocks[-1].output
            span = output.min_code, output.max_code
        else:
            span = including_zero(span)
    return schedulers


def _parallel_plans(
    datapath: Datapath, segments: Sequence[ChainSegment], fewest_stages: bool
) -> dict[int, ParallelPlan]:
    """By the index of their segment. No pipeline is cut finer than the slowest one can be.

    Nor is it cut finer than meets the clock in every family, or with `fewest_stages` in an ECP5.
    """
    schedulers = _schedulers(datapath, segments)
    period = max((scheduler.least_period() for scheduler in schedulers.values()), default=0)
    if datapath.target.clock:
        margin = 1 if fewest_stages else ECP5.slowest_family_factor
        period = max(period, 1e9 / datapath.target.clock / margin)
    plans = {}
    for index, scheduler in schedulers.items():
        segment = segments[index]
        schedule = scheduler.schedule(period)
        # One sample at a time takes less logic. It suits an engine that has the clocks for it,
        # and that would not have taken a sample in every clock anyway.
        decimated = index > 0 and isinstance(segments[index - 1].rate_change, Downsample)
        has_gaps = schedule.clocks_per_sample > 1 or (decimated and datapath.channels == 1)
        non_overlapped = has_gaps and schedule.latency < segment.context.clock_budget
        plans[index] = ParallelPlan(segment.blocks, segment.context, schedule, non_overlapped)
    return plans


def _input_formats(datapath: Datapath, segments: Sequence[ChainSegment]) -> Iterator[Format]:
    format = datapath.input
    for segment in segments:
        yield format
        if segment.blocks:
            format = segment.blocks[-1].output


class _UnitChain:
    """Puts the units together from the output backwards.

    `interval` is how far apart transfers into `units` must be, for none of them to stall.
    """

    def __init__(
        self, datapath: Datapath, segments: Sequence[ChainSegment], fewest_stages: bool
    ) -> None:
        self.units: list[_DescribedUnit] = []
        self.interval = 1
        self._segments = segments
        self._is_tdm = datapath.channels > 1
        self._parallel = _parallel_plans(datapath, segments, fewest_stages)
        self._shapes = [shape_of(format) for format in _input_formats(datapath, segments)]
        for index in reversed(range(len(segments))):
            change = segments[index].rate_change
            if isinstance(change, Upsample):
                self._prepend_upsampler(index, change)
            elif isinstance(change, Downsample):
                self._prepend_downsampler(index, change)
            else:
                self._prepend_engine(index)

    def _prepend(self, description: str, unit: UnitPlan) -> None:
        self.units.insert(0, (description, unit))

    def _prepend_engine(self, index: int) -> None:
        segment = self._segments[index]
        engine = segment.serial or self._parallel[index]
        kind = "serial" if segment.serial else "parallel"
        first, last = segment.blocks[0].name, segment.blocks[-1].name
        blocks = first if first == last else f"{first} to {last}"
        self._prepend(f"{kind} engine, {blocks}", engine)
        self.interval = max(self.interval, engine.clocks_per_sample)

    def _prepend_throttle(self, index: int) -> None:
        """Unless the next unit's own `ready` already keeps samples `interval` apart."""
        if self.units and self.units[0][1].clocks_per_sample != self.interval:
            context = replace(self._segments[index].context, rates={})
            self._prepend("throttle", Throttle(self._shapes[index], context, self.interval))

    def _prepend_frame_buffer(self, index: int) -> None:
        context = replace(self._segments[index].context, rates={})
        self._prepend("frame buffer", FrameBuffer(self._shapes[index], context))

    def _prepend_upsampler(self, index: int, change: Upsample) -> None:
        context = self._segments[index].context
        self._prepend_throttle(index)
        self._prepend("upsampler", Upsampler(self._shapes[index], context, change.factor))
        if self._is_tdm:
            self._prepend_frame_buffer(index)
        self.interval = clocks_before(change, context, self.interval)

    def _prepend_downsampler(self, index: int, change: Downsample) -> None:
        context = self._segments[index].context
        if not self._is_tdm:
            self.interval = clocks_before(change, context, self.interval)
        elif self.interval > context.clock_budget:
            # The channels of a kept frame come at the input's pace, which is too fast here.
            self._prepend_throttle(index)
            self._prepend_frame_buffer(index)
            self.interval = clocks_before(change, context, self.interval)
        kind: type[Downsampler | RegisteredDownsampler] = Downsampler
        if self._can_register_ready(index, change):
            kind = RegisteredDownsampler
            self._parallel[index - 1] = replace(self._parallel[index - 1], always_stalls=True)
        self._prepend("downsampler", kind(self._shapes[index], context, change.factor))

    def _can_register_ready(self, index: int, change: Downsample) -> bool:
        """Whether the engine behind a downsampler is ready a clock before each kept sample.

        `ready` enables every register of the pipeline in front, so it often limits Fmax.
        """
        before = self._parallel.get(index - 1)
        after = self._parallel.get(index + 1)
        if self._is_tdm or not before or not after:
            return False
        if before.non_overlapped or not after.non_overlapped:
            return False
        dropped = min(self._segments[index].context.rates or [change.factor]) - 1
        return dropped * self.interval > after.clocks_per_sample


def _too_slow(datapath: Datapath, result: Plan) -> InputError:
    target = datapath.target
    rate = float(datapath.sample_rate)
    channels = f" on each of {datapath.channels} channels" if datapath.channels > 1 else ""
    remedy = ', or architecture = "auto"' if target.architecture == "serial" else ""
    return InputError(
        f"clock = {target.clock:.10g} is too slow for {rate:.10g} samples a second{channels}: the "
        f"core takes {counted(result.clocks_per_sample, 'clock')} for each input sample. "
        f"Use a clock of {math.ceil(result.least_clock)} Hz or more, a lower sample_rate{remedy}.",
        ("[target]",),
    )


def _estimated_fmax(units: Sequence[UnitPlan]) -> float:
    """In hertz."""
    logic_delay = max(
        (unit.schedule.delay for unit in units if isinstance(unit, ParallelPlan)), default=0.0
    )
    period = ECP5.register_delay_ns + ECP5.routed_delay_factor * max(logic_delay, ECP5.lut_delay_ns)
    if any(isinstance(unit, SerialPlan) or unit.area.block_rams for unit in units):
        period = max(period, ECP5.memory_period_ns)
    return 1e9 / period


def _timing_warning(datapath: Datapath, fmax: float) -> str | None:
    target = datapath.target
    if target.clock is None or target.clock <= fmax:
        return None
    remedy = ', or try architecture = "auto"' if target.architecture == "parallel" else ""
    return (
        f"At a rough estimate this core reaches {fmax / 1e6:.0f} MHz in an ECP5, short of "
        f"clock = {target.clock / 1e6:.6g} MHz. Check it with `fixfilt synth`{remedy}."
    )


def _architectures(datapath: Datapath, segments: Sequence[ChainSegment]) -> Iterator[Architecture]:
    serial_stages = {index for segment in segments if segment.serial for index in segment.stages}
    for index, stage in enumerate(datapath.stages):
        if is_cic(stage):
            yield "cic"
        elif only_requantizes(stage.blocks):
            yield "none"
        else:
            yield "serial" if index in serial_stages else "parallel"


def _plan_of(datapath: Datapath, fewest_stages: bool = False) -> Plan:
    segments = partition(datapath)
    chain = _UnitChain(datapath, segments, fewest_stages)
    units = [unit for _, unit in chain.units]
    area = sum((unit.area for unit in units), Area())
    multipliers = sum(unit.multipliers for unit in units)
    fmax = round(_estimated_fmax(units), -6)
    return Plan(
        latency=sum(unit.latency for unit in units),
        clocks_per_sample=chain.interval,
        startup=max(unit.startup for unit in units),
        multipliers=multipliers,
        architectures=tuple(_architectures(datapath, segments)),
        least_clock=float(chain.interval * datapath.channels * datapath.sample_rate),
        caution=_timing_warning(datapath, fmax),
        logic=round(area.logic),
        flip_flops=round(area.flip_flops),
        dsps=multipliers,
        block_rams=area.block_rams,
        mhz=fmax / 1e6,
        units=tuple(chain.units),
    )


def _quicker_plans(datapath: Datapath) -> Iterator[Plan]:
    """Those that give up area, and then the margin on the clock, for a shorter latency."""
    target = datapath.target
    if target.clock is not None and target.architecture == "auto":
        datapath = replace(datapath, target=replace(target, architecture="parallel"))
        yield _plan_of(datapath)
    if target.clock is not None:
        yield _plan_of(datapath, fewest_stages=True)


def _allowed_latency(datapath: Datapath) -> float:
    """In clocks: what `max_latency` and `max_delay` leave to a core at a stated clock."""
    target = datapath.target
    allowed = target.max_latency or math.inf
    if target.max_delay is not None and target.clock is not None:
        left = target.max_delay - largest_group_delay(datapath)[0].value
        allowed = min(allowed, left * target.clock)
    return allowed


@lru_cache(maxsize=8)
def plan(datapath: Datapath) -> Plan:
    """Choose the hardware for a design. Raises `InputError` if its clock cannot meet its rate."""
    _check_delays(datapath)
    result = _plan_of(datapath)
    clocks = clocks_available(datapath)
    available = math.inf if clocks is None else clocks
    if available < result.clocks_per_sample:
        raise _too_slow(datapath, result)
    allowed = _allowed_latency(datapath)
    if allowed < 1:  # No core would do.
        return result
    quicker = _quicker_plans(datapath)
    while result.latency > allowed and (trial := next(quicker, None)) is not None:
        if trial.latency < result.latency and trial.clocks_per_sample <= available:
            result = trial
    return result
