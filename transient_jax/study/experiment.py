"""From the arguments of a study to what its kernel needs."""

from contextlib import suppress
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._backend.arrays import Array
from .._types import PyTree
from ..errors import InputError, check_number
from ..processes import Process
from ..processes.base import float_array
from ..processes.birth_death import OneStepProcess
from ..processes.checks import starting_states
from ..processes.finite import FiniteChain

_DENSE_STATES = 32


def stack_starts(process: Process, starts: PyTree) -> tuple[PyTree, list[PyTree]]:
    """The starting states along a new first axis, and a label for each."""
    starts = (
        list(starts) if isinstance(starts, list | range) or (hasattr(starts, "shape") and starts.shape) else [starts]
    )
    if not starts:
        raise InputError("starts is empty")
    states = [starting_states(process, start, 1, None)[0] for start in starts]
    if len({jax.tree.structure(state) for state in states}) > 1:
        raise InputError("all the starts must have the same structure")
    scalars = all(np.isscalar(start) or getattr(start, "shape", None) == () for start in starts)
    labels = (
        np.array(starts).tolist()
        if scalars
        else [str(jax.tree.map(lambda x: np.asarray(x).tolist(), s)) for s in starts]
    )
    if len(set(labels)) < len(labels):
        raise InputError(f"starts must differ from each other: {labels}")
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *states), labels


def model_for(process: Process, size: int, edges: Array | None) -> str:
    """A study knows its process, so it need not test whether a Markov model fits."""
    if edges is None and isinstance(process, OneStepProcess):
        return "birth_death"
    if edges is None and isinstance(process, FiniteChain) and process.states == size <= _DENSE_STATES:
        return "chain"
    return "block_bootstrap"


def known_truth(
    process: Any, size: int, edges: Array | None, pi: ArrayLike | None, mean: float | None
) -> tuple[np.ndarray, float]:
    """π on the cells and outside them, and the mean: as given, or from the process, or else NaN."""
    with suppress(InputError):  # raised by a process that has no stationary law
        if mean is None and hasattr(process, "stationary_mean"):
            found = process.stationary_mean()
            mean = found if np.isfinite(found) else None
        if pi is None and edges is None and hasattr(process, "stationary_law"):
            pi = process.stationary_law(size)
        elif pi is None and edges is not None and hasattr(process, "stationary_cdf"):
            pi = np.diff(process.stationary_cdf(edges), prepend=0, append=1)
    mean = np.nan if mean is None else check_number("mean", mean)
    if pi is None:
        return np.full(size + 1, np.nan), mean
    pi = float_array("pi", pi, low=0)
    if pi.shape != (size,) or pi.sum() > 1 + 1e-6:
        raise InputError(f"pi must have {size} entries that sum to at most 1")
    return np.append(pi, max(1 - pi.sum(), 0)), mean
