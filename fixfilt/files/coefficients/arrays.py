"""The arrays in a file, before anything is known of their meaning; and binary files of them."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fixfilt.errors import InputError
from fixfilt.fixed.limits import MAX_SPEC_BYTES

Scalar = int | float | complex


@dataclass
class Array:
    name: str = ""
    rows: list[list[Scalar]] = field(default_factory=list)
    c_type: str = ""
    """The element type, if it is declared in C."""
    columns: tuple[str, ...] = ()
    """The names in the header of a table."""
    numeric: bool = True

    @property
    def flat(self) -> list[Scalar]:
        return [number for row in self.rows for number in row]


def _numeric(variables: dict[str, Any]) -> list[Array]:
    arrays = []
    for name, value in variables.items():
        try:
            array = np.asarray(value)
        except ValueError:
            raise InputError(f"the rows of `{name}` differ in length. Mend them.") from None
        if array.dtype.names and array.size == 1:  # A MATLAB struct.
            arrays += _numeric({key: array[key].item() for key in array.dtype.names})
        elif array.dtype.kind in "iufc" and array.ndim <= 2:
            if array.nbytes > MAX_SPEC_BYTES:
                raise InputError(f"`{name}` is larger than 1 MiB. Save the coefficients alone.")
            arrays.append(Array(name, np.atleast_2d(array).tolist()))
        else:
            arrays.append(Array(name, numeric=False))
    return arrays


def json_arrays(text: str) -> list[Array] | None:
    """The arrays of a JSON object; None if `text` is not one."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        if re.search(r'(?m)^\s*\{\s*"', text):
            raise InputError(f"is not valid JSON: {error}. Mend that line.") from None
        return None
    return _numeric(data) if isinstance(data, dict) else None


def binary_arrays(path: Path) -> list[Array] | None:
    """The arrays of a MAT, npy or npz file; None if the file is none of these."""
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"MATLAB 7.3"):
        raise InputError("is a version 7.3 MAT file. Save it again with save(..., '-v7').")
    matlab = start.startswith(b"MATLAB ") and start[126:] in (b"IM", b"MI")
    if not (matlab or start.startswith((b"\x93NUMPY", b"PK\x03\x04"))):
        return None
    try:
        if matlab:
            from scipy.io import loadmat

            variables = {k: v for k, v in loadmat(path).items() if not k.startswith("__")}
        elif start.startswith(b"PK"):
            with np.load(path) as archive:
                variables = dict(archive)
        else:
            variables = {"": np.load(path)}
    except Exception as error:  # Both libraries let their parsers' errors through.
        raise InputError(
            f"cannot be read as a MAT, npy or npz file of numbers ({error}). "
            "Save plain arrays, or write them as text."
        ) from None
    return _numeric(variables)
