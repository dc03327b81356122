"""Bar charts of the analysis: the bits of each signal, and the shares of the error."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fixfilt.report.chart import Chart, Limits
from fixfilt.verdict.analysis import Analysis

_OUTER = 0.8  # thickness of a bar, in rows
_INNER = 0.3  # and of one that is drawn on top of it


class _Bar(NamedTuple):
    row: int
    left: float
    right: float


def _boxes(bars: Sequence[_Bar], thickness: float) -> tuple[Any, ...]:
    if not bars:
        return ()
    row, left, right = np.array(bars, dtype=np.float64).T
    return left, right, row - thickness / 2, row + thickness / 2


def _bar_chart(
    title: str, x_label: str, x_limits: Limits, rows: Sequence[str], layers: Mapping[str, Any]
) -> Chart:
    return Chart(
        title=title,
        x_label=x_label,
        y_label="",
        x_limits=x_limits,
        y_limits=(len(rows) - 0.5, -0.5),  # The first row is at the top.
        layers=layers,
        rows=tuple(rows),
    )


def ranges(analysis: Analysis) -> Chart:
    """The bits that each signal has and the bits that it needs, with the binary points aligned."""
    nodes = analysis.bounds.nodes
    bars: dict[str, list[_Bar]] = {"format": [], "needed": [], "exceeding": [], "modular": []}
    for row, node in enumerate(nodes.values()):
        frac = node.format.frac
        whole_word = _Bar(row, -frac, node.format.word - frac)
        bars["format"].append(whole_word)
        if node.verdict == "modular":
            bars["modular"].append(whole_word)
        elif node.bits is not None:
            bars["needed" if node.safe else "exceeding"].append(_Bar(row, -frac, node.bits - frac))
    ends = [end for layer in bars.values() for bar in layer for end in (bar.left, bar.right)]
    return _bar_chart(
        "Bits of each signal",
        "bit position, from the binary point",
        (min(ends) - 1, max(ends) + 1),
        list(nodes),
        {name: _boxes(bars[name], _OUTER if name == "format" else _INNER) for name in bars},
    )


def budget(analysis: Analysis) -> Chart:
    """What each quantizer adds to the error at the output: its worst case and its rms."""
    shares = analysis.bounds.shares
    noise_shares = {} if analysis.noise is None else analysis.noise.shares
    peaks = [max(map(abs, share)) for share in shares.values()]
    x_max = 1.05 * max(filter(math.isfinite, peaks), default=0) or 1.0
    worst = [_Bar(row, 0, min(peak, x_max)) for row, peak in enumerate(peaks)]
    rms = [
        _Bar(row, 0, noise_shares[path].power ** 0.5)
        for row, path in enumerate(shares)
        if path in noise_shares
    ]
    return _bar_chart(
        "Shares of the output's error",
        "LSB of the output",
        (0, x_max),
        list(shares) or ["nothing is rounded"],
        {"worst": _boxes(worst, _OUTER), "rms": _boxes(rms, _INNER)},
    )
