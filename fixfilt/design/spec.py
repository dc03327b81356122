"""A whole spec: the stages, and the keys that apply to all of them."""

from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fixfilt.design.catalogue import parse_stage
from fixfilt.design.fields import AttenuationDb, BandEdges, RippleDb, Seconds
from fixfilt.design.schema import Exact, Positive, Table, Whole, between, stated_keys
from fixfilt.design.stage import DesignContext, StageSpec
from fixfilt.errors import InputError, located
from fixfilt.fixed.datapath import PDM_FORMAT
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_CHANNELS, MAX_STAGES
from fixfilt.fixed.names import check_module_name
from fixfilt.fixed.rounding import Overflow, Rounding
from fixfilt.fixed.target import Target

SPEC_VERSION = 1
_MOST_CLOCKS = 1 << 40


class TargetSpec(Table):
    """The `[target]` table. `Target` has the meanings and the defaults."""

    max_error_lsb: Positive | None = None
    reference: Literal["quantized", "ideal"] | None = None
    max_response_error: Positive | None = None
    passband: BandEdges | None = Field(
        default=None, description="the whole chain's passband edge in hertz, or two for a band"
    )
    stopband: BandEdges | None = Field(
        default=None,
        description="its stopband edge, or two; default: the passband's aliases and images",
    )
    ripple_db: RippleDb | None = Field(
        default=None, description="the largest ripple in that passband, peak to peak"
    )
    attenuation_db: AttenuationDb | None = Field(
        default=None, description="the least attenuation in that stopband"
    )
    max_latency: Annotated[Whole, between(1, _MOST_CLOCKS)] | None = Field(
        default=None, description="the core's largest latency, in clocks"
    )
    max_delay: Seconds | None = Field(
        default=None, description="the latency and the group delay together, in seconds"
    )
    architecture: Literal["auto", "parallel", "serial"] | None = None
    clock: Positive | None = None
    multipliers: Literal["auto", "dsp", "logic"] | None = None
    dsp_width: Annotated[Whole, between(8, 64)] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        self.resolved()
        return self

    def resolved(self) -> Target:
        keys = self.model_dump(exclude_none=True)
        for key in keys.keys() & {"passband", "stopband"}:
            keys[key] = keys[key] if isinstance(keys[key], tuple) else (keys[key],)
        return Target(**keys, response_error_is_stated="max_response_error" in keys)


def target_keys(target: Target) -> dict[str, Any]:
    """The keys of a `[target]` table that resolves to `target`."""
    keys = {key: getattr(target, key) for key in TargetSpec.model_fields}
    if not target.response_error_is_stated:
        del keys["max_response_error"]
    for key in ("passband", "stopband"):
        keys[key] = keys[key][0] if len(keys[key]) == 1 else keys[key] or None
    return keys


class Spec(Table):
    """The top level of a spec."""

    version: Whole = SPEC_VERSION
    name: str = "filter"
    sample_rate: Annotated[Exact, between(0, open=True)] = Field(
        description="the input's rate in hertz, as in sample_rate = 48000"
    )
    input: Format | Literal["pdm"] = Field(description='a format, as in input = "s16/15"')
    output: Format | Literal["auto"] | None = None
    rounding: Rounding = "half_even"
    overflow: Overflow = "saturate"
    channels: Annotated[Whole, between(1, MAX_CHANNELS)] = 1
    stage: tuple[Any, ...] = Field(description="one [[stage]] table for each filter in the chain")
    target: Any = Field(default_factory=TargetSpec)

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != SPEC_VERSION:
            raise ValueError(f"is not one that this fixfilt reads. Upgrade, or use {SPEC_VERSION}.")
        return version

    @field_validator("stage", mode="before")
    @classmethod
    def _stages(cls, tables: Any) -> tuple[StageSpec, ...]:
        tables = tables if isinstance(tables, list) else [tables]
        if not 1 <= len(tables) <= MAX_STAGES:
            raise ValueError(f"has {len(tables)} stages. Give 1 to {MAX_STAGES}.")
        stages = []
        for number, table in enumerate(tables, 1):
            with located(f"stage {number}"):
                stages.append(parse_stage(table))
        return tuple(stages)

    @field_validator("target")
    @classmethod
    def _target(cls, table: Any) -> TargetSpec:
        if isinstance(table, TargetSpec):
            return table
        if not isinstance(table, dict):
            raise ValueError("is not a table. Write [target] on a line, and its keys below.")
        with located("[target]"):
            return TargetSpec(**table)

    @model_validator(mode="after")
    def _whole_spec(self) -> "Spec":
        check_module_name(self.name)
        if self.pdm and self.output is None:
            raise InputError('input = "pdm" needs an output format. Add one, as output = "s16/15".')
        return self

    @property
    def pdm(self) -> bool:
        return self.input == "pdm"

    @property
    def input_format(self) -> Format:
        return self.input if isinstance(self.input, Format) else PDM_FORMAT

    @property
    def output_format(self) -> Format:
        """For `output = "auto"`, only a first guess."""
        return self.output if isinstance(self.output, Format) else self.input_format

    def context(self, index: int, sample_rate: Fraction) -> DesignContext:
        """That of the stage with this index, whose input comes at `sample_rate`."""
        before, after = self.stage[:index], self.stage[index + 1 :]
        return DesignContext(sample_rate, before, after, self.target.resolved())

    def as_dict(self) -> dict[str, Any]:
        """The keys that were stated, as plain data that `Spec(**keys)` reads back."""
        keys = {"version": self.version, **stated_keys(self, "stage", "target", "input", "output")}
        keys["input"] = str(self.input)
        if self.output is not None:
            keys["output"] = str(self.output)
        keys["stage"] = [{"type": stage.type, **stated_keys(stage)} for stage in self.stage]
        if target := stated_keys(self.target):
            keys["target"] = target
        return keys
