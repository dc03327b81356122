"""The design that users hold. Each method loads the layer that it needs, when it needs it."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from fixfilt.errors import InputError, OverflowWarning
from fixfilt.fixed.datapath import Datapath

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from fixfilt.analysis.summary import Analysis
    from fixfilt.fixed.arrays import Codes
    from fixfilt.hdl.core import Core
    from fixfilt.hdl.plan import Plan
    from fixfilt.hdl.synth import Synthesis
    from fixfilt.model.stream import Engine, Model
    from fixfilt.response.frequency import Response, Version
    from fixfilt.response.metrics import Profile
    from fixfilt.tools.retune import Retuning
    from fixfilt.tools.sweep import Sweep
    from fixfilt.verify.diagnosis.compare import Comparison
    from fixfilt.verify.dut.dut import Dut
    from fixfilt.verify.options import Pace
    from fixfilt.verify.result import Verification

PathLike = str | os.PathLike[str]


class Design(Datapath):
    """A filter with every coefficient, format and mode decided. It is immutable."""

    def model(
        self, *, probes: Sequence[str] = (), engine: Engine = "compiled", warn: bool = True
    ) -> Model:
        """A bit-exact model that keeps its state between calls."""
        from fixfilt.model.stream import Model

        return Model(self, probes=probes, engine=engine, warn=warn)

    def run(self, x: Any, *, raw: bool = False) -> Any:
        """Filter `x`, of shape (n,) or (n, channels), from state zero, as the core does."""
        return self.model().run(x, raw=raw)

    def reference(
        self, x: Any, *, raw: bool = False, coefficients: Literal["ideal", "quantized"] = "ideal"
    ) -> Any:
        """What scipy makes of `x`, once that is quantized to the input format, in float64.

        With `raw`, `x` holds codes and the result is in units of the output's LSB.
        """
        from fixfilt.fixed.arrays import to_floats
        from fixfilt.response.reference import ScipyFilter

        y = ScipyFilter(self, coefficients).run(to_floats(self._input_codes(x, raw), self.input))
        return y / float(self.output.lsb) if raw else y

    def save(self, path: PathLike) -> None:
        """Write the lock file."""
        from fixfilt.files.atomic import write_text
        from fixfilt.files.lock import dump_lock

        write_text(Path(path), dump_lock(self))

    def analyze(
        self, *, rate: int | None = None, tone: float | None = None, record: int | None = None
    ) -> Analysis:
        """Ranges, error, noise, limit cycles, coefficient effects and response.

        The SNR is measured at `tone` hertz, by default in the passband, over `record` outputs.
        """
        from fixfilt.analysis.summary import analyze

        return analyze(self, rate, tone=tone, record=record)

    def response(self, version: Version = "quantized", stage: int | None = None) -> Response:
        """The linear filter of the whole chain, or of one `stage`, counted from 1."""
        from fixfilt.response.frequency import Response

        return Response.of(self, version, stage)

    def profile(
        self,
        version: Version = "quantized",
        stage: int | None = None,
        *,
        at: Sequence[float] | float = (),
        samples: int = 0,
    ) -> Profile:
        """The figures of a `response`, its values `at` some frequencies, its first `samples`."""
        from fixfilt.response.metrics import profile

        return profile(self, stage=stage, version=version, at=at, samples=samples)

    def retune(self, *new: Any) -> Retuning:
        """The coefficient writes for a `new` design: a spec's path, or stages."""
        from fixfilt.tools.retune import retune

        return retune(self, *map(_read_if_path, new))

    def plan(self) -> Plan:
        """The hardware's architecture, latency and clocks per sample."""
        from fixfilt.hdl.plan import plan

        return plan(self)

    def core(self) -> Core:
        """An Amaranth component with the stream ports `i` and `o`."""
        from fixfilt.hdl.core import Core

        return Core(self)

    def verilog(self) -> str:
        """The text of the core as a Verilog module with AXI-Stream ports."""
        from fixfilt.hdl.verilog import to_verilog

        return to_verilog(self)

    def verify(
        self,
        *,
        simulator: str = "auto",
        effort: str = "standard",
        verilog: str | Path | None = None,
        dut: Dut | None = None,
        seed: int = 0,
        samples: int = 0,
        vcd: PathLike | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Verification:
        """Play the standard stimuli to a core, and demand exactly the model's outputs.

        The core is the generated one; or `verilog`, held to the same contract; or a user's `dut`.
        `samples` more inputs of noise follow. On a failure, a waveform is written to `vcd`.
        """
        from fixfilt.verify.run import verify

        core: dict[str, Any] = {"simulator": simulator, "verilog": verilog, "dut": dut}
        return verify(
            self, **core, effort=effort, seed=seed, samples=samples, vcd=vcd, progress=progress
        )

    def simulate(
        self,
        x: Any,
        *,
        raw: bool = False,
        simulator: str = "auto",
        verilog: str | Path | None = None,
        dut: Dut | None = None,
        writes: Mapping[int, Mapping[int, int]] | None = None,
        rate: int | None = None,
        pace: Pace = "mixed",
        seed: int = 0,
    ) -> Any:
        """As `run`, but what the simulated core gives, right or wrong.

        `writes` holds coefficient codes by address, under the sample before which they swap in.
        """
        from fixfilt.fixed.arrays import is_fxp, to_fxp, to_values
        from fixfilt.verify.run import simulate

        core: dict[str, Any] = {"simulator": simulator, "verilog": verilog, "dut": dut}
        codes = self._input_codes(x, raw)
        y = simulate(self, codes, **core, rate=rate, writes=writes, pace=pace, seed=seed)
        return y if raw else (to_fxp if is_fxp(x) else to_values)(y, self.output)

    def compare(
        self,
        x: Any,
        captured: Any,
        *,
        raw: bool = False,
        offset: int | None = None,
        warm_up: int = 0,
    ) -> Comparison:
        """Align the output `captured` from hardware with the model's for `x`, and compare them."""
        from fixfilt.fixed.arrays import quantize_values
        from fixfilt.verify.diagnosis.compare import compare

        if not raw:
            captured, outside = quantize_values(captured, self.output)
            if outside:
                raise InputError(
                    f"{outside} captured values lie outside {self.output.describe()}. "
                    "Set `raw` if they are integer codes."
                )
        return compare(self, self._input_codes(x, raw), captured, offset=offset, warm_up=warm_up)

    def synthesize(self, target: str = "ecp5", *, seeds: Iterable[int] = (1,)) -> Synthesis:
        """Synthesize the Verilog, and place and route it once for each seed."""
        from fixfilt.hdl.synth import synthesize

        return synthesize(self, target, seeds=seeds)

    def export(self, kind: str, *, stages: Sequence[int] = ()) -> dict[str, str]:
        """Files for another tool, as texts by name. `stages` picks coefficients, from 1."""
        from fixfilt.export.bundle import export

        return export(self, kind, stages=stages)

    def report(
        self, *, verification: Verification | None = None, synthesis: Synthesis | None = None
    ) -> str:
        """The text of a self-contained HTML report."""
        from fixfilt.report.page import report

        return report(self, verification=verification, synthesis=synthesis)

    def plot(self, name: str = "magnitude", **options: Any) -> Any:
        """One of the report's plots as a Bokeh figure."""
        from fixfilt.report.plots import plot

        return plot(self, name, **options)

    def _repr_html_(self) -> str:
        from fixfilt.report.notebook import summary

        return summary(self)

    def __repr__(self) -> str:
        chain = ", ".join(stage.type for stage in self.stages)
        return f"<Design {self.name}: {self.input} to {self.output}; {chain}>"

    def _input_codes(self, x: Any, raw: bool) -> Codes:
        from fixfilt.model.stream import clipping_message, input_codes

        codes, clipped = input_codes(self, x, raw)
        if clipped:
            warnings.warn(clipping_message(clipped, self.input), OverflowWarning, stacklevel=3)
        return codes


def _design(datapath: Datapath) -> Design:
    return Design(**{f.name: getattr(datapath, f.name) for f in dataclasses.fields(Datapath)})


def _read_if_path(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    from fixfilt.files.spec import read_spec

    return read_spec(Path(source))


def load(path: PathLike) -> Design:
    """The design in a spec or a lock file."""
    from fixfilt.files.spec import read_datapath

    return _design(read_datapath(Path(path)))


def create(*stages: Any, **keys: Any) -> Design:
    """The design of `stages` (from `fixfilt.stages`, or dicts) with a spec's top-level `keys`."""
    from fixfilt.design.spec import Spec
    from fixfilt.sizing.resolve import resolve

    if stages and keys.setdefault("stage", stages) is not stages:
        raise InputError("stages are given both by position and as `stage`. Keep one.")
    return _design(resolve(Spec(**keys)))


def sweep(
    spec: PathLike | Mapping[str, Any],
    *,
    stage: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
    **axes: Any,
) -> Sweep:
    """Size and analyse a spec, given as a path or as its keys, at each combination of `axes`."""
    from fixfilt.tools.sweep import sweep

    return sweep(_read_if_path(spec), stage=stage, executor=executor, progress=progress, **axes)
