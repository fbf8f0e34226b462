"""What a study remembers of a run, in place of its path."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from .._arrays import Array, own_settings, scatter_add
from ..processes.stepping import STEPS, Block, Sum
from ..processes.streaming import cell_of
from .slicing import Changes, Grid

PARTS = 64  # of the horizon, on which the classical rules and their batch means work


class Layout(NamedTuple):
    """What fixes the shapes, and so the compilation."""

    size: int  # cells; one more holds whatever is outside them
    model: str
    draws: int
    intervals: bool  # whether the cells are intervals, and not states
    block_choice: int  # for the transient model


class Tally(NamedTuple):
    held: Sum  # by cell
    area: Sum  # of the values less the first, in all
    part_time: Sum  # by part of the horizon; a stay belongs to the part in which it begins
    part_area: Sum
    first_visit: Float[jax.Array, " cells"]
    area_before: Float[jax.Array, " cells"]  # each first visit
    moves: Int[jax.Array, "cells targets"]  # what a Markov model for π needs
    last: Int[jax.Array, ""]  # cell
    changes: Changes


def empty_tally(layout: Layout) -> Tally:
    cells = layout.size + 1
    targets = {"birth_death": 3, "chain": cells, "block_bootstrap": 0}[layout.model]  # the three are down, same, up
    sums = Sum.zeros(cells), Sum.zeros(), Sum.zeros(PARTS), Sum.zeros(PARTS)
    moves = jnp.zeros((cells, targets), jnp.int32)
    return Tally(*sums, jnp.full(cells, jnp.inf), jnp.zeros(cells), moves, jnp.int32(0), Changes.none())


@own_settings
def add_block(layout: Layout, edges: Array | None, grid: Grid, origin: jax.Array, tally: Tally, block: Block) -> Tally:
    size = layout.size + 1
    cell = cell_of(block.values, layout.size, edges)
    part = jnp.minimum((jnp.where(block.inside, block.begins, 0) / grid.horizon * PARTS).astype(int), PARTS - 1)
    areas = jnp.where(block.inside, (block.values - origin) * block.holding, 0)
    step = jnp.full(size, STEPS).at[cell].min(jnp.where(block.inside, jnp.arange(STEPS), STEPS))
    new = jnp.isinf(tally.first_visit) & (step < STEPS)
    moves = tally.moves
    if layout.model != "block_bootstrap":
        target = block.following if layout.model == "chain" else 1 + jnp.sign(block.following - block.values)
        moves = moves.at[cell, target].add(block.moved.astype(jnp.int32))
    return Tally(
        held=tally.held.plus(scatter_add(cell, block.holding, size)),
        area=tally.area.plus(areas.sum()),
        part_time=tally.part_time.plus(scatter_add(part, block.holding, PARTS)),
        part_area=tally.part_area.plus(scatter_add(part, areas, PARTS)),
        first_visit=jnp.where(new, block.begins[step], tally.first_visit),
        area_before=jnp.where(new, tally.area.value + (jnp.cumsum(areas) - areas)[step], tally.area_before),
        moves=moves,
        last=jnp.where(block.inside.any(), cell[block.inside.sum() - 1], tally.last).astype(jnp.int32),
        changes=tally.changes.plus(block, grid),
    )
