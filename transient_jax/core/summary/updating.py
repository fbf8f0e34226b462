"""`update`: adding steps to a running summary, at a cost that does not depend on its size."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from ..._backend.arrays import Array, Scalar, own_settings
from ..._backend.control import when
from ..._backend.sharding import any_sharding
from ..._types import PyTree
from ...errors import InputError
from ...occupancy.moves import move_columns
from ...posterior.on_tables import BOOTSTRAP
from ...trace.arrays import is_sound
from ...trace.trees import flatten
from ..leaves import leaf_name, real_array, side_by_side
from .counting import GROUP, MOST_CELLS, counted
from .merging import late_sample, with_room
from .state import Clock, Layout, Summary, Tables, latest_values, summary_cells

_LONG_BLOCK = 128  # steps; a shorter block cannot outnumber the values before it when the slices fill
_GOLDEN = 2654435769  # 2^32 over the golden ratio, whose multiples keep step with no cycle
_TICKS = 2.0**22  # in a stretch. Sums of whole ticks are exact in single precision, so rounding cannot build up.


class Steps(NamedTuple):
    """Runs that share their clock have one column of times."""

    values: Float[Array, "steps runs series"]
    stays: Float[Array, "steps clocks"]  # how long each value holds
    real: Bool[Array, "steps clocks"]  # False for a step that only prolongs the value before it
    before: Float[Array, "runs series"]  # the values from which the first step moves

    @property
    def in_order(self) -> Bool[Array, "steps clocks"]:
        return (self.stays >= 0) & is_sound(self.stays)

    @property
    def ends(self) -> Float[Array, "steps clocks"]:
        """From the start of the first step. One that is not `in_order` takes no time."""
        return jnp.cumsum(jnp.where(self.in_order, self.stays, 0), axis=0)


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
    runs, series = summary.tables.points.shape[1:]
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


def _is_fresh(clock: Clock) -> Bool[Array, " clocks"]:
    return clock.counts.reshape(-1)[: len(clock.elapsed.high)] == 0


def steps_of(
    summary: Summary,
    block: Float[Array, "steps runs series"],
    durations: Float[Array, "steps runs"] | None,
    lengths: Array | None,
) -> Steps:
    """The arguments are those of `update`, once checked. Without `durations`, each value holds for one unit."""
    fresh = _is_fresh(summary.clock)
    real = jnp.ones((len(block), len(fresh)), bool)
    before = jnp.where(fresh[:, None], block[0], latest_values(summary))
    if lengths is not None:
        real = real & (jnp.arange(len(block))[:, None] < lengths)
        before = jnp.where((fresh & ~real[0])[:, None], 0, before)
        block = _padded(block, real[..., None], before)
    return Steps(block, real * 1.0 if durations is None else jnp.where(real, durations, 0), real, before)


def _timed_by_stamps(clock: Clock, steps: Steps, times: Float[Array, "steps runs"]) -> tuple[Clock, Steps]:
    """How long the value before these steps held is known only now, so it leads them."""
    fresh = _is_fresh(clock)
    previous = jnp.where(fresh, times[0], clock.last_stamp)  # type: ignore[arg-type]
    stamps = _padded(times, steps.real, jnp.where(fresh & ~steps.real[0], 0, previous))
    gaps = jnp.diff(stamps, axis=0, prepend=jnp.where(fresh, stamps[0], previous)[None], append=stamps[-1:])
    first_stamp = jnp.where(fresh, stamps[0], clock.first_stamp)  # type: ignore[arg-type]
    values, real = jnp.concatenate([steps.before[None], steps.values]), jnp.pad(steps.real, ((1, 0), (0, 0)))
    return clock._replace(first_stamp=first_stamp, last_stamp=stamps[-1]), Steps(values, gaps, real, steps.before)


def _padded(array: Array, real: Array, before: Array) -> jax.Array:
    """Steps that are not `real` repeat the last that is."""
    count = real.sum(axis=0, keepdims=True)
    last = jnp.take_along_axis(array, jnp.maximum(count - 1, 0), axis=0)
    return jnp.where(real, array, jnp.where(count > 0, last, before))


def with_room_for(summary: Summary, steps: Steps) -> Summary:
    coming = late_sample(steps.values, steps.real.sum(axis=0)) if len(steps.values) >= _LONG_BLOCK else None
    return with_room(summary, summary.clock.elapsed.plus(steps.ends[-1]).value.max(), coming)


def add_steps(summary: Summary, steps: Steps) -> Summary:
    """The summary must have room for them."""
    layout, clock, tables = Layout.of(summary), summary.clock, summary.tables
    bounds = jnp.pad(steps.ends, ((1, 0), (0, 0)))
    earlier = jnp.concatenate([steps.before[None], steps.values[:-1]])
    tables = _add_to_slices(tables, clock, bounds[:-1], steps.values, earlier)
    cells = summary_cells(summary, steps.values)
    if layout.held or len(cells) < GROUP or tables.holding.shape[-1] > MOST_CELLS:
        holding = (_add_stays if layout.held else _add_counts)(tables, clock, bounds, cells, steps.real)
        may_be_new = _may_be_new(tables, cells, layout)
    else:
        holding, visited = _add_counts_in_groups(tables, clock, cells, steps.real)
        may_be_new = (visited & jnp.isinf(tables.first_visits)).any()

    def entered() -> Array:
        times = jnp.where(steps.real, clock.elapsed.value + bounds[:-1], jnp.inf)[..., None]
        places = _flat(tables.first_visits, summary_cells(summary, steps.values))
        flat = jnp.ravel(tables.first_visits).at[places].min(times, mode="promise_in_bounds")
        return flat.reshape(tables.first_visits.shape)

    # The cells that a run reaches are soon all visited, and their first visits then cost little.
    visits = entered() if may_be_new is True else when(may_be_new, entered, tables.first_visits)
    tables = tables._replace(holding=holding, first_visits=visits)
    if layout.model != BOOTSTRAP:
        tables = _add_moves(tables, clock, summary_cells(summary, earlier), cells, steps.real, layout)

    counts = clock.counts + steps.real.sum(axis=0, dtype=jnp.int32).reshape(clock.counts.shape if layout.held else ())
    counts = jnp.where((clock.counts < 0) | (counts < 0), -1, counts)
    in_order = clock.in_order & steps.in_order.all()
    clock = clock._replace(elapsed=clock.elapsed.plus(bounds[-1]), counts=counts, in_order=in_order)
    version = summary.version + (summary.version == 1)  # a later one stays, so that `finish` can refuse it
    return Summary(version, _like(summary.latest, steps.values[-1]), summary.edges, clock, tables)


def _like(example: PyTree, values: Float[Array, "runs series"]) -> PyTree:
    leaves, structure = jax.tree.flatten(example)
    parts = jax.lax.split(values, [leaf.size // len(values) for leaf in leaves], axis=1)
    return jax.tree.unflatten(structure, [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)])


def _place(clock: Clock, offsets: Float[Array, "steps clocks"], width: Scalar) -> tuple[Array, Array]:
    """Which interval of this `width` holds each time, `offsets` from now, and how far into it that is, from 0 to 1."""
    high, low = clock.elapsed
    present = jnp.floor(high / width)
    # The width is a power of 2, so the difference is exact, and the digits go to the place within an interval.
    onward = ((high - present * width) + low + offsets) / width
    return (present + jnp.floor(onward)).astype(jnp.int32), onward - jnp.floor(onward)


def _rows(index: Int[Array, "steps clocks"]) -> tuple[Array, ...]:
    """The index into a table of (slices, runs, series). With one clock, whole rows move at once."""
    return (index[:, 0],) if index.shape[1] == 1 else (index, jnp.arange(index.shape[1]))


def _add_to_slices(tables: Tables, clock: Clock, begins: Array, values: Array, earlier: Array) -> Tables:
    """A change of Δ at the share f of a slice adds Δ (1 − f) to its average, and Δ to its point if that comes later.

    So only the slices in which the value changes are touched, however long it holds.
    """
    index, share = _place(clock, begins, clock.width)
    after_point = share > (index.astype(jnp.uint32) * jnp.uint32(_GOLDEN) >> 8) * 2.0**-24
    next_point = index + after_point
    is_last = next_point != jnp.pad(next_point[1:], ((0, 1), (0, 0)), constant_values=-1)
    return tables._replace(
        points=jnp.asarray(tables.points)
        .at[_rows(jnp.where(is_last, next_point, len(tables.points)))]
        .set(values, mode="drop"),
        excess=jnp.asarray(tables.excess)
        .at[_rows(index)]
        .add((values - earlier) * (after_point - share)[..., None], mode="drop"),
    )


def _flat(table: Array, cells: Int[Array, "steps runs series"]) -> Array:
    """The position of each of these cells in a flattened table of (runs, series, cells)."""
    return cells + table.shape[2] * jnp.arange(table.shape[0] * table.shape[1]).reshape(table.shape[:2])


def _add_in_stretches(holding: Array, stretch: Array, cells: Array, amounts: Array) -> Array:
    places = jnp.minimum(stretch, len(holding) - 1)[..., None] * holding[0].size + _flat(holding[0], cells)
    places = jax.lax.optimization_barrier(places)  # fused into the scatter, they would be found one at a time
    flat = jnp.ravel(holding).at[places].add(amounts[..., None].astype(holding.dtype), mode="promise_in_bounds")
    return flat.reshape(holding.shape)


def _stretch_width(tables: Tables, clock: Clock) -> Scalar:
    return clock.width * (len(tables.points) // len(tables.holding))


def _add_counts(tables: Tables, clock: Clock, bounds: Array, cells: Array, real: Array) -> Array:
    return _add_in_stretches(tables.holding, _place(clock, bounds[:-1], _stretch_width(tables, clock))[0], cells, real)


def _add_counts_in_groups(tables: Tables, clock: Clock, cells: Array, real: Array) -> tuple[Array, Array]:
    """The same for a long block, and which cells it visits."""
    holding, size = jnp.asarray(tables.holding), min(GROUP, len(tables.points) // len(tables.holding))
    first, into = (part.reshape(()) for part in _place(clock, jnp.zeros((1, 1)), size))
    # Shifted so that the groups begin at multiples of their size, and none lies in two stretches.
    blank = jnp.full((size * (len(cells) // size + 2), *cells.shape[1:]), -1, jnp.int8)
    own = jnp.where(real[..., None], cells, -1).astype(jnp.int8)
    aligned = jax.lax.dynamic_update_slice_in_dim(blank, own, jnp.round(into * size).astype(jnp.int32), 0)
    counts = counted(aligned, holding.shape[-1], size)
    stretch = (first + jnp.arange(len(counts))) // (_stretch_width(tables, clock) / size).astype(jnp.int32)
    rows = holding.reshape(len(holding), -1).at[stretch].add(counts.reshape(len(counts), -1), mode="drop")
    return rows.reshape(holding.shape), counts.max(axis=0) > 0


def _add_stays(tables: Tables, clock: Clock, bounds: Array, cells: Array, real: Array) -> Array:
    """Each stay goes to the stretch in which it begins and, if that is another, the one in which it ends."""
    width = _stretch_width(tables, clock)
    stretch, share = _place(clock, bounds, width)
    into = jnp.round(share * _TICKS) / _TICKS * width
    crosses = stretch[1:] > stretch[:-1]
    opening = jnp.maximum(jnp.where(crosses, width, into[1:]) - into[:-1], 0) * (stretch[1:] >= stretch[:-1])
    holding = _add_in_stretches(tables.holding, stretch[:-1], cells, opening)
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
    is_first = (jnp.cumsum(real, axis=0) == 1) & _is_fresh(clock)
    counts = (real & ~is_first)[..., None] & ((source != target) | (not layout.held))
    places = _flat(moves, source) * moves.shape[3] + move_columns(source, target, tables.chain_moves is None)
    flat = jnp.ravel(moves).at[places].add(counts.astype(jnp.int32), mode="promise_in_bounds")
    return tables._replace(**{name: flat.reshape(moves.shape)})
