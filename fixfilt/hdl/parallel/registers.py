"""The data of a pipeline: each node's logic, and the registers that bring it to later stages."""

from collections import defaultdict
from collections.abc import Sequence

from amaranth.hdl import Module, Signal, Value

from fixfilt.hdl.arithmetic import span_shape, wire
from fixfilt.hdl.delay import belongs_in_ram, delayed
from fixfilt.hdl.parallel.graph import DelayTap, GraphNode, PipelineStage, width_of
from fixfilt.hdl.parallel.schedule import Schedule


class PipelineRegisters:
    """Builds the nodes of a schedule whose samples keep `interval` stages apart.

    A register is loaded as a sample leaves a stage and keeps its value until the next sample does,
    so one register serves the `interval` stages that follow. Wiring is never stored: it is built
    again in each stage that reads it.
    """

    def __init__(
        self, m: Module, schedule: Schedule, interval: int, stages: Sequence[PipelineStage]
    ) -> None:
        self._m = m
        self._schedule = schedule
        self._interval = interval
        self._stages = stages
        self._stage_of = schedule.stages
        # By node and the stage that reads it.
        self._values: dict[tuple[GraphNode, int], Value] = {}
        # By node and the stage that loads it.
        self._registers: dict[tuple[GraphNode, int], Signal] = {}

    def connect(self, input: Value) -> Value:
        """Build everything, and return the output."""
        graph = self._schedule.graph
        nodes = [node for node in graph.nodes if not self._is_wiring(node)]
        # Loops read what is built later, so all signals are declared first.
        for node in nodes:
            signal = Signal(span_shape(node.span), name=node.name)
            for stage in range(self._stage_of[node], self._last_steady_stage(node) + 1):
                self._values[node, stage] = signal
        self._connect_delays([node for node in nodes if isinstance(node, DelayTap)])
        for node in nodes:
            if not isinstance(node, DelayTap):
                stage = self._stage_of[node]
                value = input if node is graph.source else self._build(node, stage - node.clocks)
                self._m.d.comb += self._values[node, stage].eq(value)
        return self._value(graph.output, self._schedule.latency)

    def _is_wiring(self, node: GraphNode) -> bool:
        return node.is_wiring and node is not self._schedule.graph.source

    def _last_steady_stage(self, node: GraphNode) -> int:
        """The last stage in which the node's own signal still holds the sample's value."""
        stage = self._stage_of[node]
        if isinstance(node, DelayTap):  # Until the sample shifts the delay line.
            return max(stage, self._stage_of[node.inputs[0]])
        if node.clocks:  # Until the next sample enters the node.
            return min(stage - node.clocks + self._interval, self._schedule.latency)
        return stage

    def _build(self, node: GraphNode, stage: int) -> Value:
        return node.build(self._stages[stage], *(self._value(used, stage) for used in node.inputs))

    def _connect_delays(self, taps: list[DelayTap]) -> None:
        """Taps that shift in the same stage and are equally long share one delay line."""
        lines = defaultdict(list)
        for tap in taps:
            lines[self._last_steady_stage(tap), tap.distance].append(tap)
        in_ram = {
            (stage, length): belongs_in_ram(sum(width_of(tap.span) for tap in members), length)
            for (stage, length), members in lines.items()
        }
        # The first register of a short line is also the pipeline's register for that value.
        for (stage, length), members in lines.items():
            if not in_ram[stage, length]:
                for tap in members:
                    state = Signal(span_shape(tap.span), name=f"{tap.inputs[0].name}_state")
                    self._registers.setdefault((tap.inputs[0], stage), state)
        for (node, stage), state in list(self._registers.items()):
            self._load(state, node, stage)
        for (stage, length), members in lines.items():
            if in_ram[stage, length]:
                heads = [self._value(tap.inputs[0], stage) for tap in members]
                remaining = length
            else:
                heads = [self._registers[tap.inputs[0], stage] for tap in members]
                remaining = length - 1
            tails = delayed(self._m, heads, remaining, self._stages[stage].fires())
            for tap, tail in zip(members, tails, strict=True):
                self._m.d.comb += self._values[tap, stage].eq(tail)

    def _load(self, register: Signal, node: GraphNode, stage: int) -> None:
        value = self._value(node, stage)
        with self._m.If(self._stages[stage].fires()):
            self._m.d.sync += register.eq(value)

    def _value(self, node: GraphNode, stage: int) -> Value:
        """The node's value for the sample that is in `stage`, through new registers if need be."""
        if (node, stage) in self._values:
            return self._values[node, stage]
        earliest = max(stage - self._interval, self._stage_of[node])
        for loaded_in in reversed(range(earliest, stage)):
            if (node, loaded_in) in self._registers:
                return self._registers[node, loaded_in]
        if self._is_wiring(node):
            value = wire(self._m, self._build(node, stage), span_shape(node.span), node.name)
            return self._values.setdefault((node, stage), value)
        loading_stages = range(self._last_steady_stage(node), stage, self._interval)
        for loaded_in in loading_stages:
            if (node, loaded_in) not in self._registers:
                register = Signal(span_shape(node.span), name=f"{node.name}_r", reset_less=True)
                self._load(register, node, loaded_in)
                self._registers[node, loaded_in] = register
        return self._registers[node, loading_stages[-1]]
