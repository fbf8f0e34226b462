"""What a run shows of each state.

`states` holds integer states from 0 to `size` - 1 along its last axis; leading axes are
replications. Pad unequal runs with -1. JAX arrays work under `jit` (with `size` static) and `vmap`.
NumPy arrays are summed in double precision, which runs of more than 2^24 values need.
"""

from jaxtyping import Float, Int

from .._backend.arrays import Array, namespace, scatter_add, scatter_min


def holding_times(
    states: Int[Array, "*runs n"], size: int, durations: Float[Array, "*runs n"] | None = None
) -> Float[Array, "*runs size"]:
    """Add up the time spent in each state.

    Args:
        states: Integers from 0, with the steps of a run along the last axis. Pad unequal runs with -1.
        size: The number of states. Under `jit` it must be static.
        durations: How long each step lasts; by default one unit.

    Returns:
        That time, for each run and state.
    """
    return 1.0 * scatter_add(states, durations, size)


def shares(
    states: Int[Array, "*runs n"], size: int, durations: Float[Array, "*runs n"] | None = None
) -> Float[Array, "*runs size"]:
    """Find the share of time spent in each state: the occupancy π_t.

    Args:
        states: Integers from 0, with the steps of a run along the last axis. Pad unequal runs with -1.
        size: The number of states. Under `jit` it must be static.
        durations: How long each step lasts; by default one unit.

    Returns:
        For each run, shares that sum to 1.

    >>> import jax.numpy as jnp
    >>> shares(jnp.array([[0, 1, 1, 2], [2, 2, -1, -1]]), 3).tolist()
    [[0.25, 0.5, 0.25], [0.0, 0.0, 1.0]]
    """
    held = holding_times(states, size, durations)
    return held / held.sum(axis=-1, keepdims=True)


def transition_counts(states: Int[Array, "*runs n"], size: int) -> Int[Array, "*runs size size"]:
    """Count the moves between states.

    Args:
        states: Integers from 0, with the steps of a run along the last axis. Pad unequal runs with -1.
        size: The number of states. Under `jit` it must be static.

    Returns:
        For each run, how often the state of the row was followed by that of the column.
    """
    xp = namespace(states)
    inside = (states >= 0) & (states < size)
    pairs = xp.where(inside[..., :-1] & inside[..., 1:], states[..., :-1].astype(int) * size + states[..., 1:], -1)
    return scatter_add(pairs, None, size * size).reshape(*states.shape[:-1], size, size)


def first_visits(
    states: Int[Array, "*runs n"], size: int, times: Float[Array, "*runs n"] | None = None
) -> Float[Array, "*runs size"]:
    """Find when each state is first entered.

    Args:
        states: Integers from 0, with the steps of a run along the last axis. Pad unequal runs with -1.
        size: The number of states. Under `jit` it must be static.
        times: When each step begins; by default its position.

    Returns:
        That time, for each run and state; infinite if it never is.
    """
    return scatter_min(states, namespace(states).arange(states.shape[-1]) if times is None else times, size)


def first_crossings(visits: Float[Array, "*runs size"]) -> Float[Array, "*runs size"]:
    """Find when each of a row of ordered cells is first entered or jumped over.

    A real-valued path does not hit a level, it crosses it. It has reached a cell once it has been both at or below it
    and at or above it.

    Args:
        visits: From `first_visits`.

    Returns:
        Those times, in the same shape.
    """
    xp = namespace(visits)
    below = xp.minimum.accumulate(visits, axis=-1)
    above = xp.minimum.accumulate(visits[..., ::-1], axis=-1)[..., ::-1]
    return xp.maximum(below, above)
