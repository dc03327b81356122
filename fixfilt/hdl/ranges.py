"""The signals that no input can make overflow. They need no saturation, and often fewer bits."""

from dataclasses import replace
from itertools import groupby

from fixfilt.analysis.bounds.error import bounds
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.intervals import IntRange, including_zero


def _is_fixed(stage: Stage) -> bool:
    coefficients = (each for block in stage.blocks for each in block.coefficients.values())
    return not stage.rates and not any(each.varies for each in coefficients)


def proved_ranges(datapath: Datapath) -> dict[str, IntRange]:
    """The codes that such signals can take, by path.

    A stage that can change at run time may put out anything, so the proof starts anew after it.
    """
    ranges = {}
    for is_fixed, group in groupby(datapath.stages, _is_fixed):
        stages = tuple(group)
        blocks = [block for stage in stages for block in stage.blocks]
        if not is_fixed or not blocks:
            continue
        pdm = datapath.pdm and blocks[0] is datapath.blocks[0]
        part = replace(datapath, stages=stages, input=blocks[0].input, pdm=pdm)
        for path, node in bounds(part, reference="quantized").nodes.items():
            if node.verdict == "cannot overflow" and node.low is not None and node.high is not None:
                ranges[path] = including_zero((node.low, node.high))
    return ranges
