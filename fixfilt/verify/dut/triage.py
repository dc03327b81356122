"""What more can be learnt of a user's core by playing to it again in other ways."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fixfilt.fixed.arrays import code_dtype
from fixfilt.hdl.partition import clocks_available
from fixfilt.verify.bench.scoreboard import Scoreboard
from fixfilt.verify.bench.sequencer import Sequencer, at_rate
from fixfilt.verify.diagnosis.diagnose import Diagnosis, diagnose
from fixfilt.verify.dut.alignment import align
from fixfilt.verify.port_map import PortMap
from fixfilt.verify.result import Failure
from fixfilt.verify.simulators.bench import Bench, Simulator
from fixfilt.verify.stimulus import standard as stimuli
from fixfilt.verify.stimulus.standard import Stimulus

WIDEST_SPACING = 128
_DIAGNOSED_FRAMES = 1 << 18
_MOST_TELLING = ("loud noise", "noise")


class Pacing:
    """The pace at which a core without `in_ready` works. It cannot say so itself."""

    def __init__(self, player: Sequencer, simulator: Simulator, rate: int | None) -> None:
        self._player, self._simulator, self._rate = player, simulator, rate
        self._port_map = player.bench.port_map

    def _works(self, port_map: PortMap) -> bool:
        datapath, bench = self._player.datapath, Bench(port_map, self._player.bench.timeout)
        found = align(datapath, bench, self._simulator, self._rate)
        if not found.timing.exact:
            return False
        there = at_rate(datapath, self._rate)
        noise = Stimulus("", stimuli.probe(there, 48 + 8 * there.period), self._rate)
        player = Sequencer(datapath=datapath, bench=bench, align=lambda rate: found, scipy=False)
        return not player.play(self._simulator, [noise])[0].failure

    def needs(self) -> PortMap | None:
        """The least indulgent port_map with which the core gives the model's values, if any."""
        port_map, datapath = self._port_map, self._player.datapath
        if self._works(port_map):
            return port_map
        held = replace(port_map, hold_input=True)
        for relaxed in (held, replace(port_map, steady=True), replace(held, steady=True)):
            if relaxed != port_map and self._works(relaxed):
                return relaxed
        if not (port_map.has_both_valids or port_map.reads_on_input):
            return None
        low = port_map.spacing
        high = max(4 * low, min(max(clocks_available(datapath) or 0, WIDEST_SPACING), 1024))
        if not self._works(replace(held, spacing=high)):
            return None
        if self._works(replace(port_map, spacing=high)):
            held = port_map
        while high - low > 1:
            middle = min(2 * low, (low + high) // 2)
            low, high = (
                (low, middle) if self._works(replace(held, spacing=middle)) else (middle, high)
            )
        return replace(held, spacing=high)


def concession(given: PortMap, needed: PortMap) -> str:
    """A hint for a core that works only when it is wired as `needed`."""
    differences = [
        (f"inputs come at least {needed.spacing} clocks apart", f"--spacing {needed.spacing}"),
        ("the input stays until the next one", "--hold"),
        ("inputs come at an even pace", "--steady"),
    ]
    keys = ("spacing", "hold_input", "steady")
    differing = (getattr(given, key) != getattr(needed, key) for key in keys)
    conditions, options = zip(
        *(d for d, on in zip(differences, differing, strict=True) if on), strict=True
    )
    return (
        f"A short run does give the model's values if {' and '.join(conditions)}. "
        f"If the core is meant that way, give {' '.join(options)}."
    )


def _diagnosis(player: Sequencer, stimulus: Stimulus, judge: Scoreboard) -> Diagnosis | None:
    datapath, timing = at_rate(player.datapath, stimulus.rate), player.align(stimulus.rate).timing
    x, observed = judge.kept()[:2]
    early = 0
    if timing.phase:  # As `ShiftedModel` does.
        zeros = (datapath.period - timing.phase, datapath.channels)
        x = np.concatenate([np.zeros(zeros, code_dtype(datapath.input)), x])
        datapath, early = replace(datapath, pdm=False), datapath.output_count(zeros[0])
    observed = observed[: datapath.output_count(len(x)) - early]
    found = diagnose(datapath, x, observed, offset=early * datapath.channels)
    return found and replace(found, sample=found.sample - early, offset=0)


def explain(
    player: Sequencer,
    simulator: Simulator,
    played: Sequence[Stimulus],
    failed: int,
    failure: Failure,
) -> tuple[list[str], Diagnosis | None]:
    """Hints on why stimulus `failed` did, and a diagnosis if the arithmetic is to blame."""
    player = replace(player, scipy=False, keep=_DIAGNOSED_FRAMES, whole=True)
    port_map = player.bench.port_map

    def calm(stimulus: Stimulus) -> Stimulus:
        return replace(stimulus, pace="steady", more=min(stimulus.more, _DIAGNOSED_FRAMES))

    (alone,) = player.play(simulator, [replace(calm(played[failed]), cut=None)])
    if not alone.failure and played[failed].more > _DIAGNOSED_FRAMES:
        return [], None
    if not alone.failure:
        both = [calm(stimulus) for stimulus in played[max(0, failed - 1) : failed + 1]]
        if player.play(simulator, both)[-1].failure:
            return [
                "The same input passes after power-up: the reset leaves some state behind."
            ], None
        cause = "gaps or backpressure" if "out_ready" in port_map.roles else "gaps"
        return [f"The same input passes with no {cause}: look at the handshake and enables."], None
    if not alone.outputs or not alone.kept()[1].any():
        if "reset" not in port_map.roles or failure.kind == "unknown":
            return [], None
        level, other = ("low", "high") if port_map.reset_low else ("high", "low")
        name = port_map.roles["reset"].name
        return [f"If {name} is not active {level}, give --reset {other}."], None
    if failure.kind != "mismatch" or alone.failure.kind != "mismatch":
        return [], None
    telling = [s for name in _MOST_TELLING for s in played if s.name == name]
    found: list[tuple[str, Diagnosis]] = []
    for stimulus in dict.fromkeys([*telling, played[failed]]):
        if stimulus.updates:
            continue
        (judge,) = player.play(simulator, [replace(calm(stimulus), cut=None)])
        if judge.failure and (diagnosis := _diagnosis(player, stimulus, judge)):
            found.append((stimulus.name, diagnosis))
            if diagnosis.causes:
                break
    if not found:
        return [], None
    name, diagnosis = found[-1] if found[-1][1].causes else found[0]
    return [f"Diagnosis, from `{name}` at full rate:"], diagnosis
