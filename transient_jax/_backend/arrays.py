"""The few operations that NumPy and JAX spell differently.

Estimators and models are written once. Given JAX arrays they are traceable, for `jit` and `vmap`.
Given NumPy arrays they run at once, with double precision whatever JAX's setting, and a new
length costs no compilation. Given `Batched` arrays they do the same for many series at a time.
"""

from collections.abc import Callable
from functools import reduce, wraps
from itertools import accumulate
from operator import iadd
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from . import batched
from .batched import Batched, each_member

Array: TypeAlias = jax.Array | np.ndarray
Scalar: TypeAlias = Any  # a Python number, or an array of no dimensions of either kind

STATIC = {"static": True}  # marks a field of a dataclass that fixes shapes or branches, and so is not traced
TINY = 1e-30  # keeps a ratio or a logarithm finite, and is still a normal number in single precision
_SHORT_TABLE = 40  # up to here, comparing with every entry beats a binary search
_HOST_TYPES = (np.ndarray, np.generic, int, float)

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def own_settings(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Trace `function` with full-precision products and the usual promotion of shapes and types, whatever is set.

    By default recent GPUs multiply matrices with 10 bits of mantissa, which is too few for times and counts.
    The settings belong to the calling thread, and are restored on return.
    """

    @wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with (
            jax.default_matmul_precision("highest"),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
        ):
            return function(*arguments, **keywords)

    return wrapped


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any argument is a JAX array, its like if any is `Batched`, and otherwise `numpy`."""
    for array in arrays:
        # The other types are ruled out first, because the test for a JAX array is slow.
        if isinstance(array, Batched):
            return batched.numpy
        if not isinstance(array, _HOST_TYPES) and isinstance(array, jax.Array):
            return jnp
    return np


def special_functions(*arrays: Any) -> Any:
    """`jax.scipy.special` if any argument is a JAX array, otherwise `scipy.special`."""
    if namespace(*arrays) is jnp:
        return jax.scipy.special
    from scipy import special

    return special


def is_traced(*trees: Any) -> bool:
    """Whether values are unknown because the call is inside `jit` or `vmap`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


@own_settings
def scatter_add(index: Any, weights: Any, size: int) -> Any:
    """Sum `weights` (None counts) by `index` along the last axis, ignoring indices outside [0, size)."""
    xp = namespace(index, weights)
    if xp is batched.numpy:
        return batched.with_members_first(scatter_add, index, weights, size=size)
    flat, total = _flat_index(xp, index, size)
    weights = None if weights is None else xp.broadcast_to(weights, index.shape).ravel()
    sums = np.bincount(flat, weights, total) if xp is np else jnp.bincount(flat, weights, length=total)
    return sums.reshape(*index.shape[:-1], size + 1)[..., :size]


@own_settings
def scatter_min(index: Any, values: Any, size: int) -> Any:
    """The least of `values` by `index` along the last axis; infinite where there is none."""
    xp = namespace(index, values)
    if xp is batched.numpy:
        return batched.with_members_first(scatter_min, index, values, size=size)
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
    index = xp.asarray(index, int)
    # On the host, checking is much cheaper than the copy that it usually saves.
    if xp is not np or index.min(initial=0) < 0 or index.max(initial=0) > size:
        index = xp.where((index >= 0) & (index < size), index, size)
    if rows > 1:
        index = index.reshape(rows, -1) + (size + 1) * xp.arange(rows)[:, None]
    return index.ravel(), rows * (size + 1)


def reverse_cumsum(array: Any, axis: int = -1) -> Any:
    """Sums from each position to the end."""
    if isinstance(array, jax.Array):
        return jax.lax.cumsum(array, axis % array.ndim, reverse=True)
    if isinstance(array, Batched):
        return Batched(reverse_cumsum(array.data, axis + (axis >= 0)))
    return np.flip(np.cumsum(np.flip(array, axis), axis), axis)


def row_sums(array: Any) -> Any:
    """Along the last axis. NumPy's own sum is slow if that is short, and a product is not."""
    return array.sum(axis=-1) if namespace(array) is jnp else array @ np.ones(array.shape[-1])


def running_maximum(array: Any, axis: int = -1) -> Any:
    """The greatest entry so far."""
    if isinstance(array, jax.Array):
        return jax.lax.cummax(array, axis % array.ndim)
    return np.maximum.accumulate(array, axis=axis)


def count_below(entries: Any, values: Any, side: str = "left") -> Any:
    """How many of a few `entries` lie below each value. Written out, this compiles to a single pass over the values."""
    passed = (values > entry if side == "left" else values >= entry for entry in entries)
    return reduce(iadd, (one.astype(np.int8) for one in passed)).astype(int)


def search(table: Any, values: Any, side: str = "left") -> Any:
    """`searchsorted` in an increasing table."""
    if namespace(table, values) is np:
        return table.searchsorted(values, side)
    if len(table) <= _SHORT_TABLE < getattr(values, "size", 1):
        return count_below(table, values, side)
    if namespace(table, values) is batched.numpy:
        return each_member(np.ndarray.searchsorted, table, values, side)
    few = min(len(table), np.size(values)) <= _SHORT_TABLE
    return jnp.searchsorted(table, values, side, method="compare_all" if few else "scan")


def pick(weights: Any, uniform: Any) -> Any:
    """Invert the distribution function of `weights` (the last axis) at `uniform`, from 0 to 1 inclusive."""
    xp = namespace(weights, uniform)
    if xp is not jnp and weights.shape[-1] <= _SHORT_TABLE:
        ends = list(accumulate(weights[..., column] for column in range(weights.shape[-1])))
        return count_below(ends, xp.maximum(uniform, TINY) * ends[-1])
    # Masking keeps rounding in the cumulative sum from choosing an entry of no weight.
    cumulative = xp.where(weights > 0, xp.cumsum(weights, axis=-1), -1)
    return xp.argmax(cumulative >= xp.expand_dims(uniform, -1) * cumulative.max(axis=-1, keepdims=True), axis=-1)


def first_greatest(array: Any) -> Any:
    """`argmax` along the last axis. XLA's own takes seven times as long on a CPU as these two reductions.

    XLA may compute the array twice and round it differently, so it must come from no difference of large numbers.
    """
    if namespace(array) is not jnp:
        return array.argmax(axis=-1)
    size, greatest = array.shape[-1], array.max(axis=-1, keepdims=True)
    near = array >= greatest - 16 * np.finfo(array.dtype).eps * abs(greatest)
    return jnp.where(near, np.arange(size, dtype=np.float32), size).min(axis=-1).astype(int) % size


def sort(values: Any) -> Any:
    """Finite floats, in increasing order. XLA sorts integers much faster, so it sorts ones that have the same order."""
    if namespace(values) is not jnp or not jnp.issubdtype(values.dtype, jnp.floating):
        return namespace(values).sort(values)
    integer = np.dtype(f"i{values.dtype.itemsize}")

    def mirrored(bits: jax.Array) -> jax.Array:
        return jnp.where(bits < 0, bits ^ np.iinfo(integer).max, bits)

    return mirrored(jnp.sort(mirrored(values.view(integer)), stable=False)).view(values.dtype)


def ranks(values: Any) -> Any:
    """The position that each of the values would have if they were sorted."""
    xp = namespace(values)
    order = xp.argsort(values)
    if xp is not jnp:
        return order.argsort()
    return jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype), unique_indices=True)


def ratio(numerator: Any, denominator: Any) -> Any:
    """The quotient, or 0 where the denominator is 0."""
    xp, plain = namespace(numerator, denominator), denominator.data if type(denominator) is Batched else denominator
    # `np.all` would take longer than the division.
    if xp is not jnp and (np.count_nonzero(plain) == plain.size if isinstance(plain, np.ndarray) else plain):
        return numerator / denominator
    return xp.where(denominator == 0, 0, numerator / xp.where(denominator == 0, 1, denominator))


def unit_scale(array: Any) -> tuple[Any, Scalar]:
    """The array over its largest magnitude, and that magnitude. Squares of the result cannot overflow."""
    scale = abs(array).max()
    return ratio(array, scale), scale


def beyond_rounding(difference: Scalar, sums: Any) -> Scalar:
    """Whether a `difference` between these `sums` is more than their rounding could make it."""
    return difference > 500 * np.finfo(sums.dtype).eps * abs(sums).max()


def over_greatest(log_weights: Any) -> tuple[Any, Scalar]:
    """exp(`log_weights`) over the greatest of them, and the logarithm of that."""
    xp, greatest = namespace(log_weights), log_weights.max()
    # The floor changes nothing that matters, and avoids subnormal numbers, which are slow.
    relative = xp.maximum(log_weights, greatest - 50)
    relative -= greatest
    return xp.exp(relative), greatest


def normalised(log_weights: Any) -> tuple[Any, Scalar]:
    """Probabilities in proportion to exp(`log_weights`) over the whole array, and the logarithm of the total weight."""
    weights, log_greatest = over_greatest(log_weights)
    total = weights.sum()
    weights *= 1 / total
    return weights, log_greatest + namespace(total).log(total)


def power_of_2_above(number: Scalar) -> Scalar:
    """The least power of 2 that is at least this positive number, or falls short of it only by rounding."""
    xp = namespace(number)
    return xp.ldexp(xp.ones_like(number), xp.frexp(number * (1 - 1e-7))[1])


def midpoints(count: int) -> np.ndarray:
    """Evenly spaced probabilities, which stand in for uniform draws where a result should depend on no seed."""
    return (np.arange(count) + 0.5) / count


def scattered(count: int) -> np.ndarray:
    """Multiples of the golden ratio modulo 1: they cover (0, 1) evenly, and keep step with no cycle."""
    return (np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2) % 1
