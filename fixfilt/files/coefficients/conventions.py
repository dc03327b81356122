"""What a file's arrays mean: known from names, types or `convention`, and never guessed."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from fixfilt.errors import InputError, located, suggest
from fixfilt.files.coefficients.arrays import Array, Scalar, binary_arrays, json_arrays
from fixfilt.files.coefficients.listing import text_arrays
from fixfilt.files.text import read_text, unreadable
from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.limits import MAX_SPEC_BYTES

Convention = Literal["sos", "sos5", "cmsis_f32", "cmsis_q31", "cmsis_q15", "ba"]

_CONVENTIONS = {
    "sos": "rows of b0 b1 b2 a0 a1 a2",
    "sos5": "rows of b0 b1 b2 a1 a2, feedback subtracted",
    "cmsis_f32": "the same with feedback added",
    "cmsis_q31": "the same as 32-bit codes",
    "cmsis_q15": "16-bit codes with a 0 after b0",
    "ba": "a row b, then a row a",
}
_ROLES = {
    "sos": r"sos(?:matrix)?",
    "scale": r"g|k|gains?|scale(?:values?|factors?)?",
    "b": r"b|num(?:erator)?",
    "a": r"a|den(?:ominator)?",
    "zeros": r"z|zeros",
    "poles": r"p|poles",
    "post_shift": r".*postshift",
    "ignored": r"fs|sampler?ate|order|n",
}
_C_TYPES = {"q15_t": "cmsis_q15", "q31_t": "cmsis_q31", "float32_t": "cmsis_f32"}

BiquadKeys = dict[str, Any]


def _role(array: Array) -> str | None:
    name = re.sub(r"[^a-z0-9]", "", array.name.rpartition(".")[2].lower())
    role = next((role for role, names in _ROLES.items() if re.fullmatch(names, name)), None)
    return "ignored" if role is None and array.c_type and len(array.flat) == 1 else role


def _ask(problem: str) -> InputError:
    choices = "; ".join(f'"{name}" for {meaning}' for name, meaning in _CONVENTIONS.items())
    return InputError(f"{problem}. Set `convention`: {choices}.")


def _vector(array: Array) -> list[Scalar]:
    if len(array.rows) > 1 and any(len(row) > 1 for row in array.rows):
        raise InputError(
            f"`{array.name}` has several rows and columns. Give one row, or use `sos`."
        )
    return array.flat


def _scalar(array: Array) -> Scalar:
    if len(array.flat) != 1:
        raise InputError(f"`{array.name}` has {len(array.flat)} numbers. Give one.")
    return array.flat[0]


def _split(rows: Sequence[Sequence[Scalar]], size: int) -> list[Sequence[Scalar]]:
    """Rows of `size`, from those or from one long row or column."""
    flat = [number for row in rows for number in row]
    if len(flat) % size or not (len(rows) == 1 or {len(row) for row in rows} in ({1}, {size})):
        lengths = ", ".join(map(str, sorted({len(row) for row in rows})))
        raise InputError(f"has rows of {lengths} numbers. Give {size} for each section.")
    return [flat[start : start + size] for start in range(0, len(flat), size)]


def _sections(rows: Sequence[Sequence[Scalar]]) -> BiquadKeys:
    """Rows of six, and below them MATLAB's gains if there are any."""
    count = next((i for i, row in enumerate(rows) if len(row) != 6), len(rows))
    below = rows[count:]
    # One short row could be a damaged section, so it must have the length that G has.
    is_column = all(len(row) == 1 for row in below)
    is_row = len(below) == 1 and count not in (3, 4, 6) and len(below[0]) == count + 1
    if count and below and (is_column or is_row):
        return {"sos": list(rows[:count]), "gains": [number for r in below for number in r]}
    return {"sos": _split(rows, 6)}


def _evident(array: Array) -> str:
    """The one convention that an array with no telling name can be in."""
    rows = array.rows
    for c_type, convention in _C_TYPES.items():
        if c_type in array.c_type.split():
            return convention
    sixes = [row for row in rows if len(row) == 6]
    if len(rows[0]) == 6 and len({row[3] for row in sixes}) == 1:
        a0 = sixes[0][3].real
        scaled = a0 > 1 and a0 == int(a0) and is_power_of_two(int(a0))
        if a0 == 1 or (scaled and any(row[1] for row in sixes)):
            return "sos"
    if len(rows) == 2 and rows[1][0] == 1 != rows[0][0] and len(rows[0]) not in (1, 5, 6):
        return "ba"
    raise _ask("does not say how its numbers are laid out")


def _by_header(array: Array) -> tuple[Array, BiquadKeys]:
    """A table with its columns in scipy's order."""
    names = array.columns
    wanted = [
        name for name in ("b0", "b1", "b2", "a0", "a1", "a2") if name in names or name != "a0"
    ]
    for name in wanted:
        if names.count(name) != 1:
            raise InputError(f"has {names.count(name)} columns {name}. Give it one.")
    if any(len(row) != len(names) for row in array.rows):
        raise InputError(f"has a row without the {len(names)} cells of its header. Mend it.")
    rows = [[row[names.index(name)] for name in wanted] for row in array.rows]
    gains = [names.index(name) for name in ("g", "gain", "scale") if name in names]
    keys = {"gains": [row[gains[0]] for row in array.rows]} if gains else {}
    return Array("sos" if "a0" in names else "", rows), keys


def _in_convention(array: Array, convention: str | None) -> BiquadKeys:
    keys: BiquadKeys = {}
    if array.columns:
        array, keys = _by_header(array)
    if convention is None:
        convention = "sos" if _role(array) == "sos" else _evident(array)
    rows = array.rows
    if convention == "sos":
        return _sections(rows) | keys
    if convention == "sos5":
        return {"sos": [[*row[:3], 1, *row[3:]] for row in _split(rows, 5)]} | keys
    if convention != "ba":
        return {convention: array.flat} | keys
    if len(rows) != 2:
        raise InputError(f'has {len(rows)} rows, and convention = "ba" reads two. Give b, then a.')
    return {"b": rows[0], "a": rows[1]}


def _keys(arrays: Sequence[Array], convention: str | None) -> BiquadKeys:
    named: dict[str, Array] = {}
    others = []
    for array in arrays:
        role = _role(array)
        if not array.numeric:
            if role not in (None, "ignored"):
                raise InputError(f"`{array.name}` holds more than numbers. Give a plain array.")
        elif role is None or role == "sos":
            others.append(array)
        elif role != "ignored" and named.setdefault(role, array) is not array:
            raise InputError(f"holds `{named[role].name}` and `{array.name}`. Keep one.")
    shown = ", ".join(f"`{array.name or 'unnamed rows'}`" for array in arrays) or "no numbers"
    scale = named.pop("scale", None)
    shift = named.pop("post_shift", None)
    keys: BiquadKeys = {"post_shift": _scalar(shift)} if shift else {}
    if len(others) == 1 and others[0].flat and not named:
        keys |= _in_convention(others[0], convention)
        if scale and "gains" in keys:
            raise InputError("holds two sets of gains. Keep one.")
        return keys | ({"gains": _vector(scale)} if scale else {})
    if not others and named.keys() == {"b", "a"} and not scale and convention in (None, "ba"):
        return keys | {"b": _vector(named["b"]), "a": _vector(named["a"])}
    if not others and named.keys() | {"zeros"} == {"zeros", "poles"} and scale and not convention:
        return (
            keys | {key: _vector(array) for key, array in named.items()} | {"gain": _scalar(scale)}
        )
    raise InputError(
        f"holds {shown}. Keep one filter in it: `sos` (and `G`), or `b` and `a`, "
        "or `z`, `p` and `k`, or one array that `convention` describes."
    )


def read_coefficients(
    path: str | os.PathLike[str], *, convention: Convention | None = None
) -> BiquadKeys:
    """Read a filter's coefficients from a file, as the keys of a `Biquad` stage.

    Args:
        path: A MAT, npy, npz, JSON, C or text file.
        convention: How bare numbers are laid out: "sos" (rows of b0 b1 b2 a0 a1 a2), "sos5" (the
            same without a0), "cmsis_f32", "cmsis_q31", "cmsis_q15" or "ba" (a row b, then a row
            a). Default: what the file's names and types say.

    Raises:
        InputError: The file cannot be read, or leaves its convention open. It is never guessed.

    Example:
        >>> np.savez("lowpass.npz", b=[0.25, 0.25], a=[1, -0.5])
        >>> stage = fixfilt.stages.Biquad(**fixfilt.read_coefficients("lowpass.npz"))
        >>> stage.b, stage.a
        ((0.25, 0.25), (1.0, -0.5))
    """
    path = Path(path)
    name = None if convention is None else str(convention).lower()
    if name is not None and name not in _CONVENTIONS:
        raise InputError(f"convention = {name!r}. {suggest(name, _CONVENTIONS)}")
    try:
        with located(path):
            arrays = binary_arrays(path) if path.is_file() else None
    except OSError as error:
        raise unreadable(path, error) from None
    text = read_text(path, MAX_SPEC_BYTES) if arrays is None else ""
    with located(path):
        return _keys(arrays or json_arrays(text) or text_arrays(text), name)
