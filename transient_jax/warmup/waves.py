"""Fitting the noises of `spectra` to the waves of the kept part.

The coefficients of a run on its cosine waves are nearly independent and normal, and the average is the coefficient of
wave 0. We fit their variances with each noise, below each cutoff, and read off wave 0. With several runs, the
differences between their averages are samples of wave 0 itself.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import Array, Scalar, namespace, normalised, ratio, unit_scale
from .._control import when
from .cutoffs import cutoff_prior, cutoffs, log_evidence, log_evidence_above
from .noises import fewest_relaxations, most_freedom, wave_coefficients
from .slices import Integral, Slices
from .spectra import spectra

# Half as many waves as blocks are used. The faster ones matter because they tell a relaxing mode from long memory.
MOST_BLOCKS, FEWEST_BLOCKS = 1024, 32
LOWEST_CUTOFF = 8  # it leaves as many degrees of freedom as 8 batch means do
MANY_RUNS = 16  # from here on, waves would add assumptions and little else to the differences between the runs
_WHOLE = 1 - 1e-4  # of the longest run; a run so long falls short only by rounding


def pooled(means: Float[Array, "runs blocks"], filled: Float[Array, "runs blocks"]) -> Float[Array, " blocks"]:
    """Each block's mean over the runs, which count by the share of it that they fill."""
    return ratio((means * filled).sum(axis=0), filled.sum(axis=0))


class KeptBlocks(NamedTuple):
    """Block means of what follows the cut. Blocks are as long in every run, so shorter runs fill fewer."""

    means: Float[Array, "runs blocks"]
    filled: Float[Array, "runs blocks"]  # the share of each block that the run fills
    values: Scalar  # how many values the longest run has in them

    @classmethod
    def of(
        cls, integral: Integral, slices: Slices, cut: Scalar, most: int = MOST_BLOCKS, as_one: bool = False
    ) -> "KeptBlocks":
        """Several runs share about twice the `most` blocks that one run gets. `as_one` averages them into one run."""
        runs, size = slices.means.shape
        wanted = most if as_one else 2 * most / (runs + 1)
        blocks = max(2 ** int(np.ceil(np.log2(min(size, wanted)))), FEWEST_BLOCKS)
        longest = slices.lengths.argmax()
        length = slices.lengths[longest]
        means, filled = integral.block_means(cut, length, blocks, slices)
        if as_one:
            means = pooled(means, filled)[None]
            filled = filled.mean(axis=0, keepdims=True)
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


class WaveFit(NamedTuple):
    """The posterior over noises and cutoffs.

    Attributes:
        centred: The block means less their average, in units of `scale`, as the variances below are.
        scale: The greatest distance from that average.
        power: For waves 1, 2, …, the sum of their squared coefficients over the runs.
        freedom: How many coefficients each sum is worth.
        uses_waves: Whether they were used. If not, only the differences between the runs were.
        weights: The probability of each cutoff and noise.
        variance: Given those, the variance of wave 0 is this times `count`, over a χ² variate.
        count: The degrees of freedom of that variate.
    """

    centred: Float[Array, "runs blocks"]
    scale: Scalar
    power: Float[Array, " waves"]
    freedom: Float[Array, " waves"]
    uses_waves: Scalar
    weights: Float[Array, "cutoffs noises"]
    variance: Float[Array, "cutoffs noises"]
    count: Float[Array, " cutoffs"]  # type: ignore[assignment]


def _waves_held(blocks: KeptBlocks) -> Float[Array, " waves"]:
    """Summed over the runs. A shorter one holds only part of each wave, and less again about its own average."""
    size, shares = blocks.filled.shape[1], blocks.shares[:, None]
    filled = wave_coefficients(blocks.filled, size)
    held = shares + filled[:, 2::2] / np.sqrt(2 * size)
    lost = ratio(filled[:, 1 : size // 2] ** 2, size * shares)
    return namespace(held).maximum(held - lost, 0).sum(axis=0)


def _wave_powers(blocks: KeptBlocks, deviations: Float[Array, "runs blocks"]) -> tuple[Array, Array]:
    """For waves 1, 2, …: the sum of their squared coefficients over the runs, and its degrees of freedom."""
    xp, size = namespace(deviations), deviations.shape[1]
    wave = np.arange(1, size // 2)
    power = (wave_coefficients(deviations * blocks.filled, size // 2)[:, 1:] ** 2).sum(axis=0)
    shares = blocks.shares
    some_cut_short = ((shares > 0) & (shares < _WHOLE)).any()
    freedom = when(some_cut_short, lambda: _waves_held(blocks), xp.round(shares).sum() * np.ones(len(wave)))
    # Blocks that are shorter than an observation form a staircase, which damps the faster waves.
    half_cycles = wave / xp.maximum(blocks.values, 2)
    return power / xp.sinc(xp.minimum(half_cycles, 0.5) / 2) ** 2, freedom * (half_cycles <= 0.5)


def _sums_below_cutoffs(
    table: Float[np.ndarray, "waves noises"], terms: Float[Array, " waves"]
) -> Float[Array, "cutoffs noises"]:
    """Σ terms × table, over the waves below each cutoff."""
    edges = np.append(0, cutoffs(len(terms) + 1, LOWEST_CUTOFF) - 1)
    octaves = (terms[low:high] @ table[low:high] for low, high in pairwise(edges))
    return namespace(terms).stack(list(accumulate(octaves)))


def fit_waves(blocks: KeptBlocks, between: bool = True, apart: Scalar = False) -> WaveFit:
    """Weigh every noise and cutoff.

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
    most = MANY_RUNS if between else np.maximum(MANY_RUNS, most_freedom(np.arange(1, size // 2)))
    uses_waves = ~(apart | (runs >= MANY_RUNS)) if between else True
    used = ratio(xp.minimum(freedom, most), freedom) * uses_waves
    grid, used_power, used_freedom = spectra(size), power * used, freedom * used
    squares = _sums_below_cutoffs(grid.precisions, used_power)
    count = xp.cumsum(used_freedom)[cutoffs(size // 2, LOWEST_CUTOFF) - 2]
    if between:
        squares, count = squares + size * shares @ run_means**2, count + runs - 1
    count = xp.maximum(count, 1)

    below = log_evidence(squares, count[:, None], _sums_below_cutoffs(grid.log_precisions, used_freedom))
    above = log_evidence_above(used_power, used_freedom, LOWEST_CUTOFF) + np.log(cutoff_prior(size // 2, LOWEST_CUTOFF))
    allowed = grid.relaxation <= 1.2 / fewest_relaxations(runs)  # with a margin, for those near the limit
    weights, _ = normalised(below + above[:, None] + xp.where(allowed, np.log(grid.prior), -xp.inf))
    return WaveFit(centred, scale, power, freedom, uses_waves, weights, squares / count[:, None], count)
