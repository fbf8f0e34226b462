"""Making room in a running summary, by doubling the width of its slices."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Float

from .._arrays import Array, Scalar, scattered
from .._control import repeat_while, select
from .summarised import EDGE_SAMPLE, SeriesTables, Summarised, by_series, needs_new_edges
from .summary import Summary, Tables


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

    def double(state: tuple[Scalar, Tables]) -> tuple[Scalar, Tables]:
        width, tables = state
        now = summary._replace(clock=summary.clock._replace(width=width), tables=tables)

        def one(own: SeriesTables, sample: Array | None) -> SeriesTables:
            series = Summarised.of(now, own)
            if own.fitted_edges is not None:
                late = series.as_runs(series.points).sample(so_far / 2, EDGE_SAMPLE)
                series = _with_suitable_cells(
                    series, late if sample is None else select(end > 2 * so_far, sample, late)
                )
            return _merged(series)

        merged = jax.vmap(one)(by_series(now), coming)
        tables = tables._replace(
            points=merged.points.T,
            excess=merged.excess.T,
            holding=jnp.swapaxes(merged.holding, 0, 2),
            first_visits=jnp.swapaxes(merged.first_visits, 0, 1),
            fitted_edges=merged.fitted_edges,
        )
        return jnp.where(so_far > 0, 2 * width, jnp.maximum(at_once, 2 * width)), tables

    width, tables = repeat_while(lambda state: end > slices * state[0], double, (summary.clock.width, summary.tables))
    return summary._replace(clock=summary.clock._replace(width=width), tables=tables)


def _with_suitable_cells(series: Summarised, sample: Float[Array, " size"]) -> Summarised:
    """If the series has left its cells they are fitted again, and its past is recounted from the points.

    That happens during a transient, so the error of the recount falls on what is cut, or fades as the run grows.
    """
    own = series.tables
    needed, edges = needs_new_edges(own.fitted_edges, sample, own.points.size)  # type: ignore[arg-type]
    refitted = replace(series, tables=own._replace(fitted_edges=edges))
    recounted = refitted.tables._replace(
        holding=refitted.holding_of_points().astype(own.holding.dtype), first_visits=refitted.first_visits_of_points()
    )
    return replace(series, tables=select(needed, recounted, own))


def _merged(series: Summarised) -> SeriesTables:
    own, slices = series.tables, series.tables.points.shape[1]
    first, second = series.points[:, ::2], series.points[:, 1::2]
    # Taking always the same one of the two would see only one phase of a cycle. The run's first value is kept.
    points = jnp.where(jnp.append(True, scattered(slices // 2 - 1) < 0.5), first, second)
    # Later changes are measured from the latest value, so that is the point of the slice that is still open.
    index, still_open = jnp.arange(slices // 2), jnp.floor(series.lengths / (2 * series.width))[:, None]
    points = jnp.where(index >= still_open, own.latest[:, None], points)
    excess = (own.excess[:, ::2] + own.excess[:, 1::2] + (first - points) + (second - points)) / 2
    unused = (index > still_open) | (series.lengths == 0)[:, None]

    def padded(half: Array, filler: float) -> jax.Array:
        return jnp.concatenate([half, jnp.full_like(half, filler)], axis=1)

    return own._replace(
        points=padded(jnp.where(unused, jnp.nan, points), jnp.nan)
        .at[:, slices // 2]
        .set(jnp.where(still_open[:, 0] >= slices // 2, own.latest, jnp.nan)),
        excess=padded(jnp.where(unused, 0 * own.excess[:, ::2], excess), 0),
        holding=padded(series.holding[:, ::2] + series.holding[:, 1::2], 0),
    )
