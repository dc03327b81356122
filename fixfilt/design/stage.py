"""What every stage type has in common."""

import inspect
import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, ClassVar, Self, dataclass_transform

from pydantic import Field, PrivateAttr, field_validator
from pydantic.fields import FieldInfo

from fixfilt.design.schema import Table
from fixfilt.fixed.formats import Format
from fixfilt.fixed.linear import AnalogFilter, Linear, Scheme
from fixfilt.fixed.requirement import Requirement
from fixfilt.fixed.rounding import Overflow, Rounding
from fixfilt.fixed.target import Target

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(Table)  # Pydantic does not export its metaclass.


@dataclass(frozen=True, kw_only=True)
class Prototype:
    """A stage after floating-point design. Its subclass decides which structure builds it."""

    ideal: Linear
    analog: AnalogFilter | None = None
    scheme: Scheme | None = None
    requirements: tuple[Requirement, ...] = ()
    choices: tuple[str, ...] = ()
    response_error: float = math.inf
    """The most that chosen coefficients may change the response, whatever the target allows."""

    # Sizing knows a prototype through these methods alone. The defaults suit one whose structure
    # has exact constants.

    def has_open_coefficients(self) -> bool:
        """Whether its structure rounds coefficients to meet the `tolerance` of its context."""
        return False

    def has_gain_table(self) -> bool:
        """Whether it rounds a gain for each run-time rate, to meet a stated `tolerance` only."""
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
    """Where a stage sits: the rate at its input, the stages around it, and the chain's target."""

    sample_rate: Fraction
    before: tuple["StageSpec", ...] = ()
    after: tuple["StageSpec", ...] = ()
    target: Target = field(default_factory=Target)


@dataclass_transform(kw_only_default=True, field_specifiers=(Field, PrivateAttr))
class _StageType(ModelMetaclass):
    """Makes `help` and `inspect.signature` show a stage's keys, and not pydantic's machinery."""

    model_fields: dict[str, FieldInfo]
    _public_members: tuple[str, ...]

    def __dir__(cls) -> list[str]:
        if not cls.__module__.startswith("fixfilt."):  # A user's own type hides nothing.
            return list(super().__dir__())
        return list(cls._public_members)

    @property
    def __signature__(cls) -> inspect.Signature:
        """The required keys, then the type's own, then those that it shares with more types."""
        fields = cls.model_fields
        declared = [name for base in cls.__mro__ for name in inspect.get_annotations(base)]
        keys = sorted(fields, key=lambda key: (not fields[key].is_required(), declared.index(key)))
        parameters = []
        for key in keys:
            parameter = inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY)
            if not fields[key].is_required():
                default = fields[key].get_default(call_default_factory=True)
                parameter = parameter.replace(default=default)
            parameters.append(parameter)
        return inspect.Signature(parameters)

    @__signature__.setter
    def __signature__(cls, signature: object) -> None:
        """Ignore the one that pydantic assigns, which prints every validator."""


class StageSpec(Table, metaclass=_StageType):
    """The base of the classes in `fixfilt.stages`: one `[[stage]]` table of a spec.

    Each subclass is a stage type, and its fields are the keys. A stage is immutable.

    Example:
        >>> stage: fixfilt.StageSpec = fixfilt.stages.Lowpass(order=4, cutoff=5000)
        >>> stage.type
        'lowpass'
    """

    type: ClassVar[str]
    """What a spec writes as the stage's `type`."""
    _public_members: ClassVar[tuple[str, ...]] = ("type",)

    rounding: Rounding | None = Field(
        default=None, description="the rounding mode in this stage; default: the spec's"
    )
    overflow: Overflow | None = Field(
        default=None, description="the overflow mode in this stage; default: the spec's"
    )
    output: Format | None = Field(
        default=None, description="the format of this stage's output; default: automatic"
    )

    @field_validator("output", mode="before")
    @classmethod
    def _auto_is_the_default(cls, output: object) -> object:
        return None if isinstance(output, str) and output.strip().lower() == "auto" else output

    def prototype(self, context: DesignContext) -> Prototype:
        """Design the stage in floating point."""
        raise NotImplementedError

    def with_higher_order(self, sample_rate: float | Fraction) -> Self | None:
        """The stage at the next order, with more margin to its tolerance mask, if it has one."""
        return None


# The name that the first release gave it. Users' stage types may import it.
Context = DesignContext
