"""Whether replications share a steady state.

Runs disagree if some statistic differs between them by more than the noise within them explains. There are two
statistics, the level and the spread. Both are taken in ranks, which keeps one long excursion of a queue from
looking like another level.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import TINY, Array, Scalar, namespace, ratio, scatter_add, special_functions
from .._backend.control import for_each, stack
from .long_run import LOG_STEPS, LongRun
from .pooling import Pooled, run_departures, strays
from .ranks import SAMPLE, normal_scores, sample_quantiles, spread_evenly, uniform_scores
from .slices import Integral, Slices, median_of_runs
from .spectral_fit import KeptBlocks

_SIGNIFICANCE = 1e-3  # shared among all the series that are analysed together
_LEAST_RATIO = 2.0  # of variances; with many runs, a smaller excess may be an error in the model of the noise
_NAMING = 0.01  # the chance of naming some sound run along with those that are apart
_MEDIAN_SIZE = 0.6745  # of a standard normal variate
_BULK_RUNS, _BULK_DOUBT = 32, 3.5  # a scale from the median of n has a relative error of 1.17 / √n; this is three
_ROUNDING = 1e-5  # scores of ranks are of order 1, so a smaller difference between them is none


class Disagreement(NamedTuple):
    """The runs that are apart from the rest."""

    level: Bool[Array, " runs"]
    spread: Bool[Array, " runs"]

    @property
    def runs(self) -> Bool[Array, " runs"]:
        return self.level | self.spread


class Scores(NamedTuple):
    """Block means of one statistic, and the runs from which the noise within a run is learnt."""

    blocks: KeptBlocks
    trusted: Bool[Array, " runs"]

    @property
    def for_noise(self) -> KeptBlocks:
        return self.blocks._replace(filled=self.blocks.filled * self.trusted[:, None])


def run_scores(slices: Slices, kept: KeptBlocks, cut: Scalar) -> tuple[Scores, Scores]:
    """The level and the spread of several runs after the `cut`."""
    xp = namespace(slices.means)
    sample = kept.means.ravel()[spread_evenly(kept.filled.ravel(), SAMPLE)]
    level = kept._replace(means=normal_scores(kept.means, sample_quantiles(sample)))

    cut = slices.clear_of(cut)
    durations = slices.durations(cut)
    sample = slices.values.ravel()[spread_evenly(durations.ravel(), SAMPLE)]
    scores = uniform_scores(slices.values, sample_quantiles(sample))
    # Each run's spread is about its own centre, so that a frozen run has none wherever it froze.
    shares = ratio(durations, durations.sum(axis=1, keepdims=True))
    deviations = scores - (scores * shares).sum(axis=1, keepdims=True)
    # The second term averages to 0. It puts the noise in the centre, which matters for rare events, in the spectrum.
    distances = abs(deviations) - deviations * (xp.sign(deviations) * shares).sum(axis=1, keepdims=True)
    spread = KeptBlocks.of(Integral.of(distances, slices), slices, cut)

    # A run that froze midway has a step in its spread, which would pass for slow noise. So the quietest has no say.
    present = spread.shares > 0
    quietest = (xp.arange(len(present)) == xp.where(present, spread.run_means, xp.inf).argmin()) & (present.sum() > 1)
    return Scores(level, xp.ones_like(present)), Scores(spread, ~quietest)


def compare_runs(scores: tuple[Scores, Scores], within: tuple[LongRun, LongRun], series: Scalar) -> Disagreement:
    """`within` is the noise of each of the `scores`, and `series` the number of series that get this test."""
    in_level, in_spread = for_each(partial(_apart, significance=_SIGNIFICANCE / series), stack(scores), stack(within))
    return _level_first(in_level, in_spread)


def _level_first(in_level: Bool[Array, " runs"], in_spread: Bool[Array, " runs"]) -> Disagreement:
    """A run at another level is squeezed into the end of the ranks, which says nothing about its spread."""
    return Disagreement(in_level, in_spread & ~in_level.any())


def among_all_runs(
    tracked: Disagreement, pooled: Pooled, cut: Scalar, deviation: Scalar, series: Scalar
) -> Disagreement:
    """For pooled runs: the strays, and every run that lies as far out as a `tracked` one that is apart."""
    xp, moments = namespace(pooled.squares), pooled.moments
    counted = moments.counted_after(cut)

    def apart(statistic: Float[Array, "stretches runs"], among_tracked: Bool[Array, " groups"]) -> Array:
        departures = run_departures(statistic, counted)
        distances = abs(departures.sum(axis=0))
        as_far = distances >= xp.where(among_tracked, distances[pooled.tracked_runs], xp.inf).min()
        is_tracked = scatter_add(pooled.tracked_runs, 1.0 * among_tracked, len(distances)) > 0
        return strays(departures, counted, deviation, _SIGNIFICANCE / series) | is_tracked | (as_far & (distances > 0))

    return _level_first(*for_each(apart, xp.stack([moments.means, moments.deviations]), xp.stack(tracked)))


def _median(each: Float[Array, " runs"], present: Bool[Array, " runs"]) -> Scalar:
    """Over the runs that outlast the cut. The others are sorted to both ends in turn."""
    xp = namespace(each)
    padded = xp.where(present, each, xp.where(xp.cumsum(~present) % 2 == 0, xp.inf, -xp.inf))
    return (median_of_runs(padded) - median_of_runs(-padded)) / 2


def _apart(scores: Scores, within: LongRun, significance: Scalar) -> Bool[Array, " runs"]:
    """A one-way analysis of variance, averaged over the posterior of the variance `within` the trusted runs."""
    blocks, trusted = scores
    xp, special = namespace(blocks.means), special_functions(blocks.means)
    within = within._replace(unit=within.unit * xp.sqrt((blocks.shares * trusted).sum() / blocks.shares.sum()))
    shares, means = blocks.shares / blocks.shares.sum(), blocks.run_means
    runs = (shares > 0).sum()
    errors = within.unit * np.exp(LOG_STEPS) + TINY**0.5
    typical = within.standard_error(0.5) + TINY**0.5

    squares = shares * (means - blocks.average) ** 2
    dof = xp.maximum(runs - 1, 1)
    # Wilson and Hilferty, *The Distribution of Chi-Square*.
    normal = (xp.cbrt(squares.sum() / dof / errors**2) - 1 + 2 / (9 * dof)) / xp.sqrt(2 / (9 * dof))
    all_differ = within.weights @ special.ndtr(-normal) < significance
    all_differ = all_differ & (squares.sum() > _LEAST_RATIO * dof * typical**2)

    distances = xp.sqrt(shares) * abs(means - xp.where(runs > 1, _median(means, shares > 0), 0))
    # The bulk of many runs bounds the error too, which rules out a faint slow noise that their spectra cannot.
    bulk = _median(distances, shares > 0) / _MEDIAN_SIZE * (1 + _BULK_DOUBT / xp.sqrt(runs))
    errors = xp.where(runs >= _BULK_RUNS, xp.minimum(errors, xp.maximum(bulk, typical)), errors)
    furthest = xp.sqrt(ratio(squares, 1 - shares).max() / _LEAST_RATIO)
    one_differs = 2 * runs * (within.weights @ special.ndtr(-furthest / errors)) < significance

    limit = xp.minimum(-special.ndtri(_NAMING / 2 / runs) * typical, 0.9 * distances.max())
    return (all_differ | one_differs) & (distances >= limit) & (distances > _ROUNDING) & (runs > 1)
