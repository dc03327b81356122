"""Inputs that make a signal overflow: what turns "not shown" into "can overflow"."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from fixfilt.analysis.bounds.error import Bounds, settings
from fixfilt.analysis.bounds.ranges import NodeBound
from fixfilt.analysis.stimulus.lengths import chunks, peak_rate_ratio
from fixfilt.analysis.stimulus.waveforms import (
    full_scale_inputs,
)
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.rounding import code_limits
from fixfilt.model.llvm.compiled import Compiled

_LONGEST = 1 << 22  # samples, at the fastest rate
_PLAIN = 1 << 12  # input samples of each input that is tried first
_MOST_RUNS = 1 << 12  # of equal codes, in an input that is listed
_MOST_RATES = 8


def run_lengths(codes: Codes) -> list[list[int]] | None:
    """[code, count] for each run of equal codes; None if there are too many to list."""
    starts = np.flatnonzero(np.r_[len(codes) > 0, codes[1:] != codes[:-1]])
    if len(starts) > _MOST_RUNS:
        return None
    counts = np.diff(starts, append=len(codes))
    return [[int(code), int(count)] for code, count in zip(codes[starts], counts, strict=True)]


@dataclass(frozen=True, eq=False)
class Witness:
    """Input codes from reset. The signal overflows first at the last of them."""

    codes: Codes = field(repr=False)
    rate: int | None = None
    """The value on the `rate` port, if there is one."""

    def as_dict(self) -> dict[str, Any]:
        return {"samples": len(self.codes), "rate": self.rate, "runs": run_lengths(self.codes)}


def _aimed_inputs(datapath: Datapath, path: str, node: NodeBound, limit: int) -> Iterator[Codes]:
    """The worst input toward each end of the format that the range passes."""
    if node.low is None or node.high is None:
        yield from full_scale_inputs(datapath, limit // 4 + 1)  # It may take long to grow.
        return
    least, greatest = code_limits(node.format, "symmetric")
    for sign, excess in (1, node.high - greatest), (-1, least - node.low):
        if excess > 0 or node.unless:
            worst = worst_input(datapath, path, sign=sign, limit=limit)
            # Each repeat meets the peak with other rounding errors, which a narrow miss needs.
            yield np.tile(worst, max(1, min(16, (limit >> 6) // max(1, len(worst)))))


def _counts(datapath: Datapath, model: Compiled, codes: Codes) -> dict[str, int]:
    model.reset()
    for stretch in chunks(datapath, len(codes)):
        model.run(codes[stretch.start : stretch.stop, None])
    return model.overflows()


def _until_overflow(datapath: Datapath, model: Compiled, codes: Codes, path: str) -> Codes:
    """The shortest start of `codes` that overflows `path`, as all of them do."""
    safe, size = 0, len(codes)
    while size > 1:
        size = -(-size // 64)
        _counts(datapath, model, codes[:safe])
        while True:
            model.run(codes[safe : safe + size, None])
            if model.overflows()[path]:
                break
            safe += size
    return codes[: safe + 1].copy()


def _search(datapath: Datapath, suspects: dict[str, NodeBound]) -> dict[str, Codes]:
    model, found = Compiled(datapath, 1, ()), dict[str, Codes]()
    limit = max(1, int(_LONGEST / peak_rate_ratio(datapath)))
    aimed = (
        codes
        for path, node in suspects.items()
        if path not in found
        for codes in _aimed_inputs(datapath, path, node, limit)
    )
    for codes in chain(full_scale_inputs(datapath, min(_PLAIN, limit)), aimed):
        counts = _counts(datapath, model, codes)
        for path in suspects:
            if counts[path] and path not in found:
                found[path] = _until_overflow(datapath, model, codes, path)
        if len(found) == len(suspects):
            break
    return found


def find_overflows(
    datapath: Datapath, known: Bounds, rate: int | None = None
) -> tuple[Bounds, dict[str, Witness]]:
    """`known` with "can overflow" wherever the model does so, and an input for each such signal."""
    witnesses: dict[str, Witness] = {}
    # Gains rise with the rate, so the highest settings are the ones to try.
    for setting, design in [*settings(datapath, rate).items()][: -_MOST_RATES - 1 : -1]:
        suspects = {p: node for p, node in known.nodes.items() if not (node.safe or p in witnesses)}
        if suspects:
            witnesses |= {p: Witness(x, setting) for p, x in _search(design, suspects).items()}
    nodes = {
        path: replace(node, verdict="can overflow") if path in witnesses else node
        for path, node in known.nodes.items()
    }
    return replace(known, nodes=nodes), {p: witnesses[p] for p in nodes if p in witnesses}
