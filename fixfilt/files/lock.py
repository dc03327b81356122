"""Lock files: a resolved design as JSON."""

import dataclasses
import json
import math
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from fixfilt.errors import InputError
from fixfilt.files.lock_migrations import MIGRATIONS
from fixfilt.fixed.datapath import Datapath
from fixfilt.version import __version__

LOCK_VERSION = 2


@cache
def _adapter() -> TypeAdapter[Datapath]:
    return TypeAdapter(Datapath)


def _layout(value: Any, indent: str = "") -> str:
    """JSON with one line for each term and each row, so that a diff shows what changed."""
    flat = json.dumps(value, allow_nan=False)
    if not isinstance(value, dict | list) or len(flat) <= 80 or "signal" in value:
        return flat
    inner = indent + "  "
    if isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if not any(isinstance(item, dict | list | str) for item in value):
        return flat
    return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"


def dump_lock(datapath: Datapath) -> str:
    plain = Datapath(**{f.name: getattr(datapath, f.name) for f in dataclasses.fields(Datapath)})
    heading = {"version": LOCK_VERSION, "fixfilt": __version__}
    return _layout(heading | _adapter().dump_python(plain, mode="json")) + "\n"


def _check_keys(given: Any, read: Any, place: str) -> None:
    """Refuse keys that were ignored or defaulted: either would change bits without a word."""
    if isinstance(given, dict) and isinstance(read, dict):
        for key in sorted(given.keys() ^ read.keys()):
            problem = "is unknown" if key in given else "is missing"
            raise InputError(f"key `{place}{key}` {problem}. Build the lock file again.")
        for key in given:
            _check_keys(given[key], read[key], f"{place}{key}.")
    elif isinstance(given, list) and isinstance(read, list):
        for index, pair in enumerate(zip(given, read, strict=True)):
            _check_keys(*pair, f"{place}{index}.")


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return number


def parse_lock(text: str) -> Datapath:
    try:
        data = json.loads(text, parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}. Build the lock file again.") from None
    version = data.pop("version", None) if isinstance(data, dict) else None
    if version is None or "stages" not in data:
        raise InputError("is not a fixfilt lock file. Give a .toml spec or a NAME.lock.json.")
    if not isinstance(version, int | float):
        raise InputError(f"has version {version!r}, which is no number. Build the lock file again.")
    if version not in range(1, LOCK_VERSION + 1):
        raise InputError(
            f"has version {version!r}, and this fixfilt reads 1 to {LOCK_VERSION}. Upgrade fixfilt."
        )
    data.pop("fixfilt", None)  # The release that wrote the file is for its readers, not for us.
    for older, migrate in MIGRATIONS.items():
        if version <= older:
            migrate(data)
    try:
        datapath = _adapter().validate_python(data)
    except ValidationError as failure:
        worst = max(failure.errors(), key=lambda e: (e["type"] == "value_error", len(e["loc"])))
        place = ".".join(map(str, worst["loc"])) or "the design"
        problem = worst["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"at {place}: {problem}. Build the lock file again.") from None
    _check_keys(data, _adapter().dump_python(datapath, mode="json"), "")
    return datapath
