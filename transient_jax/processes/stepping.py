"""The compiled core of every simulation: blocks of steps, folded into a summary of fixed size."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Shaped

from .._backend.arrays import Scalar
from .._backend.control import flattened, in_any_member, select, shaped_like
from .._backend.sum import Sum
from .._types import PyTree
from .base import Process

STEPS = 256  # in a block; random streams depend on it, so it is part of the checkpoint format
Summary = TypeVar("Summary")


def root_key(seed: Scalar) -> jax.Array:
    # Philox is several times faster than JAX's default generator on a CPU.
    return jax.random.key(jnp.asarray(seed, jnp.uint32), impl="philox4x32")


def replication_key(seed: Scalar, index: Scalar) -> jax.Array:
    """A replication's randomness depends on the seed and its index alone."""
    return jax.random.fold_in(root_key(seed), index)


class Block(NamedTuple):
    """Steps past the horizon have no holding time."""

    values: Shaped[jax.Array, " steps"]
    begins: Float[jax.Array, " steps"]
    holding: Float[jax.Array, " steps"]
    inside: Bool[jax.Array, " steps"]  # the step begins before the horizon


class Progress(NamedTuple):
    events: jax.Array
    finished: jax.Array  # the horizon was reached
    valid: jax.Array  # every value was finite and every holding time non-negative


def run_block(
    process: Process, key: jax.Array, index: Scalar, state: PyTree
) -> tuple[PyTree, PyTree, jax.Array, jax.Array]:
    """The state after block number `index`, and each step's value, start within the block, and holding time."""

    def advance(carry: tuple[PyTree, jax.Array], noise: PyTree) -> tuple[PyTree, PyTree]:
        state, clock = carry
        following, holding = process.step(state, noise)
        if process.interval is not None:
            return (following, clock), (_observed(process, state), None, None)
        holding = jnp.asarray(holding, clock.dtype)
        return (following, clock + holding), (_observed(process, state), clock, holding)

    noise = process.noise(jax.random.fold_in(key, index), STEPS)
    (state, _), (values, begins, holding) = jax.lax.scan(advance, (state, jnp.zeros(())), noise)
    if process.interval is not None:
        begins, holding = jnp.arange(STEPS, dtype=float), jnp.ones(STEPS)
    return state, values, begins, holding


class Cursor(NamedTuple):
    """Where a run stands in its stream of random numbers."""

    state: PyTree
    steps: Scalar  # that are complete
    spent: Scalar  # of the present state's stay, if a pause fell within it


def run_part_of_block(
    process: Process, key: jax.Array, cursor: Cursor, room: Scalar
) -> tuple[Cursor, PyTree, Any, Any]:
    """Go on for at most the time `room`, and at most to the end of the block. Pauses do not change the path.

    Also returned are the block's values and stays, and how many of them count. The steps that were complete before
    come first, with no length. In steps of 1 the rest of a block is skipped after a pause, and there are no stays.
    """
    whole_steps = process.interval == 1
    slack = (process.interval or 0) / 2  # so that rounding never splits a step of fixed length
    index, done = jnp.divmod(cursor.steps + whole_steps * (STEPS - 1), STEPS)

    def advance(carry: tuple[Cursor, Any], given: PyTree) -> tuple[tuple[Cursor, Any], PyTree]:
        (state, steps, spent), clock = carry
        position, noise = given
        following, holding = process.step(state, noise)
        if whole_steps:
            return (Cursor(select(position < room, following, state), steps, spent), clock), (
                _observed(process, state),
                None,
            )
        stay = jnp.asarray(process.interval or holding, clock.dtype) - spent
        due = (position >= done) & (clock + slack < room)
        # A stay that is not a number ends at once, so that the summary sees it.
        ends = due & ~(clock + stay > room + slack)
        stay = jnp.where(ends, stay, jnp.where(due, room - clock, 0))
        cursor = Cursor(select(ends, following, state), steps + ends, jnp.where(ends, 0, spent + stay))
        return (cursor, jnp.where(due & ~ends, room, clock + stay)), (_observed(process, state), (stay, due))

    noise = process.noise(jax.random.fold_in(key, index), STEPS)
    (moved, _), (values, timing) = jax.lax.scan(advance, (cursor, jnp.zeros(())), (jnp.arange(STEPS), noise))
    if whole_steps:
        taken = jnp.minimum(room, STEPS).astype(jnp.int32)
        return moved._replace(steps=jnp.where(taken > 0, STEPS * index + taken, cursor.steps)), values, None, None
    return moved, values, timing[0], jnp.where(room > 0, done + timing[1].sum(dtype=jnp.int32), 0)


def _observed(process: Process, state: PyTree) -> PyTree:
    values = jax.tree.map(jnp.asarray, process.observe(state))
    return jax.tree.map(lambda value: value.astype(jnp.int32) if value.dtype == bool else value, values)


def fold(
    process: Process,
    key: jax.Array,
    state: PyTree,
    horizon: Sum,
    max_events: Scalar,
    update: Callable[[Summary, Block], Summary],
    summary: Summary,
) -> tuple[Summary, Progress]:
    """Run to the horizon (in steps, for discrete time), passing each block to `update`.

    Under `vmap`, a run that has ended gets blocks with no step inside, which `update` must ignore. That spares a copy
    of the whole summary at each block.
    """

    def going(progress: Progress) -> jax.Array:
        return ~progress.finished & progress.valid & (progress.events < max_events)

    def one_block(carry: PyTree) -> PyTree:
        index, state, left, flat, progress = carry
        following, values, begins, holding = run_block(process, key, index, state)
        room = left.value - begins
        allowed = going(progress) & (jnp.arange(STEPS) < max_events - progress.events)
        inside = (room > 0) & allowed
        valid = (~inside | ((holding >= 0) & jnp.isfinite(values))).all()
        elapsed = (horizon.high - left.high) + (horizon.low - left.low)
        held = jnp.where(inside, jnp.minimum(holding, room), 0)
        flat = flattened(update(shaped_like(summary, flat), Block(values, elapsed + begins, held, inside)))
        spent = jnp.minimum(begins[-1] + holding[-1], 2 * left.value)
        events = progress.events + inside.sum(dtype=jnp.int32)
        finished = (inside & (holding >= room)).any() | (allowed & (room <= 0)).any()
        onward = following, left.plus(-spent), Progress(events, finished & valid, valid)
        state, left, progress = select(going(progress), onward, (state, left, progress))
        return index + 1, state, left, flat, progress

    fresh = Progress(jnp.int32(0), jnp.bool(False), jnp.bool(True))
    start = jnp.int32(0), state, horizon, flattened(summary), fresh
    *_, flat, progress = jax.lax.while_loop(lambda carry: in_any_member(going(carry[-1])), one_block, start)
    return shaped_like(summary, flat), progress
