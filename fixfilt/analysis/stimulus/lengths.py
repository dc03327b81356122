"""How long a test signal must be for a design, and how long it may be. All in input samples."""

import math
from collections.abc import Iterator
from fractions import Fraction

from fixfilt.analysis.norms.signal_flow import BlockWeights
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block
from fixfilt.response.settling import Settling
from fixfilt.response.transfer import DigitalTransfer

_CHUNK = 1 << 18  # The most samples that are held at once, at the fastest rate.
_EQUATIONS_PER_SECOND = 1 << 27  # About what the compiled model evaluates.
_WIDE_SAMPLE_COST = 64  # In equations, of a sample past 64 bits, which takes a Python integer.
_LEAST_POLE_MARGIN = 1e-9  # Keeps the length finite for a pole on or outside the unit circle.


def _timed_blocks(datapath: Datapath) -> Iterator[tuple[Block, Fraction]]:
    """Each block, with its sample period in input samples."""
    for step, rate in datapath.timed_steps():
        if isinstance(step, Block):
            yield step, datapath.sample_rate / rate


def delay_line_span(datapath: Datapath) -> int:
    """How many inputs it takes to fill every delay line."""
    spans = (sum(block.depths.values()) * period for block, period in _timed_blocks(datapath))
    return math.ceil(sum(spans))


def impulse_length(datapath: Datapath) -> int:
    """About how many inputs the impulse response takes to fall by 60 dB."""
    time_constant = 0.0
    for stage, rate in zip(datapath.stages, datapath.stage_rates, strict=False):
        _, poles = DigitalTransfer(stage.quantized).section_roots()
        margin = max(_LEAST_POLE_MARGIN, 1 - max(map(abs, poles), default=0))
        if margin < 1:
            period = float(datapath.sample_rate / (rate * stage.quantized.up))
            time_constant += period / margin
    return max(1, Settling(delay_line_span(datapath), time_constant).samples(1e-3))


def settling_bound(datapath: Datapath) -> Settling:
    """How slowly the response to the input or to any rounding error can decay.

    Unlike `impulse_length` it reads the equations, so it sees poles that the stage's transfer
    function cancels. Each time constant is up to twice the truth. Unstable poles are left out.
    """
    delay = slowest = 0.0
    for block, period in _timed_blocks(datapath):
        weights = BlockWeights.of(block)
        sources = (INPUT, *(equation.name for equation in block.equations))
        transfers = (weights.transfer(source, weights.output) for source in sources)
        decaying = [transfer for transfer in transfers if transfer.poles and transfer.bounded]
        lag = max((each.delay for each in decaying), default=0)
        time_constant = max((each.time_constant for each in decaying), default=0)
        delay += float(period) * (1 + sum(block.depths.values()) + lag)
        slowest = max(slowest, float(period) * time_constant)
    return Settling(delay, slowest)


def wrap_time(datapath: Datapath) -> int:
    """After how many inputs at full scale the slowest integrator of a block's input has wrapped."""
    longest = 0
    for block, period in _timed_blocks(datapath):
        for equation in block.equations:
            integrates = any(term.signal == equation.name for term in equation.terms)
            weight = sum((t.weight for t in equation.terms if t.signal == INPUT), Fraction())
            growth = abs(weight) * block.input.max_code * block.input.lsb
            if equation.modular and integrates and growth:
                limit = (equation.format.max_code + 1) * equation.format.lsb
                longest = max(longest, math.ceil(limit / growth * period))
    return longest


def peak_rate_ratio(datapath: Datapath) -> Fraction:
    """The fastest sample rate in the design, over the input's."""
    fastest = max(datapath.output_rate, *(rate for _, rate in datapath.timed_steps()))
    return fastest / datapath.sample_rate


def sample_budget(datapath: Datapath, word: int) -> int:
    """How many inputs the model runs in about a second, if results of `word` bits are read."""
    equations = sum(len(block.equations) / period for block, period in _timed_blocks(datapath))
    sample_cost = _WIDE_SAMPLE_COST if max(word, datapath.input.word) > 64 else 1
    cost = equations + sample_cost * peak_rate_ratio(datapath)
    return max(1, int(_EQUATIONS_PER_SECOND / cost))


def chunks(datapath: Datapath, count: int) -> Iterator[range]:
    """The indices of `count` input samples, in runs that are short enough to hold in memory."""
    size = max(1, int(_CHUNK / peak_rate_ratio(datapath)))
    return (range(start, min(start + size, count)) for start in range(0, count, size))
