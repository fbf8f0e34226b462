"""The error of a time average, from the slowest waves in the series.

The coefficients of a run on its slowest cosine waves are nearly independent and normal, and the average is the
coefficient of wave 0. We fit their variances with each noise of `spectra`, and read off wave 0. Averaging over the
noises means that a slow one which the data cannot rule out widens the interval. With several runs, the differences
between their averages are samples of wave 0 itself.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import TINY, Array, Scalar, namespace, ratio, scatter_add, softmax, unit_scale
from .cutoffs import cutoff_prior, cutoffs, log_evidence, log_evidence_above
from .noises import fewest_relaxations, most_freedom, wave_coefficients
from .slices import Integral, Slices
from .spectra import spectra

# Half as many waves as blocks are used. The faster ones matter because they tell a relaxing mode from long memory.
MOST_BLOCKS, FEWEST_BLOCKS = 1024, 32
_LOWEST_CUTOFF = 8  # it leaves as many degrees of freedom as 8 batch means do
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


def _below_cutoffs(table: Float[np.ndarray, "noises waves"], terms: Float[Array, " waves"]) -> Float[Array, "cutoffs noises"]:
    """Σ table × terms, over the waves below each cutoff."""
    xp, edges = namespace(terms), np.append(0, cutoffs(len(terms) + 1, _LOWEST_CUTOFF) - 1)
    return xp.cumsum(xp.stack([table[:, low:high] @ terms[low:high] for low, high in pairwise(edges)]), axis=0)


def _error_weights(
    weights: Float[Array, "cutoffs noises"], log_errors: Float[Array, "cutoffs noises"], freedom: Float[Array, " cutoffs"]
) -> Float[Array, " steps"]:
    """The posterior on `LOG_STEPS`, if each fit's variance is exp(2 × `log_errors`) × `freedom` over a χ² variate."""
    xp, steps = namespace(weights), len(LOG_STEPS)
    # Noises are gathered by their nearest step, so that the χ² density is needed only once for each cutoff.
    nearest = xp.clip(xp.round((log_errors - LOG_STEPS[0]) / _LOG_STEP), 0, steps - 1)
    gathered = scatter_add(nearest.astype(int), weights, steps)
    excess = _LOG_STEP * np.arange(1 - steps, steps)
    # The floor avoids subnormal numbers, which are slow.
    log_density = xp.maximum(-xp.minimum(freedom, _MOST_FREEDOM)[:, None] * (excess + np.expm1(-2 * excess) / 2), -50)
    density = xp.exp(log_density)
    density = density / density.sum(axis=1, keepdims=True)
    spread = sum(xp.convolve(one, mass, mode="valid") for one, mass in zip(density, gathered, strict=True))
    return spread / spread.sum()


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
    grid, power, freedom = spectra(size), power * used, freedom * used
    squares, count = _below_cutoffs(grid.precisions, power), _below_cutoffs(np.ones((1, len(power))), freedom)
    if between:
        squares, count = squares + size * shares @ run_means**2, count + runs - 1
    count = xp.maximum(count, 1)

    # Given the noise and the cutoff, the variance of wave 0 is `squares` over a χ² variate.
    fits = log_evidence(squares, count, _below_cutoffs(grid.log_precisions, freedom))
    log_weights = fits + np.log(grid.prior) + (log_evidence_above(power, freedom, _LOWEST_CUTOFF) + np.log(cutoff_prior(size // 2, _LOWEST_CUTOFF)))[:, None]
    allowed = grid.relaxation <= 1.2 / fewest_relaxations(runs)  # with a margin, for those near the limit
    weights = softmax(xp.where(allowed, log_weights, -xp.inf))
    noise = weights.sum(axis=0)
    log_errors = xp.log(squares / count + TINY) / 2
    centre = log_errors.ravel()[weights.argmax()]

    second, third = ((centred**order * blocks.filled).sum() / blocks.filled.sum() for order in (2, 3))
    return LongRun(
        unit=scale * xp.exp(centre) / xp.sqrt(size * shares.sum()),
        weights=_error_weights(weights, log_errors - centre, count[:, 0]),
        slope=ratio(ratio(third, second**2), scale),
        long_memory=noise @ (1.0 * (grid.hurst > 0.5)) * (scale > 0),
        hurst=xp.where(scale > 0, noise @ grid.hurst, 0.5),
    )
