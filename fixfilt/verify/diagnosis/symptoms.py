"""The shape of the error between the model's output and a recorded one, in words."""

from collections.abc import Iterator

import numpy as np

from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.formats import Format
from fixfilt.verify.diagnosis.offset import Streams, changes

_CONVINCING = 8  # Wrong values, before a pattern among them is worth a mention.


def _patterns(expected: Codes, observed: Codes, format: Format) -> Iterator[str]:
    """Descriptions that hold for every value, the most telling first."""
    error = observed - expected
    wrong = np.flatnonzero(error)
    if (observed == observed[0]).all() and len(observed) > 1:
        yield f"The output is stuck at {observed[0]}."
    if (error == error[0]).all() and len(error) > 1:
        yield f"Every value is off by {error[0]:+d}."
    if len(wrong) >= _CONVINCING and (observed[wrong[0] :] == observed[-1]).all():
        yield f"From there on the output is stuck at {observed[-1]}."
    flipped = int(np.bitwise_or.reduce(expected ^ observed)) & (1 << format.word) - 1
    if flipped.bit_count() == 1:
        levels = set((observed & flipped).tolist())
        stuck = len(levels) == 1 and len(wrong) >= _CONVINCING
        how = f"stuck at {int(levels != {0})}" if stuck else "ever wrong"
        yield f"Only bit {flipped.bit_length() - 1} is {how}."
    low_bits = int(np.bitwise_or.reduce(observed)) & -int(np.bitwise_or.reduce(observed))
    if len(wrong) >= _CONVINCING and low_bits > 2 and (np.abs(error) < low_bits).all():
        yield f"The low {low_bits.bit_length() - 1} bits are always 0: is the recording narrower?"
    if ((expected[wrong] <= format.min_code + 1) | (expected[wrong] >= format.max_code)).all():
        yield "They differ only where the model is at full scale."
    if len(wrong) >= _CONVINCING:
        model, recorded = (np.ldexp(c.astype(float), -format.word) for c in (expected, observed))
        gain = model @ recorded / (model @ model or 1)
        if np.std(recorded - gain * model) < 0.1 * np.std(recorded - model):
            digits = 4 if abs(abs(gain) - 1) > 0.01 else 7
            yield f"The output is about {gain:.{digits}g} times the model's."
    if wrong[0] < _CONVINCING and 2 * wrong[-1] < len(error) and len(wrong) > 1:
        yield "The error is there at the start and dies out, as when state is not reset."
    if len(error) - wrong[-1] > _CONVINCING:
        yield f"The last {len(error) - wrong[-1] - 1} values are right again."


def describe(streams: Streams, offset: int, format: Format) -> str:
    """A few sentences on the errors at `offset`, of which there is at least one."""
    expected, observed = streams.pairs(offset)
    if format.word > 61 or max(-int(observed.min()), int(observed.max())) >> 61:
        expected, observed = expected.astype(object), observed.astype(object)
    error = observed - expected
    low, high, mean = int(error.min()), int(error.max()), error.astype(float).mean()
    sentences = [f"The error runs from {low:+d} to {high:+d} LSB, with a mean of {mean:+.3g}."]
    channels = np.unique((streams.wrong(offset) + offset) % streams.channels).tolist()
    if len(channels) < streams.channels and np.count_nonzero(error) > 1:
        sentences.append(f"It is only in channel {', '.join(map(str, channels))}.")
    holds = np.diff(changes(streams.observed, 1))
    if len(holds) >= _CONVINCING and (held := np.gcd.reduce(holds)) > 1:
        sentences.append(f"Each value appears {held} times in a row: is a valid strobe ignored?")
    elif pattern := next(_patterns(expected, observed, format), None):
        sentences.append(pattern)
    return " ".join(sentences)
