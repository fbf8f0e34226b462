"""JAX arrays as padded runs, inside compiled code. There bad input cannot raise, so it becomes a status."""

from enum import IntEnum

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, namespace
from ..errors import InputError
from .checks import FEWEST_VALUES
from .padded import PaddedRuns


class Status(IntEnum):
    """Whether the input could be analysed. If several faults hold, the first is given."""

    OK = 0
    BAD_LENGTHS = 1
    """A length is not a whole number from 1 to the number of steps."""
    NOT_FINITE = 2
    """A value is NaN, infinite, or so large that sums would overflow: beyond 1e28 in single precision."""
    BAD_TIMES = 3
    """A time is not finite or goes back, the horizon is before the last time, or no time passes."""
    TOO_SHORT = 4
    """The median run has fewer than 16 values, or the longest is shorter than the `cycle`."""
    BAD_SETTINGS = 5
    """The edges do not increase, or the level, tolerance or precision is out of range, or `pi` is no law, or
    the `cycle` is shorter than two values."""
    OUTSIDE_STATES = 6
    """A value is not one of the `states`: a whole number from 0 up to, but not including, their number."""
    NOT_ONE_STEP = 7
    """The birth-death model was asked for, and a run moves by more than one state at a time."""
    TOO_LONG = 8
    """A summary was given 2^31 steps or more."""
    UNKNOWN_VERSION = 9
    """A summary was saved by a later release."""


def first_fault(faults: dict[Status, Scalar]) -> Scalar:
    """The `Status` of the first of these that holds."""
    order = sorted(faults)
    return namespace(*faults.values()).select([faults[fault] for fault in order], [int(fault) for fault in order], 0)


def is_sound(values: Array) -> Array:
    """Which values are finite, and small enough to be summed."""
    limit = min(1e-10 * float(np.finfo(values.dtype).max), 1e140)  # in 64 bits, they are squared too
    return namespace(values).abs(values) < limit


def _fitted(name: str, array: ArrayLike, shape: tuple[int, ...]) -> jax.Array:
    array = jnp.asarray(array)
    if array.shape != shape[len(shape) - array.ndim :]:
        raise InputError(f"{name} has shape {array.shape}, which does not fit {shape[0]} runs of these values")
    return jnp.broadcast_to(array, shape)


def _bounds(times: jax.Array, counts: jax.Array, horizon: ArrayLike | None) -> jax.Array:
    """Times elapsed from each run's first stamp, padded with its end."""
    elapsed = (times - times[:, :1]).astype(float)
    last = jnp.take_along_axis(elapsed, counts[:, None] - 1, axis=1)
    if horizon is None:
        end = last + last / jnp.maximum(counts[:, None] - 1, 1)
    else:
        end = (_fitted("horizon", horizon, counts.shape)[:, None] - times[:, :1]).astype(float)
    return jnp.where(jnp.arange(times.shape[1] + 1) < counts[:, None], jnp.pad(elapsed, ((0, 0), (0, 1))), end)


def from_arrays(
    values: Float[jax.Array, "runs steps"],
    times: ArrayLike | None,
    lengths: ArrayLike | None,
    horizon: ArrayLike | None,
) -> tuple[PaddedRuns, jax.Array, jax.Array]:
    """The runs, the earliest time stamp, and a `Status`. Bad runs are replaced by harmless ones.

    Raises:
        InputError: For faults of shape, which are known when the code is traced.
    """
    if horizon is not None and times is None:
        raise InputError("horizon applies only to values that are held between times")
    runs, steps = values.shape

    given = jnp.full(runs, steps) if lengths is None else _fitted("lengths", lengths, (runs,))
    counts = jnp.clip(given, 1, steps).astype(int)
    index = jnp.arange(max(steps, FEWEST_VALUES))
    if lengths is not None or steps < FEWEST_VALUES:
        values = jnp.take_along_axis(values, jnp.minimum(index, counts[:, None] - 1), axis=1)
    faults = {
        Status.BAD_LENGTHS: (counts != given).any(),
        Status.NOT_FINITE: ~is_sound(values).all(),
        Status.TOO_SHORT: jnp.sort(counts)[runs // 2] < FEWEST_VALUES,
    }
    bounds, starts, origin = None, None, jnp.zeros(())
    if times is not None:
        stamps = jnp.pad(_fitted("times", times, (runs, steps)), ((0, 0), (0, len(index) - steps)))
        bounds, origin = _bounds(stamps, counts, horizon), stamps[:, 0].min().astype(float)
        in_order = jnp.isfinite(bounds).all() & (jnp.diff(bounds, axis=1) >= 0).all() & (bounds[:, -1] > 0).all()
        faults[Status.BAD_TIMES] = ~in_order

    status = first_fault(faults)
    sound = status == int(Status.OK)
    if bounds is not None:
        bounds = jnp.where(sound, bounds, jnp.arange(len(index) + 1))
        starts = jnp.where(sound, (stamps[:, 0] - stamps[:, 0].min()).astype(float), 0) if runs > 1 else None
    padded = PaddedRuns(jnp.where(sound, values, 0), jnp.where(sound, counts, len(index)), bounds, starts)
    return padded, origin, status
