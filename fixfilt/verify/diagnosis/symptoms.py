"""The shape of the error between the model's output and a recorded one, in words."""

from collections.abc import Iterator

import numpy as np

from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.bits import is_power_of_two, trailing_zeros
from fixfilt.fixed.formats import Format
from fixfilt.verify.diagnosis.offset import Streams, changes

_LEAST_FOR_PATTERN = 8  # With fewer wrong values, a pattern may be chance.


def _patterns(expected: Codes, observed: Codes, format: Format) -> Iterator[str]:
    """Descriptions that hold for every value, the most telling first."""
    error = observed - expected
    wrong = np.flatnonzero(error)
    are_many = len(wrong) >= _LEAST_FOR_PATTERN
    if (observed == observed[0]).all() and len(observed) > 1:
        yield f"The output is stuck at {observed[0]}."
    if (error == error[0]).all() and len(error) > 1:
        yield f"Every value is off by {error[0]:+d}."
    if are_many and (observed[wrong[0] :] == observed[-1]).all():
        yield f"From there on the output is stuck at {observed[-1]}."
    wrong_bits = int(np.bitwise_or.reduce(expected ^ observed)) % (1 << format.word)
    if is_power_of_two(wrong_bits):
        bit = trailing_zeros(wrong_bits)
        levels = set(((observed >> bit) & 1).tolist())
        how = f"stuck at {levels.pop()}" if len(levels) == 1 and are_many else "ever wrong"
        yield f"Only bit {bit} is {how}."
    if used_bits := int(np.bitwise_or.reduce(observed)):
        zeros = trailing_zeros(used_bits)
        if are_many and zeros > 1 and (np.abs(error) < (1 << zeros)).all():
            yield f"The low {zeros} bits are always 0: is the recording narrower?"
    if ((expected[wrong] <= format.min_code + 1) | (expected[wrong] >= format.max_code)).all():
        yield "They differ only where the model is at full scale."
    if are_many:
        model, recorded = (np.ldexp(c.astype(float), -format.word) for c in (expected, observed))
        gain = model @ recorded / (model @ model or 1)
        if np.std(recorded - gain * model) < 0.1 * np.std(recorded - model):
            digits = 4 if abs(abs(gain) - 1) > 0.01 else 7
            yield f"The output is about {gain:.{digits}g} times the model's."
    if wrong[0] < _LEAST_FOR_PATTERN and 2 * wrong[-1] < len(error) and len(wrong) > 1:
        yield "The error is there at the start and dies out, as when state is not reset."
    if len(error) - wrong[-1] > _LEAST_FOR_PATTERN:
        yield f"The last {len(error) - wrong[-1] - 1} values are right again."


def describe(streams: Streams, offset: int, format: Format) -> str:
    """A few sentences on the errors at `offset`, of which there is at least one."""
    expected, observed = streams.pairs(offset)
    largest = max(-int(observed.min()), int(observed.max()))
    if format.word > 61 or largest >= (1 << 61):  # The differences could overflow int64.
        expected, observed = expected.astype(object), observed.astype(object)
    error = observed - expected
    low, high = int(error.min()), int(error.max())
    mean = error.astype(float).mean()
    sentences = [f"The error runs from {low:+d} to {high:+d} LSB, with a mean of {mean:+.3g}."]
    channels = np.unique((streams.mismatches(offset) + offset) % streams.channels).tolist()
    if len(channels) < streams.channels and np.count_nonzero(error) > 1:
        sentences.append(f"It is only in channel {', '.join(map(str, channels))}.")
    run_lengths = np.diff(changes(streams.observed, 1))
    if len(run_lengths) >= _LEAST_FOR_PATTERN and (repeats := np.gcd.reduce(run_lengths)) > 1:
        sentences.append(f"Each value appears {repeats} times in a row: is a valid strobe ignored?")
    elif pattern := next(_patterns(expected, observed, format), None):
        sentences.append(pattern)
    return " ".join(sentences)
