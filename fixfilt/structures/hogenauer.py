"""The register lengths of CIC filters, computed in integers. `length` is rate * delay."""

from itertools import accumulate
from math import comb

from fixfilt.fixed.formats import Format

_EXACT_RESPONSE = 1 << 16  # Past this many taps, Hogenauer's bound stands in for the response.


def growth(gain: int) -> int:
    """The bit growth for a gain: ceil(log2(gain))."""
    return (gain - 1).bit_length()


def _noise_gain(order: int, length: int, stage: int) -> int:
    """The sum of the squared impulse response from the input of `stage` (from 0) to the output."""
    if stage >= order:
        combs = 2 * order - stage
        return comb(2 * combs, combs)
    # The middle coefficient of H(z) H(1/z), where H = (1 - z**length)**order / (1 - z)**k.
    k = order - stage
    middle = order * length - k
    terms = (
        (-1) ** i * comb(2 * order, i) * comb(middle - i * length + 2 * k - 1, 2 * k - 1)
        for i in range(middle // length + 1)
    )
    return abs(sum(terms))


def pruned_bits(order: int, length: int, at_output: int) -> list[int]:
    """How many low bits each stage of a decimator drops, if `at_output` go at the output.

    Together the stages then add no more noise power than the output's own rounding.
    """
    budget = 4 ** max(at_output, 0)
    shares = (budget // (2 * order * _noise_gain(order, length, j)) for j in range(2 * order))
    return list(accumulate((max(share.bit_length() - 1, 0) // 2 for share in shares), max))


def pruning_error(order: int, length: int, dropped: list[int]) -> int:
    """A bound on what pruning adds to the result, in LSB of the input."""
    # A bound on the L1 norm from each stage to the output, times the most that it newly drops.
    gains = [(length ** (order - j)) << j for j in range(order)]
    gains += [1 << (order - j) for j in range(order)]
    steps = zip(gains, [0, *dropped], dropped, strict=False)
    return sum(gain * ((1 << now) - (1 << before)) for gain, before, now in steps)


def interpolator_ranges(
    order: int, rate: int, delay: int, input: Format, *, exact: bool
) -> list[tuple[int, int]]:
    """The least and greatest code of each comb and then each integrator of an interpolator.

    Unless `exact`, those of the integrators are bounds that hold at every lower rate too.
    """
    length = rate * delay
    low, high = input.min_code, input.max_code
    # The sums of the positive and of the negative taps, for each phase of the output.
    taps = [[(1 << j, 1 << j)] for j in range(order)]
    if exact and order * length <= _EXACT_RESPONSE:
        response = [0] * (order * length + 1)
        response[::length] = [(-1) ** i * comb(order, i) for i in range(order + 1)]
        for _ in range(order):
            response = list(accumulate(response))
            phases = [response[phase::rate] for phase in range(rate)]
            taps.append([(sum(max(t, 0) for t in p), sum(max(-t, 0) for t in p)) for p in phases])
    else:
        halves = [(length**j // rate) << (order - j - 1) for j in range(1, order)]
        taps += [[(half, half)] for half in halves] + [[(length**order // rate, 0)]]
    return [
        (
            min(plus * low - minus * high for plus, minus in phases),
            max(plus * high - minus * low for plus, minus in phases),
        )
        for phases in taps
    ]
