"""The compiled part of a sweep, which only simulates and summarises."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar, own_settings
from .._backend.control import entry
from .._backend.sum import Sum
from .._engine.stepping import STEPS, Block, Cursor, replication_key, run_until_paused
from .._types import PyTree
from ..core import Summary
from ..core.summary.state import latest_values
from ..core.summary.steps import Steps
from ..core.summary.updating import add_steps, with_room_for
from ..processes import Process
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


class Report(NamedTuple):
    """What the host needs to know after each call."""

    unfinished: Scalar  # the runs are sound, but fell short of `until`
    steps: Scalar  # the most that any has taken
    elapsed: Sum  # of the shortest


def _recorded(names: tuple[str, ...], process: Process, state: PyTree, following: PyTree) -> Float[Array, " series"]:
    """In the order of the summary's leaves."""
    named = flatten(process.observe(state))[0]
    return jnp.stack([jnp.asarray(named[name], float) for name in sorted(names)])


@own_settings
def _add_block(summary: Summary, block: Block, left: Sum) -> tuple[Summary, Scalar]:
    before = jnp.where(summary.clock.is_fresh[:, None], block.records[0], latest_values(summary))
    steps = Steps.of(block.records, block.stays, block.due & ~block.resumed, before)
    return add_steps(with_room_for(summary, steps), steps), jnp.isfinite(block.records[-1]).all()


def _advance(names: tuple[str, ...], seed: Scalar, job: Job) -> tuple[Runs, Report]:
    (cursor, summary), keys = job.runs, jax.vmap(partial(replication_key, seed))(job.streams)
    high, low = summary.clock.elapsed
    left = Sum(job.until.high - high, job.until.low - low).plus(0.0)
    most_steps = STEPS * (cursor.steps // STEPS + _MOST_BLOCKS)
    timed, record = summary.clock.first_stamp is not None, partial(_recorded, names)
    summary, progress = run_until_paused(
        job.process,
        keys,
        cursor,
        latest_values(summary),
        left,
        most_steps,
        _add_block,
        summary,
        timed=timed,
        record=record,
    )
    shortest = entry(summary.clock.elapsed, summary.clock.elapsed.value.argmin())
    report = Report(progress.valid & ~progress.finished, progress.cursors.steps.max(), shortest)
    return Runs(progress.cursors, summary), report


def advance_settings(names: tuple[str, ...], seed: Scalar, jobs: Job) -> tuple[Runs, Report]:
    """Run a stack of jobs toward their ends, recording the series of these `names`."""
    if len(jobs.streams) == 1:  # a `vmap` would turn the summary's whole rows into scattered entries
        return jax.tree.map(lambda leaf: leaf[None], _advance(names, seed, entry(jobs, 0)))
    return jax.vmap(partial(_advance, names, seed))(jobs)
