"""The requirements that depend on the core: its clock, its latency and the total delay."""

import math
from dataclasses import replace
from functools import cached_property

from fixfilt.analysis.requirements.check import RequirementCheck
from fixfilt.analysis.requirements.delay import largest_group_delay
from fixfilt.analysis.requirements.setting import Reading
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.plan import Plan, plan
from fixfilt.text import counted, si, upper_text
from fixfilt.verdict.findings import Finding


class CoreTiming:
    """The timing of a design, which may have no core: `plan` is then None."""

    def __init__(self, datapath: Datapath, *, all_rates: bool) -> None:
        self._datapath = datapath
        self._target = datapath.target
        self._all_rates = all_rates

    @cached_property
    def _planned(self) -> Plan | InputError:
        try:
            return plan(self._datapath)
        except InputError as refusal:
            return refusal

    @property
    def plan(self) -> Plan | None:
        return self._planned if isinstance(self._planned, Plan) else None

    @property
    def _clock_is_too_slow(self) -> bool:
        return isinstance(self._planned, InputError) and self._planned.where == ("[target]",)

    def refusal_finding(self) -> Finding | None:
        """If there is no core, for a reason that is no missed requirement."""
        if isinstance(self._planned, Plan) or self._clock_is_too_slow:
            return None
        return Finding("caution", "Core", "No core can be built", f"In {self._planned}")

    @cached_property
    def _group_delay(self) -> tuple[Reading, int | None]:
        return largest_group_delay(self._datapath, all_rates=self._all_rates)

    @property
    def _latency_seconds(self) -> float:
        """With no stated clock, at the slowest that keeps up."""
        if self.plan is None:
            return math.inf
        return self.plan.latency / (self._target.clock or self.plan.least_clock)

    @property
    def delay(self) -> float:
        """The latency and the largest group delay in the passband, in seconds."""
        return self._group_delay[0].value + self._latency_seconds

    def delay_text(self) -> str:
        reading, rate = self._group_delay
        own = f"{si(reading.value, 's', 3)} of group delay at {si(reading.frequency or 0, 'Hz', 4)}"
        if rate is not None:
            own += f" (rate {rate})"
        if self.plan is None:
            return own
        clock = si(self._target.clock or self.plan.least_clock, "Hz")
        latency = f"{counted(self.plan.latency, 'clock')} at {clock}"
        total = float(upper_text(self.delay)) if math.isfinite(self.delay) else self.delay
        return f"{si(total, 's', 3)}: {own}, and {latency}"

    def _quicker_core(self) -> str:
        if self._target.clock is None:
            return "State `clock`, so that the pipeline is no deeper than that clock needs."
        if self._target.architecture == "serial":
            return 'Use architecture = "auto", which takes a parallel core if that is quicker.'
        return "Fewer stages, a lower order or a slower `clock` need fewer registers."

    def _latency_check(self, asked: int) -> RequirementCheck:
        latency = self.plan.latency if self.plan else math.inf
        met = latency <= asked
        remedy = self._quicker_core()
        if self.plan:
            remedy += f" Or ask for max_latency = {latency}."
        return RequirementCheck(
            name="max_latency",
            asked=asked,
            got=latency,
            met=met,
            unit="clocks",
            remedy="" if met else remedy,
        )

    def _delay_check(self, asked: float) -> RequirementCheck:
        reading, rate = self._group_delay
        met = self.delay <= asked
        if reading.value >= asked or self.plan is None:
            remedy = (
                f"The filter's own group delay is {si(reading.value, 's', 3)}: lower its order or "
                "length, widen its transition, or narrow `passband` in [target]."
            )
            if rate is not None and len(self._datapath.rates) > 1:
                remedy += f" That is at rate {rate}, so narrower `rates` may do."
        else:
            needed = self.plan.latency / (asked - reading.value)
            remedy = (
                f"The core's {counted(self.plan.latency, 'clock')} of latency fit with a `clock` "
                f"of {si(float(upper_text(needed)), 'Hz')} or more."
            )
            if self._target.architecture == "serial":
                remedy += f" {self._quicker_core()}"
        if math.isfinite(self.delay):
            remedy += f" Or ask for max_delay = {upper_text(self.delay)}."
        return RequirementCheck(
            name="max_delay",
            asked=asked,
            got=self.delay,
            met=met,
            unit="s",
            frequency=reading.frequency,
            rate=rate,
            remedy="" if met else remedy,
        )

    def _clock_check(self, asked: float) -> RequirementCheck | None:
        """Only synthesis can say that a clock is too fast, so the estimate gives a warning."""
        check = RequirementCheck(
            name="clock", asked=asked, got=math.nan, met=False, limit="at least", unit="Hz"
        )
        if isinstance(self._planned, InputError):
            return replace(check, remedy=self._planned.message) if self._clock_is_too_slow else None
        check = replace(check, got=self._planned.mhz * 1e6, binding=False, is_estimate=True)
        if self._planned.caution is None:
            return replace(check, met=True)
        other = ', or try architecture = "auto"' if self._target.architecture == "parallel" else ""
        remedy = f"The estimate is rough, and for an ECP5. Check it with `fixfilt synth`{other}."
        return replace(check, remedy=remedy)

    def checks(self) -> list[RequirementCheck]:
        target = self._target
        found = []
        if target.max_latency is not None:
            found.append(self._latency_check(target.max_latency))
        if target.max_delay is not None:
            found.append(self._delay_check(target.max_delay))
        if target.clock is not None and (check := self._clock_check(target.clock)):
            found.append(check)
        return found
