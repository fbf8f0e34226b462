"""`finish`: the analysis of a running summary."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Int

from ..._backend.arrays import Array, Scalar, is_traced, namespace, own_settings
from ..._backend.mappers import Stacked
from ..._backend.sharding import any_sharding
from ...decision.goal import Goal
from ...errors import InputError, check_number
from ...trace import FEWEST_VALUES
from ...trace.arrays import Status, first_fault, is_sound
from ...trace.spans import check_cycle
from ...trace.trees import flatten
from ...warmup.company import Named
from ...warmup.diagnostics import Diagnostics
from ...warmup.slices import median_of_runs
from ..driver import run_stages
from ..leaves import series_names
from ..records import Analysis, TreeAnalysis, arranged, as_analysis
from ..settings import Settings
from ..stages import Inference
from ..subject import Subject
from .pool import LEVEL
from .series import SeriesTables, Summarised, by_series
from .state import FORMAT_VERSION, Layout, Summary, latest_values
from .steps import Steps
from .updating import add_steps, with_room_for


def finish(
    key: jax.Array,
    summary: Summary,
    *,
    horizon: ArrayLike | None = None,
    pi: ArrayLike | None = None,
    tolerance: ArrayLike | None = 0.1,
    precision: ArrayLike | None = None,
    relative_precision: ArrayLike | None = None,
    level: ArrayLike = 0.95,
    draws: int = 200,
    cycle: ArrayLike | None = None,
    accept: str | Sequence[str] = (),
) -> Analysis | TreeAnalysis:
    """Analyse the steps so far. The summary can go on afterwards, and one compilation serves every length.

    For the text, plots and quantiles of a full `tj.Result`, give the summary to `tj.analyze`.

    Args:
        key: As in `analyze`.
        summary: From `update`.
        horizon: If `update` was given `times`, when each run's last value ends; by default one average gap later.
        pi: As in `analyze`, on the `states` or `edges` that `init` was given.
        tolerance: As in `analyze`.
        precision: As in `analyze`.
        relative_precision: As in `analyze`.
        level: As in `analyze`.
        draws: As in `analyze`.
        cycle: As in `analyze`. One that is shorter than two slices of the summary averages out within them.
        accept: As in `analyze`.

    Returns:
        What `analyze` gives for the stored runs: an `Analysis`, or a `TreeAnalysis` for several series.
    """
    goal = Goal(tolerance, precision, relative_precision, level)
    settings = summary_settings(key, summary, goal, pi, draws, cycle, accept).filled()
    return in_form_of(summary, _finish(summary, checked_horizon(summary, horizon), settings))


def summary_settings(
    key: jax.Array,
    summary: Summary,
    goal: Goal,
    pi: ArrayLike | None,
    draws: int,
    cycle: ArrayLike | None = None,
    accept: str | Sequence[str] = (),
) -> Settings:
    layout = Layout.of(summary)
    if cycle is not None and cycle is not False and not (layout.held or is_traced(cycle)):
        check_cycle(check_number("cycle", cycle, 0), 1, math.inf, "steps")
    return Settings.for_tracing(key, goal, pi, layout.states, summary.edges, layout.model, draws, cycle, accept)


def checked_horizon(summary: Summary, horizon: ArrayLike | None) -> jax.Array | None:
    if horizon is not None and not Layout.of(summary).held:
        raise InputError("horizon applies only to values that are held between times")
    return None if horizon is None else jnp.asarray(horizon, float)


def names_in(summary: Summary) -> list[str]:
    return series_names(flatten(summary.latest)[0], summary.clock.counts.ndim)


def in_form_of(summary: Summary, analyses: Analysis) -> Analysis | TreeAnalysis:
    leaves, structure = jax.tree.flatten(summary.latest)
    return arranged(analyses, structure, [leaf.shape[summary.clock.counts.ndim :] for leaf in leaves])


@any_sharding
def _finish(summary: Summary, horizon: jax.Array | None, settings: Settings) -> Analysis:
    return judge_summary(closed(summary, horizon), settings)[-1]


@any_sharding
@own_settings
def closed(summary: Summary, horizon: jax.Array | None) -> Summary:
    """With each run's last value held to the `horizon`, if only its stamp is known."""
    clock = summary.clock
    if clock.last_stamp is None:
        return summary
    by_stamps = jnp.isfinite(clock.last_stamp)
    gap = clock.elapsed.value / jnp.maximum(clock.counts - 1, 1) if horizon is None else horizon - clock.last_stamp
    # A horizon beside durations is a fault, which the infinite gap then shows.
    stay = jnp.where(by_stamps | (horizon is not None), gap, 0)
    latest = latest_values(summary)
    last = Steps.of(latest[None], stay[None], jnp.zeros((1, len(stay)), bool), latest)
    return add_steps(with_room_for(summary, last), last)


def series_status(summary: Summary, tables: SeriesTables) -> Int[Array, ""]:
    """A value that is not finite leaves its mark on the excess of its slice."""
    xp, clock = namespace(tables.excess), summary.clock
    counts = xp.ravel(clock.counts)
    points = xp.where(xp.isfinite(tables.points), tables.points, 0)  # a run with no values has no points
    sound = is_sound(tables.excess).all() & is_sound(points).all() & is_sound(tables.latest).all()
    if tables.groups is not None:
        sound = sound & is_sound(tables.groups.averages[LEVEL]).all()
    return first_fault(
        {
            Status.NOT_FINITE: ~sound,
            Status.BAD_TIMES: ~clock.in_order | ((clock.elapsed.value <= 0) & (counts > 1)).any(),
            Status.TOO_SHORT: ((median_of_runs(counts) < FEWEST_VALUES) | (counts == 0).any()) & (counts >= 0).all(),
            Status.TOO_LONG: (counts < 0).any(),
            Status.UNKNOWN_VERSION: summary.version != FORMAT_VERSION,
        }
    )


def can_be_read(summary: Summary, status: Scalar) -> Scalar:
    """A study still wants the occupancy of a series that is too short to judge."""
    return (status == 0) | ((status == int(Status.TOO_SHORT)) & (summary.clock.elapsed.value > 0).all())


@own_settings
def judge_summary(
    summary: Summary, settings: Settings, choice: int = Summarised.choice
) -> tuple[Diagnostics, Inference, Analysis]:
    """All three stacked over the series of a `closed` summary."""

    def subject_of(tables: SeriesTables, named: Named) -> Subject:
        status = series_status(summary, tables)
        series = replace(Summarised.of(summary, tables).harmless_unless(can_be_read(summary, status)), choice=choice)
        return Subject.traced(series, named, status, settings)

    subjects = jax.vmap(subject_of)(by_series(summary), Named.of_each(names_in(summary)))
    found = run_stages(subjects, settings, Stacked())
    first_stamp = 0.0 if summary.clock.first_stamp is None else summary.clock.first_stamp.min()
    return *found, jax.vmap(partial(as_analysis, first_stamp=first_stamp, states=settings.states))(*found)
