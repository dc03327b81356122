"""The dataflow graph of a pipeline: its operations, before any is given a stage."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Protocol, TypeVar

from amaranth.hdl import Module, Value

from fixfilt.fixed.intervals import IntRange
from fixfilt.hdl.arithmetic import span_shape


def width_of(span: IntRange) -> int:
    return span_shape(span).width


class PipelineStage(Protocol):
    """What a pipeline offers to a node, at the stage where the node reads its inputs."""

    @property
    def m(self) -> Module: ...

    def valid(self, ahead: int = 0) -> Value:
        """High while a sample is in the stage that lies `ahead` stages after this one."""

    def fires(self) -> Value:
        """High when a sample leaves this stage."""

    def iteration(self, steps: range) -> tuple[Value, Value]:
        """The control (busy, step) of a node that iterates while its sample moves on.

        `steps` are stages, counted from this one. `busy` is high from the clock after the sample
        leaves this stage until it leaves the last of them, and `step` as it leaves each.
        """

    def feeds_an_adder(self, node: "GraphNode") -> bool:
        """Whether the node's only user is an adder, with no register between them."""

    def writable(self, path: str) -> Value:
        """The code of a writable coefficient, for the sample in this stage."""

    def by_rate(self, of_code: Callable[[int], int]) -> Value:
        """A function of the coefficient code that the rate in use selects."""


@dataclass(eq=False)
class GraphNode:
    """One operation. Its value is `build(stage, *inputs)`, truncated to the shape of `span`."""

    name: str
    span: IntRange
    inputs: tuple["GraphNode", ...] = ()
    build: Callable[..., Value] = lambda stage, value: value
    delay: float = 0
    """Estimated, in nanoseconds. A node with none is wiring, and never gets a register."""
    clocks: int = 0
    """If not 0, the node holds a sample for so many clocks, and its result is a register."""
    luts: int = 0
    """Estimated."""
    dsps: int = 0
    own_delay_line: tuple[int, int] | None = None
    """The width and the length of one that `build` makes."""
    is_adder: bool = False
    first_stage: int = 0
    """The first stage that it can lie in: a coefficient set at run time takes clocks to arrive."""

    @property
    def is_wiring(self) -> bool:
        return not self.delay and not isinstance(self, DelayTap)


@dataclass(eq=False)
class DelayTap(GraphNode):
    """Filter state: its input as it was `distance` transfers ago, and zero before the first."""

    distance: int = 1


@dataclass(frozen=True)
class Graph:
    source: GraphNode
    output: GraphNode
    nodes: tuple[GraphNode, ...]
    """All that the output depends on."""

    @cached_property
    def users(self) -> Mapping[GraphNode, list[GraphNode]]:
        """The nodes that have each node among their inputs."""
        users: dict[GraphNode, list[GraphNode]] = {node: [] for node in self.nodes}
        for node in self.nodes:
            for used in node.inputs:
                users[used].append(node)
        return users

    @property
    def dsps(self) -> int:
        return sum(node.dsps for node in self.nodes)

    @property
    def luts(self) -> int:
        return sum(node.luts for node in self.nodes)


T = TypeVar("T", bound=Hashable)


def strong_components(needs: Mapping[T, Iterable[T]]) -> list[list[T]]:
    """The strongly connected components, each after those that it needs.

    A component is a feedback loop, or one vertex that lies in no loop.
    """
    from scipy.sparse import dok_array
    from scipy.sparse.csgraph import connected_components

    index = {vertex: number for number, vertex in enumerate(needs)}
    matrix = dok_array((len(index), len(index)), dtype=bool)
    edges = [(index[vertex], index[other]) for vertex in needs for other in needs[vertex]]
    for edge in edges:
        matrix[edge] = True
    labels = connected_components(matrix, connection="strong")[1].tolist()
    members: dict[int, list[T]] = {}
    for vertex, label in zip(needs, labels, strict=True):
        members.setdefault(label, []).append(vertex)
    order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(members, ()))
    for user, used in edges:
        if labels[user] != labels[used]:
            order.add(labels[user], labels[used])
    return [members[label] for label in order.static_order()]
