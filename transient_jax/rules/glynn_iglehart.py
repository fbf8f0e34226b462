"""Glynn and Iglehart, *A New Initial Bias Deletion Rule*."""

import numpy as np

from .._types import Moment, Times
from ..errors import check_seed
from ..trace import Run
from .base import Deletion, deletion, one_series


def reaching_time(run: Run, level: float) -> float:
    """When whole-numbered states first equal `level`, or real values first cross it. Infinite if never."""
    if level % 1 == 0 and not (run.values % 1).any():
        reached = run.values == level
    else:
        reached = run.values <= level if run.values[0] >= level else run.values >= level
    return run.time_of(int(reached.argmax())) if reached.any() else np.inf


def glynn_iglehart(
    values: object, times: Times | None = None, *, horizon: Moment | Times | None = None, seed: int = 0
) -> Deletion:
    """Glynn and Iglehart's rule: pick a moment of each run at random, and cut where the run first took that value.

    The paper calls the value Z and the cut T(t).

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.
        seed: For the random moments.

    Returns:
        A `Deletion`, with the cut and the mean of what it keeps.
    """
    timeline, rng = one_series(values, times, horizon), np.random.default_rng(check_seed(seed))
    cuts = [reaching_time(run, run.values[run.index_at(rng.random() * run.length)]) for run in timeline.runs]
    return deletion(timeline, cuts)
