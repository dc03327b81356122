"""A scheduled graph as a unit: one valid bit a stage, and the coefficients that the stages read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Cat, Const, Module, Signal, Value, unsigned

from fixfilt.fixed.equations import Block
from fixfilt.hdl.arithmetic import shape_of, wire
from fixfilt.hdl.control import lookup
from fixfilt.hdl.parallel.graph import Node
from fixfilt.hdl.parallel.registers import Registers
from fixfilt.hdl.parallel.schedule import Schedule
from fixfilt.hdl.unit import Unit, UnitContext


@dataclass(frozen=True)
class ParallelEngine:
    """An `Engine` with an operator for every operation."""

    blocks: Sequence[Block]
    context: UnitContext
    schedule: Schedule
    solo: bool
    """It holds one sample at a time. Only the last stage can then stall, no value is stored
    twice, and `i.ready` comes from a register. Otherwise all stages stall together."""
    blind: bool = False
    """It stalls whenever `o.ready` is low, with a result or without. That saves a level of logic
    before the enables, but only suits a next unit that gets ready without waiting for a sample."""
    startup = 0

    @property
    def latency(self) -> int:
        return self.schedule.latency

    @property
    def clocks_per_sample(self) -> int:
        return self.latency + 1 if self.solo else self.schedule.clocks_per_sample

    @property
    def multipliers(self) -> int:
        return self.schedule.graph.dsps

    def build(self) -> Unit:
        return _Pipeline(self)


class _Pipeline(Unit):
    def __init__(self, engine: ParallelEngine) -> None:
        shapes = shape_of(engine.blocks[0].input), shape_of(engine.blocks[-1].output)
        super().__init__(*shapes, engine.context)
        self._engine = engine

    def elaborate(self, platform: Any) -> Module:
        m, engine = Module(), self._engine
        stages = _Stages(m, self, engine)
        registers = Registers(
            m, engine.schedule, engine.clocks_per_sample, stages.leaving, stages.site
        )
        m.d.comb += self.o.payload.eq(registers.connect(self.i.payload))
        return m


class _Stages:
    """The control of a pipeline. Each list has an entry for each stage; stage 0 is the input."""

    def __init__(self, m: Module, unit: Unit, engine: ParallelEngine) -> None:
        self.m, self.unit, self.engine = m, unit, engine
        free = self.flag(unit.o.ready if engine.blind else ~unit.o.valid | unit.o.ready, "advance")
        self.advancing = [Const(1) if engine.solo else free] * engine.latency + [free]
        resting = Signal()
        m.d.comb += unit.i.ready.eq(self.advancing[0] & ~resting)
        self.holding = [unit.i.valid & ~resting]
        self.leaving = [self.flag(unit.i.valid & unit.i.ready, "leaving0")]
        for stage, advancing in enumerate(self.advancing[1:], 1):
            valid = Signal(name=f"valid{stage}")
            with m.If(advancing):
                m.d.sync += valid.eq(self.holding[-1])
            self.holding.append(valid)
            self.leaving.append(self.flag(valid & advancing, f"leaving{stage}"))
        m.d.comb += unit.o.valid.eq(valid)
        if (last := engine.clocks_per_sample - 1) > 0:
            m.d.sync += resting.eq(self.leaving[0] | resting & ~self.leaving[last])
        self._swapping = self._marks() if engine.context.addresses else []
        self._shadows: dict[str, Signal] = {}
        self._active: dict[tuple[str, int], Signal] = {}
        self._tables: dict[Callable[[int], int], Value] = {}

    def flag(self, value: Value, name: str) -> Value:
        return wire(self.m, value, unsigned(1), name)

    def site(self, stage: int) -> "_Site":
        return _Site(self, stage)

    def _marks(self) -> list[Value]:
        """A swap's mark travels with the last old sample, and switches each stage it leaves."""
        swapping = [self.unit.i_mark]
        for stage, advancing in enumerate(self.advancing[1:], 1):
            mark = Signal(name=f"mark{stage}")
            self.m.d.sync += mark.eq(swapping[-1] | mark & ~advancing)
            swapping.append(mark & advancing)
        self.m.d.comb += self.unit.o_mark.eq(swapping[-1])
        return swapping

    def _shadow(self, path: str) -> Signal:
        if path not in self._shadows:
            unit, address = self.unit, self.engine.context.addresses[path]
            (built_in,) = (
                coefficient
                for block in self.engine.blocks
                for name, coefficient in block.coefficients.items()
                if block.path(name) == path
            )
            name = f"{path.replace('.', '_')}_shadow"
            shadow = Signal(shape_of(built_in.format), init=built_in.code, name=name)
            with self.m.If(unit.coef_we & (unit.coef_addr == address)):
                self.m.d.sync += shadow.eq(unit.coef_data)
            self._shadows[path] = shadow
        return self._shadows[path]

    def active(self, path: str, stage: int) -> Signal:
        if (path, stage) not in self._active:
            shadow = self._shadow(path)
            active = self._active[path, stage] = Signal.like(shadow, name=path.replace(".", "_"))
            with self.m.If(self._swapping[stage]):
                self.m.d.sync += active.eq(shadow)
        return self._active[path, stage]

    def by_rate(self, of_code: Callable[[int], int]) -> Value:
        if of_code not in self._tables:
            table = {rate: of_code(code) for rate, code in self.engine.context.rates.items()}
            self._tables[of_code] = lookup(self.m, self.unit.rate, table)
        return self._tables[of_code]


@dataclass
class _Site:
    """`graph.Site` for one stage."""

    stages: _Stages
    stage: int

    @property
    def m(self) -> Module:
        return self.stages.m

    def holding(self, ahead: int = 0) -> Value:
        return self.stages.holding[self.stage + ahead]

    def loading(self) -> Value:
        return self.stages.leaving[self.stage]

    def stepping(self, steps: range) -> tuple[Value, Value]:
        stages, working = self.stages, Signal(name="working")
        done, advancing = stages.leaving[self.stage + steps[-1]], stages.advancing[self.stage]
        self.m.d.sync += working.eq(self.loading() | working & ~done)
        due = working
        if steps.step > 1:
            due = Signal(name="due")
            with self.m.If(advancing):
                self.m.d.sync += due.eq(Cat(self.holding(step - 1) for step in steps).any())
        return working, stages.flag(due & advancing, "stepping")

    def feeds_an_adder(self, node: Node) -> bool:
        schedule = self.stages.engine.schedule
        users = schedule.graph.users[node]
        while len(users) == 1 and users[0].is_wiring:
            users = schedule.graph.users[users[0]]
        return len(users) == 1 and users[0].adds and schedule.stages[users[0]] == self.stage

    def writable(self, path: str) -> Value:
        return self.stages.active(path, self.stage)

    def by_rate(self, of_code: Callable[[int], int]) -> Value:
        return self.stages.by_rate(of_code)
