"""How fast a core without `in_ready` can take inputs. It cannot say so, so this tries it out."""

from collections.abc import Callable
from dataclasses import replace

from fixfilt.fixed.datapath import Datapath
from fixfilt.hdl.partition import clocks_available
from fixfilt.verify.bench.predictor import at_rate
from fixfilt.verify.bench.sequencer import Sequencer
from fixfilt.verify.dut.alignment import align
from fixfilt.verify.dut.dut import Dut
from fixfilt.verify.port_map import PortMap
from fixfilt.verify.simulators.bench import Bench, Simulator
from fixfilt.verify.stimulus.standard import alignment_probe
from fixfilt.verify.stimulus.stimulus import Stimulus

_GENEROUS_SPACING = 128  # clocks
_WIDEST_SPACING = 1024


def choose_input_timing(
    datapath: Datapath, dut: Dut, bench: Bench, simulator: Simulator, rate: int | None
) -> tuple[PortMap, str | None]:
    """The port map to verify with, and a hint if the core needs more than that allows.

    A core may take as many clocks over a sample as the spec's `clock` leaves it. Anything else
    that it needs, the user must grant.
    """

    def works(port_map: PortMap) -> bool:
        return _passes_short_run(datapath, replace(bench, port_map=port_map), simulator, rate)

    allowed = bench.port_map
    available = clocks_available(datapath) or 1
    needed = _strictest_that_works(allowed, available, works)
    spacing = needed.spacing if needed else min(available, _GENEROUS_SPACING)
    if dut.spacing is None and allowed.allows_gaps and allowed.spacing < spacing <= available:
        allowed = replace(allowed, spacing=spacing)
    if needed is None or needed == allowed:
        return allowed, None
    return allowed, _hint(allowed, needed)


def _passes_short_run(
    datapath: Datapath, bench: Bench, simulator: Simulator, rate: int | None
) -> bool:
    alignment = align(datapath, bench, simulator, rate)
    if not alignment.timing.exact:
        return False
    design = at_rate(datapath, rate)
    noise = Stimulus("noise", alignment_probe(design, 48 + 8 * design.period), rate)
    sequencer = Sequencer(
        datapath=datapath,
        bench=bench,
        simulator=simulator,
        alignment_at=lambda rate: alignment,
        scipy=False,
    )
    (scoreboard,) = sequencer.play([noise])
    return scoreboard.failure is None


def _strictest_that_works(
    given: PortMap, clocks: int, works: Callable[[PortMap], bool]
) -> PortMap | None:
    """`given`, relaxed no more than the core needs. The spec leaves it `clocks` for a sample."""
    held = replace(given, hold_input=True)
    if works(given):
        return given
    for relaxed in (held, replace(given, steady=True), replace(held, steady=True)):
        if relaxed != given and works(relaxed):
            return relaxed
    if not given.allows_gaps:
        return None

    too_close = given.spacing
    far_enough = max(4 * too_close, min(max(clocks, _GENEROUS_SPACING), _WIDEST_SPACING))
    if not works(replace(held, spacing=far_enough)):
        return None
    base = given if works(replace(given, spacing=far_enough)) else held
    while far_enough - too_close > 1:
        # Double before bisecting: most cores need few clocks, and those runs are short.
        spacing = min(2 * too_close, (too_close + far_enough) // 2)
        if works(replace(base, spacing=spacing)):
            far_enough = spacing
        else:
            too_close = spacing
    return replace(base, spacing=far_enough)


def _hint(allowed: PortMap, needed: PortMap) -> str:
    conditions = []
    options = []
    if needed.spacing != allowed.spacing:
        conditions.append(f"inputs come at least {needed.spacing} clocks apart")
        options.append(f"--spacing {needed.spacing}")
    if needed.hold_input != allowed.hold_input:
        conditions.append("the input stays until the next one")
        options.append("--hold")
    if needed.steady != allowed.steady:
        conditions.append("inputs come at an even pace")
        options.append("--steady")
    return (
        f"A short run does give the model's values if {' and '.join(conditions)}. "
        f"If the core is meant that way, give {' '.join(options)}."
    )
