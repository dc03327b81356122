"""An assertion for pytest and unittest: these samples are the model's."""

import numpy as np
from numpy.typing import ArrayLike

from fixfilt.errors import InputError, located
from fixfilt.fixed import arrays
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.model.stream import input_codes
from fixfilt.verify.diagnosis.compare import compare

__all__ = ["assert_matches"]


def _exact_codes(y: ArrayLike, format: Format) -> Codes:
    """The codes of real values, which are neither rounded nor clipped into agreement."""
    __tracebackhide__ = True
    values = arrays.to_values(*arrays.from_fxp(y)) if arrays.is_fxp(y) else arrays.as_array(y)
    for word in (53, MAX_WORD):  # Most values fit float64, which is much faster.
        wide = Format(True, word, format.frac)
        codes, _ = arrays.quantize_values(values, wide)
        inexact = np.flatnonzero(arrays.to_values(codes, wide) != values)
        if not len(inexact):
            return codes
    raise AssertionError(
        f"Value {inexact[0]} is {values.flat[inexact[0]]}, which no code of {format} stands for."
    )


def assert_matches(
    design: Datapath, x: ArrayLike, y: ArrayLike, *, raw: bool = False, align: bool = False
) -> None:
    """Fail, with a diagnosis, unless `y` is exactly what `design` gives for `x` after a reset.

    Args:
        design: What should have been computed.
        x: The input, of shape (n,) or (n, channels), as real values or `Fxp`.
        y: The output to check, of shape (n,) or (n, channels); a flat one has its channels
            interleaved. It is neither rounded nor clipped into agreement.
        raw: Both hold integer codes instead.
        align: `y` may start early or late, and may be only a part of the output, as in
            `fixfilt compare`.

    Raises:
        AssertionError: If a value differs, if the lengths differ without `align`, or if too little
            was compared to tell.
        InputError: If `x` does not fit the input format, or an array has the wrong shape.

    Example:
        >>> from fixfilt.testing import assert_matches
        >>> design = fixfilt.create({"type": "lpf1", "alpha": 0.5}, sample_rate=1000, input="s8/7")
        >>> assert_matches(design, [64, 0, 0, 0], [32, 16, 8, 4], raw=True)
    """
    __tracebackhide__ = True  # pytest shows the caller's line.
    with located("x"):
        codes, clipped = input_codes(design, x, raw)
        if clipped:
            raise InputError(
                f"{clipped} values lie outside {design.input.describe()}. "
                "Scale them, or set raw=True if they are integer codes."
            )
    with located("y"):
        observed = y if raw else _exact_codes(y, design.output)
    result = compare(design, codes, observed, offset=None if align else 0)
    if result.diagnosis or (align and not result.passed):
        raise AssertionError(str(result))
    if not align and result.recorded != result.modelled:
        raise AssertionError(
            f"y has {result.recorded} values, and the model gives {result.modelled}. "
            "Set align=True to compare a part."
        )
    if not result.compared:
        raise AssertionError("There are no samples, so nothing was compared.")
