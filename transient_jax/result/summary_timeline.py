"""A running summary's series as a `Timeline`, from which plots and derived answers are made."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._backend.arrays import ratio
from ..core.summary.finishing import names_in
from ..core.summary.pool import FIRST_THRESHOLD, MOMENTS
from ..core.summary.series import Layered, Summarised
from ..core.summary.state import Summary, filled_points, latest_values
from ..errors import InputError
from ..trace import Provenance, Run, Timeline, Trace, Units
from ..trace.timeline import CellCounts, count_cells
from ..warmup.pooling import GROUPS

CLOSE_VIEW = 4  # times the cut: as much of the beginning as the figure shows closely
_ABSENT = 1e-9  # the weight of a sampled run that has ended, which counts only if all of its group's have


def timeline_of(name: str, summary: Summary, series: Summarised, cut: float = 0.0) -> Timeline:
    """The averages of the slices, each held for its slice. Those near the `cut` are shown in their bins."""
    until = min(series.width * np.ceil(CLOSE_VIEW * cut / series.width), series.finer_until)
    means = series.as_runs(series.means_less(0.0), series.row_lengths, until).unpadded()
    firsts = np.zeros(len(means)) if summary.clock.first_stamp is None else summary.clock.first_stamp
    firsts = firsts if summary.pool is None else np.full(GROUPS, firsts.min())
    runs = summary.clock.counts.size
    whole = series.width == 1 and not series.held and summary.pool is None
    trace = Trace(
        [run.values for run in means],
        [first + run.clock[:-1] for first, run in zip(firsts, means, strict=True)],
        horizon=firsts + series.row_lengths,
        name=name or None,
        run_names=None if summary.pool is None else [f"group {group}" for group in range(GROUPS)],
        notices=[] if whole else [_notice(summary, series)],
    )
    trace.units = trace.units if series.held else Units("step", "steps")
    pooled = 0 if summary.pool is None else runs
    trace.provenance = Provenance(condensed=int(summary.clock.counts.sum()), averaged=not whole, pooled=pooled)
    if summary.pool is not None:
        return PooledTimeline(trace, summary, series, names_in(summary).index(name), until)
    return SummaryTimeline(
        trace, series, [run.values for run in series.as_runs(series.points, series.lengths, until).unpadded()]
    )


def _notice(summary: Summary, series: Summarised) -> str:
    span = f"{series.width:g} {'time units' if series.held else 'step' if series.width == 1 else 'steps'}"
    if summary.pool is None:
        return (
            f"This is from a running summary. The plots show averages over {span}, and the spread and the quantiles "
            "rest on one value from each."
        )
    return (
        f"This is from a running summary, which pools the runs in {GROUPS} groups. The plots show their averages over "
        f"{span}, and the quantiles rest on one value from each in {len(summary.pool.sampled)} of the runs."
    )


class SummaryTimeline(Timeline):
    """Its `runs` are averages, and its `sample` has one value from each."""

    def __init__(self, trace: Trace, series: Summarised, sample: Sequence[np.ndarray]) -> None:
        super().__init__(trace, sample)
        self._series = series

    @property
    def in_steps(self) -> bool:
        return not self._series.held

    def cell_counts(self, times: np.ndarray, cell_of: Callable[[np.ndarray], np.ndarray], size: int) -> CellCounts:
        """With all of the beginning, of which `sample` has only the part near the cut."""
        series = self._series
        return count_cells(series.as_runs(series.points, series.lengths).unpadded(), times, cell_of, size)


class PooledTimeline(SummaryTimeline):
    """Its `runs` are the groups' averages, and its `sample` the points of the runs that were sampled."""

    def __init__(self, trace: Trace, summary: Summary, series: Summarised, position: int, until: float) -> None:
        super().__init__(trace, series, trace.values)
        assert summary.pool is not None
        self._until, self._thresholds = until, summary.pool.thresholds
        self._early_counts = np.asarray(summary.pool.early_counts)[:, position]
        self._early_edges = (
            None if summary.pool.early_edges is None else np.asarray(summary.pool.early_edges)[:, position]
        )
        sampled = summary.pool.sampled
        self._points, self._latest = summary.pool.sample[..., position], latest_values(summary)[sampled, position]
        self._lengths = np.broadcast_to(summary.clock.of_runs(sampled).elapsed.value, len(sampled))

    @cached_property
    def _sampled(self) -> Layered:
        """Only the tracked runs have a beginning, so each stands in there for the others of its group."""
        points = filled_points(self._points[..., None], self._latest[:, None], self._series.held)[..., 0]
        early = np.tile(self._series.tables.early_points, (len(self._latest) // GROUPS, 1))
        return Layered(points.T.astype(float), early)

    @cached_property
    def sample(self) -> list[Run]:  # type: ignore[override]
        return self._series.as_runs(self._sampled, self._lengths, self._until).unpadded()

    def _as_rows(self, values: Layered) -> list[Run]:
        return self._series.as_runs(values, self._series.row_lengths, self._until).unpadded()

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> list[Run]:
        """Each group's average over its runs that were sampled."""
        points, early = map(np.asarray, self._sampled)
        weights = np.clip(self._lengths[:, None] / self._series.width - np.arange(points.shape[1]), _ABSENT, 1)
        sums, total = (
            part.reshape(-1, GROUPS, points.shape[1]).sum(0) for part in (weights * function(points), weights)
        )
        return self._as_rows(Layered(sums / total, function(early[:GROUPS])))

    def indicator(self, threshold: float) -> list[Run]:
        """Over every run if the threshold was given beforehand."""
        series = self._series
        assert series.tables.groups is not None
        if len(counted := np.flatnonzero(np.isclose(self._thresholds, threshold, rtol=1e-7, atol=0))):
            at_centre = float(series.tables.groups.centre > self._thresholds[counted[0]])
            return self._as_rows(series.group_averages(FIRST_THRESHOLD + counted[0], at_centre))
        return super().indicator(threshold)

    def cell_counts(self, times: np.ndarray, cell_of: Callable[[np.ndarray], np.ndarray], size: int) -> CellCounts:
        """Every run was counted, at the pool's own moments. Those that most have yet to reach are left out."""
        runs = self._early_counts.sum(axis=1)
        reached = 2 * runs > runs.max()
        if not reached.any():
            raise InputError("this summary was begun by an earlier release, which did not count the runs at each time")
        moments, counts = self._series.unit * MOMENTS[reached].astype(float), self._early_counts[reached]
        if self._early_edges is not None:
            return CellCounts(moments, counts, self._early_edges[reached])
        if self._series.edges is not None:
            return CellCounts(moments, counts)
        cells = np.minimum(
            cell_of(np.arange(counts.shape[1], dtype=float)), size - 1
        )  # of the states that were counted
        return CellCounts(moments, counts @ np.eye(size, dtype=int)[cells])

    def squares(self, centre: float, unit: float) -> list[Run]:
        squares = self._series.squares_about(centre - self._series.origin, unit or 1.0)
        return self._as_rows(Layered(*(ratio(part, float(unit > 0)) for part in squares)))
