"""`update`: adding steps to a running summary, at a cost that does not depend on its size."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from ..._backend.arrays import Array, Scalar, own_settings, power_of_2_above
from ..._backend.control import when
from ..._backend.sharding import any_sharding
from ..._types import PyTree
from ...errors import InputError
from ...occupancy.moves import move_columns
from ...posterior.on_tables import BOOTSTRAP
from ...trace.trees import flatten
from ..leaves import leaf_name, real_array, side_by_side
from .counting import GROUP, MOST_CELLS, counted
from .merging import with_room
from .pooling import add_to_pool, counted_moves
from .state import Clock, Layout, Summary, Tables, latest_values, of_tracked_runs, stretch_width, summary_cells
from .steps import Place, Steps, rows, with_points

_TICKS = 2.0**22  # in a stretch. Sums of whole ticks are exact in single precision, so rounding cannot build up.


@own_settings
def update(
    summary: Summary,
    values: PyTree,
    times: ArrayLike | None = None,
    *,
    durations: ArrayLike | None = None,
    lengths: ArrayLike | None = None,
) -> Summary:
    """Add one step, or a block of them, to a running summary. Blocks of a hundred or more cost least.

    Args:
        summary: From `init`, or an earlier `update`.
        values: In the form of the example; or with one more axis first, for the steps, as `lax.scan` stacks them.
        times: For held values, when each begins. It holds until the next, in this call or a later one. They have the
            shape of the steps and runs, or of the steps alone.
        durations: In place of `times`, how long each value holds. In 32-bit mode stamps have only seven digits, so a
            run of millions of events needs these.
        lengths: How many of a block's steps count; the rest are padding. Runs of held values may each have their own.

    Returns:
        The new `Summary`. Faults in the numbers come back in the `status` of `finish`.
    """
    layout = Layout.of(summary)
    block, is_block = _as_block(summary, layout, values)
    if layout.held != (times is not None or durations is not None) or (times is not None and durations is not None):
        raise InputError(
            "a summary of held values needs either times or durations"
            if layout.held
            else "times and durations are for held values; say held=True in init"
        )
    steps, runs = block.shape[:2]

    def timing(name: str, array: ArrayLike | None) -> jax.Array | None:
        if array is None:
            return None
        array = jnp.asarray(array, float) if is_block else jnp.asarray(array, float)[None]
        if array.shape not in ((steps,), (steps, runs)):
            raise InputError(f"{name} has shape {array.shape[not is_block :]}, which does not fit these values")
        return jnp.broadcast_to(array.reshape(steps, -1), (steps, runs))

    counted = None if lengths is None else jnp.asarray(lengths)
    if counted is not None and counted.shape not in ((), (runs,) * layout.held):
        raise InputError(f"lengths must be one number or, for held values, one a run, not of shape {counted.shape}")
    if not steps:
        return summary
    return _update(summary, block, timing("times", times), timing("durations", durations), counted)


def _as_block(summary: Summary, layout: Layout, values: PyTree) -> tuple[Float[jax.Array, "steps runs series"], bool]:
    (leaves, structure), (examples, expected) = flatten(values), flatten(summary.latest)
    if structure != expected:
        raise InputError(f"values must have the structure of the example, {expected}, not {structure}")
    arrays = {name: real_array(name, leaf) for name, leaf in leaves.items()}
    is_block = any(array.ndim > examples[name].ndim for name, array in arrays.items())
    for name, array in arrays.items():
        if array.shape[is_block:] != examples[name].shape or array.ndim < is_block:
            raise InputError(
                f"{leaf_name(name)} has shape {array.shape}, but one step has shape {examples[name].shape}, and a "
                "block has one more axis before that"
            )
    runs, series = summary.clock.counts.size, summary.tables.points.shape[2]
    if not all(len(array) for array in arrays.values() if is_block):
        return jnp.zeros((0, runs, series)), True
    return side_by_side(arrays, is_block + len(layout.run_shape)).reshape(-1, runs, series), is_block


@any_sharding
@own_settings
def _update(
    summary: Summary,
    block: Float[jax.Array, "steps runs series"],
    times: Float[jax.Array, "steps runs"] | None,
    durations: Float[jax.Array, "steps runs"] | None,
    lengths: jax.Array | None,
) -> Summary:
    steps = steps_of(summary, block, durations, lengths)
    if times is not None:
        clock, steps = _timed_by_stamps(summary.clock, steps, times)
        summary = summary._replace(clock=clock)
    return add_steps(with_room_for(summary, steps), steps)


def steps_of(
    summary: Summary,
    block: Float[Array, "steps runs series"],
    durations: Float[Array, "steps runs"] | None,
    lengths: Array | None,
) -> Steps:
    """The arguments are those of `update`, once checked. Without `durations`, each value holds for one unit."""
    fresh = summary.clock.is_fresh
    real = jnp.ones((len(block), len(fresh)), bool)
    before = jnp.where(fresh[:, None], block[0], latest_values(summary))
    if lengths is not None:
        real = real & (jnp.arange(len(block))[:, None] < lengths)
        before = jnp.where((fresh & ~real[0])[:, None], 0, before)
        block = _padded(block, real[..., None], before)
    return Steps.of(block, real * 1.0 if durations is None else jnp.where(real, durations, 0), real, before)


def _timed_by_stamps(clock: Clock, steps: Steps, times: Float[Array, "steps runs"]) -> tuple[Clock, Steps]:
    """How long the value before these steps held is known only now, so it leads them."""
    fresh = clock.is_fresh
    previous = jnp.where(fresh, times[0], clock.last_stamp)  # type: ignore[arg-type]
    stamps = _padded(times, steps.real, jnp.where(fresh & ~steps.real[0], 0, previous))
    gaps = jnp.diff(stamps, axis=0, prepend=jnp.where(fresh, stamps[0], previous)[None], append=stamps[-1:])
    first_stamp = jnp.where(fresh, stamps[0], clock.first_stamp)  # type: ignore[arg-type]
    values, real = jnp.concatenate([steps.before[None], steps.values]), jnp.pad(steps.real, ((1, 0), (0, 0)))
    return clock._replace(first_stamp=first_stamp, last_stamp=stamps[-1]), Steps.of(values, gaps, real, steps.before)


def _padded(array: Array, real: Array, before: Array) -> jax.Array:
    """Steps that are not `real` repeat the last that is."""
    count = real.sum(axis=0, keepdims=True)
    last = jnp.take_along_axis(array, jnp.maximum(count - 1, 0), axis=0)
    return jnp.where(real, array, jnp.where(count > 0, last, before))


def with_room_for(summary: Summary, steps: Steps) -> Summary:
    return with_room(summary, summary.clock.elapsed.plus(steps.bounds[-1]).value.max(), steps)


def add_steps(summary: Summary, steps: Steps) -> Summary:
    """The summary must have room for them."""
    held = Layout.of(summary).held
    clock = _with_unit(summary.clock, steps) if held else summary.clock
    summary = summary._replace(clock=clock)
    if summary.pool is None:
        tables, pool = _add_to_tables(summary, steps), None
    else:
        tables = _add_to_tables(of_tracked_runs(summary), steps.of_runs(summary.pool.tracked))
        pool = add_to_pool(summary, steps)

    counts = clock.counts + steps.real.sum(axis=0, dtype=jnp.int32).reshape(clock.counts.shape if held else ())
    counts = jnp.where((clock.counts < 0) | (counts < 0), -1, counts)
    in_order = clock.in_order & steps.in_order.all()
    clock = clock._replace(elapsed=clock.elapsed.plus(steps.bounds[-1]), counts=counts, in_order=in_order)
    return summary._replace(latest=_like(summary.latest, steps.values[-1]), clock=clock, tables=tables, pool=pool)


def _with_unit(clock: Clock, steps: Steps) -> Clock:
    """The unit of the beginning is the power of 2 below the usual stay of the first steps that take any time."""
    time, count = steps.bounds[-1].mean(), (steps.bounds[1:] > steps.bounds[:-1]).sum(axis=0).mean()
    usual = time / jnp.maximum(count.astype(time.dtype), 1)
    is_first = (clock.elapsed.value.max() == 0) & (time > 0)
    return clock._replace(unit=jnp.where(is_first, power_of_2_above(usual) / 2, clock.unit))


def _add_to_tables(summary: Summary, steps: Steps) -> Tables:
    layout, clock, tables = Layout.of(summary), summary.clock, summary.tables
    begins, changes = steps.bounds[:-1], steps.values - steps.earlier

    def with_steps(points: Array, excess: Array, place: Place) -> tuple[Array, Array]:
        """A change of Δ at the share f of a slice adds Δ (1 − f) to its average, and Δ to its point if that is later.

        So only the slices in which the value changes are touched, however long it holds.
        """
        added = changes * (place.after_point - place.share)[..., None]
        excess = jnp.asarray(excess).at[rows(place.index)].add(added, mode="drop")
        return with_points(points, place, steps.values), excess

    points, excess = with_steps(tables.points, tables.excess, Place.among(clock.width, clock, begins))
    early = with_steps(tables.early_points, tables.early_excess, Place.in_beginning(clock, begins))
    cells = summary_cells(summary, steps.values)
    if layout.held or len(cells) < GROUP or tables.holding.shape[-1] > MOST_CELLS:
        holding = (_add_stays if layout.held else _add_counts)(summary, steps, cells)
        may_be_new = _may_be_new(tables, cells, layout)
    else:
        holding, visited = _add_counts_in_groups(summary, cells, steps.real)
        may_be_new = (visited & jnp.isinf(tables.first_visits)).any()

    def entered() -> Array:
        times = jnp.where(steps.real, clock.elapsed.value + begins, jnp.inf)[..., None]
        places = _flat(tables.first_visits, summary_cells(summary, steps.values))
        flat = jnp.ravel(tables.first_visits).at[places].min(times, mode="promise_in_bounds")
        return flat.reshape(tables.first_visits.shape)

    # The cells that a run reaches are soon all visited, and their first visits then cost little.
    visits = entered() if may_be_new is True else when(may_be_new, entered, tables.first_visits)
    if layout.model != BOOTSTRAP:
        tables = _add_moves(tables, clock, summary_cells(summary, steps.earlier), cells, steps.real, layout)
    return tables._replace(
        points=points, excess=excess, holding=holding, first_visits=visits, early_points=early[0], early_excess=early[1]
    )


def _like(example: PyTree, values: Float[Array, "runs series"]) -> PyTree:
    leaves, structure = jax.tree.flatten(example)
    parts = jax.lax.split(values, [leaf.size // len(values) for leaf in leaves], axis=1)
    return jax.tree.unflatten(structure, [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)])


def _flat(table: Array, cells: Int[Array, "steps runs series"]) -> Array:
    """The position of each of these cells in a flattened table of (runs, series, cells)."""
    return cells + table.shape[2] * jnp.arange(table.shape[0] * table.shape[1]).reshape(table.shape[:2])


def _add_in_stretches(holding: Array, stretch: Array, cells: Array, amounts: Array) -> Array:
    places = jnp.minimum(stretch, len(holding) - 1)[..., None] * holding[0].size + _flat(holding[0], cells)
    places = jax.lax.optimization_barrier(places)  # fused into the scatter, they would be found one at a time
    flat = jnp.ravel(holding).at[places].add(amounts[..., None].astype(holding.dtype), mode="promise_in_bounds")
    return flat.reshape(holding.shape)


def _add_counts(summary: Summary, steps: Steps, cells: Array) -> Array:
    stretch = Place.among(stretch_width(summary), summary.clock, steps.bounds[:-1]).index
    return _add_in_stretches(summary.tables.holding, stretch, cells, steps.real)


def _add_counts_in_groups(summary: Summary, cells: Array, real: Array) -> tuple[Array, Array]:
    """The same for a long block, and which cells it visits."""
    holding = jnp.asarray(summary.tables.holding)
    size = min(GROUP, len(summary.tables.points) // len(holding))
    first, into = (part.reshape(()) for part in Place.among(size, summary.clock, jnp.zeros((1, 1))))
    # Shifted so that the groups begin at multiples of their size, and none lies in two stretches.
    blank = jnp.full((size * (len(cells) // size + 2), *cells.shape[1:]), -1, jnp.int8)
    own = jnp.where(real[..., None], cells, -1).astype(jnp.int8)
    aligned = jax.lax.dynamic_update_slice_in_dim(blank, own, jnp.round(into * size).astype(jnp.int32), 0)
    counts = counted(aligned, holding.shape[-1], size)
    stretch = (first + jnp.arange(len(counts))) // jnp.maximum(stretch_width(summary) / size, 1).astype(jnp.int32)
    added = holding.reshape(len(holding), -1).at[stretch].add(counts.reshape(len(counts), -1), mode="drop")
    return added.reshape(holding.shape), counts.max(axis=0) > 0


def _add_stays(summary: Summary, steps: Steps, cells: Array) -> Array:
    """Each stay goes to the stretch in which it begins and, if that is another, the one in which it ends."""
    width = stretch_width(summary)
    stretch, share = Place.among(width, summary.clock, steps.bounds)
    into = jnp.round(share * _TICKS) / _TICKS * width
    crosses = stretch[1:] > stretch[:-1]
    opening = jnp.maximum(jnp.where(crosses, width, into[1:]) - into[:-1], 0) * (stretch[1:] >= stretch[:-1])
    holding = _add_in_stretches(summary.tables.holding, stretch[:-1], cells, opening)
    return _add_in_stretches(holding, stretch[1:], cells, crosses * into[1:])


def _may_be_new(tables: Tables, cells: Array, layout: Layout) -> Scalar:
    """Whether some of the `cells` may not have been visited yet."""
    unvisited = jnp.isinf(tables.first_visits)
    if unvisited.shape[-1] > MOST_CELLS:
        return True if layout.states else unvisited.any()
    bits = (unvisited << jnp.arange(unvisited.shape[-1], dtype=jnp.int32)).sum(axis=-1, dtype=jnp.int32)
    return (bits >> cells.astype(jnp.int32) & 1).max() > 0


def _add_moves(tables: Tables, clock: Clock, source: Array, target: Array, real: Array, layout: Layout) -> Tables:
    name = "one_step_moves" if tables.chain_moves is None else "chain_moves"
    moves = getattr(tables, name)
    counts = counted_moves(clock, source, target, real, layout.held)
    places = _flat(moves, source) * moves.shape[3] + move_columns(source, target, tables.chain_moves is None)
    flat = jnp.ravel(moves).at[places].add(counts.astype(jnp.int32), mode="promise_in_bounds")
    return tables._replace(**{name: flat.reshape(moves.shape)})
