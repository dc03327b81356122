"""The verdict on a design, as one `Finding` for each check.

A check is decided once, here. `Analysis.passed`, its failures, the text of `fixfilt analyze` and
the report all read the result. To add a check, write a function here and list it in
`Analysis._requirements`.
"""

import math
from dataclasses import dataclass
from typing import Literal

from fixfilt.analysis.bounds.error import Bounds
from fixfilt.analysis.coefficients import CoefficientEffects
from fixfilt.analysis.norms.stability import SHORTEN_THE_LOOP, UNDECIDED
from fixfilt.response.mask import SchemeCheck
from fixfilt.text import listed, number, si, upper_text

Outcome = Literal["pass", "caution", "fail", "open", "fact"]
"""A check is "open" if it was not made. A "fact" has nothing to pass or fail."""

_FLOAT_NOISE = 1e-14  # A response error below this is none.


@dataclass(frozen=True)
class Finding:
    """The outcome of one check, and its wording.

    Attributes:
        state: The outcome.
        topic: What was checked, in a word. With the next two, it makes a line of the report.
        gist: What was found, in a phrase.
        detail: Sentences that say against what, and what to do about it.
        failure: If the check failed, its clause in `Analysis.failures`.
        sentence: Its line in the text of `fixfilt analyze`, if it has one of its own.
    """

    state: Outcome
    topic: str
    gist: str
    detail: str = ""
    failure: str = ""
    sentence: str = ""


def overflow_finding(bounds: Bounds) -> Finding:
    """Whether a signal can overflow. That is never a failure, since the input may stay small."""
    if bounds.safe and all(node.safe for node in bounds.nodes.values()):
        return Finding("pass", "Overflow", "None, for any input")
    if bounds.safe:
        detail = "The output saturates where the true result leaves its range."
        return Finding("pass", "Overflow", "None inside, for any input", detail)
    remedy = "Give it more integer bits, or keep the input below full scale."
    witnessed = [path for path in bounds.unless if bounds.nodes[path].verdict == "can overflow"]
    if witnessed:
        detail = f"An input was found that makes it. {remedy}"
        return Finding("caution", "Overflow", f"{listed(witnessed, 3)} can overflow", detail)
    detail = f"No input was found that does it. {remedy}"
    return Finding("caution", "Overflow", f"Not ruled out in {listed(bounds.unless, 3)}", detail)


def accuracy_finding(bounds: Bounds, target: float | None) -> Finding:
    """The worst error against `target`, in LSB. With no target, more than 1 LSB is a caution."""
    worst = bounds.linear_error_lsb
    if math.isfinite(worst):
        when = "for any input" if bounds.safe else "until something overflows"
        gist = f"Error up to {upper_text(worst)} LSB, {when}" if worst else f"No error, {when}"
        detail = f"Against exact arithmetic with the {bounds.reference} coefficients."
        if target is not None:
            detail += f" The target is {target:g} LSB."
    else:
        gist = "No bound on the error is known"
        detail = ""
    if target is None:
        return Finding("pass" if bounds.error_lsb <= 1 else "caution", "Accuracy", gist, detail)
    if bounds.error_lsb <= target:
        return Finding("pass", "Accuracy", gist, detail)
    failure = f"the error may pass the target of {upper_text(target)} LSB"
    return Finding("fail", "Accuracy", gist, detail, failure=failure)


def response_finding(effects: CoefficientEffects, target: float) -> Finding:
    """Stability, and the quantized response's distance from the ideal against `target`."""
    if not effects.stable:
        # Those that are unstable; or, if none is, those that are not decided.
        numbers = [str(stage.stage) for stage in effects.stages if stage.stable is effects.stable]
        if effects.stable is None:
            detail = f"In stage {listed(numbers)}, {UNDECIDED}. {SHORTEN_THE_LOOP}"
            return Finding(
                "fail", "Response", "Stability is not decided", detail, failure=UNDECIDED
            )
        detail = f"The quantized coefficients of stage {listed(numbers)} need more bits."
        return Finding("fail", "Response", "Unstable", detail, failure="it is unstable")
    if effects.response_error < _FLOAT_NOISE:
        return Finding("pass", "Response", "Stable, and equal to the ideal")
    error = upper_text(effects.response_error, 2)
    detail = (
        f"The largest |quantized − ideal|, at {si(effects.frequency, 'Hz', 4)}. "
        f"The target is {target:g}."
    )
    if effects.response_error <= target:
        return Finding("pass", "Response", f"Stable, and within {error} of the ideal", detail)
    return Finding("caution", "Response", f"Stable, but off by {error}", detail)


def scheme_finding(stage: int, check: SchemeCheck) -> Finding:
    """Whether the stage of that number keeps inside its tolerance scheme."""
    margin = number(abs(check.margin_db), 2)
    sentence = f"Stage {stage} {check}."
    if check.passed:
        gist = f"Stage {stage} meets it with {margin} dB to spare"
        return Finding("pass", "Scheme", gist, sentence=sentence)
    gist = f"Stage {stage} misses it by {margin} dB"
    failure = f"stage {stage} misses its tolerance scheme"
    return Finding("fail", "Scheme", gist, failure=failure, sentence=sentence)
