"""Finds quantizers whose successive errors are correlated, even for white noise at the input.

In a narrow filter with few fraction bits, what is dropped hardly changes from one sample to the
next. The errors are then far from white, and gather where the loop amplifies them most.
"""

from collections.abc import Container
from fractions import Fraction

import numpy as np
from flint import fmpq_poly

from fixfilt.analysis.noise.spectrum import frequency_grid, power_response
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.polynomials import to_fmpq
from fixfilt.analysis.norms.signal_flow import ENTRY, BlockWeights, SignalPath, filter_path
from fixfilt.analysis.norms.transfer_function import NOTHING, WIRE, TransferFunction
from fixfilt.analysis.stimulus.waveforms import NOISE_LEVEL
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import INPUT, Block, Sum

_LEAST_CHANGE = 0.25  # LSB rms, from sample to sample. Errors then correlate by under 0.2.


def _to_dropped_part(block: Block, total: Sum) -> TransferFunction:
    """From the block's input to the sum in LSB, less the whole LSBs that each weight gives."""
    weights = BlockWeights.of(block)
    transfer = NOTHING
    for product in total.products:
        weight = Fraction(product.multiplier, total.denominator)
        fraction = fmpq_poly([to_fmpq((weight - round(weight)) / product.format.lsb)])
        operand = WIRE if product.signal == INPUT else weights.transfer(INPUT, product.signal)
        transfer += operand * TransferFunction.of(fraction.left_shift(product.delay))
    return transfer


def _rms_change(datapath: Datapath, path: SignalPath, rate: Fraction) -> float:
    """The rms of the difference of successive samples at the end of `path`, for the white noise.

    Their sum counts if that is less: a signal near Nyquist is as predictable as one near DC.
    """
    f = frequency_grid(datapath, rate)
    low, high = datapath.input_codes
    width = float((high - low) * datapath.input.lsb) * NOISE_LEVEL
    spectrum = power_response(path, f) * width**2 / 12
    # |1 - 1/z|² is 4 sin²(πf), and f covers one half of the spectrum.
    of_difference = np.trapezoid(8 * spectrum * np.sin(np.pi * f) ** 2, f)
    of_sum = np.trapezoid(8 * spectrum * np.cos(np.pi * f) ** 2, f)
    return float(np.sqrt(min(of_difference, of_sum)))


def correlated_quantizers(
    datapath: Datapath, norms: L1Norms, among: Container[str]
) -> tuple[str, ...]:
    """Those signals `among` whose sums change too little. A CIC's never do: it integrates."""
    blocks = {s.name: (s, rate) for s, rate in datapath.timed_steps() if isinstance(s, Block)}
    found = []
    upstream: SignalPath = ()
    for segment in norms.segments:
        if len(segment.steps) == 1 and isinstance(weights := segment.steps[0], BlockWeights):
            block, rate = blocks[weights.name]
            for name, total in zip(segment.nodes, block.sums, strict=True):
                path = filter_path(_to_dropped_part(block, total)) if name in among else None
                if path and _rms_change(datapath, upstream + path, rate) < _LEAST_CHANGE:
                    found.append(name)
        through = segment.paths(ENTRY)[-1]
        if through is None:  # What follows an unstable segment has no spectrum.
            break
        upstream += through
    return tuple(found)
