"""One replication of a study: simulate, occupancy, posterior, coupling and estimators, as one pure function."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._backend.arrays import Array, Scalar, own_settings, scatter_add
from .._backend.control import entry
from .._backend.sum import Sum
from .._types import PyTree
from ..core.summary.finishing import judge_summary, summary_settings
from ..coupling import couple, mismatch
from ..decision.estimates import Conclusion
from ..decision.goal import Goal
from ..decision.verdict import Reason
from ..occupancy import first_crossings
from ..processes import Process
from ..processes.stepping import fold, replication_key
from ..rules.mser import mser_index
from ..trace import FEWEST_VALUES
from .tally import PARTS, Layout, Tally, add_block, empty_tally

CLASSICAL_ESTIMATORS = ("no_deletion", "glynn_iglehart", "ideal", "posterior_t_star", "mser")
BATCHES = 8
_AFTER_BLOCKS = 2**32 - 1  # a stream that no block of steps uses


class Experiment(NamedTuple):
    """What all the replications share. Changing these numbers does not recompile."""

    process: Process
    seed: Scalar
    horizon: Sum
    max_events: Scalar
    edges: Array | None
    pi: Array  # true, with a last entry for what is outside the cells; NaN if unknown
    level: Scalar
    t_quantiles: Array  # by number of batches


def _half_width(experiment: Experiment, tally: Tally, cut: jax.Array) -> jax.Array:
    """The classical batch-means interval on the whole parts after the cut."""
    first = jnp.ceil(cut / experiment.horizon.value * PARTS - 1e-4).astype(int)
    batch = (jnp.arange(PARTS) - first) * BATCHES // jnp.maximum(PARTS - first, 1)  # negative before the cut
    time, area = (scatter_add(batch, sums.value, BATCHES) for sums in (tally.part_time, tally.part_area))
    count = (time > 0).sum()
    squares = jnp.sum((area - time * area.sum() / time.sum()) ** 2)
    return jnp.asarray(experiment.t_quantiles)[count] * jnp.sqrt(squares * count / (count - 1)) / time.sum()


@own_settings
def _classical(
    experiment: Experiment, key: jax.Array, tally: Tally, found: Conclusion, reached: jax.Array, origin: jax.Array
) -> dict[str, jax.Array]:
    """The records of the coupling, and of `CLASSICAL_ESTIMATORS`."""
    # Intervals cover every value, so nothing is outside them.
    occupancy, pi = (jnp.pad(law, (0, len(reached) - len(law))) for law in (found.occupancy, found.draws.pi[0]))
    length = tally.part_time.value.sum()
    # One key gives both couplings the same Z.
    inferred, true = (couple(key, occupancy, law, reached) for law in (pi, experiment.pi))
    known = jnp.isfinite(experiment.pi).all()
    hits = jnp.array([0, inferred.t, jnp.where(known, true.t_star, jnp.nan), inferred.t_star])
    before = tally.area_before[jnp.argmax(tally.first_visit == hits[:, None], axis=1)]

    time, area = tally.part_time.value, tally.part_area.value
    early = jnp.arange(PARTS) < mser_index(jnp.where(time > 0, area / time, tally.area.value / length), PARTS // 2)
    cuts, before = jnp.append(hits, time @ early), jnp.append(before, area @ early)
    # A run that never reaches its target cannot be cut, so it is used whole, and is marked by its infinite cut.
    used, before = (jnp.where(jnp.isinf(cuts), 0, values) for values in (cuts, before))
    ends = jnp.array([1 - experiment.level, 1 + experiment.level]) / 2
    low, high = jnp.quantile(found.draws.mismatch, ends, method="nearest")
    return {
        "cut": cuts,
        "estimate": origin + (tally.area.value - before) / (length - used),
        "half_width": jnp.where(jnp.isnan(used), jnp.nan, jax.vmap(partial(_half_width, experiment, tally))(used)),
        "z_differs": jnp.asarray(inferred.differs),
        "true_z_differs": jnp.where(known, true.differs, jnp.nan),
        "mismatch": found.mismatch.estimate,
        "mismatch_low": low,
        "mismatch_high": high,
        "true_mismatch": jnp.asarray(mismatch(occupancy, experiment.pi)),
        "outside": occupancy[-1],
    }


def replicate(layout: Layout, experiment: Experiment, index: jax.Array, state: PyTree) -> dict[str, jax.Array]:
    process, edges, continuous = experiment.process, experiment.edges, experiment.process.interval is None
    key, first = replication_key(experiment.seed, index), jnp.asarray(process.observe(state), float)
    horizon = jnp.asarray(experiment.horizon.value)
    add, empty = partial(add_block, layout, edges, horizon, first), empty_tally(layout, edges, horizon, continuous)
    # A run that spent its budget of events is judged on what there is of it.
    tally, progress = fold(process, key, state, experiment.horizon, experiment.max_events, add, empty)

    posterior_key, coupling_key = jax.random.split(jax.random.fold_in(key, jnp.uint32(_AFTER_BLOCKS)))
    settings = summary_settings(posterior_key, tally.summary, Goal(level=experiment.level), None, layout.draws)
    found = entry(judge_summary(tally.summary, settings, layout.block_choice)[1].conclusion, 0)
    reached = tally.first_visit if edges is None else jnp.append(first_crossings(tally.first_visit[:-1]), jnp.inf)
    too_short = progress.events < FEWEST_VALUES
    decision = found.decision._replace(reason=jnp.where(too_short, int(Reason.BAD_INPUT), found.decision.reason))
    return {
        **_classical(experiment, coupling_key, tally, found, reached, first),
        **progress._asdict(),
        "recommended_cut": jnp.stack(found.warmup),
        "recommended_mean": jnp.stack(found.mean.plus(found.origin)),
        "verdict": decision.verdict.astype(jnp.int8),
    }


def replicate_all(layout: Layout, experiment: Experiment, jobs: tuple[jax.Array, PyTree]) -> dict[str, jax.Array]:
    """`jobs` are the replications' indices and their starts."""
    return jax.vmap(partial(replicate, layout, experiment))(*jobs)
