"""Checks on the response that no key asks for: the defaults, aliases, and the analog original."""

import math
from collections.abc import Iterator
from fractions import Fraction

from fixfilt.analysis.declared import dc_gain_of_equations
from fixfilt.analysis.requirements.check import RequirementCheck
from fixfilt.analysis.requirements.goals import alias_goal, response_error_goal
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.response.allowance import SHAPE_DB, Allowance, Fidelity
from fixfilt.response.dc_gain import intended_dc_gain
from fixfilt.response.frequency import Response
from fixfilt.response.transfer import exact_dc_gain
from fixfilt.text import number, si, upper_text
from fixfilt.verdict.findings import Finding
from fixfilt.verdict.remedies import longer_coefficients, remedy_for

_FLOAT_NOISE = 1e-14  # A response error below this is none.
_SAMPLING_NOISE_DB = 0.005  # The search that sizing makes is finite.
_FAR_OFF_DB = 40  # Where a null has moved to, the difference in dB has no limit.
_NEAR_ANALOG_DB = 0.5
_SHORTFALL_DB = 0.5  # of the alias rejection from a stage's attenuation, that is worth a warning


def _stage_losses(which: int, stage: Stage, rate: Fraction, whole: Datapath) -> Iterator[str]:
    if stage.quantized == stage.ideal or stage.ideal.boxcars:
        return
    allowance = Allowance(stage.ideal, 1.0, Fidelity.for_output(whole.output.word))
    error, frequency = allowance.shape_error(stage.quantized)
    if whole.target.keeps_shape and error > SHAPE_DB + _SAMPLING_NOISE_DB:
        where = si(frequency * rate, "Hz", 4)
        size = number(error, 2) if error < _FAR_OFF_DB else f"over {_FAR_OFF_DB}"
        yield f"the gain of stage {which} is {size} dB off at {where}"
    if any(requirement.quantity == "gain" for requirement in stage.requirements):
        return  # The depth is stated, and has its own row.
    for notch in allowance.notches[:1]:
        gain = float(Response([stage.quantized], 1).magnitude(notch.low))
        if gain > notch.greatest * (1 + 1e-6):
            depth = number(-20 * math.log10(gain / allowance.level), 3)
            yield f"the notch at {si(notch.low * rate, 'Hz', 4)} is only {depth} dB deep"


def _dc_loss(datapath: Datapath) -> str | None:
    """If the gain at DC is so far from 0 or 1 that a constant comes out an LSB off."""
    ideal = exact_dc_gain(stage.ideal for stage in datapath.stages)
    intended = None if ideal is None else intended_dc_gain(ideal)
    gain = dc_gain_of_equations(datapath.steps)
    if ideal is None or intended is None or gain is None:
        return None
    full_scale = max(map(abs, datapath.input_codes)) * datapath.input.lsb / datapath.output.lsb
    error = min(abs(gain - intended), abs(gain - ideal)) * full_scale
    # A deep stopband lobe at DC is not a gain of zero, if the output is wide enough to show it.
    if error < 1 or abs(ideal - intended) * full_scale >= 1:
        return None
    return (
        f"the gain at DC is {number(gain, 8)}, not {number(intended)}, so a full-scale constant "
        f"comes out {number(error, 3)} LSB off"
    )


def _losses(datapath: Datapath, error: RequirementCheck) -> list[str]:
    """What the coefficients lose of the defaults that sizing would have kept."""
    losses = []
    has_own_row = datapath.target.response_error_is_stated
    rounds_more_than_gains = any(s.quantized != s.ideal and not s.rates for s in datapath.stages)
    if not error.met and not has_own_row and rounds_more_than_gains:
        where = si(error.frequency or 0, "Hz", 4)
        losses.append(f"the response is off by {upper_text(error.got, 2)} at {where}")
    if dc_loss := _dc_loss(datapath):
        losses.append(dc_loss)
    stages = zip(datapath.stages, datapath.stage_rates, strict=False)
    for which, (stage, rate) in enumerate(stages, 1):
        losses += _stage_losses(which, stage, rate, datapath)
    return losses


def response_finding(datapath: Datapath, error: RequirementCheck) -> Finding:
    """Whether a stable design's coefficients keep the filter. `error` is its response error."""
    if losses := _losses(datapath, error):
        wider = longer_coefficients(
            datapath, lambda trial: not _losses(trial, response_error_goal(trial).check(trial))
        )
        remedy = "Leave `coefficients` out, and build it again from the spec."
        if wider:
            remedy = f"{wider[0]} keeps the filter. Or leave `coefficients` out."
        others = "".join(f"{loss[0].upper()}{loss[1:]}. " for loss in losses[1:4])
        return Finding(
            "caution", "Response", f"With these coefficients {losses[0]}", others + remedy
        )
    if error.got < _FLOAT_NOISE:
        return Finding("pass", "Response", "Stable, and equal to the ideal")
    gist = f"Stable, and within {upper_text(error.got, 2)} of the ideal"
    detail = f"The largest |quantized − ideal|, at {si(error.frequency or 0, 'Hz', 4)}."
    return Finding("pass" if error.met else "fact", "Response", gist, detail)


def _deepest_stated_stopband(datapath: Datapath) -> tuple[float, int]:
    """The attenuation of a stage that stops all up to its Nyquist frequency, and its number."""
    found = [(0.0, 0)]
    stages = zip(datapath.stages, datapath.stage_rates, strict=False)
    for which, (stage, rate) in enumerate(stages, 1):
        if stage.scheme and stage.scheme.stopbands[-1][1] >= 0.499 * rate:
            found.append((stage.scheme.attenuation_db, which))
        for each in stage.requirements:
            if each.quantity == "attenuation" and each.asked and each.bands[-1][1] == 0.5:
                found.append((each.asked, which))
    return max(found)


def alias_finding(datapath: Datapath, rejection: RequirementCheck) -> Finding | None:
    """If a stage states an attenuation, and other stages let aliases or images past it."""
    stated, stage = _deepest_stated_stopband(datapath)
    if datapath.target.attenuation_db is not None or not stage:
        return None
    if rejection.got >= stated - _SHORTFALL_DB:
        return None
    gist = (
        f"Stage {stage} has attenuation_db = {stated:g}, but the chain has only "
        f"{number(rejection.got, 3)} dB at {si(rejection.frequency or 0, 'Hz', 4)}, an alias or "
        "an image of the passband"
    )
    detail = remedy_for(datapath, alias_goal(datapath, stated - _SHORTFALL_DB), rejection)
    detail += " Or state what the chain needs: `passband` and `attenuation_db` in [target]."
    return Finding("caution", "Aliases", gist, detail)


def analog_text(distance: RequirementCheck) -> str:
    side = "low" if distance.got < 0 else "high"
    return f"{number(abs(distance.got), 2)} dB {side} at {si(distance.frequency or 0, 'Hz', 4)}"


def analog_finding(datapath: Datapath, distance: RequirementCheck) -> Finding | None:
    """If an `analog` stage is far from its original."""
    if abs(distance.got) <= _NEAR_ANALOG_DB or distance.stage is None:
        return None
    keys = datapath.stages[distance.stage - 1].keys or {}
    remedy = 'Use method = "fitted", which follows the magnitude; or lower `match_up_to`.'
    if keys.get("method") == "fitted":
        remedy = "Lower `match_up_to`, raise the sample rate, or leave `coefficients` out."
    gist = f"Stage {distance.stage} is {analog_text(distance)}, against the analog response"
    return Finding("caution", "Analog", gist, remedy)
