"""One replication as a step function of elapsed time."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int, Real
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Run:
    """Value i holds from `bounds[i]` to `bounds[i + 1]`, with `bounds[0] == 0`.

    Without bounds every value lasts one unit, so that elapsed time counts observations.

    The phase of a cycle is read on a clock that the runs share. On it this run begins at `start`. If elapsed time does
    not keep pace with that clock, as for events, the `stamps` say when each value begins and the last one ends.
    """

    values: Real[np.ndarray, " n"]
    bounds: Float[np.ndarray, " n+1"] | None = None
    start: float = 0.0
    stamps: Float[np.ndarray, " n+1"] | None = None

    @property
    def length(self) -> float:
        return float(len(self.values) if self.bounds is None else self.bounds[-1])

    @property
    def durations(self) -> Float[np.ndarray, " n"] | None:
        return None if self.bounds is None else np.diff(self.bounds)

    @property
    def clock(self) -> Float[np.ndarray, " n+1"]:
        """When each value begins and the last one ends, on the shared clock."""
        if self.stamps is not None:
            return self.stamps
        return self.start + (np.arange(len(self.values) + 1) if self.bounds is None else self.bounds)

    def time_of(self, index: int) -> float:
        """When value `index` begins."""
        return float(index if self.bounds is None else self.bounds[index])

    def index_at(self, elapsed: float) -> int:
        """Which value holds at `elapsed`."""
        index = int(elapsed) if self.bounds is None else int(self.bounds.searchsorted(elapsed, "right")) - 1
        return min(index, len(self.values) - 1)

    def positions_after(self, cut: float, spacing: float | None = None) -> Int[np.ndarray, " kept"]:
        """The values after the elapsed time `cut`, including one that is held across it.

        With a `spacing`, only those in force at steps of that much time. Picking by time, and not every so many rows,
        keeps the weighting of values that are held for different lengths.
        """
        if cut >= self.length:
            return np.zeros(0, int)
        if spacing is None:
            return np.arange(self.index_at(cut) if cut else 0, len(self.values))
        moments = np.arange(cut, self.length, spacing) + 1e-9 * spacing  # so that rounding never falls back a row
        positions = moments.astype(int) if self.bounds is None else self.bounds.searchsorted(moments, "right") - 1
        return np.unique(np.minimum(positions, len(self.values) - 1))

    def with_values(self, values: Real[np.ndarray, " n"]) -> "Run":
        return Run(values, self.bounds, self.start, self.stamps)

    def between(self, start: float, stop: float = np.inf) -> "Run":
        """The part from `start` to `stop`, with its elapsed time reset. Observations are not split."""
        stop = min(stop, self.length)
        if self.bounds is None:
            first, last, bounds = round(start), round(stop), None
        else:
            first, last = self.index_at(start), int(self.bounds.searchsorted(stop, "left"))
            bounds = np.clip(self.bounds[first : last + 1], start, stop) - start
        stamps = None if self.stamps is None else self.stamps[first : last + 1]
        return Run(self.values[first:last], bounds, self.start + start, stamps)

    def average(self) -> float:
        # Summing deviations keeps the digits of values near 1e9, and leaves a constant exact.
        reference = float(self.values[-1])
        deviations = self.values - reference
        return reference + float(deviations.sum() if self.bounds is None else deviations @ self.durations) / self.length

    def remaining_area(self, elapsed: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
        """The integral of the values from each of the increasing times `elapsed` to the end."""
        if self.bounds is None:
            index = np.minimum(elapsed.astype(np.int64), len(self.values) - 1)
            areas, into = self.values, elapsed - index
        else:
            index = np.minimum(self.bounds.searchsorted(elapsed, "right") - 1, len(self.values) - 1)
            areas, into = self.values * np.diff(self.bounds), elapsed - self.bounds[index]
        pieces = np.add.reduceat(areas, index, dtype=np.float64)
        pieces[:-1][index[:-1] == index[1:]] = 0
        # Summing from the end keeps wild first values out of the later sums.
        return np.cumsum(pieces[::-1])[::-1] - into * self.values[index]

    def block_edges(self, count: int) -> Float[np.ndarray, " count+1"]:
        """Where `count` blocks of equal length begin and end. Observations are not split."""
        edges = np.linspace(0, self.length, count + 1)
        return np.round(edges) if self.bounds is None and count <= len(self.values) else edges

    def block_means(self, count: int) -> Float[np.ndarray, " count"]:
        edges = self.block_edges(count)
        return -np.diff(self.remaining_area(edges[:-1]), append=0) / np.diff(edges)


def pooled_average(runs: list[Run]) -> float:
    """The time average over all the runs."""
    averages, lengths = np.array([(run.average(), run.length) for run in runs]).T
    return float(averages[0] + (averages - averages[0]) @ lengths / lengths.sum())


def average_after(runs: list[Run], cuts: Float[np.ndarray, " cuts"]) -> Float[np.ndarray, " cuts"]:
    """The pooled average of what each of the increasing `cuts` keeps."""
    area, time, reference = np.zeros(len(cuts)), np.zeros(len(cuts)), runs[0].values[-1]
    for run in runs:
        inside = cuts < run.length
        if inside.any():
            area[inside] += run.with_values(run.values - reference).remaining_area(cuts[inside])
            time[inside] += run.length - cuts[inside]
    return reference + area / time


def after(runs: list[Run], cut: float) -> list[Run]:
    """What is left of the runs that outlast the elapsed time `cut`."""
    return [run.between(cut) for run in runs if run.length > cut]


def after_each(runs: list[Run], cuts: ArrayLike) -> list[Run]:
    """The same, with a cut for each run."""
    return [run.between(cut) for run, cut in zip(runs, np.asarray(cuts, float), strict=True) if run.length > cut]
