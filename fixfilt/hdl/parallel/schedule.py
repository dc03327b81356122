"""Pipelining: give each node of a graph a stage, for a given clock period.

The problem. Registers can cut feed-forward logic as finely as we like, but not a feedback loop: its
result must be in the delay register before the next sample reads it. With an initiation interval
of one clock a loop lies within one stage, and the slowest loop sets the period. Each spare clock
between samples lets a loop span one stage more.

The method is as-late-as-possible (ALAP) scheduling. The graph's strongly connected components are
placed from the output backwards. Each user of a node sets it a deadline, and the node takes the
earliest. If the node's own delay then no longer fits that stage, it moves to the end of the stage
before, and a register comes between. In a loop the deadlines depend on each other, so its nodes are
swept until none moves. A loop that is too slow moves earlier with every sweep, and is given up
after a fixed number. `least_period` bisects for a period at which every loop converges, and
`schedule` gives each loop the fewest spare clocks with which it does.

Why it is right. A placement is accepted only when a whole sweep changes nothing, so it meets every
deadline: no node lies after a user, and a delay register is written at most `spare` stages after
the one that reads it. The initiation interval is then measured on the placement itself, as the
longest such distance plus one, or the longest time that a node holds a sample. So each sample finds
the state that the one before left. The estimated delays decide only where registers go: a wrong
estimate can cost Fmax, but never changes a result.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import NamedTuple

from fixfilt.hdl.parallel.graph import DelayTap, Graph, GraphNode, strong_components

_MAX_SPARE_CLOCKS = 7
_PERIOD_TOLERANCE_NS = 0.05
# Feed-forward logic is cheap to cut, so it gets only this share of the period and sets no limit.
_FEED_FORWARD_SHARE = 0.75
_FROM_A_REGISTER = math.inf


class _TimeToOutput(NamedTuple):
    """A moment in the pipeline, counted back from the output. The greater one is the earlier."""

    stages: int
    ns: float
    """Before the end of that stage. `_FROM_A_REGISTER` leaves no time there for any logic."""


_StartTimes = dict[GraphNode, _TimeToOutput]
"""When each node's logic starts. For a node with `clocks`, when its result is needed."""


@dataclass(frozen=True)
class Schedule:
    graph: Graph
    stages: Mapping[GraphNode, int]
    """Where each node's value first exists. Stage 0 is the input itself."""
    latency: int
    clocks_per_sample: int
    """The initiation interval."""
    delay: float
    """Of the slowest stage, in nanoseconds, as estimated."""


class Scheduler:
    """Schedules a graph that may take up to `clocks` clocks for each sample."""

    def __init__(self, graph: Graph, clocks: int) -> None:
        self._graph = graph
        self._max_spare = min(clocks - 1, _MAX_SPARE_CLOCKS)
        # Cut at its delay registers the graph has no cycle, so a sweep can take users first.
        acyclic = {node: () if isinstance(node, DelayTap) else node.inputs for node in graph.nodes}
        order = TopologicalSorter(acyclic).static_order()
        position = {node: index for index, node in enumerate(order)}
        components = strong_components({node: node.inputs for node in graph.nodes})
        self._components = [
            sorted(component, key=position.__getitem__, reverse=True)
            for component in reversed(components)
        ]
        self._loops = [component for component in self._components if len(component) > 1]
        self._in_a_loop = {node for loop in self._loops for node in loop}

    def least_period(self) -> float:
        """The estimated delay of the slowest stage, in ns, when every spare clock is used."""
        period = max(node.delay for node in self._graph.nodes)
        for loop in self._loops:
            if self._closes(loop, period):
                continue
            too_short = period
            period += sum(node.delay for node in loop)
            while period - too_short > _PERIOD_TOLERANCE_NS:
                middle = (too_short + period) / 2
                if self._closes(loop, middle):
                    period = middle
                else:
                    too_short = middle
        return period

    def schedule(self, period: float) -> Schedule:
        """The stages for a period of at least `least_period`, with the fewest clocks a sample."""
        starts: _StartTimes = {}
        for component in self._components:
            attempts = (
                self._place(component, starts, period, spare)
                for spare in range(self._max_spare + 1)
            )
            starts |= next(placed for placed in attempts if placed is not None)
        latency = max(
            1, *(start.stages + node.clocks + node.first_stage for node, start in starts.items())
        )
        stages = {node: latency - start.stages for node, start in starts.items()}
        stages[self._graph.source] = 0
        interval = max(1, *(_busy_clocks(node, stages) for node in starts))
        delay = max(
            node.delay if start.ns == _FROM_A_REGISTER else start.ns
            for node, start in starts.items()
        )
        return Schedule(self._graph, stages, latency, interval, delay)

    def _closes(self, loop: list[GraphNode], period: float) -> bool:
        return self._place(loop, {}, period, self._max_spare) is not None

    def _place(
        self, component: list[GraphNode], downstream: _StartTimes, period: float, spare: int
    ) -> _StartTimes | None:
        """Sweep a component until all its deadlines are met. None if that does not converge."""
        is_loop = len(component) > 1
        limit = period if is_loop else period * _FEED_FORWARD_SHARE
        # A sweep carries a deadline round the loop only as far as the next delay register.
        sweeps = 2 * sum(isinstance(node, DelayTap) for node in component) + 3
        starts: _StartTimes = {}
        for _ in range(sweeps):
            before = dict(starts)
            for node in component:
                deadline = max(self._deadlines(node, starts, downstream, spare))
                starts[node] = _latest_start(node, deadline, limit, is_loop)
            if starts == before:
                return starts
        return None

    def _deadlines(
        self, node: GraphNode, own: _StartTimes, downstream: _StartTimes, spare: int
    ) -> Iterator[_TimeToOutput]:
        """When each user that has been placed needs `node`. `own` is for the node's component."""
        yield _TimeToOutput(0, _FROM_A_REGISTER if node is self._graph.output else 0)
        for user in self._graph.users[node]:
            same_loop = user in own
            start = own[user] if same_loop else downstream.get(user)
            if start is None:
                continue
            if isinstance(user, DelayTap):
                # The register is written at the end of a stage; in a loop, of a later one.
                yield _TimeToOutput(start.stages - spare if same_loop else start.stages, 0)
            elif user.clocks:
                yield _TimeToOutput(start.stages + user.clocks, user.delay)
            elif start.ns and not same_loop and (node in self._in_a_loop or user.dsps):
                # This register is free: a loop's result is stored anyway, and DSP blocks have
                # input registers.
                yield _TimeToOutput(start.stages, _FROM_A_REGISTER)
            else:
                yield start


def _latest_start(
    node: GraphNode, deadline: _TimeToOutput, limit: float, in_a_loop: bool
) -> _TimeToOutput:
    """When `node` must start to meet `deadline`, if a stage may take `limit` nanoseconds."""
    if node.clocks or not node.delay:
        return deadline
    too_slow = deadline.ns + node.delay > limit
    has_output_register = node.dsps and not in_a_loop
    if deadline.ns and (too_slow or has_output_register):
        return _TimeToOutput(deadline.stages + 1, node.delay)
    return _TimeToOutput(deadline.stages, deadline.ns + node.delay)


def _busy_clocks(node: GraphNode, stages: Mapping[GraphNode, int]) -> int:
    """How far apart samples must be for the sake of this node."""
    if isinstance(node, DelayTap):
        return stages[node.inputs[0]] - stages[node] + 1
    return node.clocks
