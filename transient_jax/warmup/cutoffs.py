"""Each noise model is fitted only to the first K cosine coefficients, and we average over the cutoff K.

No list of models fits all output: a flow is smooth, a molecule rings. But the error of an average, and the evidence for
a transient, lie in the low frequencies. So each octave above K is left free, with a level and a slope of its own. A
model that fits an octave explains it with fewer parameters, and so a higher K wins. Compare Toraman, Fauconnier and
Verstraelen, *STable AutoCorrelation Integral Estimator*.
"""

from functools import cache

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import TINY, Array, Scalar, namespace, reverse_cumsum

_SLOPES = np.arange(-8, 17, 2)  # a free octave falls as frequency^(−slope): from the foot of a peak to a cliff


def cutoffs(frequencies: int, fewest: int) -> Int[np.ndarray, " cutoffs"]:
    """`fewest`, twice that, and so on up to `frequencies`. A cutoff of K keeps the coefficients 1, …, K − 1."""
    return fewest * 2 ** np.arange(int(np.log2(frequencies // fewest)) + 1)


def cutoff_prior(frequencies: int, fewest: int) -> Float[np.ndarray, " cutoffs"]:
    """No cutoff is as likely as all the lower ones together."""
    weights = np.ones(len(cutoffs(frequencies, fewest)))
    weights[-1] = max(len(weights) - 1, 1)
    return weights / weights.sum()


def log_marginal_likelihood(quadratic_form: Scalar, degrees_of_freedom: Scalar, log_det_precision: Array) -> Array:
    """Of N normal coefficients x_j of variances s² V_j, with log s integrated out under a flat prior.

    By Stirling's formula it is ½ Σ log(1 / V_j) − ½ N log(Q / N) − ½ log N, with the quadratic form Q = Σ x_j² / V_j.
    A constant for each coefficient is left out, so hypotheses may be compared only if they cover the same ones.
    """
    xp, count = namespace(quadratic_form, degrees_of_freedom), degrees_of_freedom
    return (log_det_precision + (count - 1) * xp.log(xp.maximum(count, 1)) - count * xp.log(quadratic_form + TINY)) / 2


@cache
def _octaves(frequencies: int, fewest: int) -> tuple[Float[np.ndarray, "octaves frequencies"], ...]:
    """Which of the coefficients 1, 2, … each octave holds, and the logarithm of their frequency over its lowest."""
    index, lowest = np.arange(1, frequencies), cutoffs(frequencies, fewest)[:-1, None]
    inside = 1.0 * ((index >= lowest) & (index < 2 * lowest))
    return inside, inside * np.log(index / lowest)


@cache
def _precisions(frequencies: int, fewest: int) -> Float[np.ndarray, "slopes octaves frequencies"]:
    inside, log_frequency = _octaves(frequencies, fewest)
    return inside * np.exp(_SLOPES[:, None, None] * log_frequency)


def log_likelihood_above(
    power: Float[Array, " frequencies"], dof: Float[Array, " frequencies"], fewest: int
) -> Float[Array, " cutoffs"]:
    """For each cutoff, the log likelihood of the coefficients above it under the free octaves.

    An octave of N coefficients takes its best slope, and pays ½ log N for that as it does for its level (Schwarz,
    *Estimating the Dimension of a Model*).

    Args:
        power: At the frequencies 1, 2, …, the sum over the runs of the squared coefficients.
        dof: How many coefficients each sum holds.
        fewest: The lowest cutoff.
    """
    xp, frequencies = namespace(power, dof), len(power) + 1
    inside, log_frequency = _octaves(frequencies, fewest)
    counts = inside @ dof
    log_det_precisions = _SLOPES[:, None] * (log_frequency @ dof)
    fits = log_marginal_likelihood(_precisions(frequencies, fewest) @ power, counts, log_det_precisions)
    octaves = fits.max(axis=0) - xp.log(xp.maximum(counts, 1)) / 2
    return xp.append(reverse_cumsum(octaves), 0)
