"""One requirement after measurement: what was asked, what was got, and whether that will do."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from fixfilt.response.mask import FLOAT_NOISE_DB
from fixfilt.text import number, si, upper_text

Limit = Literal["at most", "at least", "near"]


@dataclass(frozen=True, kw_only=True)
class RequirementCheck:
    """A row of the verdict."""

    name: str
    """The spec's key."""
    stage: int | None = None
    """Counted from 1; None for the whole chain."""
    asked: float | None
    """None if the quantity is only reported."""
    got: float
    met: bool
    binding: bool = True
    """Whether a miss fails the design. Otherwise it is a warning."""
    limit: Limit = "at most"
    slack: float = 0.0
    """By how much `asked` may be passed."""
    unit: str = ""
    frequency: float | None = None
    """Where it is at its worst, in hertz."""
    rate: int | None = None
    """The run-time rate at which it is at its worst."""
    is_estimate: bool = False
    remedy: str = ""

    @property
    def asked_text(self) -> str:
        if self.asked is None:
            return ""
        if self.unit in ("Hz", "s"):
            return si(self.asked, self.unit, 8)
        return f"{number(self.asked, 8)} {self.unit}".rstrip()

    @property
    def value_text(self) -> str:
        """`got`, rounded toward the wrong side of its limit, so that it promises no more."""
        value = self.got
        if math.isnan(value):
            return "none"
        if math.isfinite(value) and self.limit != "near":
            sign = 1 if self.limit == "at most" else -1
            digits = 3 if abs(value) < 100 or self.unit == "Hz" else 4
            value = sign * float(upper_text(float(f"{sign * value:.9g}"), digits))
        if self.unit in ("Hz", "s"):
            return si(value, self.unit, 5)
        return f"{number(value, 5)} {self.unit}".rstrip()

    @property
    def got_text(self) -> str:
        """The value, and where it is found."""
        text = f"{self.value_text}, estimated" if self.is_estimate else self.value_text
        if self.frequency is not None and math.isfinite(self.frequency) and self.unit != "s":
            text += f" at {si(self.frequency, 'Hz', 4)}"
        return text if self.rate is None else f"{text} (rate {self.rate})"

    @property
    def needs_its_slack(self) -> bool:
        """Whether it is met although `got` is on the wrong side of a limit."""
        if not self.met or self.asked is None or self.limit == "near":
            return False
        excess = self.got - self.asked if self.limit == "at most" else self.asked - self.got
        return excess > FLOAT_NOISE_DB

    @property
    def miss_text(self) -> str:
        subject = "the chain" if self.stage is None else f"stage {self.stage}"
        if self.name == "passband":
            return f"{subject} rises above the 0 dB of its tolerance scheme, to {self.got_text}"
        return f"{subject} misses `{self.name}`: asked {self.asked_text}, got {self.got_text}"

    def as_dict(self) -> dict[str, Any]:
        keys = ("name", "stage", "asked", "got", "met", "binding", "frequency", "rate")
        return {key: getattr(self, key) for key in keys} | {"remedy": self.remedy or None}
