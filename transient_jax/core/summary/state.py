"""A running summary of fixed size, which stands in for stored runs.

Time is divided into slices of equal width. When they are all used, neighbours are merged and the width doubles, so
from half of them to all are in use at any length. Each slice keeps its average, on which the cut and the mean rest,
and one of its values. The time in each cell is counted in full, in longer stretches that merge in the same way.

The beginning is also kept in bins that never merge; see `warmup.beginning`. Of many runs only a few are tracked in this
way, and all are pooled in groups; see `pool`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, Real

from ..._backend.arrays import Array, Scalar, count_below, is_traced, namespace, own_settings, running_maximum
from ..._backend.sharding import placed_like
from ..._backend.sum import Sum
from ..._types import PyTree
from ...errors import InputError, check_count
from ...occupancy.cells import DEFAULT_CELLS
from ...occupancy.moves import KINDS
from ...posterior.choice import Model
from ...posterior.on_tables import BIRTH_DEATH, BOOTSTRAP, CHAIN, table_model
from ...trace.cell_index import cells_of
from ...trace.trees import Axes, flatten
from ...warmup.beginning import BINS
from ...warmup.pooling import GROUPS
from ...warmup.slices import MOST_SLICES
from ...warmup.transients import BLOCKS
from ..leaves import real_array, side_by_side
from ..settings import checked_cells
from .pool import FINEST, MOST_UNPOOLED, Pool, empty_pool

FORMAT_VERSION = 3
UNSET = np.inf  # NaN would trip `jax_debug_nans`
DEFAULT_SLICES = 4096  # places a cut to within 0.05% of the run, in a third of the budget below
_BUDGET = 100_000  # bytes for each run of a series, beside the 3 kB of its beginning
_MOST_STRETCHES, _FEWEST_STRETCHES = 128, 16  # half are in use at worst, and the bootstrap wants from 8 to 32 blocks
_POOLED_STRETCHES = 32  # the groups are the bootstrap's blocks, so these only divide the runs at the cut
_SLICES_IN_STRETCH = 8  # at least, so that their values can divide the stretch in which the cut falls


class Clock(NamedTuple):
    """How far the runs have come. Runs of observations share one entry, and runs of held values have one each."""

    elapsed: Sum
    width: Float[Array, ""]  # of a slice; a power of 2
    counts: Int[Array, "*runs"]  # of values, in the shape of the example's runs; negative once there are too many
    first_stamp: Float[Array, " runs"] | None  # None for observations
    last_stamp: Float[Array, " runs"] | None  # `UNSET` if durations were given
    in_order: Bool[Array, ""]
    unit: Float[Array, ""]  # of the beginning; a power of 2, or 0 if none is kept

    @property
    def usable_unit(self) -> Float[Array, ""]:
        return self.unit + (self.unit == 0)

    @property
    def is_fresh(self) -> Bool[Array, " clocks"]:
        return self.counts.reshape(-1)[: len(self.elapsed.high)] == 0

    def of_runs(self, runs: Int[Array, " picks"]) -> "Clock":
        xp = namespace(runs, self.counts)
        if self.first_stamp is None:
            return self._replace(counts=xp.asarray(self.counts)[runs])
        own = self.elapsed, self.counts, self.first_stamp, self.last_stamp
        elapsed, counts, first_stamp, last_stamp = jax.tree.map(lambda leaf: xp.asarray(leaf)[runs], own)
        return self._replace(elapsed=elapsed, counts=counts, first_stamp=first_stamp, last_stamp=last_stamp)


class Tables(NamedTuple):
    """What is kept of each series.

    Attributes:
        points: The value at a set moment of each slice; `UNSET` if it is still that of the slice before.
        excess: The slice's average less its point, if the latest value were to hold to the end of it. Measured from the
            point, it keeps its digits however far the values lie from 0, or from their start.
        holding: The time in each cell, in each stretch of many slices.
        first_visits: When each cell was first entered.
        fitted_edges: Of cells that follow the series, if the user chose none.
        one_step_moves: For the birth-death model.
        chain_moves: For a general chain.
        early_points: As `points`, for the bins of the beginning.
        early_excess: Likewise.
    """

    points: Float[Array, "slices runs series"]
    excess: Float[Array, "slices runs series"]
    holding: Real[Array, "stretches runs series cells"]
    first_visits: Float[Array, "runs series cells"]
    fitted_edges: Float[Array, "series edges"] | None
    one_step_moves: Int[Array, "runs series cells kinds"] | None
    chain_moves: Int[Array, "runs series cells cells"] | None
    early_points: Float[Array, "bins runs series"]
    early_excess: Float[Array, "bins runs series"]

    @property
    def moves(self) -> Int[Array, "runs series cells columns"] | None:
        return self.chain_moves if self.one_step_moves is None else self.one_step_moves


class Summary(NamedTuple):
    """What `init` makes and `update` adds to. It is a pytree of arrays, whose shapes never change.

    Save its leaves with your own checkpoint, and give them to `restore`.

    Attributes:
        version: Of this format.
        latest: The last step's values, in the form of the example.
        edges: Those that were given, or None.
        clock: Private.
        tables: Private.
        pool: Private.
    """

    version: Int[Array, ""]
    latest: PyTree
    edges: Float[Array, " edges"] | None
    clock: Clock
    tables: Tables
    pool: Pool | None


def stretch_width(summary: Summary) -> Scalar:
    return summary.clock.width * (len(summary.tables.points) // len(summary.tables.holding))


class Layout(NamedTuple):
    """What the shapes of a summary say."""

    run_shape: tuple[int, ...]  # (runs,), or () if the example had no such axis
    held: bool
    states: int | None
    model: str

    @classmethod
    def of(cls, summary: Summary) -> "Layout":
        if not isinstance(summary, Summary):
            raise InputError(f"summary must be what tj.core.init made, not a {type(summary).__name__}")
        tables = summary.tables
        if np.ndim(summary.version):
            raise InputError("this is a batch of summaries; use vmap over it, or take one with jax.tree.map")
        if not is_traced(summary.version) and int(summary.version) != FORMAT_VERSION:
            raise unknown_format(int(summary.version))
        on_states = summary.edges is None and tables.fitted_edges is None
        markov = BIRTH_DEATH if tables.one_step_moves is not None else CHAIN
        return cls(
            run_shape=summary.clock.counts.shape,
            held=summary.clock.first_stamp is not None,
            states=tables.holding.shape[-1] - 1 if on_states else None,
            model=BOOTSTRAP if tables.one_step_moves is None and tables.chain_moves is None else markov,
        )


def unknown_format(version: int) -> InputError:
    remedy = "upgrade transient-jax" if version > FORMAT_VERSION else "give its leaves to tj.core.restore"
    return InputError(f"this summary has format {version}, and this release has format {FORMAT_VERSION}; {remedy}")


def in_double_precision(summary: Summary) -> Summary:
    """On the host; but for a pool's sample, which is large and seldom read."""

    def widened(leaf: PyTree) -> np.ndarray:
        array = np.asarray(leaf)
        if summary.pool is not None and leaf is summary.pool.sample:
            return array
        return array.astype({"f": float, "i": np.int64}.get(array.dtype.kind, array.dtype))

    return jax.tree.map(widened, summary)


def latest_values(summary: Summary) -> Float[Array, "runs series"]:
    leaves, runs = jax.tree.leaves(summary.latest), summary.clock.counts.size
    return namespace(*leaves).concatenate([leaf.reshape(runs, -1) for leaf in leaves], axis=1)


def of_tracked_runs(summary: Summary) -> Summary:
    """An ordinary summary of the runs whose `tables` these are."""
    if summary.pool is None:
        return summary
    tracked = summary.pool.tracked
    latest = namespace(tracked, summary.tables.points).asarray(latest_values(summary))[tracked]
    return summary._replace(latest=latest, clock=summary.clock.of_runs(tracked), pool=None)


def summary_cells(summary: Summary, values: Float[Array, "steps runs series"]) -> Int[Array, "steps runs series"]:
    fitted = summary.tables.fitted_edges
    if fitted is not None:
        return count_below(fitted.T, values)
    return cells_of(values, summary.tables.holding.shape[-1] - 1, summary.edges)


def filled_points(points: Float[Array, "intervals runs series"], latest: Array, held: bool) -> Array:
    """With those that are `UNSET`. Each observation sets a point, so of theirs only those still to come are."""
    xp = namespace(points)
    if not held:
        return xp.where(xp.isfinite(points), points, latest)
    last_set = running_maximum(xp.where(xp.isfinite(points), xp.arange(len(points))[:, None, None], 0), axis=0)
    return filled_points(xp.take_along_axis(points, last_set, axis=0), latest, held=False)


def completed(summary: Summary) -> Tables:
    """With what `update` leaves implied: the points of slices, and the time in stretches, that saw no change."""
    tables, clock, xp = summary.tables, summary.clock, namespace(summary.tables.points)
    slices, stretches = len(tables.points), len(tables.holding)
    points = filled_points(tables.points, latest_values(summary), clock.first_stamp is not None)
    if clock.first_stamp is None:
        return tables._replace(points=points)
    bounds = xp.minimum(clock.width * (slices // stretches) * xp.arange(stretches + 1)[:, None], clock.elapsed.value)
    throughout = summary_cells(summary, points[:: slices // stretches])[..., None] == xp.arange(
        tables.holding.shape[-1]
    )
    implied = throughout * xp.diff(bounds, axis=0)[..., None, None]
    holding = xp.where(tables.holding.any(axis=-1, keepdims=True), tables.holding, implied)
    return tables._replace(points=points, holding=holding)


@own_settings
def init(
    example: PyTree,
    *,
    axes: str = "runs",
    held: bool = False,
    edges: ArrayLike | None = None,
    states: int | None = None,
    model: Model | str | None = None,
    slices: int = DEFAULT_SLICES,
    above: ArrayLike | Sequence[float] = (),
) -> Summary:
    """Start a running summary, which takes the place of stored runs.

    It holds at most 103 kB for each run of each series, unless there are so many `states` that their tables alone need
    more: about 900, or 125 for a chain. More than 128 runs are pooled, and each further one then takes about 80 bytes.

    Args:
        example: One step's values, of which only the form is used: a number, an array of shape (runs,), or a pytree of
            arrays of shape (runs, ...). Each entry of the further axes is a series.
        axes: "series" if the arrays have no axis of runs, as for one chain of a vector.
        held: Whether the values hold for varying times, which `update` is then given.
        edges: Of the cells, as in `analyze`. By default there are ten, which are fitted to the series and fitted again
            if it moves away. With `edges` or `states` the occupancy is exact.
        states: As in `analyze`.
        model: As in `analyze`. A Markov model needs the moves counted as they come, so it is chosen here.
        slices: A power of 2 from 256 to 16,384. The memory is about 9 bytes for each, and a late cut is placed to
            within two of them in the length of the run.
        above: Thresholds whose tail probabilities are counted in every run, if the runs are pooled.

    Returns:
        A `Summary` of no steps.
    """
    if check_count("slices", slices, 2 * BLOCKS, MOST_SLICES).bit_count() != 1:
        raise InputError(f"slices must be a power of 2, not {slices}")
    if (kinds := Axes.parse(axes, steps=0).kinds) not in ((), ("runs",)):
        raise InputError(f'the runs must come first in the example, so axes is "runs" or "series", not {axes!r}')
    leaves, structure = flatten(example)
    arrays = {name: real_array(name, leaf) for name, leaf in leaves.items()}
    leading = len(kinds) if any(array.ndim for array in arrays.values()) else 0
    step = side_by_side(arrays, leading)
    states, given_edges = checked_cells(states, edges)
    layout = Layout(step.shape[:-1], bool(held), states, table_model(model, states, held))
    runs, series = jnp.atleast_2d(step).shape
    stamps = jnp.zeros(runs) if held else None
    clock = Clock(
        elapsed=Sum.zeros(runs if held else 1),
        # A pool has no points from which to count its past again, so its first update must make room and fit the cells.
        width=jnp.full((), FINEST if held or runs > MOST_UNPOOLED else 1.0, float),
        counts=jnp.zeros(layout.run_shape, jnp.int32),
        first_stamp=stamps,
        last_stamp=None if stamps is None else stamps + UNSET,
        in_order=jnp.ones((), bool),
        unit=jnp.full((), 0.0 if held else 1.0, float),
    )
    latest = jax.tree.unflatten(structure, [jnp.zeros(array.shape) for array in arrays.values()])
    thresholds, pool = jnp.atleast_1d(real_array("above", above)), None
    if thresholds.ndim > 1:
        raise InputError(f"above must be a flat array of thresholds, not of shape {thresholds.shape}")
    if runs <= MOST_UNPOOLED:
        tables = _empty_tables(layout, given_edges, int(slices), runs, series)
    else:
        tables = _empty_tables(layout, given_edges, int(slices), GROUPS, series, _POOLED_STRETCHES)
        columns = 0 if tables.moves is None else tables.moves.shape[-1]
        pool = empty_pool(runs, int(slices), tables.holding.shape, columns, thresholds, tables.fitted_edges is not None)
    return placed_like(step, Summary(jnp.int32(FORMAT_VERSION), latest, given_edges, clock, tables, pool))


def _empty_tables(
    layout: Layout, edges: Array | None, slices: int, runs: int, series: int, most_stretches: int = _MOST_STRETCHES
) -> Tables:
    fitted = edges is None and layout.states is None
    cells = DEFAULT_CELLS if fitted else (layout.states or len(edges)) + 1  # type: ignore[arg-type]
    columns = {BIRTH_DEATH: KINDS, CHAIN: cells}.get(layout.model, 0)
    real, count = jnp.zeros(()).dtype.itemsize, float if layout.held else jnp.int32
    spare = _BUDGET - real * (2 * slices + 2 * cells + 8) - 4 * cells * columns
    fitting = max(spare // (cells * jnp.zeros((), count).dtype.itemsize), _FEWEST_STRETCHES)
    stretches = min(1 << (fitting.bit_length() - 1), most_stretches, slices // _SLICES_IN_STRETCH)
    moves = jnp.zeros((runs, series, cells, columns), jnp.int32)
    return Tables(
        points=jnp.full((slices, runs, series), UNSET, float),
        excess=jnp.zeros((slices, runs, series)),
        holding=jnp.zeros((stretches, runs, series, cells), count),
        first_visits=jnp.full((runs, series, cells), jnp.inf, float),
        fitted_edges=jnp.full((series, cells - 1), jnp.inf, float) if fitted else None,
        one_step_moves=moves if layout.model == BIRTH_DEATH else None,
        chain_moves=moves if layout.model == CHAIN else None,
        early_points=jnp.full((BINS, runs, series), UNSET, float),
        early_excess=jnp.zeros((BINS, runs, series)),
    )
