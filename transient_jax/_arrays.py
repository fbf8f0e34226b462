"""The few operations that NumPy and JAX spell differently.

Estimators and models are written once. Given JAX arrays they are traceable, for `jit` and `vmap`.
Given NumPy arrays they run at once and in double precision, whatever JAX's setting, and a new
length costs no compilation.
"""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any argument is a JAX array, otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def is_traced(*trees: Any) -> bool:
    """Whether values are unknown because the call is inside `jit` or `vmap`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def scatter_add(index: Any, weights: Any, size: int) -> Any:
    """Sum `weights` (None counts) by `index` along the last axis, ignoring indices outside [0, size)."""
    xp = namespace(index, weights)
    flat, total = _flat_index(xp, index, size)
    weights = None if weights is None else xp.broadcast_to(weights, index.shape).ravel()
    sums = np.bincount(flat, weights, total) if xp is np else jnp.bincount(flat, weights, length=total)
    return sums.reshape(*index.shape[:-1], size + 1)[..., :size]


def scatter_min(index: Any, values: Any, size: int) -> Any:
    """The least of `values` by `index` along the last axis; infinite where there is none."""
    xp = namespace(index, values)
    flat, total = _flat_index(xp, index, size)
    values = xp.broadcast_to(values, index.shape).ravel()
    least = xp.full(total, xp.inf)
    if xp is np:
        np.minimum.at(least, flat, values.astype(np.float64, copy=False))
    else:
        least = least.at[flat].min(values.astype(least.dtype))
    return least.reshape(*index.shape[:-1], size + 1)[..., :size]


def _flat_index(xp: Any, index: Any, size: int) -> tuple[Any, int]:
    rows = int(np.prod(index.shape[:-1]))
    index = index.astype(int)
    index = xp.where((index >= 0) & (index < size), index, size)
    if rows > 1:
        index = index.reshape(rows, -1) + (size + 1) * xp.arange(rows)[:, None]
    return index.ravel(), rows * (size + 1)


def reverse_cumsum(array: Any, axis: int = -1) -> Any:
    """Sums from each position to the end."""
    xp = namespace(array)
    return xp.flip(xp.cumsum(xp.flip(array, axis), axis), axis)
