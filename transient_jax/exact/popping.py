"""Propp and Wilson's cycle popping: the root of a random spanning tree has the stationary law."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Scalar
from .._types import PyTree
from ..errors import InputError
from .halving import Successor


def pop_cycles(successor: Successor, rng: np.random.Generator, states: int) -> int:
    """Loop-erased walks join a tree, each visit becoming a root by chance; a second root halves that chance."""
    chance = 0.5
    while True:
        in_tree, pointer, roots = [False] * states, [0] * states, []
        for origin in range(states):
            state = origin
            while not in_tree[state]:
                if rng.random() < chance:
                    in_tree[state] = True
                    roots.append(state)
                else:
                    pointer[state] = successor(state)
                    state = pointer[state]
            if len(roots) > 1:
                break
            state = origin
            while not in_tree[state]:
                in_tree[state] = True
                state = pointer[state]
        else:
            return roots[0]
        chance /= 2


class Popping(NamedTuple):
    """The same algorithm as one loop, which `vmap` can run for many draws in step."""

    key: jax.Array
    in_tree: jax.Array
    pointer: jax.Array
    origin: jax.Array
    state: jax.Array
    joining: jax.Array  # following the pointers from the origin, not walking
    root: jax.Array  # -1 until there is one
    halvings: jax.Array
    steps: jax.Array


@partial(jax.jit, static_argnames=("step", "states"))
def popping_kernel(
    step: Callable[[PyTree, PyTree], PyTree], states: int, seed: Scalar, indices: jax.Array, limit: Scalar
) -> Popping:
    def going(walk: Popping) -> jax.Array:
        return ~walk.in_tree.all() & (walk.steps <= limit) & (walk.state >= 0) & (walk.state < states)

    def advance(walk: Popping) -> Popping:
        key, coin_key, step_key = jax.random.split(walk.key, 3)
        successor = jnp.asarray(step(step_key, walk.state))
        if successor.shape or jnp.issubdtype(successor.dtype, jnp.floating):
            raise InputError(f"step must return one integer state, not {successor.dtype} of shape {successor.shape}")
        here, arrived = jnp.arange(states) == walk.state, walk.in_tree[walk.state]
        heads = (
            jax.random.bits(coin_key, dtype=jnp.uint32) >> (32 - jnp.minimum(walk.halvings, 32)).astype(jnp.uint32) == 0
        )
        walking = ~arrived & ~walk.joining
        rooted, moves = walking & heads, walking & ~heads
        restart = rooted & (walk.root >= 0)
        pointer = jnp.where(here & moves, successor.astype(jnp.int32), walk.pointer)
        in_tree = (walk.in_tree | (here & (rooted | walk.joining))) & ~restart
        origin = jnp.where(restart | (arrived & walk.joining), in_tree.argmin().astype(jnp.int32), walk.origin)
        return Popping(
            key=key,
            in_tree=in_tree,
            pointer=pointer,
            origin=origin,
            state=jnp.where(arrived | restart, origin, jnp.where(rooted, walk.state, pointer[walk.state])),
            joining=walk.joining ^ arrived,
            root=jnp.where(restart, -1, jnp.where(rooted, walk.state, walk.root)),
            halvings=walk.halvings + restart,
            steps=walk.steps + moves,
        )

    def draw(index: jax.Array) -> Popping:
        zero, key = jnp.int32(0), jax.random.fold_in(jax.random.key(seed), index)
        empty = jnp.zeros(states, bool), jnp.zeros(states, jnp.int32)
        start = Popping(key, *empty, zero, zero, jnp.bool(False), zero - 1, zero + 1, zero)
        return jax.lax.while_loop(going, advance, start)

    return jax.vmap(draw)(indices)
