"""The error of a time average, from the slowest waves in the series.

The coefficients of a run on its slowest cosine waves are nearly independent and normal, and the average is the
coefficient of wave 0. We fit their variances with each noise of `spectra`, and read off wave 0. Averaging over the
noises means that a slow one which the data cannot rule out widens the interval. With several runs, the differences
between their averages are samples of wave 0 itself.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import TINY, Array, Scalar, namespace, ratio, softmax, unit_scale
from .noises import fewest_relaxations, most_freedom, wave_coefficients
from .slices import Integral, Slices
from .spectra import spectra

# Half as many waves as blocks are used. The faster ones matter because they tell a relaxing mode from long memory.
MOST_BLOCKS, FEWEST_BLOCKS = 1024, 32
_MANY_RUNS = 16  # from here on, waves would add assumptions and little else to the differences between the runs
_MOST_FREEDOM = 400  # more would make the posterior narrower than the grid below, and the interval no narrower
_LOG_STEP = 0.04
LOG_STEPS = np.arange(-2, 5, _LOG_STEP)  # the grid for log(standard error), about its most likely value


class KeptBlocks(NamedTuple):
    """Block means of what follows the cut. Blocks are as long in every run, so shorter runs fill fewer."""

    means: Float[Array, "runs blocks"]
    filled: Float[Array, "runs blocks"]  # the share of each block that the run fills
    values: Scalar  # how many values the longest run has in them

    @classmethod
    def of(cls, integral: Integral, slices: Slices, cut: Scalar, most: int = MOST_BLOCKS) -> "KeptBlocks":
        """Several runs share about twice the `most` blocks that one run gets."""
        runs, size = slices.means.shape
        blocks = max(2 ** int(np.ceil(np.log2(min(size, 2 * most / (runs + 1))))), FEWEST_BLOCKS)
        longest = slices.lengths.argmax()
        length = slices.lengths[longest]
        means, filled = integral.block_means(cut, length, blocks, slices)
        return cls(means, filled, slices.counts[longest] * (1 - cut / length))

    @property
    def shares(self) -> Float[Array, " runs"]:
        """The length of each run over that of the longest."""
        return self.filled.mean(axis=1)

    @property
    def run_means(self) -> Float[Array, " runs"]:
        return ratio((self.means * self.filled).sum(axis=1), self.filled.sum(axis=1))

    @property
    def average(self) -> Scalar:
        return self.run_means @ self.shares / self.shares.sum()


class LongRun(NamedTuple):
    """The posterior of the standard error of the pooled average.

    Attributes:
        unit: Its most likely value, roughly.
        weights: The probability that it is `unit` × exp(step), for each of `LOG_STEPS`.
        slope: How fast its logarithm grows with the level, per unit of the values. A queue's is positive.
        long_memory: The probability that the noise has memory longer than the run.
        hurst: The posterior mean of H, where the variance of an average falls as length^(2H − 2). Usually ½.
    """

    unit: Scalar
    weights: Float[Array, " steps"]
    slope: Scalar
    long_memory: Scalar
    hurst: Scalar

    def standard_error(self, probability: Scalar) -> Scalar:
        """Its quantiles."""
        xp = namespace(self.weights)
        cumulative = xp.cumsum(self.weights) - self.weights / 2
        return self.unit * xp.exp(xp.interp(probability, cumulative, xp.asarray(LOG_STEPS)))


def _wave_powers(blocks: KeptBlocks, deviations: Float[Array, "runs blocks"]) -> tuple[Array, Array]:
    """For waves 1, 2, …: the sum of their squared coefficients over the runs, and its degrees of freedom."""
    xp, size = namespace(deviations), deviations.shape[1]
    wave = np.arange(1, size // 2)
    power = (wave_coefficients(deviations * blocks.filled, size // 2)[:, 1:] ** 2).sum(axis=0)
    # A run that is cut short holds only part of each wave, and less again about its own average.
    filled = wave_coefficients(blocks.filled, size)
    held = blocks.shares[:, None] + filled[:, 2::2] / np.sqrt(2 * size)
    lost = ratio(filled[:, 1 : size // 2] ** 2, size * blocks.shares[:, None])
    freedom = xp.maximum(held - lost, 0).sum(axis=0)
    # Blocks that are shorter than an observation form a staircase, which damps the faster waves.
    half_cycles = wave / xp.maximum(blocks.values, 2)
    return power / xp.sinc(xp.minimum(half_cycles, 0.5) / 2) ** 2, freedom * (half_cycles <= 0.5)


def _error_weights(noise: Float[Array, " noises"], log_errors: Float[Array, " noises"], freedom: Scalar) -> Array:
    """The posterior on `LOG_STEPS`, if each noise's variance is exp(2 × `log_errors`) × `freedom` over a χ² variate."""
    xp = namespace(noise)
    # Noises are gathered by their nearest step, so that the χ² density is needed only once.
    nearest = xp.clip(xp.round((log_errors - LOG_STEPS[0]) / _LOG_STEP), 0, len(LOG_STEPS) - 1)
    gathered = noise @ (1.0 * (nearest[:, None] == xp.arange(len(LOG_STEPS))))
    excess = _LOG_STEP * np.arange(1 - len(LOG_STEPS), len(LOG_STEPS))
    log_density = -xp.minimum(freedom, _MOST_FREEDOM) * (excess + np.expm1(-2 * excess) / 2)
    weights = xp.convolve(softmax(log_density), gathered, mode="valid")
    return weights / weights.sum()


def long_run_error(blocks: KeptBlocks, between: bool = True, apart: Scalar = False) -> LongRun:
    """The posterior of the standard error of the pooled average.

    Args:
        blocks: The kept part.
        between: Whether the differences between the runs' averages count as evidence.
        apart: Whether the runs disagree, so that only those differences count.
    """
    xp, size, shares = namespace(blocks.means), blocks.means.shape[1], blocks.shares
    centred, scale = unit_scale((blocks.means - blocks.average) * (blocks.filled > 0))
    run_means, runs = blocks._replace(means=centred).run_means, (shares > 0).sum()

    power, freedom = _wave_powers(blocks, centred - run_means[:, None])
    # A great many short runs would make the waves certain, and with them any fault of the noises on offer.
    # Without the differences between runs, only the slowest waves can tell a slow noise from runs in different modes.
    most = _MANY_RUNS if between else np.maximum(_MANY_RUNS, most_freedom(np.arange(1, size // 2)))
    used = ratio(xp.minimum(freedom, most), freedom)
    if between:
        used = used * ~(apart | (runs >= _MANY_RUNS))
    grid = spectra(size)
    squares, freedom = grid.precisions @ (power * used), freedom * used
    count = freedom.sum()
    if between:
        squares, count = squares + size * shares @ run_means**2, count + runs - 1
    count, squares = xp.maximum(count, 1), squares + TINY

    # Given the noise, the variance of wave 0 is `squares` over a χ² variate.
    log_weights = np.log(grid.prior) + (grid.log_precisions @ freedom - count * xp.log(squares)) / 2
    allowed = grid.relaxation <= 1.2 / fewest_relaxations(runs)  # with a margin, for those near the limit
    noise = softmax(xp.where(allowed, log_weights, -xp.inf))
    log_errors = xp.log(squares / count) / 2
    centre = log_errors[noise.argmax()]

    second, third = ((centred**order * blocks.filled).sum() / blocks.filled.sum() for order in (2, 3))
    return LongRun(
        unit=scale * xp.exp(centre) / xp.sqrt(size * shares.sum()),
        weights=_error_weights(noise, log_errors - centre, count),
        slope=ratio(ratio(third, second**2), scale),
        long_memory=noise @ (1.0 * (grid.hurst > 0.5)) * (scale > 0),
        hurst=xp.where(scale > 0, noise @ grid.hurst, 0.5),
    )
