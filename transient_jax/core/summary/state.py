"""A running summary of fixed size, which stands in for stored runs.

Time is divided into slices of equal width. When they are all used, neighbours are merged and the width doubles, so
from half of them to all are in use at any length. Each slice keeps its average, on which the cut and the mean rest,
and one of its values. The time in each cell is counted in full, in longer stretches that merge in the same way.
"""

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
from ...warmup.slices import MOST_SLICES
from ...warmup.transients import BLOCKS
from ..leaves import real_array, side_by_side
from ..settings import checked_cells

FORMAT_VERSION = 2
UNSET = np.inf  # version 1 had NaN, which is read alike. It would trip `jax_debug_nans`.
DEFAULT_SLICES = 4096  # places a cut to within 0.05% of the run, in a third of the budget below
_BUDGET = 100_000  # bytes for each run of a series
_MOST_STRETCHES, _FEWEST_STRETCHES = 128, 16  # half are in use at worst, and the bootstrap wants from 8 to 32 blocks
_SLICES_IN_STRETCH = 8  # at least, so that their values can divide the stretch in which the cut falls
_FINEST = 2.0**-100  # the first width for held values, whose unit of time is not known yet


class Clock(NamedTuple):
    """How far the runs have come. Runs of observations share one entry, and runs of held values have one each."""

    elapsed: Sum
    width: Float[Array, ""]  # of a slice; a power of 2
    counts: Int[Array, "*runs"]  # of values, in the shape of the example's runs; negative once there are too many
    first_stamp: Float[Array, " runs"] | None  # None for observations
    last_stamp: Float[Array, " runs"] | None  # `UNSET` if durations were given
    in_order: Bool[Array, ""]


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
    """

    points: Float[Array, "slices runs series"]
    excess: Float[Array, "slices runs series"]
    holding: Real[Array, "stretches runs series cells"]
    first_visits: Float[Array, "runs series cells"]
    fitted_edges: Float[Array, "series edges"] | None
    one_step_moves: Int[Array, "runs series cells kinds"] | None
    chain_moves: Int[Array, "runs series cells cells"] | None


class Summary(NamedTuple):
    """What `init` makes and `update` adds to. It is a pytree of arrays, whose shapes never change.

    Save its leaves with your own checkpoint, and restore them into the structure that the same call of `init` gives.

    Attributes:
        version: Of this format.
        latest: The last step's values, in the form of the example.
        edges: Those that were given, or None.
        clock: Private.
        tables: Private.
    """

    version: Int[Array, ""]
    latest: PyTree
    edges: Float[Array, " edges"] | None
    clock: Clock
    tables: Tables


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
        if not is_traced(summary.version) and not is_readable(np.asarray(summary.version)):
            raise InputError(
                f"this summary has format {summary.version}, and this release reads up to {FORMAT_VERSION}; "
                "upgrade transient-jax"
            )
        on_states = summary.edges is None and tables.fitted_edges is None
        markov = BIRTH_DEATH if tables.one_step_moves is not None else CHAIN
        return cls(
            run_shape=summary.clock.counts.shape,
            held=summary.clock.first_stamp is not None,
            states=tables.holding.shape[-1] - 1 if on_states else None,
            model=BOOTSTRAP if tables.one_step_moves is None and tables.chain_moves is None else markov,
        )


def is_readable(version: Scalar) -> Scalar:
    return (version >= 1) & (version <= FORMAT_VERSION)


def latest_values(summary: Summary) -> Float[Array, "runs series"]:
    leaves, runs = jax.tree.leaves(summary.latest), summary.tables.points.shape[1]
    return namespace(*leaves).concatenate([leaf.reshape(runs, -1) for leaf in leaves], axis=1)


def summary_cells(summary: Summary, values: Float[Array, "steps runs series"]) -> Int[Array, "steps runs series"]:
    fitted = summary.tables.fitted_edges
    if fitted is not None:
        return count_below(fitted.T, values)
    return cells_of(values, summary.tables.holding.shape[-1] - 1, summary.edges)


def completed(summary: Summary) -> Tables:
    """With what `update` leaves implied: the points of slices, and the time in stretches, that saw no change."""
    tables, clock, xp = summary.tables, summary.clock, namespace(summary.tables.points)
    unset, slices, stretches = ~xp.isfinite(tables.points), len(tables.points), len(tables.holding)
    if clock.first_stamp is None:  # each observation sets a point, so only those still to come are unset
        return tables._replace(points=xp.where(unset, latest_values(summary), tables.points))
    last_set = running_maximum(xp.where(unset, 0, xp.arange(slices)[:, None, None]), axis=0)
    points = xp.take_along_axis(tables.points, last_set, axis=0)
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
) -> Summary:
    """Start a running summary, which takes the place of stored runs.

    It holds at most 100 kB for each run of each series, unless there are so many `states` that their tables alone need
    more: about 900, or 125 for a chain.

    Args:
        example: One step's values, of which only the form is used: a number, an array of shape (runs,), or a pytree of
            arrays of shape (runs, ...). Each entry of the further axes is a series.
        axes: "series" if the arrays have no axis of runs, as for one chain of a vector.
        held: Whether the values hold for varying times, which `update` is then given.
        edges: Of the cells, as in `analyze`. By default there are ten, which are fitted to the series and fitted again
            if it moves away. With `edges` or `states` the occupancy is exact.
        states: As in `analyze`.
        model: As in `analyze`. A Markov model needs the moves counted as they come, so it is chosen here.
        slices: A power of 2 from 256 to 16,384. The memory is about 9 bytes for each, and the cut is placed to within
            two of them in the length of the run.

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
        width=jnp.full((), _FINEST if held else 1.0, float),
        counts=jnp.zeros(layout.run_shape, jnp.int32),
        first_stamp=stamps,
        last_stamp=None if stamps is None else stamps + UNSET,
        in_order=jnp.ones((), bool),
    )
    latest = jax.tree.unflatten(structure, [jnp.zeros(array.shape) for array in arrays.values()])
    tables = _empty_tables(layout, given_edges, int(slices), runs, series)
    return placed_like(step, Summary(jnp.int32(FORMAT_VERSION), latest, given_edges, clock, tables))


def _empty_tables(layout: Layout, edges: Array | None, slices: int, runs: int, series: int) -> Tables:
    fitted = edges is None and layout.states is None
    cells = DEFAULT_CELLS if fitted else (layout.states or len(edges)) + 1  # type: ignore[arg-type]
    columns = {BIRTH_DEATH: KINDS, CHAIN: cells}.get(layout.model, 0)
    real, count = jnp.zeros(()).dtype.itemsize, float if layout.held else jnp.int32
    spare = _BUDGET - real * (2 * slices + 2 * cells + 8) - 4 * cells * columns
    fitting = max(spare // (cells * jnp.zeros((), count).dtype.itemsize), _FEWEST_STRETCHES)
    stretches = min(1 << (fitting.bit_length() - 1), _MOST_STRETCHES, slices // _SLICES_IN_STRETCH)
    moves = jnp.zeros((runs, series, cells, columns), jnp.int32)
    return Tables(
        points=jnp.full((slices, runs, series), UNSET, float),
        excess=jnp.zeros((slices, runs, series)),
        holding=jnp.zeros((stretches, runs, series, cells), count),
        first_visits=jnp.full((runs, series, cells), jnp.inf, float),
        fitted_edges=jnp.full((series, cells - 1), jnp.inf, float) if fitted else None,
        one_step_moves=moves if layout.model == BIRTH_DEATH else None,
        chain_moves=moves if layout.model == CHAIN else None,
    )
