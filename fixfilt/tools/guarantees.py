"""Whether the guarantees of a built core still hold with other coefficient codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fixfilt.analysis.bounds.error import Bounds, bounds
from fixfilt.analysis.bounds.overflow import Witness, find_overflows
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.linear import Linear
from fixfilt.result import Result
from fixfilt.text import upper_text


@dataclass(frozen=True, repr=False)
class Guarantees(Result):
    """For the new codes from reset. The transient of a swap with the state kept is not covered."""

    bounds: Bounds
    witnesses: Mapping[str, Witness]
    allowed_error_lsb: float
    """The stated target; without one, 1 LSB or the bound of the design as built, if greater."""

    @property
    def range_holds(self) -> bool:
        return self.bounds.safe

    @property
    def error_holds(self) -> bool:
        return self.bounds.error_lsb <= self.allowed_error_lsb

    @property
    def passed(self) -> bool:
        return self.range_holds and self.error_holds

    @property
    def holds(self) -> bool:
        """Another name for `passed`."""
        return self.passed

    def lines(self) -> list[str]:
        allowed = f"{upper_text(self.allowed_error_lsb)} LSB"
        if self.passed:
            verdict = f"The guarantees hold: no overflow, and an error within {allowed}."
        elif self.range_holds:
            verdict = f"The range guarantee holds, but the error may pass the allowed {allowed}."
        else:
            verdict = "The guarantees do not hold with these coefficients."
        swap = "This is from reset. The transient of a swap with the state kept is not covered."
        return [verdict, *self.bounds.lines(), swap]

    def as_dict(self) -> dict[str, Any]:
        return {
            "holds": self.holds,
            "range_holds": self.range_holds,
            "error_holds": self.error_holds,
            "allowed_error_lsb": self.allowed_error_lsb,
            "bounds": self.bounds.as_dict(),
        }


def check_codes(
    datapath: Datapath, codes: Mapping[str, int], ideals: Sequence[Linear] | None = None
) -> Guarantees:
    """Judge the core with `codes`, by path, written over its own.

    `ideals` holds the filter that each stage now stands for. Without it, the error is against the
    filter that the codes make, whatever the target's reference.
    """
    codes = datapath.checked_codes(codes)
    stages = [stage.with_codes(codes) for stage in datapath.stages]
    if ideals is not None:
        stages = [replace(s, ideal=ideal) for s, ideal in zip(stages, ideals, strict=True)]
    reference = "quantized" if ideals is None else datapath.target.reference
    retuned = replace(datapath, stages=tuple(stages))
    found, witnesses = find_overflows(retuned, bounds(retuned, reference=reference))
    allowed = datapath.target.max_error_lsb
    if allowed is None:
        built = bounds(datapath, reference=reference).linear_error_lsb
        allowed = built if 1 < built < np.inf else 1.0
    return Guarantees(found, witnesses, allowed)
