"""Glynn and Iglehart, *A New Initial Bias Deletion Rule*."""

from typing import Any

import numpy as np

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


def glynn_iglehart(values: Any, times: Any = None, *, horizon: Any = None, seed: int = 0) -> Deletion:
    """T(t): draw Z from each run's own occupancy, and cut that run where it first reaches Z."""
    timeline, rng = one_series(values, times, horizon), np.random.default_rng(check_seed(seed))
    cuts = [reaching_time(run, run.values[run.index_at(rng.random() * run.length)]) for run in timeline.runs]
    return deletion(timeline, cuts)
