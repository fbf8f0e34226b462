"""Chodera, *A Simple Method for Automated Equilibration Detection in Molecular Simulations*."""

import numpy as np

from .._types import Moment, Times
from .base import Deletion, Suffixes, batched, deletion, even_grid, one_series, thinning


def chodera(values: object, times: Times | None = None, *, horizon: Moment | Times | None = None) -> Deletion:
    """Chodera's rule, as in pymbar: the cut that leaves the most effective samples.

    Runs are averaged first. Correlations are summed at ever wider lags until one past lag 3 is not positive. Above
    32,768 values they are taken between batch means.

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.

    Returns:
        A `Deletion`, with the cut and the mean of what it keeps.
    """
    timeline = one_series(values, times, horizon)
    runs, step = even_grid(timeline)
    series, batch = runs.mean(axis=0, keepdims=True), thinning(runs.shape[1])
    kept = Suffixes(batched(series, batch))
    varies = kept.variance > 1e-14 * (kept.variance + kept.mean**2)
    summing, long_run = varies.copy(), kept.variance.copy()
    lag = gap = 1
    while summing.any():
        summing &= lag < kept.count - 1
        products = np.pad(kept.products(lag), (0, lag))
        summing &= (products > 0) | (lag <= 3)
        long_run += summing * 2 * gap * products / kept.count
        lag, gap = min(lag + gap, len(summing) - 1), gap + 1
    variance = kept.variance if batch == 1 else Suffixes(series).variance[::batch][: len(long_run)]
    inefficiency = np.maximum(batch * long_run / np.where(varies, variance, 1), 1)
    return deletion(timeline, int(np.where(varies, (kept.count * batch + 1) / inefficiency, 1).argmax()) * batch * step)
