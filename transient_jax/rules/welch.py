"""Welch's procedure."""

import numpy as np
from jaxtyping import Float

from .._types import Moment, Times
from ..errors import check_count
from .base import Deletion, deletion, even_grid, one_series

_BAND = 1.5


def welch_curve(series: Float[np.ndarray, " n"], window: int) -> Float[np.ndarray, " n-window"]:
    """Centred averages of `window` values on each side, or of as many as there are at the start."""
    centre = np.arange(len(series) - window)
    reach = np.minimum(centre, window)
    sums = np.append(0, np.cumsum(series))
    return (sums[centre + reach + 1] - sums[centre - reach]) / (2 * reach + 1)


def welch(
    values: object, times: Times | None = None, *, horizon: Moment | Times | None = None, window: int | None = None
) -> Deletion:
    """Welch's procedure: cut where the moving average of the runs goes flat.

    Welch leaves flatness to the eye. Here the curve is flat once it stays within 1.5 times the largest deviation of its
    second half from that half's mean.

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.
        window: How many values on each side go into the moving average; by default a twentieth of the run.

    Returns:
        A `Deletion`, with the cut and the mean of what it keeps.
    """
    timeline = one_series(values, times, horizon)
    runs, step = even_grid(timeline)
    size = runs.shape[1]
    curve = welch_curve(
        runs.mean(axis=0), check_count("window", max(size // 20, 1) if window is None else window, 1, size // 4)
    )
    deviation = np.abs(curve - curve[len(curve) // 2 :].mean())
    outside = np.flatnonzero(deviation > _BAND * deviation[len(curve) // 2 :].max() + 1e-12 * deviation.max())
    return deletion(timeline, (outside[-1] + 1) * step if outside.size else 0.0)
