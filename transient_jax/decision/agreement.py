"""Whether replications settled at the same level."""

import numpy as np
from scipy import special

from ..posterior.long_run import long_run_variance
from ..trace import Run

_SIGNIFICANCE = 1e-3
_LEAST_RATIO = 2.0  # with many runs, a smaller excess may be an error in the variance within them
_DETAIL = 512


def outlying_runs(runs: list[Run]) -> list[int]:
    """The runs whose level differs from the rest by more than the noise within the runs explains.

    Levels are compared in ranks, which keeps one long excursion of a queue from looking like another level.
    """
    if len(runs) < 2:
        return []
    coarse = [run.with_values(run.values - runs[0].values[-1]).coarsened(_DETAIL) for run in runs]
    pooled = np.sort(np.concatenate([run.values for run in coarse]))
    ranked = [
        run.with_values(1.0 * pooled.searchsorted(run.values) + pooled.searchsorted(run.values, "right"))
        for run in coarse
    ]
    levels, lengths = np.array([(run.average(), run.length) for run in ranked]).T
    if np.ptp(levels) < 1e-9:
        return []
    shares = lengths / lengths.sum()
    # A fixed stream: the verdict should not turn on the seed.
    variance = long_run_variance(ranked, np.random.default_rng(0), 4000, between=False).variance + 1e-18
    squares = shares * (levels - shares @ levels) ** 2

    def chance(square: float, freedom: int) -> float:
        return float(special.chdtrc(freedom, square / variance).mean())

    scattered = chance(squares.sum(), len(runs) - 1) < _SIGNIFICANCE and squares.sum() > _LEAST_RATIO * (
        len(runs) - 1
    ) * np.median(variance)
    one_apart = len(runs) * chance((squares / (1 - shares)).max() / _LEAST_RATIO, 1) < _SIGNIFICANCE
    if not (scattered or one_apart):
        return []
    scores = np.sqrt(shares / np.median(variance)) * np.abs(levels - np.median(levels))
    limit = min(-special.ndtri(0.005 / len(runs)), 0.9 * scores.max())
    return np.flatnonzero(scores >= limit).tolist()
