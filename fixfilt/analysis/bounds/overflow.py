"""A search for inputs that make a signal overflow: it turns "not shown" into "can overflow".

Each input is run through the bit-exact model, so one that is returned does overflow. A search that
finds none proves nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fixfilt.analysis.bounds.error import Bounds, settings
from fixfilt.analysis.bounds.ranges import NodeBound
from fixfilt.analysis.stimulus.lengths import chunks, peak_rate_ratio
from fixfilt.analysis.stimulus.waveforms import full_scale_inputs
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.rounding import code_limits
from fixfilt.model.llvm.compiled import Compiled

_MAX_SAMPLES = 1 << 22  # samples, at the fastest rate
_FIRST_TRY_SAMPLES = 1 << 12  # of each of the plain inputs that come before the worst cases
_MAX_RUNS = 1 << 12  # of equal codes, in an input that is listed
_MAX_RATES = 8
_MAX_REPEATS = 16


def run_lengths(codes: Codes) -> list[list[int]] | None:
    """[code, count] for each run of equal codes; None if there are too many to list."""
    starts = np.flatnonzero(np.r_[len(codes) > 0, codes[1:] != codes[:-1]])
    if len(starts) > _MAX_RUNS:
        return None
    counts = np.diff(starts, append=len(codes))
    return [[int(code), int(count)] for code, count in zip(codes[starts], counts, strict=True)]


@dataclass(frozen=True, eq=False)
class Witness:
    """An overflow stimulus: input codes from reset. The first overflow is at the last code."""

    codes: Codes = field(repr=False)
    rate: int | None = None
    """The value on the `rate` port, if there is one."""

    def as_dict(self) -> dict[str, Any]:
        return {"samples": len(self.codes), "rate": self.rate, "runs": run_lengths(self.codes)}


def _worst_inputs(datapath: Datapath, path: str, node: NodeBound, limit: int) -> Iterator[Codes]:
    """The worst-case input toward each end of the format that the range passes."""
    if node.low is None or node.high is None:
        yield from full_scale_inputs(datapath, limit // 4 + 1)  # It may take long to grow.
        return
    least, greatest = code_limits(node.format, "symmetric")
    for sign, excess in (1, node.high - greatest), (-1, least - node.low):
        if excess > 0 or node.unless:
            worst = worst_input(datapath, path, sign=sign, limit=limit)
            # Each repeat meets the peak with other rounding errors, which a narrow miss needs.
            repeats = min(_MAX_REPEATS, limit // 64 // max(1, len(worst)))
            yield np.tile(worst, max(1, repeats))


def run_from_reset(datapath: Datapath, model: Compiled, codes: Codes) -> None:
    """Reset a model of one channel and give it `codes`, in chunks that fit in memory."""
    model.reset()
    for chunk in chunks(datapath, len(codes)):
        model.run(codes[chunk.start : chunk.stop, None])


def _until_overflow(datapath: Datapath, model: Compiled, codes: Codes, path: str) -> Codes:
    """The shortest prefix of `codes` that overflows `path`, given that the whole of it does.

    The model only counts overflows, so the place is narrowed down in ever shorter steps.
    """
    safe_length = 0
    step = len(codes)
    while step > 1:
        step = -(-step // 64)
        run_from_reset(datapath, model, codes[:safe_length])
        while True:
            model.run(codes[safe_length : safe_length + step, None])
            if model.overflows()[path]:
                break
            safe_length += step
    return codes[: safe_length + 1].copy()


def _search(datapath: Datapath, unproven: dict[str, NodeBound]) -> dict[str, Codes]:
    model = Compiled(datapath, 1, ())
    limit = max(1, int(_MAX_SAMPLES / peak_rate_ratio(datapath)))
    found: dict[str, Codes] = {}

    def candidates() -> Iterator[Codes]:
        yield from full_scale_inputs(datapath, min(_FIRST_TRY_SAMPLES, limit))
        for path, node in unproven.items():
            if path not in found:
                yield from _worst_inputs(datapath, path, node, limit)

    for codes in candidates():
        run_from_reset(datapath, model, codes)
        counts = model.overflows()
        for path in unproven:
            if counts[path] and path not in found:
                found[path] = _until_overflow(datapath, model, codes, path)
        if len(found) == len(unproven):
            break
    return found


def find_overflows(
    datapath: Datapath, known: Bounds, rate: int | None = None
) -> tuple[Bounds, dict[str, Witness]]:
    """`known` with "can overflow" wherever the model does so, and an input for each such signal."""
    witnesses: dict[str, Witness] = {}
    # Gains rise with the rate, so the highest settings are the ones to try.
    highest = list(settings(datapath, rate).items())[-_MAX_RATES:]
    for setting, design in reversed(highest):
        unproven = {p: node for p, node in known.nodes.items() if not (node.safe or p in witnesses)}
        if unproven:
            for path, codes in _search(design, unproven).items():
                witnesses[path] = Witness(codes, setting)
    nodes = {
        path: replace(node, verdict="can overflow") if path in witnesses else node
        for path, node in known.nodes.items()
    }
    in_order = {path: witnesses[path] for path in nodes if path in witnesses}
    return replace(known, nodes=nodes), in_order
