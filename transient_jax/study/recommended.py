"""The core's own analysis of one replication, with no stored path.

The cut needs only the slices of the run. What follows needs the occupancy after that cut, so the run is simulated a
second time from the same random numbers, which costs less than remembering the occupancy of every slice.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from .. import core
from .._arrays import Array, own_settings
from ..decision.estimates import Conclusion, ModelMeans, conclude
from ..decision.goal import Goal
from ..occupancy.blocks import Visits, block_of
from ..posterior.birth_death import draw_one_step
from ..posterior.blocks import MOST_BLOCKS
from ..posterior.chains import draw_dense
from ..posterior.one_step import StepCounts
from ..posterior.variates import TracedVariates
from ..processes.stepping import Block, Sum
from ..processes.streaming import cell_of
from ..warmup.cut import choose_cut
from ..warmup.running_average import is_running_average
from ..warmup.screening import Screening, describe_kept, measure_noise
from ..warmup.slices import Slices
from ..warmup.survey import survey_slices
from .slicing import Grid, as_run
from .tally import Layout, Tally


class Kept(NamedTuple):
    """What the second pass remembers of the run after the cut."""

    holding: Sum  # by block and cell
    area: Sum  # of the values less the slices' origin


@own_settings
def screen_slices(layout: Layout, slices: Slices, grid: Grid, continuous: bool) -> Screening:
    """The core's first two stages. The points of the slices stand in for the values, as an even sample of them."""
    surveyed = survey_slices(slices, layout.block_choice)
    cut = choose_cut(surveyed, whole_steps=not continuous)
    points, means = as_run(slices.values, slices, grid), as_run(slices.means, slices, grid)
    averaged = describe_kept(means, cut.time)
    kept = describe_kept(points, cut.time)._replace(
        average=averaged.average,
        largest_term=averaged.largest_term,
        count=slices.counts[0] * averaged.length / grid.horizon,
    )
    return measure_noise(surveyed, cut, kept, is_running_average(points))


def second_pass(
    layout: Layout, edges: Array | None, screening: Screening, origin: jax.Array
) -> tuple[Callable[[Kept, Block], Kept], Kept]:
    """The update and the empty summary to fold the run with."""
    cut, kept_length = screening.cut.time, screening.kept.length[None]
    slots = MOST_BLOCKS if layout.model == "block_bootstrap" else 1  # a Markov model needs only the total
    length = core.bootstrap_length(screening)

    @own_settings
    def update(kept: Kept, block: Block) -> Kept:
        holding = jnp.clip(block.holding - (cut - block.begins), 0, block.holding)
        holding = jnp.where(block.inside, holding, 0)
        slot = block_of(block.begins[None] - cut, kept_length, length, slots)[0]
        added = jnp.zeros((slots, layout.size + 1)).at[slot, cell_of(block.values, layout.size, edges)].add(holding)
        area = jnp.where(block.inside, (block.values - origin) * holding, 0).sum()
        return Kept(kept.holding.plus(added), kept.area.plus(area))

    return update, Kept(Sum.zeros((slots, layout.size + 1)), Sum.zeros())


@own_settings
def conclude_replication(
    layout: Layout,
    key: jax.Array,
    tally: Tally,
    screening: Screening,
    kept: Float[jax.Array, "blocks cells"],
    reached: Float[jax.Array, " cells"],
    goal: Goal,
    continuous: bool,
) -> Conclusion:
    """The core's last stage. A study knows its process, so where that is Markov the model learns from the whole run."""
    variates, held, size = TracedVariates(key, layout.draws), tally.held.value, layout.size
    visits = Visits.from_times(held, kept.sum(axis=0), screening.cut.time, reached[None], jnp.ones(1))
    if layout.model == "block_bootstrap":
        # Intervals cover every value, so the cell for what is outside them stays empty.
        possible = jnp.append(jnp.ones(size, bool), not layout.intervals)
        return conclude(variates, screening, visits, core.bootstrap(variates, screening, kept, visits, possible), goal)
    if layout.model == "birth_death":
        moves = tally.moves[:size].astype(held.dtype)
        rates = draw_one_step(variates, StepCounts(moves[:, 2], moves[:, 0], held[:size]), continuous)
        pi, means = rates.pi, (rates.pi * rates.height).sum(axis=1)
    else:
        law = draw_dense(variates, tally.moves[:size, :size], held[:size], tally.last, continuous)
        pi, means = jnp.pad(law, ((0, 0), (0, 1))), law @ jnp.arange(size, dtype=float)
    return conclude(variates, screening, visits, pi, goal, ModelMeans(means, screening.kept.average))
