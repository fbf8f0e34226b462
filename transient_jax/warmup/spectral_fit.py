"""Fitting the noise models of `spectra` to the cosine coefficients of the kept part.

The average is coefficient 0. We fit the variances of the others with each model, below each cutoff, and read off that
of coefficient 0, much as Heidelberger and Welch do (*A Spectral Method for Confidence Interval Generation and Run
Length Control in Simulations*). With several runs, the differences between their averages are samples of it.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, namespace, normalised, ratio, unit_scale
from .._backend.control import when
from .cutoffs import cutoff_prior, cutoffs, log_likelihood_above, log_marginal_likelihood
from .noise_models import cosine_coefficients, fewest_relaxations, most_dof
from .slices import Integral, Slices
from .spectra import spectra

# Half as many coefficients as blocks are used. The higher frequencies tell short memory from long.
MOST_BLOCKS, FEWEST_BLOCKS = 1024, 32
_BLOCKS_AS_ONE = 512  # for the average of runs that share their noise, which has no others to be compared with
LOWEST_CUTOFF = 8  # it leaves as many degrees of freedom as 8 batch means do
MANY_RUNS = 16  # from here on, a spectrum adds assumptions and little else to the differences between the runs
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
    def of(cls, integral: Integral, slices: Slices, cut: Scalar, wanted: int | None = None) -> "KeptBlocks":
        """In about the `wanted` number of blocks. By default, several runs share twice those that one run gets."""
        runs, size = slices.means.shape
        blocks = min(size, wanted or 2 * MOST_BLOCKS / (runs + 1))
        blocks = max(2 ** int(np.ceil(np.log2(blocks))), FEWEST_BLOCKS)
        longest = slices.lengths.argmax()
        length = slices.lengths[longest]
        means, filled = integral.block_means(cut, length, blocks, slices)
        return cls(means, filled, slices.counts[longest] * (1 - cut / length))

    @classmethod
    def as_one(cls, integral: Integral, slices: Slices, cut: Scalar) -> "KeptBlocks":
        """The average of the runs, as a single run."""
        means, filled, values = cls.of(integral, slices, cut, _BLOCKS_AS_ONE)
        return cls(pooled(means, filled)[None], filled.mean(axis=0, keepdims=True), values)

    def with_runs(self, runs: int) -> "KeptBlocks":
        """Padded with runs that fill no block."""
        xp, more = namespace(self.means), ((0, runs - len(self.means)), (0, 0))
        return self._replace(means=xp.pad(self.means, more), filled=xp.pad(self.filled, more))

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


class SpectralFit(NamedTuple):
    """The posterior over noise models and cutoffs.

    Attributes:
        centred: The block means less their average, in units of `scale`, as the variances below are.
        scale: The greatest distance from that average.
        power: At the frequencies 1, 2, …, the sum over the runs of the squared coefficients.
        dof: The degrees of freedom of each sum.
        within_runs: Whether those sums were used. If not, only the differences between the runs were.
        weights: The probability of each cutoff and model.
        variance: Given those, the variance of coefficient 0 is this times `count`, over a χ² variate.
        count: The degrees of freedom of that variate.
    """

    centred: Float[Array, "runs blocks"]
    scale: Scalar
    power: Float[Array, " frequencies"]
    dof: Float[Array, " frequencies"]
    within_runs: Scalar
    weights: Float[Array, "cutoffs models"]
    variance: Float[Array, "cutoffs models"]
    count: Float[Array, " cutoffs"]  # type: ignore[assignment]


def _partial_dof(blocks: KeptBlocks) -> Float[Array, " frequencies"]:
    """Summed over the runs. A shorter one holds only part of each cosine, and less again about its own average."""
    size, shares = blocks.filled.shape[1], blocks.shares[:, None]
    filled = cosine_coefficients(blocks.filled, size)
    held = shares + filled[:, 2::2] / np.sqrt(2 * size)
    lost = ratio(filled[:, 1 : size // 2] ** 2, size * shares)
    return namespace(held).maximum(held - lost, 0).sum(axis=0)


def _periodogram(blocks: KeptBlocks, deviations: Float[Array, "runs blocks"]) -> tuple[Array, Array]:
    """At the frequencies 1, 2, …: the sum over the runs of the squared coefficients, and its degrees of freedom."""
    xp, size = namespace(deviations), deviations.shape[1]
    index = np.arange(1, size // 2)
    power = (cosine_coefficients(deviations * blocks.filled, size // 2)[:, 1:] ** 2).sum(axis=0)
    shares = blocks.shares
    some_cut_short = ((shares > 0) & (shares < _WHOLE)).any()
    dof = when(some_cut_short, lambda: _partial_dof(blocks), xp.round(shares).sum() * np.ones(len(index)))
    # Blocks that are shorter than an observation form a staircase, which damps the higher frequencies.
    half_cycles = index / xp.maximum(blocks.values, 2)
    return power / xp.sinc(xp.minimum(half_cycles, 0.5) / 2) ** 2, dof * (half_cycles <= 0.5)


def _sums_below_cutoffs(
    table: Float[np.ndarray, "frequencies models"], terms: Float[Array, " frequencies"]
) -> Float[Array, "cutoffs models"]:
    """Σ terms × table, over the coefficients below each cutoff."""
    edges = np.append(0, cutoffs(len(terms) + 1, LOWEST_CUTOFF) - 1)
    octaves = (terms[low:high] @ table[low:high] for low, high in pairwise(edges))
    return namespace(terms).stack(list(accumulate(octaves)))


def fit_spectrum(blocks: KeptBlocks, between: Scalar = True) -> SpectralFit:
    """Weigh every noise model and cutoff.

    Args:
        blocks: The kept part.
        between: Whether the differences between the runs' averages count as evidence.
    """
    xp, size, shares = namespace(blocks.means), blocks.means.shape[1], blocks.shares
    centred, scale = unit_scale((blocks.means - blocks.average) * (blocks.filled > 0))
    run_means, runs = blocks._replace(means=centred).run_means, (shares > 0).sum()

    power, dof = _periodogram(blocks, centred - run_means[:, None])
    # A great many short runs would make the spectrum certain, and with it any fault of the models on offer.
    # Without the differences between runs, only the lowest frequencies tell slow noise from runs in different modes.
    most = xp.where(between, MANY_RUNS, np.maximum(MANY_RUNS, most_dof(np.arange(1, size // 2))))
    within_runs = ~(between & (runs >= MANY_RUNS))
    used = ratio(xp.minimum(dof, most), dof) * within_runs
    grid, used_power, used_dof = spectra(size), power * used, dof * used
    squares = _sums_below_cutoffs(grid.precisions, used_power)
    count = xp.cumsum(used_dof)[cutoffs(size // 2, LOWEST_CUTOFF) - 2]
    squares, count = squares + between * (size * shares @ run_means**2), xp.maximum(count + between * (runs - 1), 1)

    below = log_marginal_likelihood(squares, count[:, None], _sums_below_cutoffs(grid.log_precisions, used_dof))
    above = log_likelihood_above(used_power, used_dof, LOWEST_CUTOFF) + np.log(cutoff_prior(size // 2, LOWEST_CUTOFF))
    allowed = grid.relaxation <= 1.2 / fewest_relaxations(runs)  # with a margin, for those near the limit
    weights, _ = normalised(below + above[:, None] + xp.where(allowed, np.log(grid.prior), -xp.inf))
    return SpectralFit(centred, scale, power, dof, within_runs, weights, squares / count[:, None], count)
