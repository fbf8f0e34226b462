"""Series that are made from one already analysed: its square, an indicator, a difference, or one of its runs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Json
from ..core.driver import run_stages
from ..core.series import Stored
from ..core.subject import Subject
from ..decision.mean import Mean
from ..errors import InputError
from ..estimate import NOT_APPLICABLE, Estimate, json_number
from ..trace import FEWEST_VALUES, Run, Timeline, Trace, after, pooled_average
from ..warmup.cut import Cut, fixed_cut, latest_cut
from ..warmup.cycles import Cycle
from ..warmup.diagnostics import Diagnostics

UNSETTLED_SPREAD = "The spread may still be changing, so do not rely on the standard deviation."


@dataclass(frozen=True)
class Derived(Estimate):
    """An `Estimate` of a variance, or of a function of means.

    Attributes:
        warmup: The cut that it was given, which is never earlier than that of its series.
        doubt: Why not to rely on it; empty if there is no reason beyond the verdict on its series.
    """

    warmup: float = math.nan
    doubt: str = ""

    @property
    def rough(self) -> bool:
        """Whether there is a `doubt`."""
        return bool(self.doubt)

    def to_dict(self) -> Json:
        """Return the estimate, its `warmup` and `rough`, for strict JSON."""
        return super().to_dict() | {"warmup": json_number(self.warmup), "rough": self.rough}


class Spread(NamedTuple):
    """A series whose variance is wanted."""

    timeline: Timeline
    diagnostics: Diagnostics
    level: float
    fixed: bool

    def cut(self) -> Cut:
        found, own = self.diagnostics.cut, self.diagnostics.spread_cut
        # No cut mends a spread that never settles, and a late one would only hide that.
        cut = found if own.alarming else latest_cut([found, own])
        return fixed_cut(cut, float(found.time)) if self.fixed else cut


def variances(spreads: list[Spread]) -> list[Derived]:
    """Each as the steady-state mean of (x − m)², where m is the kept average. It is found in units of the deviation."""

    def squares(spread: Spread, cut: Cut) -> Subject:
        parent = spread.diagnostics._replace(cut=cut)
        # A summary's averages give the centre more exactly than its sample does.
        centre = pooled_average(after(spread.timeline.runs, float(parent.cut.time)))
        centre = parent.origin + parent.average if parent.period else centre
        runs = spread.timeline.squares(float(centre), float(parent.kept.deviation))
        return Subject(Stored.of_runs(runs), parent=parent, wanted="mean")

    def derived(spread: Spread, cut: Cut, of_squares: Mean) -> Derived:
        (timeline, found, level, _), (estimate, draws, _) = spread, of_squares
        unit, error = float(found.kept.deviation) ** 2, float(found.long_run.standard_error(0.5))
        # About their own average, values spread less than about the true mean, by the variance of that average.
        draws = np.maximum(unit * draws + (unit > 0) * error**2, 0)
        variance = Estimate.from_draws(draws, level, unit * max(float(estimate), 0))
        doubt = UNSETTLED_SPREAD if variance.high and found.spread_cut.alarming and not found.cut.alarming else ""
        return Derived(**vars(variance), warmup=float(timeline.reading(float(cut.time))), doubt=doubt)

    cuts = [spread.cut() for spread in spreads]
    return list(map(derived, spreads, cuts, run_stages(list(map(squares, spreads, cuts)))[0]))


def own_average(runs: list[Run], fixed: float | None, cycle: Cycle | None, group_size: float) -> Mean:
    """With a cut of its own unless an elapsed time is `fixed`.

    A bias that is small beside the noise of two series may be large beside the noise of their difference.
    """
    if np.median([len(run.values) for run in runs]) < FEWEST_VALUES:
        raise InputError(f"too short: paired runs need at least {FEWEST_VALUES} values")
    fixed = round(fixed) if fixed and runs[0].bounds is None else fixed
    return Mean.of(run_stages([Subject(Stored.of_runs(runs, group_size=group_size), cycle=cycle, fixed=fixed)])[0][0])


def own_cuts(trace: Trace, level: float, cycle: Cycle | None) -> dict[str, Estimate]:
    """The cut that each run would get alone, on its own clock; NaN for a run that is too short to judge."""
    long_enough = [index for index, run in enumerate(trace.values) if len(run) >= FEWEST_VALUES]
    timelines = [Timeline(trace.replication(index)) for index in long_enough]
    cuts = run_stages([Subject.of(timeline, cycle=cycle, wanted="cut") for timeline in timelines])[0]
    return dict.fromkeys(trace.run_names, NOT_APPLICABLE) | {
        one.trace.run_names[0]: Estimate.from_draws(one.reading(cut.draws), level, one.reading(cut.time))
        for one, cut in zip(timelines, cuts, strict=True)
    }
