"""The whole method as one pure function, for use under `jit`, `vmap` and sharding.

    runs → survey → screen → infer → conclusion

1. `survey` takes out cycles and opening outliers, and weighs every hypothesis about the transient.
2. `screen` chooses the cut, and measures the noise and the agreement of the runs after it.
3. `infer` groups the values into cells, draws π from the block bootstrap, couples each draw with the runs, and
   gives the verdict.

The stages are apart so that `tj.analyze` can step between them: after the first it learns from many series how
common transients are, and after the second it may choose a Markov model. They take NumPy arrays as well.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from ._arrays import Array, Scalar, namespace, own_settings, search
from .decision.estimates import Conclusion, Draws, conclude
from .decision.goal import Goal
from .decision.verdict import Reason
from .errors import InputError, check_count
from .estimate import Interval
from .occupancy.blocks import Visits, block_holding, find_visits
from .occupancy.cells import DEFAULT_CELLS, DEFAULT_SAMPLE, quantile_edges
from .posterior.blocks import MOST_BLOCKS, block_length, draw_bootstrap
from .posterior.unseen import good_turing
from .posterior.variates import TracedVariates, Variates
from .trace import PaddedRuns
from .trace.arrays import Status, from_arrays
from .warmup.cut import ALONE, PriorOdds, choose_cut
from .warmup.cycles import tie_margin
from .warmup.running_average import is_running_average
from .warmup.screening import Screening, describe_kept, measure_noise
from .warmup.slices import median_of_runs, slice_runs
from .warmup.survey import Survey, block_choice, survey_slices

__all__ = ["Analysis", "Draws", "Interval", "Reason", "Status", "analyze"]


@own_settings
def survey(runs: PaddedRuns, choice: Scalar = None) -> Survey:
    """Stage 1. `choice` is `block_choice` of the runs; given as a Python number, it saves compiling the others."""
    if choice is None:
        choice = block_choice(median_of_runs(runs.counts), held=runs.bounds is not None)
    return survey_slices(slice_runs(runs), choice)


@own_settings
def screen(runs: PaddedRuns, surveyed: Survey, prior: PriorOdds = ALONE, named_running: Scalar = False) -> Screening:
    """Stage 2. `named_running` says that the name of the series suggests a running average."""
    cut = choose_cut(surveyed, runs.bounds is None, prior)
    kept = describe_kept(runs, cut.time)
    return measure_noise(surveyed, cut, kept, is_running_average(runs, named_running), prior.series)


def bootstrap_length(screening: Screening) -> Scalar:
    """The length of the bootstrap's blocks."""
    side_by_side = namespace(screening.design_effect).where(
        screening.runs_share_noise, len(screening.disagreement.level), 1
    )
    return block_length(
        screening.kept.length / side_by_side, screening.fewest_samples, screening.period, screening.runs_disagree
    )


def bootstrap(
    variates: Variates, screening: Screening, holding: Float[Array, "blocks cells"], visits: Visits, possible: Array
) -> Float[Array, "draws cells"]:
    """Draws of π, from the time that each block of the kept part spent in each of the `possible` cells."""
    unseen = good_turing(holding, possible & (visits.dropped == 0), False, screening.kept.count)
    return draw_bootstrap(
        variates, holding, visits.dropped, screening.effective_samples, screening.long_run.hurst, unseen
    )


def default_edges(runs: PaddedRuns, screening: Screening) -> Float[Array, " edges"]:
    """Ten cells of about equal occupancy in the kept part."""
    edges = quantile_edges(runs.sample(screening.cut.time, DEFAULT_SAMPLE), DEFAULT_CELLS)
    return edges + tie_margin(screening.period, screening.kept.deviation)


@own_settings
def infer(
    variates: Variates,
    runs: PaddedRuns,
    screening: Screening,
    goal: Goal,
    edges: Float[Array, " edges"] | None = None,
    offset: Scalar = 0.0,
) -> tuple[Float[Array, " edges"], Conclusion]:
    """Stage 3. Returns the edges too. `offset` was subtracted from the values beforehand."""
    xp, cut = namespace(runs.values), screening.cut.time
    edges = default_edges(runs, screening) if edges is None else edges
    paths = runs._replace(values=search(edges, runs.values))
    holding = block_holding(
        paths, len(edges) + 1, cut, bootstrap_length(screening), MOST_BLOCKS, screening.runs_share_noise
    )
    visits = find_visits(paths, holding.sum(axis=0), cut, intervals=True)
    pi = bootstrap(variates, screening, holding, visits, possible=xp.append(True, edges < xp.inf))
    return edges, conclude(variates, screening, visits, pi, goal, offset=offset)


class Analysis(NamedTuple):
    """What `analyze` finds, as JAX arrays. Under `vmap` each gains the batch's axis.

    Unless `status` is 0, the verdict is "unsettled" and every real number is NaN. Times count observations or,
    if `times` were given, read that clock. `tj.Result` says more of the fields that it shares.

    Attributes:
        status: A `Status`.
        verdict: The position in `list(tj.Verdict)`: 0 for steady, 1 for run_longer, 2 for unsettled.
        reason: A `Reason`.
        warmup: Where to cut every run.
        mean: The steady-state mean.
        mismatch: P(Z ≠ Z*) for the runs as given.
        mismatch_after_warmup: The same for the part that is kept.
        t_star: T*, the first visit to Z*; infinite means after the end of the run.
        probability_censored: That the run never visited Z*.
        probability_transient: That the series opens with a transient.
        probability_unsettled: That the transient, or the noise, is too slow for this run.
        probability_long_memory: That the noise has memory longer than the run.
        effective_samples: How many independent values the kept part is worth; 1 if it never changes.
        period: The length of a fixed cycle in the output, or 0.
        outlying_runs: Which runs differ from the rest in level or in spread.
        edges: Of the cells. Those that few distinct values leave unneeded are infinite.
        occupancy: π_t, the share of the whole runs' time in each cell.
        draws: From the joint posterior.
        design_effect: 1 for independent runs. If they share their noise, as chains that were given one key do, it is
            the factor by which that multiplies the variance of their average. The intervals allow for it.
    """

    status: Int[jax.Array, ""]
    verdict: Int[jax.Array, ""]
    reason: Int[jax.Array, ""]
    warmup: Interval
    mean: Interval
    mismatch: Interval
    mismatch_after_warmup: Interval
    t_star: Interval
    probability_censored: Float[jax.Array, ""]
    probability_transient: Float[jax.Array, ""]
    probability_unsettled: Float[jax.Array, ""]
    probability_long_memory: Float[jax.Array, ""]
    effective_samples: Float[jax.Array, ""]
    period: Float[jax.Array, ""]
    outlying_runs: Bool[jax.Array, " runs"]
    edges: Float[jax.Array, " edges"]
    occupancy: Float[jax.Array, " cells"]
    draws: Draws
    design_effect: Float[jax.Array, ""]


def analyze(
    key: jax.Array,
    values: ArrayLike,
    times: ArrayLike | None = None,
    *,
    lengths: ArrayLike | None = None,
    horizon: ArrayLike | None = None,
    edges: ArrayLike | None = None,
    tolerance: ArrayLike | None = 0.1,
    precision: ArrayLike | None = None,
    relative_precision: ArrayLike | None = None,
    level: ArrayLike = 0.95,
    draws: int = 200,
) -> Analysis:
    """Decide how much of a run to throw away, with fixed shapes and no call back to the host.

    This is `tj.analyze` with the block bootstrap as its model, for one numeric series. In 32-bit mode values and
    times have about seven digits, so subtract any large constant from them first.

    Args:
        key: For the draws of π and the coupling. The cut and the mean's interval do not depend on it.
        values: One run, of shape (steps,), or replications, of shape (runs, steps).
        times: A stamp for each value, shared by the runs or given for each. Each value then holds until the next.
        lengths: How many values each run has. What follows them is padding, and may be anything.
        horizon: When each run's last value ends; by default one average gap after its stamp.
        edges: Of the cells (−∞, e₀], (e₀, e₁], …, (e_last, ∞); by default ten of about equal occupancy.
        tolerance: The mismatch that you accept for the kept part, or None to judge by the precision.
        precision: The wanted half-width of the mean's interval.
        relative_precision: The same as a share of the mean.
        level: The probability of each interval, and of the claim behind the verdict "steady".
        draws: How many posterior draws to take. It fixes shapes, so under `jit` it must be static.

    Returns:
        An `Analysis`. Faults in the numbers come back in its `status`.

    Raises:
        InputError: For faults that are known when the code is traced, such as a wrong shape.
    """
    goal = Goal(tolerance, precision, relative_precision, level).checked()
    edges = None if edges is None else jnp.asarray(edges, float)
    if edges is not None and (edges.ndim != 1 or not edges.size):
        raise InputError(f"edges must be a flat, increasing array, not of shape {edges.shape}")
    arrays = (None if array is None else jnp.asarray(array) for array in (values, times, lengths, horizon))
    return _analyze(key, *arrays, edges, goal, draws=check_count("draws", draws, 10))


@partial(jax.jit, static_argnames="draws")
@own_settings
def _analyze(
    key: jax.Array,
    values: jax.Array,
    times: jax.Array | None,
    lengths: jax.Array | None,
    horizon: jax.Array | None,
    edges: jax.Array | None,
    goal: Goal,
    draws: int,
) -> Analysis:
    runs, origin, status = from_arrays(values, times, lengths, horizon)
    in_order = edges is None or (jnp.diff(edges) > 0).all() & jnp.isfinite(edges).all()
    status = jnp.where((status == 0) & ~(goal.in_range() & in_order), int(Status.BAD_SETTINGS), status)

    choice = block_choice(values.shape[-1], held=times is not None) if lengths is None else None
    screening = screen(runs, survey(runs, choice))
    used_edges, found = infer(TracedVariates(key, draws), runs, screening, goal, edges)

    decision = found.decision._replace(reason=jnp.where(status == 0, found.decision.reason, int(Reason.BAD_INPUT)))
    analysis = Analysis(
        status=status,
        verdict=decision.verdict,
        reason=decision.reason,
        warmup=Interval(*(origin + end for end in found.warmup)),
        mean=found.mean,
        mismatch=found.mismatch,
        mismatch_after_warmup=found.mismatch_after_warmup,
        t_star=Interval(*(origin + end for end in found.t_star)),
        probability_censored=found.censored,
        probability_transient=screening.cut.transient,
        probability_unsettled=screening.cut.unsettled,
        probability_long_memory=screening.long_run.long_memory,
        effective_samples=screening.effective_samples,
        period=screening.period,
        outlying_runs=jnp.asarray(screening.disagreement.runs),
        edges=jnp.asarray(used_edges),
        occupancy=jnp.asarray(found.occupancy),
        draws=found.draws.on_clock(lambda elapsed: origin + elapsed),
        design_effect=screening.design_effect,
    )

    def blanked(leaf: jax.Array) -> jax.Array:
        return jnp.where(status == 0, leaf, jnp.nan) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(blanked, analysis)
