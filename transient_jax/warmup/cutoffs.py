"""How far up the spectrum a noise is to be trusted.

No list of noises fits all output: a flow is smooth, a molecule rings. But the error of an average, and the evidence
for a transient, lie in the slow waves. So each noise claims only the waves below a cutoff, and each octave above it is
left free, with a level and a slope of its own. The cutoff is one more unknown. A noise that fits the fast waves
explains them with fewer parameters than the free octaves need, and keeps them; one that does not loses them.
"""

from functools import cache

import numpy as np
from jaxtyping import Float, Int

from .._arrays import TINY, Array, Scalar, namespace, reverse_cumsum

_SLOPES = np.arange(-8, 17, 2)  # a free octave falls as frequency^(−slope): from the foot of a peak to a cliff


def cutoffs(waves: int, fewest: int) -> Int[np.ndarray, " cutoffs"]:
    """`fewest`, twice that, and so on up to `waves`. A cutoff of k keeps the waves 1, …, k − 1."""
    return fewest * 2 ** np.arange(int(np.log2(waves // fewest)) + 1)


def cutoff_prior(waves: int, fewest: int) -> Float[np.ndarray, " cutoffs"]:
    """A noise is as likely to hold for every wave as to have one of the lower cutoffs."""
    weights = np.ones(len(cutoffs(waves, fewest)))
    weights[-1] = max(len(weights) - 1, 1)
    return weights / weights.sum()


def log_evidence(squares: Scalar, freedom: Scalar, log_precisions: Array) -> Array:
    """The log likelihood of normal coefficients x_j of variances s² V_j, with log s integrated out.

    With Q = Σ x_j² / V_j over N coefficients, it is ½ Σ log(1 / V_j) − ½ N log(Q / N) − ½ log N by Stirling's formula.
    A constant for each coefficient is left out, so hypotheses may be compared if they cover the same waves.

    Args:
        squares: Q.
        freedom: N.
        log_precisions: Σ log(1 / V_j).
    """
    xp = namespace(squares, freedom)
    log_count = xp.log(xp.maximum(freedom, 1))
    return (log_precisions + (freedom - 1) * log_count - freedom * xp.log(squares + TINY)) / 2


@cache
def _octaves(waves: int, fewest: int) -> tuple[Float[np.ndarray, "octaves waves"], Float[np.ndarray, "octaves waves"]]:
    """Which of the waves 1, 2, … each octave holds, and the logarithm of their frequency over its lowest."""
    wave, lowest = np.arange(1, waves), cutoffs(waves, fewest)[:-1, None]
    inside = 1.0 * ((wave >= lowest) & (wave < 2 * lowest))
    return inside, inside * np.log(wave / lowest)


@cache
def _precisions(waves: int, fewest: int) -> Float[np.ndarray, "slopes octaves waves"]:
    inside, log_frequency = _octaves(waves, fewest)
    return inside * np.exp(_SLOPES[:, None, None] * log_frequency)


def log_evidence_above(
    power: Float[Array, " waves"], freedom: Float[Array, " waves"], fewest: int
) -> Float[Array, " cutoffs"]:
    """For each cutoff, the log likelihood of the waves above it under the free octaves.

    An octave of N coefficients takes its best slope, and pays ½ log N for that as it does for its level. This is
    Schwarz's criterion.

    Args:
        power: For the waves 1, 2, …, the sum of their squared coefficients.
        freedom: How many coefficients each sum holds.
        fewest: The lowest cutoff.
    """
    xp, waves = namespace(power, freedom), len(power) + 1
    inside, log_frequency = _octaves(waves, fewest)
    counts = inside @ freedom
    fits = log_evidence(_precisions(waves, fewest) @ power, counts, _SLOPES[:, None] * (log_frequency @ freedom))
    octaves = fits.max(axis=0) - xp.log(xp.maximum(counts, 1)) / 2
    return xp.append(reverse_cumsum(octaves), 0)
