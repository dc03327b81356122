"""All that quantization does to a design, in one result."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from fixfilt.analysis.bounds.error import Bounds, bounds
from fixfilt.analysis.bounds.overflow import Witness, find_overflows
from fixfilt.analysis.coefficients import CoefficientEffects, coefficient_effects
from fixfilt.analysis.limit_cycles import Cycles, limit_cycles
from fixfilt.analysis.noise.measure import Measured, check_options, measure
from fixfilt.analysis.noise.predict import Noise, predict_noise
from fixfilt.analysis.norms.stability import UNDECIDED
from fixfilt.analysis.tables import budget_table, noise_rows, range_table
from fixfilt.fixed.datapath import Datapath
from fixfilt.response.mask import SchemeCheck, check_scheme
from fixfilt.response.metrics import Profile, profile
from fixfilt.result import Result
from fixfilt.structures.cic import register_widths
from fixfilt.text import aligned, upper_text


class Analysis(Result):
    """Each part is computed when it is first asked for. Errors are in LSB of the output.

    If the rate is set at run time, the ranges and the worst error cover every setting and the rest
    is for the spec's `rate`, unless `rate` picks one for all.
    """

    def __init__(
        self, datapath: Datapath, rate: int | None, tone: float | None, record: int | None
    ) -> None:
        self._datapath = datapath if rate is None else datapath.at_rate(rate)
        self._rate, self._tone, self._record = rate, tone, record
        check_options(self._datapath, tone, record)

    @cached_property
    def _proved(self) -> Bounds:
        return bounds(self._datapath, rate=self._rate)

    @cached_property
    def _overflows(self) -> tuple[Bounds, dict[str, Witness]]:
        return find_overflows(self._datapath, self._proved, self._rate)

    @property
    def bounds(self) -> Bounds:
        """The range of every signal and the worst error, for any input."""
        return self._overflows[0]

    @property
    def witnesses(self) -> Mapping[str, Witness]:
        """For each signal that can overflow, an input that does it."""
        return self._overflows[1]

    @cached_property
    def noise(self) -> Noise | None:
        """The prediction for a busy input. None if a rounding error has no bound."""
        return predict_noise(self._datapath)

    @cached_property
    def measured(self) -> Measured | None:
        """The model's error on white noise and on a sine. None if it cannot be measured."""
        return measure(self._datapath, tone=self._tone, samples=self._record, noise=self.noise)

    @cached_property
    def cycles(self) -> Cycles:
        return limit_cycles(self._datapath, self._overflows)

    @cached_property
    def coefficients(self) -> CoefficientEffects:
        return coefficient_effects(self._datapath)

    @cached_property
    def profile(self) -> Profile:
        """The characteristics of the whole chain, with its quantized coefficients."""
        return profile(self._datapath)

    @cached_property
    def schemes(self) -> Mapping[int, SchemeCheck]:
        """Each quantized stage that has a tolerance scheme against it, by number from 1."""
        rated = zip(self._datapath.stages, self._datapath.stage_rates, strict=False)
        return {
            number: check_scheme(stage.quantized, stage.scheme, rate)
            for number, (stage, rate) in enumerate(rated, 1)
            if stage.scheme
        }

    @property
    def register_widths(self) -> Mapping[int, list[int]]:
        """The words of each CIC stage's integrators and then its combs, by number from 1."""
        widths = enumerate(map(register_widths, self._datapath.stages), 1)
        return {number: words for number, words in widths if words}

    @cached_property
    def failures(self) -> tuple[str, ...]:
        """Whether it may be unstable, and each demand of its spec that it is not shown to meet."""
        found, limit = [], self._datapath.target.max_error_lsb
        if self.coefficients.stable is None:
            found.append(UNDECIDED)
        elif not self.coefficients.stable:
            found.append("it is unstable")
        if limit is not None and self._proved.error_lsb > limit:
            found.append(f"the error may pass the target of {upper_text(limit)} LSB")
        missed = (number for number, check in self.schemes.items() if not check.passed)
        return (*found, *(f"stage {number} misses its tolerance scheme" for number in missed))

    @property
    def passed(self) -> bool:
        return not self.failures

    def headline(self) -> list[str]:
        """The verdict in a few sentences. Nothing is measured for it."""
        schemes = (f"Stage {number} {check}." for number, check in self.schemes.items())
        failed = [f"FAILED: {'; '.join(self.failures)}."] * (not self.passed)
        return [*failed, *(self._proved if self._proved.safe else self.bounds).lines(), *schemes]

    def _title(self) -> str:
        design = self._datapath
        arriving = "PDM" if design.pdm else design.input
        title = (
            f"{design.name}: {arriving} at {float(design.sample_rate):.10g} Hz in, "
            f"{design.output} at {float(design.output_rate):.10g} Hz out"
        )
        if design.rates and self._rate is None:
            title += f" (ranges and worst errors: at all {len(design.rates)} rates)"
        return title

    def _stage_rows(self) -> list[tuple[str, str]]:
        rows = []
        for number, stage in enumerate(self._datapath.stages, 1):
            notes = list(stage.choices)
            if words := self.register_widths.get(number):
                notes.append(
                    f"register widths, integrators then combs: {' '.join(map(str, words))}"
                )
            label = f"{number} {stage.type}"
            rows += [("" if i else label, note) for i, note in enumerate(notes or [""])]
        return rows

    def lines(self, shown: Profile | None = None) -> list[str]:
        """The whole account as text, with the profile `shown` in place of the chain's."""
        ranges = range_table(self.bounds, self.witnesses)
        starred = " (*: until a signal overflows)" * any(row[2].endswith("*") for row in ranges)
        tables: dict[str, Sequence[Sequence[str]]] = {
            "Stages": self._stage_rows(),
            f"Ranges, for any input{starred}": ranges,
            "Error at the output, in LSB": budget_table(self.bounds, self.noise, self.measured),
            "Noise": noise_rows(self.noise, self.measured),
            "Cycles": self.cycles.rows(),
            "Coefficients": self.coefficients.rows(),
        }
        parts = ["\n".join([self._title(), *self.headline()])]
        parts += [f"{title}\n{aligned(rows)}" for title, rows in tables.items()]
        response = str(shown or self.profile)
        return "\n\n".join([*parts, response[0].upper() + response[1:]]).splitlines()

    def as_dict(self, shown: Profile | None = None) -> dict[str, Any]:
        """All figures as plain data. One that has no bound is infinite."""
        design, figures = self._datapath, self.bounds.as_dict()
        for path, witness in self.witnesses.items():
            figures["nodes"][path]["input"] = witness.as_dict()
        stages = []
        for number, stage in enumerate(design.stages, 1):
            stages.append({"stage": number, "type": stage.type, "choices": list(stage.choices)})
            if number in self.register_widths:
                stages[-1]["register_widths"] = self.register_widths[number]
            if number in self.schemes:
                stages[-1]["scheme"] = self.schemes[number].as_dict()
        return {
            "name": design.name,
            "input": "pdm" if design.pdm else str(design.input),
            "output": str(design.output),
            "sample_rate": float(design.sample_rate),
            "output_rate": float(design.output_rate),
            "rate": self._rate,
            "passed": self.passed,
            "failures": list(self.failures),
            "stages": stages,
            "bounds": figures,
            "noise": self.noise and self.noise.as_dict(),
            "measured": self.measured and self.measured.as_dict(),
            "cycles": self.cycles.as_dict(),
            "coefficients": self.coefficients.as_dict(),
            "response": (shown or self.profile).as_dict(),
        }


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
