"""Reading a `Pool`: the groups' averages, and each run's moments. This takes NumPy arrays as well as JAX's."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._backend.arrays import Array, Scalar, namespace, ratio, reverse_cumsum, scatter_add
from ...warmup.beginning import early_bin
from ...warmup.pooling import GROUPS
from .pool import LAGGED, NET, Pool, by_group
from .state import Summary, latest_values


class GroupTables(NamedTuple):
    """The part of a `Pool` that is one series'. Each function is measured from its value at the `centre`."""

    averages: Float[Array, "functions groups slices"]
    early_averages: Float[Array, "functions groups bins"]
    centre: Scalar
    holding: Float[Array, "groups stretches cells"]
    moves: Float[Array, "cells columns"] | None
    run_sums: Float[Array, "2 run_stretches runs"]


class Groups(NamedTuple):
    """What the series of a `Pool` share."""

    lengths: Float[Array, " groups"]  # the average of each group's runs
    counts: Float[Array, " groups"]  # of values in a run, likewise
    size: Scalar  # the average number of runs in a group
    tracked: Int[Array, " groups"]
    run_width: Scalar
    run_durations: Float[Array, "run_stretches clocks"]

    @classmethod
    def of(cls, summary: Summary, pool: Pool) -> "Groups":
        xp, clock = namespace(pool.centre), summary.clock
        runs, elapsed = clock.counts.size, clock.elapsed.value

        def averaged(each: Array) -> Array:
            """About the least, so that equal entries stay exact."""
            return each.min() + by_group(xp.broadcast_to(each - each.min(), runs)) / pool.sizes

        lengths, counts = averaged(elapsed), averaged(1.0 * clock.counts)
        return cls(
            lengths, counts, xp.asarray(runs / GROUPS), pool.tracked, pool.run_width, pool.run_durations(elapsed)
        )


def group_tables(summary: Summary, pool: Pool) -> GroupTables:
    """Stacked, with the series first."""
    xp, clock, elapsed = namespace(pool.centre), summary.clock, summary.clock.elapsed.value
    latest = xp.stack(pool.functions(latest_values(summary)), axis=1) - xp.stack(pool.functions(pool.centre))
    in_slices = elapsed / clock.width
    ends = xp.floor(in_slices).astype(int), in_slices - xp.floor(in_slices)
    return GroupTables(
        averages=_averages(pool.changes, latest, *ends),
        early_averages=_averages(pool.early_changes, latest, *early_bin(elapsed / clock.usable_unit)),
        centre=pool.centre,
        holding=xp.swapaxes(pool.holding, 0, 2),
        moves=pool.moves and pool.moves.value,
        run_sums=xp.moveaxis(pool.run_sums, -1, 0),
    )


def _averages(
    changes: Float[Array, "bins groups 2 functions series"],
    latest: Float[Array, "runs functions series"],
    last_bins: Int[Array, " clocks"],
    last_shares: Float[Array, " clocks"],
) -> Float[Array, "series functions groups bins"]:
    """Over the runs that are present in each bin. Each run ends at its share of its last bin."""
    xp, runs, bins = namespace(changes), len(latest), len(changes)
    net, lagged = changes[:, :, NET].T, changes[:, :, LAGGED].T
    later = xp.pad(reverse_cumsum(net[..., 1:]), [(0, 0)] * 3 + [(0, 1)])

    def while_present(each: Float[Array, "runs *rest"]) -> Float[Array, "*rest groups bins"]:
        """Σ each × the share of each bin that the run fills."""
        if len(last_bins) == 1:
            return by_group(each).T[..., None] * xp.clip(last_bins - np.arange(bins) + last_shares, 0, 1)
        padding = (0, -runs % GROUPS)
        weights, last, share = (
            xp.pad(array, [padding] + [(0, 0)] * (array.ndim - 1)).reshape(-1, GROUPS, *array.shape[1:]).T
            for array in (each, last_bins, last_shares)
        )
        last = xp.broadcast_to(xp.minimum(last, bins), weights.shape)
        return reverse_cumsum(scatter_add(last - 1, weights, bins)) + scatter_add(last, weights * share, bins)

    # The formula of `pool` has each run's latest value hold for ever, and here it holds only until the run ends.
    means = ratio(while_present(latest) - later - lagged, while_present(xp.ones(runs)))
    if not runs % GROUPS:
        return means
    # Groups differ by one run. Each departs from their average in proportion, so that they may all count alike.
    weights = (by_group(np.ones(runs)) / runs)[:, None]
    average = (weights * means).sum(axis=-2, keepdims=True)
    return average + GROUPS * weights * (means - average)
