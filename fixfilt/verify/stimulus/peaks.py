"""Inputs that drive each signal to its peaks, and exactly to the codes at which it clips.

Problem: noise leaves the top bits of most signals unused, and almost never puts one exactly on its
last code or one past it. That is where a word that is too short, or a limit that is off by one,
shows.

Method: a signal peaks for its worst-case input, the signs of its impulse response backwards. To
hit a clipping limit, a copy of the model computes the signal a second time with three more bits,
so that it can be seen to pass the limit. The worst-case input is scaled down until that copy just
reaches the target, and a random local search then changes single samples until it hits exactly.

Why it is right: an input counts as a hit only if the bit-exact model gives the target for it. A
search that fails costs coverage and no more, since the expected outputs always come from the
unchanged model.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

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
_SCALE_BITS = 32  # Scales are fractions with so many bits.
_SCALES_PER_ROUND = 32

_SignalProbe = Callable[[Codes], Codes]
"""One signal before clipping, for each column of inputs run from reset."""


def peak_inputs(
    datapath: Datapath, rng: np.random.Generator, frames: int
) -> tuple[list[Codes], list[Codes]]:
    """Two lists of single-channel inputs, each from reset and at most `frames` long.

    The first drives each signal as far as it goes, up and down. The second puts each signal that
    can overflow on its last code that fits, and on the first that does not.
    """
    signals = [
        (block, total, block.path(_unclipped_name(number)))
        for block in datapath.blocks
        for number, total in enumerate(block.sums)
        if not total.equation.modular
    ]
    probes = [unclipped_path for _, total, unclipped_path in signals if _can_clip(total)]
    one_channel = replace(datapath, channels=1, pdm=False)
    model = Compiled(with_blocks(one_channel, _with_unclipped_copies), 1, probes)

    def probe(path: str, codes: Codes) -> Codes:
        return model.branch(codes)[probes.index(path)]

    peaks: dict[tuple[int, ...], Codes] = {}  # Many signals have the same worst case.
    edges = []
    for block, total, unclipped_path in signals:
        equation = total.equation
        low, high = code_limits(equation.format, equation.overflow)
        for sign, limit in ((-1, low), (1, high)):
            worst = worst_input(datapath, block.path(equation.name), sign=sign, limit=frames)
            if not len(worst):
                continue
            peaks[tuple(worst.tolist())] = worst[:, None]
            if _can_clip(total):
                signal = partial(probe, unclipped_path)
                peak = int((sign * signal(worst[:, None])).max())
                for target in (limit + sign, limit):
                    if target and peak >= sign * target:
                        edges.append(_input_that_hits(datapath, rng, signal, worst, target))
    return list(peaks.values()), [codes for codes in edges if codes is not None]


def _can_clip(total: Sum) -> bool:
    """Whether it can, and its unclipped copy still fits 64 bits."""
    equation = total.equation
    return not equation.modular and not total.always_fits and equation.format.word < 60


def _unclipped_name(number: int) -> str:
    return f"unclipped__{number}"


def _with_unclipped_copies(block: Block) -> Block:
    """Adds a copy with three more integer bits of each equation that can clip."""
    equations = []
    for number, total in enumerate(block.sums):
        equation = total.equation
        if _can_clip(total):
            wide = Format(True, equation.format.word + 3, equation.format.frac)
            name = _unclipped_name(number)
            equations.append(replace(equation, name=name, format=wide, overflow="saturate"))
        equations.append(equation)
    return replace(block, equations=tuple(equations))


def _input_that_hits(
    datapath: Datapath, rng: np.random.Generator, signal: _SignalProbe, worst: Codes, target: int
) -> Codes | None:
    """A variant of the input `worst` with which `signal` equals `target` at some sample."""
    low, high = datapath.input_codes
    best = worst[:, None] if datapath.pdm else _scaled_to_reach(datapath, signal, worst, target)
    least_miss = math.inf
    for refinement in range(_REFINEMENTS):
        # Each column is a candidate. The first changes about one sample, and the last all.
        shape = (len(best), max(16, min(512, _BATCH // len(best))))
        changed = rng.random(shape) < np.geomspace(1 / len(best), 1, shape[1])
        reach = max(1, (high - low) >> (20 + 3 * refinement))
        moves = random_codes(rng, -reach, reach, shape)
        if datapath.pdm:
            candidates = np.where(changed, -best, best)
        else:
            candidates = np.clip(best + np.where(changed, moves, 0), low, high)
        misses = np.abs(signal(candidates) - target).min(axis=0)
        if misses.min() <= least_miss:
            best = candidates[:, [misses.argmin()]]
            least_miss = misses.min()
        if least_miss == 0:
            return best
    return None


def _scaled_to_reach(datapath: Datapath, signal: _SignalProbe, worst: Codes, target: int) -> Codes:
    """`worst` at about the least scale at which `signal` reaches `target`.

    It is a bisection that splits the interval 32 ways in each round.
    """
    sign = 1 if target > 0 else -1
    too_small = 0
    step = 1 << _SCALE_BITS
    while step >= _SCALES_PER_ROUND:
        step //= _SCALES_PER_ROUND
        scales = too_small + step * np.arange(1, _SCALES_PER_ROUND + 1)
        reaches = (sign * signal(_scaled(worst, scales, datapath))).max(axis=0) >= sign * target
        reaches[-1] = True  # The top of the interval did in the round before.
        too_small += step * int(np.argmax(reaches))
    return _scaled(worst, np.array([min(too_small + step, 1 << _SCALE_BITS)]), datapath)


def _scaled(codes: Codes, scales: Codes, datapath: Datapath) -> Codes:
    """A column of `codes` for each of `scales`."""
    exact = object if datapath.input.word > 30 else np.int64
    products = codes.astype(exact)[:, None] * scales.astype(exact)
    return (products >> _SCALE_BITS).astype(code_dtype(datapath.input))
