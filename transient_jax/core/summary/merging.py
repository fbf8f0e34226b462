"""Making room in a running summary, by doubling the width of its slices."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..._backend.arrays import Array, Scalar, count_below, own_settings, power_of_2_above, scattered
from ..._backend.control import flattened, repeat_while, select, shaped_like, when
from ..._types import PyTree
from .counting import GROUP, counted
from .pool import LAGGED, NET, Pool
from .series import EDGE_SAMPLE, needs_new_edges
from .state import UNSET, Clock, Layout, Summary, Tables, completed, filled_points, latest_values, of_tracked_runs
from .steps import Steps

_LONG_BLOCK = 128  # steps; a shorter block cannot outnumber the values before it when the slices fill


@own_settings
def with_room(summary: Summary, end: Scalar, coming: Steps | None = None) -> Summary:
    """The same summary, with slices that reach the elapsed time `end`.

    This is a loop and no `cond`, so that under `vmap` too it costs nothing while there is room.

    Args:
        summary: So far.
        end: A finite time.
        coming: The steps that will fill the time to `end`. Cells are fitted to them if they outnumber those before.
    """
    slices, so_far = len(summary.tables.points), summary.clock.elapsed.value.max()
    # With nothing to merge, one doubling can go all the way.
    at_once = jnp.maximum(power_of_2_above(end / slices), 0 if Layout.of(summary).held else 1)
    tables = summary.tables, summary.pool

    def with_tables(width: Scalar, flat: PyTree) -> Summary:
        own, pool = shaped_like(tables, flat)
        return summary._replace(clock=summary.clock._replace(width=width), tables=own, pool=pool)

    def double(state: tuple[Scalar, PyTree]) -> tuple[Scalar, PyTree]:
        now = _completed(with_tables(*state))
        if now.tables.fitted_edges is not None:
            points, clock = _all_points(now)
            sample = late_sample(points, clock.elapsed.value / clock.width)
            if coming is not None:
                outnumber = (so_far == 0) | ((end > 2 * so_far) & (len(coming.values) >= _LONG_BLOCK))
                sample = select(outnumber, late_sample(coming.values, coming.real.sum(axis=0)), sample)
            now = _with_suitable_cells(now, sample)
        width = jnp.where(so_far > 0, 2 * state[0], jnp.maximum(at_once, 2 * state[0]))
        return width, flattened((_merged(of_tracked_runs(now)), now.pool and _merged_pool(now, now.pool)))

    start = summary.clock.width, flattened(tables)
    return with_tables(*repeat_while(lambda state: end > slices * state[0], double, start))


def _completed(summary: Summary) -> Summary:
    pool = summary.pool
    if pool is not None:
        latest = latest_values(summary)[pool.sampled]
        pool = pool._replace(sample=filled_points(pool.sample, latest, Layout.of(summary).held))
    return summary._replace(tables=completed(of_tracked_runs(summary)), pool=pool)


def _all_points(summary: Summary) -> tuple[Float[Array, "slices runs series"], Clock]:
    """Of all the runs that have them."""
    if summary.pool is None:
        return summary.tables.points, summary.clock
    return summary.pool.sample, summary.clock.of_runs(summary.pool.sampled)


def late_sample(values: Float[Array, "rows runs series"], used: Array) -> Float[Array, "series size"]:
    """From the second half of the rows that each run has `used`."""
    run = np.arange(EDGE_SAMPLE) * (values.shape[1] // EDGE_SAMPLE | 1) % values.shape[1]
    rows = jnp.broadcast_to(used, values.shape[1])[run] * (1 + scattered(EDGE_SAMPLE)) / 2
    return jnp.asarray(values)[rows.astype(int), run].T


def _with_suitable_cells(summary: Summary, samples: Float[Array, "series size"]) -> Summary:
    """If a series has left its cells they are fitted again, and its past is recounted from the points.

    That happens during a transient, so the error of the recount falls on what is cut, or fades as the run grows.
    """
    tables, pool = summary.tables, summary.pool
    needed, fresh = jax.vmap(partial(needs_new_edges, points=_all_points(summary)[0][..., 0].size))(
        jnp.asarray(tables.fitted_edges), samples
    )

    def recounted() -> tuple[Array, ...]:
        pairs = zip((fresh, *_recount(of_tracked_runs(summary), fresh)), present, strict=True)
        return tuple(jnp.where(needed[:, None], new.astype(old.dtype), old) for new, old in pairs)

    present: tuple = tables.fitted_edges, tables.holding, tables.first_visits
    edges, holding, first_visits = when(needed.any(), recounted, present)
    if pool is not None:  # each tracked run stands for its group
        pool = pool._replace(holding=jnp.where(needed[:, None], holding * pool.sizes[:, None, None], pool.holding))
    return summary._replace(
        tables=tables._replace(fitted_edges=edges, holding=holding, first_visits=first_visits), pool=pool
    )


def _recount(summary: Summary, edges: Float[Array, "series edges"]) -> tuple[Array, Array]:
    """The time in each cell and its first visit, if each point held for its slice."""
    points, width, lengths = summary.tables.points, summary.clock.width, summary.clock.elapsed.value[:, None]
    (stretches, *shape, size), index = summary.tables.holding.shape, jnp.arange(len(points))[:, None, None]
    each, whole = len(points) // stretches, jnp.floor(lengths / width).astype(jnp.int32)

    def cells_at(rows: Int[Array, "picks runs series"]) -> Array:
        return count_below(edges.T, jnp.take_along_axis(points, rows, axis=0, mode="clip"))

    counts = counted(jnp.where(index < whole, count_below(edges.T, points), -1), size, min(each, GROUP))
    in_open = (index[:stretches] == whole // each)[..., None] & (
        cells_at(whole[None] + np.zeros(shape, int))[..., None] == np.arange(size)
    )
    holding = (
        width * counts.reshape(stretches, -1, *shape, size).sum(axis=1) + in_open * (lengths - whole * width)[..., None]
    )

    # Only the first stretch that holds a cell need be searched for it.
    first = each * jnp.moveaxis((holding > 0).argmax(axis=0), -1, 0)
    rows = first + index[:each, None]
    entered = cells_at(rows.reshape(-1, *shape)).reshape(rows.shape) == np.arange(size)[:, None, None]
    visits = jnp.moveaxis(width * (first + entered.argmax(axis=0)), 0, -1)
    return holding, jnp.where(holding.any(axis=0), visits, jnp.inf)


def _doubled(table: Array, filler: Scalar) -> jax.Array:
    return jnp.concatenate([table, jnp.broadcast_to(filler, table.shape).astype(table.dtype)])


def _merged_points(points: Float[Array, "slices runs series"], latest: Array, clock: Clock) -> tuple[Array, Array]:
    """From completed points: those of the merged slices, and the same as a whole table."""
    half, lengths = len(points) // 2, clock.elapsed.value[:, None]
    # Taking always the same one of the two would see only one phase of a cycle. The run's first value is kept.
    merged = jnp.where(np.append(True, scattered(half - 1) < 0.5)[:, None, None], points[::2], points[1::2])
    # Later changes are measured from the latest value, so that is the point of the slice that is still open.
    index, still_open = jnp.arange(2 * half)[:, None, None], jnp.floor(lengths / (2 * clock.width))
    merged = jnp.where(index[:half] == still_open, latest, merged)
    return merged, jnp.where((index <= still_open) & (lengths > 0), _doubled(merged, latest), UNSET)


def _merged(summary: Summary) -> Tables:
    """From `completed` tables."""
    tables, begun = summary.tables, summary.clock.elapsed.value[:, None] > 0
    merged, points = _merged_points(tables.points, latest_values(summary), summary.clock)
    excess = (
        tables.excess[::2] + tables.excess[1::2] + (tables.points[::2] - merged) + (tables.points[1::2] - merged)
    ) / 2
    return tables._replace(
        points=points,
        excess=_doubled(jnp.where(begun, excess, tables.excess[::2]), 0),
        holding=_doubled(tables.holding[::2] + tables.holding[1::2], 0),
    )


def _merged_pool(summary: Summary, pool: Pool) -> Pool:
    """A change at the share f of the first slice is at f / 2 of the merged one; one in the second at (1 + f) / 2."""
    first, second = pool.changes[::2], pool.changes[1::2]
    net = first[:, :, NET] + second[:, :, NET]
    lagged = (first[:, :, LAGGED] + second[:, :, LAGGED] + second[:, :, NET]) / 2
    latest, clock = latest_values(summary)[pool.sampled], summary.clock.of_runs(pool.sampled)
    return pool._replace(
        sample=_merged_points(pool.sample, latest, clock)[1],
        changes=_doubled(jnp.stack([net, lagged], axis=2), 0),
        holding=_doubled(pool.holding[::2] + pool.holding[1::2], 0),
    )
