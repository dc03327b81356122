"""Quantizers that white noise at the input does not keep busy.

In a narrow filter with few fraction bits, what is dropped hardly changes from one sample to the
next. The errors are then far from white, and gather where the loop amplifies them most.
"""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from flint import fmpq_poly

from fixfilt.analysis.noise.spectrum import grid, power_response
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.polynomials import to_fmpq
from fixfilt.analysis.norms.signal_flow import ENTRY, BlockWeights, SignalPath, filter_path
from fixfilt.analysis.norms.transfer_function import NOTHING, WIRE, TransferFunction
from fixfilt.analysis.stimulus.waveforms import (
    NOISE_LEVEL,
)
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block, Sum

_BUSY = 0.25  # LSB rms, from sample to sample. Successive errors then correlate by under 0.2.


def _dropped(block: Block, total: Sum) -> TransferFunction:
    """From the block's input to the sum in LSB, less the whole LSBs that each weight gives."""
    wiring, ratio = BlockWeights.of(block), NOTHING
    for product in total.products:
        weight = Fraction(product.multiplier, total.denominator)
        rest = fmpq_poly([to_fmpq((weight - round(weight)) / product.format.lsb)])
        operand = WIRE if product.signal == INPUT else wiring.transfer(INPUT, product.signal)
        ratio += operand * TransferFunction.of(rest.left_shift(product.delay))
    return ratio


def _movement(datapath: Datapath, route: SignalPath, rate: Fraction) -> float:
    """The rms of the difference of successive samples, or of their sum if that is less."""
    f = grid(datapath, rate)
    low, high = datapath.input_codes
    width = float((high - low) * datapath.input.lsb) * NOISE_LEVEL
    spectrum = power_response(route, f) * width**2 / 12
    powers = (np.trapezoid(8 * spectrum * turn(np.pi * f) ** 2, f) for turn in (np.sin, np.cos))
    return float(np.sqrt(min(powers)))


def idle_quantizers(datapath: Datapath, chain: L1Norms, paths: Iterable[str]) -> tuple[str, ...]:
    """Those of `paths` whose sums move too little. A CIC's never do: it integrates."""
    before: SignalPath | None = ()
    blocks = {s.name: (s, rate) for s, rate in datapath.timed_steps() if isinstance(s, Block)}
    wanted, found = set(paths), []
    for unit in chain.segments:
        if before is None:
            break
        if isinstance(wiring := unit.steps[0], BlockWeights) and len(unit.steps) == 1:
            block, rate = blocks[wiring.name]
            for path, total in zip(unit.nodes, block.sums, strict=True):
                route = filter_path(_dropped(block, total)) if path in wanted else None
                if route and _movement(datapath, before + route, rate) < _BUSY:
                    found.append(path)
        through = unit.paths(ENTRY)[-1]
        before = through and before + through
    return tuple(found)
