"""The rule of `decision.stopping` for results, which `run_until`, `sweep` and `watch` all go by."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ..decision import stopping
from ..decision.verdict import Verdict
from ..result import Result, ResultSet
from ..result.goals import NO_TOLERANCE
from ..trace.doubts import Gravity


class Look(NamedTuple):
    """What one look at the output so far finds.

    Attributes:
        waiting: The series that miss their goal, by name.
        growth: The factor by which to lengthen the runs, if any do.
        broken: Whether one of them has a doubt that no length will settle.
    """

    waiting: dict[str, Result]
    growth: float
    broken: bool = False

    @property
    def reached(self) -> bool:
        return not self.waiting


def by_name(found: Result | ResultSet) -> dict[str, Result]:
    return dict(found) if isinstance(found, ResultSet) else {found.trace.name or "value": found}


def may_stop(result: Result) -> bool:
    """A series with no goal of its own need only have settled. No precision is asked that these two could spoil."""
    if result.tolerance == NO_TOLERANCE:
        return all(doubt.kind in ("r_hat", "remaining_bias") for doubt in result.doubts if not doubt.about_others)
    if result.verdict != Verdict.STEADY:
        return False
    return bool(stopping.may_stop(result._diagnostics, result._fit.conclusion, result._goal(None, None, None)))


def _next_growth(result: Result) -> float:
    if result.verdict == Verdict.UNSETTLED:
        return stopping.UNSETTLED_GROWTH
    return float(stopping.next_growth(result._diagnostics, result._fit.conclusion, result._goal(None, None, None)))


def _has_lasting_doubt(result: Result) -> bool:
    """A series that could not be read has a result of its own, which speaks for it."""
    return any(doubt.gravity == Gravity.LASTING and doubt.kind != "invalid" for doubt in result.doubts)


def look(found: Result | ResultSet) -> Look:
    results = by_name(found)
    if broken := {name: result for name, result in results.items() if _has_lasting_doubt(result)}:
        return Look(dict(broken), 1.0, broken=True)
    flags = [
        (may_stop(one), one.verdict == Verdict.STEADY and one._diagnostics.kept.deviation == 0, one.running_average)
        for one in results.values()
    ]
    waiting = dict(compress(results.items(), stopping.waiting_series(*np.array(flags, bool).T)))
    return Look(waiting, max(map(_next_growth, waiting.values()), default=stopping.MOST_GROWTH))
