"""The leaves of a pytree as one array, with an entry for each series."""

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.sharding import whole
from .._types import PyTree
from ..errors import InputError
from ..trace.trees import is_key


def leaf_name(name: str) -> str:
    return repr(name) if name else "values"


def series_names(arrays: dict[str, PyTree], leading: int) -> list[str]:
    """Those that `tj.analyze` gives to the entries that lie beyond the `leading` axes, such as "b[1, 0]"."""
    return [
        f"{name or 'values'}[{', '.join(map(str, index))}]" if index else name
        for name, array in arrays.items()
        for index in np.ndindex(array.shape[leading:])
    ]


def real_array(name: str, leaf: PyTree) -> jax.Array:
    if is_key(leaf):
        raise InputError(f"{leaf_name(name)} is a random key, and no series; leave it out of the tree")
    try:
        array = jnp.asarray(leaf)
    except (TypeError, ValueError) as error:
        raise InputError(f"{leaf_name(name)} must be an array of real numbers or booleans ({error})") from error
    if jnp.iscomplexobj(array):
        raise InputError(f"{leaf_name(name)} must be real numbers or booleans, not {array.dtype}")
    return whole(array).astype(float)


def side_by_side(arrays: dict[str, jax.Array], leading: int) -> jax.Array:
    """Arrays that agree in their `leading` axes, joined along one last axis that holds all their other entries."""
    if not arrays or not any(array.size for array in arrays.values()):
        raise InputError("values is empty")
    first = next(iter(arrays))
    shape = arrays[first].shape[:leading]
    for name, array in arrays.items():
        if array.shape[:leading] != shape or array.ndim < leading:
            raise InputError(
                f"every leaf needs the same runs and steps, but {leaf_name(first)} has shape {arrays[first].shape} and "
                f"{leaf_name(name)} has {array.shape}; check axes, or leave that leaf out"
            )
    return jnp.concatenate([array.reshape(*shape, -1) for array in arrays.values()], axis=-1)
