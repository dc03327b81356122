"""The types of the public API's arguments, for editors and type checkers.

Nothing here checks a value: the layer that takes it does. `tests/test_types.py` holds each list of
keys or choices to that layer's own.
"""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Required, TypedDict

import numpy as np
from numpy.typing import NDArray

from fixfilt.design.sos import Form
from fixfilt.design.stage import StageSpec
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import Overflow, Rounding

if TYPE_CHECKING:
    from fixfilt.verify.dut.dut import Dut
    from fixfilt.verify.options import Pace, SimulatorName
    from fixfilt.verify.result import Verification

Number = int | float | Fraction | Decimal | str | np.integer[Any] | np.floating[Any]
"""A key's number. As text it may be a fraction, such as "1/12"."""
NumberPair = Sequence[Number] | NDArray[Any]
ComplexNumber = Number | complex | np.complexfloating[Any, Any] | NumberPair
"""A root: -10+200j, "-10+200j" or [-10, 200]."""
Flag = bool | np.bool_ | Literal[0, 1]
StageLike = StageSpec | Mapping[str, Any]
"""An object from `fixfilt.stages`, or a dict of the same keys and a `type`."""

FpgaFamily = Literal["ecp5", "ice40", "xilinx7", "gowin"]
ExportKind = Literal[
    "verilog",
    "testbench",
    "fusesoc",
    "vhdl",
    "c",
    "dpi",
    "cmsis-q15",
    "cmsis-q31",
    "cmsis-f32",
    "coe",
    "coe-fir",
    "readmemh",
]
PlotName = Literal[
    "magnitude",
    "passband",
    "deviation",
    "phase",
    "group_delay",
    "phase_delay",
    "poles",
    "pole_detail",
    "step",
    "impulse",
    "ranges",
    "budget",
    "output",
    "error",
    "spectrum",
    "hardware",
    "hardware_error",
]


class TargetKeys(TypedDict, total=False):
    """The keys of a spec's `[target]` table: the `target` of `fixfilt.create`."""

    max_error_lsb: Number | None
    reference: Literal["quantized", "ideal"] | None
    max_response_error: Number | None
    passband: Number | NumberPair | None
    stopband: Number | NumberPair | None
    ripple_db: Number | None
    attenuation_db: Number | None
    max_latency: Number | None
    max_delay: Number | None
    architecture: Literal["auto", "parallel", "serial"] | None
    clock: Number | None
    multipliers: Literal["auto", "dsp", "logic"] | None
    dsp_width: Number | None


class SpecKeys(TypedDict, total=False):
    """The top-level keys of a spec: the keywords of `fixfilt.create`."""

    sample_rate: Required[Number]
    input: Required[Format | str]
    output: Format | str | None
    name: str
    channels: Number
    rounding: Rounding
    overflow: Overflow
    target: TargetKeys
    stage: StageLike | Sequence[StageLike]
    version: Number


_WordAxis = Format | str | int | np.integer[Any] | None
_FormAxis = Form | Literal["auto"] | None
_FlagAxis = Flag | Literal["auto"] | None
_RoundingAxis = Rounding | Literal["auto"] | None


class SweepAxes(TypedDict, total=False):
    """What `fixfilt.sweep` can vary. Each takes one value or several."""

    form: _FormAxis | Iterable[_FormAxis]
    error_feedback: _FlagAxis | Iterable[_FlagAxis]
    coefficients: _WordAxis | Iterable[_WordAxis]
    state: _WordAxis | Iterable[_WordAxis]
    input: _WordAxis | Iterable[_WordAxis]
    output: _WordAxis | Iterable[_WordAxis]
    rounding: _RoundingAxis | Iterable[_RoundingAxis]
    max_error_lsb: Number | Iterable[Number | None] | None


class PlotOptions(TypedDict, total=False):
    """The options of `Design.plot`."""

    stage: int | None
    log: bool | None
    signal: Literal["sine", "noise", "sweep", "square", "step", "impulse"]
    frequency: Number | None
    level_db: Number
    verification: "Verification"
    stimulus: str | None


class SimulateOptions(TypedDict, total=False):
    """The keywords that every overload of `Design.simulate` takes."""

    simulator: "SimulatorName"
    verilog: str | Path | None
    dut: "Dut | None"
    writes: Mapping[int, Mapping[int, int]] | None
    rate: int | None
    pace: "Pace"
    seed: int
