"""What every stage type has in common."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, Self

from pydantic import Field

from fixfilt.design.schema import Table
from fixfilt.fixed.formats import Format
from fixfilt.fixed.linear import AnalogFilter, Linear, Scheme
from fixfilt.fixed.rounding import Overflow, Rounding


@dataclass(frozen=True, kw_only=True)
class Prototype:
    """A stage after floating-point design. Its subclass decides which structure builds it."""

    ideal: Linear
    analog: AnalogFilter | None = None
    scheme: Scheme | None = None
    choices: tuple[str, ...] = ()
    response_error: float = math.inf
    """The most that chosen coefficients may change the response, whatever the target allows."""

    # Sizing knows a prototype through these methods alone. The defaults suit one whose structure
    # has exact constants.

    def has_open_coefficients(self) -> bool:
        """Whether its structure rounds coefficients to meet the `tolerance` of its context."""
        return False

    def is_writable(self) -> bool:
        """Whether its coefficients can be written at run time."""
        return False

    def stated_state(self) -> Format | None:
        """The format that the user gave its signals, if any."""
        return None

    def depends_on_input(self) -> bool:
        """Whether its structure must be built again when the format of its input changes."""
        return True

    def can_add_guard_bits(self, *, error_is_stated: bool, output_is_stated: bool) -> bool:
        """Whether its structure may be built for a finer output, so that it rounds less.

        Args:
            error_is_stated: The spec has a `max_error_lsb`.
            output_is_stated: The stage ends in its own `output` format or in the design's.
        """
        return False


@dataclass(frozen=True)
class DesignContext:
    """Where a stage sits: the rate at its input, and the stages around it."""

    sample_rate: Fraction
    before: tuple["StageSpec", ...] = ()
    after: tuple["StageSpec", ...] = ()


class StageSpec(Table):
    """A `[[stage]]` table. Each subclass is a stage type, and its fields are the keys."""

    type: ClassVar[str]

    rounding: Rounding | None = Field(
        default=None, description="in this stage; default: the spec's"
    )
    overflow: Overflow | None = Field(
        default=None, description="in this stage; default: the spec's"
    )
    output: Format | None = Field(default=None, description="of this stage; default: chosen")

    def prototype(self, context: DesignContext) -> Prototype:
        """Design the stage in floating point."""
        raise NotImplementedError

    def with_higher_order(self, sample_rate: float | Fraction) -> Self | None:
        """A costlier stage with more margin to its tolerance scheme, if there is one."""
        return None


# The name that the first release gave it. Users' stage types may import it.
Context = DesignContext
