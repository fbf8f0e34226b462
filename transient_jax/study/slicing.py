"""Building the slices that the search for the warm-up needs, one block of steps at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from .._arrays import Array, ratio, running_maximum
from ..processes.stepping import Block
from ..trace import PaddedRuns
from ..warmup.slices import FEWEST_HELD_SLICES as SLICES
from ..warmup.slices import Slices


class Grid(NamedTuple):
    """The slices of one horizon. In discrete time they hold whole steps, so the last few may be unused."""

    horizon: Float[jax.Array, ""]
    width: Float[jax.Array, ""]

    @classmethod
    def over(cls, horizon: jax.Array, continuous: bool) -> "Grid":
        return cls(horizon, horizon / SLICES if continuous else jnp.ceil(horizon / SLICES))

    @property
    def edges(self) -> Float[jax.Array, " slices+1"]:
        return jnp.minimum(self.width * jnp.arange(SLICES + 1), self.horizon)


class Changes(NamedTuple):
    """How the value changed within each slice. A block touches only the slices in which it moves.

    Attributes:
        last: The value at the end of the slice; NaN if there was no move in it.
        area: What the moves added to the area, over that of a value that stayed as it was at the start.
    """

    last: Float[jax.Array, " slices"]
    area: Float[jax.Array, " slices"]

    @classmethod
    def none(cls) -> "Changes":
        return cls(jnp.full(SLICES, jnp.nan), jnp.zeros(SLICES))

    def plus(self, block: Block, grid: Grid) -> "Changes":
        time, following = block.begins + block.holding, block.following.astype(float)
        # A move on an edge counts for the slice before it. Steps that do not move go nowhere.
        index = jnp.where(block.moved, jnp.clip(jnp.ceil(time / grid.width) - 1, 0, SLICES - 1), SLICES).astype(int)
        remaining = jnp.minimum((index + 1) * grid.width, grid.horizon) - time
        is_last = index != jnp.append(index[1:], SLICES)
        return Changes(
            self.last.at[jnp.where(is_last, index, SLICES)].set(following, mode="drop"),
            self.area.at[index].add((following - block.values) * remaining, mode="drop"),
        )

    def slices(self, first: jax.Array, grid: Grid, events: jax.Array) -> Slices:
        """Those of the run, which began at the value `first`."""
        at_edges = jnp.append(first, self.last)
        at_edges = at_edges[running_maximum(jnp.where(jnp.isnan(at_edges), 0, jnp.arange(SLICES + 1)))]
        origin = at_edges[-1]
        points = at_edges[:-1] - origin
        means = points + ratio(self.area, jnp.diff(grid.edges))
        return Slices(means[None], points[None], grid.width[None], grid.horizon[None], events[None], origin)


def as_run(series: Float[Array, "1 slices"], slices: Slices, grid: Grid) -> PaddedRuns:
    """The means or the points of the slices, as a run that holds each for its slice."""
    used = jnp.minimum(jnp.ceil(grid.horizon / grid.width), SLICES).astype(int)
    return PaddedRuns(series + slices.origin, used[None], grid.edges[None])
