"""Approximate ranks, from a few quantiles of a sample, since sorting whole runs is slow in compiled code."""

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar, midpoints, namespace, search

SAMPLE = 256  # values from which the quantiles are taken
_QUANTILES = 33  # odd, so that the middle one is the median


def sample_quantiles(sample: Float[Array, " size"]) -> Float[Array, " quantiles"]:
    """Quantiles of the sample, at even steps of probability."""
    return namespace(sample).sort(sample)[(midpoints(_QUANTILES) * len(sample)).astype(int)]


def typical_deviation(quantiles: Float[Array, " quantiles"]) -> Scalar:
    """Half the range of the middle two thirds, which is the standard deviation of a normal law."""
    sixth = _QUANTILES // 6
    return (quantiles[-1 - sixth] - quantiles[sixth]) / 2


def _twice_the_rank(values: Array, quantiles: Float[Array, " quantiles"]) -> Int[Array, "..."]:
    """Ties get the middle of the ranks that they span."""
    xp, below = namespace(values), search(quantiles, values)
    next_up = xp.minimum(below, _QUANTILES - 1)
    ties = (quantiles[:, None] == quantiles).sum(axis=1)
    return 2 * below + xp.where(values == quantiles[next_up], ties[next_up], 0)


def uniform_scores(values: Array, quantiles: Float[Array, " quantiles"]) -> Array:
    """The distribution function at each value, less one half."""
    return _twice_the_rank(values, quantiles) / (2 * _QUANTILES) - 0.5


def normal_scores(values: Array, quantiles: Float[Array, " quantiles"]) -> Array:
    """The standard normal value of the same rank: van der Waerden's score."""
    from scipy.special import ndtri

    scores = ndtri(midpoints(2 * _QUANTILES + 1))
    return namespace(values).asarray(scores)[_twice_the_rank(values, quantiles)]


def spread_evenly(weights: Float[Array, " entries"], size: int) -> Int[Array, " size"]:
    """`size` positions, taken in proportion to `weights`."""
    xp = namespace(weights)
    ends = xp.cumsum(weights)
    return xp.minimum(search(ends, np.asarray(midpoints(size)) * ends[-1]), len(weights) - 1)
