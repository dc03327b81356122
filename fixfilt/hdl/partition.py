"""Which blocks go to which engine, and how many clocks each has for a sample."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby
from typing import Literal

from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block, Downsample, Step, Upsample
from fixfilt.hdl.parallel.lowering import clock_budget, lower
from fixfilt.hdl.ports import control_ports
from fixfilt.hdl.ranges import proved_ranges
from fixfilt.hdl.serial import SerialPlan, plan_serial
from fixfilt.hdl.unit import UnitContext
from fixfilt.structures.cic import is_cic

Architecture = Literal["parallel", "serial", "cic", "none"]

# Rough prices in LUTs, for "auto".
_DSP_PRICE = 150
_PRICE_TO_JOIN = 150


@dataclass(frozen=True)
class Run:
    """Consecutive blocks for one engine, or one rate change. `context` holds at its input."""

    steps: tuple[Step, ...]
    stages: tuple[int, ...]
    context: UnitContext
    serial: SerialPlan | None = None

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(step for step in self.steps if isinstance(step, Block))


def only_requantizes(blocks: Iterable[Block]) -> bool:
    """Whether each equation just brings one present value to another format."""
    return all(
        equation.divisor == 1
        and [(term.delay, term.scale, term.coefficient) for term in equation.terms]
        == [(0, 1, None)]
        for block in blocks
        for equation in block.equations
    )


def clocks_before(change: Downsample | Upsample, context: UnitContext, after: int) -> int:
    """The clocks per sample into a rate change that leave `after` out of it, at every rate."""
    factors = context.rates or [change.factor]
    return after * max(factors) if isinstance(change, Upsample) else -(-after // min(factors))


def _clocks_after(change: Downsample | Upsample, context: UnitContext, before: int) -> int:
    factors = context.rates or [change.factor]
    return before // max(factors) if isinstance(change, Upsample) else before * min(factors)


def clocks_available(datapath: Datapath) -> int | None:
    """Whole clocks for each input transfer, if the spec states a clock."""
    if datapath.target.clock is None:
        return None
    ratio = Fraction(datapath.target.clock) / (datapath.sample_rate * datapath.channels)
    return math.floor(ratio * (1 + Fraction(1, 10**12)))  # The clock is a float, the rate exact.


def _pieces(datapath: Datapath) -> Iterator[Run]:
    """Each stage's runs, with no clocks given out yet."""
    widths = {port.name: port.width for port in control_ports(datapath)}
    target = datapath.target
    shared = UnitContext(
        target=target,
        channels=datapath.channels,
        addresses={path: address for address, path in enumerate(datapath.writable)},
        data_width=widths.get("coef_data", 0),
        ranges=proved_ranges(datapath),
    )
    for index, stage in enumerate(datapath.stages):
        context = replace(shared, rates={setting.rate: setting.code for setting in stage.rates})
        frugal = (target.architecture, target.multipliers) == ("serial", "auto")
        if frugal and is_cic(stage) and not stage.rates:  # The one multiplier is the sections'.
            context = replace(context, target=replace(target, multipliers="logic"))
        for is_block, steps in groupby(stage.steps, lambda step: isinstance(step, Block)):
            if is_block:
                yield Run(tuple(steps), (index,), context)
            else:
                changes = (s for s in steps if isinstance(s, Downsample | Upsample))
                yield from (
                    Run((s,), (index,), context) for s in changes if stage.rates or s.factor > 1
                )


def _timed(datapath: Datapath, pieces: Sequence[Run]) -> Iterator[Run]:
    """The pieces with their clocks. Without a clock to go by, the fastest point gets one."""
    least = 1
    for piece in reversed(pieces):
        if not isinstance(step := piece.steps[0], Block):
            least = clocks_before(step, piece.context, least)
    clocks, architecture = clocks_available(datapath), datapath.target.architecture
    if architecture == "parallel" or (clocks is None and architecture == "auto"):
        clocks = least
    elif clocks is not None:
        clocks = max(clocks, least)
    for piece in pieces:
        yield replace(piece, context=replace(piece.context, clocks=clocks))
        if clocks is not None and not isinstance(step := piece.steps[0], Block):
            clocks = _clocks_after(step, piece.context, clocks)


def _joined(runs: Sequence[Run]) -> Run:
    context = next((run.context for run in runs if run.context.rates), runs[0].context)
    steps = tuple(step for run in runs for step in run.steps)
    return Run(steps, tuple(dict.fromkeys(n for run in runs for n in run.stages)), context)


def _on_one_multiplier(run: Run) -> Run:
    return replace(run, serial=plan_serial(run.blocks, run.context))


def _fits(run: Run) -> bool:
    return run.serial is not None and run.serial.clocks_per_sample <= clock_budget(run.context)


def _packed(pieces: Sequence[Run]) -> list[Run] | None:
    """The blocks on few serial engines. None if one block alone is too much for one."""
    if _fits(whole := _on_one_multiplier(_joined(pieces))):
        return [whole]
    runs: list[Run] = []
    for single in (replace(piece, steps=(block,)) for piece in pieces for block in piece.blocks):
        if runs and _fits(longer := _on_one_multiplier(_joined([runs[-1], single]))):
            runs[-1] = longer
        elif _fits(alone := _on_one_multiplier(single)):
            runs.append(alone)
        else:
            return None
    return runs


def _price(run: Run) -> int:
    if run.serial:
        return run.serial.logic + _DSP_PRICE * run.serial.multipliers
    format = run.blocks[0].input
    graph = lower(run.blocks, (format.min_code, format.max_code), run.context)
    return graph.logic + _DSP_PRICE * graph.dsps


def _needs_no_multiplier(run: Run) -> bool:
    """Whether every constant is a power of two."""
    return all(
        total.denominator.bit_count() == 1
        and all(not each.variable and each.factor.bit_count() == 1 for each in total.products)
        for block in run.blocks
        for total in block.sums
    )


def _cheaper(first: list[Run], second: list[Run] | None) -> list[Run]:
    return second if second and sum(map(_price, second)) < sum(map(_price, first)) else first


def _cheapest(pieces: list[Run]) -> list[Run]:
    """Neighbouring stages share serial engines, where these are fast enough and smaller."""

    def may_gain(piece: Run) -> bool:
        small = _needs_no_multiplier(piece) or _price(piece) < _PRICE_TO_JOIN
        return not small and _packed([piece]) is not None

    runs: list[Run] = []
    for gains, members in _grouped(pieces, may_gain):
        runs += _cheaper(members, _packed(members) if gains else None)
    # A small stage between two serial ones may be cheaper than the second engine.
    serial = [index for index, run in enumerate(runs) if run.serial]
    if serial[1:]:
        between = slice(serial[0], serial[-1] + 1)
        whole = _on_one_multiplier(_joined(runs[between]))
        runs[between] = _cheaper(runs[between], [whole] if _fits(whole) else None)
    return runs


def _grouped(runs: Iterable[Run], test: Callable[[Run], bool]) -> list[tuple[bool, list[Run]]]:
    return [(passed, list(members)) for passed, members in groupby(runs, test)]


def choose(datapath: Datapath) -> list[Run]:
    """The design as runs. Those of blocks are for the parallel engine unless `serial` is set."""
    target, chosen, runs = datapath.target, list[Run](), list[Run]()
    weighs = target.architecture == "auto" and target.clock and target.multipliers != "logic"

    def is_free(piece: Run) -> bool:
        stage = datapath.stages[piece.stages[0]]
        return bool(piece.blocks) and not is_cic(stage) and not stage.rates

    for free, pieces in _grouped(_timed(datapath, list(_pieces(datapath))), is_free):
        filters = not only_requantizes(block for piece in pieces for block in piece.blocks)
        if free and filters and target.architecture == "serial":
            chosen.append(_on_one_multiplier(_joined(pieces)))
        else:
            chosen += _cheapest(pieces) if free and weighs else pieces
    for merges, members in _grouped(chosen, lambda run: bool(run.blocks) and not run.serial):
        runs += [_joined(members)] if merges else members
    return runs
