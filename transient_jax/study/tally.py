"""What a study remembers of a run, in place of its path: the core's summary, and the sums for the classical rules."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from .._backend.arrays import Array, own_settings, scatter_add
from .._backend.sum import Sum
from .._engine.stepping import STEPS, Stays
from ..core import Summary, init
from ..core.summary.merging import with_room
from ..core.summary.updating import add_steps, steps_of
from ..trace.cell_index import cells_of

PARTS = 64  # of the horizon, on which the classical rules and their batch means work
_SLICES = 2048  # places a cut to within 0.1% of the run, and each slice adds to the time of the analysis
_ROUNDING = 1e-5  # by which the stays may add up to more than the horizon


class Layout(NamedTuple):
    """What fixes the shapes, and so the compilation."""

    size: int  # cells; one more holds whatever is outside them
    model: str
    draws: int
    intervals: bool  # whether the cells are intervals, and not states
    block_choice: int  # for the transient model


class Tally(NamedTuple):
    summary: Summary
    area: Sum  # of the values less the first, in all
    part_time: Sum  # by part of the horizon; a stay belongs to the part in which it begins
    part_area: Sum
    first_visit: Float[jax.Array, " cells"]  # on the simulator's own clock, which the ideal rules cut by
    area_before: Float[jax.Array, " cells"]  # each first visit


def empty_tally(layout: Layout, edges: Array | None, horizon: jax.Array, continuous: bool) -> Tally:
    cells, states = layout.size + 1, None if layout.intervals else layout.size
    summary = init(0.0, held=continuous, edges=edges, states=states, model=layout.model, slices=_SLICES)
    # Room is made at once, since replications that each made it in their own time would wait for one another.
    summary = with_room(summary, horizon * (1 + _ROUNDING * continuous))
    return Tally(summary, Sum.zeros(), Sum.zeros(PARTS), Sum.zeros(PARTS), jnp.full(cells, jnp.inf), jnp.zeros(cells))


@own_settings
def add_block(
    layout: Layout, edges: Array | None, horizon: jax.Array, origin: jax.Array, tally: Tally, block: Stays
) -> Tally:
    size = layout.size + 1
    cell = cells_of(block.values, layout.size, edges)
    part = jnp.minimum((jnp.where(block.inside, block.begins, 0) / horizon * PARTS).astype(int), PARTS - 1)
    areas = jnp.where(block.inside, (block.values - origin) * block.holding, 0)
    step = jnp.full(size, STEPS).at[cell].min(jnp.where(block.inside, jnp.arange(STEPS), STEPS))
    new = jnp.isinf(tally.first_visit) & (step < STEPS)
    values = block.values.astype(float)[:, None, None]
    durations = None if tally.summary.clock.first_stamp is None else block.holding[:, None]
    return Tally(
        summary=add_steps(tally.summary, steps_of(tally.summary, values, durations, block.inside.sum())),
        area=tally.area.plus(areas.sum()),
        part_time=tally.part_time.plus(scatter_add(part, block.holding, PARTS)),
        part_area=tally.part_area.plus(scatter_add(part, areas, PARTS)),
        first_visit=jnp.where(new, block.begins[step], tally.first_visit),
        area_before=jnp.where(new, tally.area.value + (jnp.cumsum(areas) - areas)[step], tally.area_before),
    )
