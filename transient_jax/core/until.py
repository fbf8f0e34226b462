"""`run_until`: a step function, run inside compiled code until the goal is met."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Bool, Int

from .._backend.arrays import is_traced
from .._backend.control import in_any_member, repeat_while, select
from .._backend.sharding import any_sharding, placed_like, typed_alike
from .._types import PyTree
from ..decision.goal import Goal
from ..decision.stopping import MOST_GROWTH, may_stop, next_growth, waiting_series
from ..decision.verdict import Reason
from ..errors import InputError, check_count
from ..posterior.choice import Model
from ..processes.base import Process, like_state
from ..trace.arrays import Status
from .records import Analysis, TreeAnalysis
from .settings import Settings
from .summary.finishing import in_form_of, judge_summary, names_in, summary_settings
from .summary.state import DEFAULT_SLICES, Summary, init
from .summary.updating import update

_BLOCK = 100  # steps between updates of the summary; looks fall on their multiples
_MOST_STEPS = 2**31 - 2 * _BLOCK


class Stopped(NamedTuple):
    """What `run_until` found.

    Attributes:
        state: After the last step. If the goal was `reached`, the warm-up is over and you can go on from here.
        analysis: The last one: an `Analysis`, or a `TreeAnalysis` for several series.
        steps: How many were taken.
        reached: Whether every series met the goal. If not, `max_steps` ran out, the analysis has a `status`, or a
            sampler diverged; `waiting_for` names the series.
        summary: Of all the steps. Give it to `tj.analyze` for a full `Result`.
    """

    state: PyTree
    analysis: Analysis | TreeAnalysis
    steps: Int[jax.Array, ""]
    reached: Bool[jax.Array, ""]
    summary: Summary

    @property
    def waiting_for(self) -> tuple[str, ...]:
        """The names of the series that missed their goal; after `vmap`, in any member. Under `jit`, read `waiting`."""
        series = self.analysis.series if isinstance(self.analysis, TreeAnalysis) else self.analysis
        leaves = jax.tree.leaves(series, lambda part: isinstance(part, Analysis))
        flags = np.concatenate([np.reshape(leaf.waiting, (self.steps.size, -1)).any(axis=0) for leaf in leaves])
        return tuple(name or "value" for name, flag in zip(names_in(self.summary), flags, strict=True) if flag)


class _Run(NamedTuple):
    state: PyTree
    summary: Summary
    steps: jax.Array


class _Look(NamedTuple):
    analyses: Analysis  # stacked
    reached: jax.Array
    next_at: jax.Array  # the number of steps at the next look; the present number if there is none


def run_until(
    key: jax.Array,
    step: Callable[[jax.Array, PyTree], tuple[PyTree, ...]],
    state: PyTree,
    *,
    max_steps: ArrayLike,
    tolerance: ArrayLike | None = 0.1,
    precision: ArrayLike | None = None,
    relative_precision: ArrayLike | None = None,
    level: ArrayLike = 0.95,
    first: ArrayLike = 1000,
    axes: str = "runs",
    held: bool = False,
    edges: ArrayLike | None = None,
    states: int | None = None,
    model: Model | str | None = None,
    slices: int = DEFAULT_SLICES,
    draws: int = 200,
    cycle: ArrayLike | None = None,
    above: ArrayLike | Sequence[float] = (),
    accept: str | Sequence[str] = (),
) -> Stopped:
    """Take steps until every series is "steady" and precise enough, with no stored path and no call to the host.

    It stops by the rule of `tj.run_until`. A series that never changes has no say, but if none changes the goal is not
    reached, since a stuck sampler looks the same. Under `vmap` each member stops at its own length, and the batch takes
    as long as its slowest. Each call traces `step` afresh, so put it inside `jax.jit` to compile once for many calls.

    Args:
        key: For the steps and the analyses.
        step: `step(key, state)` gives the next state and the values to record, in the form that `init` takes. For
            `held` values it also gives, third, how long they hold.
        state: The first, as any pytree.
        max_steps: The most steps to take.
        tolerance: As in `analyze`.
        precision: As in `analyze`. Beside a tolerance, both must be met.
        relative_precision: As in `analyze`.
        level: As in `analyze`.
        first: The number of steps before the first look, which is rounded up to a hundred.
        axes: As in `init`.
        held: As in `init`.
        edges: As in `init`.
        states: As in `init`.
        model: As in `init`.
        slices: As in `init`.
        draws: As in `analyze`.
        cycle: As in `analyze`.
        above: As in `init`.
        accept: As in `analyze`.

    Returns:
        A `Stopped`, with the final state and analysis.
    """
    if not callable(step):
        hint = "; give a Kernel or another process to tj.run_until or tj.sweep" * isinstance(step, Process)
        raise InputError(f"step must be a function of (key, state), not a {type(step).__name__}{hint}")
    limits = (
        jnp.minimum(value, _MOST_STEPS).astype(jnp.int32)
        if is_traced(value)
        else jnp.int32(
            check_count(name, jnp.asarray(value).item() if hasattr(value, "item") else value, 1, _MOST_STEPS)
        )
        for name, value in (("max_steps", max_steps), ("first", first))
    )
    state = jax.tree.map(jnp.asarray, state)
    shapes = jax.eval_shape(step, key, state)
    if not isinstance(shapes, tuple) or len(shapes) != 2 + held:
        raise InputError(f"step must return (state, values{', durations' * held})")
    example = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes[1])
    summary = init(example, axes=axes, held=held, edges=edges, states=states, model=model, slices=slices, above=above)
    settings = summary_settings(
        key, summary, Goal(tolerance, precision, relative_precision, level), None, draws, cycle, accept
    )
    run, look = jax.jit(partial(_loop, step))(*typed_alike((_Run(state, summary, jnp.int32(0)), settings, *limits)))
    return Stopped(run.state, in_form_of(summary, look.analyses), run.steps, look.reached, run.summary)


def _loop(step: Callable, run: _Run, settings: Settings, most: jax.Array, first: jax.Array) -> tuple[_Run, _Look]:
    for_steps, for_looks = jax.random.split(settings.seed)

    def whole_blocks(steps: jax.Array, most: jax.Array) -> jax.Array:
        blocks = jnp.minimum(jnp.ceil(steps / _BLOCK), _MOST_STEPS // _BLOCK + 1).astype(jnp.int32)
        return jnp.minimum(_BLOCK * blocks, most)

    @any_sharding
    def look_at(key: jax.Array, summary: Summary, steps: jax.Array, settings: Settings, most: jax.Array) -> _Look:
        diagnostics, found, analyses = judge_summary(summary, replace(settings, seed=jax.random.fold_in(key, steps)))
        done, growth = (
            jax.vmap(rule, (0, 0, None))(diagnostics, found.conclusion, settings.goal)
            for rule in (may_stop, next_growth)
        )
        sound = analyses.status == int(Status.OK)
        still = (analyses.verdict == 0) & (diagnostics.kept.deviation == 0)
        waiting = waiting_series(done, still, diagnostics.running_average)
        reached = sound.all() & ~waiting.any()
        broken = (~sound & (analyses.status != int(Status.TOO_SHORT))).any()
        broken = broken | (analyses.reason == int(Reason.DIVERGENCES)).any()
        growth = jnp.where(sound.all() & waiting.any(), jnp.where(waiting, growth, 1).max(), MOST_GROWTH)
        analyses = analyses._replace(waiting=~sound | waiting)
        return _Look(analyses, reached, jnp.where(reached | broken, steps, whole_blocks(growth * steps, most)))

    def round_of_steps(carry: tuple[_Run, _Look]) -> tuple[_Run, _Look]:
        run = _advance(for_steps, step, carry[0], carry[1].next_at)
        return run, look_at(for_looks, run.summary, run.steps, settings, most)

    blank = jax.tree.map(
        lambda leaf: jnp.zeros(leaf.shape, leaf.dtype),
        jax.eval_shape(look_at, for_looks, run.summary, run.steps, settings, most),
    )
    start = run, placed_like(run, blank._replace(next_at=whole_blocks(first, most)))
    # A member of a batch that has stopped takes no more steps, and so sees the same at each later look.
    return repeat_while(lambda carry: in_any_member(carry[1].next_at > carry[0].steps), round_of_steps, start)


def _advance(key: jax.Array, step: Callable, run: _Run, until: jax.Array) -> _Run:
    """Under `vmap`, members that have come far enough go through the motions, and nothing of theirs changes.

    This is not the engine's stepper. The step is no `Process`: it moves all the chains at once, with one key.
    """

    def one_block(run: _Run) -> _Run:
        count = jnp.clip(until - run.steps, 0, _BLOCK)

        def one_step(state: PyTree, given: tuple[jax.Array, jax.Array]) -> tuple[PyTree, PyTree]:
            following, *recorded = step(given[0], state)
            return select(given[1] < count, like_state(state, following), state), recorded

        keys = jax.random.split(jax.random.fold_in(key, run.steps), _BLOCK)
        state, (values, *durations) = jax.lax.scan(one_step, run.state, (keys, jnp.arange(_BLOCK)))
        summary = update(run.summary, values, durations=durations[0] if durations else None, lengths=count)
        return _Run(state, summary, run.steps + count)

    return repeat_while(lambda run: in_any_member(run.steps < until), one_block, run)
