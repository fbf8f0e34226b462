"""A running summary's series as a `Timeline`, from which plots and derived answers are made."""

from functools import cached_property

import numpy as np

from .._backend.arrays import ratio
from ..core.summary.finishing import names_in
from ..core.summary.pool import FIRST_THRESHOLD
from ..core.summary.series import Layered, Summarised
from ..core.summary.state import Summary, filled_points, latest_values
from ..trace import Provenance, Run, Timeline, Trace, Units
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
    return Timeline(trace, [run.values for run in series.as_runs(series.points, series.lengths, until).unpadded()])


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


class PooledTimeline(Timeline):
    """Its `runs` are the groups' averages, and its `sample` the points of the runs that were sampled."""

    def __init__(self, trace: Trace, summary: Summary, series: Summarised, position: int, until: float) -> None:
        super().__init__(trace, trace.values)
        assert summary.pool is not None
        self._series, self._until, self._thresholds = series, until, summary.pool.thresholds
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

    def indicator(self, threshold: float) -> list[Run]:
        """Over every run if the threshold was given beforehand, and otherwise over those that were sampled."""
        series, (points, early) = self._series, self._sampled
        assert series.tables.groups is not None
        if len(counted := np.flatnonzero(np.isclose(self._thresholds, threshold, rtol=1e-7, atol=0))):
            at_centre = float(series.tables.groups.centre > self._thresholds[counted[0]])
            return self._as_rows(series.group_averages(FIRST_THRESHOLD + counted[0], at_centre))
        weights = np.clip(self._lengths[:, None] / series.width - np.arange(points.shape[1]), _ABSENT, 1)
        above, total = (
            part.reshape(-1, GROUPS, points.shape[1]).sum(0) for part in (weights * (points > threshold), weights)
        )
        return self._as_rows(Layered(above / total, 1.0 * (early[:GROUPS] > threshold)))

    def squares(self, centre: float, unit: float) -> list[Run]:
        squares = self._series.squares_about(centre - self._series.origin, unit or 1.0)
        return self._as_rows(Layered(*(ratio(part, float(unit > 0)) for part in squares)))
