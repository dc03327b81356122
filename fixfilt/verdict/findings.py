"""The outcome of one check, and the checks on a design's arithmetic.

A check is decided once. To add one, write a function that returns a `Finding`, and list it in
`Verdict.findings`.
"""

import math
from dataclasses import dataclass
from typing import Literal

from fixfilt.analysis.bounds.error import COEFFICIENTS, Bounds, holding_output
from fixfilt.analysis.coefficients import CoefficientEffects
from fixfilt.analysis.norms.stability import SHORTEN_THE_LOOP, UNDECIDED
from fixfilt.analysis.requirements.setting import RateChoice
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.structures.cic import COMBS, INTEGRATORS
from fixfilt.text import listed, number, si, upper_text

Outcome = Literal["pass", "caution", "fail", "open", "fact"]
"""A check is "open" if it was not made. A "fact" has nothing to pass or fail."""

_ORDINARY_LEVEL = 0.5  # An output that clips a sine at this share of full scale is a surprise.
_NOTICEABLE_BIAS = 0.125  # LSB
_UNBIASED = 'Use prune = "unbiased", which keeps the error under 1 LSB and has no offset.'


@dataclass(frozen=True)
class Finding:
    """The outcome of one check, and its wording.

    Attributes:
        state: The outcome.
        topic: What was checked, in a word. With the next two, it makes a line of the report.
        gist: What was found, in a phrase.
        detail: Sentences that say against what, and what to do about it.
        failure: If the check failed, its clause in `Analysis.failures`.
    """

    state: Outcome
    topic: str
    gist: str
    detail: str = ""
    failure: str = ""

    def __str__(self) -> str:
        return f"{self.gist}. {self.detail}".rstrip()


def _wider_output(datapath: Datapath) -> str:
    holding = holding_output(datapath)
    if holding is None:
        return "Give the output more integer bits."
    return f'output = "{holding}" holds every result, and so does output = "auto".'


def overflow_finding(datapath: Datapath, bounds: Bounds) -> Finding:
    """Whether a signal can overflow. That is never a failure, since the input may stay small."""
    if bounds.safe and all(node.safe for node in bounds.nodes.values()):
        return Finding("pass", "Overflow", "None, for any input")
    if bounds.safe:
        detail = "The output saturates where the true result leaves its range."
        return Finding("pass", "Overflow", "None inside, for any input", detail)
    first = bounds.unless[0]
    node = bounds.nodes[first]
    remedy = "Give it more integer bits"
    if node.low is not None and node.high is not None:
        remedy = f"Give {first} the format {Format.holding(node.low, node.high, node.format.frac)}"
    remedy += ", or keep the input below full scale."
    if len(bounds.unless) == 1 and first == list(bounds.nodes)[-1] and not _is_fed_back(datapath):
        remedy = _wider_output(datapath)
    witnessed = [path for path in bounds.unless if bounds.nodes[path].verdict == "can overflow"]
    if witnessed:
        detail = f"An input was found that makes it. {remedy}"
        return Finding("caution", "Overflow", f"{listed(witnessed, 3)} can overflow", detail)
    gist = f"An overflow is not ruled out in {listed(bounds.unless, 3)}"
    return Finding("caution", "Overflow", gist, f"No input was found that does it. {remedy}")


def _is_fed_back(datapath: Datapath) -> bool:
    block = datapath.blocks[-1]
    return bool(block.depths[block.equations[-1].name])


def _clean_level(datapath: Datapath, choice: RateChoice) -> tuple[float, float]:
    """The largest sine about mid-scale that fits the output, in full scales; and its frequency."""
    low, high = (float(code * datapath.input.lsb) for code in datapath.input_codes)
    middle = 0.0 if low < 0 else (low + high) / 2
    response = choice.chain.response
    gain, frequency = choice.chain.highest([(0.0, response.nyquist)])
    centre = middle * float(response.at(0.0).real)
    output = datapath.output
    room = min(
        float((output.max_code + 1) * output.lsb) - centre,
        centre - float(output.min_code * output.lsb),
    )
    swing = gain * (-low if low < 0 else (high - low) / 2)
    return (room / swing if swing else math.inf), frequency


def clipping_finding(datapath: Datapath, bounds: Bounds, *, all_rates: bool) -> Finding | None:
    """If the output cannot hold what ordinary signals give, and not just the worst ones."""
    *_, output = bounds.nodes.values()
    formats = (datapath.input, datapath.output)
    if output.safe or not output.bits or any(abs(f.word - f.frac) > 500 for f in formats):
        return None
    # The gain grows or falls with a run-time rate, so the ends have its extremes.
    ends = (0, len(datapath.rates) - 1) if all_rates and datapath.rates else ()
    choices = [RateChoice(datapath, index) for index in (None, *ends)]
    level, frequency = min(_clean_level(datapath, choice) for choice in choices)
    if not level <= _ORDINARY_LEVEL * (1 + 1e-9):
        return None
    does = "wraps" if datapath.blocks[-1].equations[-1].overflow == "wrap" else "clips"
    signal = f"a sine of {si(frequency, 'Hz', 4)}" if frequency else "a constant"
    codes = level * (datapath.input_codes[1] - datapath.input_codes[0] + 1) / 2
    if abs(level) < 1e-3 and not datapath.output.signed:
        gist = f"The output {does} half of all samples: the result swings about zero, and "
        gist += f"{datapath.output} has no sign"
    elif level <= 0:
        gist = f"The output {does} even with the input at mid-scale"
    elif codes <= 1 and not datapath.pdm:
        gist = f"The output {does} {signal} of 1 LSB"
    else:
        gist = f"The output {does} {signal} above {number(100 * level, 2)} % of full scale"
    detail = _wider_output(datapath)
    if any(stage.ideal.boxcars and stage.ideal.uncorrected_gain > 1 for stage in datapath.stages):
        detail += ' Or let the CIC divide by its gain: gain = "exact".'
    return Finding("caution", "Clipping", gist, detail)


def _pruning_shares(datapath: Datapath, bounds: Bounds) -> dict[str, tuple[float, float]]:
    blocks = (block for block in datapath.blocks if block.form in (INTEGRATORS, COMBS))
    paths = (block.path(equation.name) for block in blocks for equation in block.equations)
    return {path: bounds.shares[path] for path in paths if path in bounds.shares}


def pruning_bias(datapath: Datapath, bounds: Bounds) -> float:
    """The mean error that a CIC's truncations leave at the output, in LSB.

    It is the middle of each error's range, since the parts that average out are symmetric.
    """
    bias = sum(low + high for low, high in _pruning_shares(datapath, bounds).values()) / 2
    return bias if abs(bias) > 1e-6 and math.isfinite(bias) else 0.0


def pruning_finding(datapath: Datapath, bounds: Bounds) -> Finding | None:
    """If a pruned CIC has an offset."""
    bias = pruning_bias(datapath, bounds)
    if abs(bias) < _NOTICEABLE_BIAS:
        return None
    detail = (
        "The first integrator drops low bits of the input, so a constant comes out up to "
        f"{upper_text(2 * abs(bias))} LSB off. {_UNBIASED}"
    )
    return Finding("caution", "Offset", f"Pruning leaves a bias of {bias:+.3g} LSB", detail)


def _accuracy_remedy(datapath: Datapath, bounds: Bounds) -> str:
    """For the largest source of error."""
    sizes = {name: max(map(abs, share)) for name, share in bounds.shares.items()}
    pruning = sum(sizes.pop(path) for path in _pruning_shares(datapath, bounds))
    source = max(sizes, key=sizes.__getitem__, default="")
    if pruning and pruning >= min(sizes.get(source, 0), 0.5):
        remedy = "" if pruning_finding(datapath, bounds) else f" {_UNBIASED}"
        return f"Pruning adds up to {upper_text(pruning)} LSB.{remedy}"
    if source == COEFFICIENTS:
        return "Most comes from the coefficients: give them more bits, or leave them out."
    if source == list(bounds.nodes)[-1] and sizes[source] <= 1:
        if datapath.blocks[-1].equations[-1].rounding.startswith("half"):
            return "State max_error_lsb, or give the stated formats more fraction bits."
        return 'Most comes from the rounding mode: use rounding = "half_even".'
    return (
        f"Most comes from rounding {source}: give it more fraction bits, or leave its format out "
        "and state max_error_lsb."
    )


def accuracy_finding(datapath: Datapath, bounds: Bounds) -> Finding:
    """The worst error. With no `max_error_lsb` to judge it, more than 1 LSB is a caution."""
    worst = bounds.linear_error_lsb
    if not math.isfinite(worst):
        reason = bounds.unbounded_because or "none was found in the range of float64"
        return Finding("caution", "Accuracy", "No bound on the error is known", f"Cause: {reason}.")
    when = "for any input" if bounds.safe else "until something overflows"
    gist = f"Error up to {upper_text(worst)} LSB, {when}" if worst else f"No error, {when}"
    detail = f"Against exact arithmetic with the {bounds.reference} coefficients."
    if worst > (datapath.target.max_error_lsb or 1):
        return Finding(
            "caution", "Accuracy", gist, f"{detail} {_accuracy_remedy(datapath, bounds)}"
        )
    return Finding("pass" if bounds.safe else "fact", "Accuracy", gist, detail)


def stability_finding(effects: CoefficientEffects) -> Finding | None:
    """If the design is unstable, or not known to be stable."""
    if effects.stable:
        return None
    # Those that are unstable; or, if none is, those that are not decided.
    numbers = [str(stage.stage) for stage in effects.stages if stage.stable is effects.stable]
    if effects.stable is None:
        detail = f"In stage {listed(numbers)}, {UNDECIDED}. {SHORTEN_THE_LOOP}"
        return Finding("fail", "Response", "Stability is not decided", detail, failure=UNDECIDED)
    detail = f"The quantized coefficients of stage {listed(numbers)} need more bits."
    return Finding("fail", "Response", "Unstable", detail, failure="it is unstable")
