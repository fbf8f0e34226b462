"""The posterior of the steady-state mean, given the cut and the posterior of π."""

import numpy as np
from jaxtyping import Float

from ..posterior.blocks import block_bootstrap
from ..posterior.choice import MODELS, Model
from ..posterior.data import ModelData
from ..posterior.long_run import LongRun, draw_errors
from ..posterior.sampling import Posterior
from ..trace import Run, after, pooled_average
from .screening import Screening


def posterior_mean(
    screening: Screening,
    cuts: np.ndarray,
    model: Model,
    posterior: Posterior,
    data: ModelData,
    rng: np.random.Generator,
) -> tuple[Float[np.ndarray, " draws"], float | None]:
    """A draw for each draw of the cut, and the estimate: the kept average, or None to leave it to the user's model."""
    kept = after(screening.series, screening.cut.time)
    shifts = shift_by_cut(screening.series, screening.cut.time, cuts)
    if data.cells.states is None or model is block_bootstrap:
        long_run = screening.long_run._replace(variance=screening.long_run.variance[: len(cuts)])
        return _from_series(kept, long_run, posterior, data, shifts, rng), pooled_average(kept)
    return _from_states(posterior, data) + shifts, pooled_average(kept) if model in MODELS.values() else None


def _from_states(posterior: Posterior, data: ModelData) -> Float[np.ndarray, " draws"]:
    """The mean under each draw of π. States never seen count only if the model says where they lie."""
    states = np.asarray(data.cells.states)
    if "mean" in posterior.sites and posterior.sites["mean"].ndim == 1:
        return posterior.sites["mean"]
    if "mean_steps" in posterior.sites:
        return states[0] + posterior.sites["mean_steps"] * (states[-1] - states[0]) / (data.size - 1)
    pi, usual = posterior.pi[:, : data.size], states[data.shares.argmax()]
    return usual + pi @ (states - usual) / pi.sum(axis=1)


def _from_series(
    kept: list[Run],
    long_run: LongRun,
    posterior: Posterior,
    data: ModelData,
    shifts: np.ndarray,
    rng: np.random.Generator,
) -> Float[np.ndarray, " draws"]:
    """The mean from the values themselves, since cells lose their detail.

    The draws are put in the order of π's, so that a draw of π that leans high comes with a high mean.
    """
    lean = posterior.pi[:, : data.size] @ (np.arange(data.size) - data.shares @ np.arange(data.size))
    order = np.lexsort((rng.random(len(lean)), lean)).argsort()
    draws = pooled_average(kept) + draw_errors(long_run, rng)[order] + shifts
    # A value that recurs at an end of the range, such as a wait of 0, is a bound.
    for end, clip in ((np.min, np.maximum), (np.max, np.minimum)):
        extreme = end([end(run.values) for run in kept])
        if sum(np.count_nonzero(run.values == extreme) for run in kept) > 0.1 * sum(len(run.values) for run in kept):
            draws = clip(draws, extreme)
    return draws


def shift_by_cut(runs: list[Run], cut: float, cuts: Float[np.ndarray, " draws"]) -> Float[np.ndarray, " draws"]:
    """How the kept average would change if the cut were each of `cuts`."""
    times, which = np.unique(np.append(cuts, cut), return_inverse=True)
    average = average_after(runs, times)[which]
    return average[:-1] - average[-1]


def average_after(runs: list[Run], cuts: Float[np.ndarray, " cuts"]) -> Float[np.ndarray, " cuts"]:
    """The pooled average of what each of the increasing `cuts` keeps, less the first run's last value."""
    area, time = np.zeros(len(cuts)), np.zeros(len(cuts))
    for run in runs:
        inside = cuts < run.length
        if inside.any():
            area[inside] += run.with_values(run.values - runs[0].values[-1]).remaining_area(cuts[inside])
            time[inside] += run.length - cuts[inside]
    return area / time
