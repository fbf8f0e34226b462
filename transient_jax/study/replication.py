"""One replication of a study: simulate, occupancy, posterior, coupling and estimators, as one pure function."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._arrays import Array, scatter_add
from ..coupling import couple, mismatch
from ..occupancy import first_crossings
from ..posterior.birth_death import draw_ladder
from ..posterior.blocks import draw_weighted
from ..posterior.chains import draw_dense
from ..posterior.ladder import Ladder
from ..posterior.variates import TracedVariates
from ..processes import Process
from ..processes.stepping import Sum, fold, replication_key
from ..rules.marginal_error import mser_index
from .tally import SLICES, Layout, Tally, add_block, empty_tally

ESTIMATORS = ("no_deletion", "glynn_iglehart", "ideal", "posterior_t_star", "mser")
BATCHES = 8
_AFTER_BLOCKS = 2**32 - 1  # a stream that no block of steps uses


class Experiment(NamedTuple):
    """What all the replications share. Changing these numbers does not recompile."""

    process: Process
    seed: Any
    horizon: Sum
    max_events: Any
    edges: Any
    pi: Any  # true, with a last entry for what is outside the cells; NaN if unknown
    level: Any
    t_quantiles: Any  # by number of batches


def _batch_of_slice(first: jax.Array) -> jax.Array:
    """Slices from `first` on, dealt into consecutive batches; earlier ones get a negative number."""
    return (jnp.arange(SLICES) - first) * BATCHES // jnp.maximum(SLICES - first, 1)


def _draw_pi(layout: Layout, continuous: bool, key: jax.Array, tally: Tally, settled: jax.Array) -> Array:
    variates, held, size = TracedVariates(key, layout.draws), tally.held.value, layout.size
    if layout.model == "birth_death":
        moves = tally.evidence[:size].astype(held.dtype)
        return draw_ladder(variates, Ladder(moves[:, 2], moves[:, 0], held[:size]), continuous).pi
    if layout.model == "chain":
        pi = draw_dense(variates, tally.evidence[:size, :size], held[:size], tally.last, continuous)
        return jnp.pad(pi, ((0, 0), (0, 1)))
    # A bootstrap knows nothing of dynamics, so it must not see the transient.
    return draw_weighted(variates, jax.nn.one_hot(_batch_of_slice(settled), BATCHES).T @ tally.evidence.value)


def _half_width(experiment: Experiment, tally: Tally, cut: jax.Array) -> jax.Array:
    """The classical batch-means interval on the whole slices after the cut."""
    batch = _batch_of_slice(jnp.ceil(cut / experiment.horizon.value * SLICES - 1e-4).astype(int))
    time, area = (scatter_add(batch, sums.value, BATCHES) for sums in (tally.slice_time, tally.slice_area))
    count = (time > 0).sum()
    squares = jnp.sum((area - time * area.sum() / time.sum()) ** 2)
    return jnp.asarray(experiment.t_quantiles)[count] * jnp.sqrt(squares * count / (count - 1)) / time.sum()


def replicate(layout: Layout, experiment: Experiment, index: jax.Array, state: Any) -> dict[str, jax.Array]:
    process, edges = experiment.process, experiment.edges
    key, origin = replication_key(experiment.seed, index), jnp.asarray(process.observe(state), float)
    update = partial(add_block, layout, edges, experiment.horizon.value, origin)
    tally, progress = fold(process, key, state, experiment.horizon, experiment.max_events, update, empty_tally(layout))
    length = tally.held.value.sum()
    occupancy = tally.held.value / length

    slice_time, slice_area = tally.slice_time.value, tally.slice_area.value
    slice_means = jnp.where(slice_time > 0, slice_area / slice_time, tally.area.value / length)
    settled = mser_index(slice_means, SLICES // 2)
    posterior_key, coupling_key = jax.random.split(jax.random.fold_in(key, jnp.uint32(_AFTER_BLOCKS)))
    pi = _draw_pi(layout, process.interval is None, posterior_key, tally, settled)
    mismatches = mismatch(occupancy, pi)
    low, high = jnp.quantile(mismatches, jnp.array([1 - experiment.level, 1 + experiment.level]) / 2, method="nearest")

    reached = tally.first_visit if edges is None else jnp.append(first_crossings(tally.first_visit[:-1]), jnp.inf)
    # One key gives both couplings the same Z.
    inferred, true = (couple(coupling_key, occupancy, law, reached) for law in (pi[0], experiment.pi))
    known = jnp.isfinite(experiment.pi).all()
    hits = jnp.array([0, inferred.t, jnp.where(known, true.t_star, jnp.nan), inferred.t_star])
    before = tally.area_before[jnp.argmax(tally.first_visit == hits[:, None], axis=1)]
    early = jnp.arange(SLICES) < settled
    cuts, before = jnp.append(hits, slice_time @ early), jnp.append(before, slice_area @ early)
    # A run that never reaches its target cannot be cut, so it is used whole, and is marked by its infinite cut.
    used, before = (jnp.where(jnp.isinf(cuts), 0, values) for values in (cuts, before))
    return {
        "cut": cuts,
        "estimate": origin + (tally.area.value - before) / (length - used),
        "half_width": jnp.where(jnp.isnan(used), jnp.nan, jax.vmap(partial(_half_width, experiment, tally))(used)),
        "z_differs": inferred.differs,
        "true_z_differs": jnp.where(known, true.differs, jnp.nan),
        "mismatch": mismatches.mean(),
        "mismatch_low": low,
        "mismatch_high": high,
        "true_mismatch": mismatch(occupancy, experiment.pi),
        "outside": occupancy[-1],
        "events": progress.events,
        "finished": progress.finished,
        "valid": progress.valid,
    }


def replicate_all(layout: Layout, experiment: Experiment, indices: jax.Array, states: Any) -> dict[str, jax.Array]:
    return jax.vmap(partial(replicate, layout, experiment))(indices, states)
