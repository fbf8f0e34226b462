"""What whole runs show of each cell: the time in it, block by block, and when it was first reached."""

from typing import NamedTuple

from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar, namespace, ratio, scatter_add
from ..trace import PaddedRuns
from .estimators import first_crossings, first_visits, holding_times


def blocks_in_runs(kept_lengths: Float[Array, " runs"], block_length: Scalar) -> Int[Array, " runs"]:
    """How many blocks each run is divided into. The last block takes up the remainder."""
    xp = namespace(kept_lengths, block_length)
    return (kept_lengths > 0) * xp.maximum(xp.round(kept_lengths / block_length), 1).astype(int)


def block_of(
    times: Array, kept_lengths: Float[Array, " runs"], block_length: Scalar, slots: int, across_runs: Scalar = False
) -> Array:
    """The block that holds each of `times` (runs first), which count from the cut.

    If the runs have more blocks than there are `slots`, neighbours share a slot. With `across_runs`, a block
    is the same stretch of every run, as it must be if they share their noise.
    """
    xp = namespace(times, kept_lengths)
    blocks = blocks_in_runs(kept_lengths, block_length)
    within = xp.clip((times / block_length).astype(int), 0, blocks[:, None] - 1)
    earlier = xp.where(across_runs, 0, xp.cumsum(blocks) - blocks)
    return (within + earlier[:, None]) * slots // xp.maximum((earlier + blocks).max(), slots)


def block_holding(
    paths: PaddedRuns, size: int, cut: Scalar, block_length: Scalar, slots: int, across_runs: Scalar = False
) -> Float[Array, "slots size"]:
    """The time after `cut` that each block spent in each cell. A stay belongs to the block in which it begins.

    Args:
        paths: Runs whose values are cells.
        size: The number of cells.
        cut: Where the first block of each run begins: one time, or a column of them.
        block_length: The length wanted.
        slots: The number of rows to return; those that no block needs are 0.
        across_runs: Whether a block is the same stretch of every run.
    """
    xp = namespace(paths.values)
    block = block_of(paths.begins - cut, xp.maximum(paths.lengths - xp.ravel(cut), 0), block_length, slots, across_runs)
    places, durations = block * size + paths.values, paths.durations(cut)
    if paths.bounds is None:
        # Counting, unlike adding floats, is exact at any length.
        places = xp.where(durations, places, slots * size)
        return 1.0 * scatter_add(places.ravel(), None, slots * size).reshape(slots, size)
    return scatter_add(places.ravel(), durations.ravel(), slots * size).reshape(slots, size)


class Visits(NamedTuple):
    """What the coupling needs of the runs.

    Attributes:
        whole: The occupancy π_t, pooled over the runs.
        kept: The occupancy after the cut.
        dropped: The occupancy before it; all 0 if nothing is cut.
        reached: When each run first reached each cell; infinite if never.
        run_shares: Each run's share of the total time.
    """

    whole: Float[Array, " cells"]
    kept: Float[Array, " cells"]
    dropped: Float[Array, " cells"]
    reached: Float[Array, "runs cells"]
    run_shares: Float[Array, " runs"]

    @classmethod
    def from_times(cls, whole: Array, kept: Array, cut: Scalar, reached: Array, lengths: Array) -> "Visits":
        """From the time in each cell, in all and after the `cut`."""
        dropped = namespace(whole).maximum(whole - kept, 0) * (cut > 0)
        shares = (ratio(time, time.sum()) for time in (whole, kept, dropped))
        return cls(*shares, reached, lengths / lengths.sum())  # type: ignore[call-arg]

    def with_unseen_cells(self, cells: int) -> "Visits":
        """The same on `cells` cells, for a model of π that goes on beyond those of the runs."""
        xp, more = namespace(self.whole), (0, cells - len(self.whole))
        whole, kept, dropped = (xp.pad(shares, more) for shares in (self.whole, self.kept, self.dropped))
        reached = xp.pad(self.reached, ((0, 0), more), constant_values=xp.inf)
        return Visits(whole, kept, dropped, reached, self.run_shares)


def reaching_times(paths: PaddedRuns, size: int, intervals: bool) -> Float[Array, "runs size"]:
    """When each run first reached each cell. `intervals` are reached when crossed, states only when entered."""
    entered = first_visits(paths.values, size, paths.begins)
    return first_crossings(entered) if intervals else entered


def find_visits(paths: PaddedRuns, kept: Float[Array, " size"], cut: Scalar, intervals: bool) -> Visits:
    """`paths` are runs whose values are cells, and `kept` is their time in each after the `cut`."""
    xp, size = namespace(paths.values), len(kept)
    if paths.bounds is None:
        whole = holding_times(xp.where(paths.durations(), paths.values, size).ravel(), size)
    else:
        whole = holding_times(paths.values.ravel(), size, paths.durations().ravel())
    return Visits.from_times(whole, kept, cut, reaching_times(paths, size, intervals), paths.lengths)
