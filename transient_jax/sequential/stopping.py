"""The rule of `decision.stopping`, for a `Result`."""

from ..decision import stopping
from ..decision.goal import Goal
from ..result import Result


def _goal(result: Result) -> Goal:
    precisions = (result.precision, result.relative_precision) if result.trace.labels is None else (None, None)
    return Goal(result.tolerance, *precisions, result.level)


def may_stop(result: Result) -> bool:
    return bool(stopping.may_stop(result._diagnostics, result._fit.conclusion, _goal(result)))


def next_growth(result: Result) -> float:
    return float(stopping.next_growth(result._diagnostics, result._fit.conclusion, _goal(result)))
