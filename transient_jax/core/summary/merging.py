"""Making room in a running summary, by doubling the width of its slices."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..._backend.arrays import Array, Scalar, count_below, own_settings, scattered
from ..._backend.control import flattened, repeat_while, select, shaped_like, when
from .counting import GROUP, counted
from .series import EDGE_SAMPLE, needs_new_edges
from .state import UNSET, Summary, Tables, completed, latest_values


@own_settings
def with_room(summary: Summary, end: Scalar, coming: Float[Array, "series size"] | None = None) -> Summary:
    """The same summary, with slices that reach the elapsed time `end`.

    This is a loop and no `cond`, so that under `vmap` too it costs nothing while there is room.

    Args:
        summary: So far.
        end: A finite time.
        coming: A sample of the values that will fill the time to `end`. Cells are fitted to it if they outnumber those
            before.
    """
    slices, so_far = len(summary.tables.points), summary.clock.elapsed.value.max()
    # With nothing to merge, one doubling can go all the way.
    at_once = jnp.ldexp(jnp.ones_like(end), jnp.frexp(end / slices * (1 - 1e-7))[1])
    shaped = partial(shaped_like, summary.tables)

    def double(state: tuple[Scalar, Tables]) -> tuple[Scalar, Tables]:
        width = state[0]
        now = summary._replace(clock=summary.clock._replace(width=width), tables=shaped(state[1]))
        now = now._replace(tables=completed(now))
        if now.tables.fitted_edges is not None:
            sample = late_sample(now.tables.points, now.clock.elapsed.value / width)
            sample = sample if coming is None else select(end > 2 * so_far, coming, sample)
            now = now._replace(tables=_with_suitable_cells(now, sample))
        return jnp.where(so_far > 0, 2 * width, jnp.maximum(at_once, 2 * width)), flattened(_merged(now))

    start = summary.clock.width, flattened(summary.tables)
    width, tables = repeat_while(lambda state: end > slices * state[0], double, start)
    return summary._replace(clock=summary.clock._replace(width=width), tables=shaped(tables))


def late_sample(values: Float[Array, "rows runs series"], used: Array) -> Float[Array, "series size"]:
    """From the second half of the rows that each run has `used`."""
    run = jnp.arange(EDGE_SAMPLE) % values.shape[1]
    rows = jnp.broadcast_to(used, values.shape[1])[run] * (1 + scattered(EDGE_SAMPLE)) / 2
    return jnp.asarray(values)[rows.astype(int), run].T


def _with_suitable_cells(summary: Summary, samples: Float[Array, "series size"]) -> Tables:
    """If a series has left its cells they are fitted again, and its past is recounted from the points.

    That happens during a transient, so the error of the recount falls on what is cut, or fades as the run grows.
    """
    tables = summary.tables
    needed, fresh = jax.vmap(partial(needs_new_edges, points=tables.points[..., 0].size))(
        jnp.asarray(tables.fitted_edges), samples
    )

    def recounted() -> tuple[Array, ...]:
        pairs = zip((fresh, *_recount(summary, fresh)), present, strict=True)
        return tuple(jnp.where(needed[:, None], new.astype(old.dtype), old) for new, old in pairs)

    present: tuple = tables.fitted_edges, tables.holding, tables.first_visits
    edges, holding, first_visits = when(needed.any(), recounted, present)
    return tables._replace(fitted_edges=edges, holding=holding, first_visits=first_visits)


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


def _merged(summary: Summary) -> Tables:
    """From `completed` tables."""
    tables, latest, lengths = summary.tables, latest_values(summary), summary.clock.elapsed.value[:, None]
    first, second, half = tables.points[::2], tables.points[1::2], len(tables.points) // 2
    # Taking always the same one of the two would see only one phase of a cycle. The run's first value is kept.
    points = jnp.where(np.append(True, scattered(half - 1) < 0.5)[:, None, None], first, second)
    # Later changes are measured from the latest value, so that is the point of the slice that is still open.
    index, still_open = jnp.arange(2 * half)[:, None, None], jnp.floor(lengths / (2 * summary.clock.width))
    points = jnp.where(index[:half] == still_open, latest, points)
    excess = (tables.excess[::2] + tables.excess[1::2] + (first - points) + (second - points)) / 2

    def doubled(table: Array, filler: Scalar) -> jax.Array:
        return jnp.concatenate([table, jnp.broadcast_to(filler, table.shape).astype(table.dtype)])

    return tables._replace(
        points=jnp.where((index <= still_open) & (lengths > 0), doubled(points, latest), UNSET),
        excess=doubled(jnp.where(lengths > 0, excess, tables.excess[::2]), 0),
        holding=doubled(tables.holding[::2] + tables.holding[1::2], 0),
    )
