"""Numbers as people and programs spell them."""

import re
from collections.abc import Sequence
from decimal import Decimal

from fixfilt.errors import InputError

NUMBER = re.compile(r"[-+−]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eEdD][-+−]?[0-9]+)?")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,4})?")
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?:[{other}][0-9]*)?")
    for mark, other in (",.", ".,")
}


def decimal_mark(cells: Sequence[str], points_may_group: bool, remedy: str) -> str | None:
    """Which of "." and "," these numbers use for fractions; None if they show neither.

    "1,234" could be either, and so could "1.234" where `points_may_group` thousands.
    """
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    for mark, other in (".,", ",."):
        if any(not _GROUPED[mark].fullmatch(cell.strip()) for cell in marked[mark]):
            return mark
        if any(cell.count(mark) > 1 or other in cell for cell in marked[mark]):
            return other
    # A program that prints three decimals prints them for every number.
    if marked[","] or (points_may_group and 0 < len(marked["."]) < len(cells)):
        example = (marked[","] or marked["."])[0].strip()
        raise InputError(f"{example!r} could be a fraction or a count of thousands. {remedy}")
    return "." if marked["."] else None


def parse_decimal(cell: str, mark: str) -> Decimal | None:
    """The exact number in `cell`, or None. The other of "." and "," may group thousands."""
    text = cell.strip()
    other = "," if mark == "." else "."
    if other in text and not _GROUPED[other].fullmatch(text):
        return None
    text = text.replace(other, "").replace(mark, ".").replace("−", "-").lower().replace("d", "e")
    return Decimal(text) if _PLAIN.fullmatch(text) else None
