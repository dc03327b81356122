"""Sections whose gains at DC can survive the rounding of their coefficients.

A product of gains stays exact only if each factor does. A section can keep a gain of zero or of a
power of two, since its numerator then sums to a shift of its denominator's sum.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from operator import mul

from fixfilt.design.sos import Section
from fixfilt.fixed.formats import power_of_two
from fixfilt.response.dc_gain import SNAP_SHARE, intended_dc_gain
from fixfilt.sizing.coefficients.tolerance import Tolerance
from fixfilt.sizing.sections.scaling import at_levels


def dc_gain(sections: Sequence[Section]) -> Fraction:
    return math.prod((section.dc_gain for section in sections), start=Fraction(1))


def snapped(sections: Sequence[Section], tolerance: Tolerance) -> Sequence[Section]:
    """With the exact gain at DC that floating point or a few printed digits have just missed."""
    gain = dc_gain(sections)
    intended = intended_dc_gain(gain, tolerance.allowance.level)
    if intended is None or intended == gain:
        return sections
    trial = list(sections)
    if intended:
        trial[0] = trial[0].scaled(intended / gain)
    else:
        shares = [abs(s.b0 + s.b1 + s.b2) / max(abs(b) for b in s.numerator) for s in sections]
        index = shares.index(min(shares))
        trial[index] = trial[index]._replace(b1=-trial[index].b0 - trial[index].b2)
    return trial if tolerance.used_by(trial) <= SNAP_SHARE else sections


def at_unity(sections: Sequence[Section]) -> list[Section]:
    """With a gain of one at DC in every section but the last. None may block DC."""
    return at_levels(sections, [1 / gain for gain in _gains_so_far(sections)])


def at_shifts(sections: Sequence[Section]) -> list[Section]:
    """With the gain at DC up to each section lowered to ± a power of two. None may block DC."""
    sizes = [abs(gain) for gain in _gains_so_far(sections)]
    return at_levels(sections, [_shift_below(size) / size for size in sizes])


def _gains_so_far(sections: Sequence[Section]) -> list[Fraction]:
    return list(accumulate((section.dc_gain for section in sections), mul))


def _shift_below(size: Fraction) -> Fraction:
    """A power of two that `size` has only just missed counts as reached."""
    return intended_dc_gain(size, level=0) or power_of_two(math.frexp(size)[1] - 1)
