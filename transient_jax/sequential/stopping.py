"""The rule of `decision.stopping` for results, which `run_until`, `sweep` and `watch` all go by."""

from typing import NamedTuple

from ..decision import stopping
from ..decision.verdict import Verdict
from ..result import Result, ResultSet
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


def look(found: Result | ResultSet, constant_suffices: bool = False) -> Look:
    """A running average has no say, and nor has a series that is steady and never changes.

    If none changes they are all waited for, since a stuck job looks the same; unless a `constant_suffices`.
    """
    results = by_name(found)
    if broken := {name: result for name, result in results.items() if _has_lasting_doubt(result)}:
        return Look(dict(broken), 1.0, broken=True)
    deciding = {name: result for name, result in results.items() if not result.running_average} or results
    varying = {name: one for name, one in deciding.items() if one.mean.half_width != 0 or one.verdict != Verdict.STEADY}
    if not (varying or constant_suffices):
        return Look(deciding, stopping.MOST_GROWTH)
    waiting = {name: result for name, result in (varying or deciding).items() if not may_stop(result)}
    return Look(waiting, max(map(_next_growth, waiting.values()), default=stopping.MOST_GROWTH))
