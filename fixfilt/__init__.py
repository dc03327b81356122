"""Fixed-point IIR and CIC filters for FPGAs: bit-exact models and verified Verilog.

`create` and `load` make a `Design`, whose methods do the rest. `stages` has the filter types.

Example:
    >>> lowpass = fixfilt.stages.Lowpass(order=4, cutoff=5000)
    >>> design = fixfilt.create(lowpass, sample_rate=48000, input="s16/15")
    >>> y = design.run(0.5 * np.sin(np.arange(1000) / 10))
    >>> text = design.verilog()
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fixfilt.api import Design, create, load, sweep
from fixfilt.errors import InputError, OverflowWarning, ToolError, ToolWarning
from fixfilt.fixed.formats import Format
from fixfilt.result import Result
from fixfilt.version import __version__

__all__ = [
    "Analysis",
    "Comparison",
    "Design",
    "Dut",
    "Format",
    "InputError",
    "Model",
    "OverflowWarning",
    "Pair",
    "Plan",
    "Profile",
    "Response",
    "Result",
    "Retuning",
    "Setting",
    "StageSpec",
    "Sweep",
    "Synthesis",
    "TargetKeys",
    "ToolError",
    "ToolWarning",
    "Verification",
    "__version__",
    "antialias",
    "create",
    "load",
    "nearest",
    "read_coefficients",
    "stages",
    "sweep",
]

# These load when they are first used, so that importing fixfilt stays quick.
_HOMES = {
    "Analysis": "verdict.analysis",
    "Comparison": "verify.diagnosis.compare",
    "Dut": "verify.dut.dut",
    "Model": "model.stream",
    "Pair": "tools.antialias",
    "Plan": "hdl.plan",
    "Profile": "response.metrics",
    "Response": "response.frequency",
    "Retuning": "tools.retune",
    "Setting": "tools.nearest",
    "StageSpec": "design.stage",
    "Sweep": "tools.sweep",
    "Synthesis": "hdl.synth",
    "TargetKeys": "arguments",
    "Verification": "verify.result",
    "antialias": "tools.antialias",
    "nearest": "tools.nearest",
    "read_coefficients": "files.coefficients",
}

if TYPE_CHECKING:
    from fixfilt import stages
    from fixfilt.arguments import TargetKeys
    from fixfilt.design.stage import StageSpec
    from fixfilt.files.coefficients import read_coefficients
    from fixfilt.hdl.plan import Plan
    from fixfilt.hdl.synth import Synthesis
    from fixfilt.model.stream import Model
    from fixfilt.response.frequency import Response
    from fixfilt.response.metrics import Profile
    from fixfilt.tools.antialias import Pair, antialias
    from fixfilt.tools.nearest import Setting, nearest
    from fixfilt.tools.retune import Retuning
    from fixfilt.tools.sweep import Sweep
    from fixfilt.verdict.analysis import Analysis
    from fixfilt.verify.diagnosis.compare import Comparison
    from fixfilt.verify.dut.dut import Dut
    from fixfilt.verify.result import Verification
else:
    # A type checker that saw this function would accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name == "stages":
            return import_module("fixfilt.stages")
        if name not in _HOMES:
            raise AttributeError(f"module 'fixfilt' has no attribute {name!r}")
        return getattr(import_module(f"fixfilt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
