"""Noticing an array whose first axis counts steps, where runs were expected."""

import jax
import numpy as np

from .._backend.arrays import Array
from ..errors import InputError

_FEW_STEPS = 50  # with more runs than that besides, this is more likely a count of walkers
_DEPENDENT = 0.3  # a correlation between neighbours that independent runs, dozens of them, do not reach by chance
SAMPLE = 2000  # entries along an axis that are looked at
MANY_STEPS = 32  # fewer entries may be alike by chance


def _neighbour_correlation(array: np.ndarray) -> float:
    """Along the first axis, once what its entries share is taken out."""
    deviations = array - array.mean(axis=0)
    scale = np.abs(deviations).max()
    if not 0 < scale < np.inf:
        return 0.0
    deviations /= scale
    return float((deviations[1:] * deviations[:-1]).mean() / (deviations**2).mean())


def dependent_axis(table: np.ndarray) -> int | None:
    """The one of two axes along which neighbours are alike, as steps are and runs are not; None if neither shows."""
    if not np.isfinite(table).all():
        return None
    first, second = _neighbour_correlation(table), _neighbour_correlation(table.T)
    return 0 if first > max(_DEPENDENT, 2 * second) else 1 if second > max(_DEPENDENT, 2 * first) else None


def seems_steps_first(array: Array) -> bool:
    """Whether an array of (runs, steps, ...) is more likely the other way round, as emcee's are."""
    if (
        array.ndim < 2
        or not jax.dtypes.issubdtype(array.dtype, np.number)
        or array.dtype.kind in "cm"
        or not array.size
        or array.shape[0] <= max(array.shape[1], MANY_STEPS)
    ):
        return False
    first = np.asarray(array[:SAMPLE]).reshape(-1, array.shape[1], int(np.prod(array.shape[2:])))[..., 0].astype(float)
    if not np.isfinite(first).all():
        return False
    few_steps = array.ndim > 2 and array.shape[1] < _FEW_STEPS and _neighbour_correlation(first.T) < _DEPENDENT
    return few_steps or dependent_axis(first) == 0


def check_orientation(array: Array, name: str) -> None:
    if seems_steps_first(array):
        rest = ",series" * (array.ndim > 2)
        raise InputError(
            f"{name} has shape {array.shape}, which would be {array.shape[0]:,} runs of {array.shape[1]:,} steps, but "
            f"its first axis seems to count steps; state the axes with --axes steps,runs{rest} or runs,steps{rest}"
        )
