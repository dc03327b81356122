"""`Analysis`: all that quantization does to a design, in one result."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from fixfilt.analysis.bounds.error import Bounds
from fixfilt.analysis.bounds.overflow import Witness
from fixfilt.analysis.coefficients import CoefficientEffects
from fixfilt.analysis.limit_cycles import Cycles, limit_cycles
from fixfilt.analysis.noise.measure import Measured, check_options, measure
from fixfilt.analysis.noise.predict import Noise, predict_noise
from fixfilt.analysis.tables import budget_table, noise_rows, range_table, stage_rows
from fixfilt.fixed.datapath import Datapath
from fixfilt.response.mask import SchemeCheck, check_scheme
from fixfilt.response.metrics import Profile, profile
from fixfilt.result import Result
from fixfilt.structures.cic import register_widths
from fixfilt.text import aligned
from fixfilt.verdict.verdict import verdict_of


class Analysis(Result):
    """What fixed-point arithmetic does to a design. `Design.analyze` gives one.

    Each part is computed when it is first asked for. Errors are in LSB of the output. If the rate
    is set at run time, the ranges and the worst error cover every setting and the rest is for the
    spec's `rate`, unless `analyze(rate=...)` picks one for all.

    Attributes:
        bounds: The range of every signal and the worst error, proved for any input.
        witnesses: For each signal that can overflow, an input that does it.
        noise: The predicted rounding noise.
        measured: The noise, SNR and ENOB of the bit-exact model.
        cycles: Limit cycles, dead bands and overflow oscillations.
        coefficients: Stability, and how far the response and the poles moved.
        profile: The metrics of the quantized response.
        schemes: The margins of each stage that has a tolerance scheme.
        register_widths: The word lengths of each CIC stage.
        passed: Whether the design is stable and meets what its spec demands.
        failures: Why it does not.

    Example:
        >>> stage = {"type": "lowpass", "family": "butterworth", "order": 2, "cutoff": 100}
        >>> analysis = fixfilt.create(stage, sample_rate=1000, input="s16/15").analyze()
        >>> analysis.passed, analysis.bounds.safe, analysis.bounds.error_lsb < 1
        (True, True, True)
        >>> if analysis.noise and analysis.measured:  # An unstable filter has neither.
        ...     print(abs(analysis.noise.power_dbfs - analysis.measured.power_dbfs) < 1)
        True
    """

    def __init__(
        self, datapath: Datapath, rate: int | None, tone: float | None, record: int | None
    ) -> None:
        self.verdict = verdict_of(datapath, rate)
        self._datapath = self.verdict.datapath
        self._rate = rate
        self._tone = tone
        self._record = record
        check_options(self._datapath, tone, record)

    @property
    def bounds(self) -> Bounds:
        """The range of every signal and the worst error, for any input."""
        return self.verdict.overflows[0]

    @property
    def witnesses(self) -> Mapping[str, Witness]:
        """For each signal that can overflow, by name, the input `codes` that do it."""
        return self.verdict.overflows[1]

    @cached_property
    def noise(self) -> Noise | None:
        """The prediction for a broadband input. None if a rounding error has no bound."""
        return predict_noise(self._datapath)

    @cached_property
    def measured(self) -> Measured | None:
        """The model's error on white noise and on a sine. None if it cannot be measured."""
        return measure(self._datapath, tone=self._tone, samples=self._record, noise=self.noise)

    @cached_property
    def cycles(self) -> Cycles:
        """Bounds on what remains for a zero or constant input, and the cycles that were `found`."""
        return limit_cycles(self._datapath, self.verdict.overflows)

    @property
    def coefficients(self) -> CoefficientEffects:
        """What quantizing the coefficients does to the response, the poles and stability."""
        return self.verdict.coefficients

    @cached_property
    def profile(self) -> Profile:
        """The response metrics of the whole chain, with its quantized coefficients."""
        return profile(self._datapath)

    @cached_property
    def schemes(self) -> Mapping[int, SchemeCheck]:
        """The margins of each quantized stage to its tolerance scheme, by number from 1."""
        stages = zip(self._datapath.stages, self._datapath.stage_rates, strict=False)
        return {
            number: check_scheme(stage.quantized, stage.scheme, rate)
            for number, (stage, rate) in enumerate(stages, 1)
            if stage.scheme
        }

    @property
    def register_widths(self) -> Mapping[int, list[int]]:
        """The word lengths of each CIC stage's integrators and then combs, by number from 1."""
        widths = enumerate(map(register_widths, self._datapath.stages), 1)
        return {number: words for number, words in widths if words}

    @property
    def failures(self) -> tuple[str, ...]:
        """In words: that it may be unstable, and each demand of its spec that it may not meet."""
        return self.verdict.failures

    @property
    def passed(self) -> bool:
        """Whether there are no `failures`. A possible overflow is none: see `bounds.safe`."""
        return not self.failures

    def headline(self) -> list[str]:
        """The failures, if any, and what is proved of overflow and of the error."""
        failed = [f"FAILED: {'; '.join(self.failures)}."] if self.failures else []
        return [*failed, *self.verdict.guarantees()]

    def lines(self, shown: Profile | None = None) -> list[str]:
        """The text that `fixfilt analyze` prints.

        Args:
            shown: A profile to show, in place of that of the quantized chain.
        """
        ranges = range_table(self.bounds, self.witnesses)
        ranges_title = "Ranges, for any input"
        if any(span.endswith("*") for _, _, span, *_ in ranges):
            ranges_title += " (*: until a signal overflows)"
        tables: dict[str, Sequence[Sequence[str]]] = {
            "Stages": stage_rows(self._datapath, self.register_widths),
            ranges_title: ranges,
            "Error at the output, in LSB": budget_table(self.bounds, self.noise, self.measured),
            "Noise": noise_rows(self.noise, self.measured),
            "Cycles": self.cycles.rows(),
            "Coefficients": self.coefficients.rows(),
        }
        response = str(self.profile if shown is None else shown)
        outcome = "PASS" if self.passed else "FAIL"
        sections = [
            "\n".join([self._title(), *self.headline()]),
            *(f"{title}\n{aligned(rows)}" for title, rows in tables.items()),
            response[0].upper() + response[1:],
            "\n".join([*self.verdict.lines(), f"{outcome}: {self.verdict.conclusion()}."]),
        ]
        return "\n\n".join(sections).splitlines()

    def as_dict(self, shown: Profile | None = None) -> dict[str, Any]:
        """The data that `fixfilt analyze --json` prints. A value that has no bound is infinite.

        Args:
            shown: A profile to give as "response", in place of that of the quantized chain.
        """
        design = self._datapath
        proved = self.bounds.as_dict()
        for path, witness in self.witnesses.items():
            proved["nodes"][path]["input"] = witness.as_dict()
        return {
            "name": design.name,
            "input": "pdm" if design.pdm else str(design.input),
            "output": str(design.output),
            "sample_rate": float(design.sample_rate),
            "output_rate": float(design.output_rate),
            "rate": self._rate,
            "passed": self.passed,
            "failures": list(self.failures),
            **self.verdict.as_dict(),
            "stages": self._stage_dicts(),
            "bounds": proved,
            "noise": None if self.noise is None else self.noise.as_dict(),
            "measured": None if self.measured is None else self.measured.as_dict(),
            "cycles": self.cycles.as_dict(),
            "coefficients": self.coefficients.as_dict(),
            "response": (self.profile if shown is None else shown).as_dict(),
        }

    def _title(self) -> str:
        design = self._datapath
        input = "PDM" if design.pdm else design.input
        title = (
            f"{design.name}: {input} at {float(design.sample_rate):.10g} Hz in, "
            f"{design.output} at {float(design.output_rate):.10g} Hz out"
        )
        if design.rates and self._rate is None:
            title += f" (ranges and worst errors: at all {len(design.rates)} rates)"
        return title

    def _stage_dicts(self) -> list[dict[str, Any]]:
        widths = self.register_widths
        dicts = []
        for number, stage in enumerate(self._datapath.stages, 1):
            entry = {"stage": number, "type": stage.type, "choices": list(stage.choices)}
            if number in widths:
                entry["register_widths"] = widths[number]
            if number in self.schemes:
                entry["scheme"] = self.schemes[number].as_dict()
            dicts.append(entry)
        return dicts


def analyze(
    datapath: Datapath,
    rate: int | None = None,
    *,
    tone: float | None = None,
    record: int | None = None,
) -> Analysis:
    """Ranges, error, noise, limit cycles, coefficient effects and response.

    The SNR is measured at `tone` hertz, by default in the passband, over `record` outputs.
    """
    return Analysis(datapath, rate, tone, record)
