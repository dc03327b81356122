"""A scheduled graph as a unit: a valid bit for each stage, and the coefficients that it reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Cat, Const, Module, Signal, Value, unsigned

from fixfilt.fixed.equations import Block
from fixfilt.hdl.area import Area
from fixfilt.hdl.arithmetic import shape_of, wire
from fixfilt.hdl.control import lookup
from fixfilt.hdl.parallel.area import pipeline_area
from fixfilt.hdl.parallel.graph import GraphNode
from fixfilt.hdl.parallel.registers import PipelineRegisters
from fixfilt.hdl.parallel.schedule import Schedule
from fixfilt.hdl.unit import Unit, UnitContext


@dataclass(frozen=True)
class ParallelPlan:
    """A `UnitPlan` with an operator for every operation."""

    blocks: Sequence[Block]
    context: UnitContext
    schedule: Schedule
    non_overlapped: bool
    """It holds one sample at a time. Only the last stage can then stall, no value is stored
    twice, and `i.ready` comes from a register. Otherwise all stages stall together."""
    always_stalls: bool = False
    """It stalls whenever `o.ready` is low, with a result or without. That saves a level of logic
    before the enables, but only suits a next unit that gets ready without waiting for a sample."""
    startup = 0

    @property
    def latency(self) -> int:
        return self.schedule.latency

    @property
    def clocks_per_sample(self) -> int:
        return self.latency + 1 if self.non_overlapped else self.schedule.clocks_per_sample

    @property
    def multipliers(self) -> int:
        return self.schedule.graph.dsps

    @property
    def area(self) -> Area:
        coefficients = (each for block in self.blocks for each in block.coefficients.values())
        writable_bits = sum(each.format.word for each in coefficients if each.source == "port")
        return pipeline_area(self.schedule, self.clocks_per_sample, writable_bits)

    def build(self) -> Unit:
        return _ParallelUnit(self)


class _ParallelUnit(Unit):
    def __init__(self, plan: ParallelPlan) -> None:
        input = shape_of(plan.blocks[0].input)
        output = shape_of(plan.blocks[-1].output)
        super().__init__(input, output, plan.context)
        self._plan = plan

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan = self._plan
        control = _PipelineControl(m, self, plan)
        stages = [_StageView(control, index) for index in range(plan.latency + 1)]
        registers = PipelineRegisters(m, plan.schedule, plan.clocks_per_sample, stages)
        m.d.comb += self.o.payload.eq(registers.connect(self.i.payload))
        return m


def _flag(m: Module, value: Value, name: str) -> Value:
    return wire(m, value, unsigned(1), name)


class _PipelineControl:
    """The handshakes of a pipeline, and its coefficients that are set at run time.

    These lists have an entry for each stage, where stage 0 is the input. `enable`: the stage is not
    stalled. `valid`: it holds a sample. `fires`: a sample leaves it.
    """

    def __init__(self, m: Module, unit: Unit, plan: ParallelPlan) -> None:
        self.m = m
        self.plan = plan
        self._unit = unit
        output_free = unit.o.ready if plan.always_stalls else ~unit.o.valid | unit.o.ready
        advance = _flag(m, output_free, "advance")
        inner_enable = Const(1) if plan.non_overlapped else advance
        self.enable = [inner_enable] * plan.latency + [advance]

        # High from a transfer until that sample is a whole initiation interval ahead.
        holdoff = Signal(name="resting")
        m.d.comb += unit.i.ready.eq(self.enable[0] & ~holdoff)
        self.valid = [unit.i.valid & ~holdoff]
        self.fires = [_flag(m, unit.i.valid & unit.i.ready, "leaving0")]
        for stage, enable in enumerate(self.enable[1:], 1):
            valid = Signal(name=f"valid{stage}")
            with m.If(enable):
                m.d.sync += valid.eq(self.valid[-1])
            self.valid.append(valid)
            self.fires.append(_flag(m, valid & enable, f"leaving{stage}"))
        m.d.comb += unit.o.valid.eq(self.valid[-1])
        if plan.clocks_per_sample > 1:
            far_enough = self.fires[plan.clocks_per_sample - 1]
            m.d.sync += holdoff.eq(self.fires[0] | (holdoff & ~far_enough))

        self._token_leaves = self._carry_token() if plan.context.addresses else []
        self._shadows: dict[str, Signal] = {}
        self._active: dict[tuple[str, int], Signal] = {}
        self._tables: dict[Callable[[int], int], Value] = {}

    def _carry_token(self) -> list[Value]:
        """For each stage, when the swap token leaves it. It travels with the last old sample."""
        leaves = [self._unit.i_token]
        for stage, enable in enumerate(self.enable[1:], 1):
            token = Signal(name=f"mark{stage}")
            self.m.d.sync += token.eq(leaves[-1] | (token & ~enable))
            leaves.append(token & enable)
        self.m.d.comb += self._unit.o_token.eq(leaves[-1])
        return leaves

    def _shadow(self, path: str) -> Signal:
        """The register that writes to a coefficient go to."""
        if path not in self._shadows:
            unit = self._unit
            (built_in,) = (
                coefficient
                for block in self.plan.blocks
                for name, coefficient in block.coefficients.items()
                if block.path(name) == path
            )
            name = f"{path.replace('.', '_')}_shadow"
            shadow = Signal(shape_of(built_in.format), init=built_in.code, name=name)
            with self.m.If(unit.coef_we & (unit.coef_addr == self.plan.context.addresses[path])):
                self.m.d.sync += shadow.eq(unit.coef_data)
            self._shadows[path] = shadow
        return self._shadows[path]

    def active(self, path: str, stage: int) -> Signal:
        """A stage's copy of a coefficient, loaded from the shadow as the swap token leaves it."""
        if (path, stage) not in self._active:
            shadow = self._shadow(path)
            active = Signal.like(shadow, name=path.replace(".", "_"))
            with self.m.If(self._token_leaves[stage]):
                self.m.d.sync += active.eq(shadow)
            self._active[path, stage] = active
        return self._active[path, stage]

    def by_rate(self, of_code: Callable[[int], int]) -> Value:
        if of_code not in self._tables:
            table = {rate: of_code(code) for rate, code in self.plan.context.rates.items()}
            self._tables[of_code] = lookup(self.m, self._unit.rate, table)
        return self._tables[of_code]


@dataclass
class _StageView:
    """The control as one stage sees it. `graph.PipelineStage` describes the methods."""

    control: _PipelineControl
    index: int

    @property
    def m(self) -> Module:
        return self.control.m

    def valid(self, ahead: int = 0) -> Value:
        return self.control.valid[self.index + ahead]

    def fires(self) -> Value:
        return self.control.fires[self.index]

    def iteration(self, steps: range) -> tuple[Value, Value]:
        enable = self.control.enable[self.index]
        done = self.control.fires[self.index + steps[-1]]
        busy = Signal(name="working")
        self.m.d.sync += busy.eq(self.fires() | (busy & ~done))
        if steps.step == 1:
            due = busy
        else:
            due = Signal()
            with self.m.If(enable):
                self.m.d.sync += due.eq(Cat(self.valid(step - 1) for step in steps).any())
        return busy, _flag(self.m, due & enable, "stepping")

    def feeds_an_adder(self, node: GraphNode) -> bool:
        schedule = self.control.plan.schedule
        users = schedule.graph.users[node]
        while len(users) == 1 and users[0].is_wiring:
            users = schedule.graph.users[users[0]]
        return len(users) == 1 and users[0].is_adder and schedule.stages[users[0]] == self.index

    def writable(self, path: str) -> Value:
        return self.control.active(path, self.index)

    def by_rate(self, of_code: Callable[[int], int]) -> Value:
        return self.control.by_rate(of_code)
