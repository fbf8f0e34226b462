"""The error of a time average, from the slowest waves in the series.

The coefficients of a run on its slowest cosine waves are nearly independent and normal, and the average is the
coefficient of wave 0. We fit their variances with white noise plus either one relaxing mode or long memory, and
read off wave 0. Averaging over those noises means that a slow one which the data cannot rule out widens the
interval. With several runs, the differences between their averages are samples of wave 0 itself.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import TINY, Array, Scalar, namespace, ratio, softmax, unit_scale
from .noises import fewest_relaxations, long_memory, relaxing_mode, wave_variances, waves
from .slices import Integral, Slices

import os
BLOCKS = 256
_WAVES = int(os.environ.get("WAVES", 128))  # for one run; faster ones say little about the average
_FEWEST_WAVES = 8  # for each of several runs
MANY_RUNS = 16  # from here on, waves would add assumptions and little else to the differences between the runs
_LONG_MEMORY = float(os.environ.get("LM", 0.1))
_WHITE = 0.15  # prior probability
_MOST_FREEDOM = 400  # more would make the posterior narrower than the grid below, and the interval no narrower
LOG_STEPS = np.arange(-2, 5, 0.04)  # the grid for log(standard error), about its most likely value


class _Grid(NamedTuple):
    variances: Float[np.ndarray, "noises waves"]  # of waves 1, 2, …, over that of wave 0
    prior: Float[np.ndarray, " noises"]
    relaxation: Float[np.ndarray, " noises"]  # as a share of the run
    long_memory: np.ndarray


@cache
def _grid() -> _Grid:
    times, hursts = 2.0 ** np.arange(-10, -0.9, 0.5), np.arange(0.6, 0.96, 0.05)
    modes = wave_variances(relaxing_mode(BLOCKS * times, BLOCKS))
    memories = wave_variances(long_memory(hursts, BLOCKS))
    mode_prior = (1 - _WHITE - _LONG_MEMORY) / (times <= 1 / 8).sum()
    rows = [(np.ones(BLOCKS), _WHITE, 0.0, False)]
    # The white share is that of wave 0. A pure mode is as likely as its mixtures together.
    for white, weight in ((0.0, 1 / 2), (0.1, 1 / 6), (0.3, 1 / 6), (0.6, 1 / 6)):
        for time, mode in zip(times, modes, strict=True):
            rows.append((white + (1 - white) * mode / mode[0], mode_prior * weight, time, False))
    # Here it is that of the fastest wave used.
    for white, weight in ((0.0, 2 / 3), (0.7, 1 / 3)):
        for memory in memories:
            mixed = white + (1 - white) * memory / memory[_WAVES]
            rows.append((mixed / mixed[0], _LONG_MEMORY * weight / len(hursts), 0.0, True))
    variances, *rest = (np.array(column) for column in zip(*rows, strict=True))
    return _Grid(variances[:, 1 : _WAVES + 1], *rest)


class KeptBlocks(NamedTuple):
    """Block means of what follows the cut. Blocks are as long in every run, so shorter runs fill fewer."""

    means: Float[Array, "runs blocks"]
    filled: Float[Array, "runs blocks"]  # the share of each block that the run fills
    values: Scalar  # how many values the longest run has in them

    @classmethod
    def of(cls, integral: Integral, slices: Slices, cut: Scalar) -> "KeptBlocks":
        longest = slices.lengths.argmax()
        length = slices.lengths[longest]
        means, filled = integral.block_means(cut, length, BLOCKS, slices)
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
    """

    unit: Scalar
    weights: Float[Array, " steps"]
    slope: Scalar
    long_memory: Scalar

    def standard_error(self, probability: Scalar) -> Scalar:
        """Its quantiles."""
        xp = namespace(self.weights)
        cumulative = xp.cumsum(self.weights) - self.weights / 2
        return self.unit * xp.exp(xp.interp(probability, cumulative, xp.asarray(LOG_STEPS)))


def _wave_powers(blocks: KeptBlocks, deviations: Float[Array, "runs blocks"]) -> tuple[Array, Array]:
    """For each wave, the sum of its squared coefficients over the runs, and their degrees of freedom."""
    xp, basis = namespace(deviations), waves(BLOCKS)[:, 1 : _WAVES + 1]
    power = (((deviations * blocks.filled) @ basis) ** 2).sum(axis=0)
    # A run that is cut short holds only part of each wave, and less again about its own average.
    lost = ratio((blocks.filled @ basis) ** 2, blocks.filled.sum(axis=1, keepdims=True))
    freedom = xp.maximum(blocks.filled.sum(axis=0) @ basis**2 - lost.sum(axis=0), 0)
    # Blocks that are shorter than an observation form a staircase, which damps the faster waves.
    half_cycles = np.arange(1, _WAVES + 1) / xp.maximum(blocks.values, 2)
    return power / xp.sinc(xp.minimum(half_cycles, 0.5) / 2) ** 2, freedom * (half_cycles <= 0.5)


def long_run_error(blocks: KeptBlocks, between: bool = True, apart: Scalar = False) -> LongRun:
    """The posterior of the standard error of the pooled average.

    Args:
        blocks: The kept part.
        between: Whether the differences between the runs' averages count as evidence.
        apart: Whether the runs disagree, so that only those differences count.
    """
    xp, grid, shares = namespace(blocks.means), _grid(), blocks.shares
    centred, scale = unit_scale((blocks.means - blocks.average) * (blocks.filled > 0))
    run_means, runs = blocks._replace(means=centred).run_means, (shares > 0).sum()

    power, freedom = _wave_powers(blocks, centred - run_means[:, None])
    most_waves = xp.maximum(2 * _WAVES / (shares.sum() + 1), _FEWEST_WAVES)
    used = (np.arange(_WAVES) < most_waves) & (freedom > 0)
    if between:
        used = used & ~(apart | (runs >= MANY_RUNS))
    squares, freedom = (1 / grid.variances) @ (power * used), freedom * used
    count = freedom.sum()
    if between:
        squares, count = squares + BLOCKS * shares @ run_means**2, count + runs - 1
    count, squares = xp.maximum(count, 1), squares + TINY

    # Given the noise, the variance of wave 0 is `squares` over a χ² variate.
    allowed = grid.relaxation <= 1.2 / fewest_relaxations(runs)  # with a margin, for those near the limit
    log_weights = np.log(grid.prior) - (np.log(grid.variances) @ freedom + count * xp.log(squares)) / 2
    noise = softmax(xp.where(allowed, log_weights, -xp.inf))
    log_errors = xp.log(squares / count) / 2
    centre = log_errors[noise.argmax()]
    excess = xp.maximum(LOG_STEPS - (log_errors - centre)[:, None], -10)
    weights = noise @ xp.exp(-xp.minimum(count, _MOST_FREEDOM) * (excess + xp.expm1(-2 * excess) / 2))

    unit = scale * xp.exp(centre) / xp.sqrt(BLOCKS * shares.sum())
    second, third = ((centred**power * blocks.filled).sum() / blocks.filled.sum() for power in (2, 3))
    slope = ratio(ratio(third, second**2), scale)
    return LongRun(unit, weights / weights.sum(), slope, (noise * grid.long_memory).sum())
