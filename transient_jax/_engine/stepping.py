"""The stepper: blocks of a process's steps, which can pause anywhere and go on along the same path.

Block number b of a run draws its noise from the run's key and b alone. So a `Cursor` is all that a run needs to resume.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from .._backend.arrays import Array, Scalar
from .._backend.control import entry, flattened, in_any_member, select, shaped_like
from .._backend.sum import Sum
from .._types import PyTree
from ..processes import Process

STEPS = 256  # in a block; random streams depend on it, so it is part of the checkpoint format
# On an accelerator the host launches a kernel or more for each turn of a loop, which costs more than a cheap step.
_MOST_UNROLLED = 32  # steps in one turn
_UNROLLED_LINES = 4096  # of their traced program, which bounds the time to compile them

Recorder: TypeAlias = Callable[[Process, PyTree, PyTree], PyTree]  # of the process, its state, and the next state
Tally = TypeVar("Tally")


def root_key(seed: Scalar) -> jax.Array:
    # Philox is several times faster than JAX's default generator on a CPU.
    return jax.random.key(jnp.asarray(seed, jnp.uint32), impl="philox4x32")


def replication_key(seed: Scalar, index: Scalar) -> jax.Array:
    """A replication's randomness depends on the seed and its index alone."""
    return jax.random.fold_in(root_key(seed), index)


def observed(process: Process, state: PyTree, following: PyTree) -> PyTree:
    """The usual recorder."""
    values = jax.tree.map(jnp.asarray, process.observe(state))
    return jax.tree.map(lambda value: value.astype(jnp.int32) if value.dtype == bool else value, values)


def nothing(process: Process, state: PyTree, following: PyTree) -> None:
    """The recorder for a run of which only the last state is wanted."""


class Cursor(NamedTuple):
    """Where a run stands in its stream of random numbers."""

    state: PyTree
    steps: Scalar  # that are complete
    spent: Scalar  # of the present state's stay, if a pause fell within it


def _scan_block(
    process: Process, key: jax.Array, block: Scalar, turn: Callable[[PyTree, PyTree], PyTree], carry: PyTree, size: int
) -> PyTree:
    """The one scan over a process's steps. `turn` is given the carry, and a step's position and noise."""
    steps = jnp.arange(size, dtype=jnp.int32), process.noise(jax.random.fold_in(key, block), size)
    turn = jax.jit(turn)  # so that it is traced once
    lines = str(turn.trace(carry, entry(steps, 0)).jaxpr).count("\n") + 1
    unrolled = min(1 << max(_UNROLLED_LINES // lines, 1).bit_length() - 1, _MOST_UNROLLED)
    scan = partial(jax.lax.scan, turn)
    return jax.lax.platform_dependent(carry, steps, cpu=scan, default=partial(scan, unroll=unrolled))


def take_steps(
    process: Process,
    key: jax.Array,
    block: Scalar,
    state: PyTree,
    record: Recorder = observed,
    count: Scalar | None = None,
    size: int = STEPS,
) -> tuple[PyTree, PyTree, Float[jax.Array, " steps"]]:
    """The state after the first `count` steps of a block, by default all; and each step's record and holding time."""

    def turn(state: PyTree, step: PyTree) -> tuple[PyTree, PyTree]:
        position, noise = step
        following, holding = process.step(state, noise)
        kept = following if count is None else select(position < count, following, state)
        return kept, (record(process, state, following), holding)

    state, (records, holding) = _scan_block(process, key, block, turn, state, size)
    return state, records, holding


class Block(NamedTuple):
    """What some runs did in one block. Runs that count steps share one clock, on which each step lasts 1."""

    records: PyTree  # of shape (steps, runs, …). A step that is not `due` repeats the last that was.
    begins: Float[Array, "steps clocks"]  # from the start of the block
    stays: Float[Array, "steps clocks"]  # 0 outside the part that is `due`
    due: Bool[Array, "steps clocks"]  # False for steps that were complete before, and for those after a pause
    resumed: Bool[Array, "steps clocks"]  # the step was begun before a pause


def _by_steps(
    process: Process, keys: jax.Array, before: "Progress", room: Float[Array, " 1"], most: Array, record: Recorder
) -> tuple[Cursor, Block, Array]:
    """After a pause within a block, the rest of that block is skipped."""
    cursors = before.cursors
    block = -(-cursors.steps[0] // STEPS)
    count = jnp.clip(jnp.minimum(room[0], most[0] - cursors.steps[0]), 0, STEPS).astype(jnp.int32)

    def turn(carry: tuple[PyTree, PyTree], step: PyTree) -> PyTree:
        position, noise = step
        following = process.step(carry[0], noise)[0]
        carry = select(position < count, (following, record(process, carry[0], following)), carry)
        return carry, carry[1]

    def one(key: jax.Array, state: PyTree, last: PyTree) -> PyTree:
        return _scan_block(process, key, block, turn, (state, last), STEPS)

    (states, _), records = jax.vmap(one, out_axes=(0, 1))(keys, cursors.state, before.last)
    moved = cursors._replace(state=states, steps=jnp.where(count > 0, STEPS * block + count, cursors.steps))
    position = jnp.arange(STEPS, dtype=float)[:, None]
    due = position < count
    return moved, Block(records, position, due.astype(float), due, jnp.zeros_like(due)), count.astype(float)[None]


def _by_time(
    process: Process, keys: jax.Array, before: "Progress", room: Float[Array, " runs"], most: Array, record: Recorder
) -> tuple[Cursor, Block, Array]:
    """A pause may fall within a stay, and does not change the path."""
    slack = (process.interval or 0) / 2  # so that rounding never splits a step of fixed length

    def one(key: jax.Array, cursor: Cursor, last: PyTree, room: Scalar, most: Scalar) -> PyTree:
        block, done = jnp.divmod(cursor.steps, STEPS)

        def turn(carry: tuple[Cursor, Scalar, PyTree], step: PyTree) -> PyTree:
            (state, steps, spent), clock, last = carry
            position, noise = step
            following, holding = process.step(state, noise)
            stay = jnp.asarray(process.interval or holding, clock.dtype) - spent
            due = (position >= done) & (clock + slack < room) & (steps < most)
            # A stay that is not a number ends at once, so that it is seen.
            ends = due & ~(clock + stay > room + slack)
            stay = jnp.where(ends, stay, jnp.where(due, room - clock, 0))
            moved = Cursor(select(ends, following, state), steps + ends, jnp.where(ends, 0, spent + stay))
            later = jnp.where(due & ~ends, room, clock + stay)
            last = select(due, record(process, state, following), last)
            return (moved, later, last), Block(last, clock, stay, due, due & (spent > 0))

        return _scan_block(process, key, block, turn, (cursor, jnp.zeros(()), last), STEPS)

    (moved, taken, _), block = jax.vmap(one, out_axes=(0, 1))(keys, before.cursors, before.last, room, most)
    return moved, block, taken


class Progress(NamedTuple):
    cursors: Cursor  # of each run
    last: PyTree  # its latest record
    left: Sum  # the time still to go on each clock
    valid: Bool[Array, ""]  # no holding time was negative or NaN, and the tally found no fault

    @property
    def events(self) -> Int[Array, " runs"]:
        """With a step that is begun."""
        return self.cursors.steps + (self.cursors.spent > 0)

    @property
    def finished(self) -> Bool[Array, ""]:
        return self.valid & (self.left.value <= 0).all()


def run_until_paused(
    process: Process,
    keys: jax.Array,
    cursors: Cursor,
    last: PyTree,
    left: Sum,
    most_steps: Int[Array, " runs"],
    add: Callable[[Tally, Block, Sum], tuple[Tally, Scalar]],
    tally: Tally,
    *,
    timed: bool,
    record: Recorder = observed,
) -> tuple[Tally, Progress]:
    """Run on until no time is `left`, a run has taken its `most_steps`, or there is a fault.

    Under `vmap`, runs that have ended get blocks with no step due, which `add` must ignore. That spares a copy of the
    whole tally at each block.

    Args:
        process: What to simulate.
        keys: Of each run.
        cursors: Where each stands.
        last: The latest record of each; for a new run, any of that form.
        left: For each run if `timed`. Otherwise one number of steps for all.
        most_steps: For each run, counted from its start.
        add: Takes the tally, a block and the time left before it. Gives the new tally, and whether the block is sound.
        tally: So far.
        timed: Whether a step lasts its holding time, or 1.
        record: What to keep of each step.
    """
    slack = timed * (process.interval or 0) / 2

    def room(progress: Progress) -> Array:
        allowed = (progress.cursors.steps < most_steps)[: len(left.high)]
        return jnp.where(progress.valid & allowed, progress.left.value, 0)

    def without_crumbs(left: Sum, over: Array) -> Sum:
        return select(over | (left.value <= slack), Sum.zeros(len(left.high)), left)

    def one_block(carry: tuple[Tally, Progress]) -> tuple[Tally, Progress]:
        flat, progress = carry
        allowed = room(progress)
        moved, block, taken = (_by_time if timed else _by_steps)(process, keys, progress, allowed, most_steps, record)
        added, sound = add(shaped_like(tally, flat), block, progress.left)
        still_left = without_crumbs(progress.left.plus(-taken), (allowed > 0) & (taken >= allowed))
        return flattened(added), Progress(
            moved, entry(block.records, -1), still_left, progress.valid & sound & (block.stays >= 0).all()
        )

    start = Progress(cursors, last, without_crumbs(left, jnp.zeros(len(left.high), bool)), jnp.asarray(True))
    flat, progress = jax.lax.while_loop(
        lambda carry: in_any_member((room(carry[1]) > 0).any()), one_block, (flattened(tally), start)
    )
    return shaped_like(tally, flat), progress


class Stays(NamedTuple):
    """One run's block of one quantity. Steps past the horizon have no holding time."""

    values: Array
    begins: Float[Array, " steps"]  # from the start of the run
    holding: Float[Array, " steps"]
    inside: Bool[Array, " steps"]  # the step begins before the horizon


class Ended(NamedTuple):
    events: Scalar
    finished: Scalar  # the horizon was reached
    valid: Scalar  # every value was finite and every holding time non-negative


def run_to_horizon(
    process: Process,
    key: jax.Array,
    state: PyTree,
    horizon: Sum,
    max_events: Scalar,
    add: Callable[[Tally, Stays], Tally],
    tally: Tally,
) -> tuple[Tally, Ended]:
    """`run_until_paused` for one new run of one quantity. In discrete time the horizon counts steps."""

    def add_block(tally: Tally, block: Block, left: Sum) -> tuple[Tally, Scalar]:
        values, begins, stays, due = (part[:, 0] for part in block[:-1])
        elapsed = (horizon.high - left.high[0]) + (horizon.low - left.low[0])
        return add(tally, Stays(values, elapsed + begins, stays, due)), (jnp.isfinite(values) | ~due).all()

    left = Sum(*(jnp.asarray(part, float) for part in horizon))
    one_run = Cursor(state, jnp.int32(0), jnp.zeros(())), observed(process, state, state), left, max_events
    cursors, last, left, most = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], one_run)
    timed = process.interval is None
    tally, progress = run_until_paused(process, key[None], cursors, last, left, most, add_block, tally, timed=timed)
    return tally, Ended(progress.events[0], progress.finished, progress.valid)
