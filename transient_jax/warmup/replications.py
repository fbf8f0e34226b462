"""What several runs say about the noise, and whether each has its own.

Runs of one model share their transient, so their deviations from the average are noise and nothing else: R independent
runs give R − 1 free samples of it. They supply the prior over the noise with which the average is then judged.
"""

from functools import cache

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import Array, Scalar, beyond_rounding, namespace, normalised, ratio, unit_scale
from .cutoffs import log_likelihood_above, log_marginal_likelihood
from .fit import LATEST
from .noise_models import LOWEST_CUTOFF, coefficient_variances, cosine_coefficients, most_dof, noise_grid
from .slices import Integral, Slices, median_of_runs

_LEAST_SHARED = 0.02  # the prior probability that runs share some noise too slow for `design_effect` to see
_MOST_COEFFICIENTS = 256  # enough to show runs that are copies in pairs
_MOST_RATIO = 6.0  # for one coefficient, so that a drift or a cycle, which fills few, is not taken for shared noise
_SHARING_SCORE = 5.0  # standard errors; the statistic is skewed, so independent runs pass this about once in 10,000
_LEAST_EFFECT = 1.3  # a smaller one makes the interval too narrow by less than an eighth


def design_effect(integral: Integral, slices: Slices, window: Scalar) -> Scalar:
    """The factor by which shared noise multiplies the variance of the runs' average; exactly 1 if none shows.

    Let x_r be a cosine coefficient of the late part of run r. The ratio (Σ x_r)² / Σ x_r² has mean 1 if the runs are
    independent, whatever their spectra, and is R if they are copies. Its average is Kish's design effect.
    """
    xp, (runs, size) = namespace(slices.means), slices.means.shape
    if runs == 1:
        return xp.ones(())
    frequencies = min(_MOST_COEFFICIENTS, 2 ** int(np.ceil(np.log2((1 - LATEST) * size))))
    means, _ = integral.block_means(LATEST * window, window, frequencies, slices)
    deviations, scale = unit_scale((means - means.mean(axis=1, keepdims=True)) * (slices.lengths >= window)[:, None])
    varies = beyond_rounding(scale, means)
    coefficients = cosine_coefficients(deviations, frequencies)[:, 1:]
    squares = coefficients**2
    counted = (np.arange(1, frequencies) < (1 - LATEST) * median_of_runs(slices.counts)) & (squares.sum(axis=0) > 0)
    ratios = ratio(coefficients.sum(axis=0) ** 2, squares.sum(axis=0)) * counted
    # The variance of each ratio, given the sizes of the coefficients and with their signs at random.
    variances = 2 * (1 - (ratio(squares, squares.sum(axis=0)) ** 2).sum(axis=0)) * counted
    excess = xp.minimum(ratios, _MOST_RATIO).sum() - counted.sum()
    shared = (excess > _SHARING_SCORE * xp.sqrt(abs(variances.sum()))) & (excess > (_LEAST_EFFECT - 1) * counted.sum())
    return xp.where(shared & varies, ratio(ratios.sum(), counted.sum()), 1)


@cache
def _variances(blocks: int) -> Float[np.ndarray, "models frequencies"]:
    return coefficient_variances(noise_grid(blocks).autocovariance[:, : blocks // 2])


def noise_prior(
    means: Float[Array, "runs blocks"], used: Bool[Array, " runs"], design_effect: Scalar = 1.0
) -> Float[Array, " models"]:
    """The posterior over the noise given the deviations of the `used` runs in the second half of the window.

    The first half is left out because runs that start alike, or far apart, do not yet have their steady spread. The
    deviations say nothing of noise that the runs share, so the first prior keeps a weight of their correlation.
    """
    xp, (runs, blocks) = namespace(means), means.shape
    grid = noise_grid(blocks)
    if runs == 1:
        return xp.asarray(grid.prior)
    late, others = means[:, blocks // 2 :], xp.maximum(used.sum() - 1, 1)
    deviations, scale = unit_scale((late - (1.0 * used) @ late / used.sum()) * used[:, None])
    dof = xp.minimum(used.sum() - 1, most_dof(np.arange(blocks // 2))) * (scale > 0)
    power = dof * (cosine_coefficients(deviations, blocks // 2) ** 2).sum(axis=0) / others

    # Half the window has half the coefficients below each cutoff.
    below_cutoff, variances = grid.below_cutoff[:, ::2], _variances(blocks)
    below = log_marginal_likelihood(
        (below_cutoff / variances) @ power, (1.0 * below_cutoff) @ dof, -(below_cutoff * np.log(variances)) @ dof
    )
    above = log_likelihood_above(power[1:], dof[1:], LOWEST_CUTOFF // 2)[grid.cutoff]
    learnt, _ = normalised(np.log(grid.prior) + below + above)
    shared = xp.clip((design_effect - 1) / others, _LEAST_SHARED, 1)
    return (1 - shared) * learnt + shared * grid.prior
