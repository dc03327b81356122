"""The few sentences that a reviewer reads first."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from fixfilt.analysis.norms.stability import SHORTEN_THE_LOOP, UNDECIDED
from fixfilt.analysis.summary import Analysis
from fixfilt.fixed.datapath import Datapath
from fixfilt.text import counted, listed, number, si, upper_text

if TYPE_CHECKING:
    from fixfilt.hdl.plan import Plan
    from fixfilt.hdl.synth.result import Synthesis
    from fixfilt.verify.result import Verification

State = Literal["pass", "caution", "fail", "open", "fact"]


@dataclass(frozen=True)
class Finding:
    """One check. It is "open" if it was not made; a "fact" has nothing to pass or fail."""

    state: State
    topic: str
    gist: str
    detail: str = ""


def _overflow(analysis: Analysis) -> Finding:
    bounds = analysis.bounds
    if bounds.safe:
        clips = not all(node.safe for node in bounds.nodes.values())
        detail = "The output saturates where the true result leaves its range." * clips
        return Finding("pass", "Overflow", f"None{' inside' * clips}, for any input", detail)
    shown = [path for path in bounds.unless if bounds.nodes[path].verdict == "can overflow"]
    remedy = "Give it more integer bits, or keep the input below full scale."
    if shown:
        detail = f"An input was found that makes it. {remedy}"
        return Finding("caution", "Overflow", f"{listed(shown, 3)} can overflow", detail)
    detail = f"No input was found that does it. {remedy}"
    return Finding("caution", "Overflow", f"Not ruled out in {listed(bounds.unless, 3)}", detail)


def _error(datapath: Datapath, analysis: Analysis) -> Finding:
    bounds, target = analysis.bounds, datapath.target.max_error_lsb
    worst = bounds.linear_error_lsb
    if not math.isfinite(worst):
        return Finding(
            "caution" if target is None else "fail", "Accuracy", "No bound on the error is known"
        )
    when = "for any input" if bounds.safe else "until something overflows"
    gist = f"Error up to {upper_text(worst)} LSB, {when}" if worst else f"No error, {when}"
    detail = f"Against exact arithmetic with the {bounds.reference} coefficients."
    if target is not None:
        detail += f" The target is {target:g} LSB."
        if bounds.error_lsb > target:
            return Finding("fail", "Accuracy", gist, detail)
    state: State = "pass" if bounds.error_lsb <= (target or 1) else "caution"
    return Finding(state, "Accuracy", gist, detail)


def _response(datapath: Datapath, analysis: Analysis) -> Finding:
    effects, target = analysis.coefficients, datapath.target.max_response_error
    if effects.stable is None:
        stages = listed([str(stage.stage) for stage in effects.stages if stage.stable is None])
        detail = f"In stage {stages}, {UNDECIDED}. {SHORTEN_THE_LOOP}"
        return Finding("fail", "Response", "Stability is not decided", detail)
    if not effects.stable:
        stages = listed([str(stage.stage) for stage in effects.stages if stage.stable is False])
        detail = f"The quantized coefficients of stage {stages} need more bits."
        return Finding("fail", "Response", "Unstable", detail)
    error = effects.response_error
    if error < 1e-14:
        return Finding("pass", "Response", "Stable, and equal to the ideal")
    return Finding(
        "pass" if error <= target else "caution",
        "Response",
        f"Stable, {'and within' if error <= target else 'but off by'} {upper_text(error, 2)}"
        + " of the ideal" * (error <= target),
        f"The largest |quantized − ideal|, at {si(effects.frequency, 'Hz', 4)}. "
        f"The target is {target:g}.",
    )


def _schemes(analysis: Analysis) -> Iterator[Finding]:
    for stage, check in analysis.schemes.items():
        margin = number(abs(check.margin_db), 2)
        gist = (
            f"meets it with {margin} dB to spare" if check.passed else f"misses it by {margin} dB"
        )
        yield Finding("pass" if check.passed else "fail", "Scheme", f"Stage {stage} {gist}")


def of_numbers(datapath: Datapath, analysis: Analysis) -> list[Finding]:
    """What the analysis says of the arithmetic and the coefficients."""
    response = _response(datapath, analysis)
    return [_overflow(analysis), _error(datapath, analysis), response, *_schemes(analysis)]


def of_verification(verification: "Verification | None") -> Finding:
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
    ideal, quantized = verification.ideal, verification.quantized
    if not (verification.passed and ideal and quantized):
        return []
    gist = f"Up to {number(ideal.peak_lsb, 3)} LSB from the ideal filter, on the stimuli"
    detail = f"From the filter with quantized coefficients, {number(quantized.peak_lsb, 3)} LSB."
    return [Finding("fact", "scipy", gist, detail)]


def of_plan(plan: "Plan") -> Finding:
    gist = f"Latency {counted(plan.latency, 'clock')}, {counted(plan.multipliers, 'multiplier')}"
    pace = f"An input every {counted(plan.clocks_per_sample, 'clock').removeprefix('1 ')}"
    return Finding(
        "fact", "Core", gist, f"{pace}, so it needs {si(plan.least_clock, 'Hz')} or more."
    )


def of_synthesis(synthesis: "Synthesis") -> Finding:
    gist = f"{synthesis.logic:,} {synthesis.logic_unit}, {synthesis.dsps} DSP"
    detail = f"On {synthesis.device}, as the open tools estimate it."
    if synthesis.mhz is None:
        return Finding("fact", "Synthesis", gist, f"{detail} No clock was found.")
    gist += f", {synthesis.mhz:.1f} MHz"
    if synthesis.required_mhz is None:
        return Finding("fact", "Synthesis", gist, detail)
    detail += f" The target is {synthesis.required_mhz:g} MHz."
    return Finding("pass" if synthesis.passed else "fail", "Synthesis", gist, detail)


def overall(findings: Sequence[Finding]) -> tuple[State, str]:
    """The worst state, and a headline for it."""
    failed, cautions, unmade = (
        list(dict.fromkeys(each.topic.lower() for each in findings if each.state == state))
        for state in ("fail", "caution", "open")
    )
    if failed:
        return "fail", f"Failed: {', '.join(failed)}"
    opening = "Not verified" if unmade else "Passed"
    if cautions:
        return "caution", f"{opening}, with cautions: {', '.join(cautions)}"
    return ("open", "Not verified: only the analysis passed") if unmade else ("pass", opening)
