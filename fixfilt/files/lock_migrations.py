"""Lock files of earlier versions, brought up to date.

Each migration changes the parsed JSON in place, and only adds what the old file already implied:
the equations, and so the bits, stay. It passes over anything malformed, which the reader then
reports.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any


def _tables(parent: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = parent.get(key)
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _form_in_version_1(stage: dict[str, Any], block: dict[str, Any]) -> str | None:
    """Version 1 had no `form`, but the one release that wrote it named things in a fixed way."""
    name = str(block.get("name"))
    if stage.get("type") in ("cic_decimator", "cic_interpolator"):
        match = re.fullmatch(r"s\d+_(integrators|combs)", name)
        return match[1] if match else None
    if not re.fullmatch(r"s\d+_sos\d+", name):
        return None
    signals = [equation.get("name") for equation in _tables(block, "equations")]
    for signal, form in (("s", "delta"), ("w", "df2"), ("acc", "df1"), ("out", "df2t")):
        if signal in signals:
            return form
    return "df1"


def _add_forms(lock: dict[str, Any]) -> None:
    for stage in _tables(lock, "stages"):
        for step in _tables(stage, "steps"):
            if step.get("kind") == "block":
                step["form"] = _form_in_version_1(stage, step)


def _add_requirements(lock: dict[str, Any]) -> None:
    """Version 1 kept no key of a spec but the tolerance schemes and its seven target keys."""
    for stage in _tables(lock, "stages"):
        stage |= {"requirements": [], "chosen_coefficients": False, "keys": None}
    if isinstance(target := lock.get("target"), dict):
        # It wrote the default where the spec had none, so only another value was surely stated.
        target["response_error_is_stated"] = target.get("max_response_error") != 0.001
        target |= {"passband": [], "stopband": []}
        target |= dict.fromkeys(("ripple_db", "attenuation_db", "max_latency", "max_delay"))


def _from_version_1(lock: dict[str, Any]) -> None:
    _add_forms(lock)
    _add_requirements(lock)


MIGRATIONS: Mapping[int, Callable[[dict[str, Any]], None]] = {1: _from_version_1}
"""From each version to the next, in order."""
