"""The window method of RED, the package of Clark and co-authors for equilibration detection."""

import numpy as np

from .._types import Moment, Times
from ..errors import check_number
from .base import Deletion, Suffixes, batched, deletion, even_grid, one_series, thinning


def red(
    values: object, times: Times | None = None, *, horizon: Moment | Times | None = None, limit: float = 0.9
) -> Deletion:
    """RED's window method: the cut with the smallest standard error.

    The error comes from a Bartlett window as wide as the square root of the kept length. Above 32,768 values the
    covariances are taken between batch means.

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.
        limit: The greatest share of the run that may be cut.

    Returns:
        A `Deletion`, with the cut and the mean of what it keeps.
    """
    timeline = one_series(values, times, horizon)
    runs, step = even_grid(timeline)
    batch = thinning(runs.shape[1])
    kept = Suffixes(batched(runs, batch))
    size = len(kept.count)
    cuts = min(round(check_number("limit", limit, 0, 1) * size), size - 2) + 1
    window = np.round(np.sqrt(kept.count * batch)) / batch
    long_run = kept.variance.copy()
    for lag in range(1, int(np.ceil(window[0]))):
        long_run[:-lag] += 2 * np.maximum(1 - lag / window[:-lag], 0) * kept.products(lag) / kept.count[:-lag]
    squared_error = np.maximum(long_run, kept.variance) / kept.count
    return deletion(timeline, int(squared_error[:cuts].argmin()) * batch * step)
