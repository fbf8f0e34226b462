"""The error of a time average, from the slowest waves in the series.

The variance of an average is the spectrum at frequency 0 over the length. The lowest cosine
coefficients of a run are nearly independent and normal, with the spectrum as their variance. We fit
them with white noise plus one relaxing mode, average over that mode's time and share, and read off
frequency 0. A slow mode that the data cannot rule out therefore widens the interval.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..trace import Run, pooled_average

_BLOCKS, _WAVES = 128, 64
_MANY_RUNS = 16
_RELAXATION, _WHITE = (
    np.append(grid.ravel(), pure)
    for grid, pure in zip(np.meshgrid(np.geomspace(1 / 512, 1 / 8, 13), [0, 0.1, 0.3, 0.6]), (0, 1), strict=True)
)
_PRIOR = np.where(_WHITE == 1, 0.15, np.where(_WHITE == 0, 3, 1) * 0.85 / 78)


class LongRun(NamedTuple):
    variance: Float[np.ndarray, " draws"]  # of the pooled average
    slope: float  # relative growth of the standard error with the level, per unit of the values


def long_run_variance(
    runs: list[Run], rng: np.random.Generator, draws: int, between: bool = True, apart: bool = False
) -> LongRun:
    """Posterior draws of the variance of the pooled average.

    The differences between the runs count if `between`. They alone count if the runs are `apart`,
    or so many that the spectrum would add assumptions and little else.
    """
    level = pooled_average(runs)
    lengths = np.array([run.length for run in runs])
    blocks = [run.with_values(run.values - level).block_means(min(_BLOCKS, max(len(run.values), 2))) for run in runs]
    scale = max(np.abs(means).max() for means in blocks)
    if scale == 0:
        return LongRun(np.zeros(draws), 0.0)
    blocks = [means / scale for means in blocks]
    frequencies, powers = [], []
    most = 0 if apart or (between and len(runs) >= _MANY_RUNS) else max(2 * _WAVES // (len(runs) + 1), 8)
    for means, length in zip(blocks, lengths / lengths.max(), strict=True):
        waves = np.arange(1, min(len(means) // 2, most) + 1)
        cosines = np.cos(np.pi * waves[:, None] * (np.arange(len(means)) + 0.5) / len(means))
        frequencies.append(np.pi * waves / length)
        powers.append(2 * length * (cosines @ means / len(means)) ** 2)
    frequency, power = np.concatenate(frequencies), np.concatenate(powers)
    spectrum = _WHITE[:, None] + (1 - _WHITE[:, None]) / (1 + (frequency * _RELAXATION[:, None]) ** 2)
    squares, freedom = (power / spectrum).sum(axis=1) + 1e-300, len(power)
    if between:
        squares += lengths / lengths.max() @ np.array([means.mean() for means in blocks]) ** 2 * (len(runs) > 1)
        freedom += len(runs) - 1
    log_weight = np.log(_PRIOR) - np.log(spectrum).sum(axis=1) / 2 - freedom / 2 * np.log(squares)
    weight = np.exp(log_weight - log_weight.max())
    chosen = rng.choice(len(weight), draws, p=weight / weight.sum())
    variance = squares[chosen] / rng.chisquare(freedom, draws) * lengths.max() / lengths.sum()
    pooled = np.concatenate(blocks)
    return LongRun(variance * scale**2, float(np.mean(pooled**3) / np.mean(pooled**2) ** 2 / scale))


def draw_errors(long_run: LongRun, rng: np.random.Generator) -> Float[np.ndarray, " draws"]:
    """Draws of the steady-state mean less the average, in increasing order.

    In a skewed series a run that strays to the short side also looks calm, so its standard error is
    too small for the level where the truth lies. The arm on the long side is stretched for that.
    """
    from scipy.special import ndtri

    draws = len(long_run.variance)
    normal = rng.permutation(ndtri((np.arange(draws) + 0.5) / draws))
    error = np.sort(normal * np.sqrt(long_run.variance))
    error = (error - error[::-1]) / 2
    # The standard error at the end of the arm gives error / (1 - growth); the series is cut short to stay finite.
    growth = np.clip(long_run.slope * error, 0, 1)
    return error * (1 + growth + growth**2 + growth**3)
