"""Partitioning: which blocks go to which engine, and how many clocks each has for a sample.

The problem. A parallel engine has an operator for every operation, and a serial one shares one
multiplier among all. Which is smaller, and whether a serial one is fast enough, depends on the
clocks that a stage has for each sample, and those change with every rate change.

The method. The chain is cut at the borders of stages and at rate changes. The clocks for an input
transfer are carried through the rate changes, at the least favourable rate, to give each piece its
budget. CIC stages are always parallel. For the others `architecture` decides, and "auto" compares
estimated LUTs: neighbouring stages that could gain are packed greedily onto as few serial engines
as keep within the budget, and that is kept if it is cheaper. Neighbours that stay parallel are
joined into one pipeline.

Why it is right. Both engines compute the equations exactly and the blocks keep their order, so no
choice here can change a bit of the output. "auto" accepts a serial engine only after its
microprogram has been scheduled and found to fit, so it meets every clock that "parallel" meets.
The prices are estimates and the packing is greedy, so the core need not be the smallest possible.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby
from typing import Literal

from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.device import ECP5
from fixfilt.fixed.equations import Block, Downsample, Step, Upsample
from fixfilt.hdl.parallel.lowering import lower
from fixfilt.hdl.ports import control_ports
from fixfilt.hdl.ranges import proved_ranges
from fixfilt.hdl.serial import SerialPlan, plan_serial
from fixfilt.hdl.unit import UnitContext
from fixfilt.structures.cic import is_cic

Architecture = Literal["parallel", "serial", "cic", "none"]


@dataclass(frozen=True)
class ChainSegment:
    """Consecutive blocks for one engine, or one rate change."""

    steps: tuple[Step, ...]
    stages: tuple[int, ...]
    """The indices of the stages that the steps come from."""
    context: UnitContext
    """As it holds at the segment's input."""
    serial: SerialPlan | None = None

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(step for step in self.steps if isinstance(step, Block))

    @property
    def rate_change(self) -> Downsample | Upsample | None:
        step = self.steps[0]
        return None if isinstance(step, Block) else step

    @property
    def is_parallel(self) -> bool:
        return self.rate_change is None and self.serial is None


def only_requantizes(blocks: Iterable[Block]) -> bool:
    """Whether each equation just brings one present value to another format."""
    for equation in (equation for block in blocks for equation in block.equations):
        if equation.divisor != 1 or len(equation.terms) != 1:
            return False
        (term,) = equation.terms
        if term.delay or term.scale != 1 or term.coefficient:
            return False
    return True


def clocks_before(change: Downsample | Upsample, context: UnitContext, after: int) -> int:
    """The clocks per sample into a rate change that leave `after` out of it, at every rate."""
    factors = context.rates or [change.factor]
    if isinstance(change, Upsample):
        return after * max(factors)
    return math.ceil(Fraction(after, min(factors)))


def _clocks_after(change: Downsample | Upsample, context: UnitContext, before: int) -> int:
    factors = context.rates or [change.factor]
    if isinstance(change, Upsample):
        return before // max(factors)
    return before * min(factors)


def clocks_available(datapath: Datapath) -> int | None:
    """Whole clocks for each input transfer, if the spec states a clock."""
    if datapath.target.clock is None:
        return None
    ratio = Fraction(datapath.target.clock) / (datapath.sample_rate * datapath.channels)
    return math.floor(ratio * (1 + Fraction(1, 10**12)))  # The clock is a float, the rate exact.


def _stage_segments(datapath: Datapath) -> Iterator[ChainSegment]:
    """The chain, cut at each stage and each rate change. No segment has a clock budget yet."""
    widths = {port.name: port.width for port in control_ports(datapath)}
    target = datapath.target
    shared = UnitContext(
        target=target,
        channels=datapath.channels,
        addresses={path: address for address, path in enumerate(datapath.writable)},
        data_width=widths.get("coef_data", 0),
        ranges=proved_ranges(datapath),
    )
    wants_one_multiplier = target.architecture == "serial" and target.multipliers == "auto"
    for index, stage in enumerate(datapath.stages):
        context = replace(shared, rates={setting.rate: setting.code for setting in stage.rates})
        if wants_one_multiplier and is_cic(stage) and not stage.rates:
            # That multiplier is the serial engine's, so a CIC's fixed gain is made of adders.
            context = replace(context, target=replace(target, multipliers="logic"))
        for are_blocks, steps in groupby(stage.steps, lambda step: isinstance(step, Block)):
            if are_blocks:
                yield ChainSegment(tuple(steps), (index,), context)
                continue
            for step in steps:
                if not isinstance(step, Block) and (stage.rates or step.factor > 1):
                    yield ChainSegment((step,), (index,), context)


def _with_budgets(datapath: Datapath, segments: Sequence[ChainSegment]) -> Iterator[ChainSegment]:
    """The segments, each with the clocks that it has for a sample."""
    # The clocks for an input transfer at which the fastest point of the chain has just one.
    fewest = 1
    for segment in reversed(segments):
        if segment.rate_change:
            fewest = clocks_before(segment.rate_change, segment.context, fewest)
    architecture = datapath.target.architecture
    clocks = clocks_available(datapath)
    if architecture == "parallel" or (architecture == "auto" and clocks is None):
        clocks = fewest
    elif clocks is not None:
        clocks = max(clocks, fewest)  # `plan` refuses a clock that is too slow.
    for segment in segments:
        yield replace(segment, context=replace(segment.context, clocks=clocks))
        if clocks is not None and segment.rate_change:
            clocks = _clocks_after(segment.rate_change, segment.context, clocks)


def _joined(segments: Sequence[ChainSegment]) -> ChainSegment:
    """Neighbouring segments of blocks as one, for the parallel engine."""
    with_rates = (segment.context for segment in segments if segment.context.rates)
    context = next(with_rates, segments[0].context)
    steps = tuple(step for segment in segments for step in segment.steps)
    stages = dict.fromkeys(index for segment in segments for index in segment.stages)
    return ChainSegment(steps, tuple(stages), context)


def _serial(segments: Sequence[ChainSegment]) -> ChainSegment:
    """Neighbouring segments of blocks on one serial engine."""
    joined = _joined(segments)
    return replace(joined, serial=plan_serial(joined.blocks, joined.context))


def _serial_if_fast_enough(segments: Sequence[ChainSegment]) -> ChainSegment | None:
    segment = _serial(segments)
    assert segment.serial
    return segment if segment.serial.clocks_per_sample <= segment.context.clock_budget else None


def _packed(segments: Sequence[ChainSegment]) -> list[ChainSegment] | None:
    """The blocks on few serial engines. None if one block alone is too much for one."""
    if whole := _serial_if_fast_enough(segments):
        return [whole]
    engines: list[ChainSegment] = []
    for segment in segments:
        for block in segment.blocks:
            single = replace(segment, steps=(block,))
            if engines and (longer := _serial_if_fast_enough([engines[-1], single])):
                engines[-1] = longer
            elif alone := _serial_if_fast_enough([single]):
                engines.append(alone)
            else:
                return None
    return engines


def _price(segment: ChainSegment) -> int:
    """In LUTs."""
    if segment.serial:
        return segment.serial.luts + ECP5.dsp_against_serial_luts * segment.serial.multipliers
    format = segment.blocks[0].input
    graph = lower(segment.blocks, (format.min_code, format.max_code), segment.context)
    return graph.luts + ECP5.dsp_against_serial_luts * graph.dsps


def _needs_no_multiplier(segment: ChainSegment) -> bool:
    """Whether every constant is ± a power of two."""
    return all(
        is_power_of_two(total.denominator)
        and all(not each.variable and is_power_of_two(abs(each.factor)) for each in total.products)
        for block in segment.blocks
        for total in block.sums
    )


def _may_gain_from_serial(segment: ChainSegment) -> bool:
    if _needs_no_multiplier(segment) or _price(segment) < ECP5.serial_worthwhile_luts:
        return False
    return _packed([segment]) is not None


def _is_cheaper(these: Sequence[ChainSegment], those: Sequence[ChainSegment]) -> bool:
    return sum(map(_price, these)) < sum(map(_price, those))


def _cheapest(segments: list[ChainSegment]) -> list[ChainSegment]:
    """Neighbouring stages share serial engines, where these are fast enough and smaller."""
    chosen: list[ChainSegment] = []
    for may_gain, group in groupby(segments, _may_gain_from_serial):
        parallel = list(group)
        packed = _packed(parallel) if may_gain else None
        chosen += packed if packed and _is_cheaper(packed, parallel) else parallel
    # Taking in a small stage between two serial engines may be cheaper than the second engine.
    serial_indices = [index for index, segment in enumerate(chosen) if segment.serial]
    if len(serial_indices) > 1:
        first_to_last = slice(serial_indices[0], serial_indices[-1] + 1)
        whole = _serial_if_fast_enough(chosen[first_to_last])
        if whole and _is_cheaper([whole], chosen[first_to_last]):
            chosen[first_to_last] = [whole]
    return chosen


def partition(datapath: Datapath) -> list[ChainSegment]:
    """The design as segments, from input to output: one for each engine and each rate change."""
    target = datapath.target
    compares_prices = (
        target.architecture == "auto" and target.clock is not None and target.multipliers != "logic"
    )

    def can_be_serial(segment: ChainSegment) -> bool:
        stage = datapath.stages[segment.stages[0]]
        return bool(segment.blocks) and not is_cic(stage) and not stage.rates

    chosen: list[ChainSegment] = []
    budgeted = _with_budgets(datapath, list(_stage_segments(datapath)))
    for has_choice, group in groupby(budgeted, can_be_serial):
        segments = list(group)
        blocks = (block for segment in segments for block in segment.blocks)
        if has_choice and target.architecture == "serial" and not only_requantizes(blocks):
            chosen.append(_serial(segments))
        elif has_choice and compares_prices:
            chosen += _cheapest(segments)
        else:
            chosen += segments

    joined: list[ChainSegment] = []
    for is_parallel, group in groupby(chosen, lambda segment: segment.is_parallel):
        segments = list(group)
        joined += [_joined(segments)] if is_parallel else segments
    return joined
