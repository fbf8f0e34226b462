"""From the posterior over transients to what each cut would cost, and whether the series has settled."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import (
    Array,
    Scalar,
    beyond_rounding,
    first_greatest,
    midpoints,
    namespace,
    normalised,
    over_greatest,
    pick,
    ratio,
    scatter_add,
    scattered,
    search,
    unit_scale,
)
from .._backend.control import select
from .evidence import fitted_transients, shape_rows, weigh_hypotheses
from .noise_models import coefficient_variances, fewest_relaxations, noise_grid
from .transients import BLOCKS, shapes

POINTS = 64  # evenly spaced quantiles of the posterior stand in for random draws, so the cut depends on no seed
LATEST = 0.6  # of the run; a transient that takes more leaves too little to show that it ended
CONVINCING = 0.9  # every fit after the first is one more chance of a false alarm, so it must be this sure to add a cut
_VISIBLE_END = 0.85  # of the run; after a later cut too little is left even to suggest that it ended


class Outlook(NamedTuple):
    """The probabilities of how a run ends. They sum to 1."""

    settled: Scalar
    drifting: Scalar  # the transient lasts too long
    near_unit_root: Scalar  # it does not, but the noise is too slow to be told from a random walk


class TransientFit(NamedTuple):
    """The posterior, kept apart for the two cases so that it can be combined under any prior odds.

    Cuts are numbered in 128ths of the window, however many blocks it had.

    Attributes:
        log_odds: Of a transient against none, from even prior odds.
        without: The outlook if there is no transient.
        given: The outlook if there is one. The remaining fields assume that too.
        best_cuts: The probability that the transient ends in time and each cut is the best.
        loss: The expected `relative_mse` of each cut, counting only transients that end in time.
        late_cuts: The probability that the transient lasts too long and each cut is the one to fall back on.
    """

    log_odds: Scalar
    without: Outlook
    given: Outlook
    best_cuts: Float[Array, " cuts"]
    loss: Float[Array, " cuts"]
    late_cuts: Float[Array, " cuts"]

    def best_cut(self, transient: Scalar, drifting: Scalar) -> Scalar:
        """The cut of least expected loss, given the probability of a `transient`; none unless that is above ½.

        If the series is probably `drifting` there is no loss to minimise, and it is the best cut's median.
        """
        xp, posterior = namespace(self.loss), self.best_cut_posterior(transient, drifting)
        loss = transient * self.loss + (1 - transient) * variance_growth(BLOCKS)
        median = (xp.cumsum(posterior) < posterior.sum() / 2).sum()
        return xp.where(self._too_late(transient, drifting), median, loss.argmin() * (transient > 0.5))

    def best_cut_posterior(self, transient: Scalar, drifting: Scalar) -> Float[Array, " cuts"]:
        """In proportion to the probability that each cut is the best."""
        late = self._too_late(transient, drifting) * self.late_cuts
        return transient * (self.best_cuts + late) + (1 - transient) * (np.arange(BLOCKS) == 0)

    def _too_late(self, transient: Scalar, drifting: Scalar) -> Scalar:
        return (drifting > 0.5) | (transient * self.given.drifting == 1)


def has_ended(transient: Scalar, unsettled: Scalar) -> Scalar:
    """Whether these probabilities show, convincingly, a transient that ends in time."""
    return (transient > CONVINCING) & (unsettled < 0.5)


def no_transient(like: Array) -> TransientFit:
    """The fit of a series with nothing to weigh, in arrays of the same kind as `like`."""
    xp = namespace(like)
    zero, one = xp.zeros(()), xp.ones(())
    settled = Outlook(one, zero, zero)
    nothing = 1.0 * (xp.arange(BLOCKS) == 0)
    return TransientFit(zero - xp.inf, settled, settled, nothing, xp.ones(BLOCKS), xp.zeros(BLOCKS))


def variance_growth(blocks: int) -> Float[np.ndarray, " cuts"]:
    """Cutting c of n blocks multiplies the variance of the average by n / (n − c)."""
    return blocks / np.arange(blocks, 0, -1)


def relative_mse(
    squared_area: Float[Array, "points cuts"], variance_of_mean: Float[Array, " points"]
) -> Float[Array, "points cuts"]:
    """Mean squared error of the kept average for each cut, over the variance with nothing cut.

    Cutting c of n blocks leaves a bias of A(c) / (n − c), where A(c) is the transient's area after c.
    """
    blocks, dtype = squared_area.shape[-1], squared_area.dtype
    squared_bias = squared_area / np.arange(blocks, 0, -1, dtype=dtype) ** 2
    return squared_bias / variance_of_mean.astype(dtype)[:, None] + variance_growth(blocks).astype(dtype)


@cache
def _variance_of_mean(blocks: int) -> Float[np.ndarray, " models"]:
    """A random walk has no mean, so no bias would be worth a cut. It is what a tall transient's misfit looks like,
    though, so its cuts are those for white noise of the same size."""
    grid = noise_grid(blocks)
    return np.where(grid.relaxation > blocks, 1, coefficient_variances(grid.autocovariance)[:, 0]) / blocks


def _quantile_hypotheses(
    log_weights: Float[Array, "rows models"], blocks: int
) -> tuple[Int[Array, " points"], Int[Array, " points"], Scalar]:
    """The shapes at evenly spaced quantiles, a noise model for each, and the logarithm of the total weight."""
    xp, rows, (weights, log_greatest) = namespace(log_weights), shape_rows(blocks), over_greatest(log_weights)
    ends = xp.cumsum((weights @ np.ones(weights.shape[1], weights.dtype))[rows])
    shape = search(ends, midpoints(POINTS) * ends[-1])
    return shape, pick(weights[xp.asarray(rows)[shape]], scattered(POINTS)), log_greatest + xp.log(ends[-1])


def fit_transient(
    means: Float[Array, " blocks"],
    noise_prior: Float[Array, " models"],
    runs: Scalar = 1,
    spent: Scalar = 0.0,
    floor: Scalar = 0.0,
) -> TransientFit:
    """Weigh every transient and noise for a series of block means, and find each likely one's best cut.

    Args:
        means: Averaged over the runs.
        noise_prior: Over `noise_grid`.
        runs: How many runs were averaged.
        spent: The share of the run that was dropped before these blocks.
        floor: The least noise that a block mean is taken to have.
    """
    xp, blocks = namespace(means), len(means)
    series, scale = unit_scale(means - means[blocks // 2 :].mean())
    varies = beyond_rounding(scale, means)
    # Single precision halves the time. It resolves a transient of 700 deviations, and taller ones were dropped before.
    series = xp.where(varies, series, np.eye(1, blocks)[0]).astype(np.float32)
    evidence = weigh_hypotheses(series, xp.minimum(ratio(floor, scale), 1e3), xp.log(noise_prior))
    plain_weights, log_without = normalised(evidence.without)

    shape, noise, log_given = _quantile_hypotheses(evidence.given, blocks)
    transient, error = fitted_transients(evidence, shape, noise, blocks)
    after = np.tri(blocks, dtype=np.float32)  # multiplying by this sums from each block to the end
    # The fitted curve counts without its sign, so that ringing is cut even where its lobes cancel.
    squared_area = (xp.abs(transient) @ after) ** 2 + (error @ after) ** 2
    loss = relative_mse(squared_area, xp.asarray(_variance_of_mean(blocks))[noise])
    cuts = first_greatest(-loss)

    needed = fewest_relaxations(runs) * xp.asarray(noise_grid(blocks).relaxation)
    place = spent + (1 - spent) * cuts / blocks
    late = place > LATEST
    # No cut is right for a series that drifts to the end, so take half. A late jump may be one excursion that has not
    # come back, so it asks for none.
    fallback = xp.where(place <= _VISIBLE_END, cuts, xp.maximum(blocks * (0.5 - spent) / (1 - spent), 0).astype(int))
    fallback = xp.where(xp.asarray(shapes(blocks).family == "step")[shape], 0, fallback)
    slow = needed[noise] > blocks - cuts
    fineness = BLOCKS // blocks

    def law(counted: Array, cuts: Array) -> Array:
        return scatter_add(fineness * cuts, counted / POINTS, BLOCKS)

    fit = TransientFit(
        log_odds=log_given - log_without,
        without=Outlook(
            (plain_weights * (needed <= blocks)).sum(), xp.zeros(()), (plain_weights * (needed > blocks)).sum()
        ),
        given=Outlook((~late & ~slow).mean(), late.mean(), (~late & slow).mean()),
        best_cuts=law(~late, cuts),
        loss=xp.repeat(((~late).astype(loss.dtype) @ loss).astype(float) / POINTS, fineness, axis=0),
        late_cuts=law(late, fallback),
    )
    return select(varies, fit, no_transient(means))
