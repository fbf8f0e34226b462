"""The rule of `decision.stopping`, for a `Result`."""

from ..decision import stopping
from ..decision.verdict import Verdict
from ..result import Result


def may_stop(result: Result) -> bool:
    if result.verdict != Verdict.STEADY:
        return False
    return bool(stopping.may_stop(result._diagnostics, result._fit.conclusion, result._goal(None, None, None)))


def next_growth(result: Result) -> float:
    if result.verdict == Verdict.UNSETTLED:
        return stopping.UNSETTLED_GROWTH
    return float(stopping.next_growth(result._diagnostics, result._fit.conclusion, result._goal(None, None, None)))
