"""What several runs say about the noise.

Runs of one model share their transient, so their deviations from the average are noise and nothing else: R runs
give R − 1 free samples of it. They supply the prior over the noise with which the average is then judged.
"""

from functools import cache

import numpy as np
from jaxtyping import Bool, Float

from .._arrays import Array, namespace, softmax, unit_scale
from .cutoffs import log_evidence, log_evidence_above
from .noises import LOWEST_CUTOFF, most_freedom, noise_grid, wave_coefficients, wave_variances

_SHARED_NOISE = 0.02  # the prior probability that runs share some noise, as with common random numbers


@cache
def _variances(blocks: int) -> Float[np.ndarray, "noises waves"]:
    return wave_variances(noise_grid(blocks).autocovariance[:, : blocks // 2])


def noise_prior(means: Float[Array, "runs blocks"], used: Bool[Array, " runs"]) -> Float[Array, " noises"]:
    """The posterior over the noise given the deviations of the `used` runs in the second half of the window.

    The first half is left out because runs that start alike, or far apart, do not yet have their steady spread.
    """
    xp, (runs, blocks) = namespace(means), means.shape
    prior = noise_grid(blocks).prior
    if runs == 1:
        return xp.asarray(prior)
    late = means[:, blocks // 2 :]
    deviations, scale = unit_scale((late - (1.0 * used) @ late / used.sum()) * used[:, None])
    power = (wave_coefficients(deviations, blocks // 2) ** 2).sum(axis=0)
    freedom = xp.minimum(used.sum() - 1, most_freedom(np.arange(blocks // 2))) * (scale > 0)
    # Each power is σ² V χ² in law, and σ integrates out.
    claimed, variances = noise_grid(blocks).claimed[:, ::2], _variances(blocks)
    weighted = freedom * power / xp.maximum(used.sum() - 1, 1)
    below = log_evidence((claimed / variances) @ weighted, claimed @ freedom, -(claimed * np.log(variances)) @ freedom)
    above = log_evidence_above(weighted[1:], freedom[1:], LOWEST_CUTOFF // 2)[noise_grid(blocks).cutoff]
    return (1 - _SHARED_NOISE) * softmax(np.log(prior) + below + above) + _SHARED_NOISE * prior
