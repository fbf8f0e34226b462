"""One replication of a study: simulate, occupancy, posterior, coupling and estimators, as one pure function."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Array, Scalar, namespace, own_settings, scatter_add
from .._backend.control import entry
from .._backend.sum import Sum
from .._engine.checkpoint import Records
from .._engine.stepping import Ended, replication_key, run_to_horizon
from .._types import PyTree
from ..core.summary.finishing import judge_summary, summary_settings
from ..coupling import couple, mismatch
from ..decision.estimates import Conclusion
from ..decision.goal import Goal
from ..decision.verdict import Decision, Reason
from ..estimate import Interval
from ..occupancy import first_crossings
from ..processes import Process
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
    experiment: Experiment, key: jax.Array, tally: Tally, found: "Judged", reached: jax.Array, origin: jax.Array
) -> dict[str, jax.Array]:
    """The records of the coupling, and of `CLASSICAL_ESTIMATORS`."""
    # Intervals cover every value, so nothing is outside them.
    occupancy, pi = (jnp.pad(law, (0, len(reached) - len(law))) for law in (found.occupancy, found.pi))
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
    return {
        "cut": cuts,
        "estimate": origin + (tally.area.value - before) / (length - used),
        "half_width": jnp.where(jnp.isnan(used), jnp.nan, jax.vmap(partial(_half_width, experiment, tally))(used)),
        "z_differs": jnp.asarray(inferred.differs),
        "true_z_differs": jnp.where(known, true.differs, jnp.nan),
        "mismatch": found.mismatch.estimate,
        "mismatch_low": found.mismatch.low,
        "mismatch_high": found.mismatch.high,
        "true_mismatch": jnp.asarray(mismatch(occupancy, experiment.pi)),
        "outside": occupancy[-1],
    }


class Simulated(NamedTuple):
    tally: Tally
    ended: Ended
    first: Scalar  # the first value


class Judged(NamedTuple):
    """What the records need of a `Conclusion`."""

    occupancy: Array
    pi: Array  # one draw
    mismatch: Interval
    warmup: Interval
    mean: Interval
    reason: Scalar

    @classmethod
    def of(cls, found: Conclusion, level: Scalar) -> "Judged":
        xp = namespace(found.draws.mismatch)
        low, high = xp.quantile(found.draws.mismatch, xp.asarray([1 - level, 1 + level]) / 2, method="nearest")
        mismatch = Interval(found.mismatch.estimate, low, high)
        mean = found.mean.plus(found.origin)
        return cls(found.occupancy, found.draws.pi[0], mismatch, found.warmup, mean, found.decision.reason)


def _keys(experiment: Experiment, index: Scalar) -> jax.Array:
    """For the posterior, and for the coupling."""
    return jax.random.split(jax.random.fold_in(replication_key(experiment.seed, index), jnp.uint32(_AFTER_BLOCKS)))


def simulate_one(layout: Layout, experiment: Experiment, index: jax.Array, state: PyTree) -> Simulated:
    process, edges, continuous = experiment.process, experiment.edges, experiment.process.interval is None
    key, first = replication_key(experiment.seed, index), jnp.asarray(process.observe(state), float)
    horizon = jnp.asarray(experiment.horizon.value)
    add, empty = partial(add_block, layout, edges, horizon, first), empty_tally(layout, edges, horizon, continuous)
    # A run that spent its budget of events is judged on what there is of it.
    tally, ended = run_to_horizon(process, key, state, experiment.horizon, experiment.max_events, add, empty)
    return Simulated(tally, ended, first)


def records_of(experiment: Experiment, index: Scalar, run: Simulated, found: Judged) -> dict[str, jax.Array]:
    visits = run.tally.first_visit
    reached = visits if experiment.edges is None else jnp.append(first_crossings(visits[:-1]), jnp.inf)
    reason = jnp.where(run.ended.events < FEWEST_VALUES, int(Reason.BAD_INPUT), found.reason)
    return {
        **_classical(experiment, _keys(experiment, index)[1], run.tally, found, reached, run.first),
        **run.ended._asdict(),
        "recommended_cut": jnp.stack(found.warmup),
        "recommended_mean": jnp.stack(found.mean),
        "verdict": Decision(reason, False, False).verdict.astype(jnp.int8),
    }


def empty_records(count: int) -> Records:
    """With the shapes and the types of `records_of`, for so many replications."""
    real, estimators = jax.dtypes.canonicalize_dtype(float), len(CLASSICAL_ESTIMATORS)
    single = ("true_z_differs", "mismatch", "mismatch_low", "mismatch_high", "true_mismatch", "outside")
    return {
        **{name: np.zeros((count, estimators), real) for name in ("cut", "estimate", "half_width")},
        **{name: np.zeros((count, 3), real) for name in ("recommended_cut", "recommended_mean")},
        **{name: np.zeros(count, real) for name in single},
        **{name: np.zeros(count, bool) for name in ("z_differs", "finished", "valid")},
        "events": np.zeros(count, np.int32),
        "verdict": np.zeros(count, np.int8),
    }


def replicate(layout: Layout, experiment: Experiment, index: jax.Array, state: PyTree) -> dict[str, jax.Array]:
    run = simulate_one(layout, experiment, index, state)
    summary, goal = run.tally.summary, Goal(level=experiment.level)
    settings = summary_settings(_keys(experiment, index)[0], summary, goal, None, layout.draws)
    settings = replace(settings, own_model=True)
    found = entry(judge_summary(summary, settings, layout.block_choice)[1].conclusion, 0)
    return records_of(experiment, index, run, Judged.of(found, experiment.level))


def simulate_all(layout: Layout, experiment: Experiment, jobs: tuple[jax.Array, PyTree]) -> Simulated:
    """`jobs` are the replications' indices and their starts."""
    return jax.vmap(partial(simulate_one, layout, experiment))(*jobs)


def replicate_all(layout: Layout, experiment: Experiment, jobs: tuple[jax.Array, PyTree]) -> dict[str, jax.Array]:
    """The same, with their analysis."""
    return jax.vmap(partial(replicate, layout, experiment))(*jobs)
