"""The report's verdict: the findings on the hardware, to go beside those of the analysis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fixfilt.text import counted, number, si
from fixfilt.verdict.findings import Finding, Outcome
from fixfilt.verdict.verdict import Verdict

if TYPE_CHECKING:
    from fixfilt.hdl.plan import Plan
    from fixfilt.hdl.synth.result import Synthesis
    from fixfilt.verify.result import Verification


def of_verification(verification: "Verification | None") -> Finding:
    """Whether the simulated core equals the model."""
    if verification is None:
        return Finding("open", "Hardware", "Not simulated for this report")
    where = f"The Verilog was simulated in {verification.simulator.title()}."
    if verification.simulator == "amaranth":
        where = "The core was simulated in Amaranth's simulator, which does not run the Verilog."
    if verification.passed:
        gist = f"All {counted(verification.outputs, 'output')} equal the model's"
        return Finding("pass", "Hardware", gist, where)
    if failure := verification.failure:
        gist = f"Failed on the stimulus “{failure.stimulus}”"
        return Finding("fail", "Hardware", gist, f"{failure.message} {where}")
    return Finding("fail", "Hardware", "No output came", where)


def of_scipy(verification: "Verification") -> list[Finding]:
    """How far the simulated outputs are from scipy's, if that was measured."""
    ideal = verification.ideal
    quantized = verification.quantized
    if not (verification.passed and ideal and quantized):
        return []
    gist = f"Up to {number(ideal.peak_lsb, 3)} LSB from the ideal filter, on the stimuli"
    detail = f"From the filter with quantized coefficients, {number(quantized.peak_lsb, 3)} LSB."
    return [Finding("fact", "scipy", gist, detail)]


def of_spec(verdict: Verdict) -> Finding:
    """The whole verdict in a phrase."""
    warnings = counted(len(verdict.warnings), "warning")
    if verdict.failures:
        return Finding("fail", "Verdict", f"{counted(len(verdict.failures), 'requirement')} missed")
    if verdict.warnings:
        return Finding("caution", "Verdict", f"Passed, with {warnings}")
    return Finding("pass", "Verdict", "Does what the spec asks")


def of_plan(plan: "Plan") -> Finding:
    """The core's latency, multipliers and throughput."""
    gist = f"Latency {counted(plan.latency, 'clock')}, {counted(plan.multipliers, 'multiplier')}"
    interval = "clock" if plan.clocks_per_sample == 1 else counted(plan.clocks_per_sample, "clock")
    detail = f"An input every {interval}, so it needs {si(plan.least_clock, 'Hz')} or more."
    return Finding("fact", "Core", gist, detail)


def of_synthesis(synthesis: "Synthesis") -> Finding:
    """The area, and the clock rate against the spec's."""
    gist = f"{synthesis.logic:,} {synthesis.logic_unit}, {synthesis.dsps} DSP"
    detail = f"On {synthesis.device}, as the open tools estimate it."
    if synthesis.mhz is None:
        return Finding("fact", "Synthesis", gist, f"{detail} No clock was found.")
    gist += f", {synthesis.mhz:.1f} MHz"
    if synthesis.required_mhz is None:
        return Finding("fact", "Synthesis", gist, detail)
    detail += f" The target is {synthesis.required_mhz:g} MHz."
    return Finding("pass" if synthesis.passed else "fail", "Synthesis", gist, detail)


def overall(findings: Sequence[Finding]) -> tuple[Outcome, str]:
    """The worst outcome, and a headline for it."""

    def topics(state: Outcome) -> str:
        found = (finding.topic.lower() for finding in findings if finding.state == state)
        return ", ".join(dict.fromkeys(found))

    if topics("fail"):
        return "fail", f"Failed: {topics('fail')}"
    if topics("caution"):
        opening = "Not verified" if topics("open") else "Passed"
        return "caution", f"{opening}, with cautions: {topics('caution')}"
    if topics("open"):
        return "open", "Not verified: only the analysis passed"
    return "pass", "Passed"
