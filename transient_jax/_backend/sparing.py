"""Costly work that only some members of a batch need.

Under `vmap` a `cond` on a batched value runs both sides for every member, so one series that needs a search makes a
thousand pay for it. Here, on a CPU, the members that need it are gathered, and only they are worked on.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from .._types import PyTree
from .arrays import Array, Scalar, namespace, own_settings
from .batched import Batched, as_batched, members_of
from .control import entry, repeat_while, select, when

Outcome = TypeVar("Outcome")
_CHUNK = 32  # members, whose tables stay in a CPU's cache


def if_needed(needed: Scalar, function: Callable[..., Outcome], arguments: tuple, otherwise: Outcome) -> Outcome:
    """`function(*arguments) if needed else otherwise`. The function must be a plain one, which closes over nothing."""
    xp = namespace(needed, *jax.tree.leaves(arguments))
    if xp is np:
        return function(*arguments) if needed else otherwise
    if xp is not jnp:
        return _on_numpy(as_batched(needed).data, function, arguments, otherwise)
    batch = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (needed, arguments, otherwise))
    return entry(_compiled(function)(*batch), 0)


def _on_numpy(needed: Bool[np.ndarray, " members"], function: Callable, arguments: tuple, otherwise: PyTree) -> PyTree:
    if needed.all() or not needed.any():
        return function(*arguments) if needed.any() else otherwise
    found = function(*jax.tree.map(lambda leaf: members_of(leaf, needed), arguments))
    places = np.cumsum(needed) - 1
    return select(Batched(needed), jax.tree.map(lambda leaf: members_of(leaf, places), found), otherwise)


def _in_chunks(function: Callable, needed: Bool[Array, " members"], arguments: tuple, otherwise: PyTree) -> PyTree:
    def next_chunk(state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        waiting, outcomes = state
        (chunk,) = jnp.nonzero(waiting, size=_CHUNK, fill_value=len(needed))
        found = jax.vmap(function)(*entry(arguments, jnp.minimum(chunk, len(needed) - 1)))

        def stored(old: Array, new: Scalar) -> jax.Array:
            return jnp.asarray(old).at[chunk].set(jnp.asarray(new, old.dtype), mode="drop")

        return stored(waiting, False), jax.tree.map(stored, outcomes, found)

    return repeat_while(lambda state: state[0].any(), next_chunk, (needed, otherwise))[1]


def _all_at_once(function: Callable, needed: Bool[Array, " members"], arguments: tuple, otherwise: PyTree) -> PyTree:
    def compute() -> PyTree:
        found = jax.tree.map(lambda new, old: new.astype(old.dtype), jax.vmap(function)(*arguments), otherwise)
        return jax.vmap(select)(needed, found, otherwise)

    return when(needed.any(), compute, otherwise)


@cache
def _compiled(function: Callable) -> Callable:
    """For arguments with a first axis of members. Each `vmap` around it adds its own members to that axis."""
    traced = jax.jit(function)

    @jax.custom_batching.custom_vmap
    @own_settings
    def for_members(needed: Bool[Array, " members"], arguments: tuple, otherwise: PyTree) -> PyTree:
        gathered, whole = (partial(way, traced, needed, arguments, otherwise) for way in (_in_chunks, _all_at_once))
        # An accelerator is best kept full, and gathering would undo the sharding of a batch over several devices.
        if len(needed) <= _CHUNK or jax.device_count() > 1:
            return whole()
        return jax.lax.platform_dependent(cpu=gathered, default=whole)

    @for_members.def_vmap
    def with_more_members(size: int, batched: PyTree, *inputs: PyTree) -> tuple[PyTree, PyTree]:
        def flat(leaf: jax.Array, has_axis: bool) -> jax.Array:
            whole = leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return whole.reshape(-1, *whole.shape[2:])

        outcomes = for_members(*jax.tree.map(flat, inputs, tuple(batched)))
        outcomes = jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), outcomes)
        return outcomes, jax.tree.map(lambda _: True, outcomes)

    return for_members
