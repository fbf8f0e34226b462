"""Telling a series that only grows, as an overloaded queue does, from one that has merely not settled yet."""

import numpy as np

from ..trace import Timeline
from ..warmup.diagnostics import Diagnostics
from .verdict import Decision, Reason

_PARTS = 6  # of the run; a random walk's averages rise, or fall, through all of them once in ten
_LEAST_PACE = 0.5  # of the later rise over the earlier; a decay that slows less is under two time constants old


def trend_of(timeline: Timeline, diagnostics: Diagnostics, decision: Decision) -> int:
    """1 if an unsettled series rises throughout and does not slow down, −1 if it falls so, and otherwise 0."""
    if timeline.trace.labels is not None or int(decision.reason) not in (
        Reason.RUNS_DISAGREE,
        Reason.DRIFTING,
        Reason.WANDERING,
    ):
        return 0
    longest = max(run.length for run in timeline.runs)
    means = [run.block_means(_PARTS) for run in timeline.runs if run.length > longest / 2]
    steps = np.diff(np.mean(means, axis=0))
    sign = int(np.sign(steps[0]))
    keeps_pace = abs(steps[-2:].sum()) >= _LEAST_PACE * abs(steps[:2].sum())
    return sign if (sign * steps > 0).all() and keeps_pace and diagnostics.cut.alarming else 0
