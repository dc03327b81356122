"""Inputs that drive each signal to its peaks, and exactly to the codes at which it clips."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fixfilt.analysis.stimulus.waveforms import random_codes
from fixfilt.analysis.stimulus.worst_case import worst_input
from fixfilt.fixed.arrays import Codes, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block, Sum
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rewrite import with_blocks
from fixfilt.fixed.rounding import code_limits
from fixfilt.model.llvm.compiled import Compiled

_BATCH = 1 << 17  # samples
_REFINEMENTS = 16


def _can_clip(total: Sum) -> bool:
    equation = total.equation
    return not (equation.modular or total.always_fits) and equation.format.word < 60


def _with_unclipped(block: Block) -> Block:
    """Adds `wide__N`, which is equation N with three more bits."""
    equations = []
    for number, total in enumerate(block.sums):
        equation = total.equation
        if _can_clip(total):
            wide = Format(True, equation.format.word + 3, equation.format.frac)
            equations.append(
                replace(equation, name=f"wide__{number}", format=wide, overflow="saturate")
            )
        equations.append(equation)
    return replace(block, equations=tuple(equations))


def _land(
    datapath: Datapath,
    rng: np.random.Generator,
    values: Callable[[Codes], Codes],
    worst: Codes,
    target: int,
) -> Codes | None:
    """A variant of the input `worst` for which one of the `values` is `target`."""
    low, high = datapath.input_codes
    sign, best, closest = 1 if target > 0 else -1, worst[:, None], math.inf
    if not datapath.pdm:
        scale, step = 0, 1 << 32
        while step >> 5:  # The largest scale, of 2**32, whose peak stays short of the target.
            step >>= 5
            scales = scale + step * np.arange(1, 33)
            trials = _scaled(worst, scales, datapath)
            past = (sign * values(trials)).max(axis=0) >= sign * target
            scale += step * int(np.argmax([*past[:-1], True]))
        best = _scaled(worst, np.array([min(scale + step, 1 << 32)]), datapath)
    for turn in range(_REFINEMENTS):
        shape = (len(best), max(16, min(512, _BATCH // len(best))))
        reach = max(1, (high - low) >> 20 + 3 * turn)
        chosen = rng.random(shape) < np.geomspace(1 / len(best), 1, shape[1])
        moves = random_codes(rng, -reach, reach, shape) * chosen
        trials = np.where(chosen, -best, best) if datapath.pdm else np.clip(best + moves, low, high)
        misses = np.abs(values(trials) - target).min(axis=0)
        if misses.min() <= closest:
            best, closest = trials[:, [misses.argmin()]], misses.min()
        if not closest:
            return best
    return None


def _scaled(codes: Codes, scales: Codes, datapath: Datapath) -> Codes:
    """A column for each of `scales`, in which 2**32 stands for 1."""
    exact = codes.astype(object if datapath.input.word > 30 else np.int64)
    return (exact[:, None] * scales.astype(exact.dtype) >> 32).astype(code_dtype(datapath.input))


def extremes(
    datapath: Datapath, rng: np.random.Generator, frames: int
) -> tuple[list[Codes], list[Codes]]:
    """Inputs of one channel, from reset, of at most `frames` rows each.

    The first list drives each signal as far as it goes, up and down. The second lands each signal
    that can overflow on its last code that fits, and on the first that does not.
    """
    signals = [
        (block, number, total.equation)
        for block in datapath.blocks
        for number, total in enumerate(block.sums)
        if not total.equation.modular
    ]
    paths = [b.path(f"wide__{number}") for b, number, _ in signals if _can_clip(b.sums[number])]
    model = Compiled(
        with_blocks(replace(datapath, channels=1, pdm=False), _with_unclipped), 1, paths
    )
    peaks: dict[tuple[int, ...], Codes] = {}
    landings = []
    for block, number, equation in signals:

        def values(codes: Codes, path: str = block.path(f"wide__{number}")) -> Codes:
            return model.branch(codes)[paths.index(path)]

        for sign, limit in zip(
            (-1, 1), code_limits(equation.format, equation.overflow), strict=True
        ):
            worst = worst_input(datapath, block.path(equation.name), sign=sign, limit=frames)
            if not len(worst):
                continue
            peaks[tuple(worst.tolist())] = worst[:, None]
            if not _can_clip(block.sums[number]):
                continue
            peak = int((sign * values(worst[:, None])).max())
            for target in (limit + sign, limit):
                if target and peak >= sign * target:
                    landings.append(_land(datapath, rng, values, worst, target))
    return list(peaks.values()), [codes for codes in landings if codes is not None]
