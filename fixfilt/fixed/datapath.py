"""A resolved design: all that a lock file holds, and all that the other layers read."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any, Self

from fixfilt.errors import InputError, suggest
from fixfilt.fixed.equations import Block, Coefficient, Downsample, Step, Upsample
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_CHANNELS, MAX_INTERPOLATION
from fixfilt.fixed.linear import AnalogFilter, Linear, Scheme
from fixfilt.fixed.names import check_inner_name, check_module_name
from fixfilt.fixed.requirement import Requirement
from fixfilt.fixed.target import Target

PDM_FORMAT = Format(True, 2, 0)


@dataclass(frozen=True)
class RateSetting:
    """One rate that a stage can be set to, and the code of its rate-sourced coefficient there."""

    rate: int
    code: int
    ideal: Linear
    quantized: Linear


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One `[[stage]]` of a spec, as equations, with the linear filters that they stand for."""

    type: str
    steps: tuple[Step, ...]
    ideal: Linear
    quantized: Linear
    """The filter with quantized coefficients and exact arithmetic."""
    analog: AnalogFilter | None = None
    scheme: Scheme | None = None
    requirements: tuple[Requirement, ...] = ()
    rates: tuple[RateSetting, ...] = ()
    """Every setting, if the stage's rate is set at run time."""
    choices: tuple[str, ...] = ()
    """What fixfilt chose for the user, one line each. Free text: escape it on the way out."""
    chosen_coefficients: bool = False
    """Whether fixfilt chose how long the coefficients are."""
    keys: dict[str, Any] | None = field(default=None, hash=False)
    """The stage's keys as its spec gave them, if known. They only serve to find remedies."""

    def __post_init__(self) -> None:
        check_inner_name(self.type)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(step for step in self.steps if isinstance(step, Block))

    def with_codes(self, codes: Mapping[str, int]) -> "Stage":
        """This stage with other coefficient codes, by path. `quantized` is left as it was."""
        steps = (step.with_codes(codes) if isinstance(step, Block) else step for step in self.steps)
        return replace(self, steps=tuple(steps))

    def at_rate(self, setting: RateSetting) -> "Stage":
        codes = {
            block.path(name): setting.code
            for block in self.blocks
            for name, coefficient in block.coefficients.items()
            if coefficient.source == "rate"
        }
        steps = tuple(
            step if isinstance(step, Block) else replace(step, factor=setting.rate)
            for step in self.with_codes(codes).steps
        )
        return replace(self, steps=steps, ideal=setting.ideal, quantized=setting.quantized)


@dataclass(frozen=True, kw_only=True)
class Datapath:
    """A chain of blocks and rate changes. The last equation of the last block is the output."""

    name: str
    sample_rate: Fraction
    """Of one channel at the input, in hertz."""
    input: Format
    pdm: bool = False
    """The input is one bit, read as -1 or +1; `input` is then s2/0."""
    channels: int = 1
    target: Target = field(default_factory=Target)
    stages: tuple[Stage, ...]

    def __post_init__(self) -> None:
        check_module_name(self.name)
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise InputError(f"channels = {self.channels}. Use 1 to {MAX_CHANNELS}.")
        if self.sample_rate <= 0:
            raise InputError(f"sample_rate = {self.sample_rate}. Use a positive rate in hertz.")
        if self.pdm and self.input != PDM_FORMAT:
            raise InputError(f"a PDM input has the format {PDM_FORMAT}, not {self.input}.")
        if len({block.name for block in self.blocks}) != len(self.blocks) or not self.blocks:
            raise InputError("a design needs at least one block, and distinct block names.")
        if sum(bool(stage.rates) for stage in self.stages) > 1:
            raise InputError("two stages have a rate set at run time. Fix the rate of all but one.")
        arriving = self.input
        for block in self.blocks:
            if block.input != arriving:
                raise InputError(f"block {block.name} expects {block.input} but gets {arriving}.")
            arriving = block.output
        fastest = max(rate for _, rate in self.timed_steps()) / self.sample_rate
        if max(fastest, self.output_rate / self.sample_rate) > MAX_INTERPOLATION:
            raise InputError(f"the stages raise the rate more than {MAX_INTERPOLATION} times.")
        for requirement in (each for stage in self.stages for each in stage.requirements):
            if isinstance(requirement.cic, int):
                stage_index(requirement.cic, len(self.stages))

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        return tuple(step for stage in self.stages for step in stage.steps)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(step for step in self.steps if isinstance(step, Block))

    @property
    def output(self) -> Format:
        return self.blocks[-1].output

    @property
    def input_codes(self) -> tuple[int, int]:
        """The least and greatest code that the first block can be given."""
        return (-1, 1) if self.pdm else (self.input.min_code, self.input.max_code)

    @cached_property
    def signals(self) -> Mapping[str, Format]:
        """The format of every equation, by its path `block.name`, in order of evaluation."""
        return {block.path(eq.name): eq.format for block in self.blocks for eq in block.equations}

    @cached_property
    def writable(self) -> Mapping[str, Coefficient]:
        """The coefficients that can be written at run time, by path, in order of address."""
        return {
            block.path(name): coefficient
            for block in self.blocks
            for name, coefficient in block.coefficients.items()
            if coefficient.source == "port"
        }

    def _require_writable(self) -> None:
        if not self.writable:
            raise InputError("no coefficient is writable. Give a stage `writable = true`.")

    def codes_by_path(self, writes: Mapping[int, int]) -> dict[str, int]:
        """A user's coefficient codes by address as codes by path, once each is known to fit."""
        self._require_writable()
        paths = list(self.writable)
        for address in writes:
            if not isinstance(address, Integral) or not 0 <= address < len(paths):
                raise InputError(f"there is no address {address!r}. Use 0 to {len(paths) - 1}.")
        return self.checked_codes({paths[address]: code for address, code in writes.items()})

    def checked_codes(self, codes: Mapping[str, object]) -> dict[str, int]:
        """A user's `codes` for writable coefficients, by path, once each is known to fit."""
        self._require_writable()
        checked = {}
        for path, code in codes.items():
            if path not in self.writable:
                raise InputError(f"{path!r} is not writable. {suggest(path, self.writable)}")
            format = self.writable[path].format
            low, high = format.min_code, format.max_code
            if not isinstance(code, Integral) or not low <= int(code) <= high:
                raise InputError(f"{code!r} is no code of {path}. Use an integer, {low} to {high}.")
            checked[path] = int(code)
        return checked

    def timed_steps(self) -> Iterator[tuple[Step, Fraction]]:
        """Each step with the sample rate at its input."""
        rate = self.sample_rate
        for step in self.steps:
            yield step, rate
            rate = _rate_after(step, rate)

    @property
    def stage_rates(self) -> tuple[Fraction, ...]:
        """The sample rate into each stage, and last the rate out of the design."""
        rates = [self.sample_rate]
        for stage in self.stages:
            rates.append(rates[-1])
            for step in stage.steps:
                rates[-1] = _rate_after(step, rates[-1])
        return tuple(rates)

    @property
    def output_rate(self) -> Fraction:
        return self.stage_rates[-1]

    @property
    def ratio(self) -> Fraction:
        """Outputs per input."""
        return self.output_rate / self.sample_rate

    @property
    def period(self) -> int:
        """The fewest inputs after which every downsampler is back in its first phase."""
        rates = (_rate_after(step, rate) for step, rate in self.timed_steps())
        return math.lcm(*((rate / self.sample_rate).denominator for rate in rates))

    def output_count(self, inputs: int) -> int:
        """How many samples per channel come out, after a reset, for `inputs` going in."""
        for step in self.steps:
            if isinstance(step, Downsample):
                inputs = -(-inputs // step.factor)
            elif isinstance(step, Upsample):
                inputs *= step.factor
        return inputs

    @property
    def rates(self) -> tuple[int, ...]:
        """The values that the core's `rate` port accepts; none if every rate is fixed."""
        return tuple(setting.rate for stage in self.stages for setting in stage.rates)

    @property
    def present_rate(self) -> int | None:
        """The value of the `rate` port at which the core computes these equations, if any."""
        steps = (step for stage in self.stages if stage.rates for step in stage.steps)
        return next((step.factor for step in steps if not isinstance(step, Block)), None)

    def at_rate(self, rate: int) -> Self:
        """What the same core computes with its `rate` port set to `rate`."""
        if not self.rates:
            raise InputError("no stage has a rate set at run time. Give a CIC stage `rates`.")
        if rate not in self.rates:
            shown = ", ".join(map(str, self.rates[:16])) + (", ..." if self.rates[16:] else "")
            raise InputError(f"rate {rate} is not built into this design. Use one of: {shown}.")
        index = self.rates.index(rate)
        stages = []
        speed = 1.0  # How many times as fast as before the stage runs.
        for stage in self.stages:
            if stage.rates:
                before, stage = stage.ideal, stage.at_rate(stage.rates[index])
                speed = stage.ideal.up * before.down / (stage.ideal.down * before.up)
            elif stage.scheme and speed != 1:
                stage = replace(stage, scheme=stage.scheme.scaled(speed))
            stages.append(stage)
        return replace(self, stages=tuple(stages))


def stage_index(number: int, count: int) -> int:
    """The index of the stage that a user calls `number`, counting the `count` stages from 1."""
    numbers = range(1, count + 1)
    if isinstance(number, bool) or number not in numbers:
        raise InputError(f"there is no stage {number!r}. Use 1 to {count}.")
    return numbers.index(number)


def _rate_after(step: Step, rate: Fraction) -> Fraction:
    if isinstance(step, Downsample):
        return rate / step.factor
    return rate * step.factor if isinstance(step, Upsample) else rate
