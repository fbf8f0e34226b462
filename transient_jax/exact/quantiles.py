"""Quantiles of the stationary law from exact draws, as section 6 of the paper suggests."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number
from ..estimate import Estimate


def estimate_quantile(draws: ArrayLike, probability: float, *, level: float = 0.95) -> Estimate:
    """A quantile, with an interval between two order statistics that holds it with at least probability `level`.

    The number of draws below the quantile is Binomial(n, `probability`) whatever the law, so the interval needs no
    approximation. Ties only make it safer.

    Args:
        draws: Independent stationary values, from any of the exact samplers. Successive values of a run will not do.
        probability: Such as 0.95.
        level: Of the interval.

    Returns:
        An `Estimate`. An end is infinite if there are too few draws for so far a tail.

    >>> estimate_quantile(np.arange(1, 101), 0.5)
    Estimate(estimate=50.0, low=40.0, high=61.0)
    """
    from scipy.stats import binom

    probability, level = check_number("probability", probability, 0, 1), check_number("level", level, 0, 1)
    values = np.asarray(draws)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError("draws must be a flat array of finite numbers")
    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    low, high = binom.ppf([(1 - level) / 2, (1 + level) / 2], len(values), probability).astype(int)
    return Estimate(*ordered[[int(np.ceil(probability * len(values) - 1e-9)) or 1, low, high + 1]].tolist())
