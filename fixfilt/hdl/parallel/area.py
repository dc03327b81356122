"""The estimated area of a scheduled pipeline. It follows what `registers` builds."""

import math
from collections import Counter
from functools import cache

from fixfilt.fixed.device import ECP5
from fixfilt.hdl.area import Area, counter_area, memory_area
from fixfilt.hdl.delay import belongs_in_ram
from fixfilt.hdl.parallel.graph import DelayTap, GraphNode, width_of
from fixfilt.hdl.parallel.schedule import Schedule


def _delay_lines(schedule: Schedule) -> Area:
    widths: Counter[tuple[int, int]] = Counter()
    for tap in schedule.graph.nodes:
        if isinstance(tap, DelayTap):
            stage = max(schedule.stages[tap], schedule.stages[tap.inputs[0]])
            widths[stage, tap.distance] += width_of(tap.span)
    lines = [(width, length) for (_, length), width in widths.items()]
    lines += [node.own_delay_line for node in schedule.graph.nodes if node.own_delay_line]
    total = Area()
    for width, length in lines:
        if belongs_in_ram(width, length):
            total += memory_area(width, length) + counter_area(length) + Area(width, width)
        else:
            total += Area(flip_flops=width * length)
    return total


def _pipeline_bits(schedule: Schedule, interval: int) -> int:
    """The registers that carry each value to its last reader."""
    graph = schedule.graph

    @cache
    def last_read(node: GraphNode) -> int:
        stages = [schedule.latency if node is graph.output else 0]
        for user in graph.users[node]:
            stages.append(
                last_read(user) if user.is_wiring else schedule.stages[user] - user.clocks
            )
        return max(stages)

    def is_delayed(node: GraphNode, stage: int) -> bool:
        """Whether a delay line takes the value in this stage of the pipeline."""
        return any(
            schedule.stages[user] <= stage
            if isinstance(user, DelayTap)
            else user.is_wiring and is_delayed(user, stage)
            for user in graph.users[node]
        )

    bits = 0
    for node in graph.nodes:
        if node.is_wiring and node is not graph.source:
            continue
        registers = math.ceil(max(0, last_read(node) - schedule.stages[node]) / interval)
        if registers and is_delayed(node, schedule.stages[node]):
            registers -= 1  # The delay line's first register serves.
        if node.clocks:
            registers += 2  # The operand and the result.
        bits += registers * width_of(node.span)
    return bits


def pipeline_area(schedule: Schedule, interval: int, writable_bits: int) -> Area:
    """Each writable coefficient has a shadow copy."""
    control = Area(logic=ECP5.pipeline_control_luts, flip_flops=schedule.latency)
    logic = ECP5.packed_logic_factor * schedule.graph.luts
    flip_flops = _pipeline_bits(schedule, interval) + 2 * writable_bits
    return control + Area(logic, flip_flops) + _delay_lines(schedule)
