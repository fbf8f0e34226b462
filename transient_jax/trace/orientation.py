"""Noticing an array whose first axis counts steps, where runs were expected."""

import jax
import numpy as np

from .._backend.arrays import Array
from ..errors import InputError

_FEW_STEPS = 50  # with more runs than that besides, this is more likely a count of walkers
_DEPENDENT = 0.3  # a correlation between neighbours that independent runs, dozens of them, do not reach by chance
_SAMPLE = 2000  # entries along the first axis that are looked at


def _neighbour_correlation(array: np.ndarray) -> float:
    """Along the first axis, once what its entries share is taken out."""
    deviations = array - array.mean(axis=0)
    scale = np.abs(deviations).max()
    if not 0 < scale < np.inf:
        return 0.0
    deviations /= scale
    return float((deviations[1:] * deviations[:-1]).mean() / (deviations**2).mean())


def seems_steps_first(array: Array) -> bool:
    """Whether an array of (runs, steps, ...) is more likely the other way round, as emcee's are."""
    if (
        array.ndim < 2
        or not jax.dtypes.issubdtype(array.dtype, np.number)
        or array.dtype.kind in "cm"
        or not array.size
        or array.shape[0] <= max(array.shape[1], 32)
    ):
        return False
    first = np.asarray(array[:_SAMPLE]).reshape(-1, array.shape[1], int(np.prod(array.shape[2:])))[..., 0].astype(float)
    if not np.isfinite(first).all():
        return False
    across_runs, along_steps = _neighbour_correlation(first), _neighbour_correlation(first.T)
    few_steps = array.ndim > 2 and array.shape[1] < _FEW_STEPS and along_steps < _DEPENDENT
    return few_steps or across_runs > max(_DEPENDENT, 2 * along_steps)


def check_orientation(array: Array, name: str) -> None:
    if seems_steps_first(array):
        rest = ",series" * (array.ndim > 2)
        raise InputError(
            f"{name} has shape {array.shape}, which would be {array.shape[0]:,} runs of {array.shape[1]:,} steps, but "
            f"its first axis seems to count steps; state the axes with --axes steps,runs{rest} or runs,steps{rest}"
        )
