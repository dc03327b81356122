"""The error statistics of each quantizer, over the remainders that it really meets.

Low bits that are always zero make no noise. So for each signal this finds the greatest number that
divides all its codes. A sum that is always a multiple of g, and is divided by d, has d / gcd(g, d)
possible remainders.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import gcd

import numpy as np

from fixfilt.analysis.bounds.network import network_of
from fixfilt.analysis.norms.impulse import IMPULSE, propagate
from fixfilt.analysis.norms.l1 import L1Norms
from fixfilt.analysis.norms.signal_flow import ENTRY, Boxcar
from fixfilt.analysis.rounding_error import RoundingError, rounding_error
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Upsample

_MOST_PHASES = 64  # With more, too few of them have a divisor to matter.


def _phase_divisors(norms: L1Norms) -> dict[str, list[int]]:
    """For the result of each CIC interpolator: a further divisor of its codes in each phase.

    At order 2 and rate 2, for example, every other sample is twice an input.
    """
    found = {}
    for segment in norms.segments:
        path = segment.paths(ENTRY)[-1] or ()
        rate = next((step.factor for step in path if isinstance(step, Upsample)), None)
        if rate is None or rate > _MOST_PHASES or Boxcar(rate) not in path:
            continue
        taps = propagate(IMPULSE, path).values[0]
        are_exact_integers = (taps == np.rint(taps)).all() and 0 < np.abs(taps).max() < 2.0**53
        if are_exact_integers:
            divisors = [gcd(*map(int, taps[phase::rate])) for phase in range(rate)]
            found[segment.nodes[-1]] = [divisor // gcd(*divisors) for divisor in divisors]
    return found


def _mixture(errors: Sequence[RoundingError]) -> RoundingError:
    """The statistics of an error that is each of `errors` equally often."""
    weight = Fraction(1, len(errors))
    mean = weight * sum(error.mean for error in errors)
    sign_bias = weight * sum(error.sign_bias for error in errors)
    variance = weight * sum(
        error.variance + (error.mean - mean) ** 2 + (error.sign_bias - sign_bias) ** 2
        for error in errors
    )
    low = min(error.low for error in errors)
    high = max(error.high for error in errors)
    return RoundingError(low, high, mean, variance, sign_bias)


def quantizer_errors(datapath: Datapath, norms: L1Norms) -> dict[str, RoundingError]:
    """The error of each equation that rounds, for a broadband input that overflows nothing."""
    nodes = network_of(datapath)
    phase_divisors = _phase_divisors(norms)
    # Every signal starts as always zero, which all numbers divide. The divisors only shrink, so
    # going round the feedback loops comes to an end.
    divisors = {ENTRY: 1} | dict.fromkeys(nodes, 0)
    while True:
        previous = dict(divisors)
        errors = {}
        for name, (total, operands) in nodes.items():
            terms = zip(total.products, operands, strict=True)
            divisor = gcd(*(product.multiplier * divisors[operand] for product, operand in terms))
            if total.equation.modular:  # Wrapping subtracts multiples of the modulus.
                divisor = gcd(divisor, total.denominator << total.equation.format.word)
            remainders = total.denominator // gcd(divisor, total.denominator)
            phases = phase_divisors.get(operands[0], [1]) if len(operands) == 1 else [1]
            if remainders == 1:  # Nothing is rounded.
                divisors[name] = divisor // total.denominator
                phase_divisors.setdefault(name, phases)
            else:
                divisors[name] = 1
                counts = (remainders // gcd(remainders, each) for each in phases)
                rounding = total.equation.rounding
                errors[name] = _mixture([rounding_error(rounding, count) for count in counts])
        if divisors == previous:
            return errors
