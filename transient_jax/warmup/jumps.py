"""One jump between two wells, which looks like a warm-up and is not.

A transient leaves its start at once. A run that holds a level for long, and then jumps, has shown that the level is a
well of its own, to which it may return. The share of each well is then unknown until the run has crossed many times.
"""

import numpy as np

from .._backend.arrays import Scalar, namespace
from .slices import Integral, Slices

_PARTS = 40
_HOLD = 7  # parts; a level that is held for a fifth of the run fills so many, wherever it begins
_PASSAGE = 3  # parts in which the run crosses over; no exponential decay is both so flat before and so quick then
_LATE = 24  # from this part on the run is at its last level, since a later cut is unsettled anyway
_NEAR = 0.3  # of the jump; parts so close to a level are at it
_LEAST_NOISE = 1e-3  # of the jump; a step with less noise after it is a schedule's or a solver's
_STILL = 1e-5  # of the jump; a first level that varies less is a delay, as before a pipeline fills
_HOLDS = np.arange(_LATE - _HOLD + 1)[:, None] + np.arange(_HOLD)


def lone_jump(level: Integral, slices: Slices, window: Scalar, deviation: Scalar) -> Scalar:
    """The height of a jump that one run made after holding a level for long, and no other run made; otherwise 0.

    `level` is the integral of the `slices`, and `deviation` that of the late values.
    """
    xp = namespace(slices.means)
    means, _ = level.block_means(0, window, _PARTS, slices)
    means = xp.where((slices.lengths >= window)[:, None], means, 0)
    late = means[:, _LATE:]
    off = means - late.mean(axis=1, keepdims=True)

    # The axes are now the run, where the hold begins, and its parts.
    held = off[:, _HOLDS]
    height = held.mean(axis=2)
    size = abs(height)
    wobble = abs(held - height[:, :, None]).max(axis=2)
    holds = (wobble < _NEAR * size) & (wobble > _STILL * size)
    arrives = abs(off[:, _HOLDS[:, -1] + _PASSAGE + 1]) < _NEAR * size
    stays = abs(off[:, _LATE:]).mean(axis=1, keepdims=True) < _NEAR / 2 * size
    noise = xp.maximum(late.max(axis=1) - late.min(axis=1), deviation)
    heights = xp.where(holds & arrives & stays & (noise[:, None] > _LEAST_NOISE * size), height, 0)

    # Runs that all leave one well, each in its own time, show that it is only their start.
    jump = heights.ravel()[abs(heights).argmax()]
    came_from_there = (xp.sign(jump) * off[:, :_LATE]).max(axis=1) >= abs(jump) / 2
    return abs(jump) * (came_from_there.sum() < 2)
