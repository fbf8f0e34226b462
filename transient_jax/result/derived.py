"""Estimates of functions of the steady state, and the first of them: the variance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._alike import map_alike
from .._arrays import Scalar, namespace, ratio
from .._types import Json
from ..core.on_host import kind_of
from ..estimate import Estimate, Interval, json_number
from ..trace import PaddedRuns, Timeline, after, pad_runs, pooled_average
from ..warmup.cut import Cut, fixed_cut, latest_cut
from ..warmup.diagnostics import Diagnostics
from .averages import Inherited, average_of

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


def _relative_variance(
    runs: PaddedRuns, centre: Scalar, scale: Scalar, error: Scalar, cut: Cut, parent: Inherited, level: Scalar
) -> Interval:
    """The steady-state mean of ((x − centre) / scale)². `error` is the standard error of the centre."""
    xp, squares = namespace(runs.values), runs._replace(values=ratio(runs.values - centre, scale) ** 2)
    estimate, draws, _ = average_of(squares, cut, parent)
    # About their own average, values spread less than about the true mean, by the variance of that average.
    return Interval.from_draws(xp.maximum(draws + ratio(error, scale) ** 2, 0), level, xp.maximum(estimate, 0))


def variances(spreads: list[Spread]) -> list[Derived]:
    """Each as the steady-state mean of (x − m)², where m is the kept average."""
    cuts = [spread.cut() for spread in spreads]

    def arguments(position: int) -> tuple:
        (timeline, found, level, _), cut = spreads[position], cuts[position]
        # A summary's averages give the centre more exactly than its sample does.
        centre, error = pooled_average(after(timeline.runs, float(cut.time))), found.long_run.standard_error(0.5)
        return pad_runs(timeline.sample), centre, float(found.kept.deviation), error, cut, Inherited.of(found), level

    def derived(position: int, relative: Interval) -> Derived:
        timeline, found, _, _ = spreads[position]
        estimate, low, high = (float(found.kept.deviation) ** 2 * float(end) for end in relative)
        doubt = UNSETTLED_SPREAD if high and found.spread_cut.alarming and not found.cut.alarming else ""
        return Derived(estimate, low, high, float(timeline.reading(float(cuts[position].time))), doubt)

    kinds = {position: kind_of(spread.timeline.sample) for position, spread in enumerate(spreads)}
    relatives = dict(map_alike(_relative_variance, arguments, kinds))
    return [derived(position, relatives[position]) for position in kinds]
