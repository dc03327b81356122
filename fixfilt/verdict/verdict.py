"""`Verdict`: every requirement with what the design got, and every warning."""

import math
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple

from fixfilt.analysis.bounds.error import Bounds, bounds
from fixfilt.analysis.bounds.overflow import Witness, find_overflows
from fixfilt.analysis.coefficients import CoefficientEffects, coefficient_effects
from fixfilt.analysis.declared import dc_gain_of_equations
from fixfilt.analysis.requirements.check import RequirementCheck
from fixfilt.analysis.requirements.goals import (
    Goal,
    alias_goal,
    response_error_goal,
    response_goals,
    stage_goal,
)
from fixfilt.analysis.requirements.setting import MOST_RATES, RateChoice
from fixfilt.fixed.datapath import Datapath
from fixfilt.text import aligned, counted, listed, number, si, upper_text
from fixfilt.verdict import findings as arithmetic
from fixfilt.verdict import response
from fixfilt.verdict.findings import Finding, Outcome
from fixfilt.verdict.remedies import remedy_for
from fixfilt.verdict.timing import CoreTiming

HEADING = ("requirement", "asked", "got", "met")
_MET = {"pass": "yes", "caution": "no (warning)", "fail": "NO"}


class VerdictRow(NamedTuple):
    """A line of the table, as text. One that only informs has no `asked` and is a "fact"."""

    label: str
    asked: str
    got: str
    state: Outcome = "fact"

    @property
    def cells(self) -> tuple[str, str, str, str]:
        return self.label, self.asked, self.got, _MET.get(self.state, "")


def _state(check: RequirementCheck) -> Outcome:
    if check.met:
        return "pass"
    return "fail" if check.binding else "caution"


def _row(check: RequirementCheck) -> VerdictRow:
    label = check.name if check.stage is None else f"stage {check.stage} {check.name}"
    got = check.got_text
    if check.needs_its_slack:
        got += f", within {number(check.slack, 2)} {check.unit}"
    return VerdictRow(label, check.asked_text, got, _state(check))


def _miss(check: RequirementCheck) -> Finding:
    clause = check.miss_text
    failure = clause if check.binding else ""
    return Finding(_state(check), "Spec", clause[0].upper() + clause[1:], check.remedy, failure)


class Verdict:
    """Of a design at one run-time `rate`, or else at all. Each part is computed when first read."""

    def __init__(self, datapath: Datapath, rate: int | None = None) -> None:
        self.datapath = datapath if rate is None else datapath.at_rate(rate)
        self._rate = rate
        self._all_rates = rate is None
        self.timing = CoreTiming(self.datapath, all_rates=self._all_rates)
        self._measure = cache(partial(Goal.check, datapath=self.datapath, all_rates=rate is None))

    @cached_property
    def proved(self) -> Bounds:
        """The bounds before the search for inputs that overflow, which takes far longer."""
        return bounds(self.datapath, rate=self._rate)

    @cached_property
    def overflows(self) -> tuple[Bounds, dict[str, Witness]]:
        return find_overflows(self.datapath, self.proved, self._rate)

    @property
    def bounds(self) -> Bounds:
        """With the search for overflows only if the verdict depends on it."""
        return self.proved if self.proved.safe else self.overflows[0]

    @cached_property
    def coefficients(self) -> CoefficientEffects:
        return coefficient_effects(self.datapath)

    @cached_property
    def _goals(self) -> list[Goal]:
        return response_goals(self.datapath)

    def missed_response(self) -> list[str]:
        """The `failures` that the response alone causes. They are quick, as they have no remedy."""
        checks = (self._measure(goal) for goal in self._goals if goal.binding)
        return [_miss(check).failure for check in checks if not check.met]

    def _response_checks(self) -> list[RequirementCheck]:
        checks = []
        for goal in self._goals:
            check = self._measure(goal)
            if not check.met:
                checks.append(replace(check, remedy=remedy_for(self.datapath, goal, check)))
            elif goal.is_listed_when_met:
                checks.append(check)
        return checks

    def _error_checks(self) -> list[RequirementCheck]:
        allowed = self.datapath.target.max_error_lsb
        if allowed is None:
            return []
        error = self.proved.error_lsb
        met = error <= allowed
        remedy = "" if met else "Build it again from its spec, which sizes the signals for that."
        check = RequirementCheck(
            name="max_error_lsb", asked=allowed, got=error, met=met, unit="LSB", remedy=remedy
        )
        return [check]

    @cached_property
    def checks(self) -> tuple[RequirementCheck, ...]:
        """Every number that the spec states, measured."""
        return (*self._response_checks(), *self._error_checks(), *self.timing.checks())

    @cached_property
    def alias_rejection(self) -> RequirementCheck | None:
        """None if the chain keeps its rate."""
        if not self.datapath.rates and not RateChoice(self.datapath).chain.changes_rate:
            return None
        return self._measure(alias_goal(self.datapath))

    @cached_property
    def _response_error(self) -> RequirementCheck:
        return self._measure(response_error_goal(self.datapath))

    @cached_property
    def _reported(self) -> list[RequirementCheck]:
        """What stages have measured without asking for a value."""
        return [
            self._measure(stage_goal(self.datapath, which, each))
            for which, stage in enumerate(self.datapath.stages, 1)
            for each in stage.requirements
            if each.asked is None
        ]

    @property
    def _analog_distances(self) -> list[RequirementCheck]:
        return [check for check in self._reported if check.name == "method"]

    @cached_property
    def _ideal_error(self) -> tuple[float, int | None]:
        """The bound against the ideal filter, and the one rate that it is for, if not for all."""
        rate = self._rate
        if rate is None and len(self.datapath.rates) > MOST_RATES:
            rate = self.datapath.present_rate  # Each rate takes a long impulse response.
        return bounds(self.datapath, reference="ideal", rate=rate).linear_error_lsb, rate

    @cached_property
    def clipping(self) -> Finding | None:
        """If the output cannot hold ordinary signals."""
        return arithmetic.clipping_finding(self.datapath, self.proved, all_rates=self._all_rates)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Each missed requirement, and then every other check with its outcome."""
        design = self.datapath
        unstable = arithmetic.stability_finding(self.coefficients)
        missed = sorted((c for c in self.checks if not c.met), key=lambda c: not c.binding)
        found = [
            *(_miss(check) for check in missed),
            arithmetic.overflow_finding(design, self.bounds),
            self.clipping,
            arithmetic.accuracy_finding(design, self.proved),
            arithmetic.pruning_finding(design, self.proved),
            unstable or response.response_finding(design, self._response_error),
            *(response.analog_finding(design, each) for each in self._analog_distances),
            self.timing.refusal_finding(),
        ]
        misses_attenuation = any(check.name == "attenuation_db" for check in missed)
        if self.alias_rejection and not misses_attenuation:
            found.append(response.alias_finding(design, self.alias_rejection))
        return tuple(finding for finding in found if finding)

    @property
    def failures(self) -> tuple[str, ...]:
        """In words: that it may be unstable, and each binding requirement that it misses."""
        unstable = arithmetic.stability_finding(self.coefficients)
        misses = (_miss(check) for check in self.checks if not check.met)
        return tuple(each.failure for each in (unstable, *misses) if each and each.failure)

    @property
    def warnings(self) -> list[str]:
        return [str(finding) for finding in self.findings if finding.state == "caution"]

    def guarantees(self) -> list[str]:
        """What is proved of overflow and of the error, a sentence each."""
        return self.bounds.lines(output_too=self.clipping is None)

    def _passband_text(self) -> str:
        bands = RateChoice(self.datapath).passbands
        text = " and ".join(f"{si(a, 'Hz', 4)} to {si(b, 'Hz', 4)}" for a, b in bands)
        return text if self.datapath.target.passband else f"{text}, as [target] has no passband"

    def _response_facts(self) -> list[VerdictRow]:
        rows = []
        for check in self._reported:
            if check in self._analog_distances:
                label = f"stage {check.stage} against analog"
                rows.append(VerdictRow(label, "", response.analog_text(check)))
            else:
                rows.append(VerdictRow(_row(check).label, "", check.got_text))
        if rejection := self.alias_rejection:
            raises_rate = self.datapath.sample_rate == min(self.datapath.stage_rates)
            label = "image rejection" if raises_rate else "alias rejection"
            rows.append(VerdictRow(label, "", f"{rejection.got_text}, for {self._passband_text()}"))
        if (gain := dc_gain_of_equations(self.datapath.steps)) is not None and abs(gain) < 1e300:
            exactly = "exactly " if gain.denominator == 1 else ""
            rows.append(VerdictRow("gain at DC", "", exactly + number(gain, 8)))
        return rows

    def _error_facts(self) -> list[VerdictRow]:
        error, rate = self._ideal_error
        text = f"at most {upper_text(error)} LSB" if math.isfinite(error) else "no bound"
        if math.isfinite(error) and not self.proved.safe:
            text += ", until an overflow"
        if rate is not None:
            text += f" (rate {rate})"
        rows = [VerdictRow("error against the ideal", "", text)]
        if bias := arithmetic.pruning_bias(self.datapath, self.proved):
            rows.append(VerdictRow("bias from pruning", "", f"{bias:+.3g} LSB"))
        return rows

    def _core_facts(self) -> list[VerdictRow]:
        plan = self.timing.plan
        rows = [VerdictRow("total delay", "", self.timing.delay_text())]
        if plan is not None:
            size = (
                f"{plan.logic:,} logic, {plan.flip_flops:,} flip-flops, {plan.dsps} DSP, "
                f"{counted(plan.block_rams, 'block RAM')} in an ECP5"
            )
            rows.append(VerdictRow("size, estimated", "", size))
        if plan is not None and self.datapath.target.clock is None:
            rows.append(VerdictRow("clock, estimated", "", f"{plan.mhz:.0f} MHz"))
        return rows

    @cached_property
    def rows(self) -> tuple[VerdictRow, ...]:
        """The table: the requirements, and then what every engineer wants to know."""
        facts = (*self._response_facts(), *self._error_facts(), *self._core_facts())
        return (*map(_row, self.checks), *facts)

    def table(self) -> list[str]:
        """The table as text. A long fact runs on, so that it does not widen the requirements."""
        stated = [row.cells for row in self.rows if row.state != "fact"]
        facts = [row for row in self.rows if row.state == "fact"]
        width = max(len(row.label) for row in self.rows)
        lines = []
        if stated:
            padded = [(label.ljust(width), *rest) for label, *rest in (HEADING, *stated)]
            lines = aligned(padded).splitlines()
        return lines + [f"  {row.label:{width}}  {row.got}" for row in facts]

    def notes(self) -> list[str]:
        """A line for each warning and then for each failure, with its remedy."""
        failures = (finding for finding in self.findings if finding.state == "fail")
        return [
            *(f"Warning: {each}" for each in self.warnings),
            *(f"MISSED: {f}" for f in failures),
        ]

    def conclusion(self) -> str:
        """What the table comes to, as a clause."""
        if self.failures:
            return "the filter does not do what its spec asks"
        if missed := [f"`{check.name}`" for check in self.checks if not check.met]:
            return f"no binding requirement is missed, but see the warning on {listed(missed)}"
        warnings = f", with {counted(len(self.warnings), 'warning')}" if self.warnings else ""
        return f"the filter does what its spec asks{warnings}"

    def lines(self) -> list[str]:
        """All but the last line, which each command words for itself."""
        return ["Verdict", *self.table(), *self.notes()]

    def as_dict(self) -> dict[str, Any]:
        rejection = self.alias_rejection
        return {
            "requirements": [check.as_dict() for check in self.checks],
            "warnings": self.warnings,
            "alias_rejection_db": rejection.got if rejection else None,
            "delay": self.timing.delay,
            "ideal_error_lsb": self._ideal_error[0],
        }


_shared_verdict = lru_cache(maxsize=8)(Verdict)


def verdict_of(datapath: Datapath, rate: int | None = None) -> Verdict:
    """One object for equal designs, so that a build measures once for all its outputs."""
    return _shared_verdict(datapath, rate)
