"""The errors and warnings that users see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A spec, file, argument or sample is wrong. The message names the cause and the remedy.

    Args:
        message: The cause and the remedy.
        where: The places that it lies in, outermost first: a file, a stage. Default: none.

    Example:
        >>> try:
        ...     fixfilt.stages.Decimate(rate=0)
        ... except fixfilt.InputError as error:
        ...     print(error)
        rate = 0 is out of range. Use 1 to 1048576.
    """

    def __init__(self, message: str, where: tuple[str, ...] = ()) -> None:
        super().__init__(message, where)
        self.message = message
        self.where = where

    def __str__(self) -> str:
        return f"{', '.join(self.where)}: {self.message}" if self.where else self.message


class ToolError(RuntimeError):
    """An outside tool is missing or failed. The message says what to install or what it printed."""


class ToolWarning(UserWarning):
    """An outside tool is installed but failed, and the work went on without it."""


class OverflowWarning(UserWarning):
    """A value did not fit its format, and was clipped or wrapped."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a stage) in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        error.where = (str(place), *error.where)
        error.args = (error.message, error.where)
        raise


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for a misspelt `word`: the near match, or else all the choices."""
    choices = list(known)
    near = get_close_matches(str(word).lower(), choices, n=1)
    return f"Did you mean `{near[0]}`?" if near else f"Use one of: {', '.join(choices)}."
