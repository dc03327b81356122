"""How long a filter's transient lasts."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Settling:
    """A transient's envelope: level for `delay`, then falling by a factor e every `time_constant`.

    Both are in the same unit, seconds or samples. A FIR filter's time constant is 0.
    """

    delay: float
    time_constant: float

    def time(self, tolerance: float) -> float:
        """When the transient has fallen to `tolerance` times its first size."""
        return self.delay - math.log(tolerance) * self.time_constant

    def samples(self, tolerance: float) -> int:
        """`time`, rounded up to whole samples."""
        return math.ceil(self.time(tolerance))
