"""Why a user's core failed: its handshake, its reset or its arithmetic.

The failed stimulus is played again on its own, at full rate and straight after power-up. If it
passes then, the fault is in the handshake or in the reset. If its values are still wrong, they go
to the same diagnosis as a capture's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fixfilt.verify.bench.predictor import at_rate, phase_padding
from fixfilt.verify.bench.scoreboard import StimulusScoreboard
from fixfilt.verify.bench.sequencer import Sequencer
from fixfilt.verify.diagnosis.diagnose import Diagnosis, diagnose
from fixfilt.verify.findings import Failure
from fixfilt.verify.port_map import PortMap
from fixfilt.verify.stimulus.stimulus import Stimulus

_DIAGNOSED_FRAMES = 1 << 18
_BEST_FOR_DIAGNOSIS = ("loud noise", "noise")  # They tell the most faults apart.


def triage(
    sequencer: Sequencer, stimuli: Sequence[Stimulus], failed: int, failure: Failure
) -> tuple[str | None, Diagnosis | None]:
    """A hint on why `stimuli[failed]` failed, and a diagnosis if the arithmetic is to blame."""
    sequencer = replace(
        sequencer, scipy=False, kept_frames=_DIAGNOSED_FRAMES, stop_at_mismatch=False
    )
    alone = _play_alone(sequencer, stimuli[failed])
    if not alone.failure:
        return _control_hint(sequencer, stimuli, failed), None
    if not alone.outputs or not alone.kept().hardware.any():
        return _reset_polarity_hint(sequencer.bench.port_map, failure), None
    if failure.kind == "mismatch" and alone.failure.kind == "mismatch":
        return _diagnose_arithmetic(sequencer, stimuli, failed)
    return None, None


def _at_full_rate(stimulus: Stimulus) -> Stimulus:
    noise_frames = min(stimulus.noise_frames, _DIAGNOSED_FRAMES)
    return replace(stimulus, pace="steady", noise_frames=noise_frames)


def _play_alone(sequencer: Sequencer, stimulus: Stimulus) -> StimulusScoreboard:
    (scoreboard,) = sequencer.play([replace(_at_full_rate(stimulus), cut=None)])
    return scoreboard


def _control_hint(sequencer: Sequencer, stimuli: Sequence[Stimulus], failed: int) -> str | None:
    """For a stimulus that passes on its own."""
    if stimuli[failed].noise_frames > _DIAGNOSED_FRAMES:
        return None  # The replay may have stopped before the failure.
    with_previous = [_at_full_rate(each) for each in stimuli[max(0, failed - 1) : failed + 1]]
    if sequencer.play(with_previous)[-1].failure:
        return "The same input passes after power-up: the reset leaves some state behind."
    cause = "gaps or backpressure" if "out_ready" in sequencer.bench.port_map.roles else "gaps"
    return f"The same input passes with no {cause}: look at the handshake and enables."


def _reset_polarity_hint(port_map: PortMap, failure: Failure) -> str | None:
    """For a core that gives nothing, or only zeros: it may be held in its reset."""
    if "reset" not in port_map.roles or failure.kind == "unknown":
        return None
    level, other = ("low", "high") if port_map.reset_low else ("high", "low")
    return f"If {port_map.roles['reset'].name} is not active {level}, give --reset {other}."


def _diagnose_arithmetic(
    sequencer: Sequencer, stimuli: Sequence[Stimulus], failed: int
) -> tuple[str | None, Diagnosis | None]:
    """The first diagnosis that names a cause, or else the first of all."""
    best = [each for name in _BEST_FOR_DIAGNOSIS for each in stimuli if each.name == name]
    fallback: tuple[str | None, Diagnosis | None] = (None, None)
    for stimulus in dict.fromkeys([*best, stimuli[failed]]):
        if stimulus.updates:  # The fault hypotheses know only one set of coefficients.
            continue
        diagnosis = _diagnose_stimulus(sequencer, stimulus)
        if diagnosis is None:
            continue
        hint = f"Diagnosis, from `{stimulus.name}` at full rate:"
        if diagnosis.causes:
            return hint, diagnosis
        if fallback[1] is None:
            fallback = (hint, diagnosis)
    return fallback


def _diagnose_stimulus(sequencer: Sequencer, stimulus: Stimulus) -> Diagnosis | None:
    scoreboard = _play_alone(sequencer, stimulus)
    if not scoreboard.failure:
        return None
    kept = scoreboard.kept()
    datapath = at_rate(sequencer.datapath, stimulus.rate)
    x = kept.input
    extra_frames = 0  # The model's outputs for the padding, which the core never gave.
    if phase := sequencer.alignment_at(stimulus.rate).timing.phase:
        padding = phase_padding(datapath, phase)
        x = np.concatenate([padding, x])
        datapath = replace(datapath, pdm=False)  # Zero is no PDM value.
        extra_frames = datapath.output_count(len(padding))
    observed = kept.hardware[: datapath.output_count(len(x)) - extra_frames]
    diagnosis = diagnose(datapath, x, observed, offset=extra_frames * datapath.channels)
    if diagnosis is None:
        return None
    return replace(diagnosis, sample=diagnosis.sample - extra_frames, offset=0)
