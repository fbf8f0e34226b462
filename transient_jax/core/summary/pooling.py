"""Adding a block of steps to the `Pool` of a summary of many runs."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..._backend.arrays import Array, Scalar, count_below
from ..._backend.control import entry, flattened, repeat_while, shaped_like, when
from ..._backend.sharding import varying_alike
from ..._types import PyTree
from ...occupancy.moves import move_columns
from ...warmup.pooling import GROUPS
from .counting import MOST_CELLS
from .pool import FARTHEST, LEVEL, MOMENTS, RUN_STRETCHES, SQUARE, Pool
from .state import Clock, Layout, Summary, stretch_width, summary_cells
from .steps import Place, Steps, with_points

_OFF_CENTRE = 16  # deviations between the runs; the squares then lose under three of their seven digits


def add_to_pool(summary: Summary, steps: Steps) -> Pool:
    """The summary must have room for them."""
    assert summary.pool is not None
    clock, layout = summary.clock, Layout.of(summary)
    present = jnp.arange(steps.values.shape[1]) < summary.pool.runs
    pool = _made_ready(summary, steps, present)
    summary = summary._replace(pool=pool)
    changes, holding, run_sums = (_sums_of_held if layout.held else _sums_of_observations)(summary, steps, present)

    def with_changes(table: Array, begins: Place) -> Array:
        both = jnp.stack([changes, changes * begins.share[..., None, None]], axis=2)
        places = (begins.index, np.arange(len(present)) % GROUPS) if layout.held else (begins.index[:, 0],)
        return jnp.asarray(table).at[places].add(both, mode="drop")

    sampled = steps.of_runs(pool.sampled)
    in_sample = Place.among(clock.width, clock.of_runs(pool.sampled), sampled.bounds[:-1])
    pool = pool._replace(
        sample=with_points(pool.sample, in_sample, sampled.values),
        changes=with_changes(pool.changes, Place.among(clock.width, clock, steps.bounds[:-1])),
        early_changes=with_changes(pool.early_changes, Place.in_beginning(clock, steps.bounds[:-1])),
        holding=pool.holding + holding,
        moves=pool.moves and pool.moves.plus(_moves(summary, steps, present)),
        run_sums=pool.run_sums + run_sums,
    )
    return _with_early_counts(summary._replace(pool=pool), steps, present)


def _made_ready(summary: Summary, steps: Steps, present: Bool[Array, " runs"]) -> Pool:
    """The pool with room in its `run_sums`, and about a new centre if the runs have left the old one.

    For a shift δ of the centre, (x − c − δ)² = (x − c)² − 2 δ (x − c) + δ². As in `with_room`, this is a loop so that
    it costs nothing when it is not needed.
    """
    pool, elapsed, coming = summary.pool, summary.clock.elapsed, steps.values[-1]
    assert pool is not None
    width = pool.run_width_at(elapsed.plus(steps.bounds[-1]).value.max())
    weights = present / present.sum()
    level = coming[0] + weights @ (coming - coming[0])
    is_off = abs(level - pool.centre) > _OFF_CENTRE * (weights @ abs(coming - level))
    ready = pool._replace(centre=jnp.where(is_off, level, pool.centre), run_width=width)
    tables = pool.changes, pool.early_changes, pool.run_sums

    def moved(carry: tuple[Scalar, PyTree]) -> tuple[Scalar, PyTree]:
        changes, early_changes, run_sums = shaped_like(tables, carry[1])
        stretch = np.arange(RUN_STRETCHES)
        merging = stretch[:, None] == jnp.floor(stretch * (pool.run_width / width))
        first, second = jnp.einsum("no,kors->knrs", merging.astype(float), run_sums)
        shift = jnp.clip(ready.centre - pool.centre, -FARTHEST, FARTHEST)
        durations = ready.run_durations(elapsed.value)[..., None]
        both = (
            jnp.asarray(table).at[..., SQUARE, :].add(-2 * shift * table[..., LEVEL, :])
            for table in (changes, early_changes)
        )
        sums = jnp.stack([first - shift * durations, second - 2 * shift * first + shift**2 * durations])
        return jnp.asarray(False), flattened((*both, sums))

    needed = is_off.any() | (width > pool.run_width)
    changes, early_changes, run_sums = shaped_like(
        tables, repeat_while(lambda carry: carry[0], moved, (needed, flattened(tables)))[1]
    )
    return ready._replace(changes=changes, early_changes=early_changes, run_sums=run_sums)


def _overlaps(summary: Summary, steps: Steps) -> Float[Array, "run_stretches steps clocks"]:
    """How much of each step lies in each of the stretches of `run_sums`."""
    assert summary.pool is not None
    high, low = summary.clock.elapsed
    edges = ((summary.pool.run_width * np.arange(RUN_STRETCHES + 1)[:, None] - high) - low)[:, None]
    return jnp.maximum(jnp.minimum(steps.bounds[1:], edges[1:]) - jnp.maximum(steps.bounds[:-1], edges[:-1]), 0)


def _over_rows(function: Callable[[Scalar], tuple[PyTree, PyTree]], rows: int) -> tuple[PyTree, PyTree]:
    """The sum over the rows of what `function(row)` gives first, and the stack of what it gives second.

    On a CPU XLA writes out all the terms of such sums before it adds them, which takes 20 times as long as this loop.
    """
    function = jax.jit(function)

    def in_turn() -> tuple[PyTree, PyTree]:
        def add(totals: PyTree, row: Scalar) -> tuple[PyTree, PyTree]:
            terms, own = function(row)
            return varying_alike(jax.tree.map(jnp.add, totals, terms), totals), own

        shapes = jax.eval_shape(function, jnp.int32(0))[0]
        return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), jnp.arange(rows, dtype=jnp.int32))

    def at_once() -> tuple[PyTree, PyTree]:
        terms, own = jax.vmap(function)(jnp.arange(rows, dtype=jnp.int32))
        return jax.tree.map(lambda term: term.sum(axis=0, dtype=term.dtype), terms), own

    return jax.lax.platform_dependent(cpu=in_turn, default=at_once)


def _sums_of_observations(summary: Summary, steps: Steps, present: Bool[Array, " runs"]) -> tuple[Array, Array, Array]:
    """The change in each group's sums at each step, and what the steps add to `holding` and `run_sums`."""
    pool, (count, runs, series) = summary.pool, steps.values.shape
    assert pool is not None
    rows, overlaps = -(-runs // GROUPS), _overlaps(summary, steps)[..., 0]

    def in_rows(array: Array) -> Array:
        """From (…, runs, series) to (…, rows, groups × series), which is long enough to fill the vector units."""
        widths = [(0, 0)] * (array.ndim - 2) + [(0, rows * GROUPS - runs), (0, 0)]
        return jnp.pad(array, widths).reshape(*array.shape[:-2], rows, -1)

    values, before, counted = map(in_rows, (steps.values, steps.before, jnp.repeat(present[:, None], series, axis=1)))
    tiled, edges = pool._replace(centre=jnp.tile(pool.centre, GROUPS)), _few_edges(summary)

    def of_row(row: Scalar) -> tuple[PyTree, PyTree]:
        own, mask = values[:, row], counted[row]
        # Measured from each run's last value, the sums keep their digits.
        lasts, now = tiled.functions(own[-1]), tiled.functions(own)
        sums, first = (
            [jnp.where(mask, term - last, 0) for term, last in zip(terms, lasts, strict=True)]
            for terms in (now, tiled.functions(before[row]))
        )
        above = None
        if edges is not None:
            above = ((own[:, None] > jnp.tile(edges, (1, GROUPS))) & mask).astype(np.min_scalar_type(rows))
        return (sums, first, above), (overlaps @ (own - tiled.centre), overlaps @ now[SQUARE])

    (sums, first, above), run_sums = _over_rows(of_row, rows)
    changes = jnp.diff(jnp.stack(sums, axis=1), axis=0, prepend=jnp.stack(first)[None])
    changes = changes.reshape(count, -1, GROUPS, series).swapaxes(1, 2)
    run_sums = jnp.stack(run_sums).swapaxes(1, 2).reshape(2, RUN_STRETCHES, -1, series)[:, :, :runs]

    stretch = Place.among(stretch_width(summary), summary.clock, steps.bounds[:-1]).index
    if above is None:
        cells = summary_cells(summary, steps.values)
        return changes, _scattered(pool.holding, stretch, cells, steps.real & present, jnp.int32), run_sums
    in_stretch = ((stretch == np.arange(len(pool.holding))) & steps.real).T.astype(float)
    above = (in_stretch @ above.reshape(count, -1).astype(float)).reshape(len(in_stretch), -1, GROUPS, series)
    in_all = jnp.broadcast_to((in_stretch.sum(axis=1)[:, None] * pool.sizes)[:, None, :, None], above[:, :1].shape)
    return changes, -jnp.moveaxis(jnp.diff(above, axis=1, prepend=in_all, append=0), 1, -1), run_sums


def _few_edges(summary: Summary) -> Float[Array, "edges series"] | None:
    """Those of the cells, if comparing with each of them is faster than a scatter."""
    fitted, series = summary.tables.fitted_edges, summary.tables.points.shape[2]
    if fitted is not None:
        return fitted.T
    if summary.edges is None or len(summary.edges) >= MOST_CELLS:
        return None
    return jnp.repeat(summary.edges[:, None], series, axis=1)


def _scattered(
    like: Array, stretch: Array, cells: Int[Array, "steps runs series"], amounts: Array, dtype: type
) -> Array:
    """A new table `like` that of holding times. Added one by one to a long run's, the amounts would be rounded away."""
    stretches, _, series, size = like.shape
    columns = (np.arange(cells.shape[1]) % GROUPS)[:, None] * series + np.arange(series)
    places = (jnp.minimum(stretch, stretches - 1)[..., None] * (GROUPS * series) + columns) * size + cells
    places = jax.lax.optimization_barrier(places)  # fused into the scatter, they would be found one at a time
    amounts = jnp.broadcast_to(amounts[..., None].astype(dtype), places.shape)
    return jnp.zeros(like.size, dtype).at[places].add(amounts, mode="promise_in_bounds").reshape(like.shape)


def _sums_of_held(summary: Summary, steps: Steps, present: Bool[Array, " runs"]) -> tuple[Array, Array, Array]:
    """The same for held values, whose changes come at each run's own times and so are not yet summed."""
    pool = summary.pool
    assert pool is not None
    now, earlier = pool.functions(steps.values), pool.functions(steps.earlier)
    changes = jnp.stack([new - old for new, old in zip(now, earlier, strict=True)], axis=2) * present[:, None, None]
    terms, overlaps = jnp.stack([steps.values - pool.centre, now[SQUARE]]), _overlaps(summary, steps)
    run_sums = _over_rows(lambda step: (terms[:, None, step] * overlaps[:, step, :, None], None), len(steps.values))[0]

    # A stay goes to the stretch in which it begins, the one in which it ends, and any between.
    width, cells = stretch_width(summary), summary_cells(summary, steps.values)
    stretch, share = Place.among(width, summary.clock, steps.bounds)
    stays, crosses = jnp.diff(steps.bounds, axis=0) * present, (stretch[1:] > stretch[:-1]) & present
    in_table = partial(_scattered, pool.holding, cells=cells, dtype=float)
    holding = in_table(stretch[:-1], amounts=jnp.where(crosses, width * (1 - share[:-1]), stays))

    def later() -> jax.Array:
        past_the_end = stretch[1:] >= len(pool.holding)
        entering = in_table(stretch[:-1] + 1, amounts=crosses & (stretch[:-1] + 1 < len(pool.holding)))
        leaving = in_table(stretch[1:], amounts=crosses & ~past_the_end)
        closing = in_table(stretch[1:], amounts=crosses * width * share[1:])
        return jnp.asarray(closing) + width * jnp.cumsum(entering - leaving, axis=0)

    return changes, holding + when(crosses.any(), later, jnp.zeros_like(holding)), run_sums


def counted_moves(
    clock: Clock, source: Array, target: Array, real: Array, held: bool
) -> Bool[Array, "steps runs series"]:
    """A run's first value is no move, and nor is a held value that repeats."""
    is_first = (jnp.cumsum(real, axis=0) == 1) & clock.is_fresh
    return (real & ~is_first)[..., None] & ((source != target) | (not held))


def _moves(summary: Summary, steps: Steps, present: Bool[Array, " runs"]) -> Float[Array, "series cells columns"]:
    assert summary.pool is not None and summary.pool.moves is not None
    series, cells, columns = summary.pool.moves.high.shape
    source, target = summary_cells(summary, steps.earlier), summary_cells(summary, steps.values)
    counts = counted_moves(summary.clock, source, target, steps.real, Layout.of(summary).held) & present[:, None]
    column = move_columns(source, target, summary.tables.chain_moves is None)
    places = jax.lax.optimization_barrier((np.arange(series) * cells + source) * columns + column)
    flat = jnp.zeros(series * cells * columns, jnp.int32).at[places].add(counts.astype(jnp.int32))
    return flat.reshape(series, cells, columns).astype(float)


def _with_early_counts(summary: Summary, steps: Steps, present: Bool[Array, " runs"]) -> Pool:
    """Count the runs in each cell at each of `MOMENTS` that falls within these steps. Most blocks have none."""
    pool, clock, fitted = summary.pool, summary.clock, summary.tables.fitted_edges
    assert pool is not None
    times, elapsed, (series, cells) = clock.unit * MOMENTS, clock.elapsed.value, pool.early_counts.shape[1:]
    last = (times < (elapsed + steps.bounds[-1]).max()).sum() * (clock.unit > 0)

    def count(carry: tuple[Scalar, PyTree, PyTree]) -> tuple[Scalar, PyTree, PyTree]:
        moment, counts, edges = carry
        offsets = times[moment] - elapsed
        search = partial(jnp.searchsorted, side="right", method="scan_unrolled")
        step = jax.vmap(search, (1, 0))(steps.bounds, offsets) - 1
        inside = (step >= 0) & (step < len(steps.values)) & present
        values = entry(steps.values, (jnp.broadcast_to(step, present.shape), np.arange(len(present))))
        if fitted is None:
            own = summary_cells(summary, values)
        else:
            # Runs of held values reach a moment in different blocks, and must all be counted on the same cells.
            edges = edges.at[moment].set(jnp.where(counts[moment].any(), edges[moment], fitted))
            own = count_below(edges[moment].T, values)
        found = jnp.zeros((series, cells), jnp.int32).at[np.arange(series), own].add(inside[:, None].astype(jnp.int32))
        return moment + 1, counts.at[moment].add(found), edges

    first = (times < elapsed.min()).sum()
    _, counts, edges = repeat_while(lambda carry: carry[0] < last, count, (first, pool.early_counts, pool.early_edges))
    return pool._replace(early_counts=counts, early_edges=edges)
