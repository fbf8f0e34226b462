"""What a study remembers of a run, in place of its path."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from .._arrays import scatter_add
from ..processes.stepping import STEPS, Block, Sum
from ..processes.streaming import cell_of

SLICES = 64


class Layout(NamedTuple):
    """What fixes the shapes, and so the compilation."""

    size: int  # cells; one more holds whatever is outside them
    model: str
    draws: int


class Tally(NamedTuple):
    held: Sum  # by cell
    area: Sum  # of the values less the first, in all
    slice_time: Sum  # by slice of the horizon; a stay belongs to the slice in which it begins
    slice_area: Sum
    first_visit: Float[jax.Array, " cells"]
    area_before: Float[jax.Array, " cells"]  # each first visit
    evidence: Any  # what the model for π needs
    last: Int[jax.Array, ""]  # cell


def empty_tally(layout: Layout) -> Tally:
    cells = layout.size + 1
    evidence = {
        "birth_death": jnp.zeros((cells, 3), jnp.int32),  # down, neither, up
        "chain": jnp.zeros((cells, cells), jnp.int32),
        "block_bootstrap": Sum.zeros((SLICES, cells)),
    }[layout.model]
    sums = Sum.zeros(cells), Sum.zeros(), Sum.zeros(SLICES), Sum.zeros(SLICES)
    return Tally(*sums, jnp.full(cells, jnp.inf), jnp.zeros(cells), evidence, jnp.int32(0))


def add_block(layout: Layout, edges: Any, horizon: jax.Array, origin: jax.Array, tally: Tally, block: Block) -> Tally:
    size = layout.size + 1
    cell = cell_of(block.values, layout.size, edges)
    part = jnp.minimum((jnp.where(block.inside, block.begins, 0) / horizon * SLICES).astype(int), SLICES - 1)
    areas = jnp.where(block.inside, (block.values - origin) * block.holding, 0)
    step = jnp.full(size, STEPS).at[cell].min(jnp.where(block.inside, jnp.arange(STEPS), STEPS))
    new = jnp.isinf(tally.first_visit) & (step < STEPS)
    if layout.model == "birth_death":
        evidence = tally.evidence.at[cell, 1 + jnp.sign(block.following - block.values)].add(
            block.moved.astype(jnp.int32)
        )
    elif layout.model == "chain":
        evidence = tally.evidence.at[cell, block.following].add(block.moved.astype(jnp.int32))
    else:
        evidence = tally.evidence.plus(jnp.zeros((SLICES, size)).at[part, cell].add(block.holding))
    return Tally(
        held=tally.held.plus(scatter_add(cell, block.holding, size)),
        area=tally.area.plus(areas.sum()),
        slice_time=tally.slice_time.plus(scatter_add(part, block.holding, SLICES)),
        slice_area=tally.slice_area.plus(scatter_add(part, areas, SLICES)),
        first_visit=jnp.where(new, block.begins[step], tally.first_visit),
        area_before=jnp.where(new, tally.area.value + (jnp.cumsum(areas) - areas)[step], tally.area_before),
        evidence=evidence,
        last=jnp.where(block.inside.any(), cell[block.inside.sum() - 1], tally.last).astype(jnp.int32),
    )
