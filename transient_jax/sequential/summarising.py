"""The compiled part of a sweep, which only simulates and summarises. It is a loop inside two `vmap`s."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar
from .._backend.control import in_any_member
from .._backend.sum import Sum
from .._types import PyTree
from ..core import Summary, update
from ..processes import Process
from ..processes.stepping import STEPS, Cursor, replication_key, run_part_of_block
from ..trace.trees import flatten

_MOST_BLOCKS = 4096  # in one call, so that the host can be interrupted, and can count the events


class Runs(NamedTuple):
    """All that is needed to go on with the replications of one setting."""

    cursor: Cursor  # of each run
    summary: Summary


class Job(NamedTuple):
    process: Process
    streams: Int[Array, " runs"]  # the index of each run's random numbers
    runs: Runs
    until: Sum  # a time or, if the values are not held, a number of steps


def _advance(names: tuple[str, ...], seed: Scalar, job: Job) -> tuple[Runs, Scalar]:
    process, held = job.process, job.runs.summary.clock.first_stamp is not None
    keys = jax.vmap(partial(replication_key, seed))(job.streams)

    def room(summary: Summary) -> Float[Array, " clocks"]:
        high, low = summary.clock.elapsed
        left = (job.until.high - high) + (job.until.low - low)
        return jnp.where(left > (process.interval or 0) / 2, left, 0)

    def one_block(carry: tuple[Runs, Array, Array]) -> tuple[Runs, Array, Array]:
        (cursor, summary), going, blocks = carry
        left = jnp.where(going, room(summary), 0)
        moved, values, stays, counts = jax.vmap(
            partial(run_part_of_block, process), (0, 0, 0 if held else None), (0, 1, 1, 0)
        )(keys, cursor, left if held else left[0])
        named = flatten(values)[0]
        recorded = {name: named[name] for name in names} if names != ("",) else named[""]
        sound = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(recorded)]).all()
        if not held:
            summary = update(summary, recorded, lengths=jnp.minimum(left[0], STEPS).astype(jnp.int32))
            return Runs(moved, summary), going & sound & (left > STEPS), blocks + 1
        summary = update(summary, recorded, durations=stays, lengths=counts)
        # A block that is taken up again begins with steps of no length, and with the stay that was cut short.
        again = (counts > 0) * (cursor.steps % STEPS + (cursor.spent > 0))
        summary = summary._replace(clock=summary.clock._replace(counts=summary.clock.counts - again))
        return (
            Runs(moved, summary),
            going & sound & summary.clock.in_order & (moved.spent == 0) & (room(summary) > 0),
            blocks + 1,
        )

    start = job.runs, room(job.runs.summary) > 0, jnp.int32(0)
    runs, going, _ = jax.lax.while_loop(
        lambda carry: in_any_member(carry[1].any() & (carry[2] < _MOST_BLOCKS)), one_block, start
    )
    return runs, going.any()


def advance_settings(names: tuple[str, ...], seed: Scalar, jobs: Job) -> tuple[Runs, PyTree]:
    """Run a stack of jobs toward their ends, recording the series of these `names`. Also say which fell short."""
    if len(jobs.streams) == 1:  # a `vmap` would turn the summary's whole rows into scattered entries
        return jax.tree.map(lambda leaf: leaf[None], _advance(names, seed, jax.tree.map(lambda leaf: leaf[0], jobs)))
    return jax.vmap(partial(_advance, names, seed))(jobs)
