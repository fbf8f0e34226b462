"""The partition of the values on which occupancy and π are compared."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import TINY, Array, Scalar, namespace, search, sort
from .._backend.control import scan
from .._digits import is_whole
from .._types import Bins
from ..errors import InputError, check_count
from ..trace import MAX_STATES, Run, pad_runs
from ..trace.cell_index import cells_of

DEFAULT_CELLS = 10  # for real values; more cells give a larger mismatch for the same run
DEFAULT_SAMPLE = 512  # places their edges to about 1% of the time, and they need not be exact
_SAMPLE = 100_000  # for any number of cells that a user may ask for


@dataclass(frozen=True, eq=False)
class Cells:
    """The groups of values on which the output and the steady state are compared: either states, or ranges.

    Attributes:
        states: The distinct values, if each is a cell.
        edges: Otherwise, where the ranges (−∞, e₀], (e₀, e₁], …, (e_last, ∞) meet.
        labels: The names of the states, if they are categories.
    """

    states: Float[np.ndarray, " size"] | None = None
    edges: Float[np.ndarray, " size-1"] | None = None
    labels: tuple[str, ...] | None = None

    @property
    def _points(self) -> np.ndarray:
        return np.asarray(self.edges if self.states is None else self.states)

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self._points) + (self.states is None)

    @property
    def _around_a_constant(self) -> bool:
        """`quantile_edges` gives a constant a cell of its own, whose edges differ only by rounding."""
        edges = self.edges
        return edges is not None and len(edges) == 2 and edges[1] - edges[0] <= 2 * max(abs(np.spacing(edges[1])), TINY)

    @property
    def points_as_text(self) -> list[str]:
        """The states or the edges, with as few digits as tell them apart."""
        for digits in range(4, 18):
            points = [
                f"{point:.0f}" if is_whole(point) else f"{point:.{digits}g}"
                for point in self._points[int(self._around_a_constant) :].tolist()
            ]
            if len(set(points)) == len(points):
                break
        return points

    @property
    def names(self) -> list[str]:
        """A different name for each cell."""
        if self.labels is not None:
            return list(self.labels)
        points = self.points_as_text
        if self._around_a_constant:
            return [f"below {points[0]}", points[0], f"above {points[0]}"]
        if self.states is not None:
            return points
        closings = [f"{point}]" for point in points] + ["inf)"]
        return [f"({low}, {high}" for low, high in zip(["-inf", *points], closings, strict=True)]

    def assign(self, values: np.ndarray) -> Int[np.ndarray, " n"]:
        """Find the cell of each value.

        Args:
            values: Numbers or, for categories, their codes.

        Returns:
            Positions among the cells, from 0.
        """
        return self._points.searchsorted(values).astype(np.int32)


def count_distinct(runs: list[Run]) -> int:
    """How many distinct values there are, in a fixed subsample if the runs are long."""
    stride = -(-sum(len(run.values) for run in runs) // _SAMPLE)
    return len(np.unique(np.concatenate([run.values[::stride] for run in runs])))


def distinct_states(runs: list[Run], labels: tuple[str, ...] | None) -> Cells:
    if labels is not None:
        return Cells(states=np.arange(len(labels), dtype=float), labels=labels)
    states = np.unique(np.concatenate([np.unique(run.values) for run in runs]))
    return Cells(states=states)


def counted_states(runs: list[Run], labels: tuple[str, ...] | None, count: int) -> Cells:
    """The whole numbers below `count`, which must hold every value."""
    if labels is not None:
        raise InputError("category labels are their own states; leave states out")
    for run in runs:
        if (outside := cells_of(run.values, count) == count).any():
            raise InputError(
                f"with states={count} the values must be whole numbers from 0 to {count - 1}, "
                f"not {run.values[outside][0]:g}; raise states, or use bins"
            )
    return Cells(states=np.arange(float(count)))


def quantile_edges(sample: Float[Array, " size"], count: int) -> Float[Array, " count-1"]:
    """The edges of `count` cells that share the sample about equally. Edges that are not needed are infinite.

    Cells are filled from below. Ties are never split, and a value that would fill a cell gets its own.
    """
    xp, size = namespace(sample), len(sample)
    ordered = sort(sample)
    rank = xp.cumsum(xp.append(False, ordered[1:] > ordered[:-1]))  # among the distinct values
    distinct = rank[-1] + 1

    def next_edge(taken: Scalar, index: Scalar) -> tuple[Scalar, Scalar]:
        cells_left = xp.minimum(count, distinct) - index
        target = -((taken - size) // xp.maximum(cells_left, 1))
        last = rank[xp.minimum(taken + target, size) - 1]
        first_tie, past_ties = search(rank, last, "left"), search(rank, last, "right")
        last = last - ((first_tie > taken) & (past_ties - first_tie >= target))
        last = xp.minimum(last, distinct - cells_left)  # leave a value for each cell to come
        taken = search(rank, last, "right").astype(rank.dtype)
        return taken, xp.where(cells_left > 1, ordered[taken - 1], xp.inf)

    edges = scan(next_edge, 0 * distinct, count - 1)
    # A constant gets a cell to itself, so that the values of a warm-up on either side count as a mismatch.
    just_below = ordered[0] - xp.maximum(abs(ordered[0]) * np.finfo(ordered.dtype).eps, TINY)
    position = xp.arange(count - 1)
    return xp.where(
        distinct > 1, edges, xp.where(position == 0, just_below, xp.where(position == 1, ordered[0], xp.inf))
    )


def interval_cells(edges: Float[Array, " edges"]) -> Cells:
    """From the result of `quantile_edges`."""
    return Cells(edges=np.asarray(edges)[np.isfinite(edges)])


def requested_cells(bins: Bins, whole: list[Run], kept: list[Run], labels: tuple[str, ...] | None) -> Cells:
    """The cells that the `bins` argument of `analyze` asks for."""
    if isinstance(bins, str):
        if bins != "states":
            raise InputError(f'bins must be "states", a number of cells or an array of edges, not {bins!r}')
        cells = distinct_states(whole, labels)
        if cells.size > MAX_STATES:
            raise InputError(f"{cells.size:,} distinct states are more than the limit of {MAX_STATES:,}; use bins")
        return cells
    if labels is not None:
        raise InputError("category labels have no order, so they cannot be binned; leave bins out")
    if np.ndim(bins) == 0:
        count = check_count("bins", bins, 2, MAX_STATES)
        return interval_cells(quantile_edges(pad_runs(kept).sample(0, _SAMPLE), count))
    try:
        edges = np.array(bins, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("the edges in bins must be numbers") from error
    if edges.ndim != 1 or not 0 < len(edges) < MAX_STATES:
        raise InputError(f"bins must be a flat array of 1 to {MAX_STATES - 1:,} edges, not of shape {edges.shape}")
    bad = np.flatnonzero(~np.isfinite(edges) | np.append(False, edges[1:] <= edges[:-1]))
    if bad.size:
        raise InputError(f"the edges in bins must be finite and increasing; see {edges[bad[0]]} at position {bad[0]}")
    return Cells(edges=edges)
