"""The design that users hold. Each method imports the layer that it needs, when it needs it."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack, overload

from fixfilt.errors import InputError, OverflowWarning
from fixfilt.fixed.datapath import Datapath

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import numpy as np
    from bokeh.plotting import figure
    from fxpmath.objects import Fxp
    from numpy.typing import NDArray

    from fixfilt.arguments import (
        ExportKind,
        FpgaFamily,
        PlotName,
        PlotOptions,
        SimulateOptions,
        SpecKeys,
        StageLike,
        SweepAxes,
    )
    from fixfilt.fixed.arrays import Codes, Floats
    from fixfilt.hdl.core import Core
    from fixfilt.hdl.plan import Plan
    from fixfilt.hdl.synth import Synthesis
    from fixfilt.model.stream import Engine, Model, Samples
    from fixfilt.response.frequency import Response, Version
    from fixfilt.response.metrics import Profile
    from fixfilt.tools.retune import Retuning
    from fixfilt.tools.sweep import Sweep
    from fixfilt.verdict.analysis import Analysis
    from fixfilt.verify.diagnosis.compare import Comparison
    from fixfilt.verify.dut.dut import Dut
    from fixfilt.verify.options import Effort, Pace, SimulatorName
    from fixfilt.verify.result import Verification


class Design(Datapath):
    """A filter with every coefficient, format and mode decided. `create` and `load` make one.

    A design is immutable. A code is the raw integer of a fixed-point value. Stages count from 1.

    Attributes:
        name: The name of the Verilog module.
        channels: The number of time-multiplexed channels.
        sample_rate: The input rate of one channel in hertz, as a `Fraction`.
        output_rate: The output rate, likewise.
        input: The input's `Format`.
        output: The output's `Format`.
        signals: The format of each inner signal, by name.
        writable: The coefficients that can be written at run time, by name, in order of address.
        rates: The values that the core's `rate` port takes. Empty if it has none.

    Example:
        >>> design = fixfilt.create({"type": "decimate", "rate": 4}, sample_rate=1000, input="s8/7")
        >>> design.output, int(design.output_rate)
        (Format.parse('s8/7'), 250)
    """

    @overload
    def run(self, x: Fxp, *, raw: Literal[False] = False) -> Fxp: ...
    @overload
    def run(self, x: Samples, *, raw: Literal[False] = False) -> Floats: ...
    @overload
    def run(self, x: Samples, *, raw: Literal[True]) -> NDArray[np.int64]: ...
    @overload
    def run(self, x: Samples, *, raw: bool) -> NDArray[Any]: ...
    def run(self, x: Samples | Fxp, *, raw: bool = False) -> NDArray[Any] | Fxp:
        """Filter samples from a state of zero, bit for bit as the core does.

        Args:
            x: The samples, of shape (n,) or (n, channels): real values or an `Fxp`. Real values are
                rounded to the input format, and clipped to it with an `OverflowWarning`.
            raw: Take and return integer codes. Default: False.

        Returns:
            The output, in the form of `x`. Values that float64 or int64 cannot hold come as an
            array of `Fraction` or `int` objects.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> design.run([0.5, 0.5]).tolist()
            [0.25, 0.375]
            >>> design.run([64, 64], raw=True).tolist()
            [32, 48]
        """
        return self.model().run(x, raw=raw)

    def model(
        self, *, probes: Sequence[str] = (), engine: Engine = "compiled", warn: bool = True
    ) -> Model:
        """A bit-exact model that keeps its state between calls.

        Args:
            probes: Names from `signals`, for `Model.trace` to return. Default: none.
            engine: "compiled" (the default), or "python" for a slow, plain interpreter.
            warn: Give an `OverflowWarning` for overflows and clipped inputs. They are counted
                either way. Default: True.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> model = design.model()
            >>> model.run([64], raw=True).tolist(), model.run([64], raw=True).tolist()
            ([32], [48])
        """
        from fixfilt.model.stream import Model

        return Model(self, probes=probes, engine=engine, warn=warn)

    def reference(
        self,
        x: Samples | Fxp,
        *,
        raw: bool = False,
        coefficients: Literal["ideal", "quantized"] = "ideal",
    ) -> Floats:
        """Filter samples with scipy in float64, after rounding them to the input format.

        Args:
            x: The samples, as for `run`.
            raw: `x` holds codes, and the result is in units of the output's LSB. Default: False.
            coefficients: "ideal" (the default) or "quantized".

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> design.reference([3, 3], raw=True).tolist()
            [1.5, 2.25]
        """
        from fixfilt.fixed.arrays import to_floats
        from fixfilt.response.reference import ScipyFilter

        y = ScipyFilter(self, coefficients).run(to_floats(self._input_codes(x, raw), self.input))
        return y / float(self.output.lsb) if raw else y

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the lock file, which gives the same bits in every later release.

        Args:
            path: The file to write or replace.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> design.save("smooth.lock.json")
            >>> fixfilt.load("smooth.lock.json") == design
            True
        """
        from fixfilt.files.atomic import write_text
        from fixfilt.files.lock import dump_lock

        write_text(Path(path), dump_lock(self))

    def analyze(
        self, *, rate: int | None = None, tone: float | None = None, record: int | None = None
    ) -> Analysis:
        """Find signal ranges, worst-case error, noise, limit cycles and coefficient effects.

        Args:
            rate: One of `rates`, to analyse only that setting. Default: bound them all.
            tone: The frequency at which the SNR is measured, in hertz. Default: in the passband.
            record: The number of outputs to measure. Default: as many as the noise spectrum needs.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> analysis = design.analyze()
            >>> analysis.passed, analysis.bounds.safe
            (True, True)
        """
        from fixfilt.verdict.analysis import analyze

        return analyze(self, rate, tone=tone, record=record)

    def requirements(self) -> list[dict[str, Any]]:
        """Measure every number that the spec states, at every run-time rate.

        Returns:
            A dict for each, as `--json` gives it: the spec's key as `name`, the `stage` from 1 or
            None for the chain, what was `asked` and `got`, whether it is `met`, whether it is
            `binding`, the `frequency` and `rate` where it is worst, and the `remedy` for a miss.

        Example:
            >>> cic = fixfilt.stages.CicDecimator(order=3, rate=16)
            >>> target: fixfilt.TargetKeys = {"passband": 5000, "attenuation_db": 70}
            >>> design = fixfilt.create(cic, sample_rate=768_000, input="s16/15", target=target)
            >>> (found,) = design.requirements()
            >>> found["name"], round(found["got"], 1), found["met"]
            ('attenuation_db', 56.4, False)
            >>> print(found["remedy"])
            In stage 1, order = 4 reaches 75.2 dB.
        """
        from fixfilt.verdict.verdict import verdict_of

        return [check.as_dict() for check in verdict_of(self).checks]

    def response(self, version: Version = "quantized", stage: int | None = None) -> Response:
        """The linear filter: its magnitude, phase, delays, step response and roots.

        Args:
            version: The coefficients: "quantized" (the default), "ideal", or "analog" for the
                analog prototype.
            stage: One stage's number, from 1. Default: the whole chain.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> print(f"{design.response().magnitude_db(500):.2f} dB")
            -9.54 dB
        """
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
        """The metrics of a `response`: cutoffs, peak, stopband, overshoot and settling time.

        Args:
            version: The coefficients: "quantized" (the default), "ideal" or "analog".
            stage: One stage's number, from 1. Default: the whole chain.
            at: Frequencies in hertz at which to list gain, phase and delays. Default: none.
            samples: How many samples of the step and impulse responses to list. Default: 0.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> print(f"{design.profile().characteristics.cutoffs[0]:.0f} Hz")
            115 Hz
        """
        from fixfilt.response.metrics import profile

        return profile(self, stage=stage, version=version, at=at, samples=samples)

    def at_rate(self, rate: int) -> Self:
        """The design that the same core computes with another value on its `rate` port.

        Args:
            rate: The decimation or interpolation ratio: one of `rates`.

        Example:
            >>> cic = fixfilt.stages.CicDecimator(order=2, rate=4, rates=[4, 8])
            >>> design = fixfilt.create(cic, sample_rate=1000, input="s8/7")
            >>> int(design.at_rate(8).output_rate)
            125
        """
        return super().at_rate(rate)

    def retune(self, *new: StageLike | str | os.PathLike[str]) -> Retuning[Self]:
        """Find the coefficient writes that give this design's core a new response.

        Args:
            *new: The path of a spec; or a stage for each of this design's; or one for each that is
                `writable`.

        Raises:
            InputError: No stage is writable, or the new design does not fit the core.

        Example:
            >>> notch = fixfilt.stages.Notch(frequency=100, q=2, writable=True)
            >>> design = fixfilt.create(notch, sample_rate=1000, input="s8/7")
            >>> retuning = design.retune(fixfilt.stages.Notch(frequency=120, q=2))
            >>> design.model().write(retuning.writes)
            >>> print(retuning.design.response().magnitude_db(120) < -50)
            True
        """
        from fixfilt.tools.retune import retune

        return retune(self, *map(_read_if_path, new))

    def plan(self) -> Plan:
        """Summarize the hardware: each stage's architecture, the latency and clocks per sample.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> int(design.plan().clocks_per_sample)
            1
        """
        from fixfilt.hdl.plan import plan

        return plan(self)

    def core(self) -> Core:
        """The hardware as an Amaranth component, with the stream ports `i` and `o`.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> from amaranth.back import rtlil
            >>> core = design.core()
            >>> core.i.payload.shape()
            signed(8)
            >>> netlist = rtlil.convert(core)
        """
        from fixfilt.hdl.core import Core

        return Core(self)

    def verilog(self) -> str:
        """The hardware as the text of one Verilog module, with AXI-Stream ports.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> "s_axis_tdata" in design.verilog()
            True
        """
        from fixfilt.export.verilog import verilog_text

        return verilog_text(self)

    def verify(
        self,
        *,
        simulator: SimulatorName = "auto",
        effort: Effort = "standard",
        verilog: str | Path | None = None,
        dut: Dut | None = None,
        seed: int = 0,
        samples: int = 0,
        vcd: str | os.PathLike[str] | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Verification:
        """Simulate a core with the standard stimuli, and require exactly the model's outputs.

        Args:
            simulator: "icarus", "verilator" or "amaranth". The default, "auto", uses what is
                installed. Amaranth's simulator cannot run Verilog, so it does not check the text.
            effort: The length of the stimuli: "quick", "standard" (the default) or "thorough".
            verilog: The text or `Path` of a module with the generated core's ports and timing, such
                as a netlist. Default: the generated core.
            dut: Your own core, in place of the generated one. Default: none.
            seed: The seed of the noise, the gaps and the backpressure. Default: 0.
            samples: How many more input samples of noise follow, on each channel. Default: 0.
            vcd: The file that gets the waveform of a failure. Default: none is written.
            progress: Called with the fraction that is done, from 0 to 1. Default: none.

        Returns:
            The verdict. It is false if the core failed.

        Raises:
            ToolError: The simulator is missing, or cannot build the core.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> assert design.verify(effort="quick")
        """
        from fixfilt.verify.run import verify

        return verify(
            self,
            simulator=simulator,
            effort=effort,
            verilog=verilog,
            dut=dut,
            seed=seed,
            samples=samples,
            vcd=vcd,
            progress=progress,
        )

    @overload
    def simulate(
        self, x: Fxp, *, raw: Literal[False] = False, **options: Unpack[SimulateOptions]
    ) -> Fxp: ...
    @overload
    def simulate(
        self, x: Samples, *, raw: Literal[False] = False, **options: Unpack[SimulateOptions]
    ) -> Floats: ...
    @overload
    def simulate(
        self, x: Samples, *, raw: Literal[True], **options: Unpack[SimulateOptions]
    ) -> NDArray[np.int64]: ...
    @overload
    def simulate(
        self, x: Samples, *, raw: bool, **options: Unpack[SimulateOptions]
    ) -> NDArray[Any]: ...
    def simulate(
        self,
        x: Samples | Fxp,
        *,
        raw: bool = False,
        simulator: SimulatorName = "auto",
        verilog: str | Path | None = None,
        dut: Dut | None = None,
        writes: Mapping[int, Mapping[int, int]] | None = None,
        rate: int | None = None,
        pace: Pace = "mixed",
        seed: int = 0,
    ) -> NDArray[Any] | Fxp:
        """Filter samples with the simulated core, and return what it gives, right or wrong.

        Args:
            x: The samples, as for `run`.
            raw: Take and return integer codes. Default: False.
            simulator: "auto" (the default), "icarus", "verilator" or "amaranth".
            verilog: The text or `Path` of a module, as for `verify`. Default: the generated core.
            dut: Your own core, in place of the generated one. Default: none.
            writes: {sample: {address: code}}: coefficients to swap in before those samples.
                Default: none.
            rate: The value on the `rate` port. Default: this design's ratio.
            pace: The gaps and backpressure: "steady" for none, "light" for a little, or "mixed"
                (the default) for every kind.
            seed: The seed of that traffic. Default: 0.

        Returns:
            The output, in the form that `run` gives.

        Raises:
            AssertionError: The core hangs, gives X or breaks the handshake.
            ToolError: The simulator is missing, or cannot build the core.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> design.simulate([64, 64], raw=True).tolist()
            [32, 48]
        """
        from fixfilt.fixed.arrays import is_fxp, to_fxp, to_values
        from fixfilt.verify.run import simulate

        y = simulate(
            self,
            self._input_codes(x, raw),
            simulator=simulator,
            verilog=verilog,
            dut=dut,
            rate=rate,
            writes=writes,
            pace=pace,
            seed=seed,
        )
        if raw:
            return y
        return to_fxp(y, self.output) if is_fxp(x) else to_values(y, self.output)

    def compare(
        self,
        x: Samples | Fxp,
        captured: Samples | Fxp,
        *,
        raw: bool = False,
        offset: int | None = None,
        warm_up: int = 0,
    ) -> Comparison:
        """Align output recorded from hardware with the model's, and explain any difference.

        Args:
            x: What the hardware was given since its reset, as for `run`.
            captured: What it gave: a column for each channel, or the channels interleaved.
            raw: Both hold integer codes. Default: False.
            offset: The index of the model's value at which `captured` starts. A latency makes it
                negative. Default: the offset with the most equal values.
            warm_up: If `x` starts while the filter is running, how many outputs to leave out.
                Default: 0.

        Returns:
            The verdict. It is false if the two differ.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> x = np.random.default_rng(0).integers(-128, 128, 200)
            >>> result = design.compare(x, design.run(x, raw=True)[3:], raw=True)
            >>> result.passed, result.offset
            (True, 3)
        """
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

    def synthesize(self, target: FpgaFamily = "ecp5", *, seeds: Iterable[int] = (1,)) -> Synthesis:
        """Find the core's area with Yosys, and for ECP5 and iCE40 its Fmax with nextpnr.

        Args:
            target: The FPGA family: "ecp5" (the default), "ice40", "xilinx7" or "gowin".
            seeds: Place and route once with each seed. With none, only cells are counted.
                Default: (1,).

        Raises:
            ToolError: Yosys or nextpnr is missing, or fails.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> design.synthesize("ice40", seeds=()).dsps
            0
        """
        from fixfilt.hdl.synth import synthesize

        return synthesize(self, target, seeds=seeds)

    def export(self, kind: ExportKind, *, stages: Sequence[int] = ()) -> dict[str, str]:
        """Make files for another tool. Nothing is written to disk.

        Args:
            kind: "verilog", "testbench", "fusesoc", "vhdl", "c" or "dpi"; or for the coefficients
                "cmsis-q15", "cmsis-q31", "cmsis-f32", "coe", "coe-fir" or "readmemh".
            stages: For coefficients, the numbers of the stages, from 1. Default: all.

        Returns:
            The text of each file, by its name.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> sorted(design.export("c"))
            ['filter_model.c', 'filter_model.h']
        """
        from fixfilt.export.bundle import export

        return export(self, kind, stages=stages)

    def report(
        self, *, verification: Verification | None = None, synthesis: Synthesis | None = None
    ) -> str:
        """The text of a self-contained HTML report.

        Args:
            verification: A result of `verify`, to include. Default: none.
            synthesis: A result of `synthesize`, to include. Default: none.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> design.report().rstrip().endswith("</html>")
            True
        """
        from fixfilt.report.page import report

        return report(self, verification=verification, synthesis=synthesis)

    def plot(self, name: PlotName = "magnitude", **options: Unpack[PlotOptions]) -> figure:
        """One of the report's plots as a Bokeh figure, to show, save or draw on.

        Args:
            name: A response: "magnitude" (the default), "passband", "deviation", "phase",
                "group_delay", "phase_delay", "poles", "pole_detail", "step" or "impulse". An
                analysis: "ranges" or "budget". A test signal's "output", "error" or "spectrum". A
                simulated core's output: "hardware" or "hardware_error".
            stage: For a response, one stage's number, from 1. Default: the whole chain.
            log: Make the frequency axis logarithmic. Default: whichever shows more.
            signal: The test signal: "sine" (the default), "square", "noise", "sweep", "step" or
                "impulse".
            frequency: The frequency of a sine or square wave, in hertz. Default: in the passband.
            level_db: The test signal's peak, in dB of full scale. Default: -6.
            verification: A result of `verify`, which the hardware plots require.
            stimulus: The name of one of its stimuli. Default: the one that failed, or the sweep.

        Example:
            >>> ema = fixfilt.stages.Lpf1(alpha=0.5)
            >>> design = fixfilt.create(ema, sample_rate=1000, input="s8/7")
            >>> figure = design.plot("magnitude", log=True)
            >>> measured = figure.scatter([100, 400], [-2.5, -9.2])
        """
        from fixfilt.report.plots import plot

        return plot(self, name, **options)

    def _repr_html_(self) -> str:
        from fixfilt.report.notebook import summary

        return summary(self)

    def __repr__(self) -> str:
        chain = ", ".join(stage.type for stage in self.stages)
        return f"<Design {self.name}: {self.input} to {self.output}; {chain}>"

    def _input_codes(self, x: Samples | Fxp, raw: bool) -> Codes:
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


def load(path: str | os.PathLike[str]) -> Design:
    r"""Read the design in a spec or a lock file.

    Args:
        path: A spec (TOML), whose unspecified formats are chosen now, or a lock file (JSON).

    Raises:
        InputError: The file cannot be read, or its design cannot be built.

    Example:
        >>> from pathlib import Path
        >>> spec = 'sample_rate = 1000\ninput = "s8/7"\nstage = [{type = "lpf1", alpha = 0.5}]'
        >>> _ = Path("smooth.toml").write_text(spec)
        >>> fixfilt.load("smooth.toml")
        <Design smooth: s8/7 to s8/7; lpf1>
    """
    from fixfilt.files.spec import read_datapath

    return _design(read_datapath(Path(path)))


def create(*stages: StageLike, **keys: Unpack[SpecKeys]) -> Design:
    """Design a chain of filters, and choose every format that is not given.

    Args:
        *stages: The filters, in order: objects from `fixfilt.stages`, or dicts with a `type`.
        sample_rate: The input rate of one channel, in hertz. Required.
        input: The input's format, such as "s16/15"; or "pdm" for one bit read as ±1. Required.
        output: The output's format, or "auto" for one that holds every result. Default: the
            input's. Required with "pdm".
        name: The name of the Verilog module. Default: "filter".
        channels: The number of time-multiplexed channels. Default: 1.
        rounding: The rounding mode of the output, and of stages that give none: "floor", "ceil",
            "trunc", "half_up", "half_down", "half_even" (the default), "half_away" or "half_zero".
        overflow: The overflow mode, likewise: "saturate" (the default), "wrap" or "symmetric".
        target: What the whole chain must meet, as a dict. Each is optional: `passband` and
            `stopband` (in hertz), `ripple_db`, `attenuation_db`, `max_error_lsb` (the worst-case
            output error), `reference` (what that is against), `max_response_error`, `max_latency`
            (in clocks), `max_delay` (in seconds), `clock` (in hertz), `architecture`,
            `multipliers` and `dsp_width` (in bits).
        stage: The stages as a list, in place of giving them by position.
        version: The version of the spec format. Default: 1.

    Raises:
        InputError: A key or value is wrong, or the design cannot meet `max_error_lsb`. A design
            that misses another requirement is returned: see `Design.requirements`.

    Example:
        >>> fixfilt.create(
        ...     fixfilt.stages.CicDecimator(order=4, rate=25),
        ...     fixfilt.stages.Lowpass(order=2, cutoff=5000),
        ...     name="front_end",
        ...     sample_rate=1_200_000,
        ...     input="s16/15",
        ...     target={"clock": 100e6},
        ... )
        <Design front_end: s16/15 to s16/15; cic_decimator, lowpass>
    """
    from fixfilt.design.spec import Spec
    from fixfilt.sizing.resolve import resolve

    table: dict[str, Any] = dict(keys)
    if stages:
        if "stage" in table:
            raise InputError("stages are given both by position and as `stage`. Keep one.")
        table["stage"] = stages
    return _design(resolve(Spec(**table)))


def sweep(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    *,
    stage: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
    **axes: Unpack[SweepAxes],
) -> Sweep:
    """Size and analyse a spec at every combination of some word lengths, forms and modes.

    Each axis, from `form` on, takes one value or several. The value "auto" takes the key out of
    the spec. An axis that is not given keeps the spec's value.

    Args:
        spec: The path of a spec, or its keys as a dict.
        stage: The number of the stage whose sections vary, from 1. Default: all that have sections.
        executor: A `concurrent.futures.Executor` to share the work. Default: none.
        progress: Called with the fraction that is done, from 0 to 1. Default: none.
        form: Section structures: "df1", "df2", "df2t" or "delta".
        error_feedback: Whether DF1 feeds its rounding error back.
        coefficients: Formats, or word lengths in bits, which get the fewest integer bits that fit.
        state: Formats or word lengths of the stored signals, likewise.
        input: Formats, or word lengths in bits, which keep the spec's integer bits.
        output: Formats or word lengths of the output, likewise.
        rounding: Rounding modes, for the whole design.
        max_error_lsb: Targets for the worst-case error, in LSB of the output.

    Returns:
        A table with a row for each combination. One that cannot be built has a note.

    Example:
        >>> lowpass = fixfilt.stages.Lowpass(order=2, cutoff=100)
        >>> spec = {"sample_rate": 1000, "input": "s8/7", "stage": [lowpass]}
        >>> table = fixfilt.sweep(spec, coefficients=[8, 12], form="df1")
        >>> [row.coefficient_bits for row in table.rows]
        [40, 60]
    """
    from fixfilt.tools.sweep import sweep

    return sweep(_read_if_path(spec), stage=stage, executor=executor, progress=progress, **axes)
