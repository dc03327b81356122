"""The base of everything that a spec can say: validation, with errors that name the remedy."""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
)

from fixfilt.errors import InputError, suggest

# A validator's ValueError continues the sentence "key = value ...".


def _exact(value: Any) -> Fraction:
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("is not a finite number. Give one.")
    try:
        if isinstance(value, bool) or not isinstance(value, int | float | str | Fraction | Decimal):
            raise ValueError
        # A float means the decimal that was typed: 0.1 is 1/10.
        text = str(value).replace(" ", "")
        if "/" not in text and abs(Decimal(text).adjusted()) > 300:  # Past the range of a float.
            raise ValueError
        return Fraction(text)
    except (ValueError, ArithmeticError):
        raise ValueError('is not a usable number. Give one, or a fraction as "1/12".') from None


def _real(value: Any) -> float:
    return value if isinstance(value, float) and math.isfinite(value) else float(_exact(value))


def _whole(value: Any) -> int:
    exact = _exact(value)
    if exact.denominator != 1:
        raise ValueError("is not a whole number. Give one.")
    return int(exact)


def _plain_number(value: Fraction) -> int | str:
    return int(value) if value.denominator == 1 else str(value)


Exact = Annotated[Fraction, PlainValidator(_exact), PlainSerializer(_plain_number)]
Real = Annotated[float, BeforeValidator(_real)]
Whole = Annotated[int, BeforeValidator(_whole)]


def between(low: float, high: float = math.inf, *, open: bool = False) -> Any:
    """An annotation that keeps a number in a range, and gives the range when it is not."""

    def check(value: Any) -> Any:
        if low < value < high or (not open and value in (low, high)):
            return value
        if high == math.inf:
            wanted = f"more than {low}" if open else f"{low} or more"
        elif open:
            wanted = f"more than {low} and less than {high}"
        else:
            wanted = f"{low} to {high}"
        raise ValueError(f"is out of range. Use {wanted}.")

    return AfterValidator(check)


Positive = Annotated[Real, between(0, open=True)]


def choices_of(annotation: Any) -> list[str]:
    """The texts that a key of this type may be set to. Empty if it is no choice."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for inner in get_args(annotation) for choice in choices_of(inner)]


def _plain(value: Any) -> Any:
    """numpy arrays and scalars as Python's own."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def lower_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    """`table` with its keys in lower case."""
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().lower()
        if name in lowered:
            raise InputError(f"`{name}` is given twice, in two letter cases. Keep one.")
        lowered[name] = value
    return lowered


def shown(value: Any) -> str:
    """A value as a message quotes it."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 70 else f"{text[:66]} ..."


class Table(BaseModel):
    """A table of a spec. Keys and choices are read in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, **keys: Any) -> None:
        fields = type(self).model_fields
        values = {}
        for key, value in lower_keys(keys).items():
            if key not in fields:
                raise InputError(f"unknown key `{key}`. {suggest(key, fields)}")
            choices = choices_of(fields[key].annotation)
            if isinstance(value, str) and value.strip().lower() in choices:
                values[key] = value.strip().lower()
            else:
                values[key] = _plain(value)
        try:
            super().__init__(**values)
        except ValidationError as failure:
            raise _explained(failure, type(self), values) from None


def stated_keys(table: Table, *skip: str) -> dict[str, Any]:
    """The keys that were given, but for `skip`, as plain data that the table's class reads back."""
    return table.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude=set(skip))


def _explained(
    failure: ValidationError, table: type[Table], values: Mapping[str, Any]
) -> InputError:
    """Pydantic's complaint about the first bad key, as a sentence with the cause and the remedy."""
    errors = failure.errors()
    same_key = [error for error in errors if error["loc"][:1] == errors[0]["loc"][:1]]
    # Each member of a union complains. One of our own validators says the most.
    error = max(same_key, key=lambda e: (e["type"] == "value_error", len(e["loc"])))
    cause = error.get("ctx", {}).get("error")
    if not error["loc"]:  # The keys do not go together.
        return cause if isinstance(cause, InputError) else InputError(str(cause))
    key = str(error["loc"][0])
    if isinstance(cause, InputError):
        return InputError(cause.message, cause.where or (f"`{key}`",))
    field = table.model_fields[key]
    if key not in values:
        hint = f": {field.description}" if field.description else ""
        return InputError(f"`{key}` is missing. Add it{hint}.")
    choices = choices_of(field.annotation)
    if cause is not None:
        problem = str(cause)
    elif error["type"] == "literal_error" and choices:
        problem = f"is not a choice. {suggest(error['input'], choices)}"
    else:
        wanted = error["msg"].replace("Input", "It").replace("tuple", "list")
        problem = f"cannot be used. {wanted.replace('Tuple', 'The list')}."
    indices = "".join(f"[{part}]" for part in error["loc"][1:] if isinstance(part, int))
    return InputError(f"{key}{indices} = {shown(error['input'])} {problem}")
