"""What a stage's keys ask of its frequency response, in a form that can be measured."""

from dataclasses import dataclass
from typing import Literal

from fixfilt.errors import InputError
from fixfilt.fixed.linear import Band, Linear
from fixfilt.fixed.names import check_inner_name

Quantity = Literal["ripple", "attenuation", "gain", "edge", "analog"]
"""What is measured over a requirement's bands.

- "ripple": the highest gain less the lowest, in dB.
- "attenuation": how far the highest gain lies below unity, in dB.
- "gain": the gain in dB at one frequency, which is the one band's two ends.
- "edge": where the gain passes the level that the ideal filter has at one frequency, in hertz.
- "analog": the largest difference from the stage's analog filter, in dB.
"""

DEPTH_SLACK_DB = 0.1
RIPPLE_SLACK = 0.05
"""A filter that is designed to touch its ripple or depth may pass it by so much once quantized."""


@dataclass(frozen=True, kw_only=True)
class Requirement:
    """One number of a stage's spec. A tolerance scheme is kept apart, as `Stage.scheme`."""

    name: str
    """The spec's key."""
    quantity: Quantity
    asked: float | None
    """None if the spec asks for nothing, and the quantity is only reported."""
    bands: tuple[Band, ...]
    """In cycles per sample at the stage's input, so they follow a rate that is set at run time.
    With a CIC, a stopband that ends at 1/2 goes on to the Nyquist frequency of its high rate."""
    slack: float = 0.0
    """By how much `asked` may be passed: in dB, or for an edge as a fraction of it."""
    binding: bool = True
    """Whether a miss fails the design. Otherwise it is a warning."""
    cic: int | Linear | None = None
    """For a compensator, the CIC that it is measured with: a stage's number, or a decimator that
    lies outside the design."""

    def __post_init__(self) -> None:
        check_inner_name(self.name)
        if not self.bands or not all(0 <= low <= high <= 0.5 for low, high in self.bands):
            raise InputError(f"the bands of {self.name} are out of range. Use 0 to 0.5, rising.")
        if self.slack < 0 or (self.asked is None and self.quantity in ("gain", "edge")):
            raise InputError(f"{self.name} needs a value for `asked`, and a slack of 0 or more.")
