"""Which remainders each quantizer really meets: low bits that are always zero make no noise."""

from collections.abc import Sequence
from fractions import Fraction
from math import gcd

import numpy as np

from fixfilt.analysis.bounds.network import wired
from fixfilt.analysis.norms.impulse import IMPULSE, propagate
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY, Boxcar
from fixfilt.analysis.rounding_error import RoundingError, rounding_error
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Upsample

_MOST_PHASES = 64  # With more, too few of them are coarse to matter.


def _interpolated(chain: L1Norms) -> dict[str, list[int]]:
    """For the result of each CIC interpolator: what divides it further, in each phase.

    At order 2 and rate 2, every other sample is twice an input.
    """
    found = {}
    for unit in chain.segments:
        route = unit.paths(ENTRY)[-1] or ()
        rates = [operator.factor for operator in route if isinstance(operator, Upsample)]
        if rates and rates[0] <= _MOST_PHASES and Boxcar(rates[0]) in route:
            taps = propagate(IMPULSE, route).values[0]
            if (taps == np.rint(taps)).all() and 0 < np.abs(taps).max() < 2.0**53:
                phases = [gcd(*map(int, taps[phase :: rates[0]])) for phase in range(rates[0])]
                found[unit.nodes[-1]] = [phase // gcd(*phases) for phase in phases]
    return found


def _in_turn(errors: Sequence[RoundingError]) -> RoundingError:
    share = Fraction(1, len(errors))
    mean, pull = share * sum(e.mean for e in errors), share * sum(e.pull for e in errors)
    spread = sum(e.variance + (e.mean - mean) ** 2 + (e.pull - pull) ** 2 for e in errors)
    low, high = min(e.low for e in errors), max(e.high for e in errors)
    return RoundingError(low, high, mean, share * spread, pull)


def busy_errors(datapath: Datapath, chain: L1Norms) -> dict[str, RoundingError]:
    """The error of each equation that rounds, for a busy input that overflows nothing."""
    nodes, multiples = wired(datapath), _interpolated(chain)
    grains = {ENTRY: 1} | dict.fromkeys(nodes, 0)  # What divides every code of a signal.
    while True:
        before, found = dict(grains), {}
        for path, (total, operands) in nodes.items():
            pairs = zip(total.products, operands, strict=True)
            grain = gcd(*(product.multiplier * grains[name] for product, name in pairs))
            if total.equation.modular:
                grain = gcd(grain, total.denominator << total.equation.format.word)
            steps = total.denominator // gcd(grain, total.denominator)
            grains[path] = grain // total.denominator if steps == 1 else 1
            phases = multiples.get(operands[0], [1]) if len(operands) == 1 else [1]
            if steps == 1:
                multiples.setdefault(path, phases)
            else:
                each = (steps // gcd(steps, multiple) for multiple in phases)
                found[path] = _in_turn([rounding_error(total.equation.rounding, n) for n in each])
        if grains == before:
            return found
