"""Geweke's comparison of an early and a late window."""

import numpy as np
from scipy import linalg, special

from .._types import Moment, Times
from ..errors import check_number
from .base import Deletion, batched, deletion, even_grid, one_series, thinning


def _variance_of_mean(series: np.ndarray) -> float:
    """From the spectrum at 0 of an autoregression whose order is chosen by AIC."""
    size, centred = len(series), series - series.mean()
    most = min(int(10 * np.log10(size)), size // 4)
    covariance = np.array([centred[: size - lag] @ centred[lag:] for lag in range(most + 1)]) / size
    if not np.ptp(series):
        return 0.0
    fits = [(size * np.log(covariance[0]), covariance[0])]
    for order in range(1, most + 1):
        coefficients = linalg.solve_toeplitz(covariance[:order], covariance[1 : order + 1])
        innovation = max(covariance[0] - coefficients @ covariance[1 : order + 1], 1e-15 * covariance[0])
        fits.append((size * np.log(innovation) + 2 * order, innovation / (1 - coefficients.sum()) ** 2))
    return float(min(fits)[1] / size)


def geweke_score(series: np.ndarray) -> float:
    """The z-score of the first tenth's mean against the last half's."""
    early, late = series[: max(len(series) // 10, 2)], series[len(series) // 2 :]
    return float((early.mean() - late.mean()) / np.sqrt(_variance_of_mean(early) + _variance_of_mean(late) + 1e-300))


def geweke(
    values: object, times: Times | None = None, *, horizon: Moment | Times | None = None, level: float = 0.95
) -> Deletion:
    """Geweke's test as a rule: the first of the cuts 0%, 5%, …, 50% after which the test passes.

    The test compares the mean of the first tenth of what is kept with that of its last half.

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.
        level: The probability that a stationary series passes.

    Returns:
        A `Deletion`. Its cut is infinite if the test never passes.
    """
    limit = special.ndtri((1 + check_number("level", level, 0, 1)) / 2)
    timeline = one_series(values, times, horizon)
    runs, step = even_grid(timeline)
    batch = thinning(runs.shape[1])
    series = batched(runs.mean(axis=0), batch)
    cuts = (twentieths * len(series) // 20 for twentieths in range(11))
    return deletion(
        timeline, next((cut for cut in cuts if abs(geweke_score(series[cut:])) < limit), np.inf) * batch * step
    )
