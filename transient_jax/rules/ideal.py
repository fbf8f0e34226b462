"""Cutting at the first visit to a draw from π, known or inferred."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import FrozenLaw, Moment, Times
from ..errors import InputError, check_seed
from ..occupancy.blocks import reaching_times
from ..trace import pad_runs
from .base import Analysed, Deletion, deletion, one_series
from .glynn_iglehart import reaching_time


def ideal(
    values: object,
    times: Times | None = None,
    *,
    horizon: Moment | Times | None = None,
    pi: ArrayLike | FrozenLaw,
    seed: int = 0,
) -> Deletion:
    """Cut where each run first reaches a draw from the true stationary law. A Markov chain is then exactly stationary.

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.
        pi: A SciPy frozen distribution, or the probabilities of the states 0, 1, … (or of the sorted labels). Any mass
            that they lack stands for a state that the run never reaches.
        seed: The same seed gives the same draws.

    Returns:
        A `Deletion`. Its cut is infinite if a run never reaches its draw.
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
    values: object,
    times: Times | None = None,
    *,
    horizon: Moment | Times | None = None,
    result: Analysed,
    seed: int = 0,
) -> Deletion:
    """Cut where each run first reaches a draw from the inferred stationary law: Glynn's T*.

    Averaged over the posterior, that draw has the posterior mean of π as its law.

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.
        result: From `analyze` on the same values.
        seed: The same seed gives the same draws.

    Returns:
        A `Deletion`. Its cut is infinite if a run never reaches its draw.
    """
    timeline, rng = one_series(values, times, horizon), np.random.default_rng(check_seed(seed))
    law = result.stationary_law()["estimate"].to_numpy()
    paths = pad_runs([run.with_values(result.cells.assign(run.values)) for run in timeline.runs])
    reached = reaching_times(paths, result.cells.size, intervals=result.cells.states is None)
    visits = np.pad(reached, ((0, 0), (0, len(law) - result.cells.size)), constant_values=np.inf)
    return deletion(timeline, [row[rng.choice(len(law), p=law / law.sum())] for row in visits])
