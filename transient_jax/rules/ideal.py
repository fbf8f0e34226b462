"""Cutting at the first visit to a draw from π, known or inferred."""

from typing import Any

import numpy as np

from ..errors import InputError, check_seed
from ..occupancy.blocks import reaching_times
from ..trace import pad_runs
from .base import Analysed, Deletion, deletion, one_series
from .glynn_iglehart import reaching_time


def ideal(values: Any, times: Any = None, *, horizon: Any = None, pi: Any, seed: int = 0) -> Deletion:
    """The ideal T, after which a Markov chain is exactly stationary.

    `pi` is a SciPy frozen distribution, or the probabilities of the states 0, 1, … (or of the sorted
    labels). Any mass that they lack stands for a state that the run never reaches.
    """
    timeline, rng = one_series(values, times, horizon), np.random.default_rng(check_seed(seed))
    uniforms = rng.random(len(timeline.runs))
    if hasattr(pi, "ppf"):
        levels = pi.ppf(uniforms)
    else:
        law = np.asarray(pi, float)
        if law.ndim != 1 or not (law.min() >= 0 and 0 < law.sum() < 1 + 1e-6):
            raise InputError("pi must be a SciPy distribution, or probabilities that sum to at most 1")
        levels = np.append(np.arange(len(law)), np.inf)[np.cumsum(law).searchsorted(uniforms, "right")]
    pairs = zip(timeline.runs, levels, strict=True)
    return deletion(timeline, [reaching_time(run, level) if np.isfinite(level) else np.inf for run, level in pairs])


def posterior_t_star(
    values: Any, times: Any = None, *, horizon: Any = None, result: Analysed, seed: int = 0
) -> Deletion:
    """One draw of T* for each run, given the `result` of `analyze` on the same values.

    Averaged over the posterior, Z* has the posterior mean of π as its law.
    """
    timeline, rng = one_series(values, times, horizon), np.random.default_rng(check_seed(seed))
    law = result.stationary_law()["estimate"].to_numpy()
    paths = pad_runs([run.with_values(result.cells.assign(run.values)) for run in timeline.runs])
    reached = reaching_times(paths, result.cells.size, intervals=result.cells.states is None)
    visits = np.pad(reached, ((0, 0), (0, len(law) - result.cells.size)), constant_values=np.inf)
    return deletion(timeline, [row[rng.choice(len(law), p=law / law.sum())] for row in visits])
