"""An assertion for pytest and unittest: these samples are the model's."""

from typing import Any

import numpy as np

from fixfilt.errors import InputError, located
from fixfilt.fixed import arrays
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_WORD
from fixfilt.model.stream import input_codes
from fixfilt.verify.diagnosis.compare import compare

__all__ = ["assert_matches"]


def _codes(y: Any, format: Format) -> Codes:
    """The codes of real values, which are neither rounded nor clipped into agreement."""
    __tracebackhide__ = True
    values = arrays.to_values(*arrays.from_fxp(y)) if arrays.is_fxp(y) else arrays.as_array(y)
    for word in (53, MAX_WORD):  # The first is quick.
        roomy = Format(True, word, format.frac)
        codes, _ = arrays.quantize_values(values, roomy)
        between = np.flatnonzero(arrays.to_values(codes, roomy) != values)
        if not len(between):
            return codes
    raise AssertionError(
        f"Value {between[0]} is {values.flat[between[0]]}, which no code of {format} stands for."
    )


def assert_matches(
    design: Datapath, x: Any, y: Any, *, raw: bool = False, align: bool = False
) -> None:
    """Fail, with a diagnosis, unless `y` is exactly what `design` gives for `x` after a reset.

    Both hold real values or `Fxp`, or with `raw` integer codes. With `align`, `y` may start
    early or late and may be a part of the output, as in `fixfilt compare`.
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
        observed = y if raw else _codes(y, design.output)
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
