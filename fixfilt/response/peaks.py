"""Locates the local maxima of a function of frequency."""

from collections.abc import Callable

import numpy as np

from fixfilt.fixed.arrays import Floats

_FLOAT_NOISE = 1e-15


def local_maxima(
    function: Callable[[Floats], Floats],
    grid: Floats,
    *,
    subdivisions: int = 8,
    zooms: int = 6,
    most: int | None = None,
) -> tuple[Floats, Floats]:
    """The frequencies and heights of the local maxima of `function`, the grid's ends included.

    The rising `grid` must have a point on every peak. Each peak is bracketed by that point's
    neighbours, and each of `zooms` passes narrows all brackets `subdivisions` times. The peaks come
    in order of frequency; with `most`, only that many are refined, the highest first.
    """
    padded = np.concatenate([[-np.inf], function(grid), [-np.inf]])
    heights = padded[1:-1]
    (indices,) = np.nonzero((heights > padded[:-2]) & (heights >= padded[2:]))
    if most is not None:
        indices = indices[np.argsort(-heights[indices], kind="stable")[:most]]
    heights = heights[indices]
    left, best, right = (grid[np.clip(indices + k, 0, len(grid) - 1)] for k in (-1, 0, 1))
    rows = np.arange(len(indices))
    for _ in range(zooms):
        # One row for each peak. Column `subdivisions` is the best frequency so far.
        below = np.linspace(left, best, subdivisions + 1).T
        above = np.linspace(best, right, subdivisions + 1).T
        trials = np.hstack([below, above[:, 1:]])
        values = function(trials.ravel()).reshape(trials.shape)
        # Move only for a real gain, so that a flat top keeps its peak at the end of the band.
        present = values[:, subdivisions]
        improves = values.max(axis=1) > present + _FLOAT_NOISE * np.abs(present)
        column = np.where(improves, values.argmax(axis=1), subdivisions)
        heights = values[rows, column]
        left, best, right = (
            trials[rows, np.clip(column + k, 0, 2 * subdivisions)] for k in (-1, 0, 1)
        )
    return best, heights
