"""The posterior over the transient in a series of block means, and the cut that follows from it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._arrays import reverse_cumsum
from .hypotheses import NO_TRANSIENT, Family, tables

POINTS = 200  # evenly spaced quantiles stand in for random draws, so the cut depends on no seed
_LATEST = 0.6  # a transient that takes more of the run leaves too little to show that it ended
_RELAXATIONS = 9  # fewer relaxation times than this cannot be told from a random walk


class TransientFit(NamedTuple):
    """Cuts are in blocks."""

    cut: int  # least posterior expected squared error of the mean
    cuts: Int[np.ndarray, " points"]  # the best cut under each of POINTS equally likely hypotheses
    transient: float  # the probability that there is a transient at all
    drifting: float  # ... that it lasts too long
    wandering: float  # ... that it does not, but the noise is too slow


NOTHING = TransientFit(0, np.zeros(POINTS, int), 0.0, 0.0, 0.0)


def fit_transient(means: Float[np.ndarray, " blocks"], spent: float = 0.0) -> TransientFit:
    """`spent` is the share of the run that was dropped before these blocks."""
    blocks = len(means)
    series = means - means[blocks // 2 :].mean()
    if np.ptp(series) <= 1e-13 * np.abs(means).max():
        return NOTHING
    noises, families = tables(blocks)
    series = series / np.abs(series).max()
    whitened = noises.precision @ series
    total = whitened @ series

    scores, residuals = zip(*(_regress(family, whitened, total) for family in families), strict=True)
    log_weights = [noises.log_weight + np.log(NO_TRANSIENT) - (blocks - 1) / 2 * np.log(total)]
    for family, residual in zip(families, residuals, strict=True):
        log_weights.append((family.log_weight - (blocks - 1) / 2 * np.log(residual)).ravel())
    starts = np.cumsum([0, *map(len, log_weights)])
    log_weight = np.concatenate(log_weights)
    cumulative = np.cumsum(np.exp(log_weight - log_weight.max()))
    cumulative /= cumulative[-1]
    picks = cumulative.searchsorted((np.arange(POINTS) + 0.5) / POINTS)
    plain, *grouped = np.split(picks, picks.searchsorted(starts[1:-1]))

    noise, areas, sudden = [plain], [np.zeros((len(plain), blocks))], [np.zeros(len(plain), bool)]
    for family, score, residual, group, start in zip(families, scores, residuals, grouped, starts[1:-1], strict=True):
        index = np.unravel_index(group - start, residual.shape)
        noise.append(index[0])
        areas.append(_squared_area(family, score, residual[index] / (blocks - 3), index))
        sudden.append(np.full(len(group), family.name == "step"))
    chosen = np.concatenate(noise)
    left = blocks - np.arange(blocks)
    # Squared bias plus variance of the kept average, relative to the variance with nothing cut.
    loss = np.concatenate(areas) / left**2 / noises.mean_variance[chosen, None] + blocks / left
    cuts = loss.argmin(axis=1)

    late = spent + (1 - spent) * cuts / blocks > _LATEST
    slow = ~late & (_RELAXATIONS * noises.relaxation[chosen] > blocks - cuts)
    transient = 1 - cumulative[starts[1] - 1]
    if late.mean() > 0.5:
        # No cut is right. A late jump may be one excursion that has not come back, so it asks for none.
        cuts = np.where(late, np.where(np.concatenate(sudden), 0, blocks // 2), cuts)
        cut = int(np.median(cuts))
    else:
        cuts = np.sort(cuts[~late])[np.arange(POINTS) * (~late).sum() // POINTS]
        cut = int(loss[~late].mean(axis=0).argmin()) if transient > 0.5 else 0
    return TransientFit(cut, np.sort(cuts), float(transient), float(late.mean()), float(slow.mean()))


def _regress(family: Family, whitened: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The data's score on each rotated curve, and the sum of squares that each hypothesis leaves."""
    score = np.einsum("nsr,nsrq->nsq", np.tensordot(whitened, family.curves, (1, 1)), family.rotation)
    explained = np.einsum("nsar,nsr->nsa", family.variance, score**2)
    return score, np.maximum(total[:, None, None] - explained, 1e-12 * total[:, None, None])


def _squared_area(family: Family, score: np.ndarray, noise_variance: np.ndarray, index: tuple) -> np.ndarray:
    """The expected square of the transient's area after each cut, in units of the noise variance.

    The fitted curve counts without its sign, so that ringing is cut even where its lobes cancel.
    """
    noise, scale, _ = index
    variance = family.variance[index][..., None]
    curves = family.curves[scale] @ family.rotation[noise, scale]
    fitted = (curves @ (variance * score[noise, scale][..., None]))[..., 0]
    doubt = (reverse_cumsum(curves, axis=1) ** 2 @ variance)[..., 0]
    return reverse_cumsum(np.abs(fitted)) ** 2 / noise_variance[:, None] + doubt
