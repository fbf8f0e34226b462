"""What compiled code returns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from .._backend.arrays import Scalar
from .._backend.control import entry
from .._types import PyTree
from ..decision.estimates import Draws
from ..decision.verdict import Reason
from ..estimate import Interval
from ..warmup.diagnostics import Diagnostics
from .stages import Inference


class Analysis(NamedTuple):
    """What is found of one series, as JAX arrays. Under `vmap` each gains the batch's axis.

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
        period: The length of the cycle that was stated or found, or 0.
        outlying_runs: Which runs differ from the rest in level or in spread.
        edges: Of the cells. Those that few distinct values leave unneeded are infinite. States meet halfway.
        occupancy: π_t, the share of the whole runs' time in each cell.
        draws: From the joint posterior.
        design_effect: 1 for independent runs. If they share their noise, as chains that were given one key do, it is
            the factor by which that multiplies the variance of their average. The intervals allow for it.
        model_fits: False if a model on states, or `pi`, gives a mean that is far from the kept average, or if a Markov
            model is surer of it than the noise of the series allows. Do not rely on that model's answers then.
        remaining_bias: What the transient adds to the kept average. The interval of `mean` allows for it.
        waiting: From `run_until`, whether this series missed its goal. Otherwise False.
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
    model_fits: Bool[jax.Array, ""]
    remaining_bias: Interval
    waiting: Bool[jax.Array, ""]


class TreeAnalysis(NamedTuple):
    """What is found of the series in a pytree, which are judged together.

    Attributes:
        status: The greatest `Status` of the series, so 0 only if all could be analysed.
        verdict: The worst of their verdicts.
        warmup: The one cut that serves all: the latest. A running average, or a series that has a `status`, has no say
            unless all the series are such.
        series: The pytree, with an `Analysis` for each leaf. Its arrays begin with the axes that the leaf has beyond
            its runs and steps.
    """

    status: Int[jax.Array, ""]
    verdict: Int[jax.Array, ""]
    warmup: Interval
    series: PyTree


def as_analysis(diagnostics: Diagnostics, inference: Inference, first_stamp: Scalar, states: int | None) -> Analysis:
    """On the user's own clock and scale."""
    edges, conclusion, status = inference
    reason = jnp.where(status == 0, conclusion.decision.reason, int(Reason.BAD_INPUT))
    draws = conclusion.draws.on_clock(lambda elapsed: first_stamp + elapsed)
    analysis = Analysis(
        status=status,
        verdict=conclusion.decision._replace(reason=reason).verdict,
        reason=reason,
        warmup=conclusion.warmup.plus(first_stamp),
        mean=conclusion.mean.plus(conclusion.origin),
        mismatch=conclusion.mismatch,
        mismatch_after_warmup=conclusion.mismatch_after_warmup,
        t_star=conclusion.t_star.plus(first_stamp),
        probability_censored=conclusion.censored,
        probability_transient=diagnostics.cut.transient,
        probability_unsettled=diagnostics.cut.unsettled,
        probability_long_memory=diagnostics.long_run.long_memory,
        effective_samples=diagnostics.effective_samples,
        period=diagnostics.cycles.cycle.period,
        outlying_runs=jnp.asarray(diagnostics.disagreement.runs),
        edges=jnp.asarray(edges if states is None else np.arange(1, states) - 0.5),
        occupancy=jnp.asarray(conclusion.occupancy[: states or len(edges) + 1]),  # type: ignore[arg-type]
        draws=draws._replace(mean=conclusion.origin + draws.mean),
        design_effect=jnp.asarray(diagnostics.whole_design_effect),
        model_fits=conclusion.model_fits,
        remaining_bias=conclusion.remaining_bias,
        waiting=jnp.zeros_like(status, bool),
    )

    def blanked(leaf: jax.Array) -> jax.Array:
        return jnp.where(status == 0, leaf, jnp.nan) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(blanked, analysis)


def arranged(analyses: Analysis, structure: PyTree, shapes: list[tuple[int, ...]]) -> Analysis | TreeAnalysis:
    """From the stacked analyses of a pytree's series, whose leaves have these `shapes` beyond their runs and steps."""
    if jax.tree_util.treedef_is_leaf(structure) and shapes == [()]:
        return entry(analyses, 0)
    sizes = [int(np.prod(shape)) for shape in shapes]

    def of_leaf(end: int, size: int, shape: tuple[int, ...]) -> Analysis:
        return jax.tree.map(lambda field: field[end - size : end].reshape(shape + field.shape[1:]), analyses)

    rank = jnp.where(analyses.status != 0, 0, jnp.where(analyses.reason == int(Reason.RUNNING_AVERAGE), 1, 2))
    return TreeAnalysis(
        status=analyses.status.max(),
        verdict=analyses.verdict.max(),
        warmup=Interval(*(jnp.where(rank < rank.max(), -jnp.inf, end).max() for end in analyses.warmup)),
        series=jax.tree.unflatten(structure, map(of_leaf, np.cumsum(sizes), sizes, shapes)),
    )
